//! Members, zones, grids and calendars inside a formula. Each gives what the same work would in two questions.

use std::ops::Bound;

use fastrand::Rng;
use mrcube_base::Result;
use mrcube_engine::zonal::Statistic;
use mrcube_query::{Key, NO_TIME, Places, Resources, Settings, Zones};
use mrcube_space::grid::{Frame, Grid, GridSpec};
use mrcube_time::{Calendar, DAY, Time};

use super::expression::PERIODS;
use super::feeding::{Form, Input, Outcome, PLAIN, Question, ROOMY, at, every, of_one_cell, shown, track};
use super::random::{bits, random_expression, random_inputs};
use crate::fixtures::seeds;

const CRAMPED: Resources = Resources { memory: 1 << 15, threads: 2 };

fn key(name: &str, value: impl ToString) -> Key {
    vec![(name.into(), Some(value.to_string()))]
}

/// Square cells of some size, whose corner is at (`x0`, 0).
fn grid(width: i64, height: i64, size: f64, x0: f64) -> Grid {
    GridSpec { width, height, frame: Frame { x0, dx: size, dy: size, ..Frame::default() }, ..GridSpec::default() }
        .build()
        .unwrap()
}

fn map(name: &'static str, grid: &Grid, values: &[f64]) -> Input {
    Input { grid: Some(grid.clone()), ..Input::new(name, vec![NO_TIME], vec![values.into()]) }
}

fn days(name: &'static str, grid: &Grid, values: &[&[f64]]) -> Input {
    let times = every(DAY, "2021", values.len() as i64).collect();
    Input { grid: Some(grid.clone()), ..Input::new(name, times, values.iter().map(|&map| map.into()).collect()) }
}

fn of_zones(
    text: &str,
    question: &Question,
    zones: &[&str],
    statistics: &[&str],
    resources: Resources,
) -> Result<Outcome> {
    let places_on = |_, grid: &Grid, asked: Option<&[Statistic]>| {
        let regions = zones.iter().map(|zone| zone.parse().ok()).collect();
        let own = statistics.iter().map(|name| name.parse().unwrap()).collect();
        Ok(Places::Zones(Zones::new(grid, regions, None, asked.map_or(own, Vec::from))?.into()))
    };
    question.ask_for(&places_on, text, Form::Arrays(100), resources)
}

fn question<'a>(grid: &'a Grid, inputs: &'a [Input]) -> Question<'a> {
    Question { grid, inputs, settings: PLAIN, places: None }
}

fn maps(text: &str, inputs: &[Input]) -> Result<Vec<Vec<f64>>> {
    Ok(question(&Grid::unit(1, 1)?, inputs).ask(text, Form::Arrays(9), ROOMY)?.values(0))
}

fn refusal<T>(outcome: Result<T>) -> String {
    outcome.err().expect("it is refused").to_string()
}

/// The definitions of a random formula, and its last expression.
fn random_text(rng: &mut Rng) -> (String, String) {
    let period = rng.usize(..PERIODS.len());
    let (text, _) = random_expression(rng, period, 2, false).formula();
    let (definitions, last) =
        text.rsplit_once("; ").map_or((String::new(), &*text), |(first, last)| (format!("{first}; "), last));
    (definitions, last.into())
}

#[test]
fn across_gives_the_figure_of_what_each_member_gives_alone() {
    let (grid, mut compared) = (Grid::unit(18, 1).unwrap(), 0);
    seeds(2, |rng| {
        let mut inputs = random_inputs(rng, &grid);
        let first = inputs.remove(0);
        for member in 0..3 {
            let values =
                first.values.iter().map(|map| map.iter().map(|value| value + f64::from(rng.i8(-2..3))).collect());
            inputs.push(Input { key: key("member", member), values: values.collect(), ..first.clone() });
        }
        for _ in 0..8 {
            let (definitions, last) = random_text(rng);
            let Ok(each) = question(&grid, &inputs).ask(&format!("{definitions}{last}"), Form::Arrays(500), ROOMY)
            else {
                continue;
            };
            if each.keys.len() == 1 {
                continue;
            }
            let text =
                format!("{definitions}x := {last} + 0; median(across member, x) AS m; count(across MEMBER, x) AS n");
            let outcome = question(&grid, &inputs).ask(&text, Form::Arrays(77), CRAMPED).expect(&text);
            let in_order = |members: &[Vec<f64>], cell: usize| {
                let mut values: Vec<f64> =
                    members.iter().map(|map| map[cell]).filter(|value| !value.is_nan()).collect();
                values.sort_by(f64::total_cmp);
                values
            };
            let expected = |figure: fn(Vec<f64>) -> f64| -> Vec<Vec<f64>> {
                each.values(0)
                    .chunks(3)
                    .map(|members| (0..18).map(|cell| figure(in_order(members, cell))).collect())
                    .collect()
            };
            assert!(
                bits(&outcome.values(0)) == bits(&expected(|all| if all.len() == 3 { all[1] } else { f64::NAN })),
                "{text}"
            );
            assert!(outcome.values(1) == expected(|all| all.len() as f64), "{text}");
            compared += bits(&outcome.values(0)).iter().flatten().count();
        }
    });
    assert!(compared > 5000, "{compared}");
}

