//! The operator that reduces the members of an ensemble at each step, as if they were the steps of one period.

use super::operator::{Operator, Periods, Queue, ROWS_AT_ONCE, Turn};
use crate::functions::aggregate::{Group, Operands, Reduction};
use crate::row::Row;

pub(super) struct Across {
    /// Its groups are those of as many steps as are reduced at once.
    periods: Periods,
    members: usize,
}

impl Across {
    /// `missing` is the share of the members that may lack a value.
    pub fn new(reduction: Reduction, members: usize, missing: f64) -> Self {
        let groups =
            (1..=ROWS_AT_ONCE.div_ceil(members)).map(|step| Group::new(step * members, members as f64, missing));
        Self { periods: Periods { reduction, groups: groups.collect(), keeps_exact: false }, members }
    }
}

impl Operator for Across {
    fn periods(&self) -> Option<&Periods> {
        Some(&self.periods)
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let lists: Vec<&[usize]> = turn.operands.chunks(self.members).collect();
        for first in turn.rows.clone().step_by(self.periods.groups.len()) {
            let rows = first..turn.rows.end.min(first + self.periods.groups.len());
            // Step by step, the row of each member. A list that is the same as the values is not copied again.
            let side_by_side = |list: usize| {
                (list == 0 || lists[list] != lists[0]).then(|| {
                    let members = list * self.members..(list + 1) * self.members;
                    let members: Vec<&[Row]> = members.map(|member| turn.operand(member, rows.clone())).collect();
                    let mut copy = Vec::with_capacity(rows.len() * self.members);
                    (0..rows.len()).for_each(|step| copy.extend(members.iter().map(|member| member[step])));
                    copy
                })
            };
            let copies: Vec<Option<Vec<Row>>> = (0..lists.len()).map(side_by_side).collect();
            let [values, judged, beside] = [0, 1, lists.len() - 1]
                .map(|list| copies[list].as_ref().or(copies[0].as_ref()).map_or(&[][..], Vec::as_slice));
            let (accumulator, figures) = self.periods.state_in(out);
            let operands = Operands { first: 0, values, judged, beside, excused: &[], weights: &[] };
            accumulator.take_rows(&operands, &self.periods.groups[..rows.len()], figures);
        }
    }
}
