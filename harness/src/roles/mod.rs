//! What a test method asks of a bench, and which equipment of a fixture provides it.
//!
//! ```text
//! role           with a bridge         without one
//! power          its input switch      a bench supply, or the operator
//! rails          its converter         a scope, in one hookup or several
//! currents       its shunts            the supply's reading of the whole board
//! patterns       a display program, or else the controller
//! light          the `light` section, or else the bridge's pin
//! temperatures   `thermometers`, or else the bridge's sensors
//! ```
//!
//! [`Roles`] tells a plan what the bench can do, and touches no hardware. [`Bench`] does it.

mod bench;
mod board;
mod bridge;
pub(crate) mod guard;
mod pace;
mod power;
mod probes;
mod rail_scope;
mod standby;
mod start;
mod view;

use anyhow::{Context, Result, bail};
use dmdhil_analysis::{mirrors::Set, power::Event};
use dmdhil_bench::{Fixture, bridge::Sequencer, camera, controller, light, scope::Hookup};
use dmdhil_dmd::{Layout, Measurement, Profile, pattern::Pattern, profile::Section, units::Unit};

pub(crate) use self::bench::Bench;
pub(crate) use self::bridge::INTERLOCKS;
pub(crate) use self::pace::SUPPLY_TIME;
pub(crate) use self::power::{Attendant, Input, Rail, Record, Survey, at_ground, residual_name};
use self::view::View;

/// The bench lacks what a step asks for. A step marked `best_effort` goes on without it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Unable(pub(crate) String);

/// What switches the unit's power.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Switch {
    Bridge,
    Supply,
    Hand,
}

/// How finely currents are measured.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Currents {
    EachRail,
    /// Only what the whole board draws.
    Input,
    None,
}

/// How a fixture fills the roles for one device.
#[derive(Clone, Copy)]
pub(crate) struct Roles<'a> {
    fixture: &'a Fixture,
    profile: &'a Profile,
    every_hookup: bool,
}

impl<'a> Roles<'a> {
    pub(crate) fn of(fixture: &'a Fixture, profile: &'a Profile) -> Self {
        Self { fixture, profile, every_hookup: true }
    }

    /// The bench as it stands while the unit is under test, with the probes where `power-up` has left them.
    pub(crate) fn in_last_hookup(self) -> Self {
        Self { every_hookup: false, ..self }
    }

    pub(crate) fn switch(self) -> Switch {
        match (self.fixture.fitted_bridge(), &self.fixture.supply) {
            (Some(_), _) => Switch::Bridge,
            (None, Some(_)) => Switch::Supply,
            (None, None) => Switch::Hand,
        }
    }

    /// Whether the bench stands between the supply and the rails. Only then does it check for shorts before power, read
    /// the rails at any moment, and shut down by itself.
    pub(crate) fn is_supervised(self) -> bool {
        self.switch() == Switch::Bridge
    }

    /// Whether the bench makes the rails, and so can set them.
    pub(crate) fn sets_rails(self) -> bool {
        self.fixture.fitted_bridge().is_some_and(|it| it.sequencer == Sequencer::Bridge)
    }

    pub(crate) fn currents(self) -> Currents {
        match self.fixture.fitted_bridge() {
            Some(bridge) if bridge.shunts => Currents::EachRail,
            _ if self.fixture.supply.is_some() => Currents::Input,
            _ => Currents::None,
        }
    }

