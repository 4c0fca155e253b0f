//! A unit in ten seconds: `line-screen`, and what `check` and the lot report say of time.

use rstest::rstest;
use serde_json::Value;

use crate::workbench::{Workbench, items, named};

/// Without opening the bench, which on the twin flashes a blank bridge each time.
fn bench_time(run: &Value) -> f64 {
    run["duration"].as_f64().unwrap() - run["steps"][0]["duration"].as_f64().unwrap()
}

/// Runs `job`, and holds the estimate of `check` to the time that it took.
fn timed(bench: &Workbench, job: &str) -> Value {
    let run = bench.dmdhil(&format!("run {job} --serial 1 --json")).json(0);
    let checked = bench.dmdhil(&format!("check {job} --json")).json(0);
    let estimate = &checked["estimate"][run["device"].as_str().unwrap()];
    let (estimated, taken) = (estimate["duration"].as_f64().unwrap(), bench_time(&run));
    assert!((estimated / taken - 1.0).abs() < 0.15, "it took {taken} s: {estimate}");
    run
}

#[rstest]
fn a_good_unit_takes_under_ten_seconds(#[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str) {
    let bench = Workbench::new();
    let run = timed(&bench, &format!("line-screen --device {device} --fixture sim"));
    assert!(bench_time(&run) <= 10.0, "{}", bench_time(&run));
    assert!(run["limited_bench"].is_null());
    assert_eq!(named(&named(&run["steps"], "timing-margins")["measurements"], "waveforms")["verdict"], "not_measured");

    let line = &bench.dmdhil("report --json").json(0)["line_times"][0];
    assert!((line["units_an_hour"].as_f64().unwrap() * bench_time(&run) - 3600.0).abs() < 1e-6, "{line}");
    assert_eq!(named(&line["steps"], "pixel-screen")["mean"], named(&run["steps"], "pixel-screen")["duration"]);
}

/// One device gets every fault. The others get the one that takes all the power cycles.
#[rstest]
#[case("DLP3020-Q1", "", 70)]
#[case("DLP3944-Q1", "esd-damage", 1)]
#[case("DLP470NE", "esd-damage", 1)]
#[case("DLP781NE", "esd-damage", 1)]
fn it_catches_each_fault_that_shows_at_room_temperature(#[case] device: &str, #[case] only: &str, #[case] least: u64) {
    let line = format!("campaign line-screen --device {device} --at-room --healthy 0 --only={only} --json");
    let outcome = Workbench::new().dmdhil(&line);
    let campaign = outcome.json(outcome.status);
    let missed: Vec<_> = items(&campaign["faults"]).iter().filter(|fault| fault["finding"] != "caught").collect();
    assert!(missed.is_empty() && outcome.status == 0, "{missed:#?}");
    assert!(campaign["caught"].as_u64() >= Some(least));
}

#[rstest]
fn a_lane_that_fails_only_at_a_corner_is_caught(
    #[values("line-screen", "production")] suite: &str,
    #[values("lane-slow-at-low-supply", "lane-reflection")] fault: &str,
) {
    let run = Workbench::new().run(suite, "DLP3020-Q1", &format!("--inject {fault} --seed 1")).json(1);
    assert_eq!(run["bin"]["name"], "timing");
}

#[rstest]
#[case("production --device DLP3020-Q1 --fixture sim")]
#[case("timing-margins --device DLP470NE --fixture sim")]
#[case("power-sequencing --device DLP3944-Q1 --fixture sim")]
#[case("line-screen --device DLP3020-Q1 --fixture sim-board")]
#[case("pixel-screening --device DLP6500 --fixture sim")]
#[case("qualification-tc --device DLP3020-Q1 --fixture sim --set cycles=3 --set read_at=[1,2]")]
#[case("read.yaml --device DLP781NE --fixture sim")]
fn check_estimates_the_time_of_a_suite(#[case] job: &str) {
    let soak = "{ use: thermal-soak, with: { duration: 1 h, read_every: 5 min }, steps: [{ use: wait, with: { duration: 2 min } }] }";
    timed(Workbench::new().write("read.yaml", format!("suite: read\nsteps: [{{ use: power-up }}, {soak}]")), job);
}

#[test]
fn a_computed_wait_is_left_out_of_the_estimate() {
    let steps = "{ use: power-up, name: up }, { use: wait, with: { duration: '= 1 h if passed(up) else 2 h' } }";
    let bench = Workbench::new();
    bench.write("s.yaml", format!("suite: s\nsteps: [{steps}]"));
    let checked = bench.dmdhil("check s.yaml --device DLP470NE --json").json(0);
    assert_eq!(checked["estimate"]["DLP470NE"]["steps"][1]["duration"], 0.0);
}

#[test]
fn a_flash_that_fails_is_no_time_of_the_line() {
    let bench = Workbench::new();
    let good = bench.run("bist", "DLP3020-Q1", "").json(0);
    bench.run("bist", "DLP3020-Q1", "--inject flash-stuck-bit").json(3);
    let rate = bench.dmdhil("report --json").json(0)["line_times"][0]["units_an_hour"].take();
    assert!((rate.as_f64().unwrap() * bench_time(&good) - 3600.0).abs() < 1e-6, "{rate}");
}

#[test]
fn check_says_the_time_in_words() {
    let said = Workbench::new().dmdhil("check production --device DLP3020-Q1").stdout;
    assert!(
        said.contains("steps for DLP3020-Q1") && said.contains("min  thermal-soak") && said.contains("min  in all"),
        "{said}"
    );
}
