//! How long a suite takes, in words.

use dmdhil_dmd::units::Seconds;
use indexmap::IndexMap;

use crate::{engine::Estimate, terminal::printable};

const LEFT_OUT: &str = "These are estimates for a good unit, with every `if` taken as true.\n\
    They leave out flashing, people, programs, computed waits and the computer's own work.";

/// With two or three figures, since an estimate has no more.
fn rounded(time: Seconds) -> String {
    let (amount, unit) = match time.0 {
        seconds @ ..120.0 => (seconds, "s"),
        seconds @ ..7200.0 => (seconds / 60.0, "min"),
        seconds => (seconds / 3600.0, "h"),
    };
    format!("{amount:.*} {unit}", usize::from(amount < 9.95))
}

/// A line for each device or, `step_by_step`, a list. Nothing if there is no estimate.
pub(super) fn text(estimates: &IndexMap<&String, Estimate>, step_by_step: bool) -> Option<String> {
    let row = |time, what: &str| printable(&format!("  {:>8}  {what}", rounded(time)));
    let mut lines = vec!["How long it takes:".to_owned()];
    for (device, estimate) in estimates {
        lines.extend(estimate.steps.iter().filter(|_| step_by_step).map(|it| row(it.duration, &it.step)));
        lines.push(row(estimate.duration, &format!("in all, for a {device}")));
    }
    (!estimates.is_empty()).then(|| format!("{}\n{LEFT_OUT}", lines.join("\n")))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case(0.0, "0.0 s")]
    #[case(4.26, "4.3 s")]
    #[case(9.97, "10 s")]
    #[case(4223.0, "70 min")]
    #[case(3_620_000.0, "1006 h")]
    fn a_time_is_rounded(#[case] seconds: f64, #[case] words: &str) {
        assert_eq!(rounded(Seconds(seconds)), words);
    }
}
