//! What one run says of its unit.

use std::collections::{BTreeMap, BTreeSet};

use dmdhil_dmd::Verdict;
use dmdhil_dmd::units::Seconds;
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::{Provenance, READ_POINT, Stress, irregularities};
use crate::figure::{Defect, Line};
use crate::store::trust::Trusted;
use crate::{Run, Step};

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Unit {
    pub serial: String,
    pub lot: Option<String>,
    pub run_id: String,
    pub verdict: Verdict,
    pub reason: Option<String>,
    pub outcome: Outcome,
    /// `None` if the run never came to its stress.
    pub stress: Option<Stress>,
    /// The stress that the unit is known to have survived: up to the last tests that it passed.
    pub tested_time: Seconds,
    /// How often the run was resumed, and how long it stood in all. That is no stress time.
    pub gaps: usize,
    pub gap_time: Seconds,
    /// `None` unless the mirrors were screened both before and after some stress.
    pub new_defects: Option<Vec<NewDefect>>,
    /// The limits that the suite had made wider than the data sheet's.
    pub waivers: Vec<Waiver>,
    /// What the bench lacked, if it left out checks that a full one makes.
    pub limited_bench: Option<String>,
    /// Its skipped steps, retries, interruptions and own profile, a sentence for each.
    pub irregularities: Vec<String>,
    pub provenance: Provenance,
    /// The array's temperature against the run's clock, for each step that logged it.
    #[serde(skip)]
    pub(super) trace: Vec<Line>,
    #[serde(skip)]
    pub(super) readings: IndexMap<Parameter, Vec<Reading>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Passed,
    /// During the stress or after it.
    Failed,
    FailedBeforeStress,
    /// Under way, cut short, or ended by the station.
    Undecided,
}

/// A measurement that was held to a wider limit than the data sheet's.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Waiver {
    pub name: String,
    /// The wider limit, as text.
    pub limit: String,
    pub reason: String,
}

/// A bad mirror that no screening before the stress had found.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct NewDefect {
    #[serde(flatten)]
    pub defect: Defect,
    /// The hours (in seconds) or the cycles at which it was first seen.
    pub after: f64,
}

