//! Picture files, told apart by their contents.

use std::fs::File;
use std::io::Cursor;
use std::path::Path;
use std::sync::Arc;

use dmdhil_dmd::frame::{Frame, Photo, Pixels};
use image::ImageDecoder;
use image::codecs::bmp::BmpDecoder;
use memmap2::Mmap;
use tiff::decoder::{ChunkType, Decoder, DecodingResult, Limits};
use tiff::tags::Tag;

use super::jpeg;
use super::opened::{Opened, pixel_count};
use crate::mirrors::error::{Error, FileError};

/// The bytes of a file that Linux maps when one of them is read.
const MAPPED_AT_ONCE: usize = 64 << 10;

pub(in crate::mirrors) fn open(photo: &Photo) -> Result<Opened, Error> {
    match photo {
        Photo::Frame(frame) => Ok(Opened::Frame(frame.clone())),
        Photo::File(path) => open_file(path).map_err(|cause| Error::File { path: path.clone(), cause }),
    }
}

pub(super) fn open_file(path: &Path) -> Result<Opened, FileError> {
    let file = File::open(path)?;
    #[allow(unsafe_code, reason = "copying a frame costs as much as analysing it")]
    // SAFETY: the bytes are only read, as plain integers, and a camera has finished with a file
    // before its photograph is handed over.
    let map = unsafe { Mmap::map(&file)? };
    match map[..] {
        [0x89, b'P', b'N', b'G', ..] => from_png(&map),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => from_tiff(map),
        [b'P', b'2' | b'5' | b'6', ..] => from_netpbm(map),
        [b'B', b'M', ..] => from_bmp(&map),
        [0xff, 0xd8, ..] => jpeg::decode(&map),
        [] => Err(FileError::Damaged),
        _ => Err(FileError::Unknown),
    }
}

fn owned(width: usize, height: usize, pixels: Pixels) -> Result<Opened, FileError> {
    Ok(Opened::Frame(Arc::new(Frame::new(width, height, pixels).ok_or(FileError::Damaged)?)))
}

fn mapped(map: Mmap, start: usize, width: usize, height: usize, wide: bool) -> Result<Opened, FileError> {
    if map.len().saturating_sub(start) < pixel_count(width, height)? << u32::from(wide) {
        return Err(FileError::Damaged);
    }
    // A prefetch skips pages that are not mapped yet. `MADV_POPULATE_READ` would map them too, but more
    // slowly, and under a lock that every other thread needs to get memory.
    map.iter().step_by(MAPPED_AT_ONCE).for_each(|&byte| _ = std::hint::black_box(byte));
    Ok(Opened::Mapped { map, start, width, height, wide })
}

/// Adds each pixel's brightest colour to `gray`, and drops alpha. Unlike a mean, that saturates
/// when any colour does, and keeps the full range under light of one colour.
fn brightest<T: Copy + Ord>(samples: &[T], channels: usize, gray: &mut Vec<T>) {
    match channels {
        1 => gray.extend_from_slice(samples),
        2 => gray.extend(samples.iter().step_by(2)),
        _ => gray.extend(samples.chunks_exact(channels).map(|pixel| pixel[0].max(pixel[1]).max(pixel[2]))),
    }
}

/// Gray pixels from big-endian samples, as PNG and PGM have them.
fn from_big_endian(bytes: &[u8], channels: usize, pixels: &mut Pixels) {
    let word = |pair: &[u8; 2]| u16::from_be_bytes(*pair);
    match pixels {
        Pixels::Narrow(gray) => brightest(bytes, channels, gray),
        Pixels::Wide(gray) if channels == 1 => gray.extend(bytes.as_chunks().0.iter().map(word)),
        Pixels::Wide(gray) => {
            for part in bytes.chunks(2048 * channels) {
                brightest(&part.as_chunks().0.iter().map(word).collect::<Vec<_>>(), channels, gray);
            }
        }
    }
}

fn room_for(count: usize, wide: bool) -> Pixels {
    if wide { Pixels::Wide(Vec::with_capacity(count)) } else { Pixels::Narrow(Vec::with_capacity(count)) }
}

fn from_png(bytes: &[u8]) -> Result<Opened, FileError> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info()?;
    let (width, height) = (reader.info().width as usize, reader.info().height as usize);
    let (colour, depth) = reader.output_color_type();
    let mut pixels = room_for(pixel_count(width, height)?, depth == png::BitDepth::Sixteen);
    if reader.info().interlaced {
        let mut whole = vec![0; reader.output_buffer_size().ok_or(FileError::Damaged)?];
        reader.next_frame(&mut whole)?;
        from_big_endian(&whole, colour.samples(), &mut pixels);
    } else {
        while let Some(row) = reader.next_row()? {
            from_big_endian(row.data(), colour.samples(), &mut pixels);
        }
    }
    owned(width, height, pixels)
}

fn from_bmp(bytes: &[u8]) -> Result<Opened, FileError> {
    let damaged = |cause: image::ImageError| FileError::Undecodable { format: "BMP", what: cause.to_string() };
    let mut decoder = BmpDecoder::new(Cursor::new(bytes)).map_err(damaged)?;
    let (width, height) = (decoder.dimensions().0 as usize, decoder.dimensions().1 as usize);
    pixel_count(width, height)?;
    // Eight bits and no compression, as monochrome cameras save. Its indices are a third of its colours.
    let is_plain = bytes.get(28..34) == Some(&[8, 0, 0, 0, 0, 0]) && bytes[14] >= 40;
    let shades: Option<Vec<u8>> = decoder
        .get_palette()
        .filter(|_| is_plain)
        .map(|colours| colours.iter().map(|[red, green, blue]| *red.max(green).max(blue)).collect());
    decoder.set_indexed_color(shades.is_some());
    let channels = decoder.color_type().channel_count().into();
    let mut samples = vec![0; decoder.total_bytes() as usize];
    decoder.read_image(&mut samples).map_err(damaged)?;
    if let Some(shades) = shades.filter(|shades| !shades.iter().copied().eq(0..=255)) {
        samples.iter_mut().for_each(|sample| *sample = shades.get(usize::from(*sample)).copied().unwrap_or(0));
    }
    owned(width, height, Pixels::Narrow(gray_of(samples, channels, false)))
}

