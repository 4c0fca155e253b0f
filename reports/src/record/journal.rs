//! A run's append-only file of JSON lines.
//!
//! A line is one [`Event`], or an array of events that stand or fall together. It counts once its
//! newline is written, so a line torn by a crash is dropped whole.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use jiff::Timestamp;

use super::event::{Event, Identity};
use super::run::Run;
use crate::error::{At, Error, Result};
use crate::files;

const FORMAT: u32 = 1;

/// Samples that come faster than this share a write. At a bench's pace each has its own.
const BURST: Duration = Duration::from_millis(20);

/// A short result takes far more room in the report and the tables than its line does.
const OVERHEAD: u64 = 256;

/// The open record of a run, from [`Store::begin`](crate::Store::begin) or
/// [`Store::reopen`](crate::Store::reopen). No other process can open it meanwhile.
///
/// An appended event survives the death of the process; after [`Journal::sync`], a loss of power
/// too. When a write fails, as on a full disk, the events wait in memory and go out in order with
/// the next write that succeeds.
#[derive(Debug)]
pub struct Journal {
    out: Appender<File>,
    path: PathBuf,
    run: Run,
    last_write: Instant,
    last_modified: SystemTime,
    weight: u64,
    /// The seal of a run that was filed before. It goes with the first new event.
    stale_seal: Option<PathBuf>,
    /// The operating system lets go of this when the process dies.
    lock: File,
}

impl Journal {
    /// The run's folder in the store.
    pub fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    pub(crate) fn create(
        path: PathBuf,
        lock: File,
        run_id: String,
        time: Timestamp,
        identity: Identity,
    ) -> Result<Self> {
        let file = File::create_new(&path).at("create", &path)?;
        let run = Run::new(run_id.clone(), time, identity.clone());
        let mut journal = Self::new(path, lock, file, run, SystemTime::now());
        let line = encode(&Event::RunStarted { format: FORMAT, run_id, time, identity: Box::new(identity) });
        journal.out.waiting.extend(line);
        journal.flush()?;
        Ok(journal)
    }

    pub(crate) fn reopen(path: PathBuf, lock: File, seal: PathBuf) -> Result<Self> {
        let (run, length) = Events::open(&path)?.into_run()?;
        let mut file = File::options().write(true).open(&path).at("open", &path)?;
        let metadata = file.metadata().at("read", &path)?;
        file.seek(SeekFrom::Start(length)).at("open", &path)?;
        let modified = metadata.modified().at("read", &path)?;
        Ok(Self { stale_seal: Some(seal), ..Self::new(path, lock, file, run, modified) })
    }

    fn new(path: PathBuf, lock: File, file: File, run: Run, last_modified: SystemTime) -> Self {
        let out = Appender { file, waiting: Vec::new() };
        Self { out, path, run, last_write: Instant::now(), last_modified, weight: 0, stale_seal: None, lock }
    }

    /// The sum of all events so far.
    pub fn run(&self) -> &Run {
        &self.run
    }

    /// How long the file has stood since it was last written before this process opened it.
    /// Zero if the wall clock has been set back meanwhile.
    pub fn idle(&self) -> Duration {
        self.last_modified.elapsed().unwrap_or_default()
    }

    /// About how many bytes this process has added to [`run`](Self::run). Samples and checkpoints do not pile up there.
    pub fn weight(&self) -> u64 {
        self.weight
    }

    pub fn append(&mut self, event: Event) -> Result<()> {
        self.unseal()?;
        let may_wait = matches!(event, Event::Sample(..)) && self.last_write.elapsed() < BURST;
        let line = encode(&event);
        if !matches!(event, Event::Sample(..) | Event::Checkpoint(_)) {
            self.weight += line.len() as u64 + OVERHEAD;
        }
        self.run.apply(event).map_err(|cause| self.out_of_order(cause))?;
        self.out.waiting.extend_from_slice(&line);
        if may_wait { Ok(()) } else { self.flush() }
    }

    /// Appends events so that a crash leaves all of them or none: results together with the
    /// checkpoint that follows them are never repeated and never lost.
    pub fn append_together(&mut self, events: Vec<Event>) -> Result<()> {
        self.unseal()?;
        let line = encode(&events);
        for event in events {
            self.run.apply(event).map_err(|cause| self.out_of_order(cause))?;
        }
        self.out.waiting.extend_from_slice(&line);
        self.flush()
    }

    /// Writes out the end of a burst of samples. Call it before a long wait.
    pub fn flush(&mut self) -> Result<()> {
        self.out.drain().at("write", &self.path)?;
        self.last_write = Instant::now();
        Ok(())
    }

    /// Returns once everything is on the disk. That takes milliseconds.
    pub fn sync(&mut self) -> Result<()> {
        self.flush()?;
        self.out.file.sync_data().at("write", &self.path)
    }

    /// The run, the length of the file, and the lock.
    pub(crate) fn close(mut self) -> Result<(Run, u64, File)> {
        self.sync()?;
        let length = self.out.file.stream_position().at("read", &self.path)?;
        Ok((self.run, length, self.lock))
    }

