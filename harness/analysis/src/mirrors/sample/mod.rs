//! Turns a frame into one reading for each mirror: a weighted mean of the 4 × 4 pixels around its
//! centre. The weights are Gaussian, which keeps out the moiré between mirrors and pixels.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod run;
mod sampler;

pub(super) use self::sampler::{Sampler, WHITE, to_reading};
