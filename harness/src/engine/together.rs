//! One chamber for several units, each with a fixture and a run of its own.

use std::sync::Arc;

use anyhow::{Context, Result, bail};
use dmdhil_bench::chamber::Chamber;
use dmdhil_bench::{Attached, Fixture, Hardware, HardwareKind, Setup, light, supply, tape::Tape};
use dmdhil_twin::{Slot, Speed, Twin};
use serde_json::json;

use super::{Abort, Job, Operator, Station};
use crate::StationFault;

pub(crate) struct SharedChamber {
    /// It has given up its own place, and only hands out others.
    chamber: Chamber,
    hardware: Arc<dyn Hardware>,
    /// A simulated chamber belongs to a station that holds no unit, so that it outlasts them all.
    lab: Option<Twin>,
    terms: Terms,
}

/// Units take every temperature together, so they must agree on all that decides one.
type Terms = [(&'static str, String); 5];

fn terms(job: &Job) -> Terms {
    [
        ("device", job.profile.text().into()),
        ("suite", job.suite.digest.clone()),
        ("fixture's `hardware`", format!("{:?}", job.fixture.hardware)),
        ("fixture's `chamber`", format!("{:?}", job.fixture.chamber)),
        ("fixture's `thermal` section", format!("{:?}", job.fixture.thermal)),
    ]
}

impl SharedChamber {
    /// Connects to the chamber of the job's fixture.
    pub(crate) fn open(job: &Job) -> Result<Self> {
        let Job { fixture, profile, .. } = job;
        let settings = fixture.chamber.as_ref().context("the fixture has no `chamber` to share")?;
        let simulated = fixture.hardware == HardwareKind::Sim;
        let lab = simulated.then(|| Twin::new(profile, fixture, 0, &[], Speed::Max)).transpose()?;
        let hardware = match &lab {
            Some(lab) => Tape::watch(Arc::new(lab.clone())),
            None => Tape::watch(Arc::new(Attached::new())),
        };
        let opened = Chamber::open(settings, Setup { fixture, profile, hardware: &hardware });
        let chamber = opened.context(StationFault("cannot open the chamber"))?;
        chamber.release();
        Ok(Self { chamber, hardware, lab, terms: terms(job) })
    }

    /// Refuses a job that would need other temperatures than the one that opened the chamber.
    pub(crate) fn admits(&self, job: &Job) -> Result<()> {
        match terms(job).into_iter().zip(&self.terms).find(|(its, ours)| its != *ours) {
            Some(((part, _), _)) => bail!("the {part} differs from that of the other units in the chamber"),
            None => Ok(()),
        }
    }

    /// A place for one run. The chamber moves only when every seated unit is ready for it to, so
    /// seat all units of a batch before any starts.
    pub(crate) fn seat(&self, job: &Job, serial: &str, speed: Option<Speed>) -> Result<Seat> {
        self.admits(job)?;
        let Some(lab) = &self.lab else {
            let chamber = Some(self.chamber.share(self.hardware.clock()));
            return Ok(Seat { hardware: job.hardware(serial, speed)?, chamber, _keeping_step: None });
        };
        let twin = job.twin(serial, speed)?;
        let _keeping_step = Some(twin.move_in_with(lab));
        Ok(Seat { chamber: Some(self.chamber.share(twin.clock())), hardware: Arc::new(twin), _keeping_step })
    }
}

/// Keep it while the run lasts and no longer: other simulated units wait for its clock.
pub(crate) struct Seat {
    hardware: Arc<dyn Hardware>,
    chamber: Option<Chamber>,
    _keeping_step: Option<Slot>,
}

impl Seat {
    /// For the seat's one run.
    pub(crate) fn station<'a>(&mut self, operator: &'a dyn Operator, abort: Abort) -> Station<'a> {
        Station { chamber: self.chamber.take(), ..Station::new(self.hardware.clone(), operator, abort) }
    }
}

/// What only one of several units can have, each with something that tells it from others.
pub(crate) fn own_equipment(fixture: &Fixture) -> impl Iterator<Item = (&str, String)> {
    let bridge = fixture.fitted_bridge();
    let lamp = match &fixture.light {
        Some(light::Settings::Supply(output)) if bridge.is_none() => output.address.as_ref(),
        _ => None,
    };
    // A supply that alone switches a board must take no other run's commands between its own.
    let supply = |it: &supply::Settings| if bridge.is_some() { json!(it) } else { json!(it.address) };
    let sections = [
        ("bridge", bridge.map(|bridge| json!({ "bridge": bridge.serial }))),
        ("probe", fixture.probe.as_ref().map(|probe| json!({ "probe": probe.serial }))),
        ("supply", fixture.supply.as_ref().map(supply)),
        ("light", lamp.filter(|own| fixture.supply.as_ref().is_none_or(|it| it.address != **own)).map(|it| json!(it))),
        ("scope", fixture.scope.as_ref().and_then(|scope| scope.address.as_ref()).map(|it| json!(it))),
        ("rail_scope", fixture.rail_scope.as_ref().and_then(|(scope, _)| scope.address.as_ref()).map(|it| json!(it))),
    ];
    let instruments = fixture.instruments.iter().map(|(name, it)| (name.as_str(), Some(json!(it.address))));
    sections.into_iter().chain(instruments).filter_map(|(part, address)| Some((part, address?.to_string())))
}

/// Those of the `injections` that are for the unit `serial`.
pub(crate) fn faults_of(serial: &str, injections: &[(String, String)]) -> Vec<String> {
    injections.iter().filter(|(_, unit)| unit == serial).map(|(fault, _)| fault.clone()).collect()
}

/// A fault of one simulated unit among several, and that unit's serial number.
pub(crate) fn parse_injection(text: &str) -> Result<(String, String), &'static str> {
    let (fault, serial) = text.split_once('@').ok_or("write it as FAULT@SERIAL")?;
    Ok((fault.into(), serial.into()))
}
