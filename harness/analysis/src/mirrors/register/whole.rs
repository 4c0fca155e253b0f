//! Registers frames that show the whole array.

use dmdhil_dmd::Geometry;
use dmdhil_dmd::pattern::Pattern;

use super::count::{self, Missing};
use super::edge::{Edge, Probe, Search};
use super::focus::LEAST_SAMPLING;
use super::locate::Mounting;
use super::mapping::{Freedom, Mapping};
use super::movement::Movement;
use super::notch;
use super::probes::{self, find_all};
use super::registration::{ALL_IN_VIEW, Registration, fitted};
use super::track::{self, Anchors};
use crate::mirrors::error::Error;
use crate::mirrors::exposure::{self, Exposure};
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Area, Quad, corners, length, line_steps, minus, mirror_at, outline, scatter};

/// Probes on each side of the outline.
const A_SIDE: u32 = 32;
/// Where the lattice cannot be counted, a dark band along one side shows only in the outline's
/// proportions. A view 19° off square changes them as much.
const MOST_SQUEEZE: f64 = 0.055;

/// The ways in which the array could lie in the lit area.
fn ways(array: &Geometry, quad: Quad) -> Result<Vec<Quad>, Error> {
    let [start, end] = outline(array);
    let ways = quad.orientations((end[0] - start[0]) / (end[1] - start[1]))?;
    // The quadrilateral is rough, so this spares only hopeless frames the search for edges.
    match quad.pixels_a_pitch(array) {
        pixels if pixels < 0.9 * LEAST_SAMPLING => Err(Error::Undersampled { pixels }),
        _ => Ok(ways),
    }
}

fn check_uncropped(array: &Geometry, mapping: &Mapping, white: Image) -> Result<(), Error> {
    let is_seen = |corner| white.between(mapping.apply(corner)).is_some();
    if corners(outline(array)).into_iter().all(is_seen) { Ok(()) } else { Err(Error::Cropped) }
}

/// Registers from the marks and the outline of the white field, and gives the movement of the marks.
pub(in crate::mirrors) fn register_by_marks(
    array: &Geometry,
    quad: Quad,
    [white, marks]: [Image; 2],
    exposure: &Exposure,
    black: f32,
) -> Result<(Registration, Movement), Error> {
    let wrong = || Error::WrongPicture { stem: exposure.stem.clone() };
    let mapping = orient(array, &ways(array, quad)?, white, marks).ok_or_else(wrong)?;
    let size = minus(outline(array)[1], outline(array)[0]);
    let cells = probes::between_cells(array, exposure.pattern, ALL_IN_VIEW, 1);
    let wide = Search::within(0.45 * (size[0] / 16.5).min(size[1] / 9.5), Some(black));
    let some: Vec<Probe> = cells.iter().step_by(3).copied().collect();
    let edges: Vec<Edge> = find_all(&some, array, &mapping, marks, wide).into_iter().flatten().collect();
    let mapping = fitted(mapping, &edges, Freedom::Lens)?;

    let rim = probes::around(outline(array), ALL_IN_VIEW, A_SIDE, Probe::SHORT);
    let Joined { mapping, edges, movement } =
        join(array, mapping, [(&rim, white), (&cells, marks)], exposure.pattern, black)?;
    // The marks make up for a whole side of the outline that has gone astray.
    let registration = Registration::new(array, mapping, ALL_IN_VIEW, &edges, (rim.len() + cells.len()) * 3 / 5)?;
    check_uncropped(array, &registration.mapping, white)?;
    Ok((registration, movement.unwrap_or_default()))
}

pub(super) struct Joined {
    pub mapping: Mapping,
    pub edges: Vec<Edge>,
    /// Of the marks, if the outline shows it.
    pub movement: Option<Movement>,
}

