//! What reports, comparisons and exports start from.

use std::cell::LazyCell;
use std::collections::HashSet;

use polars::prelude::DataFrame;

use super::tabled::Tabled;
use super::{LOCK, Store};
use crate::Filter;
use crate::error::{Error, Result};
use crate::files;
use crate::table::frames::texts;
use crate::table::snapshot::Snapshot;

/// Opening more batches than this takes longer than computing a report.
const CROWDED: usize = 2_000;

/// The chosen runs of a store.
pub(crate) struct View {
    pub(crate) snapshot: Snapshot,
    pub(crate) runs: DataFrame,
    /// What is missing from it, and why.
    pub(crate) warnings: Vec<String>,
}

impl View {
    /// Leaves simulated runs out if there are real ones, and says whether those left are simulated.
    pub(crate) fn unmix(&mut self) -> Result<bool> {
        let real = Filter { simulated: Some(false), ..Filter::default() }.apply(&self.runs)?;
        let simulated = self.runs.height() - real.height();
        if real.height() == 0 {
            return Ok(simulated > 0);
        }
        if simulated > 0 {
            self.warnings.push(format!(
                "{simulated} simulated runs are left out, since there are real ones; --simulated chooses them"
            ));
        }
        self.runs = real;
        Ok(false)
    }
}

impl Store {
    pub(crate) fn view<T>(&self, filter: &Filter, mut work: impl FnMut(View) -> Result<T>) -> Result<T> {
        let (sealed, unfiled) = self.sealed_and_unfiled()?;
        let unfiled = self.file_abandoned(&unfiled);
        Snapshot::read(&self.root, |snapshot| {
            let mut warnings = [snapshot.warnings(), unfiled.clone()].concat();
            let lost = absent(&sealed, &snapshot)?;
            if !lost.is_empty() {
                let (some, more) =
                    (lost[..lost.len().min(5)].join(", "), if lost.len() > 5 { " and more" } else { "" });
                warnings.push(format!(
                    "the tables lack run {some}{more}; `dmdhil verify --repair` restores runs from their journals"
                ));
            }
            if snapshot.batches.len() > CROWDED.max(snapshot.runs.height() / 100) {
                warnings.push("the store has many small files; `dmdhil compact` makes reports faster".into());
            }
            work(View { runs: filter.apply(&snapshot.runs)?, snapshot, warnings })
        })
    }

    /// Files the runs whose process died, and says which of them cannot be filed.
    pub(super) fn file_abandoned(&self, unfiled: &[String]) -> Vec<String> {
        let tabled = LazyCell::new(|| Snapshot::read(&self.root, |snapshot| Tabled::of(&snapshot, unfiled.iter())));
        let file = |run_id: &String| {
            let Some(_lock) = files::try_lock(&self.folder(run_id).join(LOCK))? else { return Ok(()) };
            let tabled = (*tabled).as_ref().map_err(|error| Error::Table(error.to_string()))?;
            // Otherwise whoever removes a seal would get a new one for whatever they then write.
            let (run, revision) = self.run_as_tabled(run_id, tabled)?;
            self.file(run, revision).map(drop)
        };
        let warning = |error: Error| format!("{error}; that run is left out");
        unfiled.iter().filter_map(|run_id| file(run_id).err()).map(warning).collect()
    }
}

fn absent(run_ids: &[String], snapshot: &Snapshot) -> Result<Vec<String>> {
    if run_ids.is_empty() {
        return Ok(Vec::new());
    }
    let present: HashSet<_> = texts(&snapshot.runs, "run_id")?.iter().flatten().collect();
    Ok(run_ids.iter().filter(|run_id| !present.contains(run_id.as_str())).cloned().collect())
}