    /// The parts of a profile that the bench needs whatever it is asked to do.
    pub(crate) fn needs(self) -> &'static [Section] {
        use Section::*;
        if self.is_supervised() {
            &[Rails, Currents, Inputs, Sequencing, SafeToHandle, AbsoluteTemperature]
        } else {
            &[]
        }
    }

    /// Those that it needs to switch the unit on and off.
    pub(crate) fn needs_for_power(self) -> Vec<Section> {
        let is_watched = self.fixture.rail_scope.is_some() || self.sees_rails();
        let for_scope = [Section::Rails, Section::Inputs, Section::Sequencing, Section::SafeToHandle];
        if is_watched { for_scope.into() } else { Vec::new() }
    }

    /// Refuses a fixture that could not power this device.
    pub(crate) fn check_power(self) -> Result<()> {
        if let Some(bridge) = self.fixture.fitted_bridge() {
            bridge.program(self.profile)?;
        }
        if let Some(light::Settings::Controller { on, off }) = &self.fixture.light {
            controller::require(self.fixture, &[on, off])?;
        }
        if self.fixture.board.stays_on && self.sees_rails() {
            bail!("the scope on the rails needs a board that is switched, and this one `stays_on`");
        }
        self.views().map(drop)
    }

    /// One for each power cycle that it takes to see the rails; none where nothing watches them.
    fn views(self) -> Result<Vec<View>> {
        match self.fixture.fitted_bridge() {
            Some(settings) => Ok(vec![View::whole(self.profile, bridge::waveform_names(settings, self.profile))]),
            None => {
                let views = view::through_scope(self.fixture, self.profile)?;
                let earlier = if self.every_hookup { 0 } else { views.len().saturating_sub(1) };
                Ok(views.into_iter().skip(earlier).collect())
            }
        }
    }

    /// Whether the profile has rules for the rails, as a partial one may not.
    pub(crate) fn knows_rules(self) -> bool {
        !self.profile.sequencing.rules.is_empty()
            || self.profile.require(&[Section::Rails, Section::Sequencing]).is_ok()
    }

    pub(crate) fn sees_rails(self) -> bool {
        self.views().is_ok_and(|views| !views.is_empty())
    }

    /// The rails that nothing watches, each with the reason.
    pub(crate) fn unseen_rails(self) -> Vec<(&'a str, String)> {
        let views = self.views().unwrap_or_default();
        let rails = self.profile.rails.iter().map(|rail| rail.name.as_str());
        let unseen = rails.filter(|rail| !views.iter().any(|view| view.shows(rail)));
        unseen.map(|rail| (rail, view::why_unseen(&views, rail))).collect()
    }

    /// The rules on a power event that no record of this bench can decide.
    pub(crate) fn unseen_rules(self, event: Event) -> Vec<Measurement> {
        if !self.knows_rules() {
            return vec![Measurement::not_measured("rails", Unit::Volt, "the profile has no rules for them")];
        }
        view::unseen_rules(self.profile, &self.views().unwrap_or_default(), event)
    }

    /// The hookups of the scope that have clocked signals, each with its place among all and with only those signals.
    pub(crate) fn bus_hookups(self) -> Vec<(usize, Hookup)> {
        let hookups = self.fixture.scope.iter().flat_map(|settings| self.fixture.probing.all(settings));
        let on_bus = |hookup: &Hookup| {
            // Beside rails, what is no clocked signal is a pin of the power sequence. Elsewhere it is a mistake.
            let beside_rails = view::has_rail(hookup, self.profile);
            let kept = hookup.iter().filter(|(_, signal)| !beside_rails || self.profile.pin(signal).is_ok());
            kept.map(|(channel, signal)| (channel.clone(), signal.clone())).collect::<Hookup>()
        };
        hookups.map(on_bus).enumerate().filter(|(_, hookup)| !hookup.is_empty()).collect()
    }

    /// Whether video is scaled on its way to the mirrors, so that only solid fields arrive as they were sent.
    fn is_resampled(self, display: &camera::DisplaySettings) -> bool {
        // A fixture of the first release has a bridge, knows no gamma, and promised one pixel to a mirror.
        let promised = self.is_supervised() && display.gamma.is_none();
        !display.one_to_one.unwrap_or(self.profile.array.layout == Layout::Square || promised)
    }

    /// The exposures that the bench can show and photograph.
    pub(crate) fn exposures(self) -> Set {
        let solid_camera = self.fixture.camera.as_ref().is_some_and(|it| it.patterns == camera::Patterns::Solid);
        let resampled = self.fixture.display.as_ref().is_some_and(|display| self.is_resampled(display));
        if solid_camera || resampled { Set::Solid } else { Set::Full }
    }

    pub(crate) fn shows_patterns(self) -> bool {
        self.fixture.display.is_some() || self.fixture.controller.is_some()
    }

    pub(crate) fn can_show(self, patterns: &[Pattern]) -> Result<()> {
        if !self.shows_patterns() {
            bail!("the fixture has no `controller` or `display` section to show patterns with");
        }
        if self.fixture.display.is_none() {
            controller::can_show(self.fixture, self.profile, patterns)?;
        }
        Ok(())
    }

    /// If not, the light is taken to shine whenever the board runs.
    pub(crate) fn switches_light(self) -> bool {
        self.fixture.light.is_some() || self.is_supervised()
    }

    pub(crate) fn has_chamber(self) -> bool {
        self.fixture.chamber.is_some()
    }

    pub(crate) fn camera(self) -> Result<&'a camera::Settings> {
        self.fixture
            .camera
            .as_ref()
            .context("the fixture has no `camera` section, and only a camera can see the mirrors")
    }

    /// What this bench lacks of a full one, in a few words each.
    pub(crate) fn shortfalls(self) -> Vec<&'static str> {
        let all = [
            (!self.is_supervised(), "no bridge"),
            (!self.sees_rails(), "nothing on the rails"),
            (!self.sets_rails(), "no corners of the rails"),
            (self.currents() != Currents::EachRail, "no currents of single rails"),
            (self.fixture.controller.is_none(), "no commands to the controller"),
            (self.exposures() == Set::Solid, "solid fields only"),
        ];
        all.into_iter().filter_map(|(lacks, words)| lacks.then_some(words)).collect()
    }
}
