//! What the hook and the alarm program get, and when.
#![cfg(unix)]

use std::fs;

use rstest::rstest;
use serde_json::{Value, json};

use crate::{
    engine::{BARE_FIXTURE, RUN, outline, with_steps},
    server::{Running, eventually},
    workbench::{Workbench, items},
};

/// Both fail while there is a file `down`.
const PROGRAMS: &str =
    "hook: [sh, -c, 'test ! -e down && cat >> hooked'], alarm: [sh, -c, 'test ! -e down && cat >> alarmed']";
const OVEN: &str = "format: 1\nstation: oven\nhardware: sim\nbridge: {sensors: {tp1: true}}\n\
                    chamber: {model: watlow-f4, address: 'serial:/dev/ttyUSB0@19200'}\n";
const LONG: &str = "[{use: power-up}, {use: wait, with: {duration: 10 h}}]";
const SOAK: &str = "[{use: power-up}, {use: thermal-soak, with: {duration: 10 min}}]";

fn bench(fixture: &str, steps: &str, line: &str) -> Workbench {
    let bench = with_steps(&format!("steps: {steps}"));
    bench.write("f.yaml", format!("{fixture}line: {{{line}}}"));
    bench
}

fn received(bench: &Workbench, file: &str) -> Vec<Value> {
    let text = fs::read_to_string(bench.path(file)).unwrap_or_default();
    text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
}

/// The `key` of all that is in `file`, once nothing waits to be delivered.
fn settled(bench: &Workbench, file: &str, key: &str) -> Value {
    eventually(|| items(&bench.dmdhil("status --json").json(0)["undelivered"]).is_empty().then_some(()));
    received(bench, file).iter().map(|it| it[key].clone()).collect()
}

fn alarm(bench: &Workbench, kind: &str) -> Value {
    eventually(|| received(bench, "alarmed").into_iter().find(|alarm| alarm["kind"] == kind))
}

#[rstest]
#[case::pass("", 0, "pass", json!([]))]
#[case::failure("--inject hot-leak-vdd", 1, "fail", json!(["failure"]))]
#[case::station_error("--inject sensor-stuck", 3, "error", json!(["station_error"]))]
#[case::chamber_left_hot("--inject chamber-lost", 3, "error", json!(["station_error", "station_error"]))]
#[case::bridge_interlock("--inject lid-opens", 3, "error", json!(["interlock", "station_error"]))]
#[case::soak_and_power_down("--inject chamber-runaway", 3, "error", json!(["interlock", "station_error", "station_error"]))]
fn a_run_delivers_its_result_and_its_alarms(
    #[case] more: &str,
    #[case] status: i32,
    #[case] verdict: &str,
    #[case] kinds: Value,
) {
    let bench = bench(OVEN, SOAK, PROGRAMS);
    let run = bench.dmdhil(&format!("{RUN} {more}")).json(status);
    assert_eq!(settled(&bench, "hooked", "verdict"), json!([verdict]));
    assert_eq!(settled(&bench, "alarmed", "kind"), kinds, "{}", run["reason"]);
    for alarm in received(&bench, "alarmed") {
        assert!(alarm["run_id"] == run["run_id"] && alarm["message"].as_str().unwrap().starts_with("SIMULATED oven"));
    }
}

#[test]
fn a_batch_delivers_each_units_result() {
    let bench = bench(OVEN, SOAK, PROGRAMS);
    let units = "--serial A --serial B --inject hot-leak-vdd@B";
    bench.dmdhil(&format!("batch run s.yaml --device DLP3944-Q1 --fixture f.yaml {units} --json")).json(1);
    let serials = settled(&bench, "hooked", "serial");
    assert!(serials == json!(["A", "B"]) || serials == json!(["B", "A"]), "{serials}");
    assert_eq!(settled(&bench, "alarmed", "serial"), json!(["B"]));
}

#[test]
fn a_failure_is_told_while_the_run_goes_on_and_an_attempt_that_is_retried_is_not() {
    let steps = "[{use: program, name: flaky, retries: 1, with: {command: [sh, -c, 'test -e once || ! touch once']}}, \
                 {use: program, name: bad, on_failure: continue, with: {command: ['false']}}, \
                 {use: wait, with: {duration: 10 h}}]";
    let bench = bench(BARE_FIXTURE, steps, PROGRAMS);
    let _run = Running::until(&bench, &format!("{RUN} --sim-speed 1"), "bad: fail");
    assert_eq!(alarm(&bench, "failure")["step"], "bad");
    assert_eq!((received(&bench, "alarmed").len(), received(&bench, "hooked").len()), (1, 0));
}

