//! How a long run stands, and what is ahead of it.

use dmdhil_dmd::units::{Celsius, Seconds};
use dmdhil_reports::Step;
use serde::{Deserialize, Serialize};

use super::{Context, Job, Sign};

/// The latest sample.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Temperatures {
    pub(crate) array: Celsius,
    pub(crate) air: Option<Celsius>,
    pub(crate) set_point: Option<Celsius>,
}

/// So much stress.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Amount {
    Time(Seconds),
    Cycles(u32),
}

/// How far a soak or a temperature cycle has got.
#[derive(Clone, Copy)]
pub(crate) struct Exposure {
    /// Within tolerance of a target.
    pub(crate) time: Seconds,
    pub(crate) done: Amount,
    pub(crate) planned: Amount,
    /// Its place in the stress, and the least time until then.
    pub(crate) next_read_point: Option<(Amount, Seconds)>,
    /// The least time until the step ends.
    pub(crate) left: Seconds,
}

impl Exposure {
    /// From 0 to 1.
    pub(crate) fn share(&self) -> f64 {
        let number = |amount| match amount {
            Amount::Time(time) => time.0,
            Amount::Cycles(cycles) => f64::from(cycles),
        };
        (number(self.done) / number(self.planned)).min(1.0)
    }
}

impl Job {
    /// About how long each of the outermost steps takes, after one entry for opening the bench.
    pub(crate) fn durations(&self) -> Vec<Seconds> {
        let steps = self.plan.steps.iter().map(|step| match step.skipped.is_none() && step.only_if.is_empty() {
            true => step.method.duration(&self.situation(step)),
            false => Seconds::ZERO,
        });
        [Seconds::ZERO].into_iter().chain(steps).collect()
    }

    /// Whether the suite allows for another attempt after this one.
    pub(crate) fn may_retry(&self, step: &Step) -> bool {
        self.plan.find(step.index).is_some_and(|planned| step.attempt <= planned.retries)
    }
}

impl Context<'_, '_> {
    /// A warning that cannot wait until somebody comes by.
    pub(super) fn warn_unsafe(&mut self, warning: String) {
        self.operator().observe(Sign::LeftUnsafe(&warning));
        self.warn(warning);
    }
}
