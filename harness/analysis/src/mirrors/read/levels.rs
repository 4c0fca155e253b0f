//! Flicker, stray light and noise, measured on a few thousand mirrors of each frame. A frame whose
//! levels make no sense does not show its pattern.

use std::ops::Range;

use dmdhil_dmd::Region;
use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::field::{Field, Noise};
use super::scene::{Scene, Stray, View};
use super::shot::Shot;
use crate::mirrors::error::Error;
use crate::mirrors::exposure::FIRST_WHITE;
use crate::mirrors::lattice::{Lattice, Site};
use crate::mirrors::robust::{median, spread};
use crate::mirrors::sample::{Sampler, WHITE};

/// How bright the light may be in a frame, against the first white one.
const FLICKER: Range<f32> = 0.7..1.4;
/// What mirrors that are off may read, against white.
const STRAY: Range<f32> = -0.05..0.3;
/// Gray 10 lies 0.039 of white over black. It reads higher through a gamma curve, or when white clips.
const MOST_GRAY: f32 = 0.058;
/// It reads lower when a curve was undone that the camera does not have.
const LEAST_GRAY: f32 = 0.018;

pub(super) struct Levels<'a> {
    lattice: &'a Lattice<'a>,
    shots: &'a [Shot],
    /// Active mirrors that are lit in the first white frame.
    active: Vec<Site>,
    pom: Vec<Site>,
    /// What each frame typically reads, against that one.
    levels: Vec<f32>,
}

impl<'a> Levels<'a> {
    /// `share` of the array is in view.
    pub(super) fn new(lattice: &'a Lattice, sampler: &Sampler, shots: &'a [Shot], share: f64) -> Self {
        let white = &shots[FIRST_WHITE].readings;
        let mut active = lattice.some(Region::Active, (2500.0 / share) as usize);
        active.retain(|&site| f32::from(white[site]) > 0.15 * WHITE && sampler.sees(site, 8));
        let level =
            |shot: &Shot| median(active.iter().map(|&site| f32::from(shot.readings[site]) / f32::from(white[site])));
        Self {
            lattice,
            shots,
            levels: shots.par_iter().map(level).collect(),
            pom: lattice.some(Region::Pom, 10_000),
            active,
        }
    }

    /// The places of the shots of a pattern.
    fn showing(&self, pattern: Pattern) -> impl Iterator<Item = usize> {
        (0..self.shots.len()).filter(move |&index| self.shots[index].pattern() == pattern)
    }

    fn white(&self, site: Site) -> f32 {
        self.shots[FIRST_WHITE].readings[site].into()
    }

    fn black(&self) -> f32 {
        self.showing(Pattern::BLACK).next().map_or(0.0, |index| self.levels[index])
    }

    /// Each white frame, with its gain.
    pub(super) fn whites(&self) -> Result<Vec<(&'a [i16], f32)>, Error> {
        let with_gain = |index: usize| {
            let (shot, gain) = (&self.shots[index], self.levels[index]);
            if FLICKER.contains(&gain) { Ok((&shot.readings[..], gain)) } else { Err(shot.wrong()) }
        };
        self.showing(Pattern::WHITE).map(with_gain).collect()
    }

    /// Refuses a tone curve that has been undone too far.
    pub(super) fn check_response(&self) -> Result<(), Error> {
        let gray = self.showing(Pattern::GRAY_10).map(|index| self.levels[index] - self.black()).reduce(f32::max);
        gray.filter(|&gray| gray < LEAST_GRAY).map_or(Ok(()), |gray| Err(Error::WrongResponse { gray: gray.into() }))
    }

    /// The noise, and whether two white frames differ by no more than that.
    pub(super) fn noise(&self) -> (Noise, bool) {
        let variance = |patterns: &[Pattern]| {
            let mut shown = patterns.iter().flat_map(|&pattern| self.showing(pattern));
            let first = shown.next().expect("every series has white and black");
            let reading = |index: usize, site: Site| f32::from(self.shots[index].readings[site]);
            let Some(second) = shown.next() else {
                return (2.0 * self.grain(|site| reading(first, site)).powi(2), true);
            };
            let drift = self.levels[second] - self.levels[first];
            let difference = |site: Site| reading(second, site) - reading(first, site) - drift * self.white(site);
            let (all, grain) = (spread(self.active.iter().map(|&site| difference(site))), self.grain(difference));
            // Light that has shifted is no noise, and is dealt with apart.
            (all.min(1.5 * grain).powi(2), all < 1.5 * grain + 0.005 * WHITE)
        };
        let ((read, is_dim_steady), (lit, is_lit_steady)) =
            rayon::join(|| variance(&[Pattern::GRAY_10, Pattern::BLACK]), || variance(&[Pattern::WHITE]));
        let light = median(self.active.iter().map(|&site| self.white(site)));
        (Noise { read, shot: (lit - read).max(0.0) / light }, is_dim_steady && is_lit_steady)
    }

