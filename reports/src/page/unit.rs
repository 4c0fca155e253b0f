//! The report on one run: verdict and reason, then margins, plots, every result and traceability.

use dmdhil_dmd::{Measurement, Verdict};
use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::plot::{self, Drawn};
use super::row::{Row, headroom};
use super::{Shell, percent};
use crate::error::Result;
use crate::figure::{Axis, Figure, Mark, Plot};
use crate::{Gap, Identity, Instrument, Log, Run, RunSummary, Step};

const TIGHTEST: usize = 6;
/// More problems than this are left to the steps' own tables.
const PROBLEMS: usize = 25;

#[derive(Serialize)]
struct Page<'a> {
    run: RunSummary,
    reason: String,
    identity: &'a Identity,
    finished: Option<jiff::Timestamp>,
    instruments: &'a [Instrument],
    gaps: &'a [Gap],
    notes: &'a [String],
    /// What the bench lacked, and for each reason the names of what it has not measured.
    limited_bench: Option<&'a str>,
    unseen: Vec<(&'a str, IndexSet<&'a str>)>,
    /// For each reason, the steps that were skipped for it.
    skipped: Vec<(&'a str, IndexSet<String>)>,
    calibrations: Vec<(&'a String, String)>,
    problems: Vec<Row>,
    more_problems: usize,
    loosened: Vec<Row>,
    tightest: Vec<Row>,
    shmoos: Vec<Shmoo>,
    figures: Vec<Drawn>,
    retried: usize,
    steps: Vec<StepView<'a>>,
}

#[derive(Serialize)]
struct StepView<'a> {
    name: &'a str,
    conditions: String,
    attempt: u32,
    superseded: bool,
    skipped: bool,
    verdict: Verdict,
    reason: &'a Option<String>,
    duration: f64,
    notes: &'a [String],
    rows: Vec<Row>,
    figures: Vec<Drawn>,
}

/// A swept step's verdicts: its last condition across, the others down.
#[derive(Serialize)]
struct Shmoo {
    name: String,
    across: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<Option<Cell>>)>,
}

/// A verdict and the tightest margin.
type Cell = (Verdict, String);

pub(crate) fn render(run: &Run) -> Result<String> {
    let mut sweeps = IndexMap::<&str, Vec<&Step>>::new();
    run.deciding_steps().for_each(|step| sweeps.entry(&step.name).or_default().push(step));
    // The top of the page has one set of plots for each step: that of its worst point. Trouble comes first.
    let mut featured: IndexMap<_, _> = sweeps.iter().map(|(&name, points)| (name, worst(points))).collect();
    featured.sort_by_cached_key(|_, step| !step.verdict.blocks());
    let is_featured =
        |step: &Step| std::ptr::eq(featured.get(step.name.as_str()).map_or(std::ptr::null(), |&it| it), step);

    let results: Vec<(&Step, &Measurement)> = run
        .deciding_steps()
        .flat_map(|step| step.measurements.iter().map(move |measurement| (step, measurement)))
        .collect();
    let row = |&(step, measurement): &(&Step, &Measurement)| Row::new(&title(step), measurement);
    let mut problems: Vec<_> =
        results.iter().filter(|result| result.1.verdict.blocks() || result.1.verdict == Verdict::Marginal).collect();
    problems.sort_by_key(|result| (result.1.verdict != Verdict::Fail, !result.1.verdict.blocks()));

    let page = Page {
        run: RunSummary::of(run),
        reason: reason(run, &results),
        identity: &run.identity,
        finished: run.finished,
        instruments: &run.instruments,
        gaps: &run.gaps,
        notes: &run.notes,
        limited_bench: run.limited_bench(),
        unseen: unseen(&results),
        skipped: skipped(run),
        calibrations: run.calibrations.iter().map(|(name, last_day)| (name, last_day.to_string())).collect(),
        more_problems: problems.len().saturating_sub(PROBLEMS),
        problems: problems.into_iter().take(PROBLEMS).map(row).collect(),
        loosened: once_each(results.iter().filter(|result| result.1.loosened.is_some())).map(row).collect(),
        tightest: tightest(&results).map(row).collect(),
        shmoos: sweeps.values().filter_map(|points| shmoo(points)).collect(),
        figures: featured.values().flat_map(|step| figures(step, &run.gaps)).collect(),
        retried: run.steps.iter().filter(|step| step.superseded).count(),
        steps: run
            .steps
            .iter()
            .map(|step| view(step, if is_featured(step) { Vec::new() } else { figures(step, &run.gaps) }))
            .collect(),
    };
    let shell = Shell { kind: "Unit report", subject: &run.identity.serial, simulated: run.identity.simulated };
    super::render(include_str!("templates/unit.html"), &shell, &page)
}

