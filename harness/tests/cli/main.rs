//! The real binary, used as its users use it. One test program, since each links Polars.

mod bench;
mod benches;
mod calc;
mod controller;
mod engine;
mod files;
mod formulas;
mod interruptions;
mod kits;
mod limits;
mod manual;
mod partial;
mod passes;
mod power;
mod production;
mod programs;
mod qualification;
mod recording;
mod reports;
mod saved;
mod screen;
mod station;
mod thermal;
mod timing;
mod workbench;
