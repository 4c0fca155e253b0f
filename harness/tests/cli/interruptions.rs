//! Signals, kills and `resume`.
#![cfg(unix)]

use std::{
    collections::HashSet,
    fs,
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rstest::rstest;
use serde_json::Value;

use crate::{
    engine::{RUN, outline, with_steps},
    workbench::{Outcome, Workbench, items},
};

const LONG: &str = "steps: [{use: power-up}, {use: wait, with: {duration: 10 h}}]";

/// Starts `line` and returns once it has logged `cue`.
fn start_until(bench: &Workbench, line: &str, cue: &str) -> Child {
    started(&mut bench.command(line), cue)
}

fn started(command: &mut Command, cue: &str) -> Child {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    // Closing the log afterwards is what a terminal that hangs up does.
    let mut log = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(log.any(|line| line.unwrap().starts_with(cue)), "the run ended before `{cue}`");
    child
}

fn start_long(bench: &Workbench) -> Child {
    start_until(bench, &format!("{RUN} --sim-speed 1"), "power-up: pass")
}

fn only_run(bench: &Workbench) -> (String, Value) {
    let run = bench.dmdhil("runs --json").json(0)["runs"][0].take();
    (run["run_id"].as_str().unwrap().into(), run["verdict"].clone())
}

#[rstest]
#[case(&["INT"])]
#[case(&["INT", "INT", "INT"])]
#[case(&["TERM"])]
fn a_signal_aborts_the_run_with_one_power_down_and_it_can_go_on(#[case] signals: &[&str]) {
    let bench = with_steps(LONG);
    let child = start_long(&bench);
    for signal in signals {
        Command::new("sh").args(["-c", &format!("kill -{signal} {}", child.id())]).status().unwrap();
    }
    let run = Outcome::from(child.wait_with_output().unwrap()).json(3);
    assert_eq!(run["verdict"], "aborted");
    assert!(outline(&run).ends_with(", power-down pass"), "{}", outline(&run));
    assert_eq!(outline(&run).matches("power-down").count(), 1);

    let resumed = bench.dmdhil(&format!("resume {} --json", only_run(&bench).0)).json(0);
    for (step, times) in [("power-up pass", 2), ("wait pass", 1), ("power-down pass", 2)] {
        assert_eq!(outline(&resumed).matches(step).count(), times, "{}", outline(&resumed));
    }
    assert_eq!(items(&resumed["gaps"]).len(), 1);
    // The step that was cut short spans the second flash, which must not count as its time.
    let line = bench.dmdhil("report --json").json(0)["line_times"][0].take();
    let times = items(&line["steps"]).iter().map(|it| it["mean"].as_f64().unwrap());
    assert!((times.sum::<f64>() - line["duration"].as_f64().unwrap()).abs() < 0.1, "{line}");
}

/// `env` undoes a `nohup` that the tests themselves may run under.
#[cfg(target_os = "linux")]
#[rstest]
#[case("--default-signal=HUP", "aborted")]
#[case("nohup", "pass")]
fn a_hang_up_aborts_the_run_unless_it_is_under_nohup(#[case] under: &str, #[case] verdict: &str) {
    let bench = with_steps("steps: [{use: power-up}, {use: wait, with: {duration: 3 s}}]");
    let mut command = Command::new("env");
    command.args([under, env!("CARGO_BIN_EXE_dmdhil")]).args(RUN.split(' ')).args(["--sim-speed", "1"]);
    let child = started(command.current_dir(bench.path("")).env_remove("DMDHIL_STORE"), "power-up: pass");
    rustix::process::kill_process(rustix::process::Pid::from_child(&child), rustix::process::Signal::HUP).unwrap();
    let run: Value = serde_json::from_slice(&child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!((run["verdict"].as_str(), outline(&run).ends_with(", power-down pass")), (Some(verdict), true));
}

#[test]
fn a_live_run_keeps_its_fixture_and_record_and_a_dead_one_does_not() {
    let bench = with_steps(LONG);
    let mut child = start_long(&bench);
    let resume = format!("resume {} --json", only_run(&bench).0);
    for (line, cause) in [(RUN, "another run is using this fixture"), (&resume, "open in another process")] {
        assert!(bench.dmdhil(line).json(3)["error"].as_str().unwrap().contains(cause));
    }
    child.kill().and_then(|()| child.wait()).unwrap();
    assert_eq!(only_run(&bench).1, "interrupted");
    bench.dmdhil(&resume).json(0);
    bench.dmdhil(&resume).refused("has ended as `pass`");
}

#[rstest]
#[case("s.yaml", "", "the suite has changed")]
#[case("f.yaml", "", "the fixture has changed")]
#[case("unrelated.txt", "--serial UNIT-2", "is of the unit \"UNIT-1\"")]
fn only_the_same_unit_suite_and_fixture_can_go_on(#[case] edited: &str, #[case] more: &str, #[case] cause: &str) {
    let bench = with_steps(LONG);
    let mut child = start_long(&bench);
    child.kill().and_then(|()| child.wait()).unwrap();
    bench.write(edited, fs::read_to_string(bench.path(edited)).unwrap_or_default() + "\n# edited\n");
    bench.dmdhil(&format!("resume {} {more}", only_run(&bench).0)).refused(cause);
    assert_eq!(only_run(&bench).1, "interrupted");
}

#[test]
fn a_resumed_run_powers_up_under_the_suite_s_waivers() {
    let waivers = "{VDD.current: {max: 1 A, reason: waived}, VDD.parked_current: {max: 1 A, reason: waived}}";
    let bench = with_steps(&LONG.replace("power-up", &format!("power-up, limits: {waivers}")));
    let mut child = start_until(&bench, &format!("{RUN} --inject vdd-overcurrent --sim-speed 1"), "power-up: pass");
    child.kill().and_then(|()| child.wait()).unwrap();
    let run = bench.dmdhil(&format!("resume {} --json", only_run(&bench).0)).json(0);
    assert_eq!(outline(&run).matches("power-up pass").count(), 2);
}

/// The journals are of runs that the first release began, less their figures and samples.
#[rstest]
#[case(include_str!("first-release/production.jsonl"), "pixel-screen pass")]
#[case(include_str!("first-release/soak.jsonl"), "hot soak pass, flash pass, power-up pass, cold soak pass")]
fn a_run_goes_on_after_its_stock_profile_and_suite_have_changed(#[case] journal: &str, #[case] steps: &str) {
    let first: Value = serde_json::from_str(journal.lines().next().unwrap()).unwrap();
    let (bench, run_id) = (Workbench::new(), first["run_started"]["run_id"].as_str().unwrap());
    fs::create_dir_all(bench.path(&format!("results/runs/{run_id}"))).unwrap();
    bench.write(&format!("results/runs/{run_id}/journal.jsonl"), journal);
    let run = bench.dmdhil(&format!("resume {run_id} --json")).json(0);
    assert!(outline(&run).contains(steps), "{}", outline(&run));
    assert_eq!(run["digests"]["profile"], first["run_started"]["identity"]["digests"]["profile"]);
    let corrected = fs::read(bench.path(&format!("results/runs/{run_id}/profile.1.yaml"))).unwrap();
    assert_eq!(run["digests"]["profile after resume 1"], dmdhil_dmd::digest(corrected));
}

#[test]
fn a_run_keeps_the_text_of_its_files_and_a_copy_of_the_store_has_them() {
    let bench = with_steps("steps: [{include: more.yaml}, {include: power-sequencing}]");
    let run = bench.write("more.yaml", "suite: more\nsteps: [{use: power-cycle}]").dmdhil(RUN).json(0);
    assert_eq!(bench.dmdhil("sync archive").status, 0);
    let kept = |name: &str| fs::read(bench.path(&format!("archive/runs/{}/{name}", run["run_id"].as_str().unwrap())));
    for (copy, file) in [("suite.yaml", "s.yaml"), ("suite.1.more.yaml", "more.yaml"), ("fixture.yaml", "f.yaml")] {
        assert_eq!(kept(copy).unwrap(), fs::read(bench.path(file)).unwrap());
    }
    assert!(kept("suite.power-sequencing.yaml").is_ok());
    assert_eq!(run["digests"]["profile"], dmdhil_dmd::digest(kept("profile.yaml").unwrap()));
}

#[test]
fn a_full_disk_stops_the_run_and_loses_nothing() {
    let bench = with_steps("steps: [{use: power-up}, {use: wait, with: {duration: 1 s}, repeat: 2000}]");
    // A limit on the size of files fails a write just as a full disk does.
    let limited = format!("trap '' XFSZ; ulimit -f 800; exec \"$0\" {RUN}");
    let mut shell = Command::new("sh");
    let full = Outcome::from(
        shell.args(["-c", &limited, env!("CARGO_BIN_EXE_dmdhil")]).current_dir(bench.path("")).output().unwrap(),
    );
    assert!(full.json(3)["error"].as_str().unwrap().contains("can be resumed"));
    assert!(full.stderr.contains("power-up: pass") && full.stderr.contains("safe to remove"), "{}", full.stderr);
    // Quick steps are shown in bursts, so only the journal tells that the disk filled among them.
    let journal = fs::read(bench.path(&format!("results/runs/{}/journal.jsonl", only_run(&bench).0))).unwrap();
    assert!((2..2000).contains(&String::from_utf8_lossy(&journal).matches(r#""method":"wait""#).count()));

    let run = bench.dmdhil(&format!("resume {} --json", only_run(&bench).0)).json(0);
    assert_eq!(outline(&run).matches("wait pass").count(), 2000);
}

const SOAK: &str = "steps:
- use: power-up
- {use: bist, with: {skip: [march]}}
- use: thermal-soak
  with: {temperature: 60 °C, duration: 6 h, every: 10 s, read_every: 1 h}
  steps: [{use: timing-margins}]
- {use: wait, with: {duration: 5 min}, repeat: 5}";

/// `DMDHIL_KILLS` sets the number of kills.
#[test]
fn kills_at_random_moments_lose_no_result_and_repeat_none() {
    let mut kills_left: u32 = std::env::var("DMDHIL_KILLS").map_or(12, |count| count.parse().unwrap());
    let mut random = Xoshiro256PlusPlus::seed_from_u64(7);
    let whole = results(&with_steps(SOAK).run("s.yaml", "DLP3944-Q1", "").json(0));
    while kills_left > 0 {
        let bench = with_steps(SOAK);
        let mut line = "run s.yaml --device DLP3944-Q1 --fixture sim --serial UNIT-1 --json".to_owned();
        let mut recorded = Vec::new();
        let finished = loop {
            let mut child = start_until(&bench, &format!("{line} --sim-speed 30000"), "flash");
            if kills_left > 0 {
                thread::sleep(Duration::from_micros(random.random_range(0..400_000)));
                child.kill().unwrap();
            }
            let outcome = Outcome::from(child.wait_with_output().unwrap());
            let (run_id, verdict) = only_run(&bench);
            let journal = fs::read(bench.path(&format!("results/runs/{run_id}/journal.jsonl"))).unwrap();
            assert!(journal.starts_with(&recorded), "the journal lost or changed a line");
            if verdict != "interrupted" {
                assert_eq!(verdict, "pass", "{}", outcome.stdout);
                break dmdhil_reports::Store::open(bench.path("results")).unwrap().run(&run_id).unwrap();
            }
            recorded = journal[..=journal.iter().rposition(|byte| *byte == b'\n').unwrap()].to_vec();
            (line, kills_left) = (format!("resume {run_id} --json"), kills_left - 1);
        };
        assert_eq!(results(&serde_json::to_value(finished).unwrap()), whole);
    }
}

/// Each result of a run by its step, conditions and name, which must tell it from all others. What a
/// resumed run adds in order to go on is left out.
fn results(run: &Value) -> HashSet<String> {
    let mut results = HashSet::new();
    for step in items(&run["steps"]) {
        let labels: Vec<_> =
            items(&step["conditions"]).iter().map(|it| format!("{}={}", it["name"], it["label"])).collect();
        let own = ["flash", "power-up", "power-down"].iter().any(|name| step["name"] == *name);
        for measurement in items(&step["measurements"]).iter().filter(|_| !own) {
            let key = format!("{} {labels:?} {}", step["name"], measurement["name"]);
            assert!(results.insert(key.clone()), "{key} was recorded twice");
        }
    }
    results
}
