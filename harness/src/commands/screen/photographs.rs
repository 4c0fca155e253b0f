//! Which files `screen` takes for which exposures.

use std::{
    fmt, fs, io,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use dmdhil_analysis::mirrors::{self, Error, Series, Set};
use dmdhil_dmd::{Geometry, frame::Photo};
use serde::{Serialize, Serializer};

#[derive(clap::Args)]
pub(super) struct Where {
    /// A folder with one photograph for each pattern, named as the pattern is or else in its order. For several views,
    /// a folder for each, or the one that holds those
    #[arg(value_name = "DIR", required_unless_present_any = ["white", "black"], conflicts_with_all = ["white", "black"])]
    folders: Vec<PathBuf>,
    /// In place of a folder: one photograph of white
    #[arg(long, value_name = "FILE", requires = "black")]
    white: Option<PathBuf>,
    /// With `--white`: one photograph of black, with the light on
    #[arg(long, value_name = "FILE", requires = "white")]
    black: Option<PathBuf>,
}

pub(super) struct Found {
    pub(super) series: Series,
    pub(super) photos: Vec<Photo>,
}

/// A file, and what it was taken to show.
#[derive(Serialize)]
pub(super) struct Taken {
    #[serde(skip_serializing_if = "Option::is_none")]
    view: Option<usize>,
    pattern: String,
    #[serde(serialize_with = "as_text")]
    pub(super) file: PathBuf,
    /// Whether it has the name of a file before it.
    #[serde(skip)]
    is_namesake: bool,
}

fn as_text<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

impl Where {
    /// The outer error is bad usage, and the inner one a set that cannot decide.
    pub(super) fn find(&self, array: &Geometry) -> Result<Result<Found, Error>> {
        if let (Some(white), Some(black)) = (&self.white, &self.black) {
            for file in [white, black] {
                ensure!(file.is_file(), "there is no file {}", file.display());
            }
            return Ok(Ok(Found {
                series: Series::Pair,
                photos: [white, black].map(|it| Photo::File(it.clone())).into(),
            }));
        }
        let folders = self.views()?;
        let (mut series, mut photos) = (Series::Views(folders.len()), Vec::new());
        for (view, folder) in (1..).zip(&folders) {
            let (own, found) = match mirrors::series_in(&entries(folder)?, array) {
                Ok(found) => found,
                Err(cause) if folders.len() > 1 => return Ok(Err(Error::InView { view, cause: Box::new(cause) })),
                Err(cause) => return Ok(Err(cause)),
            };
            if folders.len() == 1 {
                series = own;
            }
            ensure!(
                folders.len() == 1 || own == Series::Views(1),
                "{} is not one of several views, which need the patterns of `dmdhil patterns --views`; give one unit's folder at a time",
                folder.display()
            );
            photos.extend(found);
        }
        Ok(Ok(Found { series, photos }))
    }

    /// The folders that were given, or those in the one that was, if it has no photograph itself.
    fn views(&self) -> Result<Vec<PathBuf>> {
        let has_photos = |files: &[PathBuf]| files.iter().any(|file| Photo::is_readable(file));
        let [only] = &self.folders[..] else { return Ok(self.folders.clone()) };
        let mut inner = entries(only)?;
        let is_flat = has_photos(&inner);
        inner.retain(|folder| !is_flat && entries(folder).is_ok_and(|files| has_photos(&files)));
        Ok(if inner.is_empty() { self.folders.clone() } else { inner })
    }
}

impl fmt::Display for Where {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let paths = self.folders.iter().chain(&self.white).chain(&self.black);
        f.write_str(&paths.map(|path| path.display().to_string()).collect::<Vec<_>>().join(", "))
    }
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = || fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>();
    let mut entries = list().with_context(|| format!("cannot read the folder {}", folder.display()))?;
    entries.sort();
    Ok(entries)
}

impl Found {
    pub(super) fn listed(&self, array: &Geometry) -> Vec<Taken> {
        let (exposures, mut listed) = (self.series.exposures(array), Vec::<Taken>::new());
        for (index, photo) in self.photos.iter().enumerate() {
            if let Photo::File(file) = photo {
                listed.push(Taken {
                    view: (self.series.views() > 1).then_some(index / exposures.len() + 1),
                    pattern: exposures[index % exposures.len()].stem.clone(),
                    file: file.clone(),
                    is_namesake: listed.iter().any(|other| other.file.file_name() == file.file_name()),
                });
            }
        }
        listed
    }
}

impl Taken {
    /// What a stored run calls it.
    pub(super) fn name(&self) -> String {
        let name = self.file.file_name().unwrap_or_default().display();
        match self.view {
            Some(view) => format!("{name} of view {view}"),
            None if self.is_namesake => format!("{name}, {}", self.pattern),
            None => name.to_string(),
        }
    }
}

/// An error, with what it means for files that have names of their own.
pub(super) fn explain(error: &Error, series: Option<Series>, taken: &[Taken]) -> String {
    let (message, view) = (error.to_string(), if let Error::InView { view, .. } = error { Some(*view) } else { None });
    let is_renamed = |it: &&Taken| !it.file.file_stem().is_some_and(|stem| stem.eq_ignore_ascii_case(&it.pattern));
    let meant =
        taken.iter().filter(|it| it.view == view && message.contains(&format!("{} ", it.pattern))).find(is_renamed);
    let message =
        meant.map_or_else(|| message.clone(), |it| format!("{message} ({} is {})", it.pattern, it.file.display()));
    if series == Some(Series::Whole(Set::Solid)) && taken.iter().all(|it| is_renamed(&it)) && may_be_out_of_order(error)
    {
        let count = taken.len();
        return format!(
            "the {count} photographs were taken for solid fields because of their number, and do not fit. If they are of the full set, one is missing. If not: {message}"
        );
    }
    message
}

/// Whether photographs of other patterns than were expected can give this error.
fn may_be_out_of_order(error: &Error) -> bool {
    use Error::*;
    matches!(
        error,
        WrongPicture { .. }
            | NoArray
            | Noisy { .. }
            | HotPixels { .. }
            | Proportions { .. }
            | Unregistered { .. }
            | Uneven
            | LitDark { .. }
    )
}
