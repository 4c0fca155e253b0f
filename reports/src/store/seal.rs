//! The digests of a run's folder, written when the run is filed.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::{JOURNAL, REPORT, SEAL};
use crate::Run;
use crate::error::{At, Error, Result};
use crate::files;

const FORMAT: u32 = 1;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Seal {
    format: u32,
    /// The revision of the run that the tables were given.
    pub(crate) revision: u64,
    /// By file name.
    sha256: BTreeMap<String, String>,
}

impl Seal {
    pub(crate) fn write(folder: &Path, run: &Run, revision: u64) -> Result<()> {
        let digest = |name: &str| Ok((name.to_owned(), files::digest_of(&folder.join(name))?));
        let names = files::names_in(folder)?;
        let copies = names.iter().map(String::as_str).filter(|name| name.ends_with(".yaml"));
        let mut sha256: BTreeMap<_, _> =
            [JOURNAL, REPORT].into_iter().chain(copies).map(digest).collect::<Result<_>>()?;
        sha256.extend(run.attachments().map(|(name, digest)| (name.clone(), digest.clone())));
        files::write_whole(&folder.join(SEAL), &Self { format: FORMAT, revision, sha256 }.encode())
    }

    /// `None` for a run that has not been filed.
    pub(crate) fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(SEAL);
        match fs::read(&path).at("read", &path) {
            Err(error) if error.is_not_found() => Ok(None),
            bytes => Self::parse(path, &bytes?).map(Some),
        }
    }

    pub(crate) fn parse(path: PathBuf, bytes: &[u8]) -> Result<Self> {
        let seal: Self = serde_json::from_slice(bytes).map_err(|cause| Error::damaged(&path, cause))?;
        if seal.format > FORMAT {
            return Err(Error::NewerFormat { path, found: seal.format, known: FORMAT });
        }
        // White space means nothing to JSON, but a changed byte is damage all the same.
        if seal.encode() != bytes {
            return Err(Error::damaged(&path, "it was altered"));
        }
        Ok(seal)
    }

    /// The report, and the run's copies and attachments.
    pub(crate) fn check_all_but_the_journal(&self, folder: &Path) -> Result<()> {
        let others = self.sha256.keys().map(String::as_str).filter(|name| ![JOURNAL, REPORT].contains(name));
        others.chain([REPORT]).try_for_each(|name| self.check(folder, name))
    }

    pub(crate) fn check(&self, folder: &Path, name: &str) -> Result<()> {
        let path = folder.join(name);
        match files::digest_of(&path) {
            Err(error) if error.is_not_found() => Err(Error::damaged(&path, "it is missing")),
            digest => self.check_digest(folder, name, digest?),
        }
    }

    pub(crate) fn check_digest(&self, folder: &Path, name: &str, digest: String) -> Result<()> {
        if self.sha256.get(name) == Some(&digest) {
            return Ok(());
        }
        Err(Error::damaged(&folder.join(name), "its digest does not match the seal, so it was altered or cut short"))
    }

    fn encode(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("a seal has only text for keys")
    }
}
