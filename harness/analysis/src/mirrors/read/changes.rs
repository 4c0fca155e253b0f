//! The mirrors of one frame that are not as its pattern has them, or as the stuck ones do.

use std::collections::{BTreeMap, BTreeSet};

use super::field::{Field, WRONG};
use super::gain::{self, Expected, Gain};
use super::scene::{Sense, View};
use super::shot::Shot;
use super::smear;
use super::solve::Change;
use crate::mirrors::error::Error;
use crate::mirrors::lattice::{Lattice, Site};

/// On a solid field, less than [`WRONG`] is plain to see if it is the only one.
const VISIBLY_WRONG: f32 = 0.3;
/// Fine patterns beat against the pixels, which can look like half of a wrong mirror, and a little more
/// once the array has moved.
const WRONG_IN_DETAIL: f32 = 0.7;
/// The light that is fitted around a mirror which is taken to be wrong makes it look more so, and
/// lifts the strongest beats to nearly this.
const PLAIN_IN_DETAIL: f32 = 0.85;
/// With 25 million readings to a unit, a change must be this many standard deviations.
const SIGNIFICANT: f32 = 6.0;
/// With this many changes just short of counting, one that just counts is likely to be of their kind.
const CROWD: usize = 5;

#[derive(Default)]
pub(super) struct Changes {
    pub counted: Vec<Change>,
    /// Those too that are too small to count.
    pub all: Vec<Change>,
    /// Counted ones that the frame cannot vouch for.
    pub doubtful: Vec<Site>,
    /// Other counted ones that may be a fine pattern's beat.
    faint: BTreeSet<Site>,
}

/// `is_steady` says that the frame has the light of the white ones, mirror for mirror.
pub(super) fn find(
    field: &Field,
    view: &View,
    shot: &Shot,
    stuck: &BTreeMap<Site, f32>,
    is_steady: bool,
) -> Result<Changes, Error> {
    let (lattice, off) = (field.lattice, view.scene.stray.active);
    let suspects = view.suspects(field, Sense::Either);
    let solved = if is_steady {
        gain::solve(field, view, stuck, &Gain::default(), suspects, Sense::Either)
            .map(|changes| (Gain::default(), changes))
    } else {
        let gains = if shot.is_dim() { 0.3..2.2 } else { 0.35 + off.max(0.0)..1.7 };
        Gain::settle(field, view, &Expected { stuck, gains, sense: Sense::Either, is_dim: shot.is_dim() }, &suspects)
    };
    let (gain, all) = solved.ok_or_else(|| shot.wrong())?;
    let least = |change: &Change, at_least: f32| {
        // Light spills over the array's edge, and from whatever lies beyond the border.
        let is_alike = |near: &Site| {
            field.light[*near] > 0 && (view.scene.level(*near) - view.scene.level(change.site)).abs() < 0.5
        };
        // Where the light itself has changed, a part of that may be left over.
        let is_even = || shot.is_dim() || (gain.at(lattice, change.site) - 1.0).abs() < 0.06;
        let least = match stuck.get(&change.site) {
            // How bright a bright mirror is matters only if it goes out.
            Some(&level) if level > 0.0 => {
                if change.by < 0.0 {
                    0.6 * level
                } else {
                    f32::MAX
                }
            }
            // What the border reads beside a lit array is that array's light, so it is no witness where that varies.
            _ if !lattice.is_active(change.site) && !is_even() => f32::MAX,
            _ if !shot.is_solid() => WRONG_IN_DETAIL + if is_steady { 0.0 } else { 0.1 },
            None if change.alone && is_even() && lattice.nine(change.site).iter().all(is_alike) => at_least,
            _ => WRONG,
        };
        (least * (1.0 - off)).max(SIGNIFICANT * field.doubt(change.site))
    };
    let judge = |at_least: f32| {
        let counted = all.iter().copied().filter(|change| change.by.abs() > least(change, at_least)).collect();
        let counted = if shot.is_dim() { counted } else { smear::sift(field, view, stuck, &gain, counted) };
        let verdicts =
            Verdicts::new(lattice, &all, |it| least(it, at_least), &counted.iter().map(|it| it.site).collect());
        (counted, verdicts.doubtful)
    };
    let (mut counted, doubtful) =
        Some(judge(VISIBLY_WRONG)).filter(|it| it.1.is_empty()).unwrap_or_else(|| judge(WRONG));
    let is_faint = |change: &&Change| {
        !is_steady
            && shot.is_fine()
            && change.by.abs() < PLAIN_IN_DETAIL * (1.0 - off)
            && !doubtful.contains(&change.site)
    };
    let faint = counted.iter().filter(is_faint).map(|change| change.site).collect();
    // From here on it is against the light of the white frames.
    counted.iter_mut().for_each(|change| change.by = (change.by * gain.at(lattice, change.site)).min(1.0));
    Ok(Changes { counted, all, doubtful, faint })
}

/// Drops each faint change whose mirror is wrong in no other frame, and gives one such mirror.
pub(super) fn drop_unconfirmed(frames: &mut [(usize, Changes)]) -> Option<Site> {
    let mut sightings: BTreeMap<Site, usize> =
        frames.iter().flat_map(|(_, it)| &it.faint).map(|&site| (site, 0)).collect();
    for change in frames.iter().flat_map(|(_, it)| &it.counted) {
        sightings.entry(change.site).and_modify(|count| *count += 1);
    }
    for (_, Changes { counted, faint, .. }) in frames {
        counted.retain(|change| !faint.contains(&change.site) || sightings[&change.site] > 1);
    }
    sightings.into_iter().find_map(|(site, count)| (count == 1).then_some(site))
}

/// How clearly the changes of a frame fall on one side of their threshold. Bad mirrors lie far
/// beyond it, while anything else that reaches it has many more that fall just short.
pub(super) struct Verdicts {
    pub near_misses: Vec<Site>,
    /// Amid a crowd of those, the counted mirrors in groups of which none lies far beyond it.
    pub doubtful: Vec<Site>,
}

impl Verdicts {
    pub(super) fn new(
        lattice: &Lattice,
        all: &[Change],
        least: impl Fn(&Change) -> f32,
        counted: &BTreeSet<Site>,
    ) -> Self {
        let is_apart = |change: &&Change| lattice.nine(change.site).iter().all(|near| !counted.contains(near));
        let near_misses = all.iter().filter(is_apart).filter(|change| change.by.abs() > 0.7 * least(change));
        let near_misses: Vec<Site> = near_misses.map(|change| change.site).collect();
        let is_clear = |change: &&Change| {
            counted.contains(&change.site) && change.by.abs() > (least(change) + 0.2).clamp(0.7, 0.9)
        };
        let clear: BTreeSet<Site> = all.iter().filter(is_clear).map(|change| change.site).collect();
        let groups = if near_misses.len() < CROWD { Vec::new() } else { lattice.groups(counted.iter().copied()) };
        Self {
            near_misses,
            doubtful: groups
                .into_iter()
                .filter(|group| group.iter().all(|site| !clear.contains(site)))
                .flatten()
                .collect(),
        }
    }
}
