//! All that the engine knows of test methods.

use std::path::Path;

use anyhow::{Result, anyhow};
use dmdhil_bench::Fixture;
use dmdhil_dmd::{
    Measurement, Profile,
    pattern::Pattern,
    profile::Section,
    units::{Seconds, Value},
    unknown,
    yaml::{self, Node},
};
use schemars::{JsonSchema, Schema, generate::SchemaSettings};
use serde::de::DeserializeOwned;

use super::{Context, Judge};
use crate::roles::Roles;

/// A test, with the options that a step's `with` has given it.
pub(crate) trait Method: Send + Sync {
    /// The parts of a profile that it cannot do without on such a bench.
    fn needs(_roles: Roles) -> Vec<Section>
    where
        Self: Sized,
    {
        Vec::new()
    }

    fn power(&self) -> Power {
        Power::On
    }

    /// Whether it runs the nested `steps`, through [`Context::read_point`].
    fn has_read_points(&self) -> bool {
        false
    }

    /// What it leaves on the bench for later steps, which the engine puts back if a resume or another step has undone it.
    fn holds(&self) -> Option<Held> {
        None
    }

    /// Refuses, before anything is powered, what the device or the fixture cannot do.
    fn check(&self, _at: &Situation) -> Result<()> {
        Ok(())
    }

    /// The name, unit and limit of each measurement that a suite may set a limit on. Values and
    /// verdicts are ignored.
    fn limits(&self, at: &Situation) -> Vec<Measurement>;

    /// The names of what it must record, or else list among its gaps, for its step to pass.
    fn promises(&self, at: &Situation) -> Vec<String> {
        self.limits(at).into_iter().map(|limit| limit.name).collect()
    }

    /// Whether it can judge only as much as a saved file turns out to show.
    fn reads_a_file(&self) -> bool {
        false
    }

    /// Whether it starts a program of the user's or reads a file, neither of which a replay may do.
    fn reaches_outside(&self) -> bool {
        self.reads_a_file()
    }

    /// What a better bench would measure here and this one cannot, each with the reason. The engine records them.
    /// A name also stands for those that begin with it and a dot.
    fn gaps(&self, _at: &Situation) -> Vec<Measurement> {
        Vec::new()
    }

    /// About how long it takes a good unit, where that is more than a moment.
    fn duration(&self, _at: &Situation) -> Seconds {
        Seconds::ZERO
    }

    /// How often it runs its nested `steps`, and what each time adds to its [`duration`](Self::duration) besides those.
    /// They `move_away` if they set a temperature of their own.
    fn read_point_plan(&self, _at: &Situation, _move_away: bool) -> (usize, Seconds) {
        (0, Seconds::ZERO)
    }

    /// Measures and records. An error is the station's; only a measurement can fail the unit.
    fn run(&self, cx: &mut Context) -> Result<()>;
}

/// What a method needs of the unit's power, and does to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Power {
    /// Leaves it as it is, on or off.
    Any,
    /// Finds it on and leaves it on.
    On,
    /// Finds it off and leaves it off.
    Off,
    Up,
    Down,
}

/// A state of the bench that lasts until it is set again, or the power goes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Held {
    Pattern(Pattern),
    Light(bool),
}

/// Where a step stands in its plan.
#[derive(Clone, Copy)]
pub(crate) struct Situation<'a> {
    pub(crate) profile: &'a Profile,
    pub(crate) fixture: &'a Fixture,
    pub(crate) roles: Roles<'a>,
    pub(crate) powered: bool,
    /// Whether the step has nested `steps`.
    pub(crate) has_read_point: bool,
    /// Whether the step may do less than it was asked to, where the bench is [`Unable`](crate::roles::Unable).
    pub(crate) best_effort: bool,
    /// The suite's own limits for the step.
    pub(crate) judge: Judge<'a>,
    /// Of the suite file.
    pub(crate) folder: &'a Path,
}

