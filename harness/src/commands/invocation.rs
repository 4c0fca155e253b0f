//! What every command shares: its options, its output and its exit status.

use std::{
    io::{self, Write},
    panic::{self, AssertUnwindSafe},
    path::PathBuf,
    process::ExitCode,
};

use anyhow::{Context, Result, anyhow};
use dmdhil_dmd::Verdict;
use dmdhil_reports::Store;
use serde::Serialize;

use crate::StationFault;

#[derive(clap::Args)]
#[command(next_help_heading = "Options of every command")]
pub(super) struct Invocation {
    /// Print one JSON document on standard output, with numbers in SI units and °C
    #[arg(long, global = true)]
    pub(super) json: bool,
    /// The folder that holds the results
    #[arg(long, global = true, value_name = "DIR", env = "DMDHIL_STORE", default_value = "results")]
    store: PathBuf,
    /// Log the steps on standard error; -vv every exchange with the equipment, -vvv its raw bytes too
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    /// Passed, or done.
    Pass = 0,
    Fail = 1,
    BadInput = 2,
    /// The station is at fault, the evidence cannot decide, or the run was aborted.
    Error = 3,
}

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Self {
        match verdict {
            Verdict::Pass | Verdict::Marginal => Self::Pass,
            Verdict::Fail => Self::Fail,
            _ => Self::Error,
        }
    }
}

impl Invocation {
    pub(super) fn store(&self) -> Result<Store> {
        Ok(Store::open(&self.store)?.tidied_by(crate::tidying::start))
    }

    /// Prints a command's one result: `document` with `--json`, and otherwise `text`.
    pub(super) fn print(&self, document: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        let output = if self.json { serde_json::to_string_pretty(document)? } else { text() };
        match writeln!(io::stdout(), "{}", output.trim_end()) {
            // A reader that has seen enough, such as `head`, changes no verdict.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome.context(StationFault("cannot print the result")),
        }
    }

    /// Runs a command and explains its error, which is the input's fault unless it is marked otherwise.
    pub(super) fn conclude(&self, command: impl FnOnce() -> Result<Exit>) -> ExitCode {
        crate::log::start(self.verbose);
        let outcome = panic::catch_unwind(AssertUnwindSafe(command))
            .unwrap_or_else(|_| Err(anyhow!(StationFault("dmdhil has a bug; please report the message above"))));
        let exit = outcome.unwrap_or_else(|error| {
            let store_fault = error.downcast_ref::<dmdhil_reports::Error>().is_some_and(|cause| !cause.is_bad_input());
            let message = format!("{error:#}");
            // With no terminal left, the exit status is all that can be given.
            let _ = writeln!(io::stderr(), "error: {message}");
            if self.json {
                let _ = self.print(&serde_json::json!({ "error": message }), String::new);
            }
            if store_fault || error.is::<StationFault>() { Exit::Error } else { Exit::BadInput }
        });
        ExitCode::from(exit as u8)
    }
}
