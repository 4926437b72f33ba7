//! Answers questions about regions from a stored cube.
//!
//! A [`Prepared`] question depends on the cube's layout alone, so one serves a whole table of snapshots.

mod answer;
mod cells;
mod extremes;
mod info;
mod nearby;
mod schedule;
mod walk;

pub use self::answer::Answer;
pub use self::cells::{CellRow, Stat, for_each_cell};
use self::extremes::Extremes;
pub use self::info::{Info, describe};
pub(crate) use self::nearby::loss_near;
pub(crate) use self::schedule::Schedule;
use crate::Result;
use crate::exact::Exact;
use crate::format::{Content, Cube, Fields};
use crate::loss::Loss;
use crate::plan::{Planner, Planning};
use crate::region::Coverage;

/// Which parts of an [`Answer`] are wanted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Question {
    /// The count, sum and average.
    Sums,
    /// The minimum and maximum.
    Extremes,
    Everything,
}

pub struct Prepared {
    content: Content,
    /// The weighted number of cells in each zone.
    areas: Vec<Exact>,
    /// Absent if `details` gives the sums as well.
    sums: Option<Schedule>,
    details: Option<Schedule>,
    extremes: Option<Extremes>,
}

impl Prepared {
    pub fn new(cube: &mut Cube, zones: &[Coverage], question: Question) -> Result<Self> {
        let loss = loss_near(cube, zones)?;
        let (grid, content) = (cube.grid(), cube.content());
        let compile = |loss: &Loss, planner| Schedule::new(Planning::new(grid, loss).plan(zones, planner)?);
        let areas = zones.iter().map(Coverage::area).collect();
        let mut prepared = Self { content, areas, sums: None, details: None, extremes: None };
        if question == Question::Sums || (question == Question::Everything && !cube.is_intact()) {
            prepared.sums = Some(compile(&loss, Planner::default_for(grid.scheme()))?);
        }
        if question != Question::Sums && content != Content::SumsOnly {
            let without_details = Loss::of_cells(grid, loss.details.clone());
            prepared.extremes = Some(Extremes::new(grid, zones, &loss, &without_details)?);
            if question == Question::Everything {
                // Prefix entries hold no details.
                prepared.details = Some(compile(&without_details, Planner::Mincut)?);
            }
        }
        Ok(prepared)
    }

    /// About how much memory this holds.
    pub fn heap_bytes(&self) -> usize {
        let schedules = [&self.sums, &self.details].into_iter().flatten().map(Schedule::heap_bytes);
        let schedules = schedules.chain(self.extremes.iter().map(Extremes::heap_bytes));
        size_of::<Self>() + size_of_val(&self.areas[..]) + schedules.sum::<usize>()
    }

    /// The answer for each zone. `cube` must have the layout of the one that this was prepared for.
    pub fn run(&self, cube: &mut Cube) -> Result<Vec<Answer>> {
        let mut answers: Vec<Answer> = self.areas.iter().map(|area| Answer::new(self.content, area.clone())).collect();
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
