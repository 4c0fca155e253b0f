//! What a soak and a temperature cycle have in common: going to a temperature, dwelling there, read
//! points, and a record that outlives the process.

use anyhow::{Result, bail, ensure};
use dmdhil_bench::chamber::{ROOM, Stage};
use dmdhil_dmd::Verdict;
use dmdhil_dmd::pattern::Pattern;
use dmdhil_dmd::units::{Celsius, Quantity, Ratio, Seconds};
use dmdhil_reports::Condition;
use dmdhil_reports::qualification::{READ_POINT, Stress};
use serde::Deserialize;

use super::log::{channels, values};
use super::manner::Manner;
use super::outlook::Schedule;
use super::pilot::{Pilot, USUAL_TOLERANCE, WHILE_MOVING};
use super::tally::{COLD_TIME, Tally, fails_for_good};
use super::thermometer::light_heat;
use crate::engine::{Context, Sign};
use crate::methods::power;

/// The most stress that a crash can leave uncounted.
const CHECKPOINT_EVERY: Seconds = Seconds(600.0);
/// This far above the hottest target the trial ends, even if the device's rating is higher.
const RUNAWAY: Celsius = Celsius(10.0);

/// The unit has failed, so there is no point in more stress.
#[derive(Debug, thiserror::Error)]
#[error("the unit has failed")]
struct Failed;

/// What an earlier process got done, or an attempt that the station ended.
fn earlier_tally(cx: &Context) -> Result<Option<Tally>> {
    if let Some(tally) = cx.resumed()? {
        return Ok(Some(tally));
    }
    let (run, this) = (cx.run(), cx.run().open_step());
    let attempts = run
        .steps
        .iter()
        .rev()
        .filter(|it| this.is_some_and(|this| this.index == it.index && this.conditions == it.conditions));
    let mut unbroken = attempts.take_while(|it| !it.superseded || it.verdict == Verdict::Error);
    Ok(unbroken.find_map(|it| it.checkpoint.as_ref()).map(Tally::deserialize).transpose()?)
}

pub(super) struct Trial<'c, 'a, 'r> {
    pub cx: &'c mut Context<'a, 'r>,
    pub tally: Tally,
    manner: Manner,
    schedule: Schedule,
    pilot: Pilot,
    pattern: Option<Pattern>,
    /// When the last sample was taken, and whether it was within tolerance.
    last: (Seconds, bool),
    saved: Seconds,
}

impl<'c, 'a, 'r> Trial<'c, 'a, 'r> {
    /// Runs `program`, which must go on from wherever the tally stands, and records the outcome.
    pub(super) fn run(
        cx: &'c mut Context<'a, 'r>,
        manner: Manner,
        stress: Stress,
        schedule: Schedule,
        program: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let mut trial = Self::begin(cx, manner, stress, schedule)?;
        let outcome = trial.operate().and_then(|()| program(&mut trial)).and_then(|()| trial.end());
        trial.conclude(outcome)
    }

    fn begin(cx: &'c mut Context<'a, 'r>, manner: Manner, stress: Stress, schedule: Schedule) -> Result<Self> {
        let pattern = manner.pattern(cx.roles);
        let mut pilot = Pilot::within(cx, manner.on, manner.tolerance.unwrap_or(USUAL_TOLERANCE))?;
        pilot.ramp = manner.ramp.unwrap_or(pilot.ramp);
        pilot.ceiling = pilot.ceiling.min(stress.hot.max(ROOM + RUNAWAY).max(pilot.sample(cx)?.array) + RUNAWAY);
        let tally = match earlier_tally(cx)? {
            Some(tally) => {
                let behind = tally.stress.time;
                cx.note(format!("Resumed with {behind} of stress. No more counts until the array is stable again."));
                tally
            }
            None => {
                let departures = stress.departures().join(" ");
                if let Some(standard) = stress.standard.as_ref().filter(|_| !departures.is_empty()) {
                    cx.note(format!("This departs from {}. {departures}", standard.name));
                }
                let mut tally = Tally::new(stress);
                tally.duty = pattern.map(|pattern| Ratio(pattern.duty()));
                let earlier =
                    cx.run().steps.iter().flat_map(|step| &step.measurements).rfind(|it| it.name == COLD_TIME);
                tally.cold_time = manner.cold_before.max(Seconds(earlier.and_then(|it| it.value).unwrap_or(0.0)));
                tally
            }
        };
        pilot.thermometer.light = light_heat(cx.profile, cx.fixture, tally.duty)?;
        cx.channels(channels(cx, manner.on));
        cx.checkpoint(&tally)?;
        let now = cx.now();
        Ok(Self { cx, tally, manner, schedule, pilot, pattern, last: (now, false), saved: now })
    }

    /// Sets the unit to work, and has a bench that can do so guard it between samples and without the host.
    fn operate(&mut self) -> Result<()> {
        if !self.pilot.powered {
            return Ok(());
        }
        if let Some(pattern) = self.pattern {
            self.cx.bench.show(pattern)?;
        }
        self.cx.bench.light(self.manner.light)?;
        let sample = self.pilot.sample(self.cx)?;
        // One level serves both sensors, and a diode runs nearly as hot as the array.
        let below = if sample.diode.is_some() { Celsius::ZERO } else { sample.array - sample.reading };
        self.cx.bench.power.set_temperature_trip(self.pilot.ceiling - below)
    }

    /// Hands the unit over to other steps.
    fn rest(&mut self) -> Result<()> {
        self.cx.bench.light(false)?;
        self.cx.bench.power.set_temperature_trip(self.cx.profile.thermal.absolute.high())
    }

