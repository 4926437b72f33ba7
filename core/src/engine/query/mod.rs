//! Answers questions about regions from a stored cube.
//!
//! A [`Prepared`] question depends on the cube's layout alone, so one serves a whole table of snapshots.

mod answer;
mod cells;
mod extremes;
mod info;
mod nearby;
mod values;
mod walk;

pub use self::answer::Answer;
pub use self::cells::{CellRow, Stat, for_each_cell};
use self::extremes::Extremes;
pub use self::info::{Info, describe};
pub(crate) use self::nearby::loss_near;
pub use self::values::{Interpolation, value_at};
pub(crate) use self::values::{Stencil, recovered_values};
use crate::Result;
use crate::exact::Exact;
use crate::space::grid::Grid;
use crate::space::loss::Loss;
use crate::space::plan::{Planner, Planning, Schedule};
use crate::space::region::Coverage;
use crate::storage::format::{Content, Cube, Fields};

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
/// # use mrcube_core::storage::build::from_rows;
/// # use mrcube_core::storage::format::Cube;
/// # use mrcube_core::space::grid::Grid;
/// # use mrcube_core::engine::query::{Prepared, Question};
/// # use mrcube_core::space::region::{Coverage, Rule};
/// let grid = Grid::unit(100, 100)?;
/// let bytes = from_rows(&grid, |x, _| x.into())?.finish()?;
/// let cube = &mut Cube::from_bytes(&bytes)?;
/// let zone = Coverage::of(&"(10,0),(20,100)".parse()?, &grid, Rule::Center)?;
/// let answers = Prepared::new(cube, &[zone], Question::Sums)?.run(cube)?;
/// assert_eq!(answers[0].avg(), Some(14.5));
/// # Ok::<(), mrcube_core::Error>(())
/// ```
pub struct Prepared {
    content: Content,
    /// The weighted number of cells in each zone.
    cells: Vec<Exact>,
    /// Absent if `details` gives the sums as well.
    pub(crate) sums: Option<Schedule>,
    pub(crate) details: Option<Schedule>,
    pub(crate) extremes: Option<Extremes>,
}

impl Prepared {
    pub fn new(cube: &mut Cube, zones: &[Coverage], question: Question) -> Result<Self> {
        let loss = loss_near(cube, zones)?;
        Self::for_layout(cube.grid(), cube.content(), &loss, cube.omits_squares(), zones, question)
    }

    pub(crate) fn for_layout(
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
            let plan = Planning::new(grid, loss).plan(zones, Planner::default_for(grid.scheme()))?;
            prepared.sums = Some(Schedule::new(plan)?);
        }
        if question == Question::Sums || content == Content::SumsOnly {
            return Ok(prepared);
        }
        let without_details = Loss::of_cells(grid, loss.details.clone());
        prepared.extremes = Some(Extremes::new(grid, zones, loss, &without_details)?);
        if question == Question::Everything {
            // Prefix entries hold no details.
            let plan = Planning::new(grid, &without_details).plan(zones, Planner::Mincut)?;
            prepared.details = Some(Schedule::new(if omits_squares { plan.without_level_one(grid) } else { plan })?);
        }
        Ok(prepared)
    }

    /// The zones of each in turn, answered in one walk through a cube. Nothing is planned again, so this is quick.
    /// All must ask one question of one layout and loss. `None` if there are none, or if some lie so near a loss
    /// that they are answered in another way than the rest.
    pub fn merged(all: &[&Self]) -> Option<Self> {
        let (first, kind) = (all.first()?, |own: &Self| [own.sums.is_some(), own.details.is_some()]);
        let merge = |schedule: fn(&Self) -> Option<&Schedule>| {
            schedule(first).map(|_| Schedule::merged(all.iter().filter_map(|own| schedule(own))))
        };
        let extremes: Vec<&Extremes> = all.iter().filter_map(|own| own.extremes.as_ref()).collect();
        all.iter().all(|own| kind(own) == kind(first)).then(|| Self {
            content: first.content,
            cells: all.iter().flat_map(|own| own.cells.iter().cloned()).collect(),
            sums: merge(|own| own.sums.as_ref()),
            details: merge(|own| own.details.as_ref()),
            extremes: first.extremes.as_ref().map(|_| Extremes::merged(&extremes)),
        })
    }

    /// About how much memory this holds.
    pub fn heap_bytes(&self) -> usize {
        let schedules = [&self.sums, &self.details].into_iter().flatten().map(Schedule::heap_bytes);
        let schedules = schedules.chain(self.extremes.iter().map(Extremes::heap_bytes));
        size_of::<Self>() + size_of_val(&self.cells[..]) + schedules.sum::<usize>()
    }

    pub(crate) fn blank_answers(&self) -> Vec<Answer> {
        self.cells.iter().map(|cells| Answer::new(self.content, cells.clone())).collect()
    }

    /// The answer for each zone. `cube` must have the layout of the one that this was prepared for.
    pub fn run(&self, cube: &mut Cube) -> Result<Vec<Answer>> {
        let mut answers = self.blank_answers();
        if let Some(schedule) = &self.details {
            for (answer, totals) in answers.iter_mut().zip(schedule.totals(cube, Fields::All)?) {
                answer.has_details = totals.is_some();
                answer.totals = totals;
            }
        }
        if let Some(schedule) = &self.sums {
            for (answer, totals) in answers.iter_mut().zip(schedule.totals(cube, Fields::Totals)?) {
                answer.totals = answer.totals.take().or(totals);
            }
        }
        if let Some(schedule) = &self.extremes {
            answers.iter_mut().zip(schedule.run(cube)?).for_each(|(answer, extremes)| answer.extremes = extremes);
        }
        Ok(answers)
    }
}
