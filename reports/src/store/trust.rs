//! Reads a run only if its journal, its seal, its other files and the tables all tell the same story.

use std::collections::HashSet;

use dmdhil_dmd::{Measurement, Verdict};

use super::seal::Seal;
use super::tabled::Tabled;
use super::{JOURNAL, LOCK, Store};
use crate::error::{Error, Result};
use crate::files;
use crate::table::frames::texts;
use crate::table::snapshot::Snapshot;
use crate::{Event, Run, RunSummary};

/// A run that has been checked.
pub(crate) struct Trusted {
    pub(crate) run: Run,
    /// The SHA-256 of its journal.
    pub(crate) digest: String,
    /// A run that has not ended has no seal yet.
    pub(crate) sealed: bool,
}

impl Store {
    /// What the tables have of the `listed` runs, and what is wrong with any other that `is_chosen` should have taken.
    /// A run that has dropped out could be the one that failed.
    pub(crate) fn tabled(
        &self,
        listed: &[&RunSummary],
        is_chosen: &dyn Fn(&RunSummary) -> bool,
    ) -> Result<(Tabled, Vec<String>)> {
        // Listed before the tables are read, so that a run filed meanwhile is not thought lost.
        let (sealed, unfiled) = self.sealed_and_unfiled()?;
        let (tabled, lost) = Snapshot::read(&self.root, |snapshot| {
            let present: HashSet<_> = texts(&snapshot.runs, "run_id")?.iter().flatten().collect();
            let lost: Vec<_> = sealed.iter().filter(|run_id| !present.contains(run_id.as_str())).collect();
            Ok((Tabled::of(&snapshot, listed.iter().map(|run| &run.run_id).chain(&unfiled))?, lost))
        })?;
        let lost = lost.into_iter().filter(|run_id| self.beginning(run_id).is_none_or(|run| is_chosen(&run)));
        let mut problems: Vec<_> =
            lost.map(|run_id| format!("the tables lack run {run_id}; `dmdhil verify --repair` restores it")).collect();
        for run_id in unfiled.iter().filter(|&run_id| listed.iter().all(|run| run.run_id != *run_id)) {
            let as_tabled = tabled.row(run_id).map(|row| row.run.clone());
            if as_tabled.into_iter().chain(self.beginning(run_id)).any(|run| is_chosen(&run)) {
                problems.extend(self.run_as_tabled(run_id, &tabled).err().map(|error| error.to_string()));
            }
        }
        Ok((tabled, problems))
    }

    /// What the first line of a run's journal says of it.
    fn beginning(&self, run_id: &str) -> Option<RunSummary> {
        match self.events(run_id).ok()?.next()?.ok()? {
            Event::RunStarted { run_id, time, identity, .. } => {
                Some(RunSummary::of(&Run::new(run_id, time, *identity)))
            }
            _ => None,
        }
    }

    /// The run that a listing has as `listed`.
    pub(crate) fn trusted(&self, listed: &RunSummary, tabled: &Tabled) -> Result<Trusted> {
        let folder = self.folder(&listed.run_id);
        let (journal, seal) = (folder.join(JOURNAL), Seal::read(&folder)?);
        let refuse = |why: &str| Err(Error::damaged(&journal, why));
        if !journal.exists() {
            return refuse("it is missing");
        }
        let digest = files::digest_of(&journal)?;
        if let Some(seal) = &seal {
            seal.check_digest(&folder, JOURNAL, digest.clone())?;
            seal.check_all_but_the_journal(&folder)?;
        }
        let (run, length) = self.events(&listed.run_id)?.into_run()?;
        if let Some(why) = contradiction(&run) {
            return refuse(&format!("{why}, so it was altered"));
        }
        self.check_tabled(&listed.run_id, &run, length, tabled)?;
        match (&seal, tabled.row(&listed.run_id)) {
            (Some(_), Some(row)) if row.revision != length => {
                return refuse("it is not what the tables were made from");
            }
            (None, _) if run.finished.is_some() && !files::is_locked(&folder.join(LOCK)) => {
                return refuse("the run has ended, and its seal is missing");
            }
            _ => {}
        }
        self.check_copies(&run)?;
        Ok(Trusted { run, digest, sealed: seal.is_some() })
    }

    /// The files beside a journal, against the digests in it. A run of the first release has no copies.
    fn check_copies(&self, run: &Run) -> Result<()> {
        let folder = self.folder(&run.run_id);
        // The digest of any other suite is of several files and parameters together.
        let is_included = |name: &String| name.starts_with("suite.") && name != "suite.yaml";
        let is_one_file = !files::names_in(&folder)?.iter().any(is_included)
            && run.recipe["parameters"].as_array().is_none_or(Vec::is_empty);
        let parts = ["profile", "fixture"].into_iter().chain(is_one_file.then_some("suite"));
        let copies =
            parts.filter_map(|part| Some((folder.join(format!("{part}.yaml")), run.identity.digests.get(part)?)));
        let attachments = run.attachments().map(|(name, digest)| (folder.join(name), digest));
        for (path, digest) in copies.filter(|(path, _)| path.exists()).chain(attachments) {
            if files::digest_of(&path)? != *digest {
                return Err(Error::damaged(&path, "its digest is not the one in the journal, so it was altered"));
            }
        }
        Ok(())
    }
}

/// What no run can have recorded. It shows an edit even where the seal was made anew, or there is none yet.
fn contradiction(run: &Run) -> Option<String> {
    // A method that passes a value beyond its limit always says why.
    let is_beyond =
        |it: &&Measurement| it.verdict == Verdict::Pass && it.note.is_none() && it.margin().is_some_and(|m| m < 0.0);
    for step in &run.steps {
        if let Some(measurement) = step.measurements.iter().find(is_beyond) {
            return Some(format!("`{}` passes beyond its limit", measurement.name));
        }
        let blocks = step.reason.is_some() || step.measurements.iter().any(|each| each.verdict.blocks());
        if step.verdict == Verdict::Pass && blocks {
            return Some(format!("the step `{}` passes in spite of what it found", step.name));
        }
    }
    let blocks = run.reason.is_some() || run.deciding_steps().any(|step| step.verdict.blocks());
    (run.verdict == Verdict::Pass && blocks).then(|| "the run passes in spite of its steps".into())
}
