//! The roles of one run, filled with open drivers.

use std::sync::Arc;

use anyhow::{Context, Result};
use dmdhil_analysis::{capture::Capture, mirrors};
use dmdhil_bench::{
    Clock, Equipment, Fixture, Hardware, Identity, Instrument, Setup,
    bridge::Bridge,
    camera::{Camera, Display},
    chamber::{Chamber, Report, Wish},
    controller::{self, Controller},
    light::Light,
    scope::Hookup,
};
use dmdhil_dmd::{Geometry, pattern::Pattern, units::Seconds};
use indexmap::IndexMap;

use super::{
    Roles,
    board::Board,
    bridge::Bridged,
    guard::Guard,
    power::{Attendant, Power, Survey},
    probes::{Probes, Shared},
    rail_scope::{RailScope, capture_of},
};

pub(crate) struct Bench<'a> {
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) power: Box<dyn Power + 'a>,
    pub(crate) controller: Option<Controller>,
    /// The controller's status at the latest start, if that had a fault flagged. Reading a flag may clear it.
    pub(crate) failed_start: Option<controller::Status>,
    pub(crate) camera: Option<Camera>,
    pub(crate) chamber: Option<Chamber>,
    /// Further SCPI instruments, by the names that suites call them.
    pub(crate) instruments: IndexMap<String, Instrument>,
    /// What each piece of equipment said it was, by its name in the fixture file.
    pub(crate) identities: IndexMap<String, Identity>,
    /// The bridge's JTAG lines, for which nothing else can stand in.
    pub(crate) jtag: Option<Bridge>,
    pub(super) roles: Roles<'a>,
    pub(super) hardware: Arc<dyn Hardware>,
    display: Option<Display>,
    light: Option<Light>,
    /// What that light was last known to be switched to.
    lit: Option<bool>,
    bus_scope: Option<Shared<'a>>,
    /// Last, so that the connections above are closed before a guard that was not dismissed needs them.
    guard: Option<Guard>,
}

impl<'a> Bench<'a> {
    /// Connects to everything, and leaves the unit and the light off. `shared` stands in for the fixture's own chamber.
    /// Once all is open, it takes the `guard` over.
    pub(crate) fn open(
        roles: Roles<'a>,
        hardware: &Arc<dyn Hardware>,
        shared: Option<Chamber>,
        guard: &mut Option<Guard>,
    ) -> Result<Self> {
        let Roles { fixture, profile, .. } = roles;
        // A chamber's port takes one connection, and a shared one has it already.
        let mut own = Fixture::clone(fixture);
        own.chamber.take_if(|_| shared.is_some());
        let equipment = Equipment::open(&own, profile, hardware)?;
        let Equipment { bridge, controller, camera, display, chamber, supply, instruments, identities, .. } = equipment;

        let setup = Setup { fixture, profile, hardware };
        let light = fixture.light.as_ref().map(|it| Light::open(it, setup, supply.as_ref()));
        let light = light.transpose().context("cannot open the light")?;
        let bus_scope = (equipment.scope.zip(fixture.scope.as_ref()))
            .map(|(scope, settings)| Probes::share(scope, (settings, &fixture.probing), fixture, hardware));
        let power: Box<dyn Power> = match bridge.clone() {
            Some(bridge) => Box::new(Bridged::new(bridge, supply, profile)),
            None => {
                let second = (equipment.rail_scope.zip(fixture.rail_scope.as_ref()))
                    .map(|(scope, (settings, probing))| Probes::share(scope, (settings, probing), fixture, hardware));
                // A plan that powers the unit has refused hookups that do not suit the device.
                let views = roles.views().unwrap_or_default();
                let probes = second.or(bus_scope.clone()).filter(|_| !views.is_empty());
                let scope = probes.map(|it| RailScope::new(it, views, (profile, &fixture.board), hardware.clock()));
                Box::new(Board::open(fixture, hardware, supply, scope)?)
            }
        };
        let mut bench = Self {
            clock: hardware.clock(),
            power,
            controller,
            failed_start: None,
            camera,
            chamber: shared.or(chamber),
            instruments,
            identities,
            jtag: bridge,
            roles,
            hardware: hardware.clone(),
            display,
            light,
            lit: None,
            bus_scope,
            guard: None,
        };
        bench.darken()?;
        bench.guard = guard.take();
        Ok(bench)
    }

