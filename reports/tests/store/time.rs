//! Where a lot's time goes.

use dmdhil_dmd::units::Count;
use dmdhil_dmd::{Measurement, Verdict};
use dmdhil_reports::{Event, Filter, StepStart, Store};
use serde_json::json;

use crate::samples::*;

fn begin(index: usize, name: &str, at: f64) -> Event {
    Event::StepStarted(StepStart {
        index,
        name: name.into(),
        method: name.into(),
        attempt: 1,
        at,
        ..StepStart::default()
    })
}

fn finish(at: f64) -> Event {
    Event::StepFinished { at, verdict: Verdict::Pass, reason: None }
}

/// Fails at 2 s, or takes 12 s with a read point of 3 s inside its soak.
fn unit(store: &Store, serial: &str, verdict: Verdict, flashing: f64) {
    let bytes = Event::Measurement(Measurement::logged("verified_bytes", Count(flashing)));
    let at = |time: f64| flashing + time;
    let mut events = vec![begin(0, "flash", 0.0), bytes, finish(at(0.0)), begin(1, "<up>", at(0.0)), finish(at(2.0))];
    if verdict == Verdict::Pass {
        events.extend([begin(2, "soak", at(2.0)), begin(3, "read", at(5.0)), finish(at(8.0)), finish(at(12.0))]);
    }
    let end = at(if verdict == Verdict::Pass { 12.0 } else { 2.0 });
    events.extend([begin(4, "down", end), finish(end)]);
    file(store, identity(serial), events, verdict);
}

#[test]
fn retests_and_errors_use_up_time_and_flashing_does_not() {
    let (folder, store) = store();
    unit(&store, "A", Verdict::Pass, 70.0);
    unit(&store, "B", Verdict::Fail, 0.0);
    unit(&store, "B", Verdict::Fail, 0.0);
    unit(&store, "C", Verdict::Error, 0.0);

    let line = &report(&store)["line_times"][0];
    assert_eq!([&line["duration"], &line["units_an_hour"], &line["flashing"]], [4.5, 400.0, 70.0]);
    let step = |name, runs, mean: f64| json!({ "name": name, "runs": runs, "mean": mean, "longest": mean, "share": f64::from(runs) * mean / 18.0 });
    let steps =
        [step("flash", 3, 0.0), step("<up>", 4, 2.0), step("soak", 1, 7.0), step("read", 1, 3.0), step("down", 4, 0.0)];
    assert_eq!(line["steps"], json!(steps));

    let page = folder.path().join("lot.html");
    store.lot_report(&Filter::default()).unwrap().write(&page).unwrap();
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains("Units an hour<b>400</b>") && page.contains("&lt;up&gt;") && !page.contains("<up>"));
}

#[test]
fn imported_runs_have_a_rate_only_if_they_have_times() {
    let (_folder, store) = store();
    import(&store, "serial,suite,duration,verdict,VDD\nA,timed,3,pass,1\nB,timed,5,fail,1\nC,untimed,,pass,1\n")
        .unwrap();
    let lines = &report(&store)["line_times"];
    assert_eq!((lines.as_array().unwrap().len(), &lines[0]["suite"]), (1, &json!("timed")));
    assert_eq!((&lines[0]["units_an_hour"], &lines[0]["steps"]), (&json!(900.0), &json!([])));
}
