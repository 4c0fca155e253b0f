//! What people have done to a station, as one line of JSON for each deed.

use std::{
    fs::File,
    io::{Read, Seek, SeekFrom, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Serialize;

use crate::engine::Unit;

const FORMAT: u32 = 1;

pub(super) struct Logbook(pub(super) PathBuf);

#[derive(Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub(super) enum Entry<'a> {
    Released { stop: &'a str, supervisor: Option<&'a str> },
    ReleaseRefused { stop: &'a str },
    SocketReplaced { socket: &'a str },
    LabelsChanged,
}

#[derive(Serialize)]
struct Line<'a> {
    format: u32,
    time: Timestamp,
    #[serde(flatten)]
    entry: Entry<'a>,
    operator: Option<&'a str>,
    lot: Option<&'a str>,
}

impl Logbook {
    /// Returns once it is on the disk.
    pub(super) fn write(&self, labels: &Unit, entry: Entry) -> Result<()> {
        let (operator, lot) = (labels.operator.as_deref(), labels.lot.as_deref());
        let line = serde_json::to_string(&Line { format: FORMAT, time: Timestamp::now(), entry, operator, lot })?;
        let append = || {
            let (mut file, mut last) = (File::options().create(true).read(true).append(true).open(&self.0)?, [b'\n']);
            // A line that a crash has torn must not take this one with it.
            if file.seek(SeekFrom::End(-1)).is_ok() {
                file.read_exact(&mut last)?;
            }
            let fresh = if last == [b'\n'] { "" } else { "\n" };
            file.write_all(format!("{fresh}{line}\n").as_bytes()).and_then(|()| file.sync_all())
        };
        append().with_context(|| format!("cannot write the station's logbook {}", self.0.display()))
    }
}
