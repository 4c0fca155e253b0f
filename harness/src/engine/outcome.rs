//! What a step came to, as a recording keeps it, and how a replay differs from that.

use dmdhil_bench::tape::{Call, Json, Tape};
use dmdhil_dmd::Verdict;
use dmdhil_reports::Step;
use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::title;

#[derive(Serialize, Deserialize, PartialEq)]
struct Outcome {
    verdict: Verdict,
    measurements: Vec<(String, Option<f64>, Verdict)>,
}

/// Writes the step's outcome to a recording. In a replay, gives each way in which it is not the recorded one.
pub(super) fn differences(tape: &Tape, step: &Step, verdict: Verdict) -> Vec<String> {
    if !tape.has_file() {
        return Vec::new();
    }
    let outcome = || Outcome {
        verdict,
        measurements: step.measurements.iter().map(|it| (it.name.clone(), it.value, it.verdict)).collect(),
    };
    let recorded = tape.episode(Call::new("run", "step ends").sending(&step.name), || Ok(Json(outcome())));
    let (Ok(Json(then)), now) = (recorded, outcome()) else { return Vec::new() };
    if then == now {
        return Vec::new();
    }
    let names: IndexSet<_> =
        then.measurements.iter().chain(&now.measurements).map(|(name, ..)| name.as_str()).collect();
    let verdicts = ("the verdict", then.verdict.to_string(), now.verdict.to_string());
    let each = names.into_iter().map(|name| (name, then.shown(name), now.shown(name))).chain([verdicts]);
    let changed = each.filter(|(_, was, is)| was != is);
    changed.map(|(name, was, is)| format!("{}: {name} was {was}, and is {is}", title(step))).collect()
}

impl Outcome {
    fn shown(&self, name: &str) -> String {
        let one = |(_, value, verdict): &(String, Option<f64>, Verdict)| {
            value.map_or(verdict.to_string(), |value| format!("{value} ({verdict})"))
        };
        let all: Vec<_> = self.measurements.iter().filter(|(own, ..)| own == name).map(one).collect();
        if all.is_empty() { "absent".into() } else { all.join(", ") }
    }
}
