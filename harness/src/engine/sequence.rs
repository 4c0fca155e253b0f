//! The order of a run: opening the bench, the steps with their settings and retries, and then always the teardown.

use std::{mem, sync::Arc};

use anyhow::Result;
use dmdhil_dmd::{Measurement, Verdict, units::Unit};
use dmdhil_reports::{Condition, Event, SKIPPED};
use dmdhil_suites::OnFailure;
use typed_arena::Arena;

use super::{
    Abort, Context, Held, Job, Power, Station,
    connect::{guarded, open_bench, own_heading},
    context::Current,
    plan::{Planned, Setting, counter},
    recorder::{Heading, Recorder},
    recording::keep_last_exchanges,
    verdict::{self, Reach},
};

/// Takes a run from wherever its journal ends to its power-down.
pub(super) fn run(job: &Job, station: Station, recorder: &mut Recorder) -> Reach {
    recorder.operator.began(recorder.run(), job.length() + 1);
    let (resuming, abort) = (!recorder.run().gaps.is_empty(), station.abort.on_tape(&recorder.tape));
    let computed_limits = Arena::new();
    let Some(bench) = open_bench(job, station, recorder) else {
        // A cable that is out today must not close a record of many weeks.
        return if resuming || abort.is_requested() { Reach::CutShort } else { Reach::Decided };
    };
    let no_abort = Abort::default();
    let mut cx = Context {
        profile: &job.profile,
        fixture: &job.fixture,
        roles: job.roles(),
        bench,
        job,
        recorder,
        abort: &abort,
        current: Current { step: &job.plan.teardown, deadline: None, inherited: 0, limits: &[] },
        applied: Vec::new(),
        powered: false,
        torn_down: false,
        stopping: false,
        disturbed: true,
        places: Default::default(),
        computed_limits: &computed_limits,
    };
    let reach = guarded(|| Ok(cx.run_plan())).unwrap_or(Reach::CutShort);
    cx.abort = &no_abort;
    cx.stopping = true;
    cx.tear_down();
    reach
}