/// One checked value of a supply, the temperature or the clock, from a step's `at` or `sweep`.
pub(crate) trait Condition: Send + Sync {
    /// What `min` or `max` came to, if that is one number.
    fn value(&self) -> Option<Value>;

    /// What the bench cannot set of it, where the step runs all the same.
    fn gap(&self) -> Option<Measurement> {
        None
    }

    /// About how long it takes to get here from another [`value`](Self::value), or from nominal, and as long back.
    fn time_from(&self, _other: Option<Value>, _at: &Situation) -> Seconds {
        Seconds::ZERO
    }

    fn apply(&self, cx: &mut Context) -> Result<()>;

    /// Goes back to nominal, before a step that does not set this condition.
    fn restore(&self, cx: &mut Context) -> Result<()>;
}

/// Reads the setting of a condition by its name, and refuses one that is beyond the ratings.
type ReadCondition = fn(&str, &str, &Situation) -> Result<Box<dyn Condition>>;

/// The methods and conditions that suites can name, and the few things that the engine does by itself.
pub(crate) struct Catalog {
    pub(crate) families: &'static [&'static [Registered]],
    /// The methods that take up a resumed run, and that end every run.
    pub(crate) power_up: &'static str,
    pub(crate) power_down: &'static str,
    pub(crate) condition_names: fn(&Profile) -> Vec<&str>,
    pub(crate) condition: ReadCondition,
    /// Whether two conditions set the same thing, so that restoring one would undo both.
    pub(crate) overlap: fn(&str, &str, &Profile) -> bool,
    /// Called before each power-up.
    pub(crate) make_ready: fn(&mut Context) -> Result<()>,
    /// Called after the last power-down. Returns whether the unit may be reached.
    pub(crate) leave_safe: fn(&mut Context) -> Result<bool>,
}

impl Catalog {
    pub(crate) fn all(&self) -> impl Iterator<Item = &'static Registered> {
        self.families.iter().copied().flatten()
    }

    pub(crate) fn find(&self, name: &str) -> Result<&'static Registered> {
        let unknown = || anyhow!(unknown("method", name, self.all().map(|it| it.name)));
        self.all().find(|method| method.name == name).ok_or_else(unknown)
    }
}

/// A method under the name that suites know it by.
pub(crate) struct Registered {
    pub(crate) name: &'static str,
    pub(crate) schema: fn() -> Schema,
    pub(super) read: fn(&Node) -> Result<Box<dyn Method>, yaml::Error>,
    pub(super) needs: fn(Roles) -> Vec<Section>,
    pub(super) takes_formulas: bool,
}

/// The fields of `M` are its options, and its doc comments are their help.
pub(crate) const fn register<M: Method + DeserializeOwned + JsonSchema + 'static>(name: &'static str) -> Registered {
    Registered {
        name,
        read: |options| Ok(Box::new(options.read::<M>()?)),
        needs: M::needs,
        takes_formulas: false,
        schema: || {
            SchemaSettings::default().with(|it| it.inline_subschemas = true).into_generator().root_schema_for::<M>()
        },
    }
}

impl Registered {
    /// Lets its options be computed in the run. That is only for a method whose options cannot harm the unit, since
    /// they are checked when the step begins, and not before the power comes.
    pub(crate) const fn with_formulas(self) -> Self {
        Self { takes_formulas: true, ..self }
    }

    pub(super) fn option_names(&self) -> Vec<String> {
        let schema = (self.schema)();
        let options = schema.get("properties").and_then(|options| options.as_object());
        options.into_iter().flat_map(|options| options.keys().cloned()).collect()
    }

    /// The first paragraph of its doc comment.
    pub(crate) fn summary(&self) -> String {
        let schema = (self.schema)();
        let description = schema.get("description").and_then(|text| text.as_str()).unwrap_or_default();
        description.split("\n\n").next().unwrap_or_default().replace('\n', " ")
    }
}
