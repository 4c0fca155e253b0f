//! Light that changes within a few mirrors: fringes, and the shadows of dust.
//!
//! Around the suspects of a frame, a gain is fitted that may have any shape which takes seven mirrors
//! or more to rise and fall. Mirrors are solved for under that gain, and it is fitted again with them
//! known, so that it does not take in a part of what they do.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use dmdhil_dmd::Mirror;
use rayon::prelude::*;

use super::field::{Field, SUSPECT};
use super::scene::{Sense, View, predict};
use super::solve::{Change, Patch};
use super::spread::Spreader;
use crate::mirrors::lattice::{Lattice, Site, TILE};
use crate::mirrors::plane::line_steps;

/// How much of what is left to fit is added, blurred, in each pass. Together they fit a wave of ten mirrors to 1 %, and one of seven to 18 %.
const STRIDES: [f32; 6] = [1.0, 1.4, 2.0, 3.0, 1.2, 1.7];
/// A mirror under a gain that was fitted without it seems to be wrong by at least this much.
const LIKELY: f32 = 0.36;
const ROUNDS: usize = 4;
/// The weight of a mirror in a corner of the array, where the gain would else follow a bad one.
const CORNER: f32 = 0.15;
/// Sites around a suspect that the fit needs.
const SURROUNDINGS: usize = 8;

/// A rectangle of whole tiles.
struct Plot {
    columns: Range<usize>,
    rows: Range<usize>,
    /// For each of its sites: the reading as a share of the light, what the mirrors should give, and the gain.
    seen: Vec<f32>,
    due: Vec<f32>,
    gain: Vec<f32>,
    /// The changes that the gain was fitted with; `None` until it is.
    assumed: Option<Vec<(Site, f32)>>,
}

/// By how much each site of a frame is brighter than [`Field::light`] has it.
#[derive(Default)]
pub(super) struct Gain {
    plots: Vec<Plot>,
    /// For each tile, its plot.
    plot_of: HashMap<usize, usize>,
}

/// What a frame should show, besides its pattern.
pub(super) struct Expected<'a> {
    /// The light of the mirrors that are known to be stuck.
    pub stuck: &'a BTreeMap<Site, f32>,
    /// The gains that light may have. Beyond them, mirrors are wrong.
    pub gains: Range<f32>,
    pub sense: Sense,
    /// Whether bad mirrors are all that is lit, and so all that shows the gain.
    pub is_dim: bool,
}

impl Gain {
    pub(super) fn at(&self, lattice: &Lattice, site: Site) -> f32 {
        let plot = if self.plots.is_empty() { None } else { self.plot_of.get(&lattice.tile_of(site)) };
        plot.map(|&plot| &self.plots[plot]).and_then(|plot| Some(plot.gain[plot.index(lattice, site)?])).unwrap_or(1.0)
    }

    /// Every site that has a gain.
    pub(super) fn sites(&self, lattice: &Lattice) -> impl Iterator<Item = (Site, f32)> {
        let width = lattice.width;
        self.plots.iter().flat_map(move |plot| plot.sites(width).zip(plot.gain.iter().copied()))
    }

    /// Fits it around the `suspects` of a frame, and gives the changes that are left. `None` if they are too many to be mirrors.
    pub(super) fn settle(
        field: &Field,
        view: &View,
        expected: &Expected,
        suspects: &[Site],
    ) -> Option<(Self, Vec<Change>)> {
        let lattice = field.lattice;
        let plots: Vec<Plot> = boxes(lattice, suspects)
            .into_par_iter()
            .map(|tiles| Plot::new(field, view, expected.stuck, tiles))
            .collect();
        let tiles = |(index, plot): (usize, &Plot)| {
            let corners =
                plot.sites(lattice.width).step_by(TILE).filter(|site| (site / lattice.width).is_multiple_of(TILE));
            corners.map(|site| (lattice.tile_of(site), index)).collect::<Vec<_>>()
        };
        let mut gain = Self { plot_of: plots.iter().enumerate().flat_map(tiles).collect(), plots };
        let (off, mut changes) = (view.scene.stray.active, Vec::<Change>::new());
        for round in 0..ROUNDS {
            let whole = |change: &Change| {
                (change.site, if change.by > 0.0 { 1.0 } else { off } - view.level(expected.stuck, change.site))
            };
            // Under too low a gain, a lit mirror gives more than it can, and its neighbours make up the rest.
            let is_likely = |it: &&Change| match it.by.abs() / (1.0 - off) {
                by if expected.is_dim && !it.alone => by > 0.45 && by > 0.6 * it.strongest_near,
                by => by > LIKELY,
            };
            let mut likely: Vec<(Site, f32)> = changes.iter().filter(is_likely).map(whole).collect();
            likely.sort_unstable_by_key(|it| it.0);
            let fitted = gain.plots.par_iter_mut().filter_map(|plot| plot.fit(field, &likely, expected)).count();
            if fitted == 0 && round > 0 {
                break;
            }
            let suspects = gain.plots.par_iter().flat_map_iter(|plot| plot.suspects(field, expected.sense)).collect();
            changes = solve(field, view, expected.stuck, &gain, suspects, expected.sense)?;
        }
        Some((gain, changes))
    }
}

