//! Commands that show and check the files which a run is made from.

mod coverage;
mod devices;
mod estimate;
mod judges;
mod keys;
mod reference;
mod suites;

use std::path::Path;

use anyhow::{Result, bail};
use clap::{CommandFactory, ValueEnum};
use dmdhil_bench::{Fixture, controller::CommandMap};
use dmdhil_dmd::{Profile, text, yaml::Node};
use dmdhil_suites::Suite;
use indexmap::IndexMap;
use serde_json::json;

pub(super) use self::coverage::by_reason;
use super::{Cli, Exit, Invocation};
use crate::{
    engine::{Job, Recipe, parse_parameter},
    methods::{self, CATALOG},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the devices, or show every limit of one with its source and what judges it
    Devices {
        /// A part name or a profile file
        device: Option<String>,
        /// Print the profile itself, to start one of your own from
        #[arg(long, requires = "device")]
        yaml: bool,
    },
    /// List the stock suites and the test methods, or show one
    Suites {
        /// Print this stock suite, to start one of your own from
        suite: Option<String>,
        /// Show the options of this method
        #[arg(long, conflicts_with = "suite")]
        method: Option<String>,
    },
    /// Check a suite, profile, fixture file or command map without touching any hardware
    Check {
        /// A file, or the name of a stock suite
        file: String,
        /// Check a suite for this device [default: any stock device]
        #[arg(long)]
        device: Option<String>,
        /// Check a suite for this fixture, and say what that bench will and will not judge
        #[arg(long, default_value = "sim")]
        fixture: String,
        /// Set a parameter of the suite
        #[arg(long = "set", value_name = "NAME=VALUE", value_parser = parse_parameter)]
        parameters: Vec<(String, String)>,
    },
    /// List the keys of suites, fixture files, profiles and command maps, and each method's options
    Reference {
        /// [default: all of them]
        topic: Option<reference::Topic>,
        /// Only this key with those under it, or only this method
        name: Option<String>,
    },
    /// Print the JSON Schema of a kind of file, for an editor
    Schema { kind: Kind },
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, ValueEnum, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Suite,
    Profile,
    Fixture,
    CommandMap,
}

impl Kind {
    /// Goes by keys that only one kind of file has.
    fn of(file: &str) -> Result<Self> {
        if dmdhil_suites::stock_names().any(|name| name == file) || !Path::new(file).exists() {
            return Ok(Self::Suite);
        }
        let root = Node::parse(file, &text::read(Path::new(file))?)?;
        let has = |keys: &[&str]| keys.iter().any(|key| root.get(key).is_some());
        Ok(match () {
            () if has(&["suite", "steps"]) => Self::Suite,
            () if has(&["station", "hardware"]) => Self::Fixture,
            () if has(&["rails", "array"]) => Self::Profile,
            () if has(&["commands", "framing"]) => Self::CommandMap,
            () if has(&["name"]) => Self::Profile,
            () => bail!(
                root.error("this has none of `suite`, `station`, `name` and `commands`, so it is no file of dmdhil's")
            ),
        })
    }

    pub(super) fn schema(self) -> schemars::Schema {
        match self {
            Self::Suite => methods::with_options(Suite::schema()),
            Self::Profile => schemars::schema_for!(Profile),
            Self::Fixture => schemars::schema_for!(Fixture),
            Self::CommandMap => schemars::schema_for!(CommandMap),
        }
    }
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Devices { device: None, .. } => devices::list(invocation)?,
            Self::Devices { device: Some(device), yaml } => devices::show(invocation, &Profile::load(&device)?, yaml)?,
            Self::Suites { suite: Some(name), .. } => suites::show(invocation, &name)?,
            Self::Suites { method: Some(name), .. } => suites::show_method(invocation, &name)?,
            Self::Suites { .. } => suites::list(invocation)?,
            Self::Check { file, device, fixture, parameters } => {
                let kind = Kind::of(&file)?;
                let mut jobs = Vec::new();
                // For the full bench and any device, the lists would be long and tell little.
                let is_asked = device.is_some() || fixture != "sim";
                let found = match kind {
                    Kind::Suite => check_suite(&file, device, &fixture, &parameters, &mut jobs)?,
                    Kind::Profile => devices::describe(&Profile::load(&file)?),
                    Kind::Fixture => vec![format!("the station {}", Fixture::load(Path::new(&file))?.station)],
                    Kind::CommandMap => vec![format!("commands of {}", CommandMap::load(Path::new(&file))?.controller)],
                };
                let coverage: IndexMap<_, _> = jobs.iter().map(|job| (&job.profile.name, job.coverage())).collect();
                let times: IndexMap<_, _> = jobs.iter().map(|job| (&job.profile.name, job.estimate())).collect();
                let document = json!({
                    "file": file, "kind": kind, "valid": true, "found": found, "coverage": coverage, "estimate": times,
                });
                let mut parts = vec![format!("{file} is valid:\n  {}", found.join("\n  "))];
                if is_asked {
                    parts.extend(coverage.iter().map(|(device, steps)| coverage::text(device, steps)));
                }
                parts.extend(estimate::text(&times, is_asked));
                invocation.print(&document, || parts.join("\n\n"))?;
            }
            Self::Reference { topic, name } => reference::show(invocation, topic, name.as_deref())?,
            Self::Schema { kind } => {
                let schema = kind.schema();
                invocation.print(&schema, || format!("{:#}", schema.as_value()))?;
            }
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Cli::command(), "dmdhil", &mut script);
                let script = String::from_utf8(script)?;
                invocation.print(&json!({ "script": script }), || script.clone())?;
            }
        }
        Ok(Exit::Pass)
    }
}

/// A suite is valid if it can be planned for the device, or with none given, for any stock device.
fn check_suite(
    suite: &str,
    device: Option<String>,
    fixture: &str,
    parameters: &[(String, String)],
    planned: &mut Vec<Job>,
) -> Result<Vec<String>> {
    let devices = device.map_or_else(|| Profile::stock_names().map(String::from).collect(), |device| vec![device]);
    let plan = |device: &String| {
        Job::prepare(Recipe { parameters: parameters.to_vec(), ..Recipe::new(suite, device, fixture) }, &CATALOG)
    };
    let mut jobs: Vec<_> = devices.iter().map(plan).collect();
    if jobs.iter().all(Result::is_err) {
        jobs.swap_remove(0)?;
    }
    let describe = |(device, job): (&String, &Result<Job>)| match job {
        Ok(job) => format!("{} steps for {device}", job.length()),
        Err(error) => format!("not for {device}: {error:#}"),
    };
    // Most suites need more than a kit's profile has, which is no news.
    let is_kit = |device: &str| Profile::load(device).is_ok_and(|profile| dmdhil_twin::is_kit(&profile));
    let found =
        devices.iter().zip(&jobs).filter(|(device, job)| job.is_ok() || !is_kit(device)).map(describe).collect();
    planned.extend(jobs.into_iter().flatten());
    Ok(found)
}
