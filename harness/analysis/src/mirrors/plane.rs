//! Places on the array and in the frame.
//!
//! Array positions are those of [`Geometry::centre`]: horizontal pitches from mirror (0, 0).

use dmdhil_dmd::{Geometry, Layout, Mirror};

pub(super) type Point = [f64; 2];
/// The top left and bottom right corners of a rectangle on the array.
pub(super) type Area = [Point; 2];

pub(super) fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

pub(super) fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1]]
}

pub(super) fn plus(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1]]
}

pub(super) fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

/// Clockwise from the top left.
pub(super) fn corners([start, end]: Area) -> [Point; 4] {
    [start, [end[0], start[1]], end, [start[0], end[1]]]
}

pub(super) fn contains([start, end]: Area, at: Point) -> bool {
    (0..2).all(|axis| (start[axis]..=end[axis]).contains(&at[axis]))
}

/// The distance between mirrors that share an edge, in horizontal pitches.
pub(super) fn spacing(array: &Geometry) -> f64 {
    match array.layout {
        Layout::Square => 1.0,
        Layout::Diamond => std::f64::consts::FRAC_1_SQRT_2,
    }
}

/// From one column to the next, and from one row to the next, in horizontal pitches.
pub(super) fn line_steps(array: &Geometry) -> Point {
    match array.layout {
        Layout::Square => [1.0, 1.0],
        Layout::Diamond => [1.0, 0.5],
    }
}

/// The top left corner of a block of mirrors that begins at this column and row. Between diamonds
/// the boundary zigzags, and this is its mean.
pub(super) fn boundary(array: &Geometry, column: f64, row: f64) -> Point {
    match array.layout {
        Layout::Square => [column - 0.5, row - 0.5],
        Layout::Diamond => [column - 0.25, row / 2.0 - 0.25],
    }
}

/// The active array.
pub(super) fn outline(array: &Geometry) -> Area {
    [boundary(array, 0.0, 0.0), boundary(array, array.columns.into(), array.rows.into())]
}

/// The array with its border.
pub(super) fn outer_outline(array: &Geometry) -> Area {
    let (columns, rows) = (array.all_columns(), array.all_rows());
    [boundary(array, columns.start.into(), rows.start.into()), boundary(array, columns.end.into(), rows.end.into())]
}

/// The mirror whose row and column cover an array position.
pub(super) fn mirror_at(array: &Geometry, [x, y]: Point) -> Mirror {
    let row = (y / line_steps(array)[1]).round() as i32;
    Mirror { column: (x - array.centre(Mirror { column: 0, row })[0]).round() as i32, row }
}

/// Points that fill the unit square evenly and fall in step with no pattern.
pub(super) fn scatter() -> impl Iterator<Item = Point> {
    const PLASTIC: f64 = 1.324_717_957_244_746;
    let fraction = |value: f64| value - (value as u32 as f64);
    (1..).map(move |index: u32| [PLASTIC, PLASTIC * PLASTIC].map(|ratio| fraction(f64::from(index) / ratio)))
}

/// Four corners in the frame. Once oriented, they are the array's top left, top right, bottom
/// right and bottom left.
#[derive(Clone, Copy)]
pub(super) struct Quad(pub [Point; 4]);

impl Quad {
    /// The camera pixels in a horizontal pitch, if this is the whole array.
    pub(super) fn pixels_a_pitch(&self, array: &Geometry) -> f64 {
        let [start, end] = outline(array);
        (self.signed_area().abs() / ((end[0] - start[0]) * (end[1] - start[1]))).sqrt()
    }

    /// Positive when the corners run clockwise on the screen.
    pub(super) fn signed_area(&self) -> f64 {
        let [a, b, c, d] = self.0;
        ((c[0] - a[0]) * (d[1] - b[1]) - (c[1] - a[1]) * (d[0] - b[0])) / 2.0
    }

    /// The point at these shares of the way along the first and the last side.
    pub(super) fn inside(&self, [across, down]: Point) -> Point {
        let [a, b, c, d] = self.0;
        [0, 1].map(|axis| {
            (a[axis] + (b[axis] - a[axis]) * across) * (1.0 - down) + (d[axis] + (c[axis] - d[axis]) * across) * down
        })
    }

    /// Whether a point is on the array or its border, if this is the whole array.
    pub(super) fn borders(&self, array: &Geometry, at: Point) -> bool {
        let ([across, down], [x, y]) = (self.axes(), minus(at, self.inside([0.5; 2])));
        let area = across[0] * down[1] - across[1] * down[0];
        let shares = [(x * down[1] - y * down[0]) / area, (y * across[0] - x * across[1]) / area];
        let [inner, outer] = [outline(array), outer_outline(array)].map(|[start, end]| minus(end, start));
        // With room for perspective.
        (0..2).all(|axis| shares[axis].abs() < 0.52 * outer[axis] / inner[axis])
    }

    /// From the middle of the left side to that of the right, and likewise from top to bottom.
    pub(super) fn axes(&self) -> [Point; 2] {
        let span = |from: Point, to: Point| minus(self.inside(to), self.inside(from));
        [span([0.0, 0.5], [1.0, 0.5]), span([0.5, 0.0], [0.5, 1.0])]
    }
}
