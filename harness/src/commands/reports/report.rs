//! `dmdhil report`

use std::path::PathBuf;

use anyhow::Result;
use dmdhil_dmd::units::Seconds;
use dmdhil_reports::{LineTime, LotReport};
use serde::Serialize;

use super::{choice::Choice, flag, lines, percent, warn};
use crate::commands::{Exit, Invocation};

#[derive(clap::Args)]
pub(crate) struct Report {
    /// The folder to write lot.html in [default: the store]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    choice: Choice,
}

#[derive(Serialize)]
struct Document {
    report: Option<String>,
    #[serde(flatten)]
    lot: LotReport,
}

impl Report {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let store = invocation.store()?;
        let mut lot = store.lot_report(&self.choice.into())?;
        if lot.runs == 0 {
            lot.warnings.push(format!("no run in {} matches", store.root().display()));
        }
        // A mistyped store is not created just to hold an empty page.
        let page =
            self.out.or_else(|| (lot.runs > 0).then(|| store.root().into())).map(|folder| folder.join("lot.html"));
        page.iter().try_for_each(|page| lot.write(page))?;
        warn(&lot.warnings);
        let document = Document { report: page.map(|page| page.display().to_string()), lot };
        invocation.print(&document, || summary(&document))?;
        Ok(Exit::Pass)
    }
}

fn summary(Document { report, lot }: &Document) -> String {
    let LotReport { runs, passed_runs, failed_runs, units, retests, .. } = lot;
    let totals = [
        format!("Runs    {runs}: {passed_runs} passed, {failed_runs} failed, {retests} retests{}", flag(lot.simulated)),
        format!("Units   {units}"),
        format!("Yield   {} at first pass, {} in the end", percent(lot.first_pass_yield), percent(lot.final_yield)),
    ];
    let rate = |it: &LineTime| {
        let (rate, time) = (it.units_an_hour, Seconds(it.duration));
        format!("Time    {time} a run, {rate:.1} units an hour from one socket ({} on {})", it.suite, it.device)
    };
    let totals = totals.into_iter().chain(lot.line_times.iter().map(rate));
    let findings = lot.findings.iter().map(|finding| format!("  - {finding}"));
    lines(totals.chain(findings).chain(report.iter().map(|page| format!("Report  {page}"))))
}
