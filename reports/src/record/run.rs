//! The sum of a journal's events.

use dmdhil_dmd::{Measurement, Verdict};
use indexmap::IndexMap;
use jiff::{Timestamp, civil::Date};
use serde::{Deserialize, Serialize};

use super::event::{Bin, Condition, Event, Gap, Identity, Instrument, StepStart};
use super::figure::{DefectMap, Figure, Plot};
use super::log::{Channel, Log};

/// The name of a measurement that marks a run whose bench left out checks that a full one makes. Its note says
/// what the bench lacked. Its value is 0, since only rows with a value can be found in the tables without a scan.
pub const LIMITED_BENCH: &str = "full_bench";

/// The name of the one measurement of a step that did not run. It is not measured, and its note says why.
pub const SKIPPED: &str = "skipped";

/// How the name of a digest begins that is of an attached file. The whole name is its path from the run's folder.
pub const ATTACHMENTS: &str = "attachments/";

/// The key of a run's recipe under which the journal has [`Run::calibrations`].
pub const CALIBRATIONS: &str = "calibrations";

/// A run as far as it has gone. It serializes to the JSON that `dmdhil run` prints.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Run {
    pub run_id: String,
    /// `interrupted` until the run finishes.
    pub verdict: Verdict,
    pub reason: Option<String>,
    pub bin: Option<Bin>,
    /// Its `recipe` has moved to [`Run::recipe`].
    #[serde(flatten)]
    pub identity: Identity,
    pub started: Timestamp,
    pub finished: Option<Timestamp>,
    /// The latest time on the bench's clock, in seconds since the start.
    pub duration: f64,
    pub instruments: Vec<Instrument>,
    /// The last day of each instrument's calibration, as the fixture file gave it.
    pub calibrations: IndexMap<String, Date>,
    pub gaps: Vec<Gap>,
    pub notes: Vec<String>,
    /// Every attempt, in the order of starting.
    pub steps: Vec<Step>,
    #[serde(skip)]
    pub recipe: serde_json::Value,
    /// Places in `steps`, innermost last.
    #[serde(skip)]
    open: Vec<usize>,
}

/// One attempt at one step.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Step {
    pub name: String,
    pub method: String,
    pub index: usize,
    pub conditions: Vec<Condition>,
    pub attempt: u32,
    /// A later attempt decides instead.
    pub superseded: bool,
    /// `interrupted` until the step finishes.
    pub verdict: Verdict,
    pub reason: Option<String>,
    pub at: f64,
    pub duration: f64,
    pub notes: Vec<String>,
    pub measurements: Vec<Measurement>,
    #[serde(skip)]
    pub figures: Vec<Figure>,
    #[serde(skip)]
    pub logs: Vec<Log>,
    #[serde(skip)]
    pub checkpoint: Option<serde_json::Value>,
    /// Which of `logs` each value of a sample goes to.
    #[serde(skip)]
    columns: Vec<usize>,
}

impl Run {
    pub(crate) fn new(run_id: String, started: Timestamp, mut identity: Identity) -> Self {
        Self {
            run_id,
            verdict: Verdict::Interrupted,
            reason: None,
            bin: None,
            calibrations: IndexMap::deserialize(&identity.recipe[CALIBRATIONS]).unwrap_or_default(),
            recipe: identity.recipe.take(),
            identity,
            started,
            finished: None,
            duration: 0.0,
            instruments: Vec::new(),
            gaps: Vec::new(),
            notes: Vec::new(),
            steps: Vec::new(),
            open: Vec::new(),
        }
    }

    /// The last attempt at each step.
    pub fn deciding_steps(&self) -> impl DoubleEndedIterator<Item = &Step> {
        self.steps.iter().filter(|step| !step.superseded)
    }

    /// What the bench lacked, if it left out checks that a full one makes.
    pub fn limited_bench(&self) -> Option<&str> {
        let opening = self.steps.iter().filter(|step| step.index == 0);
        opening.flat_map(|step| &step.measurements).find(|each| each.name == LIMITED_BENCH)?.note.as_deref()
    }

    /// The path of each attached file from the run's folder, with its digest.
    pub fn attachments(&self) -> impl Iterator<Item = (&String, &String)> {
        self.identity.digests.iter().filter(|(name, _)| name.starts_with(ATTACHMENTS))
    }

    /// The step that results now go to.
    pub fn open_step(&self) -> Option<&Step> {
        self.open.last().map(|&place| &self.steps[place])
    }

