//! Finds the cells of the marks in a frame that may show only some of them.

use std::collections::BTreeMap;

use dmdhil_dmd::Geometry;

use super::edge::{Edge, Search};
use super::locate::patches;
use super::mapping::{Freedom, Line, Mapping};
use super::probes::{self, find_all};
use super::registration::fitted;
use crate::mirrors::exposure::mark_cell;
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Point, Quad, corners, length, line_steps, minus, plus};
use crate::mirrors::robust::median;

/// Points along the longer side of the frame at which it is looked at.
const POINTS: usize = 400;

/// The cells as a plane of their own, since it is not yet known which they are or which way they lie.
pub(in crate::mirrors) struct Chart {
    /// From that plane, where each cell is a square of `side` pitches and the first is a lit one.
    pub mapping: Mapping,
    pub side: f64,
    pub edges: Vec<Edge>,
}

/// The middle of a whole cell in the frame, and whether it is lit.
type Cell = (Point, bool);

impl Chart {
    /// `is_lit` tells what a place in the frame shows; `None` where it shows no mirror.
    pub(in crate::mirrors) fn find(
        array: &Geometry,
        marks: Image,
        black: f32,
        is_lit: impl Fn(Point) -> Option<bool>,
    ) -> Option<Self> {
        let numbered = number(&whole_cells(marks, is_lit))?;
        let [width, height] = [0, 1].map(|axis| f64::from(mark_cell(array)[axis].get()) * line_steps(array)[axis]);
        let side = (width * height).sqrt();
        let middle = |cell: [i32; 2]| cell.map(|index| (f64::from(index) + 0.5) * side);
        let bound =
            |pick: fn(i32, i32) -> i32| [0, 1].map(|axis| numbered.cells.keys().map(|cell| cell[axis]).fold(0, pick));
        let (least, most) = (bound(i32::min), bound(i32::max));
        let area = [middle(least.map(|it| it - 1)), middle(most.map(|it| it + 1))];
        let rough = |at: Point| {
            let [across, down] = at.map(|part| part / side - 0.5);
            [0, 1].map(|axis| {
                numbered.cells[&[0, 0]][axis] + across * numbered.steps[0][axis] + down * numbered.steps[1][axis]
            })
        };
        let through = |(&cell, &seen): (&[i32; 2], &Point)| {
            [[1.0, 0.0], [0.0, 1.0]].map(|normal| Line { at: middle(cell), seen, normal })
        };
        let lines: Vec<Line> = numbered.cells.iter().flat_map(through).collect();
        let mut mapping = Mapping::through(area, &Quad(corners(area).map(rough))).ok()?;
        for _ in 0..2 {
            mapping = mapping.fitted(&lines, Freedom::Perspective).ok()?;
        }

        let cells =
            (least[1] - 1..=most[1]).flat_map(|down| (least[0] - 1..=most[0]).map(move |across| [across, down]));
        let a_side = if numbered.cells.len() > 60 { 1 } else { 3 };
        let on_cell = |cell: [i32; 2]| {
            probes::on_sides(cell.map(f64::from), (cell[0] + cell[1]) % 2 == 0, a_side, |x, y| [x * side, y * side])
        };
        let probes: Vec<_> = cells.flat_map(on_cell).collect();
        let edges = find_all(&probes, array, &mapping, marks, Search::within(0.2 * side, Some(black)));
        let edges: Vec<Edge> = edges.into_iter().flatten().collect();
        Some(Self { mapping: fitted(mapping, &edges, Freedom::Lens).ok()?, side, edges })
    }
}

