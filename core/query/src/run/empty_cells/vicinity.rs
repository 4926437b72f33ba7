//! The cells that are within reach of a cell: by rows and columns, or in a mesh by distance.

use mrcube_base::{Result, interrupt};
use mrcube_space::grid::{Grid, RADIUS};

use crate::source::Source;

pub(super) type Cell = (u32, u32);

/// How many cells away a neighbour may be.
const REACH: i64 = 2;

pub(super) struct Vicinity<'a> {
    pub grid: &'a Grid,
    list: Option<List>,
}

/// The cells of a mesh, by their numbers.
struct List {
    /// In space, and how far the neighbours of each may be.
    centers: Vec<[f64; 3]>,
    reaches: Vec<f64>,
    band_height: f64,
    /// Of those that have a place: the band of the last coordinate, the first coordinate, and the number.
    in_order: Vec<(f64, f64, usize)>,
}

impl List {
    fn new(grid: &Grid, source: &impl Source) -> Result<Self> {
        let [x, y] = if grid.is_on_earth() { ["longitude", "latitude"] } else { ["x", "y"] };
        let in_space = |(x, y): (f64, f64)| {
            let ((east, near), (up, out)) = (libm::sincos(x.to_radians()), libm::sincos(y.to_radians()));
            if grid.is_on_earth() { [out * near, out * east, up].map(|own| own * RADIUS) } else { [x, 0.0, y] }
        };
        let centers: Vec<[f64; 3]> = source.of_mesh(x)?.into_iter().zip(source.of_mesh(y)?).map(in_space).collect();
        let reaches: Vec<f64> = source.of_mesh("area")?.iter().map(|area| (REACH as f64 + 0.5) * area.sqrt()).collect();
        let known = (0..grid.extent(0).area() as usize).zip(centers.iter().zip(&reaches));
        let known = Vec::from_iter(known.filter(|(_, (center, reach))| (center[0] + center[2] + *reach).is_finite()));
        let mean = known.iter().map(|(_, (_, reach))| **reach).sum::<f64>() / known.len() as f64;
        let band_height = mean.max(f64::MIN_POSITIVE);
        let mut in_order =
            Vec::from_iter(known.iter().map(|&(number, (&[x, _, z], _))| ((z / band_height).floor(), x, number)));
        interrupt::sort_by(&mut in_order, |a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        Ok(Self { centers, reaches, band_height, in_order })
    }

    fn distance(&self, number: usize, other: usize) -> f64 {
        let Some((ours, theirs)) = self.centers.get(number).zip(self.centers.get(other)) else { return f64::NAN };
        ours.iter().zip(theirs).map(|(a, b)| (a - b) * (a - b)).sum::<f64>().sqrt()
    }

    fn neighbours(&self, number: usize) -> Vec<usize> {
        let mut found = vec![number];
        let Some((&[x, _, z], &reach)) = self.centers.get(number).zip(self.reaches.get(number)) else { return found };
        let [low, high] = [z - reach, z + reach].map(|z| (z / self.band_height).floor());
        let mut rest = &self.in_order[self.in_order.partition_point(|cell| cell.0 < low)..];
        while let Some(&(band, ..)) = rest.first().filter(|cell| cell.0 <= high) {
            let cells;
            (cells, rest) = rest.split_at(rest.partition_point(|cell| cell.0 <= band));
            let beside = cells[cells.partition_point(|cell| cell.1 < x - reach)..].iter();
            let beside = beside.take_while(|cell| cell.1 <= x + reach).map(|cell| cell.2);
            found.extend(beside.filter(|&other| other != number && self.distance(number, other) <= reach));
        }
        found
    }
}

impl<'a> Vicinity<'a> {
    /// The source is one that has the grid.
    pub fn new(grid: &'a Grid, source: &impl Source) -> Result<Self> {
        Ok(Self { grid, list: grid.is_index().then(|| List::new(grid, source)).transpose()? })
    }

    fn number_of(&self, (x, y): Cell) -> usize {
        y as usize * self.grid.width() as usize + x as usize
    }

    /// A cell and those within reach. On a grid they come from the north-east on, in whichever order they are stored.
    pub fn neighbours(&self, cell @ (x, y): Cell) -> impl Iterator<Item = Cell> + use<> {
        interrupt::check();
        let grid = self.grid;
        let [east, north] = grid.axes().map(|axis| if axis.is_ascending() { 1 } else { -1 });
        let ([width, height], wraps) = ([grid.width(), grid.height()].map(i64::from), grid.circles_the_earth());
        let offsets = (-REACH..=REACH).rev().flat_map(|up| (-REACH..=REACH).rev().map(move |right| (right, up)));
        let on_grid = offsets.filter_map(move |(right, up)| {
            let (column, row) = (i64::from(x) + right * east, i64::from(y) + up * north);
            let column = if wraps { column.rem_euclid(width) } else { column };
            ((0..width).contains(&column) && (0..height).contains(&row)).then_some((column as u32, row as u32))
        });
        let listed = self.list.as_ref().map(|list| list.neighbours(self.number_of(cell)));
        let cell_of = move |number: usize| ((number as i64 % width) as u32, (number as i64 / width) as u32);
        listed.is_none().then_some(on_grid).into_iter().flatten().chain(listed.into_iter().flatten().map(cell_of))
    }

    fn distance(&self, cell @ (x, y): Cell, other: Cell) -> f64 {
        if let Some(list) = &self.list {
            return list.distance(self.number_of(cell), self.number_of(other));
        }
        let [columns, rows] = self.grid.axes();
        let mut across = columns.center(other.0) - columns.center(x);
        if self.grid.is_in_degrees() {
            across = ((across + 180.0).rem_euclid(360.0) - 180.0) * libm::cos(rows.center(y).to_radians());
        }
        libm::hypot(across, rows.center(other.1) - rows.center(y))
    }

    /// The first of the nearest neighbours that pass a test, or else the cell itself.
    pub fn nearest(&self, cell: Cell, passes: impl Fn(Cell) -> bool) -> Cell {
        let mut found = (cell, f64::INFINITY);
        for other in self.neighbours(cell).filter(|&other| passes(other)) {
            let distance = self.distance(cell, other);
            found = if distance < found.1 * (1.0 - 1e-6) { (other, distance) } else { found };
        }
        found.0
    }
}
