//! `batch`: one run for each unit, each on a thread and a fixture of its own, and all in one chamber.

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};

use anyhow::{Error, Result, ensure};
use dmdhil_dmd::Verdict;
use dmdhil_reports::{Filed, Run, Step, Store};
use serde_json::json;

use crate::commands::run::{Document, Labels, Pace};
use crate::commands::table::table;
use crate::commands::{Exit, Invocation};
use crate::engine::title;
use crate::engine::{
    Abort, Entry, Expects, Job, Member, Operator, Picture, Recipe, check_apart, faults_of, parse_injection,
    parse_parameter, run_together,
};
use crate::methods::CATALOG;
use crate::terminal::Terminal;
use crate::watch::Watch;

#[derive(clap::Subcommand)]
pub(in crate::commands) enum Batch {
    /// Start a run for each unit
    Run(Start),
    /// Go on with the interrupted or aborted runs of a batch
    Resume {
        #[arg(value_name = "RUN_ID", required = true)]
        run_ids: Vec<String>,
        #[command(flatten)]
        pace: Pace,
    },
}

#[derive(clap::Args)]
pub(in crate::commands) struct Start {
    /// The name of a stock suite, or a suite file
    suite: String,
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// A unit's serial number; give one for each unit
    #[arg(long = "serial", value_name = "SERIAL", required = true, allow_hyphen_values = true)]
    serials: Vec<String>,
    /// The fixture file of each unit, in the same order; a simulated one may be given once for all
    #[arg(long = "fixture", value_name = "FIXTURE", required = true)]
    fixtures: Vec<String>,
    /// Set a parameter of the suite
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = parse_parameter)]
    parameters: Vec<(String, String)>,
    /// Give one simulated unit a fault
    #[arg(long, value_name = "FAULT@SERIAL", value_parser = parse_injection)]
    inject: Vec<(String, String)>,
    #[command(flatten)]
    labels: Labels,
    #[command(flatten)]
    pace: Pace,
}

impl Start {
    fn units(&self) -> Result<Vec<(Job, Entry)>> {
        ensure!([1, self.serials.len()].contains(&self.fixtures.len()), "give one --fixture for each --serial");
        ensure!(self.serials.iter().all(|serial| !serial.trim().is_empty()), "a serial number is empty");
        for (_, serial) in &self.inject {
            ensure!(self.serials.contains(serial), "--inject names {serial:?}, which is not one of the serials");
        }
        let unit = |(serial, fixture): (&String, &String)| {
            let mut recipe = Recipe::new(&self.suite, &self.device, fixture);
            recipe.parameters.clone_from(&self.parameters);
            recipe.inject = faults_of(serial, &self.inject);
            Ok((Job::prepare(recipe, &CATALOG)?, Entry::Fresh(self.labels.unit(serial))))
        };
        self.serials.iter().zip(self.fixtures.iter().cycle()).map(unit).collect()
    }
}

impl Batch {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (store, abort, terminal) = (invocation.store()?, Abort::on_signals()?, Terminal::new());
        let resumed = matches!(self, Self::Resume { .. });
        let (units, pace) = match self {
            Self::Run(start) => (start.units()?, start.pace),
            Self::Resume { run_ids, pace } => {
                let reopened = run_ids.iter().map(|run_id| reopen(&store, run_id, &terminal, &abort));
                (reopened.collect::<Result<_>>()?, pace)
            }
        };
        let (mut jobs, entries): (Vec<Job>, Vec<Entry>) = units.into_iter().unzip();
        jobs.iter_mut().for_each(Job::share_fixture);
        let serials: Vec<_> = entries.iter().map(|entry| entry.serial().to_owned()).collect();
        check(&serials, &jobs)?.iter().for_each(|shared| terminal.notice(&format!("warning: {shared}")));

        let watch = Watch::of_runs(&jobs.iter().collect::<Vec<_>>(), &store, resumed)?;
        let outcomes = {
            let speaker = &Mutex::new(None);
            let shares: Vec<_> = serials.iter().map(|serial| Shared { serial, terminal: &terminal, speaker }).collect();
            let watched: Vec<_> = jobs.iter().zip(&shares).map(|(job, it)| watch.over(job, it.serial, it)).collect();
            let units = jobs.iter().zip(entries).zip(&watched);
            let members = units.map(|((job, entry), operator)| Member { job, entry, operator, abort: abort.clone() });
            run_together(members.collect(), &store, pace.sim_speed)?
        };
        drop(terminal);
        report(invocation, &serials, &outcomes)
    }
}

