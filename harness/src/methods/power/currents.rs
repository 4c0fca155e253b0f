//! Supply currents, and their drift during a run. A junction or oxide that a discharge has wounded
//! often still works, but leaks.

use anyhow::{Result, bail, ensure};
use dmdhil_bench::{Fixture, bridge, controller::Pace};
use dmdhil_dmd::{
    Limit, Measurement, Profile, Verdict,
    profile::Rail,
    units::{Amps, Celsius, Ratio, Seconds, Unit, Volts, Watts},
};
use dmdhil_reports::Step;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{corners, switching};
use crate::{
    engine::{Context, Method, Situation},
    roles::{self, Currents, Input, Roles, Survey, Unable},
};

/// No data sheet limits drift, so this is assumed.
const MOST_DRIFT: Ratio = Ratio(0.1);
/// Drift is a share of the first current, or of this much of the rail's limit if that is more.
const LEAST_BASE: f64 = 0.25;
/// Currents follow voltage and temperature, so only readings this near each other are compared.
const SAME_VOLTAGE: f64 = 0.01;
const SAME_TEMPERATURE: Celsius = Celsius(10.0);

const TEMPERATURE: &str = "unit_temperature";
pub(crate) const INPUT_CURRENT: &str = "input.current";
const NO_SHUNTS: &str = "the fixture has no shunts";

/// Judges the supply currents, and how far they have drifted since the run's first power-up.
///
/// `RAIL.drift` is measured with the mirrors parked. It compares only readings at the same voltage and within 10 °C.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct SupplyCurrents {
    /// `false` leaves the drift out, and with it the time to park the mirrors and start them again.
    drift: bool,
}

impl Default for SupplyCurrents {
    fn default() -> Self {
        Self { drift: true }
    }
}

impl SupplyCurrents {
    fn parks(&self, roles: Roles) -> bool {
        self.drift && roles.currents() == Currents::EachRail
    }
}

impl Method for SupplyCurrents {
    fn check(&self, at: &Situation) -> Result<()> {
        let why = "the fixture has neither shunts nor a `supply` to measure them";
        ensure!(at.roles.currents() != Currents::None, Unable(why.into()));
        Ok(())
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        running_limits(at).chain(drift_limits(at.profile).filter(|_| self.drift)).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        running_gaps(at).chain(drift_gaps(at).filter(|_| self.drift)).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        if self.parks(at.roles) { at.roles.controller_time(Pace::start) } else { Seconds::ZERO }
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let running = running(cx)?;
        cx.record_all(running);
        if self.parks(cx.roles) {
            // What the mirrors show changes the currents, so drift is measured with them parked.
            switching::park(cx)?;
            let parked = powered_survey(cx)?;
            cx.record_all(drift(cx, &parked));
            let flagged = switching::start_mirrors(cx)?;
            cx.record_all(flagged);
        }
        Ok(())
    }
}

fn name(rail: &Rail, quantity: &str) -> String {
    format!("{}.{quantity}", rail.name)
}

fn drift_limit() -> Limit<Ratio> {
    Limit::between(-MOST_DRIFT, MOST_DRIFT, "assumed")
}

/// What the whole board may draw. Behind a bridge that includes the bridge, and is only logged.
pub(crate) fn input_limit(fixture: &Fixture, roles: Roles) -> Limit<Amps> {
    let most = fixture.board.max_current.or(fixture.supply.as_ref().map(|supply| supply.current_limit));
    Limit::new(fixture.board.min_current, most.filter(|_| !roles.is_supervised()), "fixture")
}

pub(crate) fn running_limits<'a>(at: &Situation<'a>) -> impl Iterator<Item = Measurement> + use<'a> {
    let rails = at.profile.rails.iter().map(|rail| rail.current.unjudged(name(rail, "current")));
    rails.chain([Measurement::logged("power", Watts::ZERO), input_limit(at.fixture, at.roles).unjudged(INPUT_CURRENT)])
}

pub(super) fn parked_limits(profile: &Profile) -> impl Iterator<Item = Measurement> {
    let of_rail = |rail: &Rail| {
        [rail.recommended.unjudged(name(rail, "voltage")), rail.current.unjudged(name(rail, "parked_current"))]
    };
    profile.rails.iter().flat_map(of_rail)
}

pub(super) fn drift_limits(profile: &Profile) -> impl Iterator<Item = Measurement> {
    profile.rails.iter().map(|rail| drift_limit().unjudged(name(rail, "drift")))
}

/// The rails, unless the bench measures their currents.
fn unshunted<'a>(at: &Situation<'a>) -> &'a [Rail] {
    if at.roles.currents() == Currents::EachRail { &[] } else { &at.profile.rails }
}

/// The currents of single rails that the bench cannot see.
pub(crate) fn rail_gaps<'a>(at: &Situation<'a>) -> impl Iterator<Item = Measurement> + use<'a> {
    unshunted(at).iter().map(|rail| rail.current.not_measured(name(rail, "current"), NO_SHUNTS))
}

pub(crate) fn running_gaps<'a>(at: &Situation<'a>) -> impl Iterator<Item = Measurement> + use<'a> {
    let power = (at.roles.currents() != Currents::EachRail).then_some(("power", Unit::Watt, NO_SHUNTS));
    let input = at.fixture.supply.is_none().then_some((INPUT_CURRENT, Unit::Ampere, "the fixture has no `supply`"));
    rail_gaps(at)
        .chain(power.into_iter().chain(input).map(|(name, unit, why)| Measurement::not_measured(name, unit, why)))
}

