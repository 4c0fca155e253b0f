//! Holds a journal to what the tables have of its run. They are all that vouches for one whose seal is gone.

use std::collections::{HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};

use dmdhil_dmd::Verdict;

use super::{JOURNAL, Store};
use crate::error::{Error, Result};
use crate::table::frames::{self, texts};
use crate::table::rows::Entry;
use crate::table::snapshot::Snapshot;
use crate::{Run, RunSummary};

/// What the tables have of some runs.
#[derive(Default)]
pub(crate) struct Tabled {
    latest: HashMap<String, Row>,
    /// Those that any revision has as failed.
    failed: HashSet<String>,
}

pub(super) struct Row {
    pub(super) run: RunSummary,
    pub(super) revision: u64,
    results: u64,
}

impl Row {
    fn of(Entry { run, revision, readings, .. }: Entry) -> Self {
        let mut hasher = DefaultHasher::new();
        for it in readings.iter().map(|reading| &reading.measurement) {
            let bits = |number: Option<f64>| number.filter(|it| it.is_finite()).map(|it| (it + 0.0).to_bits());
            (&it.name, [it.value, it.min, it.max].map(bits), it.verdict.as_str(), &it.loosened).hash(&mut hasher);
        }
        Self { run, revision: revision as u64, results: hasher.finish() }
    }

    fn is_made_from(&self, run: &Run, length: u64) -> bool {
        let own = Self::of(Entry::of(run, length));
        (own.revision, own.run.verdict, own.results) == (self.revision, self.run.verdict, self.results)
    }
}

impl Tabled {
    pub(super) fn of<'a>(snapshot: &Snapshot, run_ids: impl Iterator<Item = &'a String>) -> Result<Self> {
        let (wanted, mut tabled): (HashSet<_>, _) = (run_ids.map(String::as_str).collect(), Self::default());
        let places = (0..).zip(texts(&snapshot.runs, "run_id")?.iter());
        let places: Vec<u32> = places.filter(|it| it.1.is_some_and(|id| wanted.contains(id))).map(|it| it.0).collect();
        if places.is_empty() {
            return Ok(tabled);
        }
        let runs = frames::rows(&snapshot.runs, places)?;
        for piece in snapshot.pieces(&runs)? {
            tabled.latest.extend(piece?.into_entries()?.into_iter().map(|it| (it.run.run_id.clone(), Row::of(it))));
        }
        for batch in &snapshot.batches {
            let runs = batch.runs()?;
            let rows = texts(&runs, "run_id")?.iter().zip(texts(&runs, "verdict")?.iter());
            let failed =
                rows.filter_map(|(run_id, verdict)| run_id.filter(|_| verdict == Some(Verdict::Fail.as_str())));
            tabled.failed.extend(failed.filter(|run_id| wanted.contains(run_id)).map(String::from));
        }
        Ok(tabled)
    }

    pub(super) fn row(&self, run_id: &str) -> Option<&Row> {
        self.latest.get(run_id)
    }
}

impl Store {
    /// A run and the length of its journal, unless that is not what the tables were made from, nor a resume of it.
    pub(super) fn run_as_tabled(&self, run_id: &str, tabled: &Tabled) -> Result<(Run, u64)> {
        let (run, length) = self.events(run_id)?.into_run()?;
        self.check_tabled(run_id, &run, length, tabled).map(|()| (run, length))
    }

    pub(super) fn check_tabled(&self, run_id: &str, run: &Run, length: u64, tabled: &Tabled) -> Result<()> {
        let refuse = |why: &str| Err(Error::damaged(&self.folder(run_id).join(JOURNAL), why));
        let Some(row) = tabled.row(run_id) else { return Ok(()) };
        let is_the_same = particulars(&RunSummary::of(run)) == particulars(&row.run)
            && match length.cmp(&row.revision) {
                std::cmp::Ordering::Equal => row.is_made_from(run, length),
                std::cmp::Ordering::Greater => {
                    let (earlier, length) = self.events(run_id)?.up_to(row.revision).into_run()?;
                    row.is_made_from(&earlier, length) && run.gaps.len() > earlier.gaps.len()
                }
                // One that has lost its end decides nothing.
                std::cmp::Ordering::Less => run.finished.is_none(),
            };
        if !is_the_same {
            return refuse("it is not what the tables were made from");
        }
        let has_a_failure = run.steps.iter().flat_map(|step| &step.measurements).any(|it| it.verdict == Verdict::Fail);
        if tabled.failed.contains(run_id) && run.verdict != Verdict::Fail && !has_a_failure {
            return refuse("it lacks the failure that the tables have");
        }
        Ok(())
    }
}

/// What was tested, where and by whom.
fn particulars(run: &RunSummary) -> ([&String; 5], [&Option<String>; 3], bool) {
    let named = [&run.run_id, &run.serial, &run.device, &run.suite, &run.station];
    (named, [&run.lot, &run.board_rev, &run.operator], run.simulated)
}
