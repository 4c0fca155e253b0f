//! Reads the rows of samples. Blocks of lines are parsed in parallel and joined in order.

use multiversion::multiversion;
use rayon::prelude::*;

use super::{
    Capture, Extent, Problem, ReadOptions,
    dialect::Cell,
    finish,
    layout::{Layout, Time},
    number::Numbers,
    settings,
    source::{Source, decode},
    table::Table,
};

/// SCPI instruments write 9.9e37 for over range and 9.91e37 for no reading.
const SCPI_OVER_RANGE: f64 = 9.0e37;
const SCPI_NO_READING: f64 = 9.905e37;

pub(super) fn read(mut source: Source, options: &ReadOptions) -> Result<Capture, Problem> {
    let table = Table::find(source.head())?;
    let mut layout = Layout::of(&table, options)?;
    source.skip(table.offset);
    let rows = parse(source, &layout)?;
    if let Some((line, text)) = rows.stray {
        layout.notes.push(format!("the samples end before line {line} ({text:?}); the rest is left out"));
    }
    if rows.empty > 0 {
        layout.notes.push(format!("rows with a time and no reading are left out: {}", rows.empty));
    }
    finish::capture(rows.time, rows.channels, layout)
}

fn parse(mut source: Source, layout: &Layout) -> Result<Rows, Problem> {
    let parser = Parser::new(layout);
    let batch = || -> Vec<Block> { (0..4 * rayon::current_num_threads()).map(|_| Block::new(layout)).collect() };
    let (mut parsing, mut waiting) = (batch(), batch());
    let mut whole = Rows::new(layout);
    whole.lines = layout.first_line - 1;
    // While one batch is parsed, the other is joined to the whole and filled again.
    loop {
        let (refilled, ()) = rayon::join(
            || {
                waiting.iter_mut().try_for_each(|block| {
                    whole.append(&mut block.rows)?;
                    Ok::<_, Problem>(source.fill(&mut block.text)?)
                })
            },
            || parsing.par_iter_mut().with_max_len(1).for_each(|block| parse_block(&parser, block)),
        );
        refilled?;
        if parsing[0].text.is_empty() && waiting[0].text.is_empty() {
            return Ok(whole);
        }
        std::mem::swap(&mut parsing, &mut waiting);
    }
}

#[multiversion(targets("x86_64+avx2+bmi1+bmi2+lzcnt"))]
fn parse_block(parser: &Parser, block: &mut Block) {
    parser.parse(block);
}

struct Block {
    text: Vec<u8>,
    rows: Rows,
}

impl Block {
    fn new(layout: &Layout) -> Self {
        Self { text: Vec::new(), rows: Rows::new(layout) }
    }
}

/// The samples of some lines. Line numbers count from the first of those lines.
struct Rows {
    time: Vec<f64>,
    channels: Vec<(Vec<f32>, Extent)>,
    lines: usize,
    first_row: usize,
    /// The rows that have only a time.
    empty: usize,
    /// The first line that is no row of samples. It is a footer unless samples follow.
    stray: Option<(usize, String)>,
    problem: Option<Problem>,
}

impl Rows {
    fn new(layout: &Layout) -> Self {
        let channels = vec![(Vec::new(), Extent::EMPTY); layout.channels.len()];
        Self { time: Vec::new(), channels, lines: 0, first_row: 0, empty: 0, stray: None, problem: None }
    }

    /// Checks that a row may follow those before it.
    #[inline(always)]
    fn admit(&mut self, line: usize, time: f64) -> Result<(), Problem> {
        if self.stray.is_some() {
            let (line, text) = self.stray.take().unwrap_or_default();
            return Err(Problem::Interrupted { line, text });
        }
        match self.time.last() {
            Some(&from) if time < from => return Err(Problem::TimeGoesBack { line, from, to: time }),
            Some(_) => {}
            None => self.first_row = line,
        }
        Ok(())
    }

