//! Benches with no bridge, on the twin.

use std::fs;

use rstest::rstest;
use serde_json::Value;

use crate::{
    engine::outline,
    workbench::{Outcome, Workbench, items, named},
};

const SUPPLY: &str = "supply: { address: 'tcp:supply.invalid:5555', channel: 1, voltage: 12 V, current_limit: 2 A }\n";
const RAILS: &str = "rail_scope: { model: rigol, address: 'tcp:rails.invalid:5555', bandwidth: 100 MHz,
  channels: { CH1: VCC, CH2: VOFFSET, CH3: VBIAS, CH4: VRESET } }\n";
const OPTICS: &str = "display: { command: [show, '{file}'], gamma: 2.2 }\ncamera: { source: { folder: seen } }\n";

/// A workbench whose `f.yaml` has only these sections, and whose `s.yaml` has these steps.
fn bench_of(sections: &[&str], steps: &str) -> Workbench {
    let bench = Workbench::new();
    bench.write("f.yaml", format!("format: 1\nstation: lab\nhardware: sim\n{}", sections.concat()));
    bench.write("s.yaml", format!("suite: mine\nsteps: [{steps}]"));
    bench
}

/// The operator does all that is asked.
fn run(bench: &Workbench, suite: &str, device: &str, more: &str) -> Outcome {
    bench.typing(&format!("run {suite} --device {device} --fixture f.yaml --serial U1 --json {more}"), "\n".repeat(50))
}

fn on_board_bench(bench: &Workbench, suite: &str, device: &str, more: &str) -> Outcome {
    bench.dmdhil(&format!("run {suite} --device {device} --fixture sim-board --json {more}"))
}

fn measured<'a>(run: &'a Value, step: &str, name: &str) -> &'a Value {
    named(&named(&run["steps"], step)["measurements"], name)
}

#[rstest]
fn the_main_jobs_need_no_bridge_and_no_command_map(
    #[values("production", "board-regression")] suite: &str,
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
) {
    let bench = Workbench::new();
    let run = on_board_bench(&bench, suite, device, "--serial U1").json(0);
    assert!(run["limited_bench"].as_str().unwrap().contains("no bridge"));
    for step in ["power-up", "bist", "timing-margins", "power-down"] {
        assert!(outline(&run).contains(&format!("{step} pass")), "{}", outline(&run));
    }
    let rules = items(&named(&run["steps"], "power-up")["measurements"]).iter();
    assert!(rules.filter(|it| it["unit"] == "s" && it["verdict"] == "pass").count() > 0, "no rule was judged");
    assert!(fs::read_to_string(bench.path(run["report"].as_str().unwrap())).unwrap().contains("Limited bench"));
}

#[rstest]
#[case("voffset-early", "power-up")]
#[case("voffset-open", "power-up")]
#[case("bright-mirrors", "pixel-screen")]
#[case("dark-column", "pixel-screen")]
#[case("lane-late", "timing-margins")]
fn a_fault_fails_its_step(#[case] fault: &str, #[case] step: &str) {
    let run = on_board_bench(&Workbench::new(), "production", "DLP3020-Q1", &format!("--serial U1 --inject {fault}"));
    assert_eq!(named(&run.json(1)["steps"], step)["verdict"], "fail");
}

#[rstest]
#[case("", "bright-row", "caught")]
#[case("", "wrong-dmd", "unseen")]
#[case("", "lid-opens", "not_fitted")]
#[case("s.yaml", "bright-row", "escaped")]
fn a_campaign_tells_what_escaped_from_what_the_bench_cannot_see(
    #[case] suite: &str,
    #[case] fault: &str,
    #[case] finding: &str,
) {
    let line = format!("campaign {suite} --device DLP3020-Q1 --fixture sim-board --only {fault} --healthy 0 --json");
    let campaign = bench_of(&[], "{use: power-up}").dmdhil(&line).json((finding == "escaped").into());
    assert_eq!(campaign["faults"][0]["finding"], finding);
}

