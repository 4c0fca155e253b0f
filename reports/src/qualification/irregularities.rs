//! What was not as planned in one run.

use dmdhil_dmd::{Profile, Verdict};
use indexmap::IndexSet;

use crate::Run;

/// Those that its record alone can tell, a sentence for each.
pub(super) fn of_run(run: &Run) -> Vec<String> {
    let skipped = run.deciding_steps().filter_map(|step| {
        // The values that decided an `if` follow the semicolon, and differ from unit to unit.
        let why = step.why_skipped()?.split("; ").next()?;
        Some(format!("Skipped: the step {} did not run, since {why}.", step.name))
    });
    let retried = run.steps.iter().filter(|step| step.superseded).map(|step| {
        let cause = if step.verdict == Verdict::Fail { "a failure" } else { "an error" };
        format!("Retried: the step {} was run again after {cause}, and only its last attempt counts.", step.name)
    });
    let resumed =
        run.gaps.first().map(|_| "Interrupted: the run stopped and was resumed. The gaps are no stress time.".into());
    // A limit that is widened there needs no reason, and is no waiver.
    let is_a_file = |device: &&str| !Profile::stock_names().any(|stock| stock.eq_ignore_ascii_case(device));
    let own = run.recipe["device"].as_str().filter(is_a_file).map(|_| {
        "Own profile: the limits come from a file of the user's, which is `profile.yaml` in each run's folder.".into()
    });
    skipped.chain(retried).chain(resumed).chain(own).collect::<IndexSet<_>>().into_iter().collect()
}
