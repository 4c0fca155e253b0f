//! What each mirror would read on white if no mirror were bad: vignetting, dust and moiré in one.

use dmdhil_dmd::Region;
use multiversion::multiversion;
use rayon::prelude::*;

use super::field::Field;
use super::scene::{Scene, predict};
use crate::mirrors::lattice::{Lattice, TILE};
use crate::mirrors::pages::Pages;
use crate::mirrors::robust;
use crate::mirrors::sample::{Sampler, WHITE, to_reading};

/// Where less than this share of a reading comes from lit mirrors, it says little about the light.
pub(super) const LEAST_LIT: f32 = 0.45;
/// A shadow that leaves less than this share of the light cannot be told from a block of dark mirrors.
pub(super) const DEEPEST_SHADOW: f32 = 0.25;

/// The most that each mirror reads in any white frame, given with its gain, so that a mirror that
/// only sometimes fails leaves no mark.
pub(super) fn brightest(whites: &[(&[i16], f32)]) -> Pages<i16> {
    const PART: usize = 1 << 14;
    let mut flat = Pages::zeros(whites[0].0.len());
    flat.par_chunks_mut(PART).enumerate().for_each(|(index, flat)| {
        whites.iter().for_each(|(readings, gain)| raise(flat, &readings[index * PART..], gain.recip()));
    });
    flat
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn raise(flat: &mut [i16], readings: &[i16], scale: f32) {
    for (most, &reading) in flat.iter_mut().zip(readings) {
        *most = to_reading(f32::from(reading) * scale).max(*most);
    }
}

/// The light at the scale of tiles, carried on under dark blocks and out over the border. It is 0
/// where there is no mirror, or the camera sees none.
pub(super) fn smooth(lattice: &Lattice, sampler: &Sampler, flat: &[i16]) -> Vec<i16> {
    let tiles = tile_levels(lattice, sampler, flat);
    let [across, down] = lattice.tiles();
    let mut light = vec![0; lattice.len()];
    light.par_chunks_mut(lattice.width).enumerate().with_min_len(TILE).for_each(|(y, row)| {
        let position = (y as f32 / TILE as f32 - 0.5).clamp(0.0, (down - 1) as f32);
        let (above, below) = (position as usize, (position as usize + 1).min(down - 1));
        let level = |tile: usize| {
            tiles[above * across + tile] * (1.0 - position.fract()) + tiles[below * across + tile] * position.fract()
        };
        for (tile, run) in row.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
            let [left, right] =
                [tile.saturating_sub(1), (tile + 1).min(across - 1)].map(|next| level(tile).midpoint(level(next)));
            *run = std::array::from_fn(|at| to_reading(left + (right - left) * at as f32 / TILE as f32));
            let first = y * lattice.width + tile * TILE;
            let is_mirror = |at: usize| lattice.array.region(lattice.mirror_at(tile * TILE + at, y)).is_some();
            if !(is_mirror(0) && is_mirror(TILE - 1) && sampler.sees_run(first)) {
                (0..TILE).filter(|&at| !(is_mirror(at) && sampler.sees(first + at, 0))).for_each(|at| run[at] = 0);
            }
        }
    });
    light
}

fn tile_levels(lattice: &Lattice, sampler: &Sampler, flat: &[i16]) -> Vec<f32> {
    let [across, down] = lattice.tiles();
    let measure = |tile: usize| {
        let (left, top) = (tile % across * TILE, tile / across * TILE);
        let places = (0..64).map(|at| (left + at % 8 * 4 + at / 8 % 4, top + at / 8 * 4 + at % 4));
        let active = places.filter(|&(x, y)| lattice.array.region(lattice.mirror_at(x, y)) == Some(Region::Active));
        let sites = active.map(|(x, y)| y * lattice.width + x).filter(|&site| sampler.sees(site, 0));
        let mut values: Vec<f32> = sites.map(|site| flat[site].into()).collect();
        if values.len() < 16 { 0.0 } else { robust::quantile(&mut values, 0.75) }
    };
    let near = |levels: &[f32], tile: usize| {
        let span = |at: usize, count: usize| at.saturating_sub(1)..(at + 2).min(count);
        let rows = span(tile / across, down).map(|row| &levels[row * across..][span(tile % across, across)]);
        rows.flatten().copied().fold(0.0, f32::max)
    };
    let measured: Vec<f32> = (0..across * down).into_par_iter().with_min_len(64).map(measure).collect();
    // Too high a level only makes more suspects, while too low a one could hide a dark mirror.
    let trusted = |tile: usize| match (measured[tile], near(&measured, tile)) {
        (level, near) if level < 0.6 * near || level < 0.15 * WHITE => 0.0,
        (level, near) => level.max(0.93 * near),
    };
    let mut levels: Vec<f32> = (0..measured.len()).map(trusted).collect();
    for _ in 0..across + down {
        if !levels.contains(&0.0) {
            break;
        }
        levels =
            (0..levels.len()).map(|tile| if levels[tile] > 0.0 { levels[tile] } else { near(&levels, tile) }).collect();
    }
    levels
}

/// Replaces the smooth light with each mirror's own, as though none were dark.
pub(super) fn refine(field: &mut Field, flat: &[i16], white: &Scene) {
    let mut light = std::mem::take(&mut field.light);
    let rows = light.par_chunks_mut(field.lattice.width).zip(flat.par_chunks(field.lattice.width));
    rows.enumerate().with_min_len(TILE).for_each(|(y, (light, flat))| refine_row(field, white, y, flat, light));
    field.light = light;
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn refine_row(field: &Field, white: &Scene, y: usize, flat: &[i16], light: &mut [i16]) {
    let around = white.around(field.lattice, y);
    for (x, &crosstalk) in (0..light.len()).step_by(TILE).zip(field.crosstalk_along(y)) {
        let lit = predict(&around, x, crosstalk);
        let (flat, light, own) = (&flat[x..x + TILE], &mut light[x..x + TILE], &around[0][x..x + TILE]);
        for at in 0..TILE {
            let refined = to_reading(f32::from(flat[at]) / lit[at]).max(1);
            light[at] = if (own[at] > 0.99) & (light[at] > 0) { refined } else { light[at] };
        }
    }
}
