//! Kriging, and the simple methods.

use std::sync::Arc;

use fastrand::Rng;
use mrcube_estimate::{Estimate, Kriging, Model, Simple, Stations, Target, Variogram, Weighting};
use mrcube_space::grid::Grid;
use mrcube_space::region::{Partial, Region, Weighted};

use super::{Place, Waves, covered, normal, planar, random_places, typical};
use crate::fixtures::seeds;

fn apart(a: Place, b: Place) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn given(text: &str) -> Model {
    text.parse::<Variogram>().unwrap().into()
}

fn kriged(stations: &Arc<Stations>, targets: Vec<Target>, model: Model, values: &[f64]) -> Vec<Estimate> {
    let kriging = Kriging::new(stations.clone(), targets.into(), model, true).unwrap();
    kriging.estimate(&stations.readings(values)).unwrap().unwrap()
}

fn rectangle(stations: &Stations, low: Place, high: Place) -> Target {
    Target::mean_of(stations, &Region::rectangle(low, high).unwrap(), 100).unwrap()
}

/// By elimination with pivots. The last column is the right side.
fn solve(mut rows: Vec<Vec<f64>>) -> Vec<f64> {
    let size = rows.len();
    for column in 0..size {
        let pivot = (column..size).max_by(|&a, &b| rows[a][column].abs().total_cmp(&rows[b][column].abs())).unwrap();
        rows.swap(column, pivot);
        let own = rows[column].clone();
        for (_, row) in rows.iter_mut().enumerate().filter(|(number, _)| *number != column) {
            let factor = row[column] / own[column];
            row.iter_mut().zip(&own).for_each(|(value, own)| *value -= factor * own);
        }
    }
    (0..size).map(|row| rows[row][size] / rows[row][row]).collect()
}

/// The estimate of the mean at some `nodes` and its error, with a Lagrange multiplier. Each station is a row of its
/// own. `variogram` has no nugget, and one node is a point, which has.
fn textbook(known: &[(Place, f64)], nodes: &[Place], variogram: impl Fn(f64) -> f64, nugget: f64) -> [f64; 2] {
    let to_nodes = |place| nodes.iter().map(|&node| variogram(apart(place, node))).sum::<f64>() / nodes.len() as f64;
    let sides: Vec<f64> = known.iter().map(|&(place, _)| to_nodes(place) + nugget).chain([1.0]).collect();
    let row = |a: usize| {
        let between = |b: usize| if a == b { 0.0 } else { variogram(apart(known[a].0, known[b].0)) + nugget };
        (0..known.len()).map(between).chain([1.0, sides[a]]).collect()
    };
    let weights = solve((0..known.len()).map(row).chain([[vec![1.0; known.len()], vec![0.0, 1.0]].concat()]).collect());
    let within = nodes.iter().map(|&node| to_nodes(node)).sum::<f64>() / nodes.len() as f64;
    let explained: f64 = weights.iter().zip(&sides).map(|(weight, side)| weight * side).sum();
    let variance = explained - if nodes.len() > 1 { within + nugget } else { 0.0 };
    [weights.iter().zip(known).map(|(weight, (_, value))| weight * value).sum(), variance.sqrt()]
}

fn reporting(places: &[Place], values: &[f64]) -> Vec<(Place, f64)> {
    places.iter().copied().zip(values.iter().copied()).filter(|(_, value)| !value.is_nan()).collect()
}

fn lattice(low: Place, high: Place, side: usize) -> Vec<Place> {
    let along = |axis: usize, step: usize| low[axis] + (high[axis] - low[axis]) * (step as f64 + 0.5) / side as f64;
    (0..side * side).map(|number| [along(0, number % side), along(1, number / side)]).collect()
}

/// With some noise, and a share of the stations silent.
fn readings_of(rng: &mut Rng, field: &Waves, places: &[Place], noise: f64, silent: f64) -> Vec<f64> {
    places
        .iter()
        .map(|&place| if rng.f64() < silent { f64::NAN } else { field.at(place) + noise * normal(rng) })
        .collect()
}

