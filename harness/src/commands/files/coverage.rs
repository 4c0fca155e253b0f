//! What a bench will and will not judge of a suite, in words.

use indexmap::IndexMap;

use crate::{engine::StepCoverage, terminal::printable};

/// A longer list of names is cut, and counted.
const MOST_NAMED: usize = 8;

pub(in crate::commands) fn some_of(names: &[&str]) -> String {
    match names.len().checked_sub(MOST_NAMED + 1) {
        Some(_) => format!("{} and {} more", names[..MOST_NAMED].join(", "), names.len() - MOST_NAMED),
        None => names.join(", "),
    }
}

/// One line for each reason, with the names that it applies to.
pub(in crate::commands) fn by_reason<'a>(gaps: impl IntoIterator<Item = (&'a str, &'a str)>) -> Vec<String> {
    let mut names = IndexMap::<&str, Vec<&str>>::new();
    for (name, why) in gaps {
        let known = names.entry(why).or_default();
        known.extend((!known.contains(&name)).then_some(name));
    }
    names.iter().map(|(why, names)| printable(&format!("{}: {why}", some_of(names)))).collect()
}

/// Points of a sweep that fare alike are shown as one.
pub(super) fn text(device: &str, steps: &[StepCoverage]) -> String {
    let mut lines = vec![format!("What this bench judges of a {device}:")];
    let alike = |a: &StepCoverage, b: &StepCoverage| {
        (&a.step, &a.skipped, &a.judged, &a.not_measured) == (&b.step, &b.skipped, &b.judged, &b.not_measured)
            && (&a.only_if, &a.taken_as_text) == (&b.only_if, &b.taken_as_text)
    };
    for points in steps.chunk_by(alike) {
        let StepCoverage { step, skipped, judged, not_measured, .. } = &points[0];
        let conditions: Vec<_> = points.iter().map(|it| it.conditions.as_str()).filter(|it| !it.is_empty()).collect();
        let at = if conditions.is_empty() { String::new() } else { format!(" ({})", conditions.join("; ")) };
        lines.push(printable(&format!("  {step}{at}")));
        lines.extend(skipped.iter().map(|why| printable(&format!("    skipped       {why}"))));
        lines.extend(points[0].only_if.iter().map(|formula| printable(&format!("    only if       {formula}"))));
        lines.extend(points[0].taken_as_text.iter().map(|why| printable(&format!("    taken as text {why}"))));
        if !judged.is_empty() {
            lines.push(printable(&format!(
                "    judged        {}{}",
                some_of(&Vec::from_iter(judged.iter().map(|it| &**it))),
                if points[0].reads_a_file { ", as far as the file shows them" } else { "" }
            )));
        }
        let gaps = by_reason(not_measured.iter().map(|(name, why)| (name.as_str(), why.as_str())));
        lines.extend(gaps.iter().map(|line| format!("    not measured  {line}")));
    }
    lines.join("\n")
}
