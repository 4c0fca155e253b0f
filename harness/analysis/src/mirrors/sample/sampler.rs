//! Reads every mirror of a frame, wherever the array has moved to.

use std::collections::BTreeMap;

use dmdhil_dmd::Mirror;
use multiversion::multiversion;
use rayon::prelude::*;

use super::run::{Margin, NO_MARGIN, Pixel, Run, UNITY, Window, Windows, fixed, normalised, weigh};
use crate::mirrors::blur::{PHASES, taps};
use crate::mirrors::lattice::{Lattice, Site, TILE};
use crate::mirrors::pages::Pages;
use crate::mirrors::photo::{Image, Values};
use crate::mirrors::plane::{self, Point};
use crate::mirrors::register::{Mapping, Movement, Registration};
use crate::mirrors::sensor::Sensor;

/// What the brightest part of the array reads on white. Four times that still fits a reading.
pub(in crate::mirrors) const WHITE: f32 = 8000.0;
/// Rows of mirrors that are sampled together, so that their pixels stay in the cache at any rotation.
const BAND: usize = 16;

pub(in crate::mirrors) struct Sampler<'a> {
    lattice: &'a Lattice<'a>,
    mapping: &'a Mapping,
    /// Width and height of the frames.
    pub frame: [usize; 2],
    runs: Vec<Run>,
    windows: Box<Windows>,
    bad_pixels: Vec<usize>,
    /// Their mending for a frame that has not moved.
    mended: BTreeMap<Site, Window>,
    black: f32,
    scale: f32,
    /// What has left the picture in some frame so far. A mirror is seen only if every frame saw it.
    margin: Margin,
    /// Mirrors that some frame saw through bad pixels only.
    pub blind: Vec<Site>,
}

impl<'a> Sampler<'a> {
    pub(in crate::mirrors) fn new(
        lattice: &'a Lattice,
        registration: &'a Registration,
        frame: Image,
        sensor: &Sensor,
        bad_pixels: Vec<usize>,
    ) -> Self {
        let Registration { mapping, in_view, .. } = registration;
        let across = lattice.width / TILE;
        let mut runs = vec![Run { start: [fixed(-1e9); 2], step: [0; 2] }; across * lattice.height];
        runs.par_chunks_mut(across).enumerate().with_min_len(64).for_each(|(y, runs)| {
            let mut from = mapping.apply(lattice.centre(0, y));
            for (x, run) in (0..).step_by(TILE).zip(runs) {
                let to = mapping.apply(lattice.centre(x + TILE, y));
                let from = std::mem::replace(&mut from, to);
                if [x, x + TILE].into_iter().any(|x| plane::contains(*in_view, lattice.centre(x, y))) {
                    let step = [0, 1].map(|axis| fixed((to[axis] - from[axis]) / TILE as f64) as i32);
                    *run = Run { start: from.map(|centre| fixed(centre - 1.0)), step };
                }
            }
        });
        let spacing = mapping.pixels_a_pitch() * plane::spacing(lattice.array);
        let taps: [_; PHASES] = std::array::from_fn(|phase| taps(spacing, phase));
        let window = |index: usize| {
            normalised(std::array::from_fn(|at| (taps[index / PHASES][at / 4] * taps[index % PHASES][at % 4]) as f32))
        };
        let mut sampler = Self {
            lattice,
            mapping,
            frame: [frame.width, frame.height],
            runs,
            windows: Box::new(std::array::from_fn(window)),
            bad_pixels,
            mended: BTreeMap::new(),
            black: sensor.black,
            scale: WHITE / sensor.white,
            margin: NO_MARGIN,
            blind: Vec::new(),
        };
        sampler.mended = sampler.mend(&Movement::default());
        sampler
    }

    #[inline(always)]
    fn run(&self, site: Site, movement: &Movement) -> Run {
        let run = self.runs[site / TILE];
        if movement.is_still() {
            return run;
        }
        let [x, y] = movement.at(run.centre(TILE / 2));
        Run { start: [run.start[0] + fixed(x), run.start[1] + fixed(y)], ..run }
    }

    /// Where a site is in the first white frame.
    #[inline]
    pub(in crate::mirrors) fn pixel(&self, site: Site) -> Point {
        self.runs[site / TILE].centre(site % TILE)
    }

    /// Whether the camera sees a site, with so many pixels to `spare`.
    #[inline]
    pub(in crate::mirrors) fn sees(&self, site: Site, spare: i64) -> bool {
        self.runs[site / TILE]
            .first_pixel(site % TILE, self.frame, self.margin.map(|side| side.map(|it| it + spare)))
            .is_some()
    }

    /// Whether it sees the whole run that begins at a site.
    #[inline]
    pub(in crate::mirrors) fn sees_run(&self, site: Site) -> bool {
        self.runs[site / TILE].is_inside(self.frame, self.margin)
    }

    /// Adds to the bad pixels of frames that have moved.
    pub(in crate::mirrors) fn leave_out(&mut self, pixels: Vec<usize>) {
        self.bad_pixels.extend(pixels);
    }

