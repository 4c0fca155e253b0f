//! How long a trial has yet to go. Nothing is judged by it.

use dmdhil_bench::Fixture;
use dmdhil_bench::chamber::{ROOM, Report};
use dmdhil_dmd::units::{Celsius, CelsiusPerSecond, Seconds};

use super::tally::Tally;
use super::thermometer::Sample;
use crate::engine::{Amount, Exposure, Temperatures};

/// A trial's read points, in order.
pub(super) enum Schedule {
    Soak(Vec<Seconds>),
    Cycles(Vec<u32>, Laps),
}

/// Times the cycles, since a chamber seldom keeps to the planned ramp.
pub(super) struct Laps {
    /// As planned, until one has been timed.
    mean: Seconds,
    /// The count of cycles, and when it was reached: the first that this process saw, and the latest.
    marks: Option<[(u32, Seconds); 2]>,
}

impl Laps {
    pub(super) fn new(planned: Seconds) -> Self {
        Self { mean: planned, marks: None }
    }

    /// The time from `now`, when `done` are behind, until `goal` are.
    fn until(&mut self, goal: u32, done: u32, now: Seconds) -> Seconds {
        let [first, latest] = self.marks.get_or_insert([(done, now); 2]);
        if done > latest.0 {
            *latest = (done, now);
            self.mean = (now - first.1) / f64::from(done - first.0);
        }
        (self.mean * f64::from(goal.saturating_sub(done)) - (now - latest.1).min(self.mean)).max(Seconds::ZERO)
    }
}

impl Schedule {
    pub(super) fn exposure(&mut self, tally: &Tally, sample: &Sample, rate: CelsiusPerSecond) -> Exposure {
        let (stress, time) = (&tally.stress, tally.stress.time);
        match self {
            Self::Soak(read_points) => {
                let planned = stress.planned_time.unwrap_or_default();
                let until = |goal: Seconds| ramp(sample.array, stress.hot, rate) + (goal - time).max(Seconds::ZERO);
                let left = match time < planned {
                    true => until(planned) + ramp(stress.hot, ROOM, rate),
                    false => ramp(sample.array, ROOM, rate),
                };
                let next_read_point = read_points.get(tally.read_points).map(|&at| (Amount::Time(at), until(at)));
                Exposure { time, done: Amount::Time(time), planned: Amount::Time(planned), next_read_point, left }
            }
            Self::Cycles(read_points, laps) => {
                let planned = stress.planned_cycles.unwrap_or_default();
                let mut until = |goal| laps.until(goal, stress.cycles, sample.at);
                let next = read_points.get(tally.read_points).filter(|&&at| at <= planned);
                Exposure {
                    time,
                    done: Amount::Cycles(stress.cycles),
                    planned: Amount::Cycles(planned),
                    next_read_point: next.map(|&at| (Amount::Cycles(at), until(at))),
                    left: until(planned),
                }
            }
        }
    }
}

/// Of a soak with no chamber.
pub(super) fn in_the_room(time: Seconds, planned: Seconds) -> Exposure {
    let left = planned - time;
    Exposure { time, done: Amount::Time(time), planned: Amount::Time(planned), next_read_point: None, left }
}

pub(super) fn temperatures(sample: &Sample, chamber: Option<&Report>) -> Temperatures {
    let (air, set_point) = chamber.map_or((None, None), |chamber| (chamber.air, chamber.set_point));
    Temperatures { array: sample.array, air, set_point }
}

/// At the step's `own` rate, or else the chamber's.
pub(super) fn planned_ramp(from: Celsius, to: Celsius, own: Option<CelsiusPerSecond>, fixture: &Fixture) -> Seconds {
    fixture.chamber.as_ref().map_or(Seconds::ZERO, |chamber| ramp(from, to, own.unwrap_or(chamber.ramp)))
}

fn ramp(from: Celsius, to: Celsius, rate: CelsiusPerSecond) -> Seconds {
    Seconds((to - from).abs().0 / rate.0)
}
