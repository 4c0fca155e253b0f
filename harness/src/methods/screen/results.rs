//! A screening as measurements and figures, the same in a run and from the `screen` command.

use std::collections::BTreeSet;

use anyhow::Result;
use dmdhil_analysis::mirrors::{self, Crop, Defect, Kind, MOST_MISSES, Screening, Series, Shape};
use dmdhil_dmd::{
    Geometry, Limit, Measurement, Profile, Region, Verdict,
    profile::Section,
    units::{Count, Ratio, Unit},
};
use dmdhil_reports::{
    Figure,
    figure::{self, DefectMap, Plot},
};

const MOST_CROPS: usize = 48;
/// Bounds the record of a unit with very many bad mirrors.
const MOST_POINTS: usize = 5000;
/// The defects that a failing measurement names.
const MOST_NAMED: usize = 3;

/// One of the counts that data sheets limit.
struct Tally {
    name: &'static str,
    limit: fn(&Profile) -> &Option<Limit<Count>>,
    includes: fn(&Defect) -> bool,
}

fn is_active(defect: &Defect, kind: Kind) -> bool {
    defect.region == Region::Active && defect.counts_as(kind)
}

const POM_BRIGHT: &str = "pom_bright";
const UNSTABLE: &str = "unstable";
const EDGE_LINES: &str = "edge_lines";
const ONE_OF_EACH: &str = "with one frame of each field, a mirror that flickers looks either good or stuck";

const TALLIES: [Tally; 6] = [
    Tally { name: "bright", limit: |it| &it.mirrors.bright, includes: |it| is_active(it, Kind::Bright) },
    Tally { name: "dark", limit: |it| &it.mirrors.dark, includes: |it| is_active(it, Kind::Dark) },
    Tally {
        name: "stuck",
        limit: |it| &it.mirrors.stuck,
        includes: |it| is_active(it, Kind::Bright) || is_active(it, Kind::Dark),
    },
    Tally { name: POM_BRIGHT, limit: |it| &it.mirrors.pom_bright, includes: |it| it.region == Region::Pom },
    Tally { name: "adjacent", limit: |it| &it.mirrors.adjacent, includes: |it| it.cluster.is_some() },
    Tally { name: UNSTABLE, limit: |it| &it.mirrors.unstable, includes: |it| is_active(it, Kind::Unstable) },
];

impl Tally {
    fn judge(&self, profile: &Profile, defects: &[Defect]) -> Measurement {
        let included = || defects.iter().filter(|defect| (self.includes)(defect));
        let count = Count(included().map(|defect| defect.mirrors).sum::<usize>() as f64);
        let judged = match (self.limit)(profile) {
            _ if !profile.has(Section::Mirrors) => Measurement::logged(self.name, count),
            Some(limit) => limit.judge(self.name, count),
            None => Measurement::logged(self.name, count),
        };
        let mut named: Vec<String> = included().take(MOST_NAMED).map(Defect::to_string).collect();
        named.extend(included().count().checked_sub(MOST_NAMED + 1).map(|more| format!("and {} more", more + 1)));
        if named.is_empty() { judged } else { judged.with_note(named.join("; ")) }
    }
}

/// A data sheet that allows unstable mirrors means a few, and not lines that show the wrong data.
fn unstable_share(profile: &Profile, defects: &[Defect]) -> Option<Measurement> {
    let unstable = defects.iter().filter(|defect| is_active(defect, Kind::Unstable));
    let mirrors = f64::from(profile.array.columns) * f64::from(profile.array.rows);
    let share = Ratio(unstable.clone().map(|defect| defect.mirrors).sum::<usize>() as f64 / mirrors);
    let judged = Limit::at_most(MOST_MISSES, "assumed").judge("unstable_share", share);
    let largest = unstable.max_by_key(|defect| defect.mirrors).map(Defect::to_string);
    let applies = profile.has(Section::Mirrors) && profile.mirrors.unstable.is_none();
    applies.then(|| largest.into_iter().fold(judged, Measurement::with_note))
}

pub(crate) fn limits(profile: &Profile) -> Vec<Measurement> {
    TALLIES.iter().map(|tally| tally.judge(profile, &[])).chain(unstable_share(profile, &[])).collect()
}

/// The counts against the device's limits, then the quality of the frames, for watching a station.
pub(crate) fn measurements(profile: &Profile, screening: &Screening) -> Vec<Measurement> {
    let judge = |tally: &Tally| match tally.judge(profile, &screening.defects) {
        judged if tally.name == UNSTABLE && screening.series == Series::Pair => {
            Measurement { value: None, ..judged }.ruled(Verdict::NotMeasured, ONE_OF_EACH)
        }
        judged if tally.name != POM_BRIGHT || screening.unseen_border == 0 || judged.verdict == Verdict::Fail => judged,
        judged => {
            let verdict = if judged.max.is_some() { Verdict::Error } else { Verdict::NotMeasured };
            let why = format!(
                "the border is cropped, with {} of its mirrors outside the frame; widen the camera's view",
                screening.unseen_border
            );
            Measurement { value: None, ..judged }.ruled(verdict, why)
        }
    };
    let optics = screening.optics;
    let quality = [
        Measurement::logged("camera.pixels_a_pitch", Count(optics.sampling)),
        Measurement::logged("camera.contrast", Ratio(optics.contrast)),
        Measurement::logged("camera.noise", Ratio(optics.noise)),
        Measurement::logged("camera.movement", Count(optics.movement)),
    ];
    let unlisted = unstable_share(profile, &screening.defects).filter(|_| screening.series != Series::Pair);
    let unlisted = unlisted.or_else(|| unknown_limits(profile, screening));
    TALLIES.iter().map(judge).chain(unlisted).chain(blind_spots(screening)).chain(quality).collect()
}

