//! Files of every format, whole and cut short.

use std::io::Cursor;

use image::ExtendedColorType;
use image::codecs::{bmp::BmpEncoder, jpeg::JpegEncoder};
use rstest::rstest;
use tiff::encoder::{Compression, TiffEncoder, colortype};

use super::decode::open_file;
use crate::mirrors::error::FileError;

const NARROW: [u16; 6] = [0, 10, 13, 32, 200, 255];
const WIDE: [u16; 6] = [0, 10, 256, 4095, 40_000, 65_535];

fn read(bytes: &[u8]) -> Result<Vec<u16>, FileError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let opened = open_file(file.path())?;
    let image = opened.image();
    Ok((0..image.width * image.height).map(|index| image.at(index) as u16).collect())
}

fn green(gray: [u16; 6]) -> Vec<u16> {
    gray.iter().flat_map(|&value| [value / 3, value, value / 2]).collect()
}

fn bytes(samples: &[u16], wide: bool) -> Vec<u8> {
    samples.iter().flat_map(|value| value.to_be_bytes().into_iter().skip(usize::from(!wide))).collect()
}

fn png(colour: png::ColorType, samples: &[u16], wide: bool) -> Vec<u8> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, 3, 2);
    encoder.set_color(colour);
    encoder.set_depth(if wide { png::BitDepth::Sixteen } else { png::BitDepth::Eight });
    encoder.write_header().unwrap().write_image_data(&bytes(samples, wide)).unwrap();
    file
}

fn tiff<C: colortype::ColorType<Inner = u16>>(samples: &[u16], compression: Compression) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap().with_compression(compression);
    encoder.write_image::<C>(3, 2, samples).unwrap();
    file.into_inner()
}

fn bmp(colour: ExtendedColorType, samples: &[u16], palette: Option<&[[u8; 3]]>) -> Vec<u8> {
    let mut file = Vec::new();
    BmpEncoder::new(&mut file).encode_with_palette(&bytes(samples, false), 3, 2, colour, palette).unwrap();
    file
}

/// The same picture with its first row first, as a negative height says.
fn top_down(mut file: Vec<u8>) -> Vec<u8> {
    file[22..26].copy_from_slice(&(-2i32).to_le_bytes());
    let start = file.len() - 8;
    file[start..].rotate_left(4);
    file
}

fn netpbm(header: &str, samples: &[u16], wide: bool) -> Vec<u8> {
    [header.as_bytes(), &bytes(samples, wide)].concat()
}

#[rstest]
#[case(png(png::ColorType::Grayscale, &NARROW, false), NARROW)]
#[case(png(png::ColorType::Grayscale, &WIDE, true), WIDE)]
#[case(png(png::ColorType::Rgb, &green(NARROW), false), NARROW)]
#[case(png(png::ColorType::Rgb, &green(WIDE), true), WIDE)]
#[case(png(png::ColorType::GrayscaleAlpha, NARROW.map(|value| [value, 255]).as_flattened(), false), NARROW)]
#[case(tiff::<colortype::Gray16>(&WIDE, Compression::Uncompressed), WIDE)]
#[case(tiff::<colortype::Gray16>(&WIDE, Compression::Lzw), WIDE)]
#[case(tiff::<colortype::RGB16>(&green(WIDE), Compression::Uncompressed), WIDE)]
#[case(bmp(ExtendedColorType::L8, &NARROW, None), NARROW)]
#[case(top_down(bmp(ExtendedColorType::L8, &NARROW, None)), NARROW)]
#[case(bmp(ExtendedColorType::L8, &[5, 4, 3, 2, 1, 0], Some(&[255, 200, 32, 13, 10, 0].map(|it| [it; 3]))), NARROW)]
#[case(bmp(ExtendedColorType::Rgb8, &green(NARROW), None), NARROW)]
#[case(netpbm("P5\n# camera 2\n3 2\n255\n", &NARROW, false), NARROW)]
#[case(netpbm("P5\r\n3 2\r\n255\r\n", &NARROW, false), NARROW)]
#[case(netpbm("P5 3 2 65535\n", &WIDE, true), WIDE)]
#[case(netpbm("P6 3 2 65535\n", &green(WIDE), true), WIDE)]
#[case(b"P2 3 2 255\n0 10 13\n32 200 255\n".to_vec(), NARROW)]
fn reads_the_whole_file_and_never_misreads_a_part(#[case] file: Vec<u8>, #[case] gray: [u16; 6]) {
    assert_eq!(read(&file).unwrap(), gray);
    for length in 0..file.len().saturating_sub(4) {
        assert!(read(&file[..length]).map_or(true, |pixels| pixels == gray), "cut at {length}");
    }
}

#[rstest]
#[case::gif(b"GIF89a", "not PNG, TIFF, PGM, BMP or JPEG")]
#[case::jpeg(b"\xff\xd8\xff\xe0", "ends early")]
#[case::bmp(b"BM", "damaged or unusual BMP")]
#[case::huge(b"P5 4000000000 4000000000 255\n", "damaged")]
#[case::empty(b"", "ends early")]
fn says_what_is_wrong(#[case] file: &[u8], #[case] words: &str) {
    let message = read(file).unwrap_err().to_string();
    assert!(message.contains(words), "{message}");
}

#[test]
fn a_jpeg_tells_its_loss_and_is_never_read_in_part() {
    let ramp: Vec<u8> = (0..32 * 16).map(|at| (at % 32 * 4 + at / 32 * 7) as u8).collect();
    let jpeg = |quality: u8| {
        let mut file = Vec::new();
        JpegEncoder::new_with_quality(&mut file, quality).encode(&ramp, 32, 16, ExtendedColorType::L8).unwrap();
        file
    };
    let whole = read(&jpeg(98)).unwrap();
    assert!(whole.iter().zip(&ramp).all(|(&read, &due)| read.abs_diff(due.into()) <= 2));
    assert!((0..jpeg(98).len()).all(|length| read(&jpeg(98)[..length]).is_err()));
    let [best, worst] = [100, 50].map(|quality| super::jpeg::decode(&jpeg(quality)).unwrap().loss());
    assert!(best < 0.3 && worst > 5.0, "{best} {worst}");
}
