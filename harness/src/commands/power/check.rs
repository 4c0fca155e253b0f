//! `check-power`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use dmdhil_analysis::capture::Capture;
use dmdhil_dmd::Profile;
use dmdhil_reports::Sheet;
use serde_json::json;

use super::{ReadArgs, check_json, checks_table, reader_notes};
use crate::{
    commands::{
        Exit, Invocation,
        filing::{self, FilingArgs, Findings},
    },
    methods::saved::{self, power::Judged},
    terminal::printable,
};

#[derive(clap::Args)]
pub(in crate::commands) struct CheckPower {
    /// The exported file, or several that share a trigger
    #[arg(required = true, value_name = "CAPTURE")]
    captures: Vec<PathBuf>,
    /// A part name or a profile file
    #[arg(long)]
    device: String,
    /// What each channel shows, such as CH1=VDD+VDDI,CH2=VOFFSET; 2:CH1 is the second file's.
    /// Channels named after a rail or pin need no entry
    #[arg(long, value_name = "CHANNEL=NAME", value_delimiter = ',')]
    map: Vec<String>,
    /// Factors that the instrument has not applied, such as CH2=10; -1 is for an inverted channel
    #[arg(long, value_name = "CHANNEL=FACTOR", value_delimiter = ',')]
    probe: Vec<String>,
    /// The capture shows an unplanned loss of power, for which the data sheet waives some rules
    #[arg(long)]
    power_loss: bool,
    /// Also write an HTML page that plots the rails
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    filing: FilingArgs,
}

impl CheckPower {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let mut filing = self.filing.open(invocation)?;
        let profile = Profile::load_for(&self.device, saved::power::NEEDS)?;
        let wiring = saved::power::wiring(&self.map, &self.probe, "--")?;
        if let Some(report) = self.report.as_ref().and_then(|report| report.canonicalize().ok()) {
            let is_capture = self.captures.iter().any(|path| path.canonicalize().is_ok_and(|path| path == report));
            ensure!(!is_capture, "--report would overwrite the capture {}; name another file", report.display());
        }
        filing.iter_mut().try_for_each(|filing| filing.add_captures(&self.captures))?;
        let captures = self.captures.iter().map(|path| self.read.read(path)).collect::<Result<Vec<_>>>()?;
        let judged = Judged::new(&profile, &captures, &wiring, self.power_loss)?;
        let (checks, verdict) = (&judged.judgement.checks, judged.judgement.verdict());
        let reason = judged.missing_rails("--").or_else(|| saved::first_problem(checks));
        let assumption = judged.assumption().inspect(|assumption| eprintln!("note: {assumption}"));
        let figures = if self.report.is_some() || filing.is_some() { judged.figures() } else { Vec::new() };

        if let Some(path) = &self.report {
            let files = self.captures.iter().map(|path| ("Capture".to_owned(), path.display().to_string()));
            let facts =
                [("Device".to_owned(), profile.name.clone()), ("Signals".to_owned(), judged.signals().join(", "))];
            let sheet = Sheet {
                title: format!("Power sequencing of {}", profile.name),
                verdict,
                simulated: false,
                facts: facts.into_iter().chain(files).collect(),
                measurements: checks.clone(),
                figures: figures.clone(),
            };
            sheet.write(path)?;
        }
        let notes = self.captures.iter().zip(&captures).flat_map(|(path, capture)| reader_notes(path, capture));
        let findings = Findings {
            command: saved::power::NAME,
            covers: "the power rules, for the events and signals that were captured",
            profile: &profile,
            checks,
            reason: reason.as_deref(),
            figures,
            notes: notes.chain(judged.remarks()).collect(),
        };
        let filed = filing.map(|filing| filing.store(findings)).transpose()?;
        let document = json!({
            "verdict": verdict,
            "reason": reason,
            "device": profile.name,
            "overstressed": judged.judgement.overstressed,
            "signals": judged.signals(),
            "checks": checks.iter().map(check_json).collect::<Vec<_>>(),
            "notes": captures.iter().flat_map(Capture::notes).chain(&assumption).collect::<Vec<_>>(),
        });
        filing::print(invocation, filed.as_ref(), &document, || {
            let reason = reason.map(|reason| format!(": {}", printable(&reason))).unwrap_or_default();
            format!("{}\n\n{}{reason}", checks_table(checks), verdict.as_str().to_uppercase())
        })?;
        Ok(verdict.into())
    }
}
