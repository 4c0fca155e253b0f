//! `run --record`, `replay`, the last exchanges before an error, and the log.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::TcpListener,
    process::Stdio,
    thread,
};

use rstest::rstest;
use serde_json::Value;

use crate::workbench::{Workbench, items, named};

const METER_SUITE: &str = "suite: meter\nsteps:\n- { use: wait, with: { duration: 30 ms } }\n- include: more.yaml\n";
const MORE: &str = "suite: more\nsteps:\n\
    - { name: volts, use: query, with: { instrument: meter, command: 'READ?', expect: { name: v, unit: V, max: 4 V } } }\n";

fn results(run: &Value) -> Vec<[&Value; 4]> {
    items(&run["steps"])
        .iter()
        .map(|step| ["name", "verdict", "reason", "measurements"].map(|key| &step[key]))
        .collect()
}

/// The replay of the recording `wire`, which must be true to the `run`.
#[track_caller]
fn replays_alike(bench: &Workbench, run: &Value, status: i32) -> Value {
    let replay = bench.dmdhil("replay wire --out again --json").json(status);
    assert_eq!(replay["replay"]["departure"], Value::Null);
    assert_eq!(items(&replay["replay"]["differences"]), [] as [Value; 0]);
    assert_eq!((results(&replay), &replay["verdict"]), (results(run), &run["verdict"]));
    replay
}

