//! The windows of a few mirrors in a row, and their weighted sums.

use crate::mirrors::blur::PHASES;
use crate::mirrors::lattice::TILE;
use crate::mirrors::plane::Point;

/// Fraction bits of a position in the frame.
pub(super) const FRACTION: u32 = 16;
/// What the weights of a window add up to.
pub(super) const UNITY: f32 = 16384.0;

pub(super) type Window = [i16; 16];
/// The weights for each position within a pixel.
pub(super) type Windows = [Window; PHASES * PHASES];

/// Pixels at the left and the top, then at the right and the bottom.
pub(super) type Margin = [[i64; 2]; 2];
pub(super) const NO_MARGIN: Margin = [[0; 2]; 2];

pub(super) fn fixed(pixels: f64) -> i64 {
    (pixels.clamp(-1e9, 1e9) * f64::from(1 << FRACTION)) as i64
}

/// The windows of [`TILE`] sites in a row, over which the mapping is as good as straight.
#[derive(Clone, Copy)]
pub(super) struct Run {
    /// The top left corner of the first window, and the step to the next, in fixed point.
    pub start: [i64; 2],
    pub step: [i32; 2],
}

impl Run {
    /// The first pixel of a window, as column and row, and the index of its weights.
    #[inline(always)]
    pub(super) fn window(&self, index: usize) -> ([i64; 2], usize) {
        let [x, y] = [0, 1].map(|axis| self.start[axis] + i64::from(self.step[axis]) * index as i64);
        let phase = |position: i64| (position >> (FRACTION - PHASES.ilog2())) as usize % PHASES;
        ([x >> FRACTION, y >> FRACTION], phase(y) * PHASES + phase(x))
    }

    #[inline(always)]
    pub(super) fn centre(&self, index: usize) -> Point {
        let at = |axis: usize| self.start[axis] + i64::from(self.step[axis]) * index as i64;
        [at(0), at(1)].map(|position| position as f64 / f64::from(1 << FRACTION) + 1.0)
    }

    /// The index of the first pixel of a window, if all of it lies inside the `frame` by the `margin`.
    #[inline(always)]
    pub(super) fn first_pixel(
        &self,
        index: usize,
        [width, height]: [usize; 2],
        [before, after]: Margin,
    ) -> Option<usize> {
        let ([x, y], _) = self.window(index);
        (x >= before[0] && y >= before[1] && x + 4 + after[0] <= width as i64 && y + 4 + after[1] <= height as i64)
            .then(|| y as usize * width + x as usize)
    }

    #[inline(always)]
    pub(super) fn is_inside(&self, frame: [usize; 2], margin: Margin) -> bool {
        self.first_pixel(0, frame, margin).is_some() && self.first_pixel(TILE - 1, frame, margin).is_some()
    }

    pub(super) fn weigh_each<P: Pixel>(&self, pixels: &[P], frame: [usize; 2], windows: &Windows) -> [i32; TILE] {
        let sum = |index| {
            Some(weigh(pixels, self.first_pixel(index, frame, NO_MARGIN)?, frame[0], &windows[self.window(index).1]))
        };
        std::array::from_fn(|index| sum(index).unwrap_or(0))
    }
}

/// Scales weights to add up to exactly [`UNITY`], so that a black level cancels.
pub(super) fn normalised(weights: [f32; 16]) -> Window {
    let total = weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
    let mut window = weights.map(|weight| (weight / total * UNITY).round() as i16);
    let excess = window.iter().sum::<i16>() - UNITY as i16;
    window.iter_mut().max().into_iter().for_each(|largest| *largest -= excess);
    window
}

/// A pixel as a signed word, which is what processors multiply and add sixteen of at once.
pub(super) trait Pixel: bytemuck::Pod + Sync {
    const OFFSET: f32;
    fn signed(self) -> i16;
}

impl Pixel for u8 {
    const OFFSET: f32 = 0.0;
    fn signed(self) -> i16 {
        self.into()
    }
}

impl Pixel for u16 {
    const OFFSET: f32 = 32768.0;
    fn signed(self) -> i16 {
        (self ^ 0x8000) as i16
    }
}

#[inline(always)]
pub(super) fn weigh<P: Pixel>(pixels: &[P], first: usize, width: usize, window: &Window) -> i32 {
    let area = &pixels[first..first + 3 * width + 4];
    let rows: [[P; 4]; 4] = std::array::from_fn(|row| std::array::from_fn(|column| area[row * width + column]));
    rows.as_flattened().iter().zip(window).map(|(pixel, &weight)| i32::from(pixel.signed()) * i32::from(weight)).sum()
}
