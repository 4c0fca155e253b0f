//! What a bench will and will not judge of a plan.

use dmdhil_dmd::{Measurement, units::Unit};
use dmdhil_reports::LIMITED_BENCH;
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::{Job, plan::Planned};

/// One step of a plan, as this bench will run it.
#[derive(Serialize, PartialEq)]
pub(crate) struct StepCoverage {
    pub(crate) step: String,
    /// As [`Step::conditions_text`](dmdhil_reports::Step::conditions_text) gives them.
    pub(crate) conditions: String,
    /// Why the step will not run, if it will not.
    pub(crate) skipped: Option<String>,
    /// What must hold in the run for the step not to be skipped.
    pub(crate) only_if: Vec<String>,
    /// Why an option that looks like a formula is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) taken_as_text: Option<String>,
    /// The measurements that are held to a limit.
    pub(crate) judged: Vec<String>,
    /// Whether they are judged only as far as a saved file shows them.
    pub(crate) reads_a_file: bool,
    /// By name, with the reason.
    pub(crate) not_measured: IndexMap<String, String>,
}

/// Whether the `gap` of that name stands for the measurement `name`.
pub(crate) fn covers(gap: &str, name: &str) -> bool {
    name.strip_prefix(gap).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

impl Job {
    /// Every step, those of read points too, and each only once however often it is repeated.
    pub(crate) fn coverage(&self) -> Vec<StepCoverage> {
        let is_first = |step: &&Planned| step.labels.iter().all(|label| label.name != "repeat" || label.label == "1");
        let added = [&self.plan.teardown].into_iter().filter(|teardown| teardown.powered);
        self.plan.all().chain(added).filter(is_first).map(|step| self.coverage_of(step)).collect()
    }

    fn coverage_of(&self, step: &Planned) -> StepCoverage {
        let labels = step.labels.iter().filter(|label| label.name != "repeat");
        let conditions: Vec<_> = labels.map(|label| format!("{}={}", label.name, label.label)).collect();
        let mut coverage = StepCoverage {
            step: step.name.clone(),
            conditions: conditions.join(", "),
            skipped: step.skipped.clone(),
            only_if: step.only_if.iter().map(|it| it.formula.text().into()).collect(),
            taken_as_text: step.taken_as_text.as_deref().map(String::from),
            judged: Vec::new(),
            reads_a_file: step.method.reads_a_file(),
            not_measured: IndexMap::new(),
        };
        if step.skipped.is_none() {
            let at = self.situation(step);
            let (gaps, limits) = (step.gaps(&at), step.method.limits(&at));
            let has_no_limit = |name: &String| {
                let limit = limits.iter().find(|limit| limit.name == *name).map(|it| at.judge.apply(it.clone()));
                let is_bounded = step.limits.iter().any(|rule| rule.matches(name) && rule.sets_a_bound());
                !is_bounded && limit.is_some_and(|limit| limit.min.or(limit.max).is_none())
            };
            coverage.judged = IndexSet::<_>::from_iter(step.method.promises(&at)).into_iter().collect();
            coverage.judged.retain(|name| !has_no_limit(name) && !gaps.iter().any(|gap| covers(&gap.name, name)));
            coverage.not_measured = gaps.into_iter().map(|gap| (gap.name, gap.note.unwrap_or_default())).collect();
        }
        coverage
    }

    /// The mark of a run whose bench leaves out checks that a full one makes.
    pub(crate) fn limited_bench(&self) -> Option<Measurement> {
        let mut shortfalls = self.roles().shortfalls();
        let gaps = || self.plan.all().filter(|it| it.skipped.is_none()).flat_map(|it| it.gaps(&self.situation(it)));
        let is_corner = |gap: Measurement| gap.name.ends_with("_corner");
        if self.plan.all().any(|step| step.skipped.is_some()) || gaps().any(is_corner) {
            shortfalls.push("not all of the suite's conditions");
        } else if gaps().next().is_none() {
            return None;
        }
        let why = format!("This bench has {}.", shortfalls.join(", "));
        let mark = Measurement { value: Some(0.0), ..Measurement::not_measured(LIMITED_BENCH, Unit::Count, why) };
        (!shortfalls.is_empty()).then_some(mark)
    }
}
