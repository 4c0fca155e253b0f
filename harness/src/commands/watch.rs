//! `status`, `history` and `serve`, which only read the store.

use anyhow::Result;
use serde_json::json;

use super::{Exit, Invocation, table::table};
use crate::{
    engine::Abort,
    overview::{self, Row},
    terminal::{log, printable},
    watch::{Sighting, Survey, moment},
    web::{Access, Server},
};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Show how far each run under way has got, and which have died
    Status,
    /// List every run of one unit, with its report
    History {
        /// The unit's serial number; letter case and spaces do not matter
        #[arg(allow_hyphen_values = true)]
        serial: String,
    },
    /// Serve a read-only page of the store: the runs under way, a search, and each unit's reports
    Serve(Serve),
}

#[derive(clap::Args)]
#[command(mut_arg("listen", |listen| listen.default_value("127.0.0.1:8471")))]
pub(super) struct Serve {
    #[command(flatten)]
    access: Access,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let store = invocation.store()?;
        let warn = |warnings: &[String]| warnings.iter().for_each(|warning| log(&format!("warning: {warning}")));
        match self {
            Self::Status => {
                let survey = Survey::of(&store)?;
                warn(&survey.warnings);
                invocation.print(&survey, || {
                    let idle =
                        survey.runs.is_empty().then(|| format!("No run is under way in {}.", store.root().display()));
                    let runs = survey.runs.iter().chain(&survey.dead).map(describe);
                    let backlogs = survey.backlogs().map(|line| printable(&line));
                    idle.into_iter().chain(runs).chain(backlogs).collect::<Vec<_>>().join("\n\n")
                })?;
            }
            Self::History { serial } => {
                let history = overview::history(&store, &serial)?;
                warn(&history.warnings);
                invocation.print(&history, || match &history.runs[..] {
                    [] => printable(&format!("No run of {serial} is in {}.", store.root().display())),
                    runs => table(
                        ["Started", "Serial", "Lot", "Suite", "Station", "Verdict", "Report", "Reason"],
                        runs.iter().map(row),
                    ),
                })?;
            }
            Self::Serve(Serve { mut access }) => {
                access.check()?;
                access.cookie_ending = "_store";
                let (server, quit) = (Server::listen(access)?, Abort::on_signals()?);
                let address = server.address()?;
                overview::serve(store, server, &quit)?;
                invocation.print(&json!({ "served": address }), || "The page is closed.".into())?;
            }
        }
        Ok(Exit::Pass)
    }
}

fn describe(run: &Sighting) -> String {
    let it = &run.status.subject;
    let [serial, run_id] = [&it.serial, &it.run_id].map(|text| text.as_deref().unwrap_or_default());
    let simulated = if it.simulated { "  SIMULATED" } else { "" };
    let head = format!("{}  {serial}  {}  {}  on {}{simulated}", run.word(), it.device, it.suite, it.station);
    let facts = [("Run", run_id.to_owned())].into_iter().chain(run.status.facts());
    let facts = facts.map(|(heading, fact)| format!("  {heading:<17}{fact}"));
    let lines = [head].into_iter().chain(run.trouble().map(|trouble| format!("  {trouble}"))).chain(facts);
    lines.map(|line| printable(&line)).collect::<Vec<_>>().join("\n")
}

fn row(Row { hit, report }: &Row) -> [String; 8] {
    let run = hit.run.clone();
    let limited = if hit.limited_bench { " (LIMITED BENCH)" } else { "" };
    let verdict = format!("{}{limited}{}", hit.state(), if run.simulated { " (SIMULATED)" } else { "" });
    let [lot, report, reason] = [run.lot, report.clone(), run.reason].map(Option::unwrap_or_default);
    [moment(run.started), run.serial, lot, run.suite, run.station, verdict, report, reason]
}
