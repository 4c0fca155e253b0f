//! Results in other tools' formats.

mod csv_cells;
mod csv_in;
mod csv_layout;
mod csv_long;
pub(crate) mod csv_table;
mod flat_out;
mod import;
pub(crate) mod junit_out;
mod parts;
mod stdf_in;
mod stdf_out;
mod stdf_text;
mod unpack;

use std::io::{BufWriter, Write};
use std::path::Path;

use serde::Serialize;

use crate::error::{At, Error, Result};
use crate::files::Draft;
use crate::{Filter, Store};
pub use import::{ImportOptions, ImportReport, Imported};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Stdf,
    Junit,
    Csv,
    Parquet,
}

#[derive(Debug, Clone, Serialize)]
pub struct Exported {
    pub runs: usize,
    pub measurements: usize,
    /// Whether any of the runs is.
    pub simulated: bool,
    pub warnings: Vec<String>,
}

impl Store {
    /// Writes the chosen runs to one file, which appears only once it is whole.
    pub fn export(&self, filter: &Filter, format: Format, path: &Path) -> Result<Exported> {
        self.view(filter, |mut view| {
            // The other formats say of each run whether it was simulated; STDF sums its parts up.
            if format == Format::Stdf {
                view.unmix()?;
            }
            if view.runs.height() == 0 {
                return Err(Error::Input(format!(
                    "no run in {} matches, so there is nothing to export",
                    self.root().display()
                )));
            }
            let mut measurements = 0;
            let pieces = view.snapshot.pieces(&view.runs)?;
            let mut pieces =
                pieces.inspect(|piece| measurements += piece.as_ref().map_or(0, |it| it.measurements.height()));
            let mut draft = Draft::new(path)?;
            let mut out = BufWriter::new(&mut draft.file);
            match format {
                Format::Stdf => stdf_out::write(&view.runs, &mut pieces, &mut out),
                Format::Junit => junit_out::write(&mut pieces, &mut out),
                Format::Csv => flat_out::write_csv(&mut pieces, &mut out),
                Format::Parquet => flat_out::write_parquet(&mut pieces, &mut out),
            }
            .map_err(|cause| cause.downcast().map_or_else(|other| unwritten(path, other), |own: Box<Error>| *own))?;
            out.flush().at("write", path)?;
            drop((out, pieces));
            draft.publish()?;
            let simulated = view.runs.column("simulated")?.bool()?.any();
            Ok(Exported { runs: view.runs.height(), measurements, simulated, warnings: view.warnings })
        })
    }
}

/// What a writer gives: its library's error, or one of ours from reading the store.
type Written = Result<(), Box<dyn std::error::Error + Send + Sync>>;

fn unwritten(path: &Path, cause: Box<dyn std::error::Error + Send + Sync>) -> Error {
    Error::Io { action: "write", path: path.into(), cause: std::io::Error::other(cause) }
}
