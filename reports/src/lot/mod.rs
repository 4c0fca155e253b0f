//! The lot report: yield, failures and capability over many runs.

mod page;
mod process;
mod time;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dmdhil_dmd::Verdict;
use jiff::Timestamp;
use polars::prelude::DataFrame;
use serde::Serialize;

use crate::error::Result;
use crate::figure::DefectMap;
use crate::files;
use crate::stats::units::{Tally, Units};
use crate::table::frames::{self, indices, texts};
use crate::{Filter, RunSummary, Store};
use process::Process;
pub use time::LineTime;

/// The latest failed units are listed, up to this many.
const LISTED: usize = 50;

/// It serializes to the JSON that `dmdhil report` prints; `docs/reports.md` defines each figure.
#[derive(Debug, Serialize)]
pub struct LotReport {
    pub runs: usize,
    pub passed_runs: usize,
    pub failed_runs: usize,
    pub simulated: bool,
    pub units: usize,
    pub first_pass_yield: Option<f64>,
    pub final_yield: Option<f64>,
    first_pass_units: Tally,
    final_units: Tally,
    pub retests: usize,
    /// What deserves a look, the most pressing first.
    pub findings: Vec<String>,
    scope: Scope,
    bins: Vec<BinCount>,
    pareto: Vec<Cause>,
    stations: Vec<Share>,
    lots: Vec<Share>,
    failed_units: Vec<RunSummary>,
    measurements: Vec<Process>,
    /// For each suite and device, those with the most runs first.
    pub line_times: Vec<LineTime>,
    pub warnings: Vec<String>,
    /// The verdict of each first test, in order.
    #[serde(skip)]
    history: Vec<Verdict>,
    /// The unit report of each of `failed_units`. An imported run has none there.
    #[serde(skip)]
    unit_reports: Vec<PathBuf>,
    /// By device, with the number of runs that looked.
    #[serde(skip)]
    defects: BTreeMap<String, (DefectMap, usize)>,
}

/// What the chosen runs cover.
#[derive(Debug, Serialize)]
struct Scope {
    lots: Vec<String>,
    devices: Vec<String>,
    board_revs: Vec<String>,
    suites: Vec<String>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

#[derive(Debug, Serialize)]
struct BinCount {
    number: Option<u32>,
    name: String,
    verdict: Verdict,
    count: usize,
}

#[derive(Debug, Serialize)]
struct Cause {
    name: String,
    units: usize,
}

/// The runs of one station or lot.
#[derive(Debug, Serialize)]
struct Share {
    name: Option<String>,
    runs: usize,
    undecided_runs: usize,
    first_tests: usize,
    first_test_yield: Option<f64>,
}

impl Store {
    /// Statistics are of each unit's last deciding run, so that a retested unit counts once.
    pub fn lot_report(&self, filter: &Filter) -> Result<LotReport> {
        self.view(filter, |mut view| {
            let simulated = view.unmix()?;
            let (runs, units) = (&view.runs, Units::for_yield(&view.runs)?);
            view.warnings.extend(files_only(&units));
            let finals =
                frames::columns(runs, &["batch", "run", "station", "device", "verdict", "bin", "bin_name", "defects"])?;
            let finals = frames::rows(&finals, units.finals.clone())?;
            view.warnings.extend(view.snapshot.limited_bench(&finals)?);
            view.warnings.extend(view.snapshot.skipped_steps(&finals)?);
            let failed =
                units.finals.iter().rev().copied().filter(|&row| units.verdicts[row as usize] == Verdict::Fail);
            let mut pareto: Vec<_> =
                units.failures.iter().map(|(name, &units)| Cause { name: name.clone(), units }).collect();
            pareto.sort_by_key(|cause| std::cmp::Reverse(cause.units));

            let all = Tally::of(units.verdicts.iter().copied());
            let failed_units = frames::summaries(&frames::rows(runs, failed.take(LISTED).collect())?)?;
            let mut report = LotReport {
                runs: runs.height(),
                passed_runs: all.passed,
                failed_runs: all.failed,
                simulated,
                units: units.count,
                first_pass_yield: units.first_pass.ratio(),
                final_yield: units.in_the_end.ratio(),
                first_pass_units: units.first_pass,
                final_units: units.in_the_end,
                retests: units.retests,
                findings: Vec::new(),
                scope: Scope::of(runs)?,
                bins: bins(&finals)?,
                pareto,
                stations: shares(runs, "station", &units)?,
                lots: shares(runs, "lot", &units)?,
                unit_reports: failed_units.iter().map(|run| self.report_of(&run.run_id)).collect(),
                failed_units,
                measurements: Process::all(&view.snapshot, &finals)?,
                line_times: self.line_times(runs)?,
                history: units.firsts.iter().map(|&row| units.verdicts[row as usize]).collect(),
                defects: defects(&finals)?,
                warnings: view.warnings,
            };
            report.findings = report.find();
            Ok(report)
        })
    }
}

impl LotReport {
    /// Writes it as one self-contained HTML page.
    pub fn write(&self, path: &Path) -> Result<()> {
        files::write_whole(path, page::render(self, path)?.as_bytes())
    }

