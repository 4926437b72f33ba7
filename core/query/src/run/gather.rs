//! Copies the rows of an operand to other places: to repeat them, to leave some out, or to put NULLs between them.

use super::operator::{Available, Operator, Position, Queue, Turn};
use crate::row::NULL_ROW;

#[derive(Clone, Copy, PartialEq)]
enum Manner {
    Copy,
    Repeat,
    Null,
}

/// Rows from `start` on, until the next stretch.
#[derive(Clone, Copy)]
struct Stretch {
    start: usize,
    /// The operand's row that the first is. For NULLs, the first of its rows that is still untaken.
    source: usize,
    manner: Manner,
}

/// For each row, a row of the operand or none. Those never go backwards.
#[derive(Default)]
pub(super) struct Gather {
    stretches: Vec<Stretch>,
    len: usize,
}

impl FromIterator<Option<usize>> for Gather {
    fn from_iter<I: IntoIterator<Item = Option<usize>>>(sources: I) -> Self {
        let mut gather = Self::default();
        for source in sources {
            gather.push(source);
        }
        gather
    }
}

impl Gather {
    fn push(&mut self, source: Option<usize>) {
        let start = self.len;
        let taken = self.needed_for(start);
        self.len += 1;
        match (self.stretches.last_mut(), source) {
            (Some(Stretch { manner: Manner::Null, .. }), None) => {}
            (Some(Stretch { manner: Manner::Copy, .. }), Some(source)) if source == taken => {}
            (Some(Stretch { manner: Manner::Repeat, .. }), Some(source)) if source + 1 == taken => {}
            (Some(last), Some(source))
                if last.manner == Manner::Copy && last.start + 1 == start && source + 1 == taken =>
            {
                last.manner = Manner::Repeat;
            }
            (_, Some(source)) => self.stretches.push(Stretch { start, source, manner: Manner::Copy }),
            (_, None) => self.stretches.push(Stretch { start, source: taken, manner: Manner::Null }),
        }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    fn index_of(&self, row: usize) -> usize {
        match self.stretches.last() {
            Some(last) if last.start <= row => self.stretches.len() - 1,
            _ => self.stretches.partition_point(|stretch| stretch.start <= row) - 1,
        }
    }

    /// How many rows of the operand it takes to make the first `rows`.
    fn needed_for(&self, rows: usize) -> usize {
        let Some(last) = rows.checked_sub(1) else { return 0 };
        let Stretch { start, source, manner } = self.stretches[self.index_of(last)];
        match manner {
            Manner::Copy => source + rows - start,
            Manner::Repeat => source + 1,
            Manner::Null => source,
        }
    }
}

impl Operator for Gather {
    fn possible(&self, _: Position, Available { rows: available, .. }: Available) -> Position {
        let is_possible = |stretch: &Stretch| stretch.source + usize::from(stretch.manner != Manner::Null) <= available;
        let begun = self.stretches.partition_point(is_possible);
        let end = self.stretches.get(begun).map_or(self.len, |next| next.start);
        Position::at(match self.stretches[..begun].last() {
            Some(&Stretch { start, source, manner: Manner::Copy }) => end.min(start + available - source),
            _ => end,
        })
    }

    fn needed(&self, _: usize, target: Position) -> usize {
        self.needed_for(target.made)
    }

    fn first_needed(&self, _: usize, Position { made, .. }: Position) -> usize {
        self.needed_for(made + 1).saturating_sub(1)
    }

    fn listed(&self) -> usize {
        self.stretches.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let mut row = turn.rows.start;
        while row < turn.rows.end {
            let index = self.index_of(row);
            let Stretch { start, source, manner } = self.stretches[index];
            let end = self.stretches.get(index + 1).map_or(turn.rows.end, |next| next.start.min(turn.rows.end));
            let len = out.rows.len() + end - row;
            match manner {
                Manner::Copy => out.rows.extend_from_slice(turn.operand(0, source + row - start..source + end - start)),
                Manner::Repeat => out.rows.resize(len, turn.operand(0, source..source + 1)[0]),
                Manner::Null => out.rows.resize(len, NULL_ROW),
            }
            row = end;
        }
    }
}
