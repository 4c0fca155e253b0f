//! `status`, `history`, `serve` and the progress in a log. The page itself has a system test.

use std::process::Stdio;

use jiff::Timestamp;
use rstest::rstest;
use serde_json::{Value, json};

use crate::{
    engine::with_steps,
    server::{Running, Server, eventually},
    workbench::{Workbench, items},
};

const HOUR: f64 = 3600.0;
const SIM: &str = "run s.yaml --device DLP3944-Q1 --fixture sim --json --serial";
const LIFE: &str = "steps:
  - use: power-up
  - use: thermal-soak
    with: {temperature: 85 °C, duration: 100 h, every: 5 min, read_at: [60 h]}
    steps: [{use: supply-currents}]
  - {use: wait, with: {duration: 20 h}}";

fn status(bench: &Workbench) -> Value {
    bench.dmdhil("status --json").json(0)
}

#[test]
fn another_terminal_sees_how_far_a_soak_is_until_its_runner_dies() {
    let bench = with_steps(LIFE);
    let (run, _) = Running::until(&bench, &format!("{SIM} A --sim-speed 2000"), "power-up: pass");
    let has_begun = |run: &Value| run["stress"]["time"].as_f64() > Some(HOUR);
    let seen = eventually(|| Some(status(&bench)["runs"][0].take()).filter(has_begun));
    assert_eq!([&seen["state"], &seen["serial"], &seen["simulated"]], [&json!("running"), &json!("A"), &json!(true)]);
    assert_eq!(
        [&seen["stress"]["planned"]["time"], &seen["next_read_point"]["after"]["time"]],
        [100.0 * HOUR, 60.0 * HOUR]
    );
    assert!((seen["temperatures"]["array"].as_f64().unwrap() - 85.0).abs() < 2.0, "{seen}");
    // The rest of the soak, the way down at 3 °C/min, and the wait.
    let expected = 120.0 * HOUR + 20.0 * 60.0 - seen["stress"]["time"].as_f64().unwrap();
    assert!((seen["remaining"].as_f64().unwrap() - expected).abs() < 60.0, "{seen}");
    let times = [&seen["updated"], &seen["next_read_point"]["expected"], &seen["expected_end"]];
    assert!(times.map(|time| time.as_str().unwrap().parse::<Timestamp>().unwrap()).is_sorted_by(|a, b| a < b));
    let text = bench.dmdhil("status").stdout;
    assert!(["RUNNING", "SIMULATED", "h of 100 h", "after 60 h"].iter().all(|part| text.contains(part)), "{text}");

    drop(run);
    let after = status(&bench);
    assert_eq!((&after["runs"], &after["dead"][0]["state"]), (&json!([]), &json!("dead")));
    assert!(after["dead"][0]["expected_end"].is_null() && after["dead"][0]["temperatures"].is_null());
    let resume = format!("resume {} --json --sim-speed 1", seen["run_id"].as_str().unwrap());
    let resumed = Running::until(&bench, &resume, "flash").0;
    let mut again = status(&bench)["runs"][0].take();
    assert!(again["state"] == "running" && again["updated"].take() != after["dead"][0]["updated"], "{again}");
    drop(resumed);
    bench.dmdhil(&format!("resume {} --json", seen["run_id"].as_str().unwrap())).json(0);
    assert_eq!(status(&bench)["dead"], json!([]));
}

