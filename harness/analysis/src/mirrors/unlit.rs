//! A dark frame for a bench that cannot switch its light off.

use std::sync::Arc;

use dmdhil_dmd::frame::{Frame, Photo, Pixels};

use super::error::Error;
use super::photo::{self, Image, Values};
use super::robust;

/// A pixel is hot if the brightest beside it has less than this share of its excess. The least that screening takes is
/// over two pixels a mirror, so a mirror's light always reaches a neighbour.
const HOT_ALONE: f32 = 0.25;
/// The faint edge of a lit mirror reaches this many pixels beyond its bright ones.
const SKIRT: usize = 2;

/// Makes a dark frame of a photograph of black under light.
///
/// Mirrors that are stuck on shine in such a photograph. Taken as it is, it would subtract them from every other frame,
/// and they would pass for dark ones. So whatever is lit and wider than a hot pixel is put back to the black level.
pub fn unlit(black: &Photo) -> Result<Photo, Error> {
    let opened = photo::open(black)?;
    let image = opened.image();
    let mut some: Vec<f32> = (0..image.width * image.height).step_by(101).map(|index| image.at(index)).collect();
    // From the darkest part, since much of the array may be lit.
    let [lower, level] = [0.05, 0.25].map(|share| robust::quantile(&mut some, share));
    let lit = lit_pixels(image, level, 8.0 * (level - lower).max(1.0));
    fn flatten<T: Copy>(values: &[T], lit: &[bool], level: T) -> Vec<T> {
        values.iter().zip(lit).map(|(&value, &lit)| if lit { level } else { value }).collect()
    }
    let pixels = match image.values {
        Values::Narrow(values) => Pixels::Narrow(flatten(values, &lit, level as u8)),
        Values::Wide(values) => Pixels::Wide(flatten(values, &lit, level as u16)),
    };
    Ok(Frame::new(image.width, image.height, pixels).map_or_else(|| black.clone(), |it| Photo::Frame(Arc::new(it))))
}

fn lit_pixels(image: Image, level: f32, least: f32) -> Vec<bool> {
    let Image { width, height, .. } = image;
    let around = |at: usize, reach: usize, end: usize| at.saturating_sub(reach)..(at + reach + 1).min(end);
    let excess = |index: usize| image.at(index) - level;
    let (mut lit, mut hot) = (vec![false; width * height], Vec::new());
    for index in (0..width * height).filter(|&index| excess(index) > least) {
        let (x, y) = (index % width, index / width);
        let near = around(y, 1, height).flat_map(|y| around(x, 1, width).map(move |x| y * width + x));
        if near.filter(|&other| other != index).all(|other| excess(other) < HOT_ALONE * excess(index)) {
            hot.push(index);
        } else {
            around(y, SKIRT, height).for_each(|y| lit[y * width..][around(x, SKIRT, width)].fill(true));
        }
    }
    hot.into_iter().for_each(|index| lit[index] = false);
    lit
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lit_mirror_goes_and_a_hot_pixel_stays() {
        let mut values = vec![6; 100 * 100];
        values[20 * 100 + 20] = 250;
        for (index, value) in [(5050, 180), (5051, 90), (5150, 70), (5049, 12)] {
            values[index] = value;
        }
        let black = Photo::Frame(Arc::new(Frame::new(100, 100, Pixels::Narrow(values)).unwrap()));
        let Photo::Frame(dark) = unlit(&black).unwrap() else { panic!("expected a frame") };
        let Pixels::Narrow(dark) = dark.pixels() else { panic!("expected 8 bits") };
        let left: Vec<_> = dark.iter().enumerate().filter(|(_, value)| **value != 6).collect();
        assert_eq!(left, [(2020, &250)]);
    }
}
