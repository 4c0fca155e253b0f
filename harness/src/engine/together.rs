//! Several units at once, each with a fixture and a run of its own: what they may share, and their one chamber.

use std::{
    collections::HashSet,
    panic::{self, AssertUnwindSafe},
    sync::Arc,
    thread,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use dmdhil_bench::chamber::Chamber;
use dmdhil_bench::{Attached, Fixture, Hardware, HardwareKind, Setup, light, supply, tape::Tape};
use dmdhil_reports::{Filed, Journal, Store};
use dmdhil_twin::{Slot, Speed, Twin};
use serde_json::json;

use super::{Abort, Job, Operator, Station, Unit};
use crate::StationFault;

/// One unit of those that are run together.
pub(crate) struct Member<'a> {
    pub(crate) job: &'a Job,
    pub(crate) entry: Entry,
    pub(crate) operator: &'a dyn Operator,
    pub(crate) abort: Abort,
}

/// How a run begins.
pub(crate) enum Entry {
    Fresh(Unit),
    Resumed(Box<Journal>),
}

impl Entry {
    pub(crate) fn serial(&self) -> &str {
        match self {
            Self::Fresh(unit) => &unit.serial,
            Self::Resumed(journal) => &journal.run().identity.serial,
        }
    }
}

/// Runs each member on a thread of its own, several of them in one chamber, and returns when the last has ended.
/// The outer error means that none was started.
pub(crate) fn run_together(members: Vec<Member>, store: &Store, speed: Option<Speed>) -> Result<Vec<Result<Filed>>> {
    let seated = seat_all(&members, speed);
    let (seats, _chamber) = seated.inspect_err(|cause| members.iter().for_each(|it| it.operator.ended(Err(cause))))?;
    let bug = |_| Err(anyhow!(StationFault("dmdhil has a bug")));
    let run = |Member { job, entry, operator, abort }: Member, mut seat: Seat| {
        let station = seat.station(operator, abort);
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| match entry {
            Entry::Fresh(unit) => job.start(unit, store, station),
            Entry::Resumed(journal) => job.resume(*journal, store, station),
        }));
        let outcome = outcome.unwrap_or_else(bug);
        operator.ended(outcome.as_ref());
        outcome
    };
    Ok(thread::scope(|scope| {
        let threads: Vec<_> = members.into_iter().zip(seats).map(|(it, seat)| scope.spawn(|| run(it, seat))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap_or_else(bug)).collect()
    }))
}

fn seat_all(members: &[Member], speed: Option<Speed>) -> Result<(Vec<Seat>, Option<SharedChamber>)> {
    let chamber = (members.len() > 1).then(|| SharedChamber::open(members[0].job)).transpose()?;
    let seat = |Member { job, entry, .. }: &Member| match &chamber {
        Some(chamber) => chamber.seat(job, entry.serial(), speed).with_context(|| format!("unit {:?}", entry.serial())),
        None => Ok(Seat { hardware: job.hardware(entry.serial(), speed)?, chamber: None, _keeping_step: None }),
    };
    Ok((members.iter().map(seat).collect::<Result<_>>()?, chamber))
}

/// Refuses `places`, such as sockets, that cannot be in use at once. Each comes with its name.
///
/// A bridge powers its own unit whatever the others do, so what else such places share is only returned.
pub(crate) fn check_apart(places: &[(String, &Job)]) -> Result<Vec<String>> {
    let (mut taken, mut shared) = (HashSet::new(), Vec::new());
    for (name, Job { fixture, .. }) in places {
        ensure!(fixture.hardware == places[0].1.fixture.hardware, "simulated and real units cannot be tested together");
        if fixture.hardware == HardwareKind::Sim || places.len() == 1 {
            continue;
        }
        let bridge = fixture.fitted_bridge();
        ensure!(bridge.is_none_or(|it| it.serial.is_some()), "the fixture file of {name} must give `bridge.serial`");
        for (part, _) in own_equipment(fixture).filter(|(_, address)| !taken.insert(address.clone())) {
            let clash = format!("{name} has another unit's `{part}`; units can share only a camera and a chamber");
            ensure!(bridge.is_some() && part != "bridge", clash);
            shared.push(clash);
        }
    }
    Ok(shared)
}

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
    fn seat(&self, job: &Job, serial: &str, speed: Option<Speed>) -> Result<Seat> {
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
struct Seat {
    hardware: Arc<dyn Hardware>,
    chamber: Option<Chamber>,
    _keeping_step: Option<Slot>,
}

impl Seat {
    /// For the seat's one run.
    fn station<'a>(&mut self, operator: &'a dyn Operator, abort: Abort) -> Station<'a> {
        Station { chamber: self.chamber.take(), ..Station::new(self.hardware.clone(), operator, abort) }
    }
}

/// What only one of several units can have, each with something that tells it from others.
fn own_equipment(fixture: &Fixture) -> impl Iterator<Item = (&str, String)> {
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
