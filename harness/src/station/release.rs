//! Letting a stopped line go on.

use std::sync::PoisonError;

use anyhow::{Context, Result, bail, ensure};
use dmdhil_dmd::digest;

use super::{Line, logbook::Entry, tries::Tries};
use crate::terminal::log;

impl Line {
    pub(super) fn needs_badge(&self) -> bool {
        !self.sockets[0].rules().supervisors.is_empty()
    }

    /// Checking a badge takes long, so the sockets go on meanwhile.
    pub(super) fn release(&self, badge: Option<&str>) -> Result<()> {
        let mut tries = self.tries.lock().unwrap_or_else(PoisonError::into_inner);
        let stop = self.state().ledger.held().context("no consecutive failures hold the line")?.to_owned();
        let supervisor = self.needs_badge().then(|| self.identify(&mut tries, badge, &stop)).transpose();
        // What is no badge may have been a unit.
        let supervisor = supervisor.inspect_err(|_| self.change(|state| self.withdraw_verdicts(state)))?;
        self.change(|state| {
            // A release that cannot be recorded does not happen.
            self.logbook.write(&state.labels, Entry::Released { stop: &stop, supervisor })?;
            state.ledger.release()
        })?;
        log(&format!(
            "The line has been released{}.",
            supervisor.map(|name| format!(" by {name}")).unwrap_or_default()
        ));
        Ok(())
    }

    fn identify(&self, tries: &mut Tries, badge: Option<&str>, stop: &str) -> Result<&str> {
        let badge = badge.filter(|it| !it.trim().is_empty()).context("a supervisor must give their badge or PIN")?;
        ensure!(!tries.is_shut(), "too many wrong badges or PINs; wait a minute, and try again");
        let Some((name, _)) = self.sockets[0].rules().supervisors.iter().find(|(_, known)| known.fits(badge)) else {
            tries.count_wrong();
            self.logbook.write(&self.state().labels, Entry::ReleaseRefused { stop })?;
            bail!("that is no supervisor's badge or PIN");
        };
        *tries = Tries::default();
        self.state().badges.insert(fingerprint(badge));
        Ok(name)
    }
}

/// Tells a badge that is scanned once too often from a unit, without keeping it.
pub(super) fn fingerprint(scan: &str) -> String {
    digest(scan.trim_matches(|c: char| c.is_control() || c.is_whitespace()))
}
