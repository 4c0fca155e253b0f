//! Pictures of the rails, with their limits and the violations marked.

use dmdhil_analysis::power::{Kind, Series};
use dmdhil_dmd::{Measurement, Profile, Verdict, profile::Role};
use dmdhil_reports::{
    Figure,
    figure::{Axis, Line, Mark, Plot},
};

const MOST_CLOSE_UPS: usize = 3;
/// A close-up reaches this many seconds to each side of its violation.
const CLOSE: f64 = 1e-3;

/// The mirror rails, the logic with its pins, and a close-up of each of the first violations.
pub(crate) fn plots(profile: &Profile, waveforms: &[Series], checks: &[Measurement], event: &str) -> Vec<Figure> {
    let failed =
        || checks.iter().filter(|check| check.verdict == Verdict::Fail).filter_map(|check| Some((check, check.at?.0)));
    let role = |waveform: &Series| match profile.rail(&waveform.name) {
        Some(rail) => rail.role,
        None if profile.signals.iter().any(|signal| signal.name == waveform.name) => Role::Mirror,
        None => Role::Logic,
    };
    let mut figures = Vec::new();
    for (group, title) in [(Role::Mirror, "mirror rails"), (Role::Logic, "logic rails and pins")] {
        let shown: Vec<_> = waveforms.iter().filter(|waveform| role(waveform) == group).collect();
        let marks = failed().filter(|(check, _)| shown.iter().any(|waveform| concerns(check, waveform)));
        let marks = marks.map(|(check, at)| Mark::new(&check.name, at)).collect();
        if !shown.is_empty() {
            let plot = lines(&shown, f64::NEG_INFINITY, f64::INFINITY, ranges(profile, &shown), marks);
            let digital = shown.iter().any(|waveform| waveform.kind == Kind::Logic);
            let caption = [
                "The levels are the recommended ranges.",
                if digital { " Digital signals are drawn as 0 and 1." } else { "" },
            ];
            figures.push(Figure::new(format!("{event}: {title}"), plot).with_caption(caption.concat()));
        }
    }
    for (check, at) in failed().take(MOST_CLOSE_UPS) {
        let mut shown: Vec<_> = waveforms.iter().filter(|waveform| concerns(check, waveform)).collect();
        let apart = difference(&shown).filter(|_| check.name.ends_with(".difference"));
        shown.extend(&apart);
        let delay = check.value.filter(|_| check.unit == "s").map_or(0.0, f64::abs);
        let level = check.min.or(check.max).filter(|_| check.unit == "V" && (shown.len() == 1 || apart.is_some()));
        let limits = Vec::from_iter(level.map(|level| Mark::new("limit", level)));
        if !shown.is_empty() {
            let plot = lines(&shown, at - delay - CLOSE, at + delay + CLOSE, limits, vec![Mark::new(&check.name, at)]);
            figures.push(Figure::new(format!("{event}: {}", check.name), plot).with_caption(check.to_string()));
        }
    }
    figures
}

/// Whether a check's name or note speaks of this waveform, or of no waveform at all.
fn concerns(check: &Measurement, waveform: &Series) -> bool {
    let text = format!("{} {}", check.name, check.note.as_deref().unwrap_or_default());
    let mut words = text.split(['.', '-', ' ', ';']);
    words.any(|word| word == waveform.name) || check.note.is_none() && !check.name.contains('.')
}

/// How far apart two waveforms are, if they were sampled together.
fn difference<'a>(pair: &[&Series<'a>]) -> Option<Series<'a>> {
    let [first, second] = pair else { return None };
    (first.time == second.time).then(|| {
        let mut apart = Series::clone(first);
        apart.name = "difference".into();
        apart.samples.to_mut().iter_mut().zip(&*second.samples).for_each(|(a, b)| *a = (*a - b).abs());
        apart
    })
}

fn ranges(profile: &Profile, shown: &[&Series]) -> Vec<Mark> {
    let mut marks: Vec<Mark> = Vec::new();
    for rail in shown.iter().filter_map(|waveform| profile.rail(&waveform.name)) {
        // The two ends are too close together for a label each.
        let (low, high) = (rail.recommended.low().0, rail.recommended.high().0);
        match marks.iter_mut().find(|mark| mark.at == high) {
            Some(shared) => shared.label.insert_str(0, &format!("{}, ", rail.name)),
            None => marks.push(Mark::new(format!("{} range", rail.name), high)),
        }
        marks.push(Mark::new("", low));
    }
    marks
}

fn lines(shown: &[&Series], from: f64, to: f64, limits: Vec<Mark>, marks: Vec<Mark>) -> Plot {
    let line = |waveform: &&Series| {
        let (time, samples) = (&waveform.time, &waveform.samples);
        let rows =
            time.count_while(|at| at < from).saturating_sub(1)..(time.count_while(|at| at <= to) + 1).min(time.count());
        let points = rows.flat_map(|row| {
            // A digital signal holds its level until the next sample.
            let held = (waveform.kind == Kind::Logic && row > 0).then(|| (time.at(row), f64::from(samples[row - 1])));
            held.into_iter().chain([(time.at(row), f64::from(samples[row]))])
        });
        Line::new(&waveform.name, points.map(|(at, level)| (at.clamp(from, to), level)))
    };
    Plot::Lines {
        x: Axis::new("Time", "s"),
        y: Axis::new("Voltage", "V"),
        lines: shown.iter().map(line).collect(),
        limits,
        marks,
    }
}
