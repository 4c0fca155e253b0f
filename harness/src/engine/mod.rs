//! Runs a suite. `docs/verdicts.md` gives the exact order of events.
//!
//! ```text
//! Recipe ─► Job (profile, fixture, checked Plan) ─► open  ─► steps ─► power-down ─► verdict ─► Store
//!                                                     └────────┴──────────┴─► Recorder ─► journal
//! ```

mod abort;
mod context;
mod coverage;
mod equipment;
mod formulas;
mod job;
mod judge;
pub(crate) mod kept;
mod method;
mod names;
mod operator;
mod outcome;
mod plan;
mod planner;
mod recorder;
pub(crate) mod recording;
mod sequence;
mod together;
mod verdict;

pub(crate) use abort::Abort;
pub(crate) use context::Context;
pub(crate) use coverage::{StepCoverage, covers};
pub(crate) use equipment::{hardware_of, load_fixture};
pub(crate) use job::{Job, Recipe, Station, Unit, parse_parameter};
pub(crate) use judge::Judge;
pub(crate) use method::{Catalog, Condition, Held, Method, Power, Registered, Situation, register};
pub(crate) use operator::{Expects, Operator, Unattended};
pub(crate) use together::{Seat, SharedChamber, faults_of, own_equipment, parse_injection};

const SOFTWARE: &str = concat!("dmdhil ", env!("CARGO_PKG_VERSION"));
