//! What a formula gives, worked out from its units before anything is measured.

use std::{collections::BTreeMap, fmt};

use super::{
    Declared, Name,
    term::{Function, Operator, Term},
};

/// Units that are made of others, so that volts times amperes are watts. Any other stands for itself.
const DERIVED: &[(&str, &[(&str, i32)])] = &[
    ("count", &[]),
    ("ratio", &[]),
    ("W", &[("V", 1), ("A", 1)]),
    ("Ω", &[("V", 1), ("A", -1)]),
    ("F", &[("A", 1), ("s", 1), ("V", -1)]),
    ("Hz", &[("s", -1)]),
    ("V/s", &[("V", 1), ("s", -1)]),
    ("W/m²", &[("V", 1), ("A", 1), ("m", -2)]),
    ("W/lm", &[("V", 1), ("A", 1), ("lm", -1)]),
    ("°C/W", &[("°C", 1), ("V", -1), ("A", -1)]),
    ("°C/s", &[("°C", 1), ("s", -1)]),
];

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// True or false.
    Truth,
    /// A number that was written with no unit, and so takes that of whatever it meets.
    Bare,
    Number(Dimension),
}

/// A product of powers of units.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dimension(BTreeMap<String, i32>);

impl Dimension {
    /// Of the unit that has this symbol in records.
    pub fn of(symbol: &str) -> Self {
        let own = [(symbol, 1)];
        let powers = DERIVED.iter().find(|entry| entry.0 == symbol).map_or(&own[..], |entry| entry.1);
        Self(powers.iter().map(|&(unit, power)| (unit.into(), power)).collect())
    }

    /// Its symbol; `None` for a pure number.
    pub fn symbol(&self) -> Option<String> {
        let power = |(unit, &power): (&String, &i32)| if power == 1 { unit.clone() } else { format!("{unit}^{power}") };
        let derived = DERIVED.iter().find(|entry| Self::of(entry.0) == *self).map(|entry| entry.0.to_owned());
        (!self.0.is_empty()).then(|| derived.unwrap_or_else(|| self.0.iter().map(power).collect::<Vec<_>>().join("·")))
    }

    fn times(mut self, other: Self, sign: i32) -> Self {
        other.0.into_iter().for_each(|(unit, power)| *self.0.entry(unit).or_default() += sign * power);
        self.0.retain(|_, power| *power != 0);
        self
    }
}

impl Kind {
    /// Whether it can stand where a value is wanted in the unit that has this symbol.
    pub fn fits(&self, symbol: &str) -> bool {
        *self == Self::Bare || *self == Self::Number(Dimension::of(symbol))
    }

    /// The symbol of its unit, if it has one.
    pub fn symbol(&self) -> Option<String> {
        self.clone().dimension().symbol()
    }

    fn dimension(self) -> Dimension {
        if let Self::Number(dimension) = self { dimension } else { Dimension::default() }
    }

    /// What two values have in common that are added or compared.
    fn with(self, other: Self) -> Result<Self, String> {
        match (self, other) {
            (one, other) if one == other => Ok(one),
            (Self::Bare, number @ Self::Number(_)) | (number @ Self::Number(_), Self::Bare) => Ok(number),
            (one, other) => Err(format!("{one} does not go with {other}")),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match (self, self.symbol()) {
            (Self::Truth, _) => f.write_str("true or false"),
            (_, Some(symbol)) => write!(f, "a value in {symbol}"),
            (_, None) => f.write_str("a number with no unit"),
        }
    }
}

pub(super) struct Names<'a> {
    pub(super) names: &'a [Name],
    pub(super) declared: &'a [Declared],
    /// Whether a bare number may not be taken to be in SI units, since the reader could expect another unit.
    pub(super) needs_units: bool,
}

pub(super) const NEEDS_UNITS: &str =
    "a bare number could be in the `unit` beside this limit or in SI units; write each value with its unit";

