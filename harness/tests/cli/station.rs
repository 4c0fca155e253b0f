//! The rules of the line, at the terminal and over HTTP. The page itself has a system test.

use std::fs;

use rstest::rstest;
use serde_json::{Value, json};

use crate::{
    engine::{BARE_FIXTURE, with_steps},
    server::{JSON, Server},
    workbench::{Outcome, Workbench, items},
};

const STATION: &str = "station s.yaml --device DLP3944-Q1 --fixture f.yaml --json";

/// A station whose operator decides each verdict by answering `y` or `n`.
fn line_with(rules: &str) -> Workbench {
    let bench = with_steps("steps: [{use: ask, with: {question: Good?, answer: yes}}]");
    bench.write("f.yaml", format!("{BARE_FIXTURE}line: {{{rules}}}"));
    bench
}

/// Enters each word of `input` as a line.
fn shift(bench: &Workbench, more: &str, input: &str) -> Outcome {
    bench.typing(&format!("{STATION} --terminal {more}"), input.replace(' ', "\n"))
}

fn serve(bench: &Workbench, more: &str) -> Server {
    Server::start(bench, &format!("{STATION} {more}"))
}

/// Such as `A pass, B fail`, the oldest first.
fn tested(view: &Value) -> String {
    let unit = |it: &Value| format!("{} {}", it["serial"].as_str().unwrap(), it["verdict"].as_str().unwrap());
    items(&view["recent"]).iter().rev().map(unit).collect::<Vec<_>>().join(", ")
}

const GOLDEN: &str = "golden: {serial: G, every: 8 h}";

#[rstest]
#[case::framing("", "\x02]C00012\x03\r y 1e5\ry\r", 0, "0012 pass, 1e5 pass", "Safe to remove")]
#[case::pattern("serial_pattern: 'SN\\d'", "XX1 SN1 y", 0, "SN1 pass", "does not fit")]
#[case::duplicate("", "A y A n", 0, "A pass, A fail", "Duplicate serial")]
#[case::retests("retests: 1", "A n A n A B y", 0, "A fail, A fail, B pass", "retest limit of 1")]
#[case::retests_in_any_case(
    "retests: 1",
    "sn-a n Sn-A n SN-A B y",
    0,
    "sn-a fail, Sn-A fail, B pass",
    "retest limit of 1"
)]
#[case::refusal_hides_the_pass("serial_pattern: A", "A y B", 0, "A pass", "######## NOT TESTED")]
#[case::a_pass_ends_a_row("consecutive_failures: 2", "A n B y C n", 0, "A fail, B pass, C fail", "FAIL")]
#[case::row("consecutive_failures: 2", "A n B n C", 3, "A fail, B fail", "stopped: 2 consecutive failures")]
#[case::released("consecutive_failures: 1", "A n /release B y", 0, "A fail, B pass", "released")]
#[case::calibration("calibrations: {scope: 2001-01-31}", "A /release A", 3, "", "`scope` ran out")]
#[case::golden_first(GOLDEN, "A G y A y", 0, "G pass, A pass", "golden-unit check is due")]
#[case::golden_in_any_case(GOLDEN, "g y A y", 0, "g pass, A pass", "PASS")]
#[case::golden_fails(GOLDEN, "G y G n /release /replaced A", 3, "G pass, G fail", "golden unit failed")]
#[case::golden_again(GOLDEN, "G n G y A y", 0, "G fail, G pass, A pass", "golden unit failed")]
#[case::golden_lapses("golden: {serial: G, every: 1 ns}", "G y A", 0, "G pass", "golden-unit check is due")]
#[case::worn("socket_life: 1", "A y B /replaced C y", 0, "A pass, C pass", "replace it")]
#[case::label_of_the_only_socket("", "@1 A y @B y", 0, "A pass, @B pass", "PASS")]
#[case::slip_in_a_command("", "A y /Lot /opertor /7 y", 0, "A pass, /7 pass", "######## NO VERDICT")]
#[case::nobody_answers("", "A", 0, "A error", "STATION ERROR")]
fn the_line_keeps_its_rules(
    #[case] rules: &str,
    #[case] input: &str,
    #[case] status: i32,
    #[case] units: &str,
    #[case] said: &str,
) {
    let outcome = shift(&line_with(rules), "", input);
    assert_eq!(tested(&outcome.json(status)), units, "{}", outcome.stderr);
    assert!(outcome.stderr.contains(said), "{}", outcome.stderr);
}

