//! The planned way down of a controller that has a standby.

use std::time::Duration;

use anyhow::{Context, Result};
use dmdhil_dmd::{Measurement, units::Seconds};

use super::{Attendant, Bench};

const POLL: Duration = Duration::from_millis(100);

impl Bench<'_> {
    /// Sends the controller into standby, and keeps its power for as long as that takes. Nothing may be sent after this.
    ///
    /// A run that has gone wrong does not wait. It cuts the power at once, or tells the operator how long to leave it on.
    pub(crate) fn stand_by(&mut self, stays_on: bool, attendant: &dyn Attendant) -> Result<Option<Measurement>> {
        let controller = self.controller.as_ref();
        let Some((controller, takes)) = controller.and_then(|it| Some((it, it.map().standby_time()?))) else {
            return Ok(None);
        };
        // Standby flips the mirrors, which a DMD that the controller has found wrong must be spared.
        if self.failed_start.is_some() {
            if stays_on {
                attendant.tell("The controller has flagged a fault, and is not in standby. Switch the kit off.");
            }
            return Ok(None);
        }
        if !self.power.is_on()? || (attendant.is_urgent() && !stays_on) {
            return Ok(None);
        }
        controller.stand_by().context("the controller is not in standby")?;
        let began = self.clock.now();
        if takes > Seconds::ZERO {
            attendant.tell(&format!("The controller is going into standby. Leave its power on for {takes}."));
        }
        let end = began + takes.into();
        while self.clock.now() < end && !attendant.is_urgent() {
            self.clock.sleep(POLL.min(end.saturating_sub(self.clock.now())));
        }
        Ok(Some(Measurement::logged("standby.waited", Seconds::from(self.clock.now() - began))))
    }
}
