//! An aid to setting the camera up.

use std::{cell::Cell, num::NonZeroU32};

use anyhow::{Context as _, Result};
use dmdhil_analysis::mirrors::{self, Set, Setup};
use dmdhil_dmd::{
    Measurement,
    pattern::Pattern,
    profile::Section,
    units::{Count, Ratio, Unit},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::photograph;
use crate::{
    engine::{Context, Method, Situation},
    roles::Roles,
};

const READY: &str = "camera.ready";

/// Photographs the array again and again, and tells what to change about the camera. The last photograph is recorded.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CameraSetup {
    /// How many photographs to take.
    rounds: NonZeroU32,
}

impl Method for CameraSetup {
    fn needs(_: Roles) -> Vec<Section> {
        vec![Section::Array]
    }

    fn check(&self, at: &Situation) -> Result<()> {
        photograph::check(at)
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        vec![Measurement::required(READY, true, "assumed")]
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let array = &cx.profile.array;
        let pattern = if cx.roles.exposures() == Set::Full { mirrors::marks(array) } else { Pattern::WHITE };
        let exposure = cx.roles.exposures().exposures(array).into_iter().find(|it| it.pattern == pattern);
        let exposure = exposure.context("the set lacks its own pattern")?;
        let last = photograph::with_camera(cx, |cx, camera| {
            let mut last = Setup::default();
            for round in 1..=self.rounds.get() {
                cx.check()?;
                let which = format!("{round} of {}", self.rounds);
                let photo = photograph::expose(cx, &exposure, &exposure.stem, &which, &Cell::new(false))?;
                last = mirrors::inspect(array, &photo, camera.response, camera.views.is_some())?;
                cx.notice(&format!("{which}: {}", summary(&last)));
            }
            Ok(last)
        });
        let darkened = photograph::darken(cx);
        cx.record_all(measurements(&last?));
        darkened
    }
}

/// A camera that is not ready says nothing of the unit, so it is an error and no failure.
pub(crate) fn measurements(setup: &Setup) -> Vec<Measurement> {
    let ready = match &setup.advice[..] {
        [] => Measurement::required(READY, true, "assumed"),
        advice => Measurement::undecided(READY, Unit::Count, advice.join("; ")),
    };
    let figures = [
        setup.sampling.map(|it| Measurement::logged("camera.pixels_a_pitch", Count(it))),
        setup.blur().map(|it| Measurement::logged("camera.blur", Count(it))),
        Some(Measurement::logged("camera.exposure", Ratio(setup.exposure))),
    ];
    figures.into_iter().flatten().chain([ready]).collect()
}

/// The blur in the three rows of the picture.
pub(crate) fn focus_rows(setup: &Setup) -> [String; 3] {
    setup.focus.map(|row| row.map(|blur| blur.map_or("  - ".into(), |blur| format!("{blur:.2}"))).join(" "))
}

/// One line, for watching while a hand is on the lens.
pub(crate) fn summary(setup: &Setup) -> String {
    let optics = setup
        .sampling
        .map(|sampling| format!("{sampling:.2} pixels a pitch, blur {}, ", focus_rows(setup).join(" / ")));
    let advice = if setup.advice.is_empty() { "Ready".into() } else { format!("Change: {}", setup.advice.join("; ")) };
    format!("{}exposure {:.0} %. {advice}.", optics.unwrap_or_default(), 100.0 * setup.exposure)
}
