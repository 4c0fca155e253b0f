//! Follows the array from frame to frame, by the edges of its outline.
//!
//! The first white frame is the one that all others have moved from.

use dmdhil_dmd::pattern::Pattern;
use dmdhil_dmd::{Geometry, Layout, Mirror};

use super::edge::{Edge, Probe, Search};
use super::mapping::Mapping;
use super::movement::{Moved, Movement};
use super::probes::{self, find_all};
use super::registration::Registration;
use crate::mirrors::error::Error;
use crate::mirrors::exposure::{Exposure, is_coarse};
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{self, Area, Point, dot, length, minus};
use crate::mirrors::robust::median;

/// The pixels that are searched on each side of an edge. Two frames that are each 3 pixels off
/// along both axes, in opposite directions, are 8.5 apart.
const REACH: f64 = 10.0;
/// A frame that has moved further is looked for over this many pitches, to say how far.
const FAR: f64 = 40.0;

/// Probes, and what each found in the frame that others are compared with.
pub(super) struct Anchors(Vec<(Probe, Edge)>);

impl Anchors {
    pub(super) fn new(probes: &[Probe], edges: Vec<Option<Edge>>) -> Self {
        Self(probes.iter().zip(edges).filter_map(|(probe, edge)| Some((*probe, edge?))).collect())
    }

    /// Those that show in a frame of `pattern`, each with what it finds there.
    fn find(
        &self,
        array: &Geometry,
        mapping: &Mapping,
        image: Image,
        pattern: Pattern,
        search: Search,
    ) -> Vec<(Moved, f64)> {
        let usable: Vec<_> =
            self.0.iter().filter(|(probe, _)| !is_coarse(pattern) || probes::is_lit(array, pattern, probe)).collect();
        // Half of them are enough where all can be used.
        let usable: Vec<_> = usable.iter().step_by(if usable.len() > 100 { 2 } else { 1 }).collect();
        let probes: Vec<Probe> = usable.iter().map(|(probe, _)| *probe).collect();
        let search = Search { period: period(array, pattern), ..search };
        let moved = |((probe, before), now): (&(Probe, Edge), Option<Edge>)| {
            let (from, now) = (before.line, now?);
            let inset = mapping.step(probe.at, probe.towards_light.map(|part| part * inset(array, pattern, probe)));
            let by = dot(minus(minus(now.line.seen, inset), from.seen), from.normal);
            Some((Moved { probe: *probe, from, by, misfit: now.misfit }, now.variance - before.variance))
        };
        let found: Vec<_> = usable
            .into_iter()
            .copied()
            .zip(find_all(&probes, array, mapping, image, search))
            .filter_map(moved)
            .collect();
        if 3 * found.len() < probes.len() { Vec::new() } else { found }
    }

    /// The movement, and what has been added to the variance of the blur across the worse pair of sides.
    pub(super) fn follow(
        &self,
        array: &Geometry,
        mapping: &Mapping,
        image: Image,
        pattern: Pattern,
        search: Search,
    ) -> Option<(Movement, f64)> {
        let found = self.find(array, mapping, image, pattern, search);
        let softer = |inwards: Point| {
            let side = found.iter().filter(|(edge, _)| edge.probe.towards_light == inwards);
            f64::from(median(side.map(|(_, softer)| *softer as f32)))
        };
        let softer = softer([1.0, 0.0]).min(softer([-1.0, 0.0])).max(softer([0.0, 1.0]).min(softer([0.0, -1.0])));
        let edges: Vec<Moved> = found.into_iter().map(|(edge, _)| edge).collect();
        Some((Movement::fit(&edges, mapping.pixels_a_pitch() * plane::spacing(array))?, softer))
    }
}

/// The pitches to search for an edge that may have moved.
pub(super) fn reach(mapping: &Mapping) -> f64 {
    REACH / mapping.pixels_a_pitch()
}

pub(in crate::mirrors) struct Tracker<'a> {
    array: &'a Geometry,
    registration: &'a Registration,
    black: f32,
    short: Anchors,
    /// For the faint outline of gray.
    long: Anchors,
    /// The outer edge of the border, which may be all that shows on black.
    outer: Option<Anchors>,
    /// The shift of each frame that could be followed.
    path: Vec<Point>,
}

impl<'a> Tracker<'a> {
    pub(in crate::mirrors) fn new(
        array: &'a Geometry,
        registration: &'a Registration,
        white: Image,
        black: f32,
    ) -> Self {
        let Registration { mapping, lit, in_view, .. } = registration;
        let mirror = mapping.pixels_a_pitch() * plane::spacing(array);
        let anchors = |probes: Vec<Probe>| {
            let mut edges = find_all(&probes, array, mapping, white, Search::within(1.0, Some(black)));
            // Stuck mirrors have displaced the others.
            edges
                .iter_mut()
                .for_each(|edge| *edge = edge.filter(|edge| mapping.miss(&edge.line).abs() < 0.25 * mirror));
            Anchors::new(&probes, edges)
        };
        let (short, long) =
            (anchors(probes::around(*lit, *in_view, 32, Probe::SHORT)), anchors(long_probes(*lit, *in_view)));
        Self { array, registration, black, short, long, outer: None, path: vec![[0.0; 2]] }
    }

    /// Whether any frame so far has moved.
    pub(in crate::mirrors) fn has_moved(&self) -> bool {
        self.path.iter().any(|shift| *shift != [0.0; 2])
    }

