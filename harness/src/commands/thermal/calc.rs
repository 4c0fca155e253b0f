//! `calc`. A calculation tests no unit, so it exits with 0 on whichever side of a limit it comes out.

use anyhow::{Context, Result, ensure};
use clap::ArgGroup;
use dmdhil_dmd::profile::{Absorption, Section};
use dmdhil_dmd::thermal::{Light, Point};
use dmdhil_dmd::units::{Celsius, Lumens, Meters, Ratio, Watts};
use dmdhil_dmd::{Measurement, Profile, light, unknown};
use indexmap::IndexMap;
use serde_json::json;

use super::duty::Duty;
use super::share::{percentage, share};
use crate::commands::{Invocation, table};

#[derive(clap::Subcommand)]
pub(in crate::commands) enum Calc {
    /// The array's temperature, from TP1 or the diode
    Temperature(Temperature),
    /// The optical power density in bands of wavelength
    Density(Density),
    /// The density of the light that lands on the window's aperture
    Overfill(Overfill),
    /// The landed duty cycle of a colour or of images
    Duty(Duty),
}

impl Calc {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        match self {
            Self::Temperature(it) => it.run(invocation),
            Self::Density(it) => it.run(invocation),
            Self::Overfill(it) => it.run(invocation),
            Self::Duty(it) => it.run(invocation),
        }
    }
}

#[derive(clap::Args)]
#[command(group(ArgGroup::new("reading").required(true)), group(ArgGroup::new("light").required(true)))]
pub(in crate::commands) struct Temperature {
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// The temperature at test point TP1
    #[arg(long, value_name = "T", group = "reading", allow_hyphen_values = true)]
    ceramic: Option<Celsius>,
    /// The temperature of the sense diode
    #[arg(long, value_name = "T", group = "reading", allow_hyphen_values = true)]
    diode: Option<Celsius>,
    /// The optical power that reaches the DMD
    #[arg(long, value_name = "P", group = "light", allow_hyphen_values = true, value_parser = power)]
    incident: Option<Watts>,
    /// The light on the screen
    #[arg(long, value_name = "L", group = "light", allow_hyphen_values = true)]
    lumens: Option<Lumens>,
    /// The DMD's own dissipation [default: the data sheet's nominal]
    #[arg(long, value_name = "P", allow_hyphen_values = true, value_parser = power)]
    electrical: Option<Watts>,
    /// The share of the light on the array and its border, as 90%, 90 or 0.9 [default: 90%]
    #[arg(long, value_name = "PCT", allow_hyphen_values = true, value_parser = percentage)]
    on_array: Option<Ratio>,
    /// Mirrors that are off absorb more [default: off]
    #[arg(long)]
    mirrors: Option<Mirrors>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Mirrors {
    Off,
    On,
}

impl Temperature {
    fn run(self, invocation: &Invocation) -> Result<()> {
        let profile = Profile::load_for(&self.device, &[Section::RecommendedTemperature, Section::Heating])?;
        let (thermal, name) = (&profile.thermal, || profile.name.clone());
        let readings = [(Point::Ceramic, self.ceramic), (Point::Diode, self.diode)];
        let (point, reading) = readings.into_iter().find_map(|(at, t)| Some((at, t?))).context("give a temperature")?;
        ensure!(reading > Celsius(-273.15), "{reading} is under absolute zero");

        let light = Light { incident: self.incident, lumens: self.lumens, on_array: self.on_array };
        let duty = Ratio(f64::from(self.mirrors == Some(Mirrors::On)));
        // Darkness is the same in either unit.
        let dark = self.incident == Some(Watts::ZERO) || self.lumens == Some(Lumens::ZERO);
        let absorbed = if dark { Watts::ZERO } else { thermal.absorbed(&light, duty).with_context(name)? };
        let electrical = self.electrical.unwrap_or(thermal.electrical_power.value);
        let resistance = thermal.resistance(point).with_context(name)?;
        let array = thermal.array_temperature(point, reading, electrical + absorbed)?;
        ensure!(array.0.is_finite(), "these figures are too large to give a temperature");

        let by_coverage = matches!(thermal.absorption.value, Absorption::ByCoverage { .. });
        let remark = (!by_coverage && (self.on_array.is_some() || self.mirrors.is_some()))
            .then(|| format!("The formula of {} does not depend on --on-array or --mirrors.", profile.name));
        let check = match thermal.recommended.low() <= array {
            true => thermal.judge_hottest("array", array, Celsius::ZERO, None),
            false => cold_check(&profile, array),
        };
        let document = json!({
            "device": profile.name,
            "array_temperature": array,
            "electrical_power": electrical,
            "absorbed_power": absorbed,
            "thermal_resistance": resistance,
            "checks": [check],
            "remark": remark,
        });
        invocation.print(&document, || {
            let sum = format!("{reading} at {point} + ({electrical} electrical + {absorbed} absorbed) × {resistance}");
            format!("Array {array} = {sum}\n\n{}\n{}", table::measurements([&check]), remark.unwrap_or_default())
        })
    }
}

fn cold_check(profile: &Profile, array: Celsius) -> Measurement {
    match profile.thermal.cold.as_ref().filter(|cold| cold.range.contains(array)) {
        Some(cold) => {
            let why = format!("allowed for {} in the part's life", cold.time.high());
            cold.range.judge("array", array).ruled(dmdhil_dmd::Verdict::Marginal, why)
        }
        None => profile.thermal.recommended.judge("array", array),
    }
}

#[derive(clap::Args)]
pub(in crate::commands) struct Density {
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// The optical power that reaches the DMD
    #[arg(long, value_name = "P", allow_hyphen_values = true, value_parser = power)]
    incident: Watts,
    /// The share of it that lands outside the active array, such as 16.3%
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = share)]
    overfill: Ratio,
    /// The share of it in one of the device's bands, such as uv=0.00021; may be repeated
    #[arg(long, value_name = "NAME=SHARE", required = true, value_parser = band)]
    band: Vec<(String, Ratio)>,
}

