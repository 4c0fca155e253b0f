//! Screening on its own, with any camera and any way to show a pattern.

mod check_camera;
mod judge;
mod patterns;
mod photographs;

use anyhow::Result;

use super::{Exit, Invocation};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Write the patterns to show and photograph for `screen`
    Patterns(patterns::Patterns),
    /// Find bad mirrors in photographs of the patterns
    Screen(judge::Screen),
    /// Measure a camera's sampling, focus and exposure, and say what to change
    CheckCamera(check_camera::CheckCamera),
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Patterns(command) => command.run(invocation),
            Self::Screen(command) => command.run(invocation),
            Self::CheckCamera(command) => command.run(invocation),
        }
    }
}
