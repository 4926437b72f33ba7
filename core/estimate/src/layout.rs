//! All of kriging that depends on no reading: which sites count for which part of each target, and the variogram
//! between them.
//!
//! A target is cut into *pieces*, by the patch of the site that is nearest to each node. The error of a piece is
//! taken to be correlated with those of the nodes around it, and with no others.

use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt, limits};

use super::patches::Patches;
use super::point::{Point, centre_of, distance};
use super::stations::Stations;
use super::target::{Node, Target};
use super::variogram::Variogram;

/// Where there are no sites, errors stay correlated over so many times the distance to the nearest.
const REACH: f64 = 2.0;

/// A weighted sum over some nodes.
pub(crate) struct Sum {
    pub weight: f64,
    /// The same sum of the variogram with each site of a neighbourhood.
    pub to_sites: Vec<f64>,
}

pub(crate) struct Piece {
    pub target: usize,
    pub own: Sum,
    /// Only if errors are wanted: the nodes around it, unless those are just its own;
    pub around: Option<Sum>,
    /// the double sum of the variogram between its own and those; and the variance that its nugget adds.
    pub between: f64,
    pub noise: f64,
}

/// The sites that count for the pieces in one patch.
pub(crate) struct Neighbourhood {
    pub sites: Vec<usize>,
    /// The variogram between each site and each later one, in a square.
    pub variogram: Vec<f64>,
    pub pieces: Vec<Piece>,
}

pub(crate) struct Layout {
    pub neighbourhoods: Vec<Neighbourhood>,
    /// For each target.
    pub uses: Vec<Uses>,
}

/// The neighbourhoods that a target has pieces in, and if there are several, all their sites.
pub(crate) type Uses = (Vec<usize>, Vec<usize>);

/// The nodes of a target in one patch.
struct Part {
    nodes: Vec<Node>,
    centre: Point,
    /// The mean of their gaps, and how far from the centre any of them reaches.
    gap: f64,
    reach: f64,
}

impl Part {
    fn new(nodes: Vec<Node>) -> Self {
        let centre = centre_of(nodes.iter().map(|node| node.point));
        let gap = nodes.iter().map(|node| node.gap).sum::<f64>() / nodes.len() as f64;
        let reach = nodes.iter().map(|node| distance(&centre, &node.point) + REACH * node.gap).fold(0.0, f64::max);
        Self { nodes, centre, gap, reach }
    }

    /// The nodes of some parts that belong to the sites around it, or lie in the same void.
    fn nodes_around(&self, parts: &BTreeMap<usize, Self>, surroundings: &[usize], patches: &Patches) -> Vec<Node> {
        let next_door = interrupt::distinct(surroundings.iter().map(|&site| patches.patch_of[site]).collect());
        let is_within = |point: &Point, reach: f64| distance(&self.centre, point) < reach + REACH * self.gap;
        let near =
            parts.iter().filter(|(patch, part)| is_within(&part.centre, part.reach) || next_door.contains(patch));
        let is_around =
            |node: &&Node| surroundings.binary_search(&node.site).is_ok() || is_within(&node.point, REACH * node.gap);
        near.flat_map(|(_, part)| &part.nodes).filter(is_around).copied().collect()
    }
}

fn sum_to(variogram: &Variogram, point: &Point, nodes: &[Node]) -> f64 {
    interrupt::check();
    nodes.iter().map(|node| node.weight * variogram.between(point, &node.point)).sum()
}

fn parts_of(target: &Target, patches: &Patches, has_all_sites: bool) -> BTreeMap<usize, Part> {
    let mut parts: BTreeMap<usize, Vec<Node>> = BTreeMap::new();
    for &node in &target.nodes {
        interrupt::check();
        let nearest = (!has_all_sites).then(|| patches.sites.nearest(&node.point, 1)[0]);
        let node = nearest.map_or(node, |(site, squared)| Node { site, gap: squared.sqrt(), ..node });
        parts.entry(patches.patch_of[node.site]).or_default().push(node);
    }
    parts.into_iter().map(|(patch, nodes)| (patch, Part::new(nodes))).collect()
}

impl Layout {
    /// A target that is `None` gets no pieces.
    pub fn new<'a>(
        stations: &Stations,
        patches: &Patches,
        targets: impl Iterator<Item = Option<&'a Target>>,
        variogram: &Variogram,
        wants_errors: bool,
    ) -> Result<Self> {
        let points = &stations.sites[..];
        let has_all_sites = patches.members.iter().map(Vec::len).sum::<usize>() == points.len();
        let (mut neighbourhoods, mut uses, mut links) = (Vec::<Neighbourhood>::new(), Vec::new(), 0);
        // For each patch that has a neighbourhood: the number of that, and the sites around the patch.
        let mut made: BTreeMap<usize, (usize, Vec<usize>)> = BTreeMap::new();
        for (number, target) in targets.enumerate() {
            let parts = target.map(|target| parts_of(target, patches, has_all_sites)).unwrap_or_default();
            let mut used = Vec::new();
            for (&patch, part) in &parts {
                let (place, surroundings) = made.entry(patch).or_insert_with(|| {
                    let surroundings = patches.surroundings(points, patch);
                    let sites = patches.neighbourhood(points, patch, &surroundings);
                    links += sites.len().pow(2);
                    neighbourhoods.push(Neighbourhood::new(points, sites, variogram));
                    (neighbourhoods.len() - 1, surroundings)
                });
                let Neighbourhood { sites, pieces, .. } = &mut neighbourhoods[*place];
                links += sites.len();
                limits::STATION_LINKS.check(links as u64)?;
                let around =
                    (wants_errors && parts.len() > 1).then(|| part.nodes_around(&parts, surroundings, patches));
                let sum_of = |nodes: &[Node]| Sum {
                    weight: nodes.iter().map(|node| node.weight).sum(),
                    to_sites: sites.iter().map(|&site| sum_to(variogram, &points[site], nodes)).collect(),
                };
                let own = &part.nodes[..];
                let to_others = |(place, node): (usize, &Node)| match &around {
                    Some(around) => node.weight * sum_to(variogram, &node.point, around),
                    None => 2.0 * node.weight * sum_to(variogram, &node.point, &own[..place]),
                };
                pieces.push(Piece {
                    target: number,
                    own: sum_of(own),
                    around: around.as_deref().map(sum_of),
                    between: if wants_errors { own.iter().enumerate().map(to_others).sum() } else { f64::NAN },
                    noise: variogram.nugget * own.iter().map(|node| node.squares).sum::<f64>(),
                });
                used.push(*place);
            }
            let several = used.iter().filter(|_| used.len() > 1);
            let sites = interrupt::distinct(several.flat_map(|&place| &neighbourhoods[place].sites).copied().collect());
            uses.push((used, sites));
        }
        Ok(Self { neighbourhoods, uses })
    }

    pub fn bytes(&self) -> usize {
        let numbers = |of: &Neighbourhood| of.variogram.len() + of.pieces.len() * (2 * of.sites.len() + 16);
        self.neighbourhoods.iter().map(numbers).sum::<usize>() * size_of::<f64>()
    }
}

impl Neighbourhood {
    fn new(points: &[Point], sites: Vec<usize>, variogram: &Variogram) -> Self {
        let between = |a: usize, b: usize| if a < b { variogram.between(&points[a], &points[b]) } else { 0.0 };
        let variogram = sites.iter().flat_map(|&a| sites.iter().map(move |&b| between(a, b))).collect();
        Self { sites, variogram, pieces: Vec::new() }
    }
}
