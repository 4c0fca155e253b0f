//! Measures one straight edge between lit and unlit mirrors.

use dmdhil_dmd::{Geometry, Layout};

use super::mapping::{Line, Mapping};
use super::step::Step;
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Point, dot, length};

/// Samples a pitch in the profile across an edge.
const FINE: usize = 4;
/// More of a step than this may not be left unexplained, or it is noise.
const MOST_MISFIT: f32 = 0.22;

/// A place on the array where an edge should be.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub at: Point,
    /// A unit step across the edge, along a row or a column.
    pub towards_light: Point,
    /// The pitches along the edge that are averaged: whole periods of every fine pattern.
    pub length: f64,
}

/// How to look for it.
#[derive(Clone, Copy)]
pub(super) struct Search {
    /// From where to where, in pitches towards the light.
    pub reach: [f64; 2],
    /// What darkness reads, if one side is to be far brighter than the other. Else any step will do.
    pub black: Option<f32>,
    /// The pitches over which lines beside the edge repeat, or 0.
    pub period: usize,
}

impl Search {
    pub(super) fn within(reach: f64, black: Option<f32>) -> Self {
        Self { reach: [-reach, reach], black, period: 0 }
    }
}

/// An edge as the camera saw it.
#[derive(Clone, Copy)]
pub(in crate::mirrors) struct Edge {
    pub line: Line,
    /// The variance of the blur of lens and pixel, in camera pixels squared.
    pub variance: f64,
    /// How unlike a plain step it is.
    pub misfit: f32,
}

impl Probe {
    pub(super) const SHORT: f64 = 8.0;

    pub(super) fn find(&self, array: &Geometry, mapping: &Mapping, image: Image, search: Search) -> Option<Edge> {
        let (across, sideways) =
            (mapping.step(self.at, self.towards_light), [self.towards_light[1], self.towards_light[0]]);
        let places_along = |count: usize| -> Vec<Point> {
            let slide = |index: usize| self.length * ((index as f64 + 0.5) / count as f64 - 0.5);
            (0..count)
                .map(|index| mapping.apply([0, 1].map(|axis| self.at[axis] + slide(index) * sideways[axis])))
                .collect()
        };
        let profile = |places: &[Point], offset: f64| {
            let values =
                places.iter().map(|place| image.between([0, 1].map(|axis| place[axis] + offset * across[axis])));
            Some(values.sum::<Option<f32>>()? / places.len() as f32)
        };
        // Odd counts, so that they fall in step with no pattern.
        let [few, many] = if self.length > Self::SHORT { [11, 27] } else { [5, 11] }.map(places_along);
        let guess = search.steepest(|offset| profile(&few, offset))?;

        let (half, zigzag) = match array.layout {
            Layout::Square => (4, 0.0),
            Layout::Diamond => (3, 1.0 / 48.0),
        };
        let fit = |scale: f64| {
            let (spacing, smoothed) = (scale / FINE as f64, (search.period * FINE).max(1));
            let start = -scale * (half as f64 - 0.5);
            let first = guess + start - spacing * (smoothed - 1) as f64 / 2.0;
            let values = (0..2 * half * FINE + smoothed).map(|index| profile(&many, first + spacing * index as f64));
            let values: Vec<f32> = values.collect::<Option<_>>()?;
            let values: Vec<f32> =
                values.windows(smoothed).map(|it| it.iter().sum::<f32>() / smoothed as f32).collect();
            Step::fit(&values, (start / scale) as f32, 1.0 / FINE as f32).map(|step| (step, scale))
        };
        // A very soft edge needs a longer profile.
        let (step, scale) = match fit(1.0) {
            Some((step, _)) if step.sigma > 0.9 && search.period == 0 => fit(3.0).unwrap_or((step, 1.0)),
            other => other?,
        };
        if step.misfit > MOST_MISFIT || search.black.is_some_and(|black| step.low - black > 1.5 * step.rise) {
            return None;
        }

        let (origin, along) = (mapping.apply(self.at), mapping.step(self.at, sideways));
        let seen = [0, 1].map(|axis| origin[axis] + (guess + scale * f64::from(step.at)) * across[axis]);
        let normal = [-along[1], along[0]].map(|part| part / length(along));
        let normal = normal.map(|part| part * dot(normal, across).signum());
        let interpolation = 1.0 / 6.0;
        let variance = ((scale * f64::from(step.sigma)).powi(2) - zigzag) * dot(across, across) - interpolation;
        Some(Edge { line: Line { at: self.at, seen, normal }, variance, misfit: step.misfit })
    }
}

impl Search {
    /// The offset at which `light` rises most. Out of darkness counts for more than a fringe does.
    fn steepest(self, light: impl Fn(f64) -> Option<f32>) -> Option<f64> {
        const SIDE: usize = 4;
        let first = self.reach[0].floor() - 1.75;
        let count = 2 * (self.reach[1].ceil() - self.reach[0].floor()) as usize + 2 * SIDE;
        let coarse: Vec<_> = (0..count).map(|index| light(first + index as f64 / 2.0)).collect();
        let brightest = coarse.iter().flatten().copied().fold(0.0, f32::max);
        let rise = |(index, window): (usize, &[Option<f32>])| {
            let mean = |side: &[Option<f32>]| Some(side.iter().copied().sum::<Option<f32>>()? / SIDE as f32);
            let (low, high) = (mean(&window[..SIDE])?, mean(&window[SIDE..])?);
            let against = self.black.map_or(1.0, |black| (low - black).max(0.0) + 0.4 * (brightest - black).max(1.0));
            Some((index, (high - low) / against))
        };
        let (index, _) = coarse.windows(2 * SIDE).enumerate().filter_map(rise).max_by(|a, b| a.1.total_cmp(&b.1))?;
        Some(first + (index + SIDE) as f64 / 2.0 - 0.25)
    }
}
