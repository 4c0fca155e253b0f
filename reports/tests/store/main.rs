//! The crate through its public interface, on real files.

mod compare;
mod exchange;
mod journal;
mod lot;
mod pat;
mod samples;
mod tester;
mod time;
mod unit_report;
mod upkeep;
