//! Estimates a silent station from its neighbours, by how their records have moved together.
//!
//! Each neighbour gives a forecast of its own: its reading, moved and stretched to have the station's mean and spread at
//! the steps that both have. The station's mean is one more. These are combined with the weights that would have had
//! the least squared error in the sample.

use std::sync::{Arc, OnceLock};

use mrcube_base::interrupt;
use nalgebra::{Cholesky, DMatrix, DVector};

use super::stations::Stations;

/// A station's partners are the nearest so many of its neighbours that have enough steps in common with it.
const NEIGHBOURS: usize = 128;
const PARTNERS: usize = 48;
const LEAST_COMMON_STEPS: usize = 10;

/// The best so many of those that report make an estimate.
const FORECASTS: usize = 24;

/// The correlation of two forecasts' errors is drawn towards this, as by so many more steps.
const USUAL_CORRELATION: f64 = 0.5;
const PRIOR_STEPS: f64 = 5.0;

/// Each forecast is taken to have a further error of its own: this share of its variance, and so much over its steps.
const RIDGE: f64 = 0.15;
const RIDGE_STEPS: f64 = 8.0;

/// Threads may share it.
pub struct GapFiller {
    stations: Arc<Stations>,
    /// For each station, its value at each step of the sample, or NaN.
    records: Vec<Vec<f64>>,
    is_never_negative: bool,
    /// Made when a station is first silent.
    kin: Vec<OnceLock<Kin>>,
}

struct Forecast {
    /// `None` for the station's own mean.
    partner: Option<usize>,
    /// The partner's mean and the station's, at their common steps.
    means: [f64; 2],
    slope: f64,
    steps: usize,
    /// The root of its mean squared error.
    error: f64,
}

/// The forecasts of one station: its mean, and then its partners' from the best on.
#[derive(Default)]
struct Kin {
    forecasts: Vec<Forecast>,
    /// Of their errors, in a square.
    correlations: Vec<f64>,
}

impl Forecast {
    /// From the pairs of the partner's value and the station's.
    fn new(partner: Option<usize>, pairs: &[[f64; 2]]) -> Option<Self> {
        let (steps, first) = (pairs.len(), pairs.first()?);
        let mean = |term: &dyn Fn(&[f64; 2]) -> f64| pairs.iter().map(term).sum::<f64>() / steps as f64;
        let means = [0, 1].map(|side| first[side] + mean(&|pair| pair[side] - first[side]));
        let moment = |a: usize, b: usize| mean(&|pair| (pair[a] - means[a]) * (pair[b] - means[b]));
        let (variance, covariance) = (moment(1, 1), moment(0, 1));
        let slope = if partner.is_some() { (variance / moment(0, 0)).sqrt().copysign(covariance) } else { 0.0 };
        let squares = if partner.is_some() { 2.0 * (variance - slope * covariance) } else { variance };
        let error = squares.max(variance * 1e-18).sqrt();
        let is_sound = steps >= LEAST_COMMON_STEPS && slope.is_finite() && error.is_finite();
        is_sound.then_some(Self { partner, means, slope, steps, error })
    }

    fn value(&self, of_partner: impl Fn(usize) -> f64) -> f64 {
        self.partner.map_or(self.means[1], |partner| self.means[1] + self.slope * (of_partner(partner) - self.means[0]))
    }
}

/// Those about 0, in a square, of `size` series. Each row has their values at one step, with NaN for none.
fn correlations_of(size: usize, rows: impl Iterator<Item = Vec<f64>>) -> Vec<f64> {
    // For each pair, at the steps that both have: their product, the square of each, and 1.
    let mut sums = vec![[0.0; 4]; size * size];
    for row in rows {
        interrupt::check();
        let terms = Vec::from_iter(row.iter().map(|&b| if b.is_nan() { [0.0; 4] } else { [b, 1.0, b * b, 1.0] }));
        for (place, &a) in row.iter().enumerate().filter(|(_, a)| !a.is_nan()) {
            for (sum, term) in sums[place * size..].iter_mut().zip(&terms[..place]) {
                *sum = [sum[0] + a * term[0], sum[1] + a * a * term[1], sum[2] + term[2], sum[3] + term[3]];
            }
        }
    }
    let correlation = |[product, ours, theirs, steps]: [f64; 4]| {
        let found = Some(product / (ours * theirs).sqrt()).filter(|found| found.is_finite());
        (found.unwrap_or(USUAL_CORRELATION) * steps + USUAL_CORRELATION * PRIOR_STEPS) / (steps + PRIOR_STEPS)
    };
    let pairs = (0..size).flat_map(|a| (0..size).map(move |b| (a.max(b), a.min(b))));
    pairs.map(|(a, b)| if a == b { 1.0 } else { correlation(sums[a * size + b]) }).collect()
}

