use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use dmdhil_dmd::Verdict;
use dmdhil_reports::{Filter, Place, Store};
use rstest::rstest;

use crate::samples::*;

/// Every file under `folder` that is not hidden, sorted.
fn files(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> = paths.flat_map(|path| if path.is_dir() { files(&path) } else { vec![path] }).collect();
    found.retain(|path| !path.file_name().unwrap().to_string_lossy().starts_with('.'));
    found.sort();
    found
}

fn place(store: &Store) -> Place {
    Place::open(store.root()).unwrap()
}

/// The runs, and the values of `VDD`.
fn counts(store: &Store) -> (u64, u64) {
    let lot = report(store);
    (lot["runs"].as_u64().unwrap(), lot["measurements"][0]["count"].as_u64().unwrap_or(0))
}

#[rstest]
fn verify_names_any_file_that_was_altered_cut_or_deleted(#[values(Some(0), Some(1), None)] harm: Option<usize>) {
    let (_folder, store) = store();
    run(&store, identity("S1"), 2.5);
    let own = [files(&store.root().join("runs")), files(&store.root().join("tables"))].concat();
    run(&store, identity("S2"), 1.5);
    assert_eq!((own.len(), store.verify().unwrap().problems.len()), (6, 0));

    // A run with no seal is one whose filing a crash cut short, and is filed again.
    for path in own.iter().filter(|path| harm.is_some() || !path.ends_with("seal.json")) {
        let whole = fs::read(path).unwrap();
        let (early, late) = whole.split_at(whole.len() / 2);
        match harm {
            Some(0) => fs::write(path, [early, &[late[0] ^ 1], &late[1..]].concat()),
            Some(_) => fs::write(path, early),
            None => fs::remove_file(path),
        }
        .unwrap();
        let found = store.verify().unwrap();
        let folder = path.parent().unwrap();
        assert!(
            found.problems.iter().any(|it| it.path.starts_with(folder) || it.run_id.is_some()),
            "{path:?}: {found:?}"
        );

        let lot = store.lot_report(&Filter::default()).unwrap();
        assert!(lot.passed_runs == 1 && (lot.runs == 2 || !lot.warnings.is_empty()), "{path:?}");
        fs::write(path, whole).unwrap();
    }
}

#[test]
fn repair_restores_a_damaged_table_from_the_journal() {
    let (_folder, store) = store();
    fs::write(run(&store, identity("S1"), 1.5).record, "PAR1").unwrap();
    assert_eq!((counts(&store), store.repair().unwrap()), ((0, 0), 1));
    assert_eq!((counts(&store), store.verify().unwrap().problems.len()), ((1, 1), 0));
}

#[test]
fn a_sync_cut_after_any_file_is_completed_by_the_next() {
    let ((_here, station), (_there, shared)) = (store(), store());
    run(&station, identity("S1"), 1.5);
    station.push(&place(&shared)).unwrap();
    let whole = files(shared.root());

    let written =
        ["journal.jsonl", "report.html", "runs.parquet", "measurements.parquet", "manifest.json", "seal.json"];
    for cut in 0..written.len() {
        let unwritten = |path: &&PathBuf| written[cut..].iter().any(|name| path.to_string_lossy().ends_with(name));
        whole.iter().filter(unwritten).for_each(|path| fs::remove_file(path).unwrap());
        station.push(&place(&shared)).unwrap();
        assert_eq!((files(shared.root()), counts(&shared)), (whole.clone(), (1, 1)));
    }
    let again = station.push(&place(&shared)).unwrap();
    assert_eq!((again.runs, again.batches), (0, 0));
}

#[test]
fn sync_leaves_running_and_damaged_runs_behind() {
    let ((_here, station), (_there, shared)) = (store(), store());
    let _running = station.begin(identity("running")).unwrap();
    fs::write(run(&station, identity("damaged"), 1.5).record, "PAR1").unwrap();
    run(&station, identity("good"), 1.5);
    assert_eq!((station.push(&place(&shared)).unwrap().warnings.len(), counts(&shared)), (1, (1, 1)));
}

