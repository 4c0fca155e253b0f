//! Finds the earlier tests of a unit, however its serial number was written then.

use std::{
    collections::{BTreeSet, HashMap},
    hash::{BuildHasher, RandomState},
};

use anyhow::{Result, bail};
use dmdhil_bench::line::serial_key;
use dmdhil_dmd::Verdict;
use dmdhil_reports::{Event, RunSummary, SAVED_FILES, Store};

use crate::engine::Job;

/// The store indexes serials as they were written. So this reads the first line of each journal, once, and so also
/// learns of runs that an earlier release, another command or a `sync` has put there.
#[derive(Default)]
pub(super) struct Register {
    /// The hash of each run's name, and that of its serial's key. Hashes keep a large store small in memory.
    units: HashMap<u64, u64>,
    hasher: RandomState,
}

impl Register {
    /// Reads the store now, so that the first scan need not.
    pub(super) fn of(store: &Store) -> Result<Self> {
        let mut register = Self::default();
        register.spellings(store, "")?;
        Ok(register)
    }

    /// Refuses a unit that has had all its retests of this suite, and gives a warning for one that has had any test.
    pub(super) fn check(&mut self, store: &Store, job: &Job, serial: &str) -> Result<Option<String>> {
        let mut tests = Vec::new();
        for spelling in self.spellings(store, serial)? {
            tests.extend(store.runs_of(&spelling)?);
        }
        tests.retain(|run| {
            let same_test = run.device == job.profile.name && run.suite == job.suite.name && run.station != SAVED_FILES;
            same_test && run.simulated == job.is_simulated()
        });
        tests.sort_by_key(|run| run.started);
        let tests: Vec<_> = tests.iter().filter_map(|run| decided(store, run)).collect();
        let Some(verdict) = tests.last() else { return Ok(None) };
        if let Some(retests) = job.fixture.line.retests.filter(|&retests| tests.len() > retests as usize) {
            bail!("{serial} has reached the retest limit of {retests}; its last verdict, {verdict}, stands");
        }
        let retest = tests.len();
        Ok(Some(format!("Duplicate serial: this is retest {retest} of {serial}, whose last verdict was {verdict}.")))
    }

    fn spellings(&mut self, store: &Store, serial: &str) -> Result<BTreeSet<String>> {
        let (key, mut spellings) = (serial_key(serial), BTreeSet::from([serial.to_owned()]));
        let wanted = self.hasher.hash_one(&key);
        for run_id in store.run_ids()? {
            let run = self.hasher.hash_one(&run_id);
            if self.units.get(&run).is_some_and(|unit| *unit != wanted) {
                continue;
            }
            // One that has yet to write its first line is read at the next scan.
            let Some(written) = serial_of(store, &run_id) else { continue };
            let its_key = serial_key(&written);
            self.units.insert(run, self.hasher.hash_one(&its_key));
            spellings.extend((its_key == key).then_some(written));
        }
        Ok(spellings)
    }
}

/// The verdict of a run that counts as a test. Switching the station off does not undo a failure.
fn decided(store: &Store, run: &RunSummary) -> Option<Verdict> {
    match run.verdict {
        Verdict::Pass | Verdict::Fail => Some(run.verdict),
        Verdict::Interrupted => {
            let has_failed = store.run(&run.run_id).ok()?.deciding_steps().any(|step| step.verdict == Verdict::Fail);
            has_failed.then_some(Verdict::Fail)
        }
        _ => None,
    }
}

fn serial_of(store: &Store, run_id: &str) -> Option<String> {
    match store.events(run_id).ok()?.next()? {
        Ok(Event::RunStarted { identity, .. }) => Some(identity.serial),
        _ => None,
    }
}
