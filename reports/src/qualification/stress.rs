//! What a soak or a cycling step has put a unit through, and what a standard asks for.

use dmdhil_dmd::units::{Celsius, Seconds};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Step;

/// The name of the condition that labels a read point with the stress before it.
pub const READ_POINT: &str = "after";

/// A standard's test, as a suite states it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Standard {
    /// Such as `AEC-Q100 Rev H, HTOL, grade 2`.
    pub name: String,
    /// How many parts the standard asks for from each lot.
    pub parts: u32,
    /// How many lots it asks for.
    pub lots: u32,
    /// The temperature that it asks for; for cycling, the hot one.
    pub hot: Celsius,
    /// The cold temperature that it asks for, for cycling.
    pub cold: Option<Celsius>,
    /// The time of stress that it asks for.
    pub duration: Option<Seconds>,
    /// The number of cycles that it asks for.
    pub cycles: Option<u32>,
    /// Any other way in which the suite departs from the standard.
    pub departure: Option<String>,
}

/// A step keeps this under the key `stress` of its checkpoints, so a run can be reported while it lasts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Stress {
    pub standard: Option<Standard>,
    /// The array temperatures that were aimed at. Only cycling has a cold one.
    pub hot: Celsius,
    pub cold: Option<Celsius>,
    /// What the suite asks for: a time, or a number of cycles.
    pub planned_time: Option<Seconds>,
    pub planned_cycles: Option<u32>,
    /// Spent within tolerance of a target.
    pub time: Seconds,
    pub cycles: u32,
    /// Of the array during `time`.
    pub mean: Celsius,
    pub uncertainty: Celsius,
    /// The `time` that the unit had behind it when it last passed a read point.
    pub tested_time: Seconds,
}

impl Stress {
    pub(super) fn of(step: &Step) -> Option<Self> {
        Self::deserialize(step.checkpoint.as_ref()?.get("stress")?).ok()
    }

    /// In cycles if it is cycling, and otherwise in seconds.
    pub(super) fn amount(&self) -> f64 {
        if self.cold.is_some() { self.cycles.into() } else { self.time.0 }
    }

    /// Each way in which the planned stress is not the standard's, as a sentence.
    pub fn departures(&self) -> Vec<String> {
        let Some(standard) = &self.standard else { return Vec::new() };
        let differs = |what: &str, ours: &dyn ToString, theirs: &dyn ToString| {
            format!("{what} {}, where the standard has {}.", ours.to_string(), theirs.to_string())
        };
        let hot = (self.hot < standard.hot).then(|| differs("The array is heated to", &self.hot, &standard.hot));
        let cold = self.cold.zip(standard.cold).filter(|(ours, theirs)| ours > theirs);
        let time = self.planned_time.zip(standard.duration).filter(|(ours, theirs)| ours < theirs);
        let cycles = self.planned_cycles.zip(standard.cycles).filter(|(ours, theirs)| ours < theirs);
        let each = [
            hot,
            cold.map(|(ours, theirs)| differs("The array is cooled to", &ours, &theirs)),
            time.map(|(ours, theirs)| differs("The stress lasts", &ours, &theirs)),
            cycles.map(|(ours, theirs)| differs("The number of cycles is", &ours, &theirs)),
            standard
                .cold
                .filter(|_| self.cold.is_none())
                .map(|_| "The temperature is steady, where the standard cycles it.".into()),
            standard.departure.clone(),
        ];
        each.into_iter().flatten().collect()
    }
}
