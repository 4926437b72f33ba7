//! Lays the axis of one grid, the *target*, over that of another, the *source*.

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_space::grid::{Axis, Grid, TURN};

/// Borders this many cells apart are the same border.
const SAME: f64 = 1e-6;

/// Where a cell of the target meets one of the source, along one axis.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stretch {
    pub target: u32,
    pub source: u32,
    /// How much of the source's cell it is.
    pub fraction: f64,
    /// Its lower and upper coordinate, on the target.
    pub ends: [f64; 2],
}

pub(super) fn check_srids(source: &Grid, target: &Grid) -> Result<()> {
    if source.frame() != target.frame() {
        [source, target].iter().try_for_each(|grid| grid.expect_places("bringing values to another grid"))?;
    }
    match [source, target].map(|grid| grid.frame().srid) {
        [a, b] if a == b || a == 0 || b == 0 => Ok(()),
        [a, b] => Err(Error::InvalidArgument(format!(
            "the cube has SRID {a}, but the grid has SRID {b}, and nothing is reprojected"
        ))),
    }
}

/// The whole turns, in degrees, by which the source must be shifted to meet `low..high`.
fn shifts(source: Axis, [low, high]: [f64; 2], wraps: bool) -> impl Iterator<Item = f64> {
    let [west, east] = source.extent();
    let (first, last) = if wraps { (((low - east) / TURN).ceil(), ((high - west) / TURN).floor()) } else { (0.0, 0.0) };
    (0..=limits::TURNS.most)
        .map(move |turn| first + turn as f64)
        .take_while(move |&turn| turn <= last)
        .map(|turn| turn * TURN)
}

/// The stretches of the columns and of the rows, in the order of the target's cells.
pub(super) fn overlaps(source: &Grid, target: &Grid) -> Result<[Vec<Stretch>; 2]> {
    let along = |dimension: usize| {
        let (from, to, mut stretches) = (source.axes()[dimension], target.axes()[dimension], Vec::new());
        let wraps = dimension == 0 && (source.frame().lonlat || target.frame().lonlat);
        // A sliver is judged by the smaller cells.
        let tolerance = SAME * (to.cell_size() / from.cell_size()).min(1.0);
        let snap =
            |position: f64| if (position - position.round()).abs() <= tolerance { position.round() } else { position };
        for target in 0..to.cells {
            interrupt::check();
            let interval = to.interval(target, target + 1);
            for shift in shifts(from, interval, wraps) {
                let [a, b] = interval.map(|end| snap(from.position(end - shift)).clamp(0.0, from.cells.into()));
                for source in (a.min(b) as u32..a.max(b).ceil() as u32).filter(|_| a != b) {
                    let [start, end] = [a.min(b).max(source.into()), a.max(b).min(f64::from(source + 1))];
                    let [p, q] = [start, end].map(|position| from.coordinate(position) + shift);
                    stretches.push(Stretch { target, source, fraction: end - start, ends: [p.min(q), p.max(q)] });
                }
                limits::OUTLINE.check(stretches.len() as u64)?;
            }
        }
        Ok(stretches)
    };
    Ok([along(0)?, along(1)?])
}

/// For each column and row of the target, the one of the source that holds its centre, as a whole stretch.
pub(super) fn at_centers(source: &Grid, target: &Grid) -> [Vec<Stretch>; 2] {
    [0, 1].map(|dimension| {
        let (from, to) = (source.axes()[dimension], target.axes()[dimension]);
        let wraps = dimension == 0 && (source.frame().lonlat || target.frame().lonlat);
        let stretch = |target: u32| {
            let source =
                if wraps { from.cell_of_longitude(to.center(target)) } else { from.cell(to.center(target), 0.0) }?;
            Some(Stretch { target, source, fraction: 1.0, ends: to.interval(target, target + 1) })
        };
        (0..to.cells).filter_map(stretch).collect()
    })
}

/// How much of the area of the source's cells a stretch of rows is.
pub(super) fn area_fraction(source: &Grid, rows: &Stretch) -> f64 {
    let [low, high] = source.axes()[1].interval(rows.source, rows.source + 1);
    match source.band_area(low, high - low) {
        whole if whole > 0.0 && rows.fraction < 1.0 => {
            source.band_area(rows.ends[0], rows.ends[1] - rows.ends[0]) / whole
        }
        _ => rows.fraction,
    }
}
