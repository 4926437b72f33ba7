//! The share of each cell that a region covers.
//!
//! In each row, the pieces of edges fall into *clusters* with whole cells between them, and those
//! cells are wholly in or out. A cluster is cut into *slabs* at every vertex and crossing. Within a
//! slab the edges keep their order, so the inside is a list of trapezoids, whatever the rings do.
//! Only areas are added up, never their negatives, so a cell outside gets exactly zero.

use super::outline::{Edge, Outline, Winding};
use super::{Coverage, Partial};
use crate::interrupt;
use crate::runs::Runs;

/// A share above this is the whole cell, short of rounding.
const WHOLE: f64 = 1.0 - 1e-12;

/// The part of an edge within one row, and the columns `first..end` that it passes through.
#[derive(Clone, Copy)]
struct Piece {
    edge: Edge,
    first: u32,
    end: u32,
}

/// Where an edge is at the two ends of a slab.
type Side = [f64; 2];

pub(super) fn coverage(outline: &Outline) -> Coverage {
    let ([columns, rows], tolerance) = (outline.axes, outline.tolerance());
    let mut edges: Vec<&Edge> = outline.edges.iter().collect();
    interrupt::sort_by(&mut edges, |a, b| a.from[1].total_cmp(&b.from[1]));

    let mut waiting = edges.into_iter().peekable();
    let (mut active, mut pieces) = (Vec::new(), Vec::new());
    let mut cluster = Cluster::new(outline.parts, tolerance[0]);
    let (mut inside, mut partial, mut row) = (Runs::new(), Vec::new(), 0);
    while row < rows.cells {
        let (top, bottom) = (f64::from(row), f64::from(row) + 1.0);
        active.extend(std::iter::from_fn(|| waiting.next_if(|edge| edge.from[1] < bottom)));
        active.retain(|edge: &&Edge| edge.to[1] > top);
        pieces.clear();
        pieces.extend(active.iter().map(|edge| cut(edge, top, columns.cells, tolerance)));
        interrupt::sort_by_key(&mut pieces, |piece| piece.first);

        let mut rest = &mut pieces[..];
        while let Some(first) = rest.first().map(|piece| piece.first) {
            let (mut len, mut end) = (0, first);
            while let Some(piece) = rest.get(len).filter(|piece| piece.first <= end) {
                (len, end) = (len + 1, end.max(piece.end));
            }
            let members;
            (members, rest) = rest.split_at_mut(len);
            inside.push(first, cluster.winding.is_inside());
            for (x, &weight) in (first..).zip(cluster.measure(members, first, end)) {
                inside.push(x + 1, weight > WHOLE);
                if weight > 0.0 && weight <= WHOLE {
                    partial.push(Partial { x, y: row, weight });
                }
            }
        }
        row = match waiting.peek() {
            _ if !active.is_empty() => row + 1,
            Some(edge) => (edge.from[1] as u32).clamp(row + 1, rows.cells),
            None => rows.cells,
        };
        inside.push(columns.cells, false);
        inside.end_band(row);
    }
    Coverage { inside: inside.finish(), partial }
}

/// The piece of `edge` in the row that starts at `top`, with y counted from there.
fn cut(edge: &Edge, top: f64, columns: u32, tolerance: [f64; 2]) -> Piece {
    let end_at = |point: [f64; 2]| {
        let y = point[1].clamp(top, top + 1.0);
        [if y == point[1] { point[0] } else { edge.snapped_x_at(y, tolerance) }, y - top]
    };
    let edge = Edge { from: end_at(edge.from), to: end_at(edge.to), part: edge.part };
    let (first, end) = columns_of([edge.from[0], edge.to[0]], 0, columns);
    Piece { edge, first, end }
}

/// The columns within `first..end` that a side passes through.
#[inline]
fn columns_of([a, b]: Side, first: u32, end: u32) -> (u32, u32) {
    let (left, right) = (a.min(b), a.max(b));
    let past = (right as u32).saturating_add(u32::from(f64::from(right as u32) < right));
    ((left as u32).clamp(first, end), past.clamp(first, end))
}

/// The share of a slab, within one column, that lies to the left of `side`.
#[inline]
fn share_left_of(side: Side, column: u32) -> f64 {
    let (a, b) = (side[0].min(side[1]) - f64::from(column), side[0].max(side[1]) - f64::from(column));
    let (low, high) = (a.clamp(0.0, 1.0), b.clamp(0.0, 1.0));
    if b <= 0.0 || a >= 1.0 || (a == low && b == high) {
        return (low + high) / 2.0;
    }
    ((high - low) * (high + low) / 2.0 + (b - high)) / (b - a)
}

/// Measures one cluster after another, from left to right.
struct Cluster {
    /// The state just left of the next cluster.
    winding: Winding,
    areas: Areas,
    heights: Vec<f64>,
    /// The edges that span the slab, and where each is at its ends.
    spanning: Vec<(Side, Edge)>,
}

impl Cluster {
    fn new(parts: usize, tolerance: f64) -> Self {
        let areas = Areas { tolerance, ..Areas::default() };
        Self { winding: Winding::new(parts), areas, heights: Vec::new(), spanning: Vec::new() }
    }

