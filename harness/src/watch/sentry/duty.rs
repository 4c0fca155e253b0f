//! The sentry's own end: it times the runs while the runner lives, and stays until everything is delivered.

use std::{
    collections::{BTreeSet, HashSet},
    fs,
    io::{self, Write},
    path::PathBuf,
    sync::mpsc::{self, Receiver, RecvTimeoutError},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use dmdhil_dmd::{digest, units::Seconds};
use dmdhil_reports::Store;
use jiff::Timestamp;

use super::words::{Orders, Pulse, Word};
use crate::{
    apart,
    watch::{
        alarm::{Alarm, Kind},
        courier::{Backlog, Courier},
        outbox::{Outbox, Post},
        status::span,
    },
};

const ROUND: Duration = Duration::from_millis(250);
/// A runner that has sent no beat for so long is itself frozen, whatever its runs were doing.
const SILENT: Seconds = Seconds(3.0);
/// The system may close a dead runner's pipe a moment before it frees the runner's locks.
const WAKE: Duration = Duration::from_secs(10);
/// After this, what is left waits for the next run.
const LONGEST_STAY: Duration = Duration::from_secs(7 * 24 * 3600);

struct Charge {
    outbox: Outbox,
    courier: Courier,
}

/// Takes its orders from standard input.
pub(crate) fn stand() -> Result<()> {
    apart::stand_as("run-sentry")?;
    let mut first = String::new();
    io::stdin().read_line(&mut first)?;
    let Orders { store, outboxes } = serde_json::from_str(&first).context("only a run starts a sentry")?;
    let (store, name) = (Store::open(store)?, format!("{} {}", std::process::id(), Timestamp::now()));
    let charge = |outbox: Outbox| {
        relieve_others(&outbox, &name);
        Ok(Charge { courier: Courier::start(outbox.clone(), store.clone(), |_| {})?, outbox })
    };
    let mut charges = outboxes.into_iter().map(charge).collect::<Result<Vec<_>>>()?;

    let (said, words) = mpsc::channel();
    thread::spawn(move || {
        let lines = io::stdin().lines().map_while(Result::ok);
        lines.filter_map(|line| serde_json::from_str::<Word>(&line).ok()).try_for_each(|word| said.send(word).ok())
    });
    let least_stay = if attend(&words, &charges) { Duration::ZERO } else { WAKE };

    let (left, can_be_relieved) = (Instant::now(), charges.iter().all(|it| relieve_others(&it.outbox, &name)));
    thread::scope(|scope| charges.iter().for_each(|it| drop(scope.spawn(|| it.courier.flush()))));
    let remarks: Vec<_> = charges.iter().filter_map(remark).collect();
    // The runner may be gone.
    let _ = writeln!(io::stdout(), "{}", serde_json::to_string(&remarks)?);
    loop {
        charges.retain(|Charge { outbox, courier }| {
            let is_relieved = can_be_relieved && fs::read_to_string(roster(outbox)).is_ok_and(|it| it != name);
            let has_work = courier.backlog().letters > 0 && !is_relieved && left.elapsed() < LONGEST_STAY;
            outbox.folder.exists() && (has_work || left.elapsed() < least_stay)
        });
        if charges.is_empty() {
            return Ok(());
        }
        thread::sleep(ROUND);
    }
}

/// Returns when the runner has gone: whether it said goodbye.
fn attend(words: &Receiver<Word>, charges: &[Charge]) -> bool {
    let (mut pulses, mut heard, mut raised) = (Vec::new(), Instant::now(), HashSet::new());
    loop {
        match words.recv_timeout(ROUND) {
            Ok(Word::Beat(beat)) => (pulses, heard) = (beat, Instant::now()),
            Ok(Word::Carry(carried)) => carry(charges, &carried.0, carried.1),
            Ok(Word::Goodbye) => return true,
            Err(RecvTimeoutError::Disconnected) => return false,
            Err(RecvTimeoutError::Timeout) => {}
        }
        // A run is raised once for as long as it stays as it is.
        let earlier = std::mem::take(&mut raised);
        for (pulse, alarm) in pulses.iter().filter_map(|it| Some((it, stall(it, heard.elapsed().into())?))) {
            let key = (alarm.subject.run_id.clone(), alarm.kind);
            if !earlier.contains(&key) && pulse.outbox.post(&alarm).is_err() {
                carry(charges, &pulse.outbox, alarm);
            }
            raised.insert(key);
        }
    }
}

fn carry(charges: &[Charge], outbox: &Outbox, alarm: Alarm) {
    if let Some(charge) = charges.iter().find(|it| it.outbox == *outbox) {
        charge.courier.carry(alarm);
    }
}

/// The alarm for a run that has been quiet for too long, given the `age` of its last pulse.
fn stall(Pulse { status, .. }: &Pulse, age: Seconds) -> Option<Alarm> {
    let quiet = Some(status.quiet + age).filter(|quiet| *quiet > status.stalled_after)?;
    let (kind, detail) = match &status.question {
        Some(question) if age < SILENT => (Kind::Unanswered, question.clone()),
        _ => (Kind::Stalled, format!("no sign of life for {}. The unit may have power, and be hot.", span(quiet))),
    };
    Some(Alarm::new(kind, status.subject.clone(), status.step.clone(), &detail))
}

fn remark(Charge { outbox, courier }: &Charge) -> Option<String> {
    let Backlog { letters, error } = Some(courier.backlog()).filter(|backlog| backlog.letters > 0)?;
    let what = if outbox.post == Post::Results { "results" } else { "alarms" };
    let why = error.map(|error| format!(" ({error})")).unwrap_or_default();
    Some(format!("{what} that {} has not taken: {letters}{why}. They are offered again", outbox.post.key()))
}

/// Names the latest sentry of these fixture files. Without it, each run would leave one behind while a program fails.
fn roster(outbox: &Outbox) -> PathBuf {
    let fixtures: BTreeSet<_> = outbox.fixtures.iter().collect();
    outbox.folder.join(format!(".sentry-{}", &digest(format!("{fixtures:?}"))[..16]))
}

/// False if the disk is full, say.
fn relieve_others(outbox: &Outbox, name: &str) -> bool {
    fs::write(roster(outbox), name).is_ok()
}