#[test]
fn points_are_those_of_the_textbook_for_every_model_even_where_stations_share_a_place() {
    type Shape = fn(f64) -> f64;
    let shapes: [(&str, Shape); 6] = [
        ("exponential", |r| 1.0 - (-r).exp()),
        ("stable", |r| 1.0 - (-r.powf(1.5)).exp()),
        ("matern", |r| 1.0 - (1.0 + r) * (-r).exp()),
        ("gaussian", |r| 1.0 - (-r * r).exp()),
        ("spherical", |r| if r < 1.0 { 1.5 * r - 0.5 * r.powi(3) } else { 1.0 }),
        ("linear", |r| r),
    ];
    seeds(200, |rng| {
        let (count, (name, shape)) = (rng.usize(1..40), shapes[rng.usize(..6)]);
        let nugget = if name == "gaussian" || rng.bool() { 0.3 } else { 0.0 };
        let mut places = random_places(rng, count);
        places.extend_from_within(..if nugget > 0.0 { count / 4 } else { 0 });
        let mut values: Vec<f64> =
            places.iter().map(|_| if rng.u8(..5) == 0 { f64::NAN } else { normal(rng) }).collect();
        values[0] = 1.0;
        let (stations, point) = (planar(&places), random_places(rng, 1)[0]);
        let model = given(&format!("{name}(sill=2, range=30, nugget={nugget})"));
        let found = kriged(&stations, vec![Target::point(&stations, point)], model, &values)[0];
        let known = reporting(&places, &values);
        let [value, error] = textbook(&known, &[point], |distance| 2.0 * shape(distance / 30.0), nugget);
        assert!((found.value - value).abs() < 1e-7 && (found.error - error).abs() < 1e-7, "{found:?} {value} {error}");
        assert_eq!(found.stations as usize, known.len());
    });
}

#[test]
fn a_point_at_a_station_has_its_reading_and_twins_without_a_nugget_count_as_their_mean() {
    let (twins, model) = (planar(&[[0.0, 0.0], [9.0, 0.0], [0.0, 0.0]]), given("linear sill=1 range=1"));
    let points = [[0.0, 0.0], [3.0, 0.0]].map(|place| Target::point(&twins, place));
    let found = kriged(&twins, points.into(), model, &[1.0, 11.0, 3.0]);
    assert_eq!(found[0], Estimate { value: 2.0, error: 0.0, stations: 2 });
    // A Brownian bridge.
    assert!((found[1].value - 5.0).abs() < 1e-12 && (found[1].error - 2.0).abs() < 1e-12);
}

#[test]
fn a_zone_is_near_the_limit_of_ever_finer_nodes() {
    seeds(10, |rng| {
        let (places, field) = (random_places(rng, 30), Waves::new(rng, 40.0));
        let (stations, values) = (planar(&places), readings_of(rng, &field, &places, 0.2, 0.1));
        let low = [rng.f64() * 70.0, rng.f64() * 70.0];
        let high = low.map(|start| start + 5.0 + rng.f64() * 60.0);
        let model = given("exponential sill=1 range=40 nugget=0.04");
        let found = kriged(&stations, vec![rectangle(&stations, low, high)], model, &values)[0];
        let [value, error] =
            textbook(&reporting(&places, &values), &lattice(low, high, 36), |h| 1.0 - (-h / 40.0).exp(), 0.04);
        assert!((found.value - value).abs() < 0.06 * error && (found.error / error - 1.0).abs() < 0.05, "{found:?}");
    });
}

#[test]
fn a_weighted_region_is_the_weighted_mean_of_its_cells() {
    let rng = &mut Rng::with_seed(1);
    let (places, field) = (random_places(rng, 40), Waves::new(rng, 40.0));
    let (stations, values) = (planar(&places), readings_of(rng, &field, &places, 0.0, 0.0));
    let grid: Grid = "width=10 height=10 dx=10".parse().unwrap();
    let cells = vec![Partial { x: 1, y: 2, weight: 300.0 }, Partial { x: 8, y: 6, weight: 100.0 }];
    let both = Target::mean_of(&stations, &Weighted::new(&grid, cells).unwrap().into(), 100).unwrap();
    let each = [rectangle(&stations, [10.0, 20.0], [20.0, 30.0]), rectangle(&stations, [80.0, 60.0], [90.0, 70.0])];
    let found = kriged(&stations, [&[both], &each[..]].concat(), given("exponential sill=1 range=40"), &values);
    assert!((found[0].value - (0.75 * found[1].value + 0.25 * found[2].value)).abs() < 2e-3);
    assert!((found[0].error / (0.75 * found[1].error).hypot(0.25 * found[2].error) - 1.0).abs() < 0.03);
}