pub(super) fn parked_gaps<'a>(at: &Situation<'a>) -> impl Iterator<Item = Measurement> + use<'a> {
    let profile = at.profile;
    let level =
        move |(rail, why)| profile.rail(rail).map(|rail| rail.recommended.not_measured(name(rail, "voltage"), why));
    let currents = unshunted(at).iter().map(|rail| rail.current.not_measured(name(rail, "parked_current"), NO_SHUNTS));
    at.roles.unseen_rails().into_iter().filter_map(level).chain(currents)
}

pub(super) fn drift_gaps<'a>(at: &Situation<'a>) -> impl Iterator<Item = Measurement> + use<'a> {
    unshunted(at).iter().map(|rail| drift_limit().not_measured(name(rail, "drift"), NO_SHUNTS))
}

/// The readings, provided that the unit had power while they were taken.
pub(super) fn powered_survey(cx: &mut Context) -> Result<Survey> {
    let survey = cx.bench.survey()?;
    if let Some(trip) = &survey.trip {
        bail!("{}", trip.reason);
    }
    Ok(survey)
}

fn current(rail: &Rail, reading: &roles::Rail, quantity: &str) -> Option<Measurement> {
    reading.amps.map(|amps| rail.current.judge_within(name(rail, quantity), amps.value.abs(), amps.uncertainty))
}

fn temperature(survey: &Survey) -> Option<Celsius> {
    [survey.sensors.tp1, survey.sensors.diode].into_iter().find_map(|reading| match reading {
        bridge::Reading::Value(temperature) => Some(temperature),
        _ => None,
    })
}

/// The currents with the mirrors running, and the power that they come to.
pub(crate) fn running(cx: &mut Context) -> Result<Vec<Measurement>> {
    let survey = powered_survey(cx)?;
    let rails = cx.profile.rails.iter().zip(&survey.rails);
    let mut measurements: Vec<_> = rails.filter_map(|(rail, reading)| current(rail, reading, "current")).collect();
    measurements.extend(survey.power().map(|power| Measurement::logged("power", power)));
    if let Some(Input { volts, amps, regulated }) =
        survey.input.map_or_else(|| cx.bench.power.input(), |it| Ok(Some(it)))?
    {
        let voltage =
            match Limit::between(*regulated.start(), *regulated.end(), "fixture").judge("input.voltage", volts) {
                _ if cx.roles.is_supervised() => Measurement::logged("input.voltage", volts),
                off if off.verdict == Verdict::Fail => off.ruled(Verdict::Error, "check the supply"),
                judged => judged,
            };
        measurements.extend([voltage, input_limit(cx.fixture, cx.roles).judge(INPUT_CURRENT, amps)]);
    }
    Ok(measurements)
}

/// The running currents again, where the data sheet limits them at the highest supply.
pub(super) fn at_highest_supply(cx: &mut Context) -> Result<Vec<Measurement>> {
    let profile = cx.profile;
    let survey = corners::as_stated(cx, |rail| profile.electrical.current_stated_at(rail), powered_survey)?;
    let readings = survey.iter().flat_map(|survey| profile.rails.iter().zip(&survey.rails));
    let currents = readings.filter_map(|(rail, reading)| current(rail, reading, "current"));
    Ok(currents.map(|it| if it.note.is_none() { it.with_note("at the highest supply") } else { it }).collect())
}

/// The readings with the mirrors parked, which later ones are compared with.
pub(super) fn parked(survey: &Survey, profile: &Profile) -> Vec<Measurement> {
    let of_rail = |(rail, reading): (&Rail, &roles::Rail)| {
        let volts =
            rail.recommended.judge_within(name(rail, "voltage"), reading.volts.value, reading.volts.uncertainty);
        [volts].into_iter().chain(current(rail, reading, "parked_current"))
    };
    let temperature = temperature(survey).map(|temperature| Measurement::logged(TEMPERATURE, temperature));
    profile.rails.iter().zip(&survey.rails).flat_map(of_rail).chain(temperature).collect()
}

/// How far each parked current is from the run's first at the same voltage and temperature.
pub(super) fn drift(cx: &Context, survey: &Survey) -> Vec<Measurement> {
    let value = |step: &Step, name: &str| step.measurements.iter().find(|each| each.name == name)?.value;
    let as_warm = |step: &&Step| {
        let both = value(step, TEMPERATURE).zip(temperature(survey));
        both.is_none_or(|(then, now)| (Celsius(then) - now).abs() <= SAME_TEMPERATURE)
    };
    let of_rail = |(rail, now): (&Rail, &roles::Rail)| {
        let as_high = |step: &&Step| {
            value(step, &name(rail, "voltage"))
                .is_some_and(|then| (Volts(then) / now.volts.value - 1.0).abs() <= SAME_VOLTAGE)
        };
        let (amps, mut alike) = (now.amps?, cx.run().steps.iter().filter(as_warm).filter(as_high));
        let Some(first) = alike.find_map(|step| value(step, &name(rail, "parked_current"))).map(Amps) else {
            let why = "no power-up was at this voltage and temperature";
            return Some(drift_limit().not_measured(name(rail, "drift"), why));
        };
        let (base, now) = (first.max(rail.current.high() * LEAST_BASE), amps.value.abs());
        let (drift, doubt) = (Ratio((now - first) / base), Ratio(amps.uncertainty / base));
        Some(drift_limit().judge_within(name(rail, "drift"), drift, doubt).with_note(format!("from {first} to {now}")))
    };
    cx.profile.rails.iter().zip(&survey.rails).filter_map(of_rail).collect()
}
