//! Soaks and cycles on the twin.

use std::fs;

use rstest::rstest;
use serde_json::Value;

use crate::engine::{BARE_FIXTURE, RUN, outline, with_steps};
use crate::workbench::{Workbench, items, named};

pub(crate) const HOUR: f64 = 3600.0;

#[track_caller]
pub(crate) fn value(run: &Value, step: &str, measurement: &str) -> f64 {
    named(&named(&run["steps"], step)["measurements"], measurement)["value"].as_f64().unwrap()
}

fn soaking(options: &str) -> Workbench {
    with_steps(&format!("steps: [{{use: power-up}}, {{use: thermal-soak, with: {{{options}}}}}]"))
}

fn journal_path(bench: &Workbench, run: &Value) -> std::path::PathBuf {
    bench.path(&format!("results/runs/{}/journal.jsonl", run["run_id"].as_str().unwrap()))
}

/// The time, the array, the air and the set point of each sample.
fn samples(bench: &Workbench, run: &Value) -> Vec<[f64; 4]> {
    let events = dmdhil_reports::Store::open(bench.path("results")).unwrap().events(run["run_id"].as_str().unwrap());
    let sample = |event| match event {
        dmdhil_reports::Event::Sample(at, values) => Some([at, values[0], values[1], values[2]]),
        _ => None,
    };
    events.unwrap().map(Result::unwrap).filter_map(sample).collect()
}

/// Leaves a finished run as a crash would have, at this share of its journal and within a line.
pub(crate) fn crash(bench: &Workbench, run: &Value, share: f64) -> String {
    let path = journal_path(bench, run);
    let journal = fs::read(&path).unwrap();
    fs::remove_dir_all(path.parent().unwrap()).unwrap();
    fs::create_dir(path.parent().unwrap()).unwrap();
    fs::write(&path, &journal[..(journal.len() as f64 * share) as usize]).unwrap();
    run["run_id"].as_str().unwrap().into()
}

#[rstest]
#[case("DLP3944-Q1", 105.0, -40.0)]
#[case("DLP3020-Q1", 105.0, -40.0)]
#[case("DLP470NE", 40.0, 10.0)]
#[case("DLP781NE", 40.0, 10.0)]
fn the_stock_soak_comes_near_both_limits_and_passes_neither(#[case] device: &str, #[case] hot: f64, #[case] cold: f64) {
    let run = Workbench::new().run("thermal-soak", device, "").json(0);
    assert!((hot - 4.0..hot - 1.0).contains(&value(&run, "hot soak", "array.max")));
    assert!((cold + 1.0..cold + 8.0).contains(&value(&run, "cold soak", "array.min")));
    assert!((1800.0..1801.0).contains(&value(&run, "hot soak", "stress.time")));
}

#[test]
fn the_array_is_held_and_not_the_air_and_only_the_dwell_counts() {
    let bench = soaking("temperature: 35 °C, duration: 1 h, tolerance: 1 °C");
    let run = bench.run("s.yaml", "DLP781NE", "").json(0);
    let held: Vec<_> = samples(&bench, &run).into_iter().filter(|sample| (sample[1] - 35.0).abs() <= 1.0).collect();
    assert!(held.len() >= 360 && held[200][2] < held[200][1] - 1.0, "{:?}", held[200]);
    assert!(named(&run["steps"], "thermal-soak")["duration"].as_f64().unwrap() > HOUR + 600.0);
    assert!((value(&run, "thermal-soak", "array.mean") - 35.0).abs() < 0.6);
}

#[test]
fn a_chamber_that_drops_off_the_line_for_a_minute_costs_nothing() {
    let bench = soaking("temperature: 60 °C, duration: 101 h, every: 30 s");
    let run = bench.run("s.yaml", "DLP3020-Q1", "").json(0);
    assert!((30.0..=90.0).contains(&value(&run, "thermal-soak", "chamber.offline_time")));
    assert_eq!(value(&run, "thermal-soak", "stress.uncounted_time"), 0.0);
    let blind: Vec<_> = samples(&bench, &run).into_iter().filter(|sample| sample[2].is_nan()).collect();
    assert!(!blind.is_empty() && blind.iter().all(|sample| (sample[1] - 60.0).abs() < 1.0));
}

