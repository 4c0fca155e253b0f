//! Finds the array roughly, as the part of the frame that follows the pattern.

use rayon::prelude::*;

use crate::mirrors::error::Error;
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Point, Quad};
use crate::mirrors::robust;

/// Cells along the longer side of the frame.
const CELLS: usize = 256;

/// How the array lies in the frame. Only solid fields need to be told.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mounting {
    /// Degrees clockwise from upright, to within 45.
    pub rotation: f64,
    /// Whether left and right were swapped, before the rotation.
    pub mirrored: bool,
}

/// The lit part of a frame.
#[derive(Clone, Copy)]
pub(in crate::mirrors) struct Lit {
    pub quad: Quad,
    /// What its brightest part adds to the dark.
    pub level: f32,
    /// Whether it runs off the frame.
    pub is_cropped: bool,
}

impl Quad {
    /// Every turn and flip under which it has about the proportions of the array.
    pub(super) fn orientations(&self, expected: f64) -> Result<Vec<Self>, Error> {
        let proportions = |quad: &Self| {
            let [across, down] = quad.axes();
            across[0].hypot(across[1]) / down[0].hypot(down[1])
        };
        let turned =
            |(first, step): (usize, usize)| Self([0, 1, 2, 3].map(|corner| self.0[(first + corner * step) % 4]));
        let all = (0..4).flat_map(|first| [(first, 1), (first, 3)]).map(turned);
        let fitting: Vec<_> = all.filter(|quad| (proportions(quad) / expected).ln().abs() < 0.2).collect();
        let found = proportions(self).max(proportions(self).recip());
        if fitting.is_empty() { Err(Error::Proportions { found, expected }) } else { Ok(fitting) }
    }

    /// Whether it agrees with what the user says. Where the array has a longer side, the nearer of
    /// its two turns is taken even a little past 45°.
    pub(super) fn lies(&self, mounting: Mounting) -> bool {
        let [_, down] = self.axes();
        let rotation = (-down[0]).atan2(down[1]);
        (self.signed_area() < 0.0) == mounting.mirrored && (rotation - mounting.rotation.to_radians()).cos() > 0.68
    }
}

/// The area of `white` that is brighter than `dim` says that each place is in another frame. Light
/// that the mirrors do not steer, such as that from the package, is in both and drops out.
pub(in crate::mirrors) fn locate(white: Image, dim: impl Fn(Point) -> Option<f32> + Sync) -> Result<Lit, Error> {
    if white.width.min(white.height) < 32 {
        return Err(Error::NoArray);
    }
    let cell = (white.width.max(white.height) as f64 / CELLS as f64).max(2.0);
    let [columns, rows] = [white.width, white.height].map(|pixels| ((pixels as f64 / cell) as usize).max(2));
    // The outermost cells lie on the outermost pixels, where they can tell a cropped array.
    let place = |index: usize| {
        let along = |cell: usize, cells: usize, pixels: usize| (cell * (pixels - 2) / (cells - 1)) as f64 + 0.5;
        [along(index % columns, columns, white.width), along(index / columns, rows, white.height)]
    };
    let change = |index| Some(white.between(place(index))? - dim(place(index))?);
    let changes: Vec<f32> = (0..columns * rows).into_par_iter().filter_map(change).collect();
    // From neighbouring pixels, since fringes make cells differ.
    let beside = |index: usize| {
        let [x, y] = place(index);
        Some(white.between([x + 1.0, y])? - dim([x + 1.0, y])? - changes[index])
    };
    let (level, noise) = rayon::join(
        || robust::quantile(&mut changes.clone(), 0.99),
        || std::f32::consts::SQRT_2 * robust::spread((0..changes.len()).step_by(7).filter_map(beside)),
    );
    if level < 3.0 * noise || level < 4.0 {
        return Err(Error::NoArray);
    }

    let mut lit: Vec<bool> = changes.iter().map(|&change| change > 0.2 * level).collect();
    let on_border =
        |index: usize| [0, columns - 1].contains(&(index % columns)) || [0, rows - 1].contains(&(index / columns));
    let patches = large_patches(&mut lit, columns);
    let is_cropped = patches.iter().filter(|&&index| on_border(index)).count() > 3;
    let on_rim = |&&index: &&usize| {
        on_border(index) || [index - 1, index + 1, index - columns, index + columns].iter().any(|&near| !lit[near])
    };
    let rim: Vec<Point> = patches.iter().filter(on_rim).map(|&index| place(index)).collect();
    let quad = enclose(&rim, cell).or(is_cropped.then(|| white.whole())).ok_or(Error::NoArray)?;
    Ok(Lit { quad, level, is_cropped })
}

