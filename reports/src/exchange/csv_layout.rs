//! Which rows and columns of a CSV file of results say what.

use super::csv_table::{self, CsvStream, Row};

const SERIAL: [&[&str]; 2] = [
    &["serial", "serial number", "serial no", "sn", "s/n", "part id", "dut"],
    &["serial num", "serial#", "dut id", "dut sn", "dut no", "unit id", "barcode"],
];
/// Of these, the names that a tester's count may have.
const COUNTS: &[&str] = &["part id", "dut", "dut id", "dut no", "unit id"];
const MIN: &[&str] = &["min", "lsl", "low", "lo limit", "low limit", "lower limit"];
const MAX: &[&str] = &["max", "usl", "high", "hi limit", "high limit", "upper limit"];
const UNIT: &[&str] = &["unit", "units"];
const VERDICT: [&[&str]; 2] = [
    &["verdict", "result", "status"],
    &["passfg", "pass/fail", "pass fail", "p/f", "test result", "test pass/fail status"],
];
/// Where a count may start again.
const SCOPES: &[&str] = &["wafer", "wafer id", "wafer no", "wafer number", "sublot", "sublot id", "sblot id"];

/// How many names are understood. A run is known again by its plain reading, which is version 0.1.0's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Vocabulary {
    Plain,
    Datalog,
}

/// What a row above the parts says of each test.
#[derive(Clone, Copy, PartialEq)]
enum Label {
    Min,
    Max,
    Unit,
    Name,
    Other,
}

/// As datalogs spell them, with only their letters.
const LABELS: [(Label, &str); 5] = [
    (
        Label::Min,
        "min lsl low lolimit lowlimit lowerlimit limitl lowl lower ll ltl lolim lowspec lowerspec specmin minlimit limitmin limitlow",
    ),
    (
        Label::Max,
        "max usl high hilimit highlimit upperlimit limitu limith highl upper ul hl utl hilim highspec upperspec specmax maxlimit limitmax limithigh",
    ),
    (Label::Unit, "unit units measurementunit measurementunits uom"),
    (Label::Name, "parameter parameters test testname testitem item"),
    (Label::Other, "testnumber testnum testno tests tnum testtype bias pin pins nominal target comparator"),
];

/// The columns that describe the run.
#[derive(PartialEq)]
pub(super) struct RunColumns {
    pub(super) facts: [Option<usize>; 15],
    pub(super) site: Option<usize>,
    /// The wafer or sublot, if the serial is a count.
    pub(super) scope: Option<usize>,
    pub(super) milliseconds: Option<usize>,
    /// Further columns whose names speak of a verdict. A failure in any of them counts.
    pub(super) more_verdicts: Vec<usize>,
    /// A second bin and the like, which are no measurements either.
    unused: Vec<usize>,
}

impl RunColumns {
    fn of(table: &CsvStream, verdict: &[&str], vocabulary: Vocabulary) -> Self {
        let more = |names: &[&str]| table.find(names).filter(|_| vocabulary == Vocabulary::Datalog);
        let bins = ["hard bin", "hbin", "hw bin", "soft bin", "sbin", "sw bin"];
        let names: [[&[&str]; 2]; 15] = [
            [&["run id"], &[]],
            SERIAL,
            [&["started", "timestamp", "time", "date"], &["test start time", "start time", "date time"]],
            [&["lot", "lot id"], &["lot no", "lot number"]],
            [&["board rev", "board revision"], &[]],
            [&["station"], &["station id"]],
            [&["operator"], &["operator id"]],
            [&["device"], &[]],
            [&["suite"], &[]],
            [&["simulated"], &[]],
            [verdict, VERDICT[1]],
            [&["bin"], &bins],
            [&["bin name"], &[]],
            [&["reason"], &[]],
            [&["duration"], &[]],
        ];
        Self {
            facts: names.map(|[plain, others]| table.find(plain).or_else(|| more(others))),
            site: more(&["site", "site num", "site no", "site number"]),
            scope: more(SCOPES),
            milliseconds: more(&["t time", "test t"]),
            more_verdicts: Vec::new(),
            unused: bins.iter().chain(&["head num"]).filter_map(|name| more(&[name])).collect(),
        }
    }

    pub(super) fn serial(&self) -> Option<usize> {
        self.facts[1]
    }

    pub(super) fn has(&self, column: usize) -> bool {
        self.facts.iter().chain([&self.site, &self.scope, &self.milliseconds]).any(|it| *it == Some(column))
            || self.unused.contains(&column)
    }
}