impl Density {
    fn run(self, invocation: &Invocation) -> Result<()> {
        let profile = Profile::load_for(&self.device, &[Section::Array, Section::Illumination])?;
        ensure!(self.overfill.0 < 1.0, "with an overfill of 100 % no light lands on the array");
        let bands = &profile.illumination.bands;
        let mut densities = IndexMap::new();
        let mut checks = Vec::new();
        for (name, share) in &self.band {
            let band = bands.iter().find(|band| band.name.eq_ignore_ascii_case(name));
            let band = band.with_context(|| unknown("band", name, bands.iter().map(|band| &band.name)))?;
            let density = light::power_density(&profile.array, self.incident * share.0, self.overfill);
            ensure!(densities.insert(&band.name, density).is_none(), "the band `{name}` is given twice");
            checks.push(band.density.judge(&band.name, density));
        }
        let missing = bands.iter().filter(|band| !densities.contains_key(&band.name));
        checks.extend(missing.map(|band| band.density.not_measured(&band.name, "no share was given")));
        let document = json!({ "device": profile.name, "power_density": densities, "checks": checks });
        invocation.print(&document, || table::measurements(&checks))
    }
}

#[derive(clap::Args)]
pub(in crate::commands) struct Overfill {
    /// A part name, or a profile file
    #[arg(long)]
    device: String,
    /// The optical power that reaches the DMD
    #[arg(long, value_name = "P", allow_hyphen_values = true, value_parser = power)]
    incident: Watts,
    /// The share of it that lands on the aperture's critical area, such as 0.312%
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = share)]
    on_aperture: Ratio,
    /// The share of the critical area that is lit, such as 25%
    #[arg(long, value_name = "SHARE", allow_hyphen_values = true, value_parser = share)]
    lit: Ratio,
    /// Of the critical area [default: the data sheet's]
    #[arg(long, requires = "width", allow_hyphen_values = true)]
    length: Option<Meters>,
    /// Of the critical area [default: the data sheet's]
    #[arg(long, requires = "length", allow_hyphen_values = true)]
    width: Option<Meters>,
    /// The array's temperature, where the limit depends on it [default: hot]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    array: Option<Celsius>,
}

impl Overfill {
    fn run(self, invocation: &Invocation) -> Result<()> {
        const NAME: &str = "aperture_overfill";
        let profile = Profile::load_for(&self.device, &[Section::Illumination])?;
        let aperture = profile.illumination.aperture.as_ref();
        let area = self.length.zip(self.width).map(<[Meters; 2]>::from).or_else(|| aperture?.critical_area());
        let area = area.with_context(|| {
            format!("the data sheet of {} gives no size for the critical area; give --length and --width", profile.name)
        })?;
        ensure!(area.iter().all(|side| side.0 > 0.0) && self.lit.0 > 0.0, "the lit area must be more than zero");
        let density = light::aperture_overfill(area, self.incident * self.on_aperture.0, self.lit);
        let check = match aperture {
            Some(aperture) => aperture.limit(self.array).judge(NAME, density),
            None => Measurement::logged(NAME, density).with_note("the data sheet sets no limit"),
        };
        let document = json!({ "device": profile.name, NAME: density, "checks": [check] });
        invocation.print(&document, || table::measurements([&check]))
    }
}

fn power(text: &str) -> Result<Watts> {
    let power: Watts = text.parse()?;
    ensure!(power >= Watts::ZERO, "a power cannot be negative");
    Ok(power)
}

fn band(text: &str) -> Result<(String, Ratio)> {
    let (name, value) = text.split_once('=').context("write it as NAME=SHARE, such as uv=0.00021")?;
    Ok((name.trim().into(), share(value)?))
}