    /// Adds the time and the channels' values of the latest line.
    #[inline(always)]
    fn push(&mut self, row: &[f64]) -> Result<(), Problem> {
        self.admit(self.lines, row[0])?;
        self.time.push(row[0]);
        for ((samples, extent), &value) in self.channels.iter_mut().zip(&row[1..]) {
            // Nearly every value is within those before it, and needs no other test.
            let is_new = !(extent.min..=extent.max).contains(&value);
            samples.push(if is_new { new_reading(value, extent) } else { value as f32 });
        }
        Ok(())
    }

    /// Moves the rows of the next lines here, and leaves `next` empty for use again.
    fn append(&mut self, next: &mut Self) -> Result<(), Problem> {
        if let Some(&time) = next.time.first() {
            self.admit(self.lines + next.first_row, time)?;
        }
        if let Some(problem) = next.problem.take() {
            return Err(problem.after_lines(self.lines));
        }
        self.time.append(&mut next.time);
        for ((samples, extent), (more, wider)) in self.channels.iter_mut().zip(&mut next.channels) {
            samples.append(more);
            extent.include(wider.min);
            extent.include(wider.max);
        }
        let stray = next.stray.take().map(|(line, text)| (self.lines + line, text));
        self.stray = self.stray.take().or(stray);
        self.empty += std::mem::take(&mut next.empty);
        self.lines += std::mem::take(&mut next.lines);
        Ok(())
    }
}

#[cold]
fn new_reading(value: f64, extent: &mut Extent) -> f32 {
    let value = match value.abs() {
        size if size < SCPI_OVER_RANGE => value,
        size if size.is_finite() && size > SCPI_NO_READING => f64::NAN,
        _ => value * f64::INFINITY,
    };
    extent.include(value);
    value as f32
}

/// Where a column's number goes: place 0 of a row is the time, and the channels follow.
#[derive(Clone, Copy)]
struct Slot {
    place: usize,
    per_base: f64,
}

impl Slot {
    #[inline(always)]
    fn in_base_unit(self, value: f64) -> f64 {
        // A division adds a quarter to the time that a number takes. Left to itself, the compiler divides by 1 too.
        if self.per_base == 1.0 { value } else { std::hint::black_box(value) / self.per_base }
    }
}

struct Parser<'a> {
    layout: &'a Layout,
    /// One for each column up to the last that is read.
    slots: Vec<Option<Slot>>,
}

impl<'a> Parser<'a> {
    fn new(layout: &'a Layout) -> Self {
        let per_second = match layout.time {
            Time::Stamped { per_second, .. } => per_second,
            _ => 1.0,
        };
        let time = layout.time.column().map(|column| (column, Slot { place: 0, per_base: per_second }));
        let channels = layout.channels.iter().zip(1..);
        let channels = channels.map(|(channel, place)| (channel.column, Slot { place, per_base: channel.per_base }));
        let mut slots = vec![None; layout.widths.0];
        for (column, slot) in time.into_iter().chain(channels) {
            slots.resize(slots.len().max(column + 1), None);
            slots[column] = Some(slot);
        }
        Self { layout, slots }
    }

    #[inline(always)]
    fn parse(&self, Block { text, rows }: &mut Block) {
        let dialect = self.layout.dialect;
        let swapped: Vec<u8>;
        let with_points = if dialect.decimal_comma && dialect.delimiter != b',' {
            let swap = |&byte: &u8| if matches!(byte, b',' | b'.') { byte ^ (b',' ^ b'.') } else { byte };
            swapped = text.iter().map(swap).collect();
            &swapped
        } else {
            &*text
        };
        let numbers = Numbers::new(with_points);
        let mut row = vec![0.0; 1 + rows.channels.len()];
        let mut at = 0;
        while at < text.len() && rows.problem.is_none() {
            rows.lines += 1;
            let outcome = if let Some(next) = self.plain_row(&numbers, at, &mut row) {
                at = next;
                rows.push(&row)
            } else {
                let length = memchr::memchr(b'\n', &text[at..]).map_or(text.len() - at, |end| end + 1);
                at += length;
                self.any_line(&text[at - length..at], &mut row, rows)
            };
            if let Err(problem) = outcome {
                rows.problem = Some(problem);
            }
        }
    }

