//! Feeds arbitrary bytes to each decoder, and uses whatever it accepts. Nothing here may panic.
//!
//! The fuzz targets and the quick mutation test share this file.

use std::ops::{Bound, Range};

use mrcube_base::{Error, Result};
use mrcube_engine::answer::{Interpolation, Points, Prepared, Question, Reduction, describe, for_each_cell};
use mrcube_engine::derive::{self, Resampling};
use mrcube_engine::distribution::{self, Zone};
use mrcube_engine::raster::Band;
use mrcube_engine::rollup::Rollup;
use mrcube_query::{
    Batch, Data, Description, Execution, Expression, Formula, NO_TIME, Places, PlacesOn, Query, Record, Request,
    Resources, Selection, Settings, Slice, Source, Timing, Zones, explain,
};
use mrcube_sensors::fill::Filling;
use mrcube_sensors::recover::{Failures, recover_area, recover_cells};
use mrcube_space::grid::{Cell, Grid};
use mrcube_space::loss::Loss;
use mrcube_space::region::{Coverage, Region, Rule};
use mrcube_storage::build::{Readings, Reports, erase, from_rows, validate};
use mrcube_storage::format::{Cube, Writer, text};
use mrcube_storage::series::{self, ALWAYS, Series};
use mrcube_time::{DAY, HOUR, Time, Times};

/// Work on a larger grid is slow rather than wrong, and would starve the search.
fn is_small(grid: &Grid) -> bool {
    grid.width().max(grid.height()) <= 300
}

fn triangle(grid: &Grid) -> Result<Region> {
    let [x, y] = grid.axes();
    let corner =
        |across: f64, down: f64| [x.coordinate(across * f64::from(x.cells)), y.coordinate(down * f64::from(y.cells))];
    Region::polygon(vec![corner(0.1, -0.1), corner(1.1, 0.4), corner(0.2, 0.9)])
}

/// Stored cubes are read without validation, so damage on disk must be survived too.
fn query(bytes: &[u8]) -> Result<()> {
    let cube = &mut Cube::from_bytes(bytes)?;
    let grid = cube.grid().clone();
    describe(cube)?;
    if !is_small(&grid) {
        return Ok(());
    }
    let zones = [
        Coverage::of(&triangle(&grid)?, &grid, Rule::Center)?,
        Coverage::of(&triangle(&grid)?, &grid, Rule::Fraction)?,
        Coverage::of(&triangle(&grid)?, &grid, Rule::Area)?,
    ];
    for question in [Question::Sums, Question::Everything] {
        for answer in Prepared::new(cube, &zones, question)?.run(cube)? {
            _ = (answer.sum(), answer.avg(), answer.stddev_samp(), answer.empty_cells());
        }
    }
    for_each_cell(cube, 0, |_| Ok(()))?;
    let zone = Zone::new(&triangle(&grid)?, &grid, Rule::Area)?;
    distribution::quantiles(cube, &zone, &[0.0, 0.5])?;
    distribution::classes(cube, &zone)?;
    distribution::places_of_extremes(cube, &zone)?;
    derive::reduce(cube, Reduction::StddevSamp)?.finish()?;
    derive::resample(cube, &grid, Resampling::Avg)?.finish()?;
    if grid.extent(0).area() < 100 {
        mrcube_sensors::fill::fill(cube, Filling::Smooth, false)?.finish()?;
    }
    let failures = Failures { cells: &[Cell::new(0, 0, 0)], junctions: true };
    recover_area(cube, failures, Some(zones[1].clone()), false)?;
    recover_cells(cube, failures)?;
    erase(cube, &Loss::of_failures(&grid, failures.cells, true)?)?.finish()?;
    let mut rollup = Rollup::new(cube)?;
    rollup.add(cube)?;
    rollup.finish()?.finish().map(drop)
}

/// A sound cube may have too large an answer, and no other error.
fn assert_answered(outcome: Result<()>) {
    assert!(matches!(outcome, Ok(()) | Err(Error::Overflow(_) | Error::PastLimit { .. })), "{outcome:?}");
}

