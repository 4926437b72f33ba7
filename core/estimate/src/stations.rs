//! A network of stations, and what it reads at one step.

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_space::grid::{Grid, TURN};
use mrcube_space::region::Region;

use super::point::{Finder, Point, corners_of, distance, point_at};
use super::variogram::Variogram;

/// As a field, station i is the cell (i, 0) of its [grid](Self::grid).
pub struct Stations {
    places: Vec<[f64; 2]>,
    is_in_degrees: bool,
    srid: i32,
    /// The distinct places, in order, and the number of each station's.
    pub(crate) sites: Vec<Point>,
    pub(crate) site_of: Vec<usize>,
    /// The stations, site by site.
    by_site: Vec<usize>,
    pub(crate) finder: Finder,
    /// About the greatest distance between two.
    pub(crate) width: f64,
}

impl PartialEq for Stations {
    fn eq(&self, other: &Self) -> bool {
        let has_same_crs = self.srid == other.srid || self.srid == 0 || other.srid == 0;
        has_same_crs && self.is_in_degrees == other.is_in_degrees && self.places == other.places
    }
}

/// For each site: how many of its stations report, and their mean.
pub struct Readings {
    pub(crate) counts: Vec<u32>,
    pub(crate) means: Vec<f64>,
}

impl Readings {
    /// The sites that report.
    pub(crate) fn sites(&self) -> impl Iterator<Item = usize> {
        (0..self.counts.len()).filter(|&site| self.counts[site] > 0)
    }
}

impl Stations {
    /// An SRID of 0 is not known.
    pub fn new(places: Vec<[f64; 2]>, is_in_degrees: bool, srid: i32) -> Result<Self> {
        limits::STATIONS.check(places.len() as u64)?;
        let point = |&[x, y]: &[f64; 2]| {
            interrupt::check();
            point_at([x, y], is_in_degrees).ok_or_else(|| {
                let what = if is_in_degrees { "longitude and latitude" } else { "place" };
                Error::InvalidArgument(format!("a station is at ({x:?}, {y:?}), which is no {what}"))
            })
        };
        let points: Vec<Point> = places.iter().map(point).collect::<Result<_>>()?;
        let mut by_site: Vec<usize> = (0..points.len()).collect();
        interrupt::sort_by(&mut by_site, |&a, &b| points[a].partial_cmp(&points[b]).expect("they are finite"));
        let (mut sites, mut site_of) = (Vec::new(), vec![0; points.len()]);
        for together in by_site.chunk_by(|&a, &b| points[a] == points[b]) {
            together.iter().for_each(|&station| site_of[station] = sites.len());
            sites.push(points[together[0]]);
        }
        let farthest = |from: &Point| sites.iter().max_by(|a, b| distance(from, a).total_cmp(&distance(from, b)));
        let end = sites.first().and_then(farthest);
        let width = end.zip(end.and_then(farthest)).map_or(0.0, |(end, other)| distance(end, other));
        let finder = Finder::new(sites.iter().copied().enumerate());
        Ok(Self { places, is_in_degrees, srid: srid.max(0), sites, site_of, by_site, finder, width })
    }

    pub fn places(&self) -> &[[f64; 2]] {
        &self.places
    }

    pub fn is_in_degrees(&self) -> bool {
        self.is_in_degrees
    }

    pub fn grid(&self) -> Result<Grid> {
        Grid::unit(self.places.len() as i64, 1)
    }

    pub fn extent_in_words(&self) -> String {
        let [low, high] = corners_of(&self.places).map(|[x, y]| format!("({x:?}, {y:?})"));
        format!("{low} to {high}")
    }

    pub(crate) fn at_site(&self, site: usize) -> impl Iterator<Item = usize> {
        let later = &self.by_site[self.by_site.partition_point(|&station| self.site_of[station] < site)..];
        later.iter().copied().take_while(move |&station| self.site_of[station] == site)
    }

    /// The place of a station, with its longitude in the turn that starts at `west`.
    pub(crate) fn place_from(&self, station: usize, west: f64) -> [f64; 2] {
        let [x, y] = self.places[station];
        [if self.is_in_degrees { x - ((x - west) / TURN).floor() * TURN } else { x }, y]
    }

    /// From the value of each station, which is NaN if it is silent.
    pub fn readings(&self, values: &[f64]) -> Readings {
        let (mut counts, mut means, mut own) = (Vec::new(), Vec::new(), Vec::new());
        for together in self.by_site.chunk_by(|&a, &b| self.site_of[a] == self.site_of[b]) {
            own.clear();
            own.extend(together.iter().map(|&station| values[station]).filter(|value| !value.is_nan()));
            own.sort_by(f64::total_cmp);
            let (least, count) = (own.first().copied().unwrap_or(f64::NAN), own.len() as f64);
            counts.push(own.len() as u32);
            means.push(own.iter().skip(1).fold(least, |mean, value| mean + (value / count - least / count)));
        }
        Readings { counts, means }
    }

    /// Half the expected square of the difference between the readings at two places.
    pub fn variance_between(&self, variogram: &Variogram, places: [[f64; 2]; 2]) -> f64 {
        let [ours, theirs] = places.map(|place| point_at(place, self.is_in_degrees));
        ours.zip(theirs).map_or(f64::NAN, |(ours, theirs)| variogram.between(&ours, &theirs) + variogram.nugget)
    }

    pub(crate) fn check_srid(&self, region: &Region) -> Result<()> {
        match [region.srid(), self.srid] {
            [region, grid] if region != grid && region != 0 && grid != 0 => Err(Error::SridMismatch { region, grid }),
            _ => Ok(()),
        }
    }

    /// Those inside a region's polygons. One on a border between two regions is in just one of them.
    pub fn inside(&self, region: &Region) -> Result<Vec<usize>> {
        self.check_srid(region)?;
        let mut found = Vec::new();
        for rings in region.polygons() {
            let [[west, south], [east, north]] = corners_of(rings.iter().flatten());
            interrupt::check();
            for station in 0..self.places.len() {
                let [x, y] = self.place_from(station, west);
                if (west..=east).contains(&x) && (south..=north).contains(&y) && is_within(rings, [x, y]) {
                    found.push(station);
                }
            }
        }
        Ok(interrupt::distinct(found))
    }
}

/// By the even-odd rule.
fn is_within(rings: &[Vec<[f64; 2]>], [x, y]: [f64; 2]) -> bool {
    interrupt::check();
    let edges = rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)));
    let upward = edges.map(|(a, b)| if a[1] < b[1] { (a, b) } else { (b, a) });
    let level = upward.filter(|(low, high)| (low[1]..high[1]).contains(&y));
    level.filter(|(low, high)| x < low[0] + (y - low[1]) / (high[1] - low[1]) * (high[0] - low[0])).count() % 2 == 1
}
