//! Part average testing after AEC-Q001: limits that reject a part for being unlike the others.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use dmdhil_dmd::units::{Count, Unit};
use dmdhil_dmd::{Limit, Measurement, Verdict, text, yaml};
use polars::prelude::*;
use serde::{Deserialize, Serialize};

use super::units::Units;
use crate::error::{Error, Result};
use crate::files;
use crate::table::frames::{self, texts};
use crate::table::rows::label;
use crate::table::snapshot::Snapshot;
use crate::table::values::Values;
use crate::{Filter, Run, Store, Test};

const FORMAT: u32 = 1;
const SOURCE: &str = "part average test";
/// Fewer values have no quartiles worth the name.
const FEWEST: usize = 5;

/// The limits of one device, as a file keeps them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PatLimits {
    format: u32,
    pub device: String,
    pub simulated: bool,
    /// Dynamic limits hold for this lot only.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lot: Option<String>,
    /// What they were computed from.
    pub basis: String,
    pub limits: Vec<PatLimit>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PatLimit {
    pub step: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub conditions: String,
    pub name: String,
    pub repeat: u32,
    pub unit: String,
    pub min: f64,
    pub max: f64,
}

/// Limits, and the passing parts that they would have rejected.
#[derive(Debug, Clone, Serialize)]
pub struct PatStudy {
    #[serde(flatten)]
    pub limits: PatLimits,
    pub outliers: Vec<Outlier>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Outlier {
    pub serial: String,
    pub run_id: String,
    #[serde(flatten)]
    pub measurement: Measurement,
}

impl PatLimit {
    /// The median ± 6 × (Q3 − Q1) / 1.35, within the specification. The quartiles are interpolated
    /// linearly between ranks. `None` if they coincide, since every other value would be an outlier.
    fn of(Values { test, min, max, series, .. }: &Values) -> Result<Option<Self>> {
        let [Some(first), Some(median), Some(third)] =
            series.quantiles(&[0.25, 0.5, 0.75], QuantileMethod::Linear)?[..]
        else {
            return Ok(None);
        };
        let reach = 6.0 * (third - first) / 1.35;
        let (min, max) = ((median - reach).max(min.unwrap_or(f64::MIN)), (median + reach).min(max.unwrap_or(f64::MAX)));
        let Test { step, conditions, name, repeat, unit, .. } = test.clone();
        Ok((series.len() >= FEWEST && min < max).then_some(Self { step, conditions, name, repeat, unit, min, max }))
    }

    fn key(&self) -> ([&str; 4], u32) {
        ([&self.step, &self.conditions, &self.name, &self.unit], self.repeat)
    }

    /// The failed measurement, if `value` is an outlier.
    fn reject(&self, value: f64) -> Option<Measurement> {
        (!(self.min..=self.max).contains(&value)).then(|| {
            let limit = Limit::between(Count(self.min), Count(self.max), SOURCE);
            let judged = limit.judge(label(&self.step, &self.conditions, &self.name), Count(value));
            Measurement { unit: self.unit.clone(), ..judged }
        })
    }
}

impl PatLimits {
    pub fn load(path: &Path) -> Result<Self> {
        let read = || -> Result<Self, yaml::Error> {
            let root = yaml::Node::parse(&path.display().to_string(), &text::read(path)?)?;
            root.check_format(FORMAT)?;
            let file: Self = root.read()?;
            match file.limits.iter().position(|it| !(it.min.is_finite() && it.max.is_finite() && it.min <= it.max)) {
                Some(place) => {
                    Err(root.nearest(&["limits", &place.to_string()]).error("no value can be within this limit"))
                }
                None => Ok(file),
            }
        };
        read().map_err(|cause| Error::Input(cause.to_string()))
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        files::write_whole(path, serde_yaml::to_string(self).expect("limits are text and numbers").as_bytes())
    }

    /// Judges what a run has measured so far: a failure for each outlier, and then their number.
    pub fn judge(&self, run: &Run) -> Vec<Measurement> {
        let undecided = |why: String| vec![Measurement::undecided("outliers", Unit::Count, why)];
        if let Err(why) = self.check_fit(&run.identity.device, run.identity.simulated, run.identity.lot.as_deref()) {
            return undecided(why);
        }
        let steps: Vec<_> = run.deciding_steps().map(|step| (step, step.conditions_text())).collect();
        let (limits, mut repeats) = (self.by_key(), HashMap::new());
        let (mut checked, mut results) = (0, Vec::new());
        for (step, conditions) in &steps {
            for Measurement { name, unit, value, .. } in &step.measurements {
                let key = [&step.name, conditions, name, unit].map(String::as_str);
                let repeat = *repeats.entry(key).and_modify(|repeat| *repeat += 1).or_insert(1);
                if let Some((limit, value)) = limits.get(&(key, repeat)).zip(*value) {
                    checked += 1;
                    results.extend(limit.reject(value));
                }
            }
        }
        if checked == 0 {
            return undecided("the run has none of the measurements that the limits name".into());
        }
        let outliers = Limit::at_most(Count(0.0), SOURCE).judge("outliers", Count(results.len() as f64));
        results.push(outliers.with_note(format!("{checked} of {} limits applied, from {}", limits.len(), self.basis)));
        results
    }

    fn by_key(&self) -> HashMap<([&str; 4], u32), &PatLimit> {
        self.limits.iter().map(|limit| (limit.key(), limit)).collect()
    }

    fn check_fit(&self, device: &str, simulated: bool, lot: Option<&str>) -> Result<(), String> {
        match &self.lot {
            _ if !self.device.eq_ignore_ascii_case(device) => {
                Err(format!("the limits are for {}, not {device}", self.device))
            }
            _ if self.simulated != simulated => Err("limits and parts must be both real or both simulated".into()),
            Some(own) if Some(own.as_str()) != lot => Err(format!("the limits are for lot {own} only")),
            _ => Ok(()),
        }
    }

