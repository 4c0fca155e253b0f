//! A comparison as HTML, Markdown and JUnit.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use dmdhil_dmd::Verdict;
use quick_junit::{Report, TestSuite};
use serde::Serialize;

use super::{Comparison, Finding, Shift};
use crate::error::{Error, Result};
use crate::exchange::junit_out::{case, legal};
use crate::figure::{Axis, Bar, Figure, Mark, Plot};
use crate::files;
use crate::page::plot::{self, Drawn};
use crate::page::{self, Shell};

const PLOTTED: usize = 12;
/// A comment on a pull request has room for about this many rows a table.
const MARKDOWN_ROWS: usize = 50;

#[derive(Serialize)]
struct Page<'a> {
    comparison: &'a Comparison,
    figure: Option<Drawn>,
    regressed: HashSet<&'a str>,
}

impl Comparison {
    /// Writes `comparison.html`, `comparison.md` and `comparison.xml`, and returns their paths.
    pub fn write(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let write = |(ending, text): (&str, String)| {
            let path = folder.join("comparison").with_extension(ending);
            files::write_whole(&path, text.as_bytes()).map(|()| path)
        };
        [("html", self.html()?), ("md", self.markdown()), ("xml", self.junit()?)].into_iter().map(write).collect()
    }

    fn title(&self) -> String {
        format!("Revision {} against {}", self.candidate.revision, self.baseline.revision)
    }

    fn flag(&self) -> &'static str {
        if self.simulated { " (SIMULATED)" } else { "" }
    }

    fn regressed(&self) -> HashSet<&str> {
        self.regressions.iter().map(|finding| finding.label.as_str()).collect()
    }

    fn html(&self) -> Result<String> {
        let regressed = self.regressed();
        let bar = |it: &Shift| {
            let (ratio, lost, (low, high)) =
                (it.margin_lost_ratio?, it.margin_lost.filter(|&lost| lost != 0.0)?, it.interval?);
            let doubt = (high - low) / 2.0 * ratio / lost;
            Some(Bar {
                label: it.label.clone(),
                from: ratio - doubt,
                to: ratio + doubt,
                failed: regressed.contains(&*it.label),
            })
        };
        let bars: Vec<_> = self.measurements.iter().filter_map(bar).take(PLOTTED).collect();
        let figure = (!bars.is_empty()).then(|| {
            let plot = Plot::Bars {
                axis: Axis::new("share of the baseline's margin that is lost", "ratio"),
                bars,
                marks: vec![Mark::new("no change", 0.0)],
            };
            let caption =
                "95 % intervals. Among hundreds, some miss zero by chance; only the red ones are regressions.";
            plot::draw(&Figure::new("Largest losses of margin", plot).with_caption(caption))
        });
        let shell = Shell { kind: "Board comparison", subject: &self.title(), simulated: self.simulated };
        page::render(include_str!("page.html"), &shell, &Page { comparison: self, figure, regressed })
    }

    fn markdown(&self) -> String {
        let verdict = self.verdict.as_str().to_uppercase();
        let mut text = format!("## {verdict}: {}{}\n\n{}\n\n", inert(&self.title()), self.flag(), inert(&self.reason));
        text +=
            &format!("Units: {} of the baseline, {} of the candidate.\n", self.baseline.units, self.candidate.units);
        text.extend(self.warnings.iter().map(|warning| format!("\n> Warning: {}\n", inert(warning))));
        for (title, findings) in [("Regressions", &self.regressions), ("Other changes", &self.changes)] {
            let rows = findings.iter().map(|it| vec![it.label.clone(), it.message.clone()]);
            text += &table(title, &["Measurement", "Finding"], rows.collect());
        }
        let losses = self.measurements.iter().filter(|it| it.margin_lost > Some(0.0)).take(PLOTTED);
        let rows = losses.map(|it| vec![it.label.clone(), it.shift_text(), it.loss_text()]);
        text + &table(
            "Largest losses of margin, chance included",
            &["Measurement", "Shift (95 % interval)", "Margin lost"],
            rows.collect(),
        )
    }

    fn junit(&self) -> Result<String> {
        let (mut suite, regressed) = (TestSuite::new(legal(&(self.title() + self.flag()))), self.regressed());
        suite.add_test_case(case(
            "compare",
            "verdict",
            self.verdict,
            &[vec![self.reason.clone()], self.warnings.clone()].concat().join(" "),
        ));
        let failure =
            |it: &Finding| case("compare", &format!("{} ({:?})", it.label, it.kind), Verdict::Fail, &it.message);
        suite.add_test_cases(self.regressions.iter().map(failure));
        let others = self.measurements.iter().filter(|it| !regressed.contains(&*it.label));
        suite.add_test_cases(others.map(|it| {
            let verdict =
                if it.margin_lost.is_some() && it.interval.is_some() { Verdict::Pass } else { Verdict::NotMeasured };
            case("compare", &it.label, verdict, &it.shift_text())
        }));
        Report::new("dmdhil compare").add_test_suite(suite).to_string().map_err(|cause| Error::Page(cause.to_string()))
    }
}

fn table(title: &str, header: &[&str], rows: Vec<Vec<String>>) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut text = format!("\n### {title}\n\n| {} |\n|{}\n", header.join(" | "), "---|".repeat(header.len()));
    let line =
        |row: &Vec<String>| format!("| {} |\n", row.iter().map(|cell| inert(cell)).collect::<Vec<_>>().join(" | "));
    text.extend(rows.iter().take(MARKDOWN_ROWS).map(line));
    if rows.len() > MARKDOWN_ROWS {
        text += &format!("\nThe HTML page has {} more.\n", rows.len() - MARKDOWN_ROWS);
    }
    text
}

/// Text that Markdown shows as it is.
fn inert(text: &str) -> String {
    let each = |letter: char| match letter {
        '<' => "&lt;".into(),
        _ if r"\`*_[]>|&~#!$@".contains(letter) => format!("\\{letter}"),
        _ => letter.to_string(),
    };
    legal(text).chars().map(each).collect()
}