/// One measurement under one set of conditions.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
pub(super) struct Parameter {
    pub step: String,
    pub conditions: String,
    pub name: String,
    pub unit: String,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Reading {
    /// Seconds or cycles of stress.
    pub after: f64,
    pub value: f64,
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Unit {
    pub(super) fn of(trusted: &Trusted, warnings: &mut Vec<String>) -> Self {
        let run = &trusted.run;
        let logs = run.steps.iter().flat_map(|step| &step.logs).filter(|log| log.channel.name == "array");
        let mut unit = Self {
            serial: run.identity.serial.clone(),
            lot: run.identity.lot.clone(),
            run_id: run.run_id.clone(),
            verdict: run.verdict,
            reason: run.reason.clone(),
            outcome: Outcome::Undecided,
            stress: None,
            tested_time: Seconds::ZERO,
            gaps: run.gaps.len(),
            gap_time: run.gaps.iter().map(|gap| Seconds(gap.length)).sum(),
            new_defects: None,
            waivers: waivers(run),
            limited_bench: run.limited_bench().map(String::from),
            irregularities: irregularities::of_run(run),
            provenance: Provenance::of(trusted),
            trace: logs.map(|log| log.line()).collect(),
            readings: IndexMap::new(),
        };
        let stresses = || run.deciding_steps().filter_map(Stress::of);
        let main = stresses().find(|stress| stress.standard.is_some()).or_else(|| stresses().next());
        // The stress behind the unit when the latest stress step began, and when it ended.
        let (mut before, mut behind) = (0.0, 0.0);
        let mut known = None;
        let mut failed_before = false;
        for step in in_order(run) {
            failed_before |= unit.stress.is_none() && step.verdict == Verdict::Fail && Stress::of(step).is_none();
            match Stress::of(step) {
                Some(stress) if main.as_ref().is_some_and(|it| (it.hot, it.cold) == (stress.hot, stress.cold)) => {
                    (before, behind) = (behind, behind + stress.amount());
                    unit.add(stress);
                }
                Some(_) => warnings.push(format!(
                    "Step {} of {} is at another temperature than the main stress, and does not count.",
                    step.name, unit.serial
                )),
                None => {
                    let within = step.conditions.iter().rfind(|it| it.name == READ_POINT).and_then(|it| it.value);
                    unit.read(step, within.map_or(behind, |after| before + after), &mut known);
                }
            }
        }

        // A failure stands even in a run that has not ended.
        let fails = |step: &Step| step.measurements.iter().any(|each| each.verdict == Verdict::Fail);
        let failed = run.verdict == Verdict::Fail || run.deciding_steps().any(fails);
        unit.outcome = match &unit.stress {
            Some(_) if failed && !failed_before => Outcome::Failed,
            _ if failed => Outcome::FailedBeforeStress,
            Some(stress) if run.verdict == Verdict::Pass => {
                unit.tested_time = stress.time;
                Outcome::Passed
            }
            _ => Outcome::Undecided,
        };
        unit
    }

    /// A suite may give its stress in several steps, with tests between them.
    fn add(&mut self, more: Stress) {
        let earlier = self.stress.as_ref().map_or(Seconds::ZERO, |stress| stress.time);
        if more.tested_time > Seconds::ZERO {
            self.tested_time = earlier + more.tested_time;
        }
        let Some(stress) = &mut self.stress else {
            self.stress = Some(more);
            return;
        };
        stress.time += more.time;
        if more.time > Seconds::ZERO {
            stress.mean += (more.mean - stress.mean) * (more.time / stress.time);
        }
        stress.cycles += more.cycles;
        stress.planned_time = stress.planned_time.zip(more.planned_time).map(|(one, other)| one + other);
        stress.planned_cycles = stress.planned_cycles.zip(more.planned_cycles).map(|(one, other)| one + other);
        stress.standard = stress.standard.take().or(more.standard);
        stress.tested_time = self.tested_time;
    }

    fn read(&mut self, step: &Step, after: f64, known: &mut Option<BTreeSet<(i32, i32)>>) {
        // The flashing measures nothing of the unit, and the power-up of a resumed run is no read point.
        if step.index == 0 || step.conditions.iter().any(|it| it.name == "resume") {
            return;
        }
        let conditions = comparable(step);
        for measurement in &step.measurements {
            let Some(value) = measurement.value else { continue };
            let (name, unit) = (measurement.name.clone(), measurement.unit.clone());
            let parameter = Parameter { step: step.name.clone(), conditions: conditions.clone(), name, unit };
            let reading = Reading { after, value, min: measurement.min, max: measurement.max };
            self.readings.entry(parameter).or_default().push(reading);
        }
        let Some(map) = step.defect_map() else { return };
        let comparing = known.is_some() && after > 0.0;
        let known = known.get_or_insert_default();
        let unseen: Vec<_> = map.defects.iter().filter(|it| known.insert((it.column, it.row))).collect();
        if comparing {
            let new = unseen.into_iter().map(|defect| NewDefect { defect: defect.clone(), after });
            self.new_defects.get_or_insert_default().extend(new);
        }
    }
}

fn waivers(run: &Run) -> Vec<Waiver> {
    let waived = run.deciding_steps().flat_map(|step| &step.measurements).filter_map(|each| {
        Some(Waiver { reason: each.loosened.clone()?, name: each.name.clone(), limit: each.limit_text() })
    });
    waived.collect::<IndexSet<_>>().into_iter().collect()
}

/// The deciding attempts, each in the place of its first, so that a stress comes before all its read points.
fn in_order(run: &Run) -> impl Iterator<Item = &Step> {
    run.steps.iter().filter(|step| step.attempt == 1).filter_map(|first| {
        let later = || run.deciding_steps().find(|it| it.index == first.index && it.conditions == first.conditions);
        if first.superseded { later() } else { Some(first) }
    })
}

/// The conditions under which two readings may be compared, which leave out when they were taken.
fn comparable(step: &Step) -> String {
    let physical = step.conditions.iter().filter(|it| ![READ_POINT, "try", "repeat"].contains(&&*it.name));
    let latest: BTreeMap<_, _> = physical.map(|it| (&it.name, &it.label)).collect();
    let each = latest.iter().filter(|(_, label)| **label != "nominal").map(|(name, label)| format!("{name}={label}"));
    each.collect::<Vec<_>>().join(", ")
}
