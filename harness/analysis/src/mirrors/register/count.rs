//! Counts the lines of mirrors in the lit area of a white field.
//!
//! Dark lines along the edge look like the border, and a mapping that is fitted to the outline just
//! stretches the others over them. Two things still show it. The gaps between mirrors are a wave
//! with one period for each line, and the border is wider on that side.

use std::f32::consts::TAU;

use dmdhil_dmd::pattern::Pattern;
use dmdhil_dmd::{Geometry, Layout};
use nalgebra::Complex;
use rayon::prelude::*;

use super::edge::{Probe, Search};
use super::mapping::Mapping;
use super::probes::find_all;
use super::registration::ALL_IN_VIEW;
use super::track::{self, Anchors};
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Point, dot, length, line_steps, minus, outer_outline, outline, plus};
use crate::mirrors::robust::{median, spread};

/// The wave is summed over squares of this many pitches, which leaves waves that are a tenth slower.
const CELL: f64 = 4.0;
const MOST_MISSING: f64 = 0.1;
/// A few lit lines of the border would make the area larger.
const MOST_EXTRA: i32 = 6;
/// Cells that are enough for a wave that is plain to see.
const FEW_CELLS: usize = 8000;
/// Noise reaches this many times its mean power once in 10¹³ tries.
const SIGNIFICANT: f32 = 30.0;

type Wave = Complex<f32>;

/// The columns, or the rows, that are not lit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Missing {
    /// So many at the first side, and so many at the last.
    At([i32; 2]),
    /// So many, at either.
    Somewhere(i32),
    Unknown,
}

/// `mapping` takes the whole array to the lit area of `white`.
pub(super) fn missing_lines(array: &Geometry, mapping: &Mapping, white: Image, dim: Image, black: f32) -> [Missing; 2] {
    let mut counted = by_lattice(array, mapping, white, FEW_CELLS);
    if counted.contains(&None) {
        counted = by_lattice(array, mapping, white, usize::MAX);
    }
    let borders = if counted == [Some(0); 2] { [None; 2] } else { by_border(array, mapping, white, dim, black) };
    [0, 1].map(|axis| {
        let whole = |lines: f64| Some(lines.round() as i32).filter(|_| (lines - lines.round()).abs() < 0.3);
        match (counted[axis], borders[axis]) {
            (Some(0), _) => Missing::At([0; 2]),
            // Whatever ends the border may not lie just at its edge, but is taken to lie alike on both sides.
            (Some(lines), Some([first, last])) => whole((f64::from(lines) + first - last) / 2.0)
                .filter(|first| (lines.min(0)..=lines.max(0)).contains(first))
                .map_or(Missing::Somewhere(lines), |first| Missing::At([first, lines - first])),
            (Some(lines), None) => Missing::Somewhere(lines),
            (None, Some(sides)) => match sides.map(whole) {
                [Some(first), Some(last)] if first == 0 || last == 0 => Missing::At([first, last]),
                _ => Missing::Unknown,
            },
            (None, None) => Missing::Unknown,
        }
    })
}