    /// Before a reopened journal grows, its seal and any torn last line go.
    fn unseal(&mut self) -> Result<()> {
        if let Some(seal) = &self.stale_seal {
            files::remove(seal)?;
            let file = &mut self.out.file;
            file.stream_position().and_then(|end| file.set_len(end)).at("write", &self.path)?;
            self.stale_seal = None;
        }
        Ok(())
    }

    fn out_of_order(&self, cause: &str) -> Error {
        let cause = io::Error::new(io::ErrorKind::InvalidInput, cause);
        Error::Io { action: "append to", path: self.path.clone(), cause }
    }
}

fn encode(events: &impl serde::Serialize) -> Vec<u8> {
    let mut line = serde_json::to_vec(events).expect("events have only text for keys");
    line.push(b'\n');
    line
}

/// Writes bytes exactly once and in order, however often the writer fails part-way.
#[derive(Debug)]
struct Appender<W: Write> {
    file: W,
    waiting: Vec<u8>,
}

impl<W: Write> Appender<W> {
    fn drain(&mut self) -> io::Result<()> {
        while !self.waiting.is_empty() {
            match self.file.write(&self.waiting) {
                Ok(0) => return Err(io::ErrorKind::WriteZero.into()),
                Ok(written) => drop(self.waiting.drain(..written)),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

impl<W: Write> Drop for Appender<W> {
    fn drop(&mut self) {
        // Nobody is left to tell of a failure, and the file stays readable without these lines.
        let _ = self.drain();
    }
}

/// A journal's events in order, read in constant memory.
#[derive(Debug)]
pub struct Events {
    file: BufReader<File>,
    path: PathBuf,
    line: Vec<u8>,
    line_number: u64,
    /// Bytes in the whole lines read so far.
    length: u64,
    /// No line is begun at or after this byte.
    end: u64,
    together: VecDeque<Event>,
}

impl Events {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = BufReader::new(File::open(path).at("open", path)?);
        let (line, together) = (Vec::new(), VecDeque::new());
        Ok(Self { file, path: path.into(), line, line_number: 0, length: 0, end: u64::MAX, together })
    }

    /// The journal as it was when it had that length.
    pub(crate) fn up_to(self, end: u64) -> Self {
        Self { end, ..self }
    }

    /// The run, and the length of the journal without a torn last line.
    pub(crate) fn into_run(mut self) -> Result<(Run, u64)> {
        let Some(Event::RunStarted { run_id, time, identity, .. }) = self.read()? else {
            return Err(Error::damaged(&self.path, "it does not begin with the start of a run"));
        };
        let mut run = Run::new(run_id, time, *identity);
        while let Some(event) = self.read()? {
            run.apply(event).map_err(|cause| self.damaged(cause))?;
        }
        Ok((run, self.length))
    }

    fn read(&mut self) -> Result<Option<Event>> {
        while self.together.is_empty() {
            self.line.clear();
            self.file.read_until(b'\n', &mut self.line).at("read", &self.path)?;
            if self.line.last() != Some(&b'\n') || self.length >= self.end {
                return Ok(None);
            }
            self.line_number += 1;
            if self.line_number == 1 {
                self.check_format()?;
            }
            self.length += self.line.len() as u64;
            if self.line[0] != b'[' {
                return serde_json::from_slice(&self.line).map(Some).map_err(|cause| self.damaged(cause));
            }
            self.together = serde_json::from_slice(&self.line).map_err(|cause| self.damaged(cause))?;
        }
        Ok(self.together.pop_front())
    }

    /// Looks at the format alone, since the rest of a newer first line may not parse.
    fn check_format(&self) -> Result<()> {
        let first: serde_json::Value = serde_json::from_slice(&self.line).map_err(|cause| self.damaged(cause))?;
        match first["run_started"]["format"].as_u64() {
            Some(found) if found > u64::from(FORMAT) => {
                Err(Error::NewerFormat { path: self.path.clone(), found: found as u32, known: FORMAT })
            }
            _ => Ok(()),
        }
    }

    fn damaged(&self, cause: impl std::fmt::Display) -> Error {
        Error::damaged(&self.path, format!("line {}: {cause}", self.line_number))
    }
}

impl Iterator for Events {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        self.read().transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Disk {
        bytes: Vec<u8>,
        capacity: usize,
    }

    impl Write for Disk {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            match bytes.len().min(self.capacity - self.bytes.len()) {
                0 => Err(io::ErrorKind::StorageFull.into()),
                room => self.bytes.write(&bytes[..room]),
            }
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_disk_that_fills_in_mid_line_loses_and_repeats_nothing() {
        let file = Disk { bytes: Vec::new(), capacity: 8 };
        let mut out = Appender { file, waiting: b"first\nsecond\n".to_vec() };
        assert_eq!(out.drain().unwrap_err().kind(), io::ErrorKind::StorageFull);

        out.waiting.extend(b"third\n");
        out.file.capacity = 100;
        out.drain().unwrap();
        assert_eq!(out.file.bytes, b"first\nsecond\nthird\n");
    }
}
