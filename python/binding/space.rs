//! Grids and regions.

use mrcube_core::engine::{Statistic, Zonal, weigh};
use mrcube_core::space::{self, Coordinates, Ground, Laid, LaidCell, Overlap, Partial, Weighted};
use mrcube_core::storage::Cube;
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::call::{in_words, outcome, run};
use crate::numbers::{Window, window_of};

/// The centres of the cells along an axis, and perhaps their borders.
type GivenAxis = (Vec<f64>, Option<Vec<f64>>);
/// The fields of [`LaidCell`], each for all the cells.
type LaidCells<'py> =
    (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, bool>);
type Floats<'py> = Bound<'py, PyArray1<f64>>;

#[pyclass(frozen, eq, module = "mrcube._core")]
#[derive(PartialEq)]
pub(crate) struct Grid(pub space::Grid);

#[pymethods]
impl Grid {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        outcome(|| text.parse()).map(Self)
    }

    #[staticmethod]
    fn through(py: Python<'_>, x: GivenAxis, y: GivenAxis, srid: i32, lonlat: bool, scheme: &str) -> PyResult<Self> {
        let axes = [&x, &y].map(|(centers, edges)| Coordinates { centers, edges: edges.as_deref() });
        run(py, || space::Grid::through(axes, srid, Some(lonlat), scheme.parse()?)).map(Self)
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    #[getter]
    fn width(&self) -> u32 {
        self.0.width()
    }

    #[getter]
    fn height(&self) -> u32 {
        self.0.height()
    }

    #[getter]
    fn srid(&self) -> i32 {
        self.0.frame().srid
    }

    #[staticmethod]
    fn index(width: u32, height: u32, digest: u32, is_in_degrees: bool) -> PyResult<Self> {
        outcome(|| space::Grid::index(width, height, digest, is_in_degrees)).map(Self)
    }

    #[getter]
    fn is_index(&self) -> bool {
        self.0.is_index()
    }

    #[getter]
    fn is_in_degrees(&self) -> bool {
        self.0.is_in_degrees()
    }

    #[getter]
    fn is_even(&self) -> bool {
        self.0.is_even()
    }

    #[getter]
    fn circles_the_earth(&self) -> bool {
        self.0.circles_the_earth()
    }

    fn without_levels(&self) -> PyResult<Self> {
        outcome(|| self.0.without_levels()).map(Self)
    }

    fn axes<'py>(&self, py: Python<'py>) -> [(Floats<'py>, Floats<'py>); 2] {
        self.0.axes().map(|axis| {
            let centers = (0..axis.cells).map(|cell| axis.center(cell));
            let edges = (0..=axis.cells).map(|border| axis.coordinate(border.into()));
            (PyArray1::from_iter(py, centers), PyArray1::from_iter(py, edges))
        })
    }
}

#[pyclass(frozen, module = "mrcube._core")]
pub(crate) struct Region(pub space::Region);

