//! What a channel reads while its rail is off, which may be the probe's doing.

use dmdhil_dmd::{Measurement, Verdict, profile::Rail, units::Volts};

use super::{noise, search::find, signal::Signal};

/// A scope's own offset, in steps of its converter and as a share of the rail (both assumed).
const USUAL_CODES: f32 = 3.5;
const USUAL_SHARE: f32 = 0.01;
/// The samples at rest are averaged in this many parts, so that a spike among them counts for nothing.
const PARTS: usize = 8;

#[derive(Debug, Clone, Copy)]
pub(super) struct Offset {
    pub volts: f32,
    /// How far that may be off.
    pub doubt: f32,
    pub cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    /// No more than any scope has.
    Instrument,
    /// It shows only after the rail was up, so it may well be charge that is left.
    PerhapsProbe,
    LikelyProbe,
}

impl Offset {
    /// From the time before the rail first passes `off` volts, or else from the time after it last did.
    pub(super) fn of(signal: &Signal, rail: &Rail, off: f32) -> Option<Self> {
        let (volts, size) = (signal.readings(), rail.nominal.0.abs() as f32);
        let is_on = |volt: f32| volt.abs() > off + signal.sample_allowance();
        // The half that is further from the ramp.
        let before = &volts[..find(volts, 0, is_on)? / 2];
        let at_start = at_rest(before, signal);
        let end = |share: usize| {
            let last_on = volts.iter().rposition(|&volt| is_on(volt)).unwrap_or(0);
            at_rest(&volts[volts.len() - (volts.len() - last_on) / share..], signal)
        };
        // No charge holds a rail on the wrong side of ground, so there even a short rest is an offset.
        let is_reversed = |&(level, _): &(f32, f32)| level * (rail.nominal.0 as f32) < 0.0;
        let (level, doubt) = at_start.or_else(|| end(2)).or_else(|| end(8).filter(is_reversed))?;
        let is_sure = at_start.is_some() || is_reversed(&(level, doubt));
        let cause = match level.abs() <= (USUAL_CODES * signal.code()).max(USUAL_SHARE * size) {
            _ if !is_sure => Cause::PerhapsProbe,
            true => Cause::Instrument,
            false => Cause::LikelyProbe,
        };
        (level.abs() > doubt + size / 1000.0).then_some(Self { volts: level, doubt, cause })
    }

    /// One verdict from two: with the rail's readings taken as they are, and with this offset taken off.
    pub(super) fn reconcile(self, rail: &str, as_read: Measurement, corrected: Measurement) -> Measurement {
        let kind = |it: &Measurement| (it.verdict.blocks(), it.verdict == Verdict::Fail);
        let why = format!(
            "{rail} reads {} while it is off, and the verdict depends on whether that is the probe's offset; zero the probe",
            Volts(self.volts.into())
        );
        match self.cause {
            Cause::PerhapsProbe if kind(&as_read) == kind(&corrected) => as_read,
            Cause::PerhapsProbe if !as_read.verdict.blocks() => as_read.ruled(Verdict::Marginal, why),
            _ if kind(&as_read) == kind(&corrected) => corrected,
            _ => Measurement { note: None, ..corrected }.ruled(Verdict::Error, why),
        }
    }
}

/// The level of these samples and its uncertainty, if they hold one.
fn at_rest(volts: &[f32], signal: &Signal) -> Option<(f32, f32)> {
    let length = Some(volts.len() / PARTS).filter(|&length| length >= 2)?;
    let mean = |part: &[f32]| (part.iter().map(|&volt| f64::from(volt)).sum::<f64>() / length as f64) as f32;
    let mut means: Vec<f32> = volts.chunks_exact(length).take(PARTS).map(mean).collect();
    let (early, late) = means.split_at_mut(PARTS / 2);
    let drift = (noise::median(early)? - noise::median(late)?).abs();
    means.sort_by(f32::total_cmp);
    let level = means[2..PARTS - 2].iter().sum::<f32>() / (PARTS - 4) as f32;
    // Slow noise scatters the parts by more than the noise of their samples says.
    let scatter = (signal.sigma() / (length as f32).sqrt()).max((means[PARTS - 3] - means[2]) / 2.0 - drift);
    (drift <= level.abs() / 10.0 + 3.0 * scatter).then_some((level, signal.bias() + 1.2 * scatter))
}