#[rstest]
#[case("KILL", "runner_died", "interrupted")]
#[case("TERM", "aborted", "aborted")]
fn a_run_that_is_ended_from_outside_raises_an_alarm_and_delivers_again_when_resumed(
    #[case] signal: &str,
    #[case] kind: &str,
    #[case] verdict: &str,
) {
    let bench = bench(BARE_FIXTURE, LONG, PROGRAMS);
    let (mut run, _) = Running::until(&bench, &format!("{RUN} --sim-speed 1"), "power-up: pass");
    run.signal(signal);
    run.0.wait().unwrap();
    let run_id = alarm(&bench, kind)["run_id"].take();
    assert_eq!(settled(&bench, "hooked", "verdict"), json!([verdict]));
    bench.dmdhil(&format!("resume {} --json", run_id.as_str().unwrap())).json(0);
    assert_eq!(settled(&bench, "hooked", "verdict"), json!([verdict, "pass"]));
    assert_eq!(settled(&bench, "alarmed", "kind"), json!([kind]));
}

#[test]
fn a_frozen_runner_raises_an_alarm_and_does_not_look_well() {
    let bench = bench(BARE_FIXTURE, LONG, &format!("{PROGRAMS}, stalled_after: 3 s"));
    let (run, _) = Running::until(&bench, &format!("{RUN} --sim-speed 1"), "Expected end");
    run.signal("STOP");
    assert_eq!(alarm(&bench, "stalled")["step"], "wait");
    let seen = bench.dmdhil("status --json").json(0)["runs"][0].take();
    assert_eq!((&seen["state"], &seen["expected_end"]), (&json!("stalled"), &Value::Null));
}

#[rstest]
#[case("{use: program, with: {command: [sh, -c, 'while test -e s.yaml; do sleep 1; done']}}", "stalled", "no sign")]
#[case("{use: ask, with: {question: Turn the knob.}}", "unanswered", "Turn the knob.")]
fn a_step_that_gets_nowhere_raises_an_alarm(#[case] step: &str, #[case] kind: &str, #[case] said: &str) {
    let bench = bench(BARE_FIXTURE, &format!("[{step}]"), &format!("{PROGRAMS}, stalled_after: 3 s"));
    let _run = Running::until(&bench, RUN, "flash: pass");
    assert!(alarm(&bench, kind)["message"].as_str().unwrap().contains(said));
}

#[test]
fn what_a_program_refuses_is_offered_again_after_the_command_has_ended() {
    let bench = bench(BARE_FIXTURE, "[{use: power-up}]", PROGRAMS);
    bench.write("down", "").dmdhil(&format!("{RUN} --inject vdd-overcurrent")).json(1);
    assert_eq!(items(&bench.dmdhil("status --json").json(0)["undelivered"]).len(), 2);
    fs::remove_file(bench.path("down")).unwrap();
    assert_eq!(settled(&bench, "hooked", "verdict"), json!(["fail"]));
    assert_eq!(settled(&bench, "alarmed", "kind"), json!(["failure"]));
}

/// A copy of the store of a live run is what a loss of power leaves: all files, no lock and no process.
#[test]
fn after_a_loss_of_power_the_next_run_tells_of_the_dead_one() {
    let bench = bench(BARE_FIXTURE, LONG, PROGRAMS);
    let before = Running::until(&bench, &format!("{RUN} --sim-speed 1 --store before"), "power-up: pass").0;
    before.signal("STOP");
    assert!(
        std::process::Command::new("cp")
            .args(["-r", "before", "results"])
            .current_dir(bench.path(""))
            .status()
            .unwrap()
            .success()
    );
    fs::remove_dir_all(bench.path("before")).unwrap();
    drop(before);
    bench.dmdhil(RUN).json(0);
    assert_eq!(settled(&bench, "alarmed", "kind"), json!(["runner_died"]));
    let verdicts = settled(&bench, "hooked", "verdict");
    assert!(items(&verdicts).len() == 2 && items(&verdicts).contains(&json!("interrupted")), "{verdicts}");
}