fn view(step: &Step, figures: Vec<Drawn>) -> StepView<'_> {
    StepView {
        name: &step.name,
        conditions: step.conditions_text(),
        attempt: step.attempt,
        superseded: step.superseded,
        skipped: step.why_skipped().is_some(),
        verdict: step.verdict,
        reason: &step.reason,
        duration: step.duration,
        notes: &step.notes,
        rows: step.measurements.iter().map(|measurement| Row::new("", measurement)).collect(),
        figures,
    }
}

fn reason(run: &Run, results: &[(&Step, &Measurement)]) -> String {
    let count = |verdict| results.iter().filter(|result| result.1.verdict == verdict).count();
    match (&run.reason, run.verdict) {
        (Some(reason), _) => reason.clone(),
        (None, Verdict::Pass) => {
            let limited = results.iter().filter(|result| result.1.margin().is_some()).count();
            let skipped = run.deciding_steps().filter_map(Step::why_skipped).count();
            let flags = [
                (count(Verdict::Marginal), "marginal"),
                (count(Verdict::NotMeasured).saturating_sub(skipped), "not measured"),
                (skipped, if skipped == 1 { "step skipped" } else { "steps skipped" }),
            ];
            let flags = flags.iter().filter(|flag| flag.0 > 0).map(|(count, what)| format!("; {count} {what}"));
            format!("{limited} measurements are within their limits{}.", flags.collect::<String>())
        }
        (None, Verdict::Interrupted) => "The process ended before the run did. `dmdhil resume` continues it.".into(),
        (None, _) => String::new(),
    }
}

fn unseen<'a>(results: &[(&'a Step, &'a Measurement)]) -> Vec<(&'a str, IndexSet<&'a str>)> {
    let mut names = IndexMap::<&str, IndexSet<&str>>::new();
    let ran = results.iter().filter(|(step, _)| step.index > 0 && step.why_skipped().is_none());
    for (_, measurement) in ran.filter(|(_, it)| it.verdict == Verdict::NotMeasured) {
        names.entry(measurement.note.as_deref().unwrap_or_default()).or_default().insert(&measurement.name);
    }
    names.into_iter().collect()
}

fn skipped(run: &Run) -> Vec<(&str, IndexSet<String>)> {
    let mut steps = IndexMap::<&str, IndexSet<String>>::new();
    for (step, why) in run.deciding_steps().filter_map(|step| Some((step, step.why_skipped()?))) {
        steps.entry(why).or_default().insert(title(step));
    }
    steps.into_iter().collect()
}

fn title(step: &Step) -> String {
    if step.conditions.is_empty() { step.name.clone() } else { format!("{} [{}]", step.name, step.conditions_text()) }
}

/// The first of each measurement, whatever the conditions.
fn once_each<'a, 'b: 'a>(
    results: impl Iterator<Item = &'a (&'b Step, &'b Measurement)>,
) -> impl Iterator<Item = &'a (&'b Step, &'b Measurement)> {
    let mut seen = IndexSet::new();
    results.filter(move |result| seen.insert((&result.0.name, &result.1.name)))
}

fn tightest<'a, 'b>(
    results: &'a [(&'b Step, &'b Measurement)],
) -> impl Iterator<Item = &'a (&'b Step, &'b Measurement)> {
    let passed = results.iter().filter(|result| result.1.verdict == Verdict::Pass);
    let mut ranked: Vec<_> = passed.filter_map(|result| Some((headroom(result.1)?, result))).collect();
    ranked.sort_by(|one, other| one.0.total_cmp(&other.0));
    once_each(ranked.into_iter().map(|ranked| ranked.1)).take(TIGHTEST)
}

