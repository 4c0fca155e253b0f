//! A step's `if`, computed limits and options, and the steps that set the pattern and the light.

use std::fs;

use rstest::rstest;
use serde_json::Value;

use crate::{
    engine::{RUN, outline, with_steps},
    workbench::{Workbench, items, named},
};

/// The start of a step in which the operator types `x`, in mA.
fn reads(name: &str) -> String {
    format!("- {{use: ask, name: {name}, with: {{question: Reading, expect: {{name: x, unit: mA}}}}")
}

const WAIT: &str = "- {use: wait, with: {duration: 1 s}";

fn run(steps: &str, typed: &str, status: i32) -> Value {
    with_steps(&format!("steps:\n{steps}")).typing(RUN, typed.replace(' ', "\n")).json(status)
}

#[rstest]
#[case("left-led.x > 100 mA", "150", "pass")]
#[case("left-led.x > 0.1", "150", "pass")]
#[case("left_led.x > 0.1 A", "100", "not_measured")]
#[case("failed(left-led)", "100", "not_measured")]
fn a_step_runs_only_if_its_condition_holds(#[case] condition: &str, #[case] typed: &str, #[case] verdict: &str) {
    let run = run(&format!("{}}}\n{WAIT}, if: {condition}}}", reads("left-led")), typed, 0);
    assert_eq!(outline(&run), format!("flash pass, left-led pass, wait {verdict}"));
}

#[test]
fn a_skipped_step_is_recorded_and_listed_with_its_reason() {
    let soak = "- {use: thermal-soak, if: a.x > 1 A, with: {duration: 1 h, read_every: 1 h}, steps: [{use: bist}]}";
    let bench = with_steps(&format!("steps:\n{}}}\n- use: power-up\n{soak}", reads("a")));
    let run = bench.typing(&RUN.replace("f.yaml", "sim"), "50").json(0);
    assert_eq!(named(&run["steps"], "thermal-soak")["reason"], "skipped: `a.x > 1 A` does not hold; a.x is 50 mA");
    assert!(outline(&run).ends_with("power-down pass"));
    let report = fs::read_to_string(bench.path(run["report"].as_str().unwrap())).unwrap();
    assert!(report.contains("Skipped steps") && report.contains("1 step skipped"));
    let lot = bench.dmdhil("report --json").json(0);
    assert_eq!(lot["warnings"][0], "steps that were skipped: thermal-soak in 1 of 1 units");
    assert!(bench.dmdhil("check s.yaml --device DLP3944-Q1").stdout.contains("only if       a.x > 1 A"));
}

#[rstest]
#[case::in_a_condition("if: b.x < 1 A", 3)]
#[case::in_a_limit("limits: {waited: {max: = b.x / 1 mA * 1 s}}", 3)]
#[case::no_number("if: a.x / a.x > 0", 3)]
#[case::asked_first("if: measured(b.x) and b.x < 1 A", 0)]
fn a_missing_value_is_an_error_and_the_power_goes(#[case] key: &str, #[case] status: i32) {
    let run =
        run(&format!("- use: power-up\n{}}}\n{}, if: a.x > 0}}\n{WAIT}, {key}}}", reads("a"), reads("b")), "0", status);
    let verdict = if status == 0 { "not_measured" } else { "error" };
    assert!(outline(&run).ends_with(&format!("b not_measured, wait {verdict}, power-down pass")), "{}", outline(&run));
}

#[test]
fn a_power_down_whose_limit_cannot_be_worked_out_still_happens() {
    let down = "- {use: power-down, limits: {VDD.residual: {max: = a.x * 1 Ω}}}";
    let run = run(&format!("- use: power-up\n{}, if: false}}\n{down}", reads("a")), "", 3);
    assert!(outline(&run).ends_with("power-down error, power-down pass"), "{}", outline(&run));
}

