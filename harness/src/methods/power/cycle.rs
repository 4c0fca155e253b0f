//! The `power-cycle` and `power-loss` steps, which find the unit off and leave it off.

use anyhow::{Result, ensure};
use dmdhil_analysis::power::Event;
use dmdhil_dmd::{
    Measurement,
    profile::Section,
    units::{Count, Seconds},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{
    currents,
    findings::{self, Findings},
    switching, up,
};
use crate::{
    engine::{Context, Method, Power, Situation},
    roles::{Currents, Roles, Unable},
};

const CYCLES: &str = "cycles";
const NOTHING_TO_JUDGE: &str = "it judges the rails, and nothing watches them; give the fixture's `scope` channels on the rails, such as `CH1: VDD`";
const LONGEST_DWELL: Seconds = Seconds(86_400.0);

/// Powers up and down again and again, and keeps the worst that each rule saw.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct PowerCycle {
    /// How many, in each hookup of a scope that has several. The first that breaks a rule is the last.
    cycles: u32,
    /// How long the unit runs in each.
    on: Seconds,
    /// How long it rests between two.
    off: Seconds,
}

impl Default for PowerCycle {
    fn default() -> Self {
        Self { cycles: 1, on: Seconds(0.1), off: Seconds(0.1) }
    }
}

/// Powers up, cuts the input with the mirrors running, and judges the emergency shutdown.
#[derive(Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct PowerLoss(PowerCycle);

impl Method for PowerCycle {
    fn needs(roles: Roles) -> Vec<Section> {
        roles.needs_for_power()
    }

    fn power(&self) -> Power {
        Power::Off
    }

    fn check(&self, at: &Situation) -> Result<()> {
        ensure!(self.cycles > 0, "`cycles` must be at least 1");
        let dwells = Seconds::ZERO..=LONGEST_DWELL;
        ensure!(
            dwells.contains(&self.on) && dwells.contains(&self.off),
            "`on` and `off` must be from 0 s to {LONGEST_DWELL}"
        );
        up::check_fixture(at)?;
        let judges_input = at.best_effort && at.roles.currents() != Currents::None;
        ensure!(at.roles.sees_rails() || judges_input, Unable(NOTHING_TO_JUDGE.into()));
        Ok(())
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        up::limits(at).chain(findings::limits(at, Event::PowerDown)).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        up::gaps(at).chain(findings::gaps(at, Event::PowerDown)).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        let each = at.roles.time_to_switch_on() + self.on + at.roles.time_to_switch_off() + self.off;
        each * (f64::from(self.cycles) * at.roles.cycles_to_see_all()) - self.off
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        self.repeat(cx, Event::PowerDown)
    }
}

impl Method for PowerLoss {
    fn needs(roles: Roles) -> Vec<Section> {
        roles.needs_for_power()
    }

    fn power(&self) -> Power {
        Power::Off
    }

    fn check(&self, at: &Situation) -> Result<()> {
        self.0.check(&Situation { best_effort: false, ..*at })
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        self.0.limits(at)
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        self.0.gaps(at)
    }

    fn duration(&self, at: &Situation) -> Seconds {
        self.0.duration(at)
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        self.0.repeat(cx, Event::PowerLoss)
    }
}

impl PowerCycle {
    fn repeat(&self, cx: &mut Context, ending: Event) -> Result<()> {
        cx.make_ready()?;
        let mut findings = Findings::new(cx);
        let (mut begun, mut outcome, cycles) = (0, Ok(()), self.cycles as usize);
        let all = cycles * cx.bench.power.views();
        while begun < all && outcome.is_ok() && findings.are_good() {
            cx.progress(&format!("cycle {} of {all}", begun + 1), begun as f64 / all as f64);
            let rest = if begun == 0 { Seconds::ZERO } else { self.off };
            outcome = cx.sleep(rest).and_then(|()| self.cycle(cx, &mut findings, begun / cycles, ending));
            begun += 1;
        }
        // Whatever the suite says of failures, a unit whose power has gone wrong gets no more of it.
        if !findings.are_good() {
            cx.stop_run();
        }
        cx.record(Measurement::logged(CYCLES, Count(begun as f64)));
        findings.record(cx);
        outcome
    }

    fn cycle(&self, cx: &mut Context, findings: &mut Findings, view: usize, ending: Event) -> Result<()> {
        let mut input = Vec::new();
        let outcome = switching::cycle(cx, findings, view, ending, |cx| {
            cx.sleep(self.on)?;
            // A bridge watches by itself. Elsewhere only the supply shows that the board has come up and stayed up.
            if !cx.roles.is_supervised() {
                input = currents::running(cx)?;
            }
            Ok(())
        });
        findings.add(input);
        outcome
    }
}
