//! Takes the unit to a temperature and holds it there, for as long as that is safe.

use anyhow::{Context as _, Result, bail, ensure};
use dmdhil_bench::chamber::{Model, ROOM, Report, Stage, Wish};
use dmdhil_dmd::Measurement;
use dmdhil_dmd::units::{Celsius, CelsiusPerSecond, Seconds, Unit};

use super::outlook;
use super::polarity::Polarity;
use super::range::Range;
use super::regulator::{Observation, Regulator};
use super::thermometer::{Sample, Thermometer};
use crate::engine::{Context, Expects, Sign};

/// The longest time between two samples while the temperature changes.
pub(super) const WHILE_MOVING: Seconds = Seconds(30.0);
pub(super) const USUAL_TOLERANCE: Celsius = Celsius(2.0);
pub(super) const CONDENSATION: &str = "condensation";

/// How far the diode may be from where TP1 and the heat put it, beyond both sensors' uncertainty.
const DISAGREEMENT: Celsius = Celsius(5.0);

pub(super) struct Pilot {
    pub thermometer: Thermometer,
    /// Whether the unit is meant to be on.
    pub powered: bool,
    /// Above this the run ends.
    pub ceiling: Celsius,
    pub ramp: CelsiusPerSecond,
    range: Range,
    regulator: Regulator,
    /// As the suite has it, which is what the units in one chamber agree on.
    goal: Celsius,
    stage: Stage,
    /// Of TP1 and of the window.
    polarities: [Polarity; 2],
}

impl Pilot {
    pub(super) fn new(cx: &Context, powered: bool) -> Result<Self> {
        Self::within(cx, powered, USUAL_TOLERANCE)
    }

    pub(super) fn within(cx: &Context, powered: bool, tolerance: Celsius) -> Result<Self> {
        let range = Range::new(cx.profile, cx.fixture, powered)?;
        let chamber = cx.fixture.chamber.as_ref().context("the fixture has no chamber")?;
        Ok(Self {
            thermometer: Thermometer::new(cx.profile, cx.fixture, powered)?,
            powered,
            ceiling: range.rating.high() - cx.fixture.thermal.uncertainty,
            ramp: chamber.ramp,
            regulator: Regulator::new(
                tolerance,
                cx.fixture.thermal.uncertainty,
                range.air,
                chamber.model == Model::Manual,
            ),
            range,
            goal: ROOM,
            stage: Stage::Ramping,
            polarities: Default::default(),
        })
    }

    pub(super) fn aim(&mut self, target: Celsius) {
        self.goal = target;
        self.regulator.aim(target);
    }

    /// Aims lower by as much as the unit may heat itself once it is on, if that could pass its range.
    pub(super) fn leave_room_for_power(&mut self, cx: &Context) {
        let highest = cx.profile.thermal.highest_at_any_duty().max(self.goal) - cx.fixture.thermal.uncertainty;
        if self.goal + self.range.self_heating > highest {
            self.regulator.aim(self.goal - self.range.self_heating);
        }
    }

    pub(super) fn is_stable(&self) -> bool {
        self.regulator.is_stable()
    }

    pub(super) fn is_near(&self, sample: &Sample) -> bool {
        self.regulator.is_near(sample.array)
    }

    pub(super) fn sample(&self, cx: &mut Context) -> Result<Sample> {
        self.thermometer.read(cx).inspect_err(|_| halt(cx))
    }

    /// Checks the sample and moves the chamber. After an error the light is off, and the run goes
    /// straight to its power-down.
    pub(super) fn steer(&mut self, cx: &mut Context, sample: &Sample) -> Result<Report> {
        let guarded = self.guard(cx, sample);
        let guarded = guarded.inspect_err(|why| cx.operator().observe(Sign::Interlock(&format!("{why:#}"))));
        let report = guarded.and_then(|()| self.regulate(cx, sample)).inspect_err(|_| halt(cx));
        cx.operator().observe(Sign::Temperatures(outlook::temperatures(sample, report.as_ref().ok())));
        report
    }

    fn guard(&self, cx: &mut Context, sample: &Sample) -> Result<()> {
        let array = sample.array;
        if self.powered && !sample.is_powered() {
            let why = sample.survey.trip.as_ref().map_or("no reason is known", |trip| &trip.reason);
            bail!("the unit lost its power with the array at {array}: {why}");
        }
        ensure!(array <= self.ceiling, "over-temperature: the array is at {array}, above {}", self.ceiling);
        ensure!(array >= self.range.rating.low(), "the array is at {array}, under its rating of {}", self.range.rating);
        if let Some((diode, tp1)) = sample.diode.zip(sample.tp1) {
            let slack = cx.fixture.thermal.uncertainty * 2.0 + DISAGREEMENT;
            let agree = (tp1 - slack..=tp1 + sample.rise + slack).contains(&diode);
            ensure!(agree, "the diode reads {diode} and TP1 {tp1}; one of them is stuck or implausible");
        }
        if let Some(dew_point) = sample.dew_point {
            let coldest = [sample.tp1, sample.window].into_iter().flatten().fold(sample.reading, Celsius::min);
            if coldest <= dew_point {
                let why = format!("water is condensing: the unit is at {coldest}, the dew point {dew_point}");
                cx.record(Measurement::undecided(CONDENSATION, Unit::Celsius, &why));
                bail!(why);
            }
        }
        Ok(())
    }

    fn regulate(&mut self, cx: &mut Context, sample: &Sample) -> Result<Report> {
        let now = Observation { at: sample.at, array: sample.array, reading: sample.reading, rise: sample.rise };
        let place = cx.run().open_step().map_or(usize::MAX, |step| step.index);
        let wish = Wish { goal: self.goal, air: self.regulator.air(now), ramp: self.ramp, place };
        let report = cx.bench.steer(wish)?;
        if let Some(air) = report.set_point.filter(|_| report.needs_operator) {
            cx.ask(&format!("Set the chamber to {air}."), Expects::Done)?;
        }
        if report.stage == Stage::Offline && self.stage != Stage::Offline {
            cx.note(format!("The chamber went off the line {} into the run.", sample.at));
        }
        self.stage = report.stage;
        for (polarity, (name, reading)) in
            self.polarities.iter_mut().zip([("TP1", sample.tp1), ("window", sample.window)])
        {
            let is_swapped = reading
                .zip(report.air.or(report.set_point))
                .is_some_and(|(it, air)| polarity.is_swapped(it, air, sample.rise));
            ensure!(
                !is_swapped,
                "the {name} thermocouple moves against the air, which is implausible; are its wires swapped?"
            );
        }
        self.regulator.observe(now, report)?;
        Ok(report)
    }

    /// What is going on, for the operator.
    pub(super) fn describe(&self, sample: &Sample) -> String {
        let doing = match self.stage {
            Stage::Waiting => "waiting for the other units to go to",
            Stage::Offline => "the chamber is off the line; aiming at",
            Stage::Holding if self.is_near(sample) => "holding",
            Stage::Ramping | Stage::Holding => "going to",
        };
        format!("array at {:.1} °C, {doing} {}", sample.array.0, self.goal)
    }
}

fn halt(cx: &mut Context) {
    // If the bench does not hear this, the power-down that follows will say so.
    let _ = cx.bench.light(false);
    cx.stop_run();
}
