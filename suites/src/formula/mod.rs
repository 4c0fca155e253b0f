//! Formulas over the results of earlier steps: `a.x > 100 mA`, `2 * a.x`.
//!
//! ```text
//! text ─► words: names and amounts ─► MiniJinja's parser ─► Term ─► its Kind, when planning
//!                                                                └► its value, in a run
//! ```
//!
//! MiniJinja only parses. Its own evaluation knows no units, takes any number for true, and orders a NaN.

mod evaluate;
mod kind;
mod options;
mod term;
#[cfg(test)]
mod tests;
mod words;

use std::fmt;

use dmdhil_dmd::yaml::{Error, Node, Place};
pub use kind::{Dimension, Kind};
pub use options::ComputedOptions;
use term::Term;
pub use words::Name;

/// A formula that has been read, and whose names have not yet been looked up.
#[derive(Debug)]
pub struct Formula {
    place: Place,
    text: String,
    term: Term,
    names: Vec<Name>,
    /// It is a limit beside a `unit` such as `mA`, in which a fixed bare limit would be read.
    needs_units: bool,
}

/// What planning knows of one of a formula's [`names`](Formula::names).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Declared {
    /// The symbol of the measurement's unit.
    pub unit: String,
    /// Whether it has a value for each of several repeats, points or read points.
    pub several: bool,
}

impl Declared {
    pub fn new(unit: impl Into<String>, several: bool) -> Self {
        Self { unit: unit.into(), several }
    }
}

/// What a run has recorded. Each function takes a place in the formula's [`names`](Formula::names).
pub trait Results {
    /// Every value of a measurement, or why one of them is missing.
    fn values(&self, name: usize) -> Result<Vec<f64>, String>;

    /// The verdict of each repeat or point of a step.
    fn verdicts(&self, name: usize) -> Vec<dmdhil_dmd::Verdict>;
}

impl Formula {
    pub fn parse(text: &str, place: &Place) -> Result<Self, Error> {
        let text = text.trim();
        let read = || {
            let words = words::split(text)?;
            Ok((Term::parse(&words)?, words.names))
        };
        let (term, names) = read().map_err(|why: String| {
            let start: String = text.chars().take(80).collect();
            place.error(format!("cannot read the formula `{start}`: {why}"))
        })?;
        Ok(Self { place: place.clone(), text: text.into(), term, names, needs_units: false })
    }

    /// With or without a `=` before it.
    pub(crate) fn of_node(node: &Node) -> Result<Self, Error> {
        let text = node.text().ok_or_else(|| node.error("a formula is one line of text, such as `a.x > 100`"))?;
        Self::parse(text.strip_prefix('=').unwrap_or(text), &node.place)
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// The steps and measurements that it names, each once.
    pub fn names(&self) -> &[Name] {
        &self.names
    }

    /// Whether it asks if something was measured, passed or failed, and so may be ready for a missing value.
    pub fn is_wary(&self) -> bool {
        self.term.is_wary()
    }

    /// What it gives, with one of `declared` for each of its names. It refuses units that do not go together.
    pub fn kind(&self, declared: &[Declared]) -> Result<Kind, Error> {
        match (kind::Names { names: &self.names, declared, needs_units: self.needs_units }).kind(&self.term) {
            Ok(Kind::Bare) if self.needs_units => Err(self.error(kind::NEEDS_UNITS)),
            kind => kind.map_err(|why| self.error(why)),
        }
    }

    /// The value of a formula whose [`kind`](Self::kind) is a number, in SI units.
    pub fn number(&self, results: &dyn Results) -> Result<f64, String> {
        evaluate::value(&self.term, results).map_err(|why| format!("cannot work out `{}`: {why}", self.text))
    }

    /// The same for one that is true or false.
    pub fn holds(&self, results: &dyn Results) -> Result<bool, String> {
        self.number(results).map(|value| value != 0.0)
    }

    /// A mistake in it, at its place in the file.
    pub fn error(&self, why: impl fmt::Display) -> Error {
        self.place.error(format!("in `{}`: {why}", self.text))
    }
}
