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
        let handle = abort.clone();
        ctrlc::set_handler(move || handle.request()).context(StationFault("cannot catch signals"))?;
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
