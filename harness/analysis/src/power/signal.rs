//! A waveform together with how far it can be trusted.

use std::{borrow::Cow, ops::Range};

use dmdhil_dmd::units::{Seconds, Volts};
use rayon::prelude::*;

use super::{
    Kind, Series, Times,
    buffers::{Buffers, Samples},
    noise::{self, Clipping, Noise},
    search::{find, highest, near_top},
    smooth::{Window, smooth},
};

/// The shortest excursion that must not escape. It sets the coarsest usable time step.
const SPIKE: f64 = 100e-6;
/// Averaging reaches this far to each side at most, which leaves such a spike its full height.
const REACH: f64 = SPIKE / 4.0 * 1.001;
/// Averaging goes only as far as it takes to bring the noise down to this many volts.
const QUIET: f32 = 0.02;
/// Scopes leave a few points at the ends of a channel blank.
const BLANK_ENDS: usize = 4;
/// The samples that one thread works on at a time.
const BLOCK: usize = 1 << 16;

pub(super) struct Signal<'a> {
    pub name: String,
    pub time: Times<'a>,
    /// Finite, and at least two.
    volts: Samples<'a>,
    buffers: &'a Buffers,
    /// What is taken off each of them. A copy with that done would double the memory.
    offset: f32,
    pub logic: bool,
    accuracy: f32,
    noise: Noise,
    clipping: Clipping,
    /// Samples on each side that [`Self::denoised`] averages.
    pub reach: usize,
    /// How far noise may carry a denoised sample, anywhere in the waveform.
    pub allowance: f32,
    /// Why an excursion could have gone unseen, if it could.
    pub hole: Option<String>,
    /// Why the noise may be the rail's own ripple, if it may.
    pub may_be_ripple: Option<String>,
}

/// The highest or lowest level that a signal really reached.
pub(super) struct Extreme {
    pub volts: f64,
    pub uncertainty: f64,
    pub at: Seconds,
}

impl<'a> Signal<'a> {
    /// `None` if the waveform has fewer than two readings.
    pub(super) fn new(waveform: &'a Series, buffers: &'a Buffers) -> Option<Self> {
        let Series { name, time, samples, kind } = waveform;
        let count = time.count().min(samples.len());
        let first = samples[..count].iter().take(BLANK_ENDS).take_while(|volt| volt.is_nan()).count();
        let last = count - samples[first..count].iter().rev().take(BLANK_ENDS).take_while(|volt| volt.is_nan()).count();
        let (time, samples) = (time.part(first..last), &samples[first..last]);

        let (time, volts, over_range) = match find(samples, 0, |volt| !volt.is_finite()) {
            None => (time, samples.into(), Clipping::default()),
            Some(_) => readings(&time, samples),
        };
        if volts.len() < 2 {
            return None;
        }
        let (noise, seen, accuracy) = match kind {
            Kind::Logic => Default::default(),
            Kind::Analog { accuracy } => {
                let (noise, clipping) = noise::survey(&volts);
                (noise, clipping, accuracy.0 as f32)
            }
        };
        let blanks = samples.len() - volts.len();
        let mut signal = Self::with_noise(name.clone(), time, Samples::new(volts), noise, accuracy, buffers);
        signal.logic = *kind == Kind::Logic;
        signal.clipping = Clipping { low: over_range.low.or(seen.low), high: over_range.high.or(seen.high) };
        signal.hole = match blanks {
            0 => signal.coarseness(),
            _ => Some(format!("{name} has {blanks} blank samples")),
        };
        Some(signal)
    }

