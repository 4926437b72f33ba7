//! A quick, seeded version of the fuzz targets.

use fastrand::Rng;
use mrcube_engine::answer::Reduction;
use mrcube_engine::derive::weigh;
use mrcube_engine::raster::to_wkb;
use mrcube_space::grid::{Cell, Grid, Scheme};
use mrcube_space::region::{Laid, LaidCell, Overlap, Region, Rule};
use mrcube_storage::build::{Reports, validate};
use mrcube_storage::format::text;

use crate::archives::memory;
use crate::exercise;
use crate::failures::from_reports;
use crate::fixtures::*;
use crate::series::{FORMATS, pack_in, random_snapshots};

fn mutate(rng: &mut Rng, original: &[u8]) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..rng.usize(1..3) {
        let place = rng.usize(..bytes.len());
        match rng.u8(..10) {
            0 => bytes.truncate(place + 1),
            1 => bytes.insert(place, bytes[rng.usize(..bytes.len())]),
            2 => bytes[place] = rng.choice([0, 1, 0x7f, 0x80, 0xff]).unwrap(),
            3 | 4 => bytes[place] = bytes[place].wrapping_add(1),
            _ => bytes[place] ^= 1 << rng.u8(..8),
        }
    }
    bytes
}

/// Mutates samples, and checks that the decoder both accepts and refuses some.
/// With `MRCUBE_CORPUS` set, also saves the samples there for the fuzz target `name` to start from.
fn hammer(name: &str, sample: impl Fn(&mut Rng) -> Vec<u8>, decoder: fn(&[u8]) -> bool) {
    let mut outcomes = [0; 2];
    seeds(80, |rng| {
        let original = sample(rng);
        assert!(decoder(&original));
        if let Some(corpus) = std::env::var_os("MRCUBE_CORPUS") {
            let folder = std::path::Path::new(&corpus).join(name);
            std::fs::create_dir_all(&folder).unwrap();
            std::fs::write(folder.join(format!("seed-{}", crc32fast::hash(&original))), &original).unwrap();
        }
        (0..40).for_each(|_| outcomes[usize::from(decoder(&mutate(rng, &original)))] += 1);
    });
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}

fn random_cube(rng: &mut Rng) -> Vec<u8> {
    let scheme = rng.choice(ALL_SCHEMES).unwrap();
    let grid = random_placed_grid(rng, 6, scheme);
    let (_, cube) = random_snapshots(rng, &grid, 1).remove(0);
    match rng.u8(..4) {
        0 => erased(&cube, &random_failures(rng, &grid), rng.bool()),
        1 => rollup(&[erased(&cube, &random_failures(rng, &grid), false), cube]),
        2 if scheme == Scheme::Sum => {
            from_reports(&grid, &[(Cell::new(0, 0, 0), 1.5), (Cell::new(grid.top(), 0, 0), 1.5)])
        }
        _ => cube,
    }
}

#[test]
fn mutated_cubes_never_panic() {
    hammer("cube", random_cube, exercise::cube);
}

#[test]
fn mutated_series_never_panic() {
    let sample = |rng: &mut Rng| {
        let (scheme, count) = (rng.choice(ALL_SCHEMES).unwrap(), rng.choice([1, 3, 40]).unwrap());
        let grid = random_placed_grid(rng, 3, scheme);
        pack_in(rng.choice(FORMATS).unwrap(), &random_snapshots(rng, &grid, count)).unwrap()
    };
    hammer("series", sample, exercise::series);
}

#[test]
fn mutated_levels_never_panic() {
    let sample = |rng: &mut Rng| {
        let (value, is_of_ones) = (random_values(rng), rng.bool());
        let (_, table) = memory::small_archive(|| match rng.u8(..30) {
            _ if is_of_ones => 1.0,
            0 => f64::NAN,
            _ => value(rng),
        });
        let rows = table.rows.into_inner();
        rng.choice(&rows[1..]).unwrap().1.to_vec()
    };
    hammer("levels", sample, memory::levels);
}

#[test]
fn mutated_expressions_never_panic() {
    let samples = [
        "sqrt(a * a + b ^ 2) % 3.5e1",
        "CASE WHEN a IS NOT NULL AND NOT b < -1 THEN greatest(a, 0) ELSE coalesce(c, pi()) END",
        "CASE a WHEN 1 THEN round(b, 2) END NOT BETWEEN 0 AND 1 OR z IN (1, (2), atan2d(a, b))",
    ];
    hammer("expression", |rng| rng.choice(samples).unwrap().into(), exercise::expression);
}

