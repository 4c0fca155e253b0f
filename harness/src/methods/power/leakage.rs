//! The `pin-leakage` step, for fixtures that can switch a source-measure unit to the DMD's inputs.

use anyhow::{Context as _, Result, ensure};
use dmdhil_dmd::{
    Measurement,
    profile::{Rail, Section},
    units::{Amps, Volts},
    unknown,
};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::{corners, currents, switching};
use crate::{
    engine::{Context, Method, Situation},
    roles::Roles,
};

/// Holds input pins low and high with a source-measure unit, and judges the current into them.
///
/// It needs a bridge, which measures the pins' supply first.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PinLeakage {
    /// Its name among the fixture's `instruments`.
    instrument: String,
    /// The DMD's pins, each with the instrument's channel for it, such as `{ LS_CLK: 2 }`. An output can be among them
    /// if you have released it.
    pins: IndexMap<String, u32>,
    /// One message that connects `{channel}`, forces `{volts}`, answers in amperes and lets go again, such as
    /// `ROUT:CLOS (@{channel});VOLT {volts};MEAS:CURR?;ROUT:OPEN:ALL`.
    query: String,
}

const LEVELS: [&str; 2] = ["low", "high"];

impl Method for PinLeakage {
    fn needs(_: Roles) -> Vec<Section> {
        vec![Section::Inputs, Section::Leakage]
    }

    fn check(&self, at: &Situation) -> Result<()> {
        ensure!(
            at.roles.is_supervised(),
            "a pin may be driven only while its supply is measured, which takes a bridge"
        );
        let (instruments, inputs) = (&at.fixture.instruments, &at.profile.inputs.pins);
        ensure!(
            instruments.contains_key(&self.instrument),
            unknown("instrument", &self.instrument, instruments.keys())
        );
        ensure!(!self.pins.is_empty(), "`pins` is empty");
        for pin in self.pins.keys() {
            ensure!(at.profile.leakage(pin).is_some(), unknown("input pin", pin, inputs));
        }
        ensure!(self.query.contains("{volts}"), "`query` needs {{volts}} where the level goes");
        ensure!(
            self.pins.len() == 1 || self.query.contains("{channel}"),
            "`query` needs {{channel}} to tell the pins apart"
        );
        Ok(())
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        let limits = self.pins.keys().filter_map(|pin| Some((pin, at.profile.leakage(pin)?)));
        limits.flat_map(|(pin, limit)| LEVELS.map(|level| limit.unjudged(format!("{pin}.leakage_{level}")))).collect()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        switching::park(cx)?;
        let profile = cx.profile;
        let supply = profile.rail(&profile.inputs.supply).context("the inputs have no supply")?;
        // A rail of the same voltage goes with it, since the two may have to stay near each other.
        let stated = |rail: &Rail| match rail.nominal == supply.nominal {
            true => profile.electrical.leakage_stated_at(rail),
            false => rail.nominal,
        };
        if corners::as_stated(cx, stated, |cx| self.measure(cx))?.is_none() {
            self.measure(cx)?;
        }
        let flagged = switching::start_mirrors(cx)?;
        cx.record_all(flagged);
        Ok(())
    }
}

impl PinLeakage {
    fn measure(&self, cx: &mut Context) -> Result<()> {
        let inputs = &cx.profile.inputs;
        for (pin, channel) in &self.pins {
            let limit = cx.profile.leakage(pin).context("the plan has not been checked")?;
            for level in LEVELS {
                cx.check()?;
                // Measured just before, so that no pin is driven above a supply that has gone.
                let rails = currents::powered_survey(cx)?.rails;
                let supply = cx.profile.rails.iter().zip(rails).find(|(rail, _)| rail.name == inputs.supply);
                let volts = supply.filter(|_| level == "high").map_or(Volts::ZERO, |(_, rail)| rail.volts.value);
                let query = self
                    .query
                    .replace("{channel}", &channel.to_string())
                    .replace("{volts}", &format!("{:.3}", volts.0));
                let instrument =
                    cx.bench.instruments.get_mut(&self.instrument).context("the instrument is not open")?;
                let amps = Amps(instrument.query_number(&query)?);
                cx.record(limit.judge(format!("{pin}.leakage_{level}"), amps));
            }
        }
        Ok(())
    }
}
