//! Photographs, in memory or in files, as gray pixels.

mod decode;
mod develop;
mod files;
mod image;
mod jpeg;
mod opened;
#[cfg(test)]
mod tests;

pub(super) use self::decode::open;
pub(super) use self::develop::{Developed, Development};
pub use self::files::{photos_in, save, series_in};
pub(super) use self::image::{Image, Values};
pub(super) use self::opened::Opened;
