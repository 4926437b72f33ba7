//! Turns the values of one result at the stations into the figures of zones or points.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use mrcube_base::{Error, Result};
use mrcube_engine::zonal::Statistic;
use mrcube_estimate::{Estimate, Kriging, Model, Readings, Simple, Weighting};

use super::driver::sample_of;
use super::filled::{filled_nodes, mostly_filled};
use super::rounds::Resources;
use crate::estimates::{Estimates, Method};
use crate::plan::{NodeId, Plan};
use crate::row::finite;
use crate::source::Source;

/// So many steps of the whole record show its variogram, and the values that it can have.
const SAMPLE: usize = 64;

/// What is decided once for a result, whatever the range of time and the places.
pub(crate) struct Survey {
    /// `None` for a simple method, or if the sample has too few readings.
    model: Option<Model>,
    bounds: [f64; 2],
    is_direction: bool,
    /// The nodes whose gaps are filled for it, if errors or counts are wanted.
    filled: Vec<NodeId>,
}

/// The bounds that an estimate from some values keeps to: none is negative if they are not, and a share of true ones is
/// at most 1.
fn bounds_of<'a>(values: impl IntoIterator<Item = &'a f64>) -> [f64; 2] {
    values.into_iter().fold([0.0, 1.0], |[low, high], &value| match value {
        _ if value < 0.0 => [f64::NEG_INFINITY, f64::INFINITY],
        _ if value > 0.0 && value != 1.0 => [low, f64::INFINITY],
        _ => [low, high],
    })
}

/// The fields that are estimated for some values: themselves, or the sine and the cosine of directions.
fn parts_of(estimates: &Estimates, values: &[f64], is_direction: bool) -> Vec<Readings> {
    let part = |of: fn(f64) -> f64| Vec::from_iter(values.iter().map(|degrees| of(degrees.to_radians())));
    match is_direction {
        true => [libm::sin, libm::cos].map(|of| estimates.stations.readings(&part(of))).into(),
        false => vec![estimates.stations.readings(values)],
    }
}

impl Survey {
    pub fn of(
        estimates: &Estimates,
        plan: &Plan,
        result: NodeId,
        sources: &[impl Source],
        resources: Resources,
    ) -> Result<Self> {
        let is_direction = plan.graph.nodes[result].ty.quantity.is_direction;
        let has = |statistic| estimates.statistics.contains(&statistic);
        if is_direction && (has(Statistic::Stderr) || has(Statistic::Sum)) {
            let cause = "a direction has an avg, but no stderr or sum; ask for those of its sine and its cosine";
            return Err(Error::InvalidArgument(cause.into()));
        }
        let filled =
            if has(Statistic::Stderr) || has(Statistic::Count) { filled_nodes(plan, result) } else { Vec::new() };
        let Method::Kriging(given) = estimates.method else {
            return Ok(Self { model: None, bounds: [f64::NEG_INFINITY, f64::INFINITY], is_direction, filled });
        };
        let mut sample = Vec::new();
        sample_of(plan, result, SAMPLE, sources, resources, |values| sample.push(values.to_vec()))?;
        let fit = || {
            let parts = Vec::from_iter(sample.iter().flat_map(|values| parts_of(estimates, values, is_direction)));
            Model::fit(&estimates.stations, &parts)
        };
        Ok(Self {
            model: given.map(Model::from).or_else(fit),
            bounds: bounds_of(sample.iter().flatten()),
            is_direction,
            filled,
        })
    }

    pub fn in_words(&self, estimates: &Estimates) -> String {
        let unit = if estimates.stations.is_in_degrees() { ", with the range in km" } else { "" };
        match (estimates.method, self.model) {
            (Method::Simple(Weighting::Nearest), _) => "from the nearest station".into(),
            (Method::Simple(Weighting::InverseDistance), _) => "by inverse squared distances".into(),
            (_, Some(model)) => {
                let origin = if model.is_fitted() { "fitted" } else { "given" };
                format!("by kriging, with the {origin} variogram '{}'{unit}", model.variogram)
            }
            (_, None) => "by kriging, but the sample of the record has too few readings for a variogram".into(),
        }
    }
}

enum Way {
    Kriging(Box<Kriging>),
    /// A step that has enough readings gets a variogram of its own.
    Unfitted,
    Simple(Simple),
}

/// Threads may share it.
pub(crate) struct Estimator {
    estimates: Arc<Estimates>,
    survey: Survey,
    way: Way,
    /// How many steps had readings, but too few.
    starved: AtomicU64,
}

