//! Self-tests: whatever the device, its controller and the camera can tell of a powered DMD's health.

mod diode;
mod jtag;
mod training;

use anyhow::{Context as _, Result};
use dmdhil_bench::controller;
use dmdhil_dmd::profile::Section;
use dmdhil_dmd::units::{Count, Ratio, Seconds, Unit};
use dmdhil_dmd::{Limit, Measurement, Profile};
use schemars::JsonSchema;
use serde::Deserialize;

use super::flags::{self, MAP, NO_CONTROLLER};
use super::{power, screen};
use crate::engine::{Context, Method, Registered, Situation, register};
use crate::roles::{Currents, Roles, Unable};

pub(super) const METHODS: &[Registered] = &[register::<Bist>("bist")];

/// Checks ID and status, supply currents, the diode, the device's own tests, and a march of patterns.
///
/// A part that the bench has no equipment for is left out, and listed. If the equipment is there but cannot do the
/// part, as with a command map that lacks an entry, you must `skip` the part.
///
/// It measures `controller.errors`, `dmd.errors`, `dmd.id`, `training.failed`, `training.margin_taps`, `RAIL.current`,
/// `power`, `diode.conducts`, `diode.temperature`, `diode.above_tp1`, `memory.bad_cells`, `jtag.instruction_register`,
/// `jtag.id`, `jtag.bypass`, `pins.bad` and `march.misses`. The march finds a dead row, column or lane. Single mirrors
/// are left to `pixel-screen`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Bist {
    /// Parts to leave out: any of `identity`, `training`, `currents`, `diode`, `memory`, `jtag`, `pins` and `march`.
    #[serde(default)]
    skip: Vec<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Part {
    Identity,
    /// The controller's last link training, where its command map gives that in taps.
    Training,
    Currents,
    Diode,
    Memory,
    Jtag,
    /// The boundary scan, which needs a controller that can hold the pins at known levels.
    Pins,
    March,
}

impl Bist {
    /// What the device offers and the step does not skip, in order.
    fn wanted(&self, at: &Situation) -> Vec<Part> {
        use Part::*;
        let profile = at.profile;
        let offered = |part: &Part| match part {
            Training => training::is_offered(at.fixture),
            Memory => profile.self_test.memory_cells,
            Jtag | Pins => profile.self_test.jtag_reset_clocks.is_some() && !self.skip.contains(&Jtag),
            _ => true,
        };
        // Currents and the diode come before the tests that load the supplies and turn the light on.
        let all = [Identity, Training, Part::Currents, Diode, Memory, Jtag, Pins, March];
        all.into_iter().filter(offered).filter(|part| !self.skip.contains(part)).collect()
    }

    /// Those of them that the bench can do.
    fn parts(&self, at: &Situation) -> Vec<Part> {
        self.wanted(at).into_iter().filter(|part| part.lack(at).is_none()).collect()
    }
}

impl Part {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Why the bench cannot do it, if it has not the equipment.
    fn lack(self, at: &Situation) -> Option<&'static str> {
        let fixture = at.fixture;
        match self {
            Self::Jtag | Self::Pins if fixture.jtag.is_none() => {
                Some("the fixture has no `jtag`, which takes a bridge")
            }
            Self::Identity | Self::Memory | Self::Pins if fixture.controller.is_none() => Some(NO_CONTROLLER),
            Self::Currents if at.roles.currents() == Currents::None => {
                Some("the fixture has no shunts and no `supply`")
            }
            Self::Diode => diode::lack(fixture),
            Self::March if fixture.camera.is_none() => Some("the fixture has no `camera`"),
            Self::March if !at.roles.shows_patterns() => Some("the fixture has no `display` or `controller`"),
            _ => None,
        }
    }

    /// What the names of its measurements begin with.
    fn subjects(self, at: &Situation) -> Vec<String> {
        match self {
            Self::Identity => vec!["controller.errors".into(), "dmd.errors".into(), "dmd.id".into()],
            Self::Currents => power::current_limits(at).map(|limit| limit.name).collect(),
            Self::Diode => vec![diode::DIODE.into(), diode::CONDUCTS.into(), diode::AGREEMENT.into()],
            _ => vec![self.name()],
        }
    }

    fn check(self, at: &Situation) -> Result<()> {
        match self {
            Self::Identity => {
                let map = controller::map_of(at.fixture)?;
                map.require(&["status", "identify"])?;
                map.dmd_id(&at.profile.name)?;
            }
            Self::Training | Self::Currents => {}
            Self::Diode => at.profile.require(&[Section::AbsoluteTemperature, Section::Heating])?,
            Self::Memory => controller::require(at.fixture, &["memory-test", "memory-result"])?,
            Self::Jtag => drop(dmdhil_bench::jtag::bsdl_of(at.fixture)?),
            Self::Pins => jtag::check_pins(at.fixture)?,
            Self::March => screen::check_march(at)?,
        }
        Ok(())
    }
}

