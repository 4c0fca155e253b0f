//! `flash` and `doctor`, through the real binary.

use dmdhil_bench::Fixture;
use rstest::rstest;

use crate::workbench::{Workbench, items, named};

/// A real station whose bridge is certainly not plugged into the computer that runs the tests.
const ABSENT: &str = "format: 1\nstation: a\nhardware: attached\nbridge: { serial: NO-SUCH-BRIDGE }\n";

#[test]
fn flashes_the_carried_firmware_and_says_that_it_was_simulated() {
    let flashed = Workbench::new().dmdhil("flash --fixture sim");
    assert_eq!(flashed.status, 0, "{}", flashed.stderr);
    assert!(flashed.stdout.starts_with("SIMULATED") && flashed.stdout.contains("flashed and verified"));
}

#[test]
fn flashes_a_users_own_image_and_says_that_it_is_no_bridge() {
    let workbench = Workbench::new();
    workbench.write("blink.hex", ":020000041000EA\r\n:0400000001020304F2\r\n:00000001FF\r\n");
    let flashed = workbench.dmdhil("flash --fixture sim --image blink.hex --json").json(0);
    assert_eq!([&flashed["flashed"], &flashed["bridge_answers"]], [true, false]);
}

#[rstest]
#[case("--inject flash-stuck-bit", "verification failed: address 0x100")]
#[case("--inject flash-probe-pulled", "the probe was disconnected")]
#[case("--probe E66", "there is simulated probe")]
fn a_failed_flash_is_the_stations_fault(#[case] options: &str, #[case] cause: &str) {
    let failed = Workbench::new().dmdhil(&format!("flash --fixture sim {options}"));
    assert!(failed.status == 3 && failed.stderr.contains(cause), "exit {}: {}", failed.status, failed.stderr);
}

#[rstest]
#[case("--image missing.elf", "cannot read")]
#[case("--chip STM32F401RE", "give an image of your own")]
#[case("--base-address 0x1000_0000", "needs a BIN image")]
fn a_bad_choice_is_refused(#[case] options: &str, #[case] cause: &str) {
    Workbench::new().dmdhil(&format!("flash --fixture sim {options}")).refused(cause);
}

#[test]
fn doctor_finds_the_simulated_station_sound() {
    let findings = Workbench::new().dmdhil("doctor --fixture sim --device DLP3020-Q1 --json").json(0);
    assert_eq!([items(&findings["probes"]).len(), items(&findings["bridges"]).len()], [1, 1]);
    for check in ["probe", "firmware", "self-test", "wiring", "controller", "camera", "chamber"] {
        assert_eq!(named(&findings["checks"], check)["verdict"], "pass", "{check}");
    }
}

#[rstest]
#[case("usb-busy", "close the program that has it")]
#[case("usb-no-permission", "no permission")]
#[case("usb-cable-missing", "check its cable")]
fn doctor_says_how_to_mend_the_bridges_connection(#[case] fault: &str, #[case] advice: &str) {
    let findings = Workbench::new().dmdhil(&format!("doctor --fixture sim --inject {fault} --json")).json(3);
    let detail = named(&findings["checks"], "bridge")["detail"].to_string();
    assert!(detail.contains(advice), "{detail}");
}

#[test]
fn doctor_goes_on_past_a_missing_bridge_and_names_each_thing_that_is_missing() {
    let workbench = Workbench::new();
    workbench.write("a.yaml", format!("{ABSENT}instruments:\n  dmm: {{ address: 'usb:1209:0003:NO-SUCH-METER' }}\n"));
    let findings = workbench.dmdhil("doctor --fixture a.yaml --json").json(3);
    for check in ["bridge", "dmm"] {
        assert_eq!(named(&findings["checks"], check)["verdict"], "error", "{check}");
    }
}

#[test]
fn a_run_on_a_station_that_is_not_there_is_an_error_and_never_falls_back_to_the_twin() {
    let workbench = Workbench::new();
    workbench.write("a.yaml", ABSENT).write("on.yaml", "suite: on\nversion: 1\nsteps:\n  - use: power-up\n");
    let run = workbench.dmdhil("run on.yaml --device DLP470NE --fixture a.yaml --serial 1 --json").json(3);
    assert_eq!(run["simulated"], false);
    assert!(named(&run["steps"], "flash")["reason"].as_str().unwrap().contains("cannot find the bridge"));
}

