//! Bands along the sensor's rows.
//!
//! A rolling shutter exposes each row at its own time, so light that pulses gives each a gain of its
//! own, and another in every frame. All frames are given the bands of the first white one, which
//! are then part of the light.

use std::ops::Range;

use dmdhil_dmd::Region;
use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::field::Field;
use super::scene::{Scene, Stray};
use super::shot::Shot;
use crate::mirrors::error::Error;
use crate::mirrors::exposure::FIRST_DIM;
use crate::mirrors::lattice::{Lattice, Site, TILE};
use crate::mirrors::robust::{median, quantile, spread};
use crate::mirrors::sample::{Sampler, WHITE, to_reading};

/// A row's gain is the median over this many mirrors' height, of which a bad row of them spoils fewer than half.
const SMOOTHED: f32 = 7.0;
/// Bands of a fifth, in opposite phase, stay within this.
const MILD: Range<f32> = 0.6..1.67;
/// Beyond this, mirrors are wrong.
const PLAUSIBLE: Range<f32> = 0.4..2.5;

/// A sensor row, and a reading there against what the first white frame predicts.
type Sample = (f32, f32);

/// Tells whether any frame had bands. A `mirror` is so many pixels wide.
pub(super) fn take_out(field: &Field, sampler: &Sampler, shots: &mut [Shot], mirror: f32) -> Result<bool, Error> {
    let lattice = field.lattice;
    let Some((first, others)) = shots.split_first_mut() else { return Ok(false) };
    let white = &first.readings[..];
    let lit = |mut sites: Vec<Site>| {
        sites.retain(|&site| f32::from(white[site]) > 0.15 * WHITE && sampler.sees(site, 0));
        sites.sort_by_cached_key(|&site| sampler.pixel(site)[1] as i32);
        sites
    };
    let few = lit(lattice.some(Region::Active, 2500));
    let dim = &others[FIRST_DIM - 1];
    let off = median(few.iter().map(|&site| f32::from(dim.readings[site]) / f32::from(white[site])))
        - dim.pattern().duty() as f32;
    let scene = |pattern: Pattern| Scene::new(lattice, pattern, Stray { active: off, pom: off });
    let on_white = scene(Pattern::WHITE);
    let many = std::sync::OnceLock::new();

    let level = |shot: &mut Shot| {
        let shown = scene(shot.pattern());
        let sample = |&site: &Site| {
            let due = field.blurred(site, |near| shown.level(near)) / field.blurred(site, |near| on_white.level(near));
            (due > 0.3)
                .then(|| (sampler.pixel(site)[1] as f32, f32::from(shot.readings[site]) / f32::from(white[site]) / due))
        };
        let samples = |sites: &[Site]| {
            let samples: Vec<Sample> = sites.iter().filter_map(sample).collect();
            let usual = median(samples.iter().map(|it| it.1));
            samples.into_iter().map(|(row, ratio)| (row, ratio / usual)).collect::<Vec<Sample>>()
        };
        if !has_bands(&samples(&few)) {
            return Ok(false);
        }
        let samples = samples(many.get_or_init(|| lit(in_every_row(lattice, sampler))));
        if is_striped(&samples, mirror) {
            return Err(Error::Bands { stem: shot.stem() });
        }
        let scales = scales(&samples, SMOOTHED * mirror);
        for (run, readings) in shot.readings.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
            for (site, reading) in (run * TILE..).zip(readings) {
                let row = (sampler.pixel(site)[1] as usize).min(scales.len() - 1);
                *reading = to_reading(f32::from(*reading) * scales[row]);
            }
        }
        Ok(true)
    };
    let outcomes: Vec<_> = others.par_iter_mut().filter(|shot| !shot.is_dim()).map(level).collect();
    outcomes.into_iter().try_fold(false, |any, this| Ok(any | this?))
}

/// Active sites that are spread along each row of the sensor, even where it crosses no more than a corner.
fn in_every_row(lattice: &Lattice, sampler: &Sampler) -> Vec<Site> {
    const ENOUGH: usize = 12;
    let mut sites = lattice.some(Region::Active, 48 * lattice.height.max(lattice.width));
    sites.retain(|&site| sampler.sees(site, 0));
    let row = |site: Site| sampler.pixel(site)[1] as usize;
    let mut counts = vec![0; sampler.frame[1]];
    sites.iter().for_each(|&site| counts[row(site)] += 1);
    let is_wanted =
        |&site: &Site| counts.get(row(site)).is_some_and(|&count| count < ENOUGH) && lattice.is_active(site);
    // Rows that run between the mirrors have few too, and one site in three will do for them.
    sites.extend((0..lattice.len()).step_by(3).filter(is_wanted));
    sites
}

/// Whether samples of about the same row, wherever along it they are, differ from others together.
fn has_bands(samples: &[Sample]) -> bool {
    let scatter = spread(samples.windows(2).map(|pair| pair[1].1 - pair[0].1)) / std::f32::consts::SQRT_2;
    let mut groups: Vec<f32> =
        samples.chunks_exact(5).map(|five| (median(five.iter().map(|it| it.1)) - 1.0).abs()).collect();
    quantile(&mut groups, 0.97) > (1.8 * scatter).max(0.015)
}

fn around(samples: &[Sample], row: f32, height: f32) -> &[Sample] {
    let [from, to] =
        [row - height / 2.0, row + height / 2.0].map(|end| samples.partition_point(|it| it.0.floor() < end));
    &samples[from..to]
}

/// Whether several bands are deep. One alone may be a block of the array's rows.
fn is_striped(samples: &[Sample], mirror: f32) -> bool {
    let rows = samples.last().map_or(0.0, |last| last.0);
    let is_deep = |step: usize| {
        let row = around(samples, step as f32 * mirror, mirror);
        (row.len() >= 8).then(|| 10 * row.iter().filter(|it| !MILD.contains(&it.1)).count() > 7 * row.len())
    };
    let deep: Vec<bool> = (0..(rows / mirror) as usize).filter_map(is_deep).collect();
    let stripes = deep.chunk_by(|a, b| a == b).filter(|rows| rows[0] && rows.len() > 1);
    stripes.clone().count() >= 2 && 25 * stripes.map(<[bool]>::len).sum::<usize>() > deep.len()
}

/// For each row of the sensor, what undoes its gain.
fn scales(samples: &[Sample], height: f32) -> Vec<f32> {
    let usable: Vec<Sample> = samples.iter().copied().filter(|it| PLAUSIBLE.contains(&it.1)).collect();
    let own = |row: usize| {
        let near = around(&usable, row as f32, height / SMOOTHED);
        (near.len() >= 4).then(|| median(near.iter().map(|it| it.1)))
    };
    let own: Vec<Option<f32>> = (0..=samples.last().map_or(0, |last| last.0 as usize)).map(own).collect();
    let first = own.iter().position(Option::is_some).unwrap_or(0);
    let end = own.iter().rposition(Option::is_some).unwrap_or(0);
    // As far to one side as to the other, so that a band's edge stays where it is.
    let scale = |row: usize| {
        let half = ((height / 2.0) as usize).min(row.checked_sub(first)?).min(end.checked_sub(row)?);
        Some(median(own[row - half..=row + half].iter().flatten().copied()).recip()).filter(|it| it.is_finite())
    };
    let known: Vec<Option<f32>> = (0..own.len()).map(scale).collect();
    let mut last = known.iter().flatten().next().copied().unwrap_or(1.0);
    let carry_on = |scale: Option<f32>| {
        last = scale.unwrap_or(last);
        last
    };
    known.into_iter().map(carry_on).collect()
}
