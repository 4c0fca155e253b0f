//! What a user of the first release has must keep working: files, store, flags, JSON and routes.
//!
//! The folder `first-release` has what that release wrote and answered. Its `record.py` says how.
#![cfg(unix)]

use std::{collections::BTreeSet, fs, path::Path, process::Command};

use serde_json::{Value, json};

use crate::{
    server::{Server, eventually},
    workbench::{Workbench, items, named},
};

const LINE: &str = "station short.yaml --device DLP3020-Q1 --fixture line.yaml";
/// The data sheets print these times under MAX, but they are the least that a board must wait.
const CORRECTED: [&str; 2] = ["/other/tLVDS_RSTZ/max number", "/other/tPOWER/max number"];

/// The user's folder.
fn desk() -> Workbench {
    let (bench, archive) =
        (Workbench::new(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/first-release/desk.tar.gz"));
    assert!(Command::new("tar").args(["-xzf", archive]).current_dir(bench.path("")).status().unwrap().success());
    // The soak has no seal yet, and will look for its files where they were.
    let runs = fs::read_dir(bench.path("results/runs")).unwrap().map(|run| run.unwrap().path());
    for journal in runs.filter(|run| !run.join("seal.json").exists()).map(|run| run.join("journal.jsonl")) {
        let moved = fs::read_to_string(&journal).unwrap().replace("/tmp/desk/", bench.path("").to_str().unwrap());
        fs::write(journal, moved).unwrap();
    }
    bench
}

fn recorded(name: &str) -> Vec<Value> {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/first-release").join(name));
    text.unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn texts(array: &Value) -> impl Iterator<Item = &str> {
    items(array).iter().map(|item| item.as_str().unwrap())
}

/// Each place in a document that has a value, with its type.
fn keys(value: &Value, path: &str) -> BTreeSet<String> {
    let leaf = |kind| BTreeSet::from([format!("{path} {kind}")]);
    match value {
        Value::Object(all) => all.iter().flat_map(|(name, inner)| keys(inner, &format!("{path}/{name}"))).collect(),
        Value::Array(all) => all.iter().flat_map(|inner| keys(inner, &format!("{path}/*"))).collect(),
        Value::Bool(_) => leaf("boolean"),
        Value::Number(_) => leaf("number"),
        Value::String(_) => leaf("string"),
        Value::Null => BTreeSet::new(),
    }
}

fn lost_keys(then: &Value, now: &Value) -> Vec<String> {
    let now = keys(now, "");
    texts(then)
        .filter(|key| !now.contains(*key) && !CORRECTED.iter().any(|it| key.ends_with(it)))
        .map(String::from)
        .collect()
}

/// Where `now` is not as `then`. It may have more keys.
fn changes(then: &Value, now: &Value, path: &str) -> Vec<String> {
    match (then, now) {
        (Value::Object(all), _) => {
            all.iter().flat_map(|(name, then)| changes(then, &now[name], &format!("{path}/{name}"))).collect()
        }
        (Value::Array(all), Value::Array(same)) if all.len() == same.len() => {
            all.iter().zip(same).flat_map(|(then, now)| changes(then, now, &format!("{path}/*"))).collect()
        }
        // The order of a sum depends on the processor.
        _ if then.as_f64().zip(now.as_f64()).is_some_and(|(a, b)| (a - b).abs() <= 1e-6 * a.abs() + 1e-15) => {
            Vec::new()
        }
        _ if then == now => Vec::new(),
        _ => vec![format!("{path} was {then} and is {now}")],
    }
}

#[test]
fn each_command_answers_as_it_did() {
    let (bench, mut broken) = (desk(), Vec::new());
    for then in recorded("answers.jsonl") {
        let line = then["line"].as_str().unwrap();
        let outcome = bench.dmdhil(&format!("{line} --json"));
        let now: Value = serde_json::from_str(&outcome.stdout).unwrap_or_default();
        let mut found = match then.get("values") {
            Some(values) => changes(values, &now, ""),
            None => lost_keys(&then["keys"], &now),
        };
        found.extend(changes(&then["status"], &json!(outcome.status), "the exit status"));
        broken.extend(found.iter().map(|what| format!("{line}: {what}")));
    }
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn each_flag_and_choice_is_still_offered() {
    let bench = Workbench::new();
    for then in recorded("flags.jsonl") {
        let help = bench.dmdhil(&format!("{} -h", then[0].as_str().unwrap()));
        let words = BTreeSet::from_iter(help.stdout.split(|c: char| c.is_whitespace() || ",]".contains(c)));
        assert_eq!(Vec::from_iter(texts(&then[1]).filter(|flag| !words.contains(flag))), [""; 0], "{}", then[0]);
    }
}

#[test]
fn each_key_of_a_file_and_option_of_a_method_is_still_known() {
    let reference = Workbench::new().dmdhil("reference --json").json(0);
    for then in recorded("keys.jsonl") {
        let known = items(&named(&reference["sections"], then[0].as_str().unwrap())["keys"]);
        let lost = texts(&then[1]).filter(|path| known.iter().all(|key| key["path"] != *path));
        assert_eq!(Vec::from_iter(lost), [""; 0], "{}", then[0]);
    }
}

#[test]
fn the_killed_soak_resumes_and_no_stress_or_read_point_is_lost_or_repeated() {
    let bench = desk();
    let listed = bench.dmdhil("runs --serial SOAK --json").json(0);
    assert_eq!(listed["runs"][0]["verdict"], "interrupted");
    let run = bench.dmdhil(&format!("resume {} --json", listed["runs"][0]["run_id"].as_str().unwrap())).json(0);
    let read_points = items(&run["steps"]).iter().filter(|step| step["method"] == "supply-currents");
    assert_eq!(Vec::from_iter(read_points.map(|step| &step["verdict"])), ["pass"; 4]);
    let stress = named(&named(&run["steps"], "thermal-soak")["measurements"], "stress.time")["value"].as_f64();
    assert!((7200.0..=7320.0).contains(&stress.unwrap()), "{stress:?}");
    assert_eq!(bench.dmdhil("verify --json").json(0)["runs"], 48);
}

#[test]
fn the_store_is_whole_after_it_is_copied_merged_and_imported_into_again() {
    let bench = desk();
    let export = |store: &str| {
        bench.dmdhil(&format!("export --format csv --lot L0 --out real.csv --store {store} --json")).json(0);
        bench.dmdhil(&format!("export --format csv --simulated --out sim.csv --store {store} --json")).json(0);
        let text = ["real.csv", "sim.csv"].map(|name| fs::read_to_string(bench.path(name)).unwrap()).concat();
        BTreeSet::from_iter(text.lines().map(String::from))
    };
    let before = export("results");
    assert_eq!(bench.dmdhil("import tester.csv --json").json(0)["added_runs"], 0);
    for line in ["sync central", "compact central", "verify --store central", "verify"] {
        bench.dmdhil(&format!("{line} --json")).json(0);
    }
    assert!(before.len() > 400 && export("central") == before);
}

#[test]
fn the_station_keeps_its_stop_its_counts_and_its_undelivered_results() {
    let bench = desk();
    let station = Server::start(&bench, LINE);
    let state = station.get("/api/state");
    assert!(state["stopped"].to_string().contains("2 consecutive failures"), "{state}");
    assert_eq!((&state["sockets"][0]["insertions"], &state["undelivered"]["results"]), (&json!(3), &json!(3)));
    assert_eq!(station.order(json!({ "order": "release" })), 200);
    // It has had the one test that the line allows.
    assert_eq!(station.order(json!({ "order": "scan", "barcode": "S2" })), 409);

    bench.write("factory-is-up", "");
    let delivered = || fs::read_to_string(bench.path("delivered.jsonl")).ok();
    let lines = eventually(|| delivered().filter(|text| text.matches('\n').count() == 3));
    let results = lines.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let results = BTreeSet::from_iter(results.map(|run| format!("{} {}", run["serial"], run["verdict"])));
    assert_eq!(Vec::from_iter(results), [r#""S1" "pass""#, r#""S2" "fail""#, r#""S3" "fail""#]);
}

#[test]
fn each_route_answers_as_it_did() {
    let bench = desk();
    let station = Server::start(&bench, LINE);
    for then in recorded("routes.jsonl") {
        assert_eq!(station.order(then["order"].clone()), then["status"], "{}", then["order"]);
        station.wait_for(|socket| socket["phase"] != "testing");
        assert_eq!(lost_keys(&then["state"], &station.get("/api/state")), [""; 0], "{}", then["order"]);
    }
    let run_id = station.get("/api/state")["recent"][0]["run_id"].take();
    assert_eq!(station.request(&format!("GET /reports/{}", run_id.as_str().unwrap()), "", "").0, 200);
}
