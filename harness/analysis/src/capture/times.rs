//! When a waveform's samples were taken. Even steps are not listed, since the list takes twice the samples' memory.

use std::{borrow::Cow, ops::Range};

/// Times in seconds, which never go back.
#[derive(Debug, Clone)]
pub struct Times<'a>(Form<'a>);

#[derive(Debug, Clone, PartialEq)]
enum Form<'a> {
    Listed(Cow<'a, [f64]>),
    /// The `steps` are counted from `start`.
    Even {
        start: f64,
        interval: f64,
        steps: Range<usize>,
    },
}

impl<'a> Times<'a> {
    pub(crate) fn listed(times: impl Into<Cow<'a, [f64]>>) -> Self {
        Self(Form::Listed(times.into()))
    }

    pub(crate) fn even(start: f64, interval: f64, count: usize) -> Self {
        Self(Form::Even { start, interval, steps: 0..count })
    }

    pub fn count(&self) -> usize {
        match &self.0 {
            Form::Listed(list) => list.len(),
            Form::Even { steps, .. } => steps.len(),
        }
    }

    /// The time of a sample, of which there are [`count`](Self::count).
    #[inline]
    pub fn at(&self, sample: usize) -> f64 {
        match &self.0 {
            Form::Listed(list) => list[sample],
            Form::Even { start, interval, steps } => start + interval * (steps.start + sample) as f64,
        }
    }

    /// How many samples from the first have a time that is `early`.
    pub fn count_while(&self, early: impl Fn(f64) -> bool) -> usize {
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = low.midpoint(high);
            if early(self.at(middle)) { low = middle + 1 } else { high = middle }
        }
        low
    }

    pub(crate) fn last(&self) -> Option<f64> {
        self.count().checked_sub(1).map(|sample| self.at(sample))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = f64> {
        (0..self.count()).map(|sample| self.at(sample))
    }

    pub(crate) fn part(&self, samples: Range<usize>) -> Times<'_> {
        Times(match &self.0 {
            Form::Listed(list) => Form::Listed(list[samples].into()),
            Form::Even { start, interval, steps } => {
                let steps = steps.start + samples.start..steps.start + samples.end;
                Form::Even { start: *start, interval: *interval, steps }
            }
        })
    }
}

impl PartialEq for Times<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (&self.0, &other.0) {
            (Form::Listed(a), Form::Listed(b)) => std::ptr::eq(&**a, &**b) || a == b,
            (a, b) => a == b || self.all().eq(other.all()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_times_are_those_of_their_list() {
        let even = Times::even(-0.1, 1e-3, 300);
        let listed = Times::listed(even.all().collect::<Vec<_>>());
        assert_eq!(even.part(7..290).part(3..20), listed.part(10..27));
        assert_ne!(even.part(0..20), even.part(1..21));
        for (moment, before) in [(-1.0, 0), (-0.0995, 1), (0.0505, 151), (1.0, 300)] {
            assert_eq!([&even, &listed].map(|it| it.count_while(|time| time < moment)), [before; 2]);
        }
    }
}
