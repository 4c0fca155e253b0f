//! How near to ground a rail comes while it should be in its range.

use std::ops::Range;

use dmdhil_dmd::profile::Role;

use super::{
    bound::{Bound, Level},
    collapse,
    cycles::Scene,
    search::{find, highest},
    signal::Extreme,
    spans::Span,
    track::{BRIEF, Cycle, Track},
};

/// A mirror rail that rests above this share of its range's edge has sagged, whatever the others do.
const SAGGED: f32 = 0.75;
/// The seconds for which even a rail that rises quickly may ring on arrival (assumed).
const RINGING: f64 = 5e-3;

/// The nearest to ground that a rail comes in a cycle while it should be in its range.
pub(super) fn sags(scene: &Scene, track: &Track, cycle: &Cycle, bound: &Bound) -> Vec<Level> {
    let spans = match track.in_range_during(cycle) {
        Ok(spans) => spans,
        Err(why) => return vec![bound.undecided(why)],
    };
    let Some(last) = spans.last() else { return vec![shortfall(track, cycle, bound)] };
    // Ringing on arrival only makes the rail settle later, and so does a dip before the last rail starts.
    let held = spans.iter().find(|span| !span.from.seen() || span.length() >= BRIEF).unwrap_or(last);
    // A rail that keeps leaving its range is no longer ringing once its rise would have fitted in again.
    let (arrived, started) = (spans[0].from.at, track.started(cycle).filter(|moment| moment.seen()));
    let ringing = started.map_or(RINGING, |started| RINGING.max(arrived - started.at));
    let calm = (held.from.at + if held.from.seen() { BRIEF } else { 0.0 }).min(arrived + ringing);
    let from = calm.max(cycle.last_start).min(last.from.at + last.length() / 2.0);

    let signal = &track.signal;
    // A logic rail may stay up for many cycles; each is judged on its own time.
    let to = last.to.at.min(cycle.span.to.at + BRIEF);
    let range = signal.between(from.max(cycle.span.from.at - BRIEF), to);
    let mut lows = Vec::from_iter(lowest_between_ramps(track, range));
    if track.rail.role == Role::Mirror {
        lows.extend(rest_after_leaving(track, last, cycle).or_else(|| collapse::of(scene, track, cycle)));
    }
    lows.iter().map(|low| bound.judge(low, signal, None)).collect()
}

/// The deepest dip in these samples, or their level if there is none. The rise into the range and
/// the fall out of it are no dips.
fn lowest_between_ramps(track: &Track, range: Range<usize>) -> Option<Extreme> {
    let (signal, sign) = (&track.signal, track.sign());
    let volts = signal.denoised(range.clone());
    let drop = 2.0 * signal.allowance + 1e-4;
    let climb = |volts: &mut dyn Iterator<Item = &[f32]>, forward: bool| {
        let (mut top, mut length) = (f32::NEG_INFINITY, 0);
        for chunk in volts {
            let (high, low) = (highest(chunk, sign), -highest(chunk, -sign));
            if low < top.max(high) - drop {
                for step in 0..chunk.len() {
                    let volt = sign * chunk[if forward { step } else { chunk.len() - 1 - step }];
                    if volt < top - drop {
                        return length + step;
                    }
                    top = top.max(volt);
                }
            }
            (top, length) = (top.max(high), length + chunk.len());
        }
        length
    };
    let (start, end) = (climb(&mut volts.chunks(256), true), volts.len() - climb(&mut volts.rchunks(256), false));
    if start < end {
        return Some(signal.extreme(&volts[start..end], range.start + start, -sign));
    }
    // With no dip, the level is that of the middle of the time in range, in the part that no spike lifts.
    let middle = volts.len() * 3 / 8..volts.len() - volts.len() * 3 / 8;
    let length = middle.len().div_ceil(4).max(1);
    let parts = volts[middle.clone()].chunks_exact(length).zip((range.start + middle.start..).step_by(length));
    let levels = parts.map(|(part, offset)| signal.mean_level(part, offset));
    levels.min_by(|a, b| (f64::from(sign) * a.volts).total_cmp(&(f64::from(sign) * b.volts)))
}

/// The level at which a rail stays after leaving its range, if it stays just short of it.
fn rest_after_leaving(track: &Track, last: &Span, cycle: &Cycle) -> Option<Extreme> {
    let range = track.signal.between(last.to.at, cycle.span.to.at);
    let volts = track.signal.denoised(range.clone());
    let length = find(&volts, 0, |volt| track.sign() * volt < SAGGED * track.near_edge()).unwrap_or(volts.len());
    rest(track, &volts[..length], range.start)
}

/// A level short of the range that these samples hold for half of their time.
fn rest(track: &Track, volts: &[f32], offset: usize) -> Option<Extreme> {
    let (signal, quarter) = (&track.signal, volts.len() / 4);
    if quarter == 0 || signal.time.at(offset + volts.len() - 1) - signal.time.at(offset) < BRIEF {
        return None;
    }
    let level = |part: usize| signal.mean_level(&volts[part * quarter..][..quarter], offset + part * quarter);
    (1..4).rev().map(|part| (level(part - 1), level(part))).find_map(|(earlier, later)| {
        let short = f64::from(track.near_edge()) - f64::from(track.sign()) * later.volts;
        ((later.volts - earlier.volts).abs() < short / 10.0).then_some(later)
    })
}

/// For a rail that never enters its range in a cycle: how far it gets.
fn shortfall(track: &Track, cycle: &Cycle, bound: &Bound) -> Level {
    let (signal, name) = (&track.signal, &track.rail.name);
    let from = track.started(cycle).map_or(cycle.span.from.at, |moment| moment.at);
    let range = signal.between(from, cycle.span.to.at);
    let volts = signal.denoised(range.clone());
    let cut_short = || bound.undecided(format!("the capture doesn't show {name} settled"));
    if volts.is_empty() {
        return cut_short();
    }
    let top = signal.extreme(&volts, range.start, track.sign());
    let whole =
        cycle.span.from.seen() && cycle.span.to.seen() && signal.time.at(0) <= from && cycle.span.to.at <= signal.end();
    // Where the capture is cut, a rail may be on its way, or still to start, unless it has stalled.
    let on = track.rail.role == Role::Logic || track.started(cycle).is_some();
    let may_wait = track.wait.as_ref().is_some_and(|wait| top.volts.abs() <= wait.level.0.abs());
    let stalled = on && !may_wait && rest(track, &volts, range.start).is_some_and(|rest| rest.volts / top.volts > 0.95);
    if !whole && !stalled {
        return cut_short();
    }
    let mut level = bound.judge(&top, signal, None);
    level.measurement = level.measurement.with_note(format!("{name} never enters its range"));
    level
}