#[test]
fn a_restart_forgets_no_count_and_no_stop() {
    let bench = line_with("retests: 0, consecutive_failures: 2");
    shift(&bench, "", "A y B n").json(0);
    assert_eq!(tested(&shift(&bench, "", "A C n").json(3)), "C fail");
    let view = shift(&bench, "", "D /release E y").json(0);
    assert_eq!((tested(&view).as_str(), &view["sockets"][0]["insertions"]), ("E pass", &json!(4)));
}

#[cfg(unix)]
#[test]
fn a_station_that_is_killed_forgets_neither_a_failure_nor_that_its_unit_may_have_power() {
    let bench = line_with("retests: 0");
    let steps = "steps: [{use: power-up}, {use: program, on_failure: continue, with: {command: ['false']}}, \
                 {use: ask, with: {question: Good?, answer: yes}}]";
    let server = serve(bench.write("s.yaml", format!("suite: s\n{steps}")), "");
    server.order(json!({ "order": "scan", "barcode": "A" }));
    server.wait_for(|socket| socket["question"].is_object());
    drop(server);

    let again = shift(&bench, "", "a");
    assert_eq!(again.json(0)["sockets"][0]["check_first"], true);
    assert!(again.stderr.contains("DO NOT REMOVE") && again.stderr.contains("retest limit"), "{}", again.stderr);
    assert_eq!(tested(&shift(&bench, "", "B y").json(0)), "B fail");
    assert_eq!(shift(&bench, "", "").json(0)["sockets"][0]["check_first"], false);
}

#[test]
fn the_yield_is_of_first_tests_and_the_barcode_gives_the_lot() {
    let bench = line_with(&format!("serial_pattern: '(?<lot>L.)-(?<serial>.+)', {GOLDEN}"));
    let view = shift(&bench, "", "G y L1-A n L1-A y L1-B y L1-C y L2-D y").json(0);
    assert_eq!(view["tally"], json!({ "passed": 3, "failed": 1, "retests": 1, "undecided": 0 }));
    assert_eq!(view["first_pass_yield"], 0.75);
    assert_eq!(items(&bench.dmdhil("runs --lot L1 --json").json(0)["runs"]).len(), 4);
}

#[test]
fn one_sockets_fault_leaves_the_others_running() {
    let bench = with_steps("steps: [{use: power-up}, {use: ask, with: {question: Good?, answer: yes}}]");
    let line = "station s.yaml --device DLP3020-Q1 --fixture sim --fixture sim --terminal --json";
    let input = "A\n@1 A\n@2 A\n@2\nBAD\n@2 B\n@2 y\n@1 y\n";
    let outcome = bench.typing(&format!("{line} --inject flash-stuck-bit@BAD"), input);
    let view = outcome.json(0);
    assert_eq!(view["tally"], json!({ "passed": 2, "failed": 0, "retests": 0, "undecided": 1 }), "{}", outcome.stderr);
    assert_eq!(view["sockets"][1]["insertions"], 2);
    assert!(outcome.stderr.contains("name the socket first") && outcome.stderr.contains("A is in socket 1 now"));
}

#[test]
fn sockets_in_one_chamber_start_together_and_take_turns_with_the_camera() {
    let bench = Workbench::new();
    bench.dmdhil("init --device DLP3020-Q1 --json").json(0);
    let line = "station --device DLP3020-Q1 --fixture fixture.yaml --fixture fixture.yaml --terminal --json";
    let outcome = bench.typing(line, "@1 A\n@2 B\n@1 C\n@1 /start\n@2 D\n");
    assert_eq!(tested(&outcome.json(0)), "A pass, B pass, C pass", "{}", outcome.stderr);
    let at = |text| outcome.stderr.find(text).unwrap_or_else(|| panic!("no {text} in {}", outcome.stderr));
    assert!(at("[1] Waiting for the other") < at("[1] Testing A") && at("[2] Testing B") < at("[1]   flash"));
    assert!(at("[2]   power-down") < at("[1] Safe to remove") && at("[1] Testing C") < at("[2] NOT TESTED"));
}

#[test]
fn a_unit_that_ended_early_is_not_safe_to_remove_from_a_chamber_that_was_left_hot() {
    let bench = Workbench::new();
    bench.dmdhil("init --device DLP3020-Q1 --json").json(0);
    let line = "station --device DLP3020-Q1 --fixture fixture.yaml --fixture fixture.yaml --terminal --json";
    let view =
        bench.typing(&format!("{line} --inject bright-mirrors@A --inject hot-leak-vcc@B"), "@1 A\n@2 B\n").json(0);
    assert_eq!(tested(&view), "A fail, B fail");
    assert!(items(&view["sockets"]).iter().all(|socket| socket["safe_to_remove"] == false), "{view}");
}

