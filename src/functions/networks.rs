//! The stations of a table of readings. One that has moved is there once for each of its places.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap};

use mrcube_core::space::{Frame, Grid, GridSpec};
use mrcube_core::{Error, Result, interrupt, limits};

/// A station with more places than this is on the move, and has no record at any of them.
const MOST_PLACES: usize = 50;

/// One name within this distance is one station that stands still. In a small network, the distance is a share of its
/// width.
const SAME_PLACE_IN_DEGREES: f64 = 1e-3;
const SAME_PLACE: f64 = 100.0;
const SHARE_OF_WIDTH: f64 = 1e-3;

/// Zones are brought to a projection as far as this from the stations, in metres. Beyond that it may not hold.
const LEAST_REACH: f64 = 2e6;

#[derive(Clone, PartialEq)]
pub(super) struct Site {
    pub name: String,
    pub place: [f64; 2],
}

impl Site {
    /// A station that has no name is called by its place.
    pub fn new(name: &str, place @ [x, y]: [f64; 2]) -> Self {
        Self { name: if name.is_empty() { format!("{x:?} {y:?}") } else { name.into() }, place }
    }

    /// By name, x and y.
    fn compare(&self, other: &Self) -> Ordering {
        self.name.cmp(&other.name).then(self.place.partial_cmp(&other.place).unwrap_or(Ordering::Equal))
    }
}

/// The places of each name.
#[derive(Default)]
pub(super) struct Network {
    places: BTreeMap<String, Vec<[f64; 2]>>,
    count: u64,
}

impl Network {
    pub fn add(&mut self, Site { name, place }: &Site) -> Result<()> {
        let places = self.places.entry(name.clone()).or_default();
        if !places.contains(place) {
            places.push(*place);
            self.count += 1;
        }
        if places.len() > MOST_PLACES {
            return Err(Error::InvalidArgument(format!(
                "the station {name} has more than {MOST_PLACES} places, but stations must mostly stand still; if it \
                 does, give it one place in all its rows"
            )));
        }
        limits::STATIONS.check(self.count)
    }

    pub fn places_of(&self, name: &str) -> &[[f64; 2]] {
        self.places.get(name).map_or(&[], Vec::as_slice)
    }

    /// In order.
    pub fn sites(&self) -> Vec<Site> {
        let all = self.places.iter().flat_map(|(name, places)| places.iter().map(|&place| Site::new(name, place)));
        let mut sites = Vec::from_iter(all);
        interrupt::sort_by(&mut sites, Site::compare);
        sites
    }

    /// Adds the stations of another table, and gives what each is here. One that is within some `slack` of a namesake is that one.
    pub fn take_in(&mut self, sites: &[Site], slack: f64) -> Result<Vec<Site>> {
        let mut found: Vec<Site> = Vec::new();
        for namesakes in sites.chunk_by(|a, b| a.name == b.name) {
            interrupt::check();
            let (name, first) = (&namesakes[0].name, found.len());
            for &Site { place: place @ [x, y], .. } in namesakes {
                let gap = |other: &[f64; 2]| (other[0] - x).abs().max((other[1] - y).abs());
                let is_free = |other: &[f64; 2]| found[first..].iter().all(|taken| taken.place != *other);
                let near = self.places_of(name).iter().filter(|other| gap(other) <= slack && is_free(other));
                let site = Site::new(name, near.min_by(|a, b| gap(a).total_cmp(&gap(b))).copied().unwrap_or(place));
                self.add(&site)?;
                found.push(site);
            }
        }
        Ok(found)
    }
}

/// The longer side of the rectangle around some places.
fn width_of<'p>(places: impl Iterator<Item = &'p [f64; 2]> + Clone) -> f64 {
    let end = |axis: usize, pick: fn(f64, f64) -> f64| {
        places.clone().map(|place| place[axis]).reduce(pick).unwrap_or_default()
    };
    (end(0, f64::max) - end(0, f64::min)).max(end(1, f64::max) - end(1, f64::min))
}

/// How far the coordinates of one of some named stations may differ, if it has not moved.
pub(super) fn slack_among<'s>(
    sites: impl Iterator<Item = (&'s str, &'s [f64; 2])> + Clone,
    is_in_degrees: bool,
) -> f64 {
    let (usual, first) = (if is_in_degrees { SAME_PLACE_IN_DEGREES } else { SAME_PLACE }, sites.clone().next());
    let is_alone = sites.clone().all(|(name, _)| first.is_some_and(|(only, _)| name == only));
    if is_alone { usual } else { usual.min(SHARE_OF_WIDTH * width_of(sites.map(|(_, place)| place))) }
}

