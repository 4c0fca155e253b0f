//! A suite file as it is written. The comments here are what an editor shows through the schema.

use std::borrow::Cow;

use dmdhil_dmd::units::{Amount, Seconds};
use indexmap::IndexMap;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::{Deserialize, Deserializer, de::IgnoredAny};

pub(crate) const FORMAT: u32 = 1;

/// A dmdhil test suite.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Suite")]
#[expect(dead_code, reason = "parts that need their places are read from the tree")]
pub(crate) struct SuiteFile {
    /// The version of the suite language: 1, also if left out.
    format: Option<u32>,
    /// The suite's name in records and reports.
    pub(crate) suite: String,
    /// Your own version of this suite.
    #[schemars(with = "Any")]
    #[serde(default)]
    pub(crate) version: Option<String>,
    /// What the suite is for, in your own words.
    pub(crate) description: Option<String>,
    /// Defaults for the values that steps write as `$name`. `--set NAME=VALUE` replaces one, and must be given for one
    /// with no default. A list is set as `--set read_at=24h,168h`.
    #[serde(default)]
    parameters: IndexMap<String, Any>,
    /// What a failed step does to the rest, unless the step says otherwise: `stop` if left out. An error or a failed
    /// power-up always stops the run.
    pub(crate) on_failure: Option<OnFailure>,
    /// What a marginal measurement does to its step: `pass` if left out. `fail` also holds for all that this suite
    /// includes, and for its steps when another suite includes it.
    #[serde(default)]
    pub(crate) on_marginal: OnMarginal,
    /// Bin numbers by name. `pass` is 1 and `fail` is 2, unless those numbers are taken. `marginal` is used if you give
    /// it.
    #[serde(default)]
    pub(crate) bins: IndexMap<String, u16>,
    /// What the suite does, in order. The unit is always powered down afterwards.
    #[schemars(with = "Vec<StepEntry>")]
    steps: Vec<Any>,
}

/// A test method to use, or another suite to include.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Step")]
#[expect(dead_code, reason = "parts that need their places are read from the tree")]
pub(crate) struct StepEntry {
    /// The test method.
    #[serde(rename = "use")]
    pub(crate) method: Option<String>,
    /// A stock suite, or a file relative to this one, whose steps go here.
    pub(crate) include: Option<String>,
    /// The step's name in records and reports; by default the method's.
    pub(crate) name: Option<String>,
    /// Run it only if this holds, such as `a.x > 100`, where `a.x` is the measurement `x` of the earlier step `a`.
    #[serde(rename = "if")]
    #[schemars(with = "Any")]
    #[serde(default)]
    only_if: Option<String>,
    /// The method's options, or the included suite's parameters.
    #[serde(default)]
    with: IndexMap<String, Any>,
    /// Conditions to run at, such as `logic: max`.
    #[serde(default)]
    at: IndexMap<String, Any>,
    /// Conditions or options to run at every combination of, such as `logic: [min, max]`. The first list changes
    /// slowest.
    #[serde(default)]
    sweep: IndexMap<String, Vec<Any>>,
    /// How often to run the step: once if left out. Every repeat must pass.
    pub(crate) repeat: Option<u32>,
    /// Limits by the name of the measurement, in which `*` stands for any text. Several that name one measurement apply
    /// in order. A name with `*` must match at least one of the device's limits that was measured.
    #[serde(default)]
    #[schemars(with = "IndexMap<String, LimitEntry>")]
    limits: IndexMap<String, Any>,
    /// Further attempts after a failure or an error: none if left out, and at most 100. All are kept, and the last
    /// decides.
    pub(crate) retries: Option<u32>,
    /// How long one attempt may take before it is an error.
    pub(crate) timeout: Option<Seconds>,
    /// What a failure of this step does to the steps after it: as the suite says, if left out.
    pub(crate) on_failure: Option<OnFailure>,
    /// Where the bench cannot set a condition of this step, or has nothing to measure it with, skip it and say so,
    /// instead of refusing the suite. A soak then runs in the air of the room, and power cycles run with nothing on the
    /// rails. `false` if left out.
    pub(crate) best_effort: Option<bool>,
    /// The bin of a unit that fails here.
    pub(crate) bin: Option<String>,
    /// The steps of a read point, for a method that has them.
    #[serde(default)]
    #[schemars(with = "Vec<StepEntry>")]
    steps: Vec<Any>,
}

/// A change to the limit of a measurement.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Limit")]
pub(crate) struct LimitEntry {
    /// A value, or a formula such as `= 2 * a.x`.
    pub(crate) min: Option<Amount>,
    /// A value, or a formula such as `= 2 * a.x`.
    pub(crate) max: Option<Amount>,
    /// A band inside the limit in which a value is flagged, such as `20 mV`. `10 %` is a share of the span between two
    /// limits, or of the size of a single one.
    pub(crate) marginal: Option<Amount>,
    /// Why the limit is wider than the device's, or than an earlier entry's. The report shows it. Steps decide by the
    /// wider limit.
    pub(crate) reason: Option<String>,
}

/// What a failed step does to the steps after it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnFailure {
    #[default]
    Stop,
    Continue,
}

/// What a marginal measurement does to its step.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnMarginal {
    #[default]
    Pass,
    Fail,
}

/// A part that is read later.
struct Any;

impl<'de> Deserialize<'de> for Any {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        IgnoredAny::deserialize(deserializer).map(|_| Self)
    }
}

impl JsonSchema for Any {
    fn schema_name() -> Cow<'static, str> {
        "Any".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        true.into()
    }
}
