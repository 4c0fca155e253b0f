//! `doctor`. It flashes nothing real, powers nothing unless it is to bring a bridge up, and leaves a station that is in use alone.

use std::sync::Arc;

use anyhow::{Result, anyhow, bail, ensure};
use dmdhil_bench::{
    Address, Hardware, Instrument, Setup,
    bridge::{self, Bridge, Reading, Sensors},
    camera::{Camera, Display},
    chamber::Chamber,
    controller::Controller,
    flash::{self, Image, When},
    light::Light,
    scope::Scope,
    supply::Supply,
    usb::{self, DeviceInfo, Selector},
};
use dmdhil_dmd::Verdict;
use indexmap::IndexMap;
use serde::Serialize;

use super::{Choice, Exit, Invocation, bring_up, calibration};
use crate::{commands::table::table, lock::Lock, roles::Roles, terminal::printable};

#[derive(clap::Args)]
pub(in crate::commands) struct Doctor {
    #[command(flatten)]
    station: Choice,
    /// Then guide you through the first power-up of a new bridge, on dummy loads, and calibrate it
    #[arg(long, requires_all = ["fixture", "device"])]
    bring_up: bool,
}

#[derive(Default, Serialize)]
struct Findings {
    simulated: bool,
    /// Why nothing on USB can be listed.
    no_usb: Option<String>,
    probes: Vec<Found>,
    bridges: Vec<Found>,
    instruments: Vec<Found>,
    checks: Vec<Check>,
    /// YAML for the fixture file, from a bring-up.
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration: Option<String>,
}

#[derive(Serialize)]
struct Found {
    address: String,
    name: String,
}

#[derive(Serialize)]
struct Check {
    name: String,
    verdict: Verdict,
    detail: String,
}

impl Doctor {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (fixture, profile) = self.station.load()?;
        ensure!(!self.bring_up || fixture.fitted_bridge().is_some(), "the fixture has no `bridge` to bring up");
        let image = Image::of(&fixture)?;
        let hardware = self.station.hardware(&fixture, &profile)?;
        let mut findings = Findings { simulated: hardware.is_simulated(), ..Findings::default() };
        if findings.simulated && fixture.fitted_bridge().is_some() {
            // A simulated bridge starts blank every time.
            findings.check("flash", || Ok(flash::ensure(&fixture, &hardware, &image, When::Needed, &mut |_| {})?));
        }

        let bridges = findings.list(&*hardware, &fixture.bridge.selector());
        if self.station.fixture.is_some() {
            // The built-in station is made to fit its device; a file may be for any.
            let knows_device = self.station.device.is_some() || fixture.path().is_none();
            let setup = Setup { fixture: &fixture, profile: &profile, hardware: &hardware };
            findings.check_fixture(setup, &image, knows_device);
            if self.bring_up {
                findings.bring_up(setup);
            }
        } else {
            for bridge in &bridges {
                findings.check_bridge(&hardware, &bridge.id, &fixture.bridge, &image);
            }
        }

        let is_faulty = findings.checks.iter().any(|check| check.verdict == Verdict::Error);
        let verdict = if is_faulty { Verdict::Error } else { Verdict::Pass };
        let mut document = serde_json::to_value(&findings)?;
        // With nothing checked there is nothing to pass.
        document["verdict"] =
            serde_json::to_value(if findings.checks.is_empty() { Verdict::NotMeasured } else { verdict })?;
        invocation.print(&document, || findings.text())?;
        Ok(verdict.into())
    }
}

impl Findings {
    /// Notes what is plugged in, without talking to it, and returns the bridges.
    fn list(&mut self, hardware: &dyn Hardware, bridge: &Selector) -> Vec<DeviceInfo> {
        let found =
            |id: &Selector, name: &str| Found { address: Address::Usb(id.clone()).to_string(), name: name.into() };
        self.probes = hardware.probes().iter().map(|probe| found(&probe.id, &probe.name)).collect();
        let devices = hardware.usb_devices(None).inspect_err(|error| self.no_usb = Some(error.to_string()));
        let instruments = devices.unwrap_or_default().into_iter().filter(|device| device.is_instrument);
        let (bridges, others): (Vec<_>, Vec<_>) = instruments.partition(|device| device.is_bridge(bridge));
        self.bridges = bridges.iter().map(|device| found(&device.id, &device.name)).collect();
        self.instruments = others.iter().map(|device| found(&device.id, &device.name)).collect();
        bridges
    }

    /// Runs one check, and tells whether it passed.
    fn check<T: ToString>(&mut self, name: &str, check: impl FnOnce() -> Result<T>) -> bool {
        let (verdict, detail) = match check() {
            Ok(detail) => (Verdict::Pass, detail.to_string()),
            Err(error) => (Verdict::Error, format!("{error:#}")),
        };
        self.checks.push(Check { name: name.into(), verdict, detail });
        verdict == Verdict::Pass
    }

