//! `controller`: for trying out a command map.

use anyhow::{Context, Result, anyhow, ensure};
use dmdhil_analysis::{mirrors::Set, power::Event};
use dmdhil_bench::controller::{self, Arguments, CommandMap, Culprit, Reading, Reply};
use dmdhil_bench::{Fixture, HardwareKind};
use dmdhil_dmd::{Measurement, Profile, pattern::Pattern, profile::Section, unknown};
use indexmap::IndexSet;
use serde_json::{Map, json};

use crate::commands::table::table;
use crate::commands::{Exit, Invocation};
use crate::engine::{hardware_of, load_fixture, parse_parameter};
use crate::methods::timing::check_clock;
use crate::roles::{Bench, Roles, guard::Guard};
use crate::terminal::{Terminal, printable};
use crate::{StationFault, lock::Lock};

#[derive(clap::Args)]
pub(in crate::commands) struct Send {
    /// An entry of the fixture's command map [default: list them]
    entry: Option<String>,
    /// Its arguments
    #[arg(value_name = "NAME=VALUE", value_parser = parse_parameter)]
    arguments: Vec<(String, String)>,
    /// A part name, or a profile file
    #[arg(long, required_unless_present = "print_map")]
    device: Option<String>,
    /// A fixture file, or `sim` for the built-in simulated station
    #[arg(long, required_unless_present = "print_map")]
    fixture: Option<String>,
    /// Print the entry's bytes, and touch no hardware
    #[arg(long, requires = "entry")]
    dry_run: bool,
    /// Leave the DMD off, instead of powering it up before the entry and down after it
    #[arg(long, requires = "entry")]
    no_power: bool,
    /// Have the controller show a pattern of the screening, such as `white` or `marks`. A kit keeps it up,
    /// so do not leave it for hours
    #[arg(long, value_name = "PATTERN", conflicts_with_all = ["entry", "print_map"])]
    show: Option<String>,
    /// Print a shipped map or template, to start your own from
    #[arg(long, value_name = "NAME", conflicts_with_all = ["entry", "device", "fixture"])]
    print_map: Option<String>,
}

impl Send {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (Some(device), Some(fixture)) = (&self.device, &self.fixture) else {
            let name = self.print_map.unwrap_or_default();
            let text =
                CommandMap::shipped(&name).with_context(|| unknown("map", &name, CommandMap::shipped_names()))?;
            invocation.print(&json!({ "map": text }), || text.to_owned())?;
            return Ok(Exit::Pass);
        };
        let profile = Profile::load(device)?;
        let fixture = load_fixture(fixture, &profile)?;
        let (map, simulated) = (controller::map_of(&fixture)?, fixture.hardware == HardwareKind::Sim);
        let banner = if simulated { "SIMULATED\n" } else { "" };
        if let Some(name) = &self.show {
            let pattern = pattern_named(name, &profile)?;
            controller::can_show(&fixture, &profile, &[pattern])?;
            let show = |bench: &Bench| {
                ensure!(bench.failed_start.is_none(), "it has not started well, so the mirrors stay as they are");
                bench.controller()?.unpark()?;
                Ok(bench.controller()?.show(pattern).map(|()| Reply::default())?)
            };
            send(&profile, fixture, true, show).context(StationFault("the controller did not show the pattern"))?;
            invocation
                .print(&json!({ "simulated": simulated, "shown": name }), || format!("{banner}Sent {pattern}"))?;
            return Ok(Exit::Pass);
        }
        let Some(entry) = &self.entry else {
            let (entries, text) = list(&map);
            invocation.print(&json!({ "simulated": simulated, "entries": entries }), || format!("{banner}{text}"))?;
            return Ok(Exit::Pass);
        };

        let arguments: Vec<_> = self.arguments.iter().map(|(name, value)| (name.as_str(), value.clone())).collect();
        check(&profile, &map, entry, &arguments)?;
        let frames =
            fixture.controller.as_ref().ok_or(controller::Error::NotFitted)?.frames(&map, entry, &arguments)?;
        let reply = match self.dry_run {
            true => Reply::default(),
            false => {
                (send(&profile, fixture, !self.no_power, |bench| Ok(bench.controller()?.send(entry, &arguments)?)))
                    .context(StationFault("the controller did not carry the entry out"))?
            }
        };

        let fields: Map<_, _> = reply.fields.iter().map(|(name, reading)| (name.clone(), as_json(reading))).collect();
        let document = json!({
            "simulated": simulated,
            "sent": !self.dry_run,
            "frames": frames.iter().map(|frame| hex(frame)).collect::<Vec<_>>(),
            "data": reply.data.iter().map(|(name, data)| (name.clone(), json!(hex(data)))).collect::<Map<_, _>>(),
            "fields": fields,
        });
        invocation.print(&document, || format!("{banner}{}", describe(&frames, &reply, self.dry_run)))?;
        Ok(Exit::Pass)
    }
}

fn pattern_named(name: &str, profile: &Profile) -> Result<Pattern> {
    profile.require(&[Section::Array])?;
    let exposures = Set::Full.exposures(&profile.array);
    let named = || {
        exposures.iter().filter(|it| it.illumination).filter_map(|it| Some((it.stem.split_once('-')?.1, it.pattern)))
    };
    let found = named().find(|(known, _)| *known == name).map(|(_, pattern)| pattern);
    found.with_context(|| unknown("pattern", name, named().map(|(known, _)| known).collect::<IndexSet<_>>()))
}

