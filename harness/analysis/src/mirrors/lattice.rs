//! Numbers the mirrors, so that a value for each fits in one flat list.

use std::collections::{BTreeSet, HashMap};

use dmdhil_dmd::{Geometry, Mirror, Region};

use super::plane::{self, Point};

/// The place of a mirror in such a list.
pub(super) type Site = usize;

/// Sites are worked on in runs of this many, and light and focus in squares of that side.
pub(super) const TILE: usize = 32;
/// Unused sites around the border, so that every mirror has eight sites for neighbours.
const MARGIN: i32 = 2;

pub(super) struct Lattice<'a> {
    pub array: &'a Geometry,
    /// Sites in a row: a whole number of tiles.
    pub width: usize,
    pub height: usize,
    first: Mirror,
    /// For mirrors in even and in odd rows, the columns and rows to itself, to its neighbours
    /// across edges, then to those across corners.
    steps: [[(isize, isize); 9]; 2],
}

impl<'a> Lattice<'a> {
    pub(super) fn new(array: &'a Geometry) -> Self {
        let (columns, rows) = (array.all_columns(), array.all_rows());
        let steps = [0, 1].map(|row| {
            let mirror = Mirror { column: 0, row };
            let mut nine = [mirror; 9];
            nine[1..].copy_from_slice(&array.neighbours(mirror));
            let [x, y] = array.centre(mirror);
            let distance = |near: &Mirror| (array.centre(*near)[0] - x).hypot(array.centre(*near)[1] - y);
            nine.sort_by(|a, b| distance(a).total_cmp(&distance(b)));
            nine.map(|near| (near.column as isize, (near.row - row) as isize))
        });
        Self {
            array,
            width: (columns.len() + 2 * MARGIN as usize).next_multiple_of(TILE),
            height: rows.len() + 2 * MARGIN as usize,
            first: Mirror { column: columns.start - MARGIN, row: rows.start - MARGIN },
            steps,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.width * self.height
    }

    /// Tiles across and down.
    pub(super) fn tiles(&self) -> [usize; 2] {
        [self.width / TILE, self.height.div_ceil(TILE)]
    }

    pub(super) fn tile_of(&self, site: Site) -> usize {
        site / self.width / TILE * (self.width / TILE) + site % self.width / TILE
    }

    pub(super) fn mirror_at(&self, x: usize, y: usize) -> Mirror {
        Mirror { column: self.first.column + x as i32, row: self.first.row + y as i32 }
    }

    pub(super) fn mirror(&self, site: Site) -> Mirror {
        self.mirror_at(site % self.width, site / self.width)
    }

    pub(super) fn centre(&self, x: usize, y: usize) -> Point {
        self.array.centre(self.mirror_at(x, y))
    }

    /// `None` beyond the border.
    pub(super) fn site(&self, mirror: Mirror) -> Option<Site> {
        self.array.region(mirror)?;
        Some((mirror.row - self.first.row) as usize * self.width + (mirror.column - self.first.column) as usize)
    }

    pub(super) fn region(&self, site: Site) -> Option<Region> {
        self.array.region(self.mirror(site))
    }

    /// See `steps`, for the sites of row `y`.
    pub(super) fn steps(&self, y: usize) -> [(isize, isize); 9] {
        self.steps[(self.mirror_at(0, y).row & 1) as usize]
    }

    /// Those of the `sites` whose row or column has `enough` of them, given how long it is.
    pub(super) fn in_lines(&self, sites: &[Site], enough: impl Fn(usize) -> usize) -> BTreeSet<Site> {
        let (mut in_row, mut in_column) = (HashMap::<usize, usize>::new(), HashMap::<usize, usize>::new());
        for site in sites {
            *in_row.entry(site / self.width).or_default() += 1;
            *in_column.entry(site % self.width).or_default() += 1;
        }
        let [across, down] = [self.array.columns, self.array.rows].map(|length| enough(length.into()));
        let is_in_line =
            |site: &Site| in_row[&(site / self.width)] >= across || in_column[&(site % self.width)] >= down;
        sites.iter().copied().filter(is_in_line).collect()
    }

    /// A mirror and its neighbours, in the order of [`Crosstalk::weights`](super::blur::Crosstalk::weights).
    pub(super) fn nine(&self, site: Site) -> [Site; 9] {
        self.steps(site / self.width)
            .map(|(across, down)| site.wrapping_add_signed(down * self.width as isize + across))
    }

    /// The sites within `reach` pitches of one, along each axis.
    pub(super) fn within(&self, site: Site, reach: f64) -> impl Iterator<Item = Site> + use<> {
        let [across, down] = plane::line_steps(self.array).map(|step| (reach / step).ceil() as usize);
        let (width, x, y) = (self.width, site % self.width, site / self.width);
        let columns = x.saturating_sub(across)..(x + across + 1).min(width);
        (y.saturating_sub(down)..(y + down + 1).min(self.height))
            .flat_map(move |y| columns.clone().map(move |x| y * width + x))
    }

    /// The four neighbours across a mirror's edges, as two pairs that face each other.
    pub(super) fn facing(&self, site: Site) -> [[Site; 2]; 2] {
        let [_, a, b, c, d, ..] = self.nine(site);
        let mut beside = [a, b, c, d];
        beside.sort_unstable();
        [[beside[0], beside[3]], [beside[1], beside[2]]]
    }

    pub(super) fn is_active(&self, site: Site) -> bool {
        self.region(site) == Some(Region::Active)
    }

    /// The mirrors of one region among `count` spread evenly over array and border.
    pub(super) fn some(&self, region: Region, count: usize) -> Vec<Site> {
        let site = |[across, down]: Point| {
            (down * self.height as f64) as usize * self.width + (across * self.width as f64) as usize
        };
        let mut sites: Vec<_> =
            plane::scatter().take(count).map(site).filter(|&site| self.region(site) == Some(region)).collect();
        sites.sort_unstable();
        sites
    }

    /// Splits `sites` into groups that touch, each in rising order.
    pub(super) fn groups(&self, sites: impl IntoIterator<Item = Site>) -> Vec<Vec<Site>> {
        let mut left: std::collections::BTreeSet<Site> = sites.into_iter().collect();
        let mut groups = Vec::new();
        while let Some(seed) = left.pop_first() {
            let (mut group, mut next) = (vec![seed], 0);
            while let Some(&site) = group.get(next) {
                group.extend(self.nine(site).into_iter().filter(|near| left.remove(near)));
                next += 1;
            }
            group.sort_unstable();
            groups.push(group);
        }
        groups
    }
}
