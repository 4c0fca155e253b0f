//! The operator, as the bench's roles see them during one step.

use std::time::Instant;

use anyhow::{Result, bail};
use dmdhil_bench::tape::{Call, Tape};
use dmdhil_dmd::units::Seconds;

use super::{Abort, Expects, Operator, recording::episode};
use crate::roles::Attendant;

pub(super) struct AtTheBench<'a, 'r> {
    pub(super) operator: &'r dyn Operator,
    pub(super) tape: Tape,
    pub(super) abort: &'a Abort,
    /// On the wall's clock, as in [`Context::patience`](super::Context::patience).
    pub(super) deadline: Option<Instant>,
    pub(super) timeout: Option<Seconds>,
    pub(super) urgent: bool,
}

impl Attendant for AtTheBench<'_, '_> {
    fn instruct(&self, instruction: &str) -> Result<()> {
        let ask = || self.operator.ask(instruction, Expects::Done, &|| self.check()).map(drop);
        episode(&self.tape, Call::new("operator", "instruct").sending(instruction), ask)
    }

    fn tell(&self, text: &str) {
        self.operator.notice(text);
    }

    fn check(&self) -> Result<()> {
        if self.deadline.is_some_and(|deadline| Instant::now() > deadline) {
            bail!(timed_out(self.timeout));
        }
        self.abort.check()
    }

    fn is_urgent(&self) -> bool {
        self.urgent || self.check().is_err()
    }
}

pub(super) fn timed_out(timeout: Option<Seconds>) -> String {
    format!("timed out{}", timeout.map(|limit| format!(" after {limit}")).unwrap_or_default())
}
