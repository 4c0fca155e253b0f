//! The `thermal-soak` step.

use anyhow::{Result, ensure};
use dmdhil_bench::Fixture;
use dmdhil_bench::chamber::ROOM;
use dmdhil_dmd::profile::Section;
use dmdhil_dmd::units::{Celsius, CelsiusPerSecond, Ratio, Seconds};
use dmdhil_dmd::{Measurement, Profile};
use dmdhil_reports::qualification::{Standard, Stress};
use schemars::JsonSchema;
use serde::Deserialize;

use super::ambient;
use super::manner::{self, Manner, usual_interval};
use super::outlook::Schedule;
use super::pace::time_to_reach;
use super::range::{Range, Temperature};
use super::regulator::STABLE;
use super::tally::Tally;
use super::trial::Trial;
use crate::engine::{Context, Method, Power, Situation};
use crate::roles::{Roles, Unable};

const LONGEST: Seconds = Seconds(100_000.0 * 3600.0);
const MOST_READ_POINTS: f64 = 10_000.0;

/// Holds the array at a temperature, and returns to room temperature.
///
/// Time starts to count once the array has stayed within 0.3 °C for two minutes. A failure ends the stress at once.
///
/// It judges `array.max` and `array.min` under power, `storage.max` and `storage.min` without power, the highest
/// `RAIL.current`, `cold.time`, `light.output` and `stress.time`. Where the device has limits and the fixture has
/// sensors, it also judges `window.max`, `window.delta`, their absolute ratings, and `dew_point.max`, `.absolute`,
/// `.mean` and `.elevated_time` over this step alone. Damp air is an error of the bench. `array.mean`, `landed_duty`,
/// `stress.uncounted_time` and `chamber.offline_time` are only recorded.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Soak {
    /// Of the array: `min`, `room`, `max` or a value. `max` if left out. On DLP470NE and DLP781NE, `max` stays under
    /// 40 °C, where no derating applies. A value at which a good unit would fail `array.max` or `storage.max` is
    /// refused, unless the suite widens that limit with a `reason`.
    temperature: Option<Temperature>,
    /// The time of stress. Only time between two samples that are both within tolerance counts.
    duration: Seconds,
    /// The time between samples.
    #[serde(default = "usual_interval")]
    every: Seconds,
    /// How far the array may be from `temperature`, either way. 2 °C if left out.
    tolerance: Option<Celsius>,
    /// For a slower ramp than the chamber's.
    ramp: Option<CelsiusPerSecond>,
    /// Whether the unit has power: `on` if left out. A unit without power is brought to room temperature for each read
    /// point.
    #[serde(default)]
    power: Supplied,
    /// The level that the mirrors show, which is their landed duty cycle. 50 % if left out.
    gray: Option<Ratio>,
    /// Whether the fixture's light is on. It needs `thermal.light` in the fixture file.
    #[serde(default)]
    light: bool,
    /// Runs the nested `steps` after each such span of stress, and at the end.
    read_every: Option<Seconds>,
    /// Runs the nested `steps` after these times of stress. Those past the end are left out; if all are, they run at the end.
    #[serde(default)]
    read_at: Vec<Seconds>,
    /// How much of its allowance of cold operation the unit has used before this run.
    #[serde(default)]
    cold_before: Seconds,
    /// The standard's test that this step stands for.
    standard: Option<Standard>,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Supplied {
    #[default]
    On,
    Off,
}

impl Soak {
    fn manner(&self) -> Manner {
        let Self { every, tolerance, ramp, gray, light, cold_before, .. } = *self;
        let on = self.power == Supplied::On;
        Manner { every, tolerance, ramp, gray, light, cold_before, on, off: !on }
    }

    fn stress(&self, profile: &Profile, fixture: &Fixture) -> Result<Stress> {
        let range = Range::new(profile, fixture, self.power == Supplied::On)?;
        Ok(Stress {
            standard: self.standard.clone(),
            hot: range.resolve(self.temperature.unwrap_or(Temperature::Max))?,
            planned_time: Some(self.duration),
            uncertainty: fixture.thermal.uncertainty,
            ..Stress::default()
        })
    }