#[rstest]
#[case("hardware: sim", "hardware: attached", "simulated and real")]
#[case("line: {}", "line: {socket: '1'}", "two sockets are named `1`")]
#[case("line: {}", "line: {hook: [x]}", "the same `line.hook`")]
#[case("line: {}", "line: {alarm: [x]}", "the same `line.alarm`")]
#[case("line: {}", "line: {stalled_after: 0 s}", "at least 3 s")]
#[case("line: {}", "line: {calibrations: {scope: 31/01/2030}}", "g.yaml:5:")]
fn sockets_that_do_not_go_together_are_refused(#[case] old: &str, #[case] new: &str, #[case] cause: &str) {
    let bench = line_with("");
    bench.write("g.yaml", format!("{BARE_FIXTURE}line: {{}}").replace(old, new));
    shift(&bench, "--fixture g.yaml", "").refused(cause);
}

#[cfg(unix)]
#[test]
fn the_hook_gets_every_result_despite_an_outage_and_a_crash() {
    let bench = line_with("hook: [sh, -c, 'test -e online && cat >> delivered']");
    assert_eq!(shift(&bench, "", "$(A) y B n").json(0)["undelivered"]["results"], 2);
    let server = serve(&bench, "");
    server.order(json!({ "order": "scan", "socket": "1", "barcode": "C" }));
    server.wait_for(|socket| socket["question"].is_object());
    drop(server);

    bench.write("online", "");
    assert_eq!(shift(&bench, "", "D y").json(0)["undelivered"]["results"], 0);
    shift(&bench, "", "").json(0);
    let delivered = fs::read_to_string(bench.path("delivered")).unwrap();
    let mut runs: Vec<Value> = delivered.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    runs.sort_by_key(|run| std::cmp::Reverse(run["serial"].to_string()));
    assert_eq!(tested(&json!({ "recent": runs })), "$(A) pass, B fail, C interrupted, D pass");
}

#[cfg(unix)]
#[rstest]
#[case("cat >> delivered", true)]
#[case("cat >> elsewhere", false)]
fn a_result_is_delivered_after_its_socket_was_given_up_but_not_to_another_hook(#[case] hook: &str, #[case] is: bool) {
    let rules = |hook| format!("hook: [sh, -c, 'test -e online && {hook}']");
    let bench = line_with(&rules("cat >> delivered"));
    assert_eq!(shift(&bench, "", "A y").json(0)["undelivered"]["results"], 1);
    bench.write("online", "").write("g.yaml", format!("{BARE_FIXTURE}line: {{{}}}", rules(hook)));
    bench.dmdhil("station s.yaml --device DLP3944-Q1 --fixture g.yaml --terminal --json").json(0);
    assert_eq!([bench.path("delivered").exists(), bench.path("elsewhere").exists()], [is, false]);
}

#[test]
fn an_order_from_another_site_or_under_another_name_is_refused() {
    let bench = line_with("");
    let server = serve(&bench, "");
    let scan = json!({ "order": "scan", "socket": "1", "barcode": "A" }).to_string();
    for (headers, status) in [
        (format!("{JSON}Origin: http://elsewhere.example\n"), 403),
        (format!("{JSON}Origin: http://127.0.0.1:1\n"), 403),
        (format!("{JSON}Origin: null\n"), 403),
        (format!("{JSON}Host: localhost.elsewhere.example\n"), 403),
        ("Content-Type: text/plain\n".into(), 415),
        (format!("{JSON}Host: localhost:9\nOrigin: http://localhost:9\n"), 200),
    ] {
        assert_eq!(server.wait_for(|_| true)["insertions"], 0);
        assert_eq!(server.request("POST /api/orders", &headers, &scan).0, status, "{headers}");
    }
    assert_eq!(server.request("GET /reports/..%2F..%2Ff.yaml", "", "").0, 404);
    shift(&bench, "", "").json(3);
}

