//! The ways in which a mirror can be bad.

use std::fmt;

use dmdhil_dmd::units::Ratio;
use serde::Serialize;

/// The share of the mirrors that may miss a pattern, whatever the data sheet says of their kind
/// (assumed). Single mirrors are left to its limits, and a dead lane, row or column is far more.
pub const MOST_MISSES: Ratio = Ratio(0.0001);

/// How a mirror is bad.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Lit on every gray field, and never unlit when it should be lit.
    Bright,
    /// Unlit in every frame.
    Dark,
    /// Wrong in some frames, yet not stuck.
    Unstable,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(match self {
            Self::Bright => "bright",
            Self::Dark => "dark",
            Self::Unstable => "unstable",
        })
    }
}

/// A bad mirror.
#[derive(Debug, Clone, Copy)]
pub(super) struct Bad {
    pub kind: Kind,
    /// For an unstable mirror that is lit on every gray field, or unlit on every white one.
    pub also: Option<Kind>,
    /// The place among the lit exposures of one that shows it.
    pub exposure: usize,
}
