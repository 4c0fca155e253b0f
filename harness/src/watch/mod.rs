//! Tells those who are not there how each run is going: `status`, the alarm program and the hook.
//!
//! ```text
//! run ─► Watched ─► clerk (a thread) ─┬─► status.json ─► Survey ─► `status`, `serve`
//!                                     ├─► Outbox (files) ─► Courier ─► alarm program, hook
//!                                     └─► sentry (a process): times the runs, and keeps the couriers
//! ```
//!
//! Once a unit has power, its run only takes a lock in memory and sends on a channel. So no disk, and no program of
//! the user's, can hold up a power-down or change a verdict.

mod alarm;
mod clerk;
mod courier;
mod outbox;
mod route;
pub(crate) mod sentry;
mod status;
mod survey;
mod tracker;
mod watched;

use std::sync::{Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use dmdhil_reports::Store;

use self::{
    alarm::{Alarm, Kind, Subject},
    clerk::Clerk,
    courier::Courier,
    route::Route,
};
pub(crate) use self::{
    courier::Backlog,
    route::station_folder,
    status::moment,
    survey::{Sighting, Survey},
    watched::Watched,
};
use crate::{
    engine::{Job, Operator},
    terminal::log,
};

/// One for each process that runs units. Dropping it closes it.
pub(crate) struct Watch {
    store: Store,
    routes: Vec<Route>,
    clerk: Clerk,
    /// A station delivers its results itself, since its page shows how that is going.
    own_courier: Option<Courier>,
}

impl Watch {
    /// For `run` and `batch`. A hook that is missing loses nothing, since results wait for it; an alarm program that
    /// is missing is refused. But a run that is `resumed` cannot have its fixture file changed, and must go on.
    pub(crate) fn of_runs(jobs: &[&Job], store: &Store, resumed: bool) -> Result<Self> {
        let routes = Route::all(jobs, store)?;
        for route in &routes {
            let late = match route.check_alarm() {
                Err(cause) if !resumed => return Err(cause),
                alarm => [alarm, route.check_hook()],
            };
            for cause in late.into_iter().filter_map(Result::err) {
                log(&format!("warning: {cause:#}. What it should get is kept until it is there."));
            }
        }
        Self::open(routes, store, None)
    }

    /// All sockets have the programs of the first.
    pub(crate) fn of_station(jobs: &[&Job], store: &Store) -> Result<Self> {
        let mut route = Route::of(jobs[0], store)?;
        route.fixtures = jobs.iter().filter_map(|job| Some(job.fixture.path()?.to_owned())).collect();
        route.check_hook().and_then(|()| route.check_alarm())?;
        let courier = route.results().map(|outbox| Courier::start(outbox, store.clone(), log)).transpose()?;
        Self::open(vec![route], store, courier)
    }

    fn open(routes: Vec<Route>, store: &Store, own_courier: Option<Courier>) -> Result<Self> {
        let outboxes =
            routes.iter().flat_map(|route| [route.results().filter(|_| own_courier.is_none()), route.alarms()]);
        let outboxes: Vec<_> = outboxes.flatten().collect();
        outboxes.iter().try_for_each(outbox::Outbox::create)?;
        let sentry = (!outboxes.is_empty()).then(|| sentry::Link::open(store, outboxes)).transpose();
        let clerk = Clerk::start(sentry.context(crate::StationFault("cannot start the process that sends alarms"))?);
        Ok(Self { store: store.clone(), routes, clerk, own_courier })
    }

    /// The operator to give the run of that unit. Tell it when the run has [`ended`](Operator::ended).
    pub(crate) fn over<'a>(&'a self, job: &'a Job, serial: &str, operator: &'a dyn Operator) -> Watched<'a> {
        Watched::new(&self.clerk, &self.store, self.route(job), job, serial, operator)
    }

    pub(crate) fn line_stopped(&self, job: &Job, reason: &str) {
        if let Some(outbox) = self.route(job).and_then(Route::alarms) {
            self.clerk.raise(outbox, Alarm::new(Kind::LineStopped, Subject::of(job, None), None, reason));
        }
    }

    fn route(&self, job: &Job) -> Option<&Route> {
        self.routes.iter().find(|route| route.fixtures.iter().any(|it| Some(it.as_path()) == job.fixture.path()))
    }

    /// The results that a station's hook has yet to take.
    pub(crate) fn backlog(&self) -> Backlog {
        self.own_courier.as_ref().map(Courier::backlog).unwrap_or_default()
    }

    /// Offers the programs what is left. It waits only a few seconds for the sentry, which goes on alone.
    pub(crate) fn close(&self) {
        if let Some(remarks) = self.clerk.close() {
            remarks.iter().for_each(|remark| log(&format!("warning: {remark}")));
            self.own_courier.iter().for_each(Courier::flush);
        }
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.close();
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
