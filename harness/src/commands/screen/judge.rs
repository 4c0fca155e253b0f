//! Judges saved photographs.

use std::path::PathBuf;

use anyhow::Result;
use dmdhil_analysis::mirrors::{self, Mounting, Options, Screening};
use dmdhil_dmd::{
    Measurement, Profile, Verdict,
    profile::Section,
    response::Response,
    units::{Degrees, Unit},
};
use dmdhil_reports::Sheet;
use serde_json::json;

use super::photographs::{self, Where};
use crate::commands::{
    Exit, Invocation,
    filing::{self, FilingArgs, Findings},
    table,
};
use crate::methods::{saved, screen::results};

/// The defects that are printed as text; JSON has them all.
const MOST_LISTED: usize = 50;

#[derive(clap::Args)]
pub(in crate::commands) struct Screen {
    #[command(flatten)]
    photographs: Where,
    /// A part name or a profile file
    #[arg(long)]
    device: String,
    /// With solid fields only: how far the array is turned clockwise in the frames, to within 45°
    #[arg(long, value_name = "DEGREES", default_value = "0", allow_hyphen_values = true)]
    rotation: Degrees,
    /// With solid fields only: the optics swap left and right
    #[arg(long)]
    mirrored: bool,
    /// The camera's tone curve: `linear`, `srgb`, or a gamma such as 2.2
    #[arg(long, value_name = "linear|srgb|GAMMA", default_value = "linear")]
    response: Response,
    /// Write an HTML page with the defect map and an enlarged crop of each defect
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    filing: FilingArgs,
}

impl Screen {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let mut filing = self.filing.open(invocation)?;
        let profile = Profile::load_for(&self.device, &[Section::Array])?;
        let options = Options::new(Mounting { rotation: self.rotation.0, mirrored: self.mirrored }, self.response);
        let found = self.photographs.find(&profile.array)?;
        let taken = found.as_ref().map(|found| found.listed(&profile.array)).unwrap_or_default();
        if let Some(filing) = &mut filing {
            taken.iter().try_for_each(|it| filing.add(format!("photograph {}", it.name()), &it.file))?;
        }
        let series = found.as_ref().ok().map(|found| found.series);
        let screening =
            found.and_then(|found| mirrors::screen_series(&profile.array, found.series, options, found.photos));
        let unfit = screening.as_ref().err().map(|error| photographs::explain(error, series, &taken));
        let checks = match &screening {
            Ok(screening) => results::measurements(&profile, screening),
            Err(error) => {
                let undecided =
                    || Measurement::undecided("photographs", Unit::Count, unfit.clone().unwrap_or_default());
                vec![results::failure_in(&profile, error).unwrap_or_else(undecided)]
            }
        };
        let verdict = Verdict::roll_up(checks.iter().map(|check| check.verdict));
        let reason = unfit.or_else(|| saved::first_problem(&checks));
        let screening = screening.ok();

        let drawn = screening.as_ref().filter(|_| self.report.is_some() || filing.is_some());
        let figures = drawn.map(|it| results::figures(&profile.array, it)).transpose()?.unwrap_or_default();
        if let Some(path) = &self.report {
            let facts =
                vec![("Device".into(), profile.name.clone()), ("Photographs".into(), self.photographs.to_string())];
            let title = format!("Screening of {}", profile.name);
            Sheet { title, verdict, simulated: false, facts, measurements: checks.clone(), figures: figures.clone() }
                .write(path)?;
        }
        let findings = Findings {
            command: "screen",
            covers: "the mirrors, as they were photographed",
            profile: &profile,
            checks: &checks,
            reason: reason.as_deref(),
            figures,
            notes: Vec::new(),
        };
        let filed = filing.map(|filing| filing.store(findings)).transpose()?;
        let document = json!({
            "verdict": verdict,
            "reason": reason,
            "device": profile.name,
            "defects": screening.as_ref().map_or(&[][..], |it| &it.defects),
            "checks": checks,
            "optics": screening.as_ref().map(|it| it.optics),
            "photographs": taken,
            "report": self.report.as_ref().map(|path| path.display().to_string()),
        });
        filing::print(invocation, filed.as_ref(), &document, || {
            let details = screening.as_ref().map(|screening| describe(screening, &checks)).unwrap_or_default();
            let reason = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
            let report = match &self.report {
                Some(path) => format!("\nReport  {}", path.display()),
                None if verdict == Verdict::Fail && filed.is_none() => {
                    "\nAdd `--report FILE` for a map and a picture of each defect.".into()
                }
                None => String::new(),
            };
            format!("{details}{}{reason}{report}", verdict.as_str().to_uppercase())
        })?;
        Ok(verdict.into())
    }
}

fn describe(screening: &Screening, checks: &[Measurement]) -> String {
    let mut defects: String = screening.defects.iter().take(MOST_LISTED).map(|defect| format!("{defect}\n")).collect();
    if screening.defects.len() > MOST_LISTED {
        defects += &format!("and {} more, which `--json` lists\n", screening.defects.len() - MOST_LISTED);
    }
    if defects.is_empty() {
        defects = "No bad mirror.\n".into();
    }
    // The notes would only repeat the list.
    let checks: Vec<_> = checks
        .iter()
        .map(|check| Measurement { note: check.note.clone().filter(|_| check.value.is_none()), ..check.clone() })
        .collect();
    format!("{defects}\n{}\n\n", table::measurements(&checks))
}