#[test]
fn a_token_is_needed_off_loopback_and_then_by_every_request() {
    const TOKEN: &str = "0123456789abcdef";
    let bench = line_with("");
    bench.dmdhil(&format!("{STATION} --listen 0.0.0.0:0")).refused("give --token");
    bench.dmdhil(&format!("{STATION} --token short")).refused("at least 16");
    let server = serve(&bench, &format!("--token {TOKEN} --host-name line-3"));
    for (headers, status) in [
        (String::new(), 401),
        (format!("Authorization: Bearer {TOKEN}0\n"), 401),
        (format!("Authorization: Bearer {TOKEN}\n"), 200),
        (format!("Host: LINE-3\nCookie: a=b; dmdhil_token={TOKEN}\n"), 200),
    ] {
        assert_eq!(server.request("GET /api/state", &headers, "").0, status, "{headers}");
    }
    assert!(server.request(&format!("GET /?token={TOKEN}"), "", "").1.contains(&format!("dmdhil_token={TOKEN};")));
}

#[test]
fn a_late_answer_is_not_taken_for_the_next_question_and_a_bad_scan_clears_the_last_pass() {
    let bench = line_with("");
    let server = serve(&bench, "");
    let scan = |barcode| server.order(json!({ "order": "scan", "socket": "1", "barcode": barcode }));
    let question = || server.wait_for(|socket| socket["question"].is_object())["question"]["id"].take();
    let answer = |id: &Value| server.order(json!({ "order": "answer", "socket": "1", "question": id, "text": "y" }));
    let verdict = || server.wait_for(|socket| socket["phase"] == "done")["outcome"]["verdict"].take();

    assert_eq!((scan("A"), scan("B")), (200, 409));
    let first = question();
    assert_eq!((answer(&first), verdict()), (200, json!("pass")));
    assert_eq!((scan("\x02"), server.wait_for(|_| true)["phase"].take()), (409, json!("refused")));
    assert_eq!(scan("B"), 200);
    assert_ne!(question(), first);
    assert_eq!(answer(&first), 409);
    assert_eq!((server.order(json!({ "order": "abort", "socket": "1" })), verdict()), (200, json!("aborted")));
}

/// Tests a unit that passes, and gives its socket.
fn pass(server: &Server, socket: usize, barcode: &str) -> Value {
    let name = (socket + 1).to_string();
    assert_eq!(server.order(json!({ "order": "scan", "socket": name, "barcode": barcode })), 200);
    let question = server.wait_at(socket, |it| it["question"].is_object())["question"]["id"].take();
    assert_eq!(server.order(json!({ "order": "answer", "socket": name, "question": question, "text": "y" })), 200);
    server.wait_at(socket, |it| it["outcome"]["verdict"] == "pass")
}

#[rstest]
#[case::no_socket(r#"{"order": "scan", "barcode": "NEW"}"#, 409, [false, false])]
#[case::unknown_socket(r#"{"order": "scan", "socket": "9", "barcode": "NEW"}"#, 409, [false, false])]
#[case::busy_socket(r#"{"order": "scan", "socket": "3", "barcode": "NEW"}"#, 409, [false, false])]
#[case::unknown_label(r#"{"order": "choose", "socket": "9"}"#, 409, [false, false])]
#[case::no_text(r#"{"order": "scan", "socket": "1", "barcode": 7}"#, 422, [false, false])]
#[case::cut_off(r#"{"order": "scan", "sock"#, 400, [false, false])]
#[case::lost(r#"{"order": "lost"}"#, 200, [false, false])]
#[case::refused_here(r#"{"order": "scan", "socket": "1", "barcode": "c"}"#, 409, [false, true])]
#[case::label(r#"{"order": "choose", "socket": "2"}"#, 200, [true, false])]
#[case::no_scan(r#"{"order": "abort", "socket": "9"}"#, 409, [true, true])]
fn a_scan_leaves_no_verdict_that_could_be_taken_for_its_units(
    #[case] order: &str,
    #[case] status: u16,
    #[case] still_shown: [bool; 2],
) {
    let bench = line_with("");
    let server = serve(&bench, "--fixture f.yaml --fixture f.yaml");
    pass(&server, 0, "A");
    pass(&server, 1, "B");
    assert_eq!(server.order(json!({ "order": "scan", "socket": "3", "barcode": "C" })), 200);
    assert_eq!(server.request("POST /api/orders", JSON, order).0, status);
    let state = server.get("/api/state");
    assert_eq!([0, 1].map(|socket| state["sockets"][socket].to_string().contains("pass")), still_shown, "{state}");
    assert_eq!(state["sockets"][2]["missed_scan"], still_shown == [false, false]);
    assert_eq!(tested(&state), "A pass, B pass");
}

