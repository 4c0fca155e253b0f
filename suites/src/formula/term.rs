//! The tree of a formula: the small part of MiniJinja's that suites can use.

use dmdhil_dmd::{units::Amount, unknown};
use minijinja::machinery::{
    ast::{BinOpKind, CallArg, CompareOpKind, Expr, UnaryOpKind},
    parse_expr,
};

use super::words::Words;

#[derive(Clone, Debug)]
pub(super) enum Term {
    Truth(bool),
    Amount(Amount),
    /// A place among the formula's names.
    Name(usize),
    Not(Box<Term>),
    Negative(Box<Term>),
    Pair(Operator, Box<[Term; 2]>),
    /// A test, the value if it holds, and the value if not.
    Choice(Box<[Term; 3]>),
    Call(Function, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
    And,
    Or,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Function {
    Abs,
    Min,
    Max,
    Mean,
    Last,
    Measured,
    Passed,
    Failed,
}

const FUNCTIONS: [(&str, Function); 8] = [
    ("abs", Function::Abs),
    ("min", Function::Min),
    ("max", Function::Max),
    ("mean", Function::Mean),
    ("last", Function::Last),
    ("measured", Function::Measured),
    ("passed", Function::Passed),
    ("failed", Function::Failed),
];

const MALFORMED: &str = "a value, a sign or a bracket is missing or out of place";

impl Term {
    pub(super) fn parse(words: &Words) -> Result<Self, String> {
        // The parser's own message would speak of the skeleton, which the user has not written.
        Self::of(&parse_expr(&words.skeleton).map_err(|_| MALFORMED)?, words)
    }

    fn of(expression: &Expr, words: &Words) -> Result<Self, String> {
        let of = |part: &Expr| Self::of(part, words);
        let pair = |operator, left, right| Self::Pair(operator, Box::new([left, right]));
        Ok(match expression {
            Expr::Const(constant) => Self::Truth(constant.value.is_true()),
            Expr::Var(word) => {
                match (word.id.starts_with('a'), word.id[1..].parse::<usize>().map_err(|_| MALFORMED)?) {
                    (true, place) => Self::Amount(words.amounts[place].clone()),
                    (false, place) => Self::Name(place),
                }
            }
            Expr::UnaryOp(unary) => match unary.op {
                UnaryOpKind::Not => Self::Not(Box::new(of(&unary.expr)?)),
                UnaryOpKind::Neg => Self::Negative(Box::new(of(&unary.expr)?)),
            },
            Expr::BinOp(binary) => pair(operator(&binary.op)?, of(&binary.left)?, of(&binary.right)?),
            // `1 < a.x < 3` is `1 < a.x and a.x < 3`.
            Expr::Compare(chain) if chain.ops.len() == 2 => {
                let (middle, [first, second]) = (of(&chain.ops[0].expr)?, [&chain.ops[0], &chain.ops[1]]);
                if middle.has_a_choice() {
                    return Err("write this as two comparisons, joined by `and`".into());
                }
                let lower = pair(comparison(&first.op)?, of(&chain.expr)?, middle.clone());
                pair(Operator::And, lower, pair(comparison(&second.op)?, middle, of(&second.expr)?))
            }
            Expr::IfExpr(choice) => {
                let otherwise = choice.false_expr.as_ref().ok_or("an `if` in a formula needs its `else`")?;
                Self::Choice(Box::new([of(&choice.test_expr)?, of(&choice.true_expr)?, of(otherwise)?]))
            }
            Expr::Call(call) => {
                let Expr::Var(word) = &call.expr else { return Err(MALFORMED.into()) };
                let name = word.id.strip_prefix('f').ok_or(MALFORMED)?;
                let known = FUNCTIONS.iter().find(|entry| entry.0 == name);
                let function = known.ok_or_else(|| unknown("function", name, FUNCTIONS.map(|entry| entry.0)))?.1;
                let argument = |argument: &CallArg| match argument {
                    CallArg::Pos(value) => of(value),
                    _ => Err(MALFORMED.into()),
                };
                let takes_several = matches!(function, Function::Min | Function::Max | Function::Mean);
                if call.args.is_empty() || (call.args.len() > 1 && !takes_several) {
                    return Err(format!("`{name}` takes one value{}", if takes_several { " or more" } else { "" }));
                }
                Self::Call(function, call.args.iter().map(argument).collect::<Result<_, _>>()?)
            }
            _ => return Err(MALFORMED.into()),
        })
    }

    pub(super) fn is_wary(&self) -> bool {
        self.has(&|term| matches!(term, Self::Call(Function::Measured | Function::Passed | Function::Failed, _)))
    }

    /// The middle of a chain is copied, so chains within it would double the tree at each level.
    fn has_a_choice(&self) -> bool {
        self.has(&|term| matches!(term, Self::Choice(_) | Self::Pair(Operator::And, _)))
    }

    fn has(&self, is_it: &dyn Fn(&Self) -> bool) -> bool {
        let parts = match self {
            Self::Truth(_) | Self::Amount(_) | Self::Name(_) => &[],
            Self::Not(part) | Self::Negative(part) => std::slice::from_ref(&**part),
            Self::Pair(_, parts) => &parts[..],
            Self::Choice(parts) => &parts[..],
            Self::Call(_, parts) => &parts[..],
        };
        is_it(self) || parts.iter().any(|part| part.has(is_it))
    }
}

fn operator(kind: &BinOpKind) -> Result<Operator, String> {
    Ok(match kind {
        BinOpKind::Add => Operator::Add,
        BinOpKind::Sub => Operator::Subtract,
        BinOpKind::Mul => Operator::Multiply,
        BinOpKind::Div => Operator::Divide,
        BinOpKind::Eq => Operator::Equal,
        BinOpKind::Ne => Operator::Unequal,
        BinOpKind::Lt => Operator::Less,
        BinOpKind::Lte => Operator::AtMost,
        BinOpKind::Gt => Operator::Greater,
        BinOpKind::Gte => Operator::AtLeast,
        BinOpKind::ScAnd => Operator::And,
        BinOpKind::ScOr => Operator::Or,
        _ => return Err(MALFORMED.into()),
    })
}

fn comparison(kind: &CompareOpKind) -> Result<Operator, String> {
    Ok(match kind {
        CompareOpKind::Lt => Operator::Less,
        CompareOpKind::Lte => Operator::AtMost,
        CompareOpKind::Gt => Operator::Greater,
        CompareOpKind::Gte => Operator::AtLeast,
        _ => return Err("write this as two comparisons, joined by `and`".into()),
    })
}
