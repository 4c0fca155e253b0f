//! The `python` step. The module `dmdhil` comes with the binary, so nothing has to be installed.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
};

use anyhow::{Context as _, Result, ensure};
use dmdhil_dmd::{Measurement, digest, units::Seconds};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::talk::Talk;
use crate::{
    engine::{Context, Method, Power, Situation},
    external::External,
    methods::generic::expect::Expect,
};

const MODULE: [(&str, &str); 2] = [
    ("__init__.py", include_str!("../../../../python/dmdhil/__init__.py")),
    ("_run.py", include_str!("../../../../python/dmdhil/_run.py")),
];

/// With `-m`, a `queue.py` or `dmdhil.py` in the suite's folder would be loaded in place of ours.
const START: &str = "import sys; sys.path[:] = filter(None, sys.path); import dmdhil._run; dmdhil._run.main()";

/// Calls a function of a Python file, which records any number of measurements. An exception is a station error.
///
/// It is an error too if the function returns a value, calls `sys.exit`, measures one name twice, or has an exception
/// in a thread. A failure that was measured before still stands. A function that must stop gets a `KeyboardInterrupt`.
/// The end of what it has printed is kept as a note.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(in crate::methods::generic) struct Python {
    /// The file, from the suite's folder. The record and the reports have its SHA-256.
    file: String,
    /// It takes a `dmdhil.Step`; `main` unless given.
    function: Option<String>,
    /// The Python to run it with, such as `./venv/bin/python`; by default `DMDHIL_PYTHON`, or else `python3` (`python`
    /// on Windows).
    interpreter: Option<String>,
    /// What the function finds in `step.values` and `step.numbers`. Each may be a formula.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, serde_json::Value>")]
    values: IndexMap<String, String>,
    /// The measurements that it must make. Only these can have `limits`, or be named in a formula. If the function
    /// gives limits too, both hold.
    #[serde(default)]
    expect: Vec<Expect>,
    /// Leave it running for later steps with the same file, and for later units in the same socket.
    #[serde(default)]
    keep_running: bool,
    /// A program that says nothing for this long has hung; 2 min unless given. The step's `timeout` holds too.
    longest_silence: Option<Seconds>,
    /// The interpreter and the file, found when the plan is checked.
    #[serde(skip)]
    found: OnceLock<(External, PathBuf)>,
}

impl Python {
    fn function(&self) -> &str {
        self.function.as_deref().unwrap_or("main")
    }

    fn talk(&self) -> Talk<'_> {
        let Self { file, values, expect, keep_running, longest_silence, .. } = self;
        let function = Some(self.function());
        Talk { name: file, function, values, expect, keep_running: *keep_running, longest_silence: *longest_silence }
    }
}

impl Method for Python {
    fn power(&self) -> Power {
        Power::Any
    }

    fn reaches_outside(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        self.talk().check()?;
        if self.found.get().is_some() {
            return Ok(());
        }
        let (path, function) = (std::path::absolute(at.folder.join(&self.file))?, self.function());
        let text = fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        // Only Python can tell for sure, and planning runs no program.
        let text = String::from_utf8_lossy(&text);
        let is_named = text.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == function);
        ensure!(is_named, "{} has no function `{function}`", self.file);

        let usual = || env::var("DMDHIL_PYTHON").unwrap_or(if cfg!(windows) { "python" } else { "python3" }.into());
        let command = [self.interpreter.clone().unwrap_or_else(usual), "-c".into(), START.into(), self.file.clone()];
        let program = External::find(&command, at.folder.into()).context("name a Python with `interpreter`")?;
        self.found.get_or_init(|| (program, path));
        Ok(())
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        self.expect.iter().map(Expect::limit).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let (program, file) = self.found.get().context("the plan has not been checked")?;
        self.talk().run(cx, program, &|command, scratch| {
            provide_module(command, scratch).context("cannot write the Python module")?;
            Ok(Some(digest(fs::read(file).with_context(|| format!("cannot read {}", file.display()))?)))
        })
    }
}

/// It comes first on the path, so that it is always the one that belongs to this binary.
fn provide_module(command: &mut Command, scratch: &Path) -> Result<()> {
    let package = scratch.join("dmdhil");
    fs::create_dir(&package)?;
    MODULE.iter().try_for_each(|(name, text)| fs::write(package.join(name), text))?;
    let others = env::var_os("PYTHONPATH");
    command.env(
        "PYTHONPATH",
        env::join_paths([scratch.into()].into_iter().chain(others.iter().flat_map(env::split_paths)))?,
    );
    Ok(())
}
