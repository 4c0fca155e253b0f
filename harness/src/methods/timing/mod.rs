//! Timing margins of the main data bus.

mod clock;
mod scope;
mod training;

use anyhow::{Context as _, Result};
use dmdhil_bench::controller;
use dmdhil_dmd::{
    Measurement, Verdict,
    profile::Section,
    units::{Seconds, Unit},
};
use schemars::JsonSchema;
use serde::Deserialize;

pub(crate) use self::clock::{check_clock, condition};
pub(crate) use self::scope::eye_diagram;
use super::flags;
use crate::engine::{Context, Method, Registered, Situation, register};
use crate::roles::Roles;

pub(super) const METHODS: &[Registered] = &[register::<TimingMargins>("timing-margins")];

/// Measures setup, hold and eye width of the data bus, by link training or with a scope.
///
/// From training, `LANE.setup` and `LANE.hold` reach from the tap in use to each end of the lane's window, to within
/// half a tap. `LANE.eye_width` is the window's width, and `LANE.eye_centre` is how far its middle lies after the clock
/// edge. `worst_margin` is the least margin of any setup or hold. `closed_eyes` and `split_eyes` count the lanes with
/// no window, or with a gap in it. A short window that runs off the end of the delay line is an error. `bus_skew` is
/// the widest gap between the mean eye centres of two buses. It is right only if nothing but the controller's delay
/// line lines the buses up.
///
/// A fault flag of the DMD fails the step. A sweep of `clock` needs the map's entries `set-clock` and `clock`, and ends
/// at the nominal clock.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TimingMargins {
    /// Left out, it is training where the command map has that entry, and otherwise the scope.
    source: Option<Source>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Source {
    Training,
    Scope,
}

impl TimingMargins {
    fn source(&self, at: &Situation) -> Source {
        let trains = || controller::map_of(at.fixture).is_ok_and(|map| map.has("training"));
        let is_probed = !at.roles.bus_hookups().is_empty();
        self.source.unwrap_or_else(|| if is_probed && !trains() { Source::Scope } else { Source::Training })
    }
}

impl Method for TimingMargins {
    fn needs(_: Roles) -> Vec<Section> {
        vec![Section::Ports]
    }

    fn check(&self, at: &Situation) -> Result<()> {
        match self.source(at) {
            Source::Scope => scope::check(at),
            Source::Training => training::check(at)
                .context("without a `scope` on the clock and a lane, the margins must come from link training"),
        }
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        match self.source(at) {
            Source::Training => dmdhil_analysis::timing::training::limits(at.profile.bus()),
            Source::Scope => scope::limits(at).unwrap_or_default(),
        }
    }

    fn promises(&self, at: &Situation) -> Vec<String> {
        let flags = flags::NAMES.into_iter().filter(|_| at.fixture.controller.is_some()).map(String::from);
        self.limits(at).into_iter().map(|limit| limit.name).chain(flags).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        match self.source(at) {
            Source::Training => {
                let why = "link training shows no levels, edges, pulse widths or slow ports; `source: scope` does";
                vec![Measurement::not_measured("waveforms", Unit::Count, why)]
            }
            Source::Scope => scope::gaps(at),
        }
    }

    fn duration(&self, at: &Situation) -> Seconds {
        let lanes = at.profile.bus().trained_lanes().len() as f64;
        match self.source(at) {
            Source::Training => at.roles.controller_time(|pace| {
                pace.entries(&["clock", "train", "status"]) + pace.entries(&["training"]) * lanes
            }),
            // A record of the bus is microseconds long, and how soon a scope hands it over is not known.
            Source::Scope => Seconds::ZERO,
        }
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        match self.source(&cx.situation()) {
            Source::Training => training::run(cx)?,
            Source::Scope => scope::run(cx)?,
        }
        // Good eyes count for nothing on a link that the controller itself finds broken.
        let status = cx.bench.controller.is_some().then(|| flags::read(cx)).transpose()?;
        cx.record_all(status.into_iter().flatten());
        Ok(())
    }
}

/// Boards run their clocks at the very limit by design. Kept as a margin, that would be the tightest
/// at every point of a sweep, and hide those of the lanes.
fn clock_as_setting(check: Measurement) -> Measurement {
    let is_rate = check.name.ends_with(".frequency") || check.name.ends_with(".period");
    if !is_rate || check.verdict != Verdict::Pass || check.margin().is_none() {
        return check;
    }
    let note = Some(format!("meets its rating, {}", check.limit_text()));
    Measurement { min: None, max: None, note, ..check }
}
