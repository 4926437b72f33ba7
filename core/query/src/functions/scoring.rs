//! The kernel of a function that fits a sample, and then scores values by it.

use std::array::from_fn;

use crate::row::Row;

#[derive(Clone, Copy)]
pub struct Scoring {
    /// Appends the parameters of a sample, which is sorted, has no NULL, and is not empty.
    pub fit: fn(&[f64], &mut Vec<f64>),
    /// How many there are, at most, for a sample of some size.
    pub width: fn(usize) -> usize,
    /// The result for a value, from the parameters of the first sample and of the last. Neither starts with NULL.
    pub score: fn(f64, [Fitted; 2]) -> f64,
    /// What is then made of that. As a step of its own, the CPU can work it out for several cells at once.
    pub then: fn(f64) -> f64,
}

/// The parameters of one sample of one cell.
#[derive(Clone, Copy)]
pub struct Fitted<'a> {
    pub rows: &'a [Row],
    pub lane: usize,
}

impl Fitted<'_> {
    pub fn at(self, place: usize) -> f64 {
        self.rows[place][self.lane]
    }

    pub fn first<const N: usize>(self) -> [f64; N] {
        from_fn(|place| self.at(place))
    }

    /// How many of them, from the first on, pass a test.
    pub fn passing(self, test: impl Fn(f64) -> bool) -> usize {
        self.rows.partition_point(|row| test(row[self.lane]))
    }
}
