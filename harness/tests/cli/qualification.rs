//! The qualification suites, and the evidence that is made of their runs.

use std::{
    fs,
    path::{Path, PathBuf},
};

use rstest::rstest;

use crate::engine::{outline, with_steps};
use crate::thermal::{HOUR, crash, value};
use crate::workbench::{Workbench, items, named};

const LIFE_TEST: &str = "steps:
- use: power-up
- {use: supply-currents, at: {temperature: max}}
- use: thermal-soak
  with:
    duration: 30 h
    every: 2 min
    read_every: 10 h
    standard: {name: Ours, parts: 3, lots: 1, hot: 105 °C, duration: 30 h}
  steps: [{use: supply-currents, at: {temperature: max}}]";

#[rstest]
fn every_stock_qualification_suits_every_device(
    #[values("", "-elfr", "-ptc", "-tc", "-htsl")] test: &str,
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
) {
    Workbench::new().dmdhil(&format!("check qualification{test} --device {device} --fixture sim --json")).json(0);
}

#[test]
fn mirrors_that_wear_out_are_new_defects_at_the_read_point_that_found_them() {
    let bench = Workbench::new();
    let run = bench
        .run("qualification", "DLP3020-Q1", "--inject worn-mirrors --set every=10min --set read_at=50h,168h")
        .json(1);
    assert!(named(&run["steps"], "HTOL")["notes"].to_string().contains("where the standard has 105 °C"));
    assert_eq!(outline(&run).matches("pixel-screen pass").count(), 4, "room, cold, hot and 50 h");
    assert!(value(&run, "HTOL", "stress.time") < 169.0 * HOUR);

    let test = &bench.dmdhil("evidence --json").json(0)["tests"][0];
    let defects = items(&test["units"][0]["new_defects"]);
    assert!(defects.len() >= 5 && defects.iter().all(|defect| defect["after"] == 168.0 * HOUR), "{defects:?}");
    assert_eq!(test["sample"]["failed"], 1);
}

#[test]
fn the_evidence_has_drift_sample_size_and_a_bounded_life() {
    let bench = with_steps(LIFE_TEST);
    let units = "--serial A --serial <B> --serial C --inject early-life-leak@C --lot L1";
    let batch = bench.dmdhil(&format!("batch run s.yaml --device DLP3944-Q1 --fixture sim {units} --json")).json(1);
    assert!(batch["runs"][2]["duration"].as_f64().unwrap() < 30.0 * HOUR, "a failed unit does not wait under power");
    let evidence = bench.dmdhil("evidence --suite mine --activation-energy 0.7eV --mission 55=8000h --json").json(0);
    let (test, life) = (&evidence["tests"][0], &evidence["tests"][0]["life"]);
    assert_eq!(["passed", "failed", "full_lots"].map(|key| test["sample"][key].as_u64().unwrap()), [2, 1, 1]);

    // Two units have shown 30 h each. The third began to leak after its second read point.
    let array = value(&batch["runs"][0], "thermal-soak", "array.mean") - 1.0;
    let acceleration = (0.7 / 8.617e-5 * (1.0 / 328.15 - 1.0 / (array + 273.15))).exp();
    let fit = 2.022e9 / (80.0 * acceleration);
    assert!((life["fit"].as_f64().unwrap() / fit - 1.0).abs() < 0.06, "{life} against {fit}");
    assert!((life["equivalent_time"].as_f64().unwrap() / (30.0 * HOUR * acceleration) - 1.0).abs() < 0.06);

    assert!(test["units"][0]["new_defects"].is_null(), "nothing was screened");
    let drift = named(&test["drift"], "VDD.current");
    assert!(drift["units"] == 3 && drift["mean"].as_f64().unwrap() > 0.0, "{drift}");
    let page = fs::read_to_string(bench.path("evidence.html")).unwrap();
    assert!(page.contains("SIMULATED") && page.contains("&lt;B&gt;") && !page.contains("<B>"));
    assert!(!page.to_lowercase().contains("qualified"));
}

#[test]
fn a_run_that_has_not_ended_shows_its_hours_and_is_no_pass() {
    let bench = with_steps(LIFE_TEST);
    crash(&bench, &bench.run("s.yaml", "DLP3020-Q1", "").json(0), 0.6);
    let test = &bench.dmdhil("evidence --suite mine --json").json(0)["tests"][0];
    assert!(test["sample"]["passed"] == 0 && test["units"][0]["outcome"] == "undecided", "{test}");
    assert!(test["caveats"][0].as_str().unwrap().starts_with("Not sealed"), "{test}");
    assert!((5.0 * HOUR..25.0 * HOUR).contains(&test["units"][0]["stress"]["time"].as_f64().unwrap()));
}

