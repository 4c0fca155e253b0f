//! All that the first frames of a view tell about the camera.

use dmdhil_dmd::Geometry;
use dmdhil_dmd::response::Response;
use rayon::prelude::*;

use super::error::Error;
use super::exposure::{Exposure, FIRST_DIM, FIRST_WHITE, MARKS, Series, Set};
use super::photo::{Developed, Image};
use super::plane::{self, Point, Quad};
use super::register::{self, Lit, Mounting, Movement, Registration};
use super::robust;
use super::sensor::Sensor;

/// What the frames cannot tell by themselves.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Options {
    pub mounting: Mounting,
    pub response: Response,
}

impl Options {
    pub fn new(mounting: Mounting, response: Response) -> Self {
        Self { mounting, response }
    }
}

pub(super) struct Camera {
    pub sensor: Sensor,
    /// The same before any development, which is where clipping shows.
    pub raw: Sensor,
    /// The lit part of the frame.
    pub quad: Quad,
    pub registration: Registration,
    /// Of the marks, where they have been followed.
    pub marks: Option<Movement>,
    pub hot_pixels: Vec<usize>,
    pub dead_pixels: Vec<usize>,
}

impl Camera {
    /// `lit` are the first lit frames, with their `exposures`. A pair has no `dark` one.
    pub(super) fn calibrate(
        array: &Geometry,
        series: Series,
        mounting: Mounting,
        dark: Option<&Developed>,
        lit: &[Developed],
        exposures: &[Exposure],
    ) -> Result<Self, Error> {
        let (white, dim) = (lit[FIRST_WHITE].image(), lit[FIRST_DIM].image());
        let located = register::locate(white, |at| dim.between(at));
        if dark.is_none()
            && register::locate(dim, |at| white.between(at))
                .is_ok_and(|other| located.as_ref().map_or(true, |it| other.level > it.level))
        {
            return Err(Error::Swapped);
        }
        // Gross overexposure hides the array, and is the more useful thing to be told.
        let (quad, level) = located.as_ref().map_or((white.whole(), 0.0), |it| (it.quad, it.level));
        let sense = |unlit: Image| {
            if dark.is_some() { Sensor::new(unlit, level) } else { Sensor::under_light(unlit, &quad, level) }
        };
        let unlit = dark.unwrap_or(&lit[FIRST_DIM]);
        let (sensor, raw) = (sense(unlit.image()), sense(unlit.raw.image()));
        raw.check_unclipped(lit[FIRST_WHITE].raw.image(), &quad, &exposures[FIRST_WHITE].stem)?;
        let Lit { is_cropped, .. } = located?;
        if is_cropped && !matches!(series, Series::Views(_)) {
            return Err(Error::Cropped);
        }
        sensor.check_enough_light()?;

        let board = |index: usize| (lit[index].image(), &exposures[index]);
        let register = || match series {
            Series::Whole(Set::Full) => {
                register::register_by_marks(array, quad, [white, board(MARKS).0], board(MARKS).1, sensor.black)
                    .map(|(registration, marks)| (registration, Some(marks)))
            }
            Series::Views(_) => {
                register::register_part(array, [white, dim], [MARKS, MARKS + 1, MARKS + 2].map(board), &sensor)
            }
            _ => register::register_by_outline(array, quad, [white, dim], mounting, sensor.black).map(|it| (it, None)),
        };
        let hot = || dark.map_or_else(|| sensor.hot_under_light(dim), |dark| sensor.hot(dark.image()));
        let (registered, (hot_pixels, sunken)) = rayon::join(register, || (hot(), sensor.sunken(white)));
        // A gamma curve shifts every edge, and is again the more useful thing to be told.
        let (registration, marks) = registered.map_err(|error| match (error, sensor.share(dim, &quad)) {
            (Error::Unregistered { .. } | Error::OutOfFocus { .. } | Error::Unlocated, gray) if gray > 0.15 => {
                Error::NotLinear { gray }
            }
            (
                error @ (Error::Unregistered { .. }
                | Error::WrongPicture { .. }
                | Error::Proportions { .. }
                | Error::Unlocated),
                _,
            ) => uneven_light(white, &quad, &sensor, &exposures[FIRST_WHITE].stem).unwrap_or(error),
            (error, _) => error,
        })?;
        let pixels = white.width * white.height;
        if hot_pixels.len() > pixels / 50 {
            return Err(Error::HotPixels { count: hot_pixels.len() });
        }
        let dead_pixels = dead_among(sunken, array, &registration, &sensor, white);
        Ok(Self { sensor, raw, quad, registration, marks, hot_pixels, dead_pixels })
    }
}

