//! All that makes a pass mean less than it seems to.

use indexmap::{IndexMap, IndexSet};

use super::{Unit, Waiver};

/// A caveat of only some units names this many of them.
const NAMED: usize = 10;

/// Those of a whole test, each with the units that it holds for.
pub(super) fn of_test(units: &[Unit]) -> Vec<String> {
    let mut serials = IndexMap::<String, IndexSet<usize>>::new();
    for (place, unit) in units.iter().enumerate() {
        let waived = unit.waivers.iter().map(|Waiver { name, limit, reason }| {
            format!("Waiver: the limit on {name} was widened to {limit}, for this reason: {reason}.")
        });
        let limited = unit.limited_bench.iter().map(|lacks| format!("Limited bench. {lacks}"));
        let overdue = unit.provenance.out_of_calibration();
        let overdue = overdue
            .map(|(role, until)| format!("Calibration: that of {role} ran out on {until}, before the run ended."));
        let open = (!unit.provenance.sealed)
            .then(|| "Not sealed: the run has not ended, so no seal vouches for its journal.".into());
        for caveat in waived.chain(limited).chain(unit.irregularities.clone()).chain(overdue).chain(open) {
            serials.entry(caveat).or_default().insert(place);
        }
    }
    let counted = serials.into_iter().map(|(caveat, places)| {
        let named: Vec<_> = places.iter().take(NAMED).map(|&place| units[place].serial.as_str()).collect();
        let more = if places.len() > NAMED { ", …" } else { "" };
        let which = if places.len() < units.len() { format!(" ({}{more})", named.join(", ")) } else { String::new() };
        format!("{caveat} Units: {} of {}{which}.", places.len(), units.len())
    });
    counted.chain(unlike(units)).collect()
}

fn unlike(units: &[Unit]) -> Vec<String> {
    let mut found = Vec::new();
    for part in ["suite", "profile"] {
        let kinds = units.iter().map(|unit| unit.provenance.digests.get(part)).collect::<IndexSet<_>>().len();
        found.extend(
            (kinds > 1).then(|| format!("Not alike: the units were tested with {kinds} versions of the {part}.")),
        );
    }
    let mut standards = units.iter().filter_map(|unit| unit.stress.as_ref()?.standard.as_ref());
    if let Some(first) = standards.next().filter(|first| standards.any(|other| other != *first)) {
        found.push(format!("Not alike: the runs state different standards. The sample is counted by {}.", first.name));
    }
    found
}