#[test]
fn functions_after_zone_treat_each_zone_as_a_cell() {
    let (grid, zones, mut compared) = (Grid::unit(18, 2).unwrap(), ["(0,0),(1,2)", "none", "(2.5,0),(4.25,1.5)"], 0);
    seeds(2, |rng| {
        let inputs = random_inputs(rng, &grid);
        let figures = |input: &Input, statistic| {
            let outcome =
                of_zones(&format!("{} + 0", input.name), &question(&grid, &inputs), &zones, &[statistic], ROOMY);
            Input::new(input.name, input.times.clone(), outcome.unwrap().values(0))
        };
        let (as_cells, cells) = ([figures(&inputs[0], "avg"), figures(&inputs[1], "max")], Grid::unit(3, 1).unwrap());
        for _ in 0..10 {
            let ((definitions, last), from) = (random_text(rng), at("2019") + rng.i64(0..600) * DAY);
            let during = Some((Bound::Included(from), Bound::Excluded(from + 200 * DAY)));
            let [zonal, plain] = [(&grid, &inputs[..]), (&cells, &as_cells)]
                .map(|(grid, inputs)| Question { settings: Settings { during, ..PLAIN }, ..question(grid, inputs) });
            let Ok(expected) = plain.ask(&format!("{definitions}{last} + 0"), Form::Arrays(500), ROOMY) else {
                continue;
            };
            let text = format!("a := avg(zone, a); b := max(zone, b); {definitions}{last} + 0");
            let outcome = of_zones(&text, &zonal, &zones, &["sum"], CRAMPED).expect(&text);
            assert!(
                outcome.stamps == expected.stamps && bits(&outcome.values(0)) == bits(&expected.values(0)),
                "{text}"
            );
            compared += bits(&outcome.values(0)).iter().flatten().count();
        }
    });
    assert!(compared > 500, "{compared}");
}

#[test]
fn regridding_agrees_with_the_overlaps_of_all_pairs_of_cells() {
    seeds(20, |rng| {
        let mut random_grid = || {
            grid(
                rng.i64(8..30),
                rng.i64(2..20),
                rng.choice([0.25, 1.0, 1.5]).unwrap(),
                rng.choice([0.0, 0.125, 1.0]).unwrap(),
            )
        };
        let [source, target] = [random_grid(), random_grid()];
        let cells_of =
            |grid: &Grid| Vec::from_iter((0..grid.height()).flat_map(|y| (0..grid.width()).map(move |x| (x, y))));
        let values: Vec<f64> =
            cells_of(&source).iter().map(|_| if rng.u8(..9) == 0 { f64::NAN } else { rng.f64() }).collect();
        let inputs =
            [days("x", &source, &[&values[..]; 40]), map("like", &target, &vec![0.0; cells_of(&target).len()])];
        let outcome = question(&source, &inputs)
            .ask("regrid(x, like) AS a; regrid_sum(x, like) AS s", Form::Arrays(7), CRAMPED)
            .unwrap();
        let [means, sums] = [0, 1].map(|result| outcome.values(result).remove(39));
        for (place, (x, y)) in cells_of(&target).into_iter().enumerate() {
            let overlap = |(from_x, from_y): (u32, u32)| {
                let along = |axis: usize, from: u32, to: u32| {
                    let [ours, theirs] =
                        [source.axes()[axis].interval(from, from + 1), target.axes()[axis].interval(to, to + 1)];
                    (ours[1].min(theirs[1]) - ours[0].max(theirs[0])).max(0.0) / (ours[1] - ours[0])
                };
                along(0, from_x, x) * along(1, from_y, y)
            };
            let known = || cells_of(&source).into_iter().map(overlap).zip(&values).filter(|(_, value)| !value.is_nan());
            let (sum, share) = (
                known().map(|(share, value)| share * value).sum::<f64>(),
                known().map(|(share, _)| share).sum::<f64>(),
            );
            let is_right = (means[place] - sum / share).abs() < 1e-12 && (sums[place] - sum).abs() < 1e-12;
            assert!(
                if share > 0.0 { is_right } else { means[place].is_nan() && sums[place].is_nan() },
                "cell {x}, {y}"
            );
        }
    });
}

