//! From a position on the array to one in the frame.

use nalgebra::{DMatrix, DVector, SMatrix, SVector};

use crate::mirrors::error::Error;
use crate::mirrors::plane::{Area, Point, Quad, corners, dot, minus};
use crate::mirrors::robust;

/// How far each parameter is expected to stray from zero: a perspective view (8), radial distortion
/// of third and fifth order, its ellipticity, and its centre (2).
const LENS: [f64; 13] = [10.0, 10.0, 10.0, 10.0, 10.0, 10.0, 1.0, 1.0, 0.1, 3e-4, 1e-4, 3e-3, 3e-3];
/// The terms of second to fourth degree, on each axis, that take up whatever else the optics do.
const WARP_TERMS: usize = 12;
const WARP: f64 = 3e-4;
const PARAMETERS: usize = LENS.len() + 2 * WARP_TERMS;

/// A line in the frame that a place on the array lies on.
#[derive(Clone, Copy)]
pub(in crate::mirrors) struct Line {
    pub at: Point,
    /// A point on it, and the unit normal there.
    pub seen: Point,
    pub normal: Point,
}

impl Line {
    /// Which of four ways it faces, against an `other` line.
    fn facing(&self, other: &Self) -> u8 {
        let [x, y] = other.normal;
        let (along, across) = (dot(self.normal, [x, y]), dot(self.normal, [-y, x]));
        2 * u8::from(along > across) + u8::from(along > -across)
    }
}

/// What a fit may change.
#[derive(Clone, Copy)]
pub(super) enum Freedom {
    /// A flat view, for which a few points are enough.
    Perspective,
    /// Perspective and distortion, which an outline is enough to settle.
    Lens,
    /// Any smooth warp too, which takes edges inside the array and a mapping that is near already.
    Any,
}

#[derive(Debug, Clone)]
pub(in crate::mirrors) struct Mapping {
    /// The middle of the array and its half diagonal, which make array positions of order 1.
    middle: Point,
    radius: f64,
    /// The same half diagonal in pixels, which does so for the parameters.
    pixels: f64,
    parameters: [f64; PARAMETERS],
}

impl Mapping {
    /// The perspective view that takes a rectangle of the array to `quad`.
    pub(super) fn through([start, end]: Area, quad: &Quad) -> Result<Self, Error> {
        let middle = [0, 1].map(|axis| start[axis].midpoint(end[axis]));
        let half_diagonal = |a: Point, b: Point| (b[0] - a[0]).hypot(b[1] - a[1]) / 2.0;
        let (radius, pixels) = (half_diagonal(start, end), half_diagonal(quad.0[0], quad.0[2]));
        let (mut equations, mut targets) = (SMatrix::<f64, 8, 8>::zeros(), SVector::<f64, 8>::zeros());
        for (index, corner) in corners([start, end]).iter().enumerate() {
            let [u, v] = [0, 1].map(|axis| (corner[axis] - middle[axis]) / radius);
            let [x, y] = quad.0[index].map(|value| value / pixels);
            equations.row_mut(2 * index).copy_from_slice(&[1.0, 0.0, u, v, 0.0, 0.0, -x * u, -x * v]);
            equations.row_mut(2 * index + 1).copy_from_slice(&[0.0, 1.0, 0.0, 0.0, u, v, -y * u, -y * v]);
            (targets[2 * index], targets[2 * index + 1]) = (x, y);
        }
        let [x, y, a, b, c, d, g, h] = equations.lu().solve(&targets).ok_or(Error::NoArray)?.into();
        let mut parameters = [0.0; PARAMETERS];
        parameters[..8].copy_from_slice(&[x, y, a - x * g, b - x * h, c - y * g, d - y * h, g, h]);
        Ok(Self { middle, radius, pixels, parameters })
    }

    pub(in crate::mirrors) fn apply(&self, at: Point) -> Point {
        let [x0, y0, a, b, c, d, g, h, k3, k5, oval, shift_x, shift_y, ref warp @ ..] = self.parameters;
        let [u, v] = [0, 1].map(|axis| (at[axis] - self.middle[axis]) / self.radius);
        let depth = 1.0 / (1.0 + g * u + h * v);
        let (x, y) = ((a * u + b * v) * depth, (c * u + d * v) * depth);
        let (uu, uv, vv, rr) = (u * u, u * v, v * v, x * x + y * y);
        let stretch = 1.0 + rr * (k3 + k5 * rr) + oval * (uu - vv);
        let terms: [f64; WARP_TERMS] =
            [uu, uv, vv, uu * u, uu * v, u * vv, vv * v, uu * uu, uu * uv, uu * vv, uv * vv, vv * vv];
        let warped = |factors: &[f64]| factors.iter().zip(terms).map(|(factor, term)| factor * term).sum::<f64>();
        [
            (x0 + x * stretch + shift_x * rr + warped(&warp[..WARP_TERMS])) * self.pixels,
            (y0 + y * stretch + shift_y * rr + warped(&warp[WARP_TERMS..])) * self.pixels,
        ]
    }