#[test]
fn a_run_that_skips_everything_does_not_pass() {
    let bench = with_steps(&format!("parameters: {{long: false}}\nsteps:\n{WAIT}, if: $long}}"));
    assert_eq!(bench.dmdhil(RUN).json(3)["reason"], "every step was skipped, so nothing was tested");
    bench.dmdhil(&format!("{RUN} --set long=true")).json(0);
}

#[test]
fn the_flags_of_a_power_up_are_not_left_to_a_step_that_is_skipped() {
    let bench = with_steps("steps: [{use: power-up}, {use: bist, if: false}]");
    let run = bench.run("s.yaml", "DLP3944-Q1", "--inject sequencer-stalled").json(3);
    assert_eq!(named(&run["steps"], "power-up")["verdict"], "error");
}

#[rstest]
#[case("unit: A}}, limits: {y: {min: = 2 * a.x}}", "0.3", 0)]
#[case("unit: A}}, limits: {y: {min: = 2 * a.x}}", "0.299", 1)]
#[case("unit: mA, min: = 2 * a.x}}", "300", 0)]
#[case("unit: mA, min: = 2 * a.x}}", "299", 1)]
#[case("unit: mA, max: = a.x + 20 mA}}", "171", 1)]
#[case("unit: mA}}, limits: {y: {min: = -0.9 * a.x, max: = -1.1 * a.x}}", "-150", 3)]
#[case("min: = a.x * 1 kΩ, max: 200 V}}", "149", 1)]
#[case("unit: '%', min: = a.x / 1 A}}", "15", 0)]
#[case("unit: '%', min: = a.x / 1 A}}", "14", 1)]
fn a_limit_is_computed_in_the_right_unit(#[case] limit: &str, #[case] typed: &str, #[case] status: i32) {
    let second = format!("- {{use: ask, name: b, with: {{question: Again, expect: {{name: y, {limit}}}");
    let run = run(&format!("{}}}\n{second}", reads("a")), &format!("150 {typed}"), status);
    assert!(named(&run["steps"], "b")["notes"].to_string().contains("a.x is 150 mA"));
}

#[test]
fn a_value_is_passed_on_to_later_options() {
    let later =
        "- {use: wait, with: {duration: = a.x / 1 mA * 1 s}}\n- {use: ask, with: {question: 'Set ${= a.x / 1 mA} mA'}}";
    let run = run(&format!("{}}}\n{later}", reads("a")), "150 done", 0);
    assert_eq!(named(&run["steps"], "wait")["measurements"][0]["value"].as_f64().unwrap().round(), 150.0);
    assert_eq!(named(&run["steps"], "ask")["measurements"][0]["note"], "Set 150 mA");
}

#[rstest]
fn text_of_the_first_release_stays_text(
    #[values("= 2 + 3", "= see manual.pdf =", "= log.txt", "${= x}", "= VDD.current > 1 A?")] text: &str,
) {
    let bench = with_steps(&format!("steps: [{{use: ask, with: {{question: '{text}'}}}}]"));
    let run = bench.typing(RUN, "\n").json(0);
    let step = named(&run["steps"], "ask");
    assert!(step["measurements"][0]["note"] == text && step["notes"].to_string().contains("Taken as text"), "{step}");
    assert!(bench.dmdhil("check s.yaml --device DLP3944-Q1").stdout.contains("taken as text s.yaml:2:"));
}

#[rstest]
#[case("max: 10 A", Some("waiver 17"))]
#[case("min: 1 mA", Some("waiver 17"))]
#[case("max: 130 mA", None)]
fn a_waiver_is_kept_for_as_long_as_the_limit_is_wider(#[case] later: &str, #[case] reason: Option<&str>) {
    let limits = format!("'VDD.curr*': {{max: 15 A, reason: waiver 17}}, VDD.current: {{{later}}}");
    let run = run(&format!("- {{use: power-up, limits: {{{limits}}}}}"), "", 0);
    assert_eq!(named(&named(&run["steps"], "power-up")["measurements"], "VDD.current")["loosened"].as_str(), reason);
}

