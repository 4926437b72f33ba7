//! Random formulas against the slow evaluator, and the same bits from every form of input.

use std::collections::BTreeSet;
use std::ops::Bound;
use std::sync::Arc;

use fastrand::Rng;
use mrcube_base::{Error, Mistake};
use mrcube_engine::zonal::Statistic;
use mrcube_query::{Places, Resources, Settings, Zones};
use mrcube_space::grid::{Grid, Scheme};
use mrcube_space::region::{Coverage, Rule};
use mrcube_time::{DAY, HOUR, Time};
use num_rational::BigRational;
use num_traits::Zero;

use super::expression::{Expression, PERIODS, STEP};
use super::feeding::{Form, Input, PLAIN, Question, ROOMY, at, every};
use super::slow::{Given, World};
use crate::fixtures::{dense, open, random_placed_grid, random_region, random_values, seeds, weights};
use crate::oracle::{exact_sum, rational, rounded};

/// Places in [`PERIODS`].
const DAILY: usize = 2;
const MONTH: usize = 6;

/// Two inputs of about two years, with a few gaps. Most cells are complete, so that few results are NULL.
pub fn random_inputs(rng: &mut Rng, grid: &Grid) -> Vec<Input> {
    let cells = grid.extent(0).area() as usize;
    let input = |name| {
        let first = at("2019") - rng.choice([0, 3 * STEP, 40 * DAY]).unwrap();
        let gap = first + rng.i64(..).rem_euclid(3000) * STEP;
        let gap = gap..gap + rng.choice([0, 0, 1, 150]).unwrap() * STEP;
        let times: Vec<Time> =
            (0..rng.i64(2900..3100)).map(|step| first + step * STEP).filter(|time| !gap.contains(time)).collect();
        let mut value = |cell: usize| match cell % 4 {
            0 => f64::from(rng.f32() * 20.0 - 8.0),
            1 if rng.u32(..400) == 0 => f64::NAN,
            1 => f64::from(rng.i8(-3..4)),
            2 => (rng.f64() - 0.4) * 10f64.powi(rng.i32(-25..25)),
            _ => rng.f64() * 3.0 - 1.0,
        };
        let values = times.iter().map(|_| (0..cells).map(&mut value).collect()).collect();
        Input::new(name, times, values).stored(grid, rng)
    };
    ["a", "b"].map(input).into()
}

