//! The main job on the twin: healthy units pass, and each fault is caught where it should be.

use rstest::rstest;

use crate::{
    engine::outline,
    workbench::{Workbench, items, named},
};

#[rstest]
fn the_main_job_runs_from_flash_to_report(#[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str) {
    let bench = Workbench::new();
    let run = bench.run("production", device, "").json(0);
    let names = Vec::from_iter(items(&run["steps"]).iter().map(|step| step["name"].as_str().unwrap()));
    let corners = "timing-corners timing-corners supply-currents";
    assert_eq!(
        names.join(" "),
        format!("flash power-up bist pixel-screen timing-margins {corners} thermal-soak power-down")
    );
    assert_eq!(outline(&run).matches(" pass").count(), names.len());
    assert!(named(&run["steps"], "flash")["measurements"][0]["value"].as_f64().unwrap() > 10_000.0);
    for step in &items(&run["steps"])[1..] {
        let judged =
            |it: &serde_json::Value| it["value"].is_number() && (it["min"].is_number() || it["max"].is_number());
        assert!(items(&step["measurements"]).iter().any(judged), "{} judged nothing", step["name"]);
    }
    let file = |key: &str| std::fs::read(bench.path(run[key].as_str().unwrap())).unwrap();
    assert!(file("record").starts_with(b"PAR1"));
    assert!(String::from_utf8(file("report")).unwrap().contains("SIMULATED"));
}

#[rstest]
fn twenty_healthy_units_pass_and_each_fault_is_caught_by_its_step(
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
) {
    let outcome = Workbench::new().dmdhil(&format!("campaign --device {device} --healthy 20 --json"));
    let campaign = outcome.json(outcome.status);
    let faults = items(&campaign["faults"]);
    let missed: Vec<_> = faults.iter().filter(|fault| fault["finding"] != "caught").collect();
    assert!(missed.is_empty(), "{missed:#?}");
    assert_eq!(campaign["healthy"]["passed"], 20, "{}", campaign["healthy"]);
    assert!(faults.len() >= 30);
    for step in ["flash", "power-up", "bist", "pixel-screen", "timing-margins", "thermal-soak"] {
        assert!(faults.iter().any(|fault| fault["method"] == step), "no fault for {step}");
    }
    assert_eq!(outcome.status, 0);
}

#[test]
fn a_campaign_shows_what_a_weak_suite_would_miss() {
    let bench = Workbench::new();
    bench.write("weak.yaml", "suite: weak\nsteps: [{use: power-up}]");
    let campaign = bench.dmdhil("campaign weak.yaml --device DLP3020-Q1 --only bright --healthy 1 --json").json(1);
    assert_eq!(campaign["faults"][0]["finding"], "escaped");
    assert_eq!(campaign["healthy"]["passed"], 1);
}