#[test]
fn a_program_that_hangs_holds_up_neither_the_power_down_nor_the_verdict() {
    let hangs = "[sh, -c, 'while test -e s.yaml; do sleep 1; done; touch ended']";
    let steps = "[{use: power-up}, {use: program, with: {command: ['false']}}]";
    let bench = bench(BARE_FIXTURE, steps, &format!("hook: {hangs}, alarm: {hangs}"));
    let outcome = bench.dmdhil(RUN);
    assert!(outline(&outcome.json(1)).ends_with("program fail, power-down pass"));
    assert!(outcome.stderr.contains("still at work") && !bench.path("ended").exists(), "{}", outcome.stderr);
    // Neither has even run into its own time limit.
    let waiting = bench.dmdhil("status --json").json(0)["undelivered"].take();
    assert!(items(&waiting).len() == 2 && items(&waiting).iter().all(|it| it["error"].is_null()), "{waiting}");
}

#[test]
fn a_program_that_hangs_is_killed_with_all_that_it_started() {
    let hangs = |name| {
        let child = format!("until test -e go || test ! -e s.yaml; do sleep 0.1; done; touch {name}.left");
        format!("{name}: [sh, -c, 'test -e {name} && exit; touch {name}; ({child}) & wait']")
    };
    let line = format!("{}, {}", hangs("hook"), hangs("alarm"));
    let bench = bench(BARE_FIXTURE, "[{use: program, with: {command: ['false']}}]", &line);
    bench.dmdhil(RUN).json(1);
    let outboxes = ["outbox", "alarms"];
    let station = fs::read_dir(bench.path("results/stations")).unwrap().next().unwrap().unwrap().path();
    let is_letter = |entry: fs::DirEntry| !entry.file_name().to_string_lossy().starts_with('.');
    let has_letters = |outbox: &&str| fs::read_dir(station.join(outbox)).unwrap().flatten().any(is_letter);
    eventually(|| (!outboxes.iter().any(has_letters)).then_some(()));
    bench.write("go", "");
    std::thread::sleep(std::time::Duration::from_secs(1));
    assert!(!bench.path("hook.left").exists() && !bench.path("alarm.left").exists());
}

#[test]
fn an_alarm_that_cannot_be_written_to_the_store_still_goes_out() {
    let steps = "[{use: program, on_failure: continue, with: {command: ['false']}}, \
                 {use: program, with: {command: [sh, -c, 'until test -s alarmed; do sleep 0.1; done']}}, \
                 {use: program, name: late, with: {command: [sh, -c, 'mv results/stations gone; exit 2']}}]";
    let bench = bench(BARE_FIXTURE, steps, PROGRAMS);
    bench.dmdhil(RUN).json(1);
    assert_eq!(alarm(&bench, "station_error")["step"], "late");
}

#[test]
fn a_missing_alarm_program_is_refused_and_a_missing_hook_is_named() {
    bench(BARE_FIXTURE, LONG, "alarm: [./missing]").dmdhil(RUN).refused("`line.alarm`: there is no program");
    bench(BARE_FIXTURE, LONG, "alarm: [./s.yaml]").dmdhil(RUN).refused("is not executable");
    let outcome = bench(BARE_FIXTURE, LONG, "hook: [./missing]").dmdhil(RUN);
    assert!(outcome.status == 0 && outcome.stderr.contains("`line.hook`: there is no program"), "{}", outcome.stderr);
}

#[test]
fn a_station_tells_of_a_stopped_line_and_the_environment_has_the_gist() {
    let line =
        "consecutive_failures: 1, alarm: [sh, -c, 'echo \"$DMDHIL_ALARM/$DMDHIL_SERIAL/$DMDHIL_SIMULATED\" >> said']";
    let bench = bench(BARE_FIXTURE, "[{use: program, with: {command: ['false']}}]", line);
    bench.typing("station s.yaml --device DLP3944-Q1 --fixture f.yaml --terminal --json", "$(A)\n").json(3);
    settled(&bench, "alarmed", "kind");
    assert_eq!(fs::read_to_string(bench.path("said")).unwrap(), "failure/$(A)/true\nline_stopped//true\n");
}
