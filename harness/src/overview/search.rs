//! Finding runs as people ask for them, with no heed to letter case and spaces.

use anyhow::{Result, ensure};
use dmdhil_bench::line::serial_key;
use dmdhil_dmd::unknown;
use dmdhil_reports::{Candidate, Filter, Hit, Store};
use serde::{Deserialize, Serialize};

/// What a search can ask for as a verdict.
pub(crate) const STATES: [&str; 6] = ["pass", "fail", "error", "aborted", "interrupted", "running"];
const LATEST: usize = 200;

/// An empty text accepts any run.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    /// Any part of it.
    serial: String,
    lot: String,
    verdict: String,
}

#[derive(Serialize)]
pub(crate) struct Rows {
    /// In the order of starting.
    pub(crate) runs: Vec<Row>,
    total: usize,
    pub(crate) warnings: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Row {
    #[serde(flatten)]
    pub(crate) hit: Hit,
    /// Its path. A run that is under way, was cut off or was imported has none.
    pub(crate) report: Option<String>,
}

impl Search {
    pub(super) fn check(&self) -> Result<()> {
        let verdict = self.verdict.to_lowercase();
        ensure!(verdict.is_empty() || STATES.contains(&verdict.as_str()), unknown("verdict", &verdict, STATES));
        Ok(())
    }

    pub(super) fn run(&self, store: &Store) -> Result<Rows> {
        let [serial, lot] = [&self.serial, &self.lot].map(|text| serial_key(text));
        let wanted = |run: Candidate| {
            (self.verdict.is_empty() || self.verdict.eq_ignore_ascii_case(run.state))
                && (lot.is_empty() || run.lot.is_some_and(|its| serial_key(its) == lot))
                && (serial.is_empty() || serial_key(run.serial).contains(&serial))
        };
        find(store, &wanted, LATEST)
    }
}

/// Every run of one unit.
pub(crate) fn history(store: &Store, serial: &str) -> Result<Rows> {
    let key = serial_key(serial);
    find(store, &|run| serial_key(run.serial) == key, usize::MAX)
}

fn find(store: &Store, wanted: &dyn Fn(Candidate) -> bool, latest: usize) -> Result<Rows> {
    let found = store.search(&Filter::default(), wanted, latest)?;
    let row =
        |hit: Hit| Row { report: store.filed_report(&hit.run.run_id).map(|path| path.display().to_string()), hit };
    Ok(Rows { runs: found.runs.into_iter().map(row).collect(), total: found.total, warnings: found.warnings })
}