#[test]
fn a_soak_that_an_error_stopped_goes_on_with_its_hours_and_read_points() {
    let bench = with_steps(&format!("{LIFE_TEST}\n  timeout: 25 h"));
    let stopped = bench.run("s.yaml", "DLP3020-Q1", "").json(3);
    let run = bench.dmdhil(&format!("resume {} --json", stopped["run_id"].as_str().unwrap())).json(0);
    assert_eq!(outline(&run).matches("supply-currents pass").count(), 4);

    let test = &bench.dmdhil("evidence --suite mine --json").json(0)["tests"][0];
    let unit = &test["units"][0];
    assert!(unit["gaps"] == 1 && (unit["tested_time"].as_f64().unwrap() - 30.0 * HOUR).abs() < 1.0, "{unit}");
    assert!(named(&test["drift"], "VCC.current")["units"] == 1);
}

/// One unit, which fails after a short stress, and the folder of its run.
fn with_a_failed_unit() -> (Workbench, PathBuf) {
    let soak = "{use: thermal-soak, with: {temperature: 30 °C, duration: 1 min}}";
    let ask = "{use: ask, with: {question: Volts?, expect: {name: aux, max: 1 V}}}";
    let bench = with_steps(&format!("steps: [{{use: power-up}}, {soak}, {ask}]"));
    let run = bench.typing("run s.yaml --device DLP3020-Q1 --fixture sim --serial A --json", "2").json(1);
    let folder = bench.path(run["report"].as_str().unwrap()).with_file_name("");
    assert_eq!(
        bench.dmdhil("evidence --suite mine --out before.html --json").json(0)["tests"][0]["sample"]["failed"],
        1
    );
    (bench, folder)
}

fn rewrite(path: &Path, change: impl FnOnce(&str) -> String) {
    fs::write(path, change(&fs::read_to_string(path).unwrap())).unwrap();
}

fn make_it_pass(folder: &Path) {
    rewrite(&folder.join("journal.jsonl"), |journal| journal.replace("\"fail\"", "\"pass\""));
}

/// As someone would who knows how a seal is made.
fn reseal(folder: &Path, change: fn(&Path)) {
    let digest = || dmdhil_dmd::digest(fs::read(folder.join("journal.jsonl")).unwrap());
    let before = digest();
    change(folder);
    rewrite(&folder.join("seal.json"), |seal| seal.replace(&before, &digest()));
}

fn unseal(folder: &Path) {
    fs::remove_file(folder.join("seal.json")).unwrap();
}

#[rstest]
#[case::edited(make_it_pass, "does not match the seal")]
#[case::edited_and_unsealed(|folder: &Path| { make_it_pass(folder); unseal(folder) }, "passes beyond its limit")]
#[case::edited_and_resealed(|folder: &Path| reseal(folder, make_it_pass), "passes beyond its limit")]
#[case::another_unit(
    |folder: &Path| reseal(folder, |it| rewrite(&it.join("journal.jsonl"), |text| text.replace(":\"A\",\"lot", ":\"B\",\"lot"))),
    "not what the tables were made from"
)]
#[case::cut_before_the_failure(
    |folder: &Path| { rewrite(&folder.join("journal.jsonl"), |text| text[..text.find("\"aux\"").unwrap()].into()); unseal(folder) },
    "it lacks the failure"
)]
#[case::another_value(
    |folder: &Path| reseal(folder, |it| rewrite(&it.join("journal.jsonl"), |text| text.replace("aux\",\"value\":2.0", "aux\",\"value\":3.0"))),
    "not what the tables were made from"
)]
#[case::another_suite(
    |folder: &Path| { rewrite(&folder.join("journal.jsonl"), |text| text.replace(":\"mine\"", ":\"hers\"")); unseal(folder) },
    "not what the tables were made from"
)]
#[case::unreadable_and_unfiled(
    |folder: &Path| { rewrite(&folder.join("journal.jsonl"), |text| text.replace("\"aux\"", "aux")); unseal(folder); fs::remove_dir_all(folder.join("../../tables")).unwrap() },
    "cannot be trusted"
)]
#[case::no_copy(|folder: &Path| fs::remove_file(folder.join("profile.yaml")).unwrap(), "profile.yaml")]
#[case::unsealed(unseal, "its seal is missing")]
#[case::removed(|folder: &Path| fs::remove_dir_all(folder).unwrap(), "it is missing")]
#[case::no_tables(|folder: &Path| fs::remove_dir_all(folder.join("../../tables")).unwrap(), "the tables lack")]
#[case::report(|folder: &Path| rewrite(&folder.join("report.html"), |page| page.replace("FAIL", "PASS")), "report.html")]
#[case::suite(|folder: &Path| rewrite(&folder.join("suite.yaml"), |suite| suite.replace("1 V", "3 V")), "suite.yaml")]
fn evidence_refuses_a_record_that_is_not_as_it_was_written(#[case] alter: fn(&Path), #[case] cause: &str) {
    let (bench, folder) = with_a_failed_unit();
    alter(&folder);
    bench.dmdhil("evidence --suite mine").refused(cause);
    assert!(!bench.path("evidence.html").exists());
}

