//! The gate between two board revisions.
//!
//! Every measurement is tested for a shift and a wider spread, and every failure for a higher
//! rate. Holm's procedure over all those tests together holds the chance of any false alarm down.

mod output;
mod shift;

use std::collections::BTreeSet;

use dmdhil_dmd::{Verdict, unknown};
use polars::prelude::*;
use serde::Serialize;

use crate::error::{Error, Result};
use crate::stats::significance::{detectable, fisher, holm};
use crate::stats::units::{Tally, Units};
use crate::store::view::View;
use crate::table::frames::{self, texts};
use crate::table::rows::label;
use crate::{Filter, Store, Test};
pub use shift::Shift;

/// The sample is large enough if it finds a shift of this many standard deviations.
const WANTED_SHIFT: f64 = 2.0;

/// What to compare, and how strictly.
#[derive(Debug, Clone)]
pub struct Gate {
    pub baseline: String,
    pub candidate: String,
    /// The chance of any alarm from the statistical tests when the revisions are alike.
    pub false_alarms: f64,
    /// A smaller loss of margin, in standard deviations of the baseline, is no regression.
    pub tolerance: f64,
    /// With fewer units on a side, the candidate can fail but not pass.
    pub min_units: usize,
}

impl Gate {
    pub const FALSE_ALARMS: f64 = 0.01;
    pub const TOLERANCE: f64 = 0.5;
    pub const MIN_UNITS: usize = 5;
}

/// It serializes to the JSON that `dmdhil compare` prints.
#[derive(Debug, Clone, Serialize)]
pub struct Comparison {
    pub verdict: Verdict,
    pub reason: String,
    pub simulated: bool,
    pub baseline: Side,
    pub candidate: Side,
    pub false_alarms: f64,
    /// The shift, in standard deviations, that this sample finds 19 times in 20.
    pub detectable_shift: Option<f64>,
    pub sample_too_small: bool,
    /// The gravest first.
    pub regressions: Vec<Finding>,
    /// Differences that are no regression.
    pub changes: Vec<Finding>,
    pub measurements: Vec<Shift>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Side {
    pub revision: String,
    /// Those with a run that passed or failed, or was imported without limits.
    pub units: usize,
    pub failed_units: usize,
    pub undecided_runs: usize,
}

#[derive(Debug, Clone, Serialize)]
pub struct Finding {
    /// Of the measurement.
    pub name: String,
    /// With its step and conditions.
    pub label: String,
    pub kind: FindingKind,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum FindingKind {
    NewFailure,
    MoreFailures,
    MarginLost,
    WiderSpread,
    Missing,
    Shifted,
    Added,
}

impl Finding {
    fn new(test: &Test, kind: FindingKind, message: String) -> Self {
        Self { name: test.name.clone(), label: test.label(), kind, message }
    }
}

impl Store {
    pub fn compare(&self, filter: &Filter, gate: &Gate) -> Result<Comparison> {
        if gate.baseline == gate.candidate {
            return Err(Error::Input(format!(
                "baseline and candidate are both {:?}; name two revisions",
                gate.baseline
            )));
        }
        self.view(filter, |mut view| {
            let (simulated, [before, after]) = gate.sides(&mut view)?;
            let units = [Units::of(&before)?, Units::of(&after)?];
            // With the candidate last, the latest limits are its own.
            let mut finals = frames::rows(&before, units[0].finals.clone())?;
            finals.vstack_mut_owned(frames::rows(&after, units[1].finals.clone())?)?.rechunk_mut();
            view.warnings.extend(view.snapshot.limited_bench(&finals)?);
            let boundary = units[0].finals.len() as u32;
            let shifts = view.snapshot.map_tests(&finals, |values| Ok(Shift::of(&values, boundary)))?;
            Ok(gate.judge(shifts, &units, simulated, view.warnings))
        })
    }
}

impl Gate {
    /// The runs of each revision, of those devices and suites that both have.
    fn sides(&self, view: &mut View) -> Result<(bool, [DataFrame; 2])> {
        let revisions = [self.baseline.clone(), self.candidate.clone()];
        let known = frames::distinct(&view.runs, "board_rev")?;
        if let Some(absent) = revisions.iter().find(|revision| !known.contains(revision)) {
            let hint = if known.is_empty() {
                "no chosen run has one; give `run` a --board-rev".into()
            } else {
                unknown("board revision", absent, &known)
            };
            return Err(Error::Input(format!("there is no run of revision {absent:?}: {hint}")));
        }
        view.runs = Filter { board_revs: revisions.to_vec(), ..Filter::default() }.apply(&view.runs)?;
        let simulated = view.unmix()?;

        let [devices, suites, revs] = ["device", "suite", "board_rev"].map(|name| texts(&view.runs, name));
        let (devices, suites, revs) = (devices?, suites?, revs?);
        let mut rows = [Vec::new(), Vec::new()];
        for group in frames::groups(&view.runs, &["device", "suite"])? {
            let (before, after): (Vec<u32>, Vec<u32>) =
                group.iter().partition(|&&row| revs.get(row as usize) == Some(&self.baseline));
            if before.is_empty() || after.is_empty() {
                let [device, suite, revision] =
                    [devices, suites, revs].map(|it| it.get(group[0] as usize).unwrap_or_default());
                view.warnings
                    .push(format!("only revision {revision} ran {suite} on {device}, so those runs are left out"));
            } else {
                rows[0].extend(before);
                rows[1].extend(after);
            }
        }
        if rows[0].is_empty() {
            return Err(Error::Input(format!("the revisions have nothing to compare: {}", view.warnings.join("; "))));
        }
        let [before, after] = rows.map(|mut rows| {
            rows.sort_unstable();
            frames::rows(&view.runs, rows)
        });
        Ok((simulated, [before?, after?]))
    }

