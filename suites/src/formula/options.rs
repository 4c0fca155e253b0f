//! Formulas in a step's options. A value that is `= a.x` becomes the result with its unit, and `${= a.x}` inside text
//! becomes the bare number.

use std::{ops::Range, sync::Arc};

use dmdhil_dmd::yaml::{Content, Error, Node};

use super::{Formula, term::Term, words};

/// The options of a step that has formulas in them.
#[derive(Debug)]
pub struct ComputedOptions {
    options: Node,
    /// In the order of [`holes`].
    formulas: Vec<Arc<Formula>>,
}

/// Where a formula stands in a value.
struct Hole<'a> {
    within: Range<usize>,
    formula: &'a str,
    with_unit: bool,
}

impl ComputedOptions {
    /// `None` if `options` have no formula.
    pub fn find(options: &Node) -> Result<Option<Self>, Error> {
        let (mut options, mut formulas) = (options.clone(), Vec::new());
        visit(&mut options, "", &mut |node, key| {
            for hole in holes(node, key) {
                formulas.push(Arc::new(Formula::parse(hole.formula, &node.place)?));
            }
            Ok::<_, Error>(())
        })?;
        Ok((!formulas.is_empty()).then_some(Self { options, formulas }))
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
        visit(&mut options, "", &mut |node, key| {
            let (text, mut filled, mut end) = (node.text().unwrap_or_default(), String::new(), 0);
            for (hole, formula) in holes(node, key).into_iter().zip(&mut formulas) {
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

/// Shows `work` each scalar, with the key that it or its list is under.
fn visit<E>(node: &mut Node, key: &str, work: &mut dyn FnMut(&mut Node, &str) -> Result<(), E>) -> Result<(), E> {
    match &mut node.content {
        Content::Scalar { .. } => work(node, key),
        Content::List(items) => items.iter_mut().try_for_each(|item| visit(item, key, work)),
        Content::Map(entries) => {
            entries.iter_mut().try_for_each(|(key, value)| visit(value, key.text().unwrap_or_default(), work))
        }
    }
}

fn holes<'a>(node: &'a Node, key: &str) -> Vec<Hole<'a>> {
    let text = node.text().unwrap_or_default();
    // Other text that begins like this, such as `=== Ready ===` or `= 5`, has always been text.
    let is_formula = |rest: &&str| {
        let computes = || {
            Formula::parse(rest, &node.place).is_ok_and(|it| matches!(it.term, Term::Pair(..)) && it.names.is_empty())
        };
        matches!(key, "min" | "max" | "duration")
            || (rest.starts_with(' ') && (words::has_a_measurement(rest) || computes()))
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