/// The reading, the verdicts and the reasons, so that the journal agrees with itself.
fn forge(journal: &str, padding: &str) -> String {
    let forged = |line: &str| {
        let mut event: serde_json::Value = serde_json::from_str(line).unwrap();
        for content in
            event.as_object_mut().into_iter().flat_map(|it| it.values_mut()).filter(|it| it["verdict"] == "fail")
        {
            content["verdict"] = "pass".into();
            content["reason"] = serde_json::Value::Null;
            content["value"] = 0.5.into();
        }
        format!("{event}{padding}\n")
    };
    journal.lines().map(forged).collect()
}

#[rstest]
fn no_command_gives_a_forged_journal_a_new_seal(#[values("", "    ")] padding: &str) {
    let (bench, folder) = with_a_failed_unit();
    rewrite(&folder.join("journal.jsonl"), |journal| forge(journal, padding));
    unseal(&folder);
    bench.dmdhil("sync copy");
    let lot = bench.dmdhil("report --json").json(0);
    assert!(lot["failed_runs"] == 1 && lot["warnings"][0].as_str().unwrap().contains("journal.jsonl"), "{lot}");
    assert!(!folder.join("seal.json").exists());
    bench.dmdhil("verify --json").json(1);
    bench.dmdhil("evidence --suite mine").refused("cannot be trusted");
}

#[test]
fn a_journal_that_has_only_lost_its_seal_is_filed_again() {
    let (bench, folder) = with_a_failed_unit();
    unseal(&folder);
    assert_eq!(bench.dmdhil("report --json").json(0)["warnings"], serde_json::json!([]));
    assert_eq!(bench.dmdhil("evidence --suite mine --json").json(0)["tests"][0]["sample"]["failed"], 1);
}

#[test]
fn a_failure_cannot_be_cut_off_and_tried_again() {
    let (bench, folder) = with_a_failed_unit();
    rewrite(&folder.join("journal.jsonl"), |text| text[..text.find("\"aux\"").unwrap()].into());
    unseal(&folder);
    bench.typing(&format!("resume {} --json", folder.file_name().unwrap().display()), "0.5").json(0);
    bench.dmdhil("evidence --suite mine").refused("it lacks the failure");
}

#[test]
fn the_evidence_says_who_tested_with_what_and_lists_every_departure() {
    let bench = with_steps(
        "parameters: {time: 1 h}
steps:
- {use: power-up, limits: {VCC.current: {max: 1 A, reason: waiver 17}}}
- use: thermal-soak
  with: {temperature: 30 °C, duration: $time, standard: {name: Ours, parts: 1, lots: 1, hot: 105 °C, duration: 1 h}}
- {use: ask, with: {question: Clean?, answer: yes}, retries: 1}
- {use: bist, if: power-up.VCC.current > 5 A}",
    );
    let fixture = dmdhil_twin::sim_fixture(&dmdhil_dmd::Profile::load("DLP3020-Q1").unwrap()).text();
    bench
        .write("f.yaml", fixture.replace("line: {}", "line: {calibrations: {chamber: 2999-01-31, ruler: 2998-02-28}}"));
    bench.write("d.yaml", dmdhil_dmd::Profile::load("DLP3020-Q1").unwrap().text());
    let line = "run s.yaml --device d.yaml --fixture f.yaml --serial A --operator night-shift --set time=2min --json";
    let run = bench.typing(line, "n\ny\n").json(0);
    let journal =
        fs::read_to_string(bench.path(run["report"].as_str().unwrap()).with_file_name("journal.jsonl")).unwrap();
    assert!(journal.contains("2999-01-31") && run["calibrations"]["chamber"] == "2999-01-31");

    let evidence = bench.dmdhil("evidence --suite mine --lab <Lab> --report-id R-7</style> --json").json(0);
    assert_eq!(evidence["tests"][0]["units"][0]["provenance"]["journal"], dmdhil_dmd::digest(&journal));
    let page = fs::read_to_string(bench.path("evidence.html")).unwrap();
    let departures = [
        "waiver 17",
        "the standard has 105 °C",
        "The stress lasts 2 min",
        "Retried: the step ask",
        "Skipped: the step bist",
        "Own profile",
    ];
    let particulars = ["&lt;Lab&gt;", "night-shift", "2999-01-31", "2998-02-28", "time=2min", "Array temperature"];
    for text in departures.iter().chain(&particulars).chain([&run["digests"]["suite"].as_str().unwrap()]) {
        assert!(page.contains(text), "the page lacks {text}");
    }
    assert!(!page.contains("R-7</style>"));
}

#[rstest]
#[case("", "no such runs")]
#[case("--mission 55=100h", "--activation-energy")]
#[case("--activation-energy 0.7 --mission 55=100", "with its unit")]
#[case("--activation-energy 70 --mission 55=100h", "0.01 to 3 eV")]
#[case("--activation-energy 0.7 --mission 55=100h --confidence 100%", "confidence")]
fn evidence_needs_runs_and_sound_assumptions(#[case] options: &str, #[case] cause: &str) {
    Workbench::new().dmdhil(&format!("evidence {options}")).refused(cause);
}
