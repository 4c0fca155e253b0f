//! The step with which every run begins, and what the engine's own steps have in common.

use std::panic::{self, AssertUnwindSafe};

use anyhow::{Result, anyhow};
use dmdhil_bench::{flash, tape::Call};
use dmdhil_dmd::{Measurement, Verdict, units::Count};
use dmdhil_reports::{Event, Instrument};

use super::{
    Job, Station,
    plan::counter,
    recorder::{Heading, Recorder},
    recording::episode,
};
use crate::roles::{Bench, guard::Guard};

/// Where a guard that had to act says what it did, in the run's folder.
const GUARD_LOG: &str = "guard.log";

/// Posts the guard, flashes the bridge if there is one, and connects to everything, as a step of its own.
pub(super) fn open_bench<'a>(job: &'a Job, station: Station, recorder: &mut Recorder) -> Option<Bench<'a>> {
    let name = if job.image.is_some() { "flash" } else { "connect" };
    recorder.start(own_heading(recorder, 0, name, name));
    let (operator, Station { hardware, chamber, .. }) = (recorder.operator, station);
    let opened = guarded(|| {
        let mut guard = Guard::post(job.roles(), &hardware, recorder.folder().join(GUARD_LOG))?;
        let mut show = |at: flash::Progress| operator.progress(at.stage, at.done as f64 / at.total.max(1) as f64);
        let ensure = |image| {
            episode(&recorder.tape, Call::new("bridge", "flash"), || {
                let outcome = flash::ensure(&job.fixture, &hardware, image, flash::When::Needed, &mut show)?;
                let bytes = if let flash::Outcome::Flashed { bytes, .. } = outcome { bytes } else { 0 };
                Ok((bytes, outcome.to_string()))
            })
        };
        let opened = job
            .image
            .as_ref()
            .map(ensure)
            .transpose()
            .and_then(|flashed| Ok((flashed, Bench::open(job.roles(), &hardware, chamber, &mut guard)?)));
        // This run has switched nothing on, and another program may be using the bench.
        guard.iter_mut().for_each(Guard::dismiss);
        opened
    });
    match opened {
        Ok((flashed, bench)) => {
            let verified =
                flashed.map(|(bytes, note)| Measurement::logged("verified_bytes", Count(bytes as f64)).with_note(note));
            if recorder.run().open_step().is_some_and(|step| step.measurements.is_empty()) {
                let found = verified.into_iter().chain(job.limited_bench());
                found.for_each(|measurement| recorder.append(Event::Measurement(measurement)));
            }
            let identities = bench.identities.iter();
            let instruments = identities.map(|(role, it)| Instrument { role: role.clone(), identity: it.to_string() });
            recorder.append(Event::Instruments(instruments.collect()));
            recorder.finish(0, Verdict::Pass, None);
            Some(bench)
        }
        Err(cause) => {
            recorder.finish(0, Verdict::Error, Some(format!("{cause:#}")));
            None
        }
    }
}

/// A step of the engine's own recurs in each process that takes up the run. It goes on where it was
/// cut short, tries again where the station failed, and otherwise stands beside the earlier ones.
pub(super) fn own_heading<'a>(recorder: &Recorder, index: usize, name: &'a str, method: &'a str) -> Heading<'a> {
    let gaps = recorder.run().gaps.len();
    let (conditions, attempt) = match recorder.latest(index, None).map(|step| (step, step.verdict)) {
        Some((step, Verdict::Interrupted | Verdict::Aborted)) => (step.conditions.clone(), step.attempt),
        Some((step, Verdict::Error)) => (step.conditions.clone(), step.attempt + 1),
        _ => (Vec::from_iter((gaps > 0).then(|| counter("resume", gaps))), 1),
    };
    Heading { index, name, method, conditions, attempt }
}

/// Turns a panic into an error, so that the teardown follows it like any other.
pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(anyhow!("dmdhil has a bug: {}", message.unwrap_or("it panicked")))
    })
}
