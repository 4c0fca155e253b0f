//! Works out a step's formulas. They read only the record, so a resumed run finds what an unbroken one would.

use std::{collections::HashMap, sync::Arc};

use anyhow::{Result, anyhow};
use dmdhil_dmd::{Verdict, units::display};
use dmdhil_reports::{Run, Step};
use dmdhil_suites::formula::{Formula, Kind, Results};

use super::{
    Context, Method,
    names::Linked,
    plan::{Planned, unit_for},
};

/// For each index of the plan, where its attempts are among the steps of the run.
#[derive(Default)]
pub(super) struct Places {
    by_index: HashMap<usize, Vec<usize>>,
    known: usize,
}

impl Places {
    fn update(&mut self, run: &Run) {
        for (place, step) in run.steps.iter().enumerate().skip(self.known) {
            self.by_index.entry(step.index).or_default().push(place);
        }
        self.known = run.steps.len();
    }
}

/// The record, as one formula sees it.
struct Recorded<'a> {
    run: &'a Run,
    places: &'a Places,
    linked: &'a Linked,
}

impl Recorded<'_> {
    /// The attempts that a name stands for, in order; `None` for a step that has not run.
    fn steps(&self, name: usize) -> Vec<Option<&Step>> {
        let target = &self.linked.targets[name];
        let mut found = Vec::new();
        for index in target.steps.iter() {
            match self.places.by_index.get(index) {
                Some(places) if target.every_time => found.extend(places.iter().copied().map(Some)),
                places => found.push(places.and_then(|places| places.last().copied())),
            }
        }
        found.sort_unstable();
        let steps = found.into_iter().map(|place| place.map(|place| &self.run.steps[place]));
        steps.filter(|step| step.is_none_or(|step| !step.superseded)).collect()
    }

    /// Such as `; a.x is 50 mA`.
    fn particulars(&self) -> String {
        let describe = |(place, name): (usize, &dmdhil_suites::formula::Name)| {
            let show = |value: f64| display(value, &self.linked.targets[place].unit);
            let values = name.measurement.as_ref().map(|_| self.values(place))?.unwrap_or_default();
            let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick));
            Some(match low.zip(high) {
                None => format!("; {name} has no value"),
                Some((low, high)) if low == high => format!("; {name} is {}", show(low)),
                Some((low, high)) => format!("; {name} is from {} to {}", show(low), show(high)),
            })
        };
        self.linked.formula.names().iter().enumerate().filter_map(describe).collect()
    }
}

impl Results for Recorded<'_> {
    fn values(&self, name: usize) -> Result<Vec<f64>, String> {
        let target = &self.linked.targets[name];
        let value = |step: Option<&Step>| {
            let step = step.ok_or("its step has not run")?;
            let found = step.measurements.iter().rfind(|it| it.name == target.measurement);
            let found = found.ok_or(match step.verdict {
                Verdict::NotMeasured => "its step was skipped",
                _ => "its step did not measure it",
            })?;
            match (found.value, found.verdict) {
                (Some(_), _) if found.unit != target.unit => Err("it is not in the unit that was planned"),
                (Some(value), Verdict::Pass | Verdict::Marginal | Verdict::Fail) => Ok(value),
                (_, Verdict::NotMeasured) => Err("the bench could not measure it"),
                _ => Err("its reading decided nothing"),
            }
        };
        let values: Result<_, &str> = self.steps(name).into_iter().map(value).collect();
        values.map_err(|why| format!("`{}` has no value, since {why}", self.linked.formula.names()[name]))
    }

    fn verdicts(&self, name: usize) -> Vec<Verdict> {
        self.steps(name).into_iter().map(|step| step.map_or(Verdict::NotMeasured, |step| step.verdict)).collect()
    }
}

impl<'a> Context<'a, '_> {
    /// Why the step is not to run, if it is not.
    pub(super) fn why_skipped(&mut self, step: &Planned) -> Result<Option<String>> {
        if step.skipped.is_some() || step.only_if.is_empty() {
            return Ok(step.skipped.clone());
        }
        self.places.update(self.recorder.run());
        for linked in &step.only_if {
            let recorded = Recorded { run: self.run(), places: &self.places, linked };
            if !linked.formula.holds(&recorded).map_err(|why| anyhow!(why))? {
                return Ok(Some(format!("`{}` does not hold{}", linked.formula.text(), recorded.particulars())));
            }
        }
        Ok(None)
    }

    /// Gives the current step its computed limits, and returns its method with its computed options.
    pub(super) fn compute(&mut self) -> Result<Arc<dyn Method>> {
        let step = self.current.step;
        step.taken_as_text.iter().for_each(|why| self.note(format!("Taken as text, and not as a formula: {why}.")));
        if step.formulas.is_empty() {
            return Ok(step.method.clone());
        }
        self.places.update(self.recorder.run());
        let mut results = Vec::new();
        for linked in &step.formulas {
            let recorded = Recorded { run: self.run(), places: &self.places, linked };
            let number = linked.formula.number(&recorded).map_err(|why| anyhow!(why))?;
            let result = display(number, &linked.kind.symbol().unwrap_or_default());
            let note = format!("`{}` comes to {result}{}.", linked.formula.text(), recorded.particulars());
            if self.run().open_step().is_none_or(|step| !step.notes.contains(&note)) {
                self.note(note);
            }
            results.push((linked, number));
        }
        let result = |formula: &Formula| -> Result<(f64, Kind)> {
            let found = results.iter().find(|(linked, _)| std::ptr::eq(&*linked.formula, formula));
            found
                .map(|(linked, number)| (*number, linked.kind.clone()))
                .ok_or_else(|| anyhow!("the plan lacks a formula"))
        };
        let limits = step.limits.iter().map(|rule| rule.computed(result)).collect::<Result<Vec<_>>>()?;
        self.current.limits = self.computed_limits.alloc_extend(limits);

        let Some(options) = &step.options else { return Ok(step.method.clone()) };
        let options =
            options.filled(|formula, key| result(formula).map(|(number, kind)| (number, unit_for(&kind, key))))?;
        let method = (self.job.catalog.find(step.method_name)?.read)(&options)?;
        if !(self.recorder.tape.is_replay() && method.reaches_outside()) {
            method.check(&self.situation())?;
        }
        Ok(method.into())
    }
}
