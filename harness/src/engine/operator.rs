//! Whoever watches a run.

use anyhow::{Error, Result, ensure};
use dmdhil_dmd::{Measurement, units::Seconds};
use dmdhil_reports::{Filed, Run, Step};

use super::{Exposure, Picture, Temperatures};

/// The kind of answer that a question wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Expects {
    /// Word that an instruction has been carried out.
    Done,
    YesOrNo,
    Text,
}

impl Expects {
    /// What follows the question at a terminal.
    pub(crate) fn hint(self) -> &'static str {
        match self {
            Self::Done => " [Enter]",
            Self::YesOrNo => " [y/n]",
            Self::Text => "",
        }
    }
}

/// What a run tells of itself for those who are not there. Taking one in must never wait.
pub(crate) enum Sign<'a> {
    /// The run is at work, at this time on its clock.
    Alive(Seconds),
    Temperatures(Temperatures),
    Stress(Exposure),
    /// A measurement that fails, or is an error, in a step that may go on for hours yet.
    Finding(&'a Step, &'a Measurement),
    /// The run is being stopped to protect the unit.
    Interlock(&'a str),
    /// The run ends, and could not leave this part of the bench safe.
    LeftUnsafe(&'a str),
}

/// A terminal or a station page. By default it shows nothing.
pub(crate) trait Operator: Sync {
    fn began(&self, _run: &Run, _steps: usize) {}

    /// `done` of the planned steps are behind.
    fn step_started(&self, _step: &Step, _done: usize) {}

    /// `share` of the current step is behind.
    fn progress(&self, _doing: &str, _share: f64) {}

    /// Called only once the step's record is on the disk.
    fn step_finished(&self, _step: &Step) {}

    fn notice(&self, _text: &str) {}

    /// What goes with the questions that follow.
    fn picture(&self, _picture: Option<&Picture>) {}

    fn observe(&self, _sign: Sign) {}

    /// Now and then during a long step: how far the run is, as a line for a log.
    fn headway(&self, _line: &str) {}

    /// Called at the very end, once every rail is measured at ground and no signal is driven.
    fn safe_to_remove(&self) {}

    /// Called by whoever started the run, once it is filed or has failed to be.
    fn ended(&self, _outcome: Result<&Filed, &Error>) {}

    /// Waits for an answer for as long as `patience` gives no error.
    fn ask(&self, question: &str, expects: Expects, patience: &dyn Fn() -> Result<()>) -> Result<String>;
}

/// For a twin that nobody watches. It carries out instructions by itself, and has no answer to a question.
pub(crate) struct Unattended;

impl Operator for Unattended {
    fn ask(&self, question: &str, expects: Expects, _: &dyn Fn() -> Result<()>) -> Result<String> {
        ensure!(expects == Expects::Done, "nobody is there to answer: {question}");
        Ok(String::new())
    }
}