#[test]
fn the_nearest_stations_of_a_large_network_give_nearly_what_all_would() {
    let rng = &mut Rng::with_seed(2);
    let (places, field) = (random_places(rng, 450), Waves::new(rng, 30.0));
    let stations = planar(&places);
    // The last step is too sparse for the patches of the whole network.
    for (nugget, silent) in [(0.0_f64, 0.15), (0.5, 0.15), (0.1, 0.9)] {
        let values = readings_of(rng, &field, &places, nugget.sqrt(), silent);
        let model = given(&format!("exponential sill=1 range=30 nugget={nugget}"));
        for [low, high] in [[[5.0, 5.0], [95.0, 90.0]], [[40.0, 40.0], [52.0, 60.0]], [[90.0, 0.0], [130.0, 100.0]]] {
            let found = kriged(&stations, vec![rectangle(&stations, low, high)], model, &values)[0];
            let [value, error] =
                textbook(&reporting(&places, &values), &lattice(low, high, 50), |h| 1.0 - (-h / 30.0).exp(), nugget);
            let ratio = found.error / error;
            assert!((found.value - value).abs() < error && (0.9..1.3).contains(&ratio), "{found:?} {value} {error}");
        }
    }
}

#[test]
fn a_fitted_variogram_gives_honest_errors_at_calm_steps_and_at_wild_ones() {
    let zones = [[[0.0, 0.0], [100.0, 100.0]], [[10.0, 60.0], [30.0, 90.0]], [[60.0, 10.0], [95.0, 45.0]]];
    for (count, noise) in [(10, 0.1), (50, 0.0), (50, 0.5), (400, 0.2)] {
        let rng = &mut Rng::with_seed(count as u64);
        let places = random_places(rng, count);
        let stations = planar(&places);
        let step = |number: usize| {
            let (field, size) = (Waves::new(rng, 35.0), [1.0, 3.0][number % 2]);
            let values =
                Vec::from_iter(readings_of(rng, &field, &places, noise, 0.15).iter().map(|value| value * size));
            (stations.readings(&values), zones.map(|[low, high]| field.mean(low, high) * size))
        };
        let (steps, truths): (Vec<_>, Vec<_>) = (0..200).map(step).unzip();
        let targets: Arc<[Target]> = zones.map(|[low, high]| rectangle(&stations, low, high)).into();
        let kriging =
            Kriging::new(stations.clone(), targets.clone(), Model::fit(&stations, &steps).unwrap(), true).unwrap();
        let thiessen = Simple::new(stations, targets, Weighting::Nearest);
        let (mut scores, mut errors) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for (number, (readings, truths)) in steps.iter().zip(truths).enumerate() {
            let [ours, theirs] =
                [kriging.estimate(readings), thiessen.estimate(readings)].map(|all| all.unwrap().unwrap());
            for zone in 0..zones.len() {
                scores[number % 2].push((ours[zone].value - truths[zone]) / ours[zone].error);
                errors[0].push(ours[zone].value - truths[zone]);
                errors[1].push(theirs[zone].value - truths[zone]);
            }
        }
        for scores in scores {
            assert!(
                covered(&scores) > 0.9 && typical(&scores) > 0.45,
                "{count}: {} {}",
                covered(&scores),
                typical(&scores)
            );
        }
        assert!(typical(&errors[0]) < 1.02 * typical(&errors[1]));
    }
}

