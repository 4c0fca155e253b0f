use std::fs;

use dmdhil_dmd::Verdict;
use dmdhil_reports::figure::{Defect, DefectMap, Plot};
use dmdhil_reports::stats::Appraiser;
use dmdhil_reports::{Event, Figure, Filter, Identity};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;
use rstest::rstest;
use serde_json::json;

use crate::samples::*;

/// B is saved by a retest, C fails twice, the station errs on D and E, and F passes a different
/// suite from the one that it failed.
const LINE: &str = "\
serial,started,lot,station,suite,verdict,bin,VDD,VCC
min,,,,,,,1,1
max,,,,,,,2,2
A,2026-03-01 08:00,L1,one,production,pass,1,1.5,1.5
B,2026-03-01 09:00,L1,one,production,fail,10,2.5,1.5
C,2026-03-01 10:00,L1,one,production,fail,10,2.5,0.5
D,2026-03-02 08:00,L2,two,production,error,,1.9,1.5
B,2026-03-02 09:00,L1,two,production,pass,1,1.7,1.5
C,2026-03-02 10:00,L1,two,production,fail,10,2.2,1.5
D,2026-03-02 11:00,L2,two,production,pass,1,1.4,1.5
E,2026-04-01 08:00,L2,two,production,error,,1.9,1.5
F,2026-04-01 09:00,L2,two,production,fail,20,1.2,1.5
F,2026-04-01 10:00,L2,two,bist,pass,1,1.6,1.5
";

#[test]
fn yield_counts_units_and_statistics_count_their_last_deciding_runs() {
    let (_folder, store) = store();
    import(&store, LINE).unwrap();
    let lot = report(&store);

    assert_eq!(["runs", "passed_runs", "failed_runs", "units", "retests"].map(|key| &lot[key]), [10, 4, 4, 6, 2]);
    assert_eq!([&lot["first_pass_yield"], &lot["final_yield"]], [0.4, 0.6]);
    let pareto = [("VDD", 2), ("VCC", 1), ("bin 20 (no measurement named)", 1)];
    assert_eq!(lot["pareto"], json!(pareto.map(|(name, units)| json!({ "name": name, "units": units }))));
    assert_eq!([&lot["bins"][0]["number"], &lot["bins"][0]["count"]], [1, 4]);
    let two = json!({ "name": "two", "runs": 7, "undecided_runs": 2, "first_tests": 3, "first_test_yield": 2.0 / 3.0 });
    assert_eq!(lot["stations"][1], two);

    let vdd = &lot["measurements"][0];
    assert_eq!([&vdd["count"], &vdd["outside"]], [6, 1]);
    assert!((vdd["mean"].as_f64().unwrap() - 1.6).abs() < 1e-12);
}

#[rstest]
#[case(Filter { lots: vec!["L1".into()], ..Filter::default() }, 5)]
#[case(Filter { stations: vec!["one".into()], ..Filter::default() }, 3)]
#[case(Filter { since: "2026-03-02T09:00Z".parse().ok(), before: "2026-04-01T08:00Z".parse().ok(), ..Filter::default() }, 3)]
#[case(Filter { devices: vec!["DLP470NE".into()], ..Filter::default() }, 0)]
fn a_filter_chooses_the_runs_of_the_page(#[case] filter: Filter, #[case] runs: usize) {
    let (folder, store) = store();
    import(&store, LINE).unwrap();
    let (lot, page) = (store.lot_report(&filter).unwrap(), folder.path().join("lot.html"));
    lot.write(&page).unwrap();
    assert!(fs::read_to_string(page).unwrap().contains(&format!("Runs<b>{runs}</b>")));
}

#[rstest]
#[case("count", "2", false)]
#[case("count", "2.5", true)]
#[case("V", "2", true)]
fn a_count_has_no_capability(#[case] unit: &str, #[case] value: &str, #[case] has_one: bool) {
    let (_folder, store) = store();
    import(&store, format!("serial,dark\nunit,{unit}\nmin,0\nmax,4\nA,0\nB,{value}\nC,1\n")).unwrap();
    let dark = &report(&store)["measurements"][0];
    assert_eq!(["cp", "cpk", "pp", "ppk"].map(|index| dark[index].is_number()), [has_one; 4], "{dark}");
    assert_eq!(dark["max"], 4.0);
}

#[test]
fn simulated_and_real_runs_never_share_a_statistic() {
    let (_folder, store) = store();
    run(&store, Identity { simulated: true, ..identity("S1") }, 1.1);
    assert_eq!(report(&store)["simulated"], true);

    run(&store, identity("S2"), 1.9);
    let lot = report(&store);
    assert_eq!((&lot["simulated"], &lot["measurements"][0]["mean"]), (&json!(false), &json!(1.9)));
    assert!(lot["warnings"][0].as_str().unwrap().contains("1 simulated"));
}

#[test]
fn an_offset_between_stations_and_a_drift_are_found_and_nothing_else() {
    let (_folder, store) = store();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let row = |unit: u32| {
        let [steady, offset, drifting]: [f64; 3] = std::array::from_fn(|_| random.sample(StandardNormal));
        let (station, drift) = (unit % 3, f64::from(unit) / 100.0);
        format!("U{unit},S{station},{steady},{},{}\n", offset + f64::from(station == 2), drifting + drift)
    };
    import(
        &store,
        format!("serial,station,steady,offset,drifting\nmax,,20,20,20\n{}", String::from_iter((0..600).map(row))),
    )
    .unwrap();
    assert_eq!(report(&store)["findings"], json!(["Not stable over time: drifting.", "Stations disagree: offset."]));
}

#[test]
fn the_page_maps_the_defects_of_all_units_and_keeps_any_serial_as_text() {
    let (folder, store) = store();
    for (column, serial) in (0..).step_by(100).zip(AWKWARD) {
        let defects = vec![Defect { kind: "dark".into(), column, row: 7 }];
        let map = Figure::new("Defects", Plot::Map(DefectMap { columns: 1000, rows: 500, aspect: 2.0, defects }));
        let identity = Identity { lot: Some(serial.into()), station: serial.into(), ..identity(serial) };
        file(&store, identity, vec![start("screen", 1), Event::Figure(map), end(Verdict::Fail)], Verdict::Fail);
    }
    let path = folder.path().join("lot.html");
    store.lot_report(&Filter::default()).unwrap().write(&path).unwrap();
    let page = fs::read_to_string(path).unwrap();
    assert!(page.contains("dark: 9") && page.contains("dark at column 800, row 7"));
    assert!(page.contains("&lt;b&gt;&amp;") && !page.contains("<b>&\""));
}

#[test]
fn repeated_runs_on_two_stations_are_a_gauge_study() {
    let (_folder, store) = store();
    for (serial, station, mean) in [("P1", "a", 1.2), ("P1", "b", 1.22), ("P2", "a", 1.3), ("P2", "b", 1.32)] {
        for noise in [-0.01, 0.01] {
            run(&store, Identity { station: station.into(), ..identity(serial) }, mean + noise);
        }
    }
    let study = store.gauge_study(&Filter::default(), Appraiser::Station).unwrap();
    let [(test, gauge)] = &study.gauges[..] else { panic!("{study:?}") };
    assert_eq!((test.name.as_str(), gauge.parts, gauge.appraisers, gauge.trials), ("VDD", 2, 2, 2));
    assert!((gauge.grr_of_tolerance.unwrap() - 6.0 * 3.2e-4_f64.sqrt()).abs() < 1e-9);
}
