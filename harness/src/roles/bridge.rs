//! The bridge in the roles of power, rails and currents. Its firmware does the sequencing, and keeps the unit safe
//! whatever the host does.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use dmdhil_analysis::power::{ANY_INPUT, Event, Kind, PARK};
use dmdhil_bench::{
    Address, Hardware, Instrument,
    bridge::{self, Bridge, Cause, Sequencer, State, Trace},
    supply::Supply,
};
use dmdhil_dmd::{
    Limit, Measurement, Profile, Verdict,
    profile::Requirement,
    units::{Celsius, Ohms, Unit, Volts},
};

use super::power::{
    Attendant, Input, Power, Rail, Reading, Record, Survey, Trip, at_ground, residual_name, unsafe_to_touch,
};

/// A sensed input that never passes this is taken as not wired.
const WIRED_INPUT_VOLTS: f32 = 0.5;

pub(super) struct Bridged {
    bridge: Bridge,
    supply: Option<Supply>,
    profile: Arc<Profile>,
    /// The latest power-up got to its end, so the way down is to be judged, even if the bridge has taken it by itself.
    came_up: bool,
}

impl Bridged {
    pub(super) fn new(bridge: Bridge, supply: Option<Supply>, profile: &Profile) -> Self {
        Self { bridge, supply, profile: Arc::new(profile.clone()), came_up: false }
    }

    fn record(&self, trace: Trace, event: Event) -> Record {
        let expected = |trip: &&bridge::Trip| event == Event::PowerLoss && trip.cause == Cause::SupplyLost;
        let trip = trace.trip.as_ref().filter(|trip| !expected(trip));
        let mut findings = vec![interlocks(trip)];
        if trace.truncated && trip.is_none() {
            let why = "the bridge's trace has samples missing; lengthen the fixture's `trace_interval`, up to 100 µs";
            findings.push(Measurement::undecided("trace_complete", Unit::Count, why));
        }
        let digital = |name: &str, levels: &[bool]| {
            (name.to_owned(), levels.iter().map(|&high| f32::from(high)).collect(), Kind::Logic)
        };
        let rails = trace.rails.into_iter();
        let mut traces: Vec<_> =
            rails.map(|it| (it.name, it.volts, Kind::Analog { accuracy: it.uncertainty })).collect();
        // Where the user wires a board, that input may be tied to ground, and would then keep every rule.
        let is_wired = trace.signals.iter().any(|&volts| volts > WIRED_INPUT_VOLTS);
        if is_wired || self.bridge.sequencer() == Sequencer::Bridge {
            traces.push((ANY_INPUT.to_owned(), trace.signals, Kind::Analog { accuracy: Volts::ZERO }));
        }
        traces.push(digital(PARK, &trace.parked));
        traces.extend(reset_pin(&self.profile).zip(trace.reset_released).map(|(pin, levels)| digital(pin, &levels)));
        Record {
            view: Some(self.profile.clone()),
            time: (0..trace.parked.len()).map(|row| trace.interval.0 * row as f64).collect(),
            traces,
            trip: trip.map(shutdown),
            overstressed: trace.trip.as_ref().is_some_and(|trip| trip.overstressed),
            findings,
        }
    }
}

impl Power for Bridged {
    fn is_on(&mut self) -> Result<bool> {
        Ok(self.bridge.status()?.state != State::Off)
    }

    /// The ground comes first, then the lid.
    fn prepare(&mut self, _: usize, attendant: &dyn Attendant) -> Result<Vec<Measurement>> {
        let status = self.bridge.status()?;
        ensure!(
            status.grounded,
            "the ESD monitor finds the wrist strap or the mat not grounded; connect both and run again"
        );
        ensure!(status.lid_closed, "the lid is open; close it and run again");
        self.residuals(attendant)
    }

    /// At too little voltage to turn any junction on.
    fn check_for_shorts(&mut self) -> Result<Vec<Measurement>> {
        // The bridge's input switch is still open, so this reaches no rail.
        self.supply.iter_mut().try_for_each(Supply::switch_on)?;
        if !self.bridge.settings().checks_for_shorts() {
            return Ok(Vec::new());
        }
        let measure = |name: &String| {
            let check = self.bridge.short_check(name)?;
            let limit = Limit::at_least(Ohms(check.min_ohms), "fixture");
            let measurement = limit.judge(format!("{name}.resistance"), Ohms(check.ohms));
            Ok(match measurement.verdict {
                Verdict::Fail => measurement.with_note(format!(
                    "{name} is shorted ({} at {}), so no power was applied",
                    check.amps, check.volts
                )),
                _ => measurement,
            })
        };
        self.profile.rails.iter().map(|rail| measure(&rail.name)).collect()
    }

    fn switch_on(&mut self, _: &dyn Attendant) -> Result<Record> {
        match self.bridge.power_up() {
            Ok(trace) => {
                self.came_up = trace.trip.is_none();
                Ok(self.record(trace, Event::PowerUp))
            }
            Err(bridge::Error::Refused(trip)) => Ok(Record::of(vec![interlocks(Some(&trip))])),
            Err(error) => Err(error.into()),
        }
    }