#[test]
fn every_report_of_a_small_bench_says_so() {
    let bench = bench_of(&[SUPPLY], "{use: power-up}");
    for (serial, revision) in [("A", "1"), ("B", "2")] {
        bench
            .dmdhil(&format!("run s.yaml --device DLP470NE --fixture f.yaml --serial {serial} --board-rev {revision}"));
    }
    bench.dmdhil("run s.yaml --device DLP470NE --fixture sim --serial C");
    let lot = bench.dmdhil("report --json").json(0);
    assert!(lot["warnings"].to_string().contains("2 of 3 units were tested on a LIMITED BENCH"), "{}", lot["warnings"]);
    assert!(!lot["measurements"].to_string().contains("full_bench"));
    assert!(bench.dmdhil("compare --baseline 1 --candidate 2").stderr.contains("LIMITED BENCH"));
    bench.dmdhil("export --format junit --out all.xml");
    assert_eq!(fs::read_to_string(bench.path("all.xml")).unwrap().matches("(LIMITED BENCH)").count(), 2);
    assert!(bench.dmdhil("evidence --suite mine").stdout.contains("Limited bench"));
}

#[test]
fn with_no_scope_the_supply_is_judged_and_the_rails_are_listed() {
    let bench = bench_of(&[SUPPLY, "board: { max_current: 1 A }\n"], "{use: power-up}");
    let done = run(&bench, "s.yaml", "DLP470NE", "").json(0);
    assert_eq!(measured(&done, "power-up", "input.voltage")["verdict"], "pass");
    assert_eq!(measured(&done, "power-up", "input.current")["max"], 1.0);
    assert_eq!(measured(&done, "power-up", "VBIAS.overshoot")["verdict"], "not_measured");
    run(&bench, "power-sequencing", "DLP470NE", "").refused("nothing watches them");

    let told = bench.dmdhil("check s.yaml --device DLP470NE --fixture f.yaml --json").json(0);
    let step = &told["coverage"]["DLP470NE"][0];
    assert!(items(&step["judged"]).contains(&"input.current".into()));
    assert_eq!(step["not_measured"]["VBIAS.overshoot"], "no scope is on the rails");
}

#[rstest]
#[case::draws_too_much("board: { max_current: 5 mA }\n", "", 1)]
#[case::draws_too_little("board: { min_current: 1 A }\n", "", 1)]
#[case::shorted("board: { max_current: 200 mA }\n", "--inject vcc-short", 1)]
#[case::supply_is_dead("", "--inject supply-tripped", 3)]
fn the_supply_alone_finds_gross_faults(#[case] board: &str, #[case] fault: &str, #[case] status: i32) {
    run(&bench_of(&[SUPPLY, RAILS, board], "{use: power-up}"), "s.yaml", "DLP470NE", fault).json(status);
}

#[test]
fn an_operator_can_be_the_power_switch() {
    let bench = bench_of(&[RAILS], "{use: power-up}, {use: power-down}");
    let asked = run(&bench, "s.yaml", "DLP470NE", "");
    assert_eq!(measured(&asked.json(0), "power-up", "VBIAS.overshoot")["verdict"], "pass");
    assert!(asked.stderr.contains("Switch the board on"), "{}", asked.stderr);
    run(&bench, "s.yaml", "DLP470NE", "--inject voffset-early").json(1);
    // With nobody there, nothing was switched.
    bench.dmdhil("run s.yaml --device DLP470NE --fixture f.yaml --serial U2 --json").json(3);
}

#[rstest]
fn the_main_jobs_run_with_no_supply(#[values("production", "board-regression")] suite: &str) {
    let bus = "scope: { model: keysight, address: 'tcp:bus.invalid:5025', bandwidth: 8 GHz,
      channels: { CH1: DCLK, CH2: DATA0 } }\n";
    let done = run(&bench_of(&[OPTICS, bus], ""), suite, "DLP3020-Q1", "").json(0);
    assert!(outline(&done).contains("bist not_measured"), "{}", outline(&done));
}

#[test]
fn check_lists_a_corner_that_will_run_at_nominal() {
    let bench = bench_of(&[], "{use: wait, with: {duration: 1 s}, sweep: {supply: [min, max]}}");
    assert!(bench.dmdhil("check s.yaml --device DLP470NE --fixture f.yaml").stdout.contains("supply_corner"));
}

#[test]
fn a_power_down_that_no_scope_was_armed_for_says_so() {
    let steps = "{use: power-up}, {use: supply-currents, limits: {input.current: {max: 5 mA}}}";
    let done = run(&bench_of(&[SUPPLY, RAILS], steps), "s.yaml", "DLP470NE", "").json(1);
    assert_eq!(measured(&done, "power-down", "power_down_sequence")["verdict"], "not_measured");
}

