//! What the camera gets wrong by itself: hot pixels, dead pixels and clipping.

use std::ops::Sub;

use multiversion::multiversion;
use rayon::prelude::*;

use super::error::Error;
use super::photo::{Image, Values};
use super::plane::{Point, Quad, scatter};
use super::{blur, robust};

/// Pixels that are searched at once, with vector instructions, before any is looked at alone.
const RUN: usize = 64;
/// The share of white at which a pixel glows.
const LEAST_HOT: f32 = 0.08;
/// The share of the array that may be saturated.
pub(super) const MOST_CLIPPED: f64 = 0.02;

#[derive(Debug, Clone, Copy)]
pub(super) struct Sensor {
    /// What a pixel reads in the dark, and the noise there.
    pub black: f32,
    noise: f32,
    /// What the brightest part of the array adds to that on white.
    pub white: f32,
}

impl Sensor {
    pub(super) fn new(dark: Image, white: f32) -> Self {
        let mut some = dark.some_in(&dark.whole());
        // From the upper half alone, since many cameras clip the lower at zero.
        let [black, one_sigma] = [0.5, 0.84].map(|share| robust::quantile(&mut some, share));
        // What is lit around the array would pass for noise, but differs little from pixel to pixel.
        let noise = (one_sigma - black).min(2.0 * noise_between_pixels(dark, &dark.whole()));
        Self { black, noise, white }
    }

    /// From a photograph of black, in which the array's `area` is all that is known to be dark.
    pub(super) fn under_light(black: Image, area: &Quad, white: f32) -> Self {
        Self { black: robust::median(black.some_in(area)), noise: noise_between_pixels(black, area), white }
    }

    /// Refuses frames that are too dim for even the array's edges to be measured.
    pub(super) fn check_enough_light(&self) -> Result<(), Error> {
        let noise = self.noise / self.white;
        if noise < 0.12 { Ok(()) } else { Err(Error::Noisy { noise: noise.into() }) }
    }

    /// What an area typically reads, as a share of white.
    pub(super) fn share(&self, image: Image, area: &Quad) -> f64 {
        ((robust::median(image.some_in(area)) - self.black) / self.white).into()
    }

    /// Pixels that glow in the dark. Subtracting the dark frame would not mend one that clips.
    pub(super) fn hot(&self, dark: Image) -> Vec<usize> {
        let excess = (6.0 * self.noise).max(LEAST_HOT * self.white);
        let limit = (self.black + excess) as u16;
        match dark.values {
            Values::Narrow(values) => {
                in_rows(dark, |y, found| above(values, dark.width, y, limit.min(255) as u8, found))
            }
            Values::Wide(values) => in_rows(dark, |y, found| above(values, dark.width, y, limit, found)),
        }
        .into_iter()
        .filter(|&index| dark.at(index) - excess > beside(dark, index, 2).into_iter().fold(f32::MAX, f32::min))
        .collect()
    }

    /// The same in a photograph of black, where a stuck mirror glows too, but over several pixels.
    pub(super) fn hot_under_light(&self, black: Image) -> Vec<usize> {
        let is_alone = |&index: &usize| {
            let floor = beside(black, index, 2).into_iter().fold(f32::MAX, f32::min).max(self.black);
            let rows = [index - black.width, index, index + black.width];
            let nine: f32 =
                rows.into_iter().flat_map(|middle| middle - 1..=middle + 1).map(|near| black.at(near) - floor).sum();
            nine < 2.3 * (black.at(index) - floor)
        };
        self.hot(black).into_iter().filter(is_alone).collect()
    }

    /// Whether some `hot` pixels of the dark frame, which are in rising order, showed the light of a mirror. That is
    /// so of a square of four that is unlit on `black`, since a hot pixel glows in every frame, and of any square of nine.
    pub(super) fn shows_light(&self, hot: &[usize], black: Image, is_on_array: impl Fn(Point) -> bool) -> bool {
        let is_hot = |index: usize| hot.binary_search(&index).is_ok();
        let is_unlit = |index: usize| is_hot(index) && black.at(index) < self.black + LEAST_HOT / 2.0 * self.white;
        let square =
            |first: usize, side: usize| (0..side * side).map(move |at| first + at / side * black.width + at % side);
        hot.iter().any(|&first| {
            (square(first, 2).all(is_unlit) || square(first, 3).all(is_hot))
                && is_on_array([first % black.width, first / black.width].map(|it| it as f64))
        })
    }

    /// Pixels that are darker on white than those beside them: dead, or under a dark mirror or a gap.
    pub(super) fn sunken(&self, white: Image) -> Vec<usize> {
        let drops = [0.1, 0.3].map(|share| share * self.white);
        match white.values {
            Values::Narrow(values) => {
                in_rows(white, |y, found| sunken(values, white.width, y, drops.map(|it| it as u8), found))
            }
            Values::Wide(values) => {
                in_rows(white, |y, found| sunken(values, white.width, y, drops.map(|it| it as u16), found))
            }
        }
    }

    /// Whether a pixel has next to no light, while two that face each other across it have some.
    #[inline]
    pub(super) fn is_black_amid_light(&self, image: Image, index: usize) -> bool {
        image.at(index) < self.black + 0.03 * self.white && {
            let [left, right, up, down] = beside(image, index, 1);
            left.min(right).max(up.min(down)) > self.black + 0.15 * self.white
        }
    }

