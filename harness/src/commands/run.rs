//! `run` and `resume`.

use std::path::PathBuf;

use anyhow::{Result, bail};
use dmdhil_dmd::{Verdict, text, units::Seconds};
use dmdhil_reports::{Filed, Run, Step};
use dmdhil_twin::Speed;
use serde::Serialize;

use super::{Exit, Invocation, files::by_reason, table::table};
use crate::{
    engine::{Abort, Job, Recipe, Station, Unit, recording},
    methods::CATALOG,
    terminal::{Terminal, printable},
    watch::Watch,
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Test one unit: open the bench, run a suite, power down, and write the record
    Run {
        #[command(flatten)]
        recipe: Box<Recipe>,
        /// The unit's serial number, which may be any text
        #[arg(long, allow_hyphen_values = true)]
        serial: String,
        #[command(flatten)]
        labels: Labels,
        #[command(flatten)]
        pace: Pace,
        /// Keep all traffic with the equipment in this file, for `replay`; frames go into FILE.files, at their
        /// full size. A file that exists is refused
        #[arg(long, value_name = "FILE")]
        record: Option<PathBuf>,
    },
    /// Go on with an interrupted or aborted run
    Resume {
        run_id: String,
        /// The serial number of the unit that is in the socket now; asked for on a real station
        #[arg(long, allow_hyphen_values = true)]
        serial: Option<String>,
        #[command(flatten)]
        pace: Pace,
    },
}

/// What a record says of a unit besides its serial number.
#[derive(Clone, clap::Args)]
pub(super) struct Labels {
    /// The unit's lot
    #[arg(long, allow_negative_numbers = true)]
    lot: Option<String>,
    /// The revision of the board that carries the unit
    #[arg(long, value_name = "REV")]
    board_rev: Option<String>,
    /// Who runs the test [default: the user's login name]
    #[arg(long, value_name = "NAME", env = "DMDHIL_OPERATOR")]
    operator: Option<String>,
}

impl Labels {
    pub(super) fn unit(&self, serial: &str) -> Unit {
        let login = || ["USER", "USERNAME", "LOGNAME"].into_iter().find_map(|name| std::env::var(name).ok());
        let Self { lot, board_rev, operator } = self.clone();
        Unit { serial: serial.into(), lot, board_rev, operator: operator.or_else(login), socket: None }
    }
}

#[derive(Clone, Copy, clap::Args)]
pub(super) struct Pace {
    /// Pace a simulated station at N times real time
    #[arg(long, value_name = "N|max")]
    pub(super) sim_speed: Option<Speed>,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (store, abort, terminal) = (invocation.store()?, Abort::on_signals()?, Terminal::new());
        // It is closed last, so that the verdict is shown before any hook is waited for.
        let watch;
        let filed = match self {
            Self::Run { recipe, serial, labels, pace, record } => {
                let (job, files) = text::noting(|| Job::prepare(*recipe, &CATALOG));
                let (mut job, unit) = (job?, labels.unit(&serial));
                job.recording = record.map(|path| recording::Wanted { path, files });
                let hardware = job.hardware(&serial, pace.sim_speed)?;
                watch = Watch::of_runs(&[&job], &store, false)?;
                watch
                    .over(&job, &serial, &terminal)
                    .through(|operator| job.start(unit, &store, Station::new(hardware, operator, abort)))?
            }
            Self::Resume { run_id, serial, pace } => {
                let journal = store.reopen(&run_id)?;
                let job = Job::to_resume(&journal, &CATALOG)?;
                let recorded = &journal.run().identity;
                let present = match serial {
                    Some(serial) => serial,
                    None if recorded.simulated => recorded.serial.clone(),
                    None => terminal.serial_in_socket(&abort)?,
                };
                if present != recorded.serial {
                    bail!("run {run_id} is of the unit {:?}, not of {present:?}", recorded.serial);
                }
                let hardware = job.hardware(&present, pace.sim_speed)?;
                watch = Watch::of_runs(&[&job], &store, true)?;
                watch
                    .over(&job, &present, &terminal)
                    .through(|operator| job.resume(journal, &store, Station::new(hardware, operator, abort)))?
            }
        };
        drop(terminal);
        invocation.print(&Document::of(&filed), || summary(&filed))?;
        Ok(filed.run.verdict.into())
    }
}

