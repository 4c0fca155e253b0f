//! Steps with which an engineer adds a test without writing Rust.

mod ask;
mod expect;
mod lines;
mod outliers;
mod picture;
mod program;
mod query;
mod wait;

use crate::engine::{Registered, register};

pub(super) const METHODS: &[Registered] = &[
    register::<wait::Wait>("wait").with_formulas(),
    register::<ask::Ask>("ask").with_formulas(),
    register::<query::Query>("query").with_formulas(),
    register::<program::Program>("program").with_formulas(),
    register::<lines::Python>("python").with_formulas(),
    register::<lines::JsonLines>("json-lines").with_formulas(),
    register::<picture::Show>("show"),
    register::<picture::Light>("light"),
    register::<outliers::PartAverage>("part-average"),
];
