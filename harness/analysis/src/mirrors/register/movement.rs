//! How far the array has moved between two frames, from the edges of its outline in both.

use super::edge::Probe;
use super::mapping::Line;
use crate::mirrors::plane::{Point, dot, length, minus, plus};
use crate::mirrors::robust::{median, spread};

/// Less than this many pixels is not told from none. A frame that is read at the very same pixels
/// as the others has the same moiré.
const LEAST: f64 = 0.06;
/// Opposite sides that differ by more than this many mirrors are not both where they belong.
const DISAGREEMENT: f64 = 0.3;

/// A shift and a small turn, in the frame.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(in crate::mirrors) struct Movement {
    shift: Point,
    /// In radians, about `centre`.
    turn: f64,
    centre: Point,
    /// The most that any edge has moved, in pixels.
    pub most: f64,
}

/// An edge that has moved along its normal by so many pixels.
pub(super) struct Moved {
    pub probe: Probe,
    pub from: Line,
    pub by: f64,
    pub misfit: f32,
}

/// What the edges of one side agree on.
#[derive(Clone, Copy)]
struct Side {
    normal: Point,
    by: f64,
    doubt: f64,
    misfit: f32,
}

impl Movement {
    /// What to add to a place in the first frame.
    #[inline]
    pub(in crate::mirrors) fn at(&self, pixel: Point) -> Point {
        let [x, y] = minus(pixel, self.centre);
        [self.shift[0] - self.turn * y, self.shift[1] + self.turn * x]
    }

    pub(in crate::mirrors) fn is_still(&self) -> bool {
        self.most == 0.0
    }

    pub(super) fn shift(&self) -> Point {
        self.shift
    }

    /// `None` unless a side of each direction gives a clear answer. A `mirror` is so many pixels wide.
    pub(super) fn fit(edges: &[Moved], mirror: f64) -> Option<Self> {
        let sum = edges.iter().fold([0.0; 2], |sum, edge| plus(sum, edge.from.seen));
        let centre = sum.map(|part| part / edges.len() as f64);
        let lever = |edge: &Moved| {
            let [x, y] = minus(edge.from.seen, centre);
            dot([-y, x], edge.from.normal)
        };
        let sides = [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]]
            .map(|inwards| edges.iter().filter(|edge| edge.probe.towards_light == inwards).collect::<Vec<_>>());
        let pairs = sides.iter().flat_map(|side| side.iter().zip(&side[side.len() / 2..]).take(side.len() / 2));
        let turns: Vec<f32> = pairs.map(|(a, b)| ((b.by - a.by) / (lever(b) - lever(a))) as f32).collect();
        let turn = Some(significant(&turns)).filter(|turn| turn.is_finite())?;

        let [left, right, top, bottom] = sides.each_ref().map(|side| {
            let moves: Vec<f32> = side.iter().map(|edge| (edge.by - turn * lever(edge)) as f32).collect();
            let (by, scatter) = middle_and_scatter(&moves);
            let normal = side.get(side.len() / 2)?.from.normal;
            let (doubt, misfit) =
                (1.25 * scatter / (side.len() as f64).sqrt(), median(side.iter().map(|edge| edge.misfit)));
            (side.len() >= 4 && scatter < 0.4 * mirror && doubt < 0.12 * mirror).then_some(Side {
                normal,
                by,
                doubt,
                misfit,
            })
        });
        let (across, down) = (Side::of_both(left, right, mirror)?, Side::of_both(top, bottom, mirror)?);
        let [first, second] =
            [across, down].map(|it| if it.by.abs() < LEAST.max(3.0 * it.doubt) { 0.0 } else { it.by });
        let ([a, b], [c, d]) = (across.normal, down.normal);
        let shift = [d * first - b * second, a * second - c * first].map(|part| part / (a * d - b * c));
        let swing = edges.iter().map(|edge| (turn * lever(edge)).abs()).fold(0.0, f64::max);
        let (turn, swing) = if swing < 2.0 * LEAST { (0.0, 0.0) } else { (turn, swing) };
        Some(Self { shift, turn, centre, most: length(shift) + swing })
    }
}

impl Side {
    /// A stuck line along one side displaces that edge alone, and mostly spoils its shape too.
    fn of_both(first: Option<Self>, opposite: Option<Self>, mirror: f64) -> Option<Self> {
        let opposite = opposite.map(|side| Self { normal: side.normal.map(|part| -part), by: -side.by, ..side });
        let (Some(a), Some(b)) = (first, opposite) else { return first.or(opposite) };
        Some(if (a.by - b.by).abs() < DISAGREEMENT * mirror {
            let normal = [0, 1].map(|axis| a.normal[axis].midpoint(b.normal[axis]));
            Self { normal, by: a.by.midpoint(b.by), doubt: a.doubt.hypot(b.doubt) / 2.0, ..a }
        } else if a.misfit.max(b.misfit) > 1.6 * a.misfit.min(b.misfit) {
            if a.misfit < b.misfit { a } else { b }
        } else if a.by.abs() < b.by.abs() {
            a
        } else {
            b
        })
    }
}

fn middle_and_scatter(values: &[f32]) -> (f64, f64) {
    let middle = median(values.iter().copied());
    (middle.into(), spread(values.iter().map(|value| value - middle)).into())
}

/// The median, or zero if chance could have given it.
fn significant(values: &[f32]) -> f64 {
    let (middle, scatter) = middle_and_scatter(values);
    if middle.abs() < 3.0 * 1.25 * scatter / (values.len() as f64).sqrt() { 0.0 } else { middle }
}
