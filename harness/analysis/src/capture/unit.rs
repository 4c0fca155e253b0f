//! What a channel measures, where its name has to tell.

use super::ChannelUnit;

/// Units that we don't convert, and that no one uses as a name.
const FOREIGN: [&str; 48] = [
    "%", "W", "mW", "kW", "Hz", "kHz", "MHz", "GHz", "dB", "dBm", "dBV", "K", "C", "°C", "°F", "°", "degC", "deg", "Ω",
    "Ohm", "g", "m/s^2", "m/s²", "m/s2", "m/s", "mm/s", "mm", "Pa", "kPa", "bar", "psi", "lx", "lux", "rpm", "uW",
    "µW", "μW", "nW", "mΩ", "kΩ", "MΩ", "mOhm", "kOhm", "MOhm", "deg C", "degF", "℃", "%RH",
];

pub(super) fn is_foreign(text: &str) -> bool {
    FOREIGN.contains(&text.trim().trim_matches(['(', ')', '[', ']']))
}

/// A circuit simulator's `V(node)`, `I(R1)` or `Id(M1)`: the unit, and what is in the brackets.
pub(super) fn of_probe(name: &str) -> Option<(ChannelUnit, &str)> {
    let (kind, inner) = name.strip_suffix(')')?.split_once('(')?;
    match kind.to_ascii_lowercase().as_str() {
        "v" => Some((ChannelUnit::Volts, inner)),
        "i" | "ix" | "ib" | "ic" | "ie" | "id" | "ig" | "is" => Some((ChannelUnit::Amps, inner)),
        _ => None,
    }
}

/// The unit of a channel whose name says that it is no voltage.
pub(super) fn by_name(name: &str) -> Option<ChannelUnit> {
    const CURRENTS: [&str; 12] =
        ["current", "branch", "strom", "idd", "iddi", "icc", "iin", "iout", "iload", "ibias", "ioffset", "ireset"];
    const RAILS: [&str; 7] = ["vdd", "vcc", "vref", "voffset", "vbias", "vreset", "vin"];
    const OTHERS: [(&str, &str); 6] = [
        ("accel", "acceleration"),
        ("acceleration", "acceleration"),
        ("temp", "temperature"),
        ("temperature", "temperature"),
        ("pressure", "pressure"),
        ("humidity", "humidity"),
    ];
    let name = name.to_lowercase();
    // ngspice writes a part's own quantities as `@r1[i]` and `@r1[p]`.
    match name.strip_prefix('@').and_then(|name| name.rsplit_once('[')) {
        Some((_, "p]")) => return Some(ChannelUnit::Other("W".to_owned())),
        Some((_, quantity)) if quantity.starts_with('i') => return Some(ChannelUnit::Amps),
        _ => {}
    }
    let words: Vec<_> = name.split(|letter: char| !letter.is_alphabetic()).collect();
    let of_rail = |word: &str| word.strip_prefix('i').is_some_and(|rail| RAILS.iter().any(|it| rail.starts_with(it)));
    if words.iter().any(|word| CURRENTS.contains(word) || of_rail(word)) || name.starts_with("i_") {
        return Some(ChannelUnit::Amps);
    }
    OTHERS.iter().find(|(word, _)| words.contains(word)).map(|(_, what)| ChannelUnit::Other((*what).to_owned()))
}

pub(super) fn is_digital_input(name: &str) -> bool {
    name.strip_prefix('D').is_some_and(|number| number.parse::<u8>().is_ok())
}

pub(super) fn is_binary(samples: &[f32]) -> bool {
    samples.iter().all(|&sample| sample == 0.0 || sample == 1.0)
}