/// By how many lines the border is wider than it should be, at the two sides of each axis.
fn by_border(array: &Geometry, mapping: &Mapping, white: Image, dim: Image, black: f32) -> [Option<[f64; 2]>; 2] {
    let [start, end] = outline(array);
    let (size, border) = (minus(end, start), minus(start, outer_outline(array)[0]));
    let inner = track::long_probes([start, end], ALL_IN_VIEW);
    let anchors = Anchors::new(&inner, find_all(&inner, array, mapping, white, Search::within(1.0, Some(black))));
    // White would outshine the outer edge of a narrow border.
    let (image, movement) =
        match anchors.follow(array, mapping, dim, Pattern::GRAY_10, Search::within(track::reach(mapping), None)) {
            Some((movement, _)) => (dim, movement),
            None => (white, Default::default()),
        };
    let mut outer = track::long_probes(outer_outline(array), ALL_IN_VIEW);
    for probe in &mut outer {
        probe.at = mapping.invert(plus(mapping.apply(probe.at), movement.at(mapping.apply(probe.at))));
    }
    let edge = |axis: usize, inwards: f64| outer_outline(array)[usize::from(inwards < 0.0)][axis];
    let width = |axis: usize, inwards: f64| {
        let side = outer.iter().filter(|probe| probe.towards_light[axis] == inwards);
        let (near, far) = (1.0, MOST_MISSING * size[axis]);
        let either = [(1.0, [-far, near]), (-1.0, [-near, far])].map(|(sense, reach)| {
            let probes: Vec<Probe> = side
                .clone()
                .map(|it| Probe { towards_light: it.towards_light.map(|part| sense * part), ..*it })
                .collect();
            let edges = find_all(&probes, array, mapping, image, Search { reach, black: None, period: 0 });
            let beyond =
                |seen: Point| -inwards * (mapping.invert(minus(seen, movement.at(seen)))[axis] - edge(axis, inwards));
            let beyond: Vec<f32> = edges.into_iter().flatten().map(|edge| beyond(edge.line.seen) as f32).collect();
            let middle = median(beyond.iter().copied());
            let is_clear =
                middle > -2.5 && 2 * beyond.len() > probes.len() && spread(beyond.iter().map(|it| it - middle)) < 0.25;
            is_clear.then(|| border[axis] + f64::from(middle))
        });
        either.into_iter().flatten().min_by(f64::total_cmp)
    };
    [0, 1].map(|axis| {
        let widths = [width(axis, 1.0)?, width(axis, -1.0)?];
        let stretch = (size[axis] + 2.0 * border[axis]) / (size[axis] + widths[0] + widths[1]);
        Some(widths.map(|width| (stretch * width - border[axis]) / line_steps(array)[axis]))
    })
}

