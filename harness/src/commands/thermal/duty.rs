//! `calc duty`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::ArgGroup;
use dmdhil_dmd::Profile;
use dmdhil_dmd::duty::{Rendering, on_off};
use dmdhil_dmd::profile::Section;
use dmdhil_dmd::units::Ratio;
use image::ImageReader;
use serde_json::json;

use super::share::share;
use crate::commands::Invocation;

#[derive(clap::Args)]
#[command(group(ArgGroup::new("content").required(true)))]
pub(in crate::commands) struct Duty {
    /// Red, green and blue as 12%,35%,0% or as '#1f5900'; one level is a gray
    #[arg(long, visible_aliases = ["color", "gray"], value_name = "LEVELS", group = "content", value_parser = levels)]
    colour: Option<[Ratio; 3]>,
    /// PNG, JPEG or BMP files of one size, each shown for the same time
    #[arg(long, value_name = "FILE", num_args = 1.., group = "content")]
    image: Vec<PathBuf>,
    /// The shares of the frame that red, green and blue have
    #[arg(long, value_name = "SHARES", default_value = "50%,20%,30%", value_parser = levels)]
    cycle: [Ratio; 3],
    /// The controller's gamma, typically 2.2; 1 takes the levels as they are
    #[arg(long, default_value_t = 1.0, allow_hyphen_values = true)]
    gamma: f64,
    /// A part name or a profile file, to look up the highest array temperature at this duty cycle
    #[arg(long)]
    device: Option<String>,
}

impl Duty {
    pub(super) fn run(self, invocation: &Invocation) -> Result<()> {
        ensure!((0.1..=10.0).contains(&self.gamma), "--gamma must be from 0.1 to 10");
        let frame: Ratio = self.cycle.into_iter().sum();
        ensure!(frame.0 <= 1.001, "the shares of --cycle come to {frame}, which is more than a frame");
        let rendering = Rendering { cycle: self.cycle, gamma: self.gamma };
        let mirrors = match self.colour {
            Some(colour) => vec![rendering.landed(colour)],
            None => over_images(&rendering, &self.image)?,
        };

        let mean = mirrors.iter().copied().sum::<Ratio>() / mirrors.len() as f64;
        let (lowest, highest) = mirrors.iter().fold((mean, mean), |(low, high), it| (low.min(*it), high.max(*it)));
        let worst = if lowest.0 < 1.0 - highest.0 { lowest } else { highest };
        let load = |device| Profile::load_for(device, &[Section::RecommendedTemperature]);
        let profile = self.device.as_deref().map(load).transpose()?;
        let hottest = profile.map(|Profile { thermal, .. }| {
            let derated = thermal.derating.as_ref().and_then(|derating| derating.ceiling(worst));
            derated.map_or(thermal.highest_at_any_duty(), |ceiling| ceiling.min(thermal.recommended.high()))
        });
        let document = json!({
            "landed_duty_cycle": mean,
            "lowest": lowest,
            "highest": highest,
            "worst": worst,
            "gamma": self.gamma,
            "highest_array_temperature": hottest,
        });
        invocation.print(&document, || {
            let mut text = format!("Landed duty cycle {} (on/off) with gamma {}\n", on_off(mean), self.gamma);
            if self.colour.is_none() {
                text +=
                    &format!("That is the mean; the mirrors range from {} to {}\n", on_off(lowest), on_off(highest));
            }
            text + &hottest.map(|it| format!("The profile allows {it} at {}", on_off(worst))).unwrap_or_default()
        })
    }
}

/// Each mirror's duty cycle, averaged over the images.
fn over_images(rendering: &Rendering, paths: &[PathBuf]) -> Result<Vec<Ratio>> {
    let (mut mirrors, mut size) = (Vec::new(), None);
    for path in paths {
        let image = decode(path).with_context(|| format!("cannot read {} as PNG, JPEG or BMP", path.display()))?;
        let (width, height) = *size.get_or_insert(image.dimensions());
        ensure!(image.dimensions() == (width, height), "{} is not {width} × {height} as the first is", path.display());
        ensure!(width > 0 && height > 0, "{} is empty", path.display());
        mirrors.resize(width as usize * height as usize, Ratio::ZERO);
        for (mirror, pixel) in mirrors.iter_mut().zip(image.pixels()) {
            // What is transparent shows black.
            let [red, green, blue, alpha] = pixel.0.map(|level| f64::from(level) / f64::from(u16::MAX));
            *mirror += rendering.landed([red, green, blue].map(|level| Ratio(level * alpha))) / paths.len() as f64;
        }
    }
    Ok(mirrors)
}

fn decode(path: &Path) -> Result<image::ImageBuffer<image::Rgba<u16>, Vec<u16>>> {
    Ok(ImageReader::open(path)?.with_guessed_format()?.decode()?.into_rgba16())
}

fn levels(text: &str) -> Result<[Ratio; 3]> {
    if let Some(digits) = text.strip_prefix('#') {
        let six = digits.len() == 6 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        ensure!(six, "write six hexadecimal digits after the #");
        let [_, levels @ ..] = u32::from_str_radix(digits, 16)?.to_be_bytes();
        return Ok(levels.map(|level| Ratio(f64::from(level) / 255.0)));
    }
    match text.split(',').map(share).collect::<Result<Vec<_>>>()?[..] {
        [gray] => Ok([gray; 3]),
        [red, green, blue] => Ok([red, green, blue]),
        _ => bail!("give red, green and blue, or one level for all three"),
    }
}