impl Names<'_> {
    pub(super) fn kind(&self, term: &Term) -> Result<Kind, String> {
        match term {
            Term::Truth(_) => Ok(Kind::Truth),
            Term::Amount(amount) => Ok(amount.unit.as_deref().map_or(Kind::Bare, |it| Kind::Number(Dimension::of(it)))),
            &Term::Name(place) if self.declared[place].several => {
                let (_, name) = (self.measurement(place)?, &self.names[place]);
                Err(format!(
                    "`{name}` has a value for each repeat, point or read point; say which with `min({name})`, `max`, \
                     `mean` or `last`"
                ))
            }
            &Term::Name(place) => self.measurement(place),
            Term::Not(inner) => self.truth(inner),
            Term::Negative(inner) => self.number(inner),
            Term::Pair(operator, sides) => self.pair(*operator, &sides[0], &sides[1]),
            Term::Choice(parts) => {
                self.truth(&parts[0]).and_then(|_| self.joined(self.kind(&parts[1])?, self.kind(&parts[2])?))
            }
            Term::Call(function, arguments) => self.call(*function, arguments),
        }
    }

    fn pair(&self, operator: Operator, left: &Term, right: &Term) -> Result<Kind, String> {
        match operator {
            Operator::And | Operator::Or => self.truth(left).and(self.truth(right)),
            Operator::Add | Operator::Subtract => self.joined(self.number(left)?, self.number(right)?),
            Operator::Multiply | Operator::Divide => Ok(match (self.number(left)?, self.number(right)?) {
                (Kind::Bare, Kind::Bare) => Kind::Bare,
                (left, right) => Kind::Number(
                    left.dimension().times(right.dimension(), if operator == Operator::Divide { -1 } else { 1 }),
                ),
            }),
            Operator::Equal | Operator::Unequal => self.kind(left)?.with(self.kind(right)?).map(|_| Kind::Truth),
            _ => self.number(left)?.with(self.number(right)?).map(|_| Kind::Truth),
        }
    }

    fn call(&self, function: Function, arguments: &[Term]) -> Result<Kind, String> {
        match (function, &arguments[0]) {
            (Function::Abs, value) => self.number(value),
            (Function::Measured, &Term::Name(place)) => self.measurement(place).map(|_| Kind::Truth),
            (Function::Measured, _) => Err("`measured` takes a measurement, such as `a.x`".into()),
            (Function::Passed | Function::Failed, &Term::Name(place)) if self.names[place].measurement.is_none() => {
                Ok(Kind::Truth)
            }
            (Function::Passed | Function::Failed, _) => Err("`passed` and `failed` take the name of a step".into()),
            (_, first) => {
                let kind = |argument: &Term| match argument {
                    &Term::Name(place) => self.measurement(place),
                    other => self.number(other),
                };
                arguments[1..].iter().try_fold(kind(first)?, |so_far, next| self.joined(so_far, kind(next)?))
            }
        }
    }

    /// Of two values that both go into the result.
    fn joined(&self, one: Kind, other: Kind) -> Result<Kind, String> {
        let is_guessed = self.needs_units && (one == Kind::Bare) != (other == Kind::Bare);
        one.with(other).and_then(|kind| if is_guessed { Err(NEEDS_UNITS.into()) } else { Ok(kind) })
    }

    fn measurement(&self, place: usize) -> Result<Kind, String> {
        match &self.names[place] {
            Name { step, measurement: None } => {
                Err(format!("`{step}` is a step; name a measurement, as in `{step}.x`"))
            }
            _ => Ok(Kind::Number(Dimension::of(&self.declared[place].unit))),
        }
    }

    fn truth(&self, term: &Term) -> Result<Kind, String> {
        match self.kind(term)? {
            Kind::Truth => Ok(Kind::Truth),
            number => Err(format!("{number} is neither true nor false; compare it with something")),
        }
    }

    fn number(&self, term: &Term) -> Result<Kind, String> {
        match self.kind(term)? {
            Kind::Truth => Err("true or false stands where a number is needed".into()),
            number => Ok(number),
        }
    }
}
