//! `faults` and `campaign`: what can go wrong on the twin, and whether the suites notice.

mod finding;

use std::{num::NonZeroUsize, thread};

use anyhow::{Result, ensure};
use dmdhil_bench::Fixture;
use dmdhil_dmd::{Profile, Verdict};
use dmdhil_reports::{Run, Store};
use dmdhil_twin::Fault;
use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::json;

use self::finding::Finding;
use super::{Exit, Invocation, table::table};
use crate::{
    StationFault,
    engine::{Abort, Job, Recipe, Station, Unattended, Unit},
    methods::CATALOG,
};

/// The built-in station that has everything, which another is compared with.
const FULL_BENCH: &str = "sim";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the faults that `run --inject` can give the simulated station
    Faults {
        /// A part name, or a profile file
        #[arg(long)]
        device: String,
    },
    /// Inject every fault in turn, test healthy units too, and print what is caught
    Campaign(Campaign),
}

#[derive(clap::Args)]
pub(super) struct Campaign {
    /// The suite to try [default: for each fault, the stock suite that should catch it]
    suite: Option<String>,
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// A fixture file with `hardware: sim`, or `sim-board` for the built-in bench with no bridge
    #[arg(long, default_value = FULL_BENCH)]
    fixture: String,
    /// How many healthy units must pass the suite, or else `production`, which on a kit is `bist`
    #[arg(long, value_name = "N", default_value_t = 20)]
    healthy: u32,
    /// Inject only the faults with this in their names
    #[arg(long, value_name = "TEXT", default_value = "")]
    only: String,
    /// Inject only the faults that need no soak, temperature or wear to show
    #[arg(long)]
    at_room: bool,
    /// The seed of the faulty units, and of the first healthy one
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u32,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Faults { device } => {
                let profile = Profile::load(&device)?;
                profile.require(dmdhil_twin::needs(&profile))?;
                list(invocation, &dmdhil_twin::faults(&profile))
            }
            Self::Campaign(campaign) => campaign.run(invocation),
        }
    }
}

fn list(invocation: &Invocation, faults: &[Fault]) -> Result<Exit> {
    let entry = |it: &Fault| json!({ "name": it.name, "description": it.description, "blame": it.blame.to_string(), "suite": it.suite, "step": it.step });
    let row = |it: &Fault| {
        [it.name.clone(), it.blame.to_string(), format!("{}: {}", it.suite, it.step), it.description.clone()]
    };
    let document = json!({ "simulated": true, "faults": Vec::from_iter(faults.iter().map(entry)) });
    invocation.print(&document, || table(["Fault", "In the", "Caught by", "What is wrong"], faults.iter().map(row)))?;
    Ok(Exit::Pass)
}

/// One simulated unit, and what the suite made of it.
#[derive(Serialize)]
struct Trial {
    name: String,
    /// `None` for a healthy unit.
    blame: Option<String>,
    suite: String,
    /// `not_measured` if no run was made.
    verdict: Verdict,
    /// The first step that did not pass.
    step: Option<String>,
    method: Option<String>,
    reason: Option<String>,
    finding: Finding,
}

impl Campaign {
    fn run(&self, invocation: &Invocation) -> Result<Exit> {
        let job = Job::prepare(self.recipe(None, self.seed.into()), &CATALOG)?;
        ensure!(job.is_simulated(), "faults can be injected only into a fixture with `hardware: sim`");
        let mut faults = dmdhil_twin::faults(&job.profile);
        faults.retain(|fault| fault.name.contains(&self.only) && !(self.at_room && fault.needs_stress()));
        let seed = u64::from(self.seed);
        let healthy = (seed..seed + u64::from(self.healthy)).map(|seed| (None, seed));
        let units: Vec<_> = faults.iter().map(|fault| (Some(fault), seed)).chain(healthy).collect();
        ensure!(!units.is_empty(), "no fault has {:?} in its name, and there are no healthy units to test", self.only);

        let trials = self.try_all(&job.fixture, &units)?;
        let count = |finding| trials.iter().filter(|trial| trial.finding == finding).count();
        let (caught, passed) = (count(Finding::Caught), count(Finding::Passed));
        let (unseen, not_fitted) = (count(Finding::Unseen), count(Finding::NotFitted));
        let verdict = if trials.iter().any(|trial| trial.finding.is_miss()) { Verdict::Fail } else { Verdict::Pass };
        let (injected, healthy) = trials.split_at(faults.len());
        let (allowed, injected): (Vec<_>, Vec<_>) = injected.iter().partition(|it| it.finding == Finding::Counted);
        let rejected: Vec<_> = healthy.iter().filter(|trial| trial.finding == Finding::Rejected).collect();
        let document = json!({
            "verdict": verdict, "simulated": true, "device": job.profile.name, "caught": caught, "unseen": unseen,
            "not_fitted": not_fitted, "faults": injected, "allowed": allowed,
            "healthy": { "units": self.healthy, "passed": passed, "rejected": rejected },
        });
        invocation.print(&document, || {
            let rows = injected.iter().chain(&allowed).chain(&rejected).map(|trial| trial.row());
            let table = table(["Fault", "In the", "Suite", "Verdict", "At step", "Finding"], rows);
            let (device, faults, units) = (&job.profile.name, injected.len() - not_fitted, self.healthy);
            let unseen = if unseen == 0 { String::new() } else { format!(", {unseen} that this bench cannot see") };
            format!("{table}\n\nSIMULATED {device}: {caught} of {faults} faults caught{unseen}, {passed} of {units} healthy units passed")
        })?;
        Ok(verdict.into())
    }

