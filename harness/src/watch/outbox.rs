//! A folder of letters that wait for a program of the user's: results for the hook, or alarms.
//!
//! Two letters are written when a run begins, so they are there however and whenever it ends: its result, and the alarm
//! that its process has died. The runner keeps that alarm locked, and removes it once the run is filed. The system
//! frees the lock of a dead process, also after a loss of power, and so the alarm goes out.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use dmdhil_reports::{Run, Store};
use serde::{Deserialize, Serialize};

use super::alarm::Alarm;
use crate::{StationFault, external::External};

const FORMAT: u32 = 1;
/// Why the last delivery failed, for `status`.
const TROUBLE: &str = ".error";

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Post {
    Results,
    Alarms,
}

impl Post {
    pub(super) fn folder(self) -> &'static str {
        match self {
            Self::Results => "outbox",
            Self::Alarms => "alarms",
        }
    }

    /// The key of the fixture file that names its program.
    pub(super) fn key(self) -> &'static str {
        match self {
            Self::Results => "`line.hook`",
            Self::Alarms => "`line.alarm`",
        }
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Outbox {
    pub(super) post: Post,
    pub(super) folder: PathBuf,
    pub(super) command: Vec<String>,
    /// Where the program runs.
    pub(super) home: PathBuf,
    /// The fixture files that name it. Another file of the same station may name another program.
    pub(super) fixtures: Vec<PathBuf>,
}

/// A result is named after its run, and says no more than whom it is for. The first release left it empty.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Letter {
    format: u32,
    fixture: Option<PathBuf>,
    #[serde(default)]
    command: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) alarm: Option<Alarm>,
}

/// An alarm that goes out unless it is withdrawn.
pub(super) struct Held {
    path: PathBuf,
    _lock: File,
}

impl Held {
    pub(super) fn withdraw(self) -> io::Result<()> {
        fs::remove_file(&self.path)
    }
}

impl Outbox {
    pub(super) fn create(&self) -> Result<()> {
        let created = fs::create_dir_all(&self.folder).with_context(|| self.folder.display().to_string());
        created.context(StationFault("cannot use the outbox in the store"))
    }

    /// Looked for each time, so that one which is put back is found.
    pub(super) fn program(&self) -> Result<External> {
        External::find(&self.command, self.home.clone()).map(External::unattended).context(self.post.key())
    }

    /// Each resume has a letter of its own, which the delivery of an earlier one cannot remove.
    pub(super) fn expect_result(&self, run: &Run) -> io::Result<()> {
        let resume = if run.gaps.is_empty() { String::new() } else { format!(".{}", run.gaps.len()) };
        self.write(&format!("{}{resume}", run.run_id), None).map(drop)
    }

    pub(super) fn post(&self, alarm: &Alarm) -> io::Result<()> {
        self.hold(alarm).map(drop)
    }

    pub(super) fn hold(&self, alarm: &Alarm) -> io::Result<Held> {
        self.write(&alarm.id, Some(alarm.clone()))
    }

    fn write(&self, name: &str, alarm: Option<Alarm>) -> io::Result<Held> {
        let (fixture, command) = (self.fixtures.first().cloned(), self.command.clone());
        let letter = Letter { format: FORMAT, fixture, command, alarm };
        // Made like any other file, since another user may have to deliver it.
        let (draft, path) = (self.folder.join(format!(".{name}")), self.folder.join(name));
        let mut file = File::create(&draft)?;
        let written = file.lock().and_then(|()| file.write_all(&serde_json::to_vec(&letter)?));
        let written = written.and_then(|()| file.sync_all()).and_then(|()| fs::rename(&draft, &path));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        Ok(Held { path, _lock: file })
    }

    /// A letter is also for a file beside its own that names the same program, since a station may start again with
    /// fewer sockets. One whose fixture file has gone is for whoever comes next.
    pub(super) fn is_for_us(&self, letter: &Letter) -> bool {
        let is_readable = letter.format <= FORMAT && letter.alarm.is_some() == (self.post == Post::Alarms);
        let is_ours = |file: &PathBuf| {
            let is_beside = self.fixtures.iter().any(|own| own.parent() == file.parent());
            self.fixtures.contains(file) || (is_beside && letter.command == self.command) || !file.exists()
        };
        is_readable && letter.fixture.as_ref().is_none_or(is_ours)
    }

    pub(super) fn note_trouble(&self, trouble: Option<&str>) {
        let path = self.folder.join(TROUBLE);
        // It is only for show.
        let _ = trouble.map_or_else(|| fs::remove_file(&path), |text| fs::write(&path, text));
    }
}

pub(super) fn trouble(folder: &Path) -> Option<String> {
    let path = folder.join(TROUBLE);
    // A link could lead out of the store.
    fs::symlink_metadata(&path).ok().filter(fs::Metadata::is_file).and_then(|_| fs::read_to_string(path).ok())
}

/// The oldest first, since a name begins with its time.
pub(super) fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.retain(|name| name.starts_with(|c: char| c.is_ascii_digit()));
    names.sort();
    names
}

pub(super) fn run_id(name: &str) -> &str {
    name.split('.').next().unwrap_or(name)
}

/// The letter of that name, unless its time has yet to come.
pub(super) fn due(post: Post, folder: &Path, name: &str, store: &Store) -> Option<Letter> {
    let (path, mut bytes) = (folder.join(name), Vec::new());
    let mut file = File::open(&path).ok()?;
    file.try_lock_shared().ok()?;
    // It may have been withdrawn between the opening and the locking.
    let is_due = path.exists() && !(post == Post::Results && store.is_under_way(run_id(name)));
    file.read_to_end(&mut bytes).ok().filter(|_| is_due)?;
    Some(serde_json::from_slice(&bytes).unwrap_or_default())
}
