//! `replay`.

use std::path::PathBuf;

use anyhow::{Context, Result};
use dmdhil_bench::tape::Tape;
use dmdhil_dmd::text;
use dmdhil_reports::Store;
use serde::Serialize;

use super::{Exit, Invocation, run};
use crate::{
    StationFault,
    engine::{Abort, Station, Unattended, recording::Header},
    methods::CATALOG,
    terminal::printable,
};

/// So many differences are listed in the text. The JSON has all.
const LISTED: usize = 20;

#[derive(clap::Args)]
pub(super) struct Command {
    /// What `run --record` wrote
    file: PathBuf,
    /// Where the replay's own record and report go [default: a new temporary folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

#[derive(Serialize)]
struct Document<'a> {
    #[serde(flatten)]
    run: run::Document<'a>,
    replay: Findings,
}

#[derive(Serialize)]
struct Findings {
    recorded: jiff::Timestamp,
    recorded_by: String,
    /// Where the drivers did something else than was recorded.
    departure: Option<String>,
    /// Results that are not as they were, up to any departure.
    differences: Vec<String>,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (hardware, header): (_, Header) = Tape::replay(&self.file)?;
        let tape = hardware.tape().cloned();
        let (filed, differences) = text::from_memory(&header.files, || {
            let job = header.job(&CATALOG).with_context(|| format!("cannot replay {}", self.file.display()))?;
            let station = Station::new(hardware, &Unattended, Abort::on_signals()?);
            job.replay(header.unit.clone(), &Store::open(self.folder(invocation)?)?, station)
        })?;
        let departure = tape.and_then(|tape| tape.departure());
        let replay = Findings { recorded: header.began, recorded_by: header.software, departure, differences };
        let document = Document { run: run::Document::of(&filed), replay };
        invocation.print(&document, || format!("{}\n\n{}", run::summary(&filed), document.replay.text()))?;
        Ok(filed.run.verdict.into())
    }

    /// Never the store, where it would count as a test of the unit.
    fn folder(&self, invocation: &Invocation) -> Result<PathBuf> {
        let Some(out) = &self.out else {
            let folder = tempfile::TempDir::with_prefix("dmdhil-replay-");
            return Ok(folder.context(StationFault("cannot make a temporary folder"))?.keep());
        };
        let is_empty = std::fs::read_dir(out).map_or(true, |mut entries| entries.next().is_none());
        let is_store = std::path::absolute(out)? == std::path::absolute(invocation.store()?.root())?;
        anyhow::ensure!(is_empty && !is_store, "--out takes a new or empty folder, since a replay joins no store");
        Ok(out.clone())
    }
}

impl Findings {
    fn text(&self) -> String {
        let mut lines = vec![format!("REPLAY of what {} recorded at {:.0}.", self.recorded_by, self.recorded)];
        lines.push(match (&self.departure, self.differences.len()) {
            (Some(departure), _) => format!("It departs from the recording: {departure}"),
            (None, 0) => "Every exchange and every measurement is as it was recorded.".into(),
            (None, count) => format!("Every exchange is as it was recorded. Results that differ: {count}."),
        });
        lines.extend(self.differences.iter().take(LISTED).map(|it| format!("  {it}")));
        lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
    }
}
