//! A soak on a bench that cannot set the array's temperature: the unit runs in the air of the room.

use anyhow::{Result, bail};
use dmdhil_bench::bridge::Reading;
use dmdhil_dmd::Measurement;
use dmdhil_dmd::units::{Celsius, Ratio, Seconds, Unit};
use dmdhil_reports::qualification::Stress;

use super::manner::Manner;
use super::outlook;
use super::tally::{Tally, fails_for_good, not_the_units_fault};
use super::thermometer::Thermometer;
use crate::engine::{Context, Sign, Situation, covers};

/// The temperatures that are judged only where a sensor is on the DMD.
const SENSED: [&str; 4] = ["array", "window", "cold", "dew_point"];

/// `why` it has no temperature of its own.
pub(super) fn gaps(at: &Situation, why: &anyhow::Error) -> Vec<Measurement> {
    let corner = ("temperature_corner", format!("it ran in the air of the room, since {why:#}"));
    let unsensed = Thermometer::new(at.profile, at.fixture, true).err();
    let unsensed = unsensed.iter().flat_map(|why| SENSED.map(|name| (name, format!("{why:#}"))));
    let not_measured = |(name, why)| Measurement::not_measured(name, Unit::Celsius, why);
    [corner].into_iter().chain(unsensed).map(not_measured).collect()
}

/// No time at temperature is claimed, so a run that is resumed begins it again.
pub(super) fn run(cx: &mut Context, manner: Manner, duration: Seconds) -> Result<()> {
    let (thermometer, thermal) = (Thermometer::new(cx.profile, cx.fixture, true).ok(), &cx.profile.thermal);
    let (pattern, mut tally) = (manner.pattern(cx.roles), Tally::new(Stress::default()));
    tally.duty = pattern.map(|pattern| Ratio(pattern.duty()));
    pattern.into_iter().try_for_each(|pattern| cx.bench.show(pattern))?;
    cx.bench.light(manner.light)?;

    let (began, mut last) = (cx.now(), cx.now());
    // For a profile that has no formula from it to the array.
    let mut hottest_tp1: Option<Celsius> = None;
    let is_sensed = |each: &Measurement| SENSED.iter().any(|name| covers(name, &each.name));
    let judged = loop {
        let survey = match &thermometer {
            Some(thermometer) => {
                let (sample, ceiling) =
                    (thermometer.read(cx)?, thermal.absolute.high() - cx.fixture.thermal.uncertainty);
                cx.operator().observe(Sign::Temperatures(outlook::temperatures(&sample, None)));
                if sample.array > ceiling {
                    let why = format!("over-temperature: the array is at {}, above {ceiling}", sample.array);
                    cx.operator().observe(Sign::Interlock(&why));
                    bail!(why);
                }
                tally.add(thermal, &sample, sample.at - std::mem::replace(&mut last, sample.at));
                sample.survey
            }
            None => {
                let survey = cx.bench.survey()?;
                tally.add_currents(&survey);
                if let Reading::Value(tp1) = survey.sensors.tp1 {
                    hottest_tp1 = Some(hottest_tp1.map_or(tp1, |hottest| tp1.max(hottest)));
                }
                survey
            }
        };
        if let Some(trip) = survey.trip {
            cx.operator().observe(Sign::Interlock(&trip.reason));
            cx.record(trip.finding);
            cx.stop_run();
            bail!("{}", trip.reason);
        }
        let behind = cx.now() - began;
        let mut judged = manner.judged(&tally, cx.profile, cx.fixture, false);
        judged.retain(|each| thermometer.is_some() || !is_sensed(each));
        // A failure is recorded at once, so that no later error or abort can lose it.
        if behind >= duration || judged.iter().any(|each| fails_for_good(&cx.judge(each.clone()))) {
            break judged;
        }
        cx.operator().observe(Sign::Stress(outlook::in_the_room(behind, duration)));
        cx.progress("running in the air of the room", behind / duration);
        cx.sleep(manner.every.min(duration - behind).max(Seconds(0.001)))?;
    };
    let why = "the room, the heat sink or the thermometer is to blame";
    cx.record_all(judged.into_iter().map(|each| match covers("array", &each.name) {
        true => not_the_units_fault(each, why),
        false => each,
    }));
    cx.record_all(hottest_tp1.map(|hottest| Measurement::logged("tp1.max", hottest)));
    cx.record(Measurement::logged("running_time", cx.now() - began));
    cx.bench.light(false)
}
