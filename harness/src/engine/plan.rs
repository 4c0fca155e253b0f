//! Checks a whole suite against a device and a fixture before anything is powered.

use std::{collections::BTreeSet, path::Path, sync::Arc};

use anyhow::{Result, anyhow, bail, ensure};
use dmdhil_bench::{Fixture, HardwareKind};
use dmdhil_dmd::{
    Measurement, Profile, Verdict,
    profile::Section,
    units::{Seconds, Value},
    unknown,
    yaml::{Content, Node},
};
use dmdhil_reports as record;
use dmdhil_suites::{LimitRule, OnFailure, OnMarginal, Step, Suite};

use super::{Catalog, Condition, Judge, Method, Power, Situation, covers};
use crate::roles::{Roles, Unable};

/// The steps of a suite, ready to run.
pub(super) struct Plan {
    pub(super) steps: Vec<Planned>,
    /// For a resumed run, whose unit has lost its power. They are one step, once with the limits of each `power-up` of the
    /// suite, whose index is beside it.
    power_ups: Vec<(usize, Planned)>,
    pub(super) teardown: Planned,
    /// For a unit that still has power after that. It is a step of its own, so that it cannot overrule the first.
    pub(super) second_teardown: Planned,
}

pub(crate) struct Planned {
    /// Counts from 1 through all steps, nested ones too. Opening the bench is step 0.
    pub(super) index: usize,
    pub(super) name: String,
    pub(super) method_name: &'static str,
    pub(super) method: Box<dyn Method>,
    /// How the record tells this step from the other points of its sweep.
    pub(super) labels: Vec<record::Condition>,
    /// What the bench must be set to, including what an enclosing step has set.
    pub(super) settings: Vec<Arc<Setting>>,
    /// Whether the unit has power when this step begins.
    pub(super) powered: bool,
    /// Why this bench cannot run it, where the suite allows for that.
    pub(super) skipped: Option<String>,
    best_effort: bool,
    /// The suite file that it is written in.
    file: Arc<str>,
    pub(super) limits: Vec<LimitRule>,
    on_marginal: OnMarginal,
    pub(super) retries: u32,
    pub(super) timeout: Option<Seconds>,
    pub(super) on_failure: OnFailure,
    pub(super) bin: Option<String>,
    pub(super) read_point: Vec<Planned>,
}

/// A supply, temperature or clock that a step runs at.
pub(super) struct Setting {
    pub(super) label: record::Condition,
    pub(super) condition: Box<dyn Condition>,
}

impl Planned {
    /// What the bench cannot measure of the step, or set for it.
    pub(super) fn gaps(&self, at: &Situation) -> Vec<Measurement> {
        self.settings.iter().filter_map(|setting| setting.condition.gap()).chain(self.method.gaps(at)).collect()
    }

    pub(super) fn situation<'a>(&'a self, profile: &'a Profile, fixture: &'a Fixture) -> Situation<'a> {
        Situation {
            profile,
            fixture,
            roles: Roles::of(fixture, profile),
            powered: self.powered,
            has_read_point: !self.read_point.is_empty(),
            best_effort: self.best_effort,
            judge: Judge { limits: &self.limits, on_marginal: self.on_marginal },
            folder: folder_of(&self.file),
        }
    }
}

impl Plan {
    pub(super) fn check(
        suite: &Suite,
        profile: &Profile,
        fixture: &Fixture,
        catalog: &Catalog,
        replay: bool,
    ) -> Result<Self> {
        let mut planner =
            Planner { profile, fixture, catalog, replay, on_marginal: suite.on_marginal, powered: false, count: 0 };
        planner.require_profile(&suite.steps)?;
        let steps = planner.steps(&suite.steps, &[])?;
        let with_power = |power| nested(&steps).filter(move |step| step.method.power() == power);
        let again = |step: &Planned| Ok((step.index, planner.own_step(1, catalog.power_up, false, Some(step))?));
        let power_ups = with_power(Power::Up).map(again).collect::<Result<_>>()?;
        // Where the suite has the last word, the engine's power-down stands in for one that a run did not reach.
        let unreached = with_power(Power::Down).last().filter(|_| !planner.powered);
        let teardown = planner.own_step(2, catalog.power_down, planner.powered, unreached)?;
        let second_teardown = planner.own_step(3, catalog.power_down, false, None)?;
        let plan = Self { steps, power_ups, teardown, second_teardown };
        let skipped = plan.steps.iter().map(|step| step.skipped.as_ref()).collect::<Option<Vec<_>>>();
        skipped.map_or(Ok(()), |reasons| Err(anyhow!("this bench can run no step of the suite: {}", reasons[0])))?;
        Ok(plan)
    }

    /// The suite's steps, each followed by those of its read point.
    pub(super) fn all(&self) -> impl Iterator<Item = &Planned> {
        nested(&self.steps)
    }

    /// What gives `step` back the power that it had.
    pub(super) fn power_up_before(&self, step: &Planned) -> Option<&Planned> {
        self.power_ups.iter().rfind(|(index, _)| *index < step.index).map(|(_, again)| again)
    }

