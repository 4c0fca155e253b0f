//! Stands between a run and its operator, and decides what is an alarm.

use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Error, Result};
use dmdhil_dmd::Verdict;
use dmdhil_reports::{Filed, Run, Step, Store};
use jiff::Timestamp;

use super::{
    alarm::{Alarm, Kind, Subject},
    clerk::{Case, Clerk},
    lock,
    outbox::Outbox,
    route::Route,
    status::Status,
    tracker::Tracker,
};
use crate::{
    StationFault,
    engine::{Expects, Job, Operator, Picture, Sign, title},
    roles::INTERLOCKS,
};

pub(crate) struct Watched<'a> {
    clerk: &'a Clerk,
    store: &'a Store,
    results: Option<Outbox>,
    alarms: Option<Outbox>,
    job: &'a Job,
    operator: &'a dyn Operator,
    tracker: Arc<Mutex<Tracker>>,
    memory: Mutex<Memory>,
}

#[derive(Default)]
struct Memory {
    raised: Vec<Kind>,
    /// The titles of the open steps, innermost last, and whether each has raised a failure.
    open: Vec<(String, bool)>,
    /// A step has raised an alarm, and the run has done nothing since. The stress around it ends for the same cause.
    unwinding: bool,
}

impl<'a> Watched<'a> {
    pub(super) fn new(
        clerk: &'a Clerk,
        store: &'a Store,
        route: Option<&Route>,
        job: &'a Job,
        serial: &str,
        operator: &'a dyn Operator,
    ) -> Self {
        let status = Status::new(Subject::of(job, Some(serial)), Timestamp::now(), job.fixture.line.patience());
        let tracker = Arc::new(Mutex::new(Tracker::new(status, job.durations())));
        let (results, alarms) = (route.and_then(Route::results), route.and_then(Route::alarms));
        Self { clerk, store, results, alarms, job, operator, tracker, memory: Mutex::default() }
    }

    /// For a run that is not started together with others.
    pub(crate) fn through(&self, run: impl FnOnce(&dyn Operator) -> Result<Filed>) -> Result<Filed> {
        let outcome = run(self);
        self.ended(outcome.as_ref());
        outcome
    }

    /// Whatever the run tells is a sign of life.
    fn tracker(&self) -> MutexGuard<'_, Tracker> {
        let mut tracker = lock(&self.tracker);
        tracker.stir();
        tracker
    }

    fn raise(&self, kind: Kind, step: Option<String>, detail: &str) {
        if !self.has_raised(kind) {
            lock(&self.memory).raised.push(kind);
        }
        if let Some(outbox) = &self.alarms {
            let subject = self.tracker().status.subject.clone();
            self.clerk.raise(outbox.clone(), Alarm::new(kind, subject, step, detail));
        }
    }

    fn has_raised(&self, kind: Kind) -> bool {
        lock(&self.memory).raised.contains(&kind)
    }

    /// An interlock ends the run, and the power-down reports it once more.
    fn interlock(&self, why: &str) {
        if !self.has_raised(Kind::Interlock) {
            let step = self.tracker().status.step.clone();
            self.raise(Kind::Interlock, step, why);
        }
    }

    fn log_headway(&self) {
        let line = self.tracker().headway();
        line.iter().for_each(|line| self.operator.headway(line));
    }
}

