//! Shows patterns and photographs them.

use std::{cell::Cell, panic, path::Path, sync::mpsc, thread};

use anyhow::{Context as _, Result, ensure};
use dmdhil_analysis::mirrors::{self, Exposure, Mounting, Options, Screening, Series, Set};
use dmdhil_bench::camera::{Camera, Settings};
use dmdhil_dmd::frame::Photo;

use crate::engine::{Context, Expects, Situation};
use crate::methods::light;
use crate::roles::Roles;

/// A photograph, with its view from 0 and the stem of its exposure.
pub(super) type Taken = (usize, String, Photo);

pub(super) fn series(roles: Roles) -> Series {
    let views = roles.camera().ok().and_then(|camera| camera.views.as_ref());
    views.map_or(Series::Whole(roles.exposures()), |views| Series::Views(views.count()))
}

/// Refuses a fixture that cannot show and photograph its set of patterns.
pub(crate) fn check(at: &Situation) -> Result<()> {
    let has_views = at.roles.camera()?.views.is_some();
    ensure!(
        !has_views || at.roles.exposures() == Set::Full,
        "this bench shows solid fields only, which do not tell where one of the camera's `views` lies"
    );
    light::check(at)?;
    let can_show = |series: Series| {
        at.roles.can_show(&series.exposures(&at.profile.array).iter().map(|it| it.pattern).collect::<Vec<_>>())
    };
    can_show(Series::Whole(Set::Solid))?;
    can_show(series(at.roles))
        .context("the controller shows solid fields only; set `patterns: solid` under `camera`, or complete its map")
}

/// Takes the fixture's series of exposures, and analyses each while the next is taken. However that
/// ends, it gives the photographs too.
pub(super) fn screen(cx: &mut Context) -> (Result<Screening>, Vec<Taken>) {
    let mut taken = Vec::new();
    let screening = with_camera(cx, |cx, camera| {
        let (array, series) = (&cx.profile.array, series(cx.roles));
        let options =
            Options::new(Mounting { rotation: camera.rotation.0, mirrored: camera.mirrored }, camera.response);
        thread::scope(|scope| {
            let (photos, arrivals) = mpsc::channel();
            let analysis = scope.spawn(move || mirrors::screen_series(array, series, options, arrivals));
            let exposed = expose_all(cx, camera, photos, &mut taken);
            let darkened = darken(cx);
            let screening = analysis.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
            exposed.and(darkened)?;
            Ok(screening?)
        })
    });
    (screening, taken)
}

/// Does `work` once no other socket is using the camera.
pub(super) fn with_camera<T>(cx: &mut Context, work: impl FnOnce(&mut Context, &Settings) -> Result<T>) -> Result<T> {
    let camera = cx.roles.camera()?;
    let _turn = cx.camera_turn()?;
    let outcome = work(cx, camera);
    cx.bench.camera.iter_mut().for_each(Camera::rest);
    outcome
}

pub(super) fn darken(cx: &mut Context) -> Result<()> {
    cx.bench.light(false).context("cannot switch the light off")
}

fn expose_all(cx: &mut Context, camera: &Settings, photos: mpsc::Sender<Photo>, taken: &mut Vec<Taken>) -> Result<()> {
    let (series, was_cued) = (series(cx.roles), Cell::new(false));
    let exposures = series.exposures(&cx.profile.array);
    let count = series.views() * exposures.len();
    for (index, exposure) in exposures.iter().cycle().take(count).enumerate() {
        cx.check()?;
        let view = index / exposures.len();
        if index % exposures.len() == 0 {
            aim(cx, camera, view)?;
        }
        cx.progress(&format!("photographing {}", exposure.stem), index as f64 / count as f64);
        // A file lasts until its name is used again.
        let name = if view == 0 { exposure.stem.clone() } else { format!("{}-{}", exposure.stem, view + 1) };
        let photo = expose(cx, exposure, &name, &format!("{} of {count}", index + 1), &was_cued)?;
        let stands_for_dark = !exposure.illumination && !cx.roles.switches_light();
        let photo = if stands_for_dark { mirrors::unlit(&photo)? } else { photo };
        taken.push((view, exposure.stem.clone(), photo.clone()));
        if photos.send(photo).is_err() {
            // The analysis has found the frames unfit, and will say why.
            break;
        }
    }
    if was_cued.get() {
        cx.notice("No more photographs are needed now.");
    }
    Ok(())
}

/// `which` tells the operator, if they are the one to save it, how many there are.
pub(super) fn expose(
    cx: &mut Context,
    exposure: &Exposure,
    name: &str,
    which: &str,
    was_cued: &Cell<bool>,
) -> Result<Photo> {
    cx.bench.show(exposure.pattern)?;
    cx.bench.light(exposure.illumination)?;
    let operator = cx.operator();
    let cue = |folder: &Path| {
        operator.notice(&format!("Save a photograph in {} now: {}, {which}.", folder.display(), exposure.stem));
        was_cued.set(true);
    };
    let photo = cx.bench.camera.as_mut().context("the camera is not open")?.capture_on_cue(name, &cue);
    photo.with_context(|| format!("cannot photograph {}", exposure.stem))
}

fn aim(cx: &mut Context, camera: &Settings, view: usize) -> Result<()> {
    let Some(views) = &camera.views else { return Ok(()) };
    if views.command.is_empty() {
        // They aim by the marks.
        cx.bench.show(mirrors::marks(&cx.profile.array))?;
        cx.bench.light(true)?;
        let [across, down] = views.place(view).map(|place| place + 1);
        let instruction = format!(
            "Aim the camera at view {} of {}: part {across} of {} across the array and {down} of {} down. Let it overlap its neighbours.",
            view + 1,
            views.count(),
            views.across,
            views.down
        );
        cx.ask(&instruction, Expects::Done)?;
    }
    let aimed = cx.bench.camera.as_mut().context("the camera is not open")?.aim(view);
    aimed.with_context(|| format!("cannot move the camera to view {}", view + 1))
}
