//! Supply corners: the conditions `supply`, `logic`, `mirror`, and each rail by its name.

use anyhow::{Context as _, Result, bail, ensure};
use dmdhil_bench::bridge::trim_range;
use dmdhil_dmd::{
    Measurement, Profile,
    profile::{Rail, Role},
    units::{Seconds, Unit, Value, Volts},
};

use crate::{
    engine::{Condition, Context, Situation},
    roles::{SUPPLY_TIME, Unable},
};

/// Everything that the fixture can set: the rails if the bench makes them, and the bench supply.
const SUPPLY: &str = "supply";
/// About what the bridge takes to move its rails.
const TRIM_TIME: Seconds = Seconds(0.025);

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Min,
    Nominal,
    Max,
    Exactly(Volts),
}

struct Corner {
    /// Each rail's name, with its voltage here and at nominal.
    rails: Vec<(String, Volts, Volts)>,
    /// The bench supply's voltage.
    input: Option<Volts>,
    /// The suite asks for a corner, and the fixture can set nothing.
    out_of_reach: bool,
}

fn rails_of<'a>(name: &str, profile: &'a Profile) -> Vec<&'a Rail> {
    match name {
        SUPPLY => profile.rails.iter().collect(),
        "logic" => profile.rails_with(Role::Logic).collect(),
        "mirror" => profile.rails_with(Role::Mirror).collect(),
        _ => profile.rail(name).into_iter().collect(),
    }
}

/// Whether two conditions set the same rail.
pub(crate) fn overlap(first: &str, second: &str, profile: &Profile) -> bool {
    let others = rails_of(second, profile);
    rails_of(first, profile).iter().any(|rail| others.iter().any(|other| other.name == rail.name))
}

/// Reads `min`, `nominal`, `max` or a voltage, and refuses what the unit or the fixture can't take.
pub(crate) fn condition(name: &str, setting: &str, at: &Situation) -> Result<Box<dyn Condition>> {
    let setting = match setting {
        "min" => Setting::Min,
        "nominal" => Setting::Nominal,
        "max" => Setting::Max,
        volts => Setting::Exactly(volts.parse().context("give min, nominal, max or a voltage")?),
    };
    let input = if name == SUPPLY { input_volts(setting, at)? } else { None };
    let rails = match (name, setting) {
        (SUPPLY, Setting::Exactly(_)) => Vec::new(),
        _ if at.roles.sets_rails() => rails_of(name, at.profile),
        (SUPPLY, _) | (_, Setting::Nominal) => Vec::new(),
        _ => bail!(Unable(
            "this fixture's board makes its own rails, so they can't be set; leave them at `nominal`, or vary its input with `supply`".into()
        )),
    };
    let alone = at.profile.rail(name).is_some();
    let rails = rails.iter().map(|rail| Ok((rail.name.clone(), rail_volts(rail, setting, alone)?, rail.nominal)));
    let rails = rails.collect::<Result<Vec<_>>>()?;
    let out_of_reach = rails.is_empty() && input.is_none() && setting != Setting::Nominal;
    Ok(Box::new(Corner { rails, input, out_of_reach }))
}

/// For a rail named `alone`, `min` is the data sheet's. In a group it is the end nearer to ground,
/// so that a negative rail shrinks with the others.
fn rail_volts(rail: &Rail, setting: Setting, alone: bool) -> Result<Volts> {
    let (name, (low, high)) = (&rail.name, trim_range(rail).into_inner());
    let (min, max) = if alone || rail.nominal > Volts::ZERO { (low, high) } else { (high, low) };
    Ok(match setting {
        Setting::Min => min,
        Setting::Nominal => rail.nominal,
        Setting::Max => max,
        Setting::Exactly(volts) => {
            ensure!(rail.absolute.contains(volts), "{volts} exceeds the absolute rating of {name}, {}", rail.absolute);
            ensure!(
                (low..=high).contains(&volts),
                "{name} can be set from {low} to {high}, which is its recommended range less the bridge's uncertainty"
            );
            volts
        }
    })
}

