//! Answers questions about regions from a stored cube.
//!
//! A [`Prepared`] question depends on the cube's layout alone, so one serves a whole table of snapshots.

mod cells;
mod extremes;
mod info;
mod nearby;
mod statistics;
mod values;
mod walk;

use mrcube_base::{Result, interrupt};
use mrcube_exact::Exact;
use mrcube_exact::summary::Totals;
use mrcube_space::grid::{Grid, Rect};
use mrcube_space::loss::Loss;
use mrcube_space::plan::{Planner, Planning, Scan};
use mrcube_space::region::Coverage;
use mrcube_storage::format::{Content, Cube, Fields};
use mrcube_storage::series::{During, Series, Time};
use mrcube_storage::values::{Sums, Values};

pub use self::cells::{CellRow, Reduction, for_each_cell};
use self::extremes::Extremes;
pub use self::info::{Info, describe};
pub use self::nearby::loss_near;
pub use self::statistics::Answer;
pub(crate) use self::values::recovered_values;
pub use self::values::{Interpolation, Points, value_at};
pub(crate) use self::walk::LeafScan;
pub use self::walk::run_plan;

/// With many zones, a segment is walked for fewer times at once, so that the answers in hand stay below this.
pub(crate) const ANSWERS_AT_ONCE: usize = 1 << 20;

/// Which parts of an [`Answer`] are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Question {
    /// The count, sum and average.
    Sums,
    /// The minimum and maximum.
    Extremes,
    Everything,
}

/// A question about some zones, planned for all cubes of one layout.
///
/// ```
/// # use mrcube_storage::build::from_rows;
/// # use mrcube_storage::format::Cube;
/// # use mrcube_space::grid::Grid;
/// # use mrcube_engine::answer::{Prepared, Question};
/// # use mrcube_space::region::{Coverage, Rule};
/// let grid = Grid::unit(100, 100)?;
/// let bytes = from_rows(&grid, |x, _| x.into())?.finish()?;
/// let cube = &mut Cube::from_bytes(&bytes)?;
/// let zone = Coverage::of(&"(10,0),(20,100)".parse()?, &grid, Rule::Center)?;
/// let answers = Prepared::new(cube, &[zone], Question::Sums)?.run(cube)?;
/// assert_eq!(answers[0].avg(), Some(14.5));
/// # Ok::<(), mrcube_base::Error>(())
/// ```
pub struct Prepared {
    content: Content,
    /// The weighted number of cells in each zone.
    cells: Vec<Exact>,
    /// Absent if `details` gives the sums as well.
    sums: Option<Scan>,
    details: Option<Scan>,
    extremes: Option<Extremes>,
}

impl Prepared {
    pub fn new(cube: &mut Cube, zones: &[Coverage], question: Question) -> Result<Self> {
        let loss = loss_near(cube, zones)?;
        Self::for_layout(cube.grid(), cube.content(), &loss, cube.omits_squares(), zones, question)
    }

    /// The plan is the one that a cube of its layout would get.
    pub fn for_series(series: &Series, zones: &[Coverage], question: Question) -> Result<Self> {
        let grid = series.stored_grid();
        Self::for_layout(grid, Content::Full, &Loss::none(grid), series.omits_squares(), zones, question)
    }

    fn for_layout(
        grid: &Grid,
        content: Content,
        loss: &Loss,
        omits_squares: bool,
        zones: &[Coverage],
        question: Question,
    ) -> Result<Self> {
        let cells = zones.iter().map(Coverage::total_weight).collect();
        let mut prepared = Self { content, cells, sums: None, details: None, extremes: None };
        let is_intact = content == Content::Full && loss.is_empty();
        if question == Question::Sums || (question == Question::Everything && !is_intact) {
            prepared.sums = Some(Scan::new(Planning::new(grid, loss).default_plan(zones)?)?);
        }
        if question == Question::Sums || content == Content::SumsOnly {
            return Ok(prepared);
        }
        let without_details = Loss::of_cells(grid, loss.details.clone());
        prepared.extremes = Some(Extremes::new(grid, zones, loss, &without_details)?);
        if question == Question::Everything {
            // Prefix entries hold no details.
            let plan = Planning::new(grid, &without_details).plan(zones, Planner::Mincut)?;
            prepared.details = Some(Scan::new(if omits_squares { plan.without_level_one(grid) } else { plan })?);
        }
        Ok(prepared)
    }

    /// For values that have nothing above their leaves, and none outside a window.
    pub(crate) fn for_leaves(zones: &[Coverage], window: Rect, question: Question) -> Result<Self> {
        let scan = |is_wanted: bool| is_wanted.then(|| Scan::of_leaves(zones, window)).transpose();
        Ok(Self {
            content: Content::Full,
            cells: zones.iter().map(Coverage::total_weight).collect(),
            sums: scan(question == Question::Sums)?,
            details: scan(question == Question::Everything)?,
            extremes: scan(question != Question::Sums)?.map(Extremes::of_cover),
        })
    }

    /// The weight of the cells of each zone.
    pub fn cells(&self) -> &[Exact] {
        &self.cells
    }

