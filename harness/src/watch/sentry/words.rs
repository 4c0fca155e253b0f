//! What goes down the pipe to a sentry, as one line of JSON each.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::watch::{alarm::Alarm, outbox::Outbox, status::Status};

/// The first line.
#[derive(Serialize, Deserialize)]
pub(super) struct Orders {
    pub(super) store: PathBuf,
    pub(super) outboxes: Vec<Outbox>,
}

#[derive(Serialize, Deserialize)]
pub(in crate::watch) enum Word {
    /// Every run under way that has an alarm program. It is all that a new sentry needs to know.
    Beat(Vec<Pulse>),
    /// An alarm that could not be written to its outbox.
    Carry(Box<(Outbox, Alarm)>),
    /// The runner ends in good order.
    Goodbye,
}

#[derive(Serialize, Deserialize)]
pub(in crate::watch) struct Pulse {
    pub(super) outbox: Outbox,
    pub(super) status: Status,
}

impl Pulse {
    pub(in crate::watch) fn of(outbox: &Outbox, status: Status) -> Self {
        Self { outbox: outbox.clone(), status }
    }
}
