//! Follows one run, and works out when it will end.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use dmdhil_dmd::units::Seconds;
use jiff::{SignedDuration, Timestamp};

use super::status::{ReadPoint, Status, Stress};
use crate::engine::{Amount, Exposure};

/// A log gets a line at each tenth of a stress. It also gets one after this long in a step, and then ever more rarely.
const FIRST_LINE: Duration = Duration::from_secs(5);
const RAREST_LINE: Duration = Duration::from_secs(600);
/// A soak that is shorter than this has no lines at its tenths.
const BRIEF: Seconds = Seconds(300.0);
/// A twin's speed is that of about so many seconds.
const MARKS: usize = 5;

pub(super) struct Tracker {
    pub(super) status: Status,
    /// The least time from the start of each outermost step to the end of the run.
    ahead: Vec<Seconds>,
    /// Which of those steps is running, and since when on the run's clock.
    place: (usize, Seconds),
    /// Of the step that is running.
    exposure: Option<Exposure>,
    last_sign: Instant,
    /// The wall's clock beside the run's.
    marks: VecDeque<(Instant, Seconds)>,
    last_line: Instant,
    between_lines: Duration,
    tenths_logged: u8,
}

impl Tracker {
    pub(super) fn new(status: Status, mut durations: Vec<Seconds>) -> Self {
        for place in (1..durations.len()).rev() {
            durations[place - 1] = durations[place - 1] + durations[place];
        }
        Self {
            status,
            ahead: durations,
            place: (0, Seconds::ZERO),
            exposure: None,
            last_sign: Instant::now(),
            marks: VecDeque::new(),
            last_line: Instant::now(),
            between_lines: FIRST_LINE,
            tenths_logged: 0,
        }
    }

    pub(super) fn stir(&mut self) {
        self.last_sign = Instant::now();
    }

    pub(super) fn set_clock(&mut self, at: Seconds) {
        self.status.elapsed = at;
        if self.marks.back().is_none_or(|(wall, _)| wall.elapsed() >= Duration::from_secs(1)) {
            self.marks.drain(..self.marks.len().saturating_sub(MARKS));
            self.marks.push_back((Instant::now(), at));
        }
    }

    /// The steps of a read point have the `place` of the stress around them.
    pub(super) fn begin_step(&mut self, title: String, place: usize) {
        (self.status.step, self.status.doing) = (Some(title), None);
        if place != self.place.0 {
            (self.place, self.exposure, self.status.temperatures) = ((place, self.status.elapsed), None, None);
            (self.last_line, self.between_lines, self.tenths_logged) = (Instant::now(), FIRST_LINE, 0);
        }
    }

    pub(super) fn expose(&mut self, exposure: Exposure) {
        let Exposure { time, done, planned, .. } = exposure;
        self.status.stress = Some(Stress { time, done, planned, share: exposure.share() });
        self.exposure = Some(exposure);
    }

    pub(super) fn status(&self) -> Status {
        let (now, mut status) = (Timestamp::now(), self.status.clone());
        let speed = match self.marks.front() {
            _ if !status.subject.simulated => 1.0,
            Some(&(wall, at)) => (status.elapsed - at) / Seconds::from(self.last_sign.saturating_duration_since(wall)),
            None => 0.0,
        };
        let after = |time: Seconds| {
            let wait = SignedDuration::try_from_secs_f64(time.0 / speed).ok().filter(|_| speed.is_finite())?;
            now.checked_add(wait).ok()
        };
        let ahead = |place: usize| self.ahead.get(place).copied().unwrap_or_default();
        let (place, began) = self.place;
        let by_the_plan = ahead(place) - ahead(place + 1) - (status.elapsed - began);
        let left = self.exposure.map_or(by_the_plan, |it| it.left).max(Seconds::ZERO) + ahead(place + 1);
        let next = self.exposure.and_then(|it| it.next_read_point);
        status.next_read_point = next.map(|(point, time)| ReadPoint { after: point, expected: after(time) });
        status.remaining = (left > Seconds::ZERO).then_some(left);
        status.expected_end = status.remaining.and_then(after);
        (status.updated, status.quiet) = (now, self.last_sign.elapsed().into());
        status
    }

    /// A line for the log, if one is due.
    pub(super) fn headway(&mut self) -> Option<String> {
        let is_long = |it: &Exposure| !matches!(it.planned, Amount::Time(time) if time < BRIEF);
        let tenths = self.exposure.filter(is_long).map_or(0, |it| (it.share() * 10.0) as u8);
        if self.last_line.elapsed() >= self.between_lines {
            self.between_lines = (self.between_lines * 2).min(RAREST_LINE);
        } else if tenths <= self.tenths_logged {
            return None;
        }
        (self.last_line, self.tenths_logged) = (Instant::now(), tenths);
        let status = self.status();
        let facts = status.facts().into_iter().map(|(heading, fact)| format!("{heading}: {fact}"));
        let simulated = if status.subject.simulated { " SIMULATED" } else { "" };
        let time = status.updated.strftime("%Y-%m-%d %H:%M:%S UTC");
        Some(format!("[{time}{simulated}] {}", facts.collect::<Vec<_>>().join(" | ")))
    }
}