fn list(map: &CommandMap) -> (Vec<serde_json::Value>, String) {
    let takes = |entry| {
        let mut names: Vec<_> = map.takes(entry).collect();
        names.dedup();
        names
    };
    let entries =
        map.entries().map(|(name, evidence)| json!({ "name": name, "arguments": takes(name), "evidence": evidence }));
    let rows = map.entries().map(|(name, evidence)| [name.to_owned(), evidence.to_owned(), takes(name).join(" ")]);
    (entries.collect(), table(["Entry", "Evidence", "Arguments"], rows))
}

fn check(profile: &Profile, map: &CommandMap, entry: &str, arguments: &Arguments) -> Result<()> {
    ensure!(map.has(entry), unknown("entry", entry, map.entries().map(|(name, _)| name)));
    for (place, (name, value)) in arguments.iter().enumerate() {
        ensure!(map.takes(entry).any(|taken| taken == *name), unknown("argument", name, map.takes(entry)));
        ensure!(arguments[..place].iter().all(|earlier| earlier.0 != *name), "the argument `{name}` is given twice");
        if entry == "set-clock" {
            profile.require(&[Section::Ports])?;
            check_clock(profile.bus(), value.parse()?)?;
        }
    }
    Ok(())
}

fn send(
    profile: &Profile,
    mut fixture: Fixture,
    with_power: bool,
    send: impl Fn(&Bench) -> Result<Reply>,
) -> Result<Reply> {
    let _alone = fixture.path().map(Lock::on_fixture).transpose()?;
    // With no probe, a simulated bridge starts out flashed. The rest has no part in this, and need not be there.
    (fixture.probe, fixture.camera, fixture.display, fixture.chamber, fixture.light) = Default::default();
    (fixture.scope, fixture.rail_scope, fixture.instruments, fixture.thermometers) = Default::default();
    fixture.supply.take_if(|_| !with_power);
    let (hardware, roles) = (hardware_of(&fixture, profile, &[])?, Roles::of(&fixture, profile));
    let mut guard = Guard::post(roles, &hardware, std::env::temp_dir().join("dmdhil-guard.log"))?;
    let opened = Bench::open(roles, &hardware, None, &mut guard);
    guard.iter_mut().for_each(Guard::dismiss);
    let mut bench = opened?;
    let (timeout, stays_on) = (fixture.controller.as_ref().map(|it| it.timeout), fixture.board.stays_on);
    let start_and_send = |bench: &mut Bench| {
        // A map that is being tried out may have no `status` yet, or a wrong one.
        match bench.controller()?.map().has("status").then(|| bench.start_controller(&Terminal::new())) {
            Some(Ok(())) => {
                let flags = bench.failed_start.iter().flat_map(|status| &status.flags);
                flags.for_each(|flag| eprintln!("warning: the controller flags {}", printable(&flag.name)));
            }
            Some(Err(error)) => {
                eprintln!("warning: {}", printable(&format!("{error:#}")));
                bench.failed_start = Some(controller::Status { ready: false, flags: Vec::new() });
            }
            None => bench.clock.sleep(timeout.unwrap_or_default().into()),
        }
        send(bench)
    };
    let reply = if with_power { powered(&mut bench, stays_on, start_and_send) } else { send(&bench) };
    bench.close(true);
    reply
}

/// A bridge or the board itself keeps the order of the rails, and parks before they go down. A kit is left as it is.
fn powered(bench: &mut Bench, stays_on: bool, work: impl FnOnce(&mut Bench) -> Result<Reply>) -> Result<Reply> {
    let operator = Terminal::new();
    let sound = |found: Vec<Measurement>| {
        found.iter().find(|it| it.verdict.blocks()).map_or(Ok(()), |it| Err(anyhow!("the power was cut: {it}")))
    };
    let up = |bench: &mut Bench| {
        sound(bench.power.check_for_shorts()?)?;
        sound(bench.power.switch_on(&operator)?.findings)?;
        bench.power.unpark(&operator)
    };
    let reply = up(bench).and_then(|()| work(bench));
    let stood_by = if stays_on { Ok(None) } else { bench.stand_by(stays_on, &operator) };
    let down = bench.power.switch_off(Event::PowerDown, &operator).context("the DMD may still be powered")?;
    reply.and_then(|reply| sound(down.findings).and(stood_by).map(|_| reply))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

/// Bit 0 first.
fn bitmap(reading: &Reading) -> String {
    reading.bits.iter().map(|&set| if set { '1' } else { '0' }).collect()
}

fn as_json(reading: &Reading) -> serde_json::Value {
    json!({ "value": reading.value, "name": reading.name, "bits": bitmap(reading), "fault": reading.fault })
}

fn describe(frames: &[Vec<u8>], reply: &Reply, dry_run: bool) -> String {
    let sent = frames.iter().map(|frame| format!("{}  {}", if dry_run { "Would send" } else { "Sent" }, hex(frame)));
    let mut lines: Vec<_> =
        sent.chain(reply.data.iter().map(|(name, data)| format!("Got   {}  ({name})", hex(data)))).collect();
    let row = |(name, reading): (&String, &Reading)| {
        let value = match reading.value {
            Some(whole) if whole > 255.0 && whole.fract() == 0.0 => format!("{whole} ({:#X})", whole as u64),
            Some(value) => value.to_string(),
            None => bitmap(reading),
        };
        let fault =
            reading.fault.map(|it| if it == Culprit::Dmd { "fault of the DMD" } else { "fault of the controller" });
        [name.clone(), value, fault.or(reading.name.as_deref()).unwrap_or_default().to_owned()]
    };
    if !reply.fields.is_empty() {
        lines.push(format!("\n{}", table(["Field", "Value", "Meaning"], reply.fields.iter().map(row))));
    }
    lines.join("\n")
}
