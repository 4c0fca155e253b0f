//! Undoes the blur around suspect sites.
//!
//! This is least squares for the mirrors' states, with two things known: no mirror is darker than
//! off or brighter than on, and few are wrong (a penalty on each change). Without them, blur would
//! leave two dark mirrors with a good one between them no different from three.

use super::field::Field;
use crate::mirrors::lattice::Site;
use crate::mirrors::pages::Pages;

/// The penalty, which is also how much it shrinks the change of a lone mirror.
const PENALTY: f32 = 0.1;
const SETTLED: f32 = 0.003;
const MOST_SWEEPS: usize = 200;

/// A mirror that is not in the state expected of it.
#[derive(Debug, Clone, Copy)]
pub(super) struct Change {
    pub site: Site,
    /// Its light less what was expected, as a share of white.
    pub by: f32,
    /// Whether it stands out from all its neighbours, as one mirror does and a smear does not.
    pub alone: bool,
    /// The size of the greatest change among them.
    pub strongest_near: f32,
}

/// Suspects, then their neighbours, which may be the culprits, then theirs, which only bear witness.
pub(super) struct Patch {
    pub sites: Vec<Site>,
    unknowns: usize,
    /// For each site, the places in `sites` of itself and its neighbours; the length where absent.
    nine: Vec<[u32; 9]>,
}

impl Patch {
    pub(super) fn around(field: &Field, suspects: Vec<Site>) -> Self {
        let mut sites = suspects;
        // Counts from 1, since pages of zeros cost nothing until they are touched.
        let mut places = Pages::<u32>::sparse(field.lattice.len());
        let places = &mut *places;
        (1..).zip(&sites).for_each(|(place, &site)| places[site] = place);
        let mut unknowns = 0;
        for _ in 0..2 {
            let ring = std::mem::replace(&mut unknowns, sites.len())..sites.len();
            for index in ring {
                for near in field.lattice.nine(sites[index]) {
                    if places[near] == 0 && field.light[near] > 0 {
                        sites.push(near);
                        places[near] = sites.len() as u32;
                    }
                }
            }
        }
        let place = |near: Site| places[near].checked_sub(1).unwrap_or(sites.len() as u32);
        let nine = sites.iter().map(|&site| field.lattice.nine(site).map(place)).collect();
        Self { sites, unknowns, nine }
    }

    /// Explains `seen`, the readings as shares of white, by changes to `expected`, the mirrors'
    /// light. No mirror gives less than `off`.
    pub(super) fn solve(
        &self,
        field: &Field,
        off: f32,
        seen: impl Fn(Site) -> f32,
        expected: impl Fn(Site) -> f32,
    ) -> Vec<Change> {
        let absent = self.sites.len();
        let mut misfit: Vec<f32> = self.sites.iter().map(|&site| seen(site) - field.blurred(site, &expected)).collect();
        misfit.push(0.0);
        let unknown =
            |&site: &Site| (field.crosstalk(site), (off - expected(site)).min(0.0), (1.0 - expected(site)).max(0.0));
        let unknowns: Vec<_> = self.sites[..self.unknowns].iter().map(unknown).collect();
        let mut changes = vec![0.0f32; absent + 1];
        let mut unsettled = vec![true; absent + 1];

        for _ in 0..MOST_SWEEPS {
            let mut moved = false;
            for (index, &(crosstalk, least, most)) in unknowns.iter().enumerate() {
                if !std::mem::take(&mut unsettled[index]) {
                    continue;
                }
                let nine = self.nine[index].map(|place| place as usize).into_iter().zip(crosstalk.weights());
                let pull = nine.clone().map(|(place, weight)| misfit[place] * weight).sum::<f32>() / crosstalk.energy();
                let free = changes[index] + pull;
                let step = (free - free.clamp(-PENALTY, PENALTY)).clamp(least, most) - changes[index];
                if step.abs() < SETTLED {
                    continue;
                }
                changes[index] += step;
                moved = true;
                for (place, weight) in nine.filter(|&(place, _)| place != absent) {
                    misfit[place] -= step * weight;
                    self.nine[place].iter().for_each(|&near| unsettled[near as usize] = true);
                }
            }
            if !moved {
                break;
            }
        }

        let change = |index: usize| {
            let size = changes[index].abs();
            let near = self.nine[index][1..].iter().map(|&near| changes[near as usize].abs()).fold(0.0, f32::max);
            let by = (size + PENALTY).min(1.0).copysign(changes[index]);
            (size > PENALTY).then_some(Change {
                site: self.sites[index],
                by,
                alone: near < size / 2.0,
                strongest_near: near + PENALTY,
            })
        };
        (0..self.unknowns).filter_map(change).collect()
    }
}