#[rstest]
fn an_example_fixture_works_on_the_twin(
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
    #[values(Some("minimal"), Some("monitor"), None)] name: Option<&str>,
) {
    let name = name.unwrap_or(device);
    let (_, text) = Fixture::examples().find(|(example, _)| *example == name).unwrap();
    let workbench = Workbench::new();
    workbench.write("real.yaml", text).write("twin.yaml", text.replace("hardware: attached", "hardware: sim"));
    workbench.dmdhil("check real.yaml --json").json(0);
    let run =
        workbench.dmdhil(&format!("run power-sequencing --device {device} --fixture twin.yaml --serial 1 --json"));
    assert_eq!(run.json(0)["simulated"], true);
}

fn on_the_twin(example: &str) -> Workbench {
    let (_, text) = Fixture::examples().find(|(name, _)| *name == example).unwrap();
    let workbench = Workbench::new();
    workbench.write("twin.yaml", text.replace("hardware: attached", "hardware: sim"));
    workbench.write("on.yaml", "suite: on\nversion: 1\nsteps:\n  - use: power-up\n  - use: power-down\n");
    workbench
}

#[rstest]
fn a_converter_that_fails_is_the_stations_error_and_nothing_is_safe_to_remove(
    #[values("converter-dead", "converter-dies", "converter-freezes")] fault: &str,
    #[values("minimal", "monitor")] bench: &str,
) {
    let line = format!("run on.yaml --device DLP3944-Q1 --fixture twin.yaml --serial 1 --inject {fault}");
    let run = on_the_twin(bench).dmdhil(&line);
    let said = run.stdout + &run.stderr;
    assert!(run.status == 3 && said.contains("converter") && !said.contains("is safe to remove"), "{said}");
}

#[test]
fn the_monitor_bench_says_what_it_does_not_measure() {
    let run = on_the_twin("monitor").dmdhil("run on.yaml --device DLP470NE --fixture twin.yaml --serial 1 --json");
    let run = run.json(0);
    let verdict = |step, name| named(&named(&run["steps"], step)["measurements"], name)["verdict"].clone();
    assert_eq!([verdict("power-up", "VCC.resistance"), verdict("power-up", "VCC.current")], ["not_measured"; 2]);
    assert_eq!([verdict("power-down", "park"), verdict("power-down", "logic_last")], ["pass"; 2]);
}

const BRING_UP: &str = "doctor --fixture twin.yaml --device DLP781NE --bring-up --json";

#[rstest]
fn a_bring_up_ends_with_a_calibration_that_the_fixture_takes(#[values("minimal", "monitor")] bench: &str) {
    let workbench = on_the_twin(bench);
    let findings = workbench.typing(BRING_UP, "y\n\n\n\n\n1.8\n18\n1,8 V\n10.1\n").json(0);
    for check in ["self-test", "lid", "ESD ground", "thermocouples", "power-up", "currents", "power-down", "power loss"]
    {
        assert_eq!(named(&findings["checks"], check)["verdict"], "pass", "{check}");
    }
    let read = |name| std::fs::read_to_string(workbench.path(name)).unwrap();
    let written = read("twin.calibration.txt");
    assert!(written.starts_with("# SIMULATED") && findings["calibration"] == written);

    let calibrated = read("twin.yaml") + written.split_once("bridge:\n").unwrap().1;
    let bridge = Fixture::parse(&calibrated, "a.yaml".as_ref()).unwrap().bridge;
    assert!((bridge.wiring("VCC2").gain - 1.01).abs() < 0.002 && (bridge.wiring("VDDI").gain - 1.0).abs() < 0.002);
}

#[rstest]
#[case("n\n", "", "loads")]
#[case("y\n\n\n\n\n", " --inject thermocouple-swapped", "thermocouples")]
#[case("y\n\n\n\n\n", " --inject sensor-stuck", "thermocouples")]
#[case("y\n\n\n\n\n", " --inject vcc2-short", "power-up")]
#[case("y\n\n\n\n\n", " --inject vcc2-overshoot", "power-up")]
#[case("y\n\n\n\n\n1.8\n", "", "voltages")]
#[case("y\n\n\n\n\n1.8\n1.8\n10\n", " --inject logic-drops-early", "power-down")]
fn a_bring_up_stops_at_what_is_wrong(#[case] typed: &str, #[case] fault: &str, #[case] check: &str) {
    let workbench = on_the_twin("minimal");
    let findings = workbench.typing(&format!("{BRING_UP}{fault}"), typed).json(3);
    assert_eq!(named(&findings["checks"], check)["verdict"], "error");
    assert_eq!(named(&findings["checks"], "power off")["verdict"], "pass");
    assert!(!workbench.path("twin.calibration.txt").exists());
}
