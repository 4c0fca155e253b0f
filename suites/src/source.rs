//! Finds the text of a suite.

use std::path::{Path, PathBuf};

use dmdhil_dmd::{Stock, text, yaml};

use crate::Error;

static STOCK: Stock = Stock(include_dir::include_dir!("$CARGO_MANIFEST_DIR/stock"));
/// Those that have changed since the first release, whose runs keep no copy of their suite and must still resume.
static FIRST_RELEASE: Stock = Stock(include_dir::include_dir!("$CARGO_MANIFEST_DIR/first-release"));

/// Gives the text that a stock suite of that name once had, if that is known.
pub(crate) type Earlier<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The text that a stock suite had in the first release, if it has another now.
pub fn first_released(name: &str) -> Option<&'static str> {
    FIRST_RELEASE.find(name).map(|(_, text)| text)
}

/// The names of the stock suites.
pub fn stock_names() -> impl Iterator<Item = &'static str> {
    STOCK.names()
}

/// The text of a stock suite, or of a part that those include.
pub fn stock_text(name: &str) -> Result<&'static str, Error> {
    STOCK.find(name).map(|(_, text)| text).ok_or_else(|| Error::Unknown(name.into()))
}

/// The text of one suite.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Source {
    /// What errors call it: the name of a stock suite, or the path of a file.
    pub name: String,
    pub text: String,
    /// The real location of a file, which tells when two names are the same suite.
    pub(crate) path: Option<PathBuf>,
}

impl Source {
    pub fn is_stock(&self) -> bool {
        self.path.is_none()
    }

    /// A stock suite, or a file whose path starts at the folder of the one that `includes` it.
    pub(crate) fn find(name_or_path: &str, includer: Option<&Self>, earlier: Earlier) -> Result<Self, Error> {
        if let Some((name, text)) = STOCK.find(name_or_path) {
            return Ok(Self { name: name.into(), text: earlier(name).unwrap_or_else(|| text.into()), path: None });
        }
        let folder = includer.and_then(|source| Path::new(&source.name).parent());
        let path = folder.unwrap_or(Path::new("")).join(name_or_path);
        if !path.exists() && path.extension().is_none() {
            return Err(Error::Unknown(name_or_path.into()));
        }
        let text = text::read(&path).map_err(yaml::Error::from)?;
        Ok(Self { name: path.display().to_string(), text, path: Some(path.canonicalize().unwrap_or(path)) })
    }
}