/// A run, and where its files are.
#[derive(Serialize)]
pub(super) struct Document<'a> {
    #[serde(flatten)]
    run: &'a Run,
    /// What the bench lacked, if it left out checks that a full one makes.
    limited_bench: Option<&'a str>,
    report: String,
    record: String,
}

impl<'a> Document<'a> {
    pub(super) fn of(Filed { run, report, record, .. }: &'a Filed) -> Self {
        let [report, record] = [report, record].map(|path| path.display().to_string());
        Self { run, limited_bench: run.limited_bench(), report, record }
    }
}

/// Beyond this many steps the table keeps only those that need a look.
const SHORT_TABLE: usize = 30;

pub(super) fn summary(Filed { run, report, record, .. }: &Filed) -> String {
    let shown = run.steps.iter().filter(|step| run.steps.len() <= SHORT_TABLE || step.verdict.blocks());
    let rows: Vec<_> = shown.take(SHORT_TABLE).map(row).collect();
    let mut lines = Vec::new();
    let left_out = run.steps.len() - rows.len();
    if !rows.is_empty() {
        lines.push(table(["Step", "Verdict", "Checks", "Time", "Remark"], rows));
    }
    if left_out > 0 {
        lines.push(format!("{left_out} steps are listed only in the report."));
        let skipped = run.deciding_steps().filter_map(Step::why_skipped).count();
        lines.extend((skipped > 0).then(|| format!("Skipped steps among them: {skipped}.")));
    }
    if let Some(lacks) = run.limited_bench() {
        let results = run.deciding_steps().filter(|step| step.index > 0).flat_map(|step| &step.measurements);
        let unseen = results.filter(|each| each.verdict == Verdict::NotMeasured);
        let gaps = by_reason(unseen.map(|each| (each.name.as_str(), each.note.as_deref().unwrap_or_default())));
        lines.push(format!("\n{lacks}{}", if gaps.is_empty() { "" } else { " It has not measured:" }));
        lines.extend(gaps.iter().map(|line| format!("  {line}")));
    }
    let limited = if run.limited_bench().is_some() { "  LIMITED BENCH" } else { "" };
    let simulated = if run.identity.simulated { "  SIMULATED" } else { "" };
    let bin = run.bin.as_ref().map(|bin| format!("  bin {} ({})", bin.number, bin.name)).unwrap_or_default();
    let verdict = run.verdict.as_str().to_uppercase();
    lines.push(String::new());
    lines.push(printable(&format!(
        "{verdict}  {}  {}{bin}{limited}{simulated}",
        run.identity.serial, run.identity.device
    )));
    lines.extend(run.reason.iter().chain(&run.notes).map(|text| printable(text)));
    if run.verdict == Verdict::Aborted && !run.recipe.is_null() {
        lines.push(format!("To go on: dmdhil resume {}", run.run_id));
    }
    lines.push(format!("Report  {}\nRecord  {}", report.display(), record.display()));
    lines.join("\n")
}

fn row(step: &Step) -> [String; 5] {
    let marginal = step.measurements.iter().find(|each| each.verdict == Verdict::Marginal);
    let remark = step.reason.clone().or_else(|| marginal.map(|each| format!("marginal: {each}")));
    let checks = step.measurements.iter().filter(|each| each.value.is_some()).count();
    let [time, remark] = [Seconds(step.duration).to_string(), remark.unwrap_or_default()];
    [crate::engine::title(step), step.verdict.to_string(), checks.to_string(), time, remark]
}
