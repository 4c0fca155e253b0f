//! Finds the air that holds the array at its target, and notices when the readings make no sense.
//!
//! The first guess comes from the fixture's heat sink. It is corrected slowly and in small steps,
//! because a package lags its chamber by minutes and an overshoot could pass a rating.

use anyhow::{Result, bail, ensure};
use dmdhil_bench::chamber::{Report, Stage};
use dmdhil_dmd::units::{Celsius, Seconds};

/// A smaller change of the array is noise.
const MOVEMENT: Celsius = Celsius(0.3);
/// With no movement for this long the array is stable.
pub(super) const STABLE: Seconds = Seconds(120.0);
/// With no movement for this long it will go no further by itself.
const AT_REST: Seconds = Seconds(300.0);
/// A smaller error is left alone, and a larger correction is made in steps.
const DEAD_BAND: Celsius = Celsius(0.5);
const LARGEST_TRIM: Celsius = Celsius(1.0);
/// How much air and array may disagree, beyond what the fixture declares.
const SLACK: Celsius = Celsius(4.0);
/// Air that has moved this much must have moved the array before it comes to rest.
const STIR: Celsius = Celsius(2.5);
/// No live sensor repeats itself to the last bit for this long and this many readings.
const FROZEN: (Seconds, u32) = (Seconds(3600.0), 100);
/// How long the array may stay out of tolerance while the chamber holds its set point.
const LONGEST_ASTRAY: Seconds = Seconds(7200.0);

/// What the regulator needs of a sample.
#[derive(Clone, Copy)]
pub(super) struct Observation {
    pub at: Seconds,
    pub array: Celsius,
    pub reading: Celsius,
    pub rise: Celsius,
}

pub(super) struct Regulator {
    pub target: Celsius,
    tolerance: Celsius,
    uncertainty: Celsius,
    bounds: [Celsius; 2],
    /// Each correction is a job for the operator, so it makes few and whole ones.
    manual: bool,
    air: Option<Celsius>,
    /// Where the array last moved to, and the air then.
    rest: Option<(Observation, Option<Celsius>)>,
    /// When the set point last changed.
    disturbed: Seconds,
    /// When the array was last within tolerance, or had an excuse.
    excused: Seconds,
    /// The latest reading, since when it has been the same, and how often.
    repeated: (Celsius, Seconds, u32),
    stable: bool,
}

impl Regulator {
    pub(super) fn new(tolerance: Celsius, uncertainty: Celsius, bounds: [Celsius; 2], manual: bool) -> Self {
        Self {
            target: Celsius::ZERO,
            tolerance,
            uncertainty,
            bounds,
            manual,
            air: None,
            rest: None,
            disturbed: Seconds::ZERO,
            excused: Seconds::ZERO,
            repeated: (Celsius(f64::NAN), Seconds::ZERO, 0),
            stable: false,
        }
    }

    pub(super) fn aim(&mut self, target: Celsius) {
        (self.target, self.air, self.rest, self.stable) = (target, None, None, false);
    }

    pub(super) fn is_near(&self, array: Celsius) -> bool {
        (array - self.target).abs() <= self.tolerance
    }

    pub(super) fn is_stable(&self) -> bool {
        self.stable
    }

    /// The air to ask for.
    pub(super) fn air(&mut self, now: Observation) -> Celsius {
        if self.air.is_none() {
            self.excused = now.at;
            self.ask_for(self.target - now.rise, now.at);
        }
        self.air.unwrap_or(self.target)
    }

    fn ask_for(&mut self, air: Celsius, at: Seconds) {
        let steps = if self.manual { 2.0 } else { 10.0 };
        self.air = Some(Celsius((air.0 * steps).round() / steps).max(self.bounds[0]).min(self.bounds[1]));
        self.disturbed = at;
    }

