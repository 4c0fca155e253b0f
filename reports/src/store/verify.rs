//! Finding what was altered, damaged or lost, and restoring tables from journals.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;

use serde::Serialize;

use super::place::Place;
use super::seal::Seal;
use super::tabled::Tabled;
use super::{JOURNAL, Store};
use crate::error::{At, Error, Result};
use crate::table::batch::{self, MANIFEST, MEASUREMENTS, RUNS};
use crate::table::encode::Encoded;
use crate::table::frames::texts;
use crate::table::rows::Entry;
use crate::table::snapshot::Snapshot;

#[derive(Debug, Clone, Default, Serialize)]
pub struct Verification {
    pub runs: usize,
    pub batches: usize,
    pub problems: Vec<Problem>,
    /// What is odd but does no harm by itself.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Problem {
    pub path: PathBuf,
    pub run_id: Option<String>,
    pub message: String,
}

impl Problem {
    fn new(run_id: Option<&str>, error: &Error) -> Self {
        let path = match error {
            Error::Io { path, .. } | Error::Damaged { path, .. } | Error::NewerFormat { path, .. } => path.clone(),
            _ => PathBuf::new(),
        };
        Self { path, run_id: run_id.map(String::from), message: error.to_string() }
    }
}

impl Store {
    /// Checks every file against its digest, and journals and tables against each other.
    pub fn verify(&self) -> Result<Verification> {
        Place::open(&self.root)?.require()?;
        // Listed before the tables are read, so that a run filed meanwhile is not thought lost.
        let (sealed, unfiled) = self.sealed_and_unfiled()?;
        Snapshot::read(&self.root, |snapshot| {
            let mut problems: Vec<_> = snapshot.damaged.iter().map(|(_, error)| Problem::new(None, error)).collect();
            let mut note = |run_id: &str, outcome: Result<()>| {
                problems.extend(outcome.err().map(|error| Problem::new(Some(run_id), &error)));
            };
            let revisions = revisions(&snapshot)?;
            sealed.iter().for_each(|run_id| note(run_id, self.check_sealed(run_id, revisions.get(run_id.as_str()))));
            let tabled = Tabled::of(&snapshot, unfiled.iter())?;
            unfiled.iter().for_each(|run_id| note(run_id, self.run_as_tabled(run_id, &tabled).map(drop)));

            let origins = texts(&snapshot.runs, "run_id")?.iter().zip(texts(&snapshot.runs, "imported_from")?.iter());
            for run_id in origins.filter_map(|(run_id, imported)| run_id.filter(|_| imported.is_none())) {
                let journal = self.folder(run_id).join(JOURNAL);
                if sealed.binary_search_by(|known| known.as_str().cmp(run_id)).is_err() && !journal.exists() {
                    note(run_id, Err(Error::damaged(&journal, "it is missing; if this store is a copy, sync again")));
                }
            }
            let (runs, batches) = (snapshot.runs.height(), snapshot.batches.len() + snapshot.damaged.len());
            Ok(Verification { runs, batches, problems, warnings: self.strays()? })
        })
    }

    /// Moves damaged batches to the folder `damaged`, and gives the tables every run that they
    /// lack and whose journal matches its seal. Returns how many those were.
    pub fn repair(&self) -> Result<usize> {
        let (sealed, _) = self.sealed_and_unfiled()?;
        let (damaged, lost) = Snapshot::read(&self.root, |snapshot| {
            let revisions = revisions(&snapshot)?;
            let restorable = |run_id: &&String| {
                let folder = self.folder(run_id);
                let Ok(Some(seal)) = Seal::read(&folder) else { return false };
                revisions.get(run_id.as_str()) < Some(&seal.revision) && seal.check(&folder, JOURNAL).is_ok()
            };
            let lost: Vec<_> = sealed.iter().filter(restorable).collect();
            Ok((snapshot.damaged, lost))
        })?;
        for (stem, _) in damaged.iter().filter(|(_, error)| matches!(error, Error::Damaged { .. })) {
            self.set_aside(stem)?;
        }
        for run_id in &lost {
            let (run, revision) = self.events(run_id)?.into_run()?;
            Encoded::of_entries(vec![Entry::of(&run, revision)])?
                .iter()
                .try_for_each(|batch| batch.write(&self.root))?;
        }
        Ok(lost.len())
    }

    fn check_sealed(&self, run_id: &str, in_tables: Option<&u64>) -> Result<()> {
        let folder = self.folder(run_id);
        // With no seal any more, it has just been resumed.
        let Some(seal) = Seal::read(&folder)? else { return Ok(()) };
        seal.check(&folder, JOURNAL)?;
        seal.check_all_but_the_journal(&folder)?;
        if in_tables == Some(&seal.revision) {
            return Ok(());
        }
        Err(Error::damaged(&folder, "the tables lack this run's results; `dmdhil verify --repair` restores them"))
    }

    fn strays(&self) -> Result<Vec<String>> {
        let tables = batch::list(&self.root, MEASUREMENTS)?;
        let strays = tables.iter().filter(|stem| !batch::path(&self.root, stem, MANIFEST).exists());
        let warning = |stem: &String| {
            let path = batch::path(&self.root, stem, MEASUREMENTS);
            format!(
                "{} has no manifest and does not count; a copy was cut short, or the manifest was deleted",
                path.display()
            )
        };
        Ok(strays.map(warning).collect())
    }

    fn set_aside(&self, stem: &str) -> Result<()> {
        let folder = self.root.join("damaged");
        fs::create_dir_all(&folder).at("create", &folder)?;
        for ending in [MANIFEST, RUNS, MEASUREMENTS] {
            let path = batch::path(&self.root, stem, ending);
            if path.exists() {
                fs::rename(&path, folder.join(format!("{}.{ending}.damaged", batch::split(stem).1)))
                    .at("move", &path)?;
            }
        }
        Ok(())
    }
}

fn revisions(snapshot: &Snapshot) -> Result<HashMap<&str, u64>> {
    let revisions = snapshot.runs.column("revision")?.i64()?.into_no_null_iter().map(|revision| revision as u64);
    Ok(texts(&snapshot.runs, "run_id")?.iter().flatten().zip(revisions).collect())
}
