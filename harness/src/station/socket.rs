//! The sockets of a station, each with a fixture file of its own.

use std::collections::{HashMap, HashSet};

use anyhow::{Result, bail, ensure};
use dmdhil_bench::line;

use crate::{
    engine::{Job, Recipe, SharedChamber, check_apart, faults_of},
    methods::CATALOG,
};

pub(crate) struct Socket {
    pub(super) name: String,
    pub(super) job: Job,
    /// The jobs of simulated units that are to have faults, by their serial numbers.
    faulty: HashMap<String, Job>,
    /// The sockets that are in one chamber with this one, and so are loaded and run with it; itself too.
    pub(super) group: Vec<usize>,
}

impl Socket {
    /// A socket for each recipe. `injections` are pairs of a fault and a serial number.
    pub(crate) fn prepare_all(recipes: Vec<Recipe>, injections: &[(String, String)]) -> Result<Vec<Self>> {
        let prepare = |(index, recipe)| Self::prepare(index, recipe, injections);
        let mut sockets = recipes.into_iter().enumerate().map(prepare).collect::<Result<Vec<_>>>()?;
        for index in 0..sockets.len() {
            let together = |&other: &usize| other == index || share_chamber(&sockets[index].job, &sockets[other].job);
            sockets[index].group = (0..sockets.len()).filter(together).collect();
        }
        check_line(&sockets)?;
        for (_, socket) in sockets.iter().enumerate().filter(|(index, socket)| socket.group[0] != *index) {
            SharedChamber::open(&sockets[socket.group[0]].job)?.admits(&socket.job)?;
        }
        Ok(sockets)
    }

    fn prepare(index: usize, recipe: Recipe, injections: &[(String, String)]) -> Result<Self> {
        let prepare = |recipe| {
            let mut job = Job::prepare(recipe, &CATALOG)?;
            job.share_fixture();
            // Finds now, and not at the first scan, an option that this station cannot take.
            job.hardware("", None).map(|_| job)
        };
        let mut faulty = HashMap::new();
        for (_, serial) in injections {
            let inject = faults_of(serial, injections);
            faulty.insert(serial.clone(), prepare(Recipe { inject, ..recipe.clone() })?);
        }
        let job = prepare(recipe)?;
        let name = job.fixture.line.socket.clone().unwrap_or_else(|| (index + 1).to_string());
        ensure!(!name.is_empty() && !name.contains(char::is_whitespace), "a socket's name is one word, not {name:?}");
        Ok(Self { name, job, faulty, group: Vec::new() })
    }

    pub(super) fn rules(&self) -> &line::Settings {
        &self.job.fixture.line
    }

    pub(super) fn job_for(&self, serial: &str) -> &Job {
        self.faulty.get(serial).unwrap_or(&self.job)
    }
}

/// Each built-in simulated station has a chamber of its own.
fn share_chamber(one: &Job, other: &Job) -> bool {
    let address =
        |job: &Job| job.fixture.path().and(job.fixture.chamber.as_ref()).map(|it| (it.address.clone(), it.node));
    address(one).is_some_and(|own| Some(own) == address(other))
}

/// Refuses sockets that would get in each other's way, or that belong to different lines.
fn check_line(sockets: &[Socket]) -> Result<()> {
    let places: Vec<_> = sockets.iter().map(|socket| (format!("socket {}", socket.name), &socket.job)).collect();
    if let Some(shared) = check_apart(&places)?.into_iter().next() {
        bail!(shared);
    }
    let (first, mut names) = (sockets[0].rules(), HashSet::new());
    for socket @ Socket { name, .. } in sockets {
        let rules = socket.rules();
        for (key, is_same) in [
            ("hook", rules.hook == first.hook),
            ("alarm", rules.alarm == first.alarm),
            ("supervisors", rules.supervisors == first.supervisors),
        ] {
            ensure!(is_same, "every socket's fixture file must have the same `line.{key}`");
        }
        ensure!(names.insert(name), "two sockets are named `{name}`; change one's `line.socket`");
    }
    Ok(())
}