    pub(super) fn observe(&mut self, now: Observation, chamber: Report) -> Result<()> {
        self.check_not_frozen(now)?;
        let (rest, air_then) = *self.rest.get_or_insert((now, chamber.air));
        let movement = now.array - rest.array;
        let moved = movement.abs() > MOVEMENT;
        if moved {
            self.rest = Some((now, chamber.air));
        }
        let still_for = if moved { Seconds::ZERO } else { now.at - rest.at };
        self.stable = chamber.stage == Stage::Holding && self.is_near(now.array) && still_for >= STABLE;

        if self.is_near(now.array) || chamber.stage != Stage::Holding {
            self.excused = now.at;
        }
        let (Stage::Holding, Some(set_point)) = (chamber.stage, chamber.set_point) else {
            self.disturbed = now.at;
            return Ok(());
        };
        ensure!(
            now.at - self.excused < LONGEST_ASTRAY,
            "the array is at {} and has not come within {} of {} in {LONGEST_ASTRAY}",
            now.array,
            self.tolerance,
            self.target
        );

        let error = self.target - now.array;
        if still_for.min(now.at - self.disturbed) >= AT_REST {
            if let Some(air) = chamber.air {
                self.check_plausible(now, air, air_then.unwrap_or(air), set_point)?;
            }
            let (dead_band, most) = if self.manual { (self.tolerance, SLACK) } else { (DEAD_BAND, LARGEST_TRIM) };
            if error.abs() > dead_band.min(self.tolerance) {
                let air = set_point + error.max(-most).min(most);
                // With no air to compare it with, a sensor that is stuck or swapped would drive the chamber ever further.
                let slack = self.uncertainty + SLACK * 2.0;
                ensure!(
                    chamber.air.is_some() || (self.target - now.rise - slack..=self.target + slack).contains(&air),
                    "the array stays at {} with the chamber set to {set_point}; check that, and that the sensor is not stuck",
                    now.array
                );
                self.ask_for(air, now.at);
            }
        } else if moved && !self.manual && error.abs() > DEAD_BAND && error.0 * movement.0 < 0.0 {
            // It is drifting away, as a part that leaks more and more does: take back what it gained.
            self.ask_for(set_point - movement.max(-LARGEST_TRIM).min(LARGEST_TRIM), now.at);
        }
        Ok(())
    }

    fn check_not_frozen(&mut self, now: Observation) -> Result<()> {
        let (reading, since, times) = self.repeated;
        self.repeated = if now.reading == reading { (reading, since, times + 1) } else { (now.reading, now.at, 1) };
        let (_, since, times) = self.repeated;
        let time = now.at - since;
        ensure!(time < FROZEN.0 || times < FROZEN.1, "the sensor is stuck: it has read just {reading} for {time}");
        Ok(())
    }

    /// With all at rest, the array must be where the air and its own heat put it.
    fn check_plausible(&self, now: Observation, air: Celsius, air_then: Celsius, set_point: Celsius) -> Result<()> {
        let slack = self.uncertainty + SLACK;
        if (air - air_then).abs() > STIR {
            bail!("the sensor is stuck: it stays at {} while the air has gone from {air_then} to {air}", now.reading);
        }
        ensure!((air - set_point).abs() <= slack, "the chamber stays at {air} although it is set to {set_point}");
        ensure!(
            (air - slack..=air + now.rise + slack).contains(&now.array),
            "an array at {} in air of {air} is implausible, since it should be up to {} above it; \
             check the sensor, the heat sink and the fixture's `thermal` section",
            now.array,
            now.rise
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    const TARGET: Celsius = Celsius(100.0);

    /// Runs a package of that time constant and self-heating for 8 hours in a perfect chamber, and gives
    /// its highest and its last temperature. The fixture has promised a rise of 6 °C at the most.
    fn regulate(lag: f64, rise: f64, mut sensor: impl FnMut(f64, f64) -> f64) -> Result<(f64, f64)> {
        let mut regulator = Regulator::new(Celsius(2.0), Celsius(1.0), [Celsius(-38.0), Celsius(123.0)], false);
        regulator.aim(TARGET);
        let (mut air, mut array, mut peak) = (23.0f64, 23.0, f64::MIN);
        for tick in 0..2880 {
            let at = f64::from(tick) * 10.0;
            let reading = Celsius(sensor(at, array));
            let now = Observation { at: Seconds(at), array: reading, reading, rise: Celsius(6.0) };
            let wish = regulator.air(now).0;
            air = wish.clamp(air - 0.5, air + 0.5);
            let stage = if air == wish { Stage::Holding } else { Stage::Ramping };
            let held = Some(Celsius(air));
            regulator.observe(now, Report { air: held, set_point: held, stage, needs_operator: false })?;
            array += (air + rise - array) * (1.0 - (-10.0 / lag).exp());
            peak = peak.max(array);
        }
        Ok((peak, array))
    }

    fn noise(at: f64) -> f64 {
        0.06 * at.sin()
    }

    #[rstest]
    fn it_arrives_without_overshoot(#[values(20.0, 90.0, 400.0, 1200.0)] lag: f64, #[values(0.5, 3.0, 6.0)] rise: f64) {
        let (peak, last) = regulate(lag, rise, |at, array| array + noise(at)).unwrap();
        assert!(peak < TARGET.0 + 1.0 && (last - TARGET.0).abs() < 0.6, "peak {peak}, last {last}");
    }

    #[rstest]
    #[case::stuck_from_the_start(|at, _| 23.0 + noise(at), "stuck")]
    #[case::frozen_at_the_target(|at, array| if at < 9000.0 { array + noise(at) } else { 100.0 }, "stuck")]
    #[case::stuck_just_short(|at, array: f64| array.min(99.0) + noise(at), "stuck")]
    #[case::reading_low(|at, array| array - 12.0 + noise(at), "implausible")]
    fn a_broken_sensor_is_an_error(#[case] sensor: fn(f64, f64) -> f64, #[case] cause: &str) {
        let error = regulate(90.0, 4.0, sensor).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
