//! The guard's own end: it waits for the runner to go, and then makes the bench safe.

use std::{
    fs::File,
    io::{self, BufRead, Write},
    path::Path,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use dmdhil_bench::{
    Attached, Fixture, Hardware, Setup,
    chamber::{Chamber, Model, ROOM},
    controller::Controller,
    light::{self, Light},
    supply::Supply,
};
use dmdhil_dmd::Profile;

use super::{CHAMBER, CHAMBER_LEFT, DISMISSED, Orders, READY};
use crate::{apart, lock::Lock, roles::bridge};

/// How long the light, and then a bridge's own shutdown, may hold up the supply.
const HEAD_START: Duration = Duration::from_secs(1);
/// An instrument may hold on to the dead runner's connection, or be away for a while.
const PERSISTENCE: Duration = Duration::from_secs(30);
const AFTERGLOW: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(200);

/// Takes its orders from standard input, and returns when it has been dismissed or has done its duty.
pub(crate) fn stand() -> Result<()> {
    apart::stand_as("bench-guard")?;
    let mut lines = io::stdin().lock().lines().map_while(Result::ok);
    let orders: Orders =
        serde_json::from_str(&lines.next().unwrap_or_default()).context("only a run starts a guard")?;
    let (fixture, profile) =
        (Fixture::parse(&orders.fixture, &orders.fixture_path)?, Profile::parse("profile", &orders.profile)?);
    // The next run's guard waits for this, so that its unit is not switched off by this one.
    let _alone = Lock::wait_for(format!("guard of {:?}", orders.fixture_path.canonicalize().ok()))?;
    writeln!(io::stdout(), "{READY}")?;

    let words: Vec<String> = lines.collect();
    let heard = |word: &str| words.iter().any(|said| said == word);
    if !heard(DISMISSED) {
        let hardware: Arc<dyn Hardware> = Arc::new(Attached::new());
        let setup = Setup { fixture: &fixture, profile: &profile, hardware: &hardware };
        make_safe(setup, heard(CHAMBER) && !heard(CHAMBER_LEFT), &orders.log);
    }
    Ok(())
}

/// Each part has a thread, so that an instrument which does not answer holds up no other.
fn make_safe(setup: Setup, chamber_was_moved: bool, log: &Path) {
    let Setup { fixture, hardware, .. } = setup;
    thread::scope(|scope| {
        if let Some(settings) = fixture.chamber.as_ref().filter(|it| chamber_was_moved && it.model != Model::Manual) {
            let rescue = move || Ok(Chamber::open(settings, setup)?.rescue()?);
            scope.spawn(move || persist(&format!("set the chamber to {ROOM}"), log, rescue));
        }
        let (dark, darkened) = mpsc::channel::<()>();
        scope.spawn(move || {
            fixture.light.iter().for_each(|_| persist("switch the light off", log, || darken(setup)));
            drop(dark);
            // The runner's `on` program outlives it, and may yet switch the light on.
            if let Some(light::Settings::Program { .. }) = fixture.light {
                for _ in 0..2 {
                    thread::sleep(AFTERGLOW);
                    persist("switch the light off again", log, || darken(setup));
                }
            }
        });
        let Some(settings) = &fixture.supply else { return };
        let _ = darkened.recv_timeout(HEAD_START);
        if let Some(bridge) = fixture.fitted_bridge() {
            // If it does not hear, it takes the loss of its input as the order to shut down.
            let (down, is_down) = mpsc::channel();
            scope.spawn(move || down.send(bridge::shut_down(bridge, hardware, HEAD_START)));
            let _ = is_down.recv_timeout(HEAD_START * 2);
        }
        persist("switch the supply off", log, || Ok(Supply::open(settings, setup)?.switch_off()?));
    });
}

fn darken(setup: Setup) -> Result<()> {
    let Some(settings) = &setup.fixture.light else { return Ok(()) };
    let mut light = Light::open(settings, setup, None)?;
    if !light.needs_power() {
        return Ok(light.switch(false, None)?);
    }
    // The board's own light also goes out with its power, after which its controller never answers. So one try will do.
    let controller = setup.fixture.controller.as_ref().map(|it| Controller::open_on(it, setup, None)).transpose()?;
    light
        .switch(false, controller.as_ref())
        .or_else(|error| setup.fixture.supply.as_ref().map(drop).ok_or(error.into()))
}

/// Tries until it works or time runs out, and logs which.
fn persist(task: &str, log: &Path, attempt: impl Fn() -> Result<()>) {
    let deadline = Instant::now() + PERSISTENCE;
    let outcome = loop {
        match attempt() {
            Err(_) if Instant::now() < deadline => thread::sleep(RETRY),
            Err(cause) => break format!("FAILED: {cause:#}"),
            Ok(()) => break "done".to_owned(),
        }
    };
    let line = format!("{} {task}: {outcome}\n", jiff::Timestamp::now());
    // There is nobody left to tell if this fails.
    let _ = File::options().create(true).append(true).open(log).map(|mut log| log.write_all(line.as_bytes()));
}