/// Fits a rough mapping to the outline of white and to the cells of the marks, which may have moved since.
pub(super) fn join(
    array: &Geometry,
    mapping: Mapping,
    [(rim, white), (cells, marks)]: [(&[Probe], Image); 2],
    pattern: Pattern,
    black: f32,
) -> Result<Joined, Error> {
    let far = Search::within(1.0 + track::reach(&mapping), Some(black));
    let on_rim = find_all(rim, array, &mapping, white, far);
    let movement = Anchors::new(rim, on_rim.clone()).follow(array, &mapping, marks, pattern, far).map(|(it, _)| it);
    let in_cells = find_all(cells, array, &mapping, marks, Search::within(2.0, Some(black)));
    let mut edges: Vec<Edge> = in_cells.into_iter().flatten().collect();
    for edge in &mut edges {
        edge.line.seen = minus(edge.line.seen, movement.unwrap_or_default().at(edge.line.seen));
    }
    // The cells alone come first, so that the fit starts near enough to tell a stuck side of the outline.
    let mapping = fitted(mapping, &edges, Freedom::Lens)?;
    edges.extend(on_rim.into_iter().flatten());
    Ok(Joined { mapping: fitted(mapping, &edges, Freedom::Any)?, edges, movement })
}

/// Fits the outline of `white`, taking it for the `lit` part of the array.
fn fit_outline(
    array: &Geometry,
    lit: Area,
    way: &Quad,
    (white, dim): (Image, Option<Image>),
    black: f32,
) -> Result<(Mapping, Vec<Edge>), Error> {
    let rim = probes::around(lit, ALL_IN_VIEW, A_SIDE, Probe::SHORT);
    let find = |mapping: &Mapping, reach| find_all(&rim, array, mapping, white, Search::within(reach, Some(black)));
    let fit = |mapping, found: Vec<Option<Edge>>| {
        let edges: Vec<Edge> = found.into_iter().flatten().collect();
        fitted(mapping, &edges, Freedom::Lens).map(|mapping| (mapping, edges))
    };
    let find_and_level = |mapping: &Mapping| {
        let is_stuck_on = |probe: &Probe, edge: &Edge| {
            let across = mapping.step(probe.at, probe.towards_light);
            let pixel = |halves: i32| [0, 1].map(|axis| edge.line.seen[axis] + f64::from(halves) / 2.0 * across[axis]);
            // The dim frame may have moved by a mirror.
            let most = |image: Image| (-1..=3).filter_map(|it| image.between(pixel(it))).fold(black, f32::max) - black;
            dim.is_some_and(|dim| most(dim) > 0.4 * most(white))
        };
        let mut found = find(mapping, 2.0);
        let sides = rim.chunks(A_SIDE as usize).zip(found.chunks_mut(A_SIDE as usize));
        let steps = sides.map(|side| usize::from(notch::level(array, mapping, side, is_stuck_on))).sum::<usize>();
        (found, steps > 0)
    };
    let rough = Mapping::through(lit, way)?;
    let found = find(&rough, (0.02 * (lit[1][0] - lit[0][0])).max(6.0));
    let (mapping, _) = fit(rough, found)?;
    let (found, has_steps) = find_and_level(&mapping);
    let (mapping, edges) = fit(mapping, found)?;
    if !has_steps {
        return Ok((mapping, edges));
    }
    // The fit before may have been too far off for some probes to find their edge.
    let (found, _) = find_and_level(&mapping);
    fit(mapping, found)
}

/// The outline of a white field, whichever way up it is and however fit for screening.
pub(in crate::mirrors) fn measure_outline(
    array: &Geometry,
    quad: Quad,
    white: Image,
    black: f32,
) -> Result<(Mapping, Vec<Edge>), Error> {
    let size = minus(outline(array)[1], outline(array)[0]);
    fit_outline(array, outline(array), &quad.orientations(size[0] / size[1])?[0], (white, None), black)
}

