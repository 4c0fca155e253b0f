//! Where each mirror is in the frame, and how sharp, from the frames alone.
//!
//! ```text
//! whole array ─► locate ─► orient by the marks, or count the lattice ─┐
//! one view ────► find the marks' cells ─► place them on the array ────┴─► edges ─► mapping, focus
//! every later frame ─► the outline's edges ─► its movement
//! ```

mod chart;
mod count;
mod edge;
mod focus;
mod locate;
mod mapping;
mod movement;
mod notch;
mod part;
mod probes;
mod registration;
mod step;
mod track;
mod whole;

pub(super) use self::chart::Chart;
pub(super) use self::edge::Edge;
pub(super) use self::focus::{LEAST_SAMPLING, lens_blur};
pub use self::locate::Mounting;
pub(super) use self::locate::{Lit, locate};
pub(super) use self::mapping::Mapping;
pub(super) use self::movement::Movement;
pub(super) use self::part::register_part;
pub(super) use self::registration::Registration;
pub(super) use self::track::Tracker;
pub(super) use self::whole::{measure_outline, register_by_marks, register_by_outline};
