//! The `ask` step.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use dmdhil_dmd::{Measurement, units::Count};
use schemars::JsonSchema;
use serde::Deserialize;

use super::expect::Expect;
use crate::engine::{Context, Expects, Method, Picture, Power, Situation};

/// Gives the operator an instruction, or asks a question and judges the answer.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Ask {
    /// What the operator is shown. With no `answer` and no `expect`, it is an instruction.
    question: String,
    /// A PNG, JPEG, GIF, WebP, BMP or SVG file to show with the question. Its path starts at the suite's folder. The
    /// record has its digest, and a terminal prints its path.
    picture: Option<PathBuf>,
    /// The answer that passes, for a question of yes or no.
    answer: Option<Answer>,
    /// What a typed value must be.
    expect: Option<Expect>,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Answer {
    Yes,
    No,
}

impl Method for Ask {
    fn power(&self) -> Power {
        Power::Any
    }

    fn check(&self, at: &Situation) -> Result<()> {
        self.picture.iter().try_for_each(|picture| Picture::check(&at.folder.join(picture)))?;
        ensure!(self.answer.is_none() || self.expect.is_none(), "give `answer` or `expect`, not both");
        self.expect.iter().try_for_each(Expect::check)
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        self.expect.iter().map(Expect::limit).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let picture = self.picture.as_ref().map(|it| Picture::read(&cx.situation().folder.join(it))).transpose()?;
        let measurement = cx.showing(picture.as_ref(), |cx| self.put(cx))?;
        cx.record(measurement);
        Ok(())
    }
}

impl Ask {
    fn put(&self, cx: &mut Context) -> Result<Measurement> {
        Ok(match (&self.expect, self.answer) {
            (Some(expect), _) => loop {
                // A slip of the finger is no verdict on the unit.
                match expect.judge(&cx.ask(&self.question, Expects::Text)?) {
                    Ok(measurement) => break measurement,
                    Err(slip) => cx.notice(&format!("{slip:#}")),
                }
            },
            (None, Some(right)) => {
                let yes = cx.confirm(&self.question)?;
                let said = format!("the operator said {} to: {}", if yes { "yes" } else { "no" }, self.question);
                Measurement::required("answer", yes == (right == Answer::Yes), "suite").with_note(said)
            }
            (None, None) => {
                cx.ask(&self.question, Expects::Done)?;
                Measurement::logged("confirmed", Count(1.0)).with_note(&self.question)
            }
        })
    }
}
