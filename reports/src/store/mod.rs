//! The results store: a folder that needs no server and no network. `docs/store.md` describes it.

mod bucket;
pub(crate) mod compact;
pub(crate) mod listing;
pub(crate) mod place;
mod seal;
pub(crate) mod search;
mod serials;
pub(crate) mod sync;
pub(crate) mod tabled;
mod tidy;
pub(crate) mod trust;
pub(crate) mod verify;
pub(crate) mod view;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use rayon::prelude::*;

use crate::error::{At, Error, Result};
use crate::files;
use crate::record::journal::{Events, Journal};
use crate::table::batch;
use crate::table::encode::Encoded;
use crate::table::{frames, rows::Entry};
use crate::{Ending, Event, Identity, Run, page};
use seal::Seal;

const RUNS: &str = "runs";
const RECORDS: &str = "records";
const JOURNAL: &str = "journal.jsonl";
const REPORT: &str = "report.html";
const SEAL: &str = "seal.json";
const LOCK: &str = ".lock";

#[derive(Debug, Clone)]
pub struct Store {
    root: PathBuf,
    start_tidying: fn(&Path),
}

/// A run that has been put in the store.
#[derive(Debug, Clone)]
pub struct Filed {
    pub run: Run,
    /// The run's folder.
    pub folder: PathBuf,
    /// The unit report, one HTML page.
    pub report: PathBuf,
    /// The measurements, as Parquet.
    pub record: PathBuf,
}

impl Store {
    /// Opens the store at `root`. The first run creates it.
    pub fn open(root: impl Into<PathBuf>) -> Result<Self> {
        let root = root.into();
        if root.exists() && !root.is_dir() {
            return Err(Error::Input(format!("{} is a file, and a store is a folder; name another", root.display())));
        }
        let tables = root.join("tables");
        let version = |name: &String| name.strip_prefix('v')?.parse::<u32>().ok();
        match files::names_in(&tables)?.iter().filter_map(version).max() {
            Some(found) if found > batch::FORMAT => {
                Err(Error::NewerFormat { path: tables, found, known: batch::FORMAT })
            }
            _ => Ok(Self { root, start_tidying: tidy::in_a_thread }),
        }
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Starts the record of a new run. Its name owes nothing to the serial, which may be any text.
    pub fn begin(&self, identity: Identity) -> Result<Journal> {
        // The tables keep microseconds.
        let time = frames::time(Some(Timestamp::now().as_microsecond()));
        let run_id = format!("{}-{}", time.strftime("%Y%m%d-%H%M%S"), files::nonce());
        let folder = self.folder(&run_id);
        fs::create_dir_all(&folder).at("create", &folder)?;
        let lock = self.lock(&run_id)?;
        serials::note(&self.root, &identity.serial, &run_id)?;
        Journal::create(folder.join(JOURNAL), lock, run_id, time, identity)
    }

    /// Takes up a run again. The record does not change until [`Event::Resumed`] is appended, which
    /// must come first; so a caller may look at [`Journal::run`] and then decline.
    pub fn reopen(&self, run_id: &str) -> Result<Journal> {
        let path = self.journal(run_id)?;
        let (lock, folder) = (self.lock(run_id)?, self.folder(run_id));
        if let Some(seal) = Seal::read(&folder)? {
            seal.check(&folder, JOURNAL)?;
        }
        Journal::reopen(path, lock, folder.join(SEAL))
    }

    /// Ends a run, and once that is on the disk writes its Parquet record and its report.
    pub fn finish(&self, mut journal: Journal, ending: Ending) -> Result<Filed> {
        journal.append(Event::RunFinished(ending))?;
        let (run, revision, _lock) = journal.close()?;
        self.file(run, revision).inspect(|_| self.tidy_soon(&self.root))
    }

    /// The seal comes last, so that a run whose filing was cut short is filed again.
    fn file(&self, run: Run, revision: u64) -> Result<Filed> {
        let folder = self.folder(&run.run_id);
        let report = folder.join(REPORT);
        files::write_whole(&report, page::unit::render(&run)?.as_bytes())?;
        let batch = Encoded::of_entries(vec![Entry::of(&run, revision)])?.remove(0);
        batch.write(&self.root)?;
        let record = self.keep_record(&run.run_id, &batch)?;
        Seal::write(&folder, &run, revision)?;
        files::sync_folder(&self.root.join(RUNS));
        Ok(Filed { run, folder, report, record })
    }

    /// Gives a run's table a second name, which a script can rely on: compaction removes the first.
    fn keep_record(&self, run_id: &str, batch: &Encoded) -> Result<PathBuf> {
        let (folder, name) = (self.root.join(RECORDS), format!("{run_id}.parquet"));
        let record = folder.join(name);
        fs::create_dir_all(&folder).at("create", &folder)?;
        files::remove(&record)?;
        // Not every file system has links.
        if fs::hard_link(batch::path(&self.root, &batch.stem, batch::MEASUREMENTS), &record).is_err() {
            files::write_whole(&record, &batch.files[1].1)?;
        }
        Ok(record)
    }

    /// The runs that have a seal, and those that have begun and have none. Both are sorted.
    fn sealed_and_unfiled(&self) -> Result<(Vec<String>, Vec<String>)> {
        let run_ids = files::names_in(&self.root.join(RUNS))?.into_par_iter();
        let (sealed, mut unfiled): (_, Vec<_>) = run_ids.partition(|run_id| self.folder(run_id).join(SEAL).exists());
        unfiled.retain(|run_id| fs::metadata(self.folder(run_id).join(JOURNAL)).is_ok_and(|journal| journal.len() > 0));
        Ok((sealed, unfiled))
    }

    fn unfiled(&self) -> Result<Vec<String>> {
        Ok(self.sealed_and_unfiled()?.1)
    }

    /// Reads a run's journal.
    pub fn run(&self, run_id: &str) -> Result<Run> {
        Ok(self.events(run_id)?.into_run()?.0)
    }

    /// Replays a run's journal, with every sample.
    pub fn events(&self, run_id: &str) -> Result<Events> {
        Events::open(&self.journal(run_id)?)
    }

    /// Where a filed run has its unit report.
    pub(crate) fn report_of(&self, run_id: &str) -> PathBuf {
        self.folder(run_id).join(REPORT)
    }

    fn folder(&self, run_id: &str) -> PathBuf {
        self.root.join(RUNS).join(run_id)
    }

    /// The journal of a run whose name may have come from a user.
    fn journal(&self, run_id: &str) -> Result<PathBuf> {
        let is_name = !run_id.is_empty() && run_id.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        let path = is_name.then(|| self.folder(run_id).join(JOURNAL)).filter(|path| path.is_file());
        path.ok_or_else(|| Error::NoSuchRun { run_id: run_id.into(), store: self.root.clone() })
    }

    /// Waits a moment, since a process that is only looking at the run holds the lock briefly.
    fn lock(&self, run_id: &str) -> Result<File> {
        for _ in 0..50 {
            if let Some(lock) = files::try_lock(&self.folder(run_id).join(LOCK))? {
                return Ok(lock);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Err(Error::RunInUse { run_id: run_id.into() })
    }
}
