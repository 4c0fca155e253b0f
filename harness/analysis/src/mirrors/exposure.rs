//! The patterns that screening shows, and in which order.

use std::num::NonZeroU16;

use dmdhil_dmd::pattern::Pattern;
use dmdhil_dmd::{Geometry, Layout};

/// A list of exposures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Set {
    /// Solid fields, registration marks, and patterns as fine as the mirrors.
    Full,
    /// For a controller that shows nothing but solid fields.
    Solid,
}

/// One photograph to take.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Exposure {
    /// The file name without its extension. No two exposures share one, even across sets.
    pub stem: String,
    pub pattern: Pattern,
    /// Whether the light is on.
    pub illumination: bool,
}

/// All that can be photographed for one verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Series {
    /// A set, with the whole array in view.
    Whole(Set),
    /// White, then black.
    Pair,
    /// This many overlapping views. Each has the full set, and two more patterns that tell where it lies.
    Views(usize),
}

/// Every series begins alike, so these are the places among the lit exposures of those that registration needs.
pub(super) const FIRST_WHITE: usize = 0;
/// Gray, or the black of a pair.
pub(super) const FIRST_DIM: usize = 1;
pub(super) const MARKS: usize = 2;

impl Series {
    /// The exposures of one view, in the order in which to take them.
    pub fn exposures(self, array: &Geometry) -> Vec<Exposure> {
        match self {
            Self::Whole(set) => set.exposures(array),
            Self::Pair => [("white", Pattern::WHITE), ("black", Pattern::BLACK)]
                .map(|(name, pattern)| Exposure {
                    stem: format!("the photograph of {name}"),
                    pattern,
                    illumination: true,
                })
                .into(),
            Self::Views(_) => {
                let mut list = full_set(array);
                let [first, second] = places(array);
                list.splice(MARKS + 2..MARKS + 2, [("place-a", first), ("place-b", second)]);
                numbered("view-", list)
            }
        }
    }

    pub fn views(self) -> usize {
        if let Self::Views(count) = self { count } else { 1 }
    }

    /// How many of the lit exposures registration needs.
    pub(super) fn registering(self) -> usize {
        match self {
            Self::Whole(Set::Solid) | Self::Pair => FIRST_DIM + 1,
            Self::Whole(Set::Full) => MARKS + 1,
            Self::Views(_) => MARKS + 3,
        }
    }
}

impl Set {
    /// The exposures, in the order in which to take them. Each solid field comes at odd and even
    /// places, to catch a mirror that alternates.
    pub fn exposures(self, array: &Geometry) -> Vec<Exposure> {
        match self {
            Self::Full => numbered("", full_set(array)),
            Self::Solid => {
                numbered("solid-", vec![DARK, WHITE, GRAY, GRAY, WHITE, WHITE, BLACK, GRAY, WHITE, GRAY, WHITE])
            }
        }
    }
}

