//! What one photograph says of a camera's set-up, and what to change.

use std::ops::Range;

use dmdhil_dmd::Geometry;
use dmdhil_dmd::frame::Photo;
use dmdhil_dmd::response::Response;
use serde::Serialize;

use super::error::Error;
use super::photo::{self, Development, Image};
use super::plane::{Point, Quad, corners, outer_outline};
use super::register::{self, Chart, Edge, LEAST_SAMPLING, Mapping, lens_blur};
use super::robust::{median, quantile};
use super::sensor::{MOST_CLIPPED, Sensor};

const ENOUGH_SAMPLING: f64 = 2.4;
/// In pixels, for mirrors that are no more than [`ENOUGH_SAMPLING`] wide, and then in pitches.
const MOST_BLUR: f64 = 1.05;
const MOST_BLUR_IN_PITCHES: f64 = 0.33;
/// Of full scale, for the brightest part of white.
const EXPOSURE: Range<f64> = 0.45..0.95;
const BEST_EXPOSURE: f64 = 0.8;

/// How a camera sees the array.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Setup {
    /// Camera pixels a horizontal pitch; `None` if no array can be made out.
    pub sampling: Option<f64>,
    /// The lens's blur in pixels sigma, in three rows of three parts of the picture. A white field has no edge in the middle.
    pub focus: [[Option<f64>; 3]; 3],
    /// The brightest part of the array, as a share of full scale.
    pub exposure: f64,
    /// The share of the array that is saturated.
    pub saturated: f64,
    /// Whether all of the active array is in the frame.
    pub whole_array: bool,
    /// What to change. Empty if the camera is ready.
    pub advice: Vec<String>,
}

impl Setup {
    /// The blur where it is worst.
    pub fn blur(&self) -> Option<f64> {
        self.focus.as_flattened().iter().flatten().copied().reduce(f64::max)
    }
}

/// Measures a photograph of the marks, or of white. `in_views` says that it need not show the whole array.
pub fn inspect(array: &Geometry, photo: &Photo, response: Response, in_views: bool) -> Result<Setup, Error> {
    let raw = photo::open(photo)?;
    let development = Development::new(response, raw.image(), raw.image());
    let frame = development.apply(raw);
    let (image, raw) = (frame.image(), frame.raw.image());
    let black = quantile(&mut image.some_in(&image.whole()), 0.03);
    let brightest = quantile(&mut image.some_in(&image.whole()), 0.98);
    // Whatever lies around the array is taken to be dimmer than this.
    let floor = black + 0.2 * (brightest - black);
    let lit = register::locate(image, |_| Some(floor)).ok();
    let area = lit.map_or(image.whole(), |lit| lit.quad);
    let mut setup = Setup {
        exposure: response.light((quantile(&mut raw.some_in(&area), 0.99) / raw.full_scale()).into()),
        saturated: Sensor::new(raw, 0.0).clipped(raw, &area),
        whole_array: lit.is_some_and(|lit| !lit.is_cropped),
        ..Setup::default()
    };

    let by_marks = || {
        let chart =
            Chart::find(array, image, black, |at| Some(image.between(at)? > black + 0.35 * (brightest - black)))?;
        Some((chart.mapping, chart.edges, false))
    };
    let by_outline = || {
        let (mapping, edges) =
            register::measure_outline(array, lit.filter(|lit| !lit.is_cropped)?.quad, image, black).ok()?;
        Some((mapping, edges, true))
    };
    let found = lit.and_then(|_| by_marks().or_else(by_outline));
    if let Some((mapping, edges, _)) = &found {
        (setup.sampling, setup.focus) = (Some(mapping.pixels_a_pitch()), focus_in_parts(edges));
    }

    setup.advice.extend(on_exposure(&setup));
    match (&found, lit) {
        (_, None) => setup.advice.push(
            "no array shows: switch the light on, uncover the lens, aim it at the DMD, and show the marks or white"
                .into(),
        ),
        (_, Some(lit)) if lit.is_cropped && !in_views => setup.advice.push(on_view(&area, image)),
        (None, _) => setup.advice.push(
            "no edges can be made out: focus, check the device, and show the marks, which need not be wholly in view"
                .into(),
        ),
        (Some((mapping, _, true)), _) if !shows_border(array, mapping, image) => {
            setup.advice.push("a part of the border is outside the frame: centre the array, or widen the view".into())
        }
        _ => {}
    }
    setup.advice.extend(setup.sampling.and_then(on_sampling).into_iter().chain(on_focus(&setup)).collect::<Vec<_>>());
    Ok(setup)
}