    /// Reads a line of bare numbers, as nearly all are, in one pass. Gives the start of the next.
    #[inline(always)]
    fn plain_row(&self, numbers: &Numbers, mut at: usize, row: &mut [f64]) -> Option<usize> {
        let (text, delimiter) = (numbers.text, self.layout.dialect.delimiter);
        for (column, slot) in self.slots.iter().enumerate() {
            if column > 0 {
                text.get(at).filter(|&&byte| byte == delimiter)?;
                at += 1;
            }
            while *text.get(at)? == b' ' {
                at += 1;
            }
            at += match slot {
                Some(slot) => {
                    let (value, length) = numbers.at(at)?;
                    row[slot.place] = slot.in_base_unit(value);
                    length
                }
                None => text[at..].iter().position(|&byte| matches!(byte, b'\n' | b'"') || byte == delimiter)?,
            };
        }
        at += text[at..].iter().position(|&byte| !matches!(byte, b'\r' | b' ') && byte != delimiter)?;
        let whole = text[at] == b'\n' && row[0].is_finite() && !matches!(self.layout.time, Time::Clock { .. });
        whole.then_some(at + 1)
    }

    /// Reads any other line: quoted or blank cells, units, comments, a footer.
    #[cold]
    fn any_line(&self, bytes: &[u8], row: &mut [f64], rows: &mut Rows) -> Result<(), Problem> {
        let text = decode(bytes);
        let cells = self.layout.dialect.split(&text);
        let lead = self.layout.dialect.read(cells.get(self.layout.lead).map_or("", String::as_str));
        let timed = self.layout.time.column().is_some();
        let is_row = if timed { lead.value().is_some_and(f64::is_finite) } else { lead != Cell::Text };
        // With no time to go back, only the comment tells that another channel starts.
        let is_remark = !is_row && text.starts_with(['#', '%']) && (timed || !settings::starts_channel(&text));
        if cells.iter().all(String::is_empty) || is_remark {
            return Ok(());
        }
        match is_row.then(|| self.read_cells(&cells, rows.lines, row)) {
            // Some scopes write the time alone for the first and last point.
            Some(Ok(())) if timed && row[1..].iter().all(|value| value.is_nan()) => {
                rows.empty += 1;
                Ok(())
            }
            Some(Ok(())) => rows.push(row),
            // A line with no newline was cut off, and is left out like a footer.
            Some(Err(problem)) if bytes.ends_with(b"\n") => Err(problem),
            _ => {
                let excerpt = text.trim().chars().take(40).collect();
                rows.stray.get_or_insert((rows.lines, excerpt));
                Ok(())
            }
        }
    }

    fn read_cells(&self, cells: &[String], line: usize, row: &mut [f64]) -> Result<(), Problem> {
        let (fewest, most) = self.layout.widths;
        let dialect = self.layout.dialect;
        if cells.len() < fewest || cells.iter().skip(most).any(|cell| dialect.read(cell).value().is_some()) {
            return Err(Problem::WrongWidth { line, found: cells.len(), expected: fewest });
        }
        for (column, slot) in self.slots.iter().enumerate() {
            let Some(slot) = slot else { continue };
            let text = cells.get(column).map_or("", String::as_str);
            row[slot.place] = match (dialect.read(text), self.layout.time) {
                (Cell::Clock(whole, fraction), Time::Clock { first, .. }) if slot.place == 0 => {
                    (whole - first.0) as f64 + (fraction - first.1)
                }
                (Cell::Number(value), _) => slot.in_base_unit(value),
                (Cell::Scaled(value), _) => value,
                (Cell::Blank, _) => f64::NAN,
                _ => return Err(Problem::NotANumber { line, column: column + 1, text: text.to_owned() }),
            };
        }
        Ok(())
    }
}
