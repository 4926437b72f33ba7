//! Estimates between stations, against the textbook's equations and against fields whose truth is known.

mod cubes;
mod gaps;
mod kriging;

use std::f64::consts::TAU;
use std::sync::Arc;

use fastrand::Rng;
use mrcube_estimate::Stations;

pub type Place = [f64; 2];

/// In a square of 100.
pub fn random_places(rng: &mut Rng, count: usize) -> Vec<Place> {
    (0..count).map(|_| [rng.f64() * 100.0, rng.f64() * 100.0]).collect()
}

pub fn planar(places: &[Place]) -> Arc<Stations> {
    Stations::new(places.into(), false, 0).unwrap().into()
}

pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()
}

/// A sum of waves, whose variogram is exponential with a sill of 1.
pub struct Waves(Vec<[f64; 3]>);

impl Waves {
    pub fn new(rng: &mut Rng, range: f64) -> Self {
        let wave = |_| {
            let (number, angle) = (((1.0 - rng.f64()).powi(-2) - 1.0).sqrt() / range, TAU * rng.f64());
            [number * angle.cos(), number * angle.sin(), TAU * rng.f64()]
        };
        Self((0..200).map(wave).collect())
    }

    pub fn at(&self, place: Place) -> f64 {
        self.mean(place, place)
    }

    /// Over a rectangle.
    pub fn mean(&self, low: Place, high: Place) -> f64 {
        let sinc = |x: f64| if x == 0.0 { 1.0 } else { x.sin() / x };
        let of_wave = |wave: &[f64; 3]| {
            let phase = wave[2] + (0..2).map(|axis| wave[axis] * low[axis].midpoint(high[axis])).sum::<f64>();
            phase.cos() * (0..2).map(|axis| sinc(wave[axis] * (high[axis] - low[axis]) / 2.0)).product::<f64>()
        };
        self.0.iter().map(of_wave).sum::<f64>() * (2.0 / self.0.len() as f64).sqrt()
    }
}

/// The root of the mean square.
pub fn typical(numbers: &[f64]) -> f64 {
    (numbers.iter().map(|number| number * number).sum::<f64>() / numbers.len() as f64).sqrt()
}

/// Of some errors in units of their standard errors, the share within 1.96.
pub fn covered(scores: &[f64]) -> f64 {
    scores.iter().filter(|score| score.abs() < 1.96).count() as f64 / scores.len() as f64
}
