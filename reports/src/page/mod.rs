//! Self-contained HTML pages: no script, no font and no picture is fetched from anywhere.
//!
//! A page is a template that extends `shell.html` and may import the macros of `parts.html`.
//! Templates escape all text; only what [`plot`] has drawn is marked safe.

mod canvas;
pub(crate) mod charts;
pub(crate) mod link;
pub(crate) mod plot;
pub(crate) mod row;
pub(crate) mod sheet;
pub(crate) mod unit;

use dmdhil_dmd::units;
use jiff::Timestamp;
use minijinja::value::Serde;
use minijinja::{Environment, Value, context};
use serde::Serialize;

use crate::error::{Error, Result};

/// What every page has.
#[derive(Serialize)]
pub(crate) struct Shell<'a> {
    /// Such as `Unit report`.
    pub(crate) kind: &'a str,
    /// What it is about, such as the serial.
    pub(crate) subject: &'a str,
    pub(crate) simulated: bool,
}

/// Renders `template`, which sees `shell` and, as `page`, the content.
///
/// Filters: `quantity(unit)`, `percent`, `fixed(decimals)` and `count` print numbers, or a dash
/// for none; `utc` prints a timestamp.
pub(crate) fn render(template: &str, shell: &Shell, content: &impl Serialize) -> Result<String> {
    render_value(template, context!(shell => Serde(shell), page => Serde(content)))
}

fn render_value(template: &str, context: Value) -> Result<String> {
    let mut pages = Environment::new();
    pages.add_global("version", env!("CARGO_PKG_VERSION"));
    pages.add_global("style", Value::from_safe_string(include_str!("templates/style.css").into()));
    pages.add_filter("quantity", |value: Option<f64>, unit: &str| or_dash(value, |value| units::display(value, unit)));
    pages.add_filter("percent", |value: Option<f64>| or_dash(value, percent));
    pages.add_filter("fixed", |value: Option<f64>, decimals: usize| {
        or_dash(value, |value| format!("{value:.decimals$}"))
    });
    pages.add_filter("count", count);
    pages.add_filter("utc", |time: &str| time.parse().map_or_else(|_| time.into(), utc));
    let mut render = || {
        pages.add_template("shell.html", include_str!("templates/shell.html"))?;
        pages.add_template("parts.html", include_str!("templates/parts.html"))?;
        pages.add_template("time.html", include_str!("../lot/time.html"))?;
        pages.render_named_str("page.html", template, context.clone())
    };
    render().map_err(|cause| Error::Page(format!("{cause:#}")))
}

fn or_dash(value: Option<f64>, show: impl Fn(f64) -> String) -> String {
    value.filter(|value| value.is_finite()).map_or_else(|| "–".into(), show)
}

/// Rounds so that nothing short of all reads as 100 %.
pub(crate) fn percent(ratio: f64) -> String {
    let ratio = if ratio < 1.0 { ratio.min(0.999) } else { ratio };
    format!("{:.1} %", 100.0 * ratio)
}

pub(crate) fn count(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub(crate) fn utc(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
}
