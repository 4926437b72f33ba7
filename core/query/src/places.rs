//! What a query wants figures for, and how those follow from stored values and from the results of a formula.

use std::sync::Arc;

use mrcube_base::{Error, Result};
use mrcube_engine::answer::Points;
use mrcube_engine::zonal::{Statistic, Zonal};
use mrcube_estimate::Stations;
use mrcube_exact::Exact;
use mrcube_space::grid::Rect;
use mrcube_space::region::{Coverage, Region};
use mrcube_storage::array::Array;
use mrcube_storage::series::During;
use mrcube_time::Time;

use super::batch::{Data, Slice};
use super::estimates::{Estimates, Method, zones_of_stations};
use super::scattered::Scattered;
use super::selection::Selection;
use super::threads::figures_of_each;
use super::zones::{Meaning, Zones};

#[derive(Clone)]
pub enum Places {
    Zones(Arc<Zones>),
    Points(Arc<Points>),
    /// The cells themselves, for a map.
    Cells(Arc<Selection>),
    /// Zones or points among stations. All the stations count for them.
    Estimates(Arc<Estimates>),
}

/// For a sum or a mean of an input: each cell's sum before it was rounded, and what that is divided by.
pub(crate) type ExactSums = (Vec<Exact>, Exact);

impl Places {
    /// `choice` is a method, JSON with a `method` and a `variogram`, or `None` for kriging.
    pub fn zones_among(
        stations: &Arc<Stations>,
        regions: Vec<Option<Region>>,
        choice: Option<&str>,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        Ok(match Method::parse(choice, &statistics)? {
            Method::Mean => Self::Zones(zones_of_stations(stations, &regions, statistics)?.into()),
            method => Self::Estimates(Estimates::of_zones(stations, &regions, method, statistics)?.into()),
        })
    }

    /// The same for points. With no statistics, each has its value.
    pub fn points_among(
        stations: &Arc<Stations>,
        points: &[[f64; 2]],
        choice: Option<&str>,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        let method = Method::parse(choice, &statistics)?;
        Ok(Self::Estimates(Estimates::at_points(stations, points, method, statistics)?.into()))
    }

    /// How many there are, and how many figures each has.
    pub fn shape(&self) -> [usize; 2] {
        match self {
            Self::Zones(zones) => zones.shape(),
            Self::Points(points) => [points.are_on_grid().len(), 1],
            Self::Cells(selection) => [selection.len(), 1],
            Self::Estimates(estimates) => [estimates.targets.len(), estimates.statistics.len()],
        }
    }

    /// The figures of each. The value at a point is its mean.
    pub(crate) fn statistics(&self) -> &[Statistic] {
        match self {
            Self::Zones(zones) => zones.statistics(),
            Self::Estimates(estimates) => &estimates.statistics,
            Self::Points(_) | Self::Cells(_) => &[Statistic::Avg],
        }
    }

    /// The cells that count for any of them.
    pub(crate) fn selection(&self) -> Result<Arc<Selection>> {
        match self {
            Self::Zones(zones) => Selection::of_zones(zones.cells().coverages()).map(Arc::new),
            Self::Points(points) => {
                Selection::of_rects(points.cells().iter().map(|&(x, y)| Rect::cell(x, y))).map(Arc::new)
            }
            Self::Cells(selection) => Ok(selection.clone()),
            Self::Estimates(_) => Selection::of_rects(self.window()).map(Arc::new),
        }
    }

    /// Rectangles that have just those cells. They may overlap.
    pub fn rects(&self) -> Vec<Rect> {
        let of_zone = |zone: &Coverage| {
            let runs = zone.partial.chunk_by(|cell, next| (cell.x + 1, cell.y) == (next.x, next.y));
            let partial = runs.map(|run| Rect { x1: run[0].x + run.len() as u32, ..Rect::cell(run[0].x, run[0].y) });
            zone.inside.rects().chain(partial).collect::<Vec<_>>()
        };
        match self {
            Self::Zones(zones) => zones.cells().coverages().iter().flat_map(of_zone).collect(),
            Self::Points(points) => points.cells().iter().map(|&(x, y)| Rect::cell(x, y)).collect(),
            Self::Cells(selection) => selection.rects(),
            Self::Estimates(_) => Vec::from_iter(self.window()),
        }
    }

    /// The least rectangle that holds those.
    pub(crate) fn window(&self) -> Option<Rect> {
        match self {
            Self::Zones(zones) => zones.cells().window(),
            Self::Points(points) => points.window(),
            Self::Cells(selection) => selection.window(),
            Self::Estimates(estimates) => {
                Some(Rect { x1: estimates.stations.places().len() as u32, ..Rect::cell(0, 0) })
            }
        }
    }

