//! Judges supply waveforms by a device's power rules. A scope's capture and the bridge's own trace
//! go through the same [`check`].
//!
//! ```text
//! waveform ─► signal ─────────► track ────────► cycles ───────► levels, order, pins
//!             noise, clipping,  when it was in  the times that  one measurement
//!             time step         each band       mirrors are up  for each rule
//! ```
//!
//! A rule fails only on evidence that noise can't explain, and passes only on evidence that could
//! have shown it broken. Anything between is undecided.

mod assign;
mod bound;
mod buffers;
mod collapse;
mod cycles;
mod delay;
mod levels;
mod noise;
mod offset;
mod order;
mod pins;
mod sag;
mod search;
mod signal;
mod smooth;
mod spans;
#[cfg(test)]
mod tests;
mod track;

use std::borrow::Cow;

pub use assign::{AssignError, Wiring, assign, assign_series};
use buffers::Buffers;
use cycles::Scene;
use dmdhil_dmd::{
    Measurement, Profile, Verdict,
    units::{Count, Quantity, Volts},
};
use offset::Cause;

use crate::capture::Times;

/// The name for a waveform that is high while the mirrors are parked.
pub const PARK: &str = "PARK";
/// The name for a waveform of any one logic input, whichever it is.
pub const ANY_INPUT: &str = "DMD_INPUT";

/// One rail, pin or signal of the device over time.
#[derive(Debug, Clone)]
pub struct Waveform<'a> {
    /// The profile's name for it, or [`PARK`] or [`ANY_INPUT`].
    pub name: String,
    /// In seconds, never going back, one for each sample.
    pub time: &'a [f64],
    pub samples: Cow<'a, [f32]>,
    pub kind: Kind,
}

/// A [`Waveform`] whose times need not be listed, which saves two thirds of the memory of a long one.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Series<'a> {
    pub name: String,
    pub time: Times<'a>,
    pub samples: Cow<'a, [f32]>,
    pub kind: Kind,
}

impl<'a> From<&'a Waveform<'_>> for Series<'a> {
    fn from(Waveform { name, time, samples, kind }: &'a Waveform) -> Self {
        Self { name: name.clone(), time: Times::listed(*time), samples: Cow::Borrowed(samples), kind: *kind }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    /// Volts, which calibration may leave off by `accuracy` either way. With an accuracy of zero, the
    /// offset of a rail's channel is read from the samples, where the rail is off.
    Analog { accuracy: Volts },
    /// 0 or 1.
    Logic,
}

/// What the waveforms are meant to show.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Event {
    /// A power-up, a power-down, or any number of both.
    Any,
    PowerUp,
    PowerDown,
    /// A power-down with no warning, for which some rules are waived.
    PowerLoss,
}

#[derive(Debug, Clone)]
pub struct Judgement {
    /// One for each rule that bears on the event, at its worst point.
    pub checks: Vec<Measurement>,
    /// Whether an absolute maximum rating was surely exceeded.
    pub overstressed: bool,
}

impl Judgement {
    pub fn verdict(&self) -> Verdict {
        Verdict::roll_up(self.checks.iter().map(|check| check.verdict))
    }

    /// Each rule at its worst in two judgements of the same device and event.
    #[must_use]
    pub fn and(self, other: Self) -> Self {
        let checks = self.checks.into_iter().zip(other.checks).filter_map(|pair| worst(<[_; 2]>::from(pair))).collect();
        Self { checks, overstressed: self.overstressed || other.overstressed }
    }
}

/// Judges the waveforms. With none, it lists the rules and their limits, all undecided.
pub fn check(profile: &Profile, waveforms: &[Waveform], event: Event) -> Judgement {
    check_series(profile, &Vec::from_iter(waveforms.iter().map(Series::from)), event)
}

/// As [`check`].
pub fn check_series(profile: &Profile, waveforms: &[Series], event: Event) -> Judgement {
    let buffers = Buffers::default();
    let scene = Scene::new(profile, waveforms, Cause::Instrument, &buffers);
    let (as_read, offset) = (judge(&scene, event), scene.doubtful_offset());
    drop(scene);
    // A large reading while a rail is off may be the probe's or the board's, so both are tried.
    let Some((rail, offset)) = offset else { return as_read };
    let corrected = judge(&Scene::new(profile, waveforms, offset.cause, &buffers), event);
    let pairs = as_read.checks.into_iter().zip(corrected.checks);
    Judgement {
        checks: pairs.map(|(as_read, corrected)| offset.reconcile(rail, as_read, corrected)).collect(),
        overstressed: as_read.overstressed && corrected.overstressed,
    }
}

fn judge(scene: &Scene, event: Event) -> Judgement {
    let mut checks = vec![power_event(scene, event)];
    checks.extend(order::judge(scene, event));
    let levels = levels::judge(scene);
    let overstressed = levels.iter().any(|level| level.overstressed);
    checks.extend(levels.into_iter().map(|level| level.measurement));
    Judgement { checks, overstressed }
}

fn power_event(scene: &Scene, event: Event) -> Measurement {
    const NAME: &str = "power_events";
    let (ups, downs) = scene.events();
    let (count, wanted) = match event {
        Event::Any => (ups + downs, "power-up or power-down"),
        Event::PowerUp => (ups, "power-up"),
        Event::PowerDown | Event::PowerLoss => (downs, "power-down"),
    };
    match count {
        0 => Measurement::undecided(NAME, Count::UNIT, format!("the capture shows no {wanted} of a mirror rail")),
        _ => Measurement::logged(NAME, Count(count as f64)).with_note(format!("{ups} up, {downs} down")),
    }
}

/// The finding that decides a rule: the gravest verdict, and among those the least margin.
pub fn worst(findings: impl IntoIterator<Item = Measurement>) -> Option<Measurement> {
    let gravity = |finding: &Measurement| match finding.verdict {
        Verdict::Fail => 4,
        Verdict::Error | Verdict::Aborted | Verdict::Interrupted => 3,
        Verdict::Marginal => 2,
        Verdict::Pass => 1,
        Verdict::NotMeasured => 0,
    };
    let margin = |finding: &Measurement| finding.margin().unwrap_or(f64::INFINITY);
    findings.into_iter().min_by(|a, b| gravity(b).cmp(&gravity(a)).then(margin(a).total_cmp(&margin(b))))
}