    fn with_noise(
        name: String,
        time: Times<'a>,
        volts: Samples<'a>,
        noise: Noise,
        accuracy: f32,
        buffers: &'a Buffers,
    ) -> Self {
        let sigmas = worst_case_sigmas(volts.len());
        let needed = ((sigmas * noise.sigma / QUIET).powi(2) / 2.0) as usize;
        let reach = needed.min((REACH / typical_step(&time)) as usize).min(volts.len() / 100);
        let width = 2 * reach + 1;
        // Noise from a band-limited input averages down more slowly than white noise does.
        let white = noise.sigma / (width as f32).sqrt();
        let sigma = noise::spread(&volts, width, noise.code).clamp(white, noise.sigma);
        let (clipping, allowance) = (Clipping::default(), sigmas * sigma);
        Self {
            name,
            time,
            volts,
            buffers,
            offset: 0.0,
            logic: false,
            accuracy,
            noise,
            clipping,
            reach,
            allowance,
            hole: None,
            may_be_ripple: None,
        }
    }

    /// Takes an offset off every reading, which leaves them off by `doubt` at most.
    pub(super) fn subtract(&mut self, offset: f32, doubt: f32) {
        let Clipping { low, high } = &mut self.clipping;
        low.iter_mut().chain(high).for_each(|volt| *volt -= offset);
        self.offset += offset;
        self.accuracy += doubt;
    }

    /// Whether its accuracy is stated, so that no offset need be looked for.
    pub(super) fn is_calibrated(&self) -> bool {
        self.accuracy > 0.0
    }

    /// With no offset taken off.
    pub(super) fn readings(&self) -> &[f32] {
        &self.volts
    }

    /// The converter's step, or 0 if none shows.
    pub(super) fn code(&self) -> f32 {
        self.noise.code
    }

    /// The standard deviation of one sample.
    pub(super) fn sigma(&self) -> f32 {
        self.noise.sigma
    }

    /// Whether the noise was read where the rail is off, and so is the instrument's alone.
    pub(super) fn shows_instrument(&self) -> bool {
        self.noise.from_off
    }

    /// This signal less `other`, at the times of whichever is sampled more finely. `None` if the
    /// two don't overlap.
    pub(super) fn minus<'s>(&'s self, other: &'s Self) -> Option<Signal<'s>> {
        let (fine, coarse) =
            if typical_step(&self.time) <= typical_step(&other.time) { (self, other) } else { (other, self) };
        let shared = fine.between(coarse.time.at(0), coarse.end());
        let time = fine.time.part(shared);
        if time.count() < 2 {
            return None;
        }
        let (ours, theirs) = (self.resampled(&time), other.resampled(&time));
        let (our_offset, their_offset) = (self.offset, other.offset);
        let [our_low, our_high, their_low, their_high] =
            [self.clipping.low, self.clipping.high, other.clipping.low, other.clipping.high]
                .map(|level| level.unwrap_or(f32::NAN));
        let subtract = |difference: &mut [f32]| {
            let blocks = difference.par_chunks_mut(BLOCK).zip(ours.par_chunks(BLOCK).zip(theirs.par_chunks(BLOCK)));
            blocks.for_each(|(differences, (ours, theirs))| {
                for (difference, (a, b)) in differences.iter_mut().zip(ours.iter().zip(theirs)) {
                    let (a, b) = (a - our_offset, b - their_offset);
                    // Where clipping may have widened the difference, it proves nothing.
                    let widened =
                        (a > b) & ((a <= our_low) | (b >= their_high)) | (a < b) & ((a >= our_high) | (b <= their_low));
                    *difference = if widened { 0.0 } else { a - b };
                }
            });
        };
        // One channel may stand for two rails. Zeros that are never written take no memory.
        let is_same = std::ptr::eq(&*ours, &*theirs) && our_offset == their_offset;
        let difference =
            if is_same { Samples::new(vec![0.0; ours.len()]) } else { self.buffers.filled(ours.len(), subtract) };
        let name = format!("{}-{}", self.name, other.name);
        let (noise, accuracy) = (self.noise.with(other.noise), self.accuracy + other.accuracy);
        let mut signal = Signal::with_noise(name, time, difference, noise, accuracy, self.buffers);
        let partial = (signal.end() - signal.time.at(0))
            < 0.9 * (self.end().max(other.end()) - self.time.at(0).min(other.time.at(0)));
        signal.hole = partial.then(|| format!("{} and {} were captured over different times", self.name, other.name));
        Some(signal)
    }