impl Operator for Watched<'_> {
    /// Nothing has power yet, so this may wait for the disk.
    fn began(&self, run: &Run, steps: usize) {
        let subject = Subject::of_run(run);
        self.tracker().status = Status::new(subject.clone(), run.started, self.job.fixture.line.patience());
        if let Some(Err(cause)) = self.results.as_ref().map(|outbox| outbox.expect_result(run)) {
            self.operator.notice(&format!("The hook will miss run {}: {cause}", run.run_id));
        }
        let advice = format!("check the bench and the chamber, then `dmdhil resume {}`", run.run_id);
        let death = self.alarms.as_ref().and_then(|outbox| {
            let held = outbox.hold(&Alarm::new(Kind::RunnerDied, subject, None, &advice));
            held.inspect_err(|cause| self.operator.notice(&format!("If dmdhil dies, there is no alarm: {cause}"))).ok()
        });
        if let Ok(folder) = self.store.folder_of(&run.run_id) {
            self.clerk.open_case(Case { tracker: self.tracker.clone(), folder, alarms: self.alarms.clone(), death });
        }
        self.operator.began(run, steps);
    }

    fn step_started(&self, step: &Step, done: usize) {
        let title = title(step);
        self.tracker().begin_step(title.clone(), done);
        let mut memory = lock(&self.memory);
        memory.open.push((title, false));
        memory.unwinding = false;
        drop(memory);
        self.operator.step_started(step, done);
    }

    fn progress(&self, doing: &str, share: f64) {
        self.tracker().status.doing = (!doing.is_empty()).then(|| doing.into());
        self.operator.progress(doing, share);
    }

    fn step_finished(&self, step: &Step) {
        let (name, mut memory) = (title(step), lock(&self.memory));
        // Quick steps are shown late, so this need not be the innermost.
        let place = memory.open.iter().rposition(|(open, _)| *open == name);
        let has_failed = place.is_some_and(|place| memory.open.remove(place).1);
        let kind = match step.verdict {
            Verdict::Fail => Some(Kind::Failure),
            Verdict::Error => Some(Kind::StationError),
            _ => None,
        };
        let kind = kind.filter(|_| !self.job.may_retry(step));
        let is_news = !std::mem::replace(&mut memory.unwinding, kind.is_some()) && !has_failed;
        let around = memory.open.last().map(|(title, _)| title.clone());
        drop(memory);
        if around.is_some() {
            self.tracker().status.step = around;
        }
        if let Some(kind) = kind.filter(|_| is_news) {
            self.raise(kind, Some(name.clone()), &format!("{name}: {}", step.reason.as_deref().unwrap_or_default()));
        }
        self.operator.step_finished(step);
    }

    fn notice(&self, text: &str) {
        self.tracker().stir();
        self.operator.notice(text);
    }

    fn picture(&self, picture: Option<&Picture>) {
        self.operator.picture(picture);
    }

    fn observe(&self, sign: Sign) {
        match sign {
            Sign::Alive(at) => {
                self.tracker().set_clock(at);
                self.log_headway();
            }
            Sign::Temperatures(temperatures) => {
                self.tracker().status.temperatures = Some(temperatures);
                lock(&self.memory).unwinding = false;
            }
            Sign::Stress(exposure) => {
                self.tracker().expose(exposure);
                self.log_headway();
            }
            Sign::Finding(step, found) => {
                if found.name == INTERLOCKS {
                    self.interlock(found.note.as_deref().unwrap_or_default());
                }
                let is_final = found.verdict == Verdict::Fail && !self.job.may_retry(step);
                let is_first = |open: &mut (String, bool)| !std::mem::replace(&mut open.1, true);
                if is_final && lock(&self.memory).open.last_mut().is_some_and(is_first) {
                    self.raise(Kind::Failure, Some(title(step)), &format!("{}: {found}", title(step)));
                }
            }
            Sign::Interlock(why) => self.interlock(why),
            Sign::LeftUnsafe(why) => self.raise(Kind::StationError, None, why),
        }
    }

    fn safe_to_remove(&self) {
        self.operator.safe_to_remove();
    }

    /// However a run ends, unless it passes, there has then been an alarm of that kind.
    fn ended(&self, outcome: Result<&Filed, &Error>) {
        match outcome {
            Ok(Filed { run, .. }) => {
                let kind = match run.verdict {
                    Verdict::Pass => None,
                    Verdict::Fail => Some(Kind::Failure),
                    Verdict::Aborted => Some(Kind::Aborted),
                    _ => Some(Kind::StationError),
                };
                if let Some(kind) = kind.filter(|&kind| !self.has_raised(kind)) {
                    self.raise(kind, None, run.reason.as_deref().unwrap_or_default());
                }
            }
            Err(cause) => {
                // Bad input is for whoever has just typed it.
                let has_begun = self.tracker().status.subject.run_id.is_some();
                if has_begun || cause.is::<StationFault>() || cause.is::<dmdhil_reports::Error>() {
                    self.raise(Kind::StationError, None, &format!("{cause:#}"));
                }
            }
        }
        self.clerk.close_case(&self.tracker);
        self.operator.ended(outcome);
    }

    fn ask(&self, question: &str, expects: Expects, patience: &dyn Fn() -> Result<()>) -> Result<String> {
        self.tracker().status.question = Some(question.into());
        let answer = self.operator.ask(question, expects, patience);
        self.tracker().status.question = None;
        answer
    }
}
