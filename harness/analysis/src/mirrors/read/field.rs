//! What the optics do to the readings.

use crate::mirrors::blur::Crosstalk;
use crate::mirrors::lattice::{Lattice, Site, TILE};
use crate::mirrors::register::Registration;

/// A mirror is wrong when its light is off by more than half of the step from off to on.
pub(super) const WRONG: f32 = 0.52;
/// The most doubt in a mirror's state at which a wrong one is still well past significant.
pub(super) const MOST_DOUBT: f32 = 0.11;
/// A site is looked at when it reads wrong by this share of what a wrong mirror would do.
pub(super) const SUSPECT: f32 = 0.3;

/// The difference between two readings of a steady mirror, as a standard deviation.
#[derive(Clone, Copy, Default)]
pub(super) struct Noise {
    /// The variance without light, and what each unit of light adds.
    pub read: f32,
    pub shot: f32,
}

impl Noise {
    pub(super) fn at(self, light: f32) -> f32 {
        (self.read + self.shot * light).sqrt()
    }
}

pub(super) struct Field<'a> {
    pub lattice: &'a Lattice<'a>,
    /// For each tile.
    crosstalk: Vec<Crosstalk>,
    /// For each site, what it reads amid lit mirrors; 0 where there is nothing to read.
    pub light: Vec<i16>,
    pub noise: Noise,
}

impl<'a> Field<'a> {
    /// Its light and noise are yet to be measured.
    pub(super) fn new(lattice: &'a Lattice, Registration { focus, mapping, in_view, .. }: &Registration) -> Self {
        let [across, down] = lattice.tiles();
        let middle = |tile: usize| {
            let at = lattice.centre(tile % across * TILE + TILE / 2, tile / across * TILE + TILE / 2);
            [0, 1].map(|axis| at[axis].clamp(in_view[0][axis], in_view[1][axis]))
        };
        let crosstalk = (0..across * down).map(|tile| focus.crosstalk(mapping, middle(tile))).collect();
        Self { lattice, crosstalk, light: Vec::new(), noise: Noise::default() }
    }

    pub(super) fn crosstalk(&self, site: Site) -> Crosstalk {
        self.crosstalk[self.lattice.tile_of(site)]
    }

    pub(super) fn crosstalk_along(&self, y: usize) -> &[Crosstalk] {
        &self.crosstalk[self.lattice.tile_of(y * self.lattice.width)..][..self.lattice.width / TILE]
    }

    /// What a site reads, as a share of white, when the mirrors give these levels.
    pub(super) fn blurred(&self, site: Site, level: impl Fn(Site) -> f32) -> f32 {
        let nine = self.lattice.nine(site).into_iter().zip(self.crosstalk(site).weights());
        nine.map(|(near, weight)| level(near) * weight).sum()
    }

    /// The standard deviation of a mirror's solved state.
    pub(super) fn doubt(&self, site: Site) -> f32 {
        let light = f32::from(self.light[site]);
        self.noise.at(light) / light / self.crosstalk(site).energy().sqrt()
    }
}