#[pymethods]
impl Region {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        outcome(|| text.parse()).map(Self)
    }

    #[staticmethod]
    fn from_wkb(wkb: &[u8]) -> PyResult<Self> {
        outcome(|| space::Region::from_wkb(wkb)).map(Self)
    }

    #[staticmethod]
    fn from_bytes(stored: &[u8]) -> PyResult<Self> {
        outcome(|| space::Region::from_bytes(stored)).map(Self)
    }

    fn __str__(&self) -> PyResult<String> {
        outcome(|| Ok(self.0.to_string()))
    }

    #[getter]
    fn srid(&self) -> i32 {
        self.0.srid()
    }

    #[getter]
    fn is_weighted(&self) -> bool {
        self.0.weights().is_some()
    }

    fn unwrapped(&self) -> PyResult<Self> {
        outcome(|| self.0.unwrapped()).map(Self)
    }

    fn along_great_circles(&self) -> PyResult<Self> {
        outcome(|| self.0.along_great_circles()).map(Self)
    }

    fn expect_one_way(&self) -> PyResult<()> {
        outcome(|| self.0.expect_one_way())
    }

    #[staticmethod]
    fn open_edges(ring: Vec<[f64; 2]>) -> PyResult<Vec<bool>> {
        outcome(|| Ok(space::open_edges(&ring)))
    }

    fn warning_on(&self, grid: &Grid) -> Option<String> {
        self.0.warning_on(&grid.0).as_ref().map(in_words)
    }

    fn overlap(&self, grid: &Grid, by_area: bool) -> PyResult<Option<(f64, bool)>> {
        outcome(|| Ok(self.0.overlap(&grid.0, by_area).map(|overlap| (overlap.share, overlap.holds_grid))))
    }

    #[getter]
    fn is_on_mesh(&self) -> bool {
        self.0.is_on_mesh()
    }

    #[getter]
    fn is_laid(&self) -> bool {
        self.0.laid().is_some()
    }

    #[staticmethod]
    fn laid(grid: &Grid, cells: LaidCells, overlap: (f64, bool)) -> PyResult<Self> {
        let (numbers, areas, fractions, centers) = &cells;
        let each =
            numbers.as_array().into_iter().zip(areas.as_array()).zip(fractions.as_array()).zip(centers.as_array());
        let cells = each.map(|(((&number, &area), &fraction), &has_center_inside)| LaidCell {
            number: number as u64,
            area,
            fraction,
            has_center_inside,
        });
        let (cells, (share, holds_grid)) = (cells.collect(), overlap);
        outcome(|| Laid::new(&grid.0, cells, Overlap { share, holds_grid })).map(|laid| Self(laid.into()))
    }

    #[staticmethod]
    fn of_cells(grid: &Grid, numbers: Vec<u64>, weights: Vec<f64>) -> PyResult<Self> {
        let width = u64::from(grid.0.width());
        let cell = |(number, weight)| Partial { x: (number % width) as u32, y: (number / width) as u32, weight };
        let cells = numbers.into_iter().zip(weights).map(cell).filter(|cell| cell.weight > 0.0);
        outcome(|| Weighted::new(&grid.0, cells.collect())).map(|cells| Self(cells.into()))
    }

    fn scaled(&self, factor: f64, ground: Option<Vec<Vec<f64>>>) -> PyResult<Self> {
        outcome(|| {
            let Some(weighted) = self.0.weights() else { return Ok(self.0.clone()) };
            let ground = ground.map(|rows| Ground::new(weighted.grid(), &rows)).transpose()?;
            let scaled = |&Partial { x, y, weight }| {
                let scale = ground.as_ref().map_or(1.0, |ground| ground.at(x.into(), y.into()));
                Some(Partial { x, y, weight: weight * scale * factor }).filter(|cell| cell.weight.is_normal())
            };
            Weighted::new(weighted.grid(), weighted.cells().iter().filter_map(scaled).collect()).map(Into::into)
        })
        .map(Self)
    }

    fn weighted(&self, py: Python<'_>, weights: &[u8], grid: &Grid, rule: &str) -> PyResult<Self> {
        run(py, || weigh(&self.0, &mut Cube::from_bytes(weights)?, Some(&grid.0), rule.parse()?)).map(Self)
    }
}

#[pyfunction]
pub(crate) fn sums_in(
    py: Python<'_>,
    cube: &[u8],
    regions: Vec<Option<Py<Region>>>,
    rule: &str,
    ground: Option<Vec<Vec<f64>>>,
) -> PyResult<Vec<f64>> {
    run(py, || {
        let regions = regions.iter().map(|region| region.as_ref().map(|region| region.get().0.clone())).collect();
        let (mut cube, statistics) = (Cube::from_bytes(cube)?, vec![Statistic::Sum, Statistic::Min]);
        let ground = ground.map(|rows| Ground::new(cube.grid(), &rows)).transpose()?;
        Zonal::on_ground(cube.grid(), regions, rule.parse()?, statistics, ground.as_ref())?.of_cube(&mut cube)
    })
}

#[pyfunction]
pub(crate) fn extent_of(
    py: Python<'_>,
    grid: &Grid,
    regions: Vec<Option<Py<Region>>>,
    rule: &str,
) -> PyResult<(Option<Window>, Vec<f64>)> {
    run(py, || {
        let regions = regions.iter().map(|region| region.as_ref().map(|region| region.get().0.clone())).collect();
        let zonal = Zonal::new(&grid.0, regions, rule.parse()?, Vec::new())?;
        Ok((zonal.window().map(window_of), zonal.weights()))
    })
}