/// One whose steps are those of a place in [`PERIODS`]. Only its last function may round in its own way, or
/// give several results.
pub fn random_expression(rng: &mut Rng, period: usize, depth: u32, may_round: bool) -> Expression {
    let inner = |rng: &mut Rng, period| {
        let expression = Box::new(random_expression(rng, period, depth.saturating_sub(1), false));
        if rng.u8(..3) == 0 { Box::new(Expression::Named(expression)) } else { expression }
    };
    // Of two periods that are equally long, only the first is mixed with others.
    let usual = || [0, 1, 2, 4, 5, MONTH, 7, 10].into_iter();
    let is_last = depth == 0;
    let no_finer = |rng: &mut Rng| {
        let coarser = usual().filter(|&other| other > period + 1 && period < 8);
        rng.choice(coarser.chain([period; 3]).collect::<Vec<_>>()).unwrap()
    };
    let condition = |rng: &mut Rng, period| {
        let test = Box::new(match rng.u8(..4) {
            0 => Expression::IsNull(inner(rng, period)),
            _ => Expression::WithNumber(">", inner(rng, period), 0.5),
        });
        if rng.bool() { Box::new(Expression::Named(test)) } else { test }
    };
    let logic = |rng: &mut Rng| {
        let other = no_finer(rng);
        Expression::Logic(rng.choice(["AND", "OR"]).unwrap(), condition(rng, period), condition(rng, other))
    };
    // A record, and never a normal, which holds at all times.
    let record = |rng: &mut Rng, input: usize| {
        let of = Box::new(Expression::Input(input));
        let steps = if period == 0 {
            of
        } else {
            Box::new(Expression::Reduce { name: "max", period, of, number: 0.0, filter: None })
        };
        if rng.bool() { steps } else { Box::new(Expression::Lag(steps, 1)) }
    };
    match rng.u8(..25) {
        _ if is_last && period == 0 => Expression::Input(rng.usize(..2)),
        0 | 1 if !is_last => {
            let operator = rng.choice(["+", "*", "/", ">", ">", "<=", "greatest", "coalesce"]).unwrap();
            Expression::WithNumber(operator, inner(rng, period), rng.choice([0.0, 0.1, 1.0, 2.5]).unwrap())
        }
        2 | 3 if !is_last => {
            let other = no_finer(rng);
            Expression::Pair(rng.choice(["-", "*", ">", "coalesce"]).unwrap(), inner(rng, period), inner(rng, other))
        }
        4 if !is_last => Expression::PlusClock(
            rng.choice([
                "year()",
                "month()",
                "day()",
                "day_of_year()",
                "hour()",
                "day_in(month)",
                "day_in(month, 'end')",
            ])
            .unwrap(),
            inner(rng, period),
        ),
        5 if !is_last => {
            let steps = if period < 3 { rng.choice([1, 2, 5, 24, 150]).unwrap() } else { rng.usize(1..4) };
            Expression::Rolling(rng.choice(["sum", "avg", "min", "max"]).unwrap(), steps, inner(rng, period))
        }
        6 if !is_last => {
            Expression::Lag(inner(rng, period), if period < 3 { rng.choice([1, 9, 300]).unwrap() } else { 1 })
        }
        7 if !is_last && period <= MONTH => Expression::Normal {
            name: rng.choice(&["normal", "normal_quantile", "normal_stddev"][..2 + usize::from(may_round)]).unwrap(),
            cycle: rng.choice(&["all", "month", "day"][..2 + usize::from(period < 4)]).unwrap(),
            of: inner(rng, period),
            years: rng.choice([[2019, 2020], [2020, 2020]]).unwrap(),
            window: rng.choice([1, 5]).unwrap(),
        },
        8 | 9 if !is_last => logic(rng),
        10 if !is_last => {
            let test = if rng.bool() { Expression::Named(Box::new(logic(rng))) } else { *condition(rng, period) };
            let other = no_finer(rng);
            Expression::Case(Box::new([test, *inner(rng, other), *inner(rng, period)]))
        }
        11 | 12 if !is_last && [0, DAILY, MONTH].contains(&period) => {
            Expression::Shift(inner(rng, period), period, rng.choice([-2, -1, 1, 2]).unwrap())
        }
        13 | 14 if !is_last && period == 0 => Expression::Deaccumulate(inner(rng, 0), rng.choice([2, 4]).unwrap()),
        15 if !is_last => {
            Expression::Lead(inner(rng, period), if period < 3 { rng.choice([1, 9, 300]).unwrap() } else { 1 })
        }
        16 if !is_last => Expression::Doubled(inner(rng, period)),
        17 | 18 if !is_last && period < MONTH && period != 3 => {
            let within = rng.choice(&[MONTH, 8, 9][..if period == 0 { 1 } else { 3 }]).unwrap();
            Expression::Recur(
                rng.choice(&["carry", "running_sum"][..1 + usize::from(may_round)]).unwrap(),
                *within,
                record(rng, 0),
            )
        }
        19..=21 if !is_last && (DAILY..=MONTH).contains(&period) => {
            let names = ["rank", "return_period", "above_normal", "below_normal", "standardize", "quantile_map"];
            let name = *rng.choice(&names[..if may_round { 6 } else { 4 }]).unwrap();
            let of = record(rng, 0);
            Expression::Score {
                name,
                cycle: "month",
                observed: if name == "quantile_map" { record(rng, 1) } else { of.clone() },
                of,
            }
        }
        _ if period == 0 => *inner(rng, 0),
        _ => {
            let finer: Vec<usize> = usual().filter(|&other| other < period && !is_last).chain([0]).collect();
            let finer = rng.choice(finer).unwrap();
            let names = [
                "sum",
                "sum",
                "avg",
                "avg",
                "min",
                "max",
                "count",
                "first",
                "last",
                "at_max",
                "at_min",
                "median",
                "quantile",
                "longest_run",
                "run_count",
                "run_steps",
                "stddev",
                "stddev_pop",
                "trend",
            ];
            let name = *rng.choice(&names[..if may_round { names.len() } else { 16 }]).unwrap();
            let name = if may_round && rng.u8(..5) == 0 { "bins" } else { name };
            let number = if name == "quantile" { rng.choice([0.0, 0.3, 1.0]).unwrap() } else { rng.u8(1..4).into() };
            let filter = (rng.u8(..4) == 0).then(|| condition(rng, finer));
            let of = if name.contains("run") { condition(rng, finer) } else { inner(rng, finer) };
            Expression::Reduce { name, period, of, number, filter }
        }
    }
}

pub fn bits(values: &[Vec<f64>]) -> Vec<Option<u64>> {
    values.iter().flatten().map(|value| (!value.is_nan()).then_some(value.to_bits())).collect()
}

