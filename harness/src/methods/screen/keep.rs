//! Keeps a screening's photographs, so that `screen` can judge the unit again.

use std::{fs, io, path::Path};

use dmdhil_analysis::mirrors;
use dmdhil_bench::camera::{KeepFrames, Settings};

use super::photograph::Taken;
use crate::engine::Context;

/// Saves them in the run's folder if the fixture asks for that. A full disk changes no verdict, and is a warning.
pub(super) fn frames(cx: &mut Context, photos: &[Taken], passed: bool) {
    let Ok(camera) = cx.roles.camera() else { return };
    let is_wanted =
        camera.keep_frames == Some(KeepFrames::All) || camera.keep_frames == Some(KeepFrames::Failures) && !passed;
    if !is_wanted || photos.is_empty() {
        return;
    }
    // Retries and read points screen a unit more than once.
    let place = |number: u32| Path::new("frames").join(number.to_string());
    let place = (1..).map(place).find(|place| !cx.folder().join(place).exists()).unwrap_or_default();
    match save(&cx.folder().join(&place), photos, camera.views.is_some()) {
        Ok(()) => cx.note(format!(
            "The photographs are kept in the run's folder. To screen them again there: dmdhil screen {} --device profile.yaml{}",
            place.display(),
            options(camera)
        )),
        Err(cause) => cx.warn(format!("The photographs could not be kept in {}: {cause}.", place.display())),
    }
}

fn save(folder: &Path, photos: &[Taken], has_views: bool) -> io::Result<()> {
    photos.iter().try_for_each(|(view, stem, photo)| {
        let folder = if has_views { folder.join(format!("view-{:02}", view + 1)) } else { folder.to_owned() };
        fs::create_dir_all(&folder).and_then(|()| mirrors::save(photo, &folder, stem))
    })
}

fn options(camera: &Settings) -> String {
    let options = [
        (!camera.response.is_linear()).then(|| format!(" --response {}", camera.response)),
        (camera.rotation.0 != 0.0).then(|| format!(" --rotation {}", camera.rotation.0)),
        camera.mirrored.then(|| " --mirrored".to_owned()),
    ];
    options.into_iter().flatten().collect()
}