fn shows_border(array: &Geometry, mapping: &Mapping, image: Image) -> bool {
    corners(outer_outline(array)).into_iter().all(|corner| image.between(mapping.apply(corner)).is_some())
}

fn focus_in_parts(edges: &[Edge]) -> [[Option<f64>; 3]; 3] {
    let bound = |pick: fn(f64, f64) -> f64| {
        [0, 1].map(|axis| edges.iter().map(|edge| edge.line.seen[axis]).reduce(pick).unwrap_or(0.0))
    };
    let (least, most) = (bound(f64::min), bound(f64::max));
    let part =
        |at: Point| [0, 1].map(|axis| ((3.0 * (at[axis] - least[axis]) / (most[axis] - least[axis])) as usize).min(2));
    let blur = |place: [usize; 2]| {
        let variances: Vec<f32> =
            edges.iter().filter(|edge| part(edge.line.seen) == place).map(|edge| edge.variance as f32).collect();
        (variances.len() >= 3).then(|| lens_blur(median(variances).into()))
    };
    [0, 1, 2].map(|row| [0, 1, 2].map(|column| blur([column, row])))
}

fn on_exposure(setup: &Setup) -> Option<String> {
    let Setup { exposure, saturated, .. } = *setup;
    if saturated > MOST_CLIPPED {
        Some(format!("{:.0} % of the array is saturated: halve the exposure, and look again", 100.0 * saturated))
    } else {
        let change = || {
            format!(
                "white is at {:.0} % of full scale: make the exposure {:.1} times as long",
                100.0 * exposure,
                BEST_EXPOSURE / exposure.max(0.01)
            )
        };
        (!EXPOSURE.contains(&exposure)).then(change)
    }
}

fn on_view(lit: &Quad, image: Image) -> String {
    let sides =
        [("left", 0, 0.0), ("right", 0, image.width as f64), ("top", 1, 0.0), ("bottom", 1, image.height as f64)];
    let near = 0.01 * image.width as f64;
    let reached = sides.into_iter().filter(|&(_, axis, at)| {
        lit.0.iter().any(|corner| (corner[axis] - at) * if at == 0.0 { 1.0 } else { -1.0 } < near)
    });
    let sides: Vec<_> = reached.map(|(name, ..)| name).collect();
    let place = if sides.is_empty() { String::new() } else { format!(" at the {}", sides.join(", ")) };
    format!("the array runs off the picture{place}: aim the camera or widen its view, or take several views")
}

fn on_sampling(sampling: f64) -> Option<String> {
    let advice = || {
        format!(
            "a pitch has {sampling:.2} pixels and needs {ENOUGH_SAMPLING}: magnify {:.2} times, and take several views if the array no longer fits",
            ENOUGH_SAMPLING / sampling
        )
    };
    // As far below the promise as screening allows would leave nothing for keystone.
    (sampling < ENOUGH_SAMPLING.midpoint(LEAST_SAMPLING)).then(advice)
}

fn on_focus(setup: &Setup) -> Option<String> {
    let most = MOST_BLUR.max(MOST_BLUR_IN_PITCHES * setup.sampling?).min(1.6);
    let worst = setup.blur().filter(|&worst| worst > most)?;
    let best = setup.focus.as_flattened().iter().flatten().copied().fold(worst, f64::min);
    let mean =
        |parts: [Option<f64>; 3]| parts.iter().flatten().sum::<f64>() / parts.iter().flatten().count().max(1) as f64;
    let [left, right] = [0, 2].map(|column| mean(setup.focus.map(|row| row[column])));
    let [top, bottom] = [0, 2].map(|row| mean(setup.focus[row]));
    let tilts = [
        (left - right, "left", "right"),
        (right - left, "right", "left"),
        (top - bottom, "top", "bottom"),
        (bottom - top, "bottom", "top"),
    ];
    let (tilt, soft, sharp) = tilts.into_iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let change = if tilt > 0.25 * worst {
        format!(
            "the {soft} of the picture is softer than the {sharp}, so square the camera to the array, or stop the lens down"
        )
    } else if best < 0.7 * worst {
        "the middle and the corners are not sharp together, so focus between them, or stop the lens down".into()
    } else {
        "focus the lens".into()
    };
    Some(format!("the blur reaches {worst:.1} pixels, where {most:.1} will do: {change}"))
}
