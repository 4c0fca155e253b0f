//! The list of runs, filed or not.

use serde::Serialize;

use super::Store;
use crate::error::Result;
use crate::{Filter, RunSummary};

#[derive(Debug, Clone, Default)]
pub struct Listing {
    /// In the order of starting.
    pub runs: Vec<Listed>,
    /// What could not be read.
    pub warnings: Vec<String>,
}

#[derive(Debug, Clone, Serialize)]
pub struct Listed {
    #[serde(flatten)]
    pub run: RunSummary,
    /// A live process has it open, so its verdict, `interrupted`, is only what a crash would leave.
    pub running: bool,
}

impl Store {
    /// Lists runs, also those that are under way or were cut off. It changes nothing.
    pub fn runs(&self, filter: &Filter) -> Result<Listing> {
        let found = self.search(filter, &|_| true, usize::MAX)?;
        let runs = found.runs.into_iter().map(|hit| Listed { run: hit.run, running: hit.running }).collect();
        Ok(Listing { runs, warnings: found.warnings })
    }
}