    /// The [`readings`](Self::readings) at other times.
    fn resampled(&self, time: &Times) -> Cow<'_, [f32]> {
        let own = self.between(time.at(0), time.at(time.count() - 1));
        if self.time.part(own.clone()) == *time {
            return self.volts[own].into();
        }
        let mut after = 1;
        let at = |moment: f64| {
            while after + 1 < self.time.count() && self.time.at(after) < moment {
                after += 1;
            }
            self.interpolated(after, moment)
        };
        time.all().map(at).collect()
    }

    fn interpolated(&self, after: usize, moment: f64) -> f32 {
        let (from, to) = (self.time.at(after - 1), self.time.at(after));
        let share = if to > from { ((moment - from) / (to - from)).clamp(0.0, 1.0) } else { 1.0 };
        self.volts[after - 1] + (self.volts[after] - self.volts[after - 1]) * share as f32
    }

    /// The reading at a moment, or at the nearer end of the waveform.
    pub(super) fn at(&self, moment: f64) -> f64 {
        let after = self.time.count_while(|time| time < moment).clamp(1, self.time.count() - 1);
        (self.interpolated(after, moment) - self.offset).into()
    }

    pub(super) fn end(&self) -> f64 {
        self.time.at(self.time.count() - 1)
    }

    pub(super) fn all(&self) -> Range<usize> {
        0..self.time.count()
    }

    /// The samples from one time to another.
    pub(super) fn between(&self, from: f64, to: f64) -> Range<usize> {
        let start = self.time.count_while(|time| time < from);
        start..self.time.count_while(|time| time <= to).max(start)
    }

    /// Says so if the signal runs off the top of the instrument's range (`sign` 1) or the bottom (-1).
    pub(super) fn clipped(&self, sign: f32) -> Option<String> {
        let level = if sign > 0.0 { self.clipping.high } else { self.clipping.low }?;
        Some(format!("{} is clipped at {}; capture it with a wider range", self.name, Volts(level.into())))
    }

    /// How far a steady level may be from its reading.
    pub(super) fn bias(&self) -> f32 {
        self.noise.bias + self.accuracy
    }

    /// How far one sample may be from the truth by noise alone.
    pub(super) fn sample_allowance(&self) -> f32 {
        self.noise.code + worst_case_sigmas(self.volts.len()) * self.noise.sigma
    }

    /// The samples with their noise averaged down. None moves further than noise could have moved
    /// it, so edges and narrow spikes stay.
    pub(super) fn denoised(&self, range: Range<usize>) -> Samples<'_> {
        let window = Window { reach: self.reach, most: self.sample_allowance(), offset: self.offset };
        let volts = &self.volts[range.clone()];
        if self.reach == 0 && self.offset == 0.0 {
            return Samples::new(volts);
        }
        self.buffers.filled(range.len(), |means| {
            means.par_chunks_mut(BLOCK).enumerate().for_each(|(block, means)| match self.reach {
                0 => means.iter_mut().zip(&volts[block * BLOCK..]).for_each(|(to, volt)| *to = volt - self.offset),
                _ => smooth(&self.volts, range.start + block * BLOCK, window, means),
            });
        })
    }

    /// The highest level (`sign` 1) or the lowest (-1) among denoised samples that start at `offset`.
    ///
    /// The top sample is the level plus the worst of the noise. So the level is the mean of the
    /// samples near the top, unless the top stands out from them by more than noise can.
    pub(super) fn extreme(&self, denoised: &[f32], offset: usize, sign: f32) -> Extreme {
        let top = highest(denoised, sign);
        let index = find(denoised, 0, |volt| sign * volt >= top).unwrap_or_default();
        // Deep enough to take in a level whose noise made the top, and no deeper.
        let (count, below) = near_top(denoised, sign, top, (1.3 * self.allowance).max(1e-9));
        let allowance = f64::from(self.allowance);
        let below = (below / count).min(allowance);
        let independent = (count / (2 * self.reach + 1) as f64).max(1.0);
        // The allowance is for the worst of all samples; the mean of these few needs about 3 σ.
        let doubt = (0.6 * allowance / independent.sqrt()).min(allowance - below);
        Extreme {
            volts: tidy(f64::from(sign) * (f64::from(top) - below)),
            uncertainty: tidy(f64::from(self.bias()) + doubt),
            at: Seconds(self.time.at(offset + index)),
        }
    }

    /// The mean of denoised samples that start at `offset`.
    pub(super) fn mean_level(&self, volts: &[f32], offset: usize) -> Extreme {
        Extreme {
            volts: tidy(volts.iter().map(|&volt| f64::from(volt)).sum::<f64>() / volts.len() as f64),
            uncertainty: tidy((self.bias() + self.allowance_of_mean(volts.len())).into()),
            at: Seconds(self.time.at(offset + volts.len() / 2)),
        }
    }

    /// How far noise may carry the mean of `count` denoised samples.
    pub(super) fn allowance_of_mean(&self, count: usize) -> f32 {
        self.allowance / (count as f32 / (2 * self.reach + 1) as f32).max(1.0).sqrt()
    }

    /// Says so if the samples are too far apart. A pause while the signal holds its level is only
    /// time that was not captured.
    fn coarseness(&self) -> Option<String> {
        let coarse = |step: f64| step > SPIKE * 1.01;
        let steady = 2.0 * self.sample_allowance() + 0.1;
        let skipped = |&after: &usize| {
            coarse(self.time.at(after) - self.time.at(after - 1))
                && (self.volts[after] - self.volts[after - 1]).abs() > steady
        };
        let typical = Some(typical_step(&self.time)).filter(|&step| coarse(step));
        // No step is longer than the stretch that it lies in.
        let stretches = (1..self.time.count()).step_by(256).map(|from| from..self.time.count().min(from + 256));
        let long = stretches.filter(|it| coarse(self.time.at(it.end - 1) - self.time.at(it.start - 1)));
        let step = typical.or_else(|| long.flatten().find(skipped).map(|i| self.time.at(i) - self.time.at(i - 1)))?;
        Some(format!("a time step of {} is too coarse; sample every {} or faster", Seconds(step), Seconds(SPIKE)))
    }
}

