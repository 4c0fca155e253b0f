//! The files that a run is made from: starting them, checking them, and saving them in other ways.

use std::fs;

use rstest::rstest;

use crate::workbench::{Workbench, items};

#[rstest]
fn the_starter_files_are_valid_and_are_never_overwritten(
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
) {
    let bench = Workbench::new();
    assert_eq!(items(&bench.dmdhil(&format!("init new --device {device} --json")).json(0)["files"]).len(), 7);
    bench.dmdhil(&format!("check new/suite.yaml --device {device} --fixture new/fixture.yaml --json")).json(0);
    assert_eq!(bench.dmdhil("check new/real-bench.yaml --json").json(0)["kind"], "fixture");
    bench.write("new/suite.yaml", "mine");
    bench.dmdhil("init new").refused("is there already");
    assert_eq!(fs::read_to_string(bench.path("new/suite.yaml")).unwrap(), "mine");
}

#[test]
fn a_printed_stock_suite_is_valid_and_a_method_shows_its_options() {
    let bench = Workbench::new();
    bench.write("mine.yaml", bench.dmdhil("suites production").stdout);
    let steps = |suite| bench.dmdhil(&format!("check {suite} --device DLP470NE --json")).json(0)["found"].clone();
    assert_eq!(steps("mine.yaml"), steps("production"));
    assert!(bench.dmdhil("suites --method timing-margins").stdout.contains("`training`"));
    bench.dmdhil("suites --method wiat").refused("wait");
    bench.dmdhil("suites prodution").refused("production");
}

#[rstest]
#[case("fixture bridge.park", "bridge.park.time", "1 ms")]
#[case("fixture camera", "camera.source.program.format", "tiff")]
#[case("fixture", "chamber.ramp", "3 °C/min")]
#[case("fixture bridge", "bridge.rails.NAME.offset", "0 V")]
#[case("method thermal-soak", "every", "10 s")]
fn the_reference_gives_a_default_as_it_would_be_written(
    #[case] asked: &str,
    #[case] path: &str,
    #[case] default: &str,
) {
    let reference = Workbench::new().dmdhil(&format!("reference {asked} --json")).json(0);
    let key = items(&reference["sections"][0]["keys"]).iter().find(|key| key["path"] == path).unwrap();
    assert_eq!(key["default"], default);
}

#[test]
fn the_reference_explains_every_key_but_a_profile_s_figures() {
    let bench = Workbench::new();
    let reference = bench.dmdhil("reference --json").json(0);
    let keys =
        items(&reference["sections"]).iter().filter(|it| it["name"] != "profile").flat_map(|it| items(&it["keys"]));
    assert_eq!(Vec::from_iter(keys.filter(|key| key["help"] == "").map(|key| &key["path"])), [""; 0]);
    bench.dmdhil("reference fixture camara").refused("did you mean `camera`");
}

#[test]
fn every_stock_suite_suits_every_device() {
    let bench = Workbench::new();
    for suite in items(&bench.dmdhil("suites --json").json(0)["suites"]) {
        let checked = bench.dmdhil(&format!("check {} --json", suite["name"].as_str().unwrap())).json(0);
        assert!(!checked["found"].to_string().contains("not for"), "{checked}");
    }
}

#[test]
fn a_new_device_is_one_file() {
    let bench = Workbench::new();
    let profile = bench.dmdhil("devices DLP3020-Q1 --yaml").stdout.replace("name: DLP3020-Q1", "name: DLP3021-Q1");
    bench.write("mine.yaml", profile);
    assert_eq!(bench.dmdhil("check mine.yaml --json").json(0)["kind"], "profile");
    assert_eq!(bench.run("production", "mine.yaml", "").json(0)["device"], "DLP3021-Q1");
}

const SUITE: &str = "suite: früh\nsteps:\n  - use: wait\n    with: {duration: 1500 µs}\n";

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[rstest]
#[case::bom(format!("\u{feff}{SUITE}").into())]
#[case::windows(SUITE.replace('\n', "\r\n").into())]
#[case::utf16(utf16(SUITE))]
#[case::from_a_web_page(SUITE.replace(' ', "\u{a0}").into())]
#[case::all_quoted(format!("{SUITE}    repeat: '1'").into())]
#[case::ascii_micro(SUITE.replace(" µs", "us").into())]
#[case::greek_mu(SUITE.replace(" µs", "\u{a0}\u{3bc}s").into())]
fn a_suite_means_the_same_however_it_is_saved(#[case] bytes: Vec<u8>) {
    let run = Workbench::new().write("s.yaml", bytes).run("s.yaml", "DLP3020-Q1", "").json(0);
    assert_eq!(run["suite"], "früh");
    assert!((run["steps"][1]["measurements"][0]["value"].as_f64().unwrap() - 1.5e-3).abs() < 1e-6);
}

#[rstest]
fn each_shell_gets_its_completions(#[values("bash", "zsh", "fish", "powershell")] shell: &str) {
    assert!(Workbench::new().dmdhil(&format!("completions {shell}")).stdout.contains("check-power"));
}