#[test]
fn a_scan_with_no_socket_at_the_terminal_withdraws_the_verdict_and_keeps_its_warning() {
    let bench = with_steps("steps: [{use: power-up}]");
    let line = "station s.yaml --device DLP3020-Q1 --fixture sim --fixture sim --terminal --json";
    // The empty line waits until the socket is free.
    let outcome = bench.typing(&format!("{line} --inject flash-stuck-bit@B"), "@1 A\n@2 B\n@1\n\n@2 /replaced\nNEW\n");
    let sockets = outcome.json(0)["sockets"].take();
    assert!(outcome.stderr.contains("[2] ######## NO VERDICT"), "{}", outcome.stderr);
    assert_eq!((&sockets[1]["previous"], &sockets[1]["check_first"]), (&json!("B"), &json!(true)));
    assert!(sockets[1]["outcome"].is_null());
}

#[test]
fn the_retest_limit_counts_what_others_have_stored_under_any_spelling() {
    let bench = line_with("retests: 1");
    let run = |serial: &str| {
        let mut command = bench.command("run s.yaml --device DLP3944-Q1 --fixture f.yaml --json --serial");
        bench.write("no", "n\n");
        Outcome::from(command.arg(serial).stdin(fs::File::open(bench.path("no")).unwrap()).output().unwrap()).json(1)
    };
    run(" sn-7 ");
    let server = serve(&bench, "");
    run("Sn -7");
    assert_eq!(server.order(json!({ "order": "scan", "barcode": "SN-7" })), 409);
    assert!(server.wait_for(|_| true)["reason"].as_str().unwrap().contains("retest limit"));
    assert!(pass(&server, 0, "SN-70")["retest"].is_null());
}

#[test]
fn the_lot_and_the_operator_change_between_units() {
    let bench = line_with("");
    let input = "A\n/lot L 2\ny\n/operator night shift\nB\ny\n/lot\n/lot -\nC\ny\n";
    let view = bench.typing(&format!("{STATION} --terminal --lot L1 --operator day"), input).json(0);
    assert_eq!((&view["lot"], &view["operator"]), (&Value::Null, &json!("night shift")));
    let runs = bench.dmdhil("runs --json").json(0);
    let labels: Value =
        items(&runs["runs"]).iter().map(|run| json!([run["serial"], run["lot"], run["operator"]])).collect();
    assert_eq!(labels, json!([["A", "L1", "day"], ["B", "L 2", "night shift"], ["C", null, "night shift"]]));
}

/// Of the PIN `4711-pin`, made by Python's `hashlib.pbkdf2_hmac`.
const LEAD: &str = "lead: pbkdf2-sha256.1000.MDEyMzQ1Njc4OWFiY2RlZg.Ieink75moIQc0R6ekMxI3ZA8RMyU-o8koJ9d0HVpqbs";

/// The events of the station's logbook, each with its supervisor.
fn logbook(bench: &Workbench) -> Value {
    let station = fs::read_dir(bench.path("results/stations")).unwrap().next().unwrap().unwrap().path();
    let text = fs::read_to_string(station.join("logbook.jsonl")).unwrap();
    let entries = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    entries.map(|entry| json!([entry["event"], entry["supervisor"]])).collect()
}

fn is_anywhere_in(path: &std::path::Path, text: &str) -> bool {
    match fs::read_dir(path) {
        Ok(mut entries) => entries.any(|entry| is_anywhere_in(&entry.unwrap().path(), text)),
        Err(_) => String::from_utf8_lossy(&fs::read(path).unwrap()).contains(text),
    }
}

#[test]
fn only_a_supervisor_releases_the_line_which_is_recorded_without_the_secret() {
    let bench = Workbench::new();
    let badge = bench.typing("badge", "]C0BADGE-0815\r\n").stdout;
    bench.typing("badge", "123\n").refused("at least 4");
    let bench = line_with(&format!("consecutive_failures: 1, supervisors: {{{LEAD}, quality: {}}}", badge.trim()));
    let refused = shift(&bench, "", "A n 4711-pin /release 4711-pim /release  /replaced B");
    assert_eq!(tested(&refused.json(3)), "A fail");
    let released = shift(&bench, "", "/release 4711-pin 4711-pin B n /release BADGE-0815 C y");
    assert_eq!(tested(&released.json(0)), "B fail, C pass");
    let events = [
        ("release_refused", None),
        ("socket_replaced", None),
        ("released", Some("lead")),
        ("released", Some("quality")),
    ];
    assert_eq!(logbook(&bench), json!(events));
    for secret in ["4711-pi", "BADGE-0815"] {
        assert!([&refused, &released].iter().all(|it| !it.stdout.contains(secret) && !it.stderr.contains(secret)));
        assert!(!badge.contains(secret) && !is_anywhere_in(&bench.path("results"), secret));
    }
}