#[test]
fn a_step_sees_its_own_round_of_a_group_and_a_later_one_sees_all() {
    let after = format!("{WAIT}, name: after, if: max(a.x) == 9 mA and last(a.x) == 2 mA}}");
    let bench =
        with_steps(&format!("steps:\n{}}}\n- {{include: part.yaml, repeat: 3, if: a.x == 0}}\n{after}", reads("a")));
    bench.write("part.yaml", format!("suite: part\nsteps:\n{}}}\n{WAIT}, if: a.x > 5 mA}}", reads("a")));
    let run = bench.typing(RUN, "0\n1\n9\n2\n").json(0);
    let rounds = "a pass, wait not_measured, a pass, wait pass, a pass, wait not_measured";
    assert_eq!(outline(&run), format!("flash pass, a pass, {rounds}, after pass"));
}

#[test]
fn the_last_attempt_gives_the_value() {
    let first = format!("{}, limits: {{x: {{max: 5 mA}}}}, retries: 1}}", reads("a"));
    let run = run(&format!("{first}\n{WAIT}, if: a.x < 5 mA}}"), "9 1", 0);
    assert_eq!(outline(&run), "flash pass, a fail, a pass, wait pass");
}

#[test]
fn a_read_point_is_held_to_the_reading_before_the_stress() {
    let point = "{use: ask, name: b, with: {question: Again, expect: {name: x, unit: mA, max: = 1.1 * a.x}}}";
    let soak = format!(
        "- {{use: thermal-soak, with: {{temperature: 30 °C, duration: 2 min, read_every: 1 min}}, steps: [{point}]}}"
    );
    let bench =
        with_steps(&format!("steps:\n- use: power-up\n{}}}\n{soak}\n{WAIT}, if: max(b.x) == 110 mA}}", reads("a")));
    let line = RUN.replace("f.yaml", "sim");
    assert_eq!(named(&bench.typing(&line, "100\n110\n105\n").json(0)["steps"], "wait")["verdict"], "pass");
    bench.typing(&line, "100\n110\n111\n").json(1);
}

#[rstest]
#[case("- {use: bist, if: aa.x > 1}", "s.yaml:5:19: in `aa.x > 1`: unknown earlier step `aa`")]
#[case("- {use: bist, if: a.y > 1}", "unknown measurement `y`")]
#[case("- {use: bist, if: bist.x > 1}", "unknown earlier step `bist`")]
#[case("- {use: bist, if: passed(wait)}\nWAIT}", "unknown earlier step `wait`")]
#[case("- {use: bist, if: a.x > 1 V}", "a value in A does not go with a value in V")]
#[case("- {use: bist, if: a.x}", "neither true nor false")]
#[case("WAIT, repeat: 2}\n- {use: bist, if: wait.waited > 1}", "say which with `min(wait.waited)`")]
#[case("WAIT, limits: {waited: {min: = 2 * a.x}}}", "it gives a value in A, and `waited` is in s")]
#[case("WAIT, limits: {waited: {min: = a.x > 1}}}", "a number is needed")]
#[case("- {use: wait, with: {duration: = a.x}}", "expected a value in s")]
#[case("- {use: ask, with: {question: = a.y}}", "unknown measurement `y`")]
#[case("- {use: ask, with: {question: = b.x}}\nWAIT, if: a.x > 1}", "`b.x` is no measurement of an earlier step")]
#[case("- {use: wait, with: {duration: = b.x}}", "unknown earlier step `b`")]
#[case("- {use: ask, with: {question: Again, expect: {unit: mA, max: = a.x + 20}}}", "each value with its unit")]
#[case("- {use: ask, with: {question: Again, expect: {unit: mA, max: '= max(a.x, 20)'}}}", "each value with its unit")]
#[case(
    "- {use: ask, with: {question: Again, expect: {unit: mA, min: = 2 if a.x > 1 else 3}}}",
    "each value with its unit"
)]
#[case("- {use: thermal-soak, with: {duration: = a.x}}", "none can be computed")]
#[case("- {use: power-down, if: a.x > 1}", "no `if` may skip it")]
#[case("- {use: light, with: {state: off}, if: a.x > 1}", "no `if` may skip it")]
#[case("- use: power-down\n- {include: bist, if: a.x > 1}", "no `if` may skip it")]
#[case("- use: power-down\n- {use: light, with: {state: on}}", "the unit has no power")]
#[case("- {use: show, with: {pattern: gray}}", "go together")]
#[case("- {use: ask, with: {question: Amperes, expect: {max: 100 ma}}}", "unknown unit `ma`")]
#[case("- {use: ask, with: {question: Lux, expect: {min: 1 lx, max: 1 klx}}}", "expected a value in lx")]
fn a_wrong_formula_is_refused_before_anything_starts(#[case] steps: &str, #[case] cause: &str) {
    let bench = with_steps(&format!("steps:\n- use: power-up\n{}}}\n{}", reads("a"), steps.replace("WAIT", WAIT)));
    bench.run("s.yaml", "DLP3944-Q1", "").refused(cause);
    assert!(!bench.path("results").exists());
}