    /// Calls `each` with the slices of some stored values, and their figures. Of a series, it takes those `during`
    /// some time. Zones use the levels in space, and count each reading.
    pub fn figures_of_stored(
        &self,
        data: Data,
        during: During,
        meaning: Meaning,
        threads: usize,
        mut each: impl FnMut(&[Slice], &[f64]),
    ) -> Result<()> {
        let slices_at = |record, times: &[Time]| times.iter().map(|&time| Slice { time, record }).collect::<Vec<_>>();
        let values_in = |arrays: &[Array]| arrays.iter().map(Array::cells).sum();
        match (self, data) {
            (_, Data::Figures(slices, figures)) => each(slices, figures),
            (Self::Cells(_) | Self::Estimates(_), _) => {
                return Err(Error::InvalidArgument("maps and estimates are worked out cell by cell".into()));
            }
            (Self::Zones(zones), Data::Arrays(slices, arrays)) => {
                let of_array = |array: &Array| zones.figures(meaning, |zonal| zonal.of_array(array));
                each(slices, &figures_of_each(threads, values_in(arrays), arrays, of_array)?);
            }
            (Self::Points(points), Data::Arrays(slices, arrays)) => {
                let points = points.with_angles(meaning.is_direction);
                each(slices, &figures_of_each(threads, values_in(arrays), arrays, |array| points.of_array(array))?);
            }
            (Self::Zones(zones), Data::Cube(slice, mut cube)) => {
                each(&[slice], &zones.figures(meaning, |zonal| zonal.of_cube(&mut cube))?)
            }
            (Self::Points(points), Data::Cube(slice, mut cube)) => {
                each(&[slice], &points.with_angles(meaning.is_direction).of_cube(&mut cube)?)
            }
            (Self::Zones(zones), Data::Series(record, mut series)) => {
                zones.of_series(&mut series, during, meaning, |times, figures| {
                    each(&slices_at(record, times), figures);
                    Ok(())
                })?;
            }
            (Self::Points(points), Data::Series(record, mut series)) => {
                points
                    .with_angles(meaning.is_direction)
                    .of_series(&mut series, during, |times, values| each(&slices_at(record, times), values))?;
            }
        }
        Ok(())
    }

    /// How many values that reads of each snapshot, on each level in space.
    pub(crate) fn reads_of_stored(&self, data: Data, meaning: Meaning) -> Result<Vec<(u8, u64)>> {
        let zonal =
            if let Self::Zones(zones) = self { zones.zonals(&[meaning]).into_iter().flatten().next() } else { None };
        let on_levels = match (zonal, data) {
            (Some(zonal), Data::Cube(_, mut cube)) => zonal.reads_of_cube(&mut cube)?,
            (Some(zonal), Data::Series(_, series)) => zonal.reads_of_series(&series)?,
            _ => Vec::new(),
        };
        Ok(if on_levels.is_empty() { vec![(0, self.selection()?.len() as u64)] } else { on_levels })
    }

    /// The figures of one result at one step, from its value in each cell of their [selection](Self::selection).
    pub(crate) fn figures_of_cells(
        &self,
        selection: &Selection,
        values: &[f64],
        exact: Option<&ExactSums>,
        meaning: Meaning,
    ) -> Result<Vec<f64>> {
        match self {
            Self::Zones(zones) => zones.figures(meaning, |zonal| table_of_cells(zonal, selection, values, exact)),
            Self::Points(points) => {
                points.with_angles(meaning.is_direction).of_values(&mut Scattered::new(selection, values, None))
            }
            Self::Cells(_) => Ok(values[..selection.len()].into()),
            Self::Estimates(_) => unreachable!("an estimator gives their figures"),
        }
    }
}

fn table_of_cells(zonal: &Zonal, selection: &Selection, values: &[f64], exact: Option<&ExactSums>) -> Result<Vec<f64>> {
    let (statistics, row_areas) = (zonal.statistics(), zonal.row_areas());
    let mut rounded = Scattered::new(selection, values, row_areas.as_deref());
    let is_of_sums = |statistic: &Statistic| matches!(statistic, Statistic::Sum | Statistic::Integral | Statistic::Avg);
    let Some((sums, divisor)) = exact.filter(|_| statistics.iter().any(is_of_sums)) else {
        return zonal.of_leaves(&mut rounded, &1u64.into());
    };
    let mut unrounded = rounded;
    unrounded.exact = Some(sums);
    let exact = zonal.of_leaves(&mut unrounded, divisor)?;
    if zonal.needs_only_sums() {
        return Ok(exact);
    }
    let figures = exact.into_iter().zip(zonal.of_leaves(&mut rounded, &1u64.into())?).zip(statistics.iter().cycle());
    Ok(figures.map(|((exact, rounded), statistic)| if is_of_sums(statistic) { exact } else { rounded }).collect())
}
