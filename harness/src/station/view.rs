//! All that the operator sees. It lives here, not in the page, so that a reload loses nothing.

use jiff::Timestamp;
use serde::Serialize;

use super::{
    history::{Outcome, Tally},
    ledger::Stop,
};
use crate::{
    engine::{Abort, Expects, Picture, Unit},
    watch::Backlog,
};

#[derive(Serialize)]
pub(crate) struct View {
    pub(super) station: String,
    pub(super) device: String,
    pub(super) suite: String,
    pub(super) simulated: bool,
    /// What the bench lacks, if it leaves out checks that a full one makes.
    pub(super) limited_bench: Option<String>,
    /// Of the units that are scanned next, unless a barcode names its own lot.
    pub(super) lot: Option<String>,
    pub(super) operator: Option<String>,
    /// Whether only a supervisor can release the line.
    pub(super) needs_badge: bool,
    pub(super) since: Timestamp,
    pub(super) stopped: Option<Stop>,
    pub(super) sockets: Vec<SocketView>,
    pub(super) tally: Tally,
    pub(super) first_pass_yield: Option<f64>,
    pub(super) recent: Vec<Outcome>,
    pub(super) undelivered: Backlog,
}

#[derive(Serialize)]
pub(super) struct SocketView {
    pub(super) name: String,
    pub(super) insertions: u32,
    pub(super) life: Option<u32>,
    pub(super) hindrance: Option<String>,
    /// False while it or its chamber is in use.
    pub(super) open: bool,
    #[serde(flatten)]
    pub(super) place: Place,
}

/// What is going on in one socket.
#[derive(Clone, Default, Serialize)]
pub(super) struct Place {
    #[serde(flatten)]
    pub(super) phase: Phase,
    pub(super) serial: Option<String>,
    pub(super) lot: Option<String>,
    /// A scan was not taken while this unit was in the socket, so its verdict may be mistaken for another's.
    pub(super) missed_scan: bool,
    /// The last unit was not known to be safe to remove. This outlasts its verdict.
    pub(super) check_first: bool,
    /// The warning that this unit has been tested before.
    pub(super) retest: Option<String>,
    /// The latest thing that the run has told the operator.
    pub(super) notice: Option<String>,
}

#[derive(Clone, Default, Serialize)]
#[serde(tag = "phase", rename_all = "snake_case")]
pub(super) enum Phase {
    #[default]
    Empty,
    /// Shown in place of the last verdict, which must not be taken for that of the unit just put in.
    Refused {
        reason: String,
        /// The unit whose verdict was withdrawn, where it may still be in the socket.
        previous: Option<String>,
    },
    /// Waiting for the other sockets in its chamber.
    Loaded {
        #[serde(skip)]
        unit: Unit,
    },
    Testing(Testing),
    Done {
        outcome: Box<Outcome>,
        safe_to_remove: bool,
    },
}

#[derive(Clone, Default, Serialize)]
pub(super) struct Testing {
    pub(super) step: String,
    pub(super) doing: String,
    /// From 0 to 1.
    pub(super) progress: f64,
    pub(super) question: Option<Question>,
    #[serde(skip)]
    pub(super) answer: Option<String>,
    #[serde(skip)]
    pub(super) abort: Abort,
    #[serde(skip)]
    pub(super) picture: Option<Picture>,
}

#[derive(Clone, Serialize)]
pub(super) struct Question {
    /// An answer names it, so that a second tab's late answer cannot land on the next question.
    pub(super) id: u64,
    pub(super) text: String,
    pub(super) expects: Expects,
    /// Where its picture is served.
    pub(super) picture: Option<String>,
}

impl Place {
    /// Forgets the last unit, but not that it may have power.
    pub(super) fn clear(&mut self, phase: Phase) {
        let check_first = self.check_first || matches!(self.phase, Phase::Done { safe_to_remove: false, .. });
        *self = Self { phase, check_first, ..Self::default() };
    }

    pub(super) fn testing(&mut self) -> Option<&mut Testing> {
        match &mut self.phase {
            Phase::Testing(testing) => Some(testing),
            _ => None,
        }
    }

    pub(super) fn is_testing(&self) -> bool {
        matches!(self.phase, Phase::Testing(_))
    }

    pub(super) fn is_loaded(&self) -> bool {
        matches!(self.phase, Phase::Loaded { .. })
    }
}

impl View {
    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.is_some()
    }

    /// The shift in a few lines.
    pub(crate) fn summary(&self) -> String {
        let Tally { passed, failed, retests, undecided } = self.tally;
        let mut text = format!("{passed} passed, {failed} failed; retests: {retests}; undecided: {undecided}");
        if let Some(share) = self.first_pass_yield {
            text += &format!("; first-pass yield {:.1} %", 100.0 * share);
        }
        if self.limited_bench.is_some() {
            text += "  LIMITED BENCH";
        }
        if self.simulated {
            text += "  SIMULATED";
        }
        if self.undelivered.letters > 0 {
            text += &format!("\nResults that the hook gets at the next start: {}", self.undelivered.letters);
        }
        self.stopped.iter().fold(text, |text, stop| format!("{text}\nLINE STOPPED: {}", stop.reason))
    }
}