/// The columns and rows that the wave of the gaps falls short by, from about `most` cells.
fn by_lattice(array: &Geometry, mapping: &Mapping, white: Image, most: usize) -> [Option<i32>; 2] {
    let [start, end] = outline(array);
    let size = minus(end, start);
    let [across, down] = size.map(|side| ((side / CELL) as usize).saturating_sub(2));
    let carriers = match array.layout {
        Layout::Square => [[1.0, 0.0], [0.0, 1.0]],
        Layout::Diamond => [[1.0, 1.0], [1.0, -1.0]],
    };
    let turns: [Wave; 32] = std::array::from_fn(|step| turn(-(step as f32 + 0.5) / 32.0));
    let middle = |index: usize| (index as f64 + 1.5) * CELL;
    // At random, since a regular choice would let other waves pass for this one.
    let share = (most as f64 / (across * down) as f64 * f64::from(u32::MAX)) as u32;
    let is_chosen = |cell: usize| (((cell as u64).pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32) <= share;
    let row = |y: usize| -> Vec<(usize, [Wave; 2])> {
        let wave =
            |x: usize| (x, demodulate(mapping, white, [start[0] + middle(x), start[1] + middle(y)], carriers, &turns));
        (0..across).filter(|x| is_chosen(y * across + x)).map(wave).collect()
    };
    let rows: Vec<_> = (0..down).into_par_iter().map(row).collect();

    // For each number of missing lines, what undoes the phase that the wave then loses at each cell.
    let undo = |axis: usize, cells: usize| -> Vec<Vec<Wave>> {
        let lines = -MOST_EXTRA..=(MOST_MISSING * size[axis] / line_steps(array)[axis]) as i32;
        let at = |lines: i32, cell: usize| {
            turn((f64::from(lines) * line_steps(array)[axis] * middle(cell) / size[axis]) as f32)
        };
        lines.map(|lines| (0..cells).map(|cell| at(lines, cell)).collect()).collect()
    };
    let (columns, lines_down) = (undo(0, across), undo(1, down));
    let along_rows = |carrier: usize, undo: &[Wave]| -> Vec<Wave> {
        rows.iter().map(|row| row.iter().map(|(x, waves)| waves[carrier] * undo[*x]).sum()).collect()
    };
    let power = |sums: &[Wave], undo: &[Wave], flip: bool| {
        sums.iter().zip(undo).map(|(sum, undo)| sum * if flip { undo.conj() } else { *undo }).sum::<Wave>().norm_sqr()
    };
    let noise = |carrier: usize| rows.iter().flatten().map(|(_, waves)| waves[carrier].norm_sqr()).sum::<f32>();
    let none = MOST_EXTRA as usize;
    match array.layout {
        Layout::Square => {
            let across: Vec<f32> =
                columns.par_iter().map(|undo| power(&along_rows(0, undo), &lines_down[none], false)).collect();
            let sums = along_rows(1, &columns[none]);
            let down: Vec<f32> = lines_down.iter().map(|undo| power(&sums, undo, false)).collect();
            [(across, 0), (down, 1)].map(|(powers, carrier)| {
                peak(&powers, powers.len(), [none, 0], noise(carrier)).map(|it| it[0] as i32 - MOST_EXTRA)
            })
        }
        Layout::Diamond => {
            let column = |undo: &Vec<Wave>| {
                let sums = [0, 1].map(|carrier| along_rows(carrier, undo));
                lines_down.iter().map(move |undo| power(&sums[0], undo, false) + power(&sums[1], undo, true))
            };
            let powers: Vec<f32> = columns.par_iter().flat_map_iter(column).collect();
            let found = peak(&powers, lines_down.len(), [none; 2], noise(0).max(noise(1)));
            [1, 0].map(|axis| found.map(|it| it[axis] as i32 - MOST_EXTRA))
        }
    }
}

fn turn(turns: f32) -> Wave {
    let (sin, cos) = (TAU * turns).sin_cos();
    Wave::new(cos, sin)
}

/// The strength and phase of two waves, given in periods a pitch, in the cell around `centre`.
fn demodulate(mapping: &Mapping, white: Image, centre: Point, carriers: [Point; 2], turns: &[Wave; 32]) -> [Wave; 2] {
    let middle = mapping.apply(centre);
    let ([a, c], [b, d]) = (mapping.step(centre, [1.0, 0.0]), mapping.step(centre, [0.0, 1.0]));
    let inverse = [[d, -b], [-c, a]].map(|row| row.map(|part| part / (a * d - b * c)));
    let span = |axis: usize, half: f64, pixels: usize| {
        ((middle[axis] - half * CELL / 2.0) as usize).max(1)
            ..((middle[axis] + half * CELL / 2.0) as usize).saturating_add(1).min(pixels - 1)
    };
    let mut sums = [Wave::default(); 2];
    for y in span(1, c.abs() + d.abs(), white.height) {
        for x in span(0, a.abs() + b.abs(), white.width) {
            let offset = inverse.map(|row| dot(row, minus([x as f64, y as f64], middle)));
            if offset.iter().all(|part| part.abs() < CELL / 2.0) {
                // Against its neighbours, which leaves out fringes and shadows.
                let index = y * white.width + x;
                let beside =
                    [index - 1, index + 1, index - white.width, index + white.width].map(|near| white.at(near));
                let detail = 4.0 * white.at(index) - beside.iter().sum::<f32>();
                for (sum, carrier) in sums.iter_mut().zip(carriers) {
                    let phase = dot(carrier, [centre[0] + offset[0], centre[1] + offset[1]]) + 65536.0;
                    *sum += turns[(phase * 32.0) as u32 as usize % 32] * detail;
                }
            }
        }
    }
    sums
}

/// The place of the lattice's wave in a table of `powers`, whose rows are `width` long. It is the
/// `expected` one if a peak stands there, since the pixels make waves of their own that may be stronger.
fn peak(powers: &[f32], width: usize, expected: [usize; 2], noise: f32) -> Option<[usize; 2]> {
    let least = SIGNIFICANT * noise.max(median(powers.iter().copied()) / std::f32::consts::LN_2);
    let place = |index: usize| [index % width, index / width];
    let strongest = |reach: f64| {
        let is_near =
            |index: &usize| length(minus(place(*index).map(|it| it as f64), expected.map(|it| it as f64))) <= reach;
        (0..powers.len()).filter(is_near).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))
    };
    let (near, best, expected) = (strongest(3.0)?, strongest(f64::MAX)?, expected[1] * width + expected[0]);
    let chosen = match powers[near] {
        power if power < least.max(0.05 * powers[best]) => best,
        power if powers[expected] > 0.7 * power => expected,
        _ => near,
    };
    (powers[chosen].max(powers[near]) > least).then(|| place(chosen))
}
