//! Formulas in a step's options. A value that is `= a.x` becomes the result with its unit, and `${= a.x}` inside text
//! becomes the bare number.
//!
//! In an option that takes any text, such as a question, a suite of the first release may have these by chance. So
//! there they are formulas only if they name an earlier step.

use std::{ops::Range, sync::Arc};

use dmdhil_dmd::{
    units::Amount,
    yaml::{Content, Error, Node},
};

use super::{Formula, term::Term, words};

/// The options of a step that has formulas in them.
#[derive(Debug)]
pub struct ComputedOptions {
    options: Node,
    formulas: Vec<Arc<Formula>>,
    /// For each of the [`holes`] in order, whether it is the next of `formulas`, and not text.
    is_computed: Vec<bool>,
}

/// Where a scalar stands among the options.
#[derive(Clone, Copy, Default)]
struct Under<'a> {
    /// The key that it or its list is under. All of `values` are under that, whatever their names.
    key: &'a str,
    /// Whether a `unit` such as `mA` stands beside it.
    is_scaled: bool,
}

/// Where a formula stands in a value.
struct Hole<'a> {
    within: Range<usize>,
    formula: &'a str,
    with_unit: bool,
}

impl ComputedOptions {
    /// `None` if `options` have no formula. With it comes, for each text that only looks like one, why it is none.
    pub fn find(options: &Node, is_earlier_step: &dyn Fn(&str) -> bool) -> Result<(Option<Self>, Vec<Error>), Error> {
        let names_a_step = |formula: Formula| {
            let mut names = formula.names.iter().filter(|name| name.measurement.is_some() || formula.is_wary());
            let why = match (names.any(|name| is_earlier_step(&name.step)), formula.names.first()) {
                (true, _) => return Ok(formula),
                (false, Some(name)) => format!("`{name}` is no measurement of an earlier step"),
                (false, None) => "it names no measurement of an earlier step".into(),
            };
            Err(formula.error(why))
        };
        let (mut options, mut formulas, mut is_computed, mut doubts) =
            (options.clone(), Vec::new(), Vec::new(), Vec::new());
        visit(&mut options, Under::default(), &mut |node, Under { key, is_scaled }| {
            for hole in holes(node, key) {
                let read = Formula::parse(hole.formula, &node.place);
                let found = match takes_a_number(key) || key == "values" {
                    true => Ok(Formula { needs_units: is_scaled, ..read? }),
                    false => read.and_then(names_a_step),
                };
                is_computed.push(found.is_ok());
                match found {
                    Ok(formula) => formulas.push(Arc::new(formula)),
                    Err(doubt) => doubts.push(doubt),
                }
            }
            Ok::<_, Error>(())
        })?;
        Ok(((!formulas.is_empty()).then_some(Self { options, formulas, is_computed }), doubts))
    }

    pub fn formulas(&self) -> &[Arc<Formula>] {
        &self.formulas
    }

    /// The options with what `result` gives for each formula and the key that it is under: a number, and its unit.
    pub fn filled<E>(
        &self,
        mut result: impl FnMut(&Formula, &str) -> Result<(f64, Option<String>), E>,
    ) -> Result<Node, E> {
        let (mut options, mut formulas) = (self.options.clone(), self.formulas.iter());
        let mut is_computed = self.is_computed.iter();
        visit(&mut options, Under::default(), &mut |node, Under { key, .. }| {
            let (text, mut filled, mut end) = (node.text().unwrap_or_default(), String::new(), 0);
            for (hole, formula) in
                holes(node, key).into_iter().filter(|_| is_computed.next() == Some(&true)).zip(&mut formulas)
            {
                let (number, unit) = result(formula, key)?;
                let is_plain = number == 0.0 || (1e-4..1e15).contains(&number.abs());
                filled += &text[end..hole.within.start];
                filled += &if is_plain { (number + 0.0).to_string() } else { format!("{number:e}") };
                filled.extend(unit.filter(|_| hole.with_unit).map(|unit| format!(" {unit}")));
                end = hole.within.end;
            }
            if end > 0 {
                node.content = Content::Scalar { text: filled + &text[end..], quoted: false };
            }
            Ok(())
        })?;
        Ok(options)
    }
}

/// Shows `work` each scalar.
fn visit<E>(node: &mut Node, under: Under, work: &mut dyn FnMut(&mut Node, Under) -> Result<(), E>) -> Result<(), E> {
    let unit = node.get("unit").and_then(Node::text).and_then(|unit| Amount::scaled(1.0, unit).ok());
    let is_scaled = unit.is_some_and(|one| one.number != 1.0);
    match &mut node.content {
        Content::Scalar { .. } => work(node, under),
        Content::List(items) => items.iter_mut().try_for_each(|item| visit(item, under, work)),
        Content::Map(entries) => entries.iter_mut().try_for_each(|(key, value)| match under.key {
            "values" => visit(value, under, work),
            _ => visit(value, Under { key: key.text().unwrap_or_default(), is_scaled }, work),
        }),
    }
}

fn takes_a_number(key: &str) -> bool {
    matches!(key, "min" | "max" | "duration")
}

fn holes<'a>(node: &'a Node, key: &str) -> Vec<Hole<'a>> {
    let text = node.text().unwrap_or_default();
    // Other text that begins like this, such as `=== Ready ===` or `= 5`, has always been text.
    let is_formula = |rest: &&str| {
        let computes = || {
            Formula::parse(rest, &node.place).is_ok_and(|it| matches!(it.term, Term::Pair(..)) && it.names.is_empty())
        };
        takes_a_number(key) || (rest.starts_with(' ') && (words::has_a_measurement(rest) || computes()))
    };
    if let Some(formula) = text.strip_prefix('=').filter(|_| !matches!(key, "equals" | "matches")).filter(is_formula) {
        // A program wants a plain number for an argument.
        return vec![Hole { within: 0..text.len(), formula, with_unit: key != "command" }];
    }
    let (mut holes, mut end) = (Vec::new(), 0);
    while let Some(start) = text[end..].find("${= ").map(|found| end + found) {
        let Some((formula, _)) = text[start + 3..].split_once('}') else { break };
        end = start + 3 + formula.len() + 1;
        holes.push(Hole { within: start..end, formula, with_unit: false });
    }
    holes
}
