//! Writes what happens to the journal, and only then shows it to the operator.
//!
//! Recording never returns an error, so a full disk cannot get between a unit and its power-down.
//! The first failure is kept, and stops the run at the next check.

use std::{
    cell::Cell,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use dmdhil_bench::{
    Clock,
    tape::{Call, Tape},
};
use dmdhil_dmd::{Verdict, units::Seconds};
use dmdhil_reports::{Condition, Event, Journal, Run, Step, StepStart};

use super::title;
use super::{Operator, Sign, outcome, recording};

/// The most of a soak's samples that a power cut can take. A killed process loses none.
const SYNC_EVERY: Duration = Duration::from_secs(1);
/// Steps that pass in less than this share one wait for the disk, which would take longer than they do.
const QUICK_STEP: Duration = Duration::from_millis(1);
const LONGEST_BURST: Duration = Duration::from_millis(20);

pub(super) struct Recorder<'a> {
    journal: Journal,
    pub(super) tape: Tape,
    /// The run's time less the clock's. The run's stands still while no process runs it.
    offset: Seconds,
    /// The run's time when it was last asked for. A replay would not expect the clock to be read for a sign of life.
    last_read: Cell<Seconds>,
    pub(super) operator: &'a dyn Operator,
    /// How many of the plan's outermost steps are behind.
    pub(super) done: usize,
    /// In a replay, the results that are not as they were recorded.
    pub(super) differences: Vec<String>,
    synced: Instant,
    last_finish: Instant,
    /// Places of finished steps whose verdicts wait for the disk before they are shown.
    unshown: Vec<usize>,
    failure: Option<dmdhil_reports::Error>,
}

/// Names a step in the record.
pub(super) struct Heading<'a> {
    pub(super) index: usize,
    pub(super) name: &'a str,
    pub(super) method: &'a str,
    pub(super) conditions: Vec<Condition>,
    pub(super) attempt: u32,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(journal: Journal, tape: Tape, operator: &'a dyn Operator) -> Self {
        let offset = Seconds(journal.run().duration) - tape.now().into();
        let (now, unshown) = (Instant::now(), Vec::new());
        Self {
            journal,
            tape,
            offset,
            last_read: Cell::default(),
            operator,
            done: 0,
            differences: Vec::new(),
            synced: now,
            last_finish: now,
            unshown,
            failure: None,
        }
    }

    pub(super) fn run(&self) -> &Run {
        self.journal.run()
    }

    /// The folder of the run's record.
    pub(super) fn folder(&self) -> &Path {
        self.journal.folder()
    }

    pub(super) fn weight(&self) -> u64 {
        self.journal.weight()
    }

    /// The time since the run began, without its gaps.
    pub(super) fn now(&self) -> Seconds {
        self.last_read.set(self.offset + self.tape.now().into());
        self.last_read.get()
    }

    pub(super) fn append(&mut self, event: Event) {
        let finding = match &event {
            Event::Measurement(found) if found.verdict.blocks() => Some(found.clone()),
            _ => None,
        };
        self.write(|journal| journal.append(event));
        if self.synced.elapsed() > SYNC_EVERY {
            self.operator.observe(Sign::Alive(self.last_read.get()));
        }
        if let Some((found, step)) = finding.as_ref().zip(self.run().open_step()) {
            self.operator.observe(Sign::Finding(step, found));
        }
    }

    /// Makes sure that everything so far outlives this process and, about once a second, this computer.
    pub(super) fn flush(&mut self) {
        self.operator.observe(Sign::Alive(self.last_read.get()));
        match self.unshown.is_empty() && self.synced.elapsed() < SYNC_EVERY {
            true => self.write(Journal::flush),
            false => self.sync(),
        }
    }

    fn sync(&mut self) {
        self.write(Journal::sync);
        for place in self.unshown.drain(..).filter(|_| self.failure.is_none()) {
            self.operator.step_finished(&self.journal.run().steps[place]);
        }
        self.synced = Instant::now();
    }

    /// Opens a step, or goes on with one that was cut short.
    pub(super) fn start(&mut self, Heading { index, name, method, conditions, attempt }: Heading) {
        let at = self.now().0;
        self.operator.observe(Sign::Alive(Seconds(at)));
        self.append(Event::StepStarted(StepStart {
            index,
            name: name.into(),
            method: method.into(),
            conditions,
            attempt,
            at,
        }));
        if let Some(step) = self.run().open_step() {
            tracing::info!(serial = self.run().identity.serial, step = title(step), "started");
            self.tape.remark(Call::new("run", "step begins").sending(name));
            self.operator.step_started(step, self.done);
        }
    }

    pub(super) fn finish(&mut self, index: usize, verdict: Verdict, reason: Option<String>) {
        // A step whose start could not be written must not close the one around it.
        let Some(step) = self.journal.run().open_step().filter(|step| step.index == index) else { return };
        tracing::info!(serial = self.run().identity.serial, step = title(step), reason, "{verdict}");
        if verdict == Verdict::Error {
            recording::keep_last_exchanges(&self.tape, self.folder());
        }
        self.differences.extend(outcome::differences(&self.tape, step, verdict));
        self.append(Event::StepFinished { at: self.now().0, verdict, reason });
        self.unshown.extend(self.run().steps.iter().rposition(|step| step.index == index));
        if verdict.blocks() || self.last_finish.elapsed() > QUICK_STEP || self.synced.elapsed() > LONGEST_BURST {
            self.sync();
        }
        self.last_finish = Instant::now();
    }

    /// The latest attempt at the step with that index and, if they are given, those conditions.
    pub(super) fn latest(&self, index: usize, conditions: Option<&[Condition]>) -> Option<&Step> {
        self.run()
            .steps
            .iter()
            .rfind(|step| step.index == index && conditions.is_none_or(|given| step.conditions == given))
    }

    pub(super) fn check(&self) -> Result<()> {
        match &self.failure {
            Some(cause) => bail!("the journal cannot be written: {cause}"),
            None => Ok(()),
        }
    }

    /// The journal, unless something is missing from it: then the run stays interrupted.
    pub(super) fn close(self) -> Result<Journal, dmdhil_reports::Error> {
        self.failure.map_or(Ok(self.journal), Err)
    }

    /// After one failure nothing more is written, so the journal never has a hole.
    fn write(&mut self, action: impl FnOnce(&mut Journal) -> Result<(), dmdhil_reports::Error>) {
        if self.failure.is_none() {
            self.failure = action(&mut self.journal).err();
        }
    }
}
