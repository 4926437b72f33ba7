//! `region_estimate`, on cubes with scattered readings and with losses.

use fastrand::Rng;
use mrcube_sensors::estimate::{Estimate, region_estimate};
use mrcube_sensors::recover::{Failures, recover_area};
use mrcube_space::grid::{Cell, Scheme};
use mrcube_space::region::{Coverage, Region, Rule};

use super::{Waves, covered, typical};
use crate::fixtures::*;

const INTACT: Failures = Failures { cells: &[], junctions: false };

fn estimate(cube: &[u8], region: &Region, variogram: Option<&str>) -> Estimate {
    region_estimate(&mut open(cube), region, Rule::Center, variogram).unwrap()
}

/// The region of some cells, and the mean of a field at their centres.
fn cells(field: &Waves, [x0, y0, x1, y1]: [u32; 4]) -> (Region, f64) {
    let values = (y0..y1).flat_map(|y| (x0..x1).map(move |x| field.at([x, y].map(f64::from))));
    let region = Region::rectangle([x0, y0].map(f64::from), [x1, y1].map(f64::from)).unwrap();
    (region, values.sum::<f64>() / f64::from((x1 - x0) * (y1 - y0)))
}

#[test]
fn just_the_answers_that_are_recovered_exactly_have_no_error() {
    seeds(600, |rng| {
        let scheme = rng.choice(SCHEMES).unwrap();
        let (grid, rule) = (random_grid(rng, 8, scheme), rng.choice([Rule::Center, Rule::Fraction]).unwrap());
        let (failed, region, junctions) = (random_failures(rng, &grid), random_region(rng, &grid), rng.bool());
        let cube = erased(&dense(&grid, |_, _| rng.f64() * 9.0 - 2.0), &failed, junctions);
        let coverage = Coverage::of(&region, &grid, rule).unwrap();
        let (weight, recovery) =
            (coverage.total_weight().to_f64(), recover_area(&mut open(&cube), INTACT, Some(coverage), false));
        let found = region_estimate(&mut open(&cube), &region, rule, Some("linear sill=1 range=1 nugget=1")).unwrap();
        match recovery.unwrap().0 {
            _ if weight == 0.0 => assert_eq!((found.avg, found.stderr), (None, None)),
            exact if exact.exact => {
                assert!((found.avg.unwrap() - exact.sum.unwrap() / weight).abs() < 1e-9);
                assert_eq!(found.stderr, Some(0.0));
            }
            _ => assert_ne!(found.stderr, Some(0.0)),
        }
    });
}

#[test]
fn the_parts_of_an_outage_add_up_to_its_sum_and_beat_shares_by_area_with_honest_errors() {
    let (grid, rng) = (unit_grid(24, 24, &[8], Scheme::Sum), &mut Rng::with_seed(1));
    let (mut scores, mut errors) = (Vec::new(), [Vec::new(), Vec::new()]);
    for _ in 0..60 {
        let field = Waves::new(rng, 20.0);
        // All its cells have failed, and its total survives.
        let failed = Vec::from_iter((0..64).map(|number| Cell::new(0, 8 + number % 8, 8 + number / 8)));
        let cube = erased(&dense(&grid, |x, y| field.at([x, y].map(f64::from))), &failed, false);
        let [west, east, whole] =
            [[8, 8, 11, 16], [11, 8, 16, 16], [8, 8, 16, 16]].map(|corners| cells(&field, corners));
        let [ours, rest] = [&west, &east].map(|part| estimate(&cube, &part.0, None));
        assert!(
            (3.0 * ours.avg.unwrap() + 5.0 * rest.avg.unwrap() - 8.0 * whole.1).abs() < 1e-9 && ours.readings == 0.0
        );
        scores.push((ours.avg.unwrap() - west.1) / ours.stderr.unwrap());
        errors[0].push(ours.avg.unwrap() - west.1);
        errors[1].push(whole.1 - west.1);
    }
    assert!(covered(&scores) > 0.88 && typical(&scores) > 0.6, "{} {}", covered(&scores), typical(&scores));
    assert!(typical(&errors[0]) < 0.7 * typical(&errors[1]));
}

#[test]
fn scattered_readings_give_honest_errors_even_if_some_are_known_only_by_their_sum() {
    let (grid, rng) = (unit_grid(48, 48, &[16], Scheme::Sum), &mut Rng::with_seed(2));
    let failed = Vec::from_iter((0..256).map(|number| Cell::new(0, 16 + number % 16, 16 + number / 16)));
    let mut scores = [Vec::new(), Vec::new()];
    for _ in 0..60 {
        let field = Waves::new(rng, 20.0);
        let is_read = Vec::from_iter((0..48 * 48).map(|_| rng.u8(..40) == 0));
        let read = grid.extent(0).cells().filter(|(x, y)| is_read[(y * 48 + x) as usize]);
        let read: Vec<(u32, u32)> = read.collect();
        let cube = dense(&grid, |x, y| if read.contains(&(x, y)) { field.at([x, y].map(f64::from)) } else { f64::NAN });
        let (region, truth) = cells(&field, [10, 12, 34, 30]);
        let found = [&cube, &erased(&cube, &failed, false)].map(|cube| estimate(cube, &region, None));
        let inside = read.iter().filter(|(x, y)| (10..34).contains(x) && (12..30).contains(y));
        assert_eq!(found[0].readings, inside.count() as f64);
        scores
            .iter_mut()
            .zip(found)
            .for_each(|(scores, own)| scores.push((own.avg.unwrap() - truth) / own.stderr.unwrap()));
    }
    for scores in scores {
        assert!(covered(&scores) > 0.88 && typical(&scores) > 0.6, "{} {}", covered(&scores), typical(&scores));
    }
}

#[test]
fn a_few_readings_give_no_estimate_without_a_variogram() {
    let (grid, region) = (unit_grid(9, 9, &[3], Scheme::Sum), "(0,0),(9,9)".parse().unwrap());
    let cube = dense(&grid, |x, y| if x == y && x < 3 { 4.0 } else { f64::NAN });
    assert_eq!(estimate(&cube, &region, None), Estimate { avg: None, stderr: None, readings: 3.0 });
    let found = estimate(&cube, &region, Some("linear sill=1 range=1"));
    assert!((found.avg.unwrap() - 4.0).abs() < 1e-12 && found.stderr.unwrap() > 1.0);
    assert_eq!(estimate(&dense(&grid, |_, _| f64::NAN), &region, Some("linear sill=1 range=1")).avg, None);
}
