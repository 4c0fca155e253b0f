//! A run that is recorded, and the same run again from its recording. `docs/interfaces.md` describes both.

use std::{collections::BTreeMap, fs::File, io::Write, path::Path, path::PathBuf, sync::Arc};

use anyhow::{Context as _, Result};
use dmdhil_bench::{
    Fixture, Hardware,
    tape::{Call, Failure, Json, Saved, Tape},
};
use dmdhil_dmd::{Measurement, Profile, text};
use dmdhil_reports::Event;
use dmdhil_suites::Suite;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Catalog, Context, Job, Method, Recipe, Unit};

/// What the equipment and the drivers said last before a station's error, in the run's folder.
const LAST_EXCHANGES: &str = "last-exchanges.jsonl";

/// The first line of a recording: all that a replay needs besides the traffic.
#[derive(Serialize, Deserialize)]
pub(crate) struct Header {
    pub(crate) software: String,
    pub(crate) began: Timestamp,
    pub(crate) unit: Unit,
    recipe: Recipe,
    fixture_path: Option<PathBuf>,
    fixture: String,
    profile: String,
    stock_suites: BTreeMap<String, String>,
    /// Every other text that the plan was made from.
    pub(crate) files: text::Files,
}

impl Header {
    fn new(job: &Job, unit: Unit, mut files: text::Files) -> Self {
        let stock = job.suite.sources.iter().filter(|source| source.is_stock());
        let (fixture, profile) = (job.fixture.text(), job.profile.text().to_owned());
        files.retain(|_, text| *text != fixture && *text != profile);
        Self {
            software: super::SOFTWARE.into(),
            began: Timestamp::now(),
            unit,
            recipe: job.recipe.clone(),
            fixture_path: job.fixture.path().map(Path::to_owned),
            fixture,
            profile,
            stock_suites: stock.map(|source| (source.name.clone(), source.text.clone())).collect(),
            files,
        }
    }

    /// Call it within [`text::from_memory`] of the `files`, and run the job there too.
    pub(crate) fn job(&self, catalog: &'static Catalog) -> Result<Job> {
        let Recipe { suite, device, fixture, parameters, .. } = &self.recipe;
        let suite = Suite::load_as_it_was(suite, parameters, &|name| self.stock_suites.get(name).cloned())?;
        let mut fixture = Fixture::parse(&self.fixture, self.fixture_path.as_deref().unwrap_or(fixture.as_ref()))?;
        // Nothing is flashed, and the user's own image is not at hand.
        fixture.probe.iter_mut().for_each(|probe| probe.image = None);
        Job::of(self.recipe.clone(), (Profile::parse(device, &self.profile)?, suite, fixture), catalog, true)
    }
}

/// Where a run is to be recorded, and the texts that its plan was made from.
pub(crate) struct Wanted {
    pub(crate) path: PathBuf,
    pub(crate) files: text::Files,
}

impl Wanted {
    pub(super) fn open(&self, job: &Job, unit: &Unit, hardware: Arc<dyn Hardware>) -> Result<Arc<dyn Hardware>> {
        let header = Header::new(job, unit.clone(), self.files.clone());
        Tape::record(hardware, &self.path, &header).with_context(|| format!("cannot record to {}", self.path.display()))
    }
}

/// Hardware that is watched, and its tape.
pub(crate) fn taped(hardware: Arc<dyn Hardware>) -> (Arc<dyn Hardware>, Tape) {
    let hardware = Tape::watch(hardware);
    let tape = hardware.tape().expect("watched hardware has a tape").clone();
    (hardware, tape)
}

/// A replay that ends before its recording does has departed from it, which the tape then says.
pub(super) fn close(tape: &Tape) {
    if tape.has_file() {
        let _ = tape.episode(Call::new("run", "end"), || Ok(()));
    }
}

/// Adds to what earlier errors of the run have left there.
pub(super) fn keep_last_exchanges(tape: &Tape, folder: &Path) {
    let exchanges = tape.take_recent();
    if !exchanges.is_empty() {
        // The run has an error already, and its power-down must not wait for a full disk.
        let file = File::options().create(true).append(true).open(folder.join(LAST_EXCHANGES));
        let _ = file.and_then(|mut file| file.write_all(exchanges.as_bytes()));
    }
}

/// Work that a replay does not do, whose outcome it takes from the recording.
pub(super) fn episode<T>(tape: &Tape, call: Call, work: impl FnOnce() -> Result<T>) -> Result<T>
where
    T: Serialize + serde::de::DeserializeOwned,
{
    if !tape.has_file() {
        return work();
    }
    Ok(tape.episode(call, || work().map(Json).map_err(|cause| Failure::new(format!("{cause:#}"))))?.0)
}

impl Context<'_, '_> {
    /// Runs the current step's method. A replay starts no program of the user's, and has none of their files.
    pub(super) fn run_method(&mut self, method: &dyn Method) -> Result<()> {
        let (step, tape) = (self.current.step, self.recorder.tape.clone());
        if !(tape.has_file() && method.reaches_outside()) {
            return method.run(self);
        }
        let (measurements, error): (Vec<Measurement>, Option<String>) =
            episode(&tape, Call::new("run", "outside step").sending(&step.name), || {
                let error = method.run(self).err().map(|cause| format!("{cause:#}"));
                Ok((self.run().open_step().map(|step| step.measurements.clone()).unwrap_or_default(), error))
            })?;
        if tape.is_replay() {
            measurements.into_iter().for_each(|each| self.recorder.append(Event::Measurement(each)));
            self.note("This step was not run again. Its results are those of the recording.");
        }
        error.map_or(Ok(()), |error| Err(anyhow::Error::msg(error)))
    }

    /// A file that the equipment saves, for which `wait` waits. A replay has the recording's copy.
    pub(crate) fn saved_file(&mut self, wait: impl FnOnce(&mut Self) -> Result<PathBuf>) -> Result<PathBuf> {
        let tape = self.recorder.tape.clone();
        let wait = || wait(self).map(Saved).map_err(|cause| Failure::new(format!("{cause:#}")));
        Ok(tape.episode(Call::new("operator", "save a file"), wait)?.0)
    }
}