/// Registers from the outline of the white field, once it is known how many lines that holds.
pub(in crate::mirrors) fn register_by_outline(
    array: &Geometry,
    quad: Quad,
    [white, dim]: [Image; 2],
    mounting: Mounting,
    black: f32,
) -> Result<Registration, Error> {
    let way = ways(array, quad)?.into_iter().find(|way| way.lies(mounting)).ok_or(Error::Sideways)?;
    // A whole side of the outline may not go astray.
    let register = |lit: Area| {
        let (mapping, edges) = fit_outline(array, lit, &way, (white, Some(dim)), black)?;
        Ok(Registration { lit, ..Registration::new(array, mapping, ALL_IN_VIEW, &edges, 4 * A_SIDE as usize * 4 / 5)? })
    };
    let size = minus(outline(array)[1], outline(array)[0]);
    let squeezed = |[across, down]: [f64; 2]| {
        let error = Error::Proportions { found: across / down * size[0] / size[1], expected: size[0] / size[1] };
        ((across / down).ln().abs() > MOST_SQUEEZE).then_some(error)
    };
    let rough = [0, 1].map(|axis| length(way.axes()[axis]) / size[axis]);
    let mut registration = register(outline(array)).map_err(|error: Error| match error {
        Error::Undersampled { .. } | Error::Unregistered { .. } => squeezed(rough).unwrap_or(error),
        error => error,
    })?;
    let missing = count::missing_lines(array, &registration.mapping, white, dim, black);
    let unplaced = missing.map(|it| if let Missing::Somewhere(lines) = it { lines } else { 0 });
    match unplaced.map(u32::try_from) {
        [Ok(0), Ok(0)] => {}
        [Ok(columns), Ok(rows)] => return Err(Error::EdgeLines { columns, rows }),
        _ => return Err(Error::Unregistered { what: "the lit area holds more lines than the array has".into() }),
    }
    let mut lit = outline(array);
    for (axis, missing) in missing.into_iter().enumerate() {
        if let Missing::At([first, last]) = missing {
            lit[0][axis] += f64::from(first) * line_steps(array)[axis];
            lit[1][axis] -= f64::from(last) * line_steps(array)[axis];
        }
    }
    if lit != outline(array) {
        registration = register(lit)?;
    }
    registration.sees_edge_lines = !missing.contains(&Missing::Unknown);

    let steps = [[1.0, 0.0], [0.0, 1.0]].map(|step| registration.mapping.step(size.map(|side| side / 2.0), step));
    if let Some(error) = squeezed(steps.map(length)).filter(|_| !registration.sees_edge_lines) {
        return Err(error);
    }
    check_uncropped(array, &registration.mapping, white)?;
    Ok(registration)
}

/// Of the ways in which the array could lie in the lit area, the one under which the marks look right.
fn orient(array: &Geometry, ways: &[Quad], white: Image, marks: Image) -> Option<Mapping> {
    const CONVINCING: f64 = 0.6;
    let pattern = exposure::marks(array);
    let agreement = |[start, end]: Area, mapping: &Mapping| {
        let (mut sum, mut weight) = (0.0, 0.0);
        for [across, down] in scatter().take(500) {
            let at = [start[0] + across * (end[0] - start[0]), start[1] + down * (end[1] - start[1])];
            let (mirror, pixel) = (mirror_at(array, at), mapping.apply(at));
            if let (Some(white), Some(marks)) = (white.between(pixel), marks.between(pixel)) {
                let lit = pattern.level(mirror.column.max(0) as u32, mirror.row.max(0) as u32) > 0;
                sum += f64::from(if lit == (marks > 0.55 * white) { white } else { -white });
                weight += f64::from(white);
            }
        }
        sum / weight
    };
    let best = |areas: &[Area], least: f64| {
        let tried = areas
            .iter()
            .flat_map(|area| ways.iter().filter_map(move |way| Some((*area, Mapping::through(*area, way).ok()?))));
        let scored = tried.map(|(area, mapping)| (agreement(area, &mapping), mapping));
        scored.filter(|(score, _)| *score > least).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, mapping)| mapping)
    };
    // A band of stuck mirrors along one side makes the lit area smaller than the array. From a
    // whole cell on, the marks no longer tell which side.
    let whole = outline(array);
    let mut lessened = vec![whole];
    for (axis, cells) in [(0, 16.5), (1, 9.5)] {
        for eighths in 1..8 {
            let band = (whole[1][axis] - whole[0][axis]) / cells * f64::from(eighths) / 8.0;
            for (side, inward) in [(0, band), (1, -band)] {
                let mut area = whole;
                area[side][axis] += inward;
                lessened.push(area);
            }
        }
    }
    best(&[whole], 0.75).or_else(|| best(&lessened, CONVINCING))
}
