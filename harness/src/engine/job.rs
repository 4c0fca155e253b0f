//! A suite, a device and a fixture that have been checked together, ready for any number of units.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::{Context, Result, ensure};
use dmdhil_bench::{Attached, Fixture, Hardware, HardwareKind, chamber::Chamber, flash::Image};
use dmdhil_dmd::{Profile, Verdict, digest};
use dmdhil_reports::{Event, Filed, Gap, Identity, Journal, Store};
use dmdhil_suites::Suite;
use dmdhil_twin::{Speed, Twin};
use serde::{Deserialize, Serialize};

use super::{
    Abort, Catalog, Operator, SOFTWARE, Situation,
    equipment::{BUILT_IN, load_fixture},
    kept,
    plan::{Plan, Planned},
    recorder::Recorder,
    recording, sequence, verdict,
};
use crate::{StationFault, external::Waiting, lock::Lock, roles::Roles};

/// What to run. The journal keeps it, for `resume`.
#[derive(Clone, Serialize, Deserialize, clap::Args)]
pub(crate) struct Recipe {
    /// The name of a stock suite, or a suite file
    pub(crate) suite: String,
    /// A part name, or a profile file
    #[arg(long)]
    pub(crate) device: String,
    /// A fixture file, or a built-in simulated station: `sim`, or `sim-board` for one with no bridge
    #[arg(long)]
    pub(crate) fixture: String,
    /// Set a parameter of the suite
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = parse_parameter)]
    pub(crate) parameters: Vec<(String, String)>,
    /// Pick the simulated unit and its noise [default: from the serial number]
    #[arg(long, value_name = "N")]
    pub(crate) seed: Option<u64>,
    /// Give the simulated station a fault that `dmdhil faults` lists
    #[arg(long, value_name = "FAULT")]
    pub(crate) inject: Vec<String>,
}

impl Recipe {
    pub(crate) fn new(suite: &str, device: &str, fixture: &str) -> Self {
        let [suite, device, fixture] = [suite, device, fixture].map(String::from);
        Self { suite, device, fixture, parameters: Vec::new(), seed: None, inject: Vec::new() }
    }

    /// Whether the suite, the profile and the fixture come with the program.
    fn built_in(&self) -> [bool; 3] {
        fn is_among(name: &str, mut stock: impl Iterator<Item = &'static str>) -> bool {
            stock.any(|known| known.eq_ignore_ascii_case(name))
        }
        [
            is_among(&self.suite, dmdhil_suites::stock_names()),
            is_among(&self.device, Profile::stock_names()),
            is_among(&self.fixture, BUILT_IN.into_iter()),
        ]
    }

    /// With paths that lead to the same files from any folder.
    fn anchored(&self) -> Result<Self> {
        let mut recipe = self.clone();
        let names = [&mut recipe.suite, &mut recipe.device, &mut recipe.fixture];
        for (name, _) in names.into_iter().zip(self.built_in()).filter(|(_, built_in)| !built_in) {
            *name = std::path::absolute(&name)?.display().to_string();
        }
        Ok(recipe)
    }
}

pub(crate) fn parse_parameter(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=VALUE")?;
    Ok((name.trim().into(), value.trim().into()))
}

/// What is being tested, and by whom.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Unit {
    pub(crate) serial: String,
    pub(crate) lot: Option<String>,
    pub(crate) board_rev: Option<String>,
    pub(crate) operator: Option<String>,
    pub(crate) socket: Option<String>,
}

/// Where one run takes place.
pub(crate) struct Station<'a> {
    pub(crate) hardware: Arc<dyn Hardware>,
    pub(crate) operator: &'a dyn Operator,
    pub(crate) abort: Abort,
    /// A place in a chamber that several units share, instead of the fixture's own.
    pub(crate) chamber: Option<Chamber>,
}

impl<'a> Station<'a> {
    pub(crate) fn new(hardware: Arc<dyn Hardware>, operator: &'a dyn Operator, abort: Abort) -> Self {
        Self { hardware, operator, abort, chamber: None }
    }
}

pub(crate) struct Job {
    pub(crate) recipe: Recipe,
    pub(crate) profile: Profile,
    pub(crate) fixture: Fixture,
    pub(crate) suite: Suite,
    /// The bridge's firmware, if there is a bridge.
    pub(super) image: Option<Image>,
    pub(super) catalog: &'static Catalog,
    pub(super) plan: Plan,
    /// Whether a run keeps others off the fixture.
    exclusive: bool,
    pub(crate) recording: Option<recording::Wanted>,
    pub(super) programs: Waiting,
}

impl Job {
    /// Reads and checks everything, and touches no hardware.
    pub(crate) fn prepare(recipe: Recipe, catalog: &'static Catalog) -> Result<Self> {
        Self::prepare_as_it_was(recipe, catalog, &|_| None)
    }

