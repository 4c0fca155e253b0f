//! The steps of a suite, checked and ready to run.

use std::{collections::HashMap, path::Path, sync::Arc};

use dmdhil_bench::Fixture;
use dmdhil_dmd::{
    Measurement, Profile,
    units::{Seconds, Unit, Value},
};
use dmdhil_reports as record;
use dmdhil_suites::{
    LimitRule, OnFailure, OnMarginal,
    formula::{ComputedOptions, Kind},
};

use super::{Condition, Held, Judge, Method, Situation, names::Linked};
use crate::roles::Roles;

/// The steps of a suite, ready to run.
pub(super) struct Plan {
    pub(super) steps: Vec<Planned>,
    /// For a resumed run, whose unit has lost its power. They are one step, once with the limits of each `power-up` of the
    /// suite, whose index is beside it.
    pub(super) power_ups: Vec<(usize, Planned)>,
    pub(super) teardown: Planned,
    /// For a unit that still has power after that. It is a step of its own, so that it cannot overrule the first.
    pub(super) second_teardown: Planned,
    /// By index, what a step leaves on the bench, or `None` for a power-up, which clears it. Empty if no step leaves any.
    pub(super) held: HashMap<usize, Option<Held>>,
}

pub(crate) struct Planned {
    /// Counts from 1 through all steps, nested ones too. Opening the bench is step 0.
    pub(super) index: usize,
    pub(super) name: String,
    pub(super) method_name: &'static str,
    /// Where options are computed, it has stand-ins for them.
    pub(super) method: Arc<dyn Method>,
    pub(super) options: Option<Arc<ComputedOptions>>,
    /// Why an option that looks like a formula is none.
    pub(super) taken_as_text: Option<Arc<str>>,
    /// Those of its options and its limits.
    pub(super) formulas: Vec<Linked>,
    pub(super) only_if: Vec<Linked>,
    /// How the record tells this step from the other points of its sweep.
    pub(super) labels: Vec<record::Condition>,
    /// What the bench must be set to, including what an enclosing step has set.
    pub(super) settings: Vec<Arc<Setting>>,
    /// Whether the unit has power when this step begins.
    pub(super) powered: bool,
    /// Why this bench cannot run it, where the suite allows for that.
    pub(super) skipped: Option<String>,
    pub(super) best_effort: bool,
    /// The suite file that it is written in.
    pub(super) file: Arc<str>,
    pub(super) limits: Vec<LimitRule>,
    pub(super) on_marginal: OnMarginal,
    pub(super) retries: u32,
    pub(super) timeout: Option<Seconds>,
    pub(super) on_failure: OnFailure,
    pub(super) bin: Option<String>,
    pub(super) read_point: Vec<Planned>,
}

/// A supply, temperature or clock that a step runs at.
pub(super) struct Setting {
    pub(super) label: record::Condition,
    pub(super) condition: Box<dyn Condition>,
}

impl Planned {
    /// What the bench cannot measure of the step, or set for it.
    pub(super) fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        self.settings.iter().filter_map(|setting| setting.condition.gap()).chain(self.method.gaps(at)).collect()
    }

    pub(super) fn situation<'a>(&'a self, profile: &'a Profile, fixture: &'a Fixture) -> Situation<'a> {
        Situation {
            profile,
            fixture,
            roles: Roles::of(fixture, profile),
            powered: self.powered,
            has_read_point: !self.read_point.is_empty(),
            best_effort: self.best_effort,
            judge: Judge { limits: &self.limits, on_marginal: self.on_marginal },
            folder: folder_of(&self.file),
        }
    }
}

impl Plan {
    /// The suite's steps, each followed by those of its read point.
    pub(super) fn all(&self) -> impl Iterator<Item = &Planned> {
        nested(&self.steps)
    }

    /// What gives `step` back the power that it had.
    pub(super) fn power_up_before(&self, step: &Planned) -> Option<&Planned> {
        self.power_ups.iter().rfind(|(index, _)| *index < step.index).map(|(_, again)| again)
    }

    /// The step with that index.
    pub(super) fn find(&self, index: usize) -> Option<&Planned> {
        let mut steps = &self.steps;
        loop {
            let step = steps.iter().rfind(|step| step.index <= index)?;
            if step.index == index {
                return Some(step);
            }
            steps = &step.read_point;
        }
    }
}

pub(super) fn nested(steps: &[Planned]) -> impl Iterator<Item = &Planned> {
    let mut waiting: Vec<_> = steps.iter().rev().collect();
    std::iter::from_fn(move || {
        let step = waiting.pop()?;
        waiting.extend(step.read_point.iter().rev().filter(|_| step.skipped.is_none()));
        Some(step)
    })
}

/// The unit that a formula's result is written with in an option. A bare limit would be read in the unit of the reply,
/// such as `mA` or `%`, so one that was computed from pure numbers says that it is one.
pub(super) fn unit_for(kind: &Kind, key: &str) -> Option<String> {
    let is_limit = matches!(key, "min" | "max") && *kind != Kind::Bare;
    kind.symbol().or_else(|| is_limit.then(|| Unit::Count.symbol().into()))
}

pub(super) fn folder_of(file: &str) -> &Path {
    Path::new(file).parent().unwrap_or(Path::new(""))
}

pub(super) fn label(name: &str, value: Option<Value>, label: String) -> record::Condition {
    let unit = value.and_then(|value| value.unit).map_or("", |unit| unit.symbol());
    record::Condition { name: name.into(), label, value: value.map(|value| value.number), unit: unit.into() }
}

/// A label such as `repeat=2`.
pub(super) fn counter(name: &str, count: usize) -> record::Condition {
    label(name, Some(Value { number: count as f64, unit: None }), count.to_string())
}
