//! Sampled waveforms, and readers for the files that scopes, logic analysers and simulators save.
//!
//! A maker's own format is told by its content, and has a reader in `native`. The reader of text
//! exports works the structure out from the top of the file, then streams the rest:
//!
//! ```text
//! source ─► dialect ─► table ─────────► layout ──────────────► rows ───────► finish
//! bytes     delimiter,  where the data   which column is time,  numbers, in   rounded times,
//!           decimal     and header are   names, units           parallel      missing units
//! ```

mod dialect;
mod error;
mod finish;
mod heading;
mod layout;
mod native;
mod number;
mod pace;
mod recording;
mod rows;
mod sections;
mod settings;
mod source;
mod table;
#[cfg(test)]
mod tests;
mod timeline;
mod times;
mod unit;

use std::{
    fmt,
    fs::File,
    io::{Cursor, Read, Seek},
    path::Path,
};

use dmdhil_dmd::units::Seconds;

pub use error::{CaptureError, Problem};
pub use heading::TimeUnit;
use source::Source;
use timeline::Timeline;
pub use times::Times;

/// Channels that were sampled at the same instants.
#[derive(Debug, Clone)]
pub struct Capture {
    time: Timeline,
    channels: Vec<Channel>,
    notes: Vec<String>,
}

/// What the user knows about a file that doesn't say it itself.
#[derive(Debug, Clone, Default)]
pub struct ReadOptions {
    /// The time between samples. It replaces whatever the file says.
    pub interval: Option<Seconds>,
    /// The unit of the time column. It replaces whatever the file says.
    pub time_unit: Option<TimeUnit>,
    /// The time column's name, or its position counted from 1.
    pub time_column: Option<String>,
}

impl Capture {
    /// Puts a capture together from times in seconds, which may repeat but not go back.
    pub fn new(time: Vec<f64>, channels: Vec<Channel>) -> Result<Self, Problem> {
        if time.is_empty() || channels.is_empty() {
            return Err(Problem::NoSamples);
        }
        let time = Timeline::Listed(time);
        if !time.is_sound() || channels.iter().any(|c| c.samples.len() != time.len()) {
            return Err(Problem::Misaligned);
        }
        Ok(Self { time, channels, notes: Vec::new() })
    }

    /// Reads an instrument's or a simulator's file, whatever its name.
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self, CaptureError> {
        File::open(path)
            .map_err(Problem::from)
            .and_then(|file| Self::from_reader(file, options))
            .map_err(|problem| CaptureError { path: path.to_owned(), problem: native::named_by_ending(problem, path) })
    }

    /// `reader` may be a pipe, which refuses to seek.
    fn from_reader(mut reader: impl Read + Seek + Send, options: &ReadOptions) -> Result<Self, Problem> {
        if options.interval.is_some_and(|interval| !interval.0.is_finite() || interval.0 <= 0.0) {
            return Err(Problem::BadInterval);
        }
        let mut head = Vec::new();
        reader.by_ref().take(native::HEAD).read_to_end(&mut head)?;
        if let Some(format) = native::recognise(&head)? {
            if reader.rewind().is_ok() {
                return format.read(&mut reader, options);
            }
            reader.read_to_end(&mut head)?;
            return format.read(&mut Cursor::new(head), options);
        }
        match Self::from_text(Cursor::new(head).chain(&mut reader), options) {
            Err(problem @ (Problem::Interrupted { .. } | Problem::TimeGoesBack { .. })) if reader.rewind().is_ok() => {
                sections::read(Source::new(Box::new(reader))?, options).ok_or(problem)
            }
            outcome => outcome,
        }
    }

    fn from_text(reader: impl Read + Send, options: &ReadOptions) -> Result<Self, Problem> {
        let source = Source::new(Box::new(reader))?;
        // A dump or a LabVIEW file that an editor saved as UTF-16 shows its format only now.
        match native::recognise(&source.head()[..source.head().len().min(native::HEAD as usize)]) {
            Ok(Some(format)) => format.read(&mut Cursor::new(source.into_text()?), options),
            _ => rows::read(source, options),
        }
    }

    /// The time of each sample in seconds. There is at least one, and they never go back.
    pub fn time(&self) -> &[f64] {
        self.time.list()
    }

    /// The same times, with no list made of even steps.
    pub(crate) fn times(&self) -> Times<'_> {
        match &self.time {
            Timeline::Listed(list) => Times::listed(list),
            Timeline::Even { start, interval, count, .. } => Times::even(*start, *interval, *count),
        }
    }

    /// How many samples each channel has.
    pub fn sample_count(&self) -> usize {
        self.time.len()
    }

    pub fn start(&self) -> Seconds {
        Seconds(self.time.at(0))
    }

    pub fn end(&self) -> Seconds {
        Seconds(self.time.at(self.time.len() - 1))
    }

    /// The channels, in the file's order.
    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// The channel of that name, or else the first that [answers to it](Channel::answers_to).
    pub fn find(&self, name: &str) -> Option<&Channel> {
        let exact = self.channels.iter().find(|channel| channel.name == name);
        exact.or_else(|| self.channels.iter().find(|channel| channel.answers_to(name)))
    }

    /// What the reader assumed or left out, for the user to see.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

/// One signal's samples.
#[derive(Debug, Clone)]
pub struct Channel {
    name: String,
    label: Option<String>,
    unit: ChannelUnit,
    /// Single precision is finer than any converter and halves the memory.
    samples: Vec<f32>,
    extent: Extent,
}

impl Channel {
    pub fn new(name: impl Into<String>, unit: ChannelUnit, samples: Vec<f32>) -> Self {
        let mut extent = Extent::EMPTY;
        for &sample in &samples {
            extent.include(sample.into());
        }
        Self { name: name.into(), label: None, unit, samples, extent }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The signal's own name, where the file has one besides: what the user typed on the
    /// instrument, or a simulator's net without its path.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    fn labelled(self, label: &str) -> Self {
        Self { label: Some(label.to_owned()).filter(|label| !label.is_empty()), ..self }
    }

    pub fn unit(&self) -> &ChannelUnit {
        &self.unit
    }

    /// The samples, in the unit. A blank cell is NaN, and one marked as over range is infinite.
    pub fn samples(&self) -> &[f32] {
        &self.samples
    }

    /// The least and the greatest finite sample, to the precision of the file.
    pub fn range(&self) -> Option<(f64, f64)> {
        (self.extent.min <= self.extent.max).then_some((self.extent.min, self.extent.max))
    }

    /// Whether a user could mean this channel by `name`. Case, punctuation and units don't count,
    /// and `CH1`, `C1`, `Channel 1` and `1` are the same.
    pub fn answers_to(&self, name: &str) -> bool {
        let wanted = heading::key(name);
        let known = [Some(&self.name), self.label.as_ref()];
        !wanted.is_empty() && known.into_iter().flatten().any(|own| heading::key(own) == wanted)
    }
}

/// What a channel's samples measure.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ChannelUnit {
    Volts,
    Amps,
    /// 0 or 1, held until the next sample.
    Logic,
    /// Anything else, as the file spells it.
    Other(String),
}

impl fmt::Display for ChannelUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Volts => "V",
            Self::Amps => "A",
            Self::Logic => "logic",
            Self::Other(unit) => unit,
        })
    }
}

/// The least and greatest finite value seen.
#[derive(Debug, Clone, Copy)]
struct Extent {
    min: f64,
    max: f64,
}

impl Extent {
    const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY };

    fn include(&mut self, value: f64) {
        if value < self.min && value.is_finite() {
            self.min = value;
        }
        if value > self.max && value.is_finite() {
            self.max = value;
        }
    }
}
