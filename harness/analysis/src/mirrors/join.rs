//! Joins views of parts of the array into one account of it. A whole view is joined to nothing.

use std::collections::{BTreeMap, BTreeSet};

use dmdhil_dmd::Mirror;

use super::error::Error;
use super::kind::{Bad, Kind};
use super::lattice::{Lattice, Site};
use super::view::{Optics, View};

pub(super) struct Joined {
    /// Exposures count on from one view to the next.
    pub bad: BTreeMap<Site, Bad>,
    /// For each lit exposure of a view, how many active mirrors did not follow it in any.
    pub wrong: Vec<usize>,
    /// Border mirrors that no view shows.
    pub unseen_border: usize,
    /// The worst of every view.
    pub optics: Optics,
}

/// Every active mirror must be seen in one of the `views`, of which there is at least one.
pub(super) fn join(lattice: &Lattice, views: &mut [View]) -> Result<Joined, Error> {
    let mut hidden = BTreeSet::<Site>::new();
    for View { states, .. } in &mut *views {
        hidden.extend(states.hidden.iter().filter(|&&site| std::mem::take(&mut states.seen[site])));
    }
    let sees = |site: Site| views.iter().filter(move |view| view.states.seen[site]);
    hidden.retain(|&site| sees(site).next().is_none());
    if let Some(&first) = hidden.first() {
        return Err(Error::Hidden { count: hidden.len(), first: lattice.mirror(first) });
    }
    let unseen_border = check_covered(lattice, views)?;

    let mut bad = BTreeMap::new();
    for (number, View { states, frames, .. }) in views.iter().enumerate() {
        for (&site, found) in states.bad.iter().filter(|(site, _)| states.seen[**site]) {
            let in_each = || sees(site).map(|view| view.states.bad.get(&site));
            // Views are taken at different times, so a mirror on which they differ has changed.
            let is_alike =
                in_each().all(|other| other.is_some_and(|other| (other.kind, other.also) == (found.kind, found.also)));
            let counts_as =
                |kind: &Kind| in_each().all(|other| other.is_some_and(|it| it.kind == *kind || it.also == Some(*kind)));
            let (kind, also) = if is_alike {
                (found.kind, found.also)
            } else {
                (Kind::Unstable, [Kind::Bright, Kind::Dark].into_iter().find(counts_as))
            };
            bad.entry(site).or_insert(Bad { kind, also, exposure: number * frames.len() + found.exposure });
        }
    }
    let wrong = |exposure: usize| {
        let sites = views
            .iter()
            .flat_map(|View { states, .. }| states.wrong[exposure].iter().filter(|&&site| states.seen[site]));
        sites.collect::<BTreeSet<_>>().len()
    };
    let optics = views.iter().map(|view| view.optics).fold(views[0].optics, worse);
    Ok(Joined { bad, wrong: (0..views[0].frames.len()).map(wrong).collect(), unseen_border, optics })
}

/// Gives the number of border mirrors that are not seen.
fn check_covered(lattice: &Lattice, views: &[View]) -> Result<usize, Error> {
    let array = lattice.array;
    let (mut uncovered, mut first, mut unseen) = (0, None, 0);
    let mut seen = vec![false; array.all_columns().len()];
    for row in array.all_rows() {
        let start =
            lattice.site(Mirror { column: array.all_columns().start, row }).expect("it is a mirror of the border");
        seen.fill(false);
        views
            .iter()
            .for_each(|view| seen.iter_mut().zip(&view.states.seen[start..]).for_each(|(any, this)| *any |= this));
        if seen.iter().fold(true, |all, seen| all & seen) {
            continue;
        }
        for site in (start..).zip(&seen).filter(|(_, seen)| !**seen).map(|(site, _)| site) {
            if lattice.is_active(site) {
                (uncovered, first) = (uncovered + 1, first.or(Some(lattice.mirror(site))));
            } else {
                unseen += 1;
            }
        }
    }
    first.map_or(Ok(unseen), |first| Err(Error::Uncovered { count: uncovered, first }))
}

fn worse(a: Optics, b: Optics) -> Optics {
    Optics {
        sampling: a.sampling.min(b.sampling),
        blur: a.blur.max(b.blur),
        contrast: a.contrast.min(b.contrast),
        noise: a.noise.max(b.noise),
        registration: a.registration.max(b.registration),
        bad_pixels: a.bad_pixels.max(b.bad_pixels),
        movement: a.movement.max(b.movement),
    }
}
