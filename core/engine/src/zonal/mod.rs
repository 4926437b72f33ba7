//! Zonal statistics: any list of them, for some zones on one grid, from cubes, series and arrays alike.
//!
//! It has one rule, and knows what a missing zone gets, and what to warn of.

mod statistic;

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use mrcube_base::{Error, Result, Warning};
use mrcube_exact::Exact;
use mrcube_space::grid::{Grid, Rect};
use mrcube_space::region::{Coverage, Ground, Region, Rule, Weight};
use mrcube_storage::array::Array;
use mrcube_storage::format::Cube;
use mrcube_storage::series::{During, Format, Series, Time};
use mrcube_storage::values::Values;

pub use self::statistic::Statistic;
use super::answer::{ANSWERS_AT_ONCE, Answer, Prepared, Question};
use super::distribution::{ListedZone, Zone, mode, quantiles};

/// The distribution of a zone in a series is worked out from at most this many values at once, or one step's.
const VALUES_AT_ONCE: usize = 1 << 23;

/// What is made when it is first needed.
fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(made) = cell.get() {
        return Ok(made);
    }
    let made = make()?;
    Ok(cell.get_or_init(|| made))
}

/// Some statistics of some zones on one grid. Threads may share it.
///
/// Every answer is a table of figures, with NaN for NULL: for each step, for each zone, each statistic.
///
/// ```
/// # use mrcube_engine::zonal::{Statistic, Zonal};
/// # use mrcube_space::{grid::Grid, region::Rule};
/// # use mrcube_storage::{build::from_rows, format::Cube};
/// let grid = Grid::unit(4, 1)?;
/// let bytes = from_rows(&grid, |x, _| [1.0, 2.0, 6.0, 9.0][x as usize])?.finish()?;
/// let zones = vec![Some("(0,0),(3,1)".parse()?)];
/// let zonal = Zonal::new(&grid, zones, Rule::Center, vec![Statistic::Avg, "median".parse()?])?;
/// assert_eq!(zonal.of_cube(&mut Cube::from_bytes(&bytes)?)?, [3.0, 2.0]);
/// # Ok::<(), mrcube_base::Error>(())
/// ```
pub struct Zonal {
    grid: Grid,
    statistics: Vec<Statistic>,
    /// What must be asked of any values, and of those that have at most one reading in a cell.
    question: Option<Question>,
    question_of_single_readings: Option<Question>,
    zone_count: usize,
    /// For each zone that is not missing: its number, its coverage, and whether its cells have weights.
    numbers: Vec<usize>,
    coverages: Arc<[Coverage]>,
    are_weighted: Vec<bool>,
    warnings: Vec<Warning>,

    for_arrays: OnceLock<Prepared>,
    /// For the window of the last array that was added. A plan for all of so large a map would take much memory.
    for_window: Mutex<Option<(Rect, Prepared)>>,
    /// For intact cubes and series: those that store the squares of level 1, and those that omit them.
    for_levels: [OnceLock<Prepared>; 2],
    for_compact_series: OnceLock<Prepared>,
    for_summaries: OnceLock<Prepared>,
    covers: OnceLock<Vec<Zone>>,
    listings: OnceLock<Vec<ListedZone>>,
}

impl Zonal {
    pub fn new(grid: &Grid, zones: Vec<Option<Region>>, rule: Rule, statistics: Vec<Statistic>) -> Result<Self> {
        Self::on_ground(grid, zones, rule, statistics, None)
    }

