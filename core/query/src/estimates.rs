//! Zones and points among stations, whose figures are estimates.

use std::sync::Arc;

use mrcube_base::error::choose;
use mrcube_base::{Error, Result, Warning, limits};
use mrcube_engine::zonal::Statistic;
use mrcube_estimate::{Stations, Target, Variogram, Weighting};
use mrcube_space::region::{Partial, Region, Weighted};
use serde::Deserialize;

use super::meaning::Unit;
use super::zones::Zones;

/// A zone has at least so many nodes. The simple methods need more, since their estimates are not smooth.
const NODES_FOR_KRIGING: usize = 100;
const NODES_FOR_OTHERS: usize = 1000;

/// How figures for zones or points are had from stations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// Without a variogram, one is fitted.
    Kriging(Option<Variogram>),
    Simple(Weighting),
    /// No estimate, but the figures of the stations in each zone.
    Mean,
}

const METHODS: [(&str, Method); 4] = [
    ("kriging", Method::Kriging(None)),
    ("nearest", Method::Simple(Weighting::Nearest)),
    ("idw", Method::Simple(Weighting::InverseDistance)),
    ("mean", Method::Mean),
];

/// As text, it is the name of a method, or these fields in JSON.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    method: Option<String>,
    variogram: Option<String>,
}

fn refusal<T>(cause: impl Into<String>) -> Result<T> {
    Err(Error::InvalidArgument(cause.into()))
}

impl Method {
    /// Fails unless it has all the statistics.
    pub fn parse(choice: Option<&str>, statistics: &[Statistic]) -> Result<Self> {
        let Options { method, variogram } = match choice {
            Some(json) if json.starts_with('{') => serde_json::from_str(json)
                .map_err(|error| Error::Malformed { what: "method", cause: error.to_string() })?,
            method => Options { method: method.map(String::from), variogram: None },
        };
        let method = match (choose("method for stations", method.as_deref().unwrap_or("kriging"), &METHODS)?, variogram)
        {
            (Self::Kriging(_), Some(variogram)) => Self::Kriging(Some(variogram.parse()?)),
            (method, None) => method,
            _ => return refusal("only the method kriging takes a variogram"),
        };
        statistics.iter().try_for_each(|&statistic| method.check(statistic)).map(|()| method)
    }

    fn check(self, statistic: Statistic) -> Result<()> {
        match (self, statistic) {
            (Self::Kriging(_), Statistic::Stderr) => Ok(()),
            (_, Statistic::Stderr) => refusal("only the method kriging has a stderr"),
            (_, Statistic::Area | Statistic::Integral) => {
                refusal(format!("stations have no {statistic}; multiply their avg by the area of the zone"))
            }
            (Self::Mean, _) | (_, Statistic::Avg | Statistic::Count | Statistic::Sum) => Ok(()),
            _ => refusal(format!(
                "the {statistic} of a zone is not estimated from stations, as its avg is; the method mean gives that of \
                 the stations inside it"
            )),
        }
    }
}

/// For the method `mean`: zones on the grid of the stations, in which each that is inside counts once.
pub(crate) fn zones_of_stations(
    stations: &Stations,
    regions: &[Option<Region>],
    statistics: Vec<Statistic>,
) -> Result<Zones> {
    let grid = stations.grid()?;
    let of_stations = |region: &Region| {
        if region.weights().is_some() {
            return refusal(
                "the method mean counts each station once, and takes no weights; use kriging, nearest or idw",
            );
        }
        let cells =
            stations.inside(region)?.into_iter().map(|station| Partial { x: station as u32, y: 0, weight: 1.0 });
        Weighted::new(&grid, cells.collect()).map(Region::from)
    };
    let regions = regions.iter().map(|region| region.as_ref().map(of_stations).transpose()).collect::<Result<_>>()?;
    Zones::new(&grid, regions, None, statistics)
}

/// Some statistics of some zones or points.
pub struct Estimates {
    pub(crate) stations: Arc<Stations>,
    pub(crate) targets: Arc<[Target]>,
    pub(crate) method: Method,
    pub(crate) statistics: Vec<Statistic>,
    /// For each zone, its weights added up. `None` for points.
    pub(crate) total_weights: Option<Vec<f64>>,
}

impl Estimates {
    pub(crate) fn of_zones(
        stations: &Arc<Stations>,
        regions: &[Option<Region>],
        method: Method,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        limits::ZONES.check(regions.len() as u64)?;
        if statistics.contains(&Statistic::Sum) && regions.iter().flatten().any(|region| region.weights().is_none()) {
            return refusal(
                "a sum is estimated from stations only for zones with weights, such as people; avg gives the mean of a \
                 zone, and the method mean the sum of the stations inside it",
            );
        }
        let nodes = if let Method::Kriging(_) = method { NODES_FOR_KRIGING } else { NODES_FOR_OTHERS };
        let target = |region: &Option<Region>| {
            region.as_ref().map_or_else(|| Ok(Target::default()), |region| Target::mean_of(stations, region, nodes))
        };
        let total_weight = |region: &Option<Region>| {
            let weights = region.as_ref().and_then(Region::weights);
            weights.map_or(f64::NAN, |weights| weights.cells().iter().map(|cell| cell.weight).sum())
        };
        let (targets, total_weights) = (regions.iter().map(target), Some(regions.iter().map(total_weight).collect()));
        Ok(Self {
            stations: stations.clone(),
            targets: targets.collect::<Result<_>>()?,
            method,
            statistics,
            total_weights,
        })
    }

    pub(crate) fn at_points(
        stations: &Arc<Stations>,
        points: &[[f64; 2]],
        method: Method,
        statistics: Vec<Statistic>,
    ) -> Result<Self> {
        if method == Method::Mean {
            return refusal("the method mean is for zones; at a point, use kriging, nearest or idw");
        }
        if statistics.contains(&Statistic::Sum) {
            return refusal("a point has no sum; avg gives the value at it");
        }
        let statistics = if statistics.is_empty() { vec![Statistic::Avg] } else { statistics };
        let targets = points.iter().map(|&place| Target::point(stations, place)).collect();
        Ok(Self { stations: stations.clone(), targets, method, statistics, total_weights: None })
    }

    /// "zone" or "point".
    pub(crate) fn noun(&self) -> &'static str {
        if self.total_weights.is_some() { "zone" } else { "point" }
    }

    /// The unit of a statistic where it is sure, from that of the values.
    pub(crate) fn unit_of(statistic: Statistic, unit: Option<&Unit>) -> Option<String> {
        match statistic {
            Statistic::Count => Some("1".into()),
            Statistic::Sum => None,
            _ => unit.map(Unit::to_string),
        }
    }

    pub(crate) fn warning(&self) -> Option<Warning> {
        let is_beyond = |target: &&Target| self.method == Method::Kriging(None) && target.is_beyond(&self.stations);
        let count = match self.targets.iter().all(Target::is_nowhere) {
            true => self.targets.len(),
            false => self.targets.iter().filter(is_beyond).count(),
        };
        (count > 0).then(|| Warning::FarFromStations {
            count,
            noun: self.noun(),
            extent: self.stations.extent_in_words(),
        })
    }
}