    /// Ramps to `target` and waits until the array is stable there.
    pub(super) fn reach(&mut self, target: Celsius) -> Result<()> {
        self.pilot.aim(target);
        loop {
            self.tick(false)?;
            if self.pilot.is_stable() {
                return Ok(());
            }
            self.cx.sleep(self.manner.every.min(WHILE_MOVING))?;
        }
    }

    /// Stays at the target until the time that has counted comes to `total`.
    pub(super) fn dwell_until(&mut self, total: Seconds) -> Result<()> {
        const SHORTEST: Seconds = Seconds(0.001);
        while self.tally.stress.time < total {
            // Keeps to the grid, however long a sample takes.
            let due = self.last.0 + self.manner.every.min(total - self.tally.stress.time);
            self.cx.sleep((due - self.cx.now()).max(SHORTEST))?;
            self.tick(true)?;
        }
        self.save()
    }

    fn tick(&mut self, dwelling: bool) -> Result<()> {
        let sample = self.pilot.sample(self.cx)?;
        let (span, near) = (sample.at - self.last.0, self.pilot.is_near(&sample));
        // Nothing is known of a time without samples, as when the computer has stalled.
        let watched = span <= self.manner.every * 2.0 + WHILE_MOVING;
        let counts = near && self.last.1 && watched;
        self.last = (sample.at, near);

        let record = self.tally.add(&self.cx.profile.thermal, &sample, span);
        let report = self.pilot.steer(self.cx, &sample);
        self.cx.log(values(self.cx, self.manner.on, &sample, report.as_ref().ok()));
        let trip = sample.survey.trip.as_ref().filter(|_| self.pilot.powered && !sample.is_powered());
        if let Some(the_units_doing) = trip.filter(|trip| !trip.is_the_stations()) {
            self.cx.record(the_units_doing.finding.clone());
            bail!(Failed);
        }
        if report?.stage == Stage::Offline {
            self.tally.offline += span;
        }
        match (dwelling, counts) {
            (true, true) => self.tally.count(sample.array, span),
            (true, false) => self.tally.uncounted += span,
            (false, _) => {}
        }
        let stress = &self.tally.stress;
        let by_time = stress.planned_time.map(|planned| stress.time / planned);
        let by_cycles = stress.planned_cycles.map(|planned| f64::from(stress.cycles) / f64::from(planned));
        self.cx.progress(&self.pilot.describe(&sample), by_time.or(by_cycles).unwrap_or(0.0));
        self.cx.operator().observe(Sign::Stress(self.schedule.exposure(&self.tally, &sample, self.pilot.ramp)));
        if record || sample.at - self.saved >= CHECKPOINT_EVERY {
            self.save()?;
            let judged = self.manner.judged(&self.tally, self.cx.profile, self.cx.fixture, false);
            if judged.into_iter().any(|each| fails_for_good(&self.cx.judge(each))) {
                bail!(Failed);
            }
        }
        Ok(())
    }

    pub(super) fn save(&mut self) -> Result<()> {
        self.saved = self.cx.now();
        self.cx.checkpoint(&self.tally)
    }

    /// Switches the unit off or on. Only what is wrong with a sequence is recorded, as there are thousands.
    pub(super) fn switch(&mut self, on: bool) -> Result<()> {
        let found = power::switch(self.cx, on)?;
        let wrong: Vec<_> = found.into_iter().filter(|each| self.cx.judge(each.clone()).verdict.blocks()).collect();
        let verdicts: Vec<_> = wrong.into_iter().map(|each| self.cx.record(each)).collect();
        if verdicts.contains(&Verdict::Fail) {
            self.cx.stop_run();
            bail!(Failed);
        }
        ensure!(verdicts.is_empty(), "the unit could not be switched {}", if on { "on" } else { "off" });
        self.pilot.powered = on;
        self.operate()
    }

    /// Runs the nested steps; a unit that is off is brought to room temperature for them.
    pub(super) fn read_point<Q: Quantity>(&mut self, after: Q, label: String) -> Result<()> {
        if !self.manner.on {
            self.reach(ROOM)?;
        }
        self.rest()?;
        let unit = Q::UNIT.symbol().into();
        let when = Condition { name: READ_POINT.into(), label: label.clone(), value: Some(after.si()), unit };
        let verdict = self.cx.read_point(&[when])?;
        ensure!(!self.cx.is_stopping(), "the stress ended at the read point after {label}");
        if verdict == Verdict::Pass {
            self.tally.stress.tested_time = self.tally.stress.time;
        }
        self.tally.read_points += 1;
        self.last = (self.cx.now(), false);
        self.save()?;
        self.operate()
    }

    /// The way back also proves that the sensor is still alive.
    fn end(&mut self) -> Result<()> {
        self.cx.bench.light(false)?;
        self.reach(ROOM)?;
        self.rest()
    }

    fn conclude(mut self, outcome: Result<()>) -> Result<()> {
        self.save()?;
        // A step that is cut short records nothing, so that its results are those of the whole stress.
        self.cx.check()?;
        let failed = outcome.as_ref().is_err_and(|error| error.is::<Failed>());
        let station_failed = outcome.is_err() && !failed;
        let judged = self.manner.judged(&self.tally, self.cx.profile, self.cx.fixture, station_failed);
        self.cx.record_all(judged.into_iter().chain(self.tally.achieved(outcome.is_ok())));
        if failed && self.cx.outlasts_failure() {
            // The next step expects room temperature. With none to come, the unit must not wait for it under power.
            self.rest()?;
            return super::bring_to(self.cx, ROOM);
        }
        outcome
    }
}