    /// The array position that is seen at `pixel`. Far outside the array it means nothing.
    pub(in crate::mirrors) fn invert(&self, pixel: Point) -> Point {
        let ([a, c], [b, d]) = (self.step(self.middle, [1.0, 0.0]), self.step(self.middle, [0.0, 1.0]));
        let determinant = a * d - b * c;
        let mut at = self.middle;
        for _ in 0..12 {
            let seen = self.apply(at);
            let (x, y) = (pixel[0] - seen[0], pixel[1] - seen[1]);
            at = [at[0] + (d * x - b * y) / determinant, at[1] + (a * y - c * x) / determinant];
            if x.abs() + y.abs() < 0.5 {
                break;
            }
        }
        at
    }

    /// What a small step on the array becomes in the frame.
    pub(in crate::mirrors) fn step(&self, at: Point, step: Point) -> Point {
        let (from, to) = (self.apply(at), self.apply([at[0] + step[0], at[1] + step[1]]));
        [to[0] - from[0], to[1] - from[1]]
    }

    pub(in crate::mirrors) fn pixels_a_pitch_at(&self, at: Point) -> f64 {
        let ([a, c], [b, d]) = (self.step(at, [1.0, 0.0]), self.step(at, [0.0, 1.0]));
        (a * d - b * c).abs().sqrt()
    }

    /// Camera pixels a horizontal pitch, in the middle of the array.
    pub(in crate::mirrors) fn pixels_a_pitch(&self) -> f64 {
        self.pixels_a_pitch_at(self.middle)
    }

    /// The camera pixels by which it misses a line.
    pub(super) fn miss(&self, line: &Line) -> f64 {
        dot(minus(line.seen, self.apply(line.at)), line.normal)
    }

    /// Moves the mapping onto `edges`, apart from those that stuck mirrors or dust have displaced.
    pub(super) fn fitted(mut self, edges: &[Line], freedom: Freedom) -> Result<Self, Error> {
        const NUDGE: f64 = 1e-6;
        /// In pixels.
        const CLOSE: f64 = 0.3;
        const EDGE_PRECISION: f32 = 0.04;
        let free = match freedom {
            Freedom::Perspective => 8,
            Freedom::Lens => LENS.len(),
            Freedom::Any => PARAMETERS,
        };
        let unfit = || Error::Unregistered { what: format!("only {} can be found", edges.len()) };
        if edges.len() < 2 * free {
            return Err(unfit());
        }
        let misses = DVector::from_iterator(edges.len(), edges.iter().map(|edge| self.miss(edge)));
        let mut design = DMatrix::zeros(edges.len(), free);
        for (parameter, mut column) in design.column_iter_mut().enumerate() {
            let mut nudged = self.clone();
            nudged.parameters[parameter] += NUDGE;
            for (row, edge) in edges.iter().enumerate() {
                column[row] = (misses[row] - nudged.miss(edge)) / NUDGE;
            }
        }
        let doubts = LENS.into_iter().chain(std::iter::repeat(WARP));
        let priors: Vec<_> = self.parameters[..free].iter().map(|value| -value).zip(doubts).collect();
        let of_all = |misses: &[f32]| robust::spread(misses.iter().copied()).max(EDGE_PRECISION);
        // A mapping that is off along one axis misses half of the edges and no other, and one that is too
        // narrow a quarter. Those are no outliers, unless the mapping is known to be near already.
        let of_worst_way = |misses: &[f32]| {
            let facing = |way| edges.iter().zip(misses).filter(move |(edge, _)| edge.facing(&edges[0]) == way);
            (0..4).map(|way| robust::spread(facing(way).map(|(_, miss)| *miss))).fold(EDGE_PRECISION, f32::max)
        };
        let loose = match freedom {
            Freedom::Any => None,
            _ => robust::fit(&design, &misses, of_worst_way, &priors),
        };
        // But a side with a step in it must not bend the others, so the fit that meets more edges is kept.
        let met =
            |changes: &DVector<f64>| (&misses - &design * changes).iter().filter(|miss| miss.abs() < CLOSE).count();
        let fits = [loose, robust::fit(&design, &misses, of_all, &priors)];
        let changes = fits.into_iter().flatten().max_by_key(met).ok_or_else(unfit)?;
        for (parameter, change) in self.parameters.iter_mut().zip(&changes) {
            *parameter += change;
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    /// The sides are left, right, top and bottom. The first two have more edges.
    #[rstest]
    #[case::shifted_along_one_axis([0.0, 0.0, 4.0, -4.0])]
    #[case::too_narrow_at_one_side([0.0, 0.0, -3.0, 0.0])]
    fn a_fit_follows_edges_that_are_all_off_together(#[case] inwards: [f64; 4]) {
        let area = [[0.0; 2], [100.0; 2]];
        let mapping = Mapping::through(area, &Quad(corners([[0.0; 2], [300.0; 2]]))).unwrap();
        let mut edges = Vec::new();
        for (side, by) in inwards.into_iter().enumerate() {
            for along in (5..100).step_by(if side < 2 { 4 } else { 5 }) {
                let (mut at, mut normal) = ([f64::from(along); 2], [0.0; 2]);
                (at[side / 2], normal[side / 2]) = (area[side % 2][0], [1.0, -1.0][side % 2]);
                edges.push(Line { at, seen: [0, 1].map(|axis| 3.0 * at[axis] + by * normal[axis]), normal });
            }
        }
        let fitted = mapping.fitted(&edges, Freedom::Lens).unwrap();
        assert!(edges.iter().all(|edge| fitted.miss(edge).abs() < 0.1));
    }
}