#[test]
fn guessing_shuts_the_release_and_a_pin_in_the_fixture_file_is_refused() {
    let bench = line_with(&format!("consecutive_failures: 1, supervisors: {{{LEAD}}}"));
    let guessed = shift(&bench, "", &format!("A n {}/release 4711-pin", "/release 0000 ".repeat(5)));
    assert!(guessed.json(3)["stopped"].is_object() && guessed.stderr.contains("too many wrong"));

    for pin in ["47114711", "'47114711'"] {
        let in_clear = shift(&line_with(&format!("supervisors: {{lead: {pin}}}")), "", "");
        in_clear.refused("`dmdhil badge`");
        assert!(!in_clear.stderr.contains("47114711"), "{}", in_clear.stderr);
    }
}

#[test]
fn a_unit_that_is_scanned_as_a_badge_finds_no_verdict_and_a_label_makes_its_socket_ready() {
    let bench = line_with(&format!("consecutive_failures: 1, supervisors: {{{LEAD}}}"));
    let server = serve(&bench, "--fixture f.yaml");
    pass(&server, 0, "A");
    server.order(json!({ "order": "scan", "socket": "2", "barcode": "B" }));
    let question = server.wait_at(1, |it| it["question"].is_object())["question"]["id"].take();
    server.order(json!({ "order": "answer", "socket": "2", "question": question, "text": "n" }));
    server.wait_at(1, |it| it["phase"] == "done");
    assert_eq!(server.order(json!({ "order": "release", "badge": "NEW-UNIT" })), 409);
    assert_eq!(server.wait_for(|_| true)["previous"], "A");
    server.order(json!({ "order": "choose", "socket": "1" }));
    assert_eq!(server.wait_for(|_| true)["phase"], "empty");
}

#[test]
fn a_picture_is_served_only_while_its_question_is_open() {
    const SVG: &str = "<svg xmlns='http://www.w3.org/2000/svg'/>";
    let bench = with_steps("steps: [{use: ask, with: {question: Like this?, answer: yes, picture: good.img}}]");
    shift(&bench, "", "").refused("cannot show the picture");
    shift(bench.write("good.img", "no picture"), "", "").refused("it is not PNG");
    assert!(shift(bench.write("good.img", SVG), "", "A y").stderr.contains("See the picture"));

    let server = serve(&bench, "");
    server.order(json!({ "order": "scan", "barcode": "B" }));
    let question = server.wait_for(|socket| socket["question"].is_object())["question"].take();
    let fetch = || server.request(&format!("GET {}", question["picture"].as_str().unwrap()), "", "");
    assert!(["image/svg+xml", "sandbox", SVG].iter().all(|part| fetch().1.contains(part)));
    server.order(json!({ "order": "answer", "socket": "1", "question": question["id"], "text": "y" }));
    assert_eq!(fetch().0, 404);
}

#[rstest]
#[case("vbias-short", "The unit has a short circuit.", "Put it in bin")]
#[case("vbias-overcurrent", "The unit draws too much current.", "Put it in bin")]
#[case("memory-bit-line", "The unit failed its self-test.", "Put it in bin")]
#[case("lid-open", "The lid is open.", "Close the lid")]
#[case("no-esd-ground", "You are not grounded.", "wrist strap")]
#[case("flash-stuck-bit", "The station could not start its equipment.", "call a technician")]
fn the_operator_is_told_what_happened_and_what_to_do(#[case] fault: &str, #[case] summary: &str, #[case] advice: &str) {
    let bench = with_steps("steps: [{use: power-up}, {use: bist, with: {skip: [march]}}]");
    let line = format!("station s.yaml --device DLP3944-Q1 --fixture sim --terminal --json --inject {fault}@A");
    let outcome = bench.typing(&line, "A\n").json(0)["recent"][0].take();
    assert_eq!(outcome["summary"], summary, "{outcome}");
    assert!(outcome["advice"].as_str().unwrap().contains(advice) && outcome["reason"].is_string());
}