/// The bytes with the checksum at `offset` put right.
fn sealed(bytes: &[u8], offset: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    if let Some((preamble, rest)) = bytes.split_at_mut_checked(offset + 4) {
        preamble[offset..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    }
    bytes
}

fn query_series(bytes: &[u8]) -> Result<()> {
    let series = &mut Series::from_bytes(bytes)?;
    let grid = series.grid().clone();
    for (rule, question) in
        [(Rule::Center, Question::Sums), (Rule::Area, Question::Sums), (Rule::Area, Question::Everything)]
    {
        let prepared = Prepared::for_series(series, &[Coverage::of(&triangle(&grid)?, &grid, rule)?], question)?;
        prepared.run_series(
            series,
            ALWAYS,
            |answer| Ok((answer.sum()?, answer.avg(), answer.stddev_pop())),
            |_, _| {},
        )?;
    }
    let point = grid.axes().map(|axis| axis.coordinate(0.7));
    Points::new(&grid, &[point], Interpolation::Bilinear)?.of_series(series, ALWAYS, |_, _| {})?;
    series.rollup(ALWAYS)?.map(Writer::finish).transpose()?;
    series.for_each_cube(ALWAYS, |_, cube| cube.finish().map(drop))
}

/// Returns whether the bytes, with their checksum put right, pass as a series.
pub fn series(bytes: &[u8]) -> bool {
    let bytes = sealed(bytes, 4);
    if !Series::from_bytes(&bytes).is_ok_and(|series| is_small(series.grid())) {
        return false;
    }
    let (outcome, valid) = (query_series(&bytes), series::validate(&bytes).is_ok());
    if valid {
        assert_answered(outcome);
        assert_eq!(series::text::encode(&bytes).and_then(|text| series::text::decode(&text)), Ok(bytes));
    }
    valid
}

pub fn expression(bytes: &[u8]) -> bool {
    let Ok(expression) = String::from_utf8_lossy(bytes).parse::<Expression>() else { return false };
    let reading = |x: u32, _| [f64::NAN, 0.0, -1.5, 1e308][x as usize];
    let cube = Grid::unit(4, 1).and_then(|grid| from_rows(&grid, reading)?.finish()).expect("the readings are finite");
    let mut cubes: Vec<Cube> = (0..26).flat_map(|_| Cube::from_bytes(&cube)).collect();
    assert_eq!(expression.apply(&mut cubes).and_then(|cube| validate(&cube.finish()?)), Ok(()));
    true
}

/// One cube at each of some times.
struct Repeated<'a>(&'a [u8], Vec<Time>);

impl Batch for Repeated<'_> {
    fn ends(&self) -> [Time; 2] {
        [self.1[0]; 2]
    }

    fn read<T: Send>(&self, take: impl FnOnce(Data) -> Result<T> + Send) -> Result<T> {
        take(Data::Cube(Slice { time: self.1[0], record: 0 }, Cube::from_bytes(self.0)?))
    }
}

impl Source for Repeated<'_> {
    type Batch = Self;
    type Scan = std::vec::IntoIter<Result<Self>>;

    fn describe(&self) -> Result<Description> {
        let timing = if self.1 == [NO_TIME] { Timing::None } else { Timing::Moments };
        let key = vec![("member".into(), Some("1".into()))];
        Ok(Description { grid: Some(Cube::from_bytes(self.0)?.grid().clone()), timing, key, ..Description::default() })
    }

    fn records(&mut self, _: &[String], _: Range<Time>) -> Result<Vec<Record>> {
        Ok(vec![Record { times: Times::new(self.1.clone()), ..Record::default() }])
    }

    fn scan(&self, request: Request) -> Result<Self::Scan> {
        Ok(request.slices.iter().map(|slice| Ok(Self(self.0, vec![slice.time]))).collect::<Vec<_>>().into_iter())
    }
}

/// Returns whether the text is a formula that can be worked out. Its inputs are in turn of hours with a gap, of days,
/// of months, without a time, and at uneven times. They are too short for a formula to be slow.
pub fn formula(bytes: &[u8]) -> bool {
    let times = |input: usize| match input % 5 {
        0 => (0..30).chain(40..60).map(|step| (step - 4) * 6 * HOUR).collect(),
        1 => (-3..65).map(|day| day * DAY + 12 * HOUR).collect(),
        2 => [-16, 15, 45, 75].map(|day| day * DAY).into(),
        3 => vec![NO_TIME],
        _ => [0, 5, 10, 17, 100].map(|hour| hour * HOUR).into(),
    };
    let work_out = || {
        let formula: Formula = String::from_utf8_lossy(bytes).parse()?;
        let during = bytes.len().is_multiple_of(3).then_some((Bound::Included(DAY), Bound::Excluded(9 * DAY)));
        let settings = Settings {
            during: during.or(Some(ALWAYS)),
            timezone: "America/St_Johns",
            missing: (bytes.len() % 2) as f64,
            allows_keys: true,
        };
        let grid = Grid::unit(4, 1)?;
        let cube = from_rows(&grid, |x, _| [f64::NAN, 0.0, -1.5, 1e308][x as usize])?.finish()?;
        let sources = (0..formula.inputs().len()).map(|input| vec![Repeated(&cube, times(input))]).collect();
        let cells = Selection::within(&grid, None)?;
        let has_zones = String::from_utf8_lossy(bytes).contains("zone");
        let places: PlacesOn = &|_, grid, statistics| match has_zones {
            false => Ok(Places::Cells(cells.clone().into())),
            true => {
                let zones = vec![Some("(0,0),(2.5,1)".parse()?), None];
                Ok(Places::Zones(
                    Zones::new(grid, zones, None, statistics.map_or(vec!["avg".parse()?], Vec::from))?.into(),
                ))
            }
        };
        let query = Query::new(formula, sources, places, settings, Resources { memory: 1 << 20, threads: 1 })?;
        let query = query.expect("the sources have a grid");
        let (steps, width) = (query.stamps().len(), query.width());
        explain(&query, "here")?;
        let figures = Execution::new(query).map(|block| Ok(block?.figures)).collect::<Result<Vec<_>>>()?.concat();
        assert_eq!(figures.len(), steps * width);
        figures.chunks(4).take(1).try_for_each(|map| validate(&cells.cube_of(map, &grid)?.finish()?))
    };
    work_out().is_ok()
}

