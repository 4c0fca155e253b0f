//! Each test's values over many runs, in bounded memory.
//!
//! A batch keeps a test's values in adjacent rows, and its manifest says which. So statistics read
//! two numeric columns and no text, and take as many tests at a time as fit in memory.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use polars::prelude::*;
use rayon::prelude::*;

use super::batch::{self, Batch, Stretch, Test};
use super::frames::{indices, numbers};
use super::snapshot::{Places, Snapshot};
use crate::{LIMITED_BENCH, error::Result};

/// The values in memory at once, at 12 bytes each.
const AT_ONCE: usize = 24_000_000;

/// One test's deciding values: at most one for each run, in the order of the runs.
pub(crate) struct Values {
    pub(crate) id: i64,
    pub(crate) test: Test,
    /// The limits in the latest run.
    pub(crate) min: Option<f64>,
    pub(crate) max: Option<f64>,
    /// Whether an earlier run had other limits.
    pub(crate) limits_changed: bool,
    /// How many values are beyond their own run's limits.
    pub(crate) outside: usize,
    /// The row of each value's run.
    pub(crate) runs: Vec<u32>,
    pub(crate) series: Float64Chunked,
}

impl Values {
    pub(crate) fn numbers(&self) -> Result<&[f64]> {
        Ok(self.series.cont_slice()?)
    }

    /// The values at these places.
    pub(crate) fn some(&self, places: Vec<u32>) -> Result<Float64Chunked> {
        Ok(self.series.take(&IdxCa::from_vec("".into(), places))?)
    }
}

type Limits = (Option<f64>, Option<f64>);

/// The values of one test in one batch.
struct Part<'a> {
    stretch: &'a Stretch,
    runs: Vec<u32>,
    values: Vec<f64>,
    /// The latest of `runs`, and its minimum and maximum.
    latest: Option<(u32, Limits)>,
    limits_changed: bool,
    outside: usize,
}

impl Snapshot {
    /// Calls `each` for every test that has a value in `runs`, side by side, and gives the results
    /// in the order in which a run measures the tests.
    pub(crate) fn map_tests<T: Send>(
        &self,
        runs: &DataFrame,
        each: impl Fn(Values) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.map_tests_within(AT_ONCE, runs, &each)
    }

    /// The rows of those of `runs` that were on a bench that left checks out.
    pub(crate) fn limited_rows(&self, runs: &DataFrame) -> Result<Vec<u32>> {
        let rows = |(batch, places): &Places| {
            let marks = batch.manifest.tests.iter().filter(|stretch| stretch.test.name == LIMITED_BENCH);
            let parts =
                marks.map(|mark| read_parts(batch, places, &(mark.id..=mark.id))).collect::<Result<Vec<_>>>()?;
            Ok(parts.into_iter().flatten().flat_map(|part| part.runs).collect::<Vec<_>>())
        };
        Ok(self.places(runs)?.par_iter().map(rows).collect::<Result<Vec<_>>>()?.concat())
    }

    /// A warning, if any of `runs` was on a bench that left checks out.
    pub(crate) fn limited_bench(&self, runs: &DataFrame) -> Result<Option<String>> {
        let (limited, all) = (self.limited_rows(runs)?.len(), runs.height());
        let what = "were tested on a LIMITED BENCH; each unit's own report lists what was not measured";
        Ok((limited > 0).then(|| format!("{limited} of {all} units {what}")))
    }

    fn map_tests_within<T: Send>(
        &self,
        at_once: usize,
        runs: &DataFrame,
        each: &(dyn Fn(Values) -> Result<T> + Sync),
    ) -> Result<Vec<T>> {
        let places = self.places(runs)?;
        let mut sizes = BTreeMap::<i64, usize>::new();
        for stretch in places.iter().flat_map(|(batch, _)| &batch.manifest.tests) {
            *sizes.entry(stretch.id).or_default() += stretch.rows;
        }
        let sizes: Vec<_> = sizes.into_iter().collect();

        let mut results = Vec::new();
        for pass in batch::fill(&sizes, |size| size.1, at_once) {
            let summed = |parts: Vec<Part>| {
                let position = parts.iter().map(|part| part.stretch.position).min();
                let values = joined(parts)?;
                Ok(((values.test.device.clone(), position, values.id), each(values)?))
            };
            let mut tests = read_pass(&places, pass[0].0..=pass[pass.len() - 1].0)?;
            tests.retain(|parts| parts.iter().all(|part| part.stretch.test.name != LIMITED_BENCH));
            results.extend(tests.into_par_iter().map(summed).collect::<Result<Vec<_>>>()?);
        }
        results.sort_by(|one, other| one.0.cmp(&other.0));
        Ok(results.into_iter().map(|result| result.1).collect())
    }
}

