//! Logged samples, summed up in constant memory. The journal keeps every one.

use serde::{Deserialize, Serialize};

use super::envelope::Envelope;
use super::figure::Line;

/// A quantity that a step logs. Channels of one unit share a plot.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Channel {
    pub name: String,
    pub unit: String,
    /// Limits to draw. Logging judges nothing.
    pub min: Option<f64>,
    pub max: Option<f64>,
}

impl Channel {
    pub fn new(name: impl Into<String>, unit: impl ToString) -> Self {
        Self { name: name.into(), unit: unit.to_string(), min: None, max: None }
    }

    pub fn with_limits(self, min: Option<f64>, max: Option<f64>) -> Self {
        Self { min, max, ..self }
    }
}

/// What one channel has logged so far.
#[derive(Debug, Clone, PartialEq)]
pub struct Log {
    pub channel: Channel,
    pub(crate) envelope: Envelope,
}

impl Log {
    /// How many finite samples were logged.
    pub fn samples(&self) -> u64 {
        self.envelope.count
    }

    /// The samples against the run's clock, thinned but with every extreme.
    pub fn line(&self) -> Line {
        let (x, y) = self.envelope.points();
        Line { name: self.channel.name.clone(), x, y }
    }
}
