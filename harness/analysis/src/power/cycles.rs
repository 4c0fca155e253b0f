//! The story of a capture: its rails and pins, and the power cycles that the rails make up.

use dmdhil_dmd::{
    Profile,
    profile::{Rail, Role},
    units::Volts,
};
use rayon::prelude::*;

use super::{
    Series,
    buffers::Buffers,
    offset::{Cause, Offset},
    signal::Signal,
    spans::{Moment, Span},
    track::{BRIEF, Cycle, Track},
};

/// A channel may have this many times the noise of another on the same range (assumed).
const NOISIER: f32 = 3.0;
/// Work on a rail takes a copy of it, so those with more samples than this are taken one at a time.
const LONG: usize = 1 << 25;

pub(super) struct Scene<'a> {
    pub profile: &'a Profile,
    pub rails_a_thread: usize,
    tracks: Vec<Track<'a>>,
    /// The waveforms that are not rails.
    others: Vec<Signal<'a>>,
    pub cycles: Vec<Cycle>,
}

impl<'a> Scene<'a> {
    pub(super) fn new(profile: &'a Profile, waveforms: &'a [Series], corrected: Cause, buffers: &'a Buffers) -> Self {
        let is_long = waveforms.iter().any(|wave| wave.samples.len() > LONG);
        let rails_a_thread = if is_long { profile.rails.len() } else { 1 };
        let (rails, others): (Vec<_>, Vec<_>) = waveforms.iter().partition(|wave| profile.rail(&wave.name).is_some());
        let track = |wave: &'a Series| {
            Some(Track::new(profile, profile.rail(&wave.name)?, Signal::new(wave, buffers)?, corrected))
        };
        let tracks = rails.into_par_iter().with_min_len(rails_a_thread).with_max_len(1).filter_map(track).collect();
        let others = others.into_par_iter().filter_map(|wave| Signal::new(wave, buffers)).collect();
        let mut scene = Self { profile, rails_a_thread, tracks, others, cycles: Vec::new() };
        scene.cycles = scene.find_cycles();
        scene.doubt_noise();
        scene
    }

    /// A rail that is never off does not show its instrument alone, but the other rails do.
    fn doubt_noise(&mut self) {
        let shown = self.tracks.iter().filter(|track| track.signal.shows_instrument());
        let known: Vec<_> = shown.map(|it| (it.signal.sigma().max(it.signal.code()), it.rail.nominal)).collect();
        for Track { signal, rail, .. } in self.tracks.iter_mut().filter(|track| !track.signal.shows_instrument()) {
            // A higher rail needs a wider range, which has more noise.
            let scaled = |&(sigma, nominal): &(f32, Volts)| sigma * (rail.nominal / nominal).abs().max(1.0) as f32;
            let most = known.iter().map(scaled).reduce(f32::max).map(|sigma| NOISIER * sigma.max(signal.code()));
            signal.may_be_ripple = most.filter(|&most| signal.sigma() > most).map(|_| {
                format!("{} varies more than the other channels' noise explains; capture it while off too", rail.name)
            });
        }
    }

    /// The most doubtful offset of any rail, unless all are the instrument's.
    pub(super) fn doubtful_offset(&self) -> Option<(&'a str, Offset)> {
        let offsets = self.tracks.iter().filter_map(|track| Some((track.rail, track.offset?)));
        let share = |(rail, offset): &(&Rail, Offset)| (f64::from(offset.volts) / rail.nominal.0).abs();
        let worst = offsets.max_by(|a, b| a.1.cause.cmp(&b.1.cause).then(share(a).total_cmp(&share(b))));
        worst.filter(|(_, offset)| offset.cause > Cause::Instrument).map(|(rail, offset)| (rail.name.as_str(), offset))
    }

    fn find_cycles(&self) -> Vec<Cycle> {
        let mut charged: Vec<Span> = self.mirrors().flat_map(|track| track.charged.iter().copied()).collect();
        charged.sort_by(|a, b| a.from.bounds.0.total_cmp(&b.from.bounds.0));
        let mut cycles: Vec<Cycle> = Vec::new();
        for span in charged {
            match cycles.last_mut() {
                Some(cycle) if span.from.at < cycle.span.to.at + BRIEF => {
                    if span.to.at >= cycle.span.to.at {
                        cycle.span.to = span.to;
                    }
                }
                last => {
                    let after = last.map_or(f64::NEG_INFINITY, |cycle| cycle.span.to.at);
                    cycles.push(Cycle { span, after, last_start: span.from.at, glitch: false });
                }
            }
        }
        for cycle in &mut cycles {
            let all_up = self.mirrors().all(|track| !cycle.overlapping(&track.in_range).is_empty());
            let starts = self.mirrors().filter_map(|track| track.started(cycle));
            cycle.last_start = starts.map(|moment| moment.at).fold(f64::NEG_INFINITY, f64::max);
            cycle.glitch = cycle.span.length() < BRIEF && !all_up;
        }
        cycles
    }

    /// The rail's track, or why there is none.
    pub(super) fn rail(&self, name: &str) -> Result<&Track<'a>, String> {
        let track = self.tracks.iter().find(|track| track.rail.name == name);
        track.ok_or_else(|| format!("{name} is not in the capture"))
    }

    /// The pin's or signal's waveform, if it was captured.
    pub(super) fn other(&self, name: &str) -> Option<&Signal<'a>> {
        self.others.iter().find(|signal| signal.name == name)
    }

    /// The logic inputs that were captured.
    pub(super) fn inputs(&self) -> impl Iterator<Item = &Signal<'a>> {
        self.others.iter().filter(|it| it.name == super::ANY_INPUT || self.profile.input_pin(&it.name).is_some())
    }

    pub(super) fn mirrors(&self) -> impl Iterator<Item = &Track<'a>> {
        self.tracks.iter().filter(|track| track.rail.role == Role::Mirror)
    }

    /// The cycles that are more than a spike.
    pub(super) fn whole_cycles(&self) -> impl Iterator<Item = &Cycle> {
        self.cycles.iter().filter(|cycle| !cycle.glitch)
    }

    /// Whether the capture shows this cycle's end, or the beginning of that.
    pub(super) fn goes_down(&self, cycle: &Cycle) -> bool {
        cycle.span.to.seen() || self.mirrors().any(|track| track.fell(cycle).is_some())
    }

    /// How many power-ups and power-downs the capture shows.
    pub(super) fn events(&self) -> (usize, usize) {
        let comes_up = |cycle: &&Cycle| self.mirrors().any(|track| track.started(cycle).is_some_and(Moment::seen));
        (self.whole_cycles().filter(comes_up).count(), self.whole_cycles().filter(|c| self.goes_down(c)).count())
    }
}
