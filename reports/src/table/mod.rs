//! The store's Parquet tables: one of runs and one of measurements, both cut into batches.

pub(crate) mod batch;
pub(crate) mod encode;
pub(crate) mod frames;
pub(crate) mod packed;
pub(crate) mod rows;
pub(crate) mod selection;
mod skipped;
pub(crate) mod snapshot;
pub(crate) mod values;

impl From<polars::error::PolarsError> for crate::Error {
    fn from(cause: polars::error::PolarsError) -> Self {
        Self::Table(cause.to_string())
    }
}