#[test]
fn a_soak_in_the_air_of_the_room_ends_at_its_first_failure() {
    let soak = "use: thermal-soak, with: {temperature: max, duration: 1 h}, best_effort: true";
    let steps = format!("{{use: power-up}}, {{{soak}, limits: {{input.current: {{max: 5 mA}}}}}}");
    let done = run(&bench_of(&[SUPPLY], &steps), "s.yaml", "DLP470NE", "").json(1);
    assert!(measured(&done, "thermal-soak", "running_time")["value"].as_f64().unwrap() < 60.0);
}

#[rstest]
#[case::none("", "not_measured")]
#[case::supply("light: { supply: { channel: 2, voltage: 3.3 V, current_limit: 300 mA } }\n", "")]
#[case::program("light: { program: { on: [lamp, '1'], off: [lamp, '0'] } }\n", "")]
fn mirrors_are_screened_through_the_video_input(#[case] light: &str, #[case] dark_frame: &str) {
    let bench = bench_of(&[SUPPLY, OPTICS, light], "{use: power-up}, {use: pixel-screen}");
    let good = run(&bench, "s.yaml", "DLP3020-Q1", "").json(0);
    let results = items(&named(&good["steps"], "pixel-screen")["measurements"]);
    let found = results.iter().find(|it| it["name"] == "dark_frame");
    assert_eq!(found.map_or("", |it| it["verdict"].as_str().unwrap()), dark_frame);
    for fault in ["bright-mirrors", "dark-mirrors", "bright-band"] {
        run(&bench, "s.yaml", "DLP3020-Q1", &format!("--inject {fault}")).json(1);
    }
}

#[test]
fn a_soak_runs_on_a_meter_and_a_chamber() {
    let bench = Workbench::new();
    let run = on_board_bench(&bench, "thermal-soak", "DLP3020-Q1", "--serial U1").json(0);
    assert!(measured(&run, "hot soak", "array.max")["value"].as_f64().unwrap() > 100.0);
    on_board_bench(&bench, "thermal-soak", "DLP3020-Q1", "--serial U2 --inject chamber-runaway").json(3);
}

#[rstest]
#[case("{use: thermal-soak, with: {temperature: max, duration: 1 min}}", "no `chamber`")]
#[case("{use: timing-margins}", "scope")]
#[case("{use: pixel-screen}", "`camera`")]
#[case("{use: supply-currents, at: {logic: min}}", "makes its own rails")]
#[case("{use: supply-currents, limits: {VCC.current: {max: 1 A}}}", "VCC.current")]
fn what_the_bench_cannot_do_is_refused_before_power(#[case] step: &str, #[case] cause: &str) {
    let bench = bench_of(&[SUPPLY], &format!("{{use: power-up}}, {step}"));
    run(&bench, "s.yaml", "DLP470NE", "").refused(cause);
    assert!(!bench.path("results").exists());
}

#[rstest]
#[case("3.3", 0)]
#[case("[3.9, 3.3]", 1)]
fn a_query_is_rehearsed_with_scripted_replies(#[case] replies: &str, #[case] status: i32) {
    let meter = "instruments: { meter: { address: 'tcp:meter.invalid:5025' } }\n";
    let script = format!("simulated_replies: {{ meter: {{ 'MEAS:VOLT?': {replies} }} }}\n");
    let step = "{use: query, with: {instrument: meter, command: 'MEAS:VOLT?', expect: {name: rail, max: 3.4 V}}}";
    run(&bench_of(&[meter, &script], step), "s.yaml", "DLP470NE", "").json(status);
}

#[rstest]
fn each_bench_that_init_offers_runs_its_suite(#[values("board", "monitor", "full")] kind: &str) {
    let bench = Workbench::new();
    assert_eq!(bench.dmdhil(&format!("init --bench {kind} --device DLP3020-Q1")).status, 0);
    let run = bench.dmdhil("run suite.yaml --device DLP3020-Q1 --fixture fixture.yaml --serial U1 --json").json(0);
    assert_eq!(run["limited_bench"].is_string(), kind != "full");
}