/// Drops the digits that single precision adds, so that a reading on a limit is on it.
pub(super) fn tidy(volts: f64) -> f64 {
    (volts * 1e5).round() / 1e5 + 0.0
}

/// How many standard deviations the worst of `count` noisy samples stays within.
fn worst_case_sigmas(count: usize) -> f32 {
    (2.0 * (count as f32).ln()).sqrt() + 0.75
}

/// The median step between distinct times, or infinity if the time stands still.
fn typical_step(time: &Times) -> f64 {
    let step_at = |index: usize| {
        let next = time.count_while(|later| later <= time.at(index));
        (next < time.count()).then(|| (time.at(next) - time.at(index)) as f32)
    };
    let mut steps: Vec<_> = (0..time.count()).step_by(time.count() / 1000 + 1).filter_map(step_at).collect();
    noise::median(&mut steps).map_or(f64::INFINITY, f64::from)
}

/// Leaves blanks out, and puts samples that are over range at the last level that was in it.
fn readings<'a>(time: &Times, samples: &[f32]) -> (Times<'a>, Cow<'a, [f32]>, Clipping) {
    let finite = || samples.iter().copied().filter(|volt| volt.is_finite());
    let (Some(min), Some(max)) = (finite().reduce(f32::min), finite().reduce(f32::max)) else {
        return (Times::listed(Vec::new()), Cow::default(), Clipping::default());
    };
    let kept = time.all().zip(samples).filter(|(_, volt)| !volt.is_nan());
    let (time, volts): (Vec<_>, Vec<_>) = kept.map(|(time, volt)| (time, volt.clamp(min, max))).unzip();
    let low = samples.contains(&f32::NEG_INFINITY).then_some(min);
    (Times::listed(time), volts.into(), Clipping { low, high: samples.contains(&f32::INFINITY).then_some(max) })
}
