//! Programs that speak JSON lines. The system test `python` has the Python module.
#![cfg(unix)]

use std::fs;

use rstest::rstest;

use crate::{
    engine::{RUN, with_steps},
    workbench::{Workbench, items, named},
};

const LUX: &str = r#"echo '{"measurement": {"name": "lux", "value": 412, "unit": "lx"}}'"#;
const DONE: &str = r#"echo '{"done": 1}'"#;

/// A step that expects `lux` of a shell script, in which `LUX` and `DONE` stand for those messages.
fn with_script(script: &str, options: &str) -> Workbench {
    let with = format!("command: [sh, p.sh], expect: [{{name: lux, min: 400 lx}}], {options}");
    let bench = with_steps(&format!("steps:\n- {{use: json-lines, name: p, with: {{{with}}}}}"));
    bench.write("p.sh", script.replace("LUX", LUX).replace("DONE", DONE));
    bench
}

#[rstest]
#[case(r#""name": "lux", "value": 400"#, 0, "")]
#[case(r#""name": "lux", "value": 399, "unit": "lx""#, 1, "lux 399 lx")]
#[case(r#""name": "lux", "value": 399, "min": 0"#, 1, "≥ 400 lx")]
#[case(r#""name": "lux", "value": 412, "min": 420"#, 1, "≥ 420 lx")]
#[case(r#""name": "lux", "value": 399, "uncertainty": 2"#, 3, "less than the instrument resolves")]
#[case(r#""name": "lux", "value": 412, "unit": "klx""#, 3, "it is in klx, and the suite expects lx")]
#[case(r#""name": "lux", "value": null"#, 3, "not a finite number")]
#[case(r#""name": "lux", "value": 9.9e37"#, 3, "overload")]
#[case(r#""name": "lux", "value": NaN"#, 3, "not one message in JSON")]
#[case(r#""name": "lux", "value": true"#, 3, "it must be a number")]
#[case(r#""name": "lux", "value": "412""#, 3, "text is judged only")]
#[case(r#""name": "lux", "value": 412, "maximum": 1"#, 3, "unknown key `maximum`")]
#[case(r#""name": "lux", "value": 412, "min": "a""#, 3, "expected a number")]
#[case(r#""name": "Lux", "value": 412"#, 3, "without measuring `lux`")]
#[case(r#""name": "leak", "value": 3, "unit": "mA", "max": 2"#, 1, "leak 3 mA (limit ≤ 2 mA)")]
#[case(r#""name": "sealed", "value": false"#, 1, "sealed")]
fn a_measurement_is_judged_or_refused(#[case] fields: &str, #[case] status: i32, #[case] reason: &str) {
    let run = with_script(&format!("echo '{{\"measurement\": {{{fields}}}}}'; DONE"), "").dmdhil(RUN).json(status);
    assert!(run["reason"].as_str().unwrap_or_default().contains(reason), "{}", run["reason"]);
}

#[rstest]
#[case::dies("LUX; echo no meter >&2; exit 1", "ended with exit status: 1 before it was done; it said \"no meter\"")]
#[case::forgets("LUX", "before it was done")]
#[case::is_killed("LUX; kill -9 $$", "before it was done")]
#[case::ends_badly("LUX; DONE; exit 1", "ended with exit status: 1")]
#[case::chatters("echo Hello; LUX; DONE", "cannot read its line \"Hello\"")]
#[case::is_cut_off("LUX; printf '{\"done\": 1'", "cannot read its line")]
#[case::is_no_text("printf '\\377\\376\\n'", "cannot read its line")]
#[case::never_ends_its_line("head -c 50000000 /dev/zero", "a line of over 44 MiB")]
#[case::goes_on("LUX; DONE; LUX", "after it was done")]
#[case::repeats_itself("LUX; LUX; DONE", "measured `lux` twice")]
#[case::is_out_of_step("LUX; echo '{\"done\": 2}'", "done with step 2")]
#[case::gives_up("LUX; echo '{\"error\": \"the lamp is cold\"}'", "sh: the lamp is cold")]
fn a_broken_program_is_an_error_of_the_station(#[case] script: &str, #[case] reason: &str) {
    let run = with_script(script, "").dmdhil(RUN).json(3);
    assert!(run["reason"].as_str().unwrap().contains(reason), "{}", run["reason"]);
}

#[rstest]
#[case::silent("exec sleep 600", "longest_silence: 0.2 s", "it has hung")]
#[case::busy(
    "while :; do echo '{\"progress\": {\"share\": 0}}'; sleep 0.05; done",
    "}, timeout: 0.3 s, at: {",
    "timed out"
)]
fn a_hung_program_is_ended(#[case] script: &str, #[case] options: &str, #[case] reason: &str) {
    let bench = with_script(&format!("echo $$ >pid; {script}"), options);
    let run = bench.dmdhil(RUN).json(3);
    assert!(run["reason"].as_str().unwrap().contains(reason), "{}", run["reason"]);
    let is_alive =
        std::process::Command::new("sh").args(["-c", "kill -0 $(cat pid)"]).current_dir(bench.path("")).output();
    assert!(!is_alive.unwrap().status.success());
}

