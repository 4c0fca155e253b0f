//! The roles around the unit's power: switching it, seeing its rails, and measuring its currents.

use std::{ops::RangeInclusive, sync::Arc};

use anyhow::{Result, bail};
use dmdhil_analysis::power::{Event, Kind, Waveform};
use dmdhil_bench::bridge::Sensors;
use dmdhil_dmd::{
    Limit, Measurement, Profile, Verdict,
    units::{Amps, Celsius, Volts, Watts},
};

/// The bridge, or a board on a supply. An error is the station's; what is wrong with the unit is a measurement.
pub(crate) trait Power {
    /// The power cycles that it takes to see every rail that can be seen.
    fn views(&self) -> usize {
        1
    }

    /// Whether the unit has power, or may have.
    fn is_on(&mut self) -> Result<bool>;

    /// Gets ready for the cycle of that `view`, and measures that the unit is at ground.
    fn prepare(&mut self, view: usize, attendant: &dyn Attendant) -> Result<Vec<Measurement>>;

    /// Each rail's resistance to ground, where that can be measured.
    fn check_for_shorts(&mut self) -> Result<Vec<Measurement>> {
        Ok(Vec::new())
    }

    fn switch_on(&mut self, attendant: &dyn Attendant) -> Result<Record>;

    /// Whatever else goes wrong, it takes the power away if it can. The record is of the way down from the last power-up.
    fn switch_off(&mut self, event: Event, attendant: &dyn Attendant) -> Result<Record>;

    /// Measures what is left once the power is off.
    fn residuals(&mut self, attendant: &dyn Attendant) -> Result<Vec<Measurement>>;

    /// Parks the mirrors by their pin, where the bench has it.
    fn park(&mut self) -> Result<()> {
        Ok(())
    }

    /// Returns once nothing but a controller's command keeps the mirrors from running.
    fn unpark(&mut self, attendant: &dyn Attendant) -> Result<()>;

    /// Switches the light by its pin, where the bench has it.
    fn light(&mut self, _on: bool) -> Result<()> {
        Ok(())
    }

    fn survey(&mut self) -> Result<Survey>;

    /// What the bench supply gives, where there is one.
    fn input(&mut self) -> Result<Option<Input>>;

    fn set_input(&mut self, volts: Volts) -> Result<()>;

    /// Moves them together, and waits once.
    fn set_rails(&mut self, _rails: &[(&str, Volts)]) -> Result<()> {
        bail!("the rails come from the board, so they cannot be set")
    }

    /// Has the bench shut down by itself above this temperature, where it can.
    fn set_temperature_trip(&mut self, _level: Celsius) -> Result<()> {
        Ok(())
    }

    /// Whether every rail has been measured at ground since the unit last had power.
    fn is_safe_to_handle(&mut self) -> Result<bool>;
}

/// Whoever stands at the bench.
pub(crate) trait Attendant {
    /// Waits for word that this has been done.
    fn instruct(&self, instruction: &str) -> Result<()>;

    fn tell(&self, text: &str);

    /// An error if the step must end.
    fn check(&self) -> Result<()>;

    /// The run has gone wrong, so the power must go at once, and nobody is waited for.
    fn is_urgent(&self) -> bool;
}

/// What was seen of one power-up or power-down.
#[derive(Default)]
pub(crate) struct Record {
    /// The device as far as the traces show it. `None` if nothing was recorded.
    pub(crate) view: Option<Arc<Profile>>,
    pub(super) time: Vec<f64>,
    pub(super) traces: Vec<(String, Vec<f32>, Kind)>,
    /// What cut the sequence short.
    pub(crate) trip: Option<Trip>,
    /// The bench itself saw a rating or a rule broken.
    pub(crate) overstressed: bool,
    /// What else was measured on the way.
    pub(crate) findings: Vec<Measurement>,
}

impl Record {
    pub(super) fn of(findings: Vec<Measurement>) -> Self {
        Self { findings, ..Self::default() }
    }

    pub(crate) fn waveforms(&self) -> Vec<Waveform<'_>> {
        let time = &self.time[..];
        let traces = self.traces.iter();
        traces
            .map(|(name, samples, kind)| Waveform { name: name.clone(), time, samples: samples.into(), kind: *kind })
            .collect()
    }
}

/// The unit lost its power without being asked to.
#[derive(Clone)]
pub(crate) struct Trip {
    pub(crate) reason: String,
    /// It fails if the unit is to blame, and is an error if the station is.
    pub(crate) finding: Measurement,
}

impl Trip {
    pub(crate) fn is_the_stations(&self) -> bool {
        self.finding.verdict != Verdict::Fail
    }
}

/// All that the bench can tell of the unit at one moment.
pub(crate) struct Survey {
    pub(crate) on: bool,
    pub(crate) trip: Option<Trip>,
    pub(crate) light: bool,
    /// In the profile's order; none where the bench cannot read them at any moment.
    pub(crate) rails: Vec<Rail>,
    /// Where it stands in for the rails.
    pub(crate) input: Option<Input>,
    pub(crate) sensors: Sensors,
}

impl Survey {
    /// What the DMD dissipates, where each rail's current is measured.
    pub(crate) fn power(&self) -> Option<Watts> {
        let each = self.rails.iter().map(|rail| Some((rail.volts.value * rail.amps?.value).abs()));
        each.sum::<Option<Watts>>().filter(|_| !self.rails.is_empty())
    }
}

pub(crate) struct Rail {
    pub(crate) volts: Reading<Volts>,
    pub(crate) amps: Option<Reading<Amps>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Reading<Q> {
    pub(crate) value: Q,
    pub(crate) uncertainty: Q,
}

/// What the bench supply measures at its terminals.
#[derive(Clone)]
pub(crate) struct Input {
    pub(crate) volts: Volts,
    pub(crate) amps: Amps,
    /// What it should give at its present setting.
    pub(crate) regulated: RangeInclusive<Volts>,
}

impl Input {
    pub(super) fn read(supply: &mut dmdhil_bench::supply::Supply) -> Result<Self> {
        let (volts, amps) = supply.measure()?;
        Ok(Self { volts, amps, regulated: supply.regulated() })
    }
}

pub(crate) fn at_ground(profile: &Profile) -> Limit<Volts> {
    let level = &profile.sequencing.safe_to_handle;
    Limit::between(-level.value, level.value, &level.source)
}

pub(crate) fn residual_name(rail: &str) -> String {
    format!("{rail}.residual")
}

/// A unit that is still charged must not be touched, which says nothing of whether it is good.
pub(super) fn unsafe_to_touch(measurement: Measurement) -> Measurement {
    match measurement.verdict {
        Verdict::Fail => {
            measurement.ruled(Verdict::Error, "do not touch the unit; check the discharge path and for other supplies")
        }
        _ => measurement,
    }
}
