//! What a test method has to work with.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use dmdhil_bench::{Fixture, tape::Call};
use dmdhil_dmd::{Measurement, Profile, Verdict, units::Seconds};
use dmdhil_reports::{Channel, Event, Figure, Run};
use dmdhil_suites::{LimitRule, OnFailure};
use serde::{Serialize, de::DeserializeOwned};
use typed_arena::Arena;

use super::{
    Abort, Expects, Job, Judge, Operator, Situation,
    attendant::{AtTheBench, timed_out},
    formulas::Places,
    kept,
    plan::{Planned, Setting},
    recorder::Recorder,
    recording::episode,
};
use crate::{
    external::Waiting,
    lock::Lock,
    roles::{Attendant, Bench, Roles},
};

/// The bench and the record, during one step.
pub(crate) struct Context<'a, 'r> {
    pub(crate) profile: &'a Profile,
    pub(crate) fixture: &'a Fixture,
    pub(crate) roles: Roles<'a>,
    pub(crate) bench: Bench<'a>,
    pub(super) job: &'a Job,
    pub(super) recorder: &'a mut Recorder<'r>,
    pub(super) abort: &'a Abort,
    pub(super) current: Current<'a>,
    /// The settings that the bench is at.
    pub(super) applied: Vec<Arc<Setting>>,
    /// Whether a power-up has begun, with no power-down since.
    pub(super) powered: bool,
    /// Whether this process has run the plan's own power-down.
    pub(super) torn_down: bool,
    /// No further step is to start.
    pub(super) stopping: bool,
    /// Whether the pattern or the light may be other than the suite's steps have left them.
    pub(super) disturbed: bool,
    pub(super) places: Places,
    /// A method may keep its limits for as long as it has the bench, so they last as long as the run.
    pub(super) computed_limits: &'a Arena<LimitRule>,
}

/// How much a run may record, besides samples. All of that is in memory too.
const LARGEST_RECORD: u64 = 512 << 20;

/// The step that is running.
pub(super) struct Current<'a> {
    pub(super) step: &'a Planned,
    /// On the run's clock.
    pub(super) deadline: Option<Seconds>,
    /// How many of its measurements an earlier process recorded.
    pub(super) inherited: usize,
    /// The step's, with their formulas worked out.
    pub(super) limits: &'a [LimitRule],
}

impl<'a, 'r> Context<'a, 'r> {
    /// Does what must come before each power-up.
    pub(crate) fn make_ready(&mut self) -> Result<()> {
        (self.job.catalog.make_ready)(self)
    }

