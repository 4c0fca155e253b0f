//! Where to look for edges.

use dmdhil_dmd::Geometry;
use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::edge::{Edge, Probe, Search};
use super::mapping::Mapping;
use crate::mirrors::photo::Image;
use crate::mirrors::plane::{Area, Point, boundary, contains, mirror_at, outline};

/// Probes along the four sides of `area`, as far as they are `in_view`, looking inwards.
pub(super) fn around([start, end]: Area, in_view: Area, a_side: u32, length: f64) -> Vec<Probe> {
    let mut probes = Vec::new();
    for (across, along) in [(0, 1), (1, 0)] {
        let first = start[along].max(in_view[0][along]) + length / 2.0 + 4.0;
        let last = end[along].min(in_view[1][along]) - length / 2.0 - 4.0;
        for (side, inward) in [(start, 1.0), (end, -1.0)] {
            for step in 0..a_side {
                let mut probe = Probe { at: side, towards_light: [0.0; 2], length };
                probe.at[along] = first + (last - first) * f64::from(step) / f64::from(a_side - 1);
                probe.towards_light[across] = inward;
                probes.push(probe);
            }
        }
    }
    probes.retain(|probe| contains(in_view, probe.at));
    probes
}

/// Probes on the right and bottom side of a checkerboard's cells, `a_side` on each.
pub(super) fn between_cells(array: &Geometry, pattern: Pattern, in_view: Area, a_side: u16) -> Vec<Probe> {
    let Pattern::Checkerboard { width, height, .. } = pattern else { return Vec::new() };
    let (width, height) = (width.get(), height.get());
    let at = |across: f64, down: f64| boundary(array, across * f64::from(width), down * f64::from(height));
    let cells = (0..array.rows.div_ceil(height))
        .flat_map(|down| (0..array.columns.div_ceil(width)).map(move |across| [across, down]));
    let on_cell =
        |[across, down]: [u16; 2]| on_sides([across.into(), down.into()], (across + down) % 2 == 0, a_side, at);
    let [start, end] = outline(array);
    let inner = [start.map(|it| it + 5.0), end.map(|it| it - 5.0)];
    cells.flat_map(on_cell).filter(|probe| contains(inner, probe.at) && contains(in_view, probe.at)).collect()
}

/// The same for one cell. `at` gives the array position of a position in cells.
pub(super) fn on_sides(
    [across, down]: Point,
    is_lit: bool,
    a_side: u16,
    at: impl Fn(f64, f64) -> Point,
) -> impl Iterator<Item = Probe> {
    let outwards = if is_lit { -1.0 } else { 1.0 };
    (1..=a_side).flat_map(move |step| {
        let share = f64::from(step) / f64::from(a_side + 1);
        [
            Probe { at: at(across + 1.0, down + share), towards_light: [outwards, 0.0], length: Probe::SHORT },
            Probe { at: at(across + share, down + 1.0), towards_light: [0.0, outwards], length: Probe::SHORT },
        ]
    })
}

/// Whether a coarse pattern lights all that a probe of the outline looks at, with some to spare.
pub(super) fn is_lit(array: &Geometry, pattern: Pattern, probe: &Probe) -> bool {
    let [x, y] = probe.towards_light;
    let half = probe.length / 2.0 + 1.0;
    [(0.5, -half), (0.5, half), (5.0, 0.0)].into_iter().all(|(inwards, along)| {
        let mirror = mirror_at(array, [probe.at[0] + inwards * x + along * y, probe.at[1] + inwards * y + along * x]);
        pattern.level(mirror.column.max(0) as u32, mirror.row.max(0) as u32) > 0
    })
}

/// The edge at each probe.
pub(super) fn find_all(
    probes: &[Probe],
    array: &Geometry,
    mapping: &Mapping,
    image: Image,
    search: Search,
) -> Vec<Option<Edge>> {
    probes.par_iter().with_min_len(16).map(|probe| probe.find(array, mapping, image, search)).collect()
}
