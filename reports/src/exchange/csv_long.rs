//! Runs from CSV that has a row for each measurement.

use std::collections::{HashMap, HashSet};
use std::hash::BuildHasher;

use dmdhil_dmd::Measurement;

use super::csv_cells::{flag_in, heed_more_verdicts, judged, left_out, limited, run, verdict_in};
use super::csv_layout::{Layout, Long, Vocabulary};
use super::csv_table::Row;
use super::parts::Parts;
use crate::RunSummary;
use crate::table::packed::Kinds;
use crate::table::rows::Reading;

const DETAILS: [&str; 8] = ["step", "conditions", "attempt", "deciding", "uncertainty", "source", "loosened", "note"];

/// For each row, the place of its run.
pub(super) type Owners = Vec<usize>;

/// Gives the runs' sites too.
pub(super) fn read(
    layout: &Layout,
    long: Long,
    blank: &RunSummary,
    parts: &mut Parts,
) -> Result<(Vec<String>, Owners), String> {
    let Layout { table, columns, .. } = layout;
    let details = DETAILS.map(|name| table.find(&[name]));
    // `export` writes `repeat`, which is counted anew.
    let others = [Some(long.name), Some(long.value), table.find(&["repeat"])];
    let read = [&details[..], &long.judged_by[..], &others[..]].concat();
    let unread = (0..table.headers.len()).filter(|&column| !columns.has(column) && !read.contains(&Some(column)));
    parts.warnings.extend(unread.map(|column| left_out(layout, column, "is not known")));

    let (mut grouping, mut kinds) = (Grouping::default(), Kinds::default());
    let (mut sites, mut owners) = (Vec::new(), Owners::new());
    for row in table.rows(0, table.headers.len()) {
        let row = &row?;
        let reading = reading(row, long, details)?;
        let place = grouping.place(layout, row, &reading);
        if place == parts.runs.len() {
            parts.runs.push(run(layout, row, blank)?);
            sites.extend(columns.site.map(|site| row.text(site).unwrap_or_default().to_owned()));
        }
        let packed = &mut parts.runs[place];
        if !packed.run.run_id.is_empty() && row.text(columns.serial()) != Some(&packed.run.serial) {
            return Err(row.fault(format!("run {} has two serials", packed.run.run_id)));
        }
        if layout.vocabulary == Vocabulary::Datalog && !packed.run.verdict.blocks() {
            let stated = verdict_in(row, columns.facts[10])?;
            packed.run.verdict = stated.filter(|verdict| verdict.blocks()).unwrap_or(packed.run.verdict);
        }
        if reading.deciding {
            heed_more_verdicts(layout, row, &mut packed.run);
        }
        packed.values.push(kinds.pack(reading));
        owners.push(place);
    }
    Ok((sites, owners))
}

fn reading(row: &Row, long: Long, details: [Option<usize>; 8]) -> Result<Reading, String> {
    let [step, conditions, attempt, deciding, uncertainty, source, loosened, note] = details;
    let [min, max, unit, verdict] = long.judged_by;
    let text = |column| row.text(column).map(String::from);
    let name = row.text(long.name).ok_or_else(|| row.fault("the measurement has no name"))?;
    let limited = limited(name, row.text(unit).unwrap_or_default(), row.number(min)?, row.number(max)?);
    let measurement = Measurement {
        value: row.number(long.value)?,
        uncertainty: row.number(uncertainty)?,
        source: text(source),
        loosened: text(loosened),
        note: text(note),
        ..limited
    };
    Ok(Reading {
        step: text(step).unwrap_or_default(),
        conditions: text(conditions).unwrap_or_default(),
        attempt: row.number(attempt)?.map_or(1, |attempt| attempt as u32),
        deciding: flag_in(row, deciding)?.unwrap_or(true),
        measurement: judged(measurement, verdict_in(row, verdict)?),
    })
}

/// Rows belong to one run if they agree in its id or, with none, in the first facts. The time may be
/// each measurement's own, so another time begins a retest only where a test comes again.
#[derive(Default)]
struct Grouping {
    /// By the facts of each run's first row.
    runs: HashMap<String, usize>,
    /// By those facts without the time.
    latest: HashMap<String, usize>,
    /// Runs, and the hashes of their tests.
    tested: HashSet<(usize, u64)>,
}

impl Grouping {
    /// The place of the row's run. A new run has the next one.
    fn place(&mut self, layout: &Layout, row: &Row, reading: &Reading) -> usize {
        let (columns, next) = (&layout.columns, self.runs.len());
        let [run_id, serial, started, ..] = columns.facts;
        if let Some(id) = row.text(run_id) {
            return *self.runs.entry(id.to_owned()).or_insert(next);
        }
        let facts = columns.facts[3..9].iter().copied().chain([serial, columns.site, columns.scope]);
        let unit = Vec::from_iter(facts.map(|column| row.text(column).unwrap_or_default())).join("\0");
        let timed = format!("{unit}\0{}", row.text(started).unwrap_or_default());
        if layout.vocabulary == Vocabulary::Plain || started.is_none() || run_id.is_some() {
            return *self.runs.entry(timed).or_insert(next);
        }
        let Reading { step, conditions, attempt, measurement, .. } = reading;
        let test = self.tested.hasher().hash_one((step, conditions, attempt, &measurement.name));
        let going_on = self.latest.get(&unit).filter(|&&latest| !self.tested.contains(&(latest, test)));
        let place = self.runs.get(&timed).or(going_on).copied().unwrap_or(next);
        if place == next {
            self.runs.insert(timed, next);
            self.latest.insert(unit, next);
        }
        self.tested.insert((place, test));
        place
    }
}