    /// Where this step stands in the plan.
    pub(crate) fn situation(&self) -> Situation<'a> {
        let planned = self.job.situation(self.current.step);
        Situation { judge: Judge { limits: self.current.limits, ..planned.judge }, ..planned }
    }

    /// Judges a measurement by the suite's limits too, journals it, and gives the verdict.
    pub(crate) fn record(&mut self, measurement: Measurement) -> Verdict {
        let measurement = self.judge(measurement);
        let verdict = measurement.verdict;
        // A resumed step does not repeat what it has recorded, unless that would hide a worse result.
        let earlier = self.run().open_step().and_then(|step| step.measurements.get(..self.current.inherited));
        let covers = |old: &Measurement| old.name == measurement.name && (old.verdict == verdict || !verdict.blocks());
        if !earlier.unwrap_or_default().iter().any(covers) {
            self.recorder.append(Event::Measurement(measurement));
        }
        verdict
    }

    /// A measurement as [`record`](Self::record) would judge it.
    pub(crate) fn judge(&self, measurement: Measurement) -> Measurement {
        self.situation().judge.apply(measurement)
    }

    /// Whether the step that follows this one at once must record a measurement of that name.
    pub(crate) fn next_step_promises(&self, name: &str) -> bool {
        let (plan, this) = (&self.job.plan, self.current.step);
        let next = plan.steps.iter().skip_while(|step| step.index != this.index).nth(1);
        let at_once = next.filter(|next| next.skipped.is_none() && next.only_if.is_empty() && next.settings.is_empty());
        at_once.is_some_and(|next| next.method.promises(&self.job.situation(next)).iter().any(|it| it == name))
    }

    /// The names of the conditions that the bench is at, such as `logic`.
    pub(crate) fn conditions(&self) -> impl Iterator<Item = &str> {
        self.applied.iter().map(|setting| setting.label.name.as_str())
    }

    pub(crate) fn record_all(&mut self, measurements: impl IntoIterator<Item = Measurement>) -> Verdict {
        Verdict::roll_up(measurements.into_iter().map(|measurement| self.record(measurement)))
    }

    pub(crate) fn figure(&mut self, figure: Figure) {
        let drawn = self.run().open_step().is_some_and(|step| step.figures.contains(&figure));
        if !drawn {
            self.recorder.append(Event::Figure(figure));
        }
    }

    /// A remark for the reader of the report.
    pub(crate) fn note(&mut self, text: impl Into<String>) {
        self.recorder.append(Event::Note(text.into()));
    }

    /// Keeps a file in the run's folder, and its digest in the journal.
    pub(crate) fn attach(&mut self, name: &str, bytes: &[u8]) -> Result<()> {
        let name = kept::write_attachment(self.recorder.folder(), self.run(), name, bytes)?;
        self.note(format!("Attached: {name}"));
        self.recorder.append(Event::Digest { name, digest: dmdhil_dmd::digest(bytes) });
        Ok(())
    }

    /// Journals the digest of a user's script, so that the reports can say which one judged the unit.
    pub(crate) fn script(&mut self, file: &str, digest: &str) {
        self.note(format!("The SHA-256 of {file} is {digest}."));
        let name = format!("script {file}");
        if self.run().identity.digests.get(&name).is_none_or(|known| known != digest) {
            self.recorder.append(Event::Digest { name, digest: digest.into() });
        }
    }

    /// Users' programs that stay running between steps and units.
    pub(crate) fn waiting_programs(&self) -> &'a Waiting {
        &self.job.programs
    }

    /// Names the values that [`log`](Self::log) will be given.
    pub(crate) fn channels(&mut self, channels: Vec<Channel>) {
        self.recorder.append(Event::Channels(channels));
    }

    /// Logs one value for each channel, NaN where there is none.
    pub(crate) fn log(&mut self, values: Vec<f64>) {
        self.recorder.append(Event::Sample(self.now().0, values));
    }

    /// Keeps what this step would need to go on from here in another process.
    pub(crate) fn checkpoint(&mut self, state: &impl Serialize) -> Result<()> {
        self.recorder.append(Event::Checkpoint(serde_json::to_value(state)?));
        self.recorder.flush();
        Ok(())
    }

    /// This step's latest checkpoint. When a step begins, it has one only if it is being resumed.
    pub(crate) fn resumed<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        let state = self.run().open_step().and_then(|step| step.checkpoint.as_ref());
        Ok(state.map(T::deserialize).transpose()?)
    }

    /// All that has been recorded so far.
    pub(crate) fn run(&self) -> &Run {
        self.recorder.run()
    }

    /// The folder of the run's record.
    pub(crate) fn folder(&self) -> &std::path::Path {
        self.recorder.folder()
    }

    /// The time since the run began, without its gaps.
    pub(crate) fn now(&self) -> Seconds {
        self.recorder.now()
    }

    /// An error if the step must end: on request, at its timeout, or with no room for its record.
    pub(crate) fn check(&self) -> Result<()> {
        self.recorder.check()?;
        self.abort.check()?;
        self.check_time()
    }

    /// An error if the run has recorded more than a station can be expected to hold.
    pub(crate) fn check_room(&self) -> Result<()> {
        if self.recorder.weight() > LARGEST_RECORD {
            bail!("the run has recorded more than {} MiB of results; divide the suite", LARGEST_RECORD >> 20);
        }
        Ok(())
    }

    pub(super) fn check_time(&self) -> Result<()> {
        self.within_time(self.now())
    }

    /// Lets time pass on the bench, and ends early as [`check`](Self::check) does.
    pub(crate) fn sleep(&mut self, span: impl Into<Duration>) -> Result<()> {
        let tape = self.recorder.tape.clone();
        episode(&tape, Call::new("clock", "pause"), || self.nap(span.into()))
    }

    fn nap(&mut self, mut left: Duration) -> Result<()> {
        const RESPONSE: Duration = Duration::from_millis(100);
        // The clock may run far faster than the wall's, so naps grow for as long as they are quick.
        let mut nap = RESPONSE;
        while !left.is_zero() {
            self.check()?;
            let (began, until_deadline) = (Instant::now(), self.current.deadline.map(|deadline| deadline - self.now()));
            let length = nap.min(left).min(until_deadline.map_or(left, |time| Duration::from(time) + RESPONSE / 100));
            self.bench.clock.sleep(length);
            left -= length;
            match began.elapsed() {
                quick if quick < RESPONSE / 1000 => nap = nap.saturating_mul(128),
                brisk if brisk < RESPONSE / 4 => nap = nap.saturating_mul(4),
                _ => self.recorder.flush(),
            }
        }
        self.check()
    }

    /// Like [`check`](Self::check), for waits on a person or a program, which the wall clock times.
    pub(crate) fn patience(&self) -> impl Fn() -> Result<()> {
        let (began, wall) = (self.now(), Instant::now());
        move || self.abort.check().and_then(|()| self.within_time(began + wall.elapsed().into()))
    }

    fn within_time(&self, now: Seconds) -> Result<()> {
        if self.current.deadline.is_some_and(|deadline| now > deadline) {
            bail!(timed_out(self.current.step.timeout));
        }
        Ok(())
    }

    /// Waits until no other socket is using the fixture's camera, which is this one's until the lock is dropped.
    pub(crate) fn camera_turn(&mut self) -> Result<Option<Lock>> {
        let path = self.fixture.path().filter(|_| !self.recorder.tape.is_replay());
        let Some((path, camera)) = path.zip(self.fixture.camera.as_ref()) else { return Ok(None) };
        // Fixture files in one folder that describe a camera alike mean the same camera.
        let name = format!("{:?} {}", path.parent(), serde_json::to_string(camera)?);
        let patience = self.patience();
        loop {
            if let Some(lock) = Lock::try_take(&name)? {
                return Ok(Some(lock));
            }
            patience()?;
            self.progress("waiting for the camera", 0.0);
            // Time must pass on the bench too, since units in one simulated chamber keep step.
            self.bench.clock.sleep(Duration::from_millis(20));
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Shows what the step is doing, and how much of it is behind.
    pub(crate) fn progress(&self, doing: &str, share: f64) {
        self.recorder.operator.progress(doing, share);
    }

    /// Shows the operator something that needs no answer.
    pub(crate) fn notice(&self, text: &str) {
        self.recorder.operator.notice(text);
    }

    /// A note that the operator is told too.
    pub(crate) fn warn(&mut self, warning: String) {
        self.notice(&warning);
        self.note(warning);
    }

    /// For telling them something while the bench is busy.
    pub(crate) fn operator(&self) -> &'r dyn Operator {
        self.recorder.operator
    }

    pub(crate) fn ask(&mut self, question: &str, expects: Expects) -> Result<String> {
        self.recorder.flush();
        let (Recorder { tape, operator, .. }, patience) = (&*self.recorder, self.patience());
        episode(tape, Call::new("operator", "ask").sending(question), || operator.ask(question, expects, &patience))
    }

    /// The operator, as the bench's roles see them during this step.
    pub(crate) fn attendant(&mut self) -> impl Attendant + use<'a, 'r> {
        self.recorder.flush();
        let deadline = self.current.deadline.map(|deadline| Instant::now() + Duration::from(deadline - self.now()));
        let (operator, timeout) = (self.recorder.operator, self.current.step.timeout);
        AtTheBench {
            operator,
            tape: self.recorder.tape.clone(),
            abort: self.abort,
            deadline,
            timeout,
            urgent: self.stopping,
        }
    }

    /// Asks until the answer is yes or no.
    pub(crate) fn confirm(&mut self, question: &str) -> Result<bool> {
        loop {
            match self.ask(question, Expects::YesOrNo)?.to_lowercase().as_str() {
                "y" | "yes" => return Ok(true),
                "n" | "no" => return Ok(false),
                _ => self.notice("Please answer yes or no."),
            }
        }
    }

    /// Ends the run after this step, whatever the suite says about failures.
    pub(crate) fn stop_run(&mut self) {
        self.stopping = true;
    }

    /// Whether the run ends after this step, as it does when a read point fails and is not to continue.
    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping
    }

    /// Whether other steps follow if this one fails.
    pub(crate) fn outlasts_failure(&self) -> bool {
        !self.stopping && self.current.step.on_failure == OnFailure::Continue
    }
}