#[test]
fn stations_sync_and_compact_at_once_and_a_reader_never_sees_a_row_lost_or_doubled() {
    const EACH: u64 = 6;
    let (_folder, shared) = store();
    let done = AtomicBool::new(false);
    let station = |name: &str| {
        let (_folder, own) = store();
        for unit in 0..EACH {
            run(&own, identity(&format!("{name}{unit}")), 1.5);
            assert_eq!(own.push(&place(&shared)).unwrap().warnings, [""; 0]);
            place(if unit % 3 == 2 { &own } else { &shared }).compact().unwrap();
        }
    };
    thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let mut seen = 0;
            while !done.load(Ordering::Relaxed) {
                let (runs, values) = counts(&shared);
                assert!(runs >= seen && values == runs, "{runs} runs and {values} values, after {seen}");
                seen = runs;
            }
        });
        let outcomes = ["a", "b", "c"].map(|name| scope.spawn(move || station(name))).map(|station| station.join());
        done.store(true, Ordering::Relaxed);
        outcomes.into_iter().chain([reader.join()]).for_each(Result::unwrap);
    });
    assert_eq!(counts(&shared), (3 * EACH, 3 * EACH));
    // The month may have turned meanwhile.
    assert!(place(&shared).compact().unwrap().batches_after <= 2);
    assert_eq!((counts(&shared), shared.verify().unwrap().problems.len()), ((3 * EACH, 3 * EACH), 0));
}

fn batches(store: &Store) -> usize {
    files(&store.root().join("tables")).len() / 3
}

#[test]
fn a_store_that_is_filled_run_by_run_compacts_by_itself_and_keeps_each_record() {
    let (_folder, store) = store();
    let records = Vec::from_iter((0..70).map(|unit| run(&store, identity(&format!("S{unit}")), 1.5).record));
    let is_compact = |_| {
        thread::sleep(Duration::from_millis(100));
        store.verify().unwrap().batches < 10
    };
    assert!((0..1200).any(is_compact));
    assert_eq!((counts(&store), store.verify().unwrap().problems.len()), ((70, 70), 0));
    assert!(records.iter().all(|record| fs::read(record).unwrap().starts_with(b"PAR1")));
}

#[test]
fn tidying_leaves_a_large_batch_alone_until_as_much_has_come() {
    let (_folder, store) = store();
    let add = |units| (0..units).for_each(|_| drop(run(&store, identity("S"), 1.5)));
    let after = [5, 2, 3].map(|units| {
        add(units);
        store.tidy().unwrap().batches_after
    });
    assert_eq!((after, counts(&store).0), ([1, 2, 1], 10));
}

#[test]
fn sources_that_a_compaction_could_not_remove_are_not_merged_again() {
    let (_folder, store) = store();
    ["A", "B"].into_iter().for_each(|serial| drop(run(&store, identity(serial), 1.5)));
    let tables = store.root().join("tables");
    let sources = Vec::from_iter(files(&tables).into_iter().map(|path| (fs::read(&path).unwrap(), path)));
    place(&store).compact().unwrap();
    let merged = files(&tables);
    let restore = || sources.iter().for_each(|(bytes, path)| fs::write(path, bytes).unwrap());
    restore();
    place(&store).compact().unwrap();
    assert_eq!(files(&tables), merged);

    // Nor are they removed for a merged batch that is damaged.
    restore();
    fs::write(merged.iter().find(|path| path.extension().unwrap() == "parquet").unwrap(), "PAR1").unwrap();
    place(&store).compact().unwrap();
    assert_eq!((counts(&store), batches(&store)), ((2, 2), 2));
}

#[test]
fn a_serials_runs_are_found_here_and_after_a_pull() {
    let ((_here, station), (_there, other)) = (store(), store());
    for (serial, vdd) in [("../A", 2.5), ("B", 1.5), ("../A", 1.5)] {
        run(&station, identity(serial), vdd);
    }
    other.pull(&place(&station)).unwrap();
    for store in [&station, &other] {
        let verdicts = |serial| Vec::from_iter(store.runs_of(serial).unwrap().iter().map(|run| run.verdict));
        assert_eq!((verdicts("../A"), verdicts("C")), (vec![Verdict::Fail, Verdict::Pass], vec![]));
    }
}

#[test]
fn a_run_that_was_filed_resumed_and_cut_off_is_filed_again() {
    let (_folder, store) = store();
    let run_id = file(&store, identity("S1"), Vec::new(), Verdict::Aborted).run.run_id;
    let mut journal = store.reopen(&run_id).unwrap();
    let gap = dmdhil_reports::Gap { time: jiff::Timestamp::now(), at: 1.0, length: 5.0 };
    journal.append(dmdhil_reports::Event::Resumed(gap)).unwrap();
    drop(journal);
    assert!(store.verify().unwrap().problems.is_empty());
    assert_eq!(store.lot_report(&Filter::default()).unwrap().warnings, [""; 0]);
    assert!(store.root().join("runs").join(run_id).join("seal.json").exists());
}