#[test]
fn the_same_cells_in_another_window_just_meet() {
    let inputs = [
        days("a", &grid(4, 1, 1.0, 0.0), &[&[1.0, 2.0, 3.0, 4.0]]),
        days("b", &grid(2, 1, 1.0, 1.0), &[&[10.0, 20.0]]),
    ];
    assert_eq!(maps("a + b", &inputs).unwrap(), [[12.0, 23.0]]);
}

#[test]
fn a_coarser_input_comes_to_the_finer_grid_unless_it_may_be_a_count() {
    let coarse = days("t", &grid(2, 1, 2.0, 0.0), &[&[280.0, 290.0]]);
    let fine = map("height", &grid(4, 2, 1.0, 0.0), &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]).described("m", "");
    let inputs = [coarse.clone().described("K", ""), fine.clone()];
    let expected = [[280.0, 279.0, 288.0, 287.0, 276.0, 275.0, 284.0, 283.0]];
    assert_eq!(maps("t - height * 1 'K/m'", &inputs).unwrap(), expected);
    for unit in ["people", "1", "kg", "m2"] {
        let cause = refusal(maps("t * height", &[coarse.clone().described(unit, ""), fine.clone()]));
        assert!(cause.contains("regrid(t, height)") && cause.contains("regrid_sum(t, height)"), "{cause}");
    }
    assert!(refusal(maps("regrid_sum(t, height)", &inputs)).contains("no count per cell"));
    let shifted = map("height", &grid(2, 1, 2.0, 1.0), &[0.0; 2]);
    assert!(refusal(maps("t * height", &[inputs[0].clone(), shifted])).contains("neither is the finer"));
    let elsewhere = map("height", &grid(4, 2, 1.0, 50.0), &[0.0; 8]);
    assert!(refusal(maps("t * height", &[inputs[0].clone(), elsewhere])).contains("do not overlap"));
}

#[test]
fn no_weight_is_lost_on_the_sea_but_a_gap_stays_a_gap() {
    let (coarse, nan) = (grid(3, 1, 2.0, 0.0), f64::NAN);
    let temperatures = days("t", &coarse, &[&[nan, 300.0, 280.0], &[nan, 300.0, nan]]).described("K", "");
    let inputs = [temperatures, map("people", &grid(6, 1, 1.0, 0.0), &[1.0, 2.0, 10.0, 20.0, 100.0, 200.0])];
    let figures = |text| {
        of_zones(text, &question(&coarse, &inputs), &["(0,0),(6,1)"], &["sum"], ROOMY).unwrap().values(0).concat()
    };
    assert_eq!(figures("(t > 290) * people"), [33.0, 33.0]);
    assert_eq!(figures("count(zone, t, people)"), [333.0, 33.0]);
    assert_eq!(figures("avg(zone, t, people)"), [(33.0 * 300.0 + 300.0 * 280.0) / 333.0, 300.0]);
    assert_eq!(figures("min(zone, t, people < 50)"), [300.0, 300.0]);
    assert_eq!(figures("sum(zone, people) FILTER (WHERE people > 500)"), [0.0]);
}

#[test]
fn results_of_cells_and_of_zones_stand_side_by_side() {
    let cells = grid(2, 1, 1.0, 0.0);
    let inputs = [days("t", &cells, &[&[280.0, f64::NAN], &[282.0, 286.0]]).described("K", "")];
    let text = "t AS cells; min(zone, t) AS least";
    let outcome =
        of_zones(text, &question(&cells, &inputs), &["(0,0),(2,1)"], &["avg", "max", "coverage"], ROOMY).unwrap();
    assert_eq!(outcome.values(0), [[280.0, 280.0, 0.5], [284.0, 286.0, 1.0]]);
    assert_eq!(outcome.values(1), [[280.0, 280.0, 0.5], [282.0, 282.0, 1.0]]);
    assert_eq!(outcome.units[1], ["K", "K", "1"].map(|unit| Some(unit.into())));
    let cause = refusal(of_zones("t - avg(zone, t)", &question(&cells, &inputs), &["(0,0),(2,1)"], &["avg"], ROOMY));
    assert!(cause.contains("a figure of zones meets one of cells"), "{cause}");
    assert!(refusal(maps("avg(zone, t)", &inputs)).contains("a map has no zones"));
}

