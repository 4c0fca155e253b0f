use std::io;
use std::path::{Path, PathBuf};

use dmdhil_dmd::yaml::in_plain_words;

/// What can go wrong with a record, the store or a report.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot {action} {}: {cause}", path.display())]
    Io { action: &'static str, path: PathBuf, cause: io::Error },

    #[error("{} is damaged: {cause}", path.display())]
    Damaged { path: PathBuf, cause: String },

    #[error("{} has format {found}, and this dmdhil reads format {known}; install a newer dmdhil", path.display())]
    NewerFormat { path: PathBuf, found: u32, known: u32 },

    #[error("there is no run {run_id:?} in {}; `dmdhil runs` lists the runs, and --store names another store", store.display())]
    NoSuchRun { run_id: String, store: PathBuf },

    #[error("run {run_id} is open in another process; wait for that process to end, or stop it")]
    RunInUse { run_id: String },

    /// A file or a choice of runs that the user has to change.
    #[error("{0}")]
    Input(String),

    #[error("cannot compute a table: {0}")]
    Table(String),

    #[error("cannot lay out a page: {0}")]
    Page(String),

    #[error("cannot sync with {place}: {cause}; nothing is lost, so sync again when it is reachable")]
    Remote { place: String, cause: String },
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    /// Whether the user's input is at fault, rather than the machine.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Input(_) | Self::NoSuchRun { .. } | Self::NewerFormat { .. } | Self::Damaged { .. } => true,
            Self::Io { cause, .. } => matches!(
                cause.kind(),
                io::ErrorKind::NotFound
                    | io::ErrorKind::IsADirectory
                    | io::ErrorKind::NotADirectory
                    | io::ErrorKind::AlreadyExists
            ),
            Self::RunInUse { .. } | Self::Table(_) | Self::Page(_) | Self::Remote { .. } => false,
        }
    }

    pub(crate) fn damaged(path: &Path, cause: impl ToString) -> Self {
        Self::Damaged { path: path.into(), cause: in_plain_words(&cause.to_string()) }
    }

    pub(crate) fn is_not_found(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if cause.kind() == io::ErrorKind::NotFound)
    }
}

/// Names the file and the action that an I/O error belongs to.
pub(crate) trait At<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Io { action, path: path.into(), cause })
    }
}
