//! Says which channel of which capture is which rail or pin.

use std::{borrow::Cow, ptr};

use dmdhil_dmd::{Profile, units::Volts, unknown};

use super::{ANY_INPUT, Kind, PARK, Series, Waveform};
use crate::capture::{Capture, Channel, ChannelUnit};

/// The controllers' own park pin, which is low while the mirrors are parked.
const PARKZ: &str = "PARKZ";

/// How the probes were connected. A channel is named as in its file; `2:CH1` is the second file's.
#[derive(Debug, Clone, Default)]
pub struct Wiring {
    /// A channel and the rail or pin that it stands for. A channel may stand for several.
    pub map: Vec<(String, String)>,
    /// A channel, or what it stands for, and the factor that makes its readings volts.
    pub probes: Vec<(String, f64)>,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum AssignError {
    #[error("{0}")]
    Unknown(String),
    #[error("in a map the channel comes first; write {channel}={name}")]
    Reversed { channel: String, name: String },
    #[error("several files have a channel `{0}`; say which with its file's number, such as 1:{0}")]
    SeveralFiles(String),
    #[error("two channels of one file stand for {0}; keep one with --map")]
    Twice(String),
    #[error(
        "channel `{channel}` is in {unit}, but {name} needs volts; map another channel, or give --probe a factor that makes it volts"
    )]
    NotVolts { channel: String, unit: ChannelUnit, name: String },
    #[error("the probe factor of `{0}` must be a number other than zero")]
    BadFactor(String),
}

/// A channel, with the capture that gives its times.
type Source<'a> = (&'a Capture, &'a Channel);
type Found<'a> = (&'a Capture, Series<'a>);

/// The waveforms of the device in these captures: those that the wiring maps, and those whose
/// channels are named after a rail or pin.
///
/// They make one set, unless several files show the same rail, as they may the one that they
/// trigger on. Then each file has a set, with its own copy, so that every copy is judged.
pub fn assign<'a>(
    profile: &Profile,
    captures: &'a [Capture],
    wiring: &Wiring,
) -> Result<Vec<Vec<Waveform<'a>>>, AssignError> {
    let listed = |(capture, Series { name, samples, kind, .. }): Found<'a>| Waveform {
        name,
        time: capture.time(),
        samples,
        kind,
    };
    Ok(sets(captures, find(profile, captures, wiring)?, listed))
}

/// As [`assign`].
pub fn assign_series<'a>(
    profile: &Profile,
    captures: &'a [Capture],
    wiring: &Wiring,
) -> Result<Vec<Vec<Series<'a>>>, AssignError> {
    Ok(sets(captures, find(profile, captures, wiring)?, |(_, series)| series))
}

fn find<'a>(profile: &Profile, captures: &'a [Capture], wiring: &Wiring) -> Result<Vec<Found<'a>>, AssignError> {
    let spellings = spellings(profile);
    // The pins of a group, such as RESET_ADDR(2), each keep their own name.
    let in_group = |typed: &str| {
        let pin = profile.input_pin(typed)?;
        let number: String = typed.chars().filter(char::is_ascii_digit).collect();
        (!number.is_empty()).then(|| format!("{pin}({number})"))
    };
    let resolve = |typed: &str| {
        let spelt = spellings.iter().find(|(spelling, _)| spelling.eq_ignore_ascii_case(typed));
        spelt.map(|(_, name)| (*name).to_owned()).or_else(|| in_group(typed))
    };
    let mut assigned: Vec<(String, Source)> = Vec::new();
    for (channel, typed) in &wiring.map {
        if resolve(typed).is_none() && resolve(channel).is_some() && source(captures, typed).is_ok() {
            return Err(AssignError::Reversed { channel: typed.clone(), name: channel.clone() });
        }
        let known = || spellings.iter().map(|(spelling, _)| spelling);
        let name = resolve(typed).ok_or_else(|| AssignError::Unknown(unknown("rail or pin", typed, known())))?;
        assigned.push((name, source(captures, channel)?));
    }
    let mapped = assigned.clone();
    for capture in captures {
        // A current that is named after its rail is not that rail.
        for channel in capture.channels().iter().filter(|channel| *channel.unit() != ChannelUnit::Amps) {
            let named = spellings.iter().find(|(spelling, _)| channel.answers_to(spelling)).map(|(_, name)| *name);
            let named = named.map(str::to_owned).or_else(|| in_group(channel.name()));
            // A channel named after one rail may be mapped to a second, as VDD to VDDI.
            let free = |name: &String| mapped.iter().all(|(taken, _)| taken != name);
            assigned.extend(named.filter(free).map(|name| (name, (capture, channel))));
        }
    }

    let mut factors: Vec<(&Channel, f64)> = Vec::new();
    for (typed, factor) in &wiring.probes {
        if !(*factor as f32).is_normal() {
            return Err(AssignError::BadFactor(typed.clone()));
        }
        let by_name = assigned.iter().filter(|(name, _)| resolve(typed).as_ref() == Some(name));
        let mut channels: Vec<_> = by_name.map(|(_, (_, channel))| *channel).collect();
        if channels.is_empty() {
            channels.push(source(captures, typed)?.1);
        }
        factors.extend(channels.into_iter().map(|channel| (channel, *factor)));
    }

    let mut waveforms: Vec<Found> = Vec::new();
    for (name, source) in assigned {
        let factor = factors.iter().rfind(|(channel, _)| ptr::eq(*channel, source.1)).map(|(_, factor)| *factor);
        let waveform = waveform(profile, &name, source, factor)?;
        if waveforms.iter().any(|(capture, earlier)| earlier.name == waveform.name && ptr::eq(*capture, source.0)) {
            return Err(AssignError::Twice(waveform.name));
        }
        waveforms.push((source.0, waveform));
    }
    Ok(waveforms)
}

