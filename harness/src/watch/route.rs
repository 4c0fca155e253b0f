//! Which programs a fixture file names, and where in the store their post waits.

use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result};
use dmdhil_dmd::digest;
use dmdhil_reports::Store;

use super::outbox::{Outbox, Post};
use crate::engine::Job;

pub(super) const STATIONS: &str = "stations";

/// Where the station of that job keeps what must outlast a restart.
pub(crate) fn station_folder(store: &Store, job: &Job) -> PathBuf {
    let kind = if job.is_simulated() { "sim" } else { "real" };
    store.root().join(STATIONS).join(format!("{kind}-{}", &digest(&job.fixture.station)[..16]))
}

/// The fixture files of one station that name the same programs.
pub(super) struct Route {
    pub(super) fixtures: Vec<PathBuf>,
    ends: Ends,
}

#[derive(PartialEq)]
struct Ends {
    station: PathBuf,
    /// Where the programs run.
    home: PathBuf,
    hook: Vec<String>,
    alarm: Vec<String>,
}

impl Route {
    pub(super) fn of(job: &Job, store: &Store) -> Result<Self> {
        let Job { fixture, .. } = job;
        let ends = Ends {
            station: path::absolute(station_folder(store, job))?,
            home: fixture.resolve(Path::new("")),
            hook: fixture.line.hook.clone(),
            alarm: fixture.line.alarm.clone(),
        };
        Ok(Self { fixtures: fixture.path().map(Path::to_owned).into_iter().collect(), ends })
    }

    pub(super) fn all(jobs: &[&Job], store: &Store) -> Result<Vec<Self>> {
        let mut routes = Vec::<Self>::new();
        for job in jobs {
            let route = Self::of(job, store)?;
            match routes.iter_mut().find(|known| known.ends == route.ends) {
                Some(known) => known.fixtures.extend(route.fixtures),
                None => routes.push(route),
            }
        }
        Ok(routes)
    }

    pub(super) fn results(&self) -> Option<Outbox> {
        self.outbox(Post::Results, &self.ends.hook)
    }

    pub(super) fn alarms(&self) -> Option<Outbox> {
        self.outbox(Post::Alarms, &self.ends.alarm)
    }

    pub(super) fn check_hook(&self) -> Result<()> {
        self.results().map_or(Ok(()), |outbox| outbox.program().map(drop))
    }

    pub(super) fn check_alarm(&self) -> Result<()> {
        self.alarms().map_or(Ok(()), |outbox| outbox.program()?.check_mode().context(Post::Alarms.key()))
    }

    fn outbox(&self, post: Post, command: &[String]) -> Option<Outbox> {
        (!command.is_empty()).then(|| Outbox {
            post,
            folder: self.ends.station.join(post.folder()),
            command: command.to_vec(),
            home: self.ends.home.clone(),
            fixtures: self.fixtures.iter().map(|it| it.canonicalize().unwrap_or_else(|_| it.clone())).collect(),
        })
    }
}