#[test]
fn a_program_prompts_draws_and_attaches_and_a_copy_of_the_store_has_its_file() {
    let script = r#"read start
printf '\357\273\277{"prompt": {"question": "Which meter?", "expects": "text"}}\r\n\r\n'; read answer; echo "$answer" >&2
echo '{"series": {"name": "<Warm-up>", "x": [0, 1], "y": [1, null], "unit": "cd/m²", "x_unit": "ms"}}'
echo '{"attachment": {"name": "../../journal.jsonl", "base64": "aGk="}}'
LUX; DONE"#;
    let bench = with_script(script, "");
    let run = bench.typing(RUN, "M7").json(0);
    assert!(named(&run["steps"], "p")["notes"].to_string().contains(r#"{\"answer\":\"M7\"}"#));
    let name = "attachments/1-.._.._journal.jsonl";
    assert_eq!(run["digests"][name], dmdhil_dmd::digest("hi"));
    let report = fs::read_to_string(bench.path(run["report"].as_str().unwrap())).unwrap();
    assert!(report.contains("&lt;Warm-up&gt;") && report.contains("<th>Attachment"));
    bench.dmdhil("sync copy --json").json(0);
    let copy = format!("copy/runs/{}/{name}", run["run_id"].as_str().unwrap());
    assert_eq!(fs::read(bench.path(&copy)).unwrap(), b"hi");
    bench.dmdhil("verify --store copy --json").json(0);
    assert!(bench.write(&copy, "ho").dmdhil("verify --store copy --json").json(1).to_string().contains(name));
}

#[test]
#[cfg(target_os = "linux")]
fn what_a_hung_program_has_started_ends_with_it() {
    let bench = with_script("mkfifo pipe; sleep 600 3<>pipe & wait", "longest_silence: 2 s");
    bench.dmdhil(RUN).json(3);
    // A pipe that nobody has open for writing is at its end.
    let mut read = std::process::Command::new("dd");
    assert!(read.args(["if=pipe", "iflag=nonblock"]).current_dir(bench.path("")).output().unwrap().status.success());
}

#[test]
fn what_a_kept_program_says_late_is_not_the_next_unit_s() {
    let each = r#"n=$((n + 1)); echo "{\"done\": $n}"; LUX"#;
    let bench = with_script(&format!("while read -r start; do {each}; done"), "keep_running: true");
    bench.typing("station s.yaml --device DLP3944-Q1 --fixture f.yaml --lot L1 --terminal --json", "U1\nU2\n");
    let runs = bench.dmdhil("runs --json").json(0);
    assert!(runs["runs"][0]["verdict"] == "error" && runs["runs"][1]["verdict"] == "error", "{runs}");
}

#[test]
fn a_program_that_is_kept_serves_every_step_and_unit() {
    let first = "{use: json-lines, name: a, with: &a {command: [sh, p.sh], keep_running: true, expect: [{name: lux, unit: lx}]}}";
    let second = "{use: json-lines, with: {<<: *a, values: {half: = a.lux / 2, id: 007}}, at: {logic: min}}";
    let bench = with_steps(&format!("steps: [{{use: power-up}}, {first}, {second}]"));
    let each = format!("echo \"$start\" >>told; n=$((n + 1)); {LUX}; echo \"{{\\\"done\\\": $n}}\"");
    bench.write("p.sh", format!("echo began >>life; while read -r start; do {each}; done; echo ended >>life"));
    bench.typing("station s.yaml --device DLP3944-Q1 --fixture f.yaml --lot L1 --terminal --json", "U1\nU2\n").json(0);

    assert!(items(&bench.dmdhil("runs --json").json(0)["runs"]).iter().all(|run| run["verdict"] == "pass"));
    assert_eq!(fs::read_to_string(bench.path("life")).unwrap(), "began\nended\n");
    let told = fs::read_to_string(bench.path("told")).unwrap();
    let start = &serde_json::from_str::<serde_json::Value>(told.lines().last().unwrap()).unwrap()["start"];
    assert!(start["id"] == 4 && start["serial"] == "U2" && start["socket"].is_string(), "{start}");
    assert!(start["conditions"][0]["label"] == "min" && start["values"]["id"] == "007", "{start}");
    assert!(start["values"]["half"] == "206 lx" && start["numbers"]["half"] == 206.0, "{start}");
}

#[test]
fn a_replay_starts_no_program_and_computes_alike() {
    let first = "{use: json-lines, name: a, with: &a {command: [./p.sh], expect: [{name: lux, unit: lx}]}}";
    let second =
        "{use: json-lines, if: a.lux > 1, with: {<<: *a, values: {x: = a.lux}}, limits: {lux: {min: = 2 * a.lux}}}";
    let bench = with_steps(&format!("steps: [{first}, {second}]"));
    bench.write("p.sh", format!("#!/bin/sh\n{LUX}; {DONE}"));
    std::process::Command::new("chmod").arg("+x").arg(bench.path("p.sh")).status().unwrap();
    let run = bench.dmdhil(&format!("{RUN} --record wire")).json(1);
    fs::remove_file(bench.path("p.sh")).unwrap();
    let replay = bench.dmdhil("replay wire --out again --json").json(1);
    assert!(replay["reason"] == run["reason"] && replay["replay"]["departure"].is_null(), "{replay}");
}

#[test]
fn a_plain_program_gets_its_conditions_and_earlier_values() {
    let first = "{use: program, name: a, with: {command: [echo, 150], expect: {name: x, unit: mA}}}";
    let command = r#"[sh, -c, 'echo "$DMDHIL_CONDITIONS $0"', = 2 * a.x]"#;
    let second = format!(
        "{{use: program, with: {{command: {command}, expect: {{equals: logic=min 0.3}}}}, at: {{logic: min}}}}"
    );
    with_steps(&format!("steps: [{{use: power-up}}, {first}, {second}]")).dmdhil(RUN).json(0);
}
