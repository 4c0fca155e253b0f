//! The compaction that a store starts by itself, and that no run waits for.
//!
//! It may be stopped at any moment, like any compaction, and the next run starts it again.

use std::fs;
use std::path::Path;

use jiff::Timestamp;

use super::Store;
use super::compact::{Candidate, Compacted};
use super::place::Place;
use crate::error::Result;
use crate::files;
use crate::table::batch::{self, FULL, MANIFEST, MEASUREMENTS, MERGED};

/// So many small batches may gather. A report opens each in about a millisecond.
const LOOSE: usize = 64;
/// The bytes up to which a table of measurements is small.
const SMALL: u64 = 1 << 19;
const LOCK: &str = ".compacting";

/// Works in a thread, which the end of the process stops.
pub(super) fn in_a_thread(root: &Path) {
    let store = Store::open(root);
    // What can't be merged stays as it is, and `compact` says why.
    let _ = std::thread::Builder::new().spawn(move || store?.tidy());
}

impl Store {
    /// The same store, but when it has many small batches it calls `start` with its folder, in
    /// place of starting a thread. `start` returns at once, and sees that [`Store::tidy`] is called.
    #[must_use]
    pub fn tidied_by(self, start: fn(&Path)) -> Self {
        Self { start_tidying: start, ..self }
    }

    /// Merges small batches in little time and memory, unless another process is doing so.
    pub fn tidy(&self) -> Result<Compacted> {
        let place = Place::open(&self.root)?;
        place.require()?;
        let Some(_lock) = files::try_lock(&self.root.join(LOCK))? else { return Ok(Compacted::default()) };
        let month = format!("month={}/", Timestamp::now().strftime("%Y-%m"));
        place.compact_some(FULL / 4, |batches| {
            if batches.first().is_some_and(|batch| batch.stem.contains(&month)) {
                keep_peers(batches);
            }
        })
    }

    /// Starts tidying the store at `root` if it is due.
    pub(crate) fn tidy_soon(&self, root: &Path) {
        if !files::is_locked(&root.join(LOCK)) && batch::list(root, MANIFEST).is_ok_and(|stems| is_due(root, stems)) {
            (self.start_tidying)(root);
        }
    }
}

fn is_due(root: &Path, mut stems: Vec<String>) -> bool {
    let is_small = |stem: &String| fs::metadata(batch::path(root, stem, MEASUREMENTS)).is_ok_and(|it| it.len() < SMALL);
    stems.retain(|stem| !batch::split(stem).1.starts_with(MERGED));
    // A partition's only batch has none to be merged with.
    let partitions = stems.chunk_by(|one, next| batch::split(one).0 == batch::split(next).0);
    stems.len() > LOOSE
        && partitions.flat_map(|stems| stems.iter().filter(|it| is_small(it)).skip(1)).nth(LOOSE - 1).is_some()
}

/// Leaves out the batches that are larger than all smaller ones together. A row is then rewritten
/// only when its batch doubles, not each time that a few runs are added.
fn keep_peers(batches: &mut Vec<Candidate>) {
    batches.sort_by_key(|batch| batch.size);
    let (mut smaller, mut kept) = (0, 0);
    for (place, batch) in batches.iter().enumerate() {
        if batch.size <= smaller {
            kept = place + 1;
        }
        smaller += batch.size;
    }
    batches.truncate(kept);
}