#[rstest]
fn a_resumed_soak_settles_again_and_counts_no_time_twice(#[values(0.25, 0.5, 0.8)] share: f64) {
    let bench = with_steps(
        "steps:
- use: power-up
- use: thermal-soak
  with: {temperature: 80 °C, duration: 8 h, read_every: 2 h}
  steps: [{use: supply-currents}]",
    );
    let whole = bench.run("s.yaml", "DLP3020-Q1", "").json(0);
    let run = bench.dmdhil(&format!("resume {} --json", crash(&bench, &whole, share))).json(0);
    assert_eq!(outline(&run).matches("supply-currents pass").count(), 4);
    assert!((8.0 * HOUR..8.0 * HOUR + 1.0).contains(&value(&run, "thermal-soak", "stress.time")));

    let (gap, samples) = (run["gaps"][0]["at"].as_f64().unwrap(), samples(&bench, &run));
    let near = |sample: &[f64; 4]| (sample[1] - 80.0).abs() <= 2.0;
    assert!(!near(samples.iter().find(|sample| sample[0] > gap).unwrap()), "the unit has cooled in the gap");
    // The samples bear out every hour that is claimed. Beyond it are two settlings and one checkpoint's worth.
    let spans = samples.windows(2).filter(|pair| pair.iter().all(near));
    let shown: f64 = spans.map(|pair| pair[1][0] - pair[0][0]).sum();
    assert!((8.0 * HOUR..8.7 * HOUR).contains(&shown), "{shown}");
}

#[rstest]
fn cycles_count_once_across_a_crash(#[values("on", "off", "cycled")] power: &str) {
    let before = if power == "off" { "" } else { "{use: power-up}, " };
    let options = format!("power: {power}, cold: 0 °C, hot: 50 °C, cycles: 3, dwell: 10 min, every: 30 s");
    let bench = with_steps(&format!("steps: [{before}{{use: thermal-cycle, with: {{{options}}}}}]"));
    let whole = bench.run("s.yaml", "DLP3020-Q1", "").json(0);
    let run = bench.dmdhil(&format!("resume {} --json", crash(&bench, &whole, 0.7))).json(0);
    assert_eq!(value(&run, "thermal-cycle", "stress.cycles"), 3.0);
    let at_ends = |end: f64| samples(&bench, &run).iter().filter(|sample| (sample[1] - end).abs() <= 2.0).count();
    assert!(at_ends(0.0) >= 60 && at_ends(50.0) >= 60);
}

/// Its window has a limit against TP1, which the unit would otherwise fail.
#[test]
fn a_swapped_thermocouple_is_the_stations_fault() {
    let run = Workbench::new().run("thermal-soak", "DLP470NE", "--inject thermocouple-swapped").json(3);
    assert!(run["reason"].as_str().unwrap().contains("wires swapped"), "{}", run["reason"]);
}

#[rstest]
#[case("chamber-runaway", "over-temperature")]
#[case("sensor-open", "sensor")]
#[case("sensor-stuck", "stuck")]
#[case("sensor-sticks-late", "stuck")]
#[case("heat-sink-loose", "over-temperature")]
#[case("chamber-lost", "off the line")]
#[case("chamber-wet", "condensing")]
fn a_broken_station_is_named_and_the_unit_powered_down(#[case] fault: &str, #[case] cause: &str) {
    let outcome = Workbench::new().run("thermal-soak", "DLP3020-Q1", &format!("--inject {fault}"));
    let run = outcome.json(3);
    assert!(run["reason"].as_str().unwrap().contains(cause), "{}", run["reason"]);
    assert!(outline(&run).contains("hot soak error, power-down"), "{}", outline(&run));
}

#[test]
fn a_run_that_ends_hot_sends_the_chamber_home_and_keeps_it_shut() {
    let bench = with_steps("steps: [{use: power-up}, {use: thermal-soak, with: {duration: 9 h}, timeout: 2 h}]");
    let outcome = bench.run("s.yaml", "DLP3944-Q1", "");
    assert!(outcome.json(3)["notes"].to_string().contains("The chamber is set to 25 °C. Keep the chamber shut"));
    assert!(!outcome.stderr.contains("safe to remove"));
}

#[rstest]
#[case("temperature: 55 °C, duration: 10 min", 0, "array.max", "marginal")]
#[case("temperature: 7 °C, duration: 3 h, cold_before: 490 h", 0, "cold.time", "pass")]
#[case("temperature: 7 °C, duration: 3 h, cold_before: 498 h", 1, "cold.time", "fail")]
#[case("duration: 10 min", 0, "window.delta", "pass")]
#[case("duration: 10 min", 0, "dew_point.mean", "pass")]
fn a_display_part_has_limits_of_its_own(
    #[case] options: &str,
    #[case] status: i32,
    #[case] name: &str,
    #[case] verdict: &str,
) {
    let run = soaking(options).run("s.yaml", "DLP470NE", "").json(status);
    assert_eq!(named(&named(&run["steps"], "thermal-soak")["measurements"], name)["verdict"], verdict);
}

#[test]
fn a_limit_on_how_far_the_soak_gets_is_judged_at_its_end() {
    let bench = with_steps(
        "steps:
- use: power-up
- {use: thermal-soak, with: {temperature: 60 °C, duration: 1 min}, limits: {array.max: {min: 58 °C}}}",
    );
    bench.run("s.yaml", "DLP3020-Q1", "").json(0);
}

