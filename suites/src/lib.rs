//! The suite language, and the stock suites.
//!
//! ```text
//! YAML ─► parameters filled in ─► includes inlined ─► sweeps and repeats unrolled ─► Suite
//! ```
//!
//! This crate knows no test method. A step's options stay YAML, with their places, for the harness
//! to read when it checks the plan against a device and a fixture.

mod budget;
mod expand;
pub mod formula;
mod level;
mod limits;
mod parameters;
mod source;
mod syntax;

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use dmdhil_dmd::{
    units::Seconds,
    yaml::{self, Node, Place},
};
use formula::Formula;
pub use level::Level;
pub use limits::LimitRule;
pub use source::{Source, first_released, stock_names, stock_text};
pub use syntax::{OnFailure, OnMarginal};

/// A suite with nothing left to expand.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Suite {
    pub name: String,
    pub version: Option<String>,
    pub description: Option<String>,
    pub on_marginal: OnMarginal,
    /// The numbers of the bins by name. `pass` and `fail` are always there.
    pub bins: BTreeMap<String, u16>,
    pub steps: Vec<Step>,
    /// Of the suite's text, everything that it includes, and the parameters that were set.
    pub digest: String,
    /// Its own text, and then that of each suite that it includes.
    pub sources: Vec<Source>,
}

/// One use of a test method, at one point of its sweep.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Step {
    /// Where the method is named.
    pub place: Place,
    pub name: String,
    pub method: String,
    /// The `with` map.
    pub options: Node,
    /// The names and values of `at`, and of this point of `sweep`.
    pub settings: Vec<(Node, Node)>,
    /// Which of several repeats this is, from 1.
    pub repeat: Option<u32>,
    pub limits: Vec<LimitRule>,
    pub retries: u32,
    pub timeout: Option<Seconds>,
    pub on_failure: OnFailure,
    /// `Fail` if its own suite says so, or any that includes it.
    pub on_marginal: OnMarginal,
    /// Whether it may be skipped, or do less, on a bench that cannot do it all.
    pub best_effort: bool,
    /// Where a unit goes that fails here.
    pub bin: Option<String>,
    /// The read point that the method runs when it sees fit.
    pub steps: Vec<Step>,
    /// Its own `if`, after those of the includes that it came from. It runs only if all hold.
    pub only_if: Vec<OnlyIf>,
    /// Counts the steps as they are written. Repeats and the points of a sweep share it.
    pub origin: usize,
    /// The origins of each repeated or swept group of steps, a new round of which begins with this step.
    pub begins_round_of: Vec<Range<usize>>,
}

/// The `if` of a step or an include.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OnlyIf {
    pub formula: Arc<Formula>,
    /// That of the first step that it is for. It reads only steps before that one.
    pub origin: usize,
}

/// Why a suite could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", dmdhil_dmd::unknown("suite", .0, stock_names()))]
    Unknown(String),
    #[error(transparent)]
    File(#[from] yaml::Error),
}

impl Suite {
    /// Loads the stock suite of that name, or else the file at that path, with some of its
    /// parameters set to other values than their defaults.
    pub fn load(name_or_path: &str, parameters: &[(String, String)]) -> Result<Self, Error> {
        Self::load_as_it_was(name_or_path, parameters, &|_| None)
    }

    /// As [`load`](Self::load), but `earlier` may give another text for a stock suite of that name.
    pub fn load_as_it_was(
        name_or_path: &str,
        parameters: &[(String, String)],
        earlier: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self, Error> {
        expand::suite(&Source::find(name_or_path, None, earlier)?, parameters, earlier).map_err(Error::from)
    }

    /// The JSON Schema of a suite file.
    pub fn schema() -> schemars::Schema {
        schemars::schema_for!(syntax::SuiteFile)
    }
}
