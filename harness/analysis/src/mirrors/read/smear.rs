//! Tells wrong mirrors from shadows within one frame.
//!
//! What there is to go by is that a shadow is wider than a mirror: the right explanation leaves the
//! light smooth.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rayon::prelude::*;

use super::field::Field;
use super::gain::Gain;
use super::scene::View;
use super::shadow::CLEARLY_BETTER;
use super::solve::Change;
use crate::mirrors::lattice::Site;

/// Where the gain is nearer to 1 than this, there is no shadow to speak of.
const SHADED: f32 = 0.12;
/// Pulls the light towards the fitted gain where hardly any mirror is lit.
const PULL: f32 = 0.03;
/// A roughness that is too small to tell two explanations apart.
const NEGLIGIBLE: f32 = 0.002;

/// No shadow has an edge that keeps to one row or column for this many mirrors.
const STRAIGHT: usize = 32;

/// The `changes` that are not better explained by the light.
pub(super) fn sift(
    field: &Field,
    view: &View,
    stuck: &BTreeMap<Site, f32>,
    gain: &Gain,
    mut changes: Vec<Change>,
) -> Vec<Change> {
    let (lattice, off) = (field.lattice, view.scene.stray.active);
    let to: HashMap<Site, f32> = changes.iter().map(|it| (it.site, if it.by > 0.0 { 1.0 } else { off })).collect();
    let shadows = |group: Vec<Site>| {
        let is_on_rim = |site: &Site| lattice.nine(*site).iter().any(|near| !to.contains_key(near));
        let rim: Vec<Site> = group.iter().copied().filter(is_on_rim).collect();
        let is_shaded = |&site: &Site| (gain.at(lattice, site) - 1.0).abs() > SHADED;
        if !rim.iter().any(is_shaded) {
            return Vec::new();
        }
        let mut light = Implied { field, view, stuck, gain, to: &to, shadows: BTreeSet::new(), known: HashMap::new() };
        // Nothing tells the deepest shadows from a block of dark mirrors.
        let is_black = |&site: &Site| view.seen(field, site) < off + 0.2;
        let is_block = group.len() > rim.len() && group.iter().any(is_black);
        let doubtful = if !is_block && light.try_flipping(&group, &rim) { &group } else { &rim };
        // A wrong mirror may lie in a shadow, or a speck beside a wrong mirror.
        for site in doubtful.iter().filter(|site| group.len() > 1 && is_shaded(site) && !(is_block && is_black(site))) {
            light.try_flipping(&[*site], &[*site]);
        }
        let lines = lattice.in_lines(&rim, |_| STRAIGHT);
        light.shadows.difference(&lines).copied().collect()
    };
    let shadows: BTreeSet<Site> = lattice.groups(to.keys().copied()).into_par_iter().flat_map_iter(shadows).collect();
    changes.retain(|change| !shadows.contains(&change.site));
    changes
}

/// The light that a frame implies, given which of its changes are mirrors.
struct Implied<'a> {
    field: &'a Field<'a>,
    view: &'a View<'a>,
    stuck: &'a BTreeMap<Site, f32>,
    gain: &'a Gain,
    /// The light that each changed mirror would give.
    to: &'a HashMap<Site, f32>,
    /// Those that are taken to be no mirrors.
    shadows: BTreeSet<Site>,
    known: HashMap<Site, Option<[f32; 2]>>,
}

impl Implied<'_> {
    /// Takes `sites` the other way, and stays with that if the light `around` is then clearly smoother.
    fn try_flipping(&mut self, sites: &[Site], around: &[Site]) -> bool {
        let area: BTreeSet<Site> = around.iter().flat_map(|&site| self.field.lattice.nine(site)).collect();
        let before = self.roughness(&area);
        self.flip(sites);
        let is_better = self.roughness(&area) < CLEARLY_BETTER * before;
        if !is_better {
            self.flip(sites);
        }
        is_better
    }

    fn flip(&mut self, sites: &[Site]) {
        for &site in sites {
            if !self.shadows.remove(&site) {
                self.shadows.insert(site);
            }
            self.field.lattice.nine(site).iter().for_each(|near| _ = self.known.remove(near));
        }
    }

    /// The light at an active site, and what of its reading that leaves unexplained.
    fn at(&mut self, site: Site) -> Option<[f32; 2]> {
        let Self { field, view, stuck, gain, to, shadows, known } = self;
        *known.entry(site).or_insert_with(|| {
            (field.lattice.is_active(site) && field.light[site] > 0).then(|| {
                let level = |near: Site| {
                    to.get(&near).filter(|_| !shadows.contains(&near)).map_or_else(|| view.level(stuck, near), |&to| to)
                };
                let (seen, lit) = (view.seen(field, site), field.blurred(site, level));
                let light = (seen * lit + PULL * gain.at(field.lattice, site)) / (lit * lit + PULL);
                [light, seen - light * lit]
            })
        })
    }

    /// How far a value lies below the mean of those that face each other across a site. A slope adds nothing.
    fn bend(&mut self, site: Site, value: fn(&mut Self, Site) -> Option<f32>) -> Option<f32> {
        self.at(site)?;
        let own = value(self, site)?;
        let pairs = self.field.lattice.facing(site);
        Some(
            pairs.into_iter().filter_map(|[a, b]| Some(value(self, a)? + value(self, b)? - 2.0 * own)).sum::<f32>()
                / 4.0,
        )
    }

    /// The bend of the bend, which is small even in a narrow shadow, beyond what noise gives.
    fn roughness(&mut self, area: &BTreeSet<Site>) -> f32 {
        let mut sum = 0.0;
        for &site in area {
            let twice = self.bend(site, |this, site| this.bend(site, |this, site| Some(this.at(site)?[0])));
            if let (Some(twice), Some([_, unexplained])) = (twice, self.at(site)) {
                let light = f32::from(self.field.light[site]);
                let noise = self.field.noise.at(light) / light;
                sum += (twice * twice + unexplained * unexplained - 0.7 * noise * noise)
                    / self.gain.at(self.field.lattice, site).powi(2);
            }
        }
        sum.max(0.0) + NEGLIGIBLE
    }
}