    fn switch_off(&mut self, event: Event, _: &dyn Attendant) -> Result<Record> {
        let was_on = self.is_on().unwrap_or(true);
        let is_due = std::mem::take(&mut self.came_up) || was_on;
        let event = if was_on { event } else { Event::PowerDown };
        let trace = if event == Event::PowerLoss { self.bridge.power_loss() } else { self.bridge.power_down() };
        // If the bridge can't be reached it may still be sequencing, and needs its input for that.
        let reachable = !matches!(trace, Err(bridge::Error::Instrument(_)));
        let supply_off = self.supply.as_mut().filter(|_| reachable).map_or(Ok(()), Supply::switch_off);
        let mut record = match trace {
            Ok(trace) if is_due => self.record(trace, event),
            Ok(_) => Record::default(),
            Err(bridge::Error::StillCharged(Some(trip))) => {
                let warning = bridge::Error::StillCharged(None).to_string();
                Record::of(vec![interlocks(Some(&trip)).with_note(warning)])
            }
            Err(error) => return Err(error.into()),
        };
        let stays_on =
            |error| Measurement::undecided("supply_off", Unit::Count, format!("{:#}", anyhow::Error::from(error)));
        record.findings.extend(supply_off.err().map(stays_on));
        Ok(record)
    }

    fn residuals(&mut self, _: &dyn Attendant) -> Result<Vec<Measurement>> {
        let (survey, limit) = (self.bridge.survey()?, at_ground(&self.profile));
        let rails = survey.rails.iter().map(|rail| limit.judge(residual_name(&rail.name), rail.volts));
        let signals = Measurement::required("signals_undriven", !survey.status.signals_driven, &limit.source);
        Ok(rails.chain([signals]).map(unsafe_to_touch).collect())
    }

    /// A board answers its park pin by lowering its rails, so there the pin moves only on the way down.
    fn park(&mut self) -> Result<()> {
        if self.bridge.sequencer() == Sequencer::Board {
            return Ok(());
        }
        Ok(self.bridge.park(true)?)
    }

    fn unpark(&mut self, _: &dyn Attendant) -> Result<()> {
        Ok(self.bridge.park(false)?)
    }

    fn light(&mut self, on: bool) -> Result<()> {
        Ok(self.bridge.light(on)?)
    }

    fn survey(&mut self) -> Result<Survey> {
        let bridge::Survey { status, rails, sensors } = self.bridge.survey()?;
        let rail = |it: bridge::RailReading| Rail {
            volts: Reading { value: it.volts, uncertainty: it.volts_uncertainty },
            amps: it.amps.map(|value| Reading { value, uncertainty: it.amps_uncertainty }),
        };
        Ok(Survey {
            on: status.state == State::On,
            trip: status.trip.as_ref().map(shutdown),
            light: status.light,
            rails: rails.into_iter().map(rail).collect(),
            input: None,
            sensors,
        })
    }

    fn input(&mut self) -> Result<Option<Input>> {
        self.supply.as_mut().map(Input::read).transpose()
    }

    fn set_input(&mut self, volts: Volts) -> Result<()> {
        Ok(self.supply.iter_mut().try_for_each(|supply| supply.set_volts(volts))?)
    }

    fn set_rails(&mut self, rails: &[(&str, Volts)]) -> Result<()> {
        Ok(self.bridge.set_rails(rails)?)
    }

    fn set_temperature_trip(&mut self, level: Celsius) -> Result<()> {
        Ok(self.bridge.set_temperature_trip(level)?)
    }

    fn is_safe_to_handle(&mut self) -> Result<bool> {
        Ok(self.bridge.status()?.safe_to_handle)
    }
}

/// The rails and pins that the bridge's trace has.
pub(super) fn waveform_names(settings: &bridge::Settings, profile: &Profile) -> Vec<String> {
    let reset = reset_pin(profile).filter(|_| settings.sequencer == Sequencer::Bridge);
    let rails = profile.rails.iter().map(|rail| rail.name.as_str());
    rails.chain([ANY_INPUT, PARK]).chain(reset).map(String::from).collect()
}

fn reset_pin(profile: &Profile) -> Option<&str> {
    profile.sequencing.rules.iter().find_map(|rule| match &rule.requires {
        Requirement::LowBeforeFall { pin, .. } | Requirement::ReleaseAfter { pin, .. } => Some(pin.as_str()),
        _ => None,
    })
}

pub(crate) const INTERLOCKS: &str = "interlocks_quiet";

/// Holds when no interlock of the bridge had to act.
fn interlocks(trip: Option<&bridge::Trip>) -> Measurement {
    let measurement = Measurement::required(INTERLOCKS, trip.is_none(), "bridge");
    match trip {
        Some(trip) if is_the_stations(trip) => measurement.ruled(Verdict::Error, trip.to_string()),
        Some(trip) => measurement.with_note(trip.to_string()),
        None => measurement,
    }
}

fn shutdown(trip: &bridge::Trip) -> Trip {
    Trip { reason: format!("the bridge shut down: {trip}"), finding: interlocks(Some(trip)) }
}

fn is_the_stations(trip: &bridge::Trip) -> bool {
    use Cause::*;
    match trip.cause {
        HostSilent | LidOpen | NoGround | SupplyLost | OverTemperature | SensorLost | Charged | NotParked => true,
        Short | Stalled | UnderVoltage | OverVoltage | Difference | OutOfOrder | NoDischarge => false,
    }
}

/// Asks for an orderly shutdown and waits for it, for as long as `patience` lasts. It needs no profile.
pub(super) fn shut_down(settings: &bridge::Settings, hardware: &Arc<dyn Hardware>, patience: Duration) -> Result<()> {
    let deadline = Instant::now() + patience;
    let mut bridge = Instrument::open(hardware, &Address::Usb(settings.selector()))?;
    bridge.set_timeout(patience);
    bridge.write("POW OFF")?;
    while bridge::is_powered(&mut bridge)? {
        ensure!(Instant::now() < deadline, "the rails are still up");
        std::thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
