//! The copies that a run's folder keeps of what decides its verdict. The journal has their digests.
//!
//! ```text
//! suite.yaml  profile.yaml  fixture.yaml
//! suite.bist.yaml       a stock suite that it includes
//! suite.2.mine.yaml     a file that it includes
//! profile.1.yaml        the stock profile, if it had been corrected by the first resume
//! attachments/1-spectrum.csv     a file that a step has attached
//! ```

use std::{fs, io::Write, path::Path};

use anyhow::{Context, Result};
use dmdhil_dmd::Profile;
use dmdhil_reports::{ATTACHMENTS, Run};

use super::Job;
use crate::StationFault;

const SUITE: &str = "suite.yaml";

pub(super) fn write_all(folder: &Path, job: &Job) -> Result<()> {
    for (place, source) in job.suite.sources.iter().enumerate() {
        let stem = Path::new(&source.name).file_stem().unwrap_or_default().to_string_lossy();
        let name = match place {
            0 => SUITE.to_owned(),
            _ if source.is_stock() => of_stock(&source.name),
            _ => format!("suite.{place}.{stem:.40}.yaml"),
        };
        write(folder, &name, &source.text)?;
    }
    write_profile(folder, &job.profile)?;
    write(folder, "fixture.yaml", job.fixture.text())
}

pub(crate) fn write_profile(folder: &Path, profile: &Profile) -> Result<()> {
    write(folder, "profile.yaml", profile.text())
}

/// Keeps the text of a `part` that is another at this resume than it was at the start.
pub(super) fn write_changed(folder: &Path, job: &Job, part: &str, resumes: usize) -> Result<()> {
    let text = match part {
        "profile" => job.profile.text(),
        "fixture" => &job.fixture.text(),
        _ => return Ok(()),
    };
    write(folder, &format!("{part}.{resumes}.yaml"), text)
}

/// Gives its path from the run's folder. The name that was asked for cannot lead to another folder or file.
pub(super) fn write_attachment(folder: &Path, run: &Run, name: &str, bytes: &[u8]) -> Result<String> {
    let plain = name.replace(|c: char| !c.is_alphanumeric() && !"-.".contains(c), "_");
    let end = plain[plain.ceil_char_boundary(plain.len().saturating_sub(100))..].trim_end_matches('.');
    let name = format!("{ATTACHMENTS}{}-{end}", run.attachments().count() + 1);
    fs::create_dir_all(folder.join(ATTACHMENTS)).context("cannot make a folder for attachments")?;
    write(folder, &name, bytes).map(|()| name)
}

/// The text that a stock suite had when the run of the suite `outermost` began, if it may have another now.
pub(super) fn stock_suite(folder: &Path, name: &str, outermost: &str) -> Option<String> {
    if !folder.join(SUITE).exists() {
        return dmdhil_suites::first_released(name).map(String::from);
    }
    let copy = if name.eq_ignore_ascii_case(outermost) { SUITE.to_owned() } else { of_stock(name) };
    fs::read_to_string(folder.join(copy)).ok()
}

/// The end of a message about a file that is no longer as it was.
pub(super) fn hint(folder: &Path) -> String {
    if folder.join(SUITE).exists() { format!(" ({} has copies of its files)", folder.display()) } else { String::new() }
}

fn of_stock(name: &str) -> String {
    format!("suite.{}.yaml", name.replace('/', "."))
}

fn write(folder: &Path, name: &str, content: impl AsRef<[u8]>) -> Result<()> {
    let path = folder.join(name);
    let written = fs::File::create(&path).and_then(|mut file| file.write_all(content.as_ref()).and(file.sync_data()));
    written.with_context(|| format!("cannot write {}", path.display())).context(StationFault("the store is not usable"))
}