    /// The standard deviation of what differs from each mirror to the next, leaving out all that is smooth along a row or a column.
    fn grain(&self, value: impl Fn(Site) -> f32) -> f32 {
        let weights = [4.0, -2.0, -2.0, -2.0, -2.0, 1.0, 1.0, 1.0, 1.0];
        let detail = |&site: &Site| {
            self.lattice.nine(site).into_iter().zip(weights).map(|(near, weight)| value(near) * weight).sum::<f32>()
        };
        spread(self.active.iter().map(detail)) / 6.0
    }

    /// Finds how bright a frame is, and checks that it shows its pattern.
    pub(super) fn view(&self, field: &Field, index: usize) -> Result<View<'a>, Error> {
        let shot = &self.shots[index];
        let (pattern, readings, black, level) = (shot.pattern(), &shot.readings[..], self.black(), self.levels[index]);
        let (active, gain) = match pattern {
            Pattern::WHITE => (black, level),
            Pattern::Solid { .. } if !STRAY.contains(&level) => return Err(shot.wrong()),
            Pattern::Solid { .. } if level - black > MOST_GRAY => {
                return Err(Error::NotLinear { gray: (level - black).into() });
            }
            Pattern::Solid { .. } => (level - pattern.duty() as f32, 1.0),
            _ => (black, self.patterned_gain(field, shot, black)?),
        };
        let seen = self.pom.iter().filter(|&&site| field.light[site] > 0);
        let pom = median(seen.map(|&site| f32::from(readings[site]) / f32::from(field.light[site]))) / gain;
        let pom = if pom.is_nan() { active } else { pom };
        if !STRAY.contains(&active) || pom > 0.5 {
            return Err(shot.wrong());
        }
        Ok(View { readings, gain, scene: Scene::new(field.lattice, pattern, Stray { active, pom }) })
    }

    /// Also proves the registration, since these patterns lose their contrast when read askew.
    fn patterned_gain(&self, field: &Field, shot: &Shot, black: f32) -> Result<f32, Error> {
        let scene = Scene::new(field.lattice, shot.pattern(), Stray { active: black, pom: black });
        let read = |site: Site| f32::from(shot.readings[site]) / self.white(site).max(1.0);
        let due = |site: Site| field.blurred(site, |near| scene.level(near));
        // Against the mirrors beside it, a fine pattern shows whatever the light does.
        let beside = |value: &dyn Fn(Site) -> f32, site: Site| match shot.is_fine() {
            true => self.lattice.facing(site).as_flattened().iter().map(|&near| value(near)).sum::<f32>() / 4.0,
            false => 0.0,
        };
        let [unlit, lit] = [false, true].map(|lit| {
            let sites = self.active.iter().copied().filter(|&site| (scene.level(site) > 0.99) == lit);
            let typical = |value: &dyn Fn(Site) -> f32, every: usize| {
                let sites = sites.clone().step_by(every);
                [median(sites.clone().map(value)), median(sites.map(|site| value(site) - beside(value, site)))]
            };
            [typical(&read, 1), typical(&due, 24)]
        });
        let gain = (lit[0][0] + unlit[0][0]) / (lit[1][0] + unlit[1][0]);
        // Where all four beside it are its opposites, that counts twice.
        let times = ((lit[1][1] - unlit[1][1]) / (lit[1][0] - unlit[1][0])).clamp(1.0, 2.0);
        let [contrast, due] = [(0, gain), (1, 1.0)].map(|(of, gain)| (lit[of][1] - unlit[of][1]) / times / gain);
        let shows = contrast > (0.7 * due - 0.08).max(-0.005) && contrast < due + 0.3;
        if FLICKER.contains(&gain) && shows { Ok(gain) } else { Err(shot.wrong()) }
    }
}
