//! Fits distributions to samples, which are sorted and have no NULL. One that cannot be fitted has NULL parameters.
//!
//! The L-moments, and the estimators from them, are those of Hosking (1990).

use std::array::from_fn;
use std::f64::consts::{EULER_GAMMA, LN_2, PI};

use distrs::Normal;
use special::Gamma;

use super::aggregate::{Aggregate, Needs, Reduction};
use super::sorting::Sorted;
use crate::row::{NULL, NULL_ROW, Row, finite};

/// A return level needs the maxima of so many years.
pub(crate) const LEAST_MAXIMA: usize = 10;

/// The score of the last probability below 1 that a float has, as in xclim.
const MOST_SCORE: f64 = 8.21;

/// With a smaller shape than this, a distribution is taken for its limit.
const LEAST_SHAPE: f64 = 1e-6;

/// A sample whose values are all but equal has a greater shape, and the series for it would take for ever.
const MOST_GAMMA_SHAPE: f64 = 1e6;

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// The value of the standard normal distribution that has a probability below it.
pub(super) fn normal_score(probability: f64) -> f64 {
    Normal::ppf(probability, 0.0, 1.0).clamp(-MOST_SCORE, MOST_SCORE)
}

pub(super) fn fit_normal(sample: &[f64]) -> [f64; 2] {
    let middle = mean(sample.iter().copied());
    let squares: f64 = sample.iter().map(|value| (value - middle) * (value - middle)).sum();
    [middle, if sample.first() < sample.last() { (squares / (sample.len() - 1) as f64).sqrt() } else { NULL }]
}

/// The shape and the scale of the positive values, by Thom's (1958) approximation; and the share of the others.
pub(super) fn fit_gamma(sample: &[f64]) -> [f64; 3] {
    let positive = &sample[sample.partition_point(|&value| value <= 0.0)..];
    let middle = mean(positive.iter().copied());
    let skew = libm::log(middle) - mean(positive.iter().map(|&value| libm::log(value)));
    let shape = (1.0 + (1.0 + 4.0 * skew / 3.0).sqrt()) / (4.0 * skew);
    let shape = if 0.0 < shape && shape < MOST_GAMMA_SHAPE { shape } else { NULL };
    [shape, middle / shape, (sample.len() - positive.len()) as f64 / sample.len() as f64]
}

pub(super) fn gamma_probability(value: f64, [shape, scale, zeros]: [f64; 3]) -> f64 {
    if !scale.is_normal() {
        return NULL;
    }
    zeros + (1.0 - zeros) * (value.max(0.0) / scale).inc_gamma(shape).min(1.0)
}

/// The mean, the L-scale and the L-skewness, from unbiased probability-weighted moments.
fn l_moments(sample: &[f64]) -> [f64; 3] {
    if sample.len() < 3 || sample.first() == sample.last() {
        return [NULL; 3];
    }
    let last = sample.len() as f64 - 1.0;
    let moment = |weight: &dyn Fn(f64) -> f64| mean(sample.iter().enumerate().map(|(rank, x)| x * weight(rank as f64)));
    let [b0, b1, b2] =
        [moment(&|_| 1.0), moment(&|rank| rank / last), moment(&|rank| rank * (rank - 1.0) / (last * (last - 1.0)))];
    [b0, 2.0 * b1 - b0, (6.0 * b2 - 6.0 * b1 + b0) / (2.0 * b1 - b0)]
}

/// The location, the scale and the shape of the generalized logistic distribution, which is the log-logistic one with
/// a skew of either sign.
pub(super) fn fit_logistic(sample: &[f64]) -> [f64; 3] {
    let [middle, spread, skew] = l_moments(sample);
    if skew.abs() <= LEAST_SHAPE {
        return [middle, spread, 0.0];
    }
    let (shape, stretch) = (-skew, skew * PI / libm::sin(skew * PI));
    let scale = if skew.abs() < 1.0 { spread / stretch } else { NULL };
    [middle - scale * (1.0 - stretch) / shape, scale, shape]
}

pub(super) fn logistic_probability(value: f64, [location, scale, shape]: [f64; 3]) -> f64 {
    let distance = (value - location) / scale;
    let log_odds = match 1.0 - shape * distance {
        _ if shape == 0.0 => distance,
        ..=0.0 => f64::INFINITY.copysign(shape),
        within => -libm::log(within) / shape,
    };
    1.0 / (1.0 + libm::exp(-log_odds))
}

/// The shape of the generalized extreme value distribution that has an L-skewness. That falls as the shape grows.
fn gev_shape(skew: f64) -> f64 {
    let skew_of = |shape: f64| 2.0 * libm::expm1(-shape * libm::log(3.0)) / libm::expm1(-shape * LN_2) - 3.0;
    let halved = |[low, high]: [f64; 2], _| match low.midpoint(high) {
        middle if skew_of(middle) > skew => [middle, high],
        middle => [low, middle],
    };
    (0..50).fold([-1.0, 20.0], halved)[0]
}

/// What is exceeded once in so many years, under the generalized extreme value distribution or under Gumbel's.
fn level_of(maxima: &[f64], years: f64, is_gumbel: bool) -> f64 {
    let [middle, spread, skew] = l_moments(maxima);
    let variate = -libm::log(-libm::log1p(-1.0 / years));
    let shape = if is_gumbel { 0.0 } else { gev_shape(skew) };
    if shape.abs() <= LEAST_SHAPE {
        return middle + spread / LN_2 * (variate - EULER_GAMMA);
    }
    let gamma = libm::tgamma(1.0 + shape);
    middle + spread * (gamma - libm::exp(-shape * variate)) / (gamma * -libm::expm1(-shape * LN_2))
}

pub(super) fn return_level(years: f64, is_gumbel: bool) -> Reduction {
    Reduction::of(ReturnLevel { years, is_gumbel, figures: NULL_ROW })
}

#[derive(Clone)]
struct ReturnLevel {
    years: f64,
    is_gumbel: bool,
    figures: Row,
}

impl Aggregate for ReturnLevel {
    const NEEDS: Needs = Needs::WholePeriods;
    /// A year that is missing leaves the others a fair sample.
    const IS_NEVER_EMPTY: bool = true;

    fn add(&mut self, rows: &[Row], _: &[Row]) {
        let (sorted, mut maxima) = (Sorted::of(rows), Vec::new());
        self.figures = from_fn(|lane| {
            sorted.copy_lane(lane, &mut maxima);
            if maxima.len() < LEAST_MAXIMA { NULL } else { finite(level_of(&maxima, self.years, self.is_gumbel)) }
        });
    }

    fn finish(&mut self) -> Row {
        std::mem::replace(&mut self.figures, NULL_ROW)
    }
}
