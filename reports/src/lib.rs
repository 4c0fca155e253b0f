//! The record of every run, the store that keeps them, and what is made of them.
//!
//! ```text
//! events ─► Journal ─► Run ─► unit report
//!                       └───► Parquet tables ─► lot report, comparison, limits, exports, sync
//!           STDF, CSV ────────┘
//! ```

mod compare;
mod error;
mod exchange;
mod files;
mod lot;
mod page;
pub mod qualification;
mod record;
pub mod stats;
mod store;
mod table;

pub use compare::{Comparison, Finding, FindingKind, Gate, Shift, Side};
pub use error::Error;
pub use exchange::{Exported, Format, ImportOptions, ImportReport, Imported};
pub use lot::{LineTime, LotReport};
pub use page::sheet::Sheet;
pub use record::event::{Bin, Condition, Ending, Event, Gap, Identity, Instrument, SAVED_FILES, StepStart};
pub use record::figure::{self, Figure};
pub use record::journal::{Events, Journal};
pub use record::log::{Channel, Log};
pub use record::run::{ATTACHMENTS, CALIBRATIONS, LIMITED_BENCH, Run, SKIPPED, Step};
pub use store::compact::Compacted;
pub use store::listing::{Listed, Listing};
pub use store::place::Place;
pub use store::search::{Candidate, Found, Hit, OpenRun};
pub use store::sync::Synced;
pub use store::verify::{Problem, Verification};
pub use store::{Filed, Store};
pub use table::batch::Test;
pub use table::rows::RunSummary;
pub use table::selection::Filter;