#[test]
fn the_error_allows_for_a_zone_that_is_unlike_the_land_around_it() {
    let (low, high) = ([30.0, 35.0], [65.0, 70.0]);
    let is_inside = |place: &Place| (0..2).all(|axis| (low[axis]..high[axis]).contains(&place[axis]));
    let mut scores = Vec::new();
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let places = random_places(rng, 60);
        let stations = planar(&places);
        let step = |_| {
            let (field, level) = (Waves::new(rng, 100.0), 3.0 * normal(rng));
            let reading = |place: &Place| field.at(*place) + if is_inside(place) { level } else { 0.0 };
            (stations.readings(&Vec::from_iter(places.iter().map(reading))), field.mean(low, high) + level)
        };
        let (steps, truths): (Vec<_>, Vec<_>) = (0..10).map(step).unzip();
        let (targets, model) = ([rectangle(&stations, low, high)], Model::fit(&stations, &steps).unwrap());
        let kriging = Kriging::new(stations, targets.into(), model, true).unwrap();
        for (readings, truth) in steps.iter().zip(truths) {
            let found = kriging.estimate(readings).unwrap().unwrap()[0];
            scores.push((found.value - truth) / found.error);
        }
    }
    assert!(covered(&scores) > 0.9 && typical(&scores) > 0.5, "{} {}", covered(&scores), typical(&scores));
}

#[test]
fn no_bit_depends_on_the_order_of_the_stations_or_on_other_zones_and_steps() {
    seeds(4, |rng| {
        let count = if rng.bool() { 30 } else { 300 };
        // On a lattice, many distances are equal.
        let mut stations: Vec<(Place, [f64; 3])> = (0..count)
            .map(|_| {
                (
                    [rng.u8(..40).into(), rng.u8(..40).into()],
                    [0.1, 0.1, 0.85].map(|silent| if rng.f64() < silent { f64::NAN } else { normal(rng) }),
                )
            })
            .collect();
        let figures = |stations: &[(Place, [f64; 3])], is_alone: bool| {
            let network = planar(&Vec::from_iter(stations.iter().map(|station| station.0)));
            let steps = [0, 1, 2].map(|step| network.readings(&Vec::from_iter(stations.iter().map(|own| own.1[step]))));
            let mut targets = vec![rectangle(&network, [5.0, 5.0], [25.0, 20.0]), Target::point(&network, [7.5, 30.0])];
            targets.extend((!is_alone).then(|| rectangle(&network, [20.0, 10.0], [40.0, 40.0])));
            let model = Model::fit(&network, &steps).unwrap();
            let kriging = Kriging::new(network.clone(), targets.clone().into(), model, true).unwrap();
            let simple = Simple::new(network, targets.into(), Weighting::InverseDistance);
            let at = |step: usize| {
                let both = [kriging.estimate(&steps[step]), simple.estimate(&steps[step])];
                format!("{:?}", both.map(|found| found.unwrap().map(|found| found[..2].to_vec())))
            };
            if is_alone { [2, 1, 0].map(at).into_iter().rev().collect() } else { [0, 1, 2].map(at).to_vec() }
        };
        let first = figures(&stations, false);
        rng.shuffle(&mut stations);
        assert_eq!(first, figures(&stations, true));
    });
}

#[test]
fn too_few_stations_and_far_places_get_no_estimate() {
    let rng = &mut Rng::with_seed(3);
    let places = random_places(rng, 12);
    let stations = planar(&places);
    let of_first = |count: usize| {
        stations.readings(&Vec::from_iter((0..12).map(|at| if at < count { places[at][0].sin() } else { f64::NAN })))
    };
    assert_eq!(Model::fit(&stations, [&of_first(7)]), None);
    assert_eq!(Model::fit(&stations, [&of_first(2); 50]), None);
    let model = Model::fit(&stations, [&of_first(12)]).unwrap();
    let targets = [[50.0, 50.0], [500.0, 50.0], [1e300, 0.0]].map(|place| Target::point(&stations, place));
    let kriging = Kriging::new(stations.clone(), targets.into(), model, true).unwrap();
    assert_eq!(kriging.estimate(&of_first(2)), Ok(None));
    // Three that happen to agree are no proof of an even field.
    let even = stations.readings(&Vec::from_iter((0..12).map(|at| if at < 3 { 0.7 } else { f64::NAN })));
    let found = kriging.estimate(&even).unwrap().unwrap();
    assert!(found[0].value == 0.7 && found[0].error > 0.3);
    assert!(found[1..].iter().all(|far| far.value.is_nan() && far.error.is_nan() && far.stations == 0));
}

