//! Column headings: a name, often with a unit somewhere in it.

use std::str::FromStr;

use super::{ChannelUnit, unit};

/// What a column measures.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Quantity {
    Time,
    Index,
    Signal(ChannelUnit),
}

/// A unit as a file writes it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Scale {
    pub quantity: Quantity,
    /// How many make one of the base unit: 1000 for mV. Dividing by that is exact where
    /// multiplying by 0.001 is not.
    pub per_base: f64,
}

const PREFIXES: [(&str, f64); 14] = [
    ("", 1.0),
    ("milli", 1e3),
    ("micro", 1e6),
    ("nano", 1e9),
    ("pico", 1e12),
    ("kilo", 1e-3),
    ("m", 1e3),
    ("u", 1e6),
    ("\u{b5}", 1e6),
    ("\u{3bc}", 1e6),
    ("n", 1e9),
    ("p", 1e12),
    ("f", 1e15),
    ("k", 1e-3),
];

impl Scale {
    pub(super) fn base(unit: ChannelUnit) -> Self {
        Self { quantity: Quantity::Signal(unit), per_base: 1.0 }
    }

    /// Reads a cell that is only a unit: `Volt`, `(ms)`, `nanoseconds`, `V DC`. Case doesn't count,
    /// since instruments write `MS` and `MV` and never mean mega.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_matches(['(', ')', '[', ']']).trim().to_lowercase();
        let text = text.trim_end_matches(" dc").trim_end_matches(" ac");
        let plain = |quantity, per_base| Some(Self { quantity, per_base });
        match text {
            "logic" | "digital" | "bool" => return Some(Self::base(ChannelUnit::Logic)),
            "sequence" | "sample" | "samples" | "index" => return plain(Quantity::Index, 1.0),
            "min" | "mins" | "minute" | "minutes" => return plain(Quantity::Time, 1.0 / 60.0),
            "h" | "hr" | "hrs" | "hour" | "hours" => return plain(Quantity::Time, 1.0 / 3600.0),
            _ => {}
        }
        PREFIXES.iter().find_map(|&(prefix, per_base)| match text.strip_prefix(prefix)? {
            "s" | "sec" | "secs" | "second" | "seconds" => plain(Quantity::Time, per_base),
            "v" | "volt" | "volts" => plain(Quantity::Signal(ChannelUnit::Volts), per_base),
            "a" | "amp" | "amps" | "ampere" | "amperes" => plain(Quantity::Signal(ChannelUnit::Amps), per_base),
            _ => None,
        })
    }

    /// Reads a cell that stands where a unit must: what isn't known is kept as it is spelled.
    pub(super) fn parse_any(text: &str) -> Option<Self> {
        let bare = text.trim().trim_matches(['(', ')', '[', ']']).trim();
        let says_nothing = bare.trim_matches('-').is_empty() || bare.eq_ignore_ascii_case("value");
        Self::parse(text).or_else(|| (!says_nothing).then(|| Self::base(ChannelUnit::Other(bare.to_owned()))))
    }

    /// Reads what follows a number in a cell: a unit, or a prefix alone as in `12.5m`.
    pub(super) fn of_suffix(text: &str) -> Option<Self> {
        let prefix = PREFIXES.iter().find(|(prefix, _)| *prefix == text && !text.is_empty());
        let alone = prefix.map(|&(_, per_base)| Self { per_base, ..Self::base(ChannelUnit::Volts) });
        alone.or_else(|| Self::parse(text))
    }
}

/// The unit of a time column: `s`, `ms`, `us`, `ns` and so on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct TimeUnit {
    pub(super) per_second: f64,
}

impl FromStr for TimeUnit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match Scale::parse(text) {
            Some(Scale { quantity: Quantity::Time, per_base }) => Ok(Self { per_second: per_base }),
            _ => Err(format!("{text:?} is no unit of time; use s, ms, us, ns or ps")),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Heading {
    /// Empty where the file gives none.
    pub name: String,
    pub scale: Option<Scale>,
}

impl Heading {
    pub(super) fn parse(cell: &str) -> Self {
        let (name, scale) = match worded_unit(cell).or_else(|| glued_unit(cell)).or_else(|| time_unit(cell)) {
            Some((name, scale)) => (name, Some(scale)),
            None => {
                let of_probe = || unit::of_probe(cell).map(|(unit, _)| Scale::base(unit));
                (cell, marked_unit(cell).map(|(_, scale)| scale).or_else(of_probe))
            }
        };
        Self { name: name.to_owned(), scale }
    }

    pub(super) fn quantity(&self) -> Option<&Quantity> {
        self.scale.as_ref().map(|scale| &scale.quantity)
    }

    pub(super) fn names_time(&self) -> bool {
        const WORDS: [&str; 14] = [
            "t",
            "x",
            "xaxis",
            "xvalue",
            "time",
            "times",
            "timestamp",
            "elapsed",
            "elapsedtime",
            "reltime",
            "zeit",
            "temps",
            "tempo",
            "tiempo",
        ];
        WORDS.contains(&key(&self.name).as_str())
    }