    /// How many values the sums read, on each level. `level_of` gives the level of the grid for one of the stored values.
    pub fn reads(&self, level_of: impl Fn(u8) -> u8) -> Vec<(u8, u64)> {
        let requests = self.sums.as_ref().or(self.details.as_ref()).map_or(&[][..], Scan::requests);
        requests.iter().map(|request| (level_of(request.layer.level), request.mask.len() as u64)).collect()
    }

    /// Calls `each` with a zone, a step and its answer, for values that have no losses. The steps of a zone come
    /// together, while its sums are in the CPU's cache.
    #[inline]
    pub fn for_each_answer(
        &self,
        values: &mut impl Values,
        mut each: impl FnMut(usize, usize, &Answer) -> Result<()>,
    ) -> Result<()> {
        let steps = values.steps();
        let sums = match (&self.details, &self.sums) {
            (Some(details), _) => walk::sums(details, values, Fields::All)?,
            (None, Some(sums)) => walk::sums(sums, values, Fields::Totals)?,
            (None, None) => Vec::new(),
        };
        let extremes = self.extremes.as_ref().map_or(Ok(Vec::new()), |plan| walk::extremes(&plan.cover, values))?;
        for (zone, cells) in self.cells.iter().enumerate() {
            interrupt::check();
            let mut answer = Answer::new(self.content, cells.clone());
            answer.has_details = self.details.is_some();
            for step in 0..steps {
                if let Some(sums) = sums.get(zone) {
                    sums.advance(step, answer.totals.get_or_insert_with(Totals::default));
                }
                answer.extremes = extremes.get(zone * steps + step).copied().filter(|[min, max]| min <= max);
                each(zone, step, &answer)?;
            }
        }
        Ok(())
    }

    /// The zones of each in turn, answered in one walk through a cube. Nothing is planned again, so this is quick.
    /// All must ask one question of one layout and loss. `None` if there are none, or if some lie so near a loss
    /// that they are answered in another way than the rest.
    pub fn merged(all: &[&Self]) -> Option<Self> {
        let (first, kind) = (all.first()?, |prepared: &Self| [prepared.sums.is_some(), prepared.details.is_some()]);
        let merge = |scan: fn(&Self) -> Option<&Scan>| {
            scan(first).map(|_| Scan::merged(all.iter().filter_map(|prepared| scan(prepared))))
        };
        let extremes: Vec<&Extremes> = all.iter().filter_map(|prepared| prepared.extremes.as_ref()).collect();
        all.iter().all(|prepared| kind(prepared) == kind(first)).then(|| Self {
            content: first.content,
            cells: all.iter().flat_map(|prepared| prepared.cells.iter().cloned()).collect(),
            sums: merge(|prepared| prepared.sums.as_ref()),
            details: merge(|prepared| prepared.details.as_ref()),
            extremes: first.extremes.as_ref().map(|_| Extremes::merged(&extremes)),
        })
    }

    /// About how much memory this holds.
    pub fn heap_bytes(&self) -> usize {
        let scans = [&self.sums, &self.details].into_iter().flatten().map(Scan::heap_bytes);
        let scans = scans.chain(self.extremes.iter().map(Extremes::heap_bytes));
        size_of::<Self>() + size_of_val(&self.cells[..]) + scans.sum::<usize>()
    }

    /// The answer for each zone. `cube` must have the layout of the one that this was prepared for.
    pub fn run(&self, cube: &mut Cube) -> Result<Vec<Answer>> {
        let mut answers = self.cells.iter().map(|cells| Answer::new(self.content, cells.clone())).collect::<Vec<_>>();
        if let Some(scan) = &self.details {
            for (answer, totals) in answers.iter_mut().zip(walk::totals(scan, cube, Fields::All)?) {
                answer.has_details = totals.is_some();
                answer.totals = totals;
            }
        }
        if let Some(scan) = &self.sums {
            for (answer, totals) in answers.iter_mut().zip(walk::totals(scan, cube, Fields::Totals)?) {
                answer.totals = answer.totals.take().or(totals);
            }
        }
        if let Some(scan) = &self.extremes {
            answers.iter_mut().zip(scan.run(cube)?).for_each(|(answer, extremes)| answer.extremes = extremes);
        }
        Ok(answers)
    }

    /// Calls `each` with the snapshots `during` some time, many at once and in order: their times, and for each
    /// time in turn, what `read` makes of each zone's answer.
    pub fn run_series<T: Clone + Default>(
        &self,
        series: &mut Series,
        during: During,
        read: impl Fn(&Answer) -> Result<T>,
        mut each: impl FnMut(&[Time], &[T]),
    ) -> Result<()> {
        let zones = self.cells.len();
        let mut table = Vec::new();
        series.for_each_window(during, ANSWERS_AT_ONCE / zones.max(1), |window| {
            table.resize(window.times().len() * zones, T::default());
            self.for_each_answer(window, |zone, step, answer| {
                table[step * zones + zone] = read(answer)?;
                Ok(())
            })?;
            each(window.times(), &table);
            Ok(())
        })
    }
}