/// Two years of one value in each month: its number from 0, plus an offset.
fn model(name: &str, calendar: Calendar, grid: Grid, offset: f64, units: &str) -> Input {
    let times: Vec<Time> = (calendar.year_start(2021)..calendar.year_start(2023)).step_by(DAY as usize).collect();
    let map = |&time: &Time| vec![offset + (calendar.date_of(time).month - 1) as f64; grid.extent(0).area() as usize];
    let notes = format!(r#"{{"time": {{"calendar": "{}"}}, "attributes": {{"units": "{units}"}}}}"#, calendar.name());
    let input = Input::new("tas", times.clone(), times.iter().map(map).collect()).noted(&notes);
    Input { source: key("model", name), grid: Some(grid), ..input }
}

#[test]
fn members_on_their_own_grids_and_calendars_meet_after_zone_by_month() {
    let unit = Grid::unit(1, 1).unwrap();
    let inputs = [
        model("a", Calendar::Days360, grid(2, 2, 2.0, 0.0), 10.0, "degC"),
        model("b", Calendar::NoLeap, grid(3, 3, 1.5, 0.0), 293.15, "K"),
    ];
    let ask = |text| of_zones(text, &question(&unit, &inputs), &["(0,0),(3,3)"], &["avg"], ROOMY);
    let outcome = ask("avg(across model, avg(zone, avg(month, tas)))").unwrap();
    assert_eq!((outcome.calendar, outcome.stamps.as_ref().unwrap()[14]), (Calendar::Standard, at("2022-03")));
    assert!((outcome.values(0)[14][0] - 17.0).abs() < 1e-12);
    let each = ask("count(year, tas)").unwrap();
    assert_eq!(
        (each.values(0).concat(), each.stamps),
        (vec![360.0, 365.0, 360.0, 365.0], Some(vec![at("2021"), at("2022")]))
    );
    assert!(refusal(ask("avg(across model, avg(month, tas))")).contains("avg(across model, avg(zone, x))"));
    assert!(refusal(ask("avg(across model, avg(zone, tas))")).contains("calendars meet by month or longer"));
    assert!(refusal(ask("avg(across run, tas)")).contains("there is no dimension run to go across; this has model"));
}

#[test]
fn a_normal_of_months_holds_in_another_calendar() {
    let cell = || Grid::unit(1, 1).unwrap();
    let [modelled, observed] = [(Calendar::Days360, 10.0), (Calendar::Standard, 3.0)]
        .map(|(calendar, offset)| Input { source: Key::new(), ..model("", calendar, cell(), offset, "degC") });
    let inputs = [modelled, Input { name: "obs", ..observed }];
    let corrected = shown("tas - normal(month, tas, 2021, 2022) + normal(month, obs, 2021, 2022)", &inputs, PLAIN);
    assert_eq!(corrected[59..61], ["2021-02-30 4", "2021-03-01 5"]);
    assert_eq!(shown("quantile_map(month, tas, obs, 2021, 2022)", &inputs, PLAIN), corrected);
}

#[test]
fn each_run_of_a_forecast_has_its_own_days_and_its_own_start() {
    let run = |day: i64| {
        let times = every(DAY / 2, &format!("2021-01-0{day}T12"), 4);
        let input =
            track("tp", times, |step| (day * (step as i64 + 1)) as f64).described("mm", "running from the start");
        Input { key: key("run", format!("2021-01-0{day} 00:00:00+00")), ..input }
    };
    let outcome = of_one_cell("total(day, tp) AS rain; day_in(all) AS lead", &[run(1), run(2)], PLAIN).unwrap();
    assert_eq!([0, 1].map(|result| outcome.values(result).concat()), [[2.0, 2.0, 4.0, 4.0], [1.0, 2.0, 1.0, 2.0]]);
}

#[test]
fn a_member_that_is_missing_empties_the_mean_unless_that_is_allowed() {
    let member = |number: i64| Input {
        key: key("number", number),
        ..track("x", every(DAY, "2021", 3 - number / 3), |_| number as f64)
    };
    let inputs = [0, 1, 2, 3].map(member);
    assert_eq!(shown("avg(across number, x)", &inputs, PLAIN)[1..], ["2021-01-02 1.5", "2021-01-03 NaN"]);
    assert_eq!(shown("avg(across number, x)", &inputs, Settings { missing: 0.25, ..PLAIN })[2], "2021-01-03 1");
    assert_eq!(shown("at_max(across number, 10 * x, -abs(x - 2))", &inputs, PLAIN)[0], "2021-01-01 20");
    assert_eq!(shown("sum(across number, x) FILTER (WHERE x > 1)", &inputs, PLAIN)[0], "2021-01-01 5");
    let anomalies = of_one_cell("x - avg(across number, x)", &inputs, PLAIN).unwrap();
    assert_eq!(anomalies.values(0)[..4].concat(), [-1.5, -0.5, 0.5, 1.5]);
    assert!(anomalies.warnings[0].to_string().contains("some values of number have none"), "{:?}", anomalies.warnings);
}