fn sets<'a, T>(captures: &'a [Capture], waveforms: Vec<Found<'a>>, finish: impl Fn(Found<'a>) -> T) -> Vec<Vec<T>> {
    let mut names: Vec<_> = waveforms.iter().map(|(_, waveform)| &waveform.name).collect();
    names.sort();
    names.dedup();
    if names.len() == waveforms.len() {
        return vec![waveforms.into_iter().map(finish).collect()];
    }
    let set = |capture: &Capture| {
        let copy = |name: &&String| {
            let copies = waveforms.iter().filter(|(_, waveform)| waveform.name == **name);
            copies.min_by_key(|(own, _)| !ptr::eq(*own, capture)).cloned().map(&finish)
        };
        names.iter().filter_map(copy).collect()
    };
    captures.iter().map(set).collect()
}

/// Each name that a channel may stand for, and the profile's own spelling of it.
fn spellings(profile: &Profile) -> Vec<(&str, &str)> {
    let rails = profile.rails.iter().map(|rail| rail.name.as_str());
    let signals = profile.signals.iter().map(|signal| signal.name.as_str());
    let inputs = profile.inputs.pins.iter().map(String::as_str);
    let of_rules = profile.sequencing.rules.iter().flat_map(|rule| rule.requires.pins());
    let mut spellings = Vec::new();
    for name in rails.chain(signals).chain(inputs).chain(of_rules).chain([PARK, PARKZ, ANY_INPUT]) {
        if !spellings.contains(&(name, name)) {
            spellings.push((name, name));
        }
    }
    spellings.extend(profile.sequencing.spellings.iter().map(|(other, own)| (other.as_str(), own.as_str())));
    spellings
}

fn source<'a>(captures: &'a [Capture], typed: &str) -> Result<Source<'a>, AssignError> {
    let numbered = typed.split_once(':').and_then(|(file, name)| {
        let index = file.parse::<usize>().ok()?.checked_sub(1)?;
        Some((captures.get(index..=index)?, name))
    });
    let (among, name) = numbered.unwrap_or((captures, typed));
    let mut found = among.iter().filter_map(|capture| Some((capture, capture.find(name)?)));
    match (found.next(), found.next()) {
        (Some(source), None) => Ok(source),
        (Some(_), Some(_)) => Err(AssignError::SeveralFiles(name.to_owned())),
        (None, _) => {
            let known: Vec<_> = among.iter().flat_map(Capture::channels).map(Channel::name).collect();
            Err(AssignError::Unknown(format!("there is no channel `{name}`; the channels are {}", known.join(", "))))
        }
    }
}

fn waveform<'a>(
    profile: &Profile,
    name: &str,
    (capture, channel): Source<'a>,
    factor: Option<f64>,
) -> Result<Series<'a>, AssignError> {
    let analog = profile.rail(name).is_some() || profile.signals.iter().any(|signal| signal.name == name);
    let kind = match channel.unit() {
        ChannelUnit::Logic if !analog => Kind::Logic,
        unit if *unit == ChannelUnit::Volts || factor.is_some() || channel.range() == Some((0.0, 0.0)) => {
            Kind::Analog { accuracy: Volts::ZERO }
        }
        unit => {
            return Err(AssignError::NotVolts {
                channel: channel.name().to_owned(),
                unit: unit.clone(),
                name: name.to_owned(),
            });
        }
    };
    let mut samples = Cow::from(channel.samples());
    if let (Some(factor), Kind::Analog { .. }) = (factor, kind) {
        samples.to_mut().iter_mut().for_each(|sample| *sample *= factor as f32);
    }
    if name != PARKZ {
        return Ok(Series { name: name.to_owned(), time: capture.times(), samples, kind });
    }
    let high =
        profile.rail(&profile.inputs.supply).filter(|_| kind != Kind::Logic).map_or(1.0, |rail| rail.nominal.0 as f32);
    let samples = samples.iter().map(|sample| high - sample).collect();
    Ok(Series { name: PARK.to_owned(), time: capture.times(), samples, kind })
}
