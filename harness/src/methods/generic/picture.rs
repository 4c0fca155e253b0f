//! The `show` and `light` steps.

use std::num::NonZeroU16;

use anyhow::{Context as _, Result, bail, ensure};
use dmdhil_analysis::mirrors::Set;
use dmdhil_dmd::{
    Measurement,
    pattern::Pattern,
    profile::Section,
    units::{Count, Ratio},
};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    engine::{Context, Held, Method, Power, Situation},
    methods::light,
    roles::{Roles, Unable},
};

/// Shows a pattern on the mirrors, until the next `show` or the power-down.
///
/// The pattern is put back after a `resume`, and after a step that shows patterns of its own.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Show {
    /// What the mirrors show.
    pattern: Drawing,
    /// For `gray`: the share of the time for which each mirror is on.
    gray: Option<Ratio>,
    /// For lines and the checkerboard: how many mirrors wide each line or cell is; 1 unless given.
    size: Option<NonZeroU16>,
    /// Show the negative.
    #[serde(default)]
    inverted: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Drawing {
    White,
    Black,
    Gray,
    Checkerboard,
    VerticalLines,
    HorizontalLines,
}

impl Show {
    fn pattern(&self) -> Pattern {
        let (size, inverted) = (self.size.unwrap_or(NonZeroU16::MIN), false);
        let pattern = match self.pattern {
            Drawing::White => Pattern::WHITE,
            Drawing::Black => Pattern::BLACK,
            Drawing::Gray => Pattern::Solid { level: (self.gray.unwrap_or_default().0 * 255.0).round() as u8 },
            Drawing::Checkerboard => Pattern::Checkerboard { width: size, height: size, inverted },
            Drawing::VerticalLines => Pattern::VerticalLines { width: size, inverted },
            Drawing::HorizontalLines => Pattern::HorizontalLines { height: size, inverted },
        };
        if self.inverted { pattern.inverse() } else { pattern }
    }
}

impl Method for Show {
    fn needs(_: Roles) -> Vec<Section> {
        vec![Section::Array]
    }

    fn holds(&self) -> Option<Held> {
        Some(Held::Pattern(self.pattern()))
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let is_solid = matches!(self.pattern(), Pattern::Solid { .. });
        ensure!(
            self.gray.is_some() == (self.pattern == Drawing::Gray),
            "`pattern: gray` and a `gray` such as 50 % go together"
        );
        ensure!(self.gray.is_none_or(|gray| (0.0..=1.0).contains(&gray.0)), "`gray` must be from 0 to 100 %");
        ensure!(self.size.is_none() || !is_solid, "a solid field takes no `size`");
        if !is_solid && at.fixture.display.is_some() && at.roles.exposures() == Set::Solid {
            bail!(Unable("this bench shows solid fields only".into()));
        }
        at.roles.can_show(&[self.pattern()]).map_err(|why| Unable(format!("{why:#}")).into())
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        Vec::new()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        cx.bench.show(self.pattern())?;
        cx.record(Measurement::logged("shown", Count(1.0)).with_note(self.pattern().to_string()));
        Ok(())
    }
}

/// Switches the light on or off, until the next `light` or the power-down.
///
/// The light is put back after a `resume`, and after a step that shows patterns of its own. This step does not watch
/// the array's temperature, so use a soak for a long time in the light.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Light {
    /// What the light is switched to.
    state: State,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum State {
    On,
    Off,
}

impl Light {
    fn is_on(&self) -> bool {
        self.state == State::On
    }
}

impl Method for Light {
    /// Light goes only on a unit that runs.
    fn power(&self) -> Power {
        if self.is_on() { Power::On } else { Power::Any }
    }

    fn holds(&self) -> Option<Held> {
        Some(Held::Light(self.is_on()))
    }

    fn check(&self, at: &Situation) -> Result<()> {
        ensure!(
            at.roles.switches_light(),
            Unable("the fixture has no `light` section or bridge to switch it with".into())
        );
        if self.is_on() { light::check(at) } else { Ok(()) }
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        light::output(at.profile, at.fixture).into_iter().filter(|_| self.is_on()).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        cx.bench.light(self.is_on()).context("cannot switch the light")?;
        cx.record(Measurement::logged("light.on", Count(f64::from(self.is_on()))));
        cx.record_all(self.limits(&cx.situation()));
        Ok(())
    }
}
