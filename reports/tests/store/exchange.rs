use std::fs;
use std::io::Write;

use dmdhil_dmd::Verdict;
use dmdhil_reports::{Filter, Format, RunSummary, Store};
use flate2::{Compression, write::GzEncoder};
use rstest::rstest;
use rust_stdf::stdf_file::StdfWriter;
use rust_stdf::{ByteOrder, FAR, MIR, MRR, PIR, PRR, PTR};
use serde_json::json;

use crate::samples::*;

fn exported(store: &Store, format: Format) -> Vec<u8> {
    let path = store.root().with_file_name("export");
    store.export(&Filter::default(), format, &path).unwrap();
    fs::read(path).unwrap()
}

fn runs(store: &Store) -> Vec<RunSummary> {
    let listed = store.runs(&Filter::default()).unwrap().runs;
    listed.into_iter().map(|listed| RunSummary { imported_from: None, reason: None, ..listed.run }).collect()
}

#[rstest]
fn any_serial_comes_back_from_an_export(#[values(Format::Stdf, Format::Csv)] format: Format) {
    let ((_here, store), (_there, other)) = (store(), store());
    let long = "長".repeat(300);
    for (serial, vdd) in AWKWARD.into_iter().chain([&*long]).zip([1.5, 2.5].into_iter().cycle()) {
        run(&store, identity(serial), vdd);
    }
    let file = exported(&store, format);
    let again = import(&store, &file).unwrap();
    assert!(again.added_runs == 0 && again.warnings.is_empty(), "{again:?}");
    assert_eq!([import(&other, &file).unwrap().added_runs, import(&other, &file).unwrap().added_runs], [10, 0]);
    assert_eq!(runs(&other), runs(&store));
    assert_eq!(report(&other)["measurements"][0]["ppk"], report(&store)["measurements"][0]["ppk"]);
}

#[test]
fn a_serial_is_no_formula_in_csv_and_no_markup_in_junit() {
    let (_folder, store) = store();
    run(&store, identity("=<b>\u{1}"), 2.5);
    let [csv, xml] = [Format::Csv, Format::Junit].map(|format| String::from_utf8(exported(&store, format)).unwrap());
    assert!(csv.contains(",'=<b>\u{1},VDD,2.5,V,"), "{csv}");
    assert!(xml.contains(r"=&lt;b&gt;\u{1}") && xml.contains("<failure"), "{xml}");
}

/// Two sites whose records interleave. Only the first result has the name, limit and unit.
fn tester_file(order: ByteOrder) -> Vec<u8> {
    let mut bytes = Vec::new();
    let cpu_type = if order == ByteOrder::BigEndian { 1 } else { 2 };
    let mut file = StdfWriter::new(&mut bytes, order);
    file.write_record(&FAR { cpu_type, stdf_ver: 4 }).unwrap();
    file.write_record(&MIR { lot_id: "L7".into(), start_t: 1_700_000_000, ..MIR::default() }).unwrap();
    [1, 2].into_iter().for_each(|site_num| file.write_record(&PIR { head_num: 1, site_num }).unwrap());
    let bare = PTR { test_num: 100, head_num: 1, ..PTR::default() };
    let (scale, units) = (Some(0), Some("A".into()));
    let limited = PTR { opt_flag: Some([0x4e]), res_scal: scale, llm_scal: scale, hlm_scal: scale, ..bare.clone() };
    let first = PTR { test_txt: "idd".into(), lo_limit: Some(0.0), hi_limit: Some(0.2), units, ..limited };
    file.write_record(&PTR { site_num: 2, result: 0.1, ..first }).unwrap();
    file.write_record(&PTR { site_num: 1, result: 0.3, test_flg: [0x80], ..bare }).unwrap();
    for (site_num, part_flg) in [(1, [8]), (2, [0])] {
        file.write_record(&PRR { head_num: 1, site_num, part_flg, part_id: format!("P{site_num}"), ..PRR::default() })
            .unwrap();
    }
    file.write_record(&MRR::default()).unwrap();
    bytes
}

#[rstest]
fn a_testers_stdf_gives_a_run_for_each_part(#[values(ByteOrder::BigEndian, ByteOrder::LittleEndian)] order: ByteOrder) {
    let (_folder, store) = store();
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(&tester_file(order)).unwrap();
    assert_eq!(import(&store, packed.finish().unwrap()).unwrap().added_runs, 2);
    assert_eq!(import(&store, tester_file(order)).unwrap().added_runs, 0);

    let found: Vec<_> = runs(&store).into_iter().map(|run| (run.serial, run.verdict)).collect();
    assert_eq!(found, [("P1".into(), Verdict::Fail), ("P2".into(), Verdict::Pass)]);
    let idd = &report(&store)["measurements"][0];
    assert_eq!([&idd["lowest"], &idd["highest"], &idd["max"]], [0.1, 0.3, 0.2]);
    assert!(idd["name"] == "idd" && idd["min"].is_null());
}