/// The changes at the `suspects` of a frame. `None` if they are so many that it must show something else.
pub(super) fn solve(
    field: &Field,
    view: &View,
    stuck: &BTreeMap<Site, f32>,
    gain: &Gain,
    mut suspects: Vec<Site>,
    sense: Sense,
) -> Option<Vec<Change>> {
    let array = field.lattice.array;
    if sense == Sense::Either
        && suspects.len() > stuck.len() + usize::from(array.columns) * usize::from(array.rows) * 2 / 5
    {
        return None;
    }
    // A stuck mirror that behaves for once reads just as the pattern predicts.
    suspects.extend(stuck.keys());
    suspects.sort_unstable();
    suspects.dedup();
    let seen = |site: Site| view.seen(field, site) / gain.at(field.lattice, site);
    Some(Patch::around(field, suspects).solve(field, view.scene.stray.active, seen, |site| view.level(stuck, site)))
}

/// Rectangles of tiles, as columns and rows, that hold the suspects and do not overlap.
fn boxes(lattice: &Lattice, suspects: &[Site]) -> Vec<[Range<usize>; 2]> {
    let tiles = lattice.tiles();
    let mut wanted = vec![false; tiles[0] * tiles[1]];
    for site in suspects {
        let [columns, rows] = [(site % lattice.width, tiles[0]), (site / lattice.width, tiles[1])]
            .map(|(at, count)| [at.saturating_sub(SURROUNDINGS) / TILE, ((at + SURROUNDINGS) / TILE).min(count - 1)]);
        rows.into_iter().for_each(|row| columns.into_iter().for_each(|column| wanted[row * tiles[0] + column] = true));
    }
    let mut boxes: Vec<[Range<usize>; 2]> = Vec::new();
    for tile in (0..wanted.len()).filter(|&tile| wanted[tile]) {
        let mut grown = [tile % tiles[0], tile / tiles[0]].map(|at| at..at + 1);
        while let Some(touching) = boxes.iter().position(|other| {
            (0..2).all(|axis| other[axis].start <= grown[axis].end && grown[axis].start <= other[axis].end)
        }) {
            let other = boxes.swap_remove(touching);
            grown = [0, 1].map(|axis| grown[axis].start.min(other[axis].start)..grown[axis].end.max(other[axis].end));
        }
        boxes.push(grown);
    }
    boxes
}

impl Plot {
    fn new(field: &Field, view: &View, stuck: &BTreeMap<Site, f32>, [columns, rows]: [Range<usize>; 2]) -> Self {
        let lattice = field.lattice;
        let (columns, rows) =
            (columns.start * TILE..columns.end * TILE, rows.start * TILE..(rows.end * TILE).min(lattice.height));
        let mut plot = Self { columns, rows, seen: Vec::new(), due: Vec::new(), gain: Vec::new(), assumed: None };
        for y in plot.rows.clone() {
            let (around, sites) = (
                view.scene.around(lattice, y),
                y * lattice.width + plot.columns.start..y * lattice.width + plot.columns.end,
            );
            plot.seen.extend(sites.map(|site| if field.light[site] > 0 { view.seen(field, site) } else { f32::NAN }));
            plot.columns
                .clone()
                .step_by(TILE)
                .for_each(|x| plot.due.extend(predict(&around, x, field.crosstalk_along(y)[x / TILE])));
        }
        let near = stuck.range(plot.rows.start.saturating_sub(2) * lattice.width..(plot.rows.end + 2) * lattice.width);
        let changes: Vec<_> = near.map(|(&site, level)| (site, level - view.scene.level(site))).collect();
        plot.due = plot.due_with(field, &changes);
        plot
    }

    fn sites(&self, width: usize) -> impl Iterator<Item = Site> {
        self.rows.clone().flat_map(move |y| self.columns.clone().map(move |x| y * width + x))
    }

    fn index(&self, lattice: &Lattice, site: Site) -> Option<usize> {
        let (x, y) = (site % lattice.width, site / lattice.width);
        (self.columns.contains(&x) && self.rows.contains(&y))
            .then(|| (y - self.rows.start) * self.columns.len() + x - self.columns.start)
    }

    fn due_with(&self, field: &Field, changes: &[(Site, f32)]) -> Vec<f32> {
        let mut due = self.due.clone();
        for &(site, by) in changes {
            for (near, weight) in field.lattice.nine(site).into_iter().zip(field.crosstalk(site).weights()) {
                self.index(field.lattice, near).into_iter().for_each(|index| due[index] += by * weight);
            }
        }
        due
    }

