//! One measurement over a lot.

use polars::prelude::*;
use serde::Serialize;

use crate::Test;
use crate::error::Result;
use crate::page::charts::{ControlChart, Histogram};
use crate::stats::Capability;
use crate::stats::significance::{Moments, f_test, holm};
use crate::table::frames::{self, texts};
use crate::table::snapshot::Snapshot;
use crate::table::values::Values;

/// The chance that stations which agree are said to differ in any measurement.
const FALSE_ALARMS: f64 = 0.01;
/// A smaller offset, in standard deviations within a station, is not worth a visit.
const LEAST_OFFSET: f64 = 0.5;

#[derive(Debug, Serialize)]
pub(super) struct Process {
    #[serde(flatten)]
    pub(super) test: Test,
    pub(super) label: String,
    #[serde(flatten)]
    pub(super) capability: Capability,
    lowest: f64,
    highest: f64,
    /// Whether the runs had different limits. No index is then given, and `min` and `max` are the latest.
    pub(super) limits_changed: bool,
    /// Values beyond their own run's limits.
    outside: usize,
    /// Points of the control chart beyond its limits.
    out_of_control: usize,
    pub(super) stations: Vec<AtStation>,
    /// From the lowest station's mean to the highest's, in standard deviations within a station.
    pub(super) station_offset: Option<f64>,
    pub(super) stations_differ: bool,
    #[serde(skip)]
    station_p: f64,
    /// Only for values that vary.
    #[serde(skip)]
    pub(super) charts: Option<(Histogram, ControlChart)>,
}

#[derive(Debug, Serialize)]
pub(super) struct AtStation {
    pub(super) name: String,
    count: usize,
    pub(super) mean: f64,
    pub(super) sigma: f64,
}

impl Process {
    /// The least capable first.
    pub(super) fn all(snapshot: &Snapshot, runs: &DataFrame) -> Result<Vec<Self>> {
        let (groups, column) = (frames::groups(runs, &["station"])?, texts(runs, "station")?);
        let names: Vec<_> = groups.iter().map(|rows| column.get(rows[0] as usize).unwrap_or_default()).collect();
        let mut station_of = vec![0; runs.height()];
        for (station, rows) in (0..).zip(&groups) {
            rows.iter().for_each(|&row| station_of[row as usize] = station);
        }
        let devices = frames::distinct(runs, "device")?.len();

        let mut all = snapshot.map_tests(runs, |values| Self::of(&values, &names, &station_of))?;
        let threshold = holm(all.iter().map(|process| process.station_p).collect(), FALSE_ALARMS);
        for process in &mut all {
            process.stations_differ =
                Some(process.station_p) <= threshold && process.station_offset > Some(LEAST_OFFSET);
            if devices > 1 {
                process.label = format!("{} · {}", process.test.device, process.label);
            }
        }
        let rank = |it: &Self| it.capability.ppk.unwrap_or(if it.outside > 0 { f64::MIN } else { f64::MAX });
        all.sort_by(|one, other| rank(one).total_cmp(&rank(other)));
        Ok(all)
    }

    fn of(values: &Values, names: &[&str], station_of: &[u32]) -> Result<Self> {
        let Values { test, min, max, series, .. } = values;
        let numbers = values.numbers()?;
        // The indices assume a normal distribution, which a number of defects or cycles does not have.
        let is_counted = test.unit == "count" && numbers.iter().all(|number| number.fract() == 0.0);
        let fixed = |limit: &Option<f64>| limit.filter(|_| !values.limits_changed && !is_counted);
        let capability =
            Capability { min: *min, max: *max, ..Capability::of_individuals(series, fixed(min), fixed(max)) };
        let (lowest, highest) = series.min_max().unwrap_or_default();
        let charts = capability.sigma_within.filter(|&sigma| sigma > 0.0 && sigma.is_finite()).map(|sigma| {
            (Histogram::of(numbers, (lowest, highest), *min, *max), ControlChart::of(numbers, capability.mean, sigma))
        });
        let stations = if names.len() > 1 { by_station(values, names, station_of)? } else { Vec::new() };
        let (station_offset, station_p) = disagreement(&stations, capability.mean).unzip();
        Ok(Self {
            label: test.label(),
            test: test.clone(),
            capability,
            lowest,
            highest,
            limits_changed: values.limits_changed,
            outside: values.outside,
            out_of_control: charts.as_ref().map_or(0, |charts| charts.1.beyond().count()),
            stations,
            station_offset,
            stations_differ: false,
            station_p: station_p.unwrap_or(1.0),
            charts,
        })
    }

    /// An index of a handful of units says little.
    pub(super) fn is_incapable(&self) -> bool {
        self.capability.count >= 10 && self.capability.ppk.is_some_and(|ppk| ppk < 1.33)
    }

    /// A stable, normal process has this many points beyond the limits in 1 chart of 40,000.
    pub(super) fn is_unstable(&self) -> bool {
        self.out_of_control >= 5
    }
}

fn by_station(values: &Values, names: &[&str], station_of: &[u32]) -> Result<Vec<AtStation>> {
    let mut places = vec![Vec::new(); names.len()];
    (0..).zip(&values.runs).for_each(|(place, &run)| places[station_of[run as usize] as usize].push(place));
    let station = |(name, places): (&&str, Vec<u32>)| {
        let Moments { count, mean, variance } = Moments::of(&values.some(places)?);
        Ok(AtStation { name: name.to_string(), count, mean, sigma: variance.sqrt() })
    };
    names.iter().zip(places).filter(|station| !station.1.is_empty()).map(station).collect()
}

/// The offset between stations, and its p-value by a one-way analysis of variance.
fn disagreement(stations: &[AtStation], mean: f64) -> Option<(f64, f64)> {
    let sum = |of: &dyn Fn(&AtStation) -> f64| stations.iter().map(of).sum::<f64>();
    let (upper, lower) = (stations.len().checked_sub(1)?, stations.iter().map(|it| it.count - 1).sum::<usize>());
    let between = sum(&|it| it.count as f64 * (it.mean - mean).powi(2)) / upper as f64;
    let within = sum(&|it| (it.count - 1) as f64 * it.sigma.powi(2)) / lower as f64;
    let means = || stations.iter().map(|station| station.mean);
    let offset = (means().reduce(f64::max)? - means().reduce(f64::min)?) / within.sqrt();
    (upper > 0 && lower > 0 && !offset.is_nan()).then(|| (offset, f_test((between, upper), (within, lower))))
}