    /// Shows a pattern through the display program if there is one, and else through the controller.
    pub(crate) fn show(&mut self, pattern: Pattern) -> Result<()> {
        let shown: Result<()> = match self.display.as_mut().zip(self.roles.fixture.display.as_ref()) {
            Some((display, settings)) => {
                let (video, array) = (settings.encode(pattern), &self.roles.profile.array);
                let size = settings.size.filter(|_| matches!(pattern, Pattern::Solid { .. }));
                let [columns, rows] = size.unwrap_or([array.columns, array.rows]);
                display
                    .show(video, &mirrors::png_of(video, &Geometry { columns, rows, ..array.clone() }))
                    .map_err(Into::into)
            }
            None => self.controller().and_then(|controller| Ok(controller.show(pattern)?)),
        };
        shown.with_context(|| format!("cannot show {pattern}"))
    }

    pub(crate) fn controller(&self) -> Result<&Controller> {
        Ok(self.controller.as_ref().ok_or(controller::Error::NotFitted)?)
    }

    /// Does nothing where the light has no switch.
    pub(crate) fn light(&mut self, on: bool) -> Result<()> {
        let by_pin = self.power.light(on);
        self.switch_light(on).and(by_pin)
    }

    /// Switches off a light that does not go out with the unit's power.
    pub(crate) fn darken(&mut self) -> Result<()> {
        self.switch_light(false)
    }

    fn switch_light(&mut self, on: bool) -> Result<()> {
        let Some(light) = self.light.as_mut() else { return Ok(()) };
        // A board's own light starts as the board sees fit, so its state is never taken as known.
        let is_needed = if light.needs_power() { self.power.is_on()? } else { self.lit != Some(on) };
        if is_needed {
            self.lit = None;
            light.switch(on, self.controller.as_ref()).context("cannot switch the light")?;
        }
        self.lit = Some(on);
        Ok(())
    }

    pub(crate) fn survey(&mut self) -> Result<Survey> {
        let mut survey = self.power.survey()?;
        self.roles.fixture.thermometers.read(&mut self.instruments, &mut survey.sensors)?;
        if self.light.is_some() {
            survey.light = self.lit != Some(false);
        }
        Ok(survey)
    }

    /// Has the probes moved to one of [`Roles::bus_hookups`].
    pub(crate) fn probe_bus(&mut self, place: usize, attendant: &dyn Attendant) -> Result<()> {
        self.bus_scope()?.borrow_mut().connect(place, true, attendant)
    }

    /// One record of about `span`, of the hookup that the probes are in.
    pub(crate) fn record_bus(&mut self, hookup: &Hookup, span: Seconds) -> Result<Capture> {
        capture_of(self.bus_scope()?.borrow_mut().record_bus(hookup, self.roles.profile, span)?)
    }

    fn bus_scope(&self) -> Result<&Shared<'a>> {
        self.bus_scope.as_ref().context("the scope is not open")
    }

    /// Moves the chamber, which from then on is the guard's to bring back too.
    pub(crate) fn steer(&mut self, wish: Wish) -> Result<Report> {
        self.guard.iter_mut().for_each(Guard::watch_chamber);
        Ok(self.chamber.as_ref().context("the fixture has no chamber")?.steer(wish)?)
    }

    /// Sends the guard home if the unit and the light are known to be off. Otherwise it has one more try at that.
    pub(crate) fn close(mut self, chamber_is_safe: bool) {
        self.remember_faults().unwrap_or_else(|error| crate::stderr::Stderr::line(&format!("warning: {error:#}")));
        self.guard.iter_mut().filter(|_| chamber_is_safe).for_each(Guard::leave_chamber);
        let is_dark = self.light.is_none() || self.lit == Some(false);
        if chamber_is_safe && is_dark && self.power.is_on().is_ok_and(|on| !on) {
            self.guard.iter_mut().for_each(Guard::dismiss);
        }
    }
}
