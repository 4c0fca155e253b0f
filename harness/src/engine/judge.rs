//! A suite's say in the verdict of a measurement.

use dmdhil_dmd::{Measurement, Verdict};
use dmdhil_suites::{LimitRule, OnMarginal};

/// The limits and the policy of one step. A method that decides anything by a verdict asks this first.
#[derive(Clone, Copy)]
pub(crate) struct Judge<'a> {
    pub(super) limits: &'a [LimitRule],
    pub(super) on_marginal: OnMarginal,
}

impl Judge<'_> {
    /// The measurement as it will be recorded.
    pub(crate) fn apply(self, measurement: Measurement) -> Measurement {
        let (min, max, was_loosened) = (measurement.min, measurement.max, measurement.loosened.is_some());
        let mut measurement = self.limits.iter().fold(measurement, |judged, rule| rule.apply(judged));
        // A later rule may have taken a waiver back.
        let is_wider = measurement.min < min || max.is_some_and(|max| measurement.max > Some(max));
        measurement.loosened.take_if(|_| !is_wider && !was_loosened);
        if measurement.verdict == Verdict::Marginal && self.on_marginal == OnMarginal::Fail {
            return measurement.ruled(Verdict::Fail, "the suite fails what is marginal");
        }
        measurement
    }
}
