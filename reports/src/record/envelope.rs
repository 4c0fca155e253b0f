//! Thins a curve, and loses no spike.

/// A curve of any length, as the lowest and highest points of a bounded number of stretches.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Envelope {
    stretches: Vec<Stretch>,
    /// Each stretch spans two to this power of points.
    doublings: u32,
    pub count: u64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Stretch {
    low: (f64, f64),
    high: (f64, f64),
}

impl Stretch {
    fn absorb(&mut self, later: Stretch) {
        if later.low.1 < self.low.1 {
            self.low = later.low;
        }
        if later.high.1 >= self.high.1 {
            self.high = later.high;
        }
    }
}

impl Envelope {
    /// About one for each pixel of a plot's width.
    const STRETCHES: usize = 640;

    pub(crate) fn push(&mut self, x: f64, y: f64) {
        if !(x.is_finite() && y.is_finite()) {
            return;
        }
        if self.count >> self.doublings == Self::STRETCHES as u64 {
            self.halve();
        }
        let point = Stretch { low: (x, y), high: (x, y) };
        match self.stretches.get_mut((self.count >> self.doublings) as usize) {
            Some(stretch) => stretch.absorb(point),
            None => self.stretches.push(point),
        }
        self.count += 1;
    }

    fn halve(&mut self) {
        for index in 0..Self::STRETCHES / 2 {
            let mut stretch = self.stretches[2 * index];
            stretch.absorb(self.stretches[2 * index + 1]);
            self.stretches[index] = stretch;
        }
        self.stretches.truncate(Self::STRETCHES / 2);
        self.doublings += 1;
    }

    /// The x and the y of the points that are kept.
    pub(crate) fn points(&self) -> (Vec<f64>, Vec<f64>) {
        let points = self.stretches.iter().flat_map(|&Stretch { low, high }| {
            let (first, second) = if low.0 <= high.0 { (low, high) } else { (high, low) };
            [Some(first), (second != first).then_some(second)]
        });
        points.flatten().unzip()
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;
    use crate::figure::Line;

    #[rstest]
    fn a_long_curve_stays_small_and_keeps_both_spikes(#[values(1_000, 1_281, 360_000)] length: u32) {
        let (up, down) = (length / 3, length - 2);
        let level = |x| [(up, 9.0), (down, -9.0)].iter().find(|s| s.0 == x).map_or(0.0, |s| s.1);
        let line = Line::new("soak", (0..length).map(|x| (f64::from(x), level(x))));

        assert!(line.x.len() <= 2 * Envelope::STRETCHES);
        assert!(line.x.is_sorted());
        let spikes: Vec<_> = line.x.into_iter().zip(line.y).filter(|point| point.1 != 0.0).collect();
        assert_eq!(spikes, [(f64::from(up), 9.0), (f64::from(down), -9.0)]);
    }

    #[test]
    fn a_short_curve_keeps_every_finite_point() {
        let line = Line::new("rail", [(0.0, 1.0), (1.0, f64::NAN), (2.0, 3.0)]);
        assert_eq!((line.x, line.y), (vec![0.0, 2.0], vec![1.0, 3.0]));
    }
}
