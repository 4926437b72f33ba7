//! What is estimated: a weighted sum of the field at some points, which stand for a zone or are just one place.

use std::collections::BTreeMap;

use mrcube_base::{Result, interrupt};
use mrcube_space::grid::{Frame, Grid, GridSpec, POLE, Rect};
use mrcube_space::region::{Coverage, Partial, Region, Rule};
use mrcube_space::runs::CellSet;

use super::point::{Point, centre_of, corners_of, distance, point_at};
use super::stations::Stations;

/// A zone has at least so many nodes for each site that is nearest to some of it. With fewer, the error would
/// mostly be that of the nodes.
const NODES_FOR_SITE: usize = 6;

/// Polygons are laid on a grid with so many cells along its longer side, and the cells gathered into nodes. If they are
/// too few, each is cut into so many a side.
const CELLS_ALONG: f64 = 128.0;
const REFINEMENTS: [u32; 3] = [1, 8, 64];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    /// NaN if there is none.
    pub value: f64,
    /// NaN too if it was not asked for.
    pub error: f64,
    /// How many count for it.
    pub stations: u32,
}

impl Estimate {
    pub const NONE: Self = Self { value: f64::NAN, error: f64::NAN, stations: 0 };
}

#[derive(Clone, Copy)]
pub(crate) struct Node {
    pub point: Point,
    pub weight: f64,
    /// The squares of the weights of the single places that it stands for. Over an area the nugget averages out.
    pub squares: f64,
    /// The nearest site of the whole network, and its distance.
    pub site: usize,
    pub gap: f64,
}

/// The default is nowhere, and has no estimate.
#[derive(Clone, Default)]
pub struct Target {
    pub(crate) nodes: Vec<Node>,
    /// The sites that lie in a zone, in order.
    pub(crate) inside: Vec<usize>,
}

/// Rectangles of a grid, each with the weight of one of its cells.
type Cells = Vec<(Rect, f64)>;

impl Node {
    fn new(stations: &Stations, place: [f64; 2], weight: f64, squares: f64) -> Option<Self> {
        interrupt::check();
        let point = point_at(place, stations.is_in_degrees())?;
        let &(site, squared) = stations.finder.nearest(&point, 1).first()?;
        Some(Self { point, weight, squares, site, gap: squared.sqrt() })
    }
}

impl Target {
    pub fn point(stations: &Stations, place: [f64; 2]) -> Self {
        Self { nodes: Vec::from_iter(Node::new(stations, place, 1.0, 1.0)), inside: Vec::new() }
    }

    /// The mean of a region, by area or by its weights, at about `least` nodes or more.
    pub fn mean_of(stations: &Stations, region: &Region, least: usize) -> Result<Self> {
        stations.check_srid(region)?;
        let (mut nodes, mut inside, mut wanted) = (Vec::new(), Vec::new(), least);
        for refinement @ parts in REFINEMENTS {
            let laid = match region.weights() {
                Some(weights) => {
                    let cut = |cell: &Partial| {
                        let (x0, y0) = (cell.x * parts, cell.y * parts);
                        (Rect { x0, y0, x1: x0 + parts, y1: y0 + parts }, cell.weight)
                    };
                    Some((weights.grid().clone(), parts, weights.cells().iter().map(cut).collect()))
                }
                None => cells_of(region, stations.is_in_degrees(), parts)?.map(|(grid, cells)| (grid, 1, cells)),
            };
            let Some((grid, parts, mut cells)) = laid else { break };
            let greatest = cells.iter().map(|cell| cell.1).fold(0.0, f64::max);
            cells.iter_mut().for_each(|cell| cell.1 /= greatest);
            let are_enough;
            (nodes, are_enough) = enough_nodes(stations, (&grid, parts), &cells, &mut wanted);
            if are_enough || Some(&refinement) == REFINEMENTS.last() {
                inside = sites_in(stations, (&grid, parts), &cells, &nodes);
                break;
            }
        }
        let total: f64 = nodes.iter().map(|node| node.weight).sum();
        Ok(Self {
            nodes: nodes.into_iter().map(|node| Node { weight: node.weight / total, squares: 0.0, ..node }).collect(),
            inside,
        })
    }

