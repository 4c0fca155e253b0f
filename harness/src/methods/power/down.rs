//! The `power-down` step, which is also the end of every run that leaves the unit powered.

use anyhow::Result;
use dmdhil_analysis::power::Event;
use dmdhil_dmd::{Measurement, units::Seconds};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    currents,
    findings::{self, Findings},
    handling, switching,
};
use crate::{
    engine::{Context, Method, Power, Situation},
    methods::flags,
};

/// Parks the mirrors, powers down, judges the sequence, and measures that the unit is safe to handle.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PowerDown {}

impl Method for PowerDown {
    fn power(&self) -> Power {
        Power::Down
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        let sequence = findings::limits(at, Event::PowerDown);
        currents::drift_limits(at.profile).chain(sequence).chain(handling::residual_limits(at.profile)).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        let unseen = |at: &Situation| [findings::gaps(at, Event::PowerDown), handling::residual_gaps(at)].concat();
        let never_seen = unseen(at);
        let explain = |gap: Measurement| match never_seen.iter().find(|it| it.name == gap.name) {
            Some(known) => known.clone(),
            None => gap.with_note("the probes are elsewhere now; `power-up` judged it in a cycle of its own"),
        };
        let unseen_now = unseen(&Situation { roles: at.roles.in_last_hookup(), ..*at });
        currents::drift_gaps(at).chain(unseen_now.into_iter().map(explain)).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        at.roles.time_to_switch_off()
    }

    /// The bench may be in any state, and nothing that goes wrong before the rails are down may
    /// keep them up.
    fn run(&self, cx: &mut Context) -> Result<()> {
        let mut findings = Findings::new(cx);
        let was_on = cx.bench.power.is_on().unwrap_or(true);
        // A fault that the controller has flagged since it started. One that no longer answers is noted when it is to park.
        let controller = cx.bench.controller.as_ref().filter(|_| was_on && !cx.is_stopping());
        let status = controller.filter(|_| cx.bench.failed_start.is_none()).and_then(|it| it.status().ok());
        let parked = was_on.then(|| switching::park(cx).and_then(|()| cx.bench.power.survey())).transpose();
        let down = switching::off(cx, &mut findings, Event::PowerDown);
        if let Ok(Some(survey)) = &parked {
            findings.add(survey.trip.iter().map(|trip| trip.finding.clone()));
            findings.add(currents::drift(cx, survey).into_iter().filter(|_| survey.on));
        }
        findings.add(status.iter().flat_map(flags::raised));
        findings.record(cx);
        down.and(parked.map(drop))
    }
}
