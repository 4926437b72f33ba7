//! Which stations there are among some readings. A *network* lists them in order of name and place, and one that has
//! moved is there once for each of its places.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_space::grid::{Frame, Grid, GridSpec, POLE, TURN};

use super::point::corners_of;

/// A station with more places than this is on the move, and has no record at any of them.
const MOST_PLACES: usize = 50;

/// One name within this distance is one station that stands still. In a small network, the distance is a share of its
/// width.
const SAME_PLACE_IN_DEGREES: f64 = 1e-3;
const SAME_PLACE: f64 = 100.0;
const SHARE_OF_WIDTH: f64 = 1e-3;

/// Zones are brought to a projection as far as this from the stations, in metres. Beyond that it may not hold.
const LEAST_REACH: f64 = 2e6;

#[derive(Clone, Debug, PartialEq)]
pub struct Station {
    pub name: String,
    pub place: [f64; 2],
}

impl Station {
    /// One that has no name is called by its place.
    fn called(name: &str, place: [f64; 2]) -> Self {
        let place @ [x, y] = place.map(|along| along + 0.0);
        Self { name: if name.is_empty() { format!("{x:?} {y:?}") } else { name.into() }, place }
    }

    fn compare(&self, other: &Self) -> Ordering {
        let along = |axis: usize| (self.place[axis] + 0.0).total_cmp(&(other.place[axis] + 0.0));
        self.name.cmp(&other.name).then_with(|| along(0)).then_with(|| along(1))
    }

    fn number_in(&self, network: &[Self]) -> usize {
        interrupt::check();
        network.partition_point(|other| other.compare(self).is_lt())
    }
}

fn is_place(place: [f64; 2]) -> bool {
    place.iter().all(|along| along.is_finite())
}

/// Along the axis on which that is more.
fn gap_between([ours, theirs]: [[f64; 2]; 2]) -> f64 {
    (ours[0] - theirs[0]).abs().max((ours[1] - theirs[1]).abs())
}

/// How far the coordinates of one of some stations may differ, if it has not moved.
fn slack_among<'s>(stations: impl Iterator<Item = &'s Station> + Clone, is_in_degrees: bool) -> f64 {
    let (usual, first) = (if is_in_degrees { SAME_PLACE_IN_DEGREES } else { SAME_PLACE }, stations.clone().next());
    let is_alone = stations.clone().all(|station| first.is_some_and(|first| station.name == first.name));
    let width = gap_between(corners_of(stations.map(|station| &station.place)));
    if is_alone { usual } else { usual.min(SHARE_OF_WIDTH * width) }
}

