//! Where the bench's time goes, and how many units an hour that allows.
//!
//! The tables hold no steps, so the steps' times come from the journals of the latest runs.

use std::collections::HashSet;

use dmdhil_dmd::Verdict;
use indexmap::IndexMap;
use polars::prelude::DataFrame;
use serde::Serialize;

use crate::error::Result;
use crate::table::frames;
use crate::{Run, RunSummary, SAVED_FILES, Step, Store};

/// Of each suite, this many runs are read, or fewer if their journals come to more bytes than this.
const LATEST: usize = 200;
const MOST_BYTES: i64 = 32 << 20;
/// The suites with the most runs are shown, up to this many.
const SUITES: usize = 6;

/// The latest runs of one suite on one device. Times are in seconds.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct LineTime {
    pub suite: String,
    pub device: String,
    /// How many runs the figures are of.
    pub runs: usize,
    /// The mean time of a run, without `flashing`.
    pub duration: f64,
    /// The units that got a pass or a fail, for each hour that one socket was held. Retests and errors use up time too.
    pub units_an_hour: f64,
    /// All the time that went on flashing a bridge, which a station does once.
    flashing: f64,
    /// Imported runs have no steps, and so count only in the figures above.
    runs_with_steps: usize,
    steps: Vec<StepTime>,
}

/// All the steps of one name: each point of a sweep, and each attempt.
#[derive(Debug, Default, Serialize)]
struct StepTime {
    name: String,
    /// The runs that reached it.
    runs: usize,
    /// Its mean time in those, and its longest.
    mean: f64,
    longest: f64,
    /// Of the time of all steps.
    share: f64,
}

impl Store {
    /// `runs` are in the order of starting.
    pub(super) fn line_times(&self, runs: &DataFrame) -> Result<Vec<LineTime>> {
        let (stations, durations) = (frames::texts(runs, "station")?, frames::numbers(runs, "duration")?);
        let is_timed = |&row: &u32| {
            stations.get(row as usize) != Some(SAVED_FILES)
                && durations.get(row as usize).is_some_and(|time| time > 0.0)
        };
        let mut groups = frames::groups(runs, &["suite", "device"])?;
        groups.iter_mut().for_each(|rows| rows.retain(is_timed));
        groups.retain(|rows| !rows.is_empty());
        groups.sort_by_key(|rows| std::cmp::Reverse(rows.len()));

        let journal_lengths = runs.column("revision")?.i64()?;
        let of_group = |rows: &Vec<u32>| {
            let mut bytes = 0;
            let has_room = |row: &u32| {
                let before = bytes;
                bytes += journal_lengths.get(*row as usize).unwrap_or_default();
                before < MOST_BYTES
            };
            let latest = rows.iter().copied().rev().take(LATEST).take_while(has_room).collect();
            Ok(self.line_time(&frames::summaries(&frames::rows(runs, latest)?)?))
        };
        groups.iter().take(SUITES).map(of_group).collect()
    }

    /// There is at least one of the `latest`, and the last run comes first.
    fn line_time(&self, latest: &[RunSummary]) -> LineTime {
        let (mut steps, mut flashing, mut runs_with_steps) = (IndexMap::<String, StepTime>::new(), 0.0, 0);
        // A journal that cannot be read is for `verify` to name.
        for run in latest.iter().filter(|it| it.imported_from.is_none()).filter_map(|it| self.run(&it.run_id).ok()) {
            runs_with_steps += 1;
            flashing += run.steps.iter().filter(|step| has_flashed(step)).map(|step| step.duration).sum::<f64>();
            // A run that failed early lacks the later steps, so a new name goes after the one that came before it.
            let mut place = 0;
            for (name, time) in own_times(&run) {
                if !steps.contains_key(name) {
                    steps.shift_insert(place, name.into(), StepTime { name: name.into(), ..StepTime::default() });
                }
                let Some((at, _, step)) = steps.get_full_mut(name) else { continue };
                (place, step.runs, step.longest) = (at + 1, step.runs + 1, step.longest.max(time));
                step.mean += (time - step.mean) / step.runs as f64;
            }
        }
        let total = |step: &StepTime| step.mean * step.runs as f64;
        let of_steps: f64 = steps.values().map(total).sum();
        let with_share =
            |step: StepTime| StepTime { share: if of_steps > 0.0 { total(&step) / of_steps } else { 0.0 }, ..step };

        let held = (latest.iter().map(|run| run.duration).sum::<f64>() - flashing).max(0.0);
        let decided = latest.iter().filter(|run| matches!(run.verdict, Verdict::Pass | Verdict::Fail));
        let units = decided.map(|run| (&run.lot, &run.serial)).collect::<HashSet<_>>().len();
        LineTime {
            suite: latest[0].suite.clone(),
            device: latest[0].device.clone(),
            runs: latest.len(),
            duration: held / latest.len() as f64,
            units_an_hour: if held > 0.0 { 3600.0 * units as f64 / held } else { 0.0 },
            flashing,
            runs_with_steps,
            steps: steps.into_values().map(with_share).collect(),
        }
    }
}

/// Opening the bench, where that put firmware on the bridge, or may have tried to.
fn has_flashed(step: &Step) -> bool {
    let has_written = step.measurements.iter().any(|it| it.name == "verified_bytes" && it.value > Some(0.0));
    step.index == 0 && (has_written || step.method == "flash" && step.verdict == Verdict::Error)
}

/// The time of each name of a step, without that of the steps within it: its read points, and the start after a `resume`.
fn own_times(run: &Run) -> IndexMap<&str, f64> {
    /// Times are sums of floats.
    const ROUNDING: f64 = 1e-6;
    let (mut times, mut enclosing) = (IndexMap::<&str, f64>::new(), Vec::<&Step>::new());
    for step in &run.steps {
        enclosing.retain(|outer| step.at < outer.at + outer.duration - ROUNDING);
        if let Some(outer) = enclosing.last().and_then(|outer| times.get_mut(outer.name.as_str())) {
            *outer = (*outer - step.duration).max(0.0);
        }
        if !has_flashed(step) {
            *times.entry(&step.name).or_default() += step.duration;
            enclosing.push(step);
        }
    }
    times
}
