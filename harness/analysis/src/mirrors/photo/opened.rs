//! A photograph whose pixels can be reached.

use std::sync::Arc;

use dmdhil_dmd::frame::{Frame, Pixels};
use memmap2::Mmap;

use super::image::{Image, Values};
use crate::mirrors::error::FileError;

/// Twice the largest sensor sold, so that a damaged header cannot ask for all of the memory.
const MOST_PIXELS: usize = 500_000_000;

pub(super) fn pixel_count(width: usize, height: usize) -> Result<usize, FileError> {
    width.checked_mul(height).filter(|count| (1..=MOST_PIXELS).contains(count)).ok_or(FileError::Damaged)
}

pub(in crate::mirrors) enum Opened {
    Frame(Arc<Frame>),
    Lossy {
        frame: Arc<Frame>,
        loss: f32,
    },
    /// A file that already holds its pixels as memory would, from byte `start`.
    Mapped {
        map: Mmap,
        start: usize,
        width: usize,
        height: usize,
        wide: bool,
    },
}

impl Opened {
    /// What compression may have done to a pixel, as a standard deviation.
    pub(in crate::mirrors) fn loss(&self) -> f32 {
        if let Self::Lossy { loss, .. } = self { *loss } else { 0.0 }
    }

    pub(in crate::mirrors) fn image(&self) -> Image<'_> {
        match *self {
            Self::Frame(ref frame) | Self::Lossy { ref frame, .. } => {
                let values = match frame.pixels() {
                    Pixels::Narrow(values) => Values::Narrow(values),
                    Pixels::Wide(values) => Values::Wide(values),
                };
                Image { width: frame.width(), height: frame.height(), values }
            }
            Self::Mapped { ref map, start, width, height, wide } => {
                let values = match wide {
                    true => Values::Wide(bytemuck::cast_slice(&map[start..][..2 * width * height])),
                    false => Values::Narrow(&map[start..][..width * height]),
                };
                Image { width, height, values }
            }
        }
    }
}
