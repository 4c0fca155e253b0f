//! A saved capture of a clock and its data, judged by a device's timing and level limits.

use std::{slice, sync::OnceLock};

use anyhow::{Context as _, Result, ensure};
use dmdhil_analysis::{
    capture::Capture,
    timing::{self, Timing},
};
use dmdhil_dmd::{
    Measurement, Profile,
    profile::{Port, Section, Signalling},
    units::{Hertz, Seconds, Unit},
};
use dmdhil_reports::Figure;
use schemars::JsonSchema;
use serde::Deserialize;

use super::options::{Source, Texts, read_options};
use crate::{
    engine::{Context, Method, Power, Situation},
    methods::timing::eye_diagram,
    roles::Roles,
};

pub(crate) const NAME: &str = "check-timing";
pub(crate) const NEEDS: &[Section] = &[Section::Ports];

/// How the scope was connected.
pub(crate) struct Probes {
    map: Vec<(String, String)>,
    bandwidth: Option<Hertz>,
}

impl Probes {
    /// Reads entries such as `CH1=DCLK`. Messages put `dashes` before an option's name.
    pub(crate) fn new(map: &[String], bandwidth: Option<Hertz>, dashes: &str) -> Result<Self> {
        let pair = |entry: &String| {
            let pair = entry.rsplit_once('=').map(|(channel, signal)| (channel.trim().into(), signal.trim().into()));
            pair.with_context(|| format!("{dashes}map `{entry}` is not CHANNEL=SIGNAL; write CH1=DCLK,CH2=DATA"))
        };
        let map = map.iter().filter(|entry| !entry.trim().is_empty()).map(pair).collect::<Result<_>>()?;
        let plausible = bandwidth.is_none_or(|it| it >= Hertz(1e6));
        ensure!(plausible, "{dashes}bandwidth is too low for a scope; write it as in 4GHz");
        Ok(Self { map, bandwidth })
    }

    pub(crate) fn judge(&self, profile: &Profile, capture: &Capture) -> Result<Timing> {
        let mut timing = timing::check(profile, capture, &self.map, self.bandwidth)?;
        timing.checks.extend(unknown_levels(profile));
        Ok(timing)
    }

    /// With no map, the channels are taken to have the names of the profile's signals.
    fn limits(&self, profile: &Profile) -> Result<Vec<Measurement>> {
        let by_name = profile.ports.iter().flat_map(Port::pins).map(|(name, _)| (name.to_owned(), name.to_owned()));
        Ok(timing::limits(profile, &if self.map.is_empty() { by_name.collect() } else { self.map.clone() })?)
    }
}

/// The levels of a single-ended signal are shares of a supply, which a partial profile may not give.
fn unknown_levels(profile: &Profile) -> Option<Measurement> {
    let missing = profile.missing(&[Section::Rails, Section::Inputs]);
    let matters = profile.ports.iter().any(|port| port.signalling == Signalling::SingleEnded);
    let why = format!("the profile has no `{}`", missing.join("` and no `"));
    (matters && !missing.is_empty()).then(|| Measurement::not_measured("single_ended_levels", Unit::Volt, why))
}

pub(crate) fn figures(timing: &Timing) -> Vec<Figure> {
    timing.eyes.iter().map(eye_diagram).collect()
}

/// Judges a saved capture of a clock and its data by the device's timing limits, as the `check-timing` command does.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CheckTiming {
    /// The file, from the suite's folder. `{serial}`, `{lot}` and `{run}` stand for those of the run. The name is made,
    /// and the file is read, as in `check-power`.
    capture: String,
    /// What each channel shows, such as `{ CH1: DCLK, CH2: DATA }`. Without it, channels go by their own names.
    #[serde(default)]
    map: Texts,
    /// The bandwidth of the scope and its probes, so that their own rise time fails no board.
    bandwidth: Option<Hertz>,
    /// The time between samples, for a file that does not say.
    interval: Option<Seconds>,
    /// The unit of the time column, such as `ns`.
    time_unit: Option<String>,
    /// The time column's name, or its position counted from 1.
    time_column: Option<String>,
    #[serde(skip)]
    planned: OnceLock<(Source, Probes)>,
}

impl Method for CheckTiming {
    fn reads_a_file(&self) -> bool {
        true
    }

    fn needs(_: Roles) -> Vec<Section> {
        NEEDS.into()
    }

    fn power(&self) -> Power {
        Power::Any
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let probes = Probes::new(&self.map.entries(), self.bandwidth, "")?;
        probes.limits(at.profile)?;
        let options = read_options(self.interval, self.time_unit.as_deref(), self.time_column.as_deref())?;
        let source = Source::new(slice::from_ref(&self.capture), at.folder, options)?;
        self.planned.get_or_init(|| (source, probes));
        Ok(())
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        self.planned.get().and_then(|(_, probes)| probes.limits(at.profile).ok()).unwrap_or_default()
    }

    /// Without a map, only the file can say which signals there are.
    fn promises(&self, at: &Situation) -> Vec<String> {
        let is_mapped = !self.map.entries().is_empty();
        self.limits(at).into_iter().filter(|_| is_mapped).map(|limit| limit.name).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let (source, probes) = self.planned.get().context("the plan has not been checked")?;
        for capture in source.read(cx)? {
            let timing = probes.judge(cx.profile, &capture)?;
            figures(&timing).into_iter().for_each(|figure| cx.figure(figure));
            super::not_shown(&timing.checks).into_iter().for_each(|warning| cx.warn(warning));
            cx.record_all(timing.checks);
        }
        Ok(())
    }
}