#[test]
fn a_suite_that_goes_on_after_a_failed_soak_does_so_at_room_temperature() {
    let soak = "{use: thermal-soak, with: {duration: 1 h}, on_failure: continue}";
    let bench = with_steps(&format!("steps: [{{use: power-up}}, {soak}, {{use: supply-currents}}]"));
    let run = bench.run("s.yaml", "DLP3020-Q1", "--inject hot-leak-vcc").json(1);
    assert!(outline(&run).contains("thermal-soak fail, supply-currents pass"), "{}", outline(&run));
}

#[test]
fn a_manual_chamber_asks_the_operator() {
    let bench = soaking("temperature: 60 °C, duration: 1 min");
    bench.write("f.yaml", format!("{BARE_FIXTURE}chamber: {{model: manual}}\n")).write("answers", "\n".repeat(50));
    let answers = fs::File::open(bench.path("answers")).unwrap();
    let outcome = crate::workbench::Outcome::from(bench.command(RUN).stdin(answers).output().unwrap());
    assert!(outcome.stderr.contains("Set the chamber to 5"), "{}", outcome.stderr);
    // Nobody turns the knob of a simulated chamber, and saying so does not make it warm.
    assert!(outcome.json(3)["reason"].as_str().unwrap().contains("with the chamber set to 70 °C"));
}

#[rstest]
#[case("temperature: 105 °C, duration: 1 h", "absolute rating")]
#[case("temperature: hot, duration: 1 h", "min, room, max")]
#[case("duration: 0 s", "`duration`")]
#[case("duration: 1 h, every: 0 s", "`every`")]
#[case("duration: 1 h, read_every: 10 min", "no `steps`")]
#[case("duration: 1 h, ramp: 50 °C/min", "`ramp`")]
fn a_soak_that_cannot_be_right_is_refused(#[case] options: &str, #[case] cause: &str) {
    soaking(options).run("s.yaml", "DLP3944-Q1", "").refused(cause);
}

#[test]
fn units_in_one_chamber_all_get_their_hours_and_one_that_fails_leaves_alone() {
    let bench = Workbench::new();
    let units = "--serial A --serial B --serial C --inject hot-leak-vbias@B";
    let batch =
        bench.dmdhil(&format!("batch run thermal-soak --device DLP3944-Q1 --fixture sim {units} --json")).json(1);
    let [a, b, c] = items(&batch["runs"]) else { panic!("{batch}") };
    assert_eq!([a, b, c].map(|run| run["verdict"].as_str().unwrap()), ["pass", "fail", "pass"]);
    assert!([a, c].iter().all(|run| value(run, "cold soak", "stress.time") >= 1800.0));
    // Both saw the same air, at the same time.
    let turn = |run| samples(&bench, run).into_iter().find(|sample| sample[3] < 0.0).unwrap()[0];
    assert!((turn(a) - turn(c)).abs() < 60.0);
}

#[test]
fn a_batch_goes_on_from_wherever_each_unit_stood() {
    let bench = Workbench::new();
    let line = "batch run thermal-soak --device DLP3020-Q1 --fixture sim --serial A --serial B --json";
    let whole = bench.dmdhil(line).json(0);
    let [a, b] = [(0, 0.4), (1, 0.8)].map(|(unit, share)| crash(&bench, &whole["runs"][unit], share));
    let batch = bench.dmdhil(&format!("batch resume {a} {b} --json")).json(0);
    for (run, step) in items(&batch["runs"]).iter().flat_map(|run| [(run, "hot soak"), (run, "cold soak")]) {
        assert!((1800.0..1801.0).contains(&value(run, step, "stress.time")));
    }
}

#[rstest]
#[case("--fixture sim --serial A --serial A", "given twice")]
#[case("--fixture sim --fixture sim --serial A --serial B --serial C", "one --fixture for each")]
#[case("--fixture sim --serial A --inject cold-leak@B", "not one of the serials")]
#[case("--fixture sim --fixture f.yaml --serial A --serial B", "`chamber` differs")]
fn units_that_cannot_share_are_refused(#[case] units: &str, #[case] cause: &str) {
    let bench = Workbench::new();
    bench.write("f.yaml", format!("{BARE_FIXTURE}chamber: {{model: manual}}\n"));
    bench.dmdhil(&format!("batch run thermal-soak --device DLP3020-Q1 {units}")).refused(cause);
}

#[test]
fn a_chamber_is_set_only_to_what_the_device_can_be_stored_at() {
    let set = |air| Workbench::new().dmdhil(&format!("chamber --fixture sim --device DLP470NE --set {air} --json"));
    assert!((set("-10").json(0)["air"].as_f64().unwrap() + 10.0).abs() < 3.0);
    set("81").refused("storage range");
}
