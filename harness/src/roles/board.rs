//! A board that makes its own rails, on a bench with no bridge. A supply or the operator switches it, and a scope may
//! watch it. A kit stays on, and counts as on from `power-up` to `power-down`. Nothing here can act faster than the host does.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result, bail};
use dmdhil_analysis::power::Event;
use dmdhil_bench::{
    Act, Clock, Fixture, Hardware,
    bridge::Sensors,
    supply::{self, Supply},
};
use dmdhil_dmd::{
    Limit, Measurement, Verdict,
    units::{Amps, Count, Volts},
};

use super::{
    power::{Attendant, Input, Power, Record, Survey, Trip},
    rail_scope::RailScope,
};

const POLL: Duration = Duration::from_millis(100);
/// With no scope to show the rails at ground, the board stays off at least this long. It is assumed.
pub(super) const LEAST_REST: Duration = Duration::from_secs(1);
/// No board with a DMD and its controller runs on less, so the leads are off. It is assumed.
const LEAST_DRAW: Amps = Amps(0.003);

pub(super) struct Board<'a> {
    fixture: &'a Fixture,
    hardware: Arc<dyn Hardware>,
    clock: Arc<dyn Clock>,
    /// Without one, the operator switches.
    supply: Option<Supply>,
    scope: Option<RailScope<'a>>,
    /// When the power came, while it is on or may be.
    on_since: Option<Duration>,
    /// When it went, if that was in this run.
    off_since: Option<Duration>,
}

impl<'a> Board<'a> {
    /// A board that an earlier program left powered is switched off first.
    pub(super) fn open(
        fixture: &'a Fixture,
        hardware: &Arc<dyn Hardware>,
        mut supply: Option<Supply>,
        scope: Option<RailScope<'a>>,
    ) -> Result<Self> {
        supply.iter_mut().try_for_each(Supply::switch_off).context("cannot switch the supply off")?;
        let (hardware, clock) = (hardware.clone(), hardware.clock());
        let off_since = supply.is_some().then(|| clock.now());
        Ok(Self { fixture, hardware, supply, scope, on_since: None, off_since, clock })
    }

    fn by_hand(&self, on: bool, attendant: &dyn Attendant) -> Result<Measurement> {
        if self.fixture.board.stays_on {
            return Ok(Measurement::logged("stays_on", Count(1.0)));
        }
        let instruction = format!("Switch the board {}.", if on { "on" } else { "off" });
        if attendant.is_urgent() {
            attendant.tell(&instruction);
            bail!("the operator was told to switch the board off, and the run did not wait for that");
        }
        attendant.instruct(&instruction)?;
        self.hardware.carry_out(Act::Power(on), &[])?;
        Ok(Measurement::logged("switched_by_hand", Count(1.0)))
    }

    fn cut(&mut self, attendant: &dyn Attendant) -> Result<Vec<Measurement>> {
        let findings = match &mut self.supply {
            // A connection that has broken is opened again for the second try.
            Some(supply) => (supply.switch_off().or_else(|_| supply.switch_off()).map(|()| Vec::new()))
                .context("the supply may still be on; switch it off by hand")?,
            None if self.on_since.is_some() => vec![self.by_hand(false, attendant)?],
            None => Vec::new(),
        };
        (self.on_since, self.off_since) = (None, Some(self.clock.now()));
        Ok(findings)
    }

    fn wait_until(&self, end: Duration, attendant: &dyn Attendant) -> Result<()> {
        while self.clock.now() < end {
            attendant.check()?;
            self.clock.sleep(POLL.min(end.saturating_sub(self.clock.now())));
        }
        Ok(())
    }

    /// Why the board has no proper input, if it has not.
    fn trip(&self, input: &Input) -> Option<Trip> {
        let (supply, Input { volts, amps, regulated }) = (self.supply.as_ref()?, input);
        let (verdict, reason) = match (regulated.contains(volts), supply.is_at_limit(*amps)) {
            (true, _) if *amps >= LEAST_DRAW => return None,
            (true, _) => (Verdict::Error, format!("the board draws {amps}; check its leads and its own switch")),
            (false, _) if volts > regulated.end() => {
                (Verdict::Error, format!("the supply gives {volts}, which is too much"))
            }
            (false, true) => {
                (Verdict::Fail, format!("the board pulls the supply down to {volts} at its current limit"))
            }
            (false, false) => (
                Verdict::Error,
                format!("the supply gives {volts} at {amps}; check that it is on, and has not tripped"),
            ),
        };
        let limit = Limit::new(None, self.fixture.supply.as_ref().map(|it| it.current_limit), "fixture");
        Some(Trip { finding: limit.judge("input.current", *amps).ruled(verdict, &reason), reason })
    }
}

