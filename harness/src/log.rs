//! The log that `-v` asks for, on standard error.

use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

use crate::stderr::Stderr;

/// `verbosity` is how often `-v` was given.
pub(crate) fn start(verbosity: u8) {
    let (ours, probe) = match verbosity {
        0 => return,
        1 => (LevelFilter::INFO, LevelFilter::WARN),
        2 => (LevelFilter::DEBUG, LevelFilter::INFO),
        _ => (LevelFilter::TRACE, LevelFilter::DEBUG),
    };
    let targets = Targets::new().with_target("dmdhil", ours).with_target("probe_rs", probe);
    let lines = fmt::layer().with_writer(|| Stderr).with_target(false);
    tracing_subscriber::registry().with(lines).with(targets).init();
}
