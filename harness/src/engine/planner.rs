//! Checks a whole suite against a device and a fixture before anything is powered.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use anyhow::{Result, anyhow, bail, ensure};
use dmdhil_bench::{Fixture, HardwareKind};
use dmdhil_dmd::{
    Profile,
    profile::Section,
    unknown,
    yaml::{Content, Node},
};
use dmdhil_reports as record;
use dmdhil_suites::{
    LimitRule, OnFailure, OnMarginal, Step, Suite,
    formula::{ComputedOptions, Formula, Kind},
};

use super::{
    Catalog, Held, Judge, Method, Power, Registered, Situation,
    names::{Linked, Names},
    plan::{Plan, Planned, Setting, counter, folder_of, label, nested, unit_for},
    rules::check_limits,
};
use crate::roles::{Roles, Unable};

impl Plan {
    pub(super) fn check(
        suite: &Suite,
        profile: &Profile,
        fixture: &Fixture,
        catalog: &Catalog,
        replay: bool,
    ) -> Result<Self> {
        let (on_marginal, names, read) = (suite.on_marginal, Names::default(), HashMap::new());
        let (powered, count) = (false, 0);
        let mut planner = Planner { profile, fixture, catalog, replay, on_marginal, powered, count, names, read };
        planner.require_profile(&suite.steps)?;
        let steps = planner.steps(&suite.steps, &[])?;
        // Only in a suite that could be of the first release is such text not taken for a slip.
        if let Some(why) = nested(&steps).find_map(|step| step.taken_as_text.clone()) {
            ensure!(!planner.names.has_formulas, "{why}");
        }
        let with_power = |power| nested(&steps).filter(move |step| step.method.power() == power);
        let again = |step: &Planned| Ok((step.index, planner.own_step(1, catalog.power_up, false, Some(step))?));
        let power_ups = with_power(Power::Up).map(again).collect::<Result<_>>()?;
        // Where the suite has the last word, the engine's power-down stands in for one that a run did not reach.
        let unreached = with_power(Power::Down).last().filter(|_| !planner.powered);
        let teardown = planner.own_step(2, catalog.power_down, planner.powered, unreached)?;
        let second_teardown = planner.own_step(3, catalog.power_down, false, None)?;
        let mut held: HashMap<_, _> =
            nested(&steps).filter_map(|it| Some((it.index, Some(it.method.holds()?)))).collect();
        if !held.is_empty() {
            held.extend(with_power(Power::Up).map(|step| (step.index, None)));
        }
        let plan = Self { steps, power_ups, teardown, second_teardown, held };
        let skipped = plan.steps.iter().map(|step| step.skipped.as_ref()).collect::<Option<Vec<_>>>();
        skipped.map_or(Ok(()), |reasons| Err(anyhow!("this bench can run no step of the suite: {}", reasons[0])))?;
        Ok(plan)
    }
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
    names: Names<'a>,
    /// By origin, so that repeats share what their options have loaded.
    read: HashMap<usize, ReadMethod>,
}

type ReadMethod = (Arc<dyn Method>, Option<Arc<ComputedOptions>>, Option<Arc<str>>);

impl<'a> Planner<'a> {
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

    fn steps(&mut self, steps: &'a [Step], inherited: &[Arc<Setting>]) -> Result<Vec<Planned>> {
        steps.iter().map(|step| self.step(step, inherited)).collect()
    }