    /// The step with that index.
    pub(super) fn find(&self, index: usize) -> Option<&Planned> {
        let mut steps = &self.steps;
        loop {
            let step = steps.iter().rfind(|step| step.index <= index)?;
            if step.index == index {
                return Some(step);
            }
            steps = &step.read_point;
        }
    }
}

fn nested(steps: &[Planned]) -> impl Iterator<Item = &Planned> {
    let mut waiting: Vec<_> = steps.iter().rev().collect();
    std::iter::from_fn(move || {
        let step = waiting.pop()?;
        waiting.extend(step.read_point.iter().rev().filter(|_| step.skipped.is_none()));
        Some(step)
    })
}

struct Planner<'a> {
    profile: &'a Profile,
    fixture: &'a Fixture,
    catalog: &'a Catalog,
    /// The user's programs and files are not there, and are not needed.
    replay: bool,
    /// The outermost suite's, for the steps that the engine adds.
    on_marginal: OnMarginal,
    powered: bool,
    count: usize,
}

impl Planner<'_> {
    /// Names at once all that the bench and the steps need of a partial profile.
    fn require_profile(&self, steps: &[Step]) -> Result<()> {
        let roles = Roles::of(self.fixture, self.profile);
        let mut needs: Vec<Section> = roles.needs().into();
        needs.extend(dmdhil_twin::needs(self.profile).iter().filter(|_| self.fixture.hardware == HardwareKind::Sim));
        let (mut waiting, mut methods) = (Vec::from_iter(steps), BTreeSet::new());
        while let Some(step) = waiting.pop() {
            methods.insert(&step.method);
            waiting.extend(&step.steps);
        }
        let known = methods.into_iter().filter_map(|name| self.catalog.find(name).ok());
        needs.extend(known.flat_map(|method| (method.needs)(roles)));
        Ok(self.profile.require(&needs)?)
    }

    fn steps(&mut self, steps: &[Step], inherited: &[Arc<Setting>]) -> Result<Vec<Planned>> {
        steps.iter().map(|step| self.step(step, inherited)).collect()
    }

    fn step(&mut self, step: &Step, inherited: &[Arc<Setting>]) -> Result<Planned> {
        let refuse = |why: anyhow::Error| step.place.error(format!("{}: {why:#}", step.name));
        let registered = self.catalog.find(&step.method).map_err(|why| step.place.error(why))?;
        let at = Situation {
            profile: self.profile,
            fixture: self.fixture,
            roles: Roles::of(self.fixture, self.profile),
            powered: self.powered,
            has_read_point: !step.steps.is_empty(),
            best_effort: step.best_effort,
            judge: Judge { limits: &step.limits, on_marginal: step.on_marginal },
            folder: folder_of(&step.place.file),
        };

        let mut skipped = None;
        let (mut options, mut labels, mut settings) = (step.options.entries().to_vec(), Vec::new(), inherited.to_vec());
        let option_names = if step.settings.is_empty() { Vec::new() } else { registered.option_names() };
        for (key, value) in &step.settings {
            let name = key.text().unwrap_or_default();
            if step.options.get(name).is_some() || labels.iter().any(|label: &record::Condition| label.name == name) {
                bail!(key.error(format!("`{name}` is set twice for this step")));
            }
            if option_names.iter().any(|option| option == name) {
                options.push((key.clone(), value.clone()));
                let text = outline(value);
                labels.push(label(name, text.parse().ok(), text));
                continue;
            }
            let text = self.condition_text(key, value, &option_names)?;
            let condition = match (self.catalog.condition)(name, text, &at) {
                Err(why) if step.best_effort && why.is::<Unable>() => {
                    skipped = Some(format!("{why:#}"));
                    labels.push(label(name, None, text.into()));
                    continue;
                }
                outcome => outcome.map_err(|why| value.error(format!("{name}: {why:#}")))?,
            };
            labels.push(label(name, condition.value(), text.into()));
            settings.retain(|outer| outer.label.name != name);
            if let Some(other) = settings.iter().find(|it| (self.catalog.overlap)(name, &it.label.name, at.profile)) {
                bail!(refuse(anyhow!("`{name}` and `{}` both set the same rail; keep one", other.label.name)));
            }
            settings.push(Arc::new(Setting { label: label(name, condition.value(), text.into()), condition }));
        }
        labels.extend(step.repeat.map(|round| counter("repeat", round as usize)));

        let method = (registered.read)(&Node { place: step.options.place.clone(), content: Content::Map(options) })?;
        match if self.replay && method.reaches_outside() { Ok(()) } else { method.check(&at) } {
            Err(why) if step.best_effort && why.is::<Unable>() => skipped = Some(format!("{why:#}")),
            outcome => outcome.map_err(refuse)?,
        }
        check_limits(step, &*method, &at)?;
        if let Some(why) = skipped.as_ref().filter(|_| matches!(method.power(), Power::Up | Power::Down)) {
            bail!(refuse(anyhow!("{why}, and later steps depend on this one")));
        }
        let powered = self.powered;
        self.follow_power(step, &*method).map_err(refuse)?;

        self.count += 1;
        let index = self.count;
        let before_read_point = self.powered;
        let read_point = self.steps(&step.steps, &settings)?;
        if self.powered != before_read_point {
            bail!(refuse(anyhow!("its `steps` must leave the power as they found it")));
        }
        Ok(Planned {
            index,
            name: step.name.clone(),
            method_name: registered.name,
            method,
            labels,
            settings,
            powered,
            skipped,
            best_effort: step.best_effort,
            file: step.place.file.clone(),
            limits: step.limits.clone(),
            on_marginal: step.on_marginal,
            retries: step.retries,
            timeout: step.timeout,
            on_failure: step.on_failure,
            bin: step.bin.clone(),
            read_point,
        })
    }

    fn condition_text<'n>(&self, key: &Node, value: &'n Node, options: &[String]) -> Result<&'n str> {
        let (name, conditions) = (key.text().unwrap_or_default(), (self.catalog.condition_names)(self.profile));
        if !conditions.contains(&name) {
            let known = conditions.into_iter().chain(options.iter().map(String::as_str));
            bail!(key.error(unknown("condition or option", name, known)));
        }
        Ok(value.text().ok_or_else(|| value.error(format!("`{name}` takes one value here")))?)
    }

    /// Checks that the unit's power suits the step, and moves on to what the step leaves.
    fn follow_power(&mut self, step: &Step, method: &dyn Method) -> Result<()> {
        if !step.steps.is_empty() && !method.has_read_points() {
            bail!("this method runs no `steps` of its own");
        }
        self.powered = match (method.power(), self.powered) {
            (Power::On | Power::Down, false) => {
                bail!("the unit has no power here; put `use: {}` before it", self.catalog.power_up)
            }
            (Power::Off | Power::Up, true) => {
                bail!("the unit has power here; put `use: {}` before it", self.catalog.power_down)
            }
            (Power::Up | Power::Down, _) if step.retries > 0 => {
                bail!("it takes no retries, since a second try could harm the unit")
            }
            (Power::Up, _) => true,
            (Power::Down, _) => false,
            (Power::On | Power::Off | Power::Any, powered) => powered,
        };
        Ok(())
    }

    /// The `nth` step that the engine adds by itself. It is judged as the step that it is `like`.
    fn own_step(&self, nth: usize, name: &str, powered: bool, like: Option<&Planned>) -> Result<Planned> {
        let registered = self.catalog.find(name)?;
        Ok(Planned {
            index: self.count + nth,
            name: name.into(),
            method_name: registered.name,
            method: (registered.read)(&Node::parse(name, "{}")?)?,
            labels: Vec::new(),
            settings: Vec::new(),
            powered,
            skipped: None,
            best_effort: false,
            file: "".into(),
            limits: like.map(|step| step.limits.clone()).unwrap_or_default(),
            on_marginal: like.map_or(self.on_marginal, |step| step.on_marginal),
            retries: 0,
            timeout: None,
            on_failure: OnFailure::Stop,
            bin: None,
            read_point: Vec::new(),
        })
    }
}

