//! Hardware-in-the-loop test and qualification of TI's digital micromirror devices.
//!
//! ```text
//! commands ─► methods ─► engine: suite + profile + fixture ─► checked plan ─► journal
//!                └─────────┴─► roles ─► drivers
//! ```

mod apart;
mod benches;
mod commands;
mod engine;
mod external;
mod lock;
mod log;
mod methods;
mod overview;
mod roles;
mod station;
mod stderr;
mod terminal;
mod tidying;
mod watch;
mod web;

/// Marks an error as the station's or the computer's, where the user's input is not at fault.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct StationFault(&'static str);

fn main() -> std::process::ExitCode {
    commands::main()
}
