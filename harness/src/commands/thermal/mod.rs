//! The data sheets' formulas, a chamber and the units that share it, and the evidence of a qualification.

mod batch;
mod calc;
mod chamber;
mod duty;
mod evidence;
mod share;

use anyhow::Result;

use super::{Exit, Invocation};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Work out array temperature, power density, aperture overfill or landed duty cycle
    #[command(subcommand)]
    Calc(calc::Calc),
    /// Read the air of a fixture's chamber, or set it
    Chamber(chamber::Control),
    /// Test several units that share one chamber
    #[command(subcommand)]
    Batch(batch::Batch),
    /// Report on qualification runs: stress achieved, sample size, drift, new defects and equivalent life
    Evidence(Box<evidence::Evidence>),
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Calc(calc) => calc.run(invocation).map(|()| Exit::Pass),
            Self::Chamber(control) => control.run(invocation),
            Self::Batch(batch) => batch.run(invocation),
            Self::Evidence(evidence) => evidence.run(invocation),
        }
    }
}
