//! What an operator can do, and whether the line's rules allow it.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use dmdhil_dmd::unknown;
use serde::Deserialize;

use super::{Line, line::State, logbook::Entry, view::Phase};
use crate::terminal::log;

/// In characters.
const LONGEST_LABEL: usize = 200;

#[derive(Deserialize)]
#[serde(tag = "order", rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum Order {
    Scan {
        socket: Option<String>,
        barcode: String,
    },
    /// Says that a socket's label has been scanned, so a new unit is coming.
    Choose {
        socket: String,
    },
    /// Says that a scan may have been lost on its way here.
    Lost,
    Answer {
        socket: String,
        question: u64,
        text: String,
    },
    Abort {
        socket: String,
    },
    /// Starts a chamber that is not full.
    Start {
        socket: String,
    },
    /// Says that a worn socket has been changed for a new one.
    Replaced {
        socket: String,
    },
    /// Lets the line go on after consecutive failures.
    Release {
        badge: Option<String>,
    },
    /// For the units that are scanned from now on. What is left out stays, and an empty text stands for none.
    Labels {
        lot: Option<String>,
        operator: Option<String>,
    },
}

impl Line {
    /// An error is a refusal, in words for the operator.
    pub(super) fn carry_out(self: &Arc<Self>, order: Order) -> Result<()> {
        match order {
            Order::Scan { socket, barcode } => self.change(|state| self.scan(state, socket.as_deref(), &barcode)),
            Order::Choose { socket } => self.change(|state| {
                let socket = self.find(&socket).inspect_err(|_| self.withdraw_verdicts(state))?;
                if matches!(state.places[socket].phase, Phase::Done { .. } | Phase::Refused { .. }) {
                    state.places[socket].clear(Phase::Empty);
                }
                Ok(())
            }),
            Order::Lost => {
                self.change(|state| self.withdraw_verdicts(state));
                Ok(())
            }
            Order::Answer { socket, question, text } => self.change(|state| {
                let asking = state.places[self.find(&socket)?].testing().and_then(|testing| {
                    testing.question.take_if(|open| open.id == question)?;
                    Some(testing)
                });
                asking.context("that question is no longer open")?.answer = Some(text.trim().into());
                Ok(())
            }),
            Order::Abort { socket } => self.change(|state| {
                let place = &mut state.places[self.find(&socket)?];
                match &place.phase {
                    Phase::Testing(testing) => testing.abort.request(),
                    Phase::Loaded { .. } => {
                        place.phase = Phase::Refused { reason: "it was taken out again".into(), previous: None };
                    }
                    _ => bail!("nothing is running in socket {socket}"),
                }
                Ok(())
            }),
            Order::Start { socket } => self.change(|state| self.start(state, self.find(&socket)?)),
            Order::Replaced { socket } => self.change(|state| self.replace(state, self.find(&socket)?)),
            Order::Release { badge } => self.release(badge.as_deref()),
            Order::Labels { lot, operator } => self.change(|state| self.relabel(state, lot, operator)),
        }
    }

    pub(super) fn find(&self, name: &str) -> Result<usize> {
        let names = || self.sockets.iter().map(|socket| &socket.name);
        names().position(|known| known == name).with_context(|| unknown("socket", name, names()))
    }

    fn replace(&self, state: &mut State, socket: usize) -> Result<()> {
        ensure!(self.is_open(state, socket), "the socket is in use");
        self.logbook.write(&state.labels, Entry::SocketReplaced { socket: &self.sockets[socket].name })?;
        state.ledger.replace(&self.sockets[socket])?;
        self.say(socket, "The socket has been replaced.");
        Ok(())
    }

    fn relabel(&self, state: &mut State, lot: Option<String>, operator: Option<String>) -> Result<()> {
        let mut labels = state.labels.clone();
        for (what, label, text) in [("lot", &mut labels.lot, lot), ("operator", &mut labels.operator, operator)] {
            let Some(text) = text else { continue };
            let text = text.trim_matches(|c: char| c.is_control() || c.is_whitespace());
            let is_plain = text.chars().count() <= LONGEST_LABEL && !text.contains(char::is_control);
            ensure!(is_plain, "the {what} must be one line of at most {LONGEST_LABEL} characters");
            *label = (!text.is_empty()).then(|| text.into());
        }
        self.logbook.write(&labels, Entry::LabelsChanged)?;
        state.labels = labels;
        log(&state.describe_labels());
        Ok(())
    }
}
