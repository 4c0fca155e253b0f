//! Evidence from stress tests. It is never a verdict: whether it is enough is a person's decision.

mod caveats;
mod drift;
mod irregularities;
mod life;
mod page;
mod provenance;
mod stress;
mod unit;

use std::collections::BTreeMap;

pub use drift::Drift;
use indexmap::{IndexMap, IndexSet};
use jiff::Timestamp;
pub use life::{Assumptions, Life};
pub use provenance::{Basis, Equipment, Provenance};
use rayon::prelude::*;
use serde::Serialize;
pub use stress::{READ_POINT, Standard, Stress};
pub use unit::{NewDefect, Outcome, Unit, Waiver};

use crate::error::{Error, Result};
use crate::{Filter, RunSummary, Store};

/// What the chosen runs show, for each device and suite.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Evidence {
    /// What the report is known by. Until it is set, it is made of the journals' digests and the assumptions.
    pub report_id: String,
    pub issued: Timestamp,
    /// Names and addresses, which no run knows. The page leaves a line for one that is not set.
    pub lab: Option<String>,
    pub customer: Option<String>,
    pub simulated: bool,
    pub tests: Vec<StressTest>,
    pub warnings: Vec<String>,
}

/// One suite on one device.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct StressTest {
    pub device: String,
    pub suite: String,
    pub standard: Option<Standard>,
    pub departures: Vec<String>,
    /// The waivers, limited benches, skipped steps and the like that its passes rest on, a sentence for each.
    pub caveats: Vec<String>,
    pub basis: Basis,
    pub sample: Sample,
    pub units: Vec<Unit>,
    /// The largest first.
    pub drift: Vec<Drift>,
    /// Only for a steady temperature, and only with [`Assumptions`].
    pub life: Option<Life>,
}

/// The units that came to a verdict under stress.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Sample {
    pub passed: usize,
    pub failed: usize,
    /// Failed before the stress, or undecided. They are not part of the sample.
    pub others: usize,
    /// Units that failed, or passed all the hours or cycles of the standard, in each named lot.
    pub lots: BTreeMap<String, usize>,
    /// How many lots have as many of those as the standard asks for.
    pub full_lots: Option<usize>,
}

impl Store {
    /// Gathers the chosen runs, also those under way. If `filter` names no suite and no run, it takes
    /// the suites whose names begin with `qualification`. It refuses if the record of any is not as it was written.
    pub fn evidence(&self, filter: &Filter, assumptions: Option<&Assumptions>) -> Result<Evidence> {
        assumptions.map(Assumptions::check).transpose()?;
        let listing = self.runs(filter)?;
        let mut warnings = listing.warnings;
        let named = !(filter.suites.is_empty() && filter.run_ids.is_empty());
        let is_chosen = |run: &RunSummary| named || run.suite.starts_with("qualification");
        let chosen = listing.runs.iter().map(|it| &it.run).filter(|run| is_chosen(run));
        let (real, simulated): (Vec<_>, Vec<_>) = chosen.partition(|run| !run.simulated);
        if !real.is_empty() && !simulated.is_empty() {
            warnings.push(format!("Simulated runs left out, since there are real ones: {}.", simulated.len()));
        }

        let taken = if real.is_empty() { &simulated } else { &real };
        let (imported, taken): (Vec<&RunSummary>, Vec<_>) =
            taken.iter().copied().partition(|run| run.imported_from.is_some());
        if !imported.is_empty() {
            warnings.push(format!("Imported runs left out, since they have no journal: {}.", imported.len()));
        }
        let (tabled, mut problems) = self.tabled(&taken, &|run| filter.accepts(run) && is_chosen(run))?;
        // A journal of 1,000 hours takes a while to read.
        let read = |summary: &&RunSummary| -> Result<_> {
            let (trusted, mut remarks) = (self.trusted(summary, &tabled)?, Vec::new());
            Ok((Unit::of(&trusted, &mut remarks), trusted.run.identity, remarks))
        };
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for outcome in taken.par_iter().map(read).collect::<Vec<_>>() {
            match outcome {
                Ok((unit, identity, remarks)) => {
                    warnings.extend(remarks);
                    groups.entry((identity.device, identity.suite)).or_default().push(unit);
                }
                Err(error) => problems.push(error.to_string()),
            }
        }
        if !problems.is_empty() {
            let advice = "Put these runs back from a copy of the store. `dmdhil verify` checks all of it.";
            return Err(Error::Input(format!(
                "no evidence is given, since its records cannot be trusted:\n{}\n{advice}",
                problems.join("\n")
            )));
        }
        if groups.is_empty() {
            let hint = "only suites whose names begin with `qualification` are taken unless --suite names another";
            let causes = warnings.iter().map(|warning| format!("\n{warning}")).collect::<String>();
            return Err(Error::Input(format!("{} has no such runs; {hint}{causes}", self.root().display())));
        }
        let test = |((device, suite), units)| StressTest::new(device, suite, units, assumptions, &mut warnings);
        let tests: Vec<StressTest> = groups.into_iter().map(test).collect();
        let journals: String =
            tests.iter().flat_map(|test| &test.units).map(|unit| &*unit.provenance.journal).collect();
        let digest = dmdhil_dmd::digest(format!("{journals}{}", serde_json::json!(assumptions)));
        let (report_id, issued) = (format!("EV-{}", digest[..12].to_uppercase()), Timestamp::now());
        Ok(Evidence { report_id, issued, lab: None, customer: None, simulated: real.is_empty(), tests, warnings })
    }
}