/// The middle of a station's places, each of which so many rows have, if they only waver.
fn steady_place(mut places: Vec<([f64; 2], i64)>, slack: f64) -> Option<[f64; 2]> {
    if gap_between(corners_of(places.iter().map(|(place, _)| place))) > slack {
        return None;
    }
    let mut middle = |axis: usize| {
        interrupt::sort_by(&mut places, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        let mut left = (places.iter().map(|(_, rows)| rows).sum::<i64>() - 1) / 2;
        let is_reached = |(_, rows): &&(_, i64)| {
            left -= rows;
            left < 0
        };
        places.iter().find(is_reached).map(|(place, _)| place[axis])
    };
    Some([middle(0)?, middle(1)?])
}

/// The network of some stations, which may be repeated. Fails if one is on the move.
pub fn ordered_network(mut stations: Vec<Station>) -> Result<Vec<Station>> {
    interrupt::sort_by(&mut stations, Station::compare);
    stations.dedup();
    if let Some(own) = stations.chunk_by(|a, b| a.name == b.name).find(|own| own.len() > MOST_PLACES) {
        return Err(Error::InvalidArgument(format!(
            "the station {} has {} places, but stations must mostly stand still; if its coordinates only waver, give it \
             one place in all its rows",
            own[0].name,
            own.len()
        )));
    }
    limits::STATIONS.check(stations.len() as u64).map(|()| stations)
}

/// For stations whose coordinates are degrees.
pub fn check_on_earth(stations: &[Station]) -> Result<()> {
    match stations.iter().find(|Station { place: [x, y], .. }| x.abs() > TURN || y.abs() > POLE) {
        Some(Station { name, place: [x, y] }) => Err(Error::InvalidArgument(format!(
            "the station {name} is at longitude {x} and latitude {y}, which is not on the Earth"
        ))),
        None => Ok(()),
    }
}

/// The network of a table, from each group of its rows: their name and place, which may be empty and NaN, and how many
/// they are. Also gives the number of each group's station, unless it has no place.
pub fn network_of(groups: &[(Station, i64)], is_in_degrees: bool) -> Result<(Vec<Station>, Vec<Option<usize>>)> {
    let placed = groups.iter().filter(|(given, _)| is_place(given.place));
    let slack = slack_among(placed.clone().map(|(given, _)| given), is_in_degrees);
    let mut by_name = BTreeMap::<&str, Vec<_>>::new();
    for (given, rows) in placed.filter(|(given, _)| !given.name.is_empty()) {
        interrupt::check();
        by_name.entry(&given.name).or_default().push((given.place, *rows));
    }
    let steady: BTreeMap<&str, [f64; 2]> =
        by_name.into_iter().filter_map(|(name, places)| Some((name, steady_place(places, slack)?))).collect();
    let station_of = |(Station { name, place }, _): &(Station, i64)| {
        interrupt::check();
        let place = match steady.get(name.as_str()) {
            // A station that stands still needs its place in only one of its rows.
            Some(&steady) if is_place(*place) || place.iter().all(|along| along.is_nan()) => steady,
            _ => *place,
        };
        is_place(place).then(|| Station::called(name, place))
    };
    let found = Vec::from_iter(groups.iter().map(station_of));
    let network = ordered_network(found.iter().flatten().cloned().collect())?;
    let numbers = found.iter().map(|station| Some(station.as_ref()?.number_in(&network))).collect();
    Ok((network, numbers))
}

/// The network of several files or tables, and for each the numbers of its own stations in that. One that is close to
/// a namesake in an earlier file is that one.
pub fn joined_networks(each: &[&[Station]], is_in_degrees: bool) -> Result<(Vec<Station>, Vec<Vec<usize>>)> {
    let slack = slack_among(each.iter().copied().flatten(), is_in_degrees);
    let (mut known, mut found) = (BTreeMap::<&str, Vec<[f64; 2]>>::new(), Vec::<Vec<Station>>::new());
    for &stations in each {
        // The stations of one file stay apart, so none may become a place that another has or has taken.
        let mut taken = BTreeMap::<&str, Vec<[f64; 2]>>::new();
        for Station { name, place } in stations {
            let places = taken.entry(name).or_default();
            if places.contains(place) {
                let cause = format!("a file has the station {name} twice, so it cannot be matched with another file's");
                return Err(Error::InvalidArgument(cause));
            }
            places.push(*place);
        }
        let mut own = Vec::new();
        for Station { name, place } in stations {
            interrupt::check();
            let (known, taken) = (known.entry(name).or_default(), taken.entry(name).or_default());
            let gap = |other: &[f64; 2]| gap_between([*place, *other]);
            let near = known.iter().filter(|&other| gap(other) <= slack && (other == place || !taken.contains(other)));
            let nearest = near.min_by(|a, b| gap(a).total_cmp(&gap(b))).copied();
            match nearest {
                Some(other) => taken.push(other),
                None => known.push(*place),
            }
            own.push(Station { name: name.clone(), place: nearest.unwrap_or(*place) });
        }
        found.push(own);
    }
    let all = known.iter().flat_map(|(&name, places)| places.iter().map(|&place| Station { name: name.into(), place }));
    let network = ordered_network(all.collect())?;
    let numbers = found.iter().map(|own| own.iter().map(|station| station.number_in(&network)).collect()).collect();
    Ok((network, numbers))
}

/// One cell that holds every place which may get an estimate. `metres` is the unit of coordinates that are no degrees.
pub fn surroundings(places: &[[f64; 2]], srid: i32, is_in_degrees: bool, metres: f64) -> Result<Grid> {
    let cell = |frame| GridSpec { width: 1, height: 1, frame, ..GridSpec::default() }.build();
    if is_in_degrees {
        return cell(Frame { x0: -TURN / 2.0, y0: -POLE, dx: TURN, dy: 2.0 * POLE, srid, ..Frame::default() });
    }
    let [low, high] = corners_of(places);
    let [width, height] = [0, 1].map(|axis| high[axis] - low[axis]);
    let reach = (2.0 * libm::hypot(width, height)).max(LEAST_REACH / metres);
    let [dx, dy] = [width, height].map(|side| side + 2.0 * reach);
    cell(Frame { x0: low[0] - reach, y0: low[1] - reach, dx, dy, srid, ..Frame::default() })
}
