//! Why a set of photographs cannot decide anything.

use std::io;
use std::path::PathBuf;

use dmdhil_dmd::Mirror;

/// What is wrong with a picture file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FileError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("it is a damaged PNG file ({0}); save it again")]
    Png(#[from] png::DecodingError),
    #[error("it is a damaged or unusual TIFF file ({0}); save it again, uncompressed or with LZW or Deflate")]
    Tiff(#[from] tiff::TiffError),
    #[error("it ends early or its header is damaged; save it again")]
    Damaged,
    #[error("it holds {0}; save it as 8 or 16 bits of gray or RGB")]
    Unsupported(String),
    #[error("it is not PNG, TIFF, PGM, BMP or JPEG; save it as one of those")]
    Unknown,
    #[error("it is a damaged or unusual {format} file ({what}); save it again")]
    Undecodable { format: &'static str, what: String },
}

/// The photographs are unfit for screening. Only [`Error::EdgeLines`] says anything about the unit.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("cannot read {}: {cause}", path.display())]
    File { path: PathBuf, cause: FileError },
    #[error(
        "there is no photograph of {}; photograph every pattern, and save it under the pattern's name",
        stems.join(", ")
    )]
    Missing { stems: Vec<String> },
    #[error(
        "{} and {} both claim a place in one set of photographs; keep one photograph for each pattern of one set",
        first.display(),
        second.display()
    )]
    Ambiguous { first: PathBuf, second: PathBuf },
    #[error("{stem} is {found}, but the first frame is {expected}; take every frame with the same camera settings")]
    Format { stem: String, found: String, expected: String },
    #[error(
        "no mirror array shows in the frames; check that the light is on, the lens is uncovered and aimed at the DMD, and the patterns reach it"
    )]
    NoArray,
    #[error(
        "the array is cropped: the lit area runs off the frame; aim the camera, or widen its view, so that the whole array and its border show"
    )]
    Cropped,
    #[error("{stem} is saturated over {:.0} % of the array; shorten the exposure until white reads about 80 % of full scale", share * 100.0)]
    Saturated { stem: String, share: f64 },
    #[error(
        "the array is undersampled: {pixels:.2} camera pixels a pitch, where 2.4 are needed; move closer or use a camera with more pixels"
    )]
    Undersampled { pixels: f64 },
    #[error(
        "the frames are out of focus: the blur reaches {sigma:.1} pixels sigma; focus to 1 pixel or less across the whole array"
    )]
    OutOfFocus { sigma: f64 },
    #[error(
        "the lit area is {found:.2} times as wide as it is high, and this device's array {expected:.2} times; check the device, and that the whole array is lit and seen square on"
    )]
    Proportions { found: f64, expected: f64 },
    #[error(
        "the array lies on its side in the frame, and solid fields cannot tell which; give its rotation, 90 or 270"
    )]
    Sideways,
    #[error(
        "the array's edges are not where this device would have them ({what}); check the device, the focus and that nothing hides part of the array"
    )]
    Unregistered { what: String },
    #[error(
        "the array moved before {stem}, by {pixels:.1} camera pixels, which is too far to follow; fix the camera and the unit in place"
    )]
    Moved { stem: String, pixels: f64 },
    #[error(
        "{stem} does not show its pattern; check that each photograph has the name of its pattern, that patterns reach the mirrors unscaled, and that exposure and gain are fixed"
    )]
    WrongPicture { stem: String },
    #[error(
        "gray 10 reads {:.0} % of white where 4 % is due; switch off the camera's gamma or give it as the `response`, switch off automatic exposure, and keep white out of saturation",
        gray * 100.0
    )]
    NotLinear { gray: f64 },
    #[error(
        "the frames are too noisy to show a single mirror: a reading varies by {:.1} % of white; give more light or a longer exposure, and less gain",
        noise * 100.0
    )]
    Noisy { noise: f64 },
    #[error(
        "{count} camera pixels glow in the dark frame; check that the light was off for it, or else replace the camera"
    )]
    HotPixels { count: usize },
    #[error(
        "dust or bad sensor pixels hide {count} of the mirrors, the first at column {}, row {}; clean the window and the sensor, or shift the camera",
        first.column,
        first.row
    )]
    Hidden { count: usize, first: Mirror },
    #[error(
        "the {count} photographs do not have the patterns' names, and are not a whole set to take in order, which is {expected}; keep one photograph of each pattern in the folder"
    )]
    Count { count: usize, expected: String },
    #[error("the photograph of black is brighter than that of white; give them the other way round")]
    Swapped,
    #[error(
        "gray 10 reads {:.1} % of white where 4 % is due; the camera has less gamma than the `response` that was given",
        gray * 100.0
    )]
    WrongResponse { gray: f64 },
    #[error(
        "{stem} has lost too much to JPEG compression to show a single mirror; save at the highest quality, or as PNG, TIFF or BMP"
    )]
    Lossy { stem: String },
    #[error(
        "{stem} is more blurred than the first frames; the array moved during the exposure, or the focus did, so fix the camera and the unit in place"
    )]
    Smeared { stem: String },
    #[error(
        "the array moved between frames, and {stem} has no edge to follow it by, so a mirror that is wrong there cannot be placed; fix the camera and the unit in place"
    )]
    Unplaced { stem: String },
    #[error(
        "{stem} has bands along the sensor's rows that are too deep to correct, as from a rolling shutter; expose for a whole number of the controller's frames, and use a steady light"
    )]
    Bands { stem: String },
    #[error(
        "the light is too uneven from mirror to mirror, with fringes or speckle that look like dark mirrors; use a diffuser, or light that is not a laser's"
    )]
    Uneven,
    #[error(
        "{stem} differs from the white frames in many places, by too little for bad mirrors and too much to ignore; look for fringes or speckle that change, vibration, and image processing in the camera"
    )]
    Unsteady { stem: String },
    /// The unit is bad, but no mirror's place is certain.
    #[error(
        "the lit area is {} short of the array: whole lines along its edge are dark, and solid fields do not show along which",
        lines(*columns, *rows)
    )]
    EdgeLines { columns: u32, rows: u32 },
    #[error(
        "this view cannot be placed on the array; show the patterns for views, and let each view take in a third of the array's width and half of its height, or more"
    )]
    Unlocated,
    #[error(
        "no view shows {count} of the mirrors, the first at column {}, row {}; add a view there, or let the views overlap more",
        first.column,
        first.row
    )]
    Uncovered { count: usize, first: Mirror },
    #[error(
        "{dark} shows light on the array; check that it is not swapped with {black}, and that the light was off for it"
    )]
    LitDark { dark: String, black: String },
    #[error(
        "the mirror at column {}, row {} is only just wrong in one photograph, which movement can cause; photograph it again, with a steadier camera or more pixels a mirror",
        mirror.column,
        mirror.row
    )]
    Faint { mirror: Mirror },
    #[error("in view {view}, {cause}")]
    InView { view: usize, cause: Box<Error> },
}

fn lines(columns: u32, rows: u32) -> String {
    let counts = [(columns, "column"), (rows, "row")].into_iter().filter(|(count, _)| *count > 0);
    let words: Vec<_> =
        counts.map(|(count, line)| format!("{count} {line}{}", if count == 1 { "" } else { "s" })).collect();
    words.join(" and ")
}