impl StressTest {
    fn new(
        device: String,
        suite: String,
        runs: Vec<Unit>,
        assumptions: Option<&Assumptions>,
        warnings: &mut Vec<String>,
    ) -> Self {
        let units = once_each(runs, warnings);
        let stresses = || units.iter().filter_map(|unit| unit.stress.as_ref());
        let standard = stresses().find_map(|stress| stress.standard.clone());
        Self {
            departures: stresses().flat_map(Stress::departures).collect::<IndexSet<_>>().into_iter().collect(),
            caveats: caveats::of_test(&units),
            basis: Basis::of(&units.iter().map(|unit| &unit.provenance).collect::<Vec<_>>()),
            sample: Sample::of(&units, standard.as_ref()),
            drift: drift::of(&units),
            life: assumptions.and_then(|assumptions| Life::of(&units, assumptions)),
            device,
            suite,
            standard,
            units,
        }
    }
}

/// A unit that was run again counts once, and no later run takes its failure away.
fn once_each(runs: Vec<Unit>, warnings: &mut Vec<String>) -> Vec<Unit> {
    let weight = |unit: &Unit| (unit.outcome == Outcome::Failed, unit.tested_time > Default::default());
    let mut units = IndexMap::<_, Unit>::new();
    for mut unit in runs {
        if let Some(earlier) = units.get_mut(&(unit.lot.clone(), unit.serial.clone())) {
            if weight(&unit) >= weight(earlier) {
                std::mem::swap(earlier, &mut unit);
            }
            warnings.push(format!("{} counts once: its run {} is left out.", unit.serial, unit.run_id));
        } else {
            units.insert((unit.lot.clone(), unit.serial.clone()), unit);
        }
    }
    units.sort_keys();
    units.into_values().collect()
}

impl Sample {
    fn of(units: &[Unit], standard: Option<&Standard>) -> Self {
        let count = |outcome| units.iter().filter(|unit| unit.outcome == outcome).count();
        let (passed, failed) = (count(Outcome::Passed), count(Outcome::Failed));
        let in_full = |stress: &Stress| {
            standard.is_none_or(|it| it.duration <= Some(stress.time) && it.cycles <= Some(stress.cycles))
        };
        let mut lots = BTreeMap::new();
        for unit in units {
            let counts = match unit.outcome {
                Outcome::Passed => unit.stress.as_ref().is_some_and(in_full),
                outcome => outcome == Outcome::Failed,
            };
            if let Some(lot) = &unit.lot {
                *lots.entry(lot.clone()).or_default() += usize::from(counts);
            }
        }
        let full_lots = standard.map(|it| lots.values().filter(|&&units| units >= it.parts as usize).count());
        Self { passed, failed, others: units.len() - passed - failed, lots, full_lots }
    }
}
