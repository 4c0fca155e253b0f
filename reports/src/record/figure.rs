//! Pictures as plain data. A method says what to show, and the report decides how it looks.
//!
//! Numbers are in SI units and °C; axes choose their own prefix.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use super::number;

/// One picture in a report.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    pub title: String,
    /// How to read the picture. May be empty.
    pub caption: String,
    pub plot: Plot,
}

impl Figure {
    pub fn new(title: impl Into<String>, plot: Plot) -> Self {
        Self { title: title.into(), caption: String::new(), plot }
    }

    pub fn with_caption(self, caption: impl Into<String>) -> Self {
        Self { caption: caption.into(), ..self }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Plot {
    /// Curves, such as rails against time. `limits` are levels of `y`; `marks` are places on `x`.
    Lines { x: Axis, y: Axis, lines: Vec<Line>, limits: Vec<Mark>, marks: Vec<Mark> },
    /// One range a row, such as each lane's pass window. `marks` are places on `axis`.
    Bars { axis: Axis, bars: Vec<Bar>, marks: Vec<Mark> },
    /// Defects on the mirror array. The store keeps them for the lot's map and for drift.
    Map(DefectMap),
    /// Small pictures side by side, such as the camera's view of each defect.
    Crops(Vec<Crop>),
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub label: String,
    /// The symbol of the unit, with no prefix: `s`, `V`, `°C`, or empty for a count.
    pub unit: String,
}

impl Axis {
    pub fn new(label: impl Into<String>, unit: impl ToString) -> Self {
        Self { label: label.into(), unit: unit.to_string() }
    }
}

/// A named curve.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Line {
    pub(crate) name: String,
    #[serde(deserialize_with = "number::many")]
    pub(crate) x: Vec<f64>,
    #[serde(deserialize_with = "number::many")]
    pub(crate) y: Vec<f64>,
}

impl Line {
    /// Takes any number of points. Long curves are thinned to about a thousand, keeping the
    /// lowest and highest of each stretch, so that no spike is lost.
    pub fn new(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let mut envelope = Envelope::default();
        points.into_iter().for_each(|(x, y)| envelope.push(x, y));
        let (x, y) = envelope.points();
        Self { name: name.into(), x, y }
    }
}

/// A labelled level or moment.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub label: String,
    #[serde(deserialize_with = "number::one")]
    pub at: f64,
}

impl Mark {
    pub fn new(label: impl Into<String>, at: f64) -> Self {
        Self { label: label.into(), at }
    }
}

/// A range. One whose ends are NaN is drawn as "none".
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Bar {
    pub label: String,
    #[serde(deserialize_with = "number::one")]
    pub from: f64,
    #[serde(deserialize_with = "number::one")]
    pub to: f64,
    pub failed: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DefectMap {
    pub columns: u32,
    pub rows: u32,
    /// The array's width over its height, which on a diamond array is not `columns / rows`.
    #[serde(deserialize_with = "number::one")]
    pub aspect: f64,
    pub defects: Vec<Defect>,
}

/// A bad mirror. Those of the border lie outside `0..columns` or `0..rows`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Defect {
    /// Such as `bright`, `dark` or `unstable`.
    pub kind: String,
    pub column: i32,
    pub row: i32,
}

/// An 8-bit gray picture of a few dozen pixels a side, row by row.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Crop {
    pub label: String,
    pub width: u32,
    pub pixels: Vec<u8>,
}
