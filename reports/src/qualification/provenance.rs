//! Who tested the units, when, with what, and by which files: what ISO/IEC 17025 asks a test report to say.

use std::collections::{BTreeMap, BTreeSet};

use indexmap::{IndexMap, IndexSet};
use jiff::{Timestamp, civil::Date, tz::TimeZone};
use serde::{Deserialize, Serialize};

use crate::store::trust::Trusted;

/// Of one run.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Provenance {
    pub started: Timestamp,
    pub finished: Option<Timestamp>,
    pub operator: Option<String>,
    pub station: String,
    pub software: String,
    pub suite_version: Option<String>,
    /// What `--set` gave the suite, such as `duration=500h`.
    pub parameters: Vec<String>,
    pub equipment: Vec<Equipment>,
    /// The SHA-256 of the journal.
    pub journal: String,
    /// Whether the journal has a seal, as it does once the run has ended.
    pub sealed: bool,
    /// Of the suite, the profile, the fixture file, the firmware and each attachment.
    pub digests: BTreeMap<String, String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Equipment {
    pub station: String,
    /// Its name in the fixture file.
    pub role: String,
    /// What it said it is; `None` for one that the fixture file names only for its calibration.
    pub identity: Option<String>,
    pub calibrated_until: Option<Date>,
}

/// The same, of all the units of one test.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Basis {
    pub from: Option<Timestamp>,
    /// `None` while any run has not ended.
    pub to: Option<Timestamp>,
    pub operators: BTreeSet<String>,
    pub stations: BTreeSet<String>,
    pub software: BTreeSet<String>,
    pub suite_versions: BTreeSet<String>,
    pub parameters: BTreeSet<String>,
    pub equipment: IndexSet<Equipment>,
    /// For each kind of file, each of its digests, with the number of units that had it.
    pub digests: IndexMap<String, IndexMap<String, usize>>,
}

impl Provenance {
    pub(super) fn of(Trusted { run, digest, sealed }: &Trusted) -> Self {
        let equipment = |role: &String, identity: Option<&String>| Equipment {
            station: run.identity.station.clone(),
            role: role.clone(),
            identity: identity.cloned(),
            calibrated_until: run.calibrations.get(role).copied(),
        };
        let answered = run.instruments.iter().map(|it| equipment(&it.role, Some(&it.identity)));
        let others = run.calibrations.keys().filter(|name| run.instruments.iter().all(|it| it.role != **name));
        let parameters = Vec::<(String, String)>::deserialize(&run.recipe["parameters"]).unwrap_or_default();
        Self {
            started: run.started,
            finished: run.finished,
            operator: run.identity.operator.clone(),
            station: run.identity.station.clone(),
            software: run.identity.software.clone(),
            suite_version: run.identity.suite_version.clone(),
            parameters: parameters.iter().map(|(name, value)| format!("{name}={value}")).collect(),
            equipment: answered.chain(others.map(|name| equipment(name, None))).collect(),
            journal: digest.clone(),
            sealed: *sealed,
            digests: run.identity.digests.clone(),
        }
    }

    /// A run checks the calibrations only when it starts, and a stress lasts for weeks.
    pub(super) fn out_of_calibration(&self) -> impl Iterator<Item = (&str, Date)> {
        let last_day = TimeZone::UTC.to_datetime(self.finished.unwrap_or_else(Timestamp::now)).date();
        let dated = self.equipment.iter().filter_map(|it| Some((it.role.as_str(), it.calibrated_until?)));
        dated.filter(move |(_, until)| *until < last_day)
    }
}

impl Basis {
    pub(super) fn of(runs: &[&Provenance]) -> Self {
        let mut digests = IndexMap::<String, IndexMap<String, usize>>::new();
        for (name, digest) in
            runs.iter().flat_map(|run| &run.digests).filter(|it| !it.0.starts_with(crate::ATTACHMENTS))
        {
            *digests.entry(name.clone()).or_default().entry(digest.clone()).or_default() += 1;
        }
        Self {
            from: runs.iter().map(|run| run.started).min(),
            to: runs.iter().map(|run| run.finished).collect::<Option<Vec<_>>>().and_then(|ends| ends.into_iter().max()),
            operators: runs.iter().map(|run| run.operator.clone().unwrap_or("not given".into())).collect(),
            stations: runs.iter().map(|run| run.station.clone()).collect(),
            software: runs.iter().map(|run| run.software.clone()).collect(),
            suite_versions: runs.iter().filter_map(|run| run.suite_version.clone()).collect(),
            parameters: runs.iter().flat_map(|run| run.parameters.clone()).collect(),
            equipment: runs.iter().flat_map(|run| run.equipment.clone()).collect(),
            digests,
        }
    }
}