impl<'a> Context<'a, '_> {
    fn run_plan(&mut self) -> Reach {
        let plan = &self.job.plan;
        for (done, step) in plan.steps.iter().enumerate() {
            self.recorder.done = done + 1;
            if self.run_step(step, &[]) == Verdict::Aborted {
                return Reach::CutShort;
            }
            if self.stopping {
                let left = plan.steps.len() - done - 1;
                if left > 0 {
                    self.note(format!("Steps that did not run after {}: {left}.", step.name));
                }
                return Reach::Decided;
            }
        }
        // A process that died after its last step has left no judged power-down, so there is one more.
        let is_whole = |verdict| !matches!(verdict, Verdict::Interrupted | Verdict::Aborted | Verdict::Error);
        let judged = self.recorder.latest(plan.teardown.index, None).is_some_and(|step| is_whole(step.verdict));
        if !judged && self.restore_power(&plan.teardown) == Verdict::Aborted {
            return Reach::CutShort;
        }
        // While all is well the last power-down may wait for the operator, and so it heeds an abort.
        self.recorder.done = self.job.length() + 1;
        self.torn_down = self.powered;
        let is_cut_short = self.powered && self.own_step(&plan.teardown) == Verdict::Aborted;
        if is_cut_short { Reach::CutShort } else { Reach::Decided }
    }

    /// Runs the nested `steps` of the current step, labelled by when they ran, such as `hours=168`.
    /// Steps that an earlier process finished under the same labels are not repeated.
    pub(crate) fn read_point(&mut self, when: &[Condition]) -> Result<Verdict> {
        let parent = self.current.step;
        let outer = self.run().open_step().map(|step| (step.conditions.clone(), step.attempt));
        let (mut labels, attempt) = outer.unwrap_or_default();
        labels.extend((attempt > 1 && parent.retries > 0).then(|| counter("try", attempt as usize)));
        labels.extend_from_slice(when);
        let mut verdicts = Vec::new();
        self.disturbed = true;
        for step in &parent.read_point {
            verdicts.push(self.run_step(step, &labels));
            if verdicts.contains(&Verdict::Aborted) {
                self.abort.request();
            }
            self.check()?;
            if self.stopping {
                return Ok(Verdict::roll_up(verdicts));
            }
        }
        self.settle(&parent.settings)?;
        Ok(Verdict::roll_up(verdicts))
    }

    /// Runs a step and its retries, less whatever the journal already has of them.
    fn run_step(&mut self, step: &'a Planned, outer: &[Condition]) -> Verdict {
        let kept =
            outer.iter().filter(|label| label.name == "repeat" || step.labels.iter().all(|own| own.name != label.name));
        let conditions: Vec<_> = kept.chain(&step.labels).cloned().collect();
        let earlier = (!self.run().gaps.is_empty()).then(|| self.recorder.latest(step.index, Some(&conditions)));
        let (mut attempt, mut verdict) =
            earlier.flatten().map_or((1, Verdict::Interrupted), |it| (it.attempt, it.verdict));
        // Whoever resumes a run has seen to the error that stopped it.
        if verdict == Verdict::Error {
            (attempt, verdict) = (attempt + 1, Verdict::Interrupted);
        }
        loop {
            match verdict {
                Verdict::Interrupted | Verdict::Aborted => {}
                Verdict::Fail | Verdict::Error if attempt <= step.retries && !self.stopping => attempt += 1,
                _ => break,
            }
            if self.abort.is_requested() || self.recorder.check().is_err() {
                return Verdict::Aborted;
            }
            let heading = Heading {
                index: step.index,
                name: &step.name,
                method: step.method_name,
                conditions: conditions.clone(),
                attempt,
            };
            match self.why_skipped(step) {
                Ok(None) => {}
                Ok(Some(why)) => return self.skip(heading, &why),
                Err(cause) => {
                    self.recorder.start(heading);
                    self.recorder.finish(step.index, Verdict::Error, Some(format!("{cause:#}")));
                    self.stopping = true;
                    return Verdict::Error;
                }
            }
            let restored = self.restore_power(step);
            if restored.blocks() {
                self.stopping = true;
                return restored;
            }
            verdict = self.attempt(step, heading);
            if verdict == Verdict::Aborted {
                return verdict;
            }
        }
        // Nothing can follow a broken station, or a unit whose power has gone wrong.
        let may_continue = step.on_failure == OnFailure::Continue && step.method.power() != Power::Up;
        self.stopping |= verdict == Verdict::Error || (verdict == Verdict::Fail && !may_continue);
        verdict
    }

    fn skip(&mut self, heading: Heading, why: &str) -> Verdict {
        let index = heading.index;
        self.recorder.start(heading);
        // The tables hold measurements and no steps, so this is how they learn of it.
        self.recorder.append(Event::Measurement(Measurement::not_measured(SKIPPED, Unit::Count, why)));
        self.recorder.finish(index, Verdict::NotMeasured, Some(format!("skipped: {why}")));
        Verdict::NotMeasured
    }

    /// Powers the unit up again if `step` expects power that went with an earlier process.
    fn restore_power(&mut self, step: &Planned) -> Verdict {
        let Some(power_up) = self.job.plan.power_up_before(step).filter(|_| step.powered && !self.powered) else {
            return Verdict::Pass;
        };
        match self.own_step(power_up) {
            // The operator can close the lid, say, and resume again.
            Verdict::Error => Verdict::Aborted,
            verdict => verdict,
        }
    }

    fn own_step(&mut self, step: &'a Planned) -> Verdict {
        self.attempt(step, own_heading(self.recorder, step.index, &step.name, step.method_name))
    }

    fn attempt(&mut self, step: &'a Planned, heading: Heading) -> Verdict {
        self.recorder.start(heading);
        let deadlines = [self.current.deadline, step.timeout.map(|timeout| self.now() + timeout)];
        let deadline = deadlines.into_iter().flatten().reduce(|a, b| a.min(b));
        let inherited = self.run().open_step().map_or(0, |step| step.measurements.len());
        let outer = mem::replace(&mut self.current, Current { step, deadline, inherited, limits: &step.limits });

        let (power, is_urgent) = (step.method.power(), self.stopping);
        let outcome = guarded(|| {
            // If either fails for a power-down, the teardown follows, and heeds neither.
            let method =
                if is_urgent { step.method.clone() } else { self.check_room().and_then(|()| self.compute())? };
            // The teardown changes nothing before the power is off.
            if step.index < self.job.plan.teardown.index {
                self.settle(&step.settings)?;
            }
            if power == Power::Up {
                self.make_ready()?;
                self.powered = true;
            }
            self.powered &= power != Power::Down;
            if self.powered && power != Power::Up && mem::take(&mut self.disturbed) {
                self.put_back(method.holds())?;
            }
            self.run_method(&*method)?;
            self.check_time()
        });
        self.disturbed |= power != Power::Any && step.method.holds().is_none();
        if outcome.is_ok() && !is_urgent {
            self.record_gaps();
        }
        // The run has gone wrong already, and what is left to do is not to judge but to switch off.
        let (promises, limits) =
            if is_urgent { Default::default() } else { (step.method.promises(&self.situation()), &step.limits[..]) };
        self.current = outer;

        let cut_short = self.recorder.check().is_err() || (outcome.is_err() && self.abort.is_requested());
        let measurements = self.run().open_step().map_or(&[][..], |step| &step.measurements);
        let (verdict, reason) = verdict::of_step(measurements, limits, &promises, outcome, cut_short);
        self.recorder.finish(step.index, verdict, reason);
        verdict
    }

    /// Lists what the bench cannot see of the current step, unless the step has said so itself.
    fn record_gaps(&mut self) {
        for gap in self.current.step.gaps(&self.situation()) {
            let recorded = self.run().open_step().map_or(&[][..], |step| &step.measurements);
            if recorded.iter().all(|measurement| measurement.name != gap.name) {
                self.record(gap);
            }
        }
    }

    /// Brings back the pattern and the light that the record says the suite has set since its latest power-up, but for
    /// what the current step sets itself.
    fn put_back(&mut self, own: Option<Held>) -> Result<()> {
        let held = &self.job.plan.held;
        if held.is_empty() {
            return Ok(());
        }
        let passed = self.run().steps.iter().rev().filter(|step| step.verdict == Verdict::Pass);
        let since_power_up = passed.filter_map(|step| held.get(&step.index)).map_while(|held| *held);
        let (mut pattern, mut light) = (None, None);
        for held in since_power_up {
            match held {
                Held::Pattern(it) => pattern = pattern.or(Some(it)),
                Held::Light(on) => light = light.or(Some(on)),
            }
        }
        if let Some(pattern) = pattern.filter(|_| !matches!(own, Some(Held::Pattern(_)))) {
            self.bench.show(pattern)?;
        }
        light.filter(|_| !matches!(own, Some(Held::Light(_)))).map_or(Ok(()), |on| self.bench.light(on))
    }

    /// Sets the bench to `wanted`. What stays the same from step to step is left alone.
    fn settle(&mut self, wanted: &[Arc<Setting>]) -> Result<()> {
        let stale = |applied: &Arc<Setting>| wanted.iter().all(|setting| setting.label.name != applied.label.name);
        while let Some(place) = self.applied.iter().rposition(stale) {
            self.applied.remove(place).condition.restore(self)?;
        }
        for setting in wanted {
            if self.applied.iter().all(|applied| applied.label != setting.label) {
                self.applied.retain(|applied| applied.label.name != setting.label.name);
                setting.condition.apply(self)?;
                self.applied.push(setting.clone());
            }
        }
        Ok(())
    }

    /// Powers down unless that is done, and leaves the light off and the chamber safe. It heeds no abort.
    fn tear_down(mut self) {
        self.current.deadline = None;
        self.recorder.done = self.job.length() + 1;
        if self.powered || guarded(|| self.bench.power.is_on()).is_ok_and(|on| on) {
            let plan = &self.job.plan;
            self.own_step(if self.torn_down { &plan.second_teardown } else { &plan.teardown });
        }
        self.recorder.flush();
        let darkened = guarded(|| self.bench.darken());
        if let Err(cause) = &darkened {
            self.warn_unsafe(format!("The light may still be on: {cause:#}"));
        }
        let left = guarded(|| (self.job.catalog.leave_safe)(&mut self));
        if let Err(cause) = &left {
            self.warn_unsafe(format!("The chamber could not be left at a safe temperature: {cause:#}"));
        }
        if darkened.is_err() || left.is_err() {
            keep_last_exchanges(&self.recorder.tape, self.recorder.folder());
        }
        if guarded(|| self.bench.power.is_safe_to_handle()).is_ok_and(|safe| safe) {
            left.iter()
                .filter(|at_room| **at_room && darkened.is_ok())
                .for_each(|_| self.recorder.operator.safe_to_remove());
        } else if self.roles.is_supervised() || self.job.plan.all().any(|step| step.method.power() != Power::Any) {
            self.notice("The unit is not known to be discharged. Measure its rails before you remove it.");
        }
        self.bench.close(left.is_ok());
    }
}
