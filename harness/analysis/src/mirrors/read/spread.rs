//! A Gaussian blur over the sites of either layout.

use std::ops::Range;

use dmdhil_dmd::Layout;
use multiversion::multiversion;

use crate::mirrors::lattice::{Lattice, TILE};
use crate::mirrors::plane::{line_steps, spacing};

/// In mirrors.
const SIGMA: f32 = 2.2;

/// Blurs a value for each site of a plot, as if there were zeros around it.
pub(super) struct Spreader {
    width: usize,
    /// Along a row: at its own sites, and half a pitch to the right of each.
    across: [Vec<f32>; 2],
    down: Vec<f32>,
    /// On a diamond array, whether the first row is one of those that are shifted right.
    first_is_shifted: Option<bool>,
    rows: [Vec<f32>; 2],
}

impl Spreader {
    pub(super) fn new(lattice: &Lattice, width: usize, rows: Range<usize>) -> Self {
        let taps = |axis: usize, offset: f32| {
            let sigma = SIGMA * (spacing(lattice.array) / line_steps(lattice.array)[axis]) as f32;
            let reach = (2.8 * sigma).ceil() as i32;
            let taps: Vec<f32> =
                (-reach..=reach).map(|at| (-0.5 * ((at as f32 - offset) / sigma).powi(2)).exp()).collect();
            taps.iter().map(|tap| tap / taps.iter().sum::<f32>()).collect()
        };
        let first_is_shifted =
            (lattice.array.layout == Layout::Diamond).then(|| lattice.mirror_at(0, rows.start).row & 1 == 1);
        let room = |is_needed: bool| vec![0.0; if is_needed { width * rows.len() } else { 0 }];
        Self {
            width,
            across: [taps(0, 0.0), taps(0, 0.5)],
            down: taps(1, 0.0),
            first_is_shifted,
            rows: [room(true), room(first_is_shifted.is_some())],
        }
    }

    pub(super) fn spread(&mut self, values: &mut [f32]) {
        let (width, height, reach) = (self.width, values.len() / self.width, self.across[0].len() / 2);
        let mut padded = vec![0.0; width + 2 * reach + 1];
        for (y, row) in values.chunks(width).enumerate() {
            padded[reach + 1..][..width].copy_from_slice(row);
            let along = |taps: &[f32], from: usize, out: &mut [f32]| {
                weighted_sum(out, &mut taps.iter().enumerate().map(|(at, &tap)| (tap, &padded[from + at..])))
            };
            along(&self.across[0], 1, &mut self.rows[0][y * width..][..width]);
            // Where the rows above and below have their sites.
            if let Some(first) = self.first_is_shifted {
                along(&self.across[1], usize::from(first == (y % 2 == 1)), &mut self.rows[1][y * width..][..width]);
            }
        }
        let reach = self.down.len() / 2;
        for (y, out) in values.chunks_mut(width).enumerate() {
            let row = |near: usize| {
                &self.rows[usize::from(self.first_is_shifted.is_some() && (near + y) % 2 == 1)][near * width..]
            };
            weighted_sum(
                out,
                &mut (y.saturating_sub(reach)..(y + reach + 1).min(height))
                    .map(|near| (self.down[near + reach - y], row(near))),
            );
        }
    }
}

/// `out` is a whole number of tiles long.
#[multiversion(targets("x86_64+avx2+fma"))]
fn weighted_sum(out: &mut [f32], terms: &mut dyn Iterator<Item = (f32, &[f32])>) {
    let (mut listed, mut count) = ([(0.0, &[][..]); 24], 0);
    for (place, term) in listed.iter_mut().zip(terms) {
        (*place, count) = (term, count + 1);
    }
    for (index, out) in out.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
        let mut sum = [0.0; TILE];
        for (weight, row) in &listed[..count] {
            let run = &row[index * TILE..][..TILE];
            (0..TILE).for_each(|at| sum[at] += weight * run[at]);
        }
        *out = sum;
    }
}
