//! What happened and what to do, in words for an operator. The record keeps the engineer's reason.

use anyhow::{Error, anyhow};
use dmdhil_bench::line::BadScan;
use dmdhil_dmd::{Measurement, Verdict};
use dmdhil_reports::{Run, Step};
use serde::Serialize;

use crate::roles::INTERLOCKS;

#[derive(Clone, Default, Serialize)]
pub(super) struct Wording {
    /// `None` for a pass.
    pub(super) summary: Option<String>,
    pub(super) advice: Option<String>,
}

pub(super) const CHECK_FIRST: &str = "DO NOT REMOVE it before you have checked its rails and temperature.";
const TRY_AGAIN: &str = "The unit has no verdict. Scan it again. If this comes back, call a technician.";

/// Station errors that the operator can mend: words of the reason, what they mean, and what to do.
const MENDABLE: [(&str, &str, &str); 4] = [
    ("the lid is open", "The lid is open.", "Close the lid, and scan the unit again."),
    ("the wrist strap or the mat", "You are not grounded.", "Check your wrist strap and the mat, and scan again."),
    (
        "check its leads and its own switch",
        "The board takes no power.",
        "Check its leads and its switch, and scan again.",
    ),
    ("with no answer to", "A question was not answered.", "The unit has no verdict. Scan it again."),
];

impl Wording {
    fn new(summary: impl Into<String>, advice: impl Into<String>) -> Self {
        Self { summary: Some(summary.into()), advice: Some(advice.into()) }
    }

    /// Of a run that left no finished record.
    pub(super) fn of_no_record() -> Self {
        Self::new("The station could not run or save the test.", TRY_AGAIN)
    }

    pub(super) fn of(run: &Run, is_golden: bool) -> Self {
        let failure = |step: &Step| step.measurements.iter().find(|each| each.verdict == Verdict::Fail).cloned();
        let failed = run.deciding_steps().find_map(|step| Some((step, failure(step)?)));
        match run.verdict {
            Verdict::Pass => Self::default(),
            Verdict::Fail => Self::new(
                failed.map_or("The unit has failed.".into(), |(step, found)| of_failure(step, &found)),
                match &run.bin {
                    _ if is_golden => {
                        "This unit is known to be good, so the station is at fault. Call a technician.".into()
                    }
                    Some(bin) => format!("Put it in bin {}.", bin.number),
                    None => "Put it with the failed units.".into(),
                },
            ),
            Verdict::Aborted => {
                Self::new("The test was stopped.", "The unit has no verdict. Scan it again to test it.")
            }
            _ => Self::of_error(run),
        }
    }

    fn of_error(run: &Run) -> Self {
        let reason = run.reason.as_deref().unwrap_or_default();
        if let Some(&(_, summary, advice)) = MENDABLE.iter().find(|(words, ..)| reason.contains(words)) {
            return Self::new(summary, advice);
        }
        let Some(step) = run.deciding_steps().find(|step| step.verdict.blocks()) else { return Self::of_no_record() };
        let summary = match step.method.as_str() {
            "flash" | "connect" => "The station could not start its equipment.".into(),
            "power-up" | "power-down" => "The station could not switch the unit's power, or measure it.".into(),
            "pixel-screen" => "The camera got no usable pictures.".into(),
            "thermal-soak" | "thermal-cycle" => "The station could not finish the temperature test.".into(),
            _ => format!("The station could not finish the test “{}”.", step.name),
        };
        Self::new(summary, TRY_AGAIN)
    }
}

fn of_failure(step: &Step, found: &Measurement) -> String {
    let is_high = found.value.zip(found.max).is_some_and(|(value, max)| value > max);
    let note = found.note.as_deref().unwrap_or_default();
    if let Some(answer) = note.strip_prefix("the operator said ") {
        return format!("You answered {answer}");
    }
    let known = match step.method.as_str() {
        _ if note.contains("is shorted") => "The unit has a short circuit.",
        _ if found.name == INTERLOCKS => "A voltage of the unit went wrong, so the station switched it off.",
        _ if found.unit == "A" && is_high => "The unit draws too much current.",
        "power-up" | "power-down" | "power-cycle" | "power-loss" | "check-power" => {
            "The unit does not switch on or off correctly."
        }
        "bist" => "The unit failed its self-test.",
        "pixel-screen" => "The unit has faulty mirrors.",
        "timing-margins" | "check-timing" => "The unit's data lines failed the timing test.",
        "thermal-soak" | "thermal-cycle" => "The unit failed the temperature test.",
        "part-average" => "The unit differs too much from others of its kind.",
        // A count of 0 or 1 stands for a condition, which is neither high nor low.
        _ if found.value.is_none() || found.unit.is_empty() && found.max.or(found.min) <= Some(1.0) => {
            return format!("The unit failed the test “{}”.", step.name);
        }
        _ => return format!("The reading “{}” is too {}.", found.name, if is_high { "high" } else { "low" }),
    };
    known.into()
}

/// Without the regular expression, and without the scan, which may have been somebody's badge.
pub(super) fn of_scan(bad: BadScan) -> Error {
    match bad {
        BadScan::Mismatch { .. } => anyhow!("that barcode does not fit a serial number; scan the unit's own label"),
        BadScan::Fields(_) => anyhow!(
            "that barcode has several fields; scan the unit's own label, or have an engineer set `line.serial_pattern`"
        ),
        BadScan::Garbled(_) => anyhow!("the scan was garbled (not UTF-8); scan the unit again"),
        other => anyhow!("{other}; scan the unit's own label"),
    }
}