impl GapFiller {
    /// `records` has, for each station, its values at the same steps.
    pub fn new(stations: Arc<Stations>, records: Vec<Vec<f64>>) -> Self {
        let is_never_negative = !records.iter().flatten().any(|&value| value < 0.0);
        Self { kin: records.iter().map(|_| OnceLock::new()).collect(), stations, records, is_never_negative }
    }

    /// The value of a station, from that of each at one step. It stays NaN if no partner reports.
    pub fn value(&self, station: usize, values: &[f64]) -> f64 {
        if !values[station].is_nan() {
            return values[station];
        }
        let kin = self.kin[station].get_or_init(|| self.kin_of(station));
        match kin.estimate(values).filter(|value| value.is_finite()) {
            Some(value) if value < 0.0 && self.is_never_negative && !values.iter().any(|&other| other < 0.0) => 0.0,
            found => found.unwrap_or(f64::NAN),
        }
    }

    fn kin_of(&self, station: usize) -> Kin {
        let (Stations { sites, site_of, finder, .. }, own) = (&*self.stations, &self.records[station]);
        let steps: Vec<usize> = (0..own.len()).filter(|&step| !own[step].is_nan()).collect();
        let forecast = |partner: Option<usize>| {
            interrupt::check();
            let pairs = steps.iter().map(|&step| [self.records[partner.unwrap_or(station)][step], own[step]]);
            Forecast::new(partner, &Vec::from_iter(pairs.filter(|pair| !pair[0].is_nan())))
        };
        let Some(mean) = forecast(None) else { return Kin::default() };
        let stations_at = |(site, _): (usize, f64)| self.stations.at_site(site);
        let neighbours = finder.nearest(&sites[site_of[station]], NEIGHBOURS).into_iter().flat_map(stations_at);
        let partners = neighbours.filter(|&other| other != station).filter_map(|other| forecast(Some(other)));
        // One that has seen the station only while it stood still has no error to go by.
        let mut forecasts: Vec<Forecast> =
            partners.filter(|forecast| forecast.error > 0.0 || mean.error == 0.0).take(PARTNERS).collect();
        forecasts.sort_by(|a, b| a.error.total_cmp(&b.error));
        forecasts.insert(0, mean);

        let errors_at = |&step: &usize| {
            let error = |forecast: &Forecast| own[step] - forecast.value(|partner| self.records[partner][step]);
            forecasts.iter().map(error).collect()
        };
        let correlations = correlations_of(forecasts.len(), steps.iter().map(errors_at));
        Kin { forecasts, correlations }
    }
}

impl Kin {
    fn estimate(&self, values: &[f64]) -> Option<f64> {
        interrupt::check();
        let is_there = |&number: &usize| self.forecasts[number].partner.is_none_or(|other| !values[other].is_nan());
        let used: Vec<usize> = (0..self.forecasts.len()).filter(is_there).take(1 + FORECASTS).collect();
        let (size, forecast) = (used.len(), |place: usize| &self.forecasts[used[place]]);
        if size < 2 || forecast(0).error == 0.0 {
            return (size >= 2).then(|| forecast(0).means[1]);
        }
        let factor = |ridges: f64| {
            Cholesky::new(DMatrix::from_fn(size, size, |a, b| {
                let ridge = if a == b { RIDGE + RIDGE_STEPS / forecast(a).steps as f64 } else { 0.0 };
                self.correlations[used[a] * self.forecasts.len() + used[b]] + ridges * ridge
            }))
        };
        // Correlations from different steps may contradict each other. Twice the ridge that mends that is safe.
        let ridges =
            (0..12).map(|doublings| f64::from(1 << doublings)).find(|ridges| factor(ridges / 2.0).is_some())?;
        let precisions = DVector::from_fn(size, |place, _| forecast(0).error / forecast(place).error);
        let weights = factor(ridges)?.solve(&precisions).component_mul(&precisions);
        let forecasts = DVector::from_fn(size, |place, _| forecast(place).value(|partner| values[partner]));
        Some(weights.dot(&forecasts) / weights.sum())
    }
}
