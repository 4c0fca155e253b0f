//! Finding runs, and their files. Nothing here changes the store.

use std::collections::HashSet;
use std::path::PathBuf;

use serde::Serialize;

use super::{LOCK, REPORT, RUNS, SEAL, Store};
use crate::error::Result;
use crate::files;
use crate::table::frames::{self, texts};
use crate::table::snapshot::Snapshot;
use crate::{Filter, RunSummary};

/// What a search may ask of a run, beyond a [`Filter`].
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Candidate<'a> {
    pub serial: &'a str,
    pub lot: Option<&'a str>,
    /// Its verdict, or `running`.
    pub state: &'a str,
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// In the order of starting.
    pub runs: Vec<Hit>,
    /// How many there were before the earliest were left out.
    pub total: usize,
    /// What could not be read.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Hit {
    #[serde(flatten)]
    pub run: RunSummary,
    /// A live process has it open, so its verdict, `interrupted`, is only what a crash would leave.
    pub running: bool,
    /// Its bench left out checks that a full one makes.
    pub limited_bench: bool,
}

impl Hit {
    /// Its verdict, or `running`.
    pub fn state(&self) -> &'static str {
        if self.running { "running" } else { self.run.verdict.as_str() }
    }
}

/// A run that has begun and is not filed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct OpenRun {
    pub run_id: String,
    /// False if its process has died.
    pub running: bool,
}

impl Store {
    /// The `latest` runs that are `wanted`, also those that are under way or were cut off.
    pub fn search(&self, filter: &Filter, wanted: &dyn Fn(Candidate) -> bool, latest: usize) -> Result<Found> {
        // Looked at before the tables, so that a run filed in between is seen twice, not missed.
        let (mut open, mut unread) = (Vec::new(), Vec::new());
        for run_id in self.unfiled()? {
            let locked = self.is_under_way(&run_id);
            match self.run(&run_id) {
                Ok(run) => open.push(Hit {
                    run: RunSummary::of(&run),
                    running: locked && run.finished.is_none(),
                    limited_bench: run.limited_bench().is_some(),
                }),
                Err(error) => unread.push(error.to_string()),
            }
        }
        // The tables have an earlier state of a run that was resumed.
        let outdated = open.iter().map(|hit| hit.run.run_id.as_str()).collect();
        let mut found = Snapshot::read(&self.root, |snapshot| filed(&snapshot, filter, wanted, &outdated, latest))?;
        open.retain(|hit| {
            let Hit { run, .. } = hit;
            filter.accepts(run)
                && wanted(Candidate { serial: &run.serial, lot: run.lot.as_deref(), state: hit.state() })
        });
        found.total += open.len();
        found.warnings.extend(unread);
        found.runs.extend(open);
        found
            .runs
            .sort_by(|one, other| (one.run.started, &one.run.run_id).cmp(&(other.run.started, &other.run.run_id)));
        found.runs.drain(..found.runs.len().saturating_sub(latest));
        Ok(found)
    }

    /// The runs that have a folder, oldest first. Imported runs have none.
    pub fn run_ids(&self) -> Result<Vec<String>> {
        files::names_in(&self.root.join(RUNS))
    }

    /// Oldest first. It reads no journal and no table.
    pub fn open_runs(&self) -> Result<Vec<OpenRun>> {
        let look = |run_id: String| OpenRun { running: self.is_under_way(&run_id), run_id };
        // One that has ended since the listing has let go of its lock, and must not be taken for dead.
        Ok(self.unfiled()?.into_iter().map(look).filter(|run| !self.folder(&run.run_id).join(SEAL).exists()).collect())
    }

    /// Whether a live process has the run open.
    pub fn is_under_way(&self, run_id: &str) -> bool {
        self.folder_of(run_id).is_ok_and(|folder| files::is_locked(&folder.join(LOCK)))
    }

    /// The folder of a run whose name may have come from a user.
    pub fn folder_of(&self, run_id: &str) -> Result<PathBuf> {
        self.journal(run_id).map(|_| self.folder(run_id))
    }

    /// The report of a filed run, unless a link leads from there out of the store.
    pub fn filed_report(&self, run_id: &str) -> Option<PathBuf> {
        let report = self.folder_of(run_id).ok().filter(|folder| folder.join(SEAL).exists())?.join(REPORT);
        let runs = self.root.join(RUNS).canonicalize().ok()?;
        report.canonicalize().ok()?.starts_with(runs).then_some(report)
    }
}

fn filed(
    snapshot: &Snapshot,
    filter: &Filter,
    wanted: &dyn Fn(Candidate) -> bool,
    outdated: &HashSet<&str>,
    latest: usize,
) -> Result<Found> {
    let runs = filter.apply(&snapshot.runs)?;
    let (names, serials) = (texts(&runs, "run_id")?.iter(), texts(&runs, "serial")?.iter());
    let columns = names.zip(serials).zip(texts(&runs, "lot")?.iter().zip(texts(&runs, "verdict")?.iter()));
    let mut rows = Vec::new();
    for (row, ((run_id, serial), (lot, verdict))) in (0..).zip(columns) {
        let candidate = Candidate { serial: serial.unwrap_or_default(), lot, state: verdict.unwrap_or_default() };
        rows.extend((!outdated.contains(run_id.unwrap_or_default()) && wanted(candidate)).then_some(row));
    }
    let (total, mut warnings) = (rows.len(), snapshot.warnings());
    let runs = frames::rows(&runs, rows.split_off(total.saturating_sub(latest)))?;
    let limited: HashSet<u32> = match snapshot.limited_rows(&runs) {
        Ok(rows) => rows.into_iter().collect(),
        Err(error) if error.is_not_found() => return Err(error),
        Err(error) => {
            warnings.push(format!("{error}; runs of a limited bench are not marked"));
            HashSet::new()
        }
    };
    let hit = |(row, run)| Hit { run, running: false, limited_bench: limited.contains(&row) };
    Ok(Found { runs: (0..).zip(frames::summaries(&runs)?).map(hit).collect(), total, warnings })
}
