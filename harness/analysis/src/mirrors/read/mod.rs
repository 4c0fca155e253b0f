//! From readings to the state of every mirror.
//!
//! ```text
//! shots ─► bands taken out ─► levels ─► white: light, and dips in it ─► dark mirrors, or shadows
//!                                       dim frames ─► bright mirrors
//!                                       other frames: surprises ─► unstable mirrors
//! ```

mod bands;
mod black;
mod changes;
mod dark;
mod field;
mod gain;
mod kinds;
mod levels;
mod light;
mod scene;
mod shadow;
mod shot;
mod smear;
mod solve;
mod specks;
mod spread;
mod states;

pub(super) use self::shot::Shot;
pub(super) use self::states::{States, states};
