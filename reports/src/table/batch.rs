//! A batch: some runs, as two Parquet files and the manifest that makes them count.
//!
//! The manifest is written last and holds the digests of the other two, and the batch is named
//! after the manifest's digest. So a batch is whole or absent, any change to it shows, and copying
//! it twice is harmless, on a disk and in a bucket alike.

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};

use dmdhil_dmd::digest;
use polars::prelude::*;
use serde::{Deserialize, Serialize};

use super::rows::label;
use crate::error::{At, Error, Result};
use crate::files;

/// The version of the tables, as in their folder's name.
pub(crate) const FORMAT: u32 = 1;
pub(crate) const FOLDER: &str = "tables/v1";

/// The measurements that a full batch holds.
pub(crate) const FULL: usize = 1_000_000;

/// How the name of a merged batch begins.
pub(crate) const MERGED: &str = "merged-";

pub(crate) const MANIFEST: &str = "manifest.json";
pub(crate) const RUNS: &str = "runs.parquet";
pub(crate) const MEASUREMENTS: &str = "measurements.parquet";

const ALTERED: &str = "its digest does not match, so it was altered or cut short";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(super) format: u32,
    pub(crate) runs: usize,
    pub(crate) measurements: usize,
    pub(super) runs_sha256: String,
    pub(super) measurements_sha256: String,
    /// In a merged batch, the names of the original batches whose runs it holds.
    pub(crate) merged: Vec<String>,
    /// Keeps two compactions of the same batches from sharing files.
    pub(super) nonce: Option<String>,
    /// The measurements begin with each test's deciding values, in this order.
    pub(crate) tests: Vec<Stretch>,
}

impl Manifest {
    /// `root` is only for naming the file.
    pub(crate) fn parse(root: &Path, stem: &str, bytes: &[u8]) -> Result<Self> {
        let path = path(root, stem, MANIFEST);
        if !stem.ends_with(&name_of(bytes)) {
            return Err(Error::damaged(&path, ALTERED));
        }
        match serde_json::from_slice::<Self>(bytes).map_err(|cause| Error::damaged(&path, cause))? {
            manifest if manifest.format > FORMAT => {
                Err(Error::NewerFormat { path, found: manifest.format, known: FORMAT })
            }
            manifest => Ok(manifest),
        }
    }

    /// Checks the digest of the table with this ending, which is at `path`.
    pub(crate) fn check(&self, ending: &str, digest: &str, path: &Path) -> Result<()> {
        let expected = if ending == RUNS { &self.runs_sha256 } else { &self.measurements_sha256 };
        if digest == expected { Ok(()) } else { Err(Error::damaged(path, ALTERED)) }
    }
}

/// The adjacent rows that hold one test's values.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Stretch {
    pub(crate) id: i64,
    pub(crate) rows: usize,
    /// Where in its run the first of them was measured.
    pub(crate) position: u32,
    pub(crate) test: Test,
    /// Minimum and maximum, unless they differ from row to row.
    pub(crate) limits: Option<(Option<f64>, Option<f64>)>,
}

/// The thing measured, as statistics tell one from another.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Test {
    pub name: String,
    pub step: String,
    pub conditions: String,
    /// Counts from 1 where a run measures the same thing several times.
    pub repeat: u32,
    pub unit: String,
    pub device: String,
}

impl Test {
    /// Such as `timing-margins [logic=min] / D0.eye`.
    pub fn label(&self) -> String {
        let label = label(&self.step, &self.conditions, &self.name);
        if self.repeat > 1 { format!("{label} #{}", self.repeat) } else { label }
    }
}

/// Cuts `items` into runs whose sizes add up to at most `full`; a larger item stands alone.
pub(crate) fn fill<T>(items: &[T], size: impl Fn(&T) -> usize, full: usize) -> Vec<&[T]> {
    let (mut parts, mut start, mut total) = (Vec::new(), 0, 0);
    for (place, item) in items.iter().enumerate() {
        if place > start && total + size(item) > full {
            parts.push(&items[start..place]);
            (start, total) = (place, 0);
        }
        total += size(item);
    }
    parts.extend((start < items.len()).then(|| &items[start..]));
    parts
}

pub(super) fn name_of(manifest: &[u8]) -> String {
    digest(manifest)[..24].into()
}

pub(crate) fn path(root: &Path, stem: &str, ending: &str) -> PathBuf {
    let mut path = root.to_owned();
    path.extend(format!("{stem}.{ending}").split('/'));
    path
}

/// A batch in a folder.
#[derive(Debug, Clone)]
pub(crate) struct Batch {
    root: PathBuf,
    stem: String,
    pub(crate) manifest: Manifest,
}

impl Batch {
    /// Checks all three files against their digests.
    pub(crate) fn open(root: &Path, stem: &str) -> Result<Self> {
        let manifest_path = path(root, stem, MANIFEST);
        let manifest = Manifest::parse(root, stem, &fs::read(&manifest_path).at("read", &manifest_path)?)?;
        for ending in [RUNS, MEASUREMENTS] {
            let path = path(root, stem, ending);
            match files::digest_of(&path) {
                Ok(digest) => manifest.check(ending, &digest, &path)?,
                // Compaction removes the manifest first, so this file was lost in some other way.
                Err(error) if error.is_not_found() && manifest_path.exists() => {
                    return Err(Error::damaged(&path, "it is missing"));
                }
                Err(error) => return Err(error),
            }
        }
        Ok(Self { root: root.into(), stem: stem.into(), manifest })
    }

    pub(crate) fn runs(&self) -> Result<DataFrame> {
        self.read(RUNS, None, 0..self.manifest.runs)
    }

    pub(crate) fn measurements(&self, columns: Option<&[&str]>, rows: Range<usize>) -> Result<DataFrame> {
        self.read(MEASUREMENTS, columns, rows)
    }

    fn read(&self, ending: &str, columns: Option<&[&str]>, rows: Range<usize>) -> Result<DataFrame> {
        let path = path(&self.root, &self.stem, ending);
        let reader = ParquetReader::new(File::open(&path).at("read", &path)?)
            .with_columns(columns.map(|names| names.iter().map(|name| name.to_string()).collect()))
            .with_slice(Some((rows.start, rows.len())))
            // Batches are read side by side instead.
            .read_parallel(ParallelStrategy::None);
        reader.finish().map_err(|cause| Error::damaged(&path, cause))
    }
}

/// The stems of the files with this ending in a store's folder, sorted.
pub(crate) fn list(root: &Path, ending: &str) -> Result<Vec<String>> {
    let within = |folder: &str, key: &str| {
        let names = files::names_in(&root.join(folder))?.into_iter().filter(|name| name.starts_with(key));
        Ok::<Vec<_>, Error>(names.map(|name| format!("{folder}/{name}")).collect())
    };
    let mut stems = Vec::new();
    for origin in within(FOLDER, "origin=")? {
        for month in within(&origin, "month=")? {
            stems.extend(within(&month, "")?.iter().filter_map(|file| stem_of(file, ending)));
        }
    }
    Ok(stems)
}

pub(crate) fn stem_of(file: &str, ending: &str) -> Option<String> {
    Some(file.strip_suffix(ending)?.strip_suffix('.')?.into())
}

/// The partition and the name.
pub(crate) fn split(stem: &str) -> (&str, &str) {
    stem.rsplit_once('/').unwrap_or(("", stem))
}
