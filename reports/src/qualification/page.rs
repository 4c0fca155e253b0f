//! The evidence as a page.

use std::collections::HashSet;
use std::path::Path;

use minijinja::{context, value::Serde};

use super::{Drift, Evidence, StressTest, Unit};
use crate::error::Result;
use crate::figure::{Axis, Figure, Line, Mark, Plot};
use crate::files;
use crate::page::{self, Shell, plot};

/// The parameters that have drifted most are drawn, each under one set of conditions.
const PLOTS: usize = 4;
/// With more units than colours, all but the worst share one.
const NAMED_LINES: usize = 8;
/// Of temperature, each with [`NAMED_LINES`] units.
const TRACES: usize = 30;

impl Evidence {
    /// Writes it as one self-contained HTML page.
    pub fn write(&self, path: &Path) -> Result<()> {
        let plots = |test: &StressTest| {
            let mut drawn = HashSet::new();
            let moved = test.drift.iter().filter(|it| it.worst != 0.0 && drawn.insert(&it.parameter.name)).take(PLOTS);
            moved.map(|drift| plot::draw(&figure(test, drift))).collect::<Vec<_>>()
        };
        let content = context! {
            evidence => Serde(self),
            // In a style sheet, where the template's own escaping does not hold.
            margin => self.report_id.chars().map(|c| format!("\\{:06x}", u32::from(c))).collect::<String>(),
            traces => Serde(self.tests.iter().map(traces).collect::<Vec<_>>()),
            traced => TRACES * NAMED_LINES,
            plots => Serde(self.tests.iter().map(plots).collect::<Vec<_>>()),
        };
        let mut devices: Vec<_> = self.tests.iter().map(|test| test.device.as_str()).collect();
        devices.dedup();
        let shell = Shell { kind: "Qualification evidence", subject: &devices.join(", "), simulated: self.simulated };
        files::write_whole(path, page::render(include_str!("evidence.html"), &shell, &content)?.as_bytes())
    }
}

fn traces(test: &StressTest) -> Vec<plot::Drawn> {
    let traced: Vec<_> = test.units.iter().filter(|unit| unit.trace.iter().any(|line| !line.x.is_empty())).collect();
    let figure = |units: &[&Unit]| {
        let line = |unit: &&Unit| {
            let mut points: Vec<_> =
                unit.trace.iter().flat_map(|it| it.x.iter().copied().zip(it.y.iter().copied())).collect();
            points.sort_by(|one, other| one.0.total_cmp(&other.0));
            Line::new(&unit.serial, points)
        };
        let stress = units.iter().find_map(|unit| unit.stress.as_ref());
        let targets = stress.into_iter().flat_map(|stress| [Some(stress.hot), stress.cold]).flatten();
        let plot = Plot::Lines {
            x: Axis::new("time in the run", "s"),
            y: Axis::new("", "°C"),
            lines: units.iter().map(line).collect(),
            limits: targets.map(|target| Mark::new(format!("target {target}"), target.0)).collect(),
            marks: Vec::new(),
        };
        plot::draw(&Figure::new("Array temperature", plot))
    };
    traced.chunks(NAMED_LINES).take(TRACES).map(figure).collect()
}

fn figure(test: &StressTest, drift: &Drift) -> Figure {
    let cycled = test.units.iter().any(|unit| unit.stress.as_ref().is_some_and(|stress| stress.cold.is_some()));
    let (x, scale) = if cycled { ("cycles", 1.0) } else { ("hours of stress", 3600.0) };
    let readings = || test.units.iter().filter_map(|unit| Some((unit, unit.readings.get(&drift.parameter)?)));
    let name = |unit: &Unit| match test.units.len() <= NAMED_LINES || unit.serial == drift.worst_serial {
        true => unit.serial.clone(),
        false => "other units".into(),
    };
    // Units differ by far more than they drift, so each starts from zero.
    let lines = readings().map(|(unit, all)| {
        Line::new(name(unit), all.iter().map(|reading| (reading.after / scale, reading.value - all[0].value)))
    });
    let plot = Plot::Lines {
        x: Axis::new(x, ""),
        y: Axis::new("change", &drift.parameter.unit),
        lines: lines.collect(),
        limits: Vec::new(),
        marks: Vec::new(),
    };
    Figure::new(drift.parameter.title(), plot)
}
