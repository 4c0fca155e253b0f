//! A second process that makes the bench safe if the runner dies, however it dies.
//!
//! ```text
//! runner ─► pipe: the fixture, "chamber", "dismissed" ─► guard ─► light off, supply off, chamber to room temperature
//! ```
//!
//! The system closes the pipe when the runner ends, so its end without "dismissed" is the signal.

mod duty;

use std::{
    io::{BufRead, BufReader, Write},
    path::PathBuf,
    process::{Child, ChildStdin},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use dmdhil_bench::{Hardware, Periodic, chamber::Model};
use serde::{Deserialize, Serialize};

pub(crate) use self::duty::stand;
use super::Roles;
use crate::apart;

/// The command that a guard is started with.
pub(crate) const COMMAND: &str = "guard";
const READY: &str = "ready";
const CHAMBER: &str = "chamber";
const CHAMBER_LEFT: &str = "chamber left";
const DISMISSED: &str = "dismissed";
/// How often the runner looks whether its guard is alive.
const ROUND: Duration = Duration::from_secs(1);

/// The first line on the pipe. The texts come with it, since the files may change during a run.
#[derive(Clone, Serialize, Deserialize)]
struct Orders {
    fixture: String,
    fixture_path: PathBuf,
    profile: String,
    /// Where it writes what it has done.
    log: PathBuf,
}

/// The runner's end. Dropped without being dismissed, it sets the guard off.
pub(crate) struct Guard {
    /// First, so that no new guard is started once this is being dropped.
    _rounds: Periodic,
    post: Arc<Mutex<Post>>,
}

struct Post {
    orders: Orders,
    /// What the guard has been told since, which one that replaces it must hear too.
    words: Vec<&'static str>,
    process: Option<(Child, ChildStdin)>,
}

impl Guard {
    /// `None` where there is nothing that a guard could switch: on a twin, in a replay, or with no such equipment.
    pub(crate) fn post(roles: Roles, hardware: &Arc<dyn Hardware>, log: PathBuf) -> Result<Option<Self>> {
        let Roles { fixture, profile, .. } = roles;
        let has_chamber = fixture.chamber.as_ref().is_some_and(|chamber| chamber.model != Model::Manual);
        let is_real = !hardware.is_simulated() && hardware.tape().is_none_or(|tape| !tape.is_replay());
        if !is_real || !(has_chamber || fixture.supply.is_some() || fixture.light.is_some()) {
            return Ok(None);
        }
        let fixture_path = fixture.path().context("the fixture has no file")?.to_owned();
        let orders = Orders { fixture: fixture.text(), fixture_path, profile: profile.text().into(), log };
        let process = Some(start(&orders).context("cannot start the guard process")?);
        let post = Arc::new(Mutex::new(Post { orders, words: Vec::new(), process }));
        let watched = post.clone();
        Ok(Some(Self { _rounds: hardware.clock().every(ROUND, Box::new(move || lock(&watched).keep_manned())), post }))
    }

    pub(super) fn watch_chamber(&mut self) {
        lock(&self.post).tell(CHAMBER);
    }

    /// The run has made it safe, or left it to the other units in it.
    pub(super) fn leave_chamber(&mut self) {
        lock(&self.post).tell(CHAMBER_LEFT);
    }

    pub(crate) fn dismiss(&mut self) {
        lock(&self.post).tell(DISMISSED);
    }
}

impl Post {
    fn tell(&mut self, word: &'static str) {
        if !self.words.contains(&word) {
            self.words.push(word);
            // A guard that has died is replaced on the next round.
            self.process.iter_mut().for_each(|(_, pipe)| drop(writeln!(pipe, "{word}")));
        }
    }

    fn keep_manned(&mut self) {
        let is_alive = self.process.as_mut().is_some_and(|(child, _)| matches!(child.try_wait(), Ok(None)));
        if !is_alive && !self.words.contains(&DISMISSED) {
            self.process = start(&self.orders).ok();
            std::mem::take(&mut self.words).into_iter().for_each(|word| self.tell(word));
        }
    }
}

impl Drop for Post {
    fn drop(&mut self) {
        // Closes the pipe. A guard that is set off may take a minute, which the runner does not wait for.
        if let Some((mut child, _)) = self.process.take() {
            std::thread::spawn(move || child.wait());
        }
    }
}

fn lock(post: &Mutex<Post>) -> MutexGuard<'_, Post> {
    post.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns once the guard stands ready, which is after the guard of an earlier run has finished.
fn start(orders: &Orders) -> Result<(Child, ChildStdin)> {
    let (child, mut pipe, answers) = apart::start(COMMAND)?;
    writeln!(pipe, "{}", serde_json::to_string(orders)?)?;
    let mut answer = String::new();
    BufReader::new(answers).read_line(&mut answer)?;
    ensure!(answer.trim() == READY, "it said {:?}", answer.trim());
    Ok((child, pipe))
}