    fn recipe(&self, fault: Option<&Fault>, seed: u64) -> Recipe {
        let is_kit = || Profile::load(&self.device).is_ok_and(|profile| dmdhil_twin::is_kit(&profile));
        let usual = || if is_kit() { "bist" } else { "production" };
        let suite = self.suite.as_deref().or(fault.map(|fault| fault.suite)).unwrap_or_else(usual);
        let inject = fault.iter().map(|fault| fault.name.clone()).collect();
        Recipe { seed: Some(seed), inject, ..Recipe::new(suite, &self.device, &self.fixture) }
    }

    /// On plain threads, since a run blocks, and uses the thread pool for its own analysis.
    fn try_all(&self, fixture: &Fixture, units: &[(Option<&Fault>, u64)]) -> Result<Vec<Trial>> {
        let (abort, bar) = (Abort::on_signals()?, ProgressBar::new(units.len() as u64));
        let queue = std::sync::Mutex::new(units.iter().enumerate());
        let work = || {
            let next = || queue.lock().ok()?.next();
            let trial = |(place, &(fault, seed))| {
                let trial = self.try_one(fixture, fault, seed, &abort)?;
                bar.inc(1);
                Ok((place, trial))
            };
            std::iter::from_fn(next).map(trial).collect::<Result<Vec<_>>>()
        };
        let done = thread::scope(|scope| {
            let workers: Vec<_> =
                (0..thread::available_parallelism().map_or(1, NonZeroUsize::get)).map(|_| scope.spawn(work)).collect();
            workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect::<Result<Vec<_>>>()
        });
        bar.finish_and_clear();
        let mut trials: Vec<_> = done?.into_iter().flatten().collect();
        trials.sort_by_key(|(place, _)| *place);
        Ok(trials.into_iter().map(|(_, trial)| trial).collect())
    }

    fn try_one(&self, fixture: &Fixture, fault: Option<&Fault>, seed: u64, abort: &Abort) -> Result<Trial> {
        let (recipe, is_full) = (self.recipe(fault, seed), self.fixture.eq_ignore_ascii_case(FULL_BENCH));
        let name = fault.map_or_else(|| format!("healthy, seed {seed}"), |fault| fault.name.clone());
        let (blame, suite) = (fault.map(|fault| fault.blame.to_string()), recipe.suite.clone());
        let (verdict, finding) = (Verdict::NotMeasured, Finding::NotFitted);
        let untried =
            Trial { name: name.clone(), blame, suite, verdict, step: None, method: None, reason: None, finding };
        if fault.is_some_and(|fault| !fault.applies_to(fixture)) {
            return Ok(untried);
        }
        let job = match Job::prepare(recipe.clone(), &CATALOG) {
            // The fault's own stock suite is one that this bench cannot run.
            Err(refusal) if !is_full && self.suite.is_none() => {
                return Ok(Trial { reason: Some(format!("{refusal:#}")), finding: Finding::Unseen, ..untried });
            }
            job => job?,
        };
        let coverage = job.coverage();
        let run = test(job, &name, abort)?;
        // A bench that lacks a check may catch the fault by another, and so at another step.
        let mut finding = Finding::of(fault, &run, self.suite.is_none() && run.limited_bench().is_none());
        let mut reason = run.reason.clone();
        if let Some(fault) = fault.filter(|_| finding.is_miss() && !is_full) {
            let full = Job::prepare(Recipe { fixture: FULL_BENCH.into(), ..recipe }, &CATALOG).ok();
            let full = full.map(|job| test(job, &name, abort)).transpose()?;
            if let Some(excuse) = full.and_then(|full| finding::excuse(fault, &run, &coverage, &full)) {
                (finding, reason) = (Finding::Unseen, Some(excuse));
            }
        }
        let step = run.deciding_steps().find(|step| step.verdict == run.verdict && run.verdict.blocks());
        let (step, method) = step.map(|step| (step.name.clone(), step.method.clone())).unzip();
        Ok(Trial { suite: run.identity.suite, verdict: run.verdict, step, method, reason, finding, ..untried })
    }
}

/// One run, which stays out of the user's store.
fn test(mut job: Job, serial: &str, abort: &Abort) -> Result<Run> {
    job.share_fixture();
    let (folder, station) =
        (tempfile::tempdir()?, Station::new(job.hardware(serial, None)?, &Unattended, abort.clone()));
    let run = job.start(Unit { serial: serial.into(), ..Unit::default() }, &Store::open(folder.path())?, station)?.run;
    ensure!(!abort.is_requested(), StationFault("the campaign was stopped on request"));
    Ok(run)
}

impl Trial {
    fn row(&self) -> [String; 6] {
        let [blame, step] = [&self.blame, &self.step].map(|text| text.as_deref().unwrap_or_default());
        let verdict = if self.verdict == Verdict::NotMeasured { "" } else { self.verdict.as_str() };
        [&self.name, blame, &self.suite, verdict, step, self.finding.words()].map(String::from)
    }
}
