//! Cubes and weighted regions that are worked out from cubes.

use std::f64::consts::LN_2;

use mrcube_base::{Error, Result};
use mrcube_engine::answer::Question;
use mrcube_engine::derive::{Resampling, reduce, resample, to_values, weigh};
use mrcube_query::Expression;
use mrcube_space::grid::{Cell, Grid, GridSpec, Scheme};
use mrcube_space::region::{Coverage, Region, Rule};
use mrcube_storage::build::validate;

use crate::fixtures::*;
use crate::oracle::cell_values;

const NULL: f64 = f64::NAN;

fn calc(expression: &str, cubes: &[Vec<u8>]) -> Result<Vec<u8>> {
    expression.parse::<Expression>()?.apply(&mut cubes.iter().map(|cube| open(cube)).collect::<Vec<_>>())?.finish()
}

fn values(cube: &[u8]) -> Vec<f64> {
    to_values(&mut open(cube)).unwrap()
}

fn assert_same(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let agree = |(a, b): (&f64, &f64)| (a.is_nan() && b.is_nan()) || (a - b).abs() <= tolerance * a.abs().max(1.0);
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(agree),
        "{what}: {found:?} is not {expected:?}"
    );
}

#[test]
fn exp_and_ln_have_the_bits_of_libm() {
    let grid = grid("width=256 height=16");
    seeds(60, |rng| {
        let size = 10f64.powi(rng.i32(-12..4));
        let mut next: Box<dyn FnMut() -> f64> = match rng.u8(..4) {
            0 => Box::new(|| 1.0 + size * (rng.f64() - 0.5)),
            1 => Box::new(|| f64::from_bits(rng.u64(..1e300f64.to_bits()))),
            2 => Box::new(|| f64::from(rng.i16(-1900..1900)) * LN_2 / 2.0),
            _ => Box::new(|| size * (rng.f64() - 0.5)),
        };
        let input = [dense(&grid, |_, _| next())];
        for (formula, function) in [("least(exp(a), 1e300)", libm::exp as fn(f64) -> f64), ("ln(a)", libm::log)] {
            let exact = values(&input[0]).into_iter().map(function);
            let expected: Vec<_> = exact.map(|x| if x.is_finite() { x.min(1e300) } else { NULL }).collect();
            assert_same(&values(&calc(formula, &input).unwrap()), &expected, 0.0, formula);
        }
    });
}

#[test]
fn expressions_read_as_sql_and_an_empty_cell_empties_them_unless_it_is_dealt_with() {
    let inputs = [[3.0, -2.0, NULL, 0.0], [4.0, NULL, 5.0, 0.0]]
        .map(|row| dense(&grid("width=4 height=1"), |x, _| row[x as usize]));
    for (expression, expected) in [
        ("1 + 2 * A - b / 2 -- a comment", [5.0, NULL, NULL, 1.0]),
        ("-a ^ 2 + 2 ^ 3 ^ 2 + 7 % 4", [76.0, 71.0, NULL, 67.0]),
        ("sqrt(power(a, 2) + b * b)", [5.0, NULL, NULL, 0.0]),
        ("coalesce(a / b, -1)", [0.75, -1.0, -1.0, -1.0]),
        ("greatest(a, 1, b)", [4.0, NULL, NULL, 1.0]),
        ("a > 0 or b > 0", [1.0, NULL, NULL, 0.0]),
        ("a IS NULL OR a < 0", [0.0, 1.0, 1.0, 0.0]),
        ("NOT a >= 0 AND true", [0.0, 1.0, NULL, 0.0]),
        ("a + b is not null", [1.0, 0.0, 0.0, 1.0]),
        ("CASE WHEN a > 0 OR b > 0 THEN 1e1 WHEN a <> 0 THEN .5 END", [10.0, 0.5, 10.0, NULL]),
        ("case a when 3 then b when 0 then 8 else 9 end", [4.0, 9.0, 9.0, 8.0]),
        ("(a BETWEEN -2 AND 0) + 2 * (a NOT IN (0, 3))", [0.0, 3.0, NULL, 1.0]),
        ("nullif(a, 3) + ln(a + 2)", [NULL, NULL, NULL, 2f64.ln()]),
        ("round(a / 2 + 1) + round(a / 7, 2) + sind(30) + cosd(180)", [1.93, -0.79, NULL, 0.5]),
    ] {
        assert_same(&values(&calc(expression, &inputs).unwrap()), &expected, 1e-15, expression);
    }
}