/// Bands or fringes that are deep enough to be the reason why edges were not found.
fn uneven_light(white: Image, quad: &Quad, sensor: &Sensor, stem: &str) -> Option<Error> {
    // Steps of an odd length, to fall in step with no fringe.
    let steps = |step: Point| {
        let difference = |(index, at): (usize, Point)| {
            let (at, times) = (quad.inside(at.map(|share| 0.1 + 0.8 * share)), 1.0 + (index % 16) as f64 / 3.0);
            let [here, there] = [at, plane::plus(at, step.map(|part| part * times))].map(|at| white.between(at));
            Some((here? - there?) / (here? + there? - 2.0 * sensor.black).max(1.0))
        };
        robust::spread(plane::scatter().take(1000).enumerate().filter_map(difference))
    };
    match (steps([7.3, 0.0]), steps([0.0, 7.3])) {
        (along, across) if across > 0.12 && along < 0.3 * across => Some(Error::Bands { stem: stem.into() }),
        (along, across) => (along.max(across) > 0.15).then_some(Error::Uneven),
    }
}

/// The dead pixels under the rim of an array that has moved, where the first white frame had no light to show them.
pub(super) fn dead_at_rim(
    array: &Geometry,
    registration: &Registration,
    sensor: &Sensor,
    image: Image,
    movement: &Movement,
) -> Vec<usize> {
    let Registration { mapping, focus, lit, in_view, .. } = registration;
    let (pitch, corners) = (mapping.pixels_a_pitch(), plane::corners(*lit));
    let mut dead = Vec::new();
    for side in 0..4 {
        let (from, along) = (corners[side], plane::minus(corners[(side + 1) % 4], corners[side]));
        let length = plane::length(along);
        let places = (0..=length as usize / 2)
            .map(|step| [0, 1].map(|axis| from[axis] + along[axis] * 2.0 * step as f64 / length));
        for at in places.filter(|&at| plane::contains(*in_view, at)) {
            let pixel = mapping.apply(at);
            let moved = plane::plus(pixel, movement.at(pixel));
            let span = |axis: usize, pixels: usize| {
                ((pixel[axis].min(moved[axis]) - pitch - 1.0) as usize).max(2)
                    ..((pixel[axis].max(moved[axis]) + pitch + 2.0) as usize).min(pixels - 2)
            };
            let near = span(1, image.height).flat_map(|y| span(0, image.width).map(move |x| y * image.width + x));
            let is_dead = |&index: &usize| {
                sensor.is_black_amid_light(image, index)
                    && sensor.is_dead(image, index, plane::spacing(array) * pitch, focus.sigma_at(at))
            };
            dead.extend(near.filter(is_dead));
        }
    }
    dead.sort_unstable();
    dead.dedup();
    dead
}

fn dead_among(
    sunken: Vec<usize>,
    array: &Geometry,
    registration: &Registration,
    sensor: &Sensor,
    white: Image,
) -> Vec<usize> {
    let Registration { mapping, focus, .. } = registration;
    let is_dead = |&pixel: &usize| {
        let at = mapping.invert([pixel % white.width, pixel / white.width].map(|it| it as f64));
        let spacing = plane::spacing(array) * mapping.pixels_a_pitch_at(at);
        sensor.is_dead(white, pixel, spacing, focus.sigma_at(at))
    };
    // No sensor has more. They are the gaps between mirrors, seen sharply, which the light takes in.
    let (most, stride) = (white.width * white.height / 200, sunken.len() / 2000 + 1);
    if stride > 1 && sunken.iter().copied().step_by(stride).filter(is_dead).count() * stride > most {
        return Vec::new();
    }
    Some(sunken.into_par_iter().filter(is_dead).collect::<Vec<_>>())
        .filter(|dead| dead.len() < most)
        .unwrap_or_default()
}