/// Each rule is checked against the limits as the rules before it leave them, and against what the bench cannot see.
fn check_limits(step: &Step, method: &dyn Method, at: &Situation) -> Result<()> {
    if step.limits.is_empty() {
        return Ok(());
    }
    let (mut limits, gaps) = (method.limits(at), method.gaps(at));
    for limit in &mut limits {
        let gap = gaps.iter().find(|gap| covers(&gap.name, &limit.name));
        let (verdict, note) = gap.map_or((Verdict::Error, None), |gap| (Verdict::NotMeasured, gap.note.clone()));
        *limit = Measurement { verdict, note, value: None, ..limit.clone() };
    }
    for rule in &step.limits {
        rule.check(&limits)?;
        let unseen =
            rule.unmeasured(&limits).map(|it| format!("{}: {}", it.name, it.note.as_deref().unwrap_or_default()));
        let why = |unseen| format!("{}: the suite limits what this bench cannot measure. {unseen}", step.name);
        ensure!(unseen.is_none(), step.place.error(why(unseen.unwrap_or_default())));
        limits = limits.into_iter().map(|limit| rule.apply(limit)).collect();
    }
    Ok(())
}

fn folder_of(file: &str) -> &Path {
    Path::new(file).parent().unwrap_or(Path::new(""))
}

fn label(name: &str, value: Option<Value>, label: String) -> record::Condition {
    let unit = value.and_then(|value| value.unit).map_or("", |unit| unit.symbol());
    record::Condition { name: name.into(), label, value: value.map(|value| value.number), unit: unit.into() }
}

/// A label such as `repeat=2`.
pub(super) fn counter(name: &str, count: usize) -> record::Condition {
    label(name, Some(Value { number: count as f64, unit: None }), count.to_string())
}

/// An option's value in a few words.
fn outline(node: &Node) -> String {
    let parts = node.items().iter().chain(node.entries().iter().flat_map(|(key, value)| [key, value]));
    node.text().map_or_else(|| parts.map(outline).collect::<Vec<_>>().join(" "), String::from)
}
