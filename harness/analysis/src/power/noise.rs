//! What the instrument added to a waveform: quantisation, noise and clipping. All three are read
//! from the samples, because few files say anything about them.

use multiversion::multiversion;

use super::search::{find, greatest, highest};

/// Points in each stretch that is looked at for noise.
const POINTS: usize = 16;
const MOST_STRETCHES: usize = 256;
/// A stretch nearer to ground than this shows the instrument alone, since the rail is off.
const OFF: f32 = 0.5;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Noise {
    /// The converter's step, or 0 if none shows.
    pub code: f32,
    /// The standard deviation of one sample.
    pub sigma: f32,
    /// The error that no averaging removes: half a code, unless noise dithers the converter.
    pub bias: f32,
    /// Whether some of the waveform is of a rail that is off.
    pub from_off: bool,
}

/// The levels at which a waveform runs off the instrument's range.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Clipping {
    pub low: Option<f32>,
    pub high: Option<f32>,
}

impl Noise {
    /// The noise of a sum or difference.
    pub(super) fn with(self, other: Self) -> Self {
        let (sigma, from_off) = (self.sigma.hypot(other.sigma), self.from_off && other.from_off);
        Self { code: self.code + other.code, sigma, bias: self.bias + other.bias, from_off }
    }
}

/// `volts` are finite and not empty.
pub(super) fn survey(volts: &[f32]) -> (Noise, Clipping) {
    let (min, max) = (-highest(volts, -1.0), highest(volts, 1.0));
    let least = least_change(volts);
    let (lone, flickers) = lone_changes(volts, least);
    // A clean ramp also moves in equal steps, but never in single ones with a rest on both sides.
    let code = if lone >= 6 && least * 5.0 <= max - min { least } else { 0.0 };
    let floor = if flickers >= 4 { 0.3 * code } else { 0.0 };
    let (sigma, from_off) = (spread(volts, 1, code), stretches(volts, 1).any(|points| is_off(&points)));
    // Some noise rides on any ripple, but how much cannot be told. So nearly all counts against the board.
    let is_ripple = !from_off && sigma > 1.5 * code && is_bounded(volts);
    let sigma = if is_ripple { sigma / 16.0 } else { sigma }.max(floor);

    // Noise that spans three codes can't rest on one, so a long rest at the very top is the end
    // of the instrument's range. With less noise, a clipped rail and a steady one look the same.
    let swing = (2.5 * least).max(2e-4 * (max - min));
    let lively = |extreme: f32| {
        let away: Vec<_> = stretches(volts, 1).filter(|points| !points.contains(&extreme)).collect();
        let swings = |points: &&[f32; POINTS]| zigzags(points) && bends(points).any(|bend| bend.abs() > swing);
        let count = away.iter().filter(swings).count();
        count >= 2 && count * 4 >= away.len()
    };
    // Fainter noise would still have lifted some points of a long rest above it.
    let too_still = |extreme: f32| {
        let points = stretches(volts, 1).flatten().filter(|&point| point == extreme).count();
        points as f32 * flicker_rate(volts) > 12.0
    };
    let clipped = |extreme: f32| {
        let suspect =
            extreme.abs() > OFF && (lively(extreme) || too_still(extreme)) && rests_at(volts, extreme, [min, max]);
        suspect.then_some(extreme)
    };
    let bias = if lively(f32::NAN) { 0.0 } else { code / 2.0 };
    (Noise { code, sigma, bias, from_off }, Clipping { low: clipped(min), high: clipped(max) })
}

/// The standard deviation of the mean of `width` samples.
///
/// Ripple on a live rail is the board's and must be judged, so the figure comes from where the
/// rail is off. The live stretches may raise it only as far as the converter could explain.
pub(super) fn spread(volts: &[f32], width: usize, code: f32) -> f32 {
    let (mut off, mut live) = (Vec::new(), Vec::new());
    for points in stretches(volts, width) {
        let mut sizes: Vec<_> = bends(&points).map(f32::abs).collect();
        let rms = (sizes.iter().map(|size| size * size).sum::<f32>() / sizes.len() as f32).sqrt();
        // A few large bends among small ones are the corners of a ramp.
        let sigma = rms.min(3.0 * median(&mut sizes).unwrap_or_default().max(code / width as f32)) / 6f32.sqrt();
        if is_off(&points) { &mut off } else { &mut live }.push(sigma);
    }
    match (median(&mut off), median(&mut live)) {
        (Some(off), Some(live)) => live.clamp(off, (1.4 * off).hypot(0.5 * code / (width as f32).sqrt())),
        (off, live) => off.or(live).unwrap_or_default(),
    }
}

fn mean(points: &[f32; POINTS]) -> f32 {
    points.iter().sum::<f32>() / POINTS as f32
}

fn is_off(points: &[f32; POINTS]) -> bool {
    mean(points).abs() < OFF
}