    /// With the row of each one's run.
    fn outliers(&self, snapshot: &Snapshot, runs: &DataFrame) -> Result<Vec<(u32, Measurement)>> {
        let limits = self.by_key();
        let found = snapshot.map_tests(runs, |values| {
            let Test { step, conditions, name, unit, repeat, .. } = &values.test;
            let Some(limit) = limits.get(&([step, conditions, name, unit].map(String::as_str), *repeat)) else {
                return Ok(Vec::new());
            };
            Ok(values
                .runs
                .iter()
                .zip(values.numbers()?)
                .filter_map(|(&run, &value)| Some((run, limit.reject(value)?)))
                .collect())
        })?;
        Ok(found.concat())
    }
}

impl Store {
    /// Static limits from the chosen passing parts; or, given static ones, dynamic limits from
    /// those parts of one lot that pass them. `names` keeps the measurements whose label has any
    /// of these texts in it, or all if it is empty.
    pub fn part_average(&self, filter: &Filter, fixed: Option<&PatLimits>, names: &[String]) -> Result<PatStudy> {
        self.view(filter, |mut view| {
            let simulated = view.unmix()?;
            let units = Units::of(&view.runs)?;
            let passed = units.finals.iter().copied().filter(|&row| units.verdicts[row as usize] != Verdict::Fail);
            let parts = frames::rows(&view.runs, passed.collect())?;
            let device = only(&parts, "device")?;
            let lot = fixed.map(|_| only(&parts, "lot")).transpose()?;

            let mut basis = parts.clone();
            if let Some(fixed) = fixed {
                fixed.check_fit(&device, simulated, lot.as_deref()).map_err(Error::Input)?;
                let rejected: BTreeSet<_> = fixed.outliers(&view.snapshot, &parts)?.iter().map(|it| it.0).collect();
                basis =
                    frames::rows(&parts, (0..parts.height() as u32).filter(|row| !rejected.contains(row)).collect())?;
            }
            let wanted = |test: &Test| names.is_empty() || names.iter().any(|name| test.label().contains(name));
            let each = view.snapshot.map_tests(&basis, |it| wanted(&it.test).then(|| PatLimit::of(&it)).transpose())?;
            let candidates = each.iter().flatten().count();
            let mut limits: Vec<_> = each.into_iter().flatten().flatten().collect();
            if limits.is_empty() {
                let why = format!("a limit takes {FEWEST} passing parts with some spread");
                return Err(Error::Input(format!(
                    "{why}, and no chosen measurement of these {} has that",
                    basis.height()
                )));
            }
            if limits.len() < candidates {
                view.warnings.push(format!(
                    "{} measurements have too few or too coarse values for a limit",
                    candidates - limits.len()
                ));
            }
            if let Some(fixed) = fixed {
                narrow(&mut limits, fixed);
            }

            let basis = describe(&basis, fixed.is_some(), &mut view.warnings)?;
            let limits = PatLimits { format: FORMAT, device, simulated, lot, basis, limits };
            let (serials, run_ids) = (texts(&parts, "serial")?, texts(&parts, "run_id")?);
            let outlier = |(row, measurement)| {
                let [serial, run_id] =
                    [serials, run_ids].map(|column| frames::owned(column, row as usize).unwrap_or_default());
                Outlier { serial, run_id, measurement }
            };
            let outliers = limits.outliers(&view.snapshot, &parts)?.into_iter().map(outlier).collect();
            Ok(PatStudy { limits, outliers, warnings: view.warnings })
        })
    }
}

/// A part must pass the static limits too, so one file holds whichever is tighter.
fn narrow(dynamic: &mut Vec<PatLimit>, fixed: &PatLimits) {
    let mut unused = fixed.by_key();
    for limit in dynamic.iter_mut() {
        let outer = fixed.limits.iter().find(|outer| outer.key() == limit.key());
        if let Some(outer) = outer.and_then(|outer| unused.remove(&outer.key())) {
            (limit.min, limit.max) = (limit.min.max(outer.min), limit.max.min(outer.max));
        }
    }
    dynamic.extend(fixed.limits.iter().filter(|outer| unused.contains_key(&outer.key())).cloned());
}

fn describe(parts: &DataFrame, dynamic: bool, warnings: &mut Vec<String>) -> Result<String> {
    let (count, lots) = (frames::groups(parts, &["lot", "serial"])?, frames::groups(parts, &["lot"])?);
    let count = count.len();
    let (lots, full) = (lots.len(), lots.iter().filter(|lot| lot.len() >= 30).count());
    let provisional = !dynamic && full < 6;
    if provisional {
        warnings.push(format!(
            "the limits are provisional: AEC-Q001 asks for 6 lots of 30 passing parts, and there are {full}"
        ));
    }
    if count < 20 {
        warnings.push(format!("quartiles of fewer than 20 parts are inexact, and there are {count}"));
    }
    let kind = if dynamic {
        "dynamic"
    } else if provisional {
        "static, provisional"
    } else {
        "static"
    };
    Ok(format!("{count} passing parts of {lots} lot{} ({kind})", if lots == 1 { "" } else { "s" }))
}

/// The one text that all parts have in a column.
fn only(parts: &DataFrame, column: &str) -> Result<String> {
    match &frames::distinct(parts, column)?[..] {
        _ if parts.height() == 0 => Err(Error::Input("no passing part is among the chosen runs".into())),
        [one] if parts.column(column)?.null_count() == 0 => Ok(one.clone()),
        all => Err(Error::Input(format!(
            "these limits are for one {column}; choose it with --{column} (found: {})",
            all.join(", ")
        ))),
    }
}