fn kriging(Estimates { stations, targets, statistics, .. }: &Estimates, model: Model) -> Result<Kriging> {
    Kriging::new(stations.clone(), targets.clone(), model, statistics.contains(&Statistic::Stderr))
}

impl Estimator {
    pub fn new(estimates: &Arc<Estimates>, survey: Survey) -> Result<Self> {
        let way = match (estimates.method, survey.model) {
            (Method::Simple(weighting), _) => {
                Way::Simple(Simple::new(estimates.stations.clone(), estimates.targets.clone(), weighting))
            }
            (_, Some(model)) => Way::Kriging(kriging(estimates, model)?.into()),
            (_, None) => Way::Unfitted,
        };
        Ok(Self { estimates: estimates.clone(), survey, way, starved: AtomicU64::new(0) })
    }

    pub fn starved_steps(&self) -> u64 {
        self.starved.load(Ordering::Relaxed)
    }

    /// For each of the steps at some `places` of its plan, the stations that do not count for the errors and counts.
    pub fn filled_at(
        &self,
        plan: &Plan,
        places: Range<usize>,
        sources: &[impl Source],
        resources: Resources,
    ) -> Result<Vec<Vec<usize>>> {
        mostly_filled(plan, places, &self.survey.filled, sources, resources)
    }

    /// For each place, each statistic. The errors and counts are those of an estimate without the `filled` stations.
    pub fn figures(&self, values: &[f64], filled: &[usize]) -> Result<Vec<f64>> {
        let Estimates { stations, targets, statistics, total_weights, .. } = &*self.estimates;
        let values = &values[..stations.places().len()];
        let mut found = self.estimates_from(values)?.unwrap_or_else(|| {
            self.starved.fetch_add(values.iter().any(|value| !value.is_nan()).into(), Ordering::Relaxed);
            vec![Estimate::NONE; targets.len()]
        });
        if filled.iter().any(|&station| !values[station].is_nan()) {
            let mut read = values.to_vec();
            filled.iter().for_each(|&station| read[station] = f64::NAN);
            let few =
                Estimate { stations: read.iter().filter(|value| !value.is_nan()).count() as u32, ..Estimate::NONE };
            let of_read = self.estimates_from(&read)?.unwrap_or_else(|| vec![few; targets.len()]);
            found
                .iter_mut()
                .zip(of_read)
                .for_each(|(estimate, own)| *estimate = Estimate { value: estimate.value, ..own });
        }
        let mut figures = Vec::with_capacity(found.len() * statistics.len());
        for (place, Estimate { value, error, stations }) in found.into_iter().enumerate() {
            figures.extend(statistics.iter().map(|statistic| match (statistic, total_weights) {
                (Statistic::Stderr, _) => error,
                (Statistic::Count, _) => stations.into(),
                (Statistic::Sum, Some(weights)) => finite(value * weights[place]) + 0.0,
                _ => value + 0.0,
            }));
        }
        Ok(figures)
    }

    fn estimates_from(&self, values: &[f64]) -> Result<Option<Vec<Estimate>>> {
        let parts = parts_of(&self.estimates, values, self.survey.is_direction);
        let own = match self.way {
            Way::Unfitted => Model::fit(&self.estimates.stations, &parts).map(|model| kriging(&self.estimates, model)),
            _ => None,
        };
        let own = own.transpose()?;
        let of_part = |readings: &Readings| match &self.way {
            Way::Kriging(kriging) => kriging.estimate(readings),
            Way::Unfitted => own.as_ref().map_or(Ok(None), |kriging| kriging.estimate(readings)),
            Way::Simple(simple) => simple.estimate(readings),
        };
        let Some(mut found) = of_part(&parts[0])? else { return Ok(None) };
        if let Some(cosines) = parts.get(1).map(of_part).transpose()?.flatten() {
            for (sine, cosine) in found.iter_mut().zip(cosines) {
                sine.value = direction_of(sine.value, cosine.value);
            }
        } else {
            let (of_record, of_step) = (self.survey.bounds, bounds_of(values));
            let (low, high) = (of_record[0].min(of_step[0]), of_record[1].max(of_step[1]));
            found.iter_mut().for_each(|estimate| estimate.value = estimate.value.clamp(low, high));
        }
        Ok(Some(found))
    }
}

/// From 0 to below 360 degrees. Directions that cancel have none.
fn direction_of(sine: f64, cosine: f64) -> f64 {
    if libm::hypot(sine, cosine) < 1e-9 { f64::NAN } else { (libm::atan2(sine, cosine).to_degrees() + 360.0) % 360.0 }
}
