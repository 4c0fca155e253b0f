//! How one run stands. Its runner keeps this in the run's folder, for other processes to read.

use std::{fs, path::Path};

use dmdhil_dmd::units::{Celsius, Seconds};
use dmdhil_reports::Store;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::alarm::Subject;
use crate::engine::{Amount, Temperatures};

const FORMAT: u32 = 1;
const FILE: &str = "status.json";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Status {
    format: u32,
    #[serde(flatten)]
    pub(crate) subject: Subject,
    started: Timestamp,
    pub(super) updated: Timestamp,
    /// How long the run had then given no sign of life, and how long it may.
    pub(super) quiet: Seconds,
    pub(super) stalled_after: Seconds,
    /// On the run's clock.
    pub(super) elapsed: Seconds,
    pub(super) step: Option<String>,
    pub(super) doing: Option<String>,
    pub(super) question: Option<String>,
    /// Of the latest soak or temperature cycle.
    pub(crate) stress: Option<Stress>,
    pub(super) temperatures: Option<Temperatures>,
    pub(super) next_read_point: Option<ReadPoint>,
    /// The least time that is left on the run's clock.
    pub(super) remaining: Option<Seconds>,
    pub(super) expected_end: Option<Timestamp>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Stress {
    /// Within tolerance of a target.
    pub(super) time: Seconds,
    pub(super) done: Amount,
    pub(super) planned: Amount,
    /// From 0 to 1.
    pub(crate) share: f64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct ReadPoint {
    pub(super) after: Amount,
    pub(super) expected: Option<Timestamp>,
}

impl Status {
    pub(super) fn new(subject: Subject, started: Timestamp, stalled_after: Seconds) -> Self {
        Self {
            format: FORMAT,
            subject,
            started,
            updated: started,
            quiet: Seconds::ZERO,
            stalled_after,
            elapsed: Seconds::ZERO,
            step: None,
            doing: None,
            question: None,
            stress: None,
            temperatures: None,
            next_read_point: None,
            remaining: None,
            expected_end: None,
        }
    }

    /// It is no part of the record, so a failure to write it stops nothing.
    pub(super) fn write(&self, folder: &Path) {
        let (draft, text) = (folder.join(format!(".{FILE}")), serde_json::to_vec(self).unwrap_or_default());
        let _ = fs::write(&draft, text).and_then(|()| fs::rename(&draft, folder.join(FILE)));
    }

    pub(super) fn remove(folder: &Path) {
        let _ = fs::remove_file(folder.join(FILE));
    }

    pub(super) fn read(store: &Store, run_id: &str) -> Option<Self> {
        let status: Self = serde_json::from_slice(&fs::read(store.folder_of(run_id).ok()?.join(FILE)).ok()?).ok()?;
        (status.format <= FORMAT && status.subject.run_id.as_deref() == Some(run_id)).then_some(status)
    }

    /// For a run that is not moving.
    pub(super) fn expect_nothing(&mut self) {
        self.expected_end = None;
        self.next_read_point.iter_mut().for_each(|point| point.expected = None);
    }

    /// What is known of it, in words, each under a heading.
    pub(crate) fn facts(&self) -> Vec<(&'static str, String)> {
        let step = self.step.as_ref().map(|step| match &self.doing {
            Some(doing) => format!("{step}: {doing}"),
            None => step.clone(),
        });
        let stress = self.stress.map(|Stress { time, done, planned, .. }| match done {
            Amount::Time(_) => format!("{} of {}", amount(done), amount(planned)),
            Amount::Cycles(done) => format!("{done} of {}, with {} at temperature", amount(planned), span(time)),
        });
        let temperatures = self.temperatures.map(|Temperatures { array, air, set_point }| {
            let each = [("array", Some(array)), ("air", air), ("set point", set_point)].into_iter();
            let show = |(name, value): (_, Option<Celsius>)| Some(format!("{name} {:.1} °C", value?.0));
            each.filter_map(show).collect::<Vec<_>>().join(", ")
        });
        let read_point = self.next_read_point.map(|ReadPoint { after, expected }| {
            let when = expected.map(|time| format!(", about {}", moment(time))).unwrap_or_default();
            format!("after {}{when}", amount(after))
        });
        let end = self.expected_end.zip(self.remaining);
        let facts = [
            ("Step", step),
            ("Question", self.question.clone()),
            ("Stress done", stress),
            ("Run time", Some(span(self.elapsed))),
            ("Temperatures", temperatures),
            ("Next read point", read_point),
            ("Expected end", end.map(|(time, left)| format!("{} or later, {} to go", moment(time), span(left)))),
        ];
        facts.into_iter().filter_map(|(heading, fact)| Some((heading, fact?))).collect()
    }
}

fn amount(amount: Amount) -> String {
    match amount {
        Amount::Time(time) => span(time),
        Amount::Cycles(cycles) => format!("{cycles} cycles"),
    }
}

/// Rounded down, so that no soak looks complete before it is.
pub(super) fn span(Seconds(time): Seconds) -> String {
    match time {
        ..60.0 => format!("{} s", time.max(0.0).floor()),
        ..3600.0 => format!("{} min", (time / 60.0).floor()),
        _ => format!("{} h", (time / 360.0).floor() / 10.0),
    }
}

pub(crate) fn moment(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}
