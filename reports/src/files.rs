//! Files that appear whole or not at all, and locks that die with their owner.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::error::{At, Error, Result};

/// Forty random bits, in hex.
pub(crate) fn nonce() -> String {
    format!("{:010x}", RandomState::new().hash_one(std::process::id()) >> 24)
}

/// A file that takes its name once it is whole and on the disk. Dropped early, it leaves nothing.
pub(crate) struct Draft {
    pub(crate) file: File,
    draft: PathBuf,
    path: PathBuf,
}

impl Draft {
    pub(crate) fn new(path: &Path) -> Result<Self> {
        let folder = folder_of(path);
        if path.is_dir() {
            return Err(Error::Input(format!("{} is a folder; name a file", path.display())));
        }
        if folder.is_file() {
            return Err(Error::Input(format!("{} is a file; name a folder", folder.display())));
        }
        fs::create_dir_all(folder).at("create", folder)?;
        let draft = folder.join(format!(".{}.draft", nonce()));
        let file = File::create_new(&draft).at("write", path)?;
        Ok(Self { file, draft, path: path.into() })
    }

    pub(crate) fn publish(self) -> Result<()> {
        self.file.sync_all().at("write", &self.path)?;
        fs::rename(&self.draft, &self.path).at("write", &self.path)?;
        sync_folder(folder_of(&self.path));
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // After publishing there is nothing to remove, and a draft left behind harms no reader.
        let _ = fs::remove_file(&self.draft);
    }
}

pub(crate) fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
    let mut draft = Draft::new(path)?;
    draft.file.write_all(bytes).at("write", path)?;
    draft.publish()
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes a folder's entries outlast a loss of power, on systems that can open a folder.
pub(crate) fn sync_folder(folder: &Path) {
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
}

/// The lock at `path`, or `None` while another process has it.
pub(crate) fn try_lock(path: &Path) -> Result<Option<File>> {
    let file = File::options().write(true).create(true).truncate(false).open(path).at("open", path)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(cause)) => Err(cause).at("lock", path),
    }
}

pub(crate) fn is_locked(path: &Path) -> bool {
    File::open(path).is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

/// The names in a folder, sorted, without hidden ones. A missing folder has none.
pub(crate) fn names_in(folder: &Path) -> Result<Vec<String>> {
    let entries = match fs::read_dir(folder) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.at("list", folder)?,
    };
    let mut names = Vec::new();
    for entry in entries {
        let name = entry.at("list", folder)?.file_name().into_string();
        names.extend(name.ok().filter(|name| !name.starts_with('.')));
    }
    names.sort();
    Ok(names)
}

/// Removes a file, unless it is gone already.
pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        removed => removed.at("remove", path),
    }
}

/// A file's SHA-256 in hex, read in constant memory.
pub(crate) fn digest_of(path: &Path) -> Result<String> {
    let mut file = BufReader::with_capacity(1 << 16, File::open(path).at("read", path)?);
    let mut digest = Sha256::new();
    while let chunk @ [_, ..] = file.fill_buf().at("read", path)? {
        let length = chunk.len();
        digest.update(chunk);
        file.consume(length);
    }
    Ok(digest.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}
