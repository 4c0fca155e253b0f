//! What the readings of a frame should be, and where they are not.

use std::collections::BTreeMap;
use std::ops::Range;

use dmdhil_dmd::pattern::Pattern;
use multiversion::multiversion;
use rayon::prelude::*;

use super::field::{Field, SUSPECT};
use crate::mirrors::blur::Crosstalk;
use crate::mirrors::lattice::{Lattice, Site, TILE};

/// The light that reaches the camera from mirrors that are off, as a share of white.
#[derive(Clone, Copy)]
pub(super) struct Stray {
    pub active: f32,
    pub pom: f32,
}

/// The light from each mirror of a faultless array, as a share of white.
pub(super) struct Scene {
    pub stray: Stray,
    /// No pattern has more than three different rows, counting the border's. Each is padded by one
    /// site at both ends.
    rows: [Vec<f32>; 3],
    /// Which of those each row of sites is.
    kinds: Vec<usize>,
    width: usize,
    is_solid: bool,
}

impl Scene {
    pub(super) fn new(lattice: &Lattice, pattern: Pattern, stray: Stray) -> Self {
        let (columns, rows) = (i32::from(lattice.array.columns), i32::from(lattice.array.rows));
        let kind = |row: i32| match row {
            _ if !(0..rows).contains(&row) => 2,
            _ => usize::from(pattern.level(0, row as u32) != pattern.level(0, 0)),
        };
        let level = |column: i32, row: Option<i32>| match row {
            Some(row) if (0..columns).contains(&column) => {
                stray.active + (1.0 - stray.active) * f32::from(pattern.level(column as u32, row as u32)) / 255.0
            }
            _ => stray.pom,
        };
        let first = lattice.mirror_at(0, 0).column - 1;
        let padded = |row| (first..).take(lattice.width + 2).map(|column| level(column, row)).collect();
        Self {
            stray,
            rows: [Some(0), (0..rows).find(|&row| kind(row) == 1), None].map(padded),
            kinds: (0..lattice.height).map(|y| kind(lattice.mirror_at(0, y).row)).collect(),
            width: lattice.width,
            is_solid: matches!(pattern, Pattern::Solid { .. }),
        }
    }

    pub(super) fn level(&self, site: Site) -> f32 {
        self.rows[self.kinds[site / self.width]][site % self.width + 1]
    }

    /// Where in row `y` a run may begin whose sites and their neighbours are all alike.
    fn plain(&self, lattice: &Lattice, y: usize) -> Range<usize> {
        let (first, array) = (lattice.mirror_at(0, y), lattice.array);
        let is_inside = self.is_solid && (2..i32::from(array.rows) - 2).contains(&first.row);
        let left = first.column.unsigned_abs() as usize;
        if is_inside { left + 1..(left + usize::from(array.columns)).saturating_sub(TILE) } else { 0..0 }
    }

    /// The rows of levels that line up each site of row `y` with itself and its eight neighbours.
    #[inline(always)]
    pub(super) fn around(&self, lattice: &Lattice, y: usize) -> [&[f32]; 9] {
        lattice.steps(y).map(|(across, down)| {
            let kind = self.kinds.get(y.wrapping_add_signed(down)).unwrap_or(&2);
            &self.rows[*kind][(1 + across) as usize..][..self.width]
        })
    }
}

/// What the run of sites from `x` should read, as a share of white.
#[inline(always)]
pub(super) fn predict(around: &[&[f32]; 9], x: usize, crosstalk: Crosstalk) -> [f32; TILE] {
    let run_of = |row: usize| &around[row][x..x + TILE];
    let (own, a, b, c, d) = (run_of(0), run_of(1), run_of(2), run_of(3), run_of(4));
    let (e, f, g, h) = (run_of(5), run_of(6), run_of(7), run_of(8));
    let mut run = [0.0; TILE];
    for (at, value) in run.iter_mut().enumerate() {
        let (edges, corners) = (a[at] + b[at] + c[at] + d[at], e[at] + f[at] + g[at] + h[at]);
        *value = crosstalk.own * own[at] + crosstalk.edge * edges + crosstalk.corner * corners;
    }
    run
}

/// One frame, reduced to a reading for each mirror.
pub(super) struct View<'a> {
    pub readings: &'a [i16],
    /// How bright the light was, against that of [`Field::light`].
    pub gain: f32,
    pub scene: Scene,
}

/// Which differences from a prediction matter.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sense {
    Darker,
    Either,
}

impl View<'_> {
    /// A site's reading, as a share of its light.
    pub(super) fn seen(&self, field: &Field, site: Site) -> f32 {
        f32::from(self.readings[site]) / self.gain / f32::from(field.light[site])
    }

    /// The light that a mirror should give, where some are `stuck` at theirs.
    pub(super) fn level(&self, stuck: &BTreeMap<Site, f32>, site: Site) -> f32 {
        stuck.get(&site).map_or_else(|| self.scene.level(site), |&level| level.max(self.scene.stray.active))
    }

    /// The sites that read wrong by a fair share of what a wrong mirror would do.
    pub(super) fn suspects(&self, field: &Field, sense: Sense) -> Vec<Site> {
        let rows = (0..field.lattice.height).into_par_iter().with_min_len(TILE);
        let found = rows.fold(Vec::new, |mut found, y| {
            scan_row(self, field, y, sense, &mut found);
            found
        });
        let wanted = |&site: &Site| sense == Sense::Either || field.lattice.is_active(site);
        found.flatten_iter().filter(wanted).collect()
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn scan_row(view: &View, field: &Field, y: usize, sense: Sense, found: &mut Vec<Site>) {
    let around = view.scene.around(field.lattice, y);
    let (start, scale) = (y * field.lattice.width, view.gain.recip());
    let plain = view.scene.plain(field.lattice, y);
    let upwards = if sense == Sense::Either { 1.0 } else { 0.0 };
    for (x, &crosstalk) in (0..field.lattice.width).step_by(TILE).zip(field.crosstalk_along(y)) {
        let (readings, light) = (&view.readings[start + x..][..TILE], &field.light[start + x..][..TILE]);
        let predicted = if plain.contains(&x) { [around[0][x]; TILE] } else { predict(&around, x, crosstalk) };
        let mut marks = 0u32;
        for at in 0..TILE {
            let light = f32::from(light[at]);
            let (excess, gate) =
                (f32::from(readings[at]) * scale - predicted[at] * light, SUSPECT * crosstalk.own * light);
            marks |= u32::from((light > 0.0) & ((excess * upwards > gate) | (-excess > gate))) << at;
        }
        if marks != 0 {
            found.extend((0..TILE).filter(|&at| marks & (1 << at) != 0).map(|at| start + x + at));
        }
    }
}