/// A bench whose only instrument is a meter on loopback, which takes one connection.
fn with_a_meter(reading: &'static str) -> Workbench {
    let (bench, listener) = (Workbench::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let meter = format!("{{ address: 'tcp:{}', timeout: 2 s }}", listener.local_addr().unwrap());
    bench.write("lab.yaml", format!("format: 1\nstation: lab\nhardware: attached\ninstruments:\n  meter: {meter}\n"));
    bench.write("suite.yaml", METER_SUITE).write("more.yaml", MORE);
    thread::spawn(move || {
        let (socket, _) = listener.accept().unwrap();
        for command in BufReader::new(&socket).lines().map_while(Result::ok) {
            (&socket).write_all(if command == "*IDN?" { "Loopback,Meter,1,1\n" } else { reading }.as_bytes()).unwrap();
        }
    });
    bench
}

const ON_THE_METER: &str = "run suite.yaml --device DLP470NE --fixture lab.yaml --serial A1 --json";

fn record_the_meter(reading: &'static str, status: i32) -> (Workbench, Value) {
    let bench = with_a_meter(reading);
    let run = bench.dmdhil(&format!("{ON_THE_METER} --record wire")).json(status);
    for file in ["lab.yaml", "suite.yaml", "more.yaml"] {
        fs::remove_file(bench.path(file)).unwrap();
    }
    (bench, run)
}

fn edit(bench: &Workbench, change: impl Fn(&str) -> String) {
    bench.write("wire", change(&fs::read_to_string(bench.path("wire")).unwrap()));
}

#[rstest]
#[case("production --device DLP3020-Q1 --fixture sim", 0)]
#[case("board-regression --device DLP3020-Q1 --fixture sim-board", 0)]
#[case("quick.yaml --device DLP6500 --fixture sim", 0)]
#[case("quick.yaml --device DLP4710 --fixture sim", 0)]
#[case("power-sequencing --device DLP3944-Q1 --fixture sim --inject vbias-short", 1)]
#[case("bist --device DLP470NE --fixture sim --inject converter-freezes", 3)]
#[case("thermal-soak --device DLP781NE --fixture sim --inject chamber-lost", 3)]
#[case("bist --device DLP781NE --fixture sim --inject flash-stuck-bit", 3)]
fn a_replay_of_the_twin_gives_the_same_results(#[case] what: &str, #[case] status: i32) {
    let bench = Workbench::new();
    bench.write("quick.yaml", crate::kits::QUICK);
    let run = bench.dmdhil(&format!("run {what} --serial A1 --json --record wire")).json(status);
    replays_alike(&bench, &run, status);
}

#[rstest]
#[case("3.3\n", 0)]
#[case("5\n", 1)]
#[case("", 3)]
fn a_replay_needs_neither_the_equipment_nor_the_files_and_is_no_test(
    #[case] reading: &'static str,
    #[case] status: i32,
) {
    let (bench, run) = record_the_meter(reading, status);
    let before = bench.dmdhil("runs --json").json(0);
    let replay = replays_alike(&bench, &run, status);
    assert_eq!(bench.dmdhil("runs --json").json(0), before);
    assert_eq!((&run["simulated"], &replay["simulated"]), (&false.into(), &true.into()));
    assert!(
        fs::read_to_string(bench.path(replay["report"].as_str().unwrap())).unwrap().contains("replay of a recording")
    );
    bench.dmdhil("replay wire --out results").refused("a replay joins no store");
}

#[test]
fn a_replay_judges_what_the_recording_holds() {
    let (bench, _) = record_the_meter("3.3\n", 0);
    edit(&bench, |text| text.replace(r#""sent":"READ?","got":"3.3""#, r#""sent":"READ?","got":"4.5""#));
    let replay = bench.dmdhil("replay wire --out again --json").json(1);
    assert!(items(&replay["replay"]["differences"]).contains(&"volts: v was 3.3 (pass), and is 4.5 (fail)".into()));
}

#[rstest]
#[case::another_command(r#""sent":"READ?""#, r#""sent":"MEAS?""#, r#"of the recording has `query` "MEAS?""#)]
#[case::one_more(r#""to":"run","do":"end""#, r#""to":"usb","do":"list""#, "now do `end` (run), but line")]
#[case::damaged(r#""got":"3.3"}"#, r#""got":"3."#, "is damaged or cut")]
fn a_departure_is_an_error_and_has_its_line(#[case] old: &str, #[case] new: &str, #[case] said: &str) {
    let (bench, _) = record_the_meter("3.3\n", 0);
    edit(&bench, |text| text.replace(old, new));
    let replay = bench.dmdhil("replay wire --out again --json").json(3);
    assert!(replay["replay"]["departure"].as_str().unwrap().contains(said), "{}", replay["replay"]);
    assert_eq!((&replay["verdict"], &replay["bin"]), (&"error".into(), &Value::Null));
}

#[test]
fn a_recording_that_is_cut_anywhere_never_passes() {
    let (bench, _) = record_the_meter("3.3\n", 0);
    let whole = fs::read_to_string(bench.path("wire")).unwrap();
    for (end, _) in whole.trim_end().match_indices('\n') {
        let replay = bench.write("wire", &whole[..=end]).dmdhil(&format!("replay wire --out {end} --json")).json(3);
        assert!(replay["reason"].as_str().unwrap().contains("the recording ends at line"), "{}", replay["reason"]);
    }
}

#[test]
fn other_files_are_neither_replayed_nor_overwritten() {
    let bench = Workbench::new();
    bench.write("notes", "mine").dmdhil("replay notes").refused("it is no recording");
    bench.run("bist", "DLP470NE", "--record notes").refused("is there already");
    assert_eq!(fs::read_to_string(bench.path("notes")).unwrap(), "mine");
    let mut refused = bench.command("run bist --device DLP470NE --fixture sim --record wire --serial");
    assert!(refused.arg(" ").output().unwrap().status.code() == Some(2) && !bench.path("wire").exists());
    bench.write("later", r#"{"recording":2}"#).dmdhil("replay later").refused("it has format 2");
}

#[cfg(unix)]
#[test]
fn a_replay_starts_no_program_and_asks_no_question() {
    let bench = Workbench::new();
    let steps = "- { use: program, with: { command: [sh, -c, 'touch ran; echo 7'], expect: { name: n, min: 5 } } }\n\
                 - { use: ask, with: { question: 'Is it clean?', answer: yes } }\n";
    bench.write("suite.yaml", format!("suite: outside\nsteps:\n{steps}"));
    let run =
        bench.typing("run suite.yaml --device DLP470NE --fixture sim --serial A1 --json --record wire", "n\n").json(1);
    fs::remove_file(bench.path("ran")).unwrap();
    let replay = replays_alike(&bench, &run, 1);
    assert_eq!(named(&named(&replay["steps"], "program")["measurements"], "n")["value"], 7.0);
    assert!(!bench.path("ran").exists());
}

#[cfg(unix)]
#[test]
fn a_run_that_was_stopped_is_replayed_up_to_there() {
    let bench = Workbench::new();
    let steps =
        "- use: power-up\n- { use: program, with: { command: [sh, -c, 'kill -INT $PPID; sleep 9'] } }\n- use: bist\n";
    let run = bench
        .write("suite.yaml", format!("suite: a\nsteps:\n{steps}"))
        .run("suite.yaml", "DLP470NE", "--record wire")
        .json(3);
    assert_eq!(replays_alike(&bench, &run, 3)["verdict"], "aborted");
}

#[rstest]
#[case("3.3\n", 0)]
#[case("OVLD\n", 3)]
fn an_error_of_the_station_leaves_the_last_exchanges(#[case] reading: &'static str, #[case] status: i32) {
    let bench = with_a_meter(reading);
    let run = bench.dmdhil(ON_THE_METER).json(status);
    let kept = fs::read_to_string(bench.path(run["report"].as_str().unwrap()).with_file_name("last-exchanges.jsonl"));
    assert_eq!(kept.is_ok_and(|text| text.trim_end().ends_with(r#""sent":"READ?","got":"OVLD"}"#)), status == 3);
    bench.dmdhil("verify --json").json(0);
}

#[rstest]
#[case("", [false, false, false])]
#[case("-v", [true, false, false])]
#[case("-vv", [true, true, false])]
#[case("-vvv", [true, true, true])]
fn the_log_has_as_much_as_is_asked_for(#[case] flag: &str, #[case] expected: [bool; 3]) {
    let outcome = with_a_meter("3.3\n").dmdhil(&format!("{ON_THE_METER} {flag}"));
    outcome.json(0);
    let said = [r#"started serial="A1" step="volts""#, r#"query "READ?" -> "3.3""#, r#"write "READ?\n""#];
    assert_eq!(said.map(|line| outcome.stderr.contains(line)), expected, "{}", outcome.stderr);
}

#[test]
fn a_log_that_nobody_reads_does_not_stop_the_run() {
    let bench = Workbench::new();
    let mut command = bench.command("run power-sequencing --device DLP470NE --fixture sim --serial A1 -vvv");
    let mut run = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    // Waiting leaves the pipe open, and the log is far longer than a pipe holds.
    assert!(run.wait().unwrap().success());
    assert!(!std::io::read_to_string(run.stderr.unwrap()).unwrap().contains("The unit is safe to remove"));
}
