//! `dmdhil verify`, `dmdhil sync` and `dmdhil compact`

use std::path::PathBuf;

use anyhow::Result;
use dmdhil_dmd::Verdict;
use dmdhil_reports::{Place, Verification};
use serde::Serialize;

use super::{lines, warn};
use crate::commands::{Exit, Invocation};

#[derive(clap::Args)]
pub(crate) struct Verify {
    /// First set damaged tables aside, and restore their runs from the journals that are intact. Imported runs
    /// have no journal, so import their files again
    #[arg(long)]
    repair: bool,
}

#[derive(Serialize)]
struct Verified {
    verdict: Verdict,
    restored_runs: usize,
    #[serde(flatten)]
    found: Verification,
}

impl Verify {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let store = invocation.store()?;
        let restored_runs = if self.repair { store.repair()? } else { 0 };
        let found = store.verify()?;
        warn(&found.warnings);
        let verdict = if found.problems.is_empty() { Verdict::Pass } else { Verdict::Fail };
        let document = Verified { verdict, restored_runs, found };
        invocation.print(&document, || {
            let Verification { runs, batches, problems, .. } = &document.found;
            let restored = self.repair.then(|| format!("Runs restored from their journals: {restored_runs}"));
            let total = format!(
                "{}  {runs} runs in {batches} batches; problems: {}",
                verdict.as_str().to_uppercase(),
                problems.len()
            );
            lines(problems.iter().map(|problem| problem.message.clone()).chain(restored).chain([total]))
        })?;
        Ok(verdict.into())
    }
}

#[derive(clap::Args)]
pub(crate) struct Sync {
    /// A folder, or s3://BUCKET/PREFIX with its keys and endpoint in the AWS_ variables
    place: PathBuf,
    /// Copy from that place into the store instead
    #[arg(long)]
    pull: bool,
}

impl Sync {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let place = Place::open(&self.place)?;
        let synced = if self.pull { invocation.store()?.pull(&place)? } else { invocation.store()?.push(&place)? };
        warn(&synced.warnings);
        invocation
            .print(&synced, || format!("Copied {} journals and {} batches of tables", synced.runs, synced.batches))?;
        Ok(if synced.warnings.is_empty() { Exit::Pass } else { Exit::Fail })
    }
}

#[derive(clap::Args)]
pub(crate) struct Compact {
    /// A folder or s3://BUCKET/PREFIX [default: the store]
    place: Option<PathBuf>,
    /// Do only the light merging that a store starts by itself
    #[arg(long, hide = true, conflicts_with = "place")]
    tidy: bool,
}

impl Compact {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let address = self.place.map_or_else(|| invocation.store().map(|store| store.root().into()), Ok)?;
        let compacted = if self.tidy { invocation.store()?.tidy()? } else { Place::open(&address)?.compact()? };
        warn(&compacted.warnings);
        invocation.print(&compacted, || {
            format!("Batches: {} before, {} now", compacted.batches_before, compacted.batches_after)
        })?;
        Ok(if compacted.warnings.is_empty() { Exit::Pass } else { Exit::Fail })
    }
}