    /// Learns the border's outer edge, if that shows in this frame, which has moved by so much.
    pub(in crate::mirrors) fn learn_border(&mut self, image: Image, movement: Movement) {
        let Registration { mapping, in_view, .. } = self.registration;
        let inwards = long_probes(plane::outer_outline(self.array), *in_view);
        let outwards =
            inwards.iter().map(|it| Probe { towards_light: it.towards_light.map(|part| 0.0 - part), ..*it }).collect();
        let search = Search::within(1.0 + movement.most / mapping.pixels_a_pitch(), None);
        let either = [inwards, outwards]
            .map(|probes| Anchors::new(&probes, find_all(&probes, self.array, mapping, image, search)));
        let Some(mut anchors) = either.into_iter().max_by_key(|anchors| anchors.0.len()) else { return };
        anchors.0.iter_mut().for_each(|(_, edge)| edge.line.seen = minus(edge.line.seen, movement.at(edge.line.seen)));
        self.outer = Some(anchors);
    }

    /// How far a lit frame has moved; `None` if it has no edge to tell that by. Black is followed only
    /// once the border has been looked for.
    pub(in crate::mirrors) fn follow(&mut self, image: Image, exposure: &Exposure) -> Result<Option<Movement>, Error> {
        let (array, mapping, pattern) = (self.array, &self.registration.mapping, exposure.pattern);
        let stem = || exposure.stem.clone();
        let follow = |anchors: &Anchors, reach, black| {
            anchors.follow(array, mapping, image, pattern, Search::within(reach, black))
        };
        let found = if pattern.duty() < 0.25 {
            let by_border = || follow(self.outer.as_ref()?, reach(mapping), None);
            let by_outline = || follow(&self.long, reach(mapping), None);
            if pattern == Pattern::BLACK && self.outer.is_none() {
                None
            } else if pattern == Pattern::BLACK {
                by_border().or_else(by_outline)
            } else {
                by_outline().or_else(by_border)
            }
        } else {
            let near = follow(&self.short, reach(mapping), Some(self.black));
            if near.is_none()
                && let Some((far, _)) = follow(&self.short, FAR, Some(self.black))
            {
                return Err(Error::Moved { stem: stem(), pixels: far.most });
            }
            near
        };
        let Some((movement, softer)) = found else { return Ok(None) };
        if movement.most > REACH + 2.0 && pattern != Pattern::BLACK {
            return Err(Error::Moved { stem: stem(), pixels: movement.most });
        }
        if pattern == Pattern::WHITE && softer > self.registration.most_softening(array) {
            return Err(Error::Smeared { stem: stem() });
        }
        if self.is_inverse(pattern, movement) {
            return Err(Error::WrongPicture { stem: stem() });
        }
        self.path.push(movement.shift());
        Ok(Some(movement))
    }

    /// On a diamond array, the inverse of a fine pattern is the same picture, moved by a mirror. So it
    /// is taken for that if the array has not otherwise been moving as much.
    fn is_inverse(&self, pattern: Pattern, movement: Movement) -> bool {
        let step = match pattern {
            _ if self.array.layout == Layout::Square => return false,
            Pattern::HorizontalLines { inverted, .. } => [0.5; 2].map(|part| if inverted { -part } else { part }),
            Pattern::VerticalLines { inverted, .. } => [if inverted { -1.0 } else { 1.0 }, 0.0],
            _ => return false,
        };
        let [start, end] = self.registration.in_view;
        let step = self.registration.mapping.step([0, 1].map(|axis| start[axis].midpoint(end[axis])), step);
        let unrest = self.path.windows(2).map(|pair| length(minus(pair[1], pair[0]))).fold(0.0, f64::max);
        let tolerance = if unrest < 0.4 * length(step) { 0.2 * length(step) + unrest / 2.0 } else { 0.04 };
        self.path.last().is_some_and(|&last| length(minus(minus(movement.shift(), step), last)) < tolerance)
    }
}

pub(super) fn long_probes(area: Area, in_view: Area) -> Vec<Probe> {
    let height = area[1][1].min(in_view[1][1]) - area[0][1].max(in_view[0][1]);
    probes::around(area, in_view, 10, (height / 10.0).clamp(12.0, 60.0))
}

/// The fine patterns of a diamond array are lines, which do not average out along every edge.
fn period(array: &Geometry, pattern: Pattern) -> usize {
    match (array.layout, pattern) {
        (Layout::Diamond, Pattern::HorizontalLines { .. }) => 1,
        (Layout::Diamond, Pattern::VerticalLines { .. }) => 2,
        _ => 0,
    }
}

/// The pitches by which the light of such lines begins further in than that of white.
fn inset(array: &Geometry, pattern: Pattern, probe: &Probe) -> f64 {
    if period(array, pattern) == 0 {
        return 0.0;
    }
    // Two columns of four rows hold whole periods, and the lit ones lie to one side of them all.
    let mirrors = (0..8).map(|index| Mirror { column: index % 2, row: index / 2 });
    let weight =
        |mirror: Mirror| f64::from(pattern.level(mirror.column as u32, mirror.row as u32)) / 255.0 / 4.0 - 1.0 / 8.0;
    let offset: f64 = mirrors.map(|mirror| weight(mirror) * dot(array.centre(mirror), probe.towards_light)).sum();
    // After an odd number of lines, the far side ends on the same kind as the near one begins.
    let lines = if matches!(pattern, Pattern::VerticalLines { .. }) { [array.columns, 0] } else { [0, array.rows] };
    let is_odd = (0..2).any(|axis| probe.towards_light[axis] < 0.0 && lines[axis] % 2 == 1);
    if is_odd { -offset } else { offset }
}