#[test]
fn the_antimeridian_and_the_pole_are_no_borders() {
    let rng = &mut Rng::with_seed(4);
    let places = Vec::from_iter(random_places(rng, 30).iter().map(|[x, y]| [x / 5.0 - 10.0, 80.0 + y / 10.0]));
    let values = Vec::from_iter(places.iter().map(|_| normal(rng)));
    let [here, there] = [0.0, 180.0].map(|turn: f64| {
        let turned = places.iter().map(|[x, y]| [(x + turn + 180.0).rem_euclid(360.0) - 180.0, *y]).collect();
        let stations = Arc::new(Stations::new(turned, true, 4326).unwrap());
        let zone = Region::rectangle([turn - 4.0, 82.0], [turn + 7.0, 90.0]).unwrap();
        let target = Target::mean_of(&stations, &zone, 100).unwrap();
        (kriged(&stations, vec![target], given("exponential sill=1 range=200"), &values)[0], stations.inside(&zone))
    });
    assert!((here.0.value - there.0.value).abs() < 1e-9 && (here.0.error - there.0.error).abs() < 1e-9);
    let inside = (0..30).filter(|&at| (-4.0..7.0).contains(&places[at][0]) && places[at][1] > 82.0).collect();
    assert_eq!((&here.1, &there.1), (&Ok(inside), &here.1));
    assert!(
        Stations::new(vec![[0.0, 91.0]], true, 0).is_err() && Stations::new(vec![[f64::NAN, 0.0]], false, 0).is_err()
    );
}

#[test]
fn the_simple_methods_are_those_of_brute_force() {
    seeds(20, |rng| {
        let (count, field) = (rng.usize(5..60), Waves::new(rng, 40.0));
        let (places, silent) = (random_places(rng, count), rng.f64() * 0.9);
        let mut values = readings_of(rng, &field, &places, 0.0, silent);
        values[0] = 0.5;
        let (stations, known, point) = (planar(&places), reporting(&places, &values), random_places(rng, 1)[0]);
        let nearest = |to: Place| known.iter().min_by(|a, b| apart(a.0, to).total_cmp(&apart(b.0, to))).unwrap().1;
        let inverse = |to: Place| {
            let sum = |of: fn(f64) -> f64| known.iter().map(|own| of(own.1) / apart(own.0, to).powi(2)).sum::<f64>();
            sum(|value| value) / sum(|_| 1.0)
        };
        let zone = Target::mean_of(&stations, &"(20,10),(70,80)".parse().unwrap(), 1000).unwrap();
        let targets: Arc<[Target]> = [Target::point(&stations, point), zone].into();
        let oracles: [&dyn Fn(Place) -> f64; 2] = [&nearest, &inverse];
        for (weighting, oracle) in [Weighting::Nearest, Weighting::InverseDistance].into_iter().zip(oracles) {
            let simple = Simple::new(stations.clone(), targets.clone(), weighting);
            let found = simple.estimate(&stations.readings(&values)).unwrap().unwrap();
            let mean = lattice([20.0, 10.0], [70.0, 80.0], 100).into_iter().map(oracle).sum::<f64>() / 1e4;
            assert!((found[0].value - oracle(point)).abs() < 1e-12 && (found[1].value - mean).abs() < 0.02);
        }
    });
}

#[test]
fn a_variogram_is_read_as_it_is_shown_and_mistakes_are_named() {
    let text = "matern sill=2.5 range=80 nugget=1e-7";
    assert_eq!(text.parse::<Variogram>().unwrap().to_string(), text);
    for (text, cause) in [
        ("", "exponential, stable, matern"),
        ("linear sill=1", "needs a sill and a range"),
        ("linear sill=0 range=1", "above 0"),
        ("linear sill=-1 range=1", "but is '-1'"),
        ("linear sill=nan range=1", "but is 'nan'"),
        ("linear sill=1 sill=2", "twice"),
        ("linear slope=1", "sill, range, nugget"),
    ] {
        let error = text.parse::<Variogram>().unwrap_err();
        assert!(format!("{error} {error:?}").contains(cause), "{error}");
    }
}