#[test]
fn mutated_formulas_never_panic() {
    let samples = [
        "x := max(day, a) - b; sum('15 dec to 10 feb', x > 0) FILTER (WHERE month() < c + d) AS n",
        "bins(week, deaccumulate('day from 06:00', shift(a, '-6 hours')), -1, 0) AS b",
        "a - normal_quantile(day, rolling_avg(3, a), 0.9, 1999, 2000, 5) + trend(all, lag(b.c[d = 1], 2))",
        "a + b + c + \"d\" + run_steps('12 hours', e > 0, 2) + shift(median(season, c), '1 month')",
        "f(p, x, n = 2) := (y := lead(x, n); at_max(p, day_in(p, '1 jul'), y)); f(week, a, n => 1) + step_days()",
        "carry('week from sun', 0, least(previous + a, 9) * (b > 0)) - running_sum(all, a)",
        "rank(all, a) + standardize(month, a, 'gamma', NULL, NULL) AS r; quantile_map(all, a, -a, 2000, 2000) AS m",
        "standardize(all, a, 'loglogistic', 2000, 2000) * above_normal(day, a, 0.9, 2000, 2000, 3)",
        "max(day, avg(zone, regrid(a, b), b) - sum(zone, a) FILTER (WHERE b > 0)) AS z; avg(day, a) AS c",
        "avg(across member, a) + frost_days(week, with_unit(a, 'degC')) + spi(with_unit(b, 'mm'), 1, NULL, NULL)",
    ];
    hammer("formula", |rng| rng.choice(samples).unwrap().into(), exercise::formula);
}

#[test]
fn mutated_grids_never_panic() {
    let sample = |rng: &mut Rng| {
        let scheme = rng.choice(ALL_SCHEMES).unwrap();
        let grid = random_placed_grid(rng, 20, scheme);
        if rng.bool() { grid.to_bytes() } else { grid.to_string().into_bytes() }
    };
    hammer("grid", sample, exercise::grid);
}

#[test]
fn mutated_regions_never_panic() {
    let sample = |rng: &mut Rng| {
        let region = random_region(rng, &grid("width=9 height=7"));
        let ring = &region.polygons()[0][0];
        let wkb_start = [1, 6, 0, 0, 0x20, 0, 0, 0, 0, 1, 0, 0, 0, 1, 3, 0, 0, 0];
        match rng.u8(..7) {
            0 => region.to_bytes(),
            5 => {
                let cell = |number| LaidCell {
                    number,
                    area: 3.5,
                    fraction: 1.0 / rng.u8(1..3) as f64,
                    has_center_inside: rng.bool(),
                };
                let (mesh, cells) = (Grid::index(9, 7, 1, true).unwrap(), (0..63).step_by(5).map(cell).collect());
                Region::from(Laid::new(&mesh, cells, Overlap { share: 0.5, holds_grid: true }).unwrap()).to_bytes()
            }
            4 => weigh(&region, &mut open(&counting(&grid("width=9 height=7 y0=7 dy=-1"))), None, Rule::Area)
                .unwrap()
                .to_bytes(),
            1 => [&wkb_start, &region.to_bytes()[9..]].concat(),
            2 => format!("SRID=1;GEOMETRYCOLLECTION({region},POINT EMPTY)").into_bytes(),
            3 => format!("{ring:.1?}").into_bytes(),
            _ => format!(r#"{{"type":"Feature","geometry":{{"type":"Polygon","coordinates":[{ring:.1?}]}}}}"#)
                .into_bytes(),
        }
    };
    hammer("region", sample, exercise::region);
}

#[test]
fn mutated_states_never_panic() {
    let sample = |rng: &mut Rng| {
        let grid = random_grid(rng, 6, Scheme::Sum);
        match rng.u8(..4) {
            0 => collect(&grid, &random_readings(rng, &grid)).to_bytes(),
            1 => rollup_state(&[random_cube(rng)]).to_bytes().unwrap(),
            2 => to_wkb(&mut open(&counting(&grid)), 0, Reduction::Avg).unwrap(),
            _ => {
                let mut reports = Reports::new(grid.clone()).unwrap();
                random_failures(rng, &grid).into_iter().for_each(|cell| reports.add(cell, 2.5).unwrap());
                reports.to_bytes()
            }
        }
    };
    hammer("state", sample, exercise::state);
}

#[test]
fn a_damaged_dump_is_refused_not_misread() {
    seeds(60, |rng| {
        let cube = random_cube(rng);
        let dump = text::encode(&cube).unwrap();
        for _ in 0..50 {
            let binary = mutate(rng, &cube);
            assert!(binary == cube || validate(&binary).is_err());
            let read = text::decode(&String::from_utf8_lossy(&mutate(rng, dump.as_bytes())));
            assert!(read.and_then(|bytes| validate(&bytes).map(|()| bytes)).ok().is_none_or(|bytes| bytes == cube));
        }
    });
}