    /// Whether a sunken pixel is a finer dip than a mirror can make, which is `spacing` pixels wide
    /// and blurred by `sigma`.
    pub(super) fn is_dead(&self, white: Image, index: usize, spacing: f64, sigma: f64) -> bool {
        let light = |across: isize, down: isize| {
            white.at(index.wrapping_add_signed(down * white.width as isize + across)) - self.black
        };
        let ring = |distance: isize| {
            let square = (-distance..=distance).flat_map(move |y| (-distance..=distance).map(move |x| (x, y)));
            square.filter(move |(x, y)| x.abs().max(y.abs()) == distance).map(|(x, y)| light(x, y))
        };
        let around = robust::quantile(&mut ring(2).collect::<Vec<_>>(), 0.65);
        let (left, right, up, down) = (light(-1, 0), light(1, 0), light(0, -1), light(0, 1));
        let [across, along] = [left.min(right), up.min(down)].map(|beside| (beside - light(0, 0)) / around);
        // The lens softens the dip of a mirror, or of a line of them, and not that of a pixel.
        let within = |width: f64| blur::kept(sigma / width);
        let (own, next) = (within(spacing), (within(2.0 + spacing) - within(2.0 - spacing)) / 2.0);
        let steepest = |depth: f32| (1.25 * depth * (own - next) + 0.1).max((spacing as f32 / 12.0).min(0.4));
        let is_too_steep = across.min(along) > steepest(own) || across.max(along) > steepest(1.0);
        // However sharp the focus, a mirror covers nearly three pixels.
        let is_too_small = light(0, 0) < 0.3 * around && ring(1).map(|near| around - near).sum::<f32>() < around;
        is_too_steep || is_too_small
    }

    pub(super) fn check_unclipped(&self, image: Image, area: &Quad, stem: &str) -> Result<(), Error> {
        let share = self.clipped(image, area);
        if share > MOST_CLIPPED { Err(Error::Saturated { stem: stem.into(), share }) } else { Ok(()) }
    }

    /// The share of an area whose values pile up at the top, at whatever depth the camera has.
    pub(super) fn clipped(&self, image: Image, area: &Quad) -> f64 {
        let values: Vec<u32> = image.some_in(area).into_iter().map(|value| value as u32).collect();
        let count = |wanted: Option<u32>| values.iter().filter(|&&value| Some(value) == wanted).count();
        let top = values.iter().copied().max();
        let next = values.iter().copied().filter(|&value| Some(value) < top).max();
        let at_full_scale = top.is_some_and(|top| top > 250 && top >= (top + 1).next_power_of_two() / 128 * 127);
        let piled_up = self.noise > 0.0 && count(top) > 20 * count(next);
        if at_full_scale || piled_up { count(top) as f64 / values.len() as f64 } else { 0.0 }
    }
}

/// The four pixels that are `distance` away, along the row and the column.
fn beside(image: Image, index: usize, distance: usize) -> [f32; 4] {
    [index - distance, index + distance, index - distance * image.width, index + distance * image.width]
        .map(|near| image.at(near))
}

fn noise_between_pixels(image: Image, area: &Quad) -> f32 {
    let step = |at| {
        let [x, y] = area.inside(at);
        Some(image.nearest([x, y])? - image.nearest([x + 2.0, y])?)
    };
    robust::spread(scatter().take(2000).filter_map(step)) / std::f32::consts::SQRT_2
}

/// Collects what `search` finds in each row but the outer two.
fn in_rows(image: Image, search: impl Fn(usize, &mut Vec<usize>) + Sync) -> Vec<usize> {
    let rows = (2..image.height - 2).into_par_iter().with_min_len(64);
    let found = rows.fold(Vec::new, |mut found, y| {
        search(y, &mut found);
        found
    });
    found.flatten_iter().collect()
}

#[multiversion(targets("x86_64+avx2"))]
fn above<T: Copy + Ord>(values: &[T], width: usize, y: usize, limit: T, found: &mut Vec<usize>) {
    for (run, start) in values[y * width..][..width].chunks(RUN).zip((y * width..).step_by(RUN)) {
        if run.iter().fold(false, |any, &value| any | (value > limit)) {
            found.extend((start..).zip(run).filter(|(_, value)| **value > limit).map(|(index, _)| index));
        }
    }
}

/// Finds the pixels of a row that are more than `drop` below all four neighbours, or three times that
/// below two opposite ones, as at the array's edge.
#[multiversion(targets("x86_64+avx2"))]
fn sunken<T: Copy + Ord + Sub<Output = T>>(
    values: &[T],
    width: usize,
    y: usize,
    [drop, triple]: [T; 2],
    found: &mut Vec<usize>,
) {
    let start = y * width;
    let row = |from: usize| &values[from..][..width];
    let (here, left, right, up, down) =
        (row(start), row(start - 1), row(start + 1), row(start - width), row(start + width));
    let mut is_sunken = vec![0; width];
    for x in 0..width {
        let [across, along] = [left[x].min(right[x]), up[x].min(down[x])];
        let below = |beside: T| beside.max(here[x]) - here[x];
        is_sunken[x] = u8::from((below(across.min(along)) > drop) | (below(across.max(along)) > triple));
    }
    found.extend(memchr::memchr_iter(1, &is_sunken).filter(|x| (2..width - 2).contains(x)).map(|x| start + x));
}
