//! Commands that read, fill and look after the results store.

mod choice;
mod compare;
mod exchange;
mod report;
mod runs;
mod stats;
mod upkeep;

use std::io::{self, Write};

use anyhow::Result;
use dmdhil_dmd::units::{Unit, Value};

pub(super) use self::choice::Choice;
use super::{Exit, Invocation};
use crate::terminal::printable;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the runs in the store
    Runs(runs::Runs),
    /// Write the lot report: yield, bins, failures, capability, stations and defects
    Report(report::Report),
    /// Compare two board revisions, and fail on a regression
    Compare(compare::Compare),
    /// Process capability, part average testing and gauge studies
    #[command(subcommand)]
    Stats(stats::Stats),
    /// Write runs as STDF, JUnit, CSV or Parquet
    Export(exchange::Export),
    /// Add the runs in an STDF, ATDF or CSV file to the store
    Import(exchange::Import),
    /// Find records that were altered, damaged or lost
    Verify(upkeep::Verify),
    /// Copy finished runs to a shared folder or an S3 bucket, or from one
    Sync(upkeep::Sync),
    /// Merge the store's small Parquet files
    Compact(upkeep::Compact),
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Runs(command) => command.run(invocation),
            Self::Report(command) => command.run(invocation),
            Self::Compare(command) => command.run(invocation),
            Self::Stats(command) => command.run(invocation),
            Self::Export(command) => command.run(invocation),
            Self::Import(command) => command.run(invocation),
            Self::Verify(command) => command.run(invocation),
            Self::Sync(command) => command.run(invocation),
            Self::Compact(command) => command.run(invocation),
        }
    }
}

fn warn(warnings: &[String]) {
    for warning in warnings {
        // With no terminal left there is nobody to warn, and the JSON has the warnings too.
        let _ = writeln!(io::stderr(), "warning: {}", printable(warning));
    }
}

/// What follows any line about simulated runs.
fn flag(simulated: bool) -> &'static str {
    if simulated { " (SIMULATED)" } else { "" }
}

fn percent(ratio: Option<f64>) -> String {
    ratio.map_or("none".into(), |ratio| Unit::Ratio.display(ratio))
}

/// A number, bare or with any unit, in SI.
fn number(text: &str) -> Result<f64> {
    Ok(text.parse::<Value>()?.number)
}

/// Lines that may have users' text in them.
fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| printable(&line) + "\n").collect()
}
