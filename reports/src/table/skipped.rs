//! Which steps did not run, over many runs.

use std::collections::{BTreeMap, BTreeSet};

use dmdhil_dmd::Verdict;
use polars::prelude::DataFrame;
use rayon::prelude::*;

use super::frames::{indices, texts};
use super::snapshot::{Places, Snapshot};
use crate::{SKIPPED, error::Result};

/// A warning names this many steps.
const NAMED: usize = 10;

impl Snapshot {
    /// A warning, if any of `runs` skipped a step.
    pub(crate) fn skipped_steps(&self, runs: &DataFrame) -> Result<Option<String>> {
        let mut steps = BTreeMap::<String, BTreeSet<u32>>::new();
        for (step, run) in self.places(runs)?.par_iter().map(skipped).collect::<Result<Vec<_>>>()?.concat() {
            steps.entry(step).or_default().insert(run);
        }
        let named: Vec<_> = steps
            .iter()
            .take(NAMED)
            .map(|(step, of)| format!("{step} in {} of {} units", of.len(), runs.height()))
            .collect();
        let more = if steps.len() > NAMED { format!(", and {} more", steps.len() - NAMED) } else { String::new() };
        Ok((!steps.is_empty()).then(|| format!("steps that were skipped: {}{more}", named.join(", "))))
    }
}

/// Each skipped step of a batch, with the place of its run. Only the rows with no deciding value, which come last, are read.
fn skipped((batch, places): &Places) -> Result<Vec<(String, u32)>> {
    let rows = batch.manifest.tests.iter().map(|stretch| stretch.rows).sum::<usize>()..batch.manifest.measurements;
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let frame = batch.measurements(Some(&["name", "verdict", "step", "run"]), rows)?;
    let (names, verdicts) = (texts(&frame, "name")?.iter(), texts(&frame, "verdict")?.iter());
    let whose = texts(&frame, "step")?.iter().zip(indices(&frame, "run")?.into_no_null_iter());
    let marks =
        names.zip(verdicts).zip(whose).filter(|(it, _)| *it == (Some(SKIPPED), Some(Verdict::NotMeasured.as_str())));
    Ok(marks.filter_map(|(_, (step, run))| Some((step?.to_owned(), places[run as usize]?))).collect())
}
