//! What is going on in a store, as another process sees it. It changes nothing.

use std::{fs, path::Path};

use anyhow::Result;
use dmdhil_dmd::units::Seconds;
use dmdhil_reports::{OpenRun, Store};
use jiff::Timestamp;
use serde::Serialize;

use super::{
    alarm::Subject,
    outbox::{self, Post},
    route::STATIONS,
    status::{Status, moment},
};
use crate::engine::title;

/// A runner writes each second, so one that has not for so long is frozen.
const FROZEN: Seconds = Seconds(30.0);

#[derive(Serialize)]
pub(crate) struct Survey {
    pub(crate) time: Timestamp,
    /// Those under way, oldest first.
    pub(crate) runs: Vec<Sighting>,
    /// Those whose process has died, until they are resumed or filed.
    pub(crate) dead: Vec<Sighting>,
    undelivered: Vec<Undelivered>,
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Sighting {
    pub(crate) state: State,
    #[serde(flatten)]
    pub(crate) status: Status,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
    Running,
    /// For an answer.
    Waiting,
    Stalled,
    Dead,
}

#[derive(Serialize)]
struct Undelivered {
    kind: Post,
    count: usize,
    error: Option<String>,
    folder: String,
}

impl Survey {
    pub(crate) fn of(store: &Store) -> Result<Self> {
        let (mut sightings, mut warnings) = (Vec::new(), Vec::new());
        if !store.root().is_dir() {
            warnings.push(format!("there is no store at {} yet", store.root().display()));
        }
        for run in store.open_runs()? {
            match Sighting::of(store, &run) {
                Ok(sighting) => sightings.extend(sighting),
                Err(cause) => warnings.push(format!("{cause:#}")),
            }
        }
        let (dead, runs) = sightings.into_iter().partition(|it: &Sighting| it.state == State::Dead);
        let stations = fs::read_dir(store.root().join(STATIONS)).into_iter().flatten().flatten();
        let owed =
            stations.flat_map(|it| [Post::Alarms, Post::Results].map(|post| undelivered(store, &it.path(), post)));
        Ok(Self { time: Timestamp::now(), runs, dead, undelivered: owed.flatten().collect(), warnings })
    }

    /// A sentence for each program that has not taken its post.
    pub(crate) fn backlogs(&self) -> impl Iterator<Item = String> {
        self.undelivered.iter().map(|Undelivered { kind, count, error, .. }| {
            let what = if *kind == Post::Alarms { "Alarms" } else { "Results" };
            let why = error.as_ref().map(|error| format!(" ({error})")).unwrap_or_default();
            format!("{what} that {} has not yet taken: {count}{why}", kind.key())
        })
    }
}

impl Sighting {
    /// `None` for a run that has ended, and only waits to be filed.
    fn of(store: &Store, OpenRun { run_id, running, .. }: &OpenRun) -> Result<Option<Self>> {
        let (mut status, is_stalled) = match Status::read(store, run_id) {
            Some(status) => {
                let age = Seconds(Timestamp::now().duration_since(status.updated).as_secs_f64());
                let is_stalled =
                    age > FROZEN || (status.question.is_none() && status.quiet + age > status.stalled_after);
                (status, is_stalled)
            }
            // It has only just begun, or an earlier release runs it.
            None => {
                let run = store.run(run_id)?;
                if run.finished.is_some() {
                    return Ok(None);
                }
                let mut status = Status::new(Subject::of_run(&run), run.started, Seconds::ZERO);
                (status.step, status.elapsed) = (run.open_step().map(title), Seconds(run.duration));
                let written = fs::metadata(store.folder_of(run_id)?.join("journal.jsonl"))?.modified()?;
                status.updated = written.try_into()?;
                (status, false)
            }
        };
        let state = match (running, is_stalled, &status.question) {
            (false, ..) => State::Dead,
            (true, true, _) => State::Stalled,
            (true, false, Some(_)) => State::Waiting,
            (true, false, None) => State::Running,
        };
        if matches!(state, State::Dead | State::Stalled) {
            status.expect_nothing();
        }
        if state == State::Dead {
            (status.doing, status.question, status.temperatures, status.next_read_point) = (None, None, None, None);
        }
        Ok(Some(Self { state, status }))
    }

    pub(crate) fn word(&self) -> &'static str {
        match self.state {
            State::Running => "RUNNING",
            State::Waiting => "WAITING FOR AN ANSWER",
            State::Stalled => "STALLED",
            State::Dead => "DEAD",
        }
    }

    /// What is wrong with it, if anything.
    pub(crate) fn trouble(&self) -> Option<String> {
        let Status { updated, quiet, subject, .. } = &self.status;
        let since = moment(updated.checked_sub(std::time::Duration::from(*quiet)).unwrap_or(*updated));
        match self.state {
            State::Running | State::Waiting => None,
            State::Stalled => Some(format!("No sign of life since {since}. These figures are from then.")),
            State::Dead => Some(format!(
                "Its process has died, and was last heard at {}. Check the bench and the chamber. \
                 Units that share a chamber go on together, with `dmdhil batch resume`. To go on alone: dmdhil resume {}",
                moment(*updated),
                subject.run_id.as_deref().unwrap_or_default()
            )),
        }
    }
}

fn undelivered(store: &Store, station: &Path, kind: Post) -> Option<Undelivered> {
    let folder = station.join(kind.folder());
    let count = outbox::names(&folder).iter().filter(|name| outbox::due(kind, &folder, name, store).is_some()).count();
    let (error, folder) = (outbox::trouble(&folder), folder.strip_prefix(store.root()).ok()?.display().to_string());
    (count > 0).then_some(Undelivered { kind, count, error, folder })
}
