//! Takes the names and the amounts out of a formula. No general parser would read `power-up.VDD.current` or `5 cd/m²`
//! as one word.

use std::fmt;

use dmdhil_dmd::units::{Amount, UnitError};

const LONGEST: usize = 1000;
/// Each may be one more level of the tree, and so of the stack.
const MOST_SIGNS: usize = 48;
const KEYWORDS: [&str; 7] = ["and", "or", "not", "if", "else", "true", "false"];
const SIGNS: [(&str, &str); 20] = [
    ("&&", "and"),
    ("||", "or"),
    ("==", "=="),
    ("!=", "!="),
    ("<=", "<="),
    (">=", ">="),
    ("≤", "<="),
    ("≥", ">="),
    ("!", "not"),
    ("<", "<"),
    (">", ">"),
    ("+", "+"),
    ("-", "-"),
    ("\u{2212}", "-"),
    ("*", "*"),
    ("×", "*"),
    ("/", "/"),
    ("(", "("),
    (")", ")"),
    (",", ","),
];

/// An earlier step, or one of its measurements.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Name {
    pub step: String,
    pub measurement: Option<String>,
}

impl Name {
    /// How a formula can write `name`, whatever characters that has: `hot soak` is `hot_soak`.
    pub fn spelling(name: &str) -> String {
        name.replace(|c: char| !c.is_alphanumeric(), "_")
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.step)?;
        self.measurement.iter().try_for_each(|measurement| write!(f, ".{measurement}"))
    }
}

#[derive(Default)]
pub(super) struct Words {
    /// The formula with `n0`, `n1`, … for its names and `a0`, `a1`, … for its amounts.
    pub(super) skeleton: String,
    pub(super) names: Vec<Name>,
    pub(super) amounts: Vec<Amount>,
}

pub(super) fn split(text: &str) -> Result<Words, String> {
    if text.is_empty() {
        return Err("it is empty".into());
    }
    if text.len() > LONGEST {
        return Err(format!("it is longer than {LONGEST} characters"));
    }
    let (mut words, mut rest) = (Words::default(), text);
    while let Some(first) = rest.chars().next() {
        let (length, word) = if first.is_ascii_digit() || first == '.' {
            let length = amount_length(rest);
            words.amounts.push(rest[..length].parse().map_err(|why: UnitError| why.to_string())?);
            (length, format!("a{}", words.amounts.len() - 1))
        } else if starts_a_name(rest) {
            let length = name_length(rest);
            (length, words.word(&rest[..length], &rest[length..]))
        } else {
            let sign = SIGNS.iter().find(|(sign, _)| rest.starts_with(sign)).ok_or_else(|| match first {
                '=' => "two values are compared with `==`".to_owned(),
                _ => format!("`{first}` has no meaning here"),
            })?;
            (sign.0.len(), sign.1.into())
        };
        words.skeleton.extend([&word, " "]);
        rest = rest[length..].trim_start();
    }
    let is_a_sign = |word: &&str| !word.ends_with(|c: char| c.is_ascii_digit()) && ![")", ","].contains(word);
    if words.skeleton.split_whitespace().filter(is_a_sign).count() > MOST_SIGNS {
        return Err(format!("it has more than {MOST_SIGNS} signs and brackets"));
    }
    Ok(words)
}

impl Words {
    fn word(&mut self, word: &str, after: &str) -> String {
        let lower = word.to_lowercase();
        if KEYWORDS.contains(&&*lower) {
            return lower;
        }
        let (step, measurement) = word.split_once('.').map_or((word, None), |(step, rest)| (step, Some(rest.into())));
        if measurement.is_none() && after.trim_start().starts_with('(') {
            return format!("f{}", word.replace(|c: char| !c.is_ascii_alphanumeric(), "_"));
        }
        let name = Name { step: step.into(), measurement };
        let place = self.names.iter().position(|known| *known == name).unwrap_or(self.names.len());
        self.names.extend((place == self.names.len()).then_some(name));
        format!("n{place}")
    }
}

/// Whether `text` has something like `a.x` in it.
pub(super) fn has_a_measurement(text: &str) -> bool {
    let mut words = text.split(|c| !is_inner(c) && c != '.');
    words.any(|word| starts_a_name(word) && word.trim_end_matches('.').contains('.'))
}

fn starts_a_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_alphabetic() || c == '_')
}

fn is_inner(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn length_while(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|c| !belongs(c)).unwrap_or(text.len())
}

/// A hyphen in a step's name belongs to it. After the dot it is a minus, unless what follows could not stand alone.
fn name_length(text: &str) -> usize {
    let mut end = length_while(text, |c| is_inner(c) || c == '-');
    if !text[end..].starts_with('.') {
        return end;
    }
    loop {
        end += length_while(&text[end..], |c| is_inner(c) || c == '.');
        let Some(next) = text[end..].strip_prefix('-').filter(|next| starts_a_name(next)) else { return end };
        if next[length_while(next, |c| is_inner(c) || c == '-')..].starts_with(['.', '(']) {
            return end;
        }
        end += 1;
    }
}

/// A number, and the word after it if that can be a unit.
fn amount_length(text: &str) -> usize {
    let digits = length_while(text, |c| c.is_ascii_digit() || "+-.eE".contains(c));
    let number = (1..=digits).rev().find(|&end| text[..end].parse::<f64>().is_ok()).unwrap_or(digits);
    let start = text.len() - text[number..].trim_start().len();
    let mut end = number;
    for part in text[start..].split('/') {
        let length = length_while(part, |c| c.is_alphanumeric() || "_°%‰^·℃".contains(c));
        let (word, after) = part.split_at(length);
        // In `5 V/power-up.x` a name follows the slash. Nothing but a unit can follow the number itself.
        let beyond = if end == number { after } else { after.trim_start_matches(|c| is_inner(c) || c == '-') };
        let is_other = beyond.starts_with(['.', '(']);
        if word.is_empty()
            || word.starts_with(char::is_numeric)
            || is_other
            || KEYWORDS.contains(&&*word.to_lowercase())
        {
            break;
        }
        end = if end == number { start + length } else { end + 1 + length };
        if !after.is_empty() {
            break;
        }
    }
    end
}
