//! The frames of one view, from photographs to the state of each mirror in it.

use std::sync::Arc;

use dmdhil_dmd::frame::Photo;
use dmdhil_dmd::pattern::Pattern;
use serde::Serialize;

use super::camera::{self, Camera, Options};
use super::error::Error;
use super::exposure::{Exposure, FIRST_DIM, FIRST_WHITE, MARKS, Series};
use super::lattice::Lattice;
use super::photo::{Developed, Development, Opened};
use super::plane::spacing;
use super::read::{self, Shot, States};
use super::register::{Mapping, Movement, Tracker};
use super::sample::Sampler;
use super::sensor::Sensor;

/// The most that compression may do to a pixel, as a share of a bad mirror's contrast.
const MOST_LOSS: f32 = 0.1;
/// In a view of a part, a bad mirror just outside the frame spoils this many inside it.
const RIM: f64 = 3.0;

/// How good the photographs are.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Optics {
    /// Camera pixels a horizontal pitch, mid-array.
    pub sampling: f64,
    /// The lens's blur where it is worst, as a standard deviation in camera pixels.
    pub blur: f64,
    /// The share of a stuck mirror's true contrast that is left there.
    pub contrast: f64,
    /// The noise of a mirror's reading where it is worst, as a share of white.
    pub noise: f64,
    /// The scatter of edges about the registration, in mirrors.
    pub registration: f64,
    /// Hot and dead sensor pixels, which were left out.
    pub bad_pixels: usize,
    /// The most that a frame had moved from the first white one, in camera pixels.
    pub movement: f64,
}

pub(super) struct View {
    pub states: States,
    pub optics: Optics,
    pub sees_edge_lines: bool,
    pub follows_black: bool,
    pub repeats_white: bool,
    /// Of the lit exposures.
    pub frames: Vec<Kept>,
}

/// What it takes to find a mirror in a photograph again.
pub(super) struct Kept {
    pub exposure: Exposure,
    pub photo: Photo,
    pub development: Arc<Development>,
    pub sensor: Sensor,
    pub mapping: Mapping,
    pub movement: Movement,
}

