//! Finds bad mirrors in camera frames, given nothing about the optics.
//!
//! ```text
//! photos ─► develop ─► register ─► sample ─► read ─► join the views ─► defects
//!           tone curve, outline,   a reading  dark, bright
//!           mosaic      marks,     for each   and unstable
//!                       movement   mirror     mirrors
//! ```
//!
//! Blur spreads a mirror's light over its eight neighbours, so a reading is a weighted sum of nine
//! mirrors. The weights are measured from edges in the frames, and wherever a frame differs from
//! what they predict, the mirrors' own states are solved for.

mod blur;
mod camera;
mod defect;
mod error;
mod exposure;
mod join;
mod kind;
mod lattice;
mod pages;
mod photo;
mod plane;
mod read;
mod register;
mod robust;
mod sample;
mod screening;
mod sensor;
mod setup;
#[cfg(test)]
mod tests;
mod unlit;
mod view;

pub use camera::Options;
pub use defect::{Defect, Shape};
pub use error::{Error, FileError};
pub use exposure::{Exposure, Series, Set, marks, png_of};
pub use kind::{Kind, MOST_MISSES};
pub use photo::{photos_in, save, series_in};
pub use register::Mounting;
pub use screening::{Crop, Screening, screen, screen_series};
pub use setup::{Setup, inspect};
pub use unlit::unlit;
pub use view::Optics;
