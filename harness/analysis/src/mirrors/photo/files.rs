//! Which file of a folder is which exposure.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use dmdhil_dmd::Geometry;
use dmdhil_dmd::frame::{Photo, Pixels};

use crate::mirrors::error::Error;
use crate::mirrors::exposure::{Series, Set};

const ALL: [Series; 3] = [Series::Whole(Set::Full), Series::Whole(Set::Solid), Series::Views(1)];

/// Picks from `files` one photograph for each exposure of the set that their names belong to.
pub fn photos_in(files: &[PathBuf], array: &Geometry) -> Result<(Set, Vec<Photo>), Error> {
    let set = if by_name(&ALL[..2], files, array)? == Some(ALL[1]) { Set::Solid } else { Set::Full };
    Ok((set, named(Series::Whole(set), files, array)?))
}

/// The same for any series of one view. If no file has the name of a pattern, they are taken in the
/// order of their names, and their number tells the series.
pub fn series_in(files: &[PathBuf], array: &Geometry) -> Result<(Series, Vec<Photo>), Error> {
    if let Some(series) = by_name(&ALL, files, array)? {
        return Ok((series, named(series, files, array)?));
    }
    let is_shown = |file: &&PathBuf| !file.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let mut photos = without_previews(files.iter().filter(|file| Photo::is_readable(file)).filter(is_shown).collect());
    photos.sort_by_cached_key(|file| natural(&file.file_stem().unwrap_or_default().to_string_lossy()));
    let [full, solid, view] = ALL.map(|series| series.exposures(array).len());
    match [full, solid, view].iter().position(|&count| count == photos.len()) {
        Some(place) => Ok((ALL[place], photos.into_iter().cloned().map(Photo::File).collect())),
        None if photos.is_empty() => Ok((ALL[0], named(ALL[0], files, array)?)),
        None => {
            let expected = format!("{full}, or {solid} of solid fields, or {view} for each of several views");
            Err(Error::Count { count: photos.len(), expected })
        }
    }
}

fn called<'a>(stem: &str, files: &'a [PathBuf]) -> Vec<&'a PathBuf> {
    let fits =
        |file: &&PathBuf| Photo::is_readable(file) && file.file_stem().is_some_and(|it| it.eq_ignore_ascii_case(stem));
    without_previews(files.iter().filter(fits).collect())
}

fn without_previews(files: Vec<&PathBuf>) -> Vec<&PathBuf> {
    let has_original =
        |file: &Path| files.iter().any(|other| other.file_stem() == file.file_stem() && !Photo::may_be_preview(other));
    files.iter().copied().filter(|file| !(Photo::may_be_preview(file) && has_original(file))).collect()
}

/// The one of `choices` whose names the files have.
fn by_name(choices: &[Series], files: &[PathBuf], array: &Geometry) -> Result<Option<Series>, Error> {
    let first_of = |&series: &Series| {
        Some((series, series.exposures(array).iter().find_map(|it| called(&it.stem, files).first().copied())?))
    };
    match choices.iter().filter_map(first_of).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [(series, _)] => Ok(Some(series)),
        [(_, first), (_, second), ..] => Err(Error::Ambiguous { first: first.clone(), second: second.clone() }),
    }
}

fn named(series: Series, files: &[PathBuf], array: &Geometry) -> Result<Vec<Photo>, Error> {
    let (mut photos, mut stems) = (Vec::new(), Vec::new());
    for exposure in series.exposures(array) {
        match called(&exposure.stem, files)[..] {
            [] => stems.push(exposure.stem),
            [file] => photos.push(Photo::File(file.clone())),
            [first, second, ..] => return Err(Error::Ambiguous { first: first.clone(), second: second.clone() }),
        }
    }
    if stems.is_empty() { Ok(photos) } else { Err(Error::Missing { stems }) }
}

/// A key that sorts `shot 9` before `shot 10`.
fn natural(name: &str) -> Vec<(usize, Vec<u8>)> {
    let parts = name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let key = |part: &[u8]| match part.iter().position(|&digit| digit != b'0').unwrap_or(part.len()) {
        zeros if part[0].is_ascii_digit() => (part.len() - zeros, part[zeros..].to_vec()),
        _ => (usize::MAX, part.to_ascii_lowercase()),
    };
    parts.map(key).collect()
}

/// Saves a photograph, with nothing lost, under a name that [`series_in`] knows it by.
pub fn save(photo: &Photo, folder: &Path, stem: &str) -> io::Result<()> {
    let file = |extension: &str| folder.join(format!("{stem}.{extension}"));
    match photo {
        Photo::File(path) => {
            let mut start = Vec::new();
            fs::File::open(path)?.take(2).read_to_end(&mut start)?;
            let extension = match start[..] {
                [0x89, _] => "png",
                [b'P', _] => "pgm",
                [b'B', _] => "bmp",
                [0xff, _] => "jpg",
                _ => "tif",
            };
            fs::copy(path, file(extension)).map(drop)
        }
        Photo::Frame(frame) => {
            let mut file = fs::File::create(file("pgm"))?;
            let header = |top: u16| format!("P5 {} {} {top}\n", frame.width(), frame.height());
            match frame.pixels() {
                Pixels::Narrow(values) => file.write_all(header(255).as_bytes()).and_then(|()| file.write_all(values)),
                Pixels::Wide(values) => {
                    let bytes = values.iter().flat_map(|value| value.to_be_bytes());
                    file.write_all(&header(u16::MAX).bytes().chain(bytes).collect::<Vec<_>>())
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use dmdhil_dmd::Profile;

    use super::*;

    #[test]
    fn a_cameras_own_names_are_taken_by_their_numbers_without_previews() {
        let due: Vec<PathBuf> = (5..16).map(|number| format!("Shot {number}.TIF").into()).collect();
        let mut files: Vec<PathBuf> = ["notes.txt", "._Shot 5.TIF", "Shot 7.jpg"].map(PathBuf::from).into();
        files.extend(due.iter().rev().cloned());
        let (series, photos) = series_in(&files, &Profile::load("DLP3020-Q1").unwrap().array).unwrap();
        assert_eq!(series, Series::Whole(Set::Solid));
        assert!(photos.iter().zip(&due).all(|(photo, due)| matches!(photo, Photo::File(file) if file == due)));
    }
}
