//! Writes the patterns as pictures.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, ensure};
use dmdhil_analysis::mirrors::{self, Exposure, Series, Set};
use dmdhil_dmd::{Profile, profile::Section};
use serde_json::json;

use crate::commands::{Exit, Invocation, table};

const MANIFEST: &str = "patterns.json";

#[derive(clap::Args)]
pub(in crate::commands) struct Patterns {
    /// A part name or a profile file
    #[arg(long)]
    device: String,
    /// The folder to write them to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// For a controller that shows only solid fields
    #[arg(long)]
    solid_only: bool,
    /// For a camera that takes the array in several views: two more patterns, which tell where a view lies
    #[arg(long, conflicts_with = "solid_only")]
    views: bool,
}

impl Patterns {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let profile = Profile::load_for(&self.device, &[Section::Array])?;
        let set = if self.solid_only { Set::Solid } else { Set::Full };
        let exposures = if self.views { Series::Views(1) } else { Series::Whole(set) }.exposures(&profile.array);
        let file = |exposure: &Exposure| format!("{}.png", exposure.stem);
        // Photographs have the names of their patterns, so only an earlier set of patterns may be replaced.
        let taken = exposures.iter().map(|it| self.out.join(file(it))).find(|path| path.exists());
        if let Some(taken) = taken {
            ensure!(
                self.out.join(MANIFEST).exists(),
                "{} may be a photograph; give `--out` a folder of its own",
                taken.display()
            );
        }

        fs::create_dir_all(&self.out).with_context(|| format!("cannot make the folder {}", self.out.display()))?;
        let write = |name: &str, content: &[u8]| {
            let path = self.out.join(name);
            fs::write(&path, content).with_context(|| format!("cannot write {}", path.display()))
        };
        let entry = |it: &Exposure| json!({ "file": file(it), "illumination": it.illumination, "shows": it.pattern.to_string() });
        let manifest = json!({
            "format": 1,
            "device": profile.name,
            "columns": profile.array.columns,
            "rows": profile.array.rows,
            "patterns": exposures.iter().map(entry).collect::<Vec<_>>(),
        });
        write(MANIFEST, format!("{manifest:#}\n").as_bytes())?;
        for exposure in &exposures {
            write(&file(exposure), &mirrors::png_of(exposure.pattern, &profile.array))?;
        }

        invocation.print(&manifest, || {
            let row =
                |it: &Exposure| [file(it), if it.illumination { "on" } else { "off" }.into(), it.pattern.to_string()];
            format!(
                "{}\n\nWrote {} patterns to {}. Photograph each with one fixed exposure, save the photographs under\n\
                 the same names in another folder, and give that folder to `dmdhil screen`.{}",
                table::table(["File", "Light", "Shows"], exposures.iter().map(row)),
                exposures.len(),
                self.out.display(),
                if self.views { " Each view needs a folder of its own." } else { "" },
            )
        })?;
        Ok(Exit::Pass)
    }
}
