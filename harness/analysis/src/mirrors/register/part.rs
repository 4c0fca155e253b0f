//! Registers frames that show a part of the array.

use dmdhil_dmd::pattern::Pattern;
use dmdhil_dmd::{Geometry, Region};
use rayon::prelude::*;

use super::chart::Chart;
use super::edge::{Edge, Probe, Search};
use super::mapping::{Freedom, Mapping};
use super::movement::Movement;
use super::probes::{self, find_all};
use super::registration::{Registration, fitted};
use super::track;
use super::whole::{Joined, join};
use crate::mirrors::error::Error;
use crate::mirrors::exposure::{Exposure, mark_cell};
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Area, Point, Quad, corners, line_steps, mirror_at, outline, scatter, spacing};
use crate::mirrors::robust;
use crate::mirrors::sensor::Sensor;

/// The share of the points that must look right in the checkerboards, and by which the best place
/// must beat the next.
const CONVINCING: f32 = 0.85;
const LEAD: f32 = 0.015;

/// One way in which the cells of a chart could be those of the array.
#[derive(Clone, Copy)]
struct Place {
    swapped: bool,
    /// For each axis of the array, its cells for each of the chart's, and the cell edge at the chart's origin.
    signs: Point,
    origin: Point,
}

/// Registers from the three checkerboards, marks first, and gives the movement of the marks if that shows.
pub(in crate::mirrors) fn register_part(
    array: &Geometry,
    [white, gray]: [Image; 2],
    boards: [(Image, &Exposure); 3],
    sensor: &Sensor,
) -> Result<(Registration, Option<Movement>), Error> {
    let is_lit = |image: Image, at: Point| {
        let (white, gray) = (white.between(at)?, gray.between(at)?);
        (white - gray > 0.15 * sensor.white).then_some(image.between(at)? > gray + 0.4 * (white - gray))
    };
    let (marks, pattern) = (boards[0].0, boards[0].1.pattern);
    let chart = Chart::find(array, marks, sensor.black, |at| is_lit(marks, at)).ok_or(Error::Unlocated)?;
    let in_cells = |pixel: Point| chart.mapping.invert(pixel).map(|part| part / chart.side);
    let look = |at: Point| {
        let pixel = white.whole().inside(at);
        let [a, b, c] = boards.map(|(image, _)| is_lit(image, pixel));
        Some((in_cells(pixel), [a?, b?, c?]))
    };
    let points: Vec<_> = scatter().take(1000).filter_map(look).collect();
    let place = best_place(array, &points, boards.map(|(_, exposure)| exposure.pattern)).ok_or(Error::Unlocated)?;

    let seen = white.whole().0.map(|corner| place.on_array(array, in_cells(corner)));
    let bound = |pick: fn(f64, f64) -> f64, spare: f64| {
        [0, 1].map(|axis| seen.iter().map(|it| it[axis]).fold(seen[0][axis], pick) + spare)
    };
    let in_view: Area = [bound(f64::min, -8.0), bound(f64::max, 8.0)];
    let pixel = |at: Point| chart.mapping.apply(place.in_chart(array, at).map(|part| part * chart.side));
    let mapping = Mapping::through(in_view, &Quad(corners(in_view).map(pixel)))?;

    let is_in_frame = |probe: &Probe| white.between(pixel(probe.at)).is_some();
    let cells: Vec<Probe> = probes::between_cells(array, pattern, in_view, 3).into_iter().filter(is_in_frame).collect();
    let wide = Search::within(0.3 * chart.side, Some(sensor.black));
    let edges: Vec<Edge> = find_all(&cells, array, &mapping, marks, wide).into_iter().flatten().collect();
    let mapping = fitted(mapping, &edges, Freedom::Lens)?;
    let rim = probes::around(outline(array), in_view, 32, Probe::SHORT);
    let Joined { mut mapping, mut edges, movement } =
        join(array, mapping, [(&rim, white), (&cells, marks)], pattern, sensor.black)?;
    if movement.is_none() {
        // With no corner of the array in view, movement cannot be followed, but it can be seen.
        let unmoved = |(image, exposure): (Image, &Exposure), probes: &[Probe]| {
            let found =
                find_all(probes, array, &mapping, image, Search::within(track::reach(&mapping), Some(sensor.black)));
            let mut misses: Vec<f32> =
                found.iter().flatten().map(|edge| mapping.miss(&edge.line).abs() as f32).collect();
            match f64::from(robust::quantile(&mut misses, 0.7)) {
                pixels if pixels > 0.2 * mapping.pixels_a_pitch() * spacing(array) => {
                    Err(Error::Moved { stem: exposure.stem.clone(), pixels })
                }
                _ => Ok(found.into_iter().flatten().collect::<Vec<_>>()),
            }
        };
        for board in &boards[1..] {
            edges.extend(unmoved(*board, &probes::between_cells(array, board.1.pattern, in_view, 1))?);
        }
        mapping = fitted(mapping, &edges, Freedom::Any)?;
    }
    Ok((Registration::new(array, mapping, in_view, &edges, cells.len() * 3 / 5)?, movement))
}

