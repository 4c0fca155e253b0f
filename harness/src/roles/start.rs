//! Starting the controller, and not losing a fault that it tells only once.
//!
//! A kit that stays on does not find its faults anew for the next command or run. So a file beside the fixture's says
//! that one was read, until the operator has restarted the kit.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result};
use dmdhil_bench::tape::{Call, Json};

use super::{Attendant, Bench};

const RESTART: &str = "The kit has reported a fault, which it does only once. Switch it off, and on again.";

impl Bench<'_> {
    /// Waits until the controller has started, if there is one. If it flags a fault, that becomes `failed_start`.
    pub(crate) fn start_controller(&mut self, attendant: &dyn Attendant) -> Result<()> {
        let Some(controller) = self.controller.as_ref() else { return Ok(()) };
        if controller.has_told_no_fault() && self.fault_was_read_earlier()? {
            attendant.instruct(RESTART)?;
            let removal = self.fault_file().map_or(Ok(()), fs::remove_file);
            removal.context("cannot remove the note of the kit's last fault")?;
        }
        let status = controller.start();
        self.remember_faults()?;
        self.failed_start = Some(status?).filter(|status| !status.flags.is_empty());
        Ok(())
    }

    pub(super) fn remember_faults(&self) -> Result<()> {
        let has_told = self.controller.as_ref().is_some_and(|controller| !controller.has_told_no_fault());
        let Some(path) = self.fault_file().filter(|_| has_told) else { return Ok(()) };
        fs::write(&path, format!("{RESTART}\n")).with_context(|| format!("cannot write {}. {RESTART}", path.display()))
    }

    fn fault_was_read_earlier(&self) -> Result<bool> {
        let is_there = self.fault_file().is_some_and(|path| path.exists());
        let Some(tape) = self.hardware.tape().filter(|_| self.roles.fixture.board.stays_on) else {
            return Ok(is_there);
        };
        Ok(tape.episode(Call::new("controller", "has told a fault"), || Ok(Json(is_there)))?.0)
    }

    /// A twin starts anew with each command, and a replay leaves no trace.
    fn fault_file(&self) -> Option<PathBuf> {
        let (fixture, is_replay) = (self.roles.fixture, self.hardware.tape().is_some_and(|tape| tape.is_replay()));
        let lasts = fixture.board.stays_on && !self.hardware.is_simulated() && !is_replay;
        fixture.path().filter(|_| lasts).map(|path| path.with_extension("fault.txt"))
    }
}
