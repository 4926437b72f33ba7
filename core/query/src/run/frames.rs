//! The results of a formula in every selected cell, at some steps.

use std::ops::Range;

use crate::places::ExactSums;
use crate::row::{LANES, NULL_ROW, Row};

/// One result at one step.
pub(crate) struct Frame {
    /// For each cell of the selection.
    pub rows: Vec<Row>,
    pub exact: Option<ExactSums>,
}

pub(crate) struct Frames {
    cells: usize,
    results: usize,
    first_step: usize,
    /// For each step, each result.
    frames: Vec<Frame>,
}

impl Frames {
    pub fn new(cells: usize, results: usize) -> Self {
        Self { cells, results, first_step: 0, frames: Vec::new() }
    }

    pub fn frame_mut(&mut self, step: usize, result: usize) -> &mut Frame {
        let index = (step - self.first_step) * self.results + result;
        while self.frames.len() <= index {
            self.frames.push(Frame { rows: vec![NULL_ROW; self.cells.div_ceil(LANES)], exact: None });
        }
        &mut self.frames[index]
    }

    pub fn split_off_before(&mut self, step: usize) -> Self {
        let frames = self.frames.drain(..(step - self.first_step) * self.results).collect();
        Self { first_step: std::mem::replace(&mut self.first_step, step), frames, ..*self }
    }

    /// Their places among the steps of the plan.
    pub fn steps(&self) -> Range<usize> {
        self.first_step..self.first_step + self.frames.len() / self.results
    }

    pub fn into_all(self) -> Vec<Frame> {
        self.frames
    }

    /// For each step, each result.
    pub fn all(&self) -> &[Frame] {
        &self.frames
    }
}