/// The patches of one shade that are as large as most, and so neither cut off nor cut in two.
fn whole_cells(marks: Image, is_lit: impl Fn(Point) -> Option<bool>) -> Vec<Cell> {
    let step = (marks.width.max(marks.height) as f64 / POINTS as f64).max(1.0);
    let [columns, rows] = [marks.width, marks.height].map(|pixels| (pixels as f64 / step) as usize);
    let place = |index: usize| [index % columns, index / columns].map(|at| at as f64 * step);
    let shades: Vec<Option<bool>> = (0..columns * rows).map(|index| is_lit(place(index))).collect();
    let is_inside = |index: usize, by: usize| {
        (by..columns.saturating_sub(by)).contains(&(index % columns))
            && (by..rows.saturating_sub(by)).contains(&(index / columns))
    };
    let mut found = Vec::new();
    for lit in [true, false] {
        // Cells touch at their corners, so each loses its rim.
        let is_core = |index: usize| {
            let nine =
                || [index - columns, index, index + columns].into_iter().flat_map(|middle| middle - 1..=middle + 1);
            is_inside(index, 1)
                && shades[index] == Some(lit)
                && nine().filter(|&near| shades[near] == Some(lit)).count() >= 8
        };
        let cores: Vec<bool> = (0..shades.len()).map(is_core).collect();
        let whole = patches(&cores, columns)
            .into_iter()
            .filter(|patch| patch.len() > 8 && patch.iter().all(|&it| is_inside(it, 2)));
        let whole: Vec<_> = whole.collect();
        // Of the patch that a point lies in, so that specks count for little.
        let usual = median(whole.iter().flat_map(|patch| patch.iter().map(|_| patch.len() as f32)));
        for patch in whole.iter().filter(|patch| (0.75..1.3).contains(&(patch.len() as f32 / usual))) {
            let sum = patch.iter().fold([0.0; 2], |sum, &index| plus(sum, place(index)));
            found.push((sum.map(|part| part / patch.len() as f64), lit));
        }
    }
    found
}

struct Numbered {
    /// The middle of each cell, by its column and row.
    cells: BTreeMap<[i32; 2], Point>,
    /// From the first to the next column and row.
    steps: [Point; 2],
}

/// Numbers the cells outwards from a lit one in their midst.
fn number(cells: &[Cell]) -> Option<Numbered> {
    let nearest = |to: Point, lit: bool, is_wanted: &dyn Fn(Point) -> bool| {
        let wanted = cells.iter().filter(|cell| cell.1 == lit && is_wanted(cell.0)).map(|cell| cell.0);
        wanted.min_by(|a, b| length(minus(*a, to)).total_cmp(&length(minus(*b, to))))
    };
    let from = |first: Point| {
        let across = minus(nearest(first, false, &|_| true)?, first);
        let is_square = |at: Point| {
            let step = minus(at, first);
            (across[0] * step[1] - across[1] * step[0]).abs() > 0.95 * length(across) * length(step)
        };
        let steps = [across, minus(nearest(first, false, &is_square)?, first)];
        let (mut numbered, mut queue) = (BTreeMap::from([([0, 0], first)]), vec![[0, 0]]);
        while let Some(cell) = queue.pop() {
            for (axis, sign) in [(0, 1), (0, -1), (1, 1), (1, -1)] {
                let mut next: [i32; 2] = cell;
                next[axis] += sign;
                let due = plus(numbered[&cell], steps[axis].map(|part| part * f64::from(sign)));
                let is_there = |at: Point| length(minus(at, due)) < 0.25 * length(across);
                if !numbered.contains_key(&next)
                    && numbered.len() < cells.len()
                    && let Some(found) = nearest(due, (next[0] + next[1]) % 2 == 0, &is_there)
                {
                    numbered.insert(next, found);
                    queue.push(next);
                }
            }
        }
        Some(Numbered { cells: numbered, steps })
    };
    let centre = cells.iter().fold([0.0; 2], |sum, cell| plus(sum, cell.0)).map(|part| part / cells.len() as f64);
    let mut firsts: Vec<Point> = cells.iter().filter(|cell| cell.1).map(|cell| cell.0).collect();
    firsts.sort_by(|a, b| length(minus(*a, centre)).total_cmp(&length(minus(*b, centre))));
    firsts.into_iter().take(4).filter_map(from).rev().max_by_key(|numbered| numbered.cells.len())
}
