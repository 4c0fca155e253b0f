//! A picture that goes with a question.

use std::{
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{Context as _, Result, bail, ensure};
use dmdhil_dmd::digest;
use image::ImageFormat::{Bmp, Gif, Jpeg, Png, WebP};

use super::Context;

const LARGEST: u64 = 32 << 20;

#[derive(Clone)]
pub(crate) struct Picture {
    path: PathBuf,
    pub(crate) media_type: &'static str,
    pub(crate) bytes: Arc<[u8]>,
}

impl Picture {
    /// Looks only at the start of the file.
    pub(crate) fn check(path: &Path) -> Result<()> {
        media_type(path).map(drop)
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let media_type = media_type(path)?;
        Ok(Self { path: path.into(), media_type, bytes: fs::read(path).with_context(|| unusable(path))?.into() })
    }

    /// For a terminal, which cannot show it.
    pub(crate) fn pointer(&self) -> String {
        format!("See the picture {}", self.path.display())
    }
}

fn unusable(path: &Path) -> String {
    format!("cannot show the picture {}", path.display())
}

/// Goes by the content, since files get saved under the wrong ending.
fn media_type(path: &Path) -> Result<&'static str> {
    let look = || {
        let about = fs::metadata(path)?;
        ensure!(about.is_file(), "it is not a file");
        ensure!(about.len() <= LARGEST, "it is larger than {} MB", LARGEST >> 20);
        let mut start = Vec::new();
        File::open(path)?.take(4096).read_to_end(&mut start)?;
        match image::guess_format(&start) {
            Ok(format @ (Png | Jpeg | Gif | WebP | Bmp)) => Ok(format.to_mime_type()),
            _ if String::from_utf8_lossy(&start).contains("<svg") => Ok("image/svg+xml"),
            _ => bail!("it is not PNG, JPEG, GIF, WebP, BMP or SVG"),
        }
    };
    look().with_context(|| unusable(path))
}

impl Context<'_, '_> {
    /// Shows the picture with each question that `ask` puts, and notes which it was.
    pub(crate) fn showing<T>(&mut self, picture: Option<&Picture>, ask: impl FnOnce(&mut Self) -> T) -> T {
        let Some(shown) = picture else { return ask(self) };
        self.note(format!("Asked with the picture {} (SHA-256 {}).", shown.path.display(), digest(&shown.bytes)));
        self.operator().picture(picture);
        let answer = ask(self);
        self.operator().picture(None);
        answer
    }
}
