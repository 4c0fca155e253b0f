//! The screen commands and steps, through the real binary. Lenses and sensors that are hard to read
//! are left to the system test in `system/screening`.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use dmdhil_dmd::{Layout, Profile};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rstest::rstest;
use serde_json::Value;

use crate::workbench::{Workbench, items, named};

pub(crate) const COLUMNS: i32 = 240;
const ROWS: i32 = 135;
/// Camera pixels a mirror, and mirrors of view around the array.
const PIXELS: i32 = 3;
const AROUND: i32 = 16;

pub(crate) type Bad = (&'static str, i32, i32);

/// A small DLP781NE as `small.yaml`, and its photographs in `photos`, with the camera either way up.
pub(crate) fn photographed(options: &str, bad: &[Bad], upside_down: bool) -> Workbench {
    photographed_as(&Profile::load("DLP781NE").unwrap(), options, bad, upside_down)
}

/// The same for a small square array with the limits of any device.
pub(crate) fn photographed_as(device: &Profile, options: &str, bad: &[Bad], upside_down: bool) -> Workbench {
    let (bench, mut profile) = (Workbench::new(), device.clone());
    let array = &mut profile.array;
    (array.layout, array.columns, array.rows) = (Layout::Square, COLUMNS as u16, ROWS as u16);
    (array.border_columns, array.border_rows) = (12, 12);
    bench.write("small.yaml", serde_json::to_string_pretty(&profile).unwrap());
    let manifest = bench.dmdhil(&format!("patterns --device small.yaml --out patterns --json {options}")).json(0);
    fs::create_dir(bench.path("photos")).unwrap();

    let kinds: BTreeMap<_, _> = bad.iter().map(|&(kind, column, row)| ((column, row), kind)).collect();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (width, height) = ((COLUMNS + 2 * AROUND) * PIXELS, (ROWS + 2 * AROUND) * PIXELS);
    for (index, entry) in items(&manifest["patterns"]).iter().enumerate() {
        let file = entry["file"].as_str().unwrap();
        let pattern = image::open(bench.path("patterns").join(file)).unwrap().into_luma8();
        let due = |column: i32, row: i32| pattern.get_pixel_checked(column as u32, row as u32).map_or(0, |it| it[0]);
        let level = |column: i32, row: i32| match kinds.get(&(column, row)).copied() {
            _ if entry["illumination"] == false => 0,
            Some("bright") => 255,
            Some("dark") => 0,
            Some("unstable") => 255 * u8::from(index % 2 == 0),
            Some("lit on gray") if file.contains("gray") => 255,
            Some("unlit on white") if file.contains("white") => 0,
            Some("follows its neighbour") => due(column - 1, row),
            _ => due(column, row),
        };
        let mut pixels = Vec::new();
        for row in -AROUND..ROWS + AROUND {
            let mirrors = (-AROUND..COLUMNS + AROUND).map(|column| 8 + level(column, row) / 4 * 3);
            let line = mirrors.flat_map(|value| [value + random.random_range(0..4); PIXELS as usize]);
            pixels.extend(line.collect::<Vec<_>>().repeat(PIXELS as usize));
        }
        if upside_down {
            pixels.reverse();
        }
        let header = format!("P5 {width} {height} 255\n");
        bench.write(&format!("photos/{}", file.replace(".png", ".PGM")), [header.as_bytes(), &pixels].concat());
    }
    bench
}

fn screen(bench: &Workbench, options: &str, status: i32) -> Value {
    bench.dmdhil(&format!("screen photos --device small.yaml --json {options}")).json(status)
}

fn found(result: &Value) -> Vec<(&str, i32, i32)> {
    let place = |value: &Value| value.as_i64().unwrap() as i32;
    items(&result["defects"])
        .iter()
        .map(|it| (it["kind"].as_str().unwrap(), place(&it["column"]), place(&it["row"])))
        .collect()
}

#[rstest]
fn a_set_is_twelve_gray_pictures_or_fewer(#[values("", "--solid-only")] options: &str) {
    let bench = Workbench::new();
    bench.dmdhil(&format!("patterns --device DLP3020-Q1 --out set --json {options}")).json(0);
    let manifest: Value = serde_json::from_slice(&fs::read(bench.path("set/patterns.json")).unwrap()).unwrap();
    let patterns = items(&manifest["patterns"]);
    assert!(patterns.len() <= 12);
    assert_eq!(patterns.iter().filter(|it| it["illumination"] == false).count(), 1);
    let is_solid = |entry: &Value| {
        let picture = image::open(bench.path("set").join(entry["file"].as_str().unwrap())).unwrap();
        assert_eq!((picture.color(), picture.width(), picture.height()), (image::ColorType::L8, 608, 684));
        picture.as_bytes()[1..] == picture.as_bytes()[..608 * 684 - 1]
    };
    assert_eq!(patterns.iter().filter(|it| !is_solid(it)).count(), if options.is_empty() { 5 } else { 0 });
}

#[rstest]
#[case::flawless(&[], None)]
#[case::at_the_limits(&[("dark", 0, 0), ("dark", 9, 9), ("dark", 11, 9), ("bright", -3, 50), ("dark", 239, 134)], None)]
#[case::one_dark_too_many(&[("dark", 5, 1), ("dark", 9, 9), ("dark", 9, 20), ("dark", 80, 70), ("dark", 0, 134)], Some("dark"))]
#[case::bright(&[("bright", 239, 0)], Some("bright"))]
#[case::border(&[("bright", 60, -12), ("bright", 240, 50)], Some("pom_bright"))]
#[case::touching(&[("dark", 30, 30), ("dark", 31, 31)], Some("adjacent"))]
#[case::unstable(&[("unstable", 100, 60)], Some("unstable"))]
fn mirrors_are_found_and_judged(
    #[case] bad: &[Bad],
    #[case] broken: Option<&str>,
    #[values("", "--solid-only")] options: &str,
) {
    let result = screen(&photographed(options, bad, false), "", broken.is_some().into());
    assert_eq!(found(&result), bad);
    let failed = items(&result["checks"]).iter().filter(|check| check["verdict"] == "fail");
    assert_eq!(failed.map(|check| check["name"].as_str().unwrap()).collect::<Vec<_>>(), broken.as_slice());
    let owns_up =
        items(&result["checks"]).iter().any(|it| it["name"] == "edge_lines" && it["verdict"] == "not_measured");
    assert_eq!(owns_up, options == "--solid-only");
}

#[rstest]
#[case("DLP3020-Q1", "lit on gray", [40, 40], "bright")]
#[case("DLP3020-Q1", "lit on gray", [1, 1], "bright")]
#[case("DLP470NE", "lit on gray", [6, 6], "stuck")]
#[case("DLP470NE", "lit on gray", [2, 1], "adjacent")]
#[case("DLP3020-Q1", "unlit on white", [40, 40], "dark")]
#[case("DLP3020-Q1", "unlit on white", [5, 1], "dark")]
#[case("DLP3020-Q1", "follows its neighbour", [40, ROWS], "unstable_share")]
#[case("DLP470NE", "follows its neighbour", [1, ROWS], "unstable_share")]
fn a_fault_is_not_filed_under_a_kind_that_has_no_limit(
    #[case] device: &str,
    #[case] kind: &'static str,
    #[case] size: [i32; 2],
    #[case] broken: &str,
) {
    let [columns, rows] = size;
    let top = (ROWS - rows) / 2;
    let bad: Vec<Bad> = (0..columns * rows).map(|nth| (kind, 71 + nth % columns, top + nth / columns)).collect();
    let result = screen(&photographed_as(&Profile::load(device).unwrap(), "", &bad, false), "", 1);
    assert_eq!(named(&result["checks"], broken)["verdict"], "fail", "{}", result["defects"]);
}

#[test]
fn a_mirror_that_flickers_passes_where_the_data_sheet_allows_it() {
    let bad = [("unstable", 100, 60)];
    assert_eq!(found(&screen(&photographed_as(&Profile::load("DLP3020-Q1").unwrap(), "", &bad, false), "", 0)), bad);
}

#[rstest]
#[case::by_the_marks("", "")]
#[case::as_told("--solid-only", "--rotation -180")]
fn coordinates_are_the_arrays_whichever_way_up_the_camera_is(#[case] set: &str, #[case] options: &str) {
    let bad = [("dark", 20, 7)];
    assert_eq!(found(&screen(&photographed(set, &bad, true), options, 0)), bad);
}

#[test]
fn the_page_has_a_map_and_a_crop_of_each_defect() {
    let bench = photographed("", &[("bright", 20, 7), ("dark", 90, 80)], false);
    screen(&bench, "--report page.html", 1);
    let page = fs::read_to_string(bench.path("page.html")).unwrap();
    assert!(page.contains("bright at column 20, row 7") && page.contains("dark mirror at column 90, row 80"));
    assert_eq!(page.matches("data:image/png").count(), 2);
}

#[rstest]
#[case::missing("07-gray10.PGM", None, "no photograph of 07-gray10")]
#[case::cut_short("07-gray10.PGM", Some(&b"P5 816 501 255\n"[..]), "07-gray10.PGM: it ends early")]
#[case::other_size("07-gray10.PGM", Some(&b"P2 1 1 255 0"[..]), "same camera settings")]
#[case::twice("07-gray10.tif", Some(&b""[..]), "keep one photograph")]
fn a_spoilt_set_is_an_error(#[case] file: &str, #[case] content: Option<&[u8]>, #[case] words: &str) {
    let bench = photographed("", &[], false);
    let path = bench.path("photos").join(file);
    content.map_or_else(|| fs::remove_file(&path), |content| fs::write(&path, content)).unwrap();
    let result = screen(&bench, "", 3);
    assert!(result["reason"].as_str().unwrap().contains(words), "{result}");
}

#[test]
fn patterns_are_neither_screened_nor_written_over_photographs() {
    let bench = Workbench::new();
    bench.dmdhil("patterns --device DLP3020-Q1 --out set --json").json(0);
    assert_eq!(bench.dmdhil("screen set --device DLP3020-Q1 --json").json(3)["verdict"], "error");
    bench.dmdhil("screen nowhere --device DLP3020-Q1").refused("cannot read the folder nowhere");
    bench.write("01-white.png", "a photograph");
    bench.dmdhil("patterns --device DLP3020-Q1 --out .").refused("may be a photograph");
}

#[test]
fn a_run_reports_its_defects_with_map_and_crops() {
    let bench = Workbench::new();
    let run = bench.run("pixel-screening", "DLP3020-Q1", "--inject dark-corners").json(1);
    let dark = named(&named(&run["steps"], "pixel-screen")["measurements"], "dark");
    assert_eq!(dark["value"], 5.0);
    let page = fs::read_to_string(bench.path(run["report"].as_str().unwrap())).unwrap();
    assert!(page.contains("dark mirror at column 607, row 683"));
    assert_eq!(page.matches("data:image/png").count(), 5);
}

#[rstest]
fn a_display_program_and_a_camera_upside_down_can_be_rehearsed(#[values("full", "solid")] patterns: &str) {
    let bench = Workbench::new();
    let station = include_str!("../../../fixtures/bench/stations/DLP3020-Q1.yaml")
        .replace("\nhardware: attached", "\nhardware: sim")
        .replace("\ncamera:", &format!("\ncamera:\n  patterns: {patterns}\n  rotation: 180"));
    assert!(station.contains("\ndisplay:") && station.contains("\nhardware: sim"));
    bench.write("station.yaml", station);
    let line = "run pixel-screening --device DLP3020-Q1 --fixture station.yaml --serial A --inject bright-row --json";
    let run = bench.dmdhil(line).json(1);
    let bright = named(&named(&run["steps"], "pixel-screen")["measurements"], "bright");
    assert_eq!(bright["note"], "bright row 0, 608 mirrors from column 0");
}

/// The files in `photos`, in the order of their patterns.
fn photos(bench: &Workbench) -> Vec<PathBuf> {
    let mut files: Vec<_> = fs::read_dir(bench.path("photos")).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    files
}

/// Saves a photograph anew in the format of its new name, with each value changed.
fn convert(from: &Path, to: &Path, change: impl Fn(u8) -> u8) {
    let bytes = fs::read(from).unwrap();
    let [width, height] = [COLUMNS, ROWS].map(|mirrors| ((mirrors + 2 * AROUND) * PIXELS) as u32);
    let pixels = bytes[bytes.len() - (width * height) as usize..].iter().map(|&value| change(value)).collect();
    image::GrayImage::from_raw(width, height, pixels).unwrap().save(to).unwrap();
    fs::remove_file(from).unwrap();
}

const SOME: [Bad; 3] = [("bright", 20, 7), ("dark", 90, 80), ("dark", 239, 134)];

#[test]
fn a_white_and_a_black_bitmap_are_screened_and_their_limits_told() {
    let bench = photographed("", &SOME, false);
    for (from, to) in [("01-white", "Image_0412.bmp"), ("10-black", "Image_0413.bmp")] {
        convert(&bench.path(&format!("photos/{from}.PGM")), &bench.path(to), |value| value);
    }
    let screen = |white: &str, black: &str| {
        bench.dmdhil(&format!("screen --white {white} --black {black} --device small.yaml --json"))
    };
    let result = screen("Image_0412.bmp", "Image_0413.bmp --report page.html --serial A1").json(1);
    assert_eq!(found(&result), SOME);
    for unseen in ["unstable", "gray_10", "fine_patterns", "specks"] {
        assert_eq!(named(&result["checks"], unseen)["verdict"], "not_measured", "{unseen}");
    }
    assert!(screen("Image_0413.bmp", "Image_0412.bmp").json(3)["reason"].as_str().unwrap().contains("other way round"));
    assert_eq!(screen("Image_0412.bmp", "Image_0412.bmp").json(3)["verdict"], "error");
    bench.dmdhil("screen --white Image_0412.bmp --device small.yaml").refused("--black");
}

#[test]
fn a_cameras_own_names_are_taken_in_order_and_checked() {
    let bench = photographed("", &SOME, false);
    let name = |number: usize| bench.path(&format!("photos/shot {number}.pgm"));
    (5..).zip(photos(&bench)).for_each(|(number, file)| fs::rename(file, name(number)).unwrap());
    let result = screen(&bench, "", 1);
    assert_eq!(found(&result), SOME);
    assert_eq!(result["photographs"][5]["pattern"], "05-checker-inverse");

    let reason = || screen(&bench, "", 3)["reason"].as_str().unwrap().to_owned();
    fs::rename(name(9), name(99)).unwrap();
    fs::rename(name(10), name(9)).unwrap();
    fs::rename(name(99), name(10)).unwrap();
    assert!(
        reason().contains("04-checker does not show its pattern") && reason().contains("shot 9.pgm"),
        "{}",
        reason()
    );
    fs::copy(name(9), name(99)).unwrap();
    assert!(reason().contains("the 13 photographs"), "{}", reason());
}

#[rstest]
fn a_full_set_that_lacks_one_is_not_just_called_a_bad_solid_set(#[values(0, 2, 3, 11)] lost: usize) {
    let bench = photographed("", &[], false);
    let mut files = photos(&bench);
    fs::remove_file(files.remove(lost)).unwrap();
    (1..)
        .zip(files)
        .for_each(|(number, file)| fs::rename(&file, file.with_file_name(format!("{number}.pgm"))).unwrap());
    let result = screen(&bench, "", 3);
    assert!(result["reason"].as_str().unwrap().contains("of the full set, one is missing"), "{result}");
}

#[rstest]
fn swapped_dark_and_black_are_not_blamed_on_dust(#[values(("bright", 20, 7), ("bright", 44, -4))] bad: Bad) {
    let bench = photographed("", &[bad], false);
    for (from, to) in [("00-dark", "spare"), ("10-black", "00-dark"), ("spare", "10-black")] {
        fs::rename(bench.path(&format!("photos/{from}.PGM")), bench.path(&format!("photos/{to}.PGM"))).unwrap();
    }
    let result = screen(&bench, "", 3);
    assert!(result["reason"].as_str().unwrap().contains("not swapped with 10-black"), "{result}");
}

#[test]
fn a_tone_curve_is_undone_only_as_told() {
    let bench = photographed("", &SOME, false);
    assert!(screen(&bench, "--response 2.2", 3)["reason"].as_str().unwrap().contains("less gamma"));
    for file in photos(&bench) {
        convert(&file, &file.with_extension("png"), |value| {
            (255.0 * (f64::from(value) / 255.0).powf(1.0 / 2.2)).round() as u8
        });
    }
    assert!(screen(&bench, "", 3)["reason"].as_str().unwrap().contains("`response`"));
    assert_eq!(found(&screen(&bench, "--response 2.2", 1)), SOME);
    bench.dmdhil("screen photos --device small.yaml --response 0.45").refused("give 2.22");
}

#[rstest]
fn one_photograph_tells_how_the_camera_is_set_up(#[values("01-white", "03-marks")] stem: &str) {
    let bench = photographed("", &[], false);
    let check =
        |file: &str, status| bench.dmdhil(&format!("check-camera {file} --device small.yaml --json")).json(status);
    let camera = &check(&format!("photos/{stem}.PGM"), 0)["camera"];
    assert!((camera["sampling"].as_f64().unwrap() - 3.0).abs() < 0.05, "{camera}");
    assert!((camera["exposure"].as_f64().unwrap() - 0.78).abs() < 0.02, "{camera}");
    convert(&bench.path(&format!("photos/{stem}.PGM")), &bench.path("dim.png"), |value| value / 4);
    assert!(check("dim.png", 3)["camera"]["advice"][0].as_str().unwrap().contains("4.1 times as long"));
}

#[rstest]
#[case("", 0, "")]
#[case("--inject camera-defocused", 3, "focus the lens")]
#[case("--inject camera-knocked", 3, "runs off the picture")]
#[case("--inject camera-saturated", 3, "halve the exposure")]
#[case("--inject lamp-dead", 3, "no array shows")]
fn the_fixtures_camera_is_checked_again_and_again(#[case] fault: &str, #[case] status: i32, #[case] words: &str) {
    let run = Workbench::new().run("camera-setup", "DLP3020-Q1", &format!("--set rounds=2 {fault}")).json(status);
    let ready = named(&named(&run["steps"], "camera-setup")["measurements"], "camera.ready");
    assert!(ready["note"].as_str().unwrap_or_default().contains(words), "{ready}");
}

/// A simulated station whose camera has these keys too.
fn station_with(keys: &str) -> Workbench {
    let bench = Workbench::new();
    let station = include_str!("../../../fixtures/bench/stations/DLP3020-Q1.yaml");
    let station = station.replace("\nhardware: attached", "\nhardware: sim");
    bench.write("station.yaml", station.replace("\ncamera:", &format!("\ncamera:\n  {}", keys.replace("; ", "\n  "))));
    bench
}

const RUN: &str = "run pixel-screening --device DLP3020-Q1 --fixture station.yaml --serial A --json";

#[rstest]
#[case::whole("response: srgb", "--response srgb")]
#[case::in_views("views: { across: 2, down: 2, command: [stage, \"{view}\"] }", "")]
fn the_frames_of_a_failure_are_kept_and_screen_alike(#[case] keys: &str, #[case] options: &str) {
    let bench = station_with(&format!("keep_frames: failures; {keys}"));
    let frames = |run: &Value| bench.path(run["report"].as_str().unwrap()).with_file_name("frames");
    assert!(!frames(&bench.dmdhil(RUN).json(0)).exists());
    let run = bench.dmdhil(&format!("{RUN} --inject dark-corners")).json(1);
    assert_eq!(named(&named(&run["steps"], "pixel-screen")["measurements"], "dark")["value"], 5.0);
    fs::rename(frames(&run).join("1"), bench.path("kept")).unwrap();
    let again = bench.dmdhil(&format!("screen kept --device DLP3020-Q1 --json {options}")).json(1);
    assert_eq!(
        found(&again),
        [(0, 0), (9, 0), (607, 0), (0, 683), (607, 683)].map(|(column, row)| ("dark", column, row))
    );
    if keys.contains("views") {
        fs::remove_dir_all(bench.path("kept/view-02")).unwrap();
        let partial = bench.dmdhil("screen kept --device DLP3020-Q1 --json").json(3);
        assert!(partial["reason"].as_str().unwrap().contains("no view shows"), "{partial}");
    }
}

#[rstest]
#[case("patterns: solid; views: { across: 2, down: 2 }", "need `patterns: full`")]
#[case("views: { across: 0, down: 2 }", "1 to 4 views")]
#[case("response: log", "no response")]
fn a_camera_that_cannot_work_is_refused(#[case] keys: &str, #[case] words: &str) {
    station_with(keys).dmdhil(RUN).refused(words);
}
