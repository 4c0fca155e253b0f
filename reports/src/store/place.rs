//! Where a store can be: a folder, or a bucket. Both hold the same files under the same keys.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use dmdhil_dmd::digest;

use super::bucket::Bucket;
use crate::error::{At, Error, Result};
use crate::files;
use crate::table::batch::{self, MANIFEST, MEASUREMENTS, Manifest, RUNS};
use crate::table::encode::Encoded;

/// A store to sync with or to compact.
#[derive(Debug)]
pub struct Place {
    /// The folder, or the bucket's address.
    root: PathBuf,
    bucket: Option<Bucket>,
}

impl Place {
    /// A folder, or `s3://BUCKET/PREFIX`. A bucket takes its keys, region and endpoint from the
    /// usual `AWS_` variables, and from nowhere else.
    pub fn open(address: &Path) -> Result<Self> {
        let bucket = match address.to_str().and_then(|text| text.split_once("://")) {
            None => {
                super::Store::open(address)?;
                None
            }
            Some(("s3", rest)) => Some(Bucket::open(rest)?),
            Some((scheme, _)) => {
                return Err(Error::Input(format!("{scheme}:// is not supported; give a folder or s3://BUCKET/PREFIX")));
            }
        };
        Ok(Self { root: address.into(), bucket })
    }

    pub(super) fn root(&self) -> &Path {
        &self.root
    }

    pub(super) fn is_folder(&self) -> bool {
        self.bucket.is_none()
    }

    /// A mistyped folder must not pass for an empty store.
    pub(super) fn require(&self) -> Result<()> {
        if self.is_folder() && !self.root.is_dir() {
            return Err(Error::Input(format!("there is no store at {}", self.root.display())));
        }
        Ok(())
    }

    /// The size of every file under `folder`, by key.
    pub(super) fn list(&self, folder: &str) -> Result<BTreeMap<String, u64>> {
        let mut sizes = BTreeMap::new();
        match &self.bucket {
            None => self.walk(folder, &mut sizes)?,
            Some(bucket) => bucket.list(folder, &mut sizes).map_err(|cause| self.failure(folder, cause))?,
        }
        Ok(sizes)
    }

    pub(super) fn get(&self, key: &str) -> Result<Vec<u8>> {
        let Some(bucket) = &self.bucket else { return fs::read(self.root.join(key)).at("read", &self.root.join(key)) };
        bucket.get(key).map_err(|cause| self.failure(key, cause))
    }

    /// The file appears whole or not at all.
    pub(super) fn put(&self, key: &str, bytes: Vec<u8>) -> Result<()> {
        let Some(bucket) = &self.bucket else { return files::write_whole(&self.root.join(key), &bytes) };
        bucket.put(key, bytes).map_err(|cause| self.unreachable(cause))
    }

    pub(super) fn remove(&self, key: &str) -> Result<()> {
        let Some(bucket) = &self.bucket else { return files::remove(&self.root.join(key)) };
        bucket.remove(key).map_err(|cause| self.unreachable(cause))
    }

    pub(super) fn stems(&self) -> Result<Vec<String>> {
        Ok(self.list(batch::FOLDER)?.keys().filter_map(|key| batch::stem_of(key, MANIFEST)).collect())
    }

    pub(super) fn manifest(&self, stem: &str) -> Result<Manifest> {
        Manifest::parse(&self.root, stem, &self.get(&format!("{stem}.{MANIFEST}"))?)
    }

    /// A whole batch, checked against its digests.
    pub(super) fn get_batch(&self, stem: &str) -> Result<Encoded> {
        let manifest_file = self.get(&format!("{stem}.{MANIFEST}"))?;
        let manifest = Manifest::parse(&self.root, stem, &manifest_file)?;
        let table = |ending| {
            let bytes = self.get(&format!("{stem}.{ending}"))?;
            manifest.check(ending, &digest(&bytes), &batch::path(&self.root, stem, ending))?;
            Ok::<_, Error>((ending, bytes))
        };
        Ok(Encoded { stem: stem.into(), files: [table(RUNS)?, table(MEASUREMENTS)?, (MANIFEST, manifest_file)] })
    }

    pub(super) fn put_batch(&self, Encoded { stem, files }: Encoded) -> Result<()> {
        files.into_iter().try_for_each(|(ending, bytes)| self.put(&format!("{stem}.{ending}"), bytes))
    }

    fn walk(&self, folder: &str, sizes: &mut BTreeMap<String, u64>) -> Result<()> {
        for name in files::names_in(&self.root.join(folder))? {
            let key = format!("{folder}/{name}");
            match fs::metadata(self.root.join(&key)).at("read", &self.root.join(&key)) {
                Ok(entry) if entry.is_dir() => self.walk(&key, sizes)?,
                Ok(entry) => drop(sizes.insert(key, entry.len())),
                Err(error) if error.is_not_found() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn failure(&self, key: &str, cause: object_store::Error) -> Error {
        match cause {
            object_store::Error::NotFound { .. } => {
                Error::Io { action: "read", path: self.root.join(key), cause: std::io::ErrorKind::NotFound.into() }
            }
            cause => self.unreachable(cause),
        }
    }

    fn unreachable(&self, cause: impl ToString) -> Error {
        Error::Remote { place: self.root.display().to_string(), cause: cause.to_string() }
    }
}
