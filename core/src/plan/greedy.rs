//! The paper's Algorithm 1: the fewest disjoint cells that cover a set exactly.
//!
//! Those are the cells inside the set whose parent is not, so no corners need be walked.

use super::Term;
use crate::grid::{Rect, Shape};
use crate::runs::CellSet;

/// The cover, as rectangles of cells with their level, from level 0 up.
pub fn cover(shape: &Shape, leaves: &CellSet) -> Vec<(u8, Rect)> {
    let (mut cover, mut full) = (Vec::new(), leaves.clone());
    for (level, &fanout) in (0..).zip(shape.fanouts()) {
        if full.is_empty() {
            break;
        }
        let parents = full.full_parents(fanout);
        cover.extend(full.minus(&parents.refine(fanout, full.extent())).rects().map(|rect| (level, rect)));
        full = parents;
    }
    cover.extend(full.rects().map(|rect| (shape.top(), rect)));
    cover
}

/// Covers with surviving cells: a lost one gives way to its children. `None` if a leaf is needed and lost.
pub(super) fn plan(shape: &Shape, leaves: &CellSet, lost: Option<&[CellSet]>) -> Option<Vec<Term>> {
    let (mut wanted, mut terms) = (cover(shape, leaves), Vec::new());
    let Some(lost) = lost else {
        return Some(wanted.into_iter().map(|(level, cells)| Term::cells(level, cells, 1)).collect());
    };
    while let Some((level, rect)) = wanted.pop() {
        for (cells, is_lost) in lost[usize::from(level)].within(rect) {
            if is_lost {
                let below = level.checked_sub(1)?;
                wanted.push((below, cells.refine(shape.fanout_above(below), shape.extent(below))));
            } else {
                terms.push(Term::cells(level, cells, 1));
            }
        }
    }
    Some(terms)
}