#[test]
fn random_formulas_agree_with_the_slow_evaluator_in_every_form() {
    let grid = Grid::unit(18, 2).unwrap();
    let zones = ["UTC", "Europe/London", "America/St_Johns", "Australia/Sydney"];
    let mut numbers_compared = 0;
    let mut runs_in_several_passes = 0;
    let mut compared = String::new();
    let mut zone = zones.into_iter().cycle();
    seeds(4, |rng| {
        let timezone = zone.next().unwrap();
        let world = World::new(timezone);
        let inputs = random_inputs(rng, &grid);
        // The first few are of the functions that can stand only at the top.
        let mut rare = vec![
            "running_sum(",
            "standardize(",
            "quantile_map(",
            "above_normal(",
            "below_normal(",
            "rank(",
            "return_period(",
        ];
        for _ in 0..40 {
            let (start, mut drawn) = (
                rare.pop().unwrap_or_default(),
                std::iter::repeat_with(|| {
                    let (period, depth) = (rng.usize(..PERIODS.len()), rng.u32(1..5));
                    (period, random_expression(rng, period, depth, true))
                }),
            );
            let (period, expression) = drawn.find(|(_, expression)| expression.formula().0.starts_with(start)).unwrap();
            let (text, result) = expression.formula();
            let text = &text;
            let from = at("2019") + rng.i64(0..17_000) * HOUR;
            let asked = if rng.bool() { Time::MIN..Time::MAX } else { from..from + rng.i64(1..3000) * HOUR };
            let during = Some((Bound::Included(asked.start), Bound::Excluded(asked.end)));
            let missing = rng.choice([0.0, 0.0, 0.25, 1.0]).unwrap();
            let question = Question {
                grid: &grid,
                inputs: &inputs,
                settings: Settings { during, timezone, missing, ..PLAIN },
                places: None,
            };
            let outcome = match question.ask(text, Form::Series, ROOMY) {
                Err(Error::Formula { mistake: Mistake::Misuse, cause, .. }) if cause.contains("of those years") => {
                    continue;
                }
                outcome => outcome.expect(text),
            };
            let values = outcome.values(result);
            compared += text;

            let cramped = Resources { memory: rng.choice([1 << 14, 1 << 18]).unwrap(), threads: 2 };
            let arrays = if rng.bool() { Form::WholeMaps } else { Form::Arrays };
            for (form, resources) in [(Form::Cubes, ROOMY), (arrays(rng.usize(1..400)), cramped)] {
                let other = question.ask(text, form, resources).unwrap();
                assert!(bits(&other.values(result)) == bits(&values), "{text} from {form:?}");
                runs_in_several_passes += usize::from(other.passes > 1);
            }

            let may_round = matches!(
                expression,
                Expression::Reduce { name: "stddev" | "stddev_pop" | "trend", .. }
                    | Expression::Normal { name: "normal_stddev", .. }
                    | Expression::Recur("running_sum", ..)
                    | Expression::Score { name: "standardize" | "quantile_map", .. }
            );
            let is_used = |input: &&Input| text.split([' ', '(', ')', ',', ';']).any(|word| word == input.name);
            let start = inputs.iter().filter(is_used).map(|input| input.times[0]).min().unwrap();
            for cell in [0, 17, 34, 35].into_iter().filter(|_| !may_round).chain([19]) {
                let input_at = |input: usize, time| {
                    Some(inputs[input].values[inputs[input].times.binary_search(&time).ok()?][cell])
                };
                let track = world.evaluate(&expression, Given { inputs: &input_at, start, missing, is_filling: false });
                let steps = world.spans[period].iter().zip(track.values).filter_map(|(span, value)| {
                    let is_asked = span.start < asked.end
                        && if period == 0 { span.start >= asked.start } else { span.end > asked.start };
                    Some((span.start, value.filter(|_| is_asked)?))
                });
                let (stamps, expected): (Vec<Time>, Vec<f64>) = steps.unzip();
                assert!(outcome.stamps.as_ref() == Some(&stamps), "the stamps of {text}");
                for (step, (found, expected)) in values.iter().map(|row| row[cell]).zip(expected).enumerate() {
                    let is_near = may_round && (found - expected).abs() <= 1e-7 * expected.abs().max(1.0);
                    let agree = found == expected || (found.is_nan() && expected.is_nan()) || is_near;
                    assert!(agree, "{text}, missing {missing}: cell {cell} has {found} at step {step}, not {expected}");
                    numbers_compared += usize::from(!found.is_nan());
                }
            }
        }
    });
    assert!(numbers_compared > 20_000 && runs_in_several_passes > 20, "{numbers_compared} {runs_in_several_passes}");
    for construct in
        [" AND ", " OR ", "IS NULL", "CASE", ":=", "shift", "deaccumulate", "bins", "lead", "=>", "carry", "at_m"]
    {
        assert!(compared.matches(construct).count() >= 3, "{construct} was hardly tried");
    }
}