    pub(super) fn names_index(&self) -> bool {
        const WORDS: [&str; 14] = [
            "i",
            "n",
            "no",
            "nr",
            "num",
            "idx",
            "index",
            "row",
            "point",
            "points",
            "sample",
            "samples",
            "samplenumber",
            "sequence",
        ];
        self.quantity() == Some(&Quantity::Index) || self.name == "#" || WORDS.contains(&key(&self.name).as_str())
    }
}

/// `C1 in V`, `in s`.
fn worded_unit(cell: &str) -> Option<(&str, Scale)> {
    let (name, unit) = cell.rsplit_once(" in ").or(cell.strip_prefix("in ").map(|unit| ("", unit)))?;
    Some((name.trim(), known_unit(unit)?))
}

fn known_unit(text: &str) -> Option<Scale> {
    Scale::parse_any(text)
        .filter(|_| Scale::parse(text).is_some() || unit::is_foreign(text))
        .or_else(|| meter_unit(text))
}

/// `mVDC`, `Arms`, `mV_pp`: a unit, and how a meter measured it.
fn meter_unit(text: &str) -> Option<Scale> {
    let text = text.trim().trim_matches(['(', ')', '[', ']']).trim().to_lowercase();
    // Amperes or a converter's codes, but no volts.
    if text == "adc" {
        return Some(Scale::base(ChannelUnit::Other("ADC".to_owned())));
    }
    let unit = ["dc", "ac", "rms", "pp", "pk", "peak"].iter().find_map(|way| text.strip_suffix(way))?;
    Scale::parse(unit.trim_end_matches('_')).filter(|scale| matches!(scale.quantity, Quantity::Signal(_)))
}

/// `CH1V`, `CH2mA`.
fn glued_unit(cell: &str) -> Option<(&str, Scale)> {
    let unit_at = cell.rfind(|c: char| c.is_ascii_digit())? + 1;
    let (name, unit) = cell.split_at(unit_at);
    let family = name.trim_end_matches(|c: char| c.is_ascii_digit()).to_lowercase();
    let plain = unit.chars().all(char::is_alphabetic);
    (plain && matches!(family.as_str(), "ch" | "math" | "ref")).then_some((name, Scale::parse(unit)?))
}

/// `TimeMs`, `Time (ms since start)`.
fn time_unit(cell: &str) -> Option<(&str, Scale)> {
    let names = ["timestamp", "elapsedtime", "elapsed", "time", "zeit"];
    let name = names.iter().find_map(|name| cell.get(..name.len()).filter(|start| start.eq_ignore_ascii_case(name)))?;
    let word = cell[name.len()..].split(|letter: char| !letter.is_alphabetic()).find(|word| !word.is_empty())?;
    let is_unit = |scale: &Scale| scale.quantity == Quantity::Time && marked_unit(cell).is_none();
    // `Times` is a name.
    Some((name, Scale::parse(word).filter(|_| cell.len() > name.len() + 1).filter(is_unit)?))
}

/// `Time (s)`, `VDD [mV]`, `t/ms`, `vbias_v`: the name without its unit, and the unit.
fn marked_unit(cell: &str) -> Option<(&str, Scale)> {
    if let Some(open) = cell.rfind(['(', '[']).filter(|_| cell.ends_with([')', ']'])) {
        let (name, unit) = cell.split_at(open);
        // `I(mA)` gives a unit, and `V(a)` a simulator's node.
        let agrees =
            |scale: &Scale| unit::of_probe(cell).is_none_or(|(own, _)| scale.quantity == Quantity::Signal(own));
        return Some((name.trim(), known_unit(unit).filter(agrees)?));
    }
    let (name, unit) = cell.rsplit_once(['_', '/', ' '])?;
    // In `Channel A` and `DCLK_A` the letter tells one of several, not amperes.
    let letter = matches!(unit, "A" | "a" | "H" | "h") && !cell.contains('/') && !is_current(name);
    // Nor is it a unit in `PHASE_C`, `RESET_bar`, `VDD_ADC` or `RAIL_VPP`.
    let other = match unit {
        "bar" => None,
        _ if unit::is_foreign(unit) => Scale::parse_any(unit).filter(|_| unit.chars().count() > 1),
        _ => meter_unit(unit).filter(|scale| scale.per_base != 1.0 && unit.starts_with(['m', 'u', 'µ', 'μ'])),
    };
    let scale = Scale::parse(unit).or(other).filter(|scale| scale.quantity != Quantity::Index);
    let time = Heading { name: name.to_owned(), scale: None }.names_time();
    let fits = |scale: &Scale| match scale.quantity {
        Quantity::Time => time,
        _ => !letter,
    };
    Some((name.trim(), scale.filter(fits)?))
}

fn is_current(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("current") || name.starts_with('i') && !name.starts_with("in")
}

/// What is left of a name when spelling is set aside, for telling whether two names mean the same.
pub(super) fn key(name: &str) -> String {
    let name = name.trim();
    let parts = worded_unit(name).or_else(|| glued_unit(name)).or_else(|| marked_unit(name));
    let name = parts.map_or(name, |(name, _)| name).to_lowercase();
    // Circuit simulators write `V(vdd)`.
    let name = name.strip_prefix("v(").unwrap_or(&name);
    let key: String = name.chars().filter(|c| c.is_alphanumeric() || *c == '#').collect();
    let key = key.strip_suffix("voltage").filter(|rest| !rest.is_empty()).unwrap_or(&key);
    let numbered = ["channel", "chan", "ch", "c"].iter().find_map(|word| {
        let rest = key.strip_prefix(word)?;
        (rest.len() == 1 || rest.parse::<u8>().is_ok()).then_some(rest)
    });
    numbered.unwrap_or(key).to_owned()
}