    fn step(&mut self, step: &'a Step, inherited: &[Arc<Setting>]) -> Result<Planned> {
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

        self.count += 1;
        let index = self.count;
        self.names.enter(step, index);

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

        let options = Node { place: step.options.place.clone(), content: Content::Map(options) };
        let (method, options, taken_as_text) = self.method(step, registered, &options)?;
        match if self.replay && method.reaches_outside() { Ok(()) } else { method.check(&at) } {
            Err(why) if step.best_effort && why.is::<Unable>() => skipped = Some(format!("{why:#}")),
            outcome => outcome.map_err(refuse)?,
        }
        let in_options = options.iter().flat_map(|options| options.formulas());
        let formulas = in_options.chain(step.limits.iter().flat_map(LimitRule::formulas));
        let is_needed = skipped.is_none() && !step.only_if.iter().any(|it| it.formula.is_wary());
        let formulas = formulas.map(|formula| self.number(formula, step, is_needed)).collect::<Result<Vec<_>>>()?;
        let only_if = self.only_if(step, &*method, skipped.is_none())?;
        check_limits(step, &*method, &at, &formulas)?;
        if let Some(why) = skipped.as_ref().filter(|_| matches!(method.power(), Power::Up | Power::Down)) {
            bail!(refuse(anyhow!("{why}, and later steps depend on this one")));
        }
        let powered = self.powered;
        self.follow_power(step, &*method).map_err(refuse)?;

        let before_read_point = self.powered;
        let read_point = self.steps(&step.steps, &settings)?;
        if self.powered != before_read_point {
            bail!(refuse(anyhow!("its `steps` must leave the power as they found it")));
        }
        self.names.leave(step, index, &method, at, skipped.as_deref());
        Ok(Planned {
            index,
            name: step.name.clone(),
            method_name: registered.name,
            method,
            options,
            taken_as_text,
            formulas,
            only_if,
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

    /// The step's method, its options if any is computed, and why any that looks so is not.
    fn method(&mut self, step: &Step, registered: &Registered, options: &Node) -> Result<ReadMethod> {
        let is_swept = options.entries().len() > step.options.entries().len();
        if let Some(read) = self.read.get(&step.origin).filter(|_| !is_swept) {
            return Ok(read.clone());
        }
        let (computed, doubts) = ComputedOptions::find(options, &|name| self.names.knows(name, step.origin))?;
        let mut stand_ins = None;
        if let Some(computed) = &computed {
            let why = "the options of this method are checked before the power comes, so none can be computed";
            ensure!(registered.takes_formulas, computed.formulas()[0].error(why));
            let linked = computed.formulas().iter().map(|formula| self.number(formula, step, false));
            let mut kinds = linked.collect::<Result<Vec<_>>>()?.into_iter().map(|linked| linked.kind);
            stand_ins = Some(computed.filled(|_, key| {
                let number = match key {
                    "min" => -1e30,
                    "max" => 1e30,
                    _ => 1.0,
                };
                anyhow::Ok((number, kinds.next().and_then(|kind| unit_for(&kind, key))))
            })?);
        }
        let method = (registered.read)(stand_ins.as_ref().unwrap_or(options))?;
        let read: ReadMethod =
            (method.into(), computed.map(Arc::new), doubts.first().map(|why| why.to_string().into()));
        self.read.insert(step.origin, read.clone());
        Ok(read)
    }

    fn number(&mut self, formula: &Arc<Formula>, step: &Step, is_needed: bool) -> Result<Linked> {
        let linked = self.names.link(formula, step.origin, is_needed)?;
        ensure!(linked.kind != Kind::Truth, formula.error("it is true or false, and a number is needed here"));
        Ok(linked)
    }

    fn only_if(&mut self, step: &Step, method: &dyn Method, is_needed: bool) -> Result<Vec<Linked>> {
        let is_for_safety =
            matches!(method.power(), Power::Up | Power::Down) || method.holds() == Some(Held::Light(false));
        let mut conditions = Vec::new();
        for condition in &step.only_if {
            let formula = &condition.formula;
            let why = || format!("`{}` switches the power, or the light off, so no `if` may skip it", step.name);
            ensure!(!is_for_safety, formula.error(why()));
            // A later one is looked at only if this one holds.
            let is_guarded = conditions.iter().any(|earlier: &Linked| earlier.formula.is_wary());
            let linked = self.names.link(formula, condition.origin, is_needed && !is_guarded)?;
            ensure!(
                linked.kind == Kind::Truth,
                formula.error("a number is neither true nor false; compare it with something")
            );
            conditions.push(linked);
        }
        Ok(conditions)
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
            method: (registered.read)(&Node::parse(name, "{}")?)?.into(),
            options: None,
            taken_as_text: None,
            formulas: like.map(|step| step.formulas.clone()).unwrap_or_default(),
            only_if: Vec::new(),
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

/// An option's value in a few words.
fn outline(node: &Node) -> String {
    let parts = node.items().iter().chain(node.entries().iter().flat_map(|(key, value)| [key, value]));
    node.text().map_or_else(|| parts.map(outline).collect::<Vec<_>>().join(" "), String::from)
}