/// Returns whether the bytes, with their checksum put right, pass as a cube.
pub fn cube(bytes: &[u8]) -> bool {
    let bytes = sealed(bytes, 4);
    let outcome = query(&bytes);
    let valid = Cube::from_bytes(&bytes).is_ok_and(|cube| is_small(cube.grid())) && validate(&bytes).is_ok();
    if valid {
        assert_answered(outcome);
        assert_eq!(text::encode(&bytes).and_then(|text| text::decode(&text)), Ok(bytes));
    }
    valid
}

pub fn grid(bytes: &[u8]) -> bool {
    let grid = Grid::from_bytes(bytes).or_else(|_| Grid::from_bytes(&sealed(bytes, 1)));
    let Ok(grid) = grid.or_else(|_| String::from_utf8_lossy(bytes).parse()) else { return false };
    assert_eq!(grid.to_string().parse::<Grid>().map(|grid| grid.to_bytes()), Ok(grid.to_bytes()));
    for x in [grid.frame().x0, -1e300, 0.0, 359.9, f64::NAN] {
        assert!(grid.locate(x, grid.frame().y0).ok().is_none_or(|(x, y)| x < grid.width() && y < grid.height()));
    }
    if is_small(&grid) {
        _ = triangle(&grid).and_then(|region| Coverage::of(&region, &grid, Rule::Area));
    }
    true
}

pub fn region(bytes: &[u8]) -> bool {
    let lists_cells = |region: &Region| region.expect_polygons("").is_err();
    let region = Region::from_bytes(&sealed(bytes, 1))
        .ok()
        .filter(lists_cells)
        .map_or_else(|| Region::from_bytes(bytes).or_else(|_| Region::from_wkb(bytes)), Ok);
    let Ok(region) = region.or_else(|_| String::from_utf8_lossy(bytes).parse()) else { return false };
    assert_eq!(region.to_string().parse::<Region>().as_ref(), Ok(&region));
    _ = (region.unwrapped(), region.along_great_circles());
    for (laid, rule) in region.laid().into_iter().flat_map(|laid| Rule::ALL.map(|rule| (laid, rule))) {
        assert!(Coverage::of(&region, laid.grid(), rule).unwrap().cell_count() <= laid.cells().len() as u64);
    }
    for grid in ["width=9 height=7 y0=7 dy=-1", "width=36 height=18 y0=-90 dx=10 lonlat=true"] {
        for rule in [Rule::Center, Rule::Fraction] {
            let partial =
                grid.parse().and_then(|grid| Coverage::of(&region, &grid, rule)).map(|coverage| coverage.partial);
            assert!(
                partial
                    .unwrap_or_default()
                    .iter()
                    .all(|cell| cell.weight > 0.0 && (cell.weight < 1.0 || region.weights().is_some()))
            );
        }
    }
    true
}

/// The states of the three parallel aggregates, and a raster.
pub fn state(bytes: &[u8]) -> bool {
    let cubes = [
        Readings::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Reports::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Rollup::from_bytes(bytes).ok().filter(|state| is_small(state.grid())).map(|state| state.finish()),
        Band::from_wkb(bytes, 1).ok().flatten().map(Band::into_cube),
    ];
    let cubes: Vec<_> = cubes.into_iter().flatten().filter_map(|cube| cube.ok()?.finish().ok()).collect();
    for cube in &cubes {
        let outcome = query(cube);
        if validate(cube).is_ok() {
            assert_answered(outcome);
        }
    }
    !cubes.is_empty()
}