#[test]
fn faults_in_an_expression_are_named_with_their_place() {
    let cube = [counting(&grid("width=2 height=2"))];
    for (expression, words) in [
        ("a +", "character 4, where it ends"),
        ("", "character 1"),
        ("(a * 2))", "character 8, near \")\""),
        ("é + a $", "\"é\" at character 1"),
        ("a + b", "\"b\" at character 5: 1 cube is given"),
        ("a * speed", "\"speed\" at character 5"),
        ("1 + sqrt(a, 2)", "\"sqrt\" of 2 arguments at character 5"),
        ("sqrt(a * a + 1", "character 15, where it ends"),
        ("case when a then 1", "character 19"),
        (&"(".repeat(9000), "nesting"),
        (&"case when ".repeat(900), "nesting"),
        // A parser that tried a faulty operand twice would never finish these.
        (&"a + b * a ^ (".repeat(30), "where it ends"),
        (&"a or b and not a < b between a and b - -b % abs(".repeat(30), "where it ends"),
        (&"case a when b * b + b then a in (b, b + a / ".repeat(15), "where it ends"),
        (&"a+".repeat(9000), "characters"),
    ] {
        let message = calc(expression, &cube).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert!(
        calc(&("- ".repeat(2000) + &"(".repeat(32) + "a" + &")".repeat(32) + &"+0".repeat(2000)), &cube).unwrap()
            == cube[0]
    );
    assert!(matches!(
        calc("a", &[cube[0].clone(), counting(&grid("width=2 height=2 x0=1"))]),
        Err(Error::UnlikeCells(_))
    ));
}

#[test]
fn derived_cubes_are_those_of_their_values() {
    seeds(100, |rng| {
        let scheme = rng.choice(ALL_SCHEMES).unwrap();
        let grid = random_placed_grid(rng, 36, scheme);
        let readings = [(); 2].map(|()| random_readings(rng, &grid));
        let cubes = readings.each_ref().map(|readings| cube_of(&grid, readings));
        let [a, b] = readings.each_ref().map(|readings| cell_values(&grid, readings));
        let cube_of = |value: &dyn Fn(usize) -> f64| {
            dense(&grid, |x, y| {
                Some(value((y * grid.width() + x) as usize)).filter(|value| value.is_finite()).unwrap_or(NULL)
            })
        };
        assert!(calc("a * b - a", &cubes).unwrap() == cube_of(&|cell| a[cell] * b[cell] - a[cell]));
        assert!(calc("a IS NULL", &cubes).unwrap() == cube_of(&|cell| a[cell].is_nan().into()));
        let reduced = |stat: &str| reduce(&mut open(&cubes[0]), stat.parse().unwrap()).unwrap().finish().unwrap();
        let width = grid.width();
        let own = |cell: usize| readings[0].iter().filter(move |r| (r.1 * width + r.0) as usize == cell).map(|r| r.2);
        assert!(reduced("avg") == cube_of(&|cell| a[cell]));
        assert!(reduced("max") == cube_of(&|cell| own(cell).fold(NULL, f64::max)));
        assert!(reduced("count") == cube_of(&|cell| if a[cell].is_nan() { NULL } else { own(cell).count() as f64 }));
        for method in [Resampling::Avg, Resampling::Sum, Resampling::Nearest] {
            assert!(resample(&mut open(&cubes[0]), &grid, method).unwrap().finish().unwrap() == reduced("avg"));
        }
    });
    let twice = cube_of(&grid("width=2 height=1"), &[(0, 0, 1.0), (0, 0, 3.0), (1, 0, 5.0)]);
    let deviations = |stat: &str| values(&reduce(&mut open(&twice), stat.parse().unwrap()).unwrap().finish().unwrap());
    assert_same(
        &[deviations("stddev"), deviations("stddev_pop")].concat(),
        &[2f64.sqrt(), NULL, 1.0, 0.0],
        0.0,
        "stddev",
    );
}

#[test]
fn what_depends_on_a_cell_that_is_lost_for_good_is_lost_too() {
    for scheme in ALL_SCHEMES.map(Scheme::name) {
        let grid = grid(&format!("width=16 height=8 lonlat=true scheme={scheme}"));
        let cube = erased(
            &counting(&grid),
            &[(6, 6), (7, 6), (6, 7), (7, 7), (12, 3)].map(|(x, y)| Cell::new(0, x, y)),
            false,
        );
        let coarse = GridSpec {
            width: 8,
            height: 4,
            frame: mrcube_space::grid::Frame { dx: 2.0, dy: 2.0, ..*grid.frame() },
            ..grid.spec()
        };
        let derived = [
            calc("coalesce(a, 0)", std::slice::from_ref(&cube)),
            reduce(&mut open(&cube), "max".parse().unwrap()).and_then(|cube| cube.finish()),
            resample(&mut open(&cube), &coarse.build().unwrap(), Resampling::Sum).and_then(|cube| cube.finish()),
        ];
        for derived in derived.map(Result::unwrap) {
            assert_eq!(validate(&derived), Ok(()));
            assert_eq!(sum(&derived, "(0,0),(8,8)", Rule::Center), None);
            assert_eq!(
                sum(&derived, "(8,0),(16,8)", Rule::Center),
                sum(&counting(&grid), "(8,0),(16,8)", Rule::Center)
            );
        }
    }
}

/// Two grids over about the same ground, which may be in degrees, and written a turn apart.
fn overlapping_grids(rng: &mut fastrand::Rng) -> [Grid; 2] {
    let lonlat = rng.bool();
    [0.0, if lonlat { -360.0 } else { 0.0 }].map(|shift| {
        let (cells, side) = ([rng.u32(1..20), rng.u32(1..20)], rng.choice([10.0, 13.0]).unwrap());
        let [dx, dy] = cells.map(|cells| side / f64::from(cells));
        let (y0, dy) = if rng.bool() { (40.0, dy) } else { (51.0, -dy) };
        grid(&format!(
            "width={} height={} x0={} y0={y0} dx={dx} dy={dy} lonlat={lonlat}",
            cells[0],
            cells[1],
            200.0 + shift + rng.f64()
        ))
    })
}

fn cell_region(grid: &Grid, (x, y): (u32, u32)) -> [[f64; 2]; 2] {
    let bounds = grid.bounds(Cell::new(0, x, y).rect());
    [bounds.low, bounds.high]
}

#[test]
fn resampling_is_asking_for_each_new_cell() {
    seeds(100, |rng| {
        let [source, target] = overlapping_grids(rng);
        let cube = dense(&source, |_, _| if rng.u8(..5) == 0 { NULL } else { rng.f64() });
        let boxes: Vec<Region> = target
            .extent(0)
            .cells()
            .map(|cell| cell_region(&target, cell))
            .map(|[a, b]| Region::rectangle(a, b).unwrap())
            .collect();
        let answers = |rule| ask_all(&cube, &Coverage::of_all(&boxes, &source, rule).unwrap(), Question::Sums);
        let resampled = |method| values(&resample(&mut open(&cube), &target, method).unwrap().finish().unwrap());
        // In degrees a rule weighs part of a cell by its share of the height, and resampling by its true area.
        let tolerance = if source.frame().lonlat { 0.12 } else { 1e-9 };
        let averages: Vec<f64> = answers(Rule::Area).iter().map(|answer| answer.avg().unwrap_or(NULL)).collect();
        assert_same(&resampled(Resampling::Avg), &averages, tolerance, "avg");
        let sums: Vec<f64> =
            answers(Rule::Fraction).iter().map(|answer| answer.sum().unwrap().unwrap_or(NULL)).collect();
        assert_same(&resampled(Resampling::Sum), &sums, tolerance, "sum");
        let under = |(x, y)| {
            source
                .locate(target.axes()[0].center(x), target.axes()[1].center(y))
                .map_or(NULL, |(x, y)| values(&cube)[(y * source.width() + x) as usize])
        };
        assert_same(
            &resampled(Resampling::Nearest),
            &target.extent(0).cells().map(under).collect::<Vec<_>>(),
            0.0,
            "nearest",
        );
    });
}

#[test]
fn resampling_a_globe_keeps_its_total_and_its_area_mean() {
    let cube =
        dense(&grid("width=36 height=19 y0=90 dx=10 dy=-10 centered=true srid=4326"), |x, y| f64::from(x + y * y));
    let (target, whole) = (grid("width=50 height=7 x0=-180 y0=-91 dx=7.2 dy=26 srid=4326"), "(-180,-99),(180,99)");
    let onto = |method| resample(&mut open(&cube), &target, method).unwrap().finish().unwrap();
    let figures = |total: &[u8], mean: &[u8]| {
        [sum(total, whole, Rule::Center).unwrap(), ask(mean, whole, Rule::Area).avg().unwrap()]
    };
    assert_same(&figures(&onto(Resampling::Sum), &onto(Resampling::Avg)), &figures(&cube, &cube), 1e-12, "globe");
}

#[test]
fn a_cells_weight_is_the_sum_of_the_weights_over_the_regions_part_in_it() {
    seeds(200, |rng| {
        let ([own, other], rule) = (overlapping_grids(rng), rng.choice(Rule::ALL).unwrap());
        let target = if rng.u8(..4) == 0 { &own } else { &other };
        let people = dense(&own, |_, _| if rng.u8(..5) == 0 { NULL } else { rng.f64() * 100.0 });
        let [a, b] = [(); 2]
            .map(|()| target.axes().map(|axis| axis.coordinate((rng.f64() * 1.4 - 0.2) * f64::from(axis.cells))));
        let region = weigh(&Region::rectangle(a, b).unwrap(), &mut open(&people), Some(target), rule).unwrap();
        // The part of the region in a cell, between two latitudes.
        let sum_over = |cell, [south, north]: [f64; 2]| {
            let [low, high] = cell_region(target, cell);
            let [low, high] = [[0, 1].map(|d| low[d].max(a[d].min(b[d]))), [0, 1].map(|d| high[d].min(a[d].max(b[d])))];
            let [low, high] = [[low[0], low[1].max(south)], [high[0], high[1].min(north)]];
            let part =
                if low[0] < high[0] && low[1] < high[1] { Region::rectangle(low, high).unwrap() } else { return 0.0 };
            ask_all(&people, &[Coverage::of(&part, &own, rule).unwrap()], Question::Sums)[0]
                .sum()
                .unwrap()
                .unwrap_or(0.0)
        };
        // Under `area`, the piece of a weight's cell that lies in a cell has the area of its own latitudes.
        let mean_cosine =
            |[south, north]: [f64; 2]| (north.to_radians().sin() - south.to_radians().sin()) / (north - south);
        let by_rows = |cell: (u32, u32), row: u32| {
            let (whole, [south, north]) =
                (own.axes()[1].interval(row, row + 1), target.axes()[1].interval(cell.1, cell.1 + 1));
            let piece = [whole[0].max(south), whole[1].min(north)];
            if piece[0] < piece[1] { sum_over(cell, whole) * mean_cosine(piece) / mean_cosine(whole) } else { 0.0 }
        };
        let sum = |cell| match rule {
            Rule::Area if own.is_in_degrees() => (0..own.height()).map(|row| by_rows(cell, row)).sum(),
            _ => sum_over(cell, [f64::MIN, f64::MAX]),
        };
        let sums: Vec<f64> = target.extent(0).cells().map(sum).collect();
        let found = weights(&Coverage::of(&region, target, rng.choice(Rule::ALL).unwrap()).unwrap());
        assert_same(&found, &sums, 1e-8, rule.name());

        assert_eq!(region.to_string().parse::<Region>().as_ref(), Ok(&region));
        assert_eq!(Region::from_bytes(&region.to_bytes()).as_ref(), Ok(&region));
        let elsewhere = if std::ptr::eq(target, &own) { &other } else { &own };
        assert!(matches!(Coverage::of(&region, elsewhere, Rule::Center), Err(Error::WeightsElsewhere(_))));
    });
    let negative = dense(&grid("width=2 height=1"), |x, _| -f64::from(x));
    let weigh = |region: &str| weigh(&region.parse().unwrap(), &mut open(&negative), None, Rule::Fraction).map(drop);
    assert!(
        weigh("(0,0),(1,1)").is_ok() && weigh("(0,0),(2,1)").unwrap_err().to_string().contains("(1.5, 0.5) is -1.0")
    );
}

fn assert_past<T>(result: Result<T>, what: &str) {
    assert!(matches!(result, Err(Error::PastLimit { limit, .. }) if limit.what.starts_with(what)));
}

#[test]
fn only_cells_that_have_a_weight_count_towards_the_limit() {
    let side = 4100;
    let (wide, everywhere) = (Grid::unit(side, side).unwrap(), "(0,0),(4100,4100)".parse::<Region>().unwrap());
    let one_cell = dense(&grid("width=1 height=1 dx=4100 dy=4100"), |_, _| 1.0);
    assert_past(weigh(&everywhere, &mut open(&one_cell), Some(&wide), Rule::Fraction), "cells in a weighted");

    let few = cube_of(&wide, &[(7, 9, 2.0), (4000, 9, 0.0), (8, 4099, 3.0)]);
    let weighted = weigh(&everywhere, &mut open(&few), None, Rule::Center).unwrap();
    let cells = weighted.weights().unwrap().cells().iter().map(|cell| (cell.x, cell.y, cell.weight));
    assert_eq!(cells.collect::<Vec<_>>(), [(7, 9, 2.0), (8, 4099, 3.0)]);
}

#[test]
fn a_resampling_keeps_to_its_limits() {
    let one_cell = dense(&grid("width=1 height=1 dx=40000 dy=40000"), |_, _| 1.0);
    let just_too_large = Grid::unit(32_768, 32_769).unwrap();
    assert_past(resample(&mut open(&one_cell), &just_too_large, Resampling::Nearest), "cells in a grid");

    let one_row = dense(&grid("width=70000 height=1 dx=1 dy=70000"), |_, _| 1.0);
    let one_column = grid("width=1 height=70000 dx=70000 dy=1");
    assert_past(resample(&mut open(&one_row), &one_column, Resampling::Avg), "pairs of tiles");
}

#[test]
fn a_vast_sparse_grid_is_resampled_by_its_readings_alone() {
    let vast = cube_of(&Grid::unit(1 << 20, 1 << 20).unwrap(), &[(5, 5, 1.0), (1_000_000, 900_000, 4.0)]);
    let total = resample(&mut open(&vast), &grid("width=1 height=1 dx=2e6 dy=2e6"), Resampling::Sum).unwrap();
    assert_eq!(values(&total.finish().unwrap()), [5.0]);
}