/// The middle of a station's places, each of which so many rows have, if they only waver.
pub(super) fn steady_place(mut places: Vec<([f64; 2], i64)>, slack: f64) -> Option<[f64; 2]> {
    let is_still = width_of(places.iter().map(|(place, _)| place)) <= slack;
    let mut middle = |axis: usize| {
        interrupt::sort_by(&mut places, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        let mut left = (places.iter().map(|(_, rows)| rows).sum::<i64>() - 1) / 2;
        let is_reached = |(_, rows): &&(_, i64)| {
            left -= rows;
            left < 0
        };
        places.iter().find(is_reached).map(|(place, _)| place[axis])
    };
    Some([middle(0)?, middle(1)?]).filter(|_| is_still)
}

/// The number of a site among some that are in order.
pub(super) fn number_among(sites: &[Site], site: &Site) -> usize {
    sites.partition_point(|other| other.compare(site).is_lt())
}

/// What tells each from the others: its name, with its place if it has several.
pub(super) fn ids_of(sites: &[Site]) -> Vec<String> {
    let ids = |namesakes: &[Site]| match namesakes {
        [only] => vec![only.name.clone()],
        _ => namesakes.iter().map(|Site { name, place: [x, y] }| format!("{name} at {x:?} {y:?}")).collect(),
    };
    sites.chunk_by(|a, b| a.name == b.name).flat_map(ids).collect()
}

/// One cell in their SRID. If that is a projection, it holds every place which may get an estimate.
pub(super) fn surroundings(places: &[[f64; 2]], srid: i32) -> Result<Grid> {
    let end = |axis: usize, pick| places.iter().map(|place| place[axis]).reduce(pick).unwrap_or_default();
    let [low, high] = [f64::min, f64::max].map(|pick| [end(0, pick), end(1, pick)]);
    let cell = |frame| GridSpec { width: 1, height: 1, frame, ..GridSpec::default() }.build();
    if is_in_degrees(srid)? {
        return cell(Frame { x0: -180.0, y0: -90.0, dx: 360.0, dy: 180.0, srid, ..Frame::default() });
    }
    let [width, height] = [0, 1].map(|axis| high[axis] - low[axis]);
    let reach = (2.0 * width.hypot(height)).max(LEAST_REACH);
    let [dx, dy] = [width, height].map(|side| side + 2.0 * reach);
    cell(Frame { x0: low[0] - reach, y0: low[1] - reach, dx, dy, srid, ..Frame::default() })
}

pub(super) fn is_in_degrees(srid: i32) -> Result<bool> {
    let frame = Frame { srid, ..Frame::default() };
    Ok(GridSpec { width: 1, height: 1, frame, ..GridSpec::default() }.build()?.is_in_degrees())
}

/// Finds the station of a row by its coordinates as they are stored, and only if it must by its name.
#[derive(Clone, Default)]
pub(super) struct Directory(HashMap<[Option<u64>; 2], Names>);

/// In order, each with the number of its station, unless it has no place.
type Names = Vec<(String, Option<usize>)>;

impl Directory {
    /// SQL has only one zero, and one NaN.
    fn key(coordinates: [Option<f64>; 2]) -> [Option<u64>; 2] {
        coordinates.map(|number| number.filter(|number| !number.is_nan()).map(|number| (number + 0.0).to_bits()))
    }

    pub fn insert(&mut self, coordinates: [Option<f64>; 2], name: String, station: Option<usize>) {
        let names = self.0.entry(Self::key(coordinates)).or_default();
        if let Err(place) = names.binary_search_by(|(other, _)| other.cmp(&name)) {
            names.insert(place, (name, station));
        }
    }

    pub fn find(&self, coordinates: [Option<f64>; 2], name: impl FnOnce() -> String) -> Option<usize> {
        match &self.0.get(&Self::key(coordinates))?[..] {
            [(_, only)] => *only,
            names => {
                let name = name();
                names[names.binary_search_by(|(other, _)| other.cmp(&name)).ok()?].1
            }
        }
    }

    /// `numbers` has the new one of each station.
    pub fn renumber(&mut self, numbers: &[usize]) {
        self.0.values_mut().flatten().for_each(|(_, station)| *station = station.map(|old| numbers[old]));
    }
}