/// For each test among `ids`, its parts in all batches.
fn read_pass<'a>(places: &[Places<'a>], ids: RangeInclusive<i64>) -> Result<Vec<Vec<Part<'a>>>> {
    let parts = places.par_iter().map(|(batch, places)| read_parts(batch, places, &ids)).collect::<Result<Vec<_>>>()?;
    let mut tests = BTreeMap::<i64, Vec<Part>>::new();
    parts.into_iter().flatten().for_each(|part| tests.entry(part.stretch.id).or_default().push(part));
    Ok(tests.into_values().collect())
}

fn read_parts<'a>(batch: &'a Batch, places: &[Option<u32>], ids: &RangeInclusive<i64>) -> Result<Vec<Part<'a>>> {
    let all = &batch.manifest.tests;
    let (first, end) = (all.partition_point(|it| it.id < *ids.start()), all.partition_point(|it| it.id <= *ids.end()));
    if first == end {
        return Ok(Vec::new());
    }
    let rows = |stretches: &[Stretch]| stretches.iter().map(|stretch| stretch.rows).sum::<usize>();
    let are_fixed = all[first..end].iter().all(|stretch| stretch.limits.is_some());
    let columns: &[&str] = if are_fixed { &["value", "run"] } else { &["value", "min", "max", "run"] };
    let mut frame = batch.measurements(Some(columns), rows(&all[..first])..rows(&all[..end]))?;
    frame.rechunk_mut();
    let (runs, values) = (indices(&frame, "run")?.cont_slice()?, numbers(&frame, "value")?.cont_slice()?);
    let of_rows = if are_fixed { None } else { Some((numbers(&frame, "min")?, numbers(&frame, "max")?)) };

    let (mut parts, mut offset) = (Vec::new(), 0);
    for stretch in &all[first..end] {
        let (kept_runs, kept_values) = (Vec::with_capacity(stretch.rows), Vec::with_capacity(stretch.rows));
        let mut part =
            Part { stretch, runs: kept_runs, values: kept_values, latest: None, limits_changed: false, outside: 0 };
        for row in offset..offset + stretch.rows {
            if let Some(place) = places[runs[row] as usize] {
                let of_row = || of_rows.map(|(min, max)| (min.get(row), max.get(row)));
                part.add(place, values[row], stretch.limits.or_else(of_row).unwrap_or_default());
            }
        }
        offset += stretch.rows;
        parts.extend((!part.runs.is_empty()).then_some(part));
    }
    Ok(parts)
}

impl Part<'_> {
    fn add(&mut self, run: u32, value: f64, limits @ (min, max): Limits) {
        self.runs.push(run);
        self.values.push(value);
        self.outside += usize::from(min.is_some_and(|min| value < min) || max.is_some_and(|max| value > max));
        self.limits_changed |= self.latest.is_some_and(|latest| latest.1 != limits);
        self.latest = self.latest.filter(|latest| latest.0 > run).or(Some((run, limits)));
    }
}

fn joined(mut parts: Vec<Part>) -> Result<Values> {
    parts.sort_by_key(|part| part.latest.map(|latest| latest.0));
    let latest = parts.last().expect("a test has a part");
    let limits = |part: &Part| part.latest.unwrap_or_default().1;
    let (min, max) = limits(latest);
    let limits_changed = parts.iter().any(|part| part.limits_changed || limits(part) != (min, max));
    let outside = parts.iter().map(|part| part.outside).sum();
    let mut runs = parts.iter().map(|part| part.runs.as_slice()).collect::<Vec<_>>().concat();
    let mut values = parts.iter().map(|part| part.values.as_slice()).collect::<Vec<_>>().concat();
    // Batches from several stations overlap in time. The sort merges their ordered stretches.
    if !runs.is_sorted() {
        let mut pairs: Vec<_> = runs.into_iter().zip(values).collect();
        pairs.sort_by_key(|pair| pair.0);
        (runs, values) = pairs.into_iter().unzip();
    }
    let series = Float64Chunked::from_vec("value".into(), values);
    Ok(Values {
        id: latest.stretch.id,
        test: latest.stretch.test.clone(),
        min,
        max,
        limits_changed,
        outside,
        runs,
        series,
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use rstest::rstest;

    use super::*;
    use crate::Store;

    #[rstest]
    fn values_come_in_order_of_time_however_they_are_stored_and_read(#[values(1, 7, 100)] at_once: usize) {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        for hours in [[1, 3], [2, 4]] {
            let rows = hours
                .map(|n| ["a", "b", "c"].map(|name| format!("U{n},2026-01-01T0{n}:00Z,{name},{n},1{n}\n")).concat());
            let path = folder.path().join("lot.csv");
            fs::write(&path, format!("serial,started,name,value,max\n{}", rows.concat())).unwrap();
            store.import(&path, &Default::default()).unwrap();
        }

        let summary = |values: Values| Ok((values.test.name.clone(), values.numbers()?.to_vec(), values.max));
        let found = Snapshot::read(folder.path(), |all| all.map_tests_within(at_once, &all.runs, &summary)).unwrap();
        assert_eq!(found, ["a", "b", "c"].map(|name| (name.into(), vec![1.0, 2.0, 3.0, 4.0], Some(14.0))));
    }
}
