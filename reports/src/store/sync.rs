//! Copying finished runs from one store to another.
//!
//! Nothing is locked and nothing is remembered. Files go in the order in which a run is filed
//! (journal, report, tables, seal), so a copy that is cut anywhere leaves a state that a crash
//! could have left too, and the next copy completes it.

use std::collections::HashSet;

use dmdhil_dmd::digest;
use serde::Serialize;

use super::place::Place;
use super::seal::Seal;
use super::{JOURNAL, REPORT, RUNS, SEAL, Store, serials};
use crate::error::{Error, Result};
use crate::table::batch::{self, MERGED};

#[derive(Debug, Clone, Default, Serialize)]
pub struct Synced {
    /// The runs whose journals were copied.
    pub runs: usize,
    pub batches: usize,
    /// What was not copied, because it is damaged.
    pub warnings: Vec<String>,
}

impl Store {
    /// Copies to `place` the finished runs that it lacks.
    pub fn push(&self, place: &Place) -> Result<Synced> {
        let synced = Synced { warnings: self.file_abandoned(&self.unfiled()?), ..Synced::default() };
        let synced = synced.copy(&Place::open(&self.root)?, place)?;
        if place.is_folder() {
            self.tidy_soon(place.root());
        }
        Ok(synced)
    }

    /// Copies from `place` the finished runs that this store lacks.
    pub fn pull(&self, place: &Place) -> Result<Synced> {
        Synced::default().copy(place, &Place::open(&self.root)?).inspect(|_| self.tidy_soon(&self.root))
    }
}

impl Synced {
    fn copy(mut self, from: &Place, to: &Place) -> Result<Self> {
        from.require()?;
        if from.root().canonicalize().is_ok_and(|source| to.root().canonicalize().is_ok_and(|target| source == target))
        {
            return Err(Error::Input(format!("{} is the store itself; name another place", to.root().display())));
        }
        // Every run that is sealed now has its batch in any later listing.
        let (here, there) = (from.list(RUNS)?, to.list(RUNS)?);
        let mut seals = Vec::new();
        for folder in here.keys().filter_map(|key| key.strip_suffix(SEAL)) {
            let (journal, seal) = (format!("{folder}{JOURNAL}"), format!("{folder}{SEAL}"));
            let (ours, theirs) = (here.get(&journal), there.get(&journal));
            if ours > theirs || ours == theirs && !there.contains_key(&seal) {
                let Some([journal_file, report_file, seal_file]) = self.intact(get_run(from, folder))? else {
                    continue;
                };
                if there.contains_key(&seal) {
                    to.remove(&seal)?;
                }
                if to.is_folder() {
                    serials::note_journal(to.root(), batch::split(folder.trim_end_matches('/')).1, &journal_file)?;
                }
                to.put(&journal, journal_file)?;
                to.put(&format!("{folder}{REPORT}"), report_file)?;
                let in_folder = here.range(folder.to_owned()..).take_while(|(key, _)| key.starts_with(folder));
                for (copy, _) in in_folder.filter(|(key, _)| key.ends_with(".yaml") || key.contains(crate::ATTACHMENTS))
                {
                    to.put(copy, from.get(copy)?)?;
                }
                seals.push((seal, seal_file));
            }
        }
        self.copy_batches(from, to)?;
        self.runs = seals.len();
        seals.into_iter().try_for_each(|(key, bytes)| to.put(&key, bytes))?;
        Ok(self)
    }

    /// Lists the source until it shows nothing new, since it may be compacted meanwhile.
    fn copy_batches(&mut self, from: &Place, to: &Place) -> Result<()> {
        let mut delivered = HashSet::new();
        // A batch that cannot be read there counts as absent, and at worst is copied again.
        to.stems()?.iter().for_each(|stem| delivered.extend(originals(to, stem).unwrap_or_default()));
        let mut tried = HashSet::new();
        loop {
            let mut stems = from.stems()?;
            stems.retain(|stem| tried.insert(stem.clone()));
            if stems.is_empty() {
                return Ok(());
            }
            for stem in stems {
                let lacking = originals(from, &stem).map(|names| names.iter().any(|name| !delivered.contains(name)));
                let batch = lacking.and_then(|lacking| lacking.then(|| from.get_batch(&stem)).transpose());
                let compacted = batch.as_ref().is_err_and(Error::is_not_found) && from.manifest(&stem).is_err();
                if !compacted && let Some(batch) = self.intact(batch)?.flatten() {
                    to.put_batch(batch)?;
                    self.batches += 1;
                }
            }
        }
    }

    /// Turns damage into a warning, so that it holds up nothing else.
    fn intact<T>(&mut self, outcome: Result<T>) -> Result<Option<T>> {
        match outcome {
            Err(error) if error.is_bad_input() => {
                self.warnings.push(format!("{error}; it was not copied"));
                Ok(None)
            }
            outcome => outcome.map(Some),
        }
    }
}

/// The names of the original batches that this one stands for.
pub(super) fn originals(place: &Place, stem: &str) -> Result<Vec<String>> {
    let name = batch::split(stem).1;
    if name.starts_with(MERGED) { Ok(place.manifest(stem)?.merged) } else { Ok(vec![name.into()]) }
}

/// A run's journal, report and seal, checked against each other.
fn get_run(place: &Place, folder: &str) -> Result<[Vec<u8>; 3]> {
    let (path, seal_file) = (place.root().join(folder), place.get(&format!("{folder}{SEAL}"))?);
    let seal = Seal::parse(path.join(SEAL), &seal_file)?;
    let file = |name| {
        let bytes = place.get(&format!("{folder}{name}"))?;
        seal.check_digest(&path, name, digest(&bytes)).map(|()| bytes)
    };
    Ok([file(JOURNAL)?, file(REPORT)?, seal_file])
}