#[test]
fn an_stdf_file_cut_anywhere_adds_nothing() {
    let ((_folder, store), whole) = (store(), tester_file(ByteOrder::BigEndian));
    (0..whole.len()).for_each(|length| assert!(import(&store, &whole[..length]).unwrap_err().is_bad_input()));
    assert_eq!(runs(&store), []);
}

#[test]
fn two_files_may_number_their_runs_alike() {
    let (_folder, store) = store();
    let added = ["A", "B", "B"]
        .map(|serial| import(&store, format!("run_id,serial,VDD\n1,{serial},1.5\n")).unwrap().added_runs);
    assert_eq!(added, [1, 1, 0]);
}

#[rstest]
#[case::stated_pass_outside_the_limit("2.5,pass", Verdict::Fail)]
#[case::stated_failure_inside("1.5,FAIL", Verdict::Fail)]
#[case::not_a_number("NaN,pass", Verdict::Error)]
#[case::no_value(",", Verdict::Error)]
#[case::judged_here("1.5,", Verdict::Pass)]
fn an_imported_run_passes_only_on_evidence(#[case] cells: &str, #[case] verdict: Verdict) {
    let (_folder, store) = store();
    import(&store, format!("serial,name,max,value,verdict\nA,VDD,2,{cells}\n")).unwrap();
    assert_eq!(runs(&store)[0].verdict, verdict);
}

#[rstest]
fn a_time_is_read_in_any_form_that_is_not_ambiguous(
    #[values(
        "2026-03-14T09:00+01:00",
        "2026-03-14 08:00",
        "2026/03/14 08:00:00",
        "14.03.2026 08:00",
        "14 Mar 2026 08:00"
    )]
    time: &str,
) {
    let (_folder, store) = store();
    import(&store, format!("serial,started,VDD,remark\nmax,,2,none\nA,{time},1,fine\n")).unwrap();
    assert_eq!(runs(&store)[0].started.to_string(), "2026-03-14T08:00:00Z");
}

#[rstest]
#[case::labels_in_the_first_column(
    "Bench 2\nLOT_ID:L9\n\nSITE_NUM,PART_ID,PASSFG,SOFT_BIN,T_TIME,VDD,IDD,\nUnit,,,,ms,V,µA,\nLimitL,,,,,1,,\nLimitU,,,,,2,90,\n\
     Bias1,,,,,5,5,\n\n1,1,True,1,900,1.5,80,\n2,1,False,5,40,2.5\n"
)]
#[case::arrows(
    "Lot,L9\nSerialNumber,Station ID,VDD,IDD\nPriority ---->,,0,0\nUpper Limit ---->,,2,90\nLower Limit ---->,,1,NA\n\
     Measurement Unit ---->,,V,µA\nA,S1,1.5,80\nB,S1,2.5,\n"
)]
#[case::tests_first(
    "Lot=L9\nVDD,IDD,SN,Bin\n1,,Lower Limit ->,\n2,90,Upper Limit ->,\nV,µA,Units,\n1.5,80,A,1.0\n2.5,,B,5.0\n"
)]
#[case::limits_above_the_header(
    "Lot No: L9\nParameter;;VDD;IDD\nUnits;;V;µA\nLoLimit;;1;\nHiLimit;;2;90\nPart ID;Site;;\n1;1;1,5;80\n2;1;2,5;\n"
)]
fn a_testers_datalog_is_judged_by_its_rows_of_limits(#[case] text: &str) {
    let (_folder, store) = store();
    let windows_1252: Vec<_> = text.chars().map(|letter| letter as u8).collect();
    assert_eq!([import(&store, windows_1252), import(&store, text)].map(|it| it.unwrap().added_runs), [2, 0]);
    let lot = report(&store);
    assert_eq!(json!([lot["units"], lot["final_yield"], lot["scope"]["lots"]]), json!([2, 0.5, ["L9"]]));
    let tests =
        lot["measurements"].as_array().unwrap().iter().map(|it| json!([it["name"], it["unit"], it["min"], it["max"]]));
    assert_eq!(Vec::from_iter(tests), [json!(["VDD", "V", 1.0, 2.0]), json!(["IDD", "µA", null, 90.0])]);
}