impl Place {
    /// The size of a cell in pitches.
    fn cell(array: &Geometry) -> Point {
        [0, 1].map(|axis| f64::from(mark_cell(array)[axis].get()) * line_steps(array)[axis])
    }

    fn in_cells(self, [x, y]: Point) -> Point {
        let at = if self.swapped { [y, x] } else { [x, y] };
        [0, 1].map(|axis| self.origin[axis] + self.signs[axis] * at[axis])
    }

    fn on_array(self, array: &Geometry, in_chart: Point) -> Point {
        [0, 1].map(|axis| outline(array)[0][axis] + self.in_cells(in_chart)[axis] * Self::cell(array)[axis])
    }

    fn in_chart(self, array: &Geometry, at: Point) -> Point {
        let cells = |axis: usize| (at[axis] - outline(array)[0][axis]) / Self::cell(array)[axis];
        let [x, y] = [0, 1].map(|axis| (cells(axis) - self.origin[axis]) * self.signs[axis]);
        if self.swapped { [y, x] } else { [x, y] }
    }
}

/// `points` are places in the chart, in cells, with what each of the `patterns` shows there.
fn best_place(array: &Geometry, points: &[(Point, [bool; 3])], patterns: [Pattern; 3]) -> Option<Place> {
    let (start, cell) = (outline(array)[0], Place::cell(array));
    let agreement = |place: Place| {
        let agreeing = |(at, shown): &(Point, [bool; 3])| {
            let cells = place.in_cells(*at);
            let mirror = mirror_at(array, [0, 1].map(|axis| start[axis] + cells[axis] * cell[axis]));
            let is_right = |(pattern, lit): (&Pattern, &bool)| {
                (pattern.level(mirror.column as u32, mirror.row as u32) > 0) == *lit
            };
            if array.region(mirror) == Some(Region::Active) {
                patterns.iter().zip(shown).filter(|it| is_right(*it)).count()
            } else {
                0
            }
        };
        points.iter().map(agreeing).sum::<usize>() as f32 / (3 * points.len()) as f32
    };
    let [across, down] =
        [(array.columns, 0), (array.rows, 1)].map(|(lines, axis)| lines.div_ceil(mark_cell(array)[axis].get()) + 1);
    let place = |index: u16| {
        let (way, cell) = (index % 8, index / 8);
        let signs = [way & 1, way & 2].map(|bit| if bit == 0 { 1.0 } else { -1.0 });
        Place { swapped: way >= 4, signs, origin: [cell % across, cell / across].map(f64::from) }
    };
    let mut scored: Vec<_> =
        (0..8 * across * down).into_par_iter().map(place).map(|place| (agreement(place), place)).collect();
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
    (scored[0].0 > CONVINCING && scored[0].0 - scored[1].0 > LEAD).then_some(scored[0].1)
}
