//! Gray pixels, wherever they are kept.

use crate::mirrors::plane::{Point, Quad, scatter};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::mirrors) enum Values<'a> {
    Narrow(&'a [u8]),
    Wide(&'a [u16]),
}

/// Borrowed pixels. Positions count from the centre of the top left one.
#[derive(Clone, Copy)]
pub(in crate::mirrors) struct Image<'a> {
    pub width: usize,
    pub height: usize,
    pub values: Values<'a>,
}

impl Image<'_> {
    #[inline]
    pub(in crate::mirrors) fn at(&self, index: usize) -> f32 {
        match self.values {
            Values::Narrow(values) => values[index].into(),
            Values::Wide(values) => values[index].into(),
        }
    }

    /// Interpolates between the four nearest pixels; `None` outside the frame.
    #[inline]
    pub(in crate::mirrors) fn between(&self, [x, y]: Point) -> Option<f32> {
        if !(x >= 0.0 && y >= 0.0 && x < (self.width - 1) as f64 && y < (self.height - 1) as f64) {
            return None;
        }
        let (column, row) = (x as u32, y as u32);
        let (across, down) = ((x - f64::from(column)) as f32, (y - f64::from(row)) as f32);
        let index = row as usize * self.width + column as usize;
        let along = |index: usize| self.at(index) * (1.0 - across) + self.at(index + 1) * across;
        Some(along(index) * (1.0 - down) + along(index + self.width) * down)
    }

    /// The pixel that covers a position; `None` outside the frame.
    pub(in crate::mirrors) fn nearest(&self, [x, y]: Point) -> Option<f32> {
        self.between([x.round(), y.round()])
    }

    pub(in crate::mirrors) fn whole(&self) -> Quad {
        let (right, bottom) = (self.width as f64, self.height as f64);
        Quad([[0.0, 0.0], [right, 0.0], [right, bottom], [0.0, bottom]])
    }

    /// Pixels spread evenly over an area.
    pub(in crate::mirrors) fn some_in(&self, area: &Quad) -> Vec<f32> {
        scatter().take(2000).filter_map(|at| self.nearest(area.inside(at))).collect()
    }

    /// The greatest value of a camera with the fewest bits, of an even number, that could have given this picture.
    pub(in crate::mirrors) fn full_scale(&self) -> f32 {
        let most = self.some_in(&self.whole()).into_iter().fold(0.0, f32::max);
        [255.0, 1023.0, 4095.0, 16383.0].into_iter().find(|&top| most <= top).unwrap_or(65535.0)
    }

    /// Size and depth, in words.
    pub(in crate::mirrors) fn format(&self) -> String {
        let bits = if matches!(self.values, Values::Narrow(_)) { 8 } else { 16 };
        format!("{} × {} pixels of {bits} bits", self.width, self.height)
    }
}
