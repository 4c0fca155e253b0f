//! `inspect` and `check-power`: commands on captures that instruments have saved.

mod check;
mod inspect;

use std::path::Path;

use anyhow::Result;
use dmdhil_analysis::capture::{Capture, ReadOptions, TimeUnit};
use dmdhil_dmd::{
    Measurement,
    units::{self, Seconds},
};
use serde_json::json;

use super::{Exit, Invocation, table::table};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show what a capture from a scope, a logic analyser or SPICE holds
    Inspect(inspect::Inspect),
    /// Judge captured supply rails by a device's power rules
    CheckPower(check::CheckPower),
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Inspect(command) => command.run(invocation),
            Self::CheckPower(command) => command.run(invocation),
        }
    }
}

// What the user can say about a capture whose file leaves it open.
#[derive(clap::Args)]
#[command(next_help_heading = "Options for files that leave the time open")]
pub(super) struct ReadArgs {
    /// The time between samples, such as 10us
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    interval: Option<Seconds>,
    /// The unit of the time column, such as ms
    #[arg(long, value_name = "UNIT", conflicts_with = "interval")]
    time_unit: Option<TimeUnit>,
    /// The time column's name, or its position counted from 1
    #[arg(long, value_name = "COLUMN")]
    time_column: Option<String>,
}

impl ReadArgs {
    /// Reads a capture, and tells the user what the reader had to assume or leave out.
    pub(super) fn read(&self, path: &Path) -> Result<Capture> {
        let options =
            ReadOptions { interval: self.interval, time_unit: self.time_unit, time_column: self.time_column.clone() };
        let capture = Capture::read(path, &options)?;
        for note in reader_notes(path, &capture) {
            eprintln!("note: {}", crate::terminal::printable(&note));
        }
        Ok(capture)
    }
}

pub(super) fn reader_notes(path: &Path, capture: &Capture) -> Vec<String> {
    capture.notes().iter().map(|note| format!("{}: {note}", path.display())).collect()
}

pub(super) fn check_json(check: &Measurement) -> serde_json::Value {
    let Measurement { name, value, unit, min, max, verdict, source, uncertainty, at, note, .. } = check;
    json!({
        "rule": name, "verdict": verdict, "value": value, "unit": unit, "min": min, "max": max,
        "margin": check.margin(), "uncertainty": uncertainty, "at": at, "source": source, "note": note,
    })
}

pub(super) fn checks_table(checks: &[Measurement]) -> String {
    let row = |check: &Measurement| {
        let show = |value: Option<f64>| value.map(|value| units::display(value, &check.unit)).unwrap_or_default();
        let at = check.at.map(|at| at.to_string());
        let [at, source, note] = [at, check.source.clone(), check.note.clone()].map(Option::unwrap_or_default);
        [
            check.name.clone(),
            check.verdict.to_string(),
            show(check.value),
            check.limit_text(),
            show(check.margin()),
            at,
            source,
            note,
        ]
    };
    table(["Rule", "Verdict", "Value", "Limit", "Margin", "At", "Source", "Note"], checks.iter().map(row))
}