    fn prepare_as_it_was(
        recipe: Recipe,
        catalog: &'static Catalog,
        earlier_stock_suite: &dyn Fn(&str) -> Option<String>,
    ) -> Result<Self> {
        let profile = Profile::load(&recipe.device)?;
        let suite = Suite::load_as_it_was(&recipe.suite, &recipe.parameters, earlier_stock_suite)?;
        let fixture = load_fixture(&recipe.fixture, &profile)?;
        Self::of(recipe, (profile, suite, fixture), catalog, false)
    }

    pub(super) fn of(
        recipe: Recipe,
        (profile, suite, fixture): (Profile, Suite, Fixture),
        catalog: &'static Catalog,
        replay: bool,
    ) -> Result<Self> {
        let plan = Plan::check(&suite, &profile, &fixture, catalog, replay)?;
        let image = fixture.fitted_bridge().map(|_| Image::of(&fixture)).transpose()?;
        Ok(Self {
            image,
            recipe,
            profile,
            fixture,
            suite,
            catalog,
            plan,
            exclusive: true,
            recording: None,
            programs: Waiting::default(),
        })
    }

    /// The job of a run that can go on, provided that none of the user's files has changed. A stock suite is taken as it
    /// was, so that the steps are the same. A stock profile is taken as it is, since it changes only to be corrected.
    pub(crate) fn to_resume(journal: &Journal, catalog: &'static Catalog) -> Result<Self> {
        let (run, folder) = (journal.run(), journal.folder());
        let cut_short = |verdict| matches!(verdict, Verdict::Interrupted | Verdict::Aborted);
        // A station's error in the fifth week of a soak must not cost the four before it.
        let mendable = run.verdict == Verdict::Error && run.steps.iter().any(|step| step.checkpoint.is_some());
        let open = cut_short(run.verdict) || mendable || run.deciding_steps().any(|it| it.verdict == Verdict::Aborted);
        ensure!(
            open,
            "run {} has ended as `{}`; only an interrupted or aborted run can go on, or a soak that an error stopped",
            run.run_id,
            run.verdict
        );
        let recipe =
            Recipe::deserialize(&run.recipe).ok().context("the journal does not say how the run was started")?;
        let ([_, stock_profile, built_in_fixture], outermost) = (recipe.built_in(), recipe.suite.clone());
        let hint = kept::hint(folder);
        let job = Self::prepare_as_it_was(recipe, catalog, &|name| kept::stock_suite(folder, name, &outermost))
            .with_context(|| format!("run {} cannot go on{hint}", run.run_id))?;
        let digests = job.digests();
        for (part, may_change) in [("suite", false), ("profile", stock_profile), ("fixture", built_in_fixture)] {
            let same = may_change || digests.get(part) == run.identity.digests.get(part);
            ensure!(same, "the {part} has changed since run {} began; put it back as it was{hint}", run.run_id);
        }
        Ok(job)
    }

    /// Lets runs overlap if the fixture is simulated, each on a twin of its own.
    pub(crate) fn share_fixture(&mut self) {
        self.exclusive = !self.is_simulated();
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.fixture.hardware == HardwareKind::Sim
    }