    /// With a `ground`, a rule that weighs by area takes the areas from that.
    pub fn on_ground(
        grid: &Grid,
        zones: Vec<Option<Region>>,
        rule: Rule,
        statistics: Vec<Statistic>,
        ground: Option<&Ground>,
    ) -> Result<Self> {
        if statistics.contains(&Statistic::Stderr) {
            let cause =
                "stderr is the error of an estimate from stations; for the spread of a grid's cells, use stddev_pop";
            return Err(Error::InvalidArgument(cause.into()));
        }
        let zone_count = zones.len();
        let numbers = (0..zone_count).filter(|&number| zones[number].is_some()).collect();
        let regions: Vec<Region> = zones.into_iter().flatten().collect();
        let mut coverages = Coverage::of_all(&regions, grid, rule)?;
        if let Some(ground) = ground.filter(|_| rule.weighs_area()) {
            let polygons = coverages.iter_mut().zip(&regions).filter(|(_, region)| region.weights().is_none());
            ground.correct(polygons.map(|(coverage, _)| coverage))?;
        }
        Ok(Self {
            zone_count,
            numbers,
            coverages: coverages.into(),
            are_weighted: regions.iter().map(|region| Zone::is_weighted(region, rule)).collect(),
            warnings: regions.iter().filter_map(|region| region.warning_on(grid)).collect(),
            ..Self::without_zones(grid, statistics)
        })
    }

    /// The same zones, with other statistics.
    pub fn asking(&self, statistics: Vec<Statistic>) -> Self {
        Self {
            zone_count: self.zone_count,
            numbers: self.numbers.clone(),
            coverages: self.coverages.clone(),
            are_weighted: self.are_weighted.clone(),
            ..Self::without_zones(&self.grid, statistics)
        }
    }

    fn without_zones(grid: &Grid, statistics: Vec<Statistic>) -> Self {
        let question_for = |statistics: &mut dyn Iterator<Item = Statistic>| {
            statistics.filter_map(Statistic::question).reduce(|a, b| if a == b { a } else { Question::Everything })
        };
        // There, the count tells how much of a zone has a value.
        let counted =
            |&statistic: &Statistic| if statistic == Statistic::Coverage { Statistic::Count } else { statistic };
        Self {
            grid: grid.clone(),
            question: question_for(&mut statistics.iter().copied()),
            question_of_single_readings: question_for(&mut statistics.iter().map(counted)),
            statistics,
            zone_count: 0,
            numbers: Vec::new(),
            coverages: Arc::default(),
            are_weighted: Vec::new(),
            warnings: Vec::new(),
            for_arrays: OnceLock::new(),
            for_window: Mutex::default(),
            for_levels: Default::default(),
            for_compact_series: OnceLock::new(),
            for_summaries: OnceLock::new(),
            covers: OnceLock::new(),
            listings: OnceLock::new(),
        }
    }

    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// How many zones and statistics there are.
    pub fn shape(&self) -> [usize; 2] {
        [self.zone_count, self.statistics.len()]
    }

    pub fn statistics(&self) -> &[Statistic] {
        &self.statistics
    }

    /// The weight of the cells of each zone, or NaN for a missing one.
    pub fn weights(&self) -> Vec<f64> {
        let mut weights = vec![f64::NAN; self.zone_count];
        for (&number, coverage) in self.numbers.iter().zip(self.coverages.iter()) {
            weights[number] = coverage.total_weight().to_f64();
        }
        weights
    }

    /// The least rectangle that holds all the cells that count. An array need have no others.
    pub fn window(&self) -> Option<Rect> {
        let inside = self.coverages.iter().flat_map(|coverage| coverage.inside.rects());
        let partial = self.coverages.iter().flat_map(|coverage| &coverage.partial);
        inside.chain(partial.map(|cell| Rect::cell(cell.x, cell.y))).reduce(Rect::hull)
    }

    /// Whether there are zones, and no cell counts for any of them.
    pub fn all_miss_the_grid(&self) -> bool {
        !self.coverages.is_empty() && self.coverages.iter().all(|zone| zone.cell_count() == 0)
    }

