//! `dmdhil runs`

use anyhow::Result;
use dmdhil_reports::{Candidate, Hit};
use serde_json::json;

use super::{choice::Choice, flag, warn};
use crate::{
    commands::{Exit, Invocation, table::table},
    overview::STATES,
};

#[derive(clap::Args)]
pub(crate) struct Runs {
    /// Only the latest N
    #[arg(long, value_name = "N")]
    last: Option<usize>,
    /// Only runs that ended so, or are running; repeat it to allow several
    #[arg(long, value_parser = STATES, ignore_case = true)]
    verdict: Vec<String>,
    #[command(flatten)]
    choice: Choice,
}

impl Runs {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let store = invocation.store()?;
        let wanted = |run: Candidate| {
            self.verdict.is_empty() || self.verdict.iter().any(|it| it.eq_ignore_ascii_case(run.state))
        };
        let listing = store.search(&self.choice.into(), &wanted, self.last.unwrap_or(usize::MAX))?;
        let runs = &listing.runs[..];
        warn(&listing.warnings);
        invocation.print(&json!({ "runs": runs, "warnings": listing.warnings }), || match runs {
            [] => format!("No runs found in {}.", store.root().display()),
            _ => table(["Run", "Started (UTC)", "Serial", "Lot", "Device", "Suite", "Verdict"], runs.iter().map(row)),
        })?;
        Ok(Exit::Pass)
    }
}

fn row(hit @ Hit { run, .. }: &Hit) -> [String; 7] {
    let limited = if hit.limited_bench { " (LIMITED BENCH)" } else { "" };
    [
        run.run_id.clone(),
        run.started.strftime("%Y-%m-%d %H:%M").to_string(),
        run.serial.clone(),
        run.lot.clone().unwrap_or_default(),
        run.device.clone(),
        run.suite.clone(),
        format!("{}{limited}{}", hit.state(), flag(run.simulated)),
    ]
}
