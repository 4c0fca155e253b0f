//! A second process that delivers alarms and results, and so does when the runner is frozen or dead.
//!
//! ```text
//! runner ─► pipe: its outboxes, a beat each second, "goodbye" ─► sentry ─► alarm program, hook
//!        ◄─ pipe: what is not yet delivered ◄──────────────────────┘
//! ```

mod duty;
mod words;

use std::{
    io::{BufRead, BufReader, Write},
    path,
    process::{Child, ChildStdin, ChildStdout},
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::Duration,
};

use anyhow::Result;
use dmdhil_reports::Store;

pub(crate) use self::duty::stand;
use self::words::Orders;
pub(super) use self::words::{Pulse, Word};
use super::outbox::Outbox;
use crate::apart;

/// The command that a sentry is started with.
pub(crate) const COMMAND: &str = "sentry";
/// How long a command that has its verdict waits to hear that everything is delivered.
const PARTING: Duration = Duration::from_secs(5);

/// The runner's end. A thread does the writing, since the pipe to a frozen sentry fills up.
pub(super) struct Link {
    words: SyncSender<Word>,
    remarks: Receiver<Vec<String>>,
}

type Process = (Child, ChildStdin, ChildStdout);

impl Link {
    pub(super) fn open(store: &Store, outboxes: Vec<Outbox>) -> Result<Self> {
        let orders = Orders { store: path::absolute(store.root())?, outboxes };
        let process = start(&orders)?;
        let ((words, said), (answer, remarks)) = (mpsc::sync_channel(256), mpsc::channel());
        thread::spawn(move || relay(&orders, process, &said).map(|heard| answer.send(heard)));
        Ok(Self { words, remarks })
    }

    pub(super) fn tell(&self, word: Word) {
        let _ = self.words.try_send(word);
    }

    /// Gives a remark on each thing that is not delivered.
    pub(super) fn close(self) -> Vec<String> {
        self.tell(Word::Goodbye);
        drop(self.words);
        let late = "the hook or the alarm program is still at work, and goes on in the background; see `dmdhil status`";
        self.remarks.recv_timeout(PARTING).unwrap_or_else(|_| vec![late.into()])
    }
}

fn start(orders: &Orders) -> Result<Process> {
    let (line, mut process) = (serde_json::to_string(orders)?, apart::start(COMMAND)?);
    writeln!(process.1, "{line}")?;
    Ok(process)
}

/// Passes the words on, to a new sentry if this one has died, and gives its parting remarks.
fn relay(orders: &Orders, mut process: Process, words: &Receiver<Word>) -> Option<Vec<String>> {
    for word in words {
        let line = serde_json::to_string(&word).ok()? + "\n";
        if process.1.write_all(line.as_bytes()).is_err() {
            let _ = process.0.wait();
            // If none can be started now, the next beat tries again.
            process = start(orders).unwrap_or(process);
            let _ = process.1.write_all(line.as_bytes());
        }
    }
    let (_child, pipe, answers) = process;
    drop(pipe);
    serde_json::from_str(&BufReader::new(answers).lines().next()?.ok()?).ok()
}
