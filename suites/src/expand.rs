//! Turns a suite file and what it includes into plain steps.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use dmdhil_dmd::{
    digest, unknown,
    yaml::{Content, Error, Node, Place},
};

use crate::{
    LimitRule, OnFailure, OnMarginal, OnlyIf, Step, Suite,
    budget::{self, Budget},
    formula::Formula,
    parameters::Parameters,
    source::{Earlier, Source},
    syntax::{FORMAT, StepEntry, SuiteFile},
};

const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_STEPS: usize = 100_000;
const MAX_RETRIES: u32 = 100;
/// Bytes of text that includes and parameters may bring in, counting each use.
const MAX_TEXT: usize = 32 << 20;

pub(crate) fn suite(source: &Source, given: &[(String, String)], earlier: Earlier) -> Result<Suite, Error> {
    let place = Place { file: "--set".into(), line: 1, column: 1 };
    let scalar =
        |text: &String| Node { place: place.clone(), content: Content::Scalar { text: text.clone(), quoted: false } };
    let nodes: Vec<_> = given.iter().map(|(name, value)| (scalar(name), scalar(value))).collect();

    let mut expansion = Expansion { earlier: Some(earlier), ..Expansion::default() };
    expansion.digests.extend(given.iter().map(|(name, value)| digest(format!("{name}={value}"))));
    let (file, steps) = expansion.file(source, &nodes, OnFailure::Stop, OnMarginal::Pass)?;
    let mut bins = expansion.bins;
    for (name, number) in [("pass", 1), ("fail", 2)] {
        let free = (number..=u16::MAX).find(|number| !bins.values().any(|taken| taken == number));
        bins.entry(name.into()).or_insert(free.unwrap_or(number));
    }
    // A suite that is one file has the digest that `sha256sum` gives for it.
    let digest = match &expansion.digests[..] {
        [only] => only.clone(),
        several => digest(several.concat()),
    };
    let SuiteFile { suite: name, version, description, on_marginal, .. } = file;
    Ok(Suite { name, version, description, on_marginal, bins, steps, digest, sources: expansion.sources })
}

#[derive(Default)]
struct Expansion<'a> {
    earlier: Option<Earlier<'a>>,
    sources: Vec<Source>,
    /// The suites whose steps are being read, outermost first.
    open: Vec<(Option<PathBuf>, String)>,
    digests: Vec<String>,
    bins: BTreeMap<String, u16>,
    steps_made: usize,
    steps_written: usize,
    text_read: usize,
    budget: Budget,
}

/// What the steps of one file have in common.
struct Scope<'a> {
    source: &'a Source,
    parameters: Parameters,
    on_failure: OnFailure,
    on_marginal: OnMarginal,
}

