//! The lot report as a page.

use std::path::Path;

use dmdhil_dmd::Verdict;
use serde::Serialize;

use super::LotReport;
use super::process::{AtStation, Process};
use crate::error::Result;
use crate::figure::{Axis, Bar, Figure, Mark, Plot};
use crate::page::charts::ControlChart;
use crate::page::plot::{self, Drawn};
use crate::page::{self, Shell, link};

/// The measurements whose charts the page has; each pair takes about 9 kB.
const CHARTED: usize = 250;
const STATION_PLOTS: usize = 4;

#[derive(Serialize)]
struct Page<'a> {
    lot: &'a LotReport,
    /// To the report of each failed unit that has one.
    links: Vec<Option<String>>,
    figures: Vec<Drawn>,
    /// By place in the report's measurements.
    charts: Vec<(usize, [Drawn; 2])>,
    uncharted: usize,
    station_figures: Vec<Drawn>,
}

pub(super) fn render(lot: &LotReport, path: &Path) -> Result<String> {
    let passed: Vec<_> = lot.history.iter().map(|&verdict| f64::from(verdict == Verdict::Pass)).collect();
    let mut figures =
        Vec::from_iter(ControlChart::of_yield(&passed).map(|it| it.draw("Yield of first tests", "ratio")));
    for (device, (map, runs)) in &lot.defects {
        let caption =
            format!("All defects of {} screenings; a larger sign stands for several.", page::count(*runs as u64));
        figures.push(plot::draw(
            &Figure::new(format!("Mirror defects · {device}"), Plot::Map(map.clone())).with_caption(caption),
        ));
    }

    let varying =
        lot.measurements.iter().enumerate().filter_map(|(place, it)| Some((place, &it.test.unit, it.charts.as_ref()?)));
    let uncharted = varying.clone().count().saturating_sub(CHARTED);
    let charts =
        varying.take(CHARTED).map(|(place, unit, it)| (place, [it.0.draw(unit), it.1.draw("Control chart", unit)]));

    let mut differing: Vec<_> = lot.measurements.iter().filter(|process| process.stations_differ).collect();
    differing.sort_by(|one, other| other.station_offset.unwrap_or(0.0).total_cmp(&one.station_offset.unwrap_or(0.0)));
    let station_figures = differing.into_iter().take(STATION_PLOTS).map(by_station).collect();

    let subject = match &lot.scope.lots[..] {
        [only] if lot.lots.len() == 1 => format!("Lot {only}"),
        [] | [_] => "All chosen runs".into(),
        several => format!("{} lots", several.len()),
    };
    let links = lot.unit_reports.iter().map(|report| link::between(path, report)).collect();
    let shell = Shell { kind: "Lot report", subject: &subject, simulated: lot.simulated };
    page::render(
        include_str!("page.html"),
        &shell,
        &Page { lot, links, figures, charts: charts.collect(), uncharted, station_figures },
    )
}

fn by_station(process: &Process) -> Drawn {
    let bar = |it: &AtStation| Bar {
        label: it.name.clone(),
        from: it.mean - it.sigma,
        to: it.mean + it.sigma,
        failed: false,
    };
    let (axis, marks) = (Axis::new("", &process.test.unit), vec![Mark::new("mean of all", process.capability.mean)]);
    let plot = Plot::Bars { axis, bars: process.stations.iter().map(bar).collect(), marks };
    plot::draw(&Figure::new(&process.label, plot).with_caption("Each station's mean ± one standard deviation."))
}
