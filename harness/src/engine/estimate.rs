//! About how long a good unit holds the bench. Nothing is judged by it.

use dmdhil_dmd::units::{Seconds, Unit};
use indexmap::IndexMap;
use serde::Serialize;

use super::{
    Job, Situation,
    plan::{Planned, Setting},
};

#[derive(Serialize)]
pub(crate) struct Estimate {
    pub(crate) duration: Seconds,
    /// The outermost steps, each with its sweep, its read points, and the time to set its conditions.
    pub(crate) steps: Vec<StepTime>,
}

#[derive(Serialize)]
pub(crate) struct StepTime {
    pub(crate) step: String,
    pub(crate) duration: Seconds,
}

impl Job {
    pub(crate) fn estimate(&self) -> Estimate {
        let (plan, mut applied, mut by_name) = (&self.plan, Vec::new(), IndexMap::<&str, Seconds>::new());
        for step in plan.steps.iter().filter(|step| step.skipped.is_none()) {
            *by_name.entry(&step.name).or_default() += self.time_of(step, &mut applied);
        }
        // The engine's own power-down leaves the conditions as they are.
        if plan.teardown.powered {
            *by_name.entry(&plan.teardown.name).or_default() +=
                plan.teardown.method.duration(&self.situation(&plan.teardown));
        }
        let duration = by_name.values().copied().sum();
        let steps = by_name.into_iter().map(|(step, duration)| StepTime { step: step.into(), duration });
        Estimate { duration, steps: steps.collect() }
    }

    /// `applied` is what the bench is set to before the step, and after it.
    fn time_of<'a>(&'a self, step: &'a Planned, applied: &mut Vec<&'a Setting>) -> Seconds {
        let at = self.situation(step);
        // Computed options are not known yet, and the method has only stand-ins for them.
        let known = if step.options.is_none() { step.method.duration(&at) } else { Seconds::ZERO };
        let own = settle(step, applied, &at) + known;
        let nested = || step.read_point.iter().filter(|nested| nested.skipped.is_none());
        let is_temperature = |setting: &Setting| setting.label.unit == Unit::Celsius.symbol();
        let move_away = nested().flat_map(|nested| &nested.settings).any(|setting| is_temperature(setting));
        let (read_points, detour) = step.method.read_point_plan(&at, move_away);
        let each = nested().map(|nested| self.time_of(nested, applied)).sum::<Seconds>() + settle(step, applied, &at);
        own + (each + detour) * read_points as f64
    }
}

/// The time to take the bench from `applied` to the settings of `step`.
fn settle<'a>(step: &'a Planned, applied: &mut Vec<&'a Setting>, at: &Situation) -> Seconds {
    let before = std::mem::replace(applied, step.settings.iter().map(|setting| &**setting).collect());
    let among = |all: &[&'a Setting], name: &str| all.iter().copied().find(|it| it.label.name == name);
    let dropped = before.iter().filter(|old| among(applied, &old.label.name).is_none());
    let restoring = dropped.map(|old| old.condition.time_from(None, at));
    let setting = applied.iter().map(|new| match among(&before, &new.label.name) {
        Some(old) if old.label == new.label => Seconds::ZERO,
        old => new.condition.time_from(old.and_then(|old| old.condition.value()), at),
    });
    restoring.chain(setting).sum()
}