    fn find(&self) -> Vec<String> {
        let mut findings = Vec::new();
        if let Some(Cause { name, units }) = self.pareto.first() {
            findings.push(format!("The commonest failure is {name}, in {units} of {} units.", self.units));
        }
        let recovered = self.final_units.passed.saturating_sub(self.first_pass_units.passed);
        if recovered > 0 {
            findings.push(format!("Units that failed and then passed a retest: {recovered}."));
        }
        if let Some(worst) = self.stations.iter().max_by_key(|it| it.undecided_runs).filter(|it| it.undecided_runs > 0)
        {
            let (all, name) =
                (self.runs - self.passed_runs - self.failed_runs, worst.name.as_deref().unwrap_or_default());
            findings.push(format!(
                "Runs that ended with no pass or fail: {all}, {} of them at {name}.",
                worst.undecided_runs
            ));
        }
        let mut note = |what: &str, applies: fn(&Process) -> bool| {
            let mut all = self.measurements.iter().filter(|process| applies(process));
            findings.extend(all.next().map(|first| match all.count() {
                0 => format!("{what}: {}.", first.label),
                more => format!("{what}: {} and {more} more.", first.label),
            }));
        };
        note("Ppk is under 1.33", Process::is_incapable);
        note("The limits changed between runs, so there is no Cpk", |process| process.limits_changed);
        note("Not stable over time", Process::is_unstable);
        note("Stations disagree", |process| process.stations_differ);
        findings
    }
}

impl Scope {
    fn of(runs: &DataFrame) -> Result<Self> {
        let [lots, devices, board_revs, suites] =
            ["lot", "device", "board_rev", "suite"].map(|it| frames::distinct(runs, it));
        let mut starts = frames::microseconds(runs)?.iter().map(frames::time);
        let from = starts.next();
        Ok(Self {
            lots: lots?,
            devices: devices?,
            board_revs: board_revs?,
            suites: suites?,
            from,
            to: starts.next_back().or(from),
        })
    }
}

/// Keeps a check of saved files from being read as a full test.
fn files_only(units: &Units) -> Option<String> {
    match units.files_only {
        0 => None,
        all if all == units.count => {
            Some("these runs only judged saved files, so the yield is of those checks and not of a full test".into())
        }
        some => Some(format!("units that only had saved files judged are left out of the yield: {some}")),
    }
}

fn bins(finals: &DataFrame) -> Result<Vec<BinCount>> {
    let (numbers, names, verdicts) = (indices(finals, "bin")?, texts(finals, "bin_name")?, texts(finals, "verdict")?);
    let bin = |rows: Vec<u32>| {
        let (row, count) = (rows[0] as usize, rows.len());
        let name = frames::owned(names, row).unwrap_or_default();
        BinCount { number: numbers.get(row), name, verdict: frames::verdict_at(verdicts, row), count }
    };
    let mut bins: Vec<_> = frames::groups(finals, &["bin", "bin_name", "verdict"])?.into_iter().map(bin).collect();
    bins.sort_by_key(|bin| (bin.verdict != Verdict::Pass, std::cmp::Reverse(bin.count), bin.number));
    Ok(bins)
}

fn shares(runs: &DataFrame, column: &str, units: &Units) -> Result<Vec<Share>> {
    let names = texts(runs, column)?;
    let share = |mut rows: Vec<u32>| {
        let (name, runs, decided) = (frames::owned(names, rows[0] as usize), rows.len(), units.tally(&rows).decided());
        rows.retain(|row| units.firsts.binary_search(row).is_ok());
        Share {
            name,
            runs,
            undecided_runs: runs - decided,
            first_tests: rows.len(),
            first_test_yield: units.tally(&rows).ratio(),
        }
    };
    Ok(frames::groups(runs, &[column])?.into_iter().map(share).collect())
}

fn defects(finals: &DataFrame) -> Result<BTreeMap<String, (DefectMap, usize)>> {
    let mut maps = BTreeMap::new();
    for (device, json) in texts(finals, "device")?.iter().zip(texts(finals, "defects")?.iter()) {
        let Some(mut map) = json.and_then(|json| serde_json::from_str::<DefectMap>(json).ok()) else { continue };
        let found = std::mem::take(&mut map.defects);
        let (all, runs) = maps.entry(device.unwrap_or_default().to_owned()).or_insert((map, 0));
        all.defects.extend(found);
        *runs += 1;
    }
    Ok(maps)
}
