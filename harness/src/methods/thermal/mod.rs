//! Soaks, temperature cycles, and the temperature that other steps run at.
//!
//! ```text
//! soak, cycle ─► Trial ─► Pilot ─┬─ Thermometer   sensors ─► array temperature
//!                  │             └─ Regulator     array temperature ─► air ─► chamber
//!                  └─► Tally ─► checkpoints, measurements
//! ```
//!
//! Every temperature that a suite names is the array's, never the air's.

mod ambient;
mod cycle;
mod log;
mod manner;
mod outlook;
mod pace;
mod pilot;
mod polarity;
mod range;
mod regulator;
mod soak;
mod tally;
mod thermometer;
mod trial;

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use dmdhil_bench::Fixture;
use dmdhil_bench::chamber::{self, Model, ROOM};
use dmdhil_dmd::Profile;
use dmdhil_dmd::units::{Celsius, Seconds, Unit, Value};

use self::pilot::Pilot;
use self::range::{Range, Temperature};
use self::thermometer::Thermometer;
use crate::engine::{Condition, Context, Registered, Situation, register};

pub(super) const METHODS: &[Registered] =
    &[register::<soak::Soak>("thermal-soak"), register::<cycle::Cycle>("thermal-cycle")];

/// A unit within this much of room temperature may be handled, and tested as being at it.
const NEAR_ROOM: Celsius = Celsius(10.0);

/// The array temperature that a step runs at.
struct At(Celsius);

pub(super) fn condition(setting: &str, at: &Situation) -> Result<Box<dyn Condition>> {
    let temperature: Temperature = setting.parse().map_err(|why: String| anyhow!(why))?;
    if temperature == Temperature::Room && !is_steerable(at.profile, at.fixture) {
        return Ok(Box::new(At(ROOM)));
    }
    // The step may power the unit even if it finds it off.
    Ok(Box::new(At(Range::new(at.profile, at.fixture, true)?.resolve(temperature)?)))
}

/// It takes a chamber, and a sensor on the DMD to steer that by.
fn is_steerable(profile: &Profile, fixture: &Fixture) -> bool {
    fixture.chamber.is_some() && Thermometer::new(profile, fixture, true).is_ok()
}

impl Condition for At {
    fn value(&self) -> Option<Value> {
        Some(Value { number: self.0.0, unit: Some(Unit::Celsius) })
    }

    fn time_from(&self, other: Option<Value>, at: &Situation) -> Seconds {
        let time = pace::time_to_reach(other.map_or(ROOM, |it| Celsius(it.number)), self.0, None, at.fixture);
        if is_steerable(at.profile, at.fixture) { time } else { Seconds::ZERO }
    }

    fn apply(&self, cx: &mut Context) -> Result<()> {
        bring_to(cx, self.0)
    }

    fn restore(&self, cx: &mut Context) -> Result<()> {
        bring_to(cx, ROOM)
    }
}

fn bring_to(cx: &mut Context, target: Celsius) -> Result<()> {
    if !is_steerable(cx.profile, cx.fixture) {
        return Ok(());
    }
    let powered = cx.bench.power.is_on()?;
    let mut pilot = Pilot::new(cx, powered)?;
    pilot.aim(target);
    if !powered {
        pilot.leave_room_for_power(cx);
    }
    loop {
        let sample = pilot.sample(cx)?;
        pilot.steer(cx, &sample)?;
        if pilot.is_stable() {
            return Ok(());
        }
        cx.progress(&pilot.describe(&sample), 0.0);
        cx.sleep(pilot::WHILE_MOVING)?;
    }
}

/// Called before each power-up. A process that died, or another unit, may have the chamber at any temperature.
pub(super) fn make_ready(cx: &mut Context) -> Result<()> {
    let Some(chamber) = cx.bench.chamber.as_ref().filter(|chamber| !chamber.is_steered()) else { return Ok(()) };
    let goal = chamber.goal();
    let sample = match Thermometer::new(cx.profile, cx.fixture, false) {
        Ok(thermometer) => thermometer.read(cx),
        Err(_) if cx.roles.is_supervised() => return Ok(()),
        Err(_) => {
            let far = chamber.air()?.filter(|air| (*air - ROOM).abs() > NEAR_ROOM);
            let advice = "and no sensor is on the DMD; bring it to room temperature with `dmdhil chamber --set`";
            ensure!(far.is_none(), "the chamber's air is at {}, {advice}", far.unwrap_or(ROOM));
            return Ok(());
        }
    };
    // A sensor that cannot be read is for a bridge's own interlock to refuse.
    if sample.is_err() && cx.roles.is_supervised() {
        return Ok(());
    }
    if goal.is_some_and(|goal| goal != ROOM) || (sample?.array - ROOM).abs() > NEAR_ROOM {
        bring_to(cx, ROOM)?;
    }
    Ok(())
}

/// Called after the last power-down. It heeds no abort, so it does not wait for the chamber to arrive.
/// Returns whether the chamber may be opened.
pub(super) fn leave_safe(cx: &mut Context) -> Result<bool> {
    const ABOVE_DEW: Celsius = Celsius(5.0);
    /// The dew point of a wet chamber falls as it cools, so there is no need to stay hot.
    const WARMEST: Celsius = Celsius(40.0);
    const RETRY: (Duration, u32) = (Duration::from_secs(10), 8);

    let thermometer = Thermometer::new(cx.profile, cx.fixture, false).ok().filter(|_| cx.bench.chamber.is_some());
    let sample = thermometer.and_then(|it| it.read(cx).ok());
    let Some(chamber) = &cx.bench.chamber else { return Ok(true) };
    // The air counts too, since it may be the unit's sensor that has ended the run.
    let readings = [sample.as_ref().map(|sample| sample.array), chamber.air().ok().flatten()];
    let unknown = sample.is_none() && chamber.is_steered();
    let far = unknown || readings.into_iter().flatten().any(|reading| (reading - ROOM).abs() > NEAR_ROOM);
    let dew_point = sample.as_ref().and_then(|sample| sample.dew_point);
    let air = Celsius(dew_point.map_or(ROOM, |dew| (dew + ABOVE_DEW).max(ROOM).min(WARMEST)).0.ceil());
    let mut tries = 1;
    let ours = loop {
        match chamber.leave(air) {
            Err(chamber::Error::Silent(_)) if tries < RETRY.1 => cx.bench.clock.sleep(RETRY.0),
            outcome => break outcome?,
        }
        tries += 1;
    };
    let manual = cx.fixture.chamber.as_ref().is_some_and(|chamber| chamber.model == Model::Manual);
    let remarks = [
        (ours && manual).then(|| format!("Set the chamber to {air}.")),
        (ours && far && !manual).then(|| format!("The chamber is set to {air}.")),
        far.then(|| "Keep the chamber shut until it is at room temperature.".into()),
    ];
    let remark = remarks.into_iter().flatten().collect::<Vec<_>>().join(" ");
    if !remark.is_empty() {
        cx.warn(remark);
    }
    Ok(!far)
}
