//! Reads a run only if its journal, its seal, its other files and the tables all tell the same story.

use std::collections::HashMap;

use dmdhil_dmd::{Measurement, Verdict};

use super::seal::Seal;
use super::{JOURNAL, LOCK, REPORT, Store, files};
use crate::error::{Error, Result};
use crate::table::frames::{self, texts};
use crate::table::snapshot::Snapshot;
use crate::{Run, RunSummary};

/// A run that has been checked.
pub(crate) struct Trusted {
    pub(crate) run: Run,
    /// The SHA-256 of its journal.
    pub(crate) digest: String,
    /// A run that has not ended has no seal yet.
    pub(crate) sealed: bool,
}

/// Each run's verdict and revision, as the tables have them.
pub(crate) struct Tabled(HashMap<String, (Verdict, u64)>);

impl Store {
    /// What the tables say, and the sealed runs that they lack.
    pub(crate) fn tabled(&self) -> Result<(Tabled, Vec<String>)> {
        // Listed before the tables are read, so that a run filed meanwhile is not thought lost.
        let (mut sealed, _) = self.sealed_and_unfiled()?;
        let tabled: HashMap<_, _> = Snapshot::read(&self.root, |snapshot| {
            let (run_ids, verdicts) = (texts(&snapshot.runs, "run_id")?, texts(&snapshot.runs, "verdict")?);
            let revisions = snapshot.runs.column("revision")?.i64()?;
            let entry = |row| {
                let facts = (frames::verdict_at(verdicts, row), revisions.get(row)? as u64);
                Some((frames::owned(run_ids, row)?, facts))
            };
            Ok((0..snapshot.runs.height()).filter_map(entry).collect())
        })?;
        sealed.retain(|run_id| !tabled.contains_key(run_id));
        Ok((Tabled(tabled), sealed))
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
            seal.check(&folder, REPORT)?;
        }
        let (run, length) = self.events(&listed.run_id)?.into_run()?;
        if let Some(why) = contradiction(&run) {
            return refuse(&format!("{why}, so it was altered"));
        }
        let facts = |it: &RunSummary| [&it.run_id, &it.serial, &it.device, &it.suite].map(String::clone);
        let own = RunSummary::of(&run);
        let is_as_listed = (facts(&own), &own.lot, own.simulated) == (facts(listed), &listed.lot, listed.simulated);
        match (&seal, tabled.0.get(&listed.run_id)) {
            (Some(_), Some(&row)) if row != (run.verdict, length) || !is_as_listed => {
                return refuse("it is not what the tables were made from");
            }
            (None, Some((Verdict::Fail, _))) if !has_a_failure(&run) => {
                return refuse("its seal is missing, and so is the failure that the tables have");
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

fn has_a_failure(run: &Run) -> bool {
    run.deciding_steps().flat_map(|step| &step.measurements).any(|each| each.verdict == Verdict::Fail)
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
