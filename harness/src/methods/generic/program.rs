//! The `program` step.

use std::{path::PathBuf, sync::OnceLock};

use anyhow::{Context as _, Result, bail, ensure};
use dmdhil_dmd::{Limit, Measurement, units::Count};
use schemars::JsonSchema;
use serde::Deserialize;

use super::expect::{Expect, quote};
use crate::{
    engine::{Context, Method, Power, Situation},
    external::External,
};

/// Runs a program, whose exit status 0 passes the unit, 1 fails it, and any other is an error.
///
/// With an `expect`, status 1 without a reading is a crash, and so an error too. Output that comes with a Python
/// traceback is no reading. Nor is a wrong text that comes with a complaint on standard error.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Program {
    /// The program and its arguments. It runs in the suite's folder, and no shell reads it.
    command: Vec<String>,
    /// What the last line of its standard output must be.
    expect: Option<Expect>,
    /// Found when the plan is checked.
    #[serde(skip)]
    found: OnceLock<External>,
}

impl Method for Program {
    fn power(&self) -> Power {
        Power::Any
    }

    fn reaches_outside(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let program = External::find(&self.command, PathBuf::from(at.folder))?;
        self.found.get_or_init(|| program);
        self.expect.iter().try_for_each(Expect::check)
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        self.expect.iter().map(Expect::limit).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let program = self.found.get().context("the plan has not been checked")?;
        let ended = program.run(cx.run(), b"", &cx.patience())?;
        let complaint = || format!("it said {}", quote(ended.last_words()));
        let last_line = ended.stdout.trim_end().lines().last().unwrap_or_default();
        let status = Limit::at_most(Count(0.0), "suite");
        match ended.status.code() {
            Some(0) => {
                cx.record(status.judge("exit_status", Count(0.0)));
                if let Some(expect) = &self.expect {
                    cx.record(expect.judge(last_line)?);
                }
            }
            Some(1) => {
                // Interpreters end with 1 when a script crashes, so a program that should measure must show that it did.
                let reading = self.expect.as_ref().map(|expect| {
                    // Any line at all can be taken for a wrong text.
                    let is_chatter =
                        |it: &Measurement| !expect.is_number() && it.verdict.blocks() && ended.complained();
                    let found = expect.judge(last_line).ok().filter(|it| !last_line.is_empty() && !is_chatter(it));
                    found.filter(|_| !ended.left_a_traceback())
                });
                ensure!(
                    reading.as_ref().is_none_or(Option::is_some),
                    "{} ended with status 1 and gave no reading; {}",
                    self.command[0],
                    complaint()
                );
                cx.record(status.judge("exit_status", Count(1.0)).with_note(complaint()));
                cx.record_all(reading.flatten());
            }
            _ => bail!("{} ended with {}; {}", self.command[0], ended.status, complaint()),
        }
        Ok(())
    }
}
