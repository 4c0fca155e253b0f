//! What the cells of a CSV row say of a run and its measurements, in either layout.

use dmdhil_dmd::{Measurement, Verdict};
use jiff::{Timestamp, civil, tz::TimeZone};

use super::csv_layout::Layout;
use super::csv_table::Row;
use crate::table::packed::Packed;
use crate::table::rows::verdict_named;
use crate::{Bin, RunSummary};

pub(super) fn run(layout: &Layout, row: &Row, blank: &RunSummary) -> Result<Packed, String> {
    let [run_id, serial, started, lot, board_rev, station, operator, device, suite, rest @ ..] = layout.columns.facts;
    let [simulated, verdict, bin, bin_name, reason, duration] = rest;
    let text = |column| row.text(column).map(String::from);
    let blank = blank.clone();
    // A spreadsheet may have made 5 into 5.0.
    let whole = row.number(bin).ok().flatten().filter(|number| f64::from(*number as u16) == *number);
    let fault = |bin| row.fault(format!("bin `{bin}` is not a number up to 65535"));
    let number = row.text(bin).map(|bin| whole.map(|number| number as u16).ok_or_else(|| fault(bin)));
    let milliseconds = row.number(layout.columns.milliseconds)?;
    let is_flag = verdict.is_some_and(|column| layout.table.headers[column].eq_ignore_ascii_case("passfg"));
    let verdict = match is_flag.then(|| flag_in(row, verdict)) {
        Some(Ok(Some(passed))) => Some(if passed { Verdict::Pass } else { Verdict::Fail }),
        _ => verdict_in(row, verdict)?,
    };
    let serial = text(serial).ok_or_else(|| row.fault("the serial is empty"))?;
    Ok(Packed::new(RunSummary {
        run_id: text(run_id).unwrap_or_default(),
        serial: row.text(layout.columns.scope).into_iter().fold(serial, |count, scope| format!("{scope}/{count}")),
        verdict: verdict.unwrap_or(Verdict::NotMeasured),
        simulated: flag_in(row, simulated)?.unwrap_or(blank.simulated),
        device: text(device).unwrap_or(blank.device),
        suite: text(suite).unwrap_or(blank.suite),
        lot: text(lot).or(blank.lot),
        board_rev: text(board_rev).or(blank.board_rev),
        station: text(station).unwrap_or(blank.station),
        operator: text(operator).or(blank.operator),
        started: time_in(row, started)?.unwrap_or(blank.started),
        duration: row.number(duration)?.or(milliseconds.map(|count| count / 1e3)).unwrap_or_default(),
        bin: number.transpose()?.map(|number| Bin { number, name: text(bin_name).unwrap_or_default() }),
        reason: text(reason),
        imported_from: blank.imported_from,
    }))
}

/// Takes a failure from any further column of verdicts. Other words there are no error, since it may hold anything.
pub(super) fn heed_more_verdicts(layout: &Layout, row: &Row, run: &mut RunSummary) {
    for &column in &layout.columns.more_verdicts {
        let stated = verdict_in(row, Some(column)).ok().flatten();
        if let Some(verdict) = stated.filter(|verdict| verdict.blocks() && !run.verdict.blocks()) {
            run.verdict = verdict;
            run.reason.get_or_insert_with(|| format!("the column `{}` says {verdict}", layout.table.headers[column]));
        }
    }
}

/// The warning about a column that gives no measurement, `because` of this.
pub(super) fn left_out(layout: &Layout, column: usize, because: &str) -> String {
    let fate = if layout.columns.more_verdicts.contains(&column) {
        "; only a failure in it counts"
    } else {
        " and was left out"
    };
    format!("column `{}` {because}{fate}", layout.table.headers[column])
}

pub(super) fn limited(name: &str, unit: &str, min: Option<f64>, max: Option<f64>) -> Measurement {
    let (min, max) = (min.filter(|&min| min != f64::NEG_INFINITY), max.filter(|&max| max != f64::INFINITY));
    Measurement { unit: unit.into(), min, max, ..Measurement::logged(name, dmdhil_dmd::units::Ratio(0.0)) }
}

/// The file's verdict stands, unless it passes a value that is outside the file's own limits.
pub(super) fn judged(measurement: Measurement, stated: Option<Verdict>) -> Measurement {
    let has_limit = measurement.min.or(measurement.max).is_some();
    match stated {
        Some(Verdict::Pass | Verdict::Marginal) if measurement.margin().is_some_and(|margin| margin < 0.0) => {
            measurement.ruled(Verdict::Fail, "the file says pass")
        }
        Some(Verdict::Pass | Verdict::Marginal) if has_limit && !measurement.value.is_some_and(f64::is_finite) => {
            measurement.judged()
        }
        Some(verdict) => Measurement { verdict, ..measurement },
        None if has_limit => measurement.judged(),
        // A number with nothing to judge it by is kept, and is no evidence of a pass.
        None => Measurement { verdict: Verdict::NotMeasured, ..measurement },
    }
}

pub(super) fn verdict_in(row: &Row, column: Option<usize>) -> Result<Option<Verdict>, String> {
    let verdict = |cell: &str| match cell.to_lowercase().as_str() {
        "p" | "passed" | "ok" | "good" => Ok(Verdict::Pass),
        "f" | "failed" | "nok" | "ng" | "bad" => Ok(Verdict::Fail),
        word => verdict_named(word)
            .ok_or_else(|| row.fault(format!("`{cell}` is not a verdict; write pass, fail or error"))),
    };
    row.text(column).map(verdict).transpose()
}

pub(super) fn flag_in(row: &Row, column: Option<usize>) -> Result<Option<bool>, String> {
    let flag = |cell: &str| match cell.to_lowercase().as_str() {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        _ => Err(row.fault(format!("`{cell}` is neither true nor false"))),
    };
    row.text(column).map(flag).transpose()
}

/// Dates with slashes and the year last are refused: some countries put the month first.
fn time_in(row: &Row, column: Option<usize>) -> Result<Option<Timestamp>, String> {
    let time = |cell: &str| {
        let forms = ["%Y/%m/%d", "%d.%m.%Y", "%d %b %Y"]
            .into_iter()
            .flat_map(|day| [" %H:%M:%S", " %H:%M", ""].map(|time| day.to_owned() + time));
        let mut others =
            forms.filter_map(|form| civil::DateTime::strptime(form, cell).ok()).filter(|time| time.year() >= 1970);
        let in_utc = || TimeZone::UTC.to_timestamp(cell.parse().ok().or_else(|| others.next())?).ok();
        cell.parse()
            .ok()
            .or_else(in_utc)
            .ok_or_else(|| row.fault(format!("`{cell}` is not a time like 2026-03-01 06:00:00")))
    };
    row.text(column).map(time).transpose()
}
