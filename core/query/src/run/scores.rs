//! The operator that sets each row of its first operand against a baseline. It waits until that has been fitted.

use std::array::from_fn;

use super::operator::{Available, Operator, Position, Queue, Turn};
use crate::functions::scoring::{Fitted, Scoring};
use crate::row::{NULL, Row, finite};

/// Its other operands have the parameters of each point of a cycle.
pub(super) struct Score {
    pub scoring: Scoring,
    /// That of each row.
    pub points: Vec<u16>,
    /// For each of those operands, how many rows a point has.
    pub widths: Vec<usize>,
}

impl Operator for Score {
    fn possible(&self, from: Position, available: Available) -> Position {
        let are_fitted = (1..=self.widths.len()).all(|operand| (available.of_operand)(operand) > 0);
        if are_fitted { Position::at((available.of_operand)(0)) } else { from }
    }

    fn first_needed(&self, operand: usize, position: Position) -> usize {
        if operand == 0 { position.made } else { 0 }
    }

    fn listed(&self) -> usize {
        self.points.len()
    }

    fn make(&self, turn: &Turn, out: &mut Queue) {
        for (values, &point) in turn.operand(0, turn.rows.clone()).iter().zip(&self.points[turn.rows.clone()]) {
            let parameters = [0, self.widths.len() - 1].map(|sample| {
                let (width, point) = (self.widths[sample], usize::from(point));
                turn.operand(1 + sample, point * width..(point + 1) * width)
            });
            let scores: Row = from_fn(|lane| {
                let fitted = parameters.map(|rows| Fitted { rows, lane });
                let is_null = values[lane].is_nan() || fitted.iter().any(|fitted| fitted.at(0).is_nan());
                if is_null { NULL } else { (self.scoring.score)(values[lane], fitted) }
            });
            out.rows.push(scores.map(|score| if score.is_nan() { NULL } else { finite((self.scoring.then)(score)) }));
        }
    }
}