#[rstest]
#[case::a_time_for_each_row(
    "serial,time,name,value,max\nA,2026-03-01 10:00,VDD,3,2\nA,2026-03-01 10:01,IDD,1,2\n",
    "A fail"
)]
#[case::and_a_retest(
    "serial,time,name,value,max\nA,2026-03-01 10:00,VDD,3,2\nA,2026-03-01 10:01,IDD,1,2\n\
     A,2026-03-01 10:02,VDD,1,2\nA,2026-03-01 10:03,IDD,1,2\n",
    "A fail, A pass"
)]
#[case::sorted_by_test(
    "serial,time,name,value,max\nA,2026-03-01 10:00,VDD,1,2\nA,2026-03-01 11:00,VDD,1,2\n\
     A,2026-03-01 10:00,IDD,3,2\nA,2026-03-01 11:00,IDD,1,2\n",
    "A fail, A pass"
)]
#[case::a_limit_in_other_words("serial,name,value,Min Limit,max\nA,VDD,1,1.5,2\n", "A fail")]
#[case::a_verdict_in_other_words("serial,name,value,max,Pass/Fail\nA,VDD,1,2,FAIL\n", "A fail")]
#[case::a_later_verdict("serial,name,value,run_verdict\nA,VDD,1,pass\nA,IDD,1,fail\n", "A fail")]
#[case::sites("site,part_id,name,value,max\n1,1,VDD,3,2\n2,1,VDD,1,2\n", "1 site 1 fail, 1 site 2 pass")]
#[case::sublots("sublot,part_id,name,value,max\nA,1,VDD,3,2\nB,1,VDD,1,2\n", "A/1 fail, B/1 pass")]
#[case::wafers("wafer_id,part_id,verdict,VDD\nW1,1,fail,3\nW2,1,pass,1\n", "W1/1 fail, W2/1 pass")]
#[case::statistics_under_the_units("serial,VDD\nmax,2\nA,3\nB,1\n\nMean,2\nMax,3\nStd. Dev.,1.4\n", "A fail, B pass")]
fn rows_become_the_units_that_were_tested(#[case] text: &str, #[case] expected: &str) {
    let (_folder, store) = store();
    import(&store, text).unwrap();
    assert_eq!(import(&store, text).unwrap().added_runs, 0);
    let found = Vec::from_iter(runs(&store).iter().map(|run| format!("{} {}", run.serial, run.verdict.as_str())));
    assert_eq!(found.join(", "), expected);
}

/// Version 0.1.0 stored each row as a run, as it is stored here from a file of its own.
#[test]
fn rows_that_are_now_one_run_take_the_id_of_the_last() {
    let ((_here, store), (_there, other)) = (store(), store());
    let (header, last) = ("serial,time,name,value,max\n", "A,2026-03-01 10:01,IDD,1,2\n");
    import(&store, format!("{header}A,2026-03-01 10:00,VDD,3,2\n{last}")).unwrap();
    import(&other, format!("{header}{last}")).unwrap();
    assert_eq!(runs(&store)[0].run_id, runs(&other)[0].run_id);
}

#[rstest]
#[case("serial,name,value,max,floor\nA,VDD,1,2,1.5\n", "column `floor`")]
#[case("serial,VDD\nmax,2\nA,1\nAverage,1\n", "line 4: `Average`")]
fn what_is_left_out_is_named(#[case] text: &str, #[case] warning: &str) {
    let (_folder, store) = store();
    assert!(import(&store, text).unwrap().warnings[0].starts_with(warning));
}

#[test]
fn a_unit_whose_serial_looks_like_a_label_is_kept() {
    let (_folder, store) = store();
    assert_eq!(import(&store, "serial,VDD\nmax,2\nTEST,2.5\nLL7,1\n").unwrap().runs, 2);
}

/// Version 0.1.0 took the site for a measurement, and gave the run this id.
#[test]
fn a_column_that_is_now_understood_changes_no_runs_id() {
    let (_folder, store) = store();
    assert_eq!(import(&store, "serial,site,VDD\nmax,,2\nA,3,1.5\n").unwrap().measurements, 1);
    assert_eq!(runs(&store)[0].run_id, "import-5de5202488d48152973f921c");
}

#[rstest]
#[case("", "it is empty")]
#[case("time,volts\n0,1\n", "`serial` column")]
#[case("serial,name,value\nA,VDD,1\nB,VDD\n", "line 3 has 2 cells")]
#[case("SN,Site,VDD\nLimitU,,2\nA,1,1\nend\n", "line 4 has 1 cells")]
#[case("serial,name,value\nA,VDD,high\n", "line 2: `high` is not a plain number")]
#[case("serial,date,VDD\nA,01/02/2026,1\n", "line 2: `01/02/2026` is not a time")]
fn a_faulty_csv_is_refused_with_its_cause(#[case] content: &str, #[case] cause: &str) {
    let (_folder, store) = store();
    let error = import(&store, content).unwrap_err().to_string();
    assert!(error.contains(cause), "{error}");
    assert_eq!(runs(&store), []);
}

#[rstest]
#[case("serial,verdict,VDD,Result\nU1,pass,1,FAIL\nU2,pass,1,PASS\n")]
#[case("serial,VDD,verdict,Optical P/F\nU1,1,pass,F\nU2,1,pass,skipped\n")]
#[case("serial,name,value,verdict,Status\nU1,VDD,1,pass,ok\nU1,IDD,1,pass,NG\nU2,VDD,1,pass,ok\n")]
fn a_failure_in_a_second_column_of_verdicts_counts(#[case] file: &str) {
    let (_folder, store) = store();
    import(&store, file).unwrap();
    let mut verdicts: Vec<_> = runs(&store).into_iter().map(|run| format!("{} {}", run.serial, run.verdict)).collect();
    verdicts.sort();
    assert_eq!(verdicts, ["U1 fail", "U2 pass"]);
}
