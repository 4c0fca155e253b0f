//! The `thermal-cycle` step.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use dmdhil_bench::Fixture;
use dmdhil_bench::chamber::ROOM;
use dmdhil_dmd::profile::Section;
use dmdhil_dmd::units::{Celsius, CelsiusPerSecond, Count, Ratio, Seconds};
use dmdhil_dmd::{Measurement, Profile};
use dmdhil_reports::qualification::{Standard, Stress};
use schemars::JsonSchema;
use serde::Deserialize;

use super::manner::{self, Manner, usual_interval};
use super::outlook::{self, Laps, Schedule};
use super::pace::time_to_reach;
use super::pilot::USUAL_TOLERANCE;
use super::range::{Range, Temperature};
use super::trial::Trial;
use crate::engine::{Context, Method, Power, Situation};
use crate::roles::Roles;

/// Takes the array from cold to hot, again and again, and returns to room temperature.
///
/// It settles and judges as `thermal-soak` does, and also judges `stress.cycles`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Cycle {
    /// Of the array. `min` if left out.
    cold: Option<Temperature>,
    /// Of the array. `max` if left out.
    hot: Option<Temperature>,
    /// One counts when both of its dwells are complete.
    cycles: u32,
    /// The time within tolerance at each end.
    dwell: Seconds,
    /// The time between samples.
    #[serde(default = "usual_interval")]
    every: Seconds,
    /// How far the array may be from either end. 2 °C if left out.
    tolerance: Option<Celsius>,
    /// For a slower ramp than the chamber's.
    ramp: Option<CelsiusPerSecond>,
    /// Whether the unit has power: `on` if left out.
    #[serde(default)]
    power: Supplied,
    /// The level that the mirrors show, which is their landed duty cycle. 50 % if left out.
    gray: Option<Ratio>,
    /// Runs the nested `steps` after these numbers of cycles. Those past the end are left out; if all are, they run at the end.
    #[serde(default)]
    read_at: Vec<u32>,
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
    /// Off on each way down, and started cold.
    Cycled,
}

impl Cycle {
    fn manner(&self) -> Manner {
        let Self { every, tolerance, ramp, gray, cold_before, .. } = *self;
        let (on, off) = (self.power != Supplied::Off, self.power != Supplied::On);
        Manner { every, tolerance, ramp, gray, light: false, cold_before, on, off }
    }

    fn ends(&self, profile: &Profile, fixture: &Fixture) -> Result<[Celsius; 2]> {
        let range = Range::new(profile, fixture, self.power != Supplied::Off)?;
        let cold = range.resolve(self.cold.unwrap_or(Temperature::Min))?;
        Ok([cold, range.resolve(self.hot.unwrap_or(Temperature::Max))?])
    }

    fn stress(&self, fixture: &Fixture, [cold, hot]: [Celsius; 2]) -> Stress {
        Stress {
            standard: self.standard.clone(),
            hot,
            cold: Some(cold),
            planned_cycles: Some(self.cycles),
            uncertainty: fixture.thermal.uncertainty,
            ..Stress::default()
        }
    }

    /// The least time that one cycle takes.
    fn lap(&self, fixture: &Fixture, [cold, hot]: [Celsius; 2]) -> Seconds {
        (self.dwell + outlook::planned_ramp(cold, hot, self.ramp, fixture)) * 2.0
    }

    /// A cycle that a crash cuts short is begun again.
    fn one_cycle(&self, trial: &mut Trial, ends: [Celsius; 2]) -> Result<()> {
        if self.power == Supplied::Cycled {
            trial.switch(false)?;
            trial.reach(ends[0])?;
            trial.switch(true)?;
        }
        for end in ends {
            trial.reach(end)?;
            trial.dwell_until(trial.tally.stress.time + self.dwell)?;
        }
        trial.tally.stress.cycles += 1;
        trial.save()
    }
}

impl Method for Cycle {
    fn needs(roles: Roles) -> Vec<Section> {
        manner::needs(roles)
    }

    fn power(&self) -> Power {
        if self.power == Supplied::Off { Power::Off } else { Power::On }
    }

    fn has_read_points(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        ensure!((1..=100_000).contains(&self.cycles), "`cycles` must be from 1 to 100000");
        ensure!((0.0..=3.6e6).contains(&self.dwell.0), "`dwell` must be from 0 s to 1000 h");
        ensure!(!self.read_at.is_empty() || !at.has_read_point, "give `read_at` to say when its `steps` run");
        ensure!(self.read_at.is_empty() || at.has_read_point, "it has read points, but no `steps` to run at them");
        let [cold, hot] = self.ends(at.profile, at.fixture)?;
        let apart = hot - cold > self.tolerance.unwrap_or(USUAL_TOLERANCE) * 2.0;
        ensure!(apart, "`hot` ({hot}) must be above `cold` ({cold}) by more than twice the tolerance");
        if self.power == Supplied::Cycled {
            Range::new(at.profile, at.fixture, false)?;
        }
        self.manner().check(at)?;
        self.manner().check_set_points(at, cold, hot)
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        self.manner().limits(at, self.stress(at.fixture, self.ends(at.profile, at.fixture).unwrap_or_default()))
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        self.manner().gaps(at)
    }

    fn duration(&self, at: &Situation) -> Seconds {
        let [cold, hot] = self.ends(at.profile, at.fixture).unwrap_or_default();
        let time = |from, to| time_to_reach(from, to, self.ramp, at.fixture);
        // The first cycle begins at room temperature, and the last is followed by the way back to it.
        let outer_legs = time(ROOM, cold) + time(hot, ROOM) - time(hot, cold);
        (self.dwell + time(cold, hot)) * (2.0 * f64::from(self.cycles)) + outer_legs
    }

    fn read_point_plan(&self, at: &Situation, move_away: bool) -> (usize, Seconds) {
        let due = self.read_at.iter().filter(|done| **done <= self.cycles).collect::<BTreeSet<_>>().len();
        // Room temperature lies on the way from hot to cold, so a stop there costs only the time to settle.
        let [cold, hot] = self.ends(at.profile, at.fixture).unwrap_or_default();
        let time = |from, to| time_to_reach(from, to, self.ramp, at.fixture);
        let stop = time(hot, ROOM) + time(ROOM, cold) - time(hot, cold);
        let stops = move_away || self.power == Supplied::Off;
        (due.max(usize::from(!self.read_at.is_empty())), if stops { stop } else { Seconds::ZERO })
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let ends = self.ends(cx.profile, cx.fixture)?;
        let mut read_at: BTreeSet<_> = self.read_at.iter().copied().collect();
        if read_at.first().is_some_and(|first| *first > self.cycles) {
            read_at.insert(self.cycles);
        }
        let schedule = Schedule::Cycles(read_at.iter().copied().collect(), Laps::new(self.lap(cx.fixture, ends)));
        Trial::run(cx, self.manner(), self.stress(cx.fixture, ends), schedule, |trial| {
            loop {
                let done = trial.tally.stress.cycles;
                if read_at.iter().nth(trial.tally.read_points) == Some(&done) {
                    trial.read_point(Count(done.into()), format!("{done} cycles"))?;
                }
                if done == self.cycles {
                    return Ok(());
                }
                self.one_cycle(trial, ends)?;
            }
        })
    }
}
