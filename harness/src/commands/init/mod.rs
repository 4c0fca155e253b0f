//! `init`: files to start from.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, bail};
use clap::ValueEnum;
use dmdhil_bench::Fixture;
use dmdhil_dmd::Profile;
use serde_json::json;

use super::{Exit, Invocation, files::Kind};
use crate::benches;

const FIXTURE_SCHEMA: &str = "# yaml-language-server: $schema=schemas/fixture.json\n#\n";

const BENCHES: &str = "`--bench` picks the bench:
  board    your board and the instruments that a lab has, with no bridge; the first way to real hardware
  monitor  the same board, switched and watched by a bridge
  full     a bridge that makes the rails itself, for a DMD in a socket (the default)";

const KIT: &str = "For the real kit, put your camera in real-bench.yaml, and give that as the fixture.";

#[derive(clap::Args)]
pub(super) struct Command {
    /// Where to write them
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// A part name, or a profile file
    #[arg(long, default_value = "DLP3944-Q1")]
    device: String,
    /// The kind of bench [default: full, or for DLP6500 and DLP4710 their kit]
    #[arg(long, value_enum)]
    bench: Option<benches::Kind>,
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let profile = Profile::load(&self.device)?;
        // A bridge must know the part's rails, which a kit's profile does not give.
        let kit = dmdhil_twin::kit_example(&profile).filter(|_| self.bench.is_none_or(|it| it == benches::Kind::Board));
        profile.require(if kit.is_some() { dmdhil_twin::needs(&profile) } else { dmdhil_twin::NEEDS })?;
        let bench = self.bench.unwrap_or(benches::Kind::Full);
        let (suite, advice) =
            if kit.is_some() { (include_str!("kit.yaml"), KIT) } else { (include_str!("suite.yaml"), BENCHES) };
        let mut files = vec![
            (
                "fixture.yaml".to_owned(),
                format!("{FIXTURE_SCHEMA}{}{}", bench.text("my-bench", &profile), benches::LINE_RULES),
            ),
            ("suite.yaml".to_owned(), suite.to_owned()),
        ];
        let example = Fixture::examples().find(|(name, _)| *name == profile.name && bench == benches::Kind::Full);
        let example = kit.or(example.map(|(_, text)| text));
        files.extend(example.map(|text| ("real-bench.yaml".to_owned(), format!("{FIXTURE_SCHEMA}{text}"))));
        if let Some(path) = files.iter().map(|(name, _)| self.folder.join(name)).find(|path| path.exists()) {
            bail!("{} is there already, and nothing was written; name another folder", path.display());
        }
        for kind in Kind::value_variants() {
            let name = kind.to_possible_value().context("every kind has a name")?;
            files.push((format!("schemas/{}.json", name.get_name()), format!("{:#}\n", kind.schema().as_value())));
        }

        let (schemas, mut written) = (self.folder.join("schemas"), Vec::new());
        fs::create_dir_all(&schemas).with_context(|| format!("cannot create {}", schemas.display()))?;
        for (name, text) in &files {
            let path = self.folder.join(name);
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
            written.push(path.display().to_string());
        }
        let next = format!("dmdhil run suite.yaml --device {} --fixture fixture.yaml --serial DEMO-0001", self.device);
        invocation.print(&json!({ "files": written }), || {
            format!("Wrote\n  {}\n\nIn that folder, try them on the twin:\n  {next}\n\n{advice}", written.join("\n  "))
        })?;
        Ok(Exit::Pass)
    }
}
