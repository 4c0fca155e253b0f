//! One lit frame, as readings.

use dmdhil_dmd::pattern::Pattern;

use crate::mirrors::error::Error;
use crate::mirrors::exposure::{Exposure, is_coarse};
use crate::mirrors::lattice::{Lattice, Site};
use crate::mirrors::pages::Pages;
use crate::mirrors::register::Movement;

pub(in crate::mirrors) struct Shot {
    pub exposure: Exposure,
    /// With the dark frame taken off.
    pub readings: Pages<i16>,
    /// `None` if it has no edge to follow it by, and was read as if it had not moved.
    pub movement: Option<Movement>,
}

impl Shot {
    pub(super) fn pattern(&self) -> Pattern {
        self.exposure.pattern
    }

    pub(super) fn is_dim(&self) -> bool {
        self.pattern().duty() < 0.25
    }

    pub(super) fn is_solid(&self) -> bool {
        matches!(self.pattern(), Pattern::Solid { .. })
    }

    /// Whether its pattern has detail as fine as the mirrors.
    pub(super) fn is_fine(&self) -> bool {
        !self.is_solid() && !is_coarse(self.pattern())
    }

    pub(super) fn has_moved(&self) -> bool {
        self.movement.is_some_and(|movement| !movement.is_still())
    }

    /// By what share a mirror reads less than the four beside it.
    pub(super) fn dip(&self, lattice: &Lattice, site: Site) -> f32 {
        let beside: f32 = lattice.facing(site).as_flattened().iter().map(|&near| f32::from(self.readings[near])).sum();
        1.0 - 4.0 * f32::from(self.readings[site]) / beside.max(1.0)
    }

    pub(super) fn stem(&self) -> String {
        self.exposure.stem.clone()
    }

    pub(super) fn wrong(&self) -> Error {
        Error::WrongPicture { stem: self.stem() }
    }
}
