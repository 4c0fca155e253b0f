//! Steps in the outline, where a part of a line along the array's edge is dark.
//!
//! A fit would follow the longer part of such a side, or take the step for distortion, and so lay the mapping over the
//! dark mirrors. But a step is a whole number of lines high, and dark mirrors move an edge only inwards.

use dmdhil_dmd::Geometry;

use super::edge::{Edge, Probe};
use super::mapping::Mapping;
use crate::mirrors::plane::{dot, length, line_steps};
use crate::mirrors::robust::median;

/// So many probes in a row make a stretch of the outline. Fewer may be dust or a fringe.
const STRETCH: usize = 3;
/// How far from a whole number of lines each of them may be.
const MOST_OFF: f64 = 0.3;

/// Moves each of one side's `edges` to the line on which it really lies, and tells whether the side has a step.
/// `is_stuck_on` knows an edge that bright mirrors make, which may be in the border.
pub(super) fn level(
    array: &Geometry,
    mapping: &Mapping,
    (probes, edges): (&[Probe], &mut [Option<Edge>]),
    is_stuck_on: impl Fn(&Probe, &Edge) -> bool,
) -> bool {
    let mut found: Vec<_> =
        probes.iter().zip(edges).filter_map(|(probe, edge)| Some((probe, edge.as_mut()?))).collect();
    let line = |probe: &Probe| dot(probe.towards_light.map(f64::abs), line_steps(array));
    let inwards = |(probe, edge): &(&Probe, &mut Edge)| {
        mapping.miss(&edge.line) / length(mapping.step(probe.at, probe.towards_light)) / line(probe)
    };
    let levels = whole_lines(&Vec::from_iter(found.iter().map(inwards)));
    let is_flat = |stretch: &&[Option<i32>]| stretch[0].is_some() && stretch.iter().all(|it| *it == stretch[0]);
    let stretches = levels.windows(STRETCH).zip(found.windows(STRETCH)).filter(|(levels, _)| is_flat(levels));
    let stretches: Vec<_> = stretches.map(|(levels, found)| (levels[0], is_stuck_on(found[1].0, found[1].1))).collect();
    let outermost = stretches.iter().filter(|(_, stuck_on)| !stuck_on).filter_map(|(level, _)| *level).min();
    let Some(outermost) = outermost.filter(|it| stretches.iter().any(|(level, _)| *level != Some(*it))) else {
        return false;
    };
    for ((probe, edge), level) in found.iter_mut().zip(levels) {
        let pitches = f64::from(level.map_or(0, |level| level - outermost)) * line(probe);
        edge.line.at = [0, 1].map(|axis| probe.at[axis] + pitches * probe.towards_light[axis]);
    }
    true
}

/// Splits misses along a side into a part that changes slowly, and whole lines. `None` is between two lines.
fn whole_lines(misses: &[f64]) -> Vec<Option<i32>> {
    let middle = |some: &[f64]| f64::from(median(some.iter().map(|&it| it as f32)));
    let mut smooth = vec![middle(&misses[..misses.len().min(STRETCH)]); STRETCH];
    let level = |miss: &f64| {
        let lines = miss - middle(&smooth[smooth.len() - STRETCH..]);
        smooth.push(miss - lines.round());
        ((lines - lines.round()).abs() < MOST_OFF).then_some(lines.round() as i32)
    };
    misses.iter().map(level).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_told_from_the_slope_that_a_fit_has_made_of_it() {
        let truth = [vec![1.0; 12], vec![0.5], vec![0.0; 19]].concat();
        let misses: Vec<f64> = (0..).zip(truth).map(|(probe, lines)| lines - 0.7 + 0.04 * f64::from(probe)).collect();
        let expected = [vec![Some(0); 12], vec![None], vec![Some(-1); 19]].concat();
        assert_eq!(whole_lines(&misses), expected);
    }
}
