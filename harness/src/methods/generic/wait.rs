//! The `wait` step.

use anyhow::{Result, ensure};
use dmdhil_dmd::{Measurement, units::Seconds};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::{Context, Method, Power, Situation};

/// Lets time pass.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Wait {
    /// How long to wait. The temperature is not watched meanwhile.
    duration: Seconds,
}

const WAITED: &str = "waited";
/// Longer than any qualification, and far inside what a clock can count.
const LONGEST: Seconds = Seconds(100_000.0 * 3600.0);

impl Method for Wait {
    fn power(&self) -> Power {
        Power::Any
    }

    fn check(&self, _: &Situation) -> Result<()> {
        ensure!((Seconds::ZERO..=LONGEST).contains(&self.duration), "`duration` must be from 0 s to {LONGEST}");
        Ok(())
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        vec![Measurement::logged(WAITED, self.duration)]
    }

    fn duration(&self, _: &Situation) -> Seconds {
        self.duration
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let began = cx.now();
        cx.sleep(self.duration)?;
        cx.record(Measurement::logged(WAITED, cx.now() - began));
        Ok(())
    }
}
