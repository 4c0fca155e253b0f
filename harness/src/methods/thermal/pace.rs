//! About how long the array takes to reach a temperature, for estimates.

use dmdhil_bench::Fixture;
use dmdhil_dmd::units::{Celsius, CelsiusPerSecond, Seconds};

use super::regulator::STABLE;

/// For the package to catch up with the air after a ramp. It is assumed, for a heat sink with a fan.
const CATCHING_UP: Seconds = Seconds(300.0);

/// Until the array is stable at `to`, with a ramp at the step's `own` rate or else the chamber's.
pub(super) fn time_to_reach(from: Celsius, to: Celsius, own: Option<CelsiusPerSecond>, fixture: &Fixture) -> Seconds {
    match &fixture.chamber {
        None => Seconds::ZERO,
        Some(_) if from == to => STABLE,
        Some(chamber) => Seconds((to - from).abs().0 / own.unwrap_or(chamber.ramp).0) + CATCHING_UP + STABLE,
    }
}