/// The cells of every connected patch that is a fair share of all that is lit: a stuck band may cut
/// the array in two, while a glint is small.
fn large_patches(lit: &mut [bool], columns: usize) -> Vec<usize> {
    let least = lit.iter().filter(|&&lit| lit).count() / 200;
    let (large, small): (Vec<_>, Vec<_>) = patches(lit, columns).into_iter().partition(|patch| patch.len() >= least);
    small.into_iter().flatten().for_each(|index| lit[index] = false);
    large.concat()
}

/// The groups of chosen cells that touch, in a grid of so many columns.
pub(super) fn patches(chosen: &[bool], columns: usize) -> Vec<Vec<usize>> {
    let mut unvisited = chosen.to_vec();
    let mut patches = Vec::new();
    for seed in 0..chosen.len() {
        if !std::mem::take(&mut unvisited[seed]) {
            continue;
        }
        let (mut patch, mut next) = (vec![seed], 0);
        while let Some(&index) = patch.get(next) {
            for near in [index.wrapping_sub(1), index + 1, index.wrapping_sub(columns), index + columns] {
                if unvisited.get_mut(near).is_some_and(std::mem::take) {
                    patch.push(near);
                }
            }
            next += 1;
        }
        patches.push(patch);
    }
    patches
}

/// The four straight sides that most of the outermost points lie on.
fn enclose(rim: &[Point], cell: f64) -> Option<Quad> {
    const STATIONS: usize = 24;
    let turned = |angle: f64| {
        let (sin, cos) = angle.sin_cos();
        rim.iter().map(move |&[x, y]| [x * cos + y * sin, y * cos - x * sin])
    };
    let extent = |angle: f64, axis: usize| {
        turned(angle).fold((f64::MAX, f64::MIN), |(low, high), point| (low.min(point[axis]), high.max(point[axis])))
    };
    let area =
        |angle: f64| [0, 1].map(|axis| extent(angle, axis)).iter().map(|(low, high)| high - low).product::<f64>();
    let (_, angle) = (0..60)
        .map(|step| (1.5 * f64::from(step)).to_radians())
        .map(|angle| (area(angle), angle))
        .min_by(|a, b| a.0.total_cmp(&b.0))?;

    // Each side, as the points p with normal · p = distance.
    let mut sides = Vec::new();
    for quarter in 0..4 {
        let angle = angle + f64::from(quarter) * std::f64::consts::FRAC_PI_2;
        let (low, high) = extent(angle, 1);
        let mut outermost = [None::<Point>; STATIONS];
        for [out, along] in turned(angle) {
            if let Some(station) = outermost.get_mut(((along - low) / (high - low) * STATIONS as f64) as usize)
                && station.is_none_or(|best| out > best[0])
            {
                *station = Some([out, along]);
            }
        }
        let (distance, slope) = line_through_most(&outermost.into_iter().flatten().collect::<Vec<_>>(), cell)?;
        let (sin, cos) = angle.sin_cos();
        sides.push(([cos + slope * sin, sin - slope * cos], distance + 0.3 * cell));
    }
    let corners = [0, 1, 2, 3].map(|side| {
        let (([a, b], e), ([c, d], f)) = (sides[side], sides[(side + 1) % 4]);
        [(e * d - b * f) / (a * d - b * c), (a * f - e * c) / (a * d - b * c)]
    });
    corners.as_flattened().iter().all(|value| value.is_finite()).then_some(Quad(corners))
}

/// The line `out = distance + slope · along` through two of the points that suits the rest best.
fn line_through_most(points: &[Point], tolerance: f64) -> Option<(f64, f64)> {
    let pairs = points.iter().enumerate().flat_map(|(index, a)| points.iter().skip(index + 4).map(move |b| (a, b)));
    let lines = pairs.map(|(a, b)| {
        let slope = (b[0] - a[0]) / (b[1] - a[1]);
        let distance = a[0] - slope * a[1];
        let cost: f64 = points
            .iter()
            .map(|point| (point[0] - distance - slope * point[1]).abs().min(1.5 * tolerance).powi(2))
            .sum();
        (cost, (distance, slope))
    });
    lines.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, line)| line)
}