/// What these photographs cannot show.
fn blind_spots(screening: &Screening) -> Vec<Measurement> {
    let unseen = |name, why: &str| Measurement::not_measured(name, Unit::Count, why);
    let mut spots = Vec::new();
    if !screening.sees_edge_lines {
        let why = "neither the gaps between mirrors nor the border's outer edge show, so whole dark rows or columns along \
            the array's edge would look like its border; focus better, or give a mirror more pixels";
        spots.push(unseen(EDGE_LINES, why));
    }
    if screening.repeats_white {
        let why = "two photographs of white are the very same, so a mirror that flickers may be missed; see that the \
            camera exposes a new frame each time";
        spots.push(unseen("fresh_frames", why));
    }
    if screening.series == Series::Pair && !screening.follows_black {
        let why = "black shows nothing of the array. If the light was off for it, bright mirrors are missed; if it has \
            moved, they are out of place";
        spots.push(unseen("black_frame", why));
    }
    if screening.series == Series::Pair {
        spots.extend([
            unseen(
                "gray_10",
                "the data sheets count bright mirrors on gray 10, and one that is lit there but not on black is missed",
            ),
            fine_patterns(),
            unseen("specks", "on white alone, a speck as small and as dark as a mirror counts as a dark mirror"),
        ]);
    }
    spots
}

pub(super) fn fine_patterns() -> Measurement {
    let why = "on solid fields, mirrors that show a neighbour's data look like good ones";
    Measurement::not_measured("fine_patterns", Unit::Count, why)
}

/// Where the photographs place no mirror, and still show that the unit is bad.
pub(crate) fn failure_in(profile: &Profile, error: &mirrors::Error) -> Option<Measurement> {
    let mirrors::Error::EdgeLines { columns, rows } = *error else { return None };
    let judged = Limit::at_most(Count(0.0), "assumed").judge(EDGE_LINES, Count(f64::from(columns + rows)));
    profile.has(Section::Mirrors).then(|| judged.with_note(error.to_string()))
}

/// A part with no bad mirror meets any limit. With some, and a profile that does not say how many
/// are allowed, it neither passes nor fails.
fn unknown_limits(profile: &Profile, screening: &Screening) -> Option<Measurement> {
    let why =
        "there are bad mirrors, and `mirrors` is missing from the profile, so it is not known how many are allowed";
    (!screening.defects.is_empty() && !profile.has(Section::Mirrors))
        .then(|| Measurement::undecided("mirror_limits", Unit::Count, why))
}

/// The defect map, and the crops if there is anything to crop.
pub(crate) fn figures(array: &Geometry, screening: &Screening) -> Result<Vec<Figure>> {
    let [width, height] = array.size();
    // Lone mirrors first, so that lines and blocks cannot crowd them out.
    let mut defects: Vec<&Defect> = screening.defects.iter().collect();
    defects.sort_by_key(|defect| defect.mirrors);
    let map = DefectMap {
        columns: array.columns.into(),
        rows: array.rows.into(),
        aspect: width.0 / height.0,
        defects: defects.iter().copied().flat_map(points).take(MOST_POINTS).collect(),
    };
    let is_whole = map.defects.len() == defects.iter().map(|defect| defect.mirrors).sum::<usize>();
    let caption = if is_whole { "" } else { "Blocks are drawn in outline, so only the table counts every mirror." };
    let mut figures = vec![Figure::new("Defect map", Plot::Map(map)).with_caption(caption)];
    let crops = screening.crops(MOST_CROPS)?;
    let crop = |(crop, defect): (Crop, &Defect)| figure::Crop {
        label: format!("{defect} ({})", crop.stem),
        width: Crop::SIDE as u32,
        pixels: crop.gray,
    };
    if !crops.is_empty() {
        let which = if screening.defects.len() > MOST_CROPS {
            format!("the first {MOST_CROPS} defects")
        } else {
            "each defect".into()
        };
        let plot = Plot::Crops(crops.into_iter().zip(&screening.defects).map(crop).collect());
        let caption = format!("The camera's own pixels around {which}, turned upright. The mirror is in the middle.");
        figures.push(Figure::new("Defects, enlarged", plot).with_caption(caption));
    }
    Ok(figures)
}

/// A mirror, the mirrors of a line, or points along the outline of a block.
fn points(defect: &Defect) -> BTreeSet<figure::Defect> {
    let every = if defect.shape == Shape::Block { 8 } else { 1 };
    let point = |column, row| figure::Defect { kind: defect.kind.to_string(), column, row };
    let (right, bottom) = (defect.column + defect.columns as i32 - 1, defect.row + defect.rows as i32 - 1);
    let columns = (defect.column..right).step_by(every).chain([right]);
    let across = columns.flat_map(|column| [point(column, defect.row), point(column, bottom)]);
    let down = (defect.row..bottom).step_by(every).flat_map(|row| [point(defect.column, row), point(right, row)]);
    across.chain(down).collect()
}
