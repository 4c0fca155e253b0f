//! The two kits, as a newcomer meets them.

use dmdhil_bench::Fixture;
use rstest::rstest;

use crate::{
    engine::outline,
    workbench::{Workbench, items, named},
};

pub(crate) const QUICK: &str =
    "suite: quick\nsteps: [{ use: power-up }, { use: bist, with: { skip: [march] } }, { use: power-down }]";

/// The kit's example on the twin, with one text replaced.
fn changed(device: &str, old: &str, new: &str) -> Workbench {
    let (_, text) = Fixture::examples().find(|(name, _)| *name == device).unwrap();
    assert!(text.contains(old));
    let bench = Workbench::new();
    bench
        .write("kit.yaml", text.replace("hardware: attached", "hardware: sim").replace(old, new))
        .write("quick.yaml", QUICK);
    bench
}

#[rstest]
fn the_stock_suites_pass_a_good_kit_and_say_what_they_left_out(
    #[values("DLP6500", "DLP4710")] device: &str,
    #[values(("bist", "bist", "march.misses"), ("pixel-screening", "pixel-screen", "stuck"))] suite: (&str, &str, &str),
) {
    let (suite, step, judged) = suite;
    let run = Workbench::new().run(suite, device, "").json(0);
    assert_eq!(outline(&run), format!("connect pass, power-up pass, {step} pass, power-down pass"));
    assert_eq!(named(&named(&run["steps"], step)["measurements"], judged)["value"], 0.0);
    assert!(run["limited_bench"].as_str().unwrap().contains("no bridge"));
}

/// Of the mirrors' faults only one is tried, since the other devices have the same.
#[rstest]
fn each_fault_of_a_kit_is_caught_and_rightly_blamed(#[values("DLP6500", "DLP4710")] device: &str) {
    let bench = Workbench::new();
    let faults = bench.write("quick.yaml", QUICK).dmdhil(&format!("faults --device {device} --json")).json(0);
    let mut tried = 0;
    for fault in items(&faults["faults"]) {
        let (name, status) = (fault["name"].as_str().unwrap(), if fault["blame"] == "station" { 3 } else { 1 });
        let suite = match name {
            "bright-mirrors" | "image-refused" => "pixel-screening",
            _ if fault["suite"] == "bist" && !name.starts_with("memory") => "quick.yaml",
            _ => continue,
        };
        let outcome = bench.run(suite, device, &format!("--inject {name}"));
        assert_eq!(outcome.status, status, "{name}: {}", outcome.json(outcome.status)["reason"]);
        tried += 1;
    }
    assert!(tried >= 8);
}

#[test]
fn a_fault_that_a_kit_tells_only_once_still_counts_after_another_power_up() {
    let once = "{ use: power-up }, { use: bist, with: { skip: [march] }, on_failure: continue }, { use: power-down }";
    let bench = Workbench::new();
    bench.write("twice.yaml", format!("suite: twice\nsteps: [{once}, {once}]"));
    let run = bench.run("twice.yaml", "DLP4710", "--inject low-speed-link-open").json(1);
    assert!(
        !outline(&run).contains("bist pass") && outline(&run).contains("power-down pass, power-up"),
        "{}",
        outline(&run)
    );
}

#[rstest]
#[case::not_in_use(r#""got":{"hex":"11 "#, r#""got":{"hex":"01 "#, "it does not use this lane")]
#[case::of_another_pair(r#""got":{"hex":"11 "#, r#""got":{"hex":"10 "#, "it is of lane 0, and lane 1 was asked for")]
fn a_pair_that_was_not_read_is_not_passed_over(#[case] old: &str, #[case] new: &str, #[case] said: &str) {
    let bench = Workbench::new();
    bench.write("quick.yaml", QUICK).run("quick.yaml", "DLP4710", "--record wire").json(0);
    bench.write("wire", std::fs::read_to_string(bench.path("wire")).unwrap().replace(old, new));
    let replay = bench.dmdhil("replay wire --out again --json").stdout;
    assert!(replay.contains(said), "{replay}");
}

#[test]
fn training_results_are_in_taps() {
    let bench = Workbench::new();
    let run = bench.write("quick.yaml", QUICK).run("quick.yaml", "DLP4710", "--inject lane-jitter").json(1);
    let found = &named(&run["steps"], "bist")["measurements"];
    assert_eq!(named(found, "training.margin_taps")["note"], "lane 5 passes from tap 25 to 26, and runs at 25");
    assert_eq!(named(found, "training.5.window_taps")["value"], 2.0);
}

#[rstest]
#[case::on_its_own_supply("stays_on: true", "stays_on: true")]
#[case::on_a_bench_supply(
    "board:\n  stays_on: true",
    "supply: { address: 'tcp:supply.invalid:5555', channel: 1, voltage: 12 V, current_limit: 2 A }\nboard:\n  #"
)]
fn a_dlpc900_keeps_its_power_until_standby_is_complete(#[case] old: &str, #[case] new: &str) {
    let line = "run quick.yaml --device DLP6500 --fixture kit.yaml --serial 1 --json";
    let run = changed("DLP6500", old, new).dmdhil(line).json(0);
    assert_eq!(named(&named(&run["steps"], "power-down")["measurements"], "standby.waited")["value"], 123.0);
}

#[test]
fn a_run_that_fails_leaves_the_kit_in_standby_without_waiting() {
    let outcome = changed("DLP6500", "# patterns: solid", "patterns: solid")
        .dmdhil("run pixel-screening --device DLP6500 --fixture kit.yaml --serial 1 --inject dark-block --json");
    let down = named(&outcome.json(1)["steps"], "power-down").clone();
    assert!(outcome.stderr.contains("Leave its power on for") && down["duration"].as_f64() < Some(1.0), "{down}");
}

#[rstest]
fn init_writes_the_kit_for_the_twin_and_for_real(#[values("DLP6500", "DLP4710")] device: &str) {
    let bench = Workbench::new();
    bench.dmdhil(&format!("init --device {device} --json")).json(0);
    for fixture in ["fixture.yaml", "real-bench.yaml"] {
        bench.dmdhil(&format!("check suite.yaml --device {device} --fixture {fixture} --json")).json(0);
    }
    let doctor = bench.dmdhil(&format!("doctor --device {device} --fixture fixture.yaml --json")).json(0);
    assert!(doctor["simulated"] == true && named(&doctor["checks"], "controller")["verdict"] == "pass", "{doctor}");
    bench.dmdhil(&format!("init other --device {device} --bench full")).refused("`rails`");
}

#[rstest]
#[case("run production --device DLP6500 --fixture sim --serial 1", "`ports`")]
#[case("run power-sequencing --device DLP4710 --fixture sim --serial 1", "nothing watches them")]
#[case("run pixel-screening --device DLP4710 --fixture kit.yaml --serial 1", "cannot draw gray 10")]
#[case("run pixel-screening --device big.yaml --fixture sim --serial 1", "loads 1920 × 1080 mirrors")]
#[case("controller --show whit --device DLP6500 --fixture sim", "did you mean `white`")]
fn what_a_kit_cannot_do_is_refused(#[case] line: &str, #[case] cause: &str) {
    let display =
        "display:\n  command: [feh, --fullscreen, --hide-pointer, \"{file}\"]\n  keeps_running: true\n  gamma";
    let bench = changed("DLP4710", display, "#");
    let big = bench.dmdhil("devices DLP6500 --yaml").stdout.replace("1920", "2560").replace("1080", "1600");
    bench.write("big.yaml", big).dmdhil(line).refused(cause);
}
