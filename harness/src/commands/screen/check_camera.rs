//! The set-up aid, for a saved photograph or a board that is running already.

use std::{
    io::{self, Write},
    num::NonZeroU32,
    path::PathBuf,
};

use anyhow::{Context, Result};
use dmdhil_analysis::mirrors::{self, Setup};
use dmdhil_bench::camera::Camera;
use dmdhil_dmd::{Profile, Verdict, frame::Photo, profile::Section, response::Response};
use serde_json::json;

use crate::{
    StationFault,
    commands::{Exit, Invocation},
    engine::{hardware_of, load_fixture},
    methods::screen::setup,
};

#[derive(clap::Args)]
#[command(after_help = "To have the board powered and the marks shown too, use `dmdhil run camera-setup`.")]
pub(in crate::commands) struct CheckCamera {
    /// A photograph of the marks, or of white
    #[arg(required_unless_present = "fixture", conflicts_with = "fixture")]
    file: Option<PathBuf>,
    /// A part name or a profile file
    #[arg(long)]
    device: String,
    /// Photograph again and again with this fixture's camera. Nothing is powered or shown
    #[arg(long)]
    fixture: Option<String>,
    /// Stop after this many photographs [default: at Ctrl-C, or after one with `--json`]
    #[arg(long, value_name = "N", conflicts_with = "file")]
    rounds: Option<NonZeroU32>,
    /// The camera's tone curve [default: the fixture's, or linear]
    #[arg(long, value_name = "linear|srgb|GAMMA")]
    response: Option<Response>,
    /// The photograph is one of several views, and need not show the whole array
    #[arg(long, conflicts_with = "fixture")]
    views: bool,
}

impl CheckCamera {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let profile = Profile::load_for(&self.device, &[Section::Array])?;
        let (found, simulated) = match (&self.file, &self.fixture) {
            (Some(file), _) => {
                let photo = Photo::File(file.clone());
                (mirrors::inspect(&profile.array, &photo, self.response.unwrap_or_default(), self.views)?, false)
            }
            (None, fixture) => self.watch(&profile, fixture.as_deref().unwrap_or_default(), invocation.json)?,
        };
        let checks = setup::measurements(&found);
        let verdict = Verdict::roll_up(checks.iter().map(|check| check.verdict));
        let document = json!({ "verdict": verdict, "device": profile.name, "simulated": simulated, "camera": found, "checks": checks });
        invocation
            .print(&document, || format!("{}{}", if simulated { "SIMULATED\n" } else { "" }, describe(&found)))?;
        Ok(verdict.into())
    }

    /// Gives the last photograph's findings, and whether the camera is a simulated one.
    fn watch(&self, profile: &Profile, fixture: &str, is_json: bool) -> Result<(Setup, bool)> {
        let fixture = load_fixture(fixture, profile)?;
        let settings = fixture.camera.as_ref().context("the fixture has no `camera` section")?;
        let hardware = hardware_of(&fixture, profile, &[])?;
        let opened = Camera::open(settings, dmdhil_bench::Setup { fixture: &fixture, profile, hardware: &hardware });
        let mut camera = opened.context(StationFault("cannot open the camera"))?;
        // Nobody can adjust a simulated camera.
        let is_once = is_json || hardware.is_simulated();
        let (rounds, mut last) = (self.rounds.map_or(if is_once { 1 } else { u32::MAX }, u32::from), Setup::default());
        // With no terminal left, the result is still given.
        let tell = |line: String| _ = writeln!(io::stderr(), "{line}");
        for round in 1..=rounds {
            let photo = camera
                .capture_on_cue("setup", &|folder| tell(format!("Save a photograph in {} now.", folder.display())));
            let photo = photo.context(StationFault("cannot take a photograph"))?;
            last = mirrors::inspect(
                &profile.array,
                &photo,
                self.response.unwrap_or(settings.response),
                settings.views.is_some(),
            )?;
            tell(format!("{round}: {}", setup::summary(&last)));
        }
        Ok((last, hardware.is_simulated()))
    }
}

fn describe(found: &Setup) -> String {
    let mut text = String::new();
    if let Some(sampling) = found.sampling {
        let [top, middle, bottom] = setup::focus_rows(found);
        text += &format!("Sampling  {sampling:.2} pixels a pitch\n");
        text += &format!("Blur      {top}  pixels sigma, across the picture\n          {middle}\n          {bottom}\n");
    }
    text += &format!("Exposure  {:.0} % of full scale\n\n", 100.0 * found.exposure);
    let advice: String = found.advice.iter().map(|advice| format!("\n- {advice}")).collect();
    text + &if advice.is_empty() { "The camera is ready.".into() } else { format!("What to change:{advice}") }
}