fn from_tiff(map: Mmap) -> Result<Opened, FileError> {
    use tiff::ColorType::{Gray, GrayA, Multiband, RGB, RGBA};
    let mut decoder = Decoder::new(Cursor::new(&map[..]))?;
    let (width, height) = decoder.dimensions().map(|(width, height)| (width as usize, height as usize))?;
    let count = pixel_count(width, height)?;
    let (bits, channels) = match decoder.colortype()? {
        Gray(bits @ (8 | 16)) => (bits, 1),
        GrayA(bits @ (8 | 16)) | Multiband { bit_depth: bits @ (8 | 16), num_samples: 2 } => (bits, 2),
        RGB(bits @ (8 | 16)) => (bits, 3),
        RGBA(bits @ (8 | 16)) => (bits, 4),
        other => return Err(FileError::Unsupported(format!("pixels of the kind {other:?}"))),
    };
    let wide = bits == 16;
    if channels == 1
        && (!wide || map[0] == b'I' && cfg!(target_endian = "little"))
        && let Some(start) = plain_start(&mut decoder, width << u32::from(wide))?
        && (!wide || start % 2 == 0)
    {
        return mapped(map, start, width, height, wide);
    }
    let planar = decoder.find_tag_unsigned(Tag::PlanarConfiguration)? == Some(2u16);
    let mut limits = Limits::default();
    (limits.decoding_buffer_size, limits.intermediate_buffer_size) = (8 * count, map.len());
    let mut samples = DecodingResult::U8(Vec::new());
    decoder.with_limits(limits).read_image_to_buffer(&mut samples)?;
    let pixels = match samples {
        DecodingResult::U8(samples) => Pixels::Narrow(gray_of(samples, channels, planar)),
        DecodingResult::U16(samples) => Pixels::Wide(gray_of(samples, channels, planar)),
        _ => return Err(FileError::Unsupported("signed or floating-point samples".into())),
    };
    owned(width, height, pixels)
}

fn gray_of<T: Copy + Ord>(samples: Vec<T>, channels: usize, planar: bool) -> Vec<T> {
    let count = samples.len() / channels;
    let mut gray = Vec::new();
    match (channels, planar) {
        (1, _) => return samples,
        (_, false) => brightest(&samples, channels, &mut gray),
        (2, true) => gray.extend(&samples[..count]),
        (_, true) => {
            gray.extend((0..count).map(|at| samples[at].max(samples[count + at]).max(samples[2 * count + at])))
        }
    }
    gray
}

/// Where the pixels begin, if they are unsigned, uncompressed, zero for black and all in one run.
fn plain_start(decoder: &mut Decoder<Cursor<&[u8]>>, row_bytes: usize) -> Result<Option<usize>, FileError> {
    for tag in [Tag::Compression, Tag::PhotometricInterpretation, Tag::SampleFormat, Tag::Predictor] {
        if decoder.find_tag_unsigned_vec::<u16>(tag)?.is_some_and(|values| values != [1]) {
            return Ok(None);
        }
    }
    if decoder.get_chunk_type() != ChunkType::Strip {
        return Ok(None);
    }
    let strip_bytes = u64::from(decoder.chunk_dimensions().1) * row_bytes as u64;
    let starts = decoder.get_tag_u64_vec(Tag::StripOffsets)?;
    let in_one_run = starts.windows(2).all(|pair| pair[1].checked_sub(pair[0]) == Some(strip_bytes));
    Ok(starts.first().filter(|_| in_one_run).map(|&start| start as usize))
}

fn from_netpbm(map: Mmap) -> Result<Opened, FileError> {
    let mut rest = &map[2..];
    let mut header = || number(&mut rest).ok_or(FileError::Damaged);
    let (width, height, wide) = (header()?, header()?, header()? > 255);
    let count = pixel_count(width, height)?;
    if map[1] == b'2' {
        let values = std::iter::from_fn(|| u16::try_from(number(&mut rest)?).ok());
        return owned(width, height, Pixels::Wide(values.take(count).collect()));
    }
    let channels = if map[1] == b'6' { 3 } else { 1 };
    let length = (count * channels) << u32::from(wide);
    // One blank ends the header, but some Windows programs write a whole line break.
    let blanks = if rest.starts_with(b"\r\n") && rest.len() == length + 2 { 2 } else { 1 };
    let start = map.len() - rest.len() + blanks;
    if channels == 1 && !wide {
        return mapped(map, start, width, height, wide);
    }
    let mut pixels = room_for(count, wide);
    from_big_endian(map.get(start..start + length).ok_or(FileError::Damaged)?, channels, &mut pixels);
    owned(width, height, pixels)
}

/// Takes the next decimal number from `text`, skipping blanks and comments.
fn number(text: &mut &[u8]) -> Option<usize> {
    *text = text.trim_ascii_start();
    while text.starts_with(b"#") {
        *text = text[memchr::memchr2(b'\n', b'\r', text)?..].trim_ascii_start();
    }
    let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *text = rest;
    str::from_utf8(digits).ok()?.parse().ok()
}
