//! Does what the manual shows, each page from top to bottom in an empty folder.
//!
//! A line of an `sh` block must exit with 0, or with N if it ends in `# exits N`. In an `sh no-run` block,
//! which needs hardware or the checkout, only the options of `dmdhil` are checked. A `yaml` block that
//! begins with `# NAME.yaml` is saved under that name, and must be valid. A capture that lies beside
//! the page, and that it links to, is copied in.
#![cfg(unix)]

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Stdio},
};

use regex::Regex;
use rstest::rstest;

use crate::workbench::{Outcome, Workbench};

#[rstest]
fn the_page_holds(
    #[files("../README.md")]
    #[files("../docs/**/*.md")]
    page: PathBuf,
) {
    let (text, bench) = (fs::read_to_string(&page).unwrap(), Workbench::new());
    for link in Regex::new(r"\]\(([\w./-]*)(?:#([\w-]+))?\)").unwrap().captures_iter(&text) {
        let target = if link[1].is_empty() { page.clone() } else { page.with_file_name(&link[1]) };
        let is_there = link.get(2).is_none_or(|anchor| anchors(&target).iter().any(|it| it == anchor.as_str()));
        assert!(target.exists() && is_there, "the link {} is dead", &link[0]);
        if link[1].ends_with(".csv") && !link[1].contains('/') {
            fs::copy(target, bench.path(&link[1])).unwrap();
        }
    }
    for block in Regex::new(r"(?ms)^```([^\n]*)\n(.*?)^```").unwrap().captures_iter(&text) {
        let joined = block[2].replace("\\\n", " ");
        match (&block[1], joined.lines().next().and_then(|first| first.strip_prefix("# "))) {
            ("sh", _) => joined.lines().for_each(|line| run(&bench, line)),
            ("sh no-run", _) => {
                for line in joined.lines().filter(|line| line.starts_with("dmdhil ")) {
                    run(&bench, &format!("{} --help", line.split(['#', '|', '>']).next().unwrap()));
                }
            }
            ("yaml", Some(name)) if name.ends_with(".yaml") => {
                run(bench.write(name, &block[2]), &format!("dmdhil check {name}"));
            }
            _ => {}
        }
    }
}

/// As GitHub makes them of a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap_or_default().to_lowercase();
    let headings = text.lines().filter(|line| line.starts_with("##")).map(|line| line.trim_start_matches(['#', ' ']));
    headings.map(|it| it.replace(' ', "-").replace(|c: char| !c.is_alphanumeric() && c != '-', "")).collect()
}

fn run(bench: &Workbench, line: &str) {
    let expected = line.split_once("# exits ").map_or(0, |(_, rest)| rest[..1].parse().unwrap());
    let binaries = Path::new(env!("CARGO_BIN_EXE_dmdhil")).parent().unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).current_dir(bench.path("")).stdin(Stdio::null()).env_remove("DMDHIL_STORE");
    shell.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
    let outcome = Outcome::from(shell.output().unwrap());
    assert_eq!(outcome.status, expected, "{line}\n{}{}", outcome.stdout, outcome.stderr);
}
