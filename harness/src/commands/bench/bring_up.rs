//! `doctor --bring-up`: a new bridge is tried step by step with no DMD at risk, and then calibrated.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use dmdhil_analysis::power::{self, Event};
use dmdhil_bench::{
    Act, Fixture, Setup,
    bridge::{Bridge, RailReading, RailWiring, Reading, Sequencer, Status},
};
use dmdhil_dmd::{
    Measurement,
    profile::Role,
    units::{Celsius, Ohms, Volts},
};
use indexmap::IndexMap;

use super::calibration::{self, Calibration};
use crate::{
    engine::{Expects, Operator},
    roles::{Attendant, Bench, Record, Roles},
    terminal::Terminal,
};

/// The dummy loads, in ohms: well above the short check's limit, and cool at any rail's voltage.
const LOGIC_LOAD: u32 = 100;
const MIRROR_LOAD: u32 = 4_700;
/// A share of a dummy load's current, for the resistor's 1 % and the bridge's own.
const CURRENT_TOLERANCE: f64 = 0.03;
/// How far a thermocouple's reading must move when it is warmed, and within how many seconds.
const WARMING: Celsius = Celsius(2.0);
const WARMING_SECONDS: usize = 60;
/// Measurements in one reading for the calibration.
const AVERAGED: usize = 8;

/// Runs one named step, and tells whether it passed.
pub(super) type Check<'a> = dyn FnMut(&str, &mut dyn FnMut() -> Result<String>) -> bool + 'a;

struct BringUp<'a> {
    setup: Setup<'a>,
    bench: Bench<'a>,
    bridge: Bridge,
    operator: Terminal,
    /// What each rail reads with the power off.
    zeros: Vec<Volts>,
    calibration: Calibration,
}