    /// About how much memory this holds, once it has been asked of a series.
    pub fn heap_bytes(&self) -> usize {
        let plans = self
            .for_levels
            .iter()
            .chain([&self.for_compact_series, &self.for_summaries, &self.for_arrays])
            .filter_map(OnceLock::get)
            .map(Prepared::heap_bytes);
        let listed = if self.has_distributions() { size_of::<f64>() } else { 0 };
        let outline =
            |zone: &Coverage| size_of_val(&zone.partial[..]) + zone.inside.rects().count() * size_of::<Rect>();
        let zones = self.coverages.iter().map(|zone| 2 * outline(zone) + listed * zone.cell_count() as usize);
        size_of::<Self>() + plans.chain(zones).sum::<usize>()
    }

    pub fn of_array(&self, array: &Array) -> Result<Vec<f64>> {
        self.of_leaves(&mut array.values(self.row_areas()), &1u64.into())
    }

    /// Adds the readings of an array to the [answers](Self::of_answers) for arrays with other cells of the same step.
    /// That gives no [distributions](Self::has_distributions).
    pub fn add_array(&self, array: &Array, answers: &mut Vec<Answer>) -> Result<()> {
        let Some(question) = self.question_of_single_readings else { return Ok(()) };
        let (window, mut last) = (array.window(), self.for_window.lock().unwrap_or_else(PoisonError::into_inner));
        last.take_if(|(planned, _)| *planned != window);
        let (_, plan) = match &mut *last {
            Some(planned) => planned,
            none => none.insert((window, Prepared::for_leaves(&self.coverages, window, question)?)),
        };
        plan.for_each_answer(&mut array.values(self.row_areas()), |zone, _, answer| {
            match answers.get_mut(zone) {
                Some(earlier) => earlier.add(answer),
                None => answers.push(answer.clone()),
            }
            Ok(())
        })
    }

    /// The table of values that have no levels. Their sums and means are divided by `divisor` before they are rounded.
    pub fn of_leaves(&self, values: &mut impl Values, divisor: &Exact) -> Result<Vec<f64>> {
        let plan =
            |question| once(&self.for_arrays, || Prepared::for_leaves(&self.coverages, self.grid.extent(0), question));
        let plan = self.question_of_single_readings.map(plan).transpose()?;
        self.of_values(values, plan, Some(divisor))
    }

    /// Whether the count and the sum of a zone give all its figures, where no cell has several readings.
    pub fn needs_only_sums(&self) -> bool {
        self.question_of_single_readings == Some(Question::Sums) && !self.has_distributions()
    }

    /// The table of one step, from the answer of each zone that is not missing.
    pub fn of_answers(&self, answers: impl Iterator<Item = Answer>) -> Result<Vec<f64>> {
        let mut table = self.blank_table(1);
        for (zone, answer) in answers.enumerate() {
            self.enter_answer(self.row(&mut table, 0, zone), &answer, true)?;
        }
        Ok(table)
    }

    pub fn coverages(&self) -> &[Coverage] {
        &self.coverages
    }

    pub fn of_cube(&self, cube: &mut Cube) -> Result<Vec<f64>> {
        self.grid.expect_same(cube.grid())?;
        // No level knows of sines, so angles come from the leaves, and lost ones leave their mean open.
        if self.statistics == [Statistic::MeanAngle] {
            let is_known = cube.is_intact();
            return if is_known { self.of_values(cube, None, None) } else { Ok(self.blank_table(1)) };
        }
        let mut table = self.blank_table(1);
        if let Some(plan) = self.prepare_for_cube(cube, &OnceLock::new())? {
            for (zone, answer) in plan.run(cube)?.iter().enumerate() {
                self.enter_answer(self.row(&mut table, 0, zone), answer, false)?;
            }
        }
        if self.has_distributions() {
            let covers = once(&self.covers, || {
                self.zones().map(|(zone, weighted)| Zone::of(zone.clone(), &self.grid, weighted)).collect()
            })?;
            for (zone, cover) in covers.iter().enumerate() {
                let found = quantiles(cube, cover, &self.fractions())?;
                let most_common = if self.wants_mode() { mode(cube, cover)? } else { None };
                self.enter_distribution(self.row(&mut table, 0, zone), found, most_common);
            }
        }
        Ok(table)
    }

