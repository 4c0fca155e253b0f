//! Runs from CSV: a row for each measurement, as `export` writes, or a row for each unit.

use std::collections::{HashMap, HashSet};

use dmdhil_dmd::{Measurement, Verdict};
use jiff::Timestamp;

use super::csv_cells::{heed_more_verdicts, judged, left_out, limited, run};
use super::csv_layout::{Layout, Vocabulary, is_summary};
use super::csv_long::{self, Owners};
use super::csv_table::{self, Row};
use super::parts::{Content, Copies, Parts, READ_ANEW};
use crate::RunSummary;
use crate::table::packed::{Kinds, Packed};
use crate::table::rows::Reading;

pub(super) fn read(bytes: Vec<u8>, blank: &RunSummary) -> Result<Parts, String> {
    let text = csv_table::decoded(bytes).map_err(|why| format!("it is not STDF, and as CSV: {why}"))?;
    let layout = Layout::of(&text, Vocabulary::Datalog)?;
    let ids = |(parts, owners): (Parts, Owners)| {
        (Vec::from_iter(parts.runs.iter().map(|packed| id(packed, blank.started))), owners)
    };
    let (mut parts, mut plain_ids, mut revision) = (None, Vec::new(), 0);
    match Layout::of(&text, Vocabulary::Plain) {
        Ok(plain) if plain.reads_like(&layout) => {}
        plain => {
            let read_plainly = || runs(plain.as_ref()?, blank);
            let plain_owners;
            (plain_ids, plain_owners) = read_plainly().map(ids).unwrap_or_default();
            match runs(&layout, blank) {
                Ok((all, owners)) => {
                    if !plain_owners.is_empty() {
                        // Rows may be grouped anew. A run takes the place of the one that had its last row.
                        let mut places = vec![0; all.runs.len()];
                        owners.into_iter().zip(plain_owners).for_each(|(own, plain)| places[own] = plain);
                        plain_ids = places.into_iter().map(|place| plain_ids[place].clone()).collect();
                    }
                    (parts, revision) = (Some(all), READ_ANEW);
                }
                Err(why) if plain_ids.is_empty() || layout.is_datalog => return Err(why),
                // A column that only looks like a tester's, such as a start time of unknown form.
                Err(why) => {
                    parts.insert(read_plainly()?.0).warnings.push(format!("{why}; so only plain columns were read"))
                }
            }
        }
    }
    let mut parts = parts.map_or_else(|| runs(&layout, blank).map(|(parts, _)| parts), Ok)?;
    drop(layout);
    drop(text);

    // The plain reading may have taken rows at the top for units.
    let skipped = plain_ids.len().saturating_sub(parts.runs.len());
    let mut plain_ids = plain_ids.into_iter().skip(skipped).flatten();
    let mut copies = Copies::default();
    for packed in parts.runs.iter_mut().filter(|packed| packed.run.run_id.is_empty()) {
        let id = plain_ids.next().or_else(|| id(packed, blank.started)).unwrap_or_default();
        copies.name(&mut packed.run, id);
        packed.revision = revision;
    }
    Ok(parts)
}

/// For a run that has none of its own.
fn id(Packed { run, values, .. }: &Packed, now: Timestamp) -> Option<String> {
    run.run_id.is_empty().then(|| {
        let mut content = Content::default();
        values.iter().for_each(|value| content.add(&value.kind.measurement.name, value.value));
        content.into_id(run, now)
    })
}

fn runs(layout: &Layout, blank: &RunSummary) -> Result<(Parts, Owners), String> {
    let blank = &RunSummary { lot: blank.lot.clone().or(layout.lot.clone()), ..blank.clone() };
    let mut parts = Parts::default();
    let (sites, owners) = match layout.long {
        Some(long) => csv_long::read(layout, long, blank, &mut parts)?,
        None => (read_wide(layout, blank, &mut parts)?, Owners::new()),
    };
    if layout.is_counted() && parts.runs.iter().all(|packed| packed.run.run_id.is_empty()) {
        tell_counts_apart(&mut parts, &sites, layout.columns.scope.is_some());
    }
    parts.runs.iter_mut().for_each(judge);
    let unjudged = parts.runs.iter().filter(|packed| packed.run.verdict == Verdict::NotMeasured).count();
    if unjudged > 0 {
        parts.warnings.push(format!(
            "{unjudged} runs have neither limits nor verdicts: they count in statistics, but not in yield"
        ));
    }
    Ok((parts, owners))
}