/// Takes the photographs of one view from `opened`, each as soon as it is needed. `discard` is given those that are done with.
pub(super) fn analyse(
    lattice: &Lattice,
    series: Series,
    options: Options,
    opened: &mut dyn Iterator<Item = Result<(Photo, Opened), Error>>,
    discard: &dyn Fn(Developed),
) -> Result<View, Error> {
    let (array, all) = (lattice.array, series.exposures(lattice.array));
    let (mut photos, mut first_format) = (Vec::new(), None);
    let mut next = || {
        let missing = || Error::Missing { stems: all[photos.len()..].iter().map(|it| it.stem.clone()).collect() };
        let (photo, opened) = opened.next().ok_or_else(missing)??;
        let found = opened.image().format();
        let expected = first_format.get_or_insert_with(|| found.clone());
        if found != *expected {
            return Err(Error::Format { stem: all[photos.len()].stem.clone(), found, expected: expected.clone() });
        }
        photos.push(photo);
        Ok(opened)
    };
    let dark = (!all[0].illumination).then(&mut next).transpose()?;
    let exposures = &all[usize::from(dark.is_some())..];
    let first = (0..series.registering()).map(|_| next()).collect::<Result<Vec<_>, _>>()?;
    let unlit = dark.as_ref().unwrap_or(&first[FIRST_DIM]);
    let development = Arc::new(Development::new(options.response, unlit.image(), first[FIRST_WHITE].image()));
    let dark = dark.map(|it| development.apply(it));
    let first: Vec<Developed> = first.into_iter().map(|it| development.apply(it)).collect();

    let camera = Camera::calibrate(array, series, options.mounting, dark.as_ref(), &first, exposures)?;
    let Camera { sensor, raw, quad, registration, marks, hot_pixels, dead_pixels } = camera;
    let white = first[FIRST_WHITE].image();
    let (mut sampler, mut tracker) = rayon::join(
        || Sampler::new(lattice, &registration, white, &sensor, [&hot_pixels[..], &dead_pixels].concat()),
        || Tracker::new(array, &registration, white, sensor.black),
    );
    let dark = dark.map(|dark| (sampler.read(dark.image(), &Movement::default(), None), discard(dark)).0);
    let most_loss =
        MOST_LOSS * registration.focus.contrast * sensor.white / development.slope_at(sensor.black + sensor.white);

    let (mut first, mut shots, mut whites) = (first.into_iter(), Vec::new(), Vec::new());
    for (index, exposure) in exposures.iter().enumerate() {
        let frame = first.next().map_or_else(|| next().map(|it| development.apply(it)), Ok)?;
        if frame.raw.loss() > most_loss {
            return Err(Error::Lossy { stem: exposure.stem.clone() });
        }
        if exposure.pattern == Pattern::WHITE && index != FIRST_WHITE {
            raw.check_unclipped(frame.raw.image(), &quad, &exposure.stem)?;
        }
        let is_on_array = |at| quad.borders(array, at);
        let is_black = exposure.pattern == Pattern::BLACK;
        if is_black && dark.is_some() && sensor.shows_light(&hot_pixels, frame.image(), is_on_array) {
            return Err(Error::LitDark { dark: all[0].stem.clone(), black: exposure.stem.clone() });
        }
        whites.extend((exposure.pattern == Pattern::WHITE).then(|| frame.raw.image().some_in(&quad)));
        let movement = match index {
            FIRST_WHITE => Some(Movement::default()),
            _ => tracker.follow(frame.image(), exposure)?,
        };
        // The mapping rests on the movement that the marks were given.
        let movement = if index == MARKS { marks.or(movement) } else { movement };
        // Black is compared with the dimmest other frame there is. On a steady bench it need not be.
        let is_for_black = if series == Series::Pair {
            index == FIRST_WHITE
        } else {
            exposure.pattern == Pattern::GRAY_10 && tracker.has_moved()
        };
        if let Some(movement) = movement.filter(|_| is_for_black) {
            tracker.learn_border(frame.image(), movement);
        }
        if let Some(movement) = movement.filter(|it| !it.is_still() && exposure.pattern.duty() > 0.25) {
            sampler.leave_out(camera::dead_at_rim(array, &registration, &sensor, frame.image(), &movement));
        }
        let readings = sampler.read(frame.image(), &movement.unwrap_or_default(), dark.as_deref());
        shots.push(Shot { exposure: exposure.clone(), readings, movement });
        discard(frame);
    }

    let mut states = read::states(lattice, &registration, &sampler, &mut shots, options.response.is_linear())?;
    let (mapping, focus) = (&registration.mapping, &registration.focus);
    states.hidden.extend(&sampler.blind);
    if matches!(series, Series::Views(_)) {
        let spare = (RIM * mapping.pixels_a_pitch() * spacing(array)) as i64;
        states.seen.iter_mut().enumerate().for_each(|(site, seen)| *seen = *seen && sampler.sees(site, spare));
    }
    let optics = Optics {
        sampling: mapping.pixels_a_pitch(),
        blur: focus.blur,
        contrast: focus.contrast.into(),
        noise: states.noise,
        registration: registration.misfit,
        bad_pixels: hot_pixels.len() + dead_pixels.len(),
        movement: shots.iter().filter_map(|shot| shot.movement).map(|it| it.most).fold(0.0, f64::max),
    };
    let follows_black = shots.iter().any(|shot| shot.exposure.pattern == Pattern::BLACK && shot.movement.is_some());
    let repeats_white = (1..whites.len()).any(|index| whites[..index].contains(&whites[index]));
    let lit = photos.split_off(all.len() - exposures.len());
    let keep = |(Shot { exposure, movement, .. }, photo)| {
        let (development, mapping) = (development.clone(), mapping.clone());
        Kept { exposure, photo, development, sensor, mapping, movement: movement.unwrap_or_default() }
    };
    Ok(View {
        states,
        optics,
        sees_edge_lines: registration.sees_edge_lines,
        follows_black,
        repeats_white,
        frames: shots.into_iter().zip(lit).map(keep).collect(),
    })
}
