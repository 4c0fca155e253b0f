//! JPEG files, and how much they have lost.

use std::sync::Arc;

use dmdhil_dmd::frame::{Frame, Pixels};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::opened::{Opened, pixel_count};
use crate::mirrors::error::FileError;

/// A table lists its steps from coarse detail to fine. A mirror's light is in about this many.
const STEPS_OF_A_MIRROR: usize = 36;

/// Takes the brightness alone, since colour is mostly kept at half the resolution.
pub(super) fn decode(bytes: &[u8]) -> Result<Opened, FileError> {
    let step = rounding_step(bytes).ok_or(FileError::Damaged)?;
    let damaged = |cause: zune_jpeg::errors::DecodeErrors| FileError::Undecodable {
        format: "JPEG",
        what: cause.to_string().trim().to_owned(),
    };
    let options = DecoderOptions::default().set_strict_mode(true).jpeg_set_out_colorspace(ColorSpace::Luma);
    let side = u16::MAX.into();
    let mut decoder =
        JpegDecoder::new_with_options(ZCursor::new(bytes), options.set_max_width(side).set_max_height(side));
    decoder.decode_headers().map_err(damaged)?;
    let (width, height) = decoder.dimensions().ok_or(FileError::Damaged)?;
    pixel_count(width, height)?;
    let frame = Frame::new(width, height, Pixels::Narrow(decoder.decode().map_err(damaged)?));
    let frame = frame.ok_or_else(|| FileError::Unsupported("colours that have no brightness of their own".into()))?;
    Ok(Opened::Lossy { frame: Arc::new(frame), loss: step / 12f32.sqrt() })
}

/// The mean step to which the first table rounds a mirror's detail (ITU-T T.81, B.2.4.1). `None` if
/// the file is cut short, which a decoder would fill with gray.
fn rounding_step(bytes: &[u8]) -> Option<f32> {
    const TABLES: u8 = 0xdb;
    const SCAN: u8 = 0xda;
    const END: [u8; 2] = [0xff, 0xd9];
    let (mut rest, mut step) = (bytes.get(2..)?, None);
    loop {
        match *rest {
            [0xff, 0xff, ..] => rest = &rest[1..],
            [0xff, SCAN, ..] => return memchr::memmem::find(rest, &END).and(step),
            [0xff, marker, high, low, ..] => {
                let (segment, after) = rest.split_at_checked(2 + usize::from(u16::from_be_bytes([high, low])))?;
                if marker == TABLES && step.is_none() {
                    let bytes_a_step = 1 + usize::from(segment.get(4)? >> 4 != 0);
                    let steps = segment.get(5..5 + STEPS_OF_A_MIRROR * bytes_a_step)?.chunks(bytes_a_step);
                    let sum: f32 =
                        steps.map(|it| it.iter().fold(0.0, |sum, &byte| 256.0 * sum + f32::from(byte))).sum();
                    step = Some(sum / STEPS_OF_A_MIRROR as f32);
                }
                rest = after;
            }
            _ => return None,
        }
    }
}