#[rstest]
#[case("power-up.VDD.current > 1 mA", 2)]
#[case("measured(power-up.VDD.current) and power-up.VDD.current > 1 mA", 0)]
fn a_formula_may_not_rest_unasked_on_what_the_bench_cannot_measure(#[case] condition: &str, #[case] status: i32) {
    let bench = with_steps(&format!("steps:\n- use: power-up\n{WAIT}, if: {condition}}}"));
    bench.write("f.yaml", "format: 1\nstation: a\nhardware: sim\nbridge: {shunts: false}").dmdhil(RUN).json(status);
}

/// Cuts the journal of `run` as if the process had died just before it wrote `cue`, and resumes.
fn resume_from(bench: &Workbench, run: &Value, cue: &str, typed: &str, status: i32) -> Value {
    let folder = bench.path(run["report"].as_str().unwrap()).with_file_name("");
    let journal = fs::read_to_string(folder.join("journal.jsonl")).unwrap();
    fs::write(folder.join("journal.jsonl"), &journal[..journal.find(cue).unwrap()]).unwrap();
    fs::remove_file(folder.join("seal.json")).unwrap();
    bench.typing(&format!("resume {} --json", run["run_id"].as_str().unwrap()), typed).json(status)
}

#[rstest]
#[case("\"name\":\"wait\"")]
#[case("\"name\":\"b\"")]
#[case("\"name\":\"x\",\"value\":0.3")]
fn a_resumed_run_decides_and_computes_alike(#[case] cue: &str) {
    let last = format!("{}, limits: {{x: {{min: = 2 * a.x}}}}}}", reads("b"));
    let bench = with_steps(&format!("steps:\n{}}}\n{WAIT}, if: a.x > 1 A}}\n{last}", reads("a")));
    let run = resume_from(&bench, &bench.typing(RUN, "150\n300\n").json(0), cue, "299", 1);
    assert_eq!(
        outline(&run).replace("flash pass, ", "").replace(", flash pass", ""),
        "a pass, wait not_measured, b fail"
    );
    let b = named(&run["steps"], "b");
    assert!(b["measurements"][0]["min"] == 0.3 && items(&b["notes"]).len() == 1, "{b}");
}

#[test]
fn the_full_bench_shows_patterns_and_switches_its_light() {
    let steps = "{use: light, with: {state: off}}, {use: power-up}, {use: light, with: {state: on}}, \
                 {use: show, sweep: {pattern: [white, black, checkerboard]}}, {use: show, with: {pattern: gray, gray: 20 %}}";
    let run = with_steps(&format!("steps: [{steps}]")).run("s.yaml", "DLP3944-Q1", "").json(0);
    assert_eq!(named(&run["steps"], "show")["measurements"][0]["note"], "gray 51");
}