type Step<'a> = (&'static str, fn(&mut BringUp<'a>) -> Result<String>);

/// Stops at the first step that fails. The power is off afterwards, whatever happened.
pub(super) fn run(setup: Setup, check: &mut Check) -> Result<Option<Calibration>> {
    // A controller, a camera or a chamber need not be there yet.
    let mut alone = Fixture::new(&setup.fixture.station, setup.fixture.hardware, setup.fixture.bridge.clone());
    alone.supply.clone_from(&setup.fixture.supply);
    let bench = Bench::open(Roles::of(&alone, setup.profile), setup.hardware, None, &mut None)?;
    let bridge = bench.jtag.clone().context("the bring-up is for a bridge")?;
    let setup = Setup { fixture: &alone, ..setup };
    let mut it =
        BringUp { setup, bench, bridge, operator: Terminal::new(), zeros: Vec::new(), calibration: IndexMap::new() };

    let steps: [Step; 10] = [
        ("loads", BringUp::fit_loads),
        ("lid", |it| it.try_contact(["Open the lid.", "Close the lid."], Act::LidClosed, |status| status.lid_closed)),
        ("ESD ground", |it| {
            it.try_contact(["Unplug the wrist strap.", "Plug it in again."], Act::Grounded, |status| status.grounded)
        }),
        ("thermocouples", |it| it.try_thermocouples()),
        ("at rest", BringUp::read_at_rest),
        ("power-up", BringUp::power_up),
        ("currents", BringUp::compare_currents),
        ("voltages", BringUp::calibrate),
        ("power-down", |it| it.power_down(Event::PowerDown)),
        ("power loss", |it| it.power_up().and_then(|_| it.power_down(Event::PowerLoss))),
    ];
    let passed = steps.into_iter().all(|(name, step)| check(name, &mut || step(&mut it)));
    if !passed {
        check("power off", &mut || it.bench.power.switch_off(Event::PowerDown, &it.operator).map(|_| "done".into()));
    }
    it.bench.close(true);
    Ok(passed.then_some(it.calibration))
}

impl BringUp<'_> {
    fn makes_rails(&self) -> bool {
        self.bridge.sequencer() == Sequencer::Bridge
    }

    fn load(role: Role) -> Ohms {
        Ohms(if role == Role::Logic { LOGIC_LOAD } else { MIRROR_LOAD }.into())
    }

    fn done(&self, act: Act) -> Result<()> {
        self.setup.hardware.carry_out(act, &[])?;
        self.bench.clock.sleep(Duration::from_millis(10));
        Ok(())
    }

    fn fit_loads(&mut self) -> Result<String> {
        let loads = self.setup.profile.rails.iter().map(|rail| format!("{} on {}", Self::load(rail.role), rail.name));
        let loads = loads.collect::<Vec<_>>().join(", ");
        self.operator.tell(&format!("Take the DMD out. In its place fit 1 % resistors to ground: {loads}."));
        if !self.makes_rails() {
            self.operator.tell("A board that will not start without its DMD may keep it, and needs no resistors.");
        }
        let answer = self.operator.ask("Is that done? Power comes next.", Expects::YesOrNo, &|| Ok(()))?;
        ensure!(["y", "yes"].contains(&answer.to_lowercase().as_str()), "not confirmed, so no power was applied");
        self.done(Act::DummyLoads { logic_ohms: LOGIC_LOAD, mirror_ohms: MIRROR_LOAD })?;
        Ok(loads)
    }

    /// Opens and closes it, so that an input that is tied high is found too.
    fn try_contact(&self, asks: [&str; 2], act: fn(bool) -> Act<'static>, reads: fn(Status) -> bool) -> Result<String> {
        for (instruction, closed) in asks.into_iter().zip([false, true]) {
            self.operator.instruct(instruction)?;
            self.done(act(closed))?;
            let state = if closed { "open" } else { "closed" };
            ensure!(reads(self.bridge.status()?) == closed, "its contact still reads {state}; check its wires");
        }
        Ok("the bridge sees it open and close".into())
    }

    /// With its wires swapped, one reads right at room temperature, and then hides that the DMD overheats.
    fn try_thermocouples(&self) -> Result<String> {
        let sensors = self.setup.fixture.bridge.sensors;
        let fitted = [("tp1", sensors.tp1), ("window", sensors.window)].into_iter().filter(|(_, fitted)| *fitted);
        let names: Vec<_> = fitted.map(|(name, _)| name).collect();
        for name in &names {
            let before = self.temperature(name)?;
            self.operator.tell(&format!("Warm the tip of the thermocouple `{name}` between your fingers."));
            self.done(Act::Touched(Some(name)))?;
            let mut changes = (0..WARMING_SECONDS).map(|_| {
                self.bench.clock.sleep(Duration::from_secs(1));
                self.temperature(name).map(|now| now - before)
            });
            let change = changes.find(|it| !it.as_ref().is_ok_and(|change| change.abs() < WARMING)).transpose()?;
            self.done(Act::Touched(None))?;
            let change =
                change.with_context(|| format!("`{name}` stays near {before}; check its wires and its address"))?;
            ensure!(change > Celsius::ZERO, "`{name}` reads colder when it is warmed; swap its two wires");
            self.operator.tell("That will do. Put it back in its place.");
        }
        Ok(if names.is_empty() {
            "left out: the bridge has none".into()
        } else {
            "each reads higher when it is warmed".into()
        })
    }

    fn temperature(&self, thermocouple: &str) -> Result<Celsius> {
        let sensors = self.bridge.sensors()?;
        match if thermocouple == "tp1" { sensors.tp1 } else { sensors.window } {
            Reading::Value(temperature) => Ok(temperature),
            _ => bail!("`{thermocouple}` gives no reading; check its wires and its address"),
        }
    }

    fn read_at_rest(&mut self) -> Result<String> {
        sound(self.bench.power.prepare(0, &self.operator)?)?;
        self.zeros = self.volts()?;
        Ok("every rail is at ground".into())
    }

    fn power_up(&mut self) -> Result<String> {
        sound(self.bench.power.check_for_shorts()?)?;
        let record = self.bench.power.switch_on(&self.operator)?;
        judge(&record, Event::PowerUp)
    }

    fn power_down(&mut self, event: Event) -> Result<String> {
        let judged = judge(&self.bench.power.switch_off(event, &self.operator)?, event)?;
        sound(self.bench.power.residuals(&self.operator)?).map(|()| judged)
    }

    fn compare_currents(&mut self) -> Result<String> {
        if !(self.makes_rails() && self.setup.fixture.bridge.shunts) {
            return Ok("left out: the bridge does not feed the rails through shunts".into());
        }
        for (rail, RailReading { name, volts, amps, .. }) in self.setup.profile.rails.iter().zip(self.bridge.rails()?) {
            let (load, amps) = (Self::load(rail.role), amps.unwrap_or_default());
            let is_right = (amps.0 * load.0 / volts.0.abs() - 1.0).abs() <= CURRENT_TOLERANCE;
            ensure!(is_right, "{name} reads {amps} at {volts}, which is not {load}; check the load and the shunt");
        }
        Ok(format!("each is within {} % of its load's", 100.0 * CURRENT_TOLERANCE))
    }

    fn calibrate(&mut self) -> Result<String> {
        for (index, rail) in self.setup.profile.rails.iter().enumerate() {
            let wiring = self.ask_meter(index, &rail.name)?;
            self.calibration.insert(rail.name.clone(), wiring);
        }
        Ok("each agrees with the meter".into())
    }

    /// A slip of the hand gets two more tries.
    fn ask_meter(&self, index: usize, rail: &str) -> Result<RailWiring> {
        let question = format!("Measure {rail} at the socket with a calibrated meter, and type the volts.");
        let mut tries = 1..3;
        loop {
            let typed = self.operator.ask(&question, Expects::Text, &|| Ok(()))?;
            let readings = [self.zeros[index], self.volts()?[index]];
            if let Some(trip) = self.bridge.status()?.trip {
                bail!("the bridge shut down: {trip}");
            }
            match calibration::correct(self.setup.fixture.bridge.wiring(rail), readings, &typed) {
                Err(error) if tries.next().is_some() => self.operator.tell(&format!("{error}.")),
                outcome => return outcome.context(rail.to_owned()),
            }
        }
    }

    fn volts(&self) -> Result<Vec<Volts>> {
        let mut means = vec![Volts::ZERO; self.setup.profile.rails.len()];
        for _ in 0..AVERAGED {
            means.iter_mut().zip(self.bridge.rails()?).for_each(|(mean, it)| *mean += it.volts / AVERAGED as f64);
        }
        Ok(means)
    }
}

fn sound(found: Vec<Measurement>) -> Result<()> {
    found.iter().find(|it| it.verdict.blocks()).map_or(Ok(()), |it| bail!("{it}"))
}

fn judge(record: &Record, event: Event) -> Result<String> {
    sound(record.findings.clone())?;
    let view = record.view.as_ref().context("the bridge recorded nothing")?;
    sound(power::check(view, &record.waveforms(), event).checks)?;
    Ok("its trace breaks no rule of the data sheet".into())
}
