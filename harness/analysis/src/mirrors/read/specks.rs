//! Specks and weak pixels on the sensor, which dim another mirror in each frame when the array moves.

use std::collections::BTreeMap;

use dmdhil_dmd::pattern::Pattern;

use super::field::Field;
use super::shot::Shot;
use super::solve::Change;
use crate::mirrors::lattice::Site;
use crate::mirrors::plane::{Point, length, minus, mirror_at, plus, spacing};
use crate::mirrors::register::Mapping;

/// A speck of more mirrors than this is a shadow, which is smooth.
const LARGEST: usize = 5;

/// Drops those `changes` of a `shot` that every white frame has too, at the same pixels.
pub(super) fn drop_from(
    changes: &mut Vec<Change>,
    shot: &Shot,
    shots: &[Shot],
    field: &Field,
    mapping: &Mapping,
    stuck: &BTreeMap<Site, f32>,
) {
    let lattice = field.lattice;
    let is_speck = |change: &Change| {
        let centre = lattice.array.centre(lattice.mirror(change.site));
        let pixel = mapping.apply(centre);
        let shift = |shot: &Shot| shot.movement.unwrap_or_default().at(pixel);
        let whites = shots.iter().filter(|other| other.pattern() == Pattern::WHITE);
        let mut places = whites.map(|white| (white, mapping.invert(plus(pixel, minus(shift(shot), shift(white))))));
        let crosstalk = field.crosstalk(change.site);
        let depth = change.by.abs() * (crosstalk.own - crosstalk.edge);
        let least = (0.35 * depth).max(0.04);
        let shot_dip = if shot.is_solid() { shot.dip(lattice, change.site) } else { depth };
        let dips = |white: &Shot, site: Site| !stuck.contains_key(&site) && white.dip(lattice, site) > least;
        // A mirror would dip at its own site in a frame that has moved.
        let has_left = |(white, at): (&Shot, Point)| {
            length(minus(at, centre)) > 0.7 * spacing(lattice.array)
                && white.dip(lattice, change.site) < shot_dip - 0.6 * depth
        };
        places.clone().any(has_left)
            && places.all(|(white, at)| {
                let around = [[-0.3, -0.3], [0.3, -0.3], [-0.3, 0.3], [0.3, 0.3], [0.0, 0.0]]
                    .map(|step| mirror_at(lattice.array, plus(at, step)));
                let has_stayed = length(minus(at, centre)) <= 0.7 * spacing(lattice.array);
                let sites = around.into_iter().filter_map(|mirror| lattice.site(mirror));
                sites
                    .filter(|&site| lattice.is_active(site) && (has_stayed || site != change.site))
                    .any(|site| dips(white, site))
            })
    };
    let darker = changes.iter().filter(|change| change.by < 0.0).map(|change| change.site);
    let mut small: Vec<Site> =
        lattice.groups(darker).into_iter().filter(|group| group.len() <= LARGEST).flatten().collect();
    small.sort_unstable();
    changes.retain(|change| !(small.binary_search(&change.site).is_ok() && is_speck(change)));
}