    fn skip(&mut self, name: &str, reason: &str) {
        self.checks.push(Check { name: name.into(), verdict: Verdict::NotMeasured, detail: reason.into() });
    }

    /// Tells whether the bridge is idle, sound and ready for a run.
    fn check_bridge(
        &mut self,
        hardware: &Arc<dyn Hardware>,
        selector: &Selector,
        settings: &bridge::Settings,
        image: &Image,
    ) -> bool {
        let mut opened = None;
        self.check("bridge", || {
            let mut bridge = Instrument::open(hardware, &Address::Usb(selector.clone()))?;
            let identity = bridge.identify()?;
            opened = Some((bridge, identity.version.clone()));
            Ok(identity)
        });
        let Some((mut bridge, running)) = opened else { return false };
        let is_current = self.check("firmware", || match image.version() {
            Some(needed) if needed != running => bail!("it runs {running}, not {needed}; `dmdhil flash` updates it"),
            Some(_) => Ok("the one that this dmdhil carries".to_owned()),
            None => Ok(format!("{running}; `dmdhil flash` compares it with {image}")),
        });
        is_current
            && self.check("self-test", || {
                ensure!(!bridge::is_powered(&mut bridge)?, "not run, because a DMD is powered or still charged");
                let faults = bridge::self_test_as(&mut bridge, settings)?;
                ensure!(faults.is_empty(), "{}", faults.join("; "));
                Ok("no fault found")
            })
    }

    fn check_fixture(&mut self, setup: Setup, image: &Image, knows_device: bool) {
        let fixture = setup.fixture;
        // With no bridge to be found busy, only its lock shows that a run has the bench.
        let lock = fixture.path().filter(|_| fixture.fitted_bridge().is_none()).map(Lock::on_fixture).transpose();
        let is_idle = match fixture.fitted_bridge() {
            Some(_) => self.check_bridged(setup, image, knows_device),
            None => lock.is_ok() && self.check_bridgeless(setup, knows_device),
        };
        if is_idle {
            self.check_instruments(setup)
        } else {
            self.skip("the rest", "left alone, because a run may be using it")
        }
    }

    fn check_bridgeless(&mut self, setup: Setup, knows_device: bool) -> bool {
        let roles = Roles::of(setup.fixture, setup.profile);
        if knows_device {
            let watched =
                || if roles.sees_rails() { "the scope's channels suit the rails" } else { "nothing watches the rails" };
            self.check("wiring", || roles.check_power().map(|()| watched()));
        } else {
            self.skip("wiring", "give --device to check it");
        }
        if let Some(settings) = &setup.fixture.controller {
            self.check("controller", || {
                let controller = Controller::open_on(settings, setup, None)?;
                // Any other board is off now, and so is its USB port.
                setup.fixture.board.stays_on.then(|| controller.connect()).transpose()?;
                Ok(describe(&controller))
            });
        }
        true
    }

    /// Tells whether the bridge is free.
    fn check_bridged(&mut self, setup: Setup, image: &Image, knows_device: bool) -> bool {
        let Setup { fixture, profile, hardware } = setup;
        let selector = fixture.bridge.selector();
        if let Some(probe) = &fixture.probe {
            self.check("probe", || {
                let probe = probe.find(&**hardware)?;
                hardware.probe(&probe)?;
                Ok(probe)
            });
        }
        let is_ready = self.check_bridge(hardware, &selector, &fixture.bridge, image);
        if !is_ready && is_in_use(hardware, &selector) {
            return false;
        }

        if is_ready && knows_device {
            let mut bridge = None;
            self.check("wiring", || {
                bridge = Some(Bridge::open(&fixture.bridge, setup)?);
                Ok(format!("the bridge takes the limits of {}", profile.name))
            });
            if let (Some(settings), Some(bridge)) = (&fixture.controller, bridge) {
                self.check("controller", || Ok(describe(&Controller::open(settings, setup, &bridge)?)));
            }
        } else {
            let reason = if is_ready { "give --device to check it" } else { "needs a working bridge" };
            self.skip("wiring", reason);
            fixture.controller.iter().for_each(|_| self.skip("controller", reason));
        }
        true
    }