fn reopen(store: &Store, run_id: &str, terminal: &Terminal, abort: &Abort) -> Result<(Job, Entry)> {
    let journal = store.reopen(run_id)?;
    let (job, recorded) = (Job::to_resume(&journal, &CATALOG)?, &journal.run().identity);
    if !recorded.simulated {
        terminal.notice(&format!("Station {}:", recorded.station));
        let present = terminal.serial_in_socket(abort)?;
        ensure!(present == recorded.serial, "run {run_id} is of the unit {:?}, not of {present:?}", recorded.serial);
    }
    Ok((job, Entry::Resumed(Box::new(journal))))
}

/// Gives warnings, as [`check_apart`] does.
fn check(serials: &[String], jobs: &[Job]) -> Result<Vec<String>> {
    let mut given = HashSet::new();
    for serial in serials {
        ensure!(given.insert(serial), "the unit {serial:?} is given twice");
    }
    check_apart(&serials.iter().map(|serial| format!("the unit {serial:?}")).zip(jobs).collect::<Vec<_>>())
}

fn report(invocation: &Invocation, serials: &[String], outcomes: &[Result<Filed>]) -> Result<Exit> {
    let filed = || outcomes.iter().flatten();
    let verdict = Verdict::roll_up(outcomes.iter().map(|it| it.as_ref().map_or(Verdict::Error, |it| it.run.verdict)));
    let simulated = filed().any(|it| it.run.identity.simulated);
    let errors = serials.iter().zip(outcomes).filter_map(|(serial, outcome)| {
        outcome.as_ref().err().map(|error| json!({ "serial": serial, "error": format!("{error:#}") }))
    });
    let runs: Vec<_> = filed().map(Document::of).collect();
    let document =
        json!({ "verdict": verdict, "simulated": simulated, "runs": runs, "errors": errors.collect::<Vec<_>>() });
    invocation.print(&document, || {
        let rows = serials.iter().zip(outcomes).map(|(serial, outcome)| match outcome {
            Ok(Filed { run, .. }) => {
                [serial.clone(), run.verdict.to_string(), run.run_id.clone(), run.reason.clone().unwrap_or_default()]
            }
            Err(error) => [serial.clone(), Verdict::Error.to_string(), String::new(), format!("{error:#}")],
        });
        let mut text = table(["Serial", "Verdict", "Run", "Remark"], rows);
        let limited = if filed().any(|it| it.run.limited_bench().is_some()) { "  LIMITED BENCH" } else { "" };
        let simulated = if simulated { "  SIMULATED" } else { "" };
        text += &format!("\n\n{}{limited}{simulated}", verdict.as_str().to_uppercase());
        let open: Vec<_> = filed().filter(|it| it.run.verdict == Verdict::Aborted).map(|it| &*it.run.run_id).collect();
        if !open.is_empty() {
            text += &format!("\nTo go on: dmdhil batch resume {}", open.join(" "));
        }
        text
    })?;
    Ok(verdict.into())
}

/// One unit's share of the terminal. The units keep step, so one of them moves the bar for all.
struct Shared<'a> {
    serial: &'a str,
    terminal: &'a Terminal,
    speaker: &'a Mutex<Option<String>>,
}

impl Shared<'_> {
    fn has_the_bar(&self) -> bool {
        let mut speaker = self.speaker.lock().unwrap_or_else(PoisonError::into_inner);
        speaker.get_or_insert_with(|| self.serial.into()) == self.serial
    }
}

impl Operator for Shared<'_> {
    fn began(&self, run: &Run, steps: usize) {
        if self.has_the_bar() {
            self.terminal.began(run, steps);
        }
    }

    fn step_started(&self, step: &Step, done: usize) {
        if self.has_the_bar() {
            self.terminal.step_started(step, done);
        }
    }

    fn progress(&self, doing: &str, share: f64) {
        if self.has_the_bar() {
            self.terminal.progress(doing, share);
        }
    }

    fn step_finished(&self, step: &Step) {
        if step.verdict.blocks() {
            self.notice(&format!("{}: {}", title(step), step.verdict));
        }
    }

    fn notice(&self, text: &str) {
        self.terminal.notice(&format!("{}: {text}", self.serial));
    }

    fn picture(&self, picture: Option<&Picture>) {
        picture.iter().for_each(|picture| self.notice(&picture.pointer()));
    }

    fn headway(&self, line: &str) {
        if self.has_the_bar() {
            self.terminal.headway(&format!("{}: {line}", self.serial));
        }
    }

    fn ended(&self, _: Result<&Filed, &Error>) {
        self.speaker.lock().unwrap_or_else(PoisonError::into_inner).take_if(|speaker| speaker == self.serial);
    }

    fn ask(&self, question: &str, expects: Expects, patience: &dyn Fn() -> Result<()>) -> Result<String> {
        self.terminal.ask(&format!("{}: {question}", self.serial), expects, patience)
    }
}
