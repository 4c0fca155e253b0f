//! How much of a mirror's light falls on its neighbours' readings.

use dmdhil_dmd::Geometry;
use nalgebra::{DMatrix, DVector};

use super::edge::Edge;
use super::mapping::Mapping;
use crate::mirrors::blur::{self, Crosstalk};
use crate::mirrors::error::Error;
use crate::mirrors::plane::{Area, Point, spacing};
use crate::mirrors::robust;

/// Camera pixels a horizontal pitch, mid-array. A little under the promised 2.4, for keystone.
pub(in crate::mirrors) const LEAST_SAMPLING: f64 = 2.25;
/// A mirror must make this much of its own reading for its state to be solved for reliably.
const LEAST_OWN: f32 = 0.21;
/// Frames that miss this, and are softer than any lens need be, have lost focus. How they blur is
/// then no longer known well enough.
const LEAST_OWN_WHEN_SOFT: f32 = 0.38;
const SOFT_PIXELS: f64 = 1.6;
/// With no more blur than this, it is pixels that are lacking.
const SHARP_PIXELS: f64 = 1.05;
/// The blur of a pixel's own width.
const PIXEL_VARIANCE: f64 = 1.0 / 12.0;

/// The lens's share of an edge's `variance`, as a standard deviation in pixels.
pub(in crate::mirrors) fn lens_blur(variance: f64) -> f64 {
    (variance - PIXEL_VARIANCE).max(0.0).sqrt()
}

/// The blur across the array, as a quadratic: that follows both a tilted and a curved field.
pub(in crate::mirrors) struct Focus {
    outline: Area,
    variance: DVector<f64>,
    spacing: f64,
    /// What the sampling window adds to the variance.
    window: f64,
    /// Where the array is softest: a mirror's share in its own reading, and the lens's blur in pixels.
    pub contrast: f32,
    pub blur: f64,
}

impl Focus {
    /// `outline` is the part of the array that is in view.
    pub(in crate::mirrors) fn measure(
        array: &Geometry,
        outline: Area,
        mapping: &Mapping,
        edges: &[Edge],
    ) -> Result<Self, Error> {
        let typical = f64::from(robust::median(edges.iter().map(|edge| edge.variance as f32)));
        let design = DMatrix::from_fn(edges.len(), 6, |row, term| terms(outline, edges[row].line.at)[term]);
        let observed = DVector::from_iterator(edges.len(), edges.iter().map(|edge| edge.variance - typical));
        let scatter = |misses: &[f32]| robust::spread(misses.iter().copied()).max(0.05);
        let mut variance = robust::fit(&design, &observed, scatter, &[(0.0, 1.0); 6]).ok_or(Error::NoArray)?;
        variance[0] += typical;
        let spacing = spacing(array);
        let window = blur::window_variance(mapping.pixels_a_pitch() * spacing);
        let mut focus = Self { outline, variance, spacing, window, contrast: 1.0, blur: 0.0 };
        for edge in edges {
            focus.contrast = focus.contrast.min(focus.crosstalk(mapping, edge.line.at).own);
            focus.blur = focus.blur.max(lens_blur(focus.variance_at(edge.line.at)));
        }
        Ok(focus)
    }

    /// Refuses optics that cannot show a single mirror.
    pub(in crate::mirrors) fn check(&self, mapping: &Mapping) -> Result<(), Error> {
        let (own, sigma, pixels) = (self.contrast, self.blur, mapping.pixels_a_pitch());
        let is_soft = sigma > SOFT_PIXELS && own < LEAST_OWN_WHEN_SOFT || sigma > SHARP_PIXELS && own < LEAST_OWN;
        if is_soft && pixels >= LEAST_SAMPLING {
            Err(Error::OutOfFocus { sigma })
        } else if own < LEAST_OWN || pixels < LEAST_SAMPLING {
            Err(Error::Undersampled { pixels })
        } else {
            Ok(())
        }
    }

    fn variance_at(&self, at: Point) -> f64 {
        terms(self.outline, at).iter().zip(&self.variance).map(|(term, factor)| term * factor).sum::<f64>().max(0.0)
    }

    /// The blur of lens and pixel, as a standard deviation in pixels.
    pub(in crate::mirrors) fn sigma_at(&self, at: Point) -> f64 {
        self.variance_at(at).max(PIXEL_VARIANCE).sqrt()
    }

    pub(in crate::mirrors) fn crosstalk(&self, mapping: &Mapping, at: Point) -> Crosstalk {
        let pixels = mapping.pixels_a_pitch_at(at) * self.spacing;
        Crosstalk::new((self.variance_at(at) + self.window).sqrt() / pixels)
    }
}

fn terms([start, end]: Area, at: Point) -> [f64; 6] {
    let [x, y] = [0, 1].map(|axis| (2.0 * (at[axis] - start[axis]) / (end[axis] - start[axis]) - 1.0).clamp(-1.0, 1.0));
    [1.0, x, y, x * x, x * y, y * y]
}