/// The columns that describe the measurement, where a row is one.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Long {
    pub(super) name: usize,
    pub(super) value: usize,
    /// Minimum, maximum, unit and verdict.
    pub(super) judged_by: [Option<usize>; 4],
}

impl Long {
    fn of(table: &CsvStream, datalog: bool) -> Option<Self> {
        let name = table.find(&["name", "measurement", "test name", "test", "parameter"])?;
        let labelled = |label| table.headers.iter().position(|header| label_named(header) == Some(label));
        let columns = [
            (MIN, labelled(Label::Min)),
            (MAX, labelled(Label::Max)),
            (UNIT, labelled(Label::Unit)),
            (VERDICT[0], table.find(VERDICT[1])),
        ];
        let judged_by = columns.map(|(plain, other)| table.find(plain).or(other.filter(|_| datalog)));
        Some(Self { name, value: table.find(&["value"])?, judged_by })
    }
}

pub(super) struct Layout<'a> {
    pub(super) vocabulary: Vocabulary,
    pub(super) table: CsvStream<'a>,
    pub(super) columns: RunColumns,
    /// Where a row is a measurement and not a unit.
    pub(super) long: Option<Long>,
    /// The rows of minimums, maximums and units.
    pub(super) limits: [Option<Row>; 3],
    /// How many rows under the header are not units.
    pub(super) heading: usize,
    /// From a line such as `LOT_ID:L100` above the table.
    pub(super) lot: Option<String>,
    /// Whether it has rows that only a tester writes. A failed part's row may then end early.
    pub(super) is_datalog: bool,
}

impl<'a> Layout<'a> {
    pub(super) fn of(text: &'a str, vocabulary: Vocabulary) -> Result<Self, String> {
        let datalog = vocabulary == Vocabulary::Datalog;
        let serial = if datalog { SERIAL.concat() } else { SERIAL[0].into() };
        let mut table = CsvStream::new(text).map_err(|why| format!("it is not STDF, and as CSV: {why}"))?;
        if table.find(&serial).is_none() {
            table = CsvStream::headed_by(text, &serial)
                .filter(|_| datalog)
                .ok_or("it is neither STDF nor a CSV table with a `serial` column; docs/files.md shows the layouts")?;
        }
        let long = Long::of(&table, datalog);
        let wide = RunColumns::of(&table, VERDICT[0], vocabulary);
        let is_counted = table.find(COUNTS) == table.find(&serial);
        let scope = wide.scope.filter(|_| is_counted && wide.facts[0].is_none());
        let columns = match long {
            Some(_) => RunColumns {
                site: wide.site.filter(|_| is_counted),
                ..RunColumns::of(&table, &["run verdict"], Vocabulary::Plain)
            },
            None => wide,
        };
        let is_read = |column| columns.has(column) || long.is_some_and(|long| long.judged_by.contains(&Some(column)));
        let more_verdicts =
            (0..table.headers.len()).filter(|&it| datalog && !is_read(it) && names_a_verdict(&table.headers[it]));
        let columns = RunColumns {
            more_verdicts: more_verdicts.collect(),
            facts: std::array::from_fn(|at| if at == 1 { table.find(&serial) } else { columns.facts[at] }),
            scope,
            ..columns
        };
        let above = if datalog { table.preamble() } else { Vec::new() };
        // With ids of its own, a run is known again by its lot too.
        let lot = above.iter().find_map(lot_in).filter(|_| columns.facts[0].is_none() && columns.facts[3].is_none());
        let mut layout =
            Self { vocabulary, table, columns, long, limits: Default::default(), heading: 0, lot, is_datalog: false };
        if long.is_none() {
            layout.read_heading(above, datalog);
        }
        Ok(layout)
    }

    fn read_heading(&mut self, above: Vec<Row>, datalog: bool) {
        let serial = self.columns.serial();
        let plain = |row: &Row| {
            let cell = row.text(serial)?.to_lowercase();
            [(MIN, Label::Min), (MAX, Label::Max), (UNIT, Label::Unit)]
                .iter()
                .find(|it| it.0.contains(&&*cell))
                .map(|it| it.1)
        };
        let under = self.table.records().map_while(|row| {
            let row = row.ok()?;
            Some((plain(&row).or_else(|| label(&row, row.text(serial), &self.columns).filter(|_| datalog))?, row))
        });
        let mut under: Vec<_> = under.collect();
        // With no row of limits after it, `TEST` is a unit's serial.
        let is_unit = |(label, row): &mut (Label, Row)| {
            matches!(label, Label::Name | Label::Other) && row.text(serial).is_some_and(|cell| !cell.ends_with("->"))
        };
        while under.pop_if(is_unit).is_some() {}
        self.heading = under.len();
        self.is_datalog = under.iter().any(|(_, row)| plain(row).is_none());
        // A line of the preamble such as `Unit,7` is not as wide as the table.
        let first_test = (0..).find(|&column| !self.columns.has(column)).unwrap_or_default();
        let width = self.table.headers.len().max(first_test + 1);
        let above = above
            .into_iter()
            .filter(|row| row.width() >= width)
            .filter_map(|row| Some((label(&row, None, &self.columns)?, row)));
        let above: Vec<_> = above.collect();
        self.is_datalog |= !above.is_empty();
        for (label, row) in under.into_iter().chain(above) {
            match label {
                Label::Min | Label::Max | Label::Unit => drop(self.limits[label as usize].get_or_insert(row)),
                Label::Name => self.table.name_columns(&row),
                Label::Other => {}
            }
        }
    }

