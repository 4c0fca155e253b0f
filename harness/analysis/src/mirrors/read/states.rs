//! Puts the frames of one view together.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use dmdhil_dmd::Region;
use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::black::Black;
use super::changes::{self, Changes};
use super::field::{Field, MOST_DOUBT};
use super::levels::Levels;
use super::scene::{Scene, View};
use super::shot::Shot;
use super::solve::Change;
use super::{bands, dark, kinds, light, specks};
use crate::mirrors::error::Error;
use crate::mirrors::exposure::{FIRST_WHITE, MARKS, is_coarse};
use crate::mirrors::kind::{Bad, Kind};
use crate::mirrors::lattice::{Lattice, Site};
use crate::mirrors::plane::{outline, spacing};
use crate::mirrors::register::Registration;
use crate::mirrors::sample::Sampler;

/// The pixels by which a frame that cannot be followed is taken to have moved, at most.
const MOST_MOVEMENT: f64 = 7.0;

pub(in crate::mirrors) struct States {
    pub bad: BTreeMap<Site, Bad>,
    /// For each shot, the active mirrors that did not follow it.
    pub wrong: Vec<Vec<Site>>,
    /// For each site, whether the camera saw a mirror there.
    pub seen: Vec<bool>,
    /// Mirrors that no light gets through from.
    pub hidden: Vec<Site>,
    /// The noise of a reading where the light is least, as a share of white.
    pub noise: f64,
}

/// `is_linear` says that no tone curve has been undone.
pub(in crate::mirrors) fn states(
    lattice: &Lattice,
    registration: &Registration,
    sampler: &Sampler,
    shots: &mut [Shot],
    is_linear: bool,
) -> Result<States, Error> {
    let mut field = Field::new(lattice, registration);
    let pitch = registration.mapping.pixels_a_pitch();
    let is_banded = bands::take_out(&field, sampler, shots, (pitch * spacing(lattice.array)) as f32)?;
    let shots = &*shots;
    let share = share_in_view(lattice, registration);
    let levels = Levels::new(lattice, sampler, shots, share);
    let (whites, (noise, is_alike)) = (levels.whites()?, levels.noise());
    let has_moved = shots.iter().any(Shot::has_moved);
    let is_steady = is_alike && !has_moved && !is_banded;
    // The most of several lights that differ would have creases, which look like dark mirrors.
    let flat = light::brightest(if is_steady { &whites } else { &whites[..1] });
    (field.light, field.noise) = (light::smooth(lattice, sampler, &flat), noise);
    let noise = check_noise(&field, share)?;
    let views: Vec<_> = (0..shots.len()).into_par_iter().map(|index| levels.view(&field, index)).collect();
    let views = views.into_iter().collect::<Result<Vec<View>, Error>>()?;
    if !is_linear {
        levels.check_response()?;
    }
    if let Some(lost) = shots.iter().find(|shot| shot.movement.is_none() && !shot.is_dim()).filter(|_| share == 1.0) {
        return Err(lost.wrong());
    }

    let others: Vec<&View> =
        views.iter().zip(shots).filter(|it| it.1.pattern() != Pattern::WHITE).map(|it| it.0).collect();
    let white =
        View { readings: &flat, gain: 1.0, scene: Scene::new(lattice, Pattern::WHITE, views[FIRST_WHITE].scene.stray) };
    let witnesses = shots.iter().any(Shot::is_fine).then_some(&others[..]);
    let dark = dark::find(&mut field, &white, witnesses, (!is_steady).then_some((shots, &registration.mapping)))?;

    // Dim solid fields come first: a mirror that is lit in all of them is expected to stay lit.
    let mut stuck: BTreeMap<Site, f32> = dark.mirrors.iter().map(|&site| (site, f32::MIN)).collect();
    let changes_in = |dim: bool, stuck: &BTreeMap<Site, f32>| {
        let in_shot = |index: usize| {
            // These only place a view, and light too little of its outline to be followed well.
            if has_moved && index > MARKS && is_coarse(shots[index].pattern()) {
                return Ok((index, Changes::default()));
            }
            let mut changes = changes::find(&field, &views[index], &shots[index], stuck, is_steady)?;
            if has_moved && !dim {
                specks::drop_from(&mut changes.counted, &shots[index], shots, &field, &registration.mapping, stuck);
            }
            Ok((index, changes))
        };
        let found: Vec<_> =
            (0..shots.len()).into_par_iter().filter(|&index| shots[index].is_dim() == dim).map(in_shot).collect();
        found.into_iter().collect::<Result<Vec<(usize, Changes)>, Error>>()
    };
    let mut found = changes_in(true, &stuck)?;
    let black = found.iter().position(|(index, _)| shots[*index].pattern() == Pattern::BLACK);
    let (black_index, on_black) = found.remove(black.expect("every series has black"));
    let reach =
        shots.iter().filter_map(|shot| shot.movement).map(|it| 1.5 * it.most).fold(MOST_MOVEMENT, f64::max) / pitch;
    let black = Black::new(lattice, &shots[black_index], on_black, reach);
    // A pair has no gray.
    let grays =
        if found.is_empty() { vec![black.counted()] } else { found.iter().map(|(_, it)| &it.counted[..]).collect() };
    let bright = always_lit(&grays, |site| !dark.mirrors.contains(&site) && black.may_light(site));
    found.iter_mut().for_each(|(_, changes)| changes.counted.retain(|change| !bright.contains_key(&change.site)));
    stuck.extend(&bright);
    found.extend(changes_in(false, &stuck)?);
    let unconfirmed = changes::drop_unconfirmed(&mut found);
    let known: BTreeSet<Site> =
        found.iter().flat_map(|(_, it)| &it.counted).map(|it| it.site).chain(bright.keys().copied()).collect();
    let mut on_black = black.surprises(&known, has_moved)?;
    on_black.counted.retain(|change| !bright.contains_key(&change.site));
    found.push((black_index, on_black));
    check_vouched(shots, &found, &stuck)?;

    let surprises: Vec<_> = found.into_iter().map(|(index, changes)| (index, changes.counted)).collect();
    let kind_of = |site: &Site| (*site, if bright.contains_key(site) { Kind::Bright } else { Kind::Dark });
    let stuck: HashMap<Site, Kind> = stuck.keys().map(kind_of).collect();
    let bad = kinds::name(shots, &stuck, &surprises);
    check_unmoved(lattice, shots, &bad, reach)?;
    // It may be the unit's only unstable mirror.
    if let Some(site) = unconfirmed.filter(|_| bad.values().all(|bad| bad.kind != Kind::Unstable)) {
        return Err(Error::Faint { mirror: lattice.mirror(site) });
    }
    // In a pair, a mirror that is lit on black alone is the sign that black has moved unseen.
    let is_lone_black = shots.len() == 2 && shots[black_index].movement.is_none();
    if is_lone_black && bad.values().any(|bad| bad.kind == Kind::Unstable) {
        return Err(Error::Unplaced { stem: shots[black_index].stem() });
    }
    let mut wrong = vec![Vec::new(); shots.len()];
    for (index, changes) in &surprises {
        let surprising = changes.iter().map(|change| change.site).filter(|site| !stuck.contains_key(site));
        let contrary =
            stuck.iter().filter(|&(&site, &kind)| (kind == Kind::Bright) != (views[*index].scene.level(site) > 0.5));
        wrong[*index] =
            surprising.chain(contrary.map(|(&site, _)| site)).filter(|&site| lattice.is_active(site)).collect();
    }
    Ok(States { bad, wrong, seen: field.light.iter().map(|&light| light > 0).collect(), hidden: dark.hidden, noise })
}