    /// The plan for a cube, if any statistic needs one. That for a cube with losses is kept only in `for_losses`.
    fn prepare_for_cube<'a>(
        &'a self,
        cube: &mut Cube,
        for_losses: &'a OnceLock<Prepared>,
    ) -> Result<Option<&'a Prepared>> {
        let plan = if cube.is_intact() { &self.for_levels[usize::from(cube.omits_squares())] } else { for_losses };
        self.question.map(|question| once(plan, || Prepared::new(cube, &self.coverages, question))).transpose()
    }

    /// How many values the sums read of a cube, on each level.
    pub fn reads_of_cube(&self, cube: &mut Cube) -> Result<Vec<(u8, u64)>> {
        Ok(self.prepare_for_cube(cube, &OnceLock::new())?.map_or_else(Vec::new, |plan| plan.reads(|level| level)))
    }

    /// The same for each snapshot of a series.
    pub fn reads_of_series(&self, series: &Series) -> Result<Vec<(u8, u64)>> {
        Ok(self.prepare_for(series)?.map_or_else(Vec::new, |plan| plan.reads(|level| series.own_level(level))))
    }

    /// The plan for the sums of one plane of an archive's summaries.
    pub fn prepare_for_summaries(&self, plane: &Series) -> Result<&Prepared> {
        self.grid.expect_same(plane.grid())?;
        once(&self.for_summaries, || Prepared::for_series(plane, &self.coverages, Question::Sums))
    }

    /// The plan for a series, if any statistic needs one. It is made only once.
    fn prepare_for(&self, series: &Series) -> Result<Option<&Prepared>> {
        self.grid.expect_same(series.grid())?;
        let plan = match series.format() {
            Format::Canonical => &self.for_levels[usize::from(series.omits_squares())],
            Format::Compact => &self.for_compact_series,
        };
        self.question.map(|question| once(plan, || Prepared::for_series(series, &self.coverages, question))).transpose()
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and their table.
    pub fn of_series(
        &self,
        series: &mut Series,
        during: During,
        mut each: impl FnMut(&[Time], &[f64]) -> Result<()>,
    ) -> Result<()> {
        Self::all_of_series([Some(self)], series, during, |times, [table]| each(times, &table))
    }

    /// The same for several, in one pass through the series. The table of `None` is empty.
    pub fn all_of_series<const N: usize>(
        all: [Option<&Self>; N],
        series: &mut Series,
        during: During,
        mut each: impl FnMut(&[Time], [Vec<f64>; N]) -> Result<()>,
    ) -> Result<()> {
        let plan_of = |zonal: &Option<_>| zonal.map_or(Ok(None), |zonal| Self::prepare_for(zonal, series));
        let plans = all.iter().map(plan_of).collect::<Result<Vec<_>>>()?;
        let steps = all.iter().flatten().map(|zonal| zonal.steps_at_once()).min().unwrap_or(usize::MAX);
        series.for_each_window(during, steps, |window| {
            let mut tables = all.map(|_| Vec::new());
            for ((table, zonal), &plan) in tables.iter_mut().zip(all).zip(&plans) {
                *table = zonal.map_or(Ok(Vec::new()), |zonal| zonal.of_values(window, plan, None))?;
            }
            each(window.times(), tables)
        })
    }

    fn steps_at_once(&self) -> usize {
        let listed = self.coverages.iter().filter(|_| self.has_distributions()).map(Coverage::cell_count).max();
        let steps = ANSWERS_AT_ONCE / (self.zone_count * self.statistics.len()).max(1);
        steps.min(VALUES_AT_ONCE / listed.unwrap_or(0).max(1) as usize)
    }

    /// The table of values that have no losses. Their distributions come from their leaves. With a `divisor`, they have
    /// at most one reading in a cell.
    fn of_values(
        &self,
        values: &mut impl Values,
        plan: Option<&Prepared>,
        divisor: Option<&Exact>,
    ) -> Result<Vec<f64>> {
        let mut table = self.blank_table(values.steps());
        if let Some(plan) = plan {
            let divides = divisor.is_some_and(|divisor| *divisor != 1u64.into());
            plan.for_each_answer(values, |zone, step, answer| {
                let row = self.row(&mut table, step, zone);
                match divisor.filter(|_| divides) {
                    Some(divisor) => self.enter_answer(row, &answer.divided_by(divisor), true),
                    None => self.enter_answer(row, answer, divisor.is_some()),
                }
            })?;
        }
        if self.has_distributions() {
            let fractions = self.fractions();
            let listings = once(&self.listings, || {
                self.zones().map(|(zone, weighted)| ListedZone::new(zone, weighted)).collect()
            })?;
            for (zone, listing) in listings.iter().enumerate() {
                listing.for_each_step(values, |step, sample| {
                    if self.statistics == [Statistic::MeanAngle] {
                        self.row(&mut table, step, zone)[0] = sample.mean_angle().unwrap_or(f64::NAN);
                        return Ok(());
                    }
                    let most_common = if self.wants_mode() { sample.mode()? } else { None };
                    self.enter_distribution(
                        self.row(&mut table, step, zone),
                        sample.quantiles(&fractions)?,
                        most_common,
                    );
                    Ok(())
                })?;
            }
        }
        Ok(table)
    }

    fn zones(&self) -> impl Iterator<Item = (&Coverage, bool)> {
        self.coverages.iter().zip(self.are_weighted.iter().copied())
    }

    pub fn row_areas(&self) -> Option<Arc<[f64]>> {
        self.coverages.iter().find_map(|coverage| match &coverage.weight {
            Weight::ByRow(areas) => Some(areas.clone()),
            Weight::Each(_) | Weight::ByBlock(_) => None,
        })
    }

    /// Whether any statistic needs all the values of a zone at once.
    pub fn has_distributions(&self) -> bool {
        self.statistics.iter().any(|statistic| statistic.question().is_none())
    }

    fn wants_mode(&self) -> bool {
        self.statistics.contains(&Statistic::Mode)
    }

    fn fractions(&self) -> Vec<f64> {
        let fraction =
            |statistic: &Statistic| if let Statistic::Quantile(fraction) = statistic { Some(*fraction) } else { None };
        self.statistics.iter().filter_map(fraction).collect()
    }

    fn blank_table(&self, steps: usize) -> Vec<f64> {
        vec![f64::NAN; steps * self.zone_count * self.statistics.len()]
    }

    /// The figures of the `zone`th of the zones that are not missing.
    #[inline]
    fn row<'a>(&self, table: &'a mut [f64], step: usize, zone: usize) -> &'a mut [f64] {
        let width = self.statistics.len();
        &mut table[(step * self.zone_count + self.numbers[zone]) * width..][..width]
    }

    #[inline]
    fn enter_answer(&self, row: &mut [f64], answer: &Answer, has_single_readings: bool) -> Result<()> {
        for (figure, statistic) in row.iter_mut().zip(&self.statistics) {
            let found = if has_single_readings && *statistic == Statistic::Coverage {
                answer.count_share()
            } else {
                statistic.of(answer)?
            };
            *figure = found.unwrap_or(f64::NAN);
        }
        Ok(())
    }

    fn enter_distribution(&self, row: &mut [f64], quantiles: Option<Vec<f64>>, mode: Option<f64>) {
        let mut quantiles = quantiles.into_iter().flatten();
        for (figure, statistic) in row.iter_mut().zip(&self.statistics) {
            match statistic {
                Statistic::Quantile(_) => *figure = quantiles.next().unwrap_or(f64::NAN),
                Statistic::Mode => *figure = mode.unwrap_or(f64::NAN),
                _ => {}
            }
        }
    }
}
