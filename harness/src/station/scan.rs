//! Taking a unit in. Whatever becomes of a scan, no earlier verdict is left that could be read as that unit's.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use dmdhil_bench::line::serial_key;

use super::{
    Line,
    line::State,
    release::fingerprint,
    view::{Phase, Place},
    wording,
};
use crate::engine::Unit;

/// The lot that the golden unit's runs are filed under, which keeps them out of every real lot's yield.
const GOLDEN_LOT: &str = "golden";

impl Line {
    pub(super) fn scan(self: &Arc<Self>, state: &mut State, socket: Option<&str>, barcode: &str) -> Result<()> {
        let socket = self.open_socket(state, socket).inspect_err(|_| self.withdraw_verdicts(state))?;
        let (unit, retest) = self.admit(state, socket, barcode).inspect_err(|reason| {
            self.say(socket, "######## NOT TESTED ########");
            state.places[socket].clear(Phase::Refused { reason: format!("{reason:#}"), previous: None });
        })?;
        retest.iter().for_each(|warning| self.say(socket, warning));
        let (serial, lot) = (Some(unit.serial.clone()), unit.lot.clone());
        state.places[socket] = Place { serial, lot, phase: Phase::Loaded { unit }, retest, ..Place::default() };
        if self.sockets[socket].group.iter().all(|&member| state.places[member].is_loaded()) {
            return self.start(state, socket);
        }
        self.say(socket, "Waiting for the other sockets in this chamber.");
        Ok(())
    }

    /// A unit was scanned, and nobody knows which socket it is in. So it may be in any that shows a verdict, and the
    /// verdicts that are yet to come may be taken for its own.
    pub(super) fn withdraw_verdicts(&self, state: &mut State) {
        for (socket, place) in state.places.iter_mut().enumerate() {
            if let Phase::Done { outcome, .. } = &place.phase {
                let previous = Some(outcome.serial.clone());
                self.say(socket, &format!("######## NO VERDICT ########  The last one was of {}.", outcome.serial));
                let reason = "a scan was not taken; if a new unit is in this socket, scan it again".into();
                place.clear(Phase::Refused { reason, previous });
            }
            place.missed_scan |= place.is_testing() || place.is_loaded();
        }
    }

    fn open_socket(&self, state: &State, name: Option<&str>) -> Result<usize> {
        let socket = match name {
            Some(name) => self.find(name)?,
            None => (self.sockets.len() == 1).then_some(0).context("name the socket first, then scan the unit")?,
        };
        ensure!(!state.closing, "the station is closing");
        let name = &self.sockets[socket].name;
        ensure!(self.is_open(state, socket), "socket {name} is in use; the unit that you scanned was not tested");
        Ok(socket)
    }

    /// The unit that a barcode names, with a warning if it has been tested before, if it may be tested here and now.
    fn admit(&self, state: &mut State, index: usize, barcode: &str) -> Result<(Unit, Option<String>)> {
        let socket = &self.sockets[index];
        ensure!(!state.badges.contains(&fingerprint(barcode)), "that is a supervisor's badge; scan a unit");
        let label = socket.rules().label(barcode).map_err(wording::of_scan);
        // The golden unit is how a stopped line is looked into, so no stop keeps it out.
        let is_golden = label.as_ref().is_ok_and(|label| socket.rules().is_golden(&label.serial));
        if let Some(stop) = state.ledger.stop(&self.sockets).filter(|_| !is_golden) {
            bail!("the line is stopped: {}", stop.reason);
        }
        let label = label?;
        let is_it = |serial: &String| serial_key(serial) == serial_key(&label.serial);
        let holds_it = |place: &Place| (place.is_testing() || place.is_loaded()) && place.serial.iter().any(is_it);
        if let Some(other) = state.places.iter().position(holds_it) {
            bail!("duplicate serial: {} is in socket {} now", label.serial, self.sockets[other].name);
        }
        let (lot, retest) = match state.ledger.hindrance(socket) {
            _ if is_golden => (Some(GOLDEN_LOT.into()), None),
            Some(hindrance) => bail!(hindrance),
            None => {
                (label.lot.or(state.labels.lot.clone()), state.register.check(&self.store, &socket.job, &label.serial)?)
            }
        };
        state.ledger.count_insertion(socket)?;
        Ok((Unit { serial: label.serial, lot, socket: Some(socket.name.clone()), ..state.labels.clone() }, retest))
    }
}