    /// Why it runs in the air of the room, where the bench cannot do better and the suite allows that.
    fn why_ambient(&self, at: &Situation) -> Option<anyhow::Error> {
        let may = at.best_effort && self.power == Supplied::On && !at.has_read_point && self.standard.is_none();
        Range::new(at.profile, at.fixture, true).err().filter(|why| may && why.is::<Unable>())
    }

    /// From room temperature to the target and back.
    fn round_trip(&self, at: &Situation) -> Seconds {
        let target = self.stress(at.profile, at.fixture).map(|stress| stress.hot);
        target.map_or(Seconds::ZERO, |target| time_to_reach(ROOM, target, self.ramp, at.fixture) * 2.0)
    }

    fn read_points(&self) -> Vec<Seconds> {
        let mut times: Vec<_> = self.read_at.iter().copied().filter(|time| *time <= self.duration).collect();
        if let Some(span) = self.read_every {
            times.extend((1..).map(|count| span * f64::from(count)).take_while(|time| *time < self.duration));
            times.push(self.duration);
        }
        if times.is_empty() && !self.read_at.is_empty() {
            times.push(self.duration);
        }
        times.sort_by(|a, b| a.0.total_cmp(&b.0));
        times.dedup();
        times
    }
}

impl Method for Soak {
    fn needs(roles: Roles) -> Vec<Section> {
        manner::needs(roles)
    }

    fn power(&self) -> Power {
        if self.power == Supplied::On { Power::On } else { Power::Off }
    }

    fn has_read_points(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        ensure!((Seconds(1.0)..=LONGEST).contains(&self.duration), "`duration` must be from 1 s to {LONGEST}");
        let often = self.read_every.is_some_and(|span| span * MOST_READ_POINTS < self.duration);
        ensure!(!often, "`read_every` must leave at most {MOST_READ_POINTS} read points");
        ensure!(self.read_at.iter().all(|time| *time >= Seconds::ZERO), "`read_at` must not be negative");
        let scheduled = self.read_every.is_some() || !self.read_at.is_empty();
        ensure!(scheduled || !at.has_read_point, "give `read_every` or `read_at` to say when its `steps` run");
        ensure!(!scheduled || at.has_read_point, "it has read points, but no `steps` to run at them");
        self.manner().check(at)?;
        if self.why_ambient(at).is_some() {
            return Ok(());
        }
        let target = self.stress(at.profile, at.fixture)?.hot;
        self.manner().check_set_points(at, target, target)
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        match self.why_ambient(at) {
            Some(_) => self.manner().judged(&Tally::default(), at.profile, at.fixture, false),
            None => self.manner().limits(at, self.stress(at.profile, at.fixture).unwrap_or_default()),
        }
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        let ambient = self.why_ambient(at).map(|why| ambient::gaps(at, &why)).unwrap_or_default();
        [ambient, self.manner().gaps(at)].concat()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        self.duration + self.round_trip(at)
    }

    fn read_point_plan(&self, at: &Situation, move_away: bool) -> (usize, Seconds) {
        let in_place = self.power == Supplied::On && !move_away;
        (self.read_points().len(), if in_place { STABLE } else { self.round_trip(at) })
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        if self.why_ambient(&cx.situation()).is_some() {
            return ambient::run(cx, self.manner(), self.duration);
        }
        let stress = self.stress(cx.profile, cx.fixture)?;
        let target = stress.hot;
        Trial::run(cx, self.manner(), stress, Schedule::Soak(self.read_points()), |trial| {
            for time in self.read_points().into_iter().skip(trial.tally.read_points) {
                // A resumed run may have its time behind it already, and a powered unit is read in place.
                if trial.tally.stress.time < time || self.power == Supplied::On {
                    trial.reach(target)?;
                    trial.dwell_until(time)?;
                }
                trial.read_point(time, time.to_string())?;
            }
            if trial.tally.stress.time < self.duration {
                trial.reach(target)?;
                trial.dwell_until(self.duration)?;
            }
            Ok(())
        })
    }
}