    /// A sum of the readings that some cells would have, each times a weight, which may be negative.
    pub fn sum_of(stations: &Stations, grid: &Grid, cells: &[(Rect, f64)], mut least: usize) -> Self {
        Self { nodes: enough_nodes(stations, (grid, 1), cells, &mut least).0, inside: Vec::new() }
    }

    pub fn is_nowhere(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether it lies farther from the stations than they do from each other, so that they show nothing of it.
    pub fn is_beyond(&self, stations: &Stations) -> bool {
        self.nodes.iter().map(|node| node.weight.abs() * (node.gap - stations.width)).sum::<f64>() > 0.0
    }

    /// For a point, the site that is just there.
    pub(crate) fn site(&self) -> Option<usize> {
        match self.nodes[..] {
            [Node { weight: 1.0, squares: 1.0, gap: 0.0, site, .. }] => Some(site),
            _ => None,
        }
    }
}

/// A grid around some polygons, whose cells are about square on the ground, and the area of them in each.
fn cells_of(region: &Region, is_in_degrees: bool, parts: u32) -> Result<Option<(Grid, Cells)>> {
    let [[x0, mut y0], [x1, mut y1]] = corners_of(region.polygons().iter().flatten().flatten());
    if is_in_degrees {
        (y0, y1) = (y0.max(-POLE), y1.min(POLE));
    }
    if !(x0 < x1 && y0 < y1) || [[x0, y0], [x1, y1]].iter().any(|&corner| point_at(corner, is_in_degrees).is_none()) {
        return Ok(None);
    }
    let narrowing = |y: f64| if is_in_degrees { libm::cos(y.to_radians()) } else { 1.0 };
    let sides = [(x1 - x0) * narrowing(y0.midpoint(y1)), y1 - y0];
    let along = CELLS_ALONG * f64::from(parts);
    let [width, height] = sides.map(|side| (side / sides[0].max(sides[1]) * along).ceil().max(1.0));
    // From its own corner, a grid can be as fine as the least zone needs.
    let moved = |ring: &Vec<[f64; 2]>| {
        ring.iter().map(|[x, y]| [(x - x0) / (x1 - x0) * width, (y - y0) / (y1 - y0) * height]).collect()
    };
    let on_cells = Region::new(0, region.polygons().iter().map(|rings| rings.iter().map(moved).collect()).collect())?;
    let coverage = Coverage::of(&on_cells, &Grid::unit(width as i64, height as i64)?, Rule::Fraction)?;
    let frame = Frame { x0, y0, dx: (x1 - x0) / width, dy: (y1 - y0) / height, ..Frame::default() };
    let grid = GridSpec { width: width as i64, height: height as i64, frame, ..GridSpec::default() }.build()?;
    let rows =
        coverage.inside.rects().flat_map(|all| (all.y0..all.y1).map(move |y0| (Rect { y0, y1: y0 + 1, ..all }, 1.0)));
    let by_area = |(rect, share): (Rect, f64)| (rect, share * narrowing(grid.axes()[1].center(rect.y0)));
    let cells = rows.chain(coverage.partial.iter().map(Partial::weighted_rect)).map(by_area).collect();
    Ok(Some((grid, cells)))
}

/// The sites in some cells, which are gathered in `nodes`.
fn sites_in(stations: &Stations, (grid, parts): (&Grid, u32), cells: &[(Rect, f64)], nodes: &[Node]) -> Vec<usize> {
    let Some(hull) = cells.iter().map(|cell| cell.0).reduce(Rect::hull).filter(|_| !nodes.is_empty()) else {
        return Vec::new();
    };
    let covered = CellSet::from_rects(Rect { x0: 0, y0: 0, ..hull }, cells.iter().map(|cell| cell.0));
    let [columns, rows] = grid.axes();
    let [one_end, other_end] = columns.extent();
    let is_inside = |station: usize| {
        let [x, y] = stations.place_from(station, one_end.min(other_end));
        let cell = columns.cell(x, 0.0).zip(rows.cell(y, 0.0)).map(|(x, y)| (x * parts, y * parts));
        cell.is_some_and(|(x, y)| x < hull.x1 && y < hull.y1 && covered.get(x, y))
    };
    let centre = centre_of(nodes.iter().map(|node| node.point));
    let reach = 2.0 * nodes.iter().map(|node| distance(&centre, &node.point)).fold(0.0, f64::max);
    interrupt::distinct(
        stations.finder.within(&centre, reach).filter(|&site| stations.at_site(site).any(is_inside)).collect(),
    )
}

/// Gathers cells into ever smaller squares, until those are as many as are `wanted`, which grows with the sites that
/// they meet. Also gives whether that was reached. The rectangles count in so many parts of a cell of the grid.
fn enough_nodes(
    stations: &Stations,
    (grid, parts): (&Grid, u32),
    cells: &[(Rect, f64)],
    wanted: &mut usize,
) -> (Vec<Node>, bool) {
    let Some(hull) = cells.iter().map(|cell| cell.0).reduce(Rect::hull) else { return (Vec::new(), true) };
    let mut side = ((hull.area() as f64 / *wanted as f64).sqrt() as u32).max(1);
    loop {
        let squares = gathered(cells, hull, side);
        let sum_of = |term: fn(f64) -> f64| squares.iter().map(|square| term(square.weight)).sum::<f64>();
        // Where a few squares have most of the weight, the others hardly count.
        let even_count = sum_of(f64::abs) * sum_of(f64::abs) / sum_of(|weight| weight * weight);
        let count = (1.5 * even_count).max(squares.len() as f64 / 8.0);
        if count >= *wanted as f64 || side == 1 {
            let node = |square: &Square| {
                let place = [0, 1]
                    .map(|axis| grid.axes()[axis].coordinate(square.moments[axis] / square.weight / f64::from(parts)));
                Node::new(stations, place, square.weight, square.squares)
            };
            let nodes: Vec<Node> = squares.iter().filter_map(node).collect();
            let sites = interrupt::distinct(nodes.iter().map(|node| node.site).collect()).len();
            *wanted = (*wanted).max(NODES_FOR_SITE * sites);
            if count >= *wanted as f64 || side == 1 {
                return (nodes, count >= *wanted as f64);
            }
        }
        side = ((f64::from(side) * (count / *wanted as f64).sqrt().clamp(0.5, 0.9)) as u32).max(1);
    }
}

/// The cells in one square whose weights have the same sign.
#[derive(Default)]
struct Square {
    weight: f64,
    squares: f64,
    moments: [f64; 2],
}

fn gathered(cells: &[(Rect, f64)], hull: Rect, side: u32) -> Vec<Square> {
    let cut = |origin: u32, start: u32, end: u32| {
        let own = move |n: u32| (n, start.max(origin + n * side), end.min(origin + (n + 1) * side));
        ((start - origin) / side..(end - origin).div_ceil(side)).map(own)
    };
    let mut squares: BTreeMap<(u32, u32, bool), Square> = BTreeMap::new();
    for &(rect, each) in cells.iter().filter(|cell| cell.1 != 0.0) {
        for (row, y0, y1) in cut(hull.y0, rect.y0, rect.y1) {
            interrupt::check();
            for (column, x0, x1) in cut(hull.x0, rect.x0, rect.x1) {
                let weight = each * Rect { x0, y0, x1, y1 }.area() as f64;
                let square = squares.entry((row, column, each < 0.0)).or_default();
                square.weight += weight;
                square.squares += weight * each;
                square.moments[0] += weight * f64::from(x0 + x1) / 2.0;
                square.moments[1] += weight * f64::from(y0 + y1) / 2.0;
            }
        }
    }
    squares.into_values().collect()
}
