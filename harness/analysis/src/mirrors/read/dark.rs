//! Finds the mirrors that are dark in every white frame.

use std::collections::{BTreeMap, BTreeSet};

use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::changes::Verdicts;
use super::field::{Field, MOST_DOUBT, WRONG};
use super::gain::{Expected, Gain};
use super::light::{self, DEEPEST_SHADOW, LEAST_LIT};
use super::scene::{Sense, View};
use super::shadow::Dips;
use super::shot::Shot;
use super::{smear, specks};
use crate::mirrors::error::Error;
use crate::mirrors::exposure::FIRST_WHITE;
use crate::mirrors::lattice::Site;
use crate::mirrors::register::Mapping;
use crate::mirrors::sample::to_reading;

/// The share of the mirrors that may look nearly dark. With more, a dark one could look nearly lit.
const MOST_NEARLY_DARK: f32 = 0.005;

pub(super) struct Dark {
    pub mirrors: BTreeSet<Site>,
    /// Mirrors that no light gets through from.
    pub hidden: Vec<Site>,
}

/// With those mirrors known, it gives `field` the light of each single mirror. `witnesses` are the
/// other frames, if any has detail as fine as a mirror. Where the frames' light differs,
/// `white` is the first one alone, and they are all given as `unsteady`.
pub(super) fn find(
    field: &mut Field,
    white: &View,
    witnesses: Option<&[&View]>,
    unsteady: Option<(&[Shot], &Mapping)>,
) -> Result<Dark, Error> {
    let (lattice, off, none) = (field.lattice, white.scene.stray.active, BTreeMap::new());
    let suspects = white.suspects(field, Sense::Darker);
    let expected =
        Expected { stuck: &none, gains: DEEPEST_SHADOW + off.max(0.0)..2.0, sense: Sense::Darker, is_dim: false };
    let (gain, mut changes) = Gain::settle(field, white, &expected, &suspects).ok_or(Error::Uneven)?;
    changes.retain(|change| change.by < 0.0 && lattice.is_active(change.site));
    let least = WRONG * (1.0 - off);
    let mut deep: Vec<_> = changes.iter().copied().filter(|change| change.by < -least).collect();
    if witnesses.is_none() || unsteady.is_some() {
        deep = smear::sift(field, white, &none, &gain, deep);
    }
    if let Some((shots, mapping)) = unsteady {
        specks::drop_from(&mut deep, &shots[FIRST_WHITE], shots, field, mapping, &none);
    }
    let mut mirrors: BTreeSet<Site> = deep.iter().map(|change| change.site).collect();
    if let Some(witnesses) = witnesses {
        let dips = Dips { field, white, gain: &gain, witnesses };
        // A dip that another white frame lacks is no shadow, and that frame will show it to be unstable.
        let comes_and_goes = |&site: &Site| {
            unsteady.is_some_and(|(shots, _)| {
                let mut whites = shots.iter().filter(|shot| shot.pattern() == Pattern::WHITE);
                whites.any(|shot| shot.dip(lattice, site) < 0.35 * shots[FIRST_WHITE].dip(lattice, site))
            })
        };
        let dark_among =
            |group: Vec<Site>| if group.iter().all(comes_and_goes) { group } else { dips.dark_among(&group) };
        mirrors = lattice.groups(mirrors).into_par_iter().flat_map_iter(dark_among).collect();
    }
    let verdicts = Verdicts::new(lattice, &changes, |_| least, &mirrors);
    let all = f32::from(lattice.array.columns) * f32::from(lattice.array.rows);
    // So few would be let through, but they may be a dark line.
    let is_a_line = !lattice.in_lines(&verdicts.near_misses, |length| length / 2).is_empty();
    if !verdicts.doubtful.is_empty() || is_a_line || verdicts.near_misses.len() as f32 > MOST_NEARLY_DARK * all {
        return Err(Error::Uneven);
    }

    let beside: BTreeSet<Site> = mirrors.iter().flat_map(|&site| lattice.nine(site)).collect();
    let beside = beside.into_iter().filter(|&site| lattice.is_active(site) && field.light[site] > 0);
    let beside: Vec<(Site, f32)> =
        beside.map(|site| (site, f32::from(field.light[site]) * gain.at(lattice, site))).collect();
    let smooth: Vec<i16> = suspects.iter().map(|&site| field.light[site]).collect();
    for (site, gain) in gain.sites(lattice) {
        let light = &mut field.light[site];
        *light = to_reading(f32::from(*light) * gain).max((*light).min(1));
    }
    light::refine(field, white.readings, &white.scene);
    for (site, local) in beside {
        let lit = field.blurred(site, |near| if mirrors.contains(&near) { off } else { white.scene.level(near) });
        field.light[site] =
            to_reading(if lit > LEAST_LIT { f32::from(white.readings[site]) / lit } else { local }).max(1);
    }
    let is_hidden = |&(site, smooth): &(Site, i16)| {
        f32::from(field.light[site]) < 0.6 * DEEPEST_SHADOW * f32::from(smooth) || field.doubt(site) > 1.3 * MOST_DOUBT
    };
    let hidden = suspects.into_iter().zip(smooth).filter(is_hidden).map(|(site, _)| site).collect();
    Ok(Dark { mirrors, hidden })
}
