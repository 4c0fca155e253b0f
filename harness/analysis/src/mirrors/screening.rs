//! The whole job, from photographs to defects.

use std::sync::mpsc;
use std::{fmt, thread};

use dmdhil_dmd::Geometry;
use dmdhil_dmd::frame::Photo;
use dmdhil_dmd::pattern::Pattern;
use rayon::prelude::*;

use super::camera::Options;
use super::defect::{self, Defect};
use super::error::Error;
use super::exposure::{Series, Set};
use super::join::{Joined, join};
use super::lattice::Lattice;
use super::photo::{self, Image};
use super::plane::{plus, spacing};
use super::register::Mounting;
use super::view::{self, Kept, Optics, View};

/// What the photographs show.
#[non_exhaustive]
pub struct Screening {
    /// In reading order.
    pub defects: Vec<Defect>,
    /// Border mirrors that lie outside the frame.
    pub unseen_border: usize,
    /// For each lit exposure, how many active mirrors did not follow it.
    pub wrong: Vec<(Pattern, usize)>,
    pub optics: Optics,
    pub series: Series,
    /// Whether whole dark lines along the array's edge would have been found.
    pub sees_edge_lines: bool,
    /// Whether black shows enough of the array to be placed by itself, which takes light.
    pub follows_black: bool,
    /// Whether two photographs of white are the very same.
    pub repeats_white: bool,
    array: Geometry,
    frames: Vec<Kept>,
}

/// The camera's pixels around a defect, enlarged and turned upright, with the defect in the middle.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Crop {
    /// The exposure that it is cut from.
    pub stem: String,
    /// [`Crop::SIDE`] rows of as many values, from black to the array's brightest white.
    pub gray: Vec<u8>,
}

impl Crop {
    pub const SIDE: usize = 88;
    /// The mirrors that it spans.
    const MIRRORS: f64 = 11.0;
}

/// Screens a unit. `photos` gives one photograph for each of the set's exposures, in their order.
///
/// Each is analysed as it comes, so the iterator may well wait for a camera. It is dropped as soon
/// as the frames so far prove unfit.
pub fn screen(
    array: &Geometry,
    set: Set,
    mounting: Mounting,
    photos: impl IntoIterator<Item = Photo, IntoIter: Send>,
) -> Result<Screening, Error> {
    screen_series(array, Series::Whole(set), Options { mounting, ..Options::default() }, photos)
}

/// As [`screen`], for any series and camera. The photographs of one view follow those of another.
pub fn screen_series(
    array: &Geometry,
    series: Series,
    options: Options,
    photos: impl IntoIterator<Item = Photo, IntoIter: Send>,
) -> Result<Screening, Error> {
    let (lattice, count) = (Lattice::new(array), series.views().max(1));
    let photos = photos.into_iter().take(count * series.exposures(array).len());
    let mut views = thread::scope(|scope| {
        // Decoding is slow and cannot be shared out, so the next few files open while one is read.
        let (sender, opening) = mpsc::sync_channel(1);
        scope.spawn(move || {
            photos
                .map(|photo| scope.spawn(|| photo::open(&photo).map(|opened| (photo, opened))))
                .try_for_each(|it| sender.send(it).ok())
        });
        let mut opened =
            opening.into_iter().map(|it| it.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        // Closing a large file takes time too.
        let discard = |frame| _ = scope.spawn(move || drop(frame));
        let analyse = |view: usize| match view::analyse(&lattice, series, options, &mut opened, &discard) {
            Err(cause) if count > 1 => Err(Error::InView { view, cause: Box::new(cause) }),
            outcome => outcome,
        };
        (1..=count).map(analyse).collect::<Result<Vec<View>, Error>>()
    })?;

    let Joined { bad, wrong, unseen_border, optics } = join(&lattice, &mut views).map_err(|error| match error {
        Error::Uncovered { .. } if !matches!(series, Series::Views(_)) => Error::Cropped,
        error => error,
    })?;
    Ok(Screening {
        defects: defect::gather(&lattice, &bad),
        unseen_border,
        wrong: views[0].frames.iter().map(|frame| frame.exposure.pattern).zip(wrong).collect(),
        optics,
        series,
        sees_edge_lines: views.iter().all(|view| view.sees_edge_lines),
        follows_black: views.iter().all(|view| view.follows_black),
        repeats_white: views.iter().any(|view| view.repeats_white),
        array: array.clone(),
        frames: views.into_iter().flat_map(|view| view.frames).collect(),
    })
}

impl Screening {
    /// A crop of each of the first `most` defects. Files are read again for this.
    pub fn crops(&self, most: usize) -> Result<Vec<Crop>, Error> {
        let defects = &self.defects[..most.min(self.defects.len())];
        let mut crops = vec![Crop { stem: String::new(), gray: Vec::new() }; defects.len()];
        for (index, frame) in self.frames.iter().enumerate() {
            if defects.iter().any(|defect| defect.evidence.1 == index) {
                let developed = frame.development.apply(photo::open(&frame.photo)?);
                let shown = crops.par_iter_mut().zip(defects).filter(|(_, defect)| defect.evidence.1 == index);
                shown.for_each(|(crop, defect)| {
                    *crop = Crop { stem: frame.exposure.stem.clone(), gray: self.cut(frame, developed.image(), defect) }
                });
            }
        }
        Ok(crops)
    }

    fn cut(&self, Kept { mapping, movement, sensor, .. }: &Kept, image: Image, defect: &Defect) -> Vec<u8> {
        let [x, y] = self.array.centre(defect.evidence.0);
        let offset = |at: usize| ((at as f64 + 0.5) / Crop::SIDE as f64 - 0.5) * Crop::MIRRORS * spacing(&self.array);
        let gray = |at: usize| {
            let pixel = mapping.apply([x + offset(at % Crop::SIDE), y + offset(at / Crop::SIDE)]);
            image
                .nearest(plus(pixel, movement.at(pixel)))
                .map_or(0, |value| (235.0 * (value - sensor.black) / sensor.white) as u8)
        };
        (0..Crop::SIDE * Crop::SIDE).map(gray).collect()
    }
}

/// Leaves out the frames.
impl fmt::Debug for Screening {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self { defects, unseen_border, wrong, optics, .. } = self;
        let mut fields = f.debug_struct("Screening");
        fields
            .field("defects", defects)
            .field("unseen_border", unseen_border)
            .field("wrong", wrong)
            .field("optics", optics);
        fields.finish_non_exhaustive()
    }
}
