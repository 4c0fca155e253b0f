//! Searches through many samples, written so that the compiler uses vector instructions.

use multiversion::multiversion;

const LANES: usize = 32;

/// The first sample from `start` on that is `wanted`. Whole chunks are tested without branching.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn find<F: Fn(f32) -> bool>(volts: &[f32], start: usize, wanted: F) -> Option<usize> {
    const CHUNK: usize = 64;
    let has_one = |chunk: &[f32]| chunk.iter().fold(false, |found, &volt| found | wanted(volt));
    let start = start + CHUNK * volts[start..].chunks(CHUNK).position(has_one)?;
    Some(start + volts[start..].iter().position(|&volt| wanted(volt))?)
}

/// The greatest of `sign` × each sample.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn highest(volts: &[f32], sign: f32) -> f32 {
    greatest(volts.len(), |range| volts[range].iter().map(|volt| sign * volt))
}

/// The greatest of the values at `count` places. Several maxima are kept side by side.
#[inline(always)]
pub(super) fn greatest<I: Iterator<Item = f32>>(count: usize, values: impl Fn(std::ops::Range<usize>) -> I) -> f32 {
    let mut lanes = [f32::NEG_INFINITY; LANES];
    let whole = count - count % LANES;
    for start in (0..whole).step_by(LANES) {
        for (lane, value) in lanes.iter_mut().zip(values(start..start + LANES)) {
            *lane = greater(*lane, value);
        }
    }
    let mut width = LANES;
    while width > 1 {
        width /= 2;
        for lane in 0..width {
            lanes[lane] = greater(lanes[lane], lanes[lane + width]);
        }
    }
    values(whole..count).fold(lanes[0], greater)
}

/// One instruction, where `f32::max` takes several.
#[inline(always)]
fn greater(known: f32, value: f32) -> f32 {
    if value > known { value } else { known }
}

/// How many of `sign` × the samples are within `reach` of `top`, and the sum of their distances from it.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn near_top(volts: &[f32], sign: f32, top: f32, reach: f32) -> (f64, f64) {
    let (mut count, mut sum) = (0.0, 0.0);
    // Single precision is enough for the sums of a chunk.
    for chunk in volts.chunks(64 * LANES) {
        let (mut counts, mut sums) = ([0.0f32; LANES], [0.0f32; LANES]);
        let mut add = |volts: &[f32]| {
            for ((count, sum), volt) in counts.iter_mut().zip(&mut sums).zip(volts) {
                let depth = top - sign * volt;
                *count += if depth <= reach { 1.0 } else { 0.0 };
                *sum += if depth <= reach { depth } else { 0.0 };
            }
        };
        let (whole, rest) = chunk.as_chunks::<LANES>();
        whole.iter().for_each(|volts| add(volts));
        add(rest);
        count += f64::from(counts.iter().sum::<f32>());
        sum += f64::from(sums.iter().sum::<f32>());
    }
    (count, sum)
}
