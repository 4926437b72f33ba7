//! The estimates that need no variogram, and have no error.

use std::cell::LazyCell;
use std::sync::Arc;

use mrcube_base::{Error, Result, interrupt, limits};

use super::memo::Memo;
use super::patches::MOST_AT_ONCE;
use super::point::{Finder, squared_distance};
use super::stations::{Readings, Stations};
use super::target::{Estimate, Node, Target};

/// How many sites count for inverse distances, in a large network.
const NEAREST_SITES: usize = 32;

/// So many of the nearest sites are listed for each node, since one of them nearly always reports.
const LISTED: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weighting {
    /// Each place takes the value of the nearest site: Thiessen's method.
    Nearest,
    /// Each site counts by the inverse of its squared distance.
    InverseDistance,
}

/// For each target, its sites and their weights.
type Weights = Vec<Vec<(usize, f64)>>;

/// Threads may share it.
pub struct Simple {
    stations: Arc<Stations>,
    targets: Arc<[Target]>,
    weighting: Weighting,
    /// For the nodes of all the targets in turn.
    listed: Vec<Vec<usize>>,
    /// By the sites that report.
    weights: Memo<Vec<usize>, Weights>,
}

impl Simple {
    pub fn new(stations: Arc<Stations>, targets: Arc<[Target]>, weighting: Weighting) -> Self {
        let list = |node: &Node| {
            interrupt::check();
            stations.finder.nearest(&node.point, LISTED).into_iter().map(|(site, _)| site).collect()
        };
        let nodes = targets.iter().flat_map(|target| &target.nodes);
        let listed = nodes.filter(|_| weighting == Weighting::Nearest).map(list).collect();
        Self { stations, targets, weighting, listed, weights: Memo::new() }
    }

    /// One for each target, or `None` if no station reports.
    pub fn estimate(&self, readings: &Readings) -> Result<Option<Vec<Estimate>>> {
        if readings.sites().next().is_none() {
            return Ok(None);
        }
        let weights = self.weights.get(readings.sites().collect(), |sites| {
            let weights = self.weights_of(sites, &readings.counts)?;
            let bytes = weights.iter().map(|own| size_of_val(own) + size_of_val(&own[..])).sum::<usize>();
            Ok::<_, Error>((weights, bytes + size_of_val(&sites[..])))
        })?;
        let estimate = |own: &Vec<(usize, f64)>| {
            interrupt::check();
            let values = || own.iter().map(|&(site, _)| readings.means[site]);
            let (Some(least), Some(greatest)) = (values().reduce(f64::min), values().reduce(f64::max)) else {
                return Estimate::NONE;
            };
            let value: f64 = values().zip(own).map(|(value, (_, weight))| value * weight).sum();
            let stations = own.iter().map(|&(site, _)| readings.counts[site]).sum();
            Estimate { value: value.clamp(least, greatest), error: f64::NAN, stations }
        };
        Ok(Some(weights.iter().map(estimate).collect()))
    }

    fn weights_of(&self, sites: &[usize], counts: &[u32]) -> Result<Weights> {
        let points = &self.stations.sites;
        let finder = LazyCell::new(|| Finder::new(sites.iter().map(|&site| (site, points[site]))));
        let (mut listed, mut sums, mut near) = (self.listed.iter(), vec![0.0; points.len()], Vec::new());
        let (mut all, mut links) = (Weights::new(), 0);
        for target in &*self.targets {
            let mut used = Vec::new();
            for Node { point, weight, .. } in &target.nodes {
                interrupt::check();
                near.clear();
                let with_distance = |&site: &usize| (site, squared_distance(point, &points[site]));
                let first_listed = listed.next().and_then(|own| own.iter().find(|&&site| counts[site] > 0));
                match (self.weighting, first_listed) {
                    (_, Some(site)) => near.push(with_distance(site)),
                    (Weighting::Nearest, None) => near.extend(finder.nearest(point, 1)),
                    _ if sites.len() <= MOST_AT_ONCE => near.extend(sites.iter().map(with_distance)),
                    _ => near.extend(finder.nearest(point, NEAREST_SITES)),
                }
                // A site that is just there takes all the weight.
                let least = near.iter().map(|site| site.1).fold(f64::INFINITY, f64::min);
                near.iter_mut().for_each(|site| site.1 = if site.1 == least { 1.0 } else { least / site.1 });
                let factor = weight / near.iter().map(|site| site.1).sum::<f64>();
                for &(site, share) in near.iter().filter(|site| site.1 * factor > 0.0) {
                    used.extend((sums[site] == 0.0).then_some(site));
                    sums[site] += share * factor;
                }
            }
            links += 2 * used.len() as u64;
            limits::STATION_LINKS.check(links)?;
            all.push(used.into_iter().map(|site| (site, std::mem::take(&mut sums[site]))).collect());
        }
        Ok(all)
    }
}
