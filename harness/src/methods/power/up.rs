//! The `power-up` step.

use anyhow::Result;
use dmdhil_analysis::power::Event;
use dmdhil_bench::controller;
use dmdhil_dmd::{Measurement, profile::Section, units::Seconds};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    currents,
    findings::{self, Findings},
    handling, switching,
};
use crate::{
    engine::{Context, Method, Power, Situation},
    methods::{flags, light},
    roles::Roles,
};

/// Checks what it can before power, then powers the DMD up and judges the sequence and its currents.
///
/// Before power it measures `RAIL.residual` and, for shorts, `RAIL.resistance`, where the bench can. Where the data
/// sheet limits the currents at the highest supply, a full bridge raises the rails for a moment and keeps the worse
/// reading, unless the suite sets a corner.
///
/// On a bench with no bridge, `input.voltage` must be within 2 % of its setting, and `input.current` within the limits
/// under `board`. A board that pulls the supply into its current limit fails. One that draws under 3 mA is an error of
/// the bench.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PowerUp {}

impl Method for PowerUp {
    fn needs(roles: Roles) -> Vec<Section> {
        roles.needs_for_power()
    }

    fn power(&self) -> Power {
        Power::Up
    }

    fn check(&self, at: &Situation) -> Result<()> {
        check_fixture(at)
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        limits(at).chain(currents::parked_limits(at.profile)).chain(currents::running_limits(at)).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        gaps(at).chain(currents::parked_gaps(at)).chain(currents::running_gaps(at)).chain(flags::gaps(at)).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        let (on, off) = (at.roles.time_to_switch_on(), at.roles.time_to_switch_off());
        on + (on + off) * (at.roles.cycles_to_see_all() - 1.0)
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let mut findings = Findings::new(cx);
        let outcome = switching::on_through_every_view(cx, &mut findings);
        let came_up = outcome.is_ok();
        let outcome = outcome.and_then(|()| {
            if findings.are_good() && cx.roles.is_supervised() {
                findings.add(currents::parked(&currents::powered_survey(cx)?, cx.profile));
            }
            if findings.are_good() {
                let flagged = switching::start_mirrors(cx)?;
                // A step that judges the flags itself is where they belong, in the report and in the bins.
                findings.add(flagged.into_iter().filter(|flag| !cx.next_step_promises(&flag.name)));
            }
            if findings.are_good() {
                findings.add(currents::running(cx)?);
            }
            if findings.are_good() {
                findings.add(currents::at_highest_supply(cx)?);
            }
            Ok(())
        });
        // A unit that fails once its mirrors move loses its power, and all else then goes wrong.
        let outcome = outcome.or_else(|error| match cx.bench.power.survey().map(|survey| survey.trip) {
            Ok(Some(trip)) if came_up && findings.are_good() => {
                findings.add([trip.finding]);
                switching::off(cx, &mut findings, Event::PowerDown)
            }
            _ => Err(error),
        });
        findings.record(cx);
        outcome
    }
}

/// Refuses a fixture that could not power this device, or whose controller could not park it.
pub(super) fn check_fixture(at: &Situation) -> Result<()> {
    at.roles.check_power()?;
    if !at.roles.switches_light() {
        light::check(at)?;
    }
    if at.fixture.controller.is_some() {
        controller::map_of(at.fixture)?.require_switching()?;
    }
    Ok(())
}

/// The limits that [`switching::on`] applies.
pub(super) fn limits(at: &Situation) -> impl Iterator<Item = Measurement> {
    let before = handling::residual_limits(at.profile).chain(handling::resistance_limits(at));
    before.chain(findings::limits(at, Event::PowerUp))
}

/// Those of them that the bench cannot see.
pub(super) fn gaps(at: &Situation) -> impl Iterator<Item = Measurement> {
    let before = handling::residual_gaps(at).into_iter().chain(handling::resistance_gaps(at));
    before.chain(findings::gaps(at, Event::PowerUp))
}