type Named = (&'static str, Pattern);

const DARK: Named = ("dark", Pattern::BLACK);
const WHITE: Named = ("white", Pattern::WHITE);
const GRAY: Named = ("gray10", Pattern::GRAY_10);
const BLACK: Named = ("black", Pattern::BLACK);

fn full_set(array: &Geometry) -> Vec<Named> {
    let (checker, weave) = (checker(array), weave(array));
    vec![
        DARK,
        WHITE,
        GRAY,
        ("marks", marks(array)),
        ("checker", checker),
        ("checker-inverse", checker.inverse()),
        WHITE,
        GRAY,
        ("weave", weave),
        ("weave-inverse", weave.inverse()),
        BLACK,
        WHITE,
    ]
}

fn numbered(prefix: &str, list: Vec<Named>) -> Vec<Exposure> {
    let exposure = |(index, (name, pattern))| Exposure {
        stem: format!("{prefix}{index:02}-{name}"),
        pattern,
        illumination: index > 0,
    };
    list.into_iter().enumerate().map(exposure).collect()
}

/// A pattern as a PNG file: 8 bits of linear gray, one pixel for each active mirror.
pub fn png_of(pattern: Pattern, array: &Geometry) -> Vec<u8> {
    let (columns, rows) = (u32::from(array.columns), u32::from(array.rows));
    let levels: Vec<u8> =
        (0..rows).flat_map(|row| (0..columns).map(move |column| pattern.level(column, row))).collect();
    let mut file = Vec::new();
    // No gamma is stated, so that no viewer is tempted to convert the levels.
    let mut encoder = png::Encoder::new(&mut file, columns, rows);
    encoder.set_color(png::ColorType::Grayscale);
    let written =
        encoder.write_header().and_then(|mut writer| writer.write_image_data(&levels).and_then(|()| writer.finish()));
    written.expect("a profile's array is not empty, and memory takes any bytes");
    file
}

/// The columns and rows of a cell of the marks. Half a cell is left over at the right and at the
/// bottom, so that no flip or turn of the picture looks like it.
pub(super) fn mark_cell(array: &Geometry) -> [NonZeroU16; 2] {
    let size = |mirrors: u16, cells: f64| {
        NonZeroU16::new((f64::from(mirrors) / cells).round() as u16).unwrap_or(NonZeroU16::MIN)
    };
    [size(array.columns, 16.5), size(array.rows, 9.5)]
}

/// The coarse checkerboard that shows where the array is, and how sharp.
pub fn marks(array: &Geometry) -> Pattern {
    let [width, height] = mark_cell(array);
    Pattern::Checkerboard { width, height, inverted: false }
}

/// Whether it is the marks, or one of the checkerboards like them.
pub(super) fn is_coarse(pattern: Pattern) -> bool {
    matches!(pattern, Pattern::Checkerboard { width, .. } if width.get() > 2)
}

/// Two checkerboards that fall out of step with the marks, so that no two parts of the array look alike in all three.
fn places(array: &Geometry) -> [Pattern; 2] {
    let [across, down] = mark_cell(array).map(|cell| out_of_step(cell.get()));
    [(across[0], down[1]), (across[1], down[0])].map(|(width, height)| Pattern::Checkerboard {
        width,
        height,
        inverted: false,
    })
}

/// A narrower and a wider cell, whose edges are never both near one of the marks. A flipped view
/// looks like one that is shifted by up to twice the array.
fn out_of_step(cell: u16) -> [NonZeroU16; 2] {
    let cell = u32::from(cell);
    let miss = |shift: u32, size: u32| (shift % size).min(size - shift % size) * 1000 / size;
    let nearest =
        |sizes: &[u32; 2]| (1..=33).map(|cells| miss(cells * cell, sizes[0]) + miss(cells * cell, sizes[1])).min();
    let pairs = (cell * 3 / 5 + 1..cell * 9 / 10)
        .flat_map(|narrow| (cell * 11 / 10..cell * 3 / 2).map(move |wide| [narrow, wide]));
    let sizes = pairs.max_by_key(nearest).unwrap_or([cell; 2]);
    sizes.map(|size| NonZeroU16::new(size as u16).unwrap_or(NonZeroU16::MIN))
}

/// Every mirror is the opposite of the four that share its edges.
fn checker(array: &Geometry) -> Pattern {
    let (one, inverted) = (NonZeroU16::MIN, false);
    match array.layout {
        Layout::Square => Pattern::Checkerboard { width: one, height: one, inverted },
        Layout::Diamond => Pattern::HorizontalLines { height: one, inverted },
    }
}

/// Half of every mirror's neighbours are lit, so its own light stands out however soft the focus.
fn weave(array: &Geometry) -> Pattern {
    let (one, inverted) = (NonZeroU16::MIN, false);
    let two = one.saturating_add(1);
    match array.layout {
        Layout::Square => Pattern::Checkerboard { width: two, height: two, inverted },
        Layout::Diamond => Pattern::VerticalLines { width: one, inverted },
    }
}