    fn check_instruments(&mut self, setup: Setup) {
        let Setup { fixture, hardware, .. } = setup;
        if let Some(settings) = &fixture.light {
            self.check("light", || Ok(Light::open(settings, setup, None).map(|_| "ready")?));
        }
        if let Some(settings) = &fixture.supply {
            self.check("supply", || Ok(Supply::open(settings, setup)?.identity()));
        }
        if let Some(settings) = &fixture.camera {
            self.check("camera", || Ok(Camera::open(settings, setup)?.identity()));
        }
        if let Some(settings) = &fixture.display {
            self.check("display", || Ok(Display::open(settings, setup).map(|_| "ready")?));
        }
        if let Some(settings) = &fixture.chamber {
            self.check("chamber", || Ok(Chamber::open(settings, setup)?.identity()));
        }
        if let Some(settings) = &fixture.scope {
            self.check("scope", || Ok(Scope::open(settings, setup)?.identity()));
        }
        if let Some((settings, _)) = &fixture.rail_scope {
            self.check("rail_scope", || Ok(Scope::open(settings, setup)?.identity()));
        }
        let mut instruments = IndexMap::new();
        for (name, settings) in &fixture.instruments {
            self.check(name, || {
                let (instrument, identity) = settings.open(hardware)?;
                instruments.insert(name.clone(), instrument);
                Ok(identity)
            });
        }
        if fixture.thermometers.channels().next().is_some() {
            self.check("thermometers", || {
                let mut sensors = Sensors::NONE;
                fixture.thermometers.read(&mut instruments, &mut sensors)?;
                let named =
                    [("diode", sensors.diode), ("TP1", sensors.tp1), ("window", sensors.window), ("air", sensors.air)];
                let describe = |(name, reading)| match reading {
                    Reading::Value(temperature) => Some(Ok(format!("{name} at {temperature}"))),
                    Reading::NotFitted => None,
                    Reading::Open | Reading::Silent => Some(Err(anyhow!("the {name} sensor is open; check its wires"))),
                };
                Ok(named.into_iter().filter_map(describe).collect::<Result<Vec<_>>>()?.join(", "))
            });
        }
    }

    fn bring_up(&mut self, setup: Setup) {
        if !self.checks.iter().any(|check| check.name == "wiring" && check.verdict == Verdict::Pass) {
            self.check::<&str>("bring-up", || bail!("needs a working bridge that no run is using"));
            return;
        }
        match bring_up::run(setup, &mut |name, step| self.check(name, step)) {
            Ok(Some(found)) => {
                let text = calibration::yaml(&found, setup);
                self.check("calibration", || {
                    let path = calibration::save(&text, setup)?;
                    Ok(path.map_or("see below".into(), |path| format!("written to {}", path.display())))
                });
                self.calibration = Some(text);
            }
            Ok(None) => self.skip("calibration", "the bring-up did not get to its end"),
            Err(error) => drop(self.check::<&str>("bring-up", || Err(error))),
        }
    }

    fn text(&self) -> String {
        let kinds = [("probe", &self.probes), ("bridge", &self.bridges), ("instrument", &self.instruments)];
        let rows = kinds.into_iter().flat_map(|(kind, found)| found.iter().map(move |it| (kind, it)));
        let rows: Vec<_> = rows.map(|(kind, it)| [kind.into(), it.address.clone(), it.name.clone()]).collect();
        let mut parts = Vec::from_iter(self.simulated.then(|| "SIMULATED".to_owned()));
        parts.push(match &self.no_usb {
            _ if !rows.is_empty() => table(["Found", "Address", "Name"], rows),
            Some(reason) => printable(&format!("Nothing to list: {reason}.")),
            None => "No debug probe, bridge or USB instrument is plugged in.".to_owned(),
        });
        if !self.checks.is_empty() {
            let row = |check: &Check| [check.name.clone(), check.verdict.to_string(), check.detail.clone()];
            parts.push(table(["Check", "Verdict", "Detail"], self.checks.iter().map(row)));
        } else if self.probes.is_empty() {
            parts.push("`--fixture sim` gives every command a simulated station, which needs no hardware.".to_owned());
        } else {
            parts.push("No bridge is on USB. A new one appears there after `dmdhil flash`.".to_owned());
        }
        parts.extend(self.calibration.as_ref().map(|text| text.trim_end().to_owned()));
        parts.join("\n\n")
    }
}

fn describe(controller: &Controller) -> String {
    format!(
        "the command map of {} is sound; `dmdhil controller` tries it on a powered board",
        controller.identity().model
    )
}

/// Whether another program has the bridge, or has left a DMD powered.
fn is_in_use(hardware: &Arc<dyn Hardware>, selector: &Selector) -> bool {
    matches!(selector.open(&**hardware, usb::Class::Instrument), Err(usb::Error::Busy(_)))
        || Instrument::open(hardware, &Address::Usb(selector.clone()))
            .is_ok_and(|mut bridge| bridge::is_powered(&mut bridge).unwrap_or(true))
}
