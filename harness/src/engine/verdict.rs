//! From measurements to the verdict of a step, and from steps to that of a run. Nothing else gives either a pass, and
//! this gives none while anything that the plan lists is missing from the record.

use std::collections::HashSet;

use anyhow::Result;
use dmdhil_dmd::{Measurement, Verdict};
use dmdhil_reports::{Bin, Ending, Run, Step};
use dmdhil_suites::LimitRule;

use super::title;
use super::{Job, covers, plan::Planned};

/// How far a run got.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// To its last step, or to one that stopped it.
    Decided,
    /// It was stopped from outside, and can be resumed.
    CutShort,
}

/// The verdict of a step whose method ended with `outcome`, and the reason if it did not pass.
pub(super) fn of_step(
    measurements: &[Measurement],
    limits: &[LimitRule],
    promises: &[String],
    outcome: Result<()>,
    cut_short: bool,
) -> (Verdict, Option<String>) {
    let error = outcome.err().map(|cause| format!("{cause:#}"));
    if cut_short {
        return (Verdict::Aborted, error);
    }
    let with = |verdict| measurements.iter().filter(move |each| each.verdict == verdict);
    let describe = |verdict| {
        let first = with(verdict).next()?;
        Some(match with(verdict).count() - 1 {
            0 => first.to_string(),
            others => format!("{first}; and {others} more"),
        })
    };
    if let Some(failure) = describe(Verdict::Fail) {
        return (Verdict::Fail, Some(failure));
    }
    let is_unused = |rule: &&LimitRule| measurements.iter().all(|each| !rule.matches(&each.name));
    let unused = limits.iter().find(|rule| is_unused(rule) || rule.unmeasured(measurements).is_some());
    let accounts_for = |each: &Measurement, name: &str| match each.verdict {
        Verdict::NotMeasured => covers(&each.name, name),
        _ => each.name == name,
    };
    let missing = promises.iter().find(|name| !measurements.iter().any(|each| accounts_for(each, name)));
    let doubt = error
        .or_else(|| describe(Verdict::Error))
        .or_else(|| unused.map(|rule| format!("the suite limits `{}`, which was not measured", rule.pattern())))
        .or_else(|| missing.map(|name| format!("it ended without measuring `{name}`")))
        .or_else(|| {
            Verdict::roll_up(measurements.iter().map(|each| each.verdict))
                .blocks()
                .then(|| "nothing was measured".into())
        });
    (if doubt.is_some() { Verdict::Error } else { Verdict::Pass }, doubt)
}

pub(super) fn of_run(job: &Job, run: &Run, reach: Reach, at: f64) -> Ending {
    // A failure counts even in a step that was cut short afterwards.
    let has = |step: &Step, verdict| step.measurements.iter().any(|each| each.verdict == verdict);
    let failed = run.deciding_steps().find(|step| step.verdict == Verdict::Fail || has(step, Verdict::Fail));
    let blocked = run.deciding_steps().find(|step| step.verdict.blocks());
    let undone = || {
        let is_the_suites = |step: &Step| (1..job.plan.teardown.index).contains(&step.index);
        let is_empty = !run.deciding_steps().any(|step| is_the_suites(step) && step.verdict == Verdict::Pass);
        let never_ran = first_undone(job, run).map(|name| format!("the step `{name}` never ran"));
        never_ran.or_else(|| is_empty.then(|| "every step was skipped, so nothing was tested".into()))
    };
    let verdict = match (failed, reach, blocked) {
        (Some(_), ..) => Verdict::Fail,
        (None, Reach::CutShort, _) => Verdict::Aborted,
        (None, Reach::Decided, Some(_)) => Verdict::Error,
        (None, Reach::Decided, None) if undone().is_some() => Verdict::Error,
        (None, Reach::Decided, None) => Verdict::Pass,
    };

    let marginal =
        || job.suite.bins.contains_key("marginal") && run.deciding_steps().any(|step| has(step, Verdict::Marginal));
    let bin = match (verdict, failed) {
        (_, Some(step)) => Some(job.plan.find(step.index).and_then(|step| step.bin.as_deref()).unwrap_or("fail")),
        (Verdict::Pass, _) => Some(if marginal() { "marginal" } else { "pass" }),
        // Nothing is known about the unit, so it goes to be tested again.
        _ => None,
    };
    let explain = |step: &Step| format!("{}: {}", title(step), step.reason.as_deref().unwrap_or(step.verdict.as_str()));
    let reason = failed.or(blocked).map(explain).or_else(|| match verdict {
        Verdict::Aborted => Some("stopped on request".into()),
        Verdict::Error => undone(),
        _ => None,
    });
    let bin = bin.map(|name| Bin { number: job.suite.bins[name], name: name.into() });
    Ending { time: jiff::Timestamp::now(), at, verdict, bin, reason }
}

/// The first step of the plan that has neither passed nor been skipped for a stated reason.
fn first_undone<'a>(job: &'a Job, run: &Run) -> Option<&'a str> {
    let with = |verdict| run.deciding_steps().filter(move |step| step.verdict == verdict).map(|step| step.index);
    let (passed, skipped): (HashSet<_>, HashSet<_>) =
        (with(Verdict::Pass).collect(), with(Verdict::NotMeasured).collect());
    let last_power_down = [&job.plan.teardown].into_iter().filter(|teardown| teardown.powered);
    let mut waiting: Vec<&Planned> = job.plan.steps.iter().chain(last_power_down).rev().collect();
    while let Some(step) = waiting.pop() {
        if passed.contains(&step.index) {
            waiting.extend(step.read_point.iter().rev());
        } else if !skipped.contains(&step.index) {
            return Some(&step.name);
        }
    }
    None
}
