//! When a signal was inside a band of voltage, and how well the capture fixes those moments.

use std::ops::RangeInclusive;

use dmdhil_dmd::{Limit, Measurement, Verdict, units::Seconds};

use super::{Times, search::find, signal::Signal};

/// When something happened, in seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Moment {
    pub at: f64,
    /// The samples on either side.
    sampled: (f64, f64),
    /// The earliest and the latest that noise allows.
    pub bounds: (f64, f64),
}

impl Moment {
    /// At or before the start of the signal.
    pub(super) fn before(signal: &Signal) -> Self {
        let bounds = (f64::NEG_INFINITY, signal.time.at(0));
        Self { at: signal.time.at(0), sampled: bounds, bounds }
    }

    /// After the end of the signal, if ever.
    pub(super) fn after(signal: &Signal) -> Self {
        let bounds = (signal.end(), f64::INFINITY);
        Self { at: signal.end(), sampled: bounds, bounds }
    }

    pub(super) fn seen(self) -> bool {
        self.bounds.0.is_finite() && self.bounds.1.is_finite()
    }

    /// Judges the time from this moment until `later` against a least delay.
    pub(super) fn judge_until(self, later: Self, name: &str, limit: &Limit<Seconds>) -> Measurement {
        let (delay, least) = (later.at - self.at, limit.low().0);
        let (shortest, longest) = (later.bounds.0 - self.bounds.1, later.bounds.1 - self.bounds.0);
        // Only the doubt on the side of the limit bears on the verdict.
        let doubt = if delay >= least { delay - shortest } else { longest - delay };
        let at = Seconds(if later.seen() { later.at } else { self.at });
        if doubt.is_infinite() {
            return limit.undecided(name, "the capture starts too late or ends too soon to tell").at(at);
        }
        let mut measurement = limit.judge_within(name, Seconds(delay), Seconds(doubt)).at(at);
        if measurement.verdict == Verdict::Marginal && later.sampled.0 - self.sampled.1 < least {
            measurement.note = None;
            measurement = measurement.ruled(Verdict::Error, "the time step is too coarse to tell");
        }
        match self.seen() && later.seen() {
            true => measurement,
            false if delay >= least => measurement.with_note("at least this, as far as the capture goes"),
            false => measurement.with_note("at most this, as far as the capture goes"),
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Span {
    pub from: Moment,
    pub to: Moment,
}

impl Span {
    pub(super) fn length(&self) -> f64 {
        self.to.at - self.from.at
    }
}

/// The spans, of some in order, that touch the time between `from` and `to`.
pub(super) fn during(spans: &[Span], from: f64, to: f64) -> &[Span] {
    let spans = &spans[spans.partition_point(|span| span.to.at < from)..];
    &spans[..spans.partition_point(|span| span.from.at <= to)]
}

/// When the span that holds at `time` began; failing that, when the next one begins.
pub(super) fn onset(spans: &[Span], time: f64, signal: &Signal) -> Moment {
    during(spans, time, f64::INFINITY).first().map_or(Moment::after(signal), |span| span.from)
}

/// The times between the spans.
pub(super) fn gaps(spans: &[Span], signal: &Signal) -> Vec<Span> {
    let starts = [Moment::before(signal)].into_iter().chain(spans.iter().map(|span| span.to));
    let ends = spans.iter().map(|span| span.from).chain([Moment::after(signal)]);
    let exists = |gap: &Span| gap.from.bounds.1.is_finite() && gap.to.bounds.0.is_finite();
    starts.zip(ends).map(|(from, to)| Span { from, to }).filter(exists).collect()
}

/// The spans in which the signal is inside `band`. One ends only when the signal is so far out
/// that noise can't have put it there, nor bring it back.
pub(super) fn inside(signal: &Signal, denoised: &[f32], band: RangeInclusive<f32>) -> Vec<Span> {
    let view = View { signal, volts: denoised, low: *band.start(), high: *band.end() };
    let mut spans = Vec::new();
    let mut next = 0;
    while let Some(first) = find(denoised, next, |volt| view.beyond(volt) <= 0.0) {
        let gone = find(denoised, first, |volt| view.beyond(volt) > 2.0 * signal.allowance);
        let end = gone.unwrap_or(denoised.len());
        let last = (first..end).rfind(|&index| view.beyond(denoised[index]) <= 0.0).unwrap_or(first);
        let surely_out = |&index: &usize| view.beyond(denoised[index]) > signal.allowance;
        let from = (0..first).rfind(surely_out).map(|outer| view.edge(outer, first, last));
        let to = (last..denoised.len()).find(surely_out).filter(|_| gone.is_some());
        let to = to.map(|outer| view.edge(outer, last, first));
        spans.push(Span { from: from.unwrap_or(Moment::before(signal)), to: to.unwrap_or(Moment::after(signal)) });
        next = end;
    }
    spans
}

struct View<'a> {
    signal: &'a Signal<'a>,
    volts: &'a [f32],
    low: f32,
    high: f32,
}

impl View<'_> {
    /// How far outside the band a level is; not above zero inside it.
    fn beyond(&self, volt: f32) -> f32 {
        let (under, over) = (self.low - volt, volt - self.high);
        if under > over { under } else { over }
    }

    /// The crossing between `outer`, which is surely outside, and the span from `touch` to `far`.
    fn edge(&self, outer: usize, touch: usize, far: usize) -> Moment {
        let time = &self.signal.time;
        let inward: isize = if outer < touch { 1 } else { -1 };
        let moved = |index: usize, by: isize| index.saturating_add_signed(by * inward).min(time.count() - 1);
        // Noise makes the first touch early, by about as many samples as then fall outside again.
        let chatter = 1..outer.abs_diff(touch).min(touch.abs_diff(far) / 2) as isize;
        let late = chatter.filter(|&by| self.beyond(self.volts[moved(touch, by)]) > 0.0).count();
        let first = moved(touch, late as isize);
        let last_out = moved(first, -1);

        let ordered = |a: usize, b: usize| (time.at(a.min(b)), time.at(a.max(b)));
        let sampled = ordered(last_out, first);
        if self.signal.logic {
            // Uneven steps mean that the analyser wrote a row at each change.
            let sampled = if is_even(time) { sampled } else { (sampled.1, sampled.1) };
            return Moment { at: sampled.1, sampled, bounds: sampled };
        }
        let (out, within) = (self.volts[last_out], self.volts[first]);
        let share = f64::from(self.beyond(out) / (within - out).abs());
        let share = if (0.0..=1.0).contains(&share) { share } else { 0.5 };
        let reach = self.signal.reach as isize;
        let blur = outer.abs_diff(last_out) as isize + reach;
        let at = time.at(last_out) + share * (time.at(first) - time.at(last_out));
        let bounds = ordered(moved(outer, -reach), moved(first, blur));
        // A reading that is off by the bias crosses early or late by that much over the slope.
        let (near, far) = (moved(last_out, -8), moved(first, 8));
        let slope = f64::from((self.volts[near] - self.volts[far]).abs()) / (time.at(near) - time.at(far)).abs();
        let skew = Some(f64::from(self.signal.bias()) / slope).filter(|skew| skew.is_finite()).unwrap_or(0.0);
        Moment { at, sampled, bounds: (bounds.0 - skew, bounds.1 + skew) }
    }
}

fn is_even(time: &Times) -> bool {
    let mean = (time.at(time.count() - 1) - time.at(0)) / (time.count() - 1) as f64;
    time.count() > 16 && (0..16).all(|at| (time.at(at + 1) - time.at(at) - mean).abs() < mean / 2.0)
}
