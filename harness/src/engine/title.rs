//! What a step is called wherever people read of it.

use dmdhil_reports::Step;

/// Such as `timing-margins (logic=min), attempt 2`.
pub(crate) fn title(step: &Step) -> String {
    let mut title = step.name.clone();
    if !step.conditions.is_empty() {
        title += &format!(" ({})", step.conditions_text());
    }
    if step.attempt > 1 {
        title += &format!(", attempt {}", step.attempt);
    }
    title
}
