//! The innermost loop of screening. Left to itself, the compiler loads a window one pixel at a time.

use std::arch::x86_64::*;

use super::run::{FRACTION, Pixel, Run, Windows};
use crate::mirrors::blur::PHASES;
use crate::mirrors::lattice::TILE;

/// Gives the weighted `sums` of a run that lies wholly in the frame; `None` on a processor without AVX2.
#[inline]
pub(super) fn weigh_run<P: Pixel>(
    pixels: &[P],
    width: usize,
    windows: &Windows,
    run: &Run,
    sums: &mut [i32; TILE],
) -> Option<()> {
    #[allow(unsafe_code, reason = "only the processor can say that it has these instructions")]
    // SAFETY: it has just said so.
    is_x86_feature_detected!("avx2").then(|| unsafe { weigh(pixels, width, windows, run, sums) })
}

#[target_feature(enable = "avx2")]
fn weigh<P: Pixel>(pixels: &[P], width: usize, windows: &Windows, run: &Run, sums: &mut [i32; TILE]) {
    // Positions count from the first window's pixel, so that they fit 32 bits.
    let origin = (run.start[1] >> FRACTION) as usize * width + (run.start[0] >> FRACTION) as usize;
    let fraction = |position: i64| position as i32 & ((1 << FRACTION) - 1);
    let (left, top) = (fraction(run.start[0]), fraction(run.start[1]));
    // A closure here has AVX2, so it is not inlined into `fold` or `map`, which have not. Hence the plain loops.
    let (mut offsets, mut weights, mut least, mut most) = ([0; TILE], [0; TILE], 0, 0);
    for at in 0..TILE {
        let (x, y) = (left + run.step[0] * at as i32, top + run.step[1] * at as i32);
        let phase = |position: i32| (position >> (FRACTION - PHASES.ilog2())) & (PHASES as i32 - 1);
        offsets[at] = (y >> FRACTION) * width as i32 + (x >> FRACTION);
        weights[at] = phase(y) * PHASES as i32 + phase(x);
        (least, most) = (offsets[at].min(least), offsets[at].max(most));
    }

    assert!(
        origin.checked_add_signed(least as isize).is_some() && origin + most as usize + 3 * width + 4 <= pixels.len()
    );
    let first_of = |down: usize| pixels.as_ptr().wrapping_add(origin + down * width);
    let rows = [first_of(0), first_of(1), first_of(2), first_of(3)];
    let products = |at: usize| {
        let row = |down: usize| rows[down].wrapping_offset(offsets[at] as isize);
        #[allow(unsafe_code, reason = "a check for each window takes a fifth of the time")]
        // SAFETY: the assertion above puts four pixels of four rows inside `pixels`, for every offset.
        let window = unsafe {
            if size_of::<P>() == 1 {
                let four = |down| row(down).cast::<i32>().read_unaligned();
                _mm256_cvtepu8_epi16(_mm_setr_epi32(four(0), four(1), four(2), four(3)))
            } else {
                let four = |down| row(down).cast::<i64>().read_unaligned();
                _mm256_xor_si256(_mm256_setr_epi64x(four(0), four(1), four(2), four(3)), _mm256_set1_epi16(i16::MIN))
            }
        };
        _mm256_madd_epi16(window, bytemuck::cast(windows[weights[at] as usize % (PHASES * PHASES)]))
    };

    // For four windows, the sums of their upper halves, then those of their lower halves.
    let halves = |first: usize| {
        // Slanting walks defeat the processor's own prefetching. This fetches for the next tile.
        for row in rows {
            _mm_prefetch::<_MM_HINT_T0>(row.wrapping_offset((offsets[first] + offsets[TILE - 1]) as isize).cast());
        }
        let pair = |at: usize| _mm256_hadd_epi32(products(at), products(at + 1));
        _mm256_hadd_epi32(pair(first), pair(first + 2))
    };
    // Eight are stored at once, as they will be loaded. A load that spans two stores must wait for both.
    for (index, eight) in sums.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let (a, b) = (halves(8 * index), halves(8 * index + 4));
        let (upper, lower) = (_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b));
        *eight = bytemuck::cast(_mm256_add_epi32(upper, lower));
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::{RngExt, SeedableRng};

    use super::super::run::normalised;
    use super::*;

    proptest! {
        #[test]
        fn vector_and_plain_code_give_the_same_sums(
            seed: u64,
            start in prop::array::uniform2(94i64 << FRACTION..150 << FRACTION),
            step in prop::array::uniform2(-3i32 << FRACTION..3 << FRACTION),
        ) {
            prop_assume!(is_x86_feature_detected!("avx2"));
            let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
            let (run, frame) = (Run { start, step }, [260, 250]);
            let windows = std::array::from_fn(|_| normalised(random.random()));
            let wide: Vec<u16> = (0..260 * 250).map(|_| random.random()).collect();
            let narrow: Vec<u8> = wide.iter().map(|&value| value as u8).collect();
            let mut sums = [0; TILE];
            weigh_run(&wide, 260, &windows, &run, &mut sums);
            prop_assert_eq!(sums, run.weigh_each(&wide, frame, &windows));
            weigh_run(&narrow, 260, &windows, &run, &mut sums);
            prop_assert_eq!(sums, run.weigh_each(&narrow, frame, &windows));
        }
    }
}
