//! The rules on voltage: each rail's range, the differences between rails, and the inputs' levels.

use dmdhil_dmd::{
    profile::{self, Difference, Rail},
    units::Volts,
};
use rayon::prelude::*;

use super::{
    bound::{Bound, Level, worst_level},
    cycles::Scene,
    sag::sags,
    signal::{Extreme, Signal},
    track::Track,
};

pub(super) fn judge(scene: &Scene) -> Vec<Level> {
    let profile = scene.profile;
    let rails = profile.rails.par_iter().with_min_len(scene.rails_a_thread).with_max_len(1);
    let rails = rails.flat_map_iter(|rail| rail_levels(scene, rail));
    let mut levels: Vec<_> = rails.collect();
    // One at a time, since each takes as much memory as two channels.
    levels.extend(profile.differences.iter().map(|limits| difference(scene, limits)));
    levels.extend(inputs(scene));
    levels.extend(profile.signals.iter().map(|limits| analog_signal(scene, limits)));
    levels
}

fn rail_levels(scene: &Scene, rail: &Rail) -> [Level; 3] {
    let sign = rail.nominal.0.signum() as f32;
    let name = |rule| format!("{}.{rule}", rail.name);
    let overshoot = Bound::new(name("overshoot"), sign, &rail.recommended, Some(&rail.absolute));
    let sag = Bound::new(name("sag"), -sign, &rail.recommended, None);
    let reversal = Bound::new(name("reversal"), -sign, &rail.absolute, Some(&rail.absolute));
    let track = match scene.rail(&rail.name) {
        Ok(track) => track,
        Err(why) => return [overshoot, sag, reversal].map(|bound| bound.undecided(why.clone())),
    };
    let sags = scene.whole_cycles().flat_map(|cycle| sags(scene, track, cycle, &sag));
    let levels = [
        overshoot.judge(&track.peak, &track.signal, track.clipped_outward().or(track.too_rough())),
        worst_level(sags.collect()).unwrap_or_else(|| sag.undecided("the mirror rails are never up".into())),
        reversal.judge(&track.reversal, &track.signal, track.clipped_inward()),
    ];
    let Some(offset) = track.offset.filter(|_| track.is_corrected) else { return levels };
    let note = format!("less the {} that it reads while off", Volts(offset.volts.into()));
    levels.map(|level| Level { measurement: level.measurement.with_note(&note), ..level })
}

fn difference(scene: &Scene, limits: &Difference) -> Level {
    let [first, second] = &limits.between;
    let bound = Bound::new(format!("{first}-{second}.difference"), 1.0, &limits.recommended, Some(&limits.absolute));
    let judged = || {
        let (first, second) = (scene.rail(first)?, scene.rail(second)?);
        let signal = subtract(&first.signal, &second.signal)?;
        let volts = signal.denoised(signal.all());
        let (high, low) = rayon::join(|| signal.extreme(&volts, 0, 1.0), || signal.extreme(&volts, 0, -1.0));
        let widest = if high.volts >= -low.volts { high } else { Extreme { volts: -low.volts, ..low } };
        let flaw = |track: &Track| flaw(&track.signal).or(track.too_rough());
        Ok(bound.judge(&widest, &signal, flaw(first).or(flaw(second))))
    };
    judged().unwrap_or_else(|why| bound.undecided(why))
}

fn subtract<'a>(first: &'a Signal, second: &'a Signal) -> Result<Signal<'a>, String> {
    first.minus(second).ok_or_else(|| format!("{} and {} were captured at different times", first.name, second.name))
}

fn flaw(signal: &Signal) -> Option<String> {
    signal.clipped(1.0).or(signal.clipped(-1.0)).or(signal.hole.clone())
}

fn judge_side(bound: &Bound, signal: &Signal, sign: f32, flaw: Option<String>) -> Level {
    bound.judge(&signal.extreme(&signal.denoised(signal.all()), 0, sign), signal, flaw)
}

fn inputs(scene: &Scene) -> [Level; 2] {
    let limits = &scene.profile.inputs;
    let bound = |name: &str, sign| Bound::new(name.into(), sign, &limits.recommended, Some(&limits.absolute));
    let (above, below) = (bound("inputs.above_supply", 1.0), bound("inputs.below_ground", -1.0));
    let over_pins = |bound: &Bound, judge: &dyn Fn(&Signal) -> Result<Level, String>| {
        let of_pin = |pin: &Signal| {
            let level = judge(pin).unwrap_or_else(|why| bound.undecided(why));
            Level { measurement: level.measurement.with_note(format!("on {}", pin.name)), ..level }
        };
        let unseen = || bound.limit.not_measured(&bound.name, "no input pin's voltage is in the capture").into();
        worst_level(scene.inputs().filter(|pin| !pin.logic).map(of_pin).collect()).unwrap_or_else(unseen)
    };
    [
        over_pins(&above, &|pin| {
            let supply = &scene.rail(&limits.supply)?.signal;
            Ok(judge_side(&above, &subtract(pin, supply)?, 1.0, flaw(pin).or(flaw(supply))))
        }),
        over_pins(&below, &|pin| Ok(judge_side(&below, pin, -1.0, pin.clipped(-1.0)))),
    ]
}

fn analog_signal(scene: &Scene, limits: &profile::Signal) -> Level {
    let name = format!("{}.range", limits.name);
    let sides = scene.other(&limits.name).into_iter().flat_map(|signal| {
        [1.0, -1.0].map(|sign| {
            let bound = Bound::new(name.clone(), sign, &limits.recommended, Some(&limits.absolute));
            judge_side(&bound, signal, sign, signal.clipped(sign))
        })
    });
    let unseen = || limits.recommended.not_measured(&name, format!("{} is not in the capture", limits.name)).into();
    worst_level(sides.collect()).unwrap_or_else(unseen)
}