impl Method for Bist {
    fn needs(roles: Roles) -> Vec<Section> {
        Vec::from_iter(roles.camera().is_ok().then_some(Section::Array))
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let (wanted, parts) = (self.wanted(at), self.parts(at));
        anyhow::ensure!(!wanted.is_empty(), "`skip` leaves nothing to test");
        let lacks: Vec<_> =
            wanted.iter().filter_map(|part| Some(format!("`{}`: {}", part.name(), part.lack(at)?))).collect();
        anyhow::ensure!(!parts.is_empty(), Unable(format!("this bench can do no part of it. {}", lacks.join("; "))));
        parts.into_iter().try_for_each(|part| {
            part.check(at).with_context(|| format!("the part `{}` cannot run, and is not under `skip`", part.name()))
        })
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        let limits = |part| match part {
            Part::Currents => power::current_limits(at).collect(),
            Part::Training => training::limits(),
            Part::Diode => diode::limits(at.profile),
            Part::Memory => vec![memory_limit(at.profile).unjudged(BAD_CELLS)],
            Part::March => vec![march_limit().unjudged(MISSES)],
            Part::Identity | Part::Jtag | Part::Pins => Vec::new(),
        };
        self.wanted(at).into_iter().flat_map(limits).collect()
    }

    fn promises(&self, at: &Situation) -> Vec<String> {
        let asks = self.parts(at).contains(&Part::Identity);
        let status = Part::Identity.subjects(at).into_iter().filter(|_| asks);
        status.chain(self.limits(at).into_iter().map(|limit| limit.name)).collect()
    }

    fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        let of_part = |part: Part| match (part.lack(at), part) {
            (_, Part::Currents) => power::current_gaps(at).collect(),
            (Some(why), _) => {
                part.subjects(at).into_iter().map(|it| Measurement::not_measured(it, Unit::Count, why)).collect()
            }
            (None, Part::Diode) => Vec::from_iter(diode::gap(at)),
            (None, Part::March) => Vec::from_iter(screen::fine_patterns_gap(at)),
            (None, _) => Vec::new(),
        };
        self.wanted(at).into_iter().flat_map(of_part).collect()
    }

    fn duration(&self, at: &Situation) -> Seconds {
        let commands = |entries: &[&str]| at.roles.controller_time(|pace| pace.entries(entries));
        let of_part = |part| match part {
            Part::Identity => commands(&["status", "identify"]),
            Part::Memory => commands(&["memory-test", "memory-result"]),
            // A 1 and a 0 are walked across the pins.
            Part::Pins => {
                let pins = controller::map_of(at.fixture).map_or(0, |map| map.takes("drive-pins").count());
                commands(&["drive-pins"]) * (2 * pins) as f64
            }
            Part::March => at.roles.time_to_photograph(),
            Part::Training | Part::Currents | Part::Diode | Part::Jtag => Seconds::ZERO,
        };
        self.parts(at).into_iter().map(of_part).sum()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let parts = self.parts(&cx.situation());
        let mut started = true;
        for (done, &part) in parts.iter().enumerate() {
            cx.check()?;
            cx.progress(&part.name(), done as f64 / parts.len() as f64);
            let measurements = match part {
                Part::Identity => {
                    let found = identity(cx)?;
                    started = !found[..2].iter().any(|status| status.verdict.blocks());
                    found
                }
                Part::Training => training::measure(cx)?,
                Part::Currents => power::currents(cx)?,
                Part::Diode => diode::measure(cx)?,
                Part::Jtag => jtag::port(cx)?,
                _ if !started => vec![Measurement::not_measured(part.name(), Unit::Count, "the DMD has not started")],
                Part::Memory => vec![memory(cx)?],
                Part::Pins => jtag::pins(cx)?,
                Part::March => vec![march(cx)?],
            };
            cx.record_all(measurements);
        }
        Ok(())
    }
}

const BAD_CELLS: &str = "memory.bad_cells";
const LINK: &str = "dmd.link_errors";
const MISSES: &str = "march.misses";

/// The status, and then the DMD's ID if that is good.
fn identity(cx: &Context) -> Result<Vec<Measurement>> {
    let (controller, mut found) = (cx.bench.controller()?, Vec::from(flags::read(cx)?));
    if !found.iter().any(|errors| errors.verdict.blocks()) {
        let (id, wanted) = (controller.dmd_id()?, controller.map().dmd_ids(&cx.profile.name)?);
        let (is_right, wanted) = (wanted.contains(&id), Vec::from_iter(wanted.iter().map(|id| format!("{id:#010X}"))));
        let note = if is_right { format!("{id:#010X}") } else { format!("{id:#010X}, not {}", wanted.join(" or ")) };
        found.push(Measurement::required("dmd.id", is_right, MAP).with_note(note));
        found.extend(controller.link_status().map(|status| match status {
            Ok(status) => flags::none_of(LINK, MAP, &Vec::from_iter(status.flags.into_iter().map(|flag| flag.name))),
            // Not every firmware has the command.
            Err(error) => Measurement::not_measured(LINK, Unit::Count, format!("{:#}", anyhow::Error::from(error))),
        }));
    }
    Ok(found)
}

fn memory_limit(profile: &Profile) -> Limit<Count> {
    Limit::at_most(Count(0.0), &profile.self_test.source)
}

fn memory(cx: &Context) -> Result<Measurement> {
    let test = cx.bench.controller()?.test_memory()?;
    let judged = memory_limit(cx.profile).judge(BAD_CELLS, Count(test.failed));
    Ok(match test.first {
        Some(cell) => judged.with_note(format!("the first is at column {}, row {}", cell.column, cell.row)),
        None => judged,
    })
}

fn march_limit() -> Limit<Ratio> {
    Limit::at_most(dmdhil_analysis::mirrors::MOST_MISSES, "assumed")
}

fn march(cx: &mut Context) -> Result<Measurement> {
    let worst = screen::march(cx)?.into_iter().max_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let (pattern, misses) = worst.context("the march showed no pattern")?;
    let judged = march_limit().judge(MISSES, misses);
    Ok(if misses.0 > 0.0 { judged.with_note(format!("worst on {pattern}")) } else { judged })
}