    /// The minimum, maximum and unit rows, but for one that has its label in this column.
    pub(super) fn limits_of(&self, column: usize) -> [Option<&Row>; 3] {
        let is_label = |row: &&Row| {
            (0..column).all(|earlier| row.text(earlier).is_none()) && row.text(column).and_then(label_named).is_some()
        };
        self.limits.each_ref().map(|row| row.as_ref().filter(|row| !(self.is_datalog && is_label(row))))
    }

    /// The rows of units. In a datalog they may end after the facts of the run, where a part failed early.
    pub(super) fn units(&self) -> impl Iterator<Item = Result<Row, String>> + use<'a> {
        let width = self.table.headers.len();
        let facts = (0..width).rfind(|&column| self.columns.has(column)).unwrap_or_default() + 1;
        self.table.rows(self.heading, if self.is_datalog { facts.max(2) } else { width })
    }

    /// Whether the serial may be a count, which each site may start from 1.
    pub(super) fn is_counted(&self) -> bool {
        self.table.find(COUNTS) == self.columns.serial()
    }

    pub(super) fn reads_like(&self, other: &Self) -> bool {
        let facts = |it: &'_ Self| (it.table.headers.clone(), it.heading, it.lot.clone(), it.is_datalog);
        // Rows of one run may differ in their times and in the run's verdict.
        let [run_id, started, verdict] = [0, 2, 10].map(|fact| self.columns.facts[fact]);
        let may_differ = self.long.is_some() && run_id.is_none() && started.or(verdict).is_some();
        facts(self) == facts(other) && self.columns == other.columns && self.long == other.long && !may_differ
    }
}

/// A row's label is its first cell, or stands among the facts of the run. A row with a serial besides
/// is a unit's.
fn label(row: &Row, serial: Option<&str>, columns: &RunColumns) -> Option<Label> {
    let cells = (0..row.width()).filter_map(|column| Some((column, row.text(column)?)));
    let mut cells = cells.enumerate().filter(|(place, (column, _))| *place == 0 || columns.has(*column));
    cells.find_map(|(_, (_, cell))| match serial {
        // `LL0042` is a serial, and `Bias1` in another column is not.
        Some(serial) if serial != cell || serial.contains(|letter: char| letter.is_ascii_digit()) => None,
        _ => label_named(cell),
    })
}

fn names_a_verdict(header: &str) -> bool {
    let header = header.to_lowercase();
    ["verdict", "result", "status", "outcome", "pass", "p/f"].iter().any(|word| header.contains(word))
}

fn label_named(cell: &str) -> Option<Label> {
    let letters: String = cell.to_lowercase().chars().filter(|letter| letter.is_alphabetic()).collect();
    let known = LABELS.iter().find(|(_, words)| words.split(' ').any(|word| word == letters));
    known.map(|(label, _)| *label).or(cell.ends_with("->").then_some(Label::Other))
}

/// Whether a row with this for its serial sums up the units above it.
pub(super) fn is_summary(serial: &str) -> bool {
    const WORDS: &str = "mean average avg median min max minimum maximum range std stdev stddev sigma \
                         standarddeviation cp cpk ppk count total yield lsl usl";
    let word = csv_table::plain(serial).replace(['.', ':'], "");
    WORDS.split(' ').any(|own| own == word)
}

fn lot_in(row: &Row) -> Option<String> {
    let first = row.text(0)?;
    let (key, value) = first.split_once([':', '=']).unwrap_or((first, ""));
    let value = Some(value.trim()).filter(|value| !value.is_empty()).or(row.text(1))?;
    ["lot", "lotid", "lotno", "lotnumber"].contains(&&*csv_table::plain(key)).then(|| value.to_owned())
}
