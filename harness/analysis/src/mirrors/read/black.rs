//! The black frame, which seldom has an edge to follow it by.
//!
//! So its light is put down to any mirror nearby that other frames have shown to be bad, and only
//! what is left is placed by the frame itself.

use std::collections::{BTreeMap, BTreeSet};

use super::changes::Changes;
use super::shot::Shot;
use super::solve::Change;
use crate::mirrors::error::Error;
use crate::mirrors::lattice::{Lattice, Site};

pub(super) struct Black<'a> {
    lattice: &'a Lattice<'a>,
    shot: &'a Shot,
    changes: Changes,
    /// The sites that have any light.
    glowing: BTreeSet<Site>,
    /// The pitches by which it may have been misread.
    reach: f64,
}

impl<'a> Black<'a> {
    pub(super) fn new(lattice: &'a Lattice, shot: &'a Shot, changes: Changes, most_movement: f64) -> Self {
        let glowing = changes.all.iter().filter(|change| change.by > 0.0).map(|change| change.site).collect();
        Self { lattice, shot, changes, glowing, reach: if shot.movement.is_some() { 1.0 } else { most_movement } }
    }

    pub(super) fn counted(&self) -> &[Change] {
        &self.changes.counted
    }

    /// Whether a mirror may be lit in it.
    pub(super) fn may_light(&self, site: Site) -> bool {
        self.glowing.contains(&site) || self.lattice.within(site, self.reach).any(|near| self.glowing.contains(&near))
    }

    /// Its changes, less those beside the `known` mirrors. `has_moved` says that other frames have.
    pub(super) fn surprises(mut self, known: &BTreeSet<Site>, has_moved: bool) -> Result<Changes, Error> {
        let lattice = self.lattice;
        let is_new = |site: Site| !lattice.within(site, self.reach).any(|near| known.contains(&near));
        self.changes.counted.retain(|change| known.contains(&change.site) || is_new(change.site));
        if self.shot.movement.is_none() {
            // A mirror that is read off its centre gives a part of its light to each of up to four sites.
            let new = self.changes.all.iter().filter(|change| change.by > 0.0 && is_new(change.site));
            let new: BTreeMap<Site, f32> = new.map(|change| (change.site, change.by)).collect();
            let is_split = |group: &Vec<Site>| {
                let light = || group.iter().map(|site| new[site]);
                (2..=4).contains(&group.len()) && light().sum::<f32>() > 0.6 && light().all(|by| by < 0.7)
            };
            let is_unplaced = has_moved && self.changes.counted.iter().any(|change| !known.contains(&change.site));
            if is_unplaced || lattice.groups(new.keys().copied()).iter().any(is_split) {
                return Err(Error::Unplaced { stem: self.shot.stem() });
            }
        }
        Ok(self.changes)
    }
}
