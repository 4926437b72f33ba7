//! The operator that reduces an archive from its summaries where it has them, and from single steps elsewhere.

use mrcube_storage::archive::{Plane, TimeLevel};
use mrcube_time::{CoverTerm, Members, Rows, Step, Steps};

use super::operator::{Available, Operator, Periods, Position, Queue, ROWS_AT_ONCE, Turn};
use crate::functions::aggregate::{Group, Reduction, Role, Summand, Summands};
use crate::optimize::summaries::OfArchive;

/// Where rows are read from: an input, and for an archive perhaps one plane of one level.
pub(crate) type Origin = (usize, Option<(TimeLevel, Plane)>);

/// What is read for each period of such a reduction.
pub(super) struct Covered<'a> {
    pub of: OfArchive<'a>,
    /// How many steps each has, whether they are present or not, and its pieces, each with the share of it that counts.
    periods: Vec<(f64, Vec<(CoverTerm, f64)>)>,
}

impl<'a> Covered<'a> {
    /// `periods` and `asked` are steps of the operand. If the input's steps are `read_anyway`, no summary is.
    pub fn new(
        of: OfArchive<'a>,
        periods: impl Iterator<Item = Vec<Members>>,
        asked: &Steps,
        read_anyway: &Steps,
    ) -> Self {
        let wanted = asked.shifted(-of.summarized.shift).intersection(of.present);
        let is_read_anyway = wanted.intersection(read_anyway) == wanted;
        let cover = |mut all: Vec<Members>| {
            all.dedup_by(|later, earlier| {
                let are_whole = later.time == later.length && earlier.time == earlier.length;
                earlier.steps.end = if are_whole { later.steps.end } else { earlier.steps.end };
                are_whole
            });
            let (mut steps, mut pieces) = (0.0, Vec::new());
            for members in all {
                let (ranks, share) = (of.ranks_of(members.steps.clone()), members.time as f64 / members.length as f64);
                let is_single = (is_read_anyway || share < 1.0) && !ranks.is_empty();
                let terms = if is_single { vec![CoverTerm::of_steps(ranks)] } else { of.cover(ranks) };
                pieces.extend(terms.into_iter().map(|term| (term, share)));
                steps += share * (members.steps.end - members.steps.start) as f64;
            }
            (steps, pieces)
        };
        Self { periods: periods.map(cover).collect(), of }
    }

    fn pieces(&self) -> impl Iterator<Item = &CoverTerm> {
        self.periods.iter().flat_map(|(_, pieces)| pieces).map(|(piece, _)| piece)
    }

    /// The steps of the input that it reads.
    pub fn single_steps(&self) -> Steps {
        let step_of = |rank: usize| self.of.ranks.step_of(rank);
        let hulls = self.pieces().filter(|piece| piece.period.is_none());
        let hulls: Steps = hulls.map(|piece| step_of(piece.ranks.start)..step_of(piece.ranks.end - 1) + 1).collect();
        self.of.present.intersection(&hulls)
    }

    fn planes_of(&self, summary: usize) -> impl Iterator<Item = (Origin, Role)> + use<> {
        let (input, summary) = (self.of.summarized.input, &self.of.catalog.summaries()[summary]);
        let level = summary.level;
        self.of.planes(&summary.period).map(move |(plane, role)| ((input, Some((level, plane))), role))
    }

    /// Each plane that it reads, with the number of the summary.
    pub fn planes(&self) -> impl Iterator<Item = (Origin, usize)> {
        let summaries = self.pieces().filter_map(|piece| piece.period);
        summaries.flat_map(|summary| self.planes_of(summary).map(move |(origin, _)| (origin, summary)))
    }

    /// Its operator, and the operands of that. `rows_of` gives the task of each origin that it reads, and the steps or
    /// the summaries that the rows of that are of.
    pub fn merge<'b>(
        &self,
        rows_of: impl Fn(Origin) -> Option<&'b (usize, Rows)>,
        (reduction, keeps_exact): (Reduction, bool),
        missing: f64,
    ) -> (Merge, Vec<usize>) {
        let mut operands = Vec::new();
        let mut locate = |origin: Origin, number: Step| {
            let (task, rows) = rows_of(origin).expect("all that a merge reads has been planned");
            let operand = operands.iter().position(|known| known == task).unwrap_or_else(|| {
                operands.push(*task);
                operands.len() - 1
            });
            (operand, rows.count_before(number))
        };
        let mut summands = Vec::new();
        let mut groups = Vec::new();
        for &(steps, ref pieces) in &self.periods {
            for &(CoverTerm { period, ref ranks, adds }, share) in pieces {
                let Some(summary) = period else {
                    let (operand, first) = locate((self.of.summarized.input, None), self.of.ranks.step_of(ranks.start));
                    let end = first + ranks.len();
                    let rows = (first..end).step_by(ROWS_AT_ONCE).map(|start| start..end.min(start + ROWS_AT_ONCE));
                    let role = if share < 1.0 { Role::Share(share) } else { Role::Value { steps: 1.0 } };
                    summands.extend(rows.map(|rows| Summand { operand, rows, role, adds }));
                    continue;
                };
                for (origin, role) in self.planes_of(summary) {
                    let (operand, row) = locate(origin, summary as Step);
                    summands.push(Summand { operand, rows: row..row + 1, role, adds });
                }
            }
            groups.push(Group::new(summands.len(), steps, missing));
        }
        let mut needs: Vec<Vec<(usize, usize)>> = vec![Vec::new(); operands.len()];
        for (number, summand) in summands.iter().enumerate().rev() {
            let later = needs[summand.operand].last().map_or(usize::MAX, |&(_, row)| row);
            needs[summand.operand].push((number, summand.rows.start.min(later)));
        }
        needs.iter_mut().for_each(|needs| needs.reverse());
        (Merge { periods: Periods { reduction, groups, keeps_exact }, summands, needs }, operands)
    }
}

pub(super) struct Merge {
    /// Its groups count summands, and not rows.
    periods: Periods,
    summands: Vec<Summand>,
    /// For each operand, the number of each of its summands, and the least row of that or of any after it.
    needs: Vec<Vec<(usize, usize)>>,
}

impl Operator for Merge {
    fn possible(&self, from: Position, available: Available) -> Position {
        let mut rows = 0;
        let can_take = |summand: &&Summand| {
            let has_room = rows < ROWS_AT_ONCE;
            rows += summand.rows.len();
            has_room && summand.rows.end <= (available.of_operand)(summand.operand)
        };
        let taken = from.taken + self.summands[from.taken..].iter().take_while(can_take).count();
        Position { made: self.periods.finished_by(taken), taken }
    }

    fn target(&self, _: Position, _: Position, possible: Position) -> Position {
        possible
    }

    /// Its operands are fed from outside, and need not be asked.
    fn needed(&self, _: usize, _: Position) -> usize {
        0
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        let needs = &self.needs[operand];
        needs.get(needs.partition_point(|&(summand, _)| summand < position.taken)).map_or(usize::MAX, |&(_, row)| row)
    }

    fn listed(&self) -> usize {
        self.periods.groups.len() + self.summands.len()
    }

    fn periods(&self) -> Option<&Periods> {
        Some(&self.periods)
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        let rows_of = &|summand: &Summand| turn.operand(summand.operand, summand.rows.clone());
        let summands = Summands { first: turn.taken.start, each: &self.summands[turn.taken.clone()], rows_of };
        let (accumulator, figures) = self.periods.state_in(out);
        accumulator.take_summands(&summands, &self.periods.groups[turn.rows.clone()], figures);
    }
}
