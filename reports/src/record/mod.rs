//! What is known about one run: its events, their journal, and the [`Run`](run::Run) that they add up to.

mod envelope;
pub(crate) mod event;
pub mod figure;
pub(crate) mod journal;
pub(crate) mod log;
mod number;
pub(crate) mod run;
