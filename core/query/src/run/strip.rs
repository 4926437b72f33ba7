//! Carries out the actions of a schedule for a few cells. Strips share nothing, so threads may divide them.

use mrcube_base::interrupt;

use super::operator::{Queue, Turn};
use super::program::{Program, Task, TaskId};
use super::schedule::Action;
use crate::row::Row;

pub(crate) struct Strip {
    /// For each task.
    pub queues: Vec<Queue>,
}

impl Strip {
    /// About how many rows' worth of memory it takes, beside the rows themselves.
    pub fn overhead(program: &Program) -> usize {
        let bytes =
            |task: &Task| size_of::<Queue>() + task.operator.periods().map_or(0, |periods| periods.reduction.bytes);
        let carried: usize = program.tasks.iter().map(|task| task.operator.rows_carried()).sum();
        carried + program.tasks.iter().map(bytes).sum::<usize>().div_ceil(size_of::<Row>())
    }

    pub fn new(program: &Program) -> Self {
        Self { queues: program.tasks.iter().map(|_| Queue::default()).collect() }
    }

    /// The rows of a task that is fed, with room for some more.
    pub fn intake(&mut self, program: &Program, task: TaskId, more: usize) -> &mut Vec<Row> {
        self.queues[task].expect(program.tasks[task].most_waiting);
        self.queues[task].reserve(more);
        &mut self.queues[task].rows
    }

    pub fn perform(&mut self, program: &Program, actions: &[Action]) {
        for action in actions {
            match action {
                Action::Make { task, rows, taken, may_move } => {
                    interrupt::check();
                    let Task { operator, operands, .. } = &program.tasks[*task];
                    let (queues, later) = self.queues.split_at_mut(*task);
                    if operator.works_in_place() {
                        later[0].take_from(&mut queues[operands[0]], rows.clone(), *may_move);
                    } else {
                        later[0].reserve(rows.len());
                    }
                    operator.make(&Turn { rows: rows.clone(), taken: taken.clone(), operands, queues }, &mut later[0]);
                }
                Action::Release { task, row } => self.queues[*task].release(*row),
            }
        }
    }
}
