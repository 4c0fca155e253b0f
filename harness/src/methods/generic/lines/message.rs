//! What a program can say. An unknown key is refused, so that a misspelt limit is never dropped unseen.

use anyhow::{Result, anyhow, bail, ensure};
use dmdhil_dmd::{
    Limit, Measurement,
    units::{Amount, Count, Unit},
    yaml::in_plain_words,
};
use dmdhil_reports::figure::{Axis, Figure, Line, Plot};
use serde::Deserialize;
use serde_json::Value;

use crate::methods::generic::expect::{Expect, OVERLOAD, quote};

pub(super) const FORMAT: u32 = 1;
const SOURCE: &str = "program";
const LONGEST_NAME: usize = 200;
const LONGEST_TEXT: usize = 4000;

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Message {
    Measurement(Reading),
    Series(Series),
    Attachment(Attachment),
    Progress(Progress),
    Prompt(Prompt),
    Note(String),
    Error(String),
    /// With the `id` of the start.
    Done(u64),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Reading {
    pub(super) name: String,
    value: Value,
    /// Of the value, the limits and the uncertainty.
    unit: Option<String>,
    min: Option<f64>,
    max: Option<f64>,
    uncertainty: Option<f64>,
    note: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Series {
    name: String,
    x: Vec<Option<f64>>,
    y: Vec<Option<f64>>,
    unit: Option<String>,
    x_name: Option<String>,
    x_unit: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Attachment {
    pub(super) name: String,
    pub(super) base64: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Progress {
    pub(super) share: f64,
    #[serde(default)]
    pub(super) text: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Prompt {
    pub(super) question: String,
    pub(super) expects: Wanted,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Wanted {
    Done,
    YesOrNo,
    Text,
}

impl Message {
    pub(super) fn parse(line: &[u8]) -> Result<Self> {
        // PowerShell begins its output with a byte-order mark.
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        serde_json::from_slice(line).map_err(|cause| {
            let why = match cause.is_data() {
                true => shortened(in_plain_words(cause.to_string().split(" at line ").next().unwrap_or_default())),
                false => "it is not one message in JSON and UTF-8".into(),
            };
            anyhow!("cannot read its line {}: {why}", quote(&String::from_utf8_lossy(line)))
        })
    }
}

impl Reading {
    /// By its own limits and those that the suite `expect`s. Both hold.
    pub(super) fn judged(self, expect: Option<&Expect>) -> Result<Measurement> {
        ensure!((1..=LONGEST_NAME).contains(&self.name.trim().len()), "a name has 1 to {LONGEST_NAME} characters");
        let is_plain = self.unit.is_none() && self.min.or(self.max).or(self.uncertainty).is_none();
        let wants_a_number = |it: Measurement| it.min.or(it.max).is_some() || it.unit != Unit::Count.symbol();
        let judged = match (&self.value, expect.filter(|expect| !expect.is_number())) {
            (Value::String(text), Some(expect)) if is_plain => expect.judge(text)?,
            (Value::String(_), _) => bail!("text is judged only by `equals` or `matches` in the step's `expect`"),
            (_, Some(_)) => bail!("the suite expects text"),
            (&Value::Bool(holds), None) => {
                ensure!(is_plain && !expect.map(Expect::limit).is_some_and(wants_a_number), "it must be a number");
                Measurement::required(&self.name, holds, SOURCE)
            }
            (Value::Number(_) | Value::Null, None) => self.number(expect)?,
            _ => bail!("its value must be a number, true, false, null or text"),
        };
        Ok(self.note.into_iter().map(shortened).fold(judged, Measurement::with_note))
    }

    fn number(&self, expect: Option<&Expect>) -> Result<Measurement> {
        let unit = self.unit.as_deref().filter(|unit| !unit.is_empty());
        let amount = |number: f64| match (unit, expect) {
            (None, Some(expect)) => expect.bare(number),
            (unit, _) => Ok(Amount::scaled(number, unit.unwrap_or_default())?),
        };
        let si = |number: Option<f64>| number.map(|number| amount(number).map(|it| it.number)).transpose();
        let symbol = amount(1.0)?.symbol().to_owned();
        let unlimited =
            || Measurement { unit: symbol.clone(), ..Limit::<Count>::new(None, None, "").unjudged(&self.name) };
        let suite = expect.map_or_else(unlimited, Expect::limit);
        ensure!(suite.unit == symbol, "it is in {symbol}, and the suite expects {}", suite.unit);
        ensure!(self.value.as_f64().is_none_or(|value| value.abs() < OVERLOAD), "{} means an overload", self.value);

        let (min, max) = (si(self.min)?, si(self.max)?);
        let source = match (suite.min.or(suite.max), min.or(max)) {
            (Some(_), Some(_)) => Some("suite and program"),
            (None, Some(_)) => Some(SOURCE),
            (by_suite, None) => by_suite.map(|_| "suite"),
        };
        let min = [min, suite.min].into_iter().flatten().reduce(f64::max);
        let max = [max, suite.max].into_iter().flatten().reduce(f64::min);
        let (value, uncertainty) = (si(self.value.as_f64())?, si(self.uncertainty)?.map(f64::abs));
        let measurement = Measurement { value, min, max, uncertainty, source: source.map(String::from), ..suite };
        ensure!(
            min.zip(max).is_none_or(|(min, max)| min <= max),
            "no value can be within {}",
            measurement.limit_text()
        );
        Ok(measurement.judged())
    }
}

impl Series {
    pub(super) fn figure(self) -> Result<Figure> {
        let (name, lengths) = (shortened(self.name), (self.x.len(), self.y.len()));
        ensure!(lengths.0 == lengths.1, "the series {} has {} x and {} y", quote(&name), lengths.0, lengths.1);
        let [across, up] = [self.x_unit, self.unit].map(|unit| Amount::scaled(1.0, &unit.unwrap_or_default()));
        let (across, up) = (across?, up?);
        let points = self.x.into_iter().zip(self.y).filter_map(|(x, y)| Some((x? * across.number, y? * up.number)));
        let lines = vec![Line::new(&name, points)];
        let x = Axis::new(shortened(self.x_name.unwrap_or_default()), across.unit.unwrap_or_default());
        let y = Axis::new("", up.unit.unwrap_or_default());
        Ok(Figure::new(name, Plot::Lines { x, y, lines, limits: Vec::new(), marks: Vec::new() }))
    }
}

/// As much of a program's text as a record keeps.
pub(super) fn shortened(mut text: String) -> String {
    if text.len() > LONGEST_TEXT {
        text.truncate(text.floor_char_boundary(LONGEST_TEXT));
        text.push('…');
    }
    text
}
