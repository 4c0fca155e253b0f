//! Which runs a serial has had: an empty file for each, so that the answer needs no table.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use dmdhil_dmd::digest;

use super::Store;
use crate::error::{At, Error, Result};
use crate::files;
use crate::{Event, RunSummary};

impl Store {
    /// The runs of one serial, oldest first, in the same short time however large the store is.
    /// Imported runs have no journal and are not among them.
    pub fn runs_of(&self, serial: &str) -> Result<Vec<RunSummary>> {
        let (folder, prefix) = place(&self.root, serial);
        let mut runs = Vec::new();
        for run_id in files::names_in(&folder)?.iter().filter_map(|name| name.strip_prefix(&prefix)) {
            match self.run(run_id) {
                Ok(run) => runs.push(RunSummary::of(&run)),
                // Deleted, or it never began. Damage is for `verify` to name, and must not stop a line.
                Err(Error::NoSuchRun { .. } | Error::Damaged { .. }) => {}
                Err(error) => return Err(error),
            }
        }
        runs.sort_by_key(|run| run.started);
        Ok(runs)
    }
}

pub(super) fn note(root: &Path, serial: &str, run_id: &str) -> Result<()> {
    let (folder, prefix) = place(root, serial);
    let path = folder.join(prefix + run_id);
    fs::create_dir_all(&folder).and_then(|()| File::create(&path)).map(drop).at("create", &path)
}

/// Notes the run that was copied from `runs/RUN_ID`.
pub(super) fn note_journal(root: &Path, run_id: &str, journal: &[u8]) -> Result<()> {
    match serde_json::Deserializer::from_slice(journal).into_iter().next() {
        Some(Ok(Event::RunStarted { identity, .. })) => note(root, &identity.serial, run_id),
        _ => Ok(()),
    }
}

/// The folder, and how the names of this serial's files begin.
fn place(root: &Path, serial: &str) -> (PathBuf, String) {
    let digest = digest(serial);
    (root.join("serials").join(&digest[..2]), format!("{}.", &digest[2..24]))
}
