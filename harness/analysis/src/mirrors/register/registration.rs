//! A mapping, and the proof that it fits.

use dmdhil_dmd::Geometry;

use super::edge::Edge;
use super::focus::Focus;
use super::mapping::{Freedom, Line, Mapping};
use crate::mirrors::error::Error;
use crate::mirrors::plane::{self, Area};
use crate::mirrors::robust;

/// The most by which edges may miss the fitted mapping, in mirrors.
const MOST_MISFIT: f64 = 0.2;

/// Of the first white frame.
pub(in crate::mirrors) struct Registration {
    pub mapping: Mapping,
    pub focus: Focus,
    /// The scatter of edges about the mapping, in mirrors.
    pub misfit: f64,
    /// What is lit on white: the array, less any dark lines along its edge.
    pub lit: Area,
    /// The mapping holds nowhere else.
    pub in_view: Area,
    /// Whether dark lines along the edge would have shown.
    pub sees_edge_lines: bool,
}

impl Registration {
    /// At least `needed` of the `edges` must fit.
    pub(super) fn new(
        array: &Geometry,
        mapping: Mapping,
        in_view: Area,
        edges: &[Edge],
        needed: usize,
    ) -> Result<Self, Error> {
        let lit = plane::outline(array);
        let seen = [
            [0, 1].map(|axis| lit[0][axis].max(in_view[0][axis])),
            [0, 1].map(|axis| lit[1][axis].min(in_view[1][axis])),
        ];
        let focus = Focus::measure(array, seen, &mapping, edges)?;
        focus.check(&mapping)?;
        let mirror = mapping.pixels_a_pitch() * plane::spacing(array);
        let misses: Vec<f64> = edges.iter().map(|edge| mapping.miss(&edge.line) / mirror).collect();
        let close = misses.iter().filter(|miss| miss.abs() < MOST_MISFIT).count();
        if close < needed {
            return Err(Error::Unregistered { what: format!("{close} fit, where {needed} must") });
        }
        let misfit = robust::spread(misses.iter().map(|&miss| miss as f32)).into();
        Ok(Self { mapping, focus, misfit, lit, in_view, sees_edge_lines: true })
    }

    /// What a frame may add to the variance of the blur, in pixels squared, before a bad mirror
    /// loses a third of its contrast there.
    pub(super) fn most_softening(&self, array: &Geometry) -> f64 {
        let mirror = self.mapping.pixels_a_pitch() * plane::spacing(array);
        0.6 * (self.focus.blur.powi(2) + mirror * mirror / 7.0)
    }
}

/// Everything, for a frame that shows the whole array.
pub(super) const ALL_IN_VIEW: Area = [[f64::MIN; 2], [f64::MAX; 2]];

pub(super) fn fitted(mapping: Mapping, edges: &[Edge], freedom: Freedom) -> Result<Mapping, Error> {
    mapping.fitted(&edges.iter().map(|edge| edge.line).collect::<Vec<Line>>(), freedom)
}
