//! What a step has found while it switches the unit. Nothing is recorded until the power is where the step must leave it.

use anyhow::{Result, bail};
use dmdhil_analysis::power::{self, Event};
use dmdhil_dmd::{Measurement, Verdict, units::Unit};
use dmdhil_reports::Figure;
use indexmap::IndexMap;

use super::plots;
use crate::{
    engine::{Context, Judge, Situation},
    roles::Record,
};

const UNHARMED: &str = "not_overstressed";

pub(super) struct Findings<'a> {
    judge: Judge<'a>,
    /// The worst of each name, since a step may make many cycles.
    measurements: IndexMap<String, Measurement>,
    figures: Vec<Figure>,
    /// The events that have been plotted, each with the rails that it showed.
    plotted: Vec<(Event, Vec<String>)>,
}

impl<'a> Findings<'a> {
    pub(super) fn new(cx: &Context<'a, '_>) -> Self {
        Self { judge: cx.situation().judge, measurements: IndexMap::new(), figures: Vec::new(), plotted: Vec::new() }
    }

    pub(super) fn add(&mut self, measurements: impl IntoIterator<Item = Measurement>) {
        for new in measurements {
            let is_worse = |old: &Measurement| {
                let [old, new] = [old, &new].map(|each| self.judge.apply(each.clone()));
                power::worst([old.clone(), new]) != Some(old)
            };
            if self.measurements.get(&new.name).is_none_or(is_worse) {
                self.measurements.insert(new.name.clone(), new);
            }
        }
    }

    /// Whether it is safe to go on, by the suite's limits.
    pub(super) fn are_good(&self) -> bool {
        self.measurements.values().all(|measurement| !self.judge.apply(measurement.clone()).verdict.blocks())
    }

    pub(super) fn into_measurements(self) -> Vec<Measurement> {
        self.measurements.into_values().collect()
    }

    pub(super) fn record(self, cx: &mut Context) {
        cx.record_all(self.measurements.into_values());
        self.figures.into_iter().for_each(|figure| cx.figure(figure));
    }

    /// Judges a record. If the station cut the sequence short, that is the error, and the unit is
    /// not blamed for what the record then shows.
    pub(super) fn judge(&mut self, record: &Record, event: Event) -> Result<()> {
        self.add(record.findings.iter().cloned());
        let by_station = record.trip.as_ref().filter(|trip| trip.is_the_stations());
        if let Some(view) = &record.view {
            let waveforms = record.waveforms();
            // After an interlock, the record of a power-up has the way down in it too.
            let judgement = power::check(view, &waveforms, if record.trip.is_some() { Event::Any } else { event });
            let checks = if by_station.is_some() { Vec::new() } else { judgement.checks };

            let shown = (event, waveforms.iter().map(|waveform| waveform.name.clone()).collect());
            let is_news = !self.plotted.contains(&shown) || checks.iter().any(|check| check.verdict.blocks());
            if is_news && waveforms.iter().any(|waveform| !waveform.time.is_empty()) {
                self.figures.extend(plots(
                    view,
                    &Vec::from_iter(waveforms.iter().map(Into::into)),
                    &checks,
                    title(event),
                ));
                self.plotted.push(shown);
            }
            self.add([unharmed(judgement.overstressed || record.overstressed, by_station.is_some())]);
            // What an interlock cut short is undecided, which says nothing more than the interlock does.
            self.add(checks.into_iter().filter(|check| record.trip.is_none() || check.verdict != Verdict::Error));
        }
        by_station.map_or(Ok(()), |trip| bail!("{}", trip.reason))
    }
}

fn title(event: Event) -> &'static str {
    match event {
        Event::PowerUp => "Power-up",
        Event::PowerLoss => "Power loss",
        Event::PowerDown | Event::Any => "Power-down",
    }
}

fn unharmed(overstressed: bool, by_station: bool) -> Measurement {
    let measurement = Measurement::required(UNHARMED, !overstressed, "data sheet");
    let verdict = if by_station { Verdict::Error } else { Verdict::Fail };
    if overstressed {
        measurement.ruled(verdict, "the unit was overstressed, and must not be shipped")
    } else {
        measurement
    }
}

/// The limits that judging an event applies.
pub(super) fn limits(at: &Situation, event: Event) -> Vec<Measurement> {
    if at.roles.knows_rules() { power::check(at.profile, &[], event).checks } else { Vec::new() }
}

/// Those that the bench cannot see.
pub(super) fn gaps(at: &Situation, event: Event) -> Vec<Measurement> {
    let blind =
        (!at.roles.sees_rails()).then(|| Measurement::not_measured(UNHARMED, Unit::Count, "no scope is on the rails"));
    at.roles.unseen_rules(event).into_iter().chain(blind).collect()
}
