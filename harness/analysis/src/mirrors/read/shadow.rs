//! Tells dark mirrors from shadows by the other frames: both are dips in the white ones.

use std::collections::HashSet;

use super::field::Field;
use super::gain::Gain;
use super::scene::{Scene, View};
use crate::mirrors::lattice::Site;

/// One explanation must leave less than this share of another's misfit to replace it.
pub(super) const CLEARLY_BETTER: f32 = 0.55;
/// A misfit that is too small to tell two explanations apart.
const NEGLIGIBLE: f32 = 0.005;

pub(super) struct Dips<'a> {
    pub field: &'a Field<'a>,
    /// The white frames as one, and the light around each dip in them.
    pub white: &'a View<'a>,
    pub gain: &'a Gain,
    /// The other frames, of which some have detail as fine as a mirror.
    pub witnesses: &'a [&'a View<'a>],
}

impl Dips<'_> {
    /// Which mirrors of a touching group are dark. They all are, unless shown otherwise.
    pub(super) fn dark_among(&self, group: &[Site]) -> Vec<Site> {
        let lattice = self.field.lattice;
        let mut dark: HashSet<Site> = group.iter().copied().collect();
        let is_on_rim = |site: &Site| lattice.nine(*site).iter().any(|near| !dark.contains(near));
        let rim: Vec<Site> = group.iter().copied().filter(is_on_rim).collect();
        let mut area: Vec<Site> = rim.iter().flat_map(|&site| lattice.nine(site)).collect();
        area.sort_unstable();
        area.dedup();

        let mut doubtful = &rim[..];
        let (as_shadow, is_dark) = (self.misfit(&area, &|_| false), |site| dark.contains(&site));
        if as_shadow < CLEARLY_BETTER * self.misfit(&area, &is_dark) {
            // A mirror that fails on white alone fits neither, and the data sheets count it on white.
            if self.misfit_of(&area, &is_dark, &|_| false) < CLEARLY_BETTER * as_shadow {
                return group.to_vec();
            }
            dark.clear();
            doubtful = group;
        }
        // A dark mirror may lie in a shadow, or a speck beside a dark mirror.
        for &site in doubtful.iter().filter(|_| group.len() > 1) {
            let misfit =
                |flipped: bool| self.misfit(&lattice.nine(site), &|it| dark.contains(&it) != (flipped && it == site));
            if misfit(true) < CLEARLY_BETTER * misfit(false) && !dark.remove(&site) {
                dark.insert(site);
            }
        }
        dark.into_iter().collect()
    }

    /// How badly the frames disagree, over `area`, with those mirrors being dark and all else shadow.
    fn misfit(&self, area: &[Site], is_dark: &dyn Fn(Site) -> bool) -> f32 {
        self.misfit_of(area, is_dark, is_dark)
    }

    /// The same, with some mirrors dark on white and others in the witnesses.
    fn misfit_of(&self, area: &[Site], on_white: &dyn Fn(Site) -> bool, elsewhere: &dyn Fn(Site) -> bool) -> f32 {
        let active = area.iter().filter(|&&site| self.field.lattice.is_active(site) && self.field.light[site] > 0);
        let excess = active.map(|&site| {
            let (squares, terms) = (self.mismatch(site, [on_white, elsewhere]), self.witnesses.len());
            let light = self.light(site);
            (squares - 0.4 * terms as f32 * self.field.noise.at(light).powi(2)) / light.powi(2)
        });
        excess.sum::<f32>().max(0.0) + NEGLIGIBLE
    }

    /// A shadow dims every frame alike, so it drops out of a frame's ratio to white. A dark mirror
    /// takes away only its own light, and only where it should have been lit.
    fn mismatch(&self, site: Site, [on_white, elsewhere]: [&dyn Fn(Site) -> bool; 2]) -> f32 {
        let light = f32::from(self.white.readings[site]) / self.lit(&self.white.scene, site, on_white).max(0.01);
        let miss =
            |view: &&View| f32::from(view.readings[site]) / view.gain - light * self.lit(&view.scene, site, elsewhere);
        self.witnesses.iter().map(|view| miss(view).powi(2)).sum()
    }

    fn lit(&self, scene: &Scene, site: Site, is_dark: &dyn Fn(Site) -> bool) -> f32 {
        self.field.blurred(site, |near| if is_dark(near) { scene.stray.active } else { scene.level(near) })
    }

    fn light(&self, site: Site) -> f32 {
        f32::from(self.field.light[site]) * self.gain.at(self.field.lattice, site)
    }
}