/// Whether the waveform swings between fixed bounds, as ripple does. In a stretch of noise the
/// furthest point is about 2.1 standard deviations out; in one of a sine, a sawtooth or a square
/// wave, 1.7 at most.
fn is_bounded(volts: &[f32]) -> bool {
    let crest = |points: [f32; POINTS]| {
        let sizes = points.map(|point| (point - mean(&points)).abs());
        Some(highest(&sizes, 1.0) / mean(&sizes.map(|size| size * size)).sqrt()).filter(|crest| crest.is_finite())
    };
    let mut crests: Vec<f32> = stretches(volts, 1).filter_map(crest).collect();
    // The median of few stretches is itself unsure.
    let most = 2.0 - 1.3 / (crests.len() as f32).sqrt();
    median(&mut crests).is_some_and(|crest| crest < most)
}

pub(super) fn median(values: &mut [f32]) -> Option<f32> {
    (!values.is_empty()).then(|| *values.select_nth_unstable_by(values.len() / 2, f32::total_cmp).1)
}

/// Short stretches from all over the waveform. Each point is the mean of `width` samples.
fn stretches(volts: &[f32], width: usize) -> impl Iterator<Item = [f32; POINTS]> {
    let stride = width.max(volts.len() / (POINTS * MOST_STRETCHES));
    volts.chunks_exact(POINTS * stride).map(move |chunk| {
        std::array::from_fn(|point| chunk[point * stride..][..width].iter().sum::<f32>() / width as f32)
    })
}

/// Second differences, which a ramp doesn't enter. Their variance is six times that of the noise.
fn bends(points: &[f32; POINTS]) -> impl Iterator<Item = f32> {
    points.windows(3).map(|three| three[0] - 2.0 * three[1] + three[2])
}

/// Whether the points turn again and again, as noise does and no ramp or pulse.
fn zigzags(points: &[f32; POINTS]) -> bool {
    let rising: Vec<_> = points.windows(2).filter(|pair| pair[0] != pair[1]).map(|pair| pair[1] > pair[0]).collect();
    rising.windows(2).filter(|pair| pair[0] != pair[1]).count() >= 4
}

/// How often noise lifts a point by a code, at least, wherever between two codes its level lies.
/// That is as often as it moves the rail's off level in the rarer direction.
fn flicker_rate(volts: &[f32]) -> f32 {
    let off: Vec<_> = stretches(volts, 1).flatten().filter(|point| point.abs() < OFF).collect();
    let Some(level) = median(&mut off.clone()) else { return 0.0 };
    let off: Vec<_> =
        off.windows(3).filter(|three| three[0] == level && three[2] == level).map(|three| three[1]).collect();
    let rarer =
        off.iter().filter(|&&point| point > level).count().min(off.iter().filter(|&&point| point < level).count());
    if rarer >= 4 { rarer as f32 / off.len() as f32 } else { 0.0 }
}

/// The smallest change from one sample to the next, or infinity if nothing changes.
#[multiversion(targets("x86_64+avx2"))]
fn least_change(volts: &[f32]) -> f32 {
    let next = &volts[1..];
    -greatest(next.len(), |range| {
        let changes = volts[range.clone()].iter().zip(&next[range]).map(|(a, b)| (a - b).abs());
        changes.map(|change| if change > 0.0 { -change } else { f32::NEG_INFINITY })
    })
}

/// How many changes of about `size` are no part of a slope, and how many of those turn straight
/// back. Counting stops when there are plenty of both.
fn lone_changes(volts: &[f32], size: f32) -> (u32, u32) {
    const BLOCK: usize = 4096;
    let (mut lone, mut flickers) = (0, 0);
    for start in (0..volts.len()).step_by(BLOCK) {
        let from = |offset: usize| volts.get(start + offset..).unwrap_or_default();
        for (((a, b), c), d) in from(0).iter().zip(from(1)).zip(from(2)).zip(from(3)).take(BLOCK) {
            let (before, change, after) = (b - a, c - b, d - c);
            let alone =
                (change != 0.0) & (change.abs() < 1.5 * size) & (before * change <= 0.0) & (after * change <= 0.0);
            lone += u32::from(alone);
            flickers += u32::from(alone & (after != 0.0));
        }
        if flickers > 100 {
            break;
        }
    }
    (lone, flickers)
}

/// Whether the waveform rests at `level` far longer than at any level between its extremes.
fn rests_at(volts: &[f32], level: f32, extremes: [f32; 2]) -> bool {
    const SHORTEST: usize = 4;
    let (mut there, mut next) = (0, 0);
    while let Some(start) = find(volts, next, |volt| volt == level) {
        next = start + volts[start..].iter().take_while(|&&volt| volt == level).count();
        there = there.max(next - start);
    }
    let mut elsewhere = volts.chunk_by(|a, b| a == b).filter(|rest| !extremes.contains(&rest[0]));
    there >= SHORTEST && elsewhere.all(|rest| 2 * rest.len() <= there)
}