impl Expansion<'_> {
    fn file(
        &mut self,
        source: &Source,
        given: &[(Node, Node)],
        on_failure: OnFailure,
        on_marginal: OnMarginal,
    ) -> Result<(SuiteFile, Vec<Step>), Error> {
        let root = Node::parse(&source.name, &source.text)?;
        self.budget.spend(root.size(), &root.place)?;
        root.check_format(FORMAT)?;
        let file: SuiteFile = root.read()?;
        if file.suite.trim().is_empty() {
            return Err(root.nearest(&["suite"]).error("the suite needs a name"));
        }
        self.digests.push(digest(&source.text));
        if self.sources.iter().all(|known| known.name != source.name) {
            self.sources.push(source.clone());
        }
        for (name, &number) in &file.bins {
            // The outermost suite decides the numbers.
            if let Some((other, _)) = self.bins.iter().find(|&(other, &taken)| taken == number && other != name)
                && !self.bins.contains_key(name)
            {
                return Err(root.nearest(&["bins", name]).error(format!("bin {number} is already `{other}`")));
            }
            self.bins.entry(name.clone()).or_insert(number);
        }

        let parameters = Parameters::new(&root, given)?;
        let on_marginal = if file.on_marginal == OnMarginal::Fail { file.on_marginal } else { on_marginal };
        let scope = Scope { source, parameters, on_failure: file.on_failure.unwrap_or(on_failure), on_marginal };
        let list = root.nearest(&["steps"]);
        if list.items().is_empty() {
            return Err(list.error("a suite needs at least one step"));
        }
        self.open.push((source.path.clone(), source.name.clone()));
        let steps = self.steps(list, &scope)?;
        self.open.pop();
        Ok((file, steps))
    }

    fn steps(&mut self, list: &Node, scope: &Scope) -> Result<Vec<Step>, Error> {
        let mut steps = Vec::new();
        for written in list.items() {
            if let Some(method) = written.text() {
                return Err(written.error(format!("a step is a map; write `use: {method}`")));
            }
            let node = scope.parameters.fill(written, &mut self.budget)?;
            let entry: StepEntry = node.read()?;
            let origin = self.steps_written;
            let mut once = match (&entry.method, &entry.include) {
                (Some(method), None) => vec![self.step(method, &entry, &node, scope)?],
                (None, Some(suite)) => self.include(suite, &entry, &node, scope)?,
                _ => return Err(node.error("a step has either `use` or `include`")),
            };
            if let Some(condition) = node.get("if") {
                let formula = Arc::new(Formula::of_node(condition)?);
                for step in &mut once {
                    self.budget.spend(budget::of_text(formula.text()), &node.place)?;
                    step.only_if.insert(0, OnlyIf { formula: formula.clone(), origin });
                }
            }
            self.unroll(&once, &entry, &node, &mut steps)?;
        }
        Ok(steps)
    }

    fn step(&mut self, method: &str, entry: &StepEntry, node: &Node, scope: &Scope) -> Result<Step, Error> {
        if entry.retries > Some(MAX_RETRIES) {
            return Err(node.nearest(&["retries"]).error(format!("a step has at most {MAX_RETRIES} retries")));
        }
        if entry.timeout.is_some_and(|timeout| timeout.0 <= 0.0) {
            return Err(node.nearest(&["timeout"]).error("a timeout must be longer than zero"));
        }
        if let Some(bin) = entry.bin.as_ref().filter(|&bin| !self.bins.contains_key(bin)) {
            return Err(node.nearest(&["bin"]).error(unknown("bin", bin, self.bins.keys())));
        }
        if matches!(entry.bin.as_deref(), Some("pass" | "marginal")) {
            return Err(node.nearest(&["bin"]).error("a failed unit cannot go to a bin of passed ones"));
        }
        let options = Content::Map(entries(node, "with").to_vec());
        self.count(1, node)?;
        let origin = self.steps_written;
        self.steps_written += 1;
        Ok(Step {
            place: node.nearest(&["use"]).place.clone(),
            name: entry.name.clone().unwrap_or_else(|| method.into()),
            method: method.into(),
            options: Node { place: node.nearest(&["with"]).place.clone(), content: options },
            settings: Vec::new(),
            repeat: None,
            limits: entries(node, "limits")
                .iter()
                .map(|(name, rule)| LimitRule::read(name, rule))
                .collect::<Result<_, _>>()?,
            retries: entry.retries.unwrap_or(0),
            timeout: entry.timeout,
            on_failure: entry.on_failure.unwrap_or(scope.on_failure),
            on_marginal: scope.on_marginal,
            best_effort: entry.best_effort.unwrap_or_default(),
            bin: entry.bin.clone(),
            steps: node.get("steps").map(|list| self.steps(list, scope)).transpose()?.unwrap_or_default(),
            only_if: Vec::new(),
            origin,
            begins_round_of: Vec::new(),
        })
    }

    fn include(&mut self, suite: &str, entry: &StepEntry, node: &Node, scope: &Scope) -> Result<Vec<Step>, Error> {
        if let Some(key) = ["name", "limits", "retries", "timeout", "bin", "best_effort", "steps"]
            .iter()
            .find(|key| node.get(key).is_some())
        {
            return Err(node.nearest(&[key]).error(format!("`{key}` goes with `use`, not with `include`")));
        }
        let here = node.nearest(&["include"]);
        let source = Source::find(suite, Some(scope.source), self.earlier.unwrap_or(&|_| None))
            .map_err(|cause| here.error(cause))?;
        if source.path.is_some() && self.open.iter().any(|(path, _)| *path == source.path) {
            let chain: Vec<&str> = self.open.iter().map(|(_, name)| name.as_str()).collect();
            return Err(here.error(format!(
                "the includes go round in a circle: {} → {}",
                chain.join(" → "),
                source.name
            )));
        }
        if self.open.len() >= MAX_INCLUDE_DEPTH {
            return Err(here.error(format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep")));
        }
        self.text_read += source.text.len() + node.size();
        if self.text_read > MAX_TEXT {
            return Err(here.error(format!("the includes add up to more than {} MiB", MAX_TEXT >> 20)));
        }
        let on_failure = entry.on_failure.unwrap_or(scope.on_failure);
        Ok(self.file(&source, entries(node, "with"), on_failure, scope.on_marginal)?.1)
    }

    /// Adds `once` to `steps` for each point of the sweep, whose first axis changes slowest, and each repeat.
    fn unroll(&mut self, once: &[Step], entry: &StepEntry, node: &Node, steps: &mut Vec<Step>) -> Result<(), Error> {
        let axes = entries(node, "sweep");
        if let Some((name, _)) = axes.iter().find(|(_, values)| values.items().is_empty()) {
            return Err(name.error("a sweep needs at least one value"));
        }
        if entry.repeat == Some(0) {
            return Err(node.nearest(&["repeat"]).error("a step is repeated at least once"));
        }
        let repeats = entry.repeat.unwrap_or(1);
        let copies = axes.iter().map(|(_, values)| values.items().len()).fold(repeats as usize, usize::saturating_mul);
        self.count((copies - 1).saturating_mul(size(once)), node)?;

        // Counted before anything is copied.
        let swept = |(name, values): &(Node, Node)| {
            budget::of_node(name).saturating_mul(copies)
                + budget::of_node(values).saturating_mul(copies / values.items().len())
        };
        let at = node.get("at").map_or(0, budget::of_node).saturating_mul(copies);
        let settings = axes.iter().map(swept).fold(at, usize::saturating_add).saturating_mul(size(once));
        self.budget.spend(settings, &node.place)?;
        self.budget.spend(budget::of_steps(once).saturating_mul(copies - 1), &node.place)?;

        let mut points = vec![entries(node, "at").to_vec()];
        for (name, values) in axes {
            let extend = |point: Vec<_>| {
                values.items().iter().map(move |value| [&point[..], &[(name.clone(), value.clone())]].concat())
            };
            points = points.into_iter().flat_map(extend).collect();
        }
        // Repeats of an include go on counting where the repeats inside it end.
        let inner = once.iter().filter_map(|step| step.repeat).max().unwrap_or(1);
        for (point, round) in points.iter().flat_map(|point| (0..repeats).map(move |round| (point, round))) {
            let first = steps.len();
            for step in once {
                let repeat = if repeats > 1 {
                    Some(step.repeat.map_or(round + 1, |own| round * inner + own))
                } else {
                    step.repeat
                };
                steps.push(Step { settings: [&point[..], &step.settings].concat(), repeat, ..step.clone() });
            }
            steps[first].begins_round_of.extend((copies > 1).then(|| once[0].origin..self.steps_written));
        }
        Ok(())
    }

    fn count(&mut self, steps: usize, node: &Node) -> Result<(), Error> {
        self.steps_made = self.steps_made.saturating_add(steps);
        match self.steps_made {
            0..=MAX_STEPS => Ok(()),
            _ => {
                Err(node
                    .error(format!("with its sweeps, repeats and includes the suite has more than {MAX_STEPS} steps")))
            }
        }
    }
}

fn entries<'a>(node: &'a Node, key: &str) -> &'a [(Node, Node)] {
    node.get(key).map_or(&[], Node::entries)
}

fn size(steps: &[Step]) -> usize {
    steps.iter().map(|step| 1 + size(&step.steps)).sum()
}