    fn judge(
        &self,
        mut shifts: Vec<Shift>,
        units: &[Units; 2],
        simulated: bool,
        mut warnings: Vec<String>,
    ) -> Comparison {
        let [baseline, candidate] = [Side::of(&self.baseline, &units[0]), Side::of(&self.candidate, &units[1])];
        let failures: Vec<_> =
            units[1].failures.iter().map(|(label, &count)| Failure::of(label, count, units)).collect();
        let p_values: Vec<_> = shifts.iter().flat_map(Shift::p_values).chain(failures.iter().map(|it| it.p)).collect();
        let level = self.false_alarms / p_values.len().max(1) as f64;
        let threshold = holm(p_values, self.false_alarms);
        let stands_out = |p: f64| Some(p) <= threshold;

        shifts.sort_by(|one, other| other.gravity().total_cmp(&one.gravity()));
        let mut findings: Vec<_> = failures.iter().filter_map(|it| it.finding(stands_out(it.p), &shifts)).collect();
        if candidate.units > 0 && baseline.units > 0 {
            findings
                .extend(shifts.iter().flat_map(|shift| shift.findings(&stands_out, self.tolerance, baseline.units)));
        }
        findings.sort_by_key(|finding| finding.kind);
        let (regressions, changes): (Vec<_>, Vec<_>) =
            findings.into_iter().partition(|it| it.kind <= FindingKind::Missing);

        let detectable_shift = detectable(baseline.units, candidate.units, level);
        let sample_too_small = detectable_shift.is_none_or(|shift| shift > WANTED_SHIFT);
        if sample_too_small {
            let enough = (2..).find(|&units| detectable(units, units, level) <= Some(WANTED_SHIFT)).unwrap_or_default();
            let finds =
                detectable_shift.map_or("nothing".into(), |shift| format!("only shifts of {shift:.1} σ or more"));
            warnings.push(format!(
                "the sample is too small: {} and {} units reliably show {finds}; {enough} a side would show {WANTED_SHIFT} σ",
                baseline.units, candidate.units
            ));
        }
        for Side { revision, undecided_runs, .. } in
            [&baseline, &candidate].into_iter().filter(|side| side.undecided_runs > 0)
        {
            warnings.push(format!(
                "{undecided_runs} runs of revision {revision} ended with no pass or fail, and are left out"
            ));
        }

        let judged = shifts.iter().filter(|shift| shift.margin_lost.is_some()).count();
        let (verdict, reason) = match &regressions[..] {
            [first, ..] => {
                let others = regressions.iter().map(|it| &it.label).collect::<BTreeSet<_>>().len() - 1;
                let more =
                    if others > 0 { format!(" Other measurements with regressions: {others}.") } else { String::new() };
                (Verdict::Fail, format!("{}: {}.{more}", first.label, first.message))
            }
            [] if baseline.units.min(candidate.units) < self.min_units => (
                Verdict::Error,
                format!("The sample is too small to decide: it takes {} units a side.", self.min_units),
            ),
            [] if judged == 0 => {
                (Verdict::Error, "No measurement of both revisions has a limit, so none has a margin.".into())
            }
            [] => (Verdict::Pass, format!("No regression found in {judged} measurements with limits.")),
        };
        let (false_alarms, measurements) = (self.false_alarms, shifts);
        Comparison {
            verdict,
            reason,
            simulated,
            baseline,
            candidate,
            false_alarms,
            detectable_shift,
            sample_too_small,
            regressions,
            changes,
            measurements,
            warnings,
        }
    }
}

impl Side {
    fn of(revision: &str, units: &Units) -> Self {
        let undecided =
            units.verdicts.iter().filter(|it| it.blocks()).count() - Tally::of(units.verdicts.iter().copied()).failed;
        Self {
            revision: revision.into(),
            units: units.measured,
            failed_units: units.in_the_end.failed,
            undecided_runs: undecided,
        }
    }
}

/// A measurement that some of the candidate's units failed.
struct Failure<'a> {
    label: &'a str,
    /// Failed units and all units, of the baseline and of the candidate.
    counts: [(usize, usize); 2],
    p: f64,
}

impl<'a> Failure<'a> {
    fn of(label: &'a str, failed: usize, [before, after]: &[Units; 2]) -> Self {
        let counts = [(before.failures.get(label).copied().unwrap_or(0), before.measured), (failed, after.measured)];
        Self { label, counts, p: fisher(counts[0], counts[1]) }
    }

    /// A failure that the baseline never had is not written off as chance.
    fn finding(&self, stands_out: bool, shifts: &[Shift]) -> Option<Finding> {
        let [(before, of_before), (after, of_after)] = self.counts;
        let kind =
            if before == 0 { FindingKind::NewFailure } else { stands_out.then_some(FindingKind::MoreFailures)? };
        let test = shifts.iter().map(|shift| &shift.test).find(|test| label(&test.step, "", &test.name) == self.label);
        let name =
            test.map_or_else(|| self.label.split_once(" / ").map_or(self.label, |parts| parts.1), |test| &test.name);
        let message = format!("failed in {after} of {of_after} units, against {before} of {of_before}");
        Some(Finding { name: name.into(), label: self.label.into(), kind, message })
    }
}
