//! The `python` and `json-lines` steps: a user's program that says what it measures, a line of JSON at a time.
//! `docs/interfaces.md` has the protocol.

mod message;
mod python;
mod talk;

use std::{path::PathBuf, sync::OnceLock};

use anyhow::{Context as _, Result};
use dmdhil_dmd::{Measurement, units::Seconds};
use indexmap::IndexMap;
pub(super) use python::Python;
use schemars::JsonSchema;
use serde::Deserialize;
use talk::Talk;

use super::expect::Expect;
use crate::{
    engine::{Context, Method, Power, Situation},
    external::External,
};

/// Runs a program in any language that speaks JSON lines: measurements, series, attachments, progress and prompts.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct JsonLines {
    /// The program and its arguments. It runs in the suite's folder, and no shell reads it.
    command: Vec<String>,
    /// What the program is given, by name. Each may be a formula.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, serde_json::Value>")]
    values: IndexMap<String, String>,
    /// The measurements that it must make. Only these can have `limits`, or be named in a formula.
    #[serde(default)]
    expect: Vec<Expect>,
    /// Leave it running for later steps with the same command, and for later units in the same socket.
    #[serde(default)]
    keep_running: bool,
    /// A program that says nothing for this long has hung; 2 min unless given. The step's `timeout` holds too.
    longest_silence: Option<Seconds>,
    /// Found when the plan is checked.
    #[serde(skip)]
    found: OnceLock<External>,
}

impl JsonLines {
    fn talk(&self) -> Talk<'_> {
        let Self { values, expect, keep_running, longest_silence, .. } = self;
        let name = self.command.first().map_or("", String::as_str);
        Talk { name, function: None, values, expect, keep_running: *keep_running, longest_silence: *longest_silence }
    }
}

impl Method for JsonLines {
    fn power(&self) -> Power {
        Power::Any
    }

    fn reaches_outside(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let program = External::find(&self.command, PathBuf::from(at.folder))?;
        self.found.get_or_init(|| program);
        self.talk().check()
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        self.expect.iter().map(Expect::limit).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        self.talk().run(cx, self.found.get().context("the plan has not been checked")?, &|_, _| Ok(None))
    }
}