/// Gives the runs' sites.
fn read_wide(layout: &Layout, blank: &RunSummary, parts: &mut Parts) -> Result<Vec<String>, String> {
    let tests = tests(layout, &mut parts.warnings)?;
    let (mut kinds, mut sites, mut run_ids) = (Kinds::default(), Vec::new(), HashSet::new());
    for row in layout.units() {
        let row = &row?;
        let is_unit = parts.runs.is_empty() || row.text(layout.columns.facts[0]).is_some();
        if let Some(word) = row.text(layout.columns.serial()).filter(|serial| !is_unit && is_summary(serial)) {
            parts.warnings.push(row.fault(format!("`{word}` is no unit, and was left out")));
            continue;
        }
        let mut packed = run(layout, row, blank)?;
        heed_more_verdicts(layout, row, &mut packed.run);
        if !packed.run.run_id.is_empty() && !run_ids.insert(packed.run.run_id.clone()) {
            return Err(format!("two rows have the run_id {}", packed.run.run_id));
        }
        packed.values.reserve_exact(tests.len());
        for (column, test) in &tests {
            let measurement = judged(Measurement { value: row.number(*column)?, ..test.clone() }, None);
            let (step, conditions) = Default::default();
            packed.values.push(kinds.pack(Reading { step, conditions, attempt: 1, deciding: true, measurement }));
        }
        sites.extend(layout.columns.site.map(|site| row.text(site).unwrap_or_default().to_owned()));
        parts.runs.push(packed);
    }

    Ok(sites)
}

/// Adds the site to the serials if one count comes at two sites. `sites` has one for each run, or none.
fn tell_counts_apart(parts: &mut Parts, sites: &[String], has_scope: bool) {
    let mut firsts = HashMap::new();
    let mut numbers = parts.runs.iter().map(|packed| (&packed.run.lot, &packed.run.serial)).zip(sites);
    let by_site = numbers.any(|(number, site)| *firsts.entry(number).or_insert(site) != site);
    if by_site {
        parts.runs.iter_mut().zip(sites).for_each(|(packed, site)| packed.run.serial += &format!(" site {site}"));
    }
    let rules = [has_scope.then_some("wafer or sublot"), by_site.then_some("site"), Some("part number")];
    parts.rule = (has_scope || by_site).then(|| Vec::from_iter(rules.into_iter().flatten()).join(", "));
}

/// The columns that hold a number in some row, with their units and limits.
fn tests(layout: &Layout, warnings: &mut Vec<String>) -> Result<Vec<(usize, Measurement)>, String> {
    let (headers, [min, max, _]) = (&layout.table.headers, &layout.limits);
    let has_number = |row: &Row, column: usize| matches!(row.number(column), Ok(Some(_)));
    let candidates = || (0..headers.len()).filter(|&column| !layout.columns.has(column));
    let mut wordy: Vec<_> =
        candidates().filter(|&column| !min.iter().chain(max).any(|row| has_number(row, column))).collect();
    let mut rows = layout.units();
    while !wordy.is_empty()
        && let Some(row) = rows.next().transpose()?
    {
        wordy.retain(|&column| !has_number(&row, column));
    }
    warnings.extend(wordy.iter().map(|&column| left_out(layout, column, "holds no numbers")));
    let test = |column: usize| {
        let [min, max, unit] = layout.limits_of(column);
        let bound = |row: Option<&Row>| row.map_or(Ok(None), |row| row.number(column));
        let unit = unit.and_then(|row| row.text(column)).unwrap_or_default();
        Ok((column, limited(&headers[column], unit, bound(min)?, bound(max)?)))
    };
    let tests: Vec<_> =
        candidates().filter(|column| wordy.binary_search(column).is_err()).map(test).collect::<Result<_, String>>()?;
    if tests.is_empty() && (layout.columns.site.is_none() || layout.columns.facts[10].is_none()) {
        return Err("it has neither `name` and `value` columns, nor a column of numbers".into());
    }
    Ok(tests)
}

/// Gives a run the verdict of its measurements, unless the file gave it a worse one.
fn judge(Packed { run, values, .. }: &mut Packed) {
    let deciding = || values.iter().filter(|value| value.kind.deciding);
    let verdicts: Vec<_> = deciding().map(|value| value.verdict).chain([run.verdict]).collect();
    if !run.verdict.blocks() && verdicts.iter().any(|&verdict| verdict != Verdict::NotMeasured) {
        let verdict = Verdict::roll_up(verdicts);
        let cause = deciding().find(|value| verdict.blocks() && value.verdict == verdict);
        (run.verdict, run.reason) = (verdict, run.reason.take().or(cause.map(|value| value.measurement().to_string())));
    }
}
