//! A request to stop. It only sets a flag, so no number of signals can cut a power-down short.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use anyhow::{Context, Result, bail};
use dmdhil_bench::tape::Tape;

use crate::StationFault;

#[derive(Clone, Default)]
pub(crate) struct Abort {
    requested: Arc<AtomicBool>,
    tape: Option<Tape>,
}

impl Abort {
    /// One that Ctrl-C, SIGTERM and SIGHUP request. A process can have only one.
    pub(crate) fn on_signals() -> Result<Self> {
        let abort = Self::default();
        set_on_signals(abort.requested.clone()).context(StationFault("cannot catch signals"))?;
        Ok(abort)
    }

    /// The same request, for one run, whose recording keeps when it came.
    pub(super) fn on_tape(&self, tape: &Tape) -> Self {
        Self { requested: self.requested.clone(), tape: Some(tape.clone()) }
    }

    pub(crate) fn request(&self) {
        self.requested.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_requested(&self) -> bool {
        let is_requested = self.requested.load(Ordering::Relaxed);
        self.tape.as_ref().map_or(is_requested, |tape| tape.stops(is_requested))
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_requested() {
            bail!("stopped on request");
        }
        Ok(())
    }
}

#[cfg(unix)]
fn set_on_signals(flag: Arc<AtomicBool>) -> Result<()> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

    // `nohup` has its program ignore a hang-up, so that a soak outlasts the terminal. Only Linux tells of that.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let is_heeded = ignored.is_none_or(|signals| signals & 1 << (SIGHUP - 1) == 0);
    for signal in [SIGINT, SIGTERM].into_iter().chain(is_heeded.then_some(SIGHUP)) {
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(())
}

#[cfg(not(unix))]
fn set_on_signals(flag: Arc<AtomicBool>) -> Result<()> {
    Ok(ctrlc::set_handler(move || flag.store(true, Ordering::Relaxed))?)
}
