//! Tells a mirror rail that has collapsed from one that is being powered down.
//!
//! A rail that is switched off keeps falling, at any pace, until it is discharged. One that stops on
//! the way, creeps and falls only later, or keeps rising again, was still meant to be up.

use std::ops::Range;

use super::{
    Times,
    buffers::Samples,
    cycles::Scene,
    signal::Extreme,
    track::{BRIEF, Cycle, Track},
};

/// A rail that is switched off may sit on a lower one, through a diode of up to this many volts,
/// and the next rail then goes down within this many seconds (both assumed).
const DIODE: f64 = 1.0;
const STAGE: f64 = 10e-3;
/// How far a rail that hardly moves may move, as shares of its distance from the range.
const BANDS: [f64; 2] = [0.1, 0.25];
const MOST_BLOCKS: usize = 2048;
/// A rail that is switched off does not rise twice by this many volts (assumed).
const REBOUND: f64 = 0.5;

/// A time in which a rail is out of its range, is not discharged, and hardly moves.
struct Halt {
    level: Extreme,
    from: f64,
    to: f64,
    /// Whether it stands still for long against the time that it took to get there.
    is_rest: bool,
}

/// A rail's way from its range to discharged, in blocks of samples.
struct Descent<'a> {
    left: f64,
    /// The first sample, and the samples in a block.
    first: usize,
    length: usize,
    volts: Samples<'a>,
    time: Times<'a>,
    /// Each block's distance from ground.
    sizes: Vec<f64>,
    /// The least change between blocks that noise does not explain.
    finest: f64,
}

impl<'a> Descent<'a> {
    fn of(track: &'a Track, cycle: &Cycle) -> Option<Self> {
        let (signal, left) = (&track.signal, track.fell(cycle)?.at);
        let range = signal.between(left, track.discharged(cycle)?.at);
        let (volts, time) = (signal.denoised(range.clone()), signal.time.part(range.clone()));
        let duration = Some(time.last()? - left).filter(|&duration| duration > BRIEF)?;
        let length = volts.len().div_ceil(((4.0 * duration / BRIEF) as usize).min(MOST_BLOCKS));
        let size = |block: &[f32]| f64::from(track.sign()) * signal.mean_level(block, range.start).volts;
        let sizes = volts.chunks(length).map(size).collect();
        let finest = f64::from(2.0 * signal.allowance_of_mean(length) + 2.0 * signal.code());
        Some(Self { left, first: range.start, length, volts, time, sizes, finest })
    }

    fn start(&self, block: usize) -> f64 {
        self.time.at(block * self.length)
    }

    fn level(&self, track: &Track, blocks: Range<usize>) -> Extreme {
        let samples = blocks.start * self.length..blocks.end * self.length;
        track.signal.mean_level(&self.volts[samples.clone()], self.first + samples.start)
    }
}

/// The level to which the rail has collapsed after leaving its range, unless it is being powered down.
pub(super) fn of(scene: &Scene, track: &Track, cycle: &Cycle) -> Option<Extreme> {
    halted(scene, track, cycle).or_else(|| {
        let trough = second_trough(track, cycle)?;
        let is_going_down = |other: &Track| {
            other.fell(cycle).is_some_and(|fell| fell.at <= trough.at.0 + BRIEF)
                && second_trough(other, cycle).is_none()
        };
        (!scene.mirrors().any(is_going_down)).then_some(trough)
    })
}

/// Where the rail turns away from ground for the second time, as one does whose converter keeps restarting.
fn second_trough(track: &Track, cycle: &Cycle) -> Option<Extreme> {
    let descent = Descent::of(track, cycle)?;
    let (sizes, swing) = (&descent.sizes, descent.finest.max(REBOUND));
    // The first moments may ring.
    let mut turn = (0..sizes.len()).find(|&block| descent.start(block) >= descent.left + BRIEF)?;
    let (mut sign, mut troughs, first) = (-1.0, Vec::new(), turn);
    for block in first..sizes.len() {
        let onward = sign * (sizes[block] - sizes[turn]);
        if onward < -swing {
            troughs.extend((sign < 0.0).then_some(turn));
            (sign, turn) = (-sign, block);
        } else if onward > 0.0 {
            turn = block;
        }
    }
    troughs.get(1).map(|&block| descent.level(track, block..block + 1))
}

/// The level at which the rail halts, unless that is a stage of a power-down.
fn halted(scene: &Scene, track: &Track, cycle: &Cycle) -> Option<Extreme> {
    let halt = first_halt(track, cycle)?;
    let others = || scene.mirrors().filter(|other| other.rail.name != track.rail.name);
    let fell_by = |other: &Track, time: f64| other.fell(cycle).is_some_and(|fell| fell.at <= time);
    let is_stage = if halt.is_rest {
        let carries = |other: &Track| (other.signal.at(halt.level.at.0) - halt.level.volts).abs() < DIODE;
        let soon = halt.from + if others().any(carries) { STAGE } else { BRIEF };
        others().any(|other| fell_by(other, soon) && !first_halt(other, cycle).is_some_and(|it| it.is_rest))
    } else {
        others().any(|other| fell_by(other, halt.to - BRIEF))
    };
    (!is_stage).then_some(halt.level)
}

/// The first rest, or else the first creep.
fn first_halt(track: &Track, cycle: &Cycle) -> Option<Halt> {
    let descent = Descent::of(track, cycle)?;
    let (sizes, left, finest, start) = (&descent.sizes, descent.left, descent.finest, |block| descent.start(block));

    let halt_at = |(first, share): (usize, f64)| {
        let short = f64::from(track.near_edge()) - sizes[first];
        let band = finest.max(short * share);
        let leaves = |from: usize, band: f64| (from..sizes.len()).find(|&it| (sizes[it] - sizes[first]).abs() > band);
        let end = leaves(first, band).unwrap_or(sizes.len());
        let (from, to) = (start(first), start(end - 1));
        let (held, taken) = (to - from, from - left);
        // Any decay spends about as long in the next band as in this one.
        let ends_sharply = leaves(end, 2.0 * band).map_or(held >= taken, |next| 4.0 * (start(next) - to) <= held);
        (short > band && held >= BRIEF && ends_sharply).then(|| Halt {
            level: descent.level(track, first..end - 1),
            from,
            to,
            is_rest: held >= taken / 2.0,
        })
    };
    let mut halts = (0..sizes.len()).flat_map(|first| BANDS.map(|share| (first, share))).filter_map(halt_at);
    let first = halts.next()?;
    if first.is_rest { Some(first) } else { halts.find(|halt| halt.is_rest).or(Some(first)) }
}