fn share_in_view(lattice: &Lattice, registration: &Registration) -> f64 {
    let ([start, end], [from, to]) = (outline(lattice.array), registration.in_view);
    let share: f64 = (0..2)
        .map(|axis| (end[axis].min(to[axis]) - start[axis].max(from[axis])) / (end[axis] - start[axis]))
        .product();
    share.max(0.02)
}

/// The mirrors that are lit in all of the gray frames and `elsewhere`, with their light.
fn always_lit(grays: &[&[Change]], elsewhere: impl Fn(Site) -> bool) -> BTreeMap<Site, f32> {
    let mut sightings: HashMap<Site, Vec<f32>> = HashMap::new();
    for change in grays.iter().copied().flatten() {
        sightings.entry(change.site).or_default().push(change.by);
    }
    sightings.retain(|&site, seen| seen.len() == grays.len() && elsewhere(site));
    sightings.into_iter().map(|(site, seen)| (site, seen.iter().sum::<f32>() / seen.len() as f32)).collect()
}

fn check_noise(field: &Field, share: f64) -> Result<f64, Error> {
    let sites =
        field.lattice.some(Region::Active, (1000.0 / share) as usize).into_iter().filter(|&site| field.light[site] > 0);
    let worst = sites.max_by(|&a, &b| field.doubt(a).total_cmp(&field.doubt(b))).ok_or(Error::NoArray)?;
    let light = f32::from(field.light[worst]);
    let noise = f64::from(field.noise.at(light) / light) / std::f64::consts::SQRT_2;
    if field.doubt(worst) <= MOST_DOUBT { Ok(noise) } else { Err(Error::Noisy { noise }) }
}

/// Refuses to name a mirror that no frame shows clearly.
fn check_vouched(shots: &[Shot], found: &[(usize, Changes)], stuck: &BTreeMap<Site, f32>) -> Result<(), Error> {
    let (mut clear, mut doubtful) = (BTreeSet::new(), Vec::new());
    for (index, changes) in found {
        let doubted: BTreeSet<&Site> = changes.doubtful.iter().collect();
        for site in changes.counted.iter().map(|change| change.site).filter(|site| !stuck.contains_key(site)) {
            if doubted.contains(&site) { doubtful.push((*index, site)) } else { _ = clear.insert(site) }
        }
    }
    let unvouched = doubtful.into_iter().find(|(_, site)| !clear.contains(site));
    unvouched.map_or(Ok(()), |(index, _)| Err(Error::Unsteady { stem: shots[index].stem() }))
}

/// In a frame that has moved unseen, a stuck mirror shows in another place, and both look unstable.
fn check_unmoved(lattice: &Lattice, shots: &[Shot], bad: &BTreeMap<Site, Bad>, reach: f64) -> Result<(), Error> {
    let is_unfollowed = |index: usize| shots[index].movement.is_none() && shots[index].pattern() != Pattern::BLACK;
    let suspect = bad.iter().filter(|(_, bad)| bad.kind == Kind::Unstable && is_unfollowed(bad.exposure));
    for (&site, Bad { exposure, .. }) in suspect {
        let near = lattice.within(site, reach).filter(|near| bad.contains_key(near)).count();
        // A whole line that flickers is no such echo.
        let is_long = || {
            [0, 1].iter().any(|axis| {
                (1..=16).all(|step| bad.contains_key(&(site + step * [1, lattice.width][*axis])))
                    || (1..=16).all(|step| bad.contains_key(&site.wrapping_sub(step * [1, lattice.width][*axis])))
            })
        };
        if near > 1 && !is_long() {
            return Err(Error::Unplaced { stem: shots[*exposure].stem() });
        }
    }
    Ok(())
}