#[test]
fn threads_give_the_same_bits() {
    let grid = Grid::unit(40, 30).unwrap();
    let mut rng = Rng::with_seed(1);
    let times: Vec<Time> = every(HOUR, "2020", 300).collect();
    let values = times.iter().map(|_| (0..1200).map(|_| rng.f64()).collect()).collect();
    let question = Question { grid: &grid, inputs: &[Input::new("a", times, values)], settings: PLAIN, places: None };
    let [one, several] = [1, 4].map(|threads| {
        let outcome =
            question.ask("a - avg(day, rolling_sum(3, a))", Form::Arrays(300), Resources { threads, ..ROOMY });
        bits(&outcome.unwrap().values(0))
    });
    assert!(one == several && one.iter().flatten().count() == 12 * 24 * 1200);
}

#[test]
fn zones_get_the_figures_of_the_cubes_and_plain_means_are_rounded_once() {
    seeds(40, |rng| {
        let grid = random_placed_grid(rng, 20, Scheme::Area);
        let cells = grid.extent(0).area() as usize;
        let random_value = random_values(rng);
        let mut value = |_| if rng.u8(..30) == 0 { f64::NAN } else { random_value(rng).clamp(-1e200, 1e200) };
        let values: Vec<Vec<f64>> = (0..3).map(|_| (0..cells).map(&mut value).collect()).collect();
        let inputs = [Input::new("a", every(8 * HOUR, "2020", 3).collect(), values.clone())];
        let region = random_region(rng, &Grid::unit(1, 1).unwrap());
        let corners = grid.bounds(grid.extent(0));
        let triangle = vec![corners.low, [corners.high[0], corners.low[1]], corners.high];
        let zones = vec![Some(mrcube_space::region::Region::polygon(triangle).unwrap()), None, Some(region)];
        let rule = rng.choice(Rule::ALL).unwrap();
        let names = ["sum", "avg", "count", "max", "stddev_pop", "median", "coverage"];
        let statistics: Vec<Statistic> = names.iter().map(|name| name.parse().unwrap()).collect();
        let zonal = Arc::new(Zones::plain(&grid, zones.clone(), rule, statistics).unwrap());

        let [outcome, of_cells] = [Some(Places::Zones(zonal.clone())), None].map(|places| {
            let question = Question { grid: &grid, inputs: &inputs, settings: PLAIN, places };
            let cramped = Resources { memory: 1 << 12, ..ROOMY };
            question.ask("avg(day, a) AS exact; avg(day, a) + 0 AS rounded", Form::Arrays(3), cramped).unwrap()
        });
        let [exact, plain] = [0, 1].map(|result| outcome.values(result).remove(0));
        let means = &of_cells.values(1)[0];
        let cube = dense(&grid, |x, y| means[(y * grid.width() + x) as usize]);
        let of_cube = zonal.cells().of_cube(&mut open(&cube)).unwrap();
        assert_eq!(bits(std::slice::from_ref(&plain)), bits(&[of_cube]));
        assert_eq!(bits(&[exact[2..7].to_vec()]), bits(&[plain[2..7].to_vec()]));

        let weights = weights(&Coverage::of(zones[0].as_ref().unwrap(), &grid, rule).unwrap());
        let counted = (0..cells).filter(|&cell| weights[cell] > 0.0 && !means[cell].is_nan());
        let term =
            |cell: usize| rational(weights[cell]) * exact_sum(values.iter().map(|step| step[cell])) / rational(3.0);
        let sum: BigRational = counted.clone().map(term).sum();
        let count = exact_sum(counted.map(|cell| weights[cell]));
        if !count.is_zero() {
            assert_eq!(exact[..2], [rounded(&sum), rounded(&(sum / count))]);
        }
        let in_zones =
            zones.iter().flatten().map(|zone| crate::fixtures::weights(&Coverage::of(zone, &grid, rule).unwrap()));
        let used: BTreeSet<usize> =
            in_zones.flat_map(|weights| (0..cells).filter(move |&cell| weights[cell] > 0.0)).collect();
        assert_eq!(outcome.reads.iter().sum::<u64>(), 3 * used.len() as u64);
    });
}