    /// `None` if it has been fitted with these changes already.
    fn fit(&mut self, field: &Field, changes: &[(Site, f32)], Expected { gains, is_dim, .. }: &Expected) -> Option<()> {
        let changes: Vec<_> = changes.iter().copied().filter(|it| self.index(field.lattice, it.0).is_some()).collect();
        if self.assumed.as_ref() == Some(&changes) {
            return None;
        }
        let mut due = self.due_with(field, &changes);
        self.assumed = Some(changes);
        // Where little is lit, or the reading is nothing like what is due, there is nothing to learn.
        let least = if *is_dim { 0.15 } else { 0.3 };
        let is_telling = |seen: f32, due: f32| (due > least) & (seen > gains.start * due) & (seen < gains.end * due);
        due.iter_mut().zip(&self.seen).for_each(|(due, &seen)| *due = if is_telling(seen, *due) { *due } else { 0.0 });

        let mut spreader = Spreader::new(field.lattice, self.columns.len(), self.rows.clone());
        let pull = if *is_dim { due.clone() } else { self.pull(field.lattice, &due) };
        let mut weights: Vec<f32> = pull.iter().zip(&due).map(|(pull, due)| pull * due).collect();
        // Where there is nothing to learn, the gain stays at its mean.
        let explained = pull.iter().zip(&self.seen).filter(|it| *it.0 > 0.0).map(|(pull, seen)| f64::from(pull * seen));
        let mean = (explained.sum::<f64>() + 1.0) / (weights.iter().copied().map(f64::from).sum::<f64>() + 1.0);
        spreader.spread(&mut weights);
        let little = if *is_dim { 0.002 } else { 0.01 };
        weights.iter_mut().for_each(|weight| *weight = (*weight + little).recip());
        self.gain = vec![mean as f32; due.len()];
        let mut left = vec![0.0; due.len()];
        for stride in STRIDES {
            for ((((left, &due), pull), seen), gain) in
                left.iter_mut().zip(&due).zip(&pull).zip(&self.seen).zip(&self.gain)
            {
                *left = if due > 0.0 { pull * (seen - gain * due) } else { 0.0 };
            }
            spreader.spread(&mut left);
            self.gain
                .iter_mut()
                .zip(&left)
                .zip(&weights)
                .for_each(|((gain, left), weight)| *gain += stride * left * weight);
        }
        // Far from all that it was fitted to, as inside a dark block, it runs wild.
        for (gain, weight) in self.gain.iter_mut().zip(&weights) {
            let trust = if *is_dim { 1.0 } else { ((weight.recip() - little) / 0.08).min(1.0) };
            *gain = (mean as f32 + trust * (*gain - mean as f32)).clamp(gains.start, gains.end);
        }
        if !is_dim {
            self.carry_outwards(field.lattice);
        }
        Some(())
    }

    /// How hard each site pulls on the gain.
    fn pull(&self, lattice: &Lattice, due: &[f32]) -> Vec<f32> {
        let (array, mut pull) = (lattice.array, due.to_vec());
        let rows = (1.0 / line_steps(array)[1]) as i32;
        for (y, pull) in self.rows.clone().zip(pull.chunks_mut(self.columns.len())) {
            let first = lattice.mirror_at(self.columns.start, y);
            let depth = |at: i32, lines: u16| at.min(i32::from(lines) - 1 - at);
            let of_row = depth(first.row, array.rows);
            for (column, pull) in (first.column..).zip(pull) {
                let of_column = depth(column, array.columns);
                *pull *= if of_row.min(of_column) < 0 {
                    0.0
                } else if of_column == 0 && of_row < rows {
                    CORNER
                } else {
                    1.0
                };
            }
        }
        pull
    }

    /// What the border reads beside the array is the light of the mirrors there, so it has their gain.
    fn carry_outwards(&mut self, lattice: &Lattice) {
        let [columns, rows] = [lattice.array.columns, lattice.array.rows].map(i32::from);
        for y in self.rows.clone() {
            let first = lattice.mirror_at(self.columns.start, y);
            let beside: Vec<i32> = match first.row {
                row if (0..rows).contains(&row) => vec![-2, -1, columns, columns + 1],
                row if (-3..rows + 3).contains(&row) => (-2..columns + 2).collect(),
                _ => continue,
            };
            for column in beside {
                let index = |column, row| self.index(lattice, lattice.site(Mirror { column, row })?);
                if let Some((to, from)) =
                    index(column, first.row).zip(index(column.clamp(0, columns - 1), first.row.clamp(0, rows - 1)))
                {
                    self.gain[to] = self.gain[from];
                }
            }
        }
    }

    fn suspects(&self, field: &Field, sense: Sense) -> Vec<Site> {
        let mut found = Vec::new();
        for (run, first) in self.sites(field.lattice.width).step_by(TILE).enumerate() {
            let gate = SUSPECT * field.crosstalk(first).own;
            let excess =
                |at: usize| self.seen[run * TILE + at] / self.gain[run * TILE + at] - self.due[run * TILE + at];
            let is_suspect = |&at: &usize| match sense {
                Sense::Either => excess(at).abs() > gate,
                Sense::Darker => excess(at) < -gate && field.lattice.is_active(first + at),
            };
            found.extend((0..TILE).filter(is_suspect).map(|at| first + at));
        }
        found
    }
}
