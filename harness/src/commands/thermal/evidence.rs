//! `evidence`.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use dmdhil_dmd::units::{Celsius, Ratio, Seconds};
use dmdhil_reports::qualification::{Assumptions, Life, StressTest};
use serde::Serialize;

use super::share::percentage;
use crate::commands::reports::Choice;
use crate::commands::{Exit, Invocation};
use crate::terminal::printable;

#[derive(clap::Args)]
pub(in crate::commands) struct Evidence {
    /// The page to write
    #[arg(long, value_name = "FILE", default_value = "evidence.html")]
    out: PathBuf,
    /// Of the failure mechanism, such as 0.7eV; there is no default, since none is right for every one
    #[arg(long, value_name = "EV", requires = "mission", allow_hyphen_values = true, value_parser = electronvolts)]
    activation_energy: Option<f64>,
    /// The product's life by array temperature, such as 65=6000h,85=2000h; may be repeated
    #[arg(long, value_name = "T=TIME", requires = "activation_energy", allow_hyphen_values = true)]
    #[arg(value_delimiter = ',', value_parser = mission_part)]
    mission: Vec<(Celsius, Seconds)>,
    /// Of the bounds on the failure rate
    #[arg(long, value_name = "PCT", default_value = "60%", value_parser = percentage)]
    confidence: Ratio,
    /// The laboratory's name and address, for the head of the report
    #[arg(long, value_name = "TEXT", env = "DMDHIL_LAB")]
    lab: Option<String>,
    /// The customer's name and address
    #[arg(long, value_name = "TEXT")]
    customer: Option<String>,
    /// Your own number for the report [default: one made of the journals' digests]
    #[arg(long, value_name = "TEXT", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    report_id: Option<String>,
    #[command(flatten)]
    choice: Choice,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    evidence: &'a dmdhil_reports::qualification::Evidence,
    report: String,
}

impl Evidence {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let Self { out, activation_energy, mission, confidence, lab, customer, report_id, choice } = self;
        let assumptions = activation_energy.map(|it| Assumptions { activation_energy: it, mission, confidence });
        let mut evidence = invocation.store()?.evidence(&choice.into(), assumptions.as_ref())?;
        (evidence.lab, evidence.customer) = (lab, customer);
        evidence.report_id = report_id.unwrap_or(evidence.report_id);
        evidence.write(&out)?;
        invocation.print(&Document { evidence: &evidence, report: out.display().to_string() }, || {
            let mut lines: Vec<_> = evidence.tests.iter().flat_map(|it| summary(it, assumptions.is_some())).collect();
            lines.extend(evidence.warnings.iter().cloned());
            lines.push(format!("Report  {}{}", out.display(), if evidence.simulated { "  SIMULATED" } else { "" }));
            lines.iter().map(|line| printable(line) + "\n").collect()
        })?;
        Ok(Exit::Pass)
    }
}

fn summary(test: &StressTest, life_wanted: bool) -> Vec<String> {
    let sample = &test.sample;
    let mut lines = vec![format!(
        "Passed: {}. Failed under stress: {}. Undecided, or failed before it: {}.",
        sample.passed, sample.failed, sample.others
    )];
    if let Some((standard, full)) = test.standard.as_ref().zip(sample.full_lots) {
        lines.push(format!("{}: {full} of {} lots have {} units.", standard.name, standard.lots, standard.parts));
    }
    lines.extend(test.departures.iter().chain(&test.caveats).cloned());
    let screened: Vec<_> = test.units.iter().filter_map(|unit| unit.new_defects.as_ref().map(Vec::len)).collect();
    lines.push(match screened.len() {
        0 => "No unit's mirrors were screened both before and after stress.".into(),
        units => format!("New mirror defects: {}. Units screened again: {units}.", screened.iter().sum::<usize>()),
    });
    lines.extend(test.drift.first().map(|drift| format!("Drift: {drift}.")));
    match &test.life {
        Some(life) => lines.push(life_in_words(life)),
        None if life_wanted => lines.push("No equivalent life: that takes a steady stress, and tests after it.".into()),
        None => {}
    }
    let indented = lines.into_iter().map(|line| format!("  {line}"));
    [format!("{} {}", test.device, test.suite)].into_iter().chain(indented).chain([String::new()]).collect()
}

fn life_in_words(life: &Life) -> String {
    let each = life.equivalent_time.map(|time| format!("Each passed unit has shown {time} of the mission. "));
    format!(
        "{}At most {:.0} FIT, with {} confidence.",
        each.unwrap_or_default(),
        life.fit.ceil(),
        life.assumptions.confidence
    )
}

fn electronvolts(text: &str) -> Result<f64> {
    text.to_lowercase().trim().trim_end_matches("ev").trim().parse().ok().context("write it as 0.7 or 0.7eV")
}

fn mission_part(text: &str) -> Result<(Celsius, Seconds)> {
    let (at, time) = text.split_once('=').context("write each part as TEMPERATURE=TIME, such as 85=2000h")?;
    // A bare number would be seconds, which nobody means here.
    ensure!(time.trim().parse::<f64>().is_err(), "give the time with its unit, such as {}h", time.trim());
    Ok((at.parse()?, time.parse()?))
}
