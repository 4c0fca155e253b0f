//! Margins from a scope's waveforms.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use dmdhil_analysis::capture::{Capture, ReadOptions};
use dmdhil_analysis::power::worst;
use dmdhil_analysis::timing::{self, Eye, training};
use dmdhil_bench::Fixture;
use dmdhil_bench::scope::{Hookup, Settings};
use dmdhil_dmd::profile::{Function, Lane, Pin, Port};
use dmdhil_dmd::units::{Seconds, Unit};
use dmdhil_dmd::{Measurement, Profile, Verdict};
use dmdhil_reports::Figure;
use dmdhil_reports::figure::{Axis, Line, Mark, Plot};
use indexmap::IndexMap;

use crate::engine::{Context, Situation};

/// Cycles of the slowest probed clock in one record.
const CYCLES: f64 = 500.0;
/// For someone to save a capture.
const PATIENCE: Duration = Duration::from_secs(300);
/// A file that has not changed for this long is taken to be whole.
const QUIET: Duration = Duration::from_millis(500);

fn settings(fixture: &Fixture) -> Result<&Settings> {
    fixture.scope.as_ref().context("the fixture file has no `scope` section")
}

fn map(hookup: &Hookup) -> Vec<(String, String)> {
    hookup.clone().into_iter().collect()
}

/// The sampled inputs that a hookup has.
fn inputs(profile: &Profile, hookup: &Hookup) -> impl Iterator<Item = Pin> {
    hookup
        .values()
        .filter_map(|signal| profile.pin(signal).ok())
        .filter(|pin| matches!(pin.function, Function::Input(_)))
}

fn ports<'a>(profile: &'a Profile, hookup: &Hookup) -> Vec<&'a Port> {
    inputs(profile, hookup).map(|pin| &profile.ports[pin.port]).collect()
}

/// Each check at its worst in any hookup, and the least margin of all before them.
fn merged(checks: impl IntoIterator<Item = Measurement>) -> Vec<Measurement> {
    let mut by_name = IndexMap::<String, Vec<Measurement>>::new();
    checks.into_iter().for_each(|check| by_name.entry(check.name.clone()).or_default().push(check));
    let checks: Vec<_> = by_name.into_values().filter_map(worst).collect();
    [training::worst_margin(&checks)].into_iter().chain(checks).collect()
}

pub(super) fn limits(at: &Situation) -> Result<Vec<Measurement>> {
    let each = at.roles.bus_hookups().into_iter().map(|(_, hookup)| timing::limits(at.profile, &map(&hookup)));
    Ok(merged(each.collect::<Result<Vec<_>, _>>().context("in the fixture's `scope.channels`")?.concat()))
}

/// The signals that no probe is on, and so most lanes.
pub(super) fn gaps(at: &Situation) -> Vec<Measurement> {
    let (bus, hookups) = (at.profile.bus(), at.roles.bus_hookups());
    let probed: Vec<_> =
        hookups.iter().flat_map(|(_, it)| inputs(at.profile, it)).filter(|pin| pin.port == 0).collect();
    // A probe whose name gives no bus or lane stands for the first.
    let is_on = |pin: &Pin, lane: &Lane| {
        let is_signal = matches!(pin.function, Function::Input(index) if bus.signals[index].name == lane.signal.name);
        let is_lane = pin.function != Function::Input(0) || usize::from(pin.lane.unwrap_or(0)) == lane.index;
        is_signal && is_lane && pin.bus.unwrap_or(0) == lane.bus
    };
    let unprobed = bus.trained_lanes().into_iter().filter(|lane| !probed.iter().any(|pin| is_on(pin, lane)));
    let lanes = unprobed.map(|lane| Measurement::not_measured(lane.name, Unit::Second, "no probe is on these lanes"));
    let unmapped = limits(at).unwrap_or_default().into_iter().skip(1).filter(|it| it.verdict == Verdict::NotMeasured);
    lanes.chain(unmapped).collect()
}

pub(super) fn check(at: &Situation) -> Result<()> {
    let settings = settings(at.fixture)?;
    limits(at)?;
    let ports: Vec<_> = at.roles.bus_hookups().iter().map(|(_, hookup)| ports(at.profile, hookup)).collect();
    let has_data = !ports.is_empty() && ports.iter().all(|ports| !ports.is_empty());
    ensure!(has_data, "the fixture's `scope.channels` has no data signal to measure margins on");
    ports.concat().into_iter().try_for_each(|port| {
        // A sweep may take the clock to its limit.
        let fastest = port.frequency.max.unwrap_or(port.nominal_frequency);
        settings.check_resolves(fastest).with_context(|| format!("the scope does not suit the {} port", port.name))
    })
}

pub(super) fn run(cx: &mut Context) -> Result<()> {
    let (settings, mut checks) = (settings(cx.fixture)?, Vec::new());
    for (place, hookup) in cx.roles.bus_hookups() {
        let attendant = cx.attendant();
        cx.bench.probe_bus(place, &attendant)?;
        let capture = match &settings.file {
            Some(file) => {
                let saved = cx.saved_file(|cx| await_saving(cx, cx.fixture.resolve(file)))?;
                Capture::read(&saved, &ReadOptions::default())?
            }
            None => {
                let periods = ports(cx.profile, &hookup).into_iter().map(|port| port.nominal_frequency.0.recip());
                cx.bench.record_bus(&hookup, Seconds(CYCLES * periods.fold(0.0, f64::max)))?
            }
        };
        let timing = timing::check(cx.profile, &capture, &map(&hookup), Some(settings.bandwidth))?;
        timing.eyes.iter().for_each(|eye| cx.figure(eye_diagram(eye)));
        checks.extend(timing.checks);
    }
    cx.record_all(merged(checks).into_iter().map(super::clock_as_setting));
    Ok(())
}

/// Waits until the file is saved anew. One that is there already is of another unit or condition.
fn await_saving(cx: &Context, path: PathBuf) -> Result<PathBuf> {
    let stamp = || path.metadata().ok().map(|file| (file.modified().ok(), file.len()));
    let (stale, began) = (stamp(), Instant::now());
    cx.notice(&format!("Save the scope's capture as {}", path.display()));
    let (patience, mut last) = (cx.patience(), stale);
    loop {
        thread::sleep(QUIET);
        patience()?;
        ensure!(began.elapsed() < PATIENCE, "no new {} came in {}", path.display(), Seconds::from(PATIENCE));
        let now = stamp();
        if now == last && now != stale && now.is_some_and(|(_, length)| length > 0) {
            return Ok(path);
        }
        last = now;
    }
}

pub(crate) fn eye_diagram(eye: &Eye) -> Figure {
    let plot = Plot::Lines {
        x: Axis::new("Time from the clock edge", Unit::Second.symbol()),
        y: Axis::new(&eye.signal, Unit::Volt.symbol()),
        lines: eye.sweeps.iter().map(|sweep| Line::new(&eye.signal, sweep.iter().copied())).collect(),
        limits: vec![Mark::new("50 %", eye.threshold)],
        marks: vec![Mark::new("setup", -eye.setup.0), Mark::new("hold", eye.hold.0)],
    };
    Figure::new(format!("Eye of {}", eye.signal), plot).with_caption(
        "No sweep may cross the 50 % level between the marks. Those of the worst setup and hold are among them.",
    )
}
