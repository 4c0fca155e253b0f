//! What the alarm program is told, and how.

use std::{
    hash::{BuildHasher, RandomState},
    io::{Read, Seek, Write},
    process::Stdio,
    thread,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use dmdhil_reports::Run;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{engine::Job, external::External, terminal::printable};

/// In characters. An instrument's reply can be of any length, and an environment variable cannot.
const LONGEST_DETAIL: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Failure,
    StationError,
    Interlock,
    Aborted,
    RunnerDied,
    Stalled,
    Unanswered,
    LineStopped,
}

/// Which run, or which station, something is about.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Subject {
    pub(crate) run_id: Option<String>,
    pub(crate) serial: Option<String>,
    lot: Option<String>,
    pub(crate) device: String,
    pub(crate) suite: String,
    pub(crate) station: String,
    socket: Option<String>,
    pub(crate) simulated: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Alarm {
    /// The same each time that it is offered. It begins with the time, so that names sort by age.
    pub(super) id: String,
    pub(super) kind: Kind,
    pub(super) time: Timestamp,
    /// One line that can go to a person as it is.
    pub(super) message: String,
    #[serde(flatten)]
    pub(super) subject: Subject,
    pub(super) step: Option<String>,
}

impl Subject {
    /// Before there is a run.
    pub(super) fn of(job: &Job, serial: Option<&str>) -> Self {
        Self {
            run_id: None,
            serial: serial.map(String::from),
            lot: None,
            device: job.profile.name.clone(),
            suite: job.suite.name.clone(),
            station: job.fixture.station.clone(),
            socket: None,
            simulated: job.is_simulated(),
        }
    }

    pub(super) fn of_run(run: &Run) -> Self {
        let it = run.identity.clone();
        Self {
            run_id: Some(run.run_id.clone()),
            serial: Some(it.serial),
            lot: it.lot,
            device: it.device,
            suite: it.suite,
            station: it.station,
            socket: it.socket,
            simulated: it.simulated,
        }
    }
}

impl Alarm {
    pub(super) fn new(kind: Kind, subject: Subject, step: Option<String>, detail: &str) -> Self {
        let headline = match kind {
            Kind::Failure => "the unit has failed",
            Kind::StationError => "station error",
            Kind::Interlock => "an interlock has acted",
            Kind::Aborted => "the run was stopped",
            Kind::RunnerDied => "dmdhil has died",
            Kind::Stalled => "the run has stalled",
            Kind::Unanswered => "the run waits for an answer",
            Kind::LineStopped => "the line has stopped",
        };
        let simulated = if subject.simulated { "SIMULATED " } else { "" };
        let unit = subject.serial.as_ref().map(|serial| format!(", unit {serial}")).unwrap_or_default();
        let detail: String = detail.chars().take(LONGEST_DETAIL).collect();
        let message = printable(&format!("{simulated}{}{unit}: {headline}: {detail}", subject.station));
        let (time, nonce) = (Timestamp::now(), RandomState::new().hash_one(std::process::id()) as u32);
        let id = format!("{}-{:06}-{nonce:08x}", time.strftime("%Y%m%d-%H%M%S"), time.subsec_microsecond());
        Self { id, kind, time, message, subject, step }
    }

    /// Runs the program, and kills it when `patience` gives an error. A full disk is a cause for alarm, so this works
    /// with no file.
    pub(super) fn send(&self, program: &External, patience: &dyn Fn() -> Result<()>) -> Result<()> {
        let (document, mut command) = (serde_json::to_value(self)?, program.bare_command());
        for (key, name) in [("kind", "ALARM"), ("message", "MESSAGE"), ("run_id", "RUN_ID")].into_iter().chain([
            ("serial", "SERIAL"),
            ("lot", "LOT"),
            ("device", "DEVICE"),
        ]) {
            command.env(format!("DMDHIL_{name}"), document[key].as_str().unwrap_or_default());
        }
        command.env("DMDHIL_SIMULATED", self.subject.simulated.to_string());
        let complaints = tempfile::tempfile().ok();
        let stderr = complaints.as_ref().and_then(|file| file.try_clone().ok()).map_or_else(Stdio::null, Stdio::from);
        let started = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(stderr).spawn();
        let mut child = started.context("it cannot be started")?;
        let mut input = child.stdin.take().context("it has no standard input")?;
        // A program may go by the environment alone, and never read this.
        thread::spawn(move || input.write_all(format!("{document}\n").as_bytes()));
        let status = loop {
            if let Some(status) = child.try_wait()? {
                break status;
            }
            if let Err(cause) = patience() {
                program.kill(&mut child)?;
                return Err(cause);
            }
            thread::sleep(Duration::from_millis(10));
        };
        let mut said = Vec::new();
        if let Some(mut file) = complaints.filter(|_| !status.success()) {
            file.rewind().and_then(|()| file.take(1 << 16).read_to_end(&mut said))?;
        }
        let said = String::from_utf8_lossy(&said);
        ensure!(status.success(), "it ended with {status}: {}", said.trim_end().lines().last().unwrap_or_default());
        Ok(())
    }
}