impl Power for Board<'_> {
    fn views(&self) -> usize {
        self.scope.as_ref().map_or(1, RailScope::views)
    }

    fn is_on(&mut self) -> Result<bool> {
        Ok(self.on_since.is_some())
    }

    fn prepare(&mut self, view: usize, attendant: &dyn Attendant) -> Result<Vec<Measurement>> {
        if self.fixture.board.stays_on {
            return Ok(Vec::new());
        }
        if self.supply.is_none() && self.off_since.is_none() {
            // An earlier run may have died with it on.
            attendant.tell("The board must be off now.");
        }
        let Some(scope) = &mut self.scope else {
            self.wait_until(self.off_since.unwrap_or_default() + LEAST_REST, attendant)?;
            return Ok(Vec::new());
        };
        scope.prepare(view, attendant)
    }

    fn switch_on(&mut self, attendant: &dyn Attendant) -> Result<Record> {
        self.scope.iter_mut().try_for_each(|scope| scope.arm(Event::PowerUp, attendant))?;
        self.on_since = Some(self.clock.now());
        let mut findings = Vec::new();
        match self.supply.as_mut().map(|supply| (supply.switch_on(), supply.regulated())) {
            None => findings.push(self.by_hand(true, attendant)?),
            Some((Err(supply::Error::NotRegulating { volts, amps, .. }), regulated)) => {
                self.cut(attendant)?;
                let trip = self.trip(&Input { volts, amps, regulated }).context("the supply does not regulate")?;
                return Ok(Record { trip: Some(trip.clone()), ..Record::of(vec![trip.finding]) });
            }
            Some((outcome, _)) => outcome?,
        }
        self.on_since = Some(self.clock.now());
        let mut record = self.scope.as_mut().map(|scope| scope.watch_rise(attendant)).transpose()?.unwrap_or_default();
        record.findings.extend(findings);
        Ok(record)
    }

    fn switch_off(&mut self, _: Event, attendant: &dyn Attendant) -> Result<Record> {
        let watched = self.on_since.is_some() && !attendant.is_urgent();
        let scope = self.scope.as_mut().filter(|scope| watched && scope.saw_rails_up());
        let armed = scope.map(|scope| scope.arm_for_fall(attendant));
        let mut findings = self.cut(attendant)?;
        let mut record = match self.scope.as_mut().zip(armed.transpose()?) {
            Some((scope, dead_rails)) => {
                findings.extend(dead_rails);
                scope.watch_fall(attendant)?
            }
            None => Record::default(),
        };
        record.findings.extend(findings);
        Ok(record)
    }

    fn residuals(&mut self, attendant: &dyn Attendant) -> Result<Vec<Measurement>> {
        let mut found = self.scope.as_mut().map(|scope| scope.residuals(attendant)).transpose()?.unwrap_or_default();
        found.extend(self.input()?.map(|input| Measurement::logged("input.residual", input.volts)));
        Ok(found)
    }

    fn unpark(&mut self, attendant: &dyn Attendant) -> Result<()> {
        self.wait_until(self.on_since.unwrap_or_default() + self.fixture.board.start_up.into(), attendant)
    }

    fn survey(&mut self) -> Result<Survey> {
        let input = if self.on_since.is_some() { self.input()? } else { None };
        let trip = input.as_ref().and_then(|input| self.trip(input));
        let on = self.on_since.is_some() && trip.is_none();
        Ok(Survey { on, trip, light: on, rails: Vec::new(), input, sensors: Sensors::NONE })
    }

    fn input(&mut self) -> Result<Option<Input>> {
        self.supply.as_mut().map(Input::read).transpose()
    }

    fn set_input(&mut self, volts: Volts) -> Result<()> {
        Ok(self.supply.iter_mut().try_for_each(|supply| supply.set_volts(volts))?)
    }

    fn is_safe_to_handle(&mut self) -> Result<bool> {
        Ok(self.on_since.is_none() && self.scope.as_ref().is_some_and(RailScope::saw_all_at_ground))
    }
}