#[rstest]
#[case(LIFE, " h of 100 h | ")]
#[case(
    "steps: [{use: thermal-cycle, with: {power: off, cycles: 10, dwell: 5 min, every: 5 min}}]",
    " of 10 cycles, with "
)]
fn a_redirected_log_has_a_line_for_each_tenth(#[case] steps: &str, #[case] amount: &str) {
    let log = with_steps(steps).dmdhil(&format!("{SIM} A")).stderr;
    let lines = log.lines().filter(|line| [amount, "SIMULATED", "array "].iter().all(|part| line.contains(part)));
    assert!((10..30).contains(&lines.count()), "{log}");
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_run() {
    let name = "x".repeat(150);
    let wait = format!("{{use: wait, name: {name}, repeat: 600, with: {{duration: 1 ms}}}}");
    let bench = with_steps(&format!("steps: [{{use: power-up}}, {wait}]"));
    let mut command = bench.command(&format!("{SIM} A"));
    let mut run = Running(command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap());
    assert!(eventually(|| run.0.try_wait().unwrap()).success());
}

/// Three units, one of them tested twice.
fn store() -> Workbench {
    let bench = with_steps("steps: [{use: power-up}]");
    bench.dmdhil(&format!("{SIM} sn-<b>1 --lot L1 --inject vdd-overcurrent")).json(1);
    bench.dmdhil(&format!("{SIM} SN-<b>1 --lot L2")).json(0);
    bench.dmdhil(&format!("{SIM} SN-<b>10 --lot L1")).json(0);
    bench.dmdhil("run s.yaml --device DLP3944-Q1 --fixture sim-board --json --serial X").json(0);
    bench
}

fn column(found: &Value, key: &str) -> Value {
    items(&found["runs"]).iter().map(|run| run[key].clone()).collect()
}

#[test]
fn runs_are_found_by_serial_lot_and_verdict_and_a_unit_has_its_whole_history() {
    let bench = store();
    let server = Server::start(&bench, "serve");
    for (query, serials) in [
        ("serial=+sn-", json!(["sn-<b>1", "SN-<b>1", "SN-<b>10"])),
        ("lot=l1&verdict=pass&serial=", json!(["SN-<b>10"])),
        ("verdict=fail", json!(["sn-<b>1"])),
        ("lot=L", json!([])),
    ] {
        assert_eq!(column(&server.get(&format!("/api/runs?{query}")), "serial"), serials, "{query}");
    }
    assert_eq!(server.request("GET /?verdict=passed", "", "").0, 400);
    let history = bench.dmdhil("history Sn-<B>1 --json").json(0);
    assert_eq!(column(&history, "verdict"), json!(["fail", "pass"]));
    assert_eq!(server.get("/api/unit?serial=Sn-%3CB%3E1"), history);
    for run in items(&history["runs"]) {
        assert!(bench.path(run["report"].as_str().unwrap()).is_file());
        assert_eq!(server.request(&format!("GET /reports/{}", run["run_id"].as_str().unwrap()), "", "").0, 200);
    }
    for page in ["/", "/unit?serial=SN-%3Cb%3E1", "/?serial=%22%3E%3Cb%3E1"] {
        let (status, html) = server.request(&format!("GET {page}"), "", "");
        assert!(status == 200 && html.contains("&lt;b&gt;1") && !html.contains("<b>1"), "{html}");
    }
    assert_eq!(column(&bench.dmdhil("runs --verdict fail --json").json(0), "serial"), json!(["sn-<b>1"]));
    assert_eq!(column(&bench.dmdhil("runs --last 2 --json").json(0), "limited_bench"), json!([false, true]));
}

#[cfg(unix)]
#[test]
fn the_page_keeps_the_stations_access_rules_and_serves_nothing_outside_the_store() {
    const BEARER: &str = "Authorization: Bearer 0123456789abcdef\n";
    let bench = with_steps("steps: [{use: power-up}]");
    let run = bench.dmdhil(&format!("{SIM} A")).json(0);
    bench.dmdhil("serve --listen 0.0.0.0:0").refused("give --token");
    let server = Server::start(&bench, "serve --token 0123456789abcdef");
    let report = format!("/reports/{}", run["run_id"].as_str().unwrap());
    for path in ["/", "/now", "/unit?serial=A", "/api/status", "/api/runs", "/api/unit?serial=A", &report] {
        let status = |method, headers: &str| server.request(&format!("{method} {path}"), headers, "").0;
        let foreign = ["Host: elsewhere.example\n", "Origin: http://elsewhere.example\n"];
        assert_eq!(foreign.map(|header| status("GET", &format!("{BEARER}{header}"))), [403, 403], "{path}");
        assert_eq!([status("GET", ""), status("GET", BEARER), status("POST", BEARER)], [401, 200, 405], "{path}");
    }
    let file = bench.path(run["report"].as_str().unwrap());
    std::fs::remove_file(&file).and_then(|()| std::os::unix::fs::symlink(bench.path("s.yaml"), &file)).unwrap();
    for path in [&report, "/reports/..%2F..%2Fs.yaml", "/../s.yaml"] {
        assert_eq!(server.request(&format!("GET {path}"), BEARER, "").0, 404, "{path}");
    }
}
