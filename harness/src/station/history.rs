//! The units that have been tested: their yield, and the latest of them.

use std::{collections::VecDeque, path::PathBuf};

use dmdhil_dmd::Verdict;
use dmdhil_reports::Bin;
use jiff::Timestamp;
use serde::Serialize;

use super::wording::Wording;

const RECENT: usize = 20;

#[derive(Default)]
pub(super) struct History {
    pub(super) tally: Tally,
    /// The latest first.
    pub(super) recent: VecDeque<Outcome>,
}

/// The runs since the station was started, without those of the golden unit.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Tally {
    /// Units that passed their first test.
    pub(super) passed: u32,
    /// Units that failed their first test.
    pub(super) failed: u32,
    pub(super) retests: u32,
    /// Runs that ended in an error or were aborted.
    pub(super) undecided: u32,
}

/// How a run ended.
#[derive(Clone, Serialize)]
pub(super) struct Outcome {
    pub(super) serial: String,
    pub(super) socket: String,
    pub(super) time: Timestamp,
    pub(super) verdict: Verdict,
    pub(super) bin: Option<Bin>,
    /// As the record has it, for an engineer.
    pub(super) reason: Option<String>,
    #[serde(flatten)]
    pub(super) wording: Wording,
    pub(super) golden: bool,
    /// `None` if the run left no finished record.
    pub(super) run_id: Option<String>,
    #[serde(skip)]
    pub(super) report: Option<PathBuf>,
}

impl History {
    pub(super) fn add(&mut self, outcome: Outcome, retest: bool) {
        match outcome.verdict {
            _ if outcome.golden => {}
            Verdict::Pass | Verdict::Fail if retest => self.tally.retests += 1,
            Verdict::Pass => self.tally.passed += 1,
            Verdict::Fail => self.tally.failed += 1,
            _ => self.tally.undecided += 1,
        }
        self.recent.truncate(RECENT - 1);
        self.recent.push_front(outcome);
    }
}

impl Tally {
    /// The share of units that passed their first test.
    pub(super) fn first_pass_yield(self) -> Option<f64> {
        let units = self.passed + self.failed;
        (units > 0).then(|| f64::from(self.passed) / f64::from(units))
    }
}
