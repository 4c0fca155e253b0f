//! The `part-average` step.

use std::{path::PathBuf, sync::OnceLock};

use anyhow::{Context as _, Result, ensure};
use dmdhil_dmd::{Measurement, digest};
use dmdhil_reports::stats::PatLimits;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::engine::{Context, Method, Power, Situation};

/// Fails a unit whose measurements so far are outliers among its kind (part average testing).
///
/// Put it after the steps that measure. Give it a `bin` to keep outliers apart from other failures.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct PartAverage {
    /// A file that `dmdhil stats pat` wrote, relative to the suite.
    limits: PathBuf,
    /// Read when the plan is checked, with the file's digest.
    #[serde(skip)]
    loaded: OnceLock<(PatLimits, String)>,
}

impl Method for PartAverage {
    fn power(&self) -> Power {
        Power::Any
    }

    fn reaches_outside(&self) -> bool {
        true
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let path = at.folder.join(&self.limits);
        let (limits, device) = (PatLimits::load(&path)?, &at.profile.name);
        ensure!(limits.device == *device, "{} has limits for {}, not for {device}", path.display(), limits.device);
        let digest = digest(std::fs::read(&path)?);
        self.loaded.get_or_init(|| (limits, digest));
        Ok(())
    }

    fn limits(&self, _: &Situation) -> Vec<Measurement> {
        Vec::new()
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let (limits, digest) = self.loaded.get().context("the plan has not been checked")?;
        cx.note(format!("The limits are those of {}, whose SHA-256 is {digest}.", self.limits.display()));
        cx.record_all(limits.judge(cx.run()));
        Ok(())
    }
}
