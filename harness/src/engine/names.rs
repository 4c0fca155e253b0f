//! Finds the earlier steps and measurements that a formula names, while the plan is checked.

use std::{
    cell::OnceCell,
    collections::{BTreeMap, HashMap},
    ops::Range,
    sync::Arc,
};

use dmdhil_dmd::{Measurement, unknown, yaml::Error};
use dmdhil_suites::{
    Step,
    formula::{Declared, Formula, Kind, Name},
};

use super::{Method, Situation, covers};

/// A formula whose names have been found, and whose units go together.
#[derive(Clone)]
pub(super) struct Linked {
    pub(super) formula: Arc<Formula>,
    pub(super) kind: Kind,
    /// One for each of its names.
    pub(super) targets: Vec<Target>,
}

#[derive(Clone)]
pub(super) struct Target {
    /// The index of each repeat or point.
    pub(super) steps: Arc<[usize]>,
    /// They belong to a read point that is over, so each time that they ran counts, and not only the latest.
    pub(super) every_time: bool,
    /// Its name and unit in the record; both are empty where a step alone is named.
    pub(super) measurement: String,
    pub(super) unit: String,
}

/// The steps that have been planned so far.
#[derive(Default)]
pub(super) struct Names<'a> {
    /// By origin.
    written: BTreeMap<usize, Written<'a>>,
    /// The origins that go by each [`Name::spelling`].
    spelt: HashMap<String, Vec<usize>>,
    /// The origins of each repeated or swept group that the present step is in, and the index at which its round began.
    rounds: Vec<(Range<usize>, usize)>,
    /// The origins of the steps whose read point is being planned.
    open: Vec<usize>,
    /// So that many repeats that read many repeats share one list.
    lists: HashMap<(usize, Range<usize>), Arc<[usize]>>,
    /// Whether the suite has a formula, which none of the first release can have.
    pub(super) has_formulas: bool,
}

/// A step as it is written, with all its repeats and points.
struct Written<'a> {
    name: &'a str,
    method: Arc<dyn Method>,
    at: Situation<'a>,
    parent: Option<usize>,
    indices: Vec<usize>,
    skipped: Option<String>,
    /// What it measures, and what of that the bench cannot.
    known: OnceCell<[Vec<Measurement>; 2]>,
}

impl<'a> Names<'a> {
    /// The planner has come to `step`, which gets that index.
    pub(super) fn enter(&mut self, step: &Step, index: usize) {
        self.rounds.retain(|(group, _)| group.contains(&step.origin) && !step.begins_round_of.contains(group));
        self.rounds.extend(step.begins_round_of.iter().map(|group| (group.clone(), index)));
        self.open.push(step.origin);
    }

    /// It is done with `step` and its read point, so later steps can name it.
    pub(super) fn leave(
        &mut self,
        step: &'a Step,
        index: usize,
        method: &Arc<dyn Method>,
        at: Situation<'a>,
        skipped: Option<&str>,
    ) {
        self.open.pop();
        let written = self.written.entry(step.origin).or_insert_with(|| {
            self.spelt.entry(Name::spelling(&step.name)).or_default().push(step.origin);
            let (name, method, parent) = (&*step.name, method.clone(), self.open.last().copied());
            Written { name, method, at, parent, indices: Vec::new(), skipped: None, known: OnceCell::new() }
        });
        written.indices.push(index);
        written.skipped = written.skipped.take().or(skipped.map(String::from));
    }

    /// Whether a step of that name is written before `origin`.
    pub(super) fn knows(&self, step: &str, origin: usize) -> bool {
        self.spelt.get(&Name::spelling(step)).is_some_and(|origins| origins.iter().any(|&known| known < origin))
    }

    /// Links a formula that is written at `origin`. One that `is_needed` may not rest on what the bench cannot measure.
    pub(super) fn link(&mut self, formula: &Arc<Formula>, origin: usize, is_needed: bool) -> Result<Linked, Error> {
        self.has_formulas = true;
        let is_needed = is_needed && !formula.is_wary();
        let targets = formula.names().iter().map(|name| self.target(name, origin, is_needed));
        let targets: Vec<_> = targets.collect::<Result<_, _>>().map_err(|why| formula.error(why))?;
        let declared = targets.iter().map(|it| Declared::new(&it.unit, it.every_time || it.steps.len() > 1));
        Ok(Linked { kind: formula.kind(&declared.collect::<Vec<_>>())?, formula: formula.clone(), targets })
    }

    fn target(&mut self, name: &Name, from: usize, is_needed: bool) -> Result<Target, String> {
        let is_earlier = |origin: &usize| *origin < from && !self.open.contains(origin);
        let alike = || self.spelt.get(&Name::spelling(&name.step)).into_iter().flatten().copied().filter(is_earlier);
        let nearest = alike().rfind(|origin| self.written[origin].name == name.step).or_else(|| alike().next_back());
        let origin = nearest.ok_or_else(|| {
            let earlier = self.written.iter().filter(|(origin, _)| is_earlier(origin));
            unknown("earlier step", &name.step, earlier.map(|(_, it)| it.name.replace([' ', '.'], "_")))
        })?;
        let written = &self.written[&origin];
        let found = name.measurement.as_deref().map(|name| written.measurement(name, is_needed)).transpose()?;
        let (measurement, unit) = found.map(|it| (it.name.clone(), it.unit.clone())).unwrap_or_default();

        // Within a group that is repeated or swept, a step sees only its own round.
        let began = self.rounds.iter().filter(|(group, _)| group.contains(&origin)).map(|round| round.1).max();
        let places = written.indices.partition_point(|&index| Some(index) < began)..written.indices.len();
        let steps =
            self.lists.entry((origin, places.clone())).or_insert_with(|| written.indices[places].into()).clone();
        let every_time = written.parent.is_some_and(|parent| !self.open.contains(&parent));
        Ok(Target { steps, every_time, measurement, unit })
    }
}

impl Written<'_> {
    fn measurement(&self, name: &str, is_needed: bool) -> Result<&Measurement, String> {
        let [all, gaps] = self.known.get_or_init(|| [self.method.limits(&self.at), self.method.gaps(&self.at)]);
        let alike: Vec<_> = all.iter().filter(|it| Name::spelling(&it.name) == Name::spelling(name)).collect();
        let found = alike.iter().find(|it| it.name == name).or(alike.first().filter(|_| alike.len() == 1)).copied();
        let found = found.ok_or_else(|| {
            format!("the step `{}` has an {}", self.name, unknown("measurement", name, all.iter().map(|it| &it.name)))
        })?;
        let gap =
            gaps.iter().find(|gap| covers(&gap.name, &found.name)).map(|gap| gap.note.clone().unwrap_or_default());
        match self.skipped.clone().or(gap).filter(|_| is_needed) {
            Some(why) => Err(format!("this bench cannot measure `{name}` ({why}); ask first with `measured(…)`")),
            None => Ok(found),
        }
    }
}