fn least_headroom(step: &Step) -> Option<f64> {
    step.measurements.iter().filter_map(headroom).reduce(f64::min)
}

fn worst<'a>(points: &[&'a Step]) -> &'a Step {
    let rank = |step: &Step| if step.verdict.blocks() { f64::MIN } else { least_headroom(step).unwrap_or(f64::MAX) };
    points.iter().copied().min_by(|one, other| rank(one).total_cmp(&rank(other))).expect("a step has a point")
}

fn shmoo(points: &[&Step]) -> Option<Shmoo> {
    let across = &points.iter().find_map(|step| step.conditions.last())?.name;
    let mut columns = IndexSet::new();
    let mut rows = IndexMap::<String, IndexMap<usize, Vec<&Step>>>::new();
    for &step in points {
        let Some(position) = step.conditions.iter().find(|condition| condition.name == *across) else { continue };
        let others = step.conditions.iter().filter(|condition| condition.name != *across);
        let down = others.map(|other| format!("{} {}", other.name, other.label)).collect::<Vec<_>>().join(", ");
        rows.entry(down).or_default().entry(columns.insert_full(position.label.clone()).0).or_default().push(step);
    }
    let cell = |repeats: &Vec<&Step>| {
        let step = worst(repeats);
        (step.verdict, least_headroom(step).map(percent).unwrap_or_default())
    };
    let cells = |row: &IndexMap<usize, _>| (0..columns.len()).map(|column| row.get(&column).map(cell)).collect();
    let rows: Vec<_> = rows.iter().map(|(down, row)| (down.clone(), cells(row))).collect();
    let (name, across) = (points[0].name.clone(), across.clone());
    (rows.len() * columns.len() > 1).then(|| Shmoo { name, across, columns: columns.into_iter().collect(), rows })
}

/// A step's own figures, and one plot of its logs for each unit.
fn figures(step: &Step, gaps: &[Gap]) -> Vec<Drawn> {
    let mut by_unit = IndexMap::<&str, Vec<&Log>>::new();
    step.logs
        .iter()
        .filter(|log| log.samples() > 0)
        .for_each(|log| by_unit.entry(&log.channel.unit).or_default().push(log));
    let logs: Vec<_> = by_unit.iter().map(|(unit, logs)| log_figure(step, unit, logs, gaps)).collect();
    let in_step = |figure| {
        let drawn = plot::draw(figure);
        Drawn { title: format!("{} · {}", title(step), drawn.title), ..drawn }
    };
    step.figures.iter().chain(&logs).map(in_step).collect()
}

fn log_figure(step: &Step, unit: &str, logs: &[&Log], gaps: &[Gap]) -> Figure {
    let mut limits: Vec<Mark> = Vec::new();
    for channel in logs.iter().map(|log| &log.channel) {
        for (end, level) in [("min", channel.min), ("max", channel.max)] {
            let new = level.filter(|&level| limits.iter().all(|drawn| drawn.at != level));
            limits.extend(new.map(|level| Mark::new(format!("{} {end}", channel.name), level)));
        }
    }
    let during = gaps.iter().filter(|gap| (step.at..=step.at + step.duration).contains(&gap.at));
    let marks = during.map(|gap| Mark::new("resumed", gap.at)).collect();
    let quantity = match unit {
        "°C" => "Temperatures",
        "V" => "Voltages",
        "A" => "Currents",
        "W" => "Power",
        _ if logs.len() == 1 => &logs[0].channel.name,
        _ => "Log",
    };
    let lines = logs.iter().map(|log| log.line()).collect();
    let plot = Plot::Lines { x: Axis::new("time in the run", "s"), y: Axis::new("", unit), lines, limits, marks };
    let samples = logs.iter().map(|log| log.samples()).max().unwrap_or(0);
    Figure::new(quantity, plot).with_caption(format!("{samples} samples; every extreme is drawn."))
}
