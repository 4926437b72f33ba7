//! Cuts a large network into patches of sites that lie together.

use mrcube_base::interrupt;

use super::point::{Finder, Point, centre_of};

/// Up to so many sites are one patch, and each of them counts for every estimate.
pub(crate) const MOST_AT_ONCE: usize = 256;

/// A patch of a larger network has about so many sites.
const SITES_IN_PATCH: usize = 32;

/// Its neighbourhood has so many neighbours of each of those. It also has a site from the middle of so many patches, so
/// that a patch in a cluster sees past that.
const NEIGHBOURS: usize = 10;
const OUTPOSTS: usize = 12;

/// Cuts some sites into `count` compact parts of the same size.
pub(crate) fn divide(points: &[Point], mut sites: Vec<usize>, count: usize) -> Vec<Vec<usize>> {
    if count <= 1 {
        return vec![sites];
    }
    interrupt::check();
    let extent = |axis: usize| {
        let end = |pick| sites.iter().map(|&site| points[site][axis]).reduce(pick).unwrap_or_default();
        end(f64::max as fn(f64, f64) -> f64) - end(f64::min)
    };
    let extents = [0, 1, 2].map(extent);
    let axis = (0..3).max_by(|&a, &b| extents[a].total_cmp(&extents[b])).unwrap_or_default();
    interrupt::sort_by(&mut sites, |&a, &b| points[a][axis].total_cmp(&points[b][axis]).then(a.cmp(&b)));
    let later = sites.split_off(sites.len() * (count / 2) / count);
    let mut parts = divide(points, sites, count / 2);
    parts.extend(divide(points, later, count - count / 2));
    parts
}

pub(crate) struct Patches {
    /// The sites of each.
    pub members: Vec<Vec<usize>>,
    /// For each site of the network that is in one.
    pub patch_of: Vec<usize>,
    pub sites: Finder,
    middles: Finder,
}

impl Patches {
    /// Of some of the sites, which lie at `points`.
    pub fn new(points: &[Point], sites: Vec<usize>) -> Self {
        let finder = Finder::new(sites.iter().map(|&site| (site, points[site])));
        let count = if sites.len() <= MOST_AT_ONCE { 1 } else { sites.len().div_ceil(SITES_IN_PATCH) };
        let (members, mut patch_of) = (divide(points, sites, count), vec![0; points.len()]);
        for (patch, own) in members.iter().enumerate() {
            own.iter().for_each(|&site| patch_of[site] = patch);
        }
        let centres = members.iter().map(|own| centre_of(own.iter().map(|&site| points[site])));
        let middles = centres.flat_map(|centre| finder.nearest(&centre, 1)).map(|(site, _)| (site, points[site]));
        Self { middles: Finder::new(middles), members, patch_of, sites: finder }
    }

    /// The sites of a patch and their neighbours, in order.
    pub fn surroundings(&self, points: &[Point], patch: usize) -> Vec<usize> {
        let own = &self.members[patch];
        if self.members.len() == 1 {
            return own.clone();
        }
        let near = own.iter().flat_map(|&site| self.sites.nearest(&points[site], 1 + NEIGHBOURS));
        interrupt::distinct(near.map(|(site, _)| site).collect())
    }

    /// Those and some farther ones: the sites that count for the places of a patch.
    pub fn neighbourhood(&self, points: &[Point], patch: usize, surroundings: &[usize]) -> Vec<usize> {
        let centre = centre_of(self.members[patch].iter().map(|&site| points[site]));
        let outposts = self.middles.nearest(&centre, 1 + OUTPOSTS).into_iter().map(|(site, _)| site);
        interrupt::distinct(outposts.chain(surroundings.iter().copied()).collect())
    }

    /// Whether enough sites of each patch report for its neighbourhood to serve.
    pub fn are_manned(&self, counts: &[u32]) -> bool {
        let is_manned = |own: &Vec<usize>| own.iter().filter(|&&site| counts[site] > 0).count() * 4 >= own.len();
        self.members.len() == 1 || self.members.iter().all(is_manned)
    }
}
