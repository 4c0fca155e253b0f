//! Names each bad mirror by the frames in which it was wrong.

use std::collections::{BTreeMap, HashMap};

use dmdhil_dmd::pattern::Pattern;

use super::shot::Shot;
use super::solve::Change;
use crate::mirrors::exposure::{FIRST_DIM, FIRST_WHITE};
use crate::mirrors::kind::{Bad, Kind};
use crate::mirrors::lattice::Site;

/// `surprises` are the changes in each exposure that the `stuck` mirrors, dark or bright, do not explain.
pub(super) fn name(
    shots: &[Shot],
    stuck: &HashMap<Site, Kind>,
    surprises: &[(usize, Vec<Change>)],
) -> BTreeMap<Site, Bad> {
    let mut sightings: HashMap<Site, Vec<(usize, f32)>> = stuck.keys().map(|&site| (site, Vec::new())).collect();
    for (exposure, changes) in surprises {
        changes.iter().for_each(|change| sightings.entry(change.site).or_default().push((*exposure, change.by)));
    }
    let name = |(site, seen): (Site, Vec<(usize, f32)>)| {
        let on_every = |pattern: Pattern, sign: f32| {
            let mut frames = (0..shots.len()).filter(|&index| shots[index].pattern() == pattern).peekable();
            frames.peek().is_some()
                && frames.all(|frame| seen.iter().any(|&(exposure, by)| exposure == frame && sign * by > 0.0))
        };
        let on_solids = match stuck.get(&site) {
            Some(Kind::Bright) => Some(Kind::Bright),
            _ if on_every(Pattern::GRAY_10, 1.0) => Some(Kind::Bright),
            Some(_) if seen.iter().all(|it| shots[it.0].pattern() != Pattern::WHITE) => Some(Kind::Dark),
            None if on_every(Pattern::WHITE, -1.0) => Some(Kind::Dark),
            _ => None,
        };
        let only_too_light = !stuck.contains_key(&site) && seen.iter().all(|&(_, by)| by > 0.0);
        // With no other pattern to be lit in, that is all that a dark mirror shows.
        let only_too_dark = shots.iter().all(Shot::is_solid) && seen.iter().all(|&(_, by)| by < 0.0);
        let bad = match (on_solids, seen.first().filter(|_| !(on_solids == Some(Kind::Dark) && only_too_dark))) {
            (Some(Kind::Dark), None) => Bad { kind: Kind::Dark, also: None, exposure: FIRST_WHITE },
            (also, Some(&(exposure, _))) if !(also == Some(Kind::Bright) && only_too_light) => {
                Bad { kind: Kind::Unstable, also, exposure }
            }
            _ => Bad { kind: Kind::Bright, also: None, exposure: FIRST_DIM },
        };
        (site, bad)
    };
    sightings.into_iter().map(name).collect()
}