    pub(crate) fn roles(&self) -> Roles<'_> {
        Roles::of(&self.fixture, &self.profile)
    }

    pub(super) fn situation<'a>(&'a self, step: &'a Planned) -> Situation<'a> {
        step.situation(&self.profile, &self.fixture)
    }

    /// The number of steps, not counting those of read points.
    pub(crate) fn length(&self) -> usize {
        self.plan.steps.len()
    }

    /// The equipment that the fixture names.
    pub(crate) fn hardware(&self, serial: &str, speed: Option<Speed>) -> Result<Arc<dyn Hardware>> {
        if self.is_simulated() {
            return Ok(Arc::new(self.twin(serial, speed)?));
        }
        let simulation = speed.is_some() || self.recipe.seed.is_some() || !self.recipe.inject.is_empty();
        ensure!(!simulation, "--seed, --inject and --sim-speed are for a simulated station, and this one is real");
        Ok(Arc::new(Attached::new()))
    }

    /// A simulated station. With no seed given, each serial number is a unit of its own.
    pub(crate) fn twin(&self, serial: &str, speed: Option<Speed>) -> Result<Twin> {
        let seed = self.recipe.seed.map_or_else(|| u64::from_str_radix(&digest(serial)[..15], 16), Ok)?;
        Ok(Twin::new(&self.profile, &self.fixture, seed, &self.recipe.inject, speed.unwrap_or(Speed::Max))?)
    }

    /// Tests one unit. An error means that there is no finished record; any other trouble is in the verdict.
    pub(crate) fn start(&self, unit: Unit, store: &Store, mut station: Station) -> Result<Filed> {
        ensure!(!unit.serial.trim().is_empty(), "the serial number is empty");
        self.fixture.line.check_calibrations().context(StationFault("the station cannot be trusted"))?;
        let _fixture = self.claim_fixture()?;
        if let Some(wanted) = &self.recording {
            station.hardware = wanted.open(self, &unit, station.hardware)?;
        }
        let journal = store.begin(self.identity(unit, station.hardware.is_simulated())?)?;
        kept::write_all(journal.folder(), self)?;
        Ok(self.carry_out(journal, store, station)?.0)
    }

    /// Runs on hardware that plays a recording back, and also gives the results that differ from it.
    pub(crate) fn replay(&self, unit: Unit, store: &Store, station: Station) -> Result<(Filed, Vec<String>)> {
        // No statistic mixes simulated runs with real ones, and a run with no recipe cannot be resumed.
        let mut journal = store.begin(Identity { recipe: serde_json::Value::Null, ..self.identity(unit, true)? })?;
        journal.append(Event::Note("This is the replay of a recording, and no test of the unit.".into()))?;
        self.carry_out(journal, store, station)
    }

    fn identity(&self, Unit { serial, lot, board_rev, operator, socket }: Unit, simulated: bool) -> Result<Identity> {
        Ok(Identity {
            serial,
            lot,
            board_rev,
            operator,
            station: self.fixture.station.clone(),
            socket,
            device: self.profile.name.clone(),
            suite: self.suite.name.clone(),
            suite_version: self.suite.version.clone(),
            simulated,
            software: SOFTWARE.into(),
            digests: self.digests(),
            recipe: self.recipe_for_journal()?,
        })
    }

    /// Goes on with the run of [`to_resume`](Self::to_resume).
    pub(crate) fn resume(&self, mut journal: Journal, store: &Store, station: Station) -> Result<Filed> {
        let _fixture = self.claim_fixture()?;
        let gap =
            Gap { time: jiff::Timestamp::now(), at: journal.run().duration, length: journal.idle().as_secs_f64() };
        journal.append(Event::Resumed(gap))?;
        let resumes = journal.run().gaps.len();
        for (part, digest) in self.digests() {
            if journal.run().identity.digests.get(&part) != Some(&digest) {
                kept::write_changed(journal.folder(), self, &part, resumes)?;
                journal.append(Event::Digest { name: format!("{part} after resume {resumes}"), digest })?;
            }
        }
        Ok(self.carry_out(journal, store, station)?.0)
    }

    fn carry_out(&self, journal: Journal, store: &Store, station: Station) -> Result<(Filed, Vec<String>)> {
        let (hardware, tape) = recording::taped(station.hardware);
        let mut recorder = Recorder::new(journal, tape.clone(), station.operator);
        let reach = sequence::run(self, Station { hardware, ..station }, &mut recorder);
        let mut ending = verdict::of_run(self, recorder.run(), reach, recorder.now().0);
        recording::close(&tape);
        let differences = std::mem::take(&mut recorder.differences);
        if let Some(departure) = tape.departure() {
            (ending.verdict, ending.bin, ending.reason) = (Verdict::Error, None, Some(departure));
        }
        if let Some(why) = tape.write_error() {
            recorder.append(Event::Note(format!("The recording is not whole: {why}")));
        }
        let run_id = recorder.run().run_id.clone();
        let journal =
            recorder.close().with_context(|| format!("run {run_id} has been powered down, and can be resumed"))?;
        Ok((store.finish(journal, ending)?, differences))
    }

    /// The dates of calibration go with it, where a reader of the first release takes no offence at them.
    fn recipe_for_journal(&self) -> Result<serde_json::Value> {
        let mut recipe = serde_json::to_value(self.recipe.anchored()?)?;
        if !self.fixture.line.calibrations.is_empty() {
            recipe[dmdhil_reports::CALIBRATIONS] = serde_json::to_value(&self.fixture.line.calibrations)?;
        }
        Ok(recipe)
    }

    fn digests(&self) -> BTreeMap<String, String> {
        let digests = [
            ("suite", self.suite.digest.clone()),
            ("profile", digest(self.profile.text())),
            ("fixture", digest(self.fixture.text())),
        ];
        let firmware = self.image.as_ref().map(|image| ("firmware", image.digest().into()));
        digests.into_iter().chain(firmware).map(|(name, digest)| (name.into(), digest)).collect()
    }

    /// Keeps other runs off the fixture.
    fn claim_fixture(&self) -> Result<Option<Lock>> {
        self.fixture.path().filter(|_| self.exclusive).map(Lock::on_fixture).transpose()
    }
}
