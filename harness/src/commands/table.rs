//! Plain tables for the terminal.

use comfy_table::{ColumnConstraint, ContentArrangement, Table, Width, presets};
use dmdhil_dmd::{Measurement, units};

use crate::terminal::printable;

const GAP: u16 = 2;

/// Aligned columns under a header. They are folded to fit a terminal; a pipe or a file gets a line for each row.
pub(super) fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    folded(header, rows, terminal_size::terminal_size_of(std::io::stdout()).map(|(width, _)| width.0))
}

fn folded<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
    width: Option<u16>,
) -> String {
    let rows = Vec::from_iter(rows.into_iter().map(|row| row.map(|cell| printable(&cell))));
    let mut table = aligned(&header, rows.iter().map(|row| row.as_slice()));
    let Some(width) = width else { return table.trim_fmt() };
    // Names, numbers and paths get copied, so no word is cut.
    let least = std::array::from_fn::<_, N, _>(|index| {
        let words = rows.iter().map(|row| row[index].as_str()).chain([header[index]]).flat_map(|it| it.split(' '));
        let longest = words.map(|word| word.chars().count()).max().unwrap_or(0);
        u16::try_from(longest).unwrap_or(u16::MAX).saturating_add(GAP)
    });
    if N > 1 && least.into_iter().fold(0, u16::saturating_add) > width.saturating_add(GAP) {
        return continued(header, &rows, width);
    }
    for (column, least) in table.column_iter_mut().zip(least) {
        column.set_constraint(ColumnConstraint::LowerBoundary(Width::Fixed(least)));
    }
    table.set_content_arrangement(ContentArrangement::Dynamic).set_width(width.saturating_add(GAP)).trim_fmt()
}

fn aligned<'a>(header: &[&str], rows: impl Iterator<Item = &'a [String]>) -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    for column in table.column_iter_mut() {
        column.set_padding((0, GAP));
    }
    table
}

/// For more columns than there is room for. The first ones stay a table, and the rest go under each row.
fn continued<const N: usize>(header: [&str; N], rows: &[[String; N]], width: u16) -> String {
    let first = |count: usize| aligned(&header[..count], rows.iter().map(|row| &row[..count])).trim_fmt();
    let fits = |&count: &usize| first(count).lines().all(|line| line.chars().count() <= width.into());
    let count = (2..N).rfind(fits).unwrap_or(1);
    let (table, mut lines) = (first(count), Vec::new());
    for (line, row) in table.lines().zip([None].into_iter().chain(rows.iter().map(Some))) {
        let cells = header.iter().zip(row.into_iter().flatten()).skip(count).filter(|(_, cell)| !cell.is_empty());
        let rest = Vec::from_iter(cells.map(|(heading, cell)| format!("{heading}: {cell}"))).join("; ");
        let rest = folded([""], [[rest]], Some(width.saturating_sub(2 * GAP)));
        lines.push(line.to_owned());
        lines.extend(rest.trim().lines().map(|line| format!("    {line}")));
    }
    lines.join("\n")
}

/// Measurements with their limits and verdicts.
pub(super) fn measurements<'a>(measurements: impl IntoIterator<Item = &'a Measurement>) -> String {
    let row = |each: &Measurement| {
        let show = |value: Option<f64>| value.map(|value| units::display(value, &each.unit)).unwrap_or_default();
        let [source, note] = [&each.source, &each.note].map(|text| text.clone().unwrap_or_default());
        [
            each.name.clone(),
            each.verdict.to_string(),
            show(each.value),
            each.limit_text(),
            show(each.margin()),
            source,
            note,
        ]
    };
    table(["Check", "Verdict", "Value", "Limit", "Margin", "Source", "Note"], measurements.into_iter().map(row))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_folded_between_words_and_only_for_a_terminal() {
        let row = ["20270114-093012-5f3a9c01de".to_owned(), "a reason that goes on ".repeat(6).trim().to_owned()];
        let narrow = folded(["Run", "Reason"], [row.clone()], Some(50));
        assert!(narrow.lines().all(|line| line.len() <= 50), "{narrow}");
        assert_eq!(Vec::from_iter(narrow.split_whitespace().skip(2)).join(" "), row.join(" "));
        assert_eq!(folded(["Run", "Reason"], [row], None).lines().count(), 2);
    }

    #[test]
    fn columns_that_there_is_no_room_for_go_under_their_row() {
        let row = |run: &str, reason: &str| ["SN-2027-000001", "fail", run, reason].map(String::from);
        let rows = [row("20270114-093012-5f3a9c01de", "VBIAS is shorted"), row("", "")];
        let narrow = folded(["Serial", "Verdict", "Run", "Reason"], rows, Some(40));
        let (first, under) =
            ("SN-2027-000001  fail", ["    Run: 20270114-093012-5f3a9c01de;", "    Reason: VBIAS is shorted"]);
        assert_eq!(Vec::from_iter(narrow.lines()), ["Serial          Verdict", first, under[0], under[1], first]);
    }
}
