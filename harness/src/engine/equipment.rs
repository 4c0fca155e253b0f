//! From `--fixture` to the equipment that it names.

use std::{path::Path, sync::Arc};

use anyhow::{Result, ensure};
use dmdhil_bench::{Attached, Fixture, Hardware, HardwareKind, tape::Tape};
use dmdhil_dmd::{Profile, yaml};
use dmdhil_twin::{Speed, Twin};

use crate::benches::Kind;

/// The names of the built-in simulated stations: the full one, and one with no bridge.
pub(super) const BUILT_IN: [&str; 2] = ["sim", "sim-board"];

/// A built-in simulated station, or a fixture file.
pub(crate) fn load_fixture(name: &str, profile: &Profile) -> Result<Fixture> {
    let [full, board] = BUILT_IN.map(|known| known.eq_ignore_ascii_case(name));
    if !full && !board {
        return Ok(Fixture::load(Path::new(name))?);
    }
    profile.require(dmdhil_twin::needs(profile))?;
    Ok(if full {
        dmdhil_twin::sim_fixture(profile)
    } else {
        yaml::parse(name, &Kind::Board.text(BUILT_IN[1], profile))?
    })
}

/// For a command that is no run, and so has no unit of its own to seed a twin with.
pub(crate) fn hardware_of(fixture: &Fixture, profile: &Profile, inject: &[String]) -> Result<Arc<dyn Hardware>> {
    if fixture.hardware == HardwareKind::Sim {
        profile.require(dmdhil_twin::needs(profile))?;
        return Ok(Tape::watch(Arc::new(Twin::new(profile, fixture, 0, inject, Speed::Max)?)));
    }
    ensure!(inject.is_empty(), "--inject is for a simulated station, and this one is real");
    Ok(Tape::watch(Arc::new(Attached::new())))
}