    /// Weights of their own for the sites whose windows hold a bad pixel.
    fn mend(&mut self, movement: &Movement) -> BTreeMap<Site, Window> {
        let mut mended = BTreeMap::new();
        for &pixel in &self.bad_pixels {
            let (x, y) = ((pixel % self.frame[0]) as i64, (pixel / self.frame[0]) as i64);
            let at = [x as f64, y as f64];
            let middle = plane::mirror_at(self.lattice.array, self.mapping.invert(plane::minus(at, movement.at(at))));
            let near = (-3..=3).flat_map(|down| (-2..=2).map(move |across| (across, down)));
            let near = near.map(|(across, down)| Mirror {
                column: middle.column.saturating_add(across),
                row: middle.row.saturating_add(down),
            });
            for site in near.filter_map(|mirror| self.lattice.site(mirror)) {
                let ([left, top], weights) = self.run(site, movement).window(site % TILE);
                if (0..4).contains(&(x - left)) && (0..4).contains(&(y - top)) {
                    mended.entry(site).or_insert(self.windows[weights])[((y - top) * 4 + x - left) as usize] = 0;
                }
            }
        }
        for (site, window) in &mut mended {
            if window.iter().map(|&weight| f32::from(weight)).sum::<f32>() < 0.03 * UNITY {
                self.blind.push(*site);
            }
            *window = normalised(window.map(f32::from));
        }
        mended
    }

    /// The readings of every site, less those of the dark frame if given. Unseen sites mean nothing.
    pub(in crate::mirrors) fn read(&mut self, image: Image, movement: &Movement, dark: Option<&[i16]>) -> Pages<i16> {
        for by in image.whole().0.map(|corner| movement.at(corner)) {
            for (side, sign) in self.margin.iter_mut().zip([-1.0, 1.0]) {
                *side = [0, 1].map(|axis| side[axis].max((sign * by[axis]).ceil() as i64));
            }
        }
        let moved = (!movement.is_still()).then(|| self.mend(movement));
        let mended = moved.as_ref().unwrap_or(&self.mended);
        match image.values {
            Values::Narrow(pixels) => self.read_all(pixels, movement, mended, dark),
            Values::Wide(pixels) => self.read_all(pixels, movement, mended, dark),
        }
    }

    fn read_all<P: Pixel>(
        &self,
        pixels: &[P],
        movement: &Movement,
        mended: &BTreeMap<Site, Window>,
        dark: Option<&[i16]>,
    ) -> Pages<i16> {
        let mut readings = Pages::zeros(self.lattice.len());
        let band = BAND * self.lattice.width;
        readings.par_chunks_mut(band).enumerate().for_each(|(index, readings)| {
            read_band(self, pixels, movement, index * band, dark, readings);
        });
        for (&site, window) in mended {
            if let Some(first) = self.run(site, movement).first_pixel(site % TILE, self.frame, NO_MARGIN) {
                let sum = weigh(pixels, first, self.frame[0], window);
                readings[site] = self.reading::<P>(sum).saturating_sub(dark.map_or(0, |dark| dark[site]));
            }
        }
        readings
    }

    #[inline(always)]
    fn weigh_run<P: Pixel>(&self, pixels: &[P], run: &Run, sums: &mut [i32; TILE]) {
        #[cfg(target_arch = "x86_64")]
        if run.is_inside(self.frame, NO_MARGIN)
            && super::avx2::weigh_run(pixels, self.frame[0], &self.windows, run, sums).is_some()
        {
            return;
        }
        *sums = run.weigh_each(pixels, self.frame, &self.windows);
    }

    #[inline(always)]
    fn reading<P: Pixel>(&self, sum: i32) -> i16 {
        to_reading((sum as f32 / UNITY + P::OFFSET - self.black) * self.scale)
    }
}

/// Rounds and saturates. A cast would too, but compiles to no vector instructions.
#[inline(always)]
pub(in crate::mirrors) fn to_reading(value: f32) -> i16 {
    // Adding 1.5 × 2²³ leaves the rounded integer in the low bits.
    (value.clamp(-32768.0, 32767.0) + 12_582_912.0).to_bits() as i16
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn read_band<P: Pixel>(
    sampler: &Sampler,
    pixels: &[P],
    movement: &Movement,
    first_site: Site,
    dark: Option<&[i16]>,
    readings: &mut [i16],
) {
    let mut sums = [0; TILE];
    for column in (0..sampler.lattice.width).step_by(TILE) {
        for offset in (column..readings.len()).step_by(sampler.lattice.width) {
            let site = first_site + offset;
            sampler.weigh_run(pixels, &sampler.run(site, movement), &mut sums);
            let mut run = [0; TILE];
            for at in 0..TILE {
                run[at] = sampler.reading::<P>(sums[at]);
            }
            readings[offset..offset + TILE].copy_from_slice(&run);
        }
    }
    // In a pass of its own, which reads memory in order. Run by run, each would wait for it.
    for (reading, dark) in readings.iter_mut().zip(dark.map_or(&[][..], |dark| &dark[first_site..])) {
        *reading = reading.saturating_sub(*dark);
    }
}