fn input_volts(setting: Setting, at: &Situation) -> Result<Option<Volts>> {
    let nominal = at.fixture.bridge.supply;
    let Some(supply) = &at.fixture.supply else {
        ensure!(
            !matches!(setting, Setting::Exactly(_)),
            "a voltage needs a bench supply, and the fixture has no `supply`"
        );
        return Ok(None);
    };
    let (low, high) = supply.range(nominal)?.into_inner();
    Ok(Some(match setting {
        Setting::Min => low,
        Setting::Nominal => nominal,
        Setting::Max => high,
        Setting::Exactly(volts) => {
            ensure!(
                (low..=high).contains(&volts),
                "the fixture's supply `tolerance` allows {low} to {high}, not {volts}"
            );
            volts
        }
    }))
}

impl Condition for Corner {
    fn value(&self) -> Option<Value> {
        let mut levels = self.rails.iter().map(|(_, volts, _)| *volts).chain(self.input);
        let first = levels.next()?;
        levels.all(|level| level == first).then(|| first.into())
    }

    fn gap(&self) -> Option<Measurement> {
        let why = "the board makes its own rails and no bench supply feeds it, so this runs at nominal";
        self.out_of_reach.then(|| Measurement::not_measured("supply_corner", Unit::Volt, why))
    }

    fn time_from(&self, _: Option<Value>, at: &Situation) -> Seconds {
        let rails = if self.rails.is_empty() { Seconds::ZERO } else { TRIM_TIME };
        rails + if self.input.is_some() && at.powered { SUPPLY_TIME } else { Seconds::ZERO }
    }

    fn apply(&self, cx: &mut Context) -> Result<()> {
        set_rails(cx, self.rails.iter().map(|(name, volts, _)| (name.as_str(), *volts)))?;
        set_input(cx, self.input)
    }

    fn restore(&self, cx: &mut Context) -> Result<()> {
        set_rails(cx, self.rails.iter().map(|(name, _, nominal)| (name.as_str(), *nominal)))?;
        set_input(cx, self.input.map(|_| cx.fixture.bridge.supply))
    }
}

/// Does `work` with each rail as near as can be to the voltage at which the data sheet has `stated` a limit. It is not
/// done if that is nominal, if the bench cannot set the rails, or if the suite has set any.
pub(super) fn as_stated<T>(
    cx: &mut Context,
    stated: impl Fn(&Rail) -> Volts,
    work: impl FnOnce(&mut Context) -> Result<T>,
) -> Result<Option<T>> {
    let moved = |rail: &Rail| {
        let (low, high) = trim_range(rail).into_inner();
        (stated(rail) != rail.nominal).then(|| (rail.name.clone(), stated(rail).max(low).min(high), rail.nominal))
    };
    let corner =
        Corner { rails: cx.profile.rails.iter().filter_map(moved).collect(), input: None, out_of_reach: false };
    let is_set = cx.conditions().any(|name| !rails_of(name, cx.profile).is_empty());
    if is_set || corner.rails.is_empty() || !cx.roles.sets_rails() {
        return Ok(None);
    }
    let outcome = corner.apply(cx).and_then(|()| work(cx));
    let restored = corner.restore(cx);
    outcome.and_then(|done| restored.map(|()| Some(done)))
}

fn set_rails<'a>(cx: &mut Context, rails: impl Iterator<Item = (&'a str, Volts)>) -> Result<()> {
    let rails: Vec<_> = rails.collect();
    if rails.is_empty() { Ok(()) } else { cx.bench.power.set_rails(&rails) }
}

fn set_input(cx: &mut Context, volts: Option<Volts>) -> Result<()> {
    volts.map_or(Ok(()), |volts| cx.bench.power.set_input(volts))
}