    /// Adds an event, or says why it cannot follow the earlier ones.
    pub(crate) fn apply(&mut self, event: Event) -> Result<(), &'static str> {
        if self.finished.is_some() && !matches!(event, Event::Resumed(_)) {
            return Err("an event follows the end of the run");
        }
        match event {
            Event::RunStarted { .. } => return Err("the run starts twice"),
            Event::Instruments(instruments) => {
                for instrument in instruments {
                    if !self.instruments.contains(&instrument) {
                        self.instruments.push(instrument);
                    }
                }
            }
            Event::Digest { name, digest } => {
                self.identity.digests.insert(name, digest);
            }
            Event::StepStarted(start) => self.start(start),
            Event::Measurement(measurement) => self.step()?.measurements.push(measurement),
            Event::Channels(channels) => self.step()?.declare(channels),
            Event::Sample(at, values) => {
                self.step()?.log(at, &values)?;
                self.duration = self.duration.max(at);
            }
            Event::Figure(figure) => self.step()?.figures.push(figure),
            Event::Note(note) => match self.step() {
                Ok(step) => step.notes.push(note),
                Err(_) => self.notes.push(note),
            },
            Event::Checkpoint(state) => self.step()?.checkpoint = Some(state),
            Event::StepFinished { at, verdict, reason } => {
                let step = self.step()?;
                (step.verdict, step.reason, step.duration) = (verdict, reason, at - step.at);
                self.duration = self.duration.max(at);
                self.open.pop();
            }
            Event::Resumed(gap) => {
                (self.verdict, self.reason, self.bin, self.finished) = (Verdict::Interrupted, None, None, None);
                self.open.clear();
                self.gaps.push(gap);
            }
            Event::RunFinished(ending) => {
                (self.verdict, self.reason, self.bin) = (ending.verdict, ending.reason, ending.bin);
                self.finished = Some(ending.time);
                self.duration = self.duration.max(ending.at);
                self.open.clear();
            }
        }
        Ok(())
    }

    fn step(&mut self) -> Result<&mut Step, &'static str> {
        let place = *self.open.last().ok_or("a result belongs to no step")?;
        Ok(&mut self.steps[place])
    }

    fn start(&mut self, start: StepStart) {
        self.duration = self.duration.max(start.at);
        // A first attempt in an unbroken run has no forerunner, which spares long plans the search.
        let may_recur = start.attempt > 1 || !self.gaps.is_empty();
        let same =
            |step: &Step| step.index == start.index && step.name == start.name && step.conditions == start.conditions;
        if let Some(place) = may_recur.then(|| self.steps.iter().rposition(same)).flatten() {
            let earlier = &mut self.steps[place];
            let cut_short = matches!(earlier.verdict, Verdict::Interrupted | Verdict::Aborted);
            if earlier.attempt == start.attempt && cut_short {
                (earlier.verdict, earlier.reason) = (Verdict::Interrupted, None);
                self.open.push(place);
                return;
            }
            earlier.superseded = start.attempt > earlier.attempt;
        }
        self.open.push(self.steps.len());
        self.steps.push(Step::new(start));
    }
}

impl Step {
    fn new(start: StepStart) -> Self {
        Self {
            name: start.name,
            method: start.method,
            index: start.index,
            conditions: start.conditions,
            attempt: start.attempt,
            superseded: false,
            verdict: Verdict::Interrupted,
            reason: None,
            at: start.at,
            duration: 0.0,
            notes: Vec::new(),
            measurements: Vec::new(),
            figures: Vec::new(),
            logs: Vec::new(),
            checkpoint: None,
            columns: Vec::new(),
        }
    }

    /// The conditions as one text, such as `logic=min, temperature=85 °C`.
    pub fn conditions_text(&self) -> String {
        let each = self.conditions.iter().map(|condition| format!("{}={}", condition.name, condition.label));
        each.collect::<Vec<_>>().join(", ")
    }

    /// Why the step did not run, if it was skipped.
    pub fn why_skipped(&self) -> Option<&str> {
        let reason = self.reason.as_deref().filter(|_| self.verdict == Verdict::NotMeasured)?;
        reason.strip_prefix("skipped: ")
    }

    /// The mirror defects that this step found, if it looked.
    pub fn defect_map(&self) -> Option<&DefectMap> {
        self.figures.iter().rev().find_map(|figure| match &figure.plot {
            Plot::Map(map) => Some(map),
            _ => None,
        })
    }

    fn declare(&mut self, channels: Vec<Channel>) {
        self.columns.clear();
        for channel in channels {
            let known = self.logs.iter().position(|log| log.channel.name == channel.name);
            self.columns.push(known.unwrap_or(self.logs.len()));
            if known.is_none() {
                self.logs.push(Log { channel, envelope: Default::default() });
            }
        }
    }

    fn log(&mut self, at: f64, values: &[f64]) -> Result<(), &'static str> {
        if values.len() != self.columns.len() {
            return Err("a sample does not have one value for each channel");
        }
        for (&column, &value) in self.columns.iter().zip(values) {
            self.logs[column].envelope.push(at, value);
        }
        self.duration = self.duration.max(at - self.at);
        Ok(())
    }
}
