//! Works out a formula whose kinds have been checked. True is 1 and false is 0.

use dmdhil_dmd::Verdict;

use super::{
    Results,
    term::{Function, Operator, Term},
};

pub(super) fn value(term: &Term, results: &dyn Results) -> Result<f64, String> {
    let of = |term: &Term| value(term, results);
    let number = match term {
        Term::Truth(truth) => f64::from(*truth),
        Term::Amount(amount) => amount.number,
        Term::Name(place) => results.values(*place)?.pop().unwrap_or(f64::NAN),
        Term::Not(inner) => f64::from(of(inner)? == 0.0),
        Term::Negative(inner) => -of(inner)?,
        // The right side is not looked at if the left decides, so `measured(a.x) and a.x > 1` needs no `a.x`.
        Term::Pair(operator, sides) => match (operator, of(&sides[0])?) {
            (Operator::And, 0.0) => 0.0,
            (Operator::Or, 1.0) => 1.0,
            (_, left) => pair(*operator, left, of(&sides[1])?),
        },
        Term::Choice(parts) => of(&parts[if of(&parts[0])? == 0.0 { 2 } else { 1 }])?,
        Term::Call(function, arguments) => call(*function, arguments, results)?,
    };
    // Checked at every level, since a comparison would turn a NaN into "false".
    if number.is_finite() { Ok(number) } else { Err("it divides by zero, or a number in it is too large".into()) }
}

fn pair(operator: Operator, left: f64, right: f64) -> f64 {
    match operator {
        Operator::Add => tidy(left + right),
        Operator::Subtract => tidy(left - right),
        Operator::Multiply => tidy(left * right),
        Operator::Divide => tidy(left / right),
        Operator::Equal => f64::from(left == right),
        Operator::Unequal => f64::from(left != right),
        Operator::Less => f64::from(left < right),
        Operator::AtMost => f64::from(left <= right),
        Operator::Greater => f64::from(left > right),
        Operator::AtLeast => f64::from(left >= right),
        Operator::And | Operator::Or => right,
    }
}

fn call(function: Function, arguments: &[Term], results: &dyn Results) -> Result<f64, String> {
    let all = || {
        let values = |term: &Term| match term {
            Term::Name(place) => results.values(*place),
            other => value(other, results).map(|value| vec![value]),
        };
        arguments.iter().map(values).collect::<Result<Vec<_>, _>>().map(|lists| lists.concat())
    };
    let verdicts = || if let Term::Name(place) = arguments[0] { results.verdicts(place) } else { Vec::new() };
    let found = match function {
        Function::Abs => all()?.pop().map(f64::abs),
        Function::Min => all()?.into_iter().reduce(f64::min),
        Function::Max => all()?.into_iter().reduce(f64::max),
        Function::Mean => all().map(|all| Some(tidy(all.iter().sum::<f64>() / all.len() as f64)))?,
        Function::Last => all()?.pop(),
        Function::Measured => Some(f64::from(all().is_ok())),
        Function::Passed => {
            verdicts().into_iter().map(|it| f64::from(it == Verdict::Pass)).reduce(f64::min).or(Some(0.0))
        }
        Function::Failed => Some(f64::from(verdicts().contains(&Verdict::Fail))),
    };
    Ok(found.unwrap_or(f64::NAN))
}

/// To twelve figures, so that 1.1 × 100 is 110, and a reading of 110 is not below it.
fn tidy(number: f64) -> f64 {
    if number.fract() == 0.0 { number } else { format!("{number:.11e}").parse().unwrap_or(number) }
}
