//! Runs a suite. `docs/verdicts.md` gives the exact order of events.
//!
//! ```text
//! Recipe ─► Job (profile, fixture, checked Plan) ─► open  ─► steps ─► power-down ─► verdict ─► Store
//!                                                     └────────┴──────────┴─► Recorder ─► journal
//! ```

mod abort;
mod attendant;
mod connect;
mod context;
mod coverage;
mod equipment;
mod estimate;
mod formulas;
mod job;
mod judge;
pub(crate) mod kept;
mod method;
mod names;
mod operator;
mod outcome;
mod outlook;
mod picture;
mod plan;
mod planner;
mod recorder;
pub(crate) mod recording;
mod rules;
mod sequence;
mod title;
mod together;
mod verdict;

pub(crate) use abort::Abort;
pub(crate) use context::Context;
pub(crate) use coverage::{StepCoverage, covers};
pub(crate) use equipment::{hardware_of, load_fixture};
pub(crate) use estimate::Estimate;
pub(crate) use job::{Job, Recipe, Station, Unit, parse_parameter};
pub(crate) use judge::Judge;
pub(crate) use method::{Catalog, Condition, Held, Method, Power, Registered, Situation, register};
pub(crate) use operator::{Expects, Operator, Sign, Unattended};
pub(crate) use outlook::{Amount, Exposure, Temperatures};
pub(crate) use picture::Picture;
pub(crate) use title::title;
pub(crate) use together::{Entry, Member, SharedChamber, check_apart, faults_of, parse_injection, run_together};

const SOFTWARE: &str = concat!("dmdhil ", env!("CARGO_PKG_VERSION"));
