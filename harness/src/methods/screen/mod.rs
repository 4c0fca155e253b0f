//! Screening of the mirrors.

mod keep;
mod photograph;
pub(crate) mod results;
pub(crate) mod setup;

use anyhow::Result;
use dmdhil_analysis::mirrors::{MOST_MISSES, Set};
use dmdhil_dmd::{
    Measurement,
    pattern::Pattern,
    profile::Section,
    units::{Ratio, Seconds, Unit},
};
use indexmap::IndexMap;
pub(crate) use photograph::check as check_march;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    engine::{Context, Method, Registered, Situation, register},
    roles::Roles,
};

pub(super) const METHODS: &[Registered] =
    &[register::<PixelScreen>("pixel-screen"), register::<setup::CameraSetup>("camera-setup")];

/// Photographs a set of patterns and finds every bright, dark and unstable mirror.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct PixelScreen {}

impl Method for PixelScreen {
    fn needs(_: Roles) -> Vec<Section> {
        vec![Section::Array, Section::Mirrors]
    }

    fn check(&self, at: &Situation) -> Result<()> {
        photograph::check(at)
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        results::limits(at.profile)
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        let why = "the light has no switch, so a photograph of black stood in for it";
        let dark = (!at.roles.switches_light()).then(|| Measurement::not_measured("dark_frame", Unit::Count, why));
        fine_patterns_gap(at).into_iter().chain(dark).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        at.roles.time_to_photograph()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let (screening, photos) = photograph::screen(cx);
        let failure = screening.as_ref().err().and_then(|error| results::failure_in(cx.profile, error.downcast_ref()?));
        let checks =
            screening.as_ref().map_or(Vec::from_iter(failure.clone()), |it| results::measurements(cx.profile, it));
        let passed = screening.is_ok() && checks.iter().all(|check| !cx.judge(check.clone()).verdict.blocks());
        cx.record_all(checks);
        keep::frames(cx, &photos, passed);
        if failure.is_some() {
            return Ok(());
        }
        for figure in results::figures(&cx.profile.array, &screening?)? {
            cx.figure(figure);
        }
        Ok(())
    }
}

pub(crate) fn fine_patterns_gap(at: &Situation) -> Option<Measurement> {
    (at.roles.exposures() == Set::Solid).then(results::fine_patterns)
}

/// Shows the screening patterns, and gives for each the share of the mirrors that do not follow it.
pub(crate) fn march(cx: &mut Context) -> Result<Vec<(Pattern, Ratio)>> {
    let mirrors = f64::from(cx.profile.array.columns) * f64::from(cx.profile.array.rows);
    let mut worst: IndexMap<Pattern, usize> = IndexMap::new();
    let (screening, photos) = photograph::screen(cx);
    let passed =
        screening.as_ref().is_ok_and(|it| it.wrong.iter().all(|(_, wrong)| *wrong as f64 / mirrors <= MOST_MISSES.0));
    keep::frames(cx, &photos, passed);
    for (pattern, wrong) in screening?.wrong {
        worst.entry(pattern).and_modify(|most| *most = wrong.max(*most)).or_insert(wrong);
    }
    Ok(worst.into_iter().map(|(pattern, wrong)| (pattern, Ratio(wrong as f64 / mirrors))).collect())
}
