//! Making a batch's files, from runs or from the rows of other batches.

use std::path::Path;

use dmdhil_dmd::digest;
use polars::prelude::*;

use super::batch::{
    FOLDER, FORMAT, FULL, MANIFEST, MEASUREMENTS, MERGED, Manifest, RUNS, Stretch, Test, fill, name_of, path,
};
use super::frames::{self, Frames, indices, numbers, owned, texts};
use super::packed::{self, Packed};
use super::rows::Entry;
use crate::error::{Error, Result};
use crate::files;

/// Row groups are small, so that one test's rows can be read with few of its neighbours'.
const ROW_GROUP: usize = 1 << 16;

/// A batch that is ready to be put somewhere.
pub(crate) struct Encoded {
    /// Its path within a store, without the ending, with `/` between the parts.
    pub(crate) stem: String,
    /// Endings and contents, the manifest last.
    pub(crate) files: [(&'static str, Vec<u8>); 3],
}

impl Encoded {
    pub(crate) fn of_entries(entries: Vec<Entry>) -> Result<Vec<Self>> {
        Self::of_packed(entries.into_iter().map(Packed::of).collect())
    }

    /// Cuts runs into batches, each within one partition and no more than full.
    pub(crate) fn of_packed(mut runs: Vec<Packed>) -> Result<Vec<Self>> {
        let partition = |packed: &Packed| {
            let origin = if packed.run.simulated { "simulated" } else { "real" };
            format!("{FOLDER}/origin={origin}/month={}", packed.run.started.strftime("%Y-%m"))
        };
        runs.sort_by_key(|packed| (packed.run.simulated, packed.run.started));
        let mut batches = Vec::new();
        for together in runs.chunk_by(|one, next| partition(one) == partition(next)) {
            // A run's own row takes the memory of many values.
            for part in fill(together, |packed| packed.values.len().max(20), FULL) {
                let lines = packed::lines(part);
                let groups = lines.chunks(ROW_GROUP).map(frames::measurements_frame);
                batches.push(Self::new(&partition(&part[0]), frames::runs_frame(part)?, groups, Vec::new())?);
            }
        }
        Ok(batches)
    }

    /// `originals` are the names of the batches that the rows come from.
    pub(crate) fn merged(
        partition: &str,
        Frames { runs, mut measurements }: Frames,
        originals: Vec<String>,
    ) -> Result<Self> {
        measurements.with_column((!counted(&measurements)?).with_name("aside".into()).into_column())?;
        let sorted = frames::sorted(&measurements, &["aside", "test", "run"])?.drop("aside")?;
        let groups = (0..sorted.height()).step_by(ROW_GROUP).map(|first| Ok(sorted.slice(first as i64, ROW_GROUP)));
        Self::new(partition, runs, groups, originals)
    }

    /// `groups` are the measurements in their final order, a row group at a time.
    fn new(
        partition: &str,
        mut runs: DataFrame,
        groups: impl Iterator<Item = Result<DataFrame>>,
        merged: Vec<String>,
    ) -> Result<Self> {
        let (mut runs_file, mut measurements_file) = (Vec::new(), Vec::new());
        ParquetWriter::new(&mut runs_file).with_row_group_size(Some(ROW_GROUP)).finish(&mut runs)?;
        let mut writer =
            ParquetWriter::new(&mut measurements_file).batched(frames::measurements_frame(&[])?.schema())?;
        let (mut tests, mut measurements) = (Vec::new(), 0);
        for group in groups {
            let mut group = group?;
            group.rechunk_mut();
            add_stretches(&group.slice(0, counted(&group)?.num_trues()), &mut tests)?;
            writer.write_batch(&group)?;
            measurements += group.height();
        }
        writer.finish()?;
        drop(writer);

        let prefix = if merged.is_empty() { "" } else { MERGED };
        let manifest = Manifest {
            format: FORMAT,
            runs: runs.height(),
            measurements,
            runs_sha256: digest(&runs_file),
            measurements_sha256: digest(&measurements_file),
            nonce: (!merged.is_empty()).then(files::nonce),
            merged,
            tests,
        };
        let manifest = serde_json::to_vec(&manifest).expect("a manifest has only text for keys");
        let stem = format!("{partition}/{prefix}{}", name_of(&manifest));
        Ok(Self { stem, files: [(RUNS, runs_file), (MEASUREMENTS, measurements_file), (MANIFEST, manifest)] })
    }

    pub(crate) fn write(&self, root: &Path) -> Result<()> {
        self.files.iter().try_for_each(|(ending, bytes)| files::write_whole(&path(root, &self.stem, ending), bytes))
    }
}

/// Which rows have a deciding value.
fn counted(measurements: &DataFrame) -> Result<BooleanChunked> {
    Ok(measurements.column("deciding")?.bool()? & &measurements.column("value")?.is_not_null())
}

/// The first test of these rows may be the last of those before.
fn add_stretches(counted: &DataFrame, stretches: &mut Vec<Stretch>) -> Result<()> {
    let ids: Vec<i64> = counted.column("test")?.i64()?.into_no_null_iter().collect();
    let limits: Vec<_> = numbers(counted, "min")?.iter().zip(numbers(counted, "max")?.iter()).collect();
    let mut row = 0;
    for same in ids.chunk_by(|one, next| one == next) {
        let text = |name| Ok::<_, Error>(owned(texts(counted, name)?, row).unwrap_or_default());
        let index = |name| Ok::<_, Error>(indices(counted, name)?.get(row).unwrap_or_default());
        let (name, step, conditions) = (text("name")?, text("step")?, text("conditions")?);
        let stretch = Stretch {
            id: same[0],
            rows: same.len(),
            position: index("position")?,
            test: Test {
                name,
                step,
                conditions,
                repeat: index("repeat")?,
                unit: text("unit")?,
                device: text("device")?,
            },
            limits: Some(limits[row]).filter(|first| limits[row..row + same.len()].iter().all(|other| other == first)),
        };
        match stretches.last_mut() {
            Some(begun) if begun.id == stretch.id => {
                begun.rows += stretch.rows;
                begun.limits = stretch.limits.filter(|_| stretch.limits == begun.limits);
            }
            _ => stretches.push(stretch),
        }
        row += same.len();
    }
    Ok(())
}
