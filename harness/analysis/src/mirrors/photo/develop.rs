//! Makes a camera's values proportional to light: undoes its tone curve, and evens out the four
//! colours of a raw mosaic.

use dmdhil_dmd::response::Response;
use rayon::prelude::*;

use super::image::{Image, Values};
use super::opened::Opened;
use crate::mirrors::pages::Pages;
use crate::mirrors::plane::scatter;
use crate::mirrors::robust;

/// What darkness and full scale become. Noise goes below the one, and a weak colour above the other.
const PEDESTAL: f64 = 2000.0;
const SPAN: f64 = 50_000.0;
/// The pixels of a square of four differ by less than this on a monochrome sensor.
const LEAST_MOSAIC: f64 = 1.06;
/// Under light of one colour, the pixels of the others hold little but noise.
const MOST_GAIN: f64 = 25.0;

type Table = [u16; 1 << 16];

/// What is done to every frame of one camera.
pub(in crate::mirrors) struct Development {
    /// For each pixel of a square of four, what every value becomes. Empty if nothing is to be done.
    tables: Vec<Table>,
}

/// A photograph, as the camera gave it and as light.
pub(in crate::mirrors) struct Developed {
    pub raw: Opened,
    linear: Option<Pages<u16>>,
}

impl Development {
    /// `dark` is a frame in which the array is dark, or else `white` itself.
    pub(in crate::mirrors) fn new(response: Response, dark: Image, white: Image) -> Self {
        let top = f64::from(white.full_scale());
        let light = |value: f32| response.light(f64::from(value) / top);
        let black = light(robust::quantile(&mut dark.some_in(&dark.whole()), 0.1));
        let mut sums = [0.0; 4];
        for [across, down] in scatter().take(4000).filter(|_| white.width.min(white.height) >= 2) {
            let [x, y] =
                [across * (white.width / 2) as f64, down * (white.height / 2) as f64].map(|it| 2 * it as usize);
            for (place, sum) in sums.iter_mut().enumerate() {
                *sum += light(white.at((y + place / 2) * white.width + x + place % 2)) - black;
            }
        }
        let gains = sums.map(|sum| sums.into_iter().fold(0.0, f64::max) / sum);
        let is_mosaic =
            gains.iter().all(|gain| (1.0..MOST_GAIN).contains(gain)) && gains.iter().any(|&gain| gain > LEAST_MOSAIC);
        if !is_mosaic && response.is_linear() {
            return Self { tables: Vec::new() };
        }
        let mut tables = vec![[u16::MAX; 1 << 16]; 4];
        for value in 0..=top as usize {
            let light = SPAN * (light(value as f32) - black);
            for (table, gain) in tables.iter_mut().zip(gains) {
                table[value] = (PEDESTAL + light * if is_mosaic { gain } else { 1.0 }).round() as u16;
            }
        }
        Self { tables }
    }

    pub(in crate::mirrors) fn apply(&self, raw: Opened) -> Developed {
        let image = raw.image();
        let linear = (!self.tables.is_empty()).then(|| match image.values {
            Values::Narrow(values) => self.look_up(values, image.width),
            Values::Wide(values) => self.look_up(values, image.width),
        });
        Developed { raw, linear }
    }

    fn look_up<T: Copy + Into<u16> + Sync>(&self, values: &[T], width: usize) -> Pages<u16> {
        let mut linear = Pages::zeros(values.len());
        let rows = linear.par_chunks_mut(width).zip(values.par_chunks(width));
        rows.enumerate().with_min_len(256).for_each(|(y, (linear, values))| {
            let [even, odd] = [0, 1].map(|x| &self.tables[y % 2 * 2 + x]);
            let at = |table: &Table, value: T| table[usize::from(value.into())];
            let (pairs, last) = linear.as_chunks_mut::<2>();
            for (pair, &[first, second]) in pairs.iter_mut().zip(values.as_chunks().0) {
                *pair = [at(even, first), at(odd, second)];
            }
            last.fill(at(even, values[width - 1]));
        });
        linear
    }

    /// What one count of the camera's becomes, where it has become `level`.
    pub(in crate::mirrors) fn slope_at(&self, level: f32) -> f32 {
        self.tables.first().map_or(1.0, |table| {
            let value = table[..256].partition_point(|&it| f32::from(it) < level).clamp(1, 255);
            f32::from(table[value] - table[value - 1])
        })
    }
}

impl Developed {
    pub(in crate::mirrors) fn image(&self) -> Image<'_> {
        let raw = self.raw.image();
        self.linear.as_ref().map_or(raw, |linear| Image { values: Values::Wide(linear), ..raw })
    }
}
