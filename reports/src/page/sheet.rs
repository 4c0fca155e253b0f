//! A page for a check that is not a run.

use std::path::Path;

use dmdhil_dmd::{Measurement, Verdict};
use minijinja::{context, value::Serde};

use super::row::Row;
use super::{Shell, plot};
use crate::Figure;
use crate::error::Result;
use crate::files;

/// The verdict on a capture or a set of photographs, with its evidence.
#[derive(Debug, Clone)]
pub struct Sheet {
    pub title: String,
    pub verdict: Verdict,
    pub simulated: bool,
    /// Names and values, such as the file and the device.
    pub facts: Vec<(String, String)>,
    pub measurements: Vec<Measurement>,
    pub figures: Vec<Figure>,
}

impl Sheet {
    /// Writes it as one self-contained HTML page.
    pub fn write(&self, path: &Path) -> Result<()> {
        let blocking = self.measurements.iter().filter(|measurement| measurement.verdict == self.verdict);
        let content = context! {
            verdict => self.verdict.as_str(),
            reason => blocking.map(ToString::to_string).next().filter(|_| self.verdict.blocks()),
            facts => Serde(&self.facts),
            rows => Serde(self.measurements.iter().map(|measurement| Row::new("", measurement)).collect::<Vec<_>>()),
            figures => Serde(self.figures.iter().map(plot::draw).collect::<Vec<_>>()),
        };
        let shell = Shell { kind: "Check", subject: &self.title, simulated: self.simulated };
        files::write_whole(path, super::render(include_str!("templates/sheet.html"), &shell, &content)?.as_bytes())
    }
}