    /// The covered share of each of the columns `first..end`.
    fn measure(&mut self, pieces: &mut [Piece], first: u32, end: u32) -> &[f64] {
        self.areas.reset(first, end);
        let mut heights = std::mem::take(&mut self.heights);
        heights.clear();
        heights.extend([0.0, 1.0]);
        heights.extend(pieces.iter().flat_map(|p| [p.edge.from[1], p.edge.to[1]]).filter(|&y| y > 0.0 && y < 1.0));
        interrupt::sort_by(&mut heights, f64::total_cmp);
        heights.dedup();
        interrupt::sort_by(pieces, |a, b| a.edge.from[1].total_cmp(&b.edge.from[1]));

        let mut waiting = pieces.iter().map(|piece| piece.edge).peekable();
        self.spanning.clear();
        for slab in heights.windows(2) {
            let starting = std::iter::from_fn(|| waiting.next_if(|edge| edge.from[1] <= slab[0]));
            self.spanning.extend(starting.map(|edge| ([0.0; 2], edge)));
            self.spanning.retain(|(_, edge)| edge.to[1] > slab[0]);
            // A cluster beside the grid has no cells, and matters only for the winding.
            if first < end {
                self.add_slab(slab[0], slab[1]);
            }
        }
        self.spanning.iter().for_each(|(_, edge)| self.winding.cross(edge.part));
        self.heights = heights;
        self.areas.finish()
    }

    /// Sorts the edges as they lie halfway through a slab.
    fn arrange(&mut self, top: f64, bottom: f64) {
        interrupt::check();
        self.spanning.iter_mut().for_each(|(side, edge)| *side = [edge.x_at(top), edge.x_at(bottom)]);
        interrupt::sort_by(&mut self.spanning, |(a, _), (b, _)| (a[0] + a[1]).total_cmp(&(b[0] + b[1])));
    }

    /// Adds a slab that holds no vertex, cutting it until it holds no crossing either.
    fn add_slab(&mut self, mut top: f64, bottom: f64) {
        let (mut later, mut end) = (Vec::new(), bottom);
        loop {
            self.arrange(top, end);
            if let Some(crossing) = self.crossing(top, end) {
                later.push(std::mem::replace(&mut end, crossing));
                continue;
            }
            self.add_trapezoids(end - top);
            let Some(next) = later.pop() else { return };
            (top, end) = (end, next);
        }
    }

    /// A height within the slab at which two edges cross. If any do, two neighbours do.
    fn crossing(&self, top: f64, bottom: f64) -> Option<f64> {
        self.spanning.windows(2).find_map(|pair| {
            let gaps = [0, 1].map(|end| pair[1].0[end] - pair[0].0[end]);
            let y = top + (bottom - top) * gaps[0] / (gaps[0] - gaps[1]);
            // Swapping two edges misplaces less than their overlap times the slab's height.
            let matters = gaps[0].min(gaps[1]) * (bottom - top) < -1e-15;
            (matters && top < y && y < bottom).then_some(y)
        })
    }

    fn add_trapezoids(&mut self, height: f64) {
        let mut left = [f64::from(self.areas.first); 2];
        for &(side, edge) in &self.spanning {
            let was_inside = self.winding.is_inside();
            self.winding.cross(edge.part);
            match (was_inside, self.winding.is_inside()) {
                (false, true) => left = side,
                (true, false) => self.areas.add(left, side, height),
                _ => {}
            }
        }
        if self.winding.is_inside() {
            self.areas.add(left, [f64::from(self.areas.end); 2], height);
        }
        self.spanning.iter().for_each(|(_, edge)| self.winding.cross(edge.part));
    }
}

/// The covered area of each column of a cluster.
#[derive(Default)]
struct Areas {
    first: u32,
    end: u32,
    tolerance: f64,
    areas: Vec<f64>,
    /// For the columns that trapezoids cross from side to side: the change, at each column, in
    /// their number and in their total height.
    steps: Vec<(i32, f64)>,
}

impl Areas {
    fn reset(&mut self, first: u32, end: u32) {
        (self.first, self.end) = (first, end);
        self.areas.clear();
        self.areas.resize((end - first) as usize, 0.0);
        self.steps.clear();
        self.steps.resize((end - first) as usize + 1, (0, 0.0));
    }

    fn add(&mut self, left: Side, right: Side, height: f64) {
        // Two edges that lie on each other, as in a spike, enclose nothing.
        if right[0] - left[0] <= self.tolerance && right[1] - left[1] <= self.tolerance {
            return;
        }
        let ((start, left_end), (right_start, end)) =
            (columns_of(left, self.first, self.end), columns_of(right, self.first, self.end));
        for column in (start..left_end).chain(right_start.max(left_end)..end) {
            let share = share_left_of(right, column) - share_left_of(left, column);
            self.areas[(column - self.first) as usize] += height * share.max(0.0);
        }
        if left_end < right_start {
            for (column, sign) in [(left_end, 1), (right_start, -1)] {
                let step = &mut self.steps[(column - self.first) as usize];
                *step = (step.0 + sign, step.1 + f64::from(sign) * height);
            }
        }
    }

    fn finish(&mut self) -> &[f64] {
        let (mut count, mut height) = (0, 0.0);
        for (area, step) in self.areas.iter_mut().zip(&self.steps) {
            count += step.0;
            height = if count == 0 { 0.0 } else { height + step.1 };
            *area += height;
        }
        &self.areas
    }
}
