//! Exact sums of many rows, for each cell.
//!
//! A sum is two floats: the rounded one, and what rounding has left out. Those hold about 106 bits, in vector code.
//! A cell whose values span more is found out, and its rows are added again in an [`Exact`].

use std::array::from_fn;

use mrcube_exact::Exact;

use crate::row::{LANES, NULL, Row, finite};

/// The rounded sum and its error, which add up to `a + b` exactly.
#[inline(always)]
pub(crate) fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let b_part = sum - a;
    (sum, (a - (sum - b_part)) + (b - b_part))
}

#[derive(Clone, Copy, Default)]
pub(super) struct Pairs {
    high: Row,
    low: Row,
    /// Not 0 once a sum has not fitted.
    lost: [u64; LANES],
}

impl Pairs {
    /// Adds the row times `sign`, passing over NULLs.
    #[inline(always)]
    pub fn add(&mut self, row: &Row, sign: f64) {
        for (lane, &value) in row.iter().enumerate() {
            let value = if value.is_nan() { 0.0 } else { sign * value };
            let (high, error) = two_sum(self.high[lane], value);
            let low = self.low[lane] + error;
            // Taking the larger term from the sum is exact, so one of these shows any rounding, and any overflow.
            let is_lost = (low - self.low[lane] != error) | (low - error != self.low[lane]);
            self.lost[lane] |= if is_lost { u64::MAX } else { 0 };
            self.high[lane] = high;
            self.low[lane] = low;
        }
    }

    #[inline(always)]
    pub fn lost_lanes(&self) -> impl Iterator<Item = usize> + use<> {
        let lost = self.lost;
        let lanes = if lost.iter().fold(0, |any, own| any | own) == 0 { 0 } else { LANES };
        (0..lanes).filter(move |&lane| lost[lane] != 0)
    }

    fn exact(&self, lane: usize) -> Exact {
        let mut sum = Exact::from(self.high[lane]);
        sum += &self.low[lane].into();
        sum
    }

    #[inline(always)]
    pub fn sums(&self) -> Row {
        from_fn(|lane| finite(self.high[lane] + self.low[lane]))
    }

    /// Each sum over its count, rounded once.
    #[inline(always)]
    pub fn means(&self, counts: &Row) -> Row {
        let mut means = [0.0; LANES];
        let mut doubts = [0; LANES];
        for lane in 0..LANES {
            let (mean, is_sure) = quick_mean(self.high[lane], self.low[lane], counts[lane]);
            means[lane] = mean;
            doubts[lane] = u64::from(!is_sure);
        }
        if doubts.iter().fold(0, |any, own| any | own) != 0 {
            for lane in (0..LANES).filter(|&lane| doubts[lane] != 0 && self.lost[lane] == 0 && counts[lane] > 0.0) {
                means[lane] = self.exact(lane).ratio(&counts[lane].into());
            }
        }
        means
    }
}

/// `(high + low) / count`, and whether that is surely rounded as if it were exact. The count is below 2^26.
#[inline(always)]
fn quick_mean(high: f64, low: f64, count: f64) -> (f64, bool) {
    /// Multiplying by this splits a float into halves of 26 bits, whose products with the count are exact.
    const SPLITTER: f64 = ((1 << 27) + 1) as f64;
    const MARGIN: f64 = 1.0 / (1u64 << 40) as f64;
    let (sum, rest) = two_sum(high, low);
    let quotient = sum / count;
    let scaled = quotient * SPLITTER;
    let upper = scaled - (scaled - quotient);
    let remainder = (sum - upper * count) - (quotient - upper) * count;
    let correction = (remainder + rest) / count;
    let [least, most] = [1.0 - MARGIN, 1.0 + MARGIN].map(|factor| quotient + correction * factor);
    let is_ordinary = (1e-200 < sum.abs()) & (sum.abs() < 1e200);
    let is_plain = rest == 0.0;
    (if is_plain { quotient } else { least }, is_plain | (is_ordinary & (least == most)))
}

/// The sum and the count of the values that are not NULL.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pairs: Pairs,
    pub counts: Row,
    /// What the pairs of some lanes leave out.
    spilled: Vec<(usize, Exact)>,
}

impl Sum {
    #[inline(always)]
    pub fn add(&mut self, rows: &[Row]) {
        let mut pairs = self.pairs;
        let mut counts = self.counts;
        for row in rows {
            pairs.add(row, 1.0);
            for lane in 0..LANES {
                counts[lane] += if row[lane].is_nan() { 0.0 } else { 1.0 };
            }
        }
        let before = std::mem::replace(&mut self.pairs, pairs);
        self.counts = counts;
        for lane in pairs.lost_lanes() {
            self.spill(lane, before.exact(lane), rows);
        }
    }

    #[cold]
    fn spill(&mut self, lane: usize, mut sum: Exact, rows: &[Row]) {
        for row in rows.iter().filter(|row| !row[lane].is_nan()) {
            sum += &row[lane].into();
        }
        match self.spilled.iter_mut().find(|(own, _)| *own == lane) {
            Some((_, spilled)) => *spilled += &sum,
            None => self.spilled.push((lane, sum)),
        }
        self.pairs.high[lane] = 0.0;
        self.pairs.low[lane] = 0.0;
        self.pairs.lost[lane] = 0;
    }

    pub fn exact(&self, lane: usize) -> Exact {
        let mut sum = self.pairs.exact(lane);
        if let Some((_, spilled)) = self.spilled.iter().find(|(own, _)| *own == lane) {
            sum += spilled;
        }
        sum
    }

    #[inline(always)]
    pub fn sums(&self) -> Row {
        let mut sums = self.pairs.sums();
        for &(lane, _) in &self.spilled {
            sums[lane] = finite(self.exact(lane).to_f64());
        }
        sums
    }

    #[inline(always)]
    pub fn means(&self) -> Row {
        let mut means = self.pairs.means(&self.counts);
        for &(lane, _) in self.spilled.iter().filter(|&&(lane, _)| self.counts[lane] > 0.0) {
            means[lane] = self.exact(lane).ratio(&self.counts[lane].into());
        }
        from_fn(|lane| if self.counts[lane] == 0.0 { NULL } else { means[lane] })
    }
}
