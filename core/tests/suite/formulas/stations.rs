//! Formulas on stations: they run for each, and then zones and points are estimated.

use std::ops::Bound;
use std::sync::Arc;

use fastrand::Rng;
use mrcube_base::{Result, Warning};
use mrcube_engine::zonal::Statistic;
use mrcube_estimate::Stations;
use mrcube_query::{Places, Resources, Settings, Zones, explain};
use mrcube_space::grid::Grid;
use mrcube_time::DAY;

use super::feeding::{Form, Input, Outcome, PLAIN, Question, ROOMY, at, every};
use super::random::bits;
use crate::stations::{Place, Waves, planar, random_places};

const ZONES: [&str; 2] = ["(10,10),(60,50)", "(70,60),(72,63)"];
const ALL: [&str; 3] = ["avg", "stderr", "count"];

fn record(name: &'static str, stations: &Arc<Stations>, values: Vec<Vec<f64>>) -> Input {
    let times = every(DAY, "2021", values.len() as i64).collect();
    Input { grid: stations.grid().ok(), stations: Some(stations.clone()), ..Input::new(name, times, values) }
}

/// Ninety days at 40 stations, of which a tenth are silent.
fn network(name: &'static str, seed: u64, change: fn(f64) -> f64) -> Input {
    let rng = &mut Rng::with_seed(seed);
    let places = random_places(rng, 40);
    let day = |_| {
        let field = Waves::new(rng, 40.0);
        places.iter().map(|&place| if rng.u8(..10) == 0 { f64::NAN } else { change(field.at(place)) }).collect()
    };
    let values = (0..90).map(day).collect();
    record(name, &planar(&places), values)
}

#[derive(Clone, Copy)]
struct Asking<'a> {
    inputs: &'a [Input],
    points: Option<&'a [Place]>,
    choice: Option<&'a str>,
    statistics: &'a [&'a str],
    settings: Settings<'a>,
    resources: Resources,
}

impl<'a> Asking<'a> {
    fn of(inputs: &'a [Input]) -> Self {
        Self { inputs, points: None, choice: None, statistics: &ALL, settings: PLAIN, resources: ROOMY }
    }

    /// The formula must name the inputs in their order.
    fn places(&self, source: usize, grid: &Grid, asked: Option<&[Statistic]>) -> Result<Places> {
        let statistics = asked.map_or(self.statistics.iter().map(|name| name.parse().unwrap()).collect(), Vec::from);
        let regions = ZONES.map(|zone| zone.parse().ok()).into();
        match (&self.inputs[source].stations, self.points) {
            (Some(stations), Some(points)) => Places::points_among(stations, points, self.choice, statistics),
            (Some(stations), None) => Places::zones_among(stations, regions, self.choice, statistics),
            (None, _) => Ok(Places::Zones(Zones::new(grid, regions, None, statistics)?.into())),
        }
    }

    fn question(&self) -> Question<'a> {
        Question {
            grid: self.inputs[0].grid.as_ref().unwrap(),
            inputs: self.inputs,
            settings: self.settings,
            places: None,
        }
    }

    fn ask(&self, text: &str) -> Result<Outcome> {
        self.question().ask_for(
            &|source, grid, asked| self.places(source, grid, asked),
            text,
            Form::Arrays(20),
            self.resources,
        )
    }

    fn values(&self, text: &str) -> Vec<Vec<f64>> {
        self.ask(text).unwrap().values(0)
    }

    fn of_stations(&self, text: &str) -> Vec<Vec<f64>> {
        self.question().ask(text, Form::Arrays(20), self.resources).unwrap().values(0)
    }

    fn refusal(&self, text: &str) -> String {
        self.ask(text).err().expect("it is refused").to_string()
    }
}

fn same(ours: &[Vec<f64>], theirs: &[Vec<f64>]) {
    assert!(!ours.is_empty());
    assert_eq!(bits(ours), bits(theirs));
}

fn column(rows: &[Vec<f64>], place: usize) -> Vec<Vec<f64>> {
    rows.iter().map(|row| row.iter().skip(place).step_by(ALL.len()).copied().collect()).collect()
}

#[test]
fn no_figure_depends_on_the_range_the_memory_or_where_the_zones_are_taken() {
    let inputs = [network("x", 1, f64::exp)];
    let asking = Asking::of(&inputs);
    for text in ["x", "fill_gaps(x)", "2 * x + lag(x, 1)"] {
        let whole = asking.values(text);
        assert!(whole[1..].concat().iter().all(|figure| *figure > 0.0));
        let settings = Settings { during: Some((Bound::Included(at("2021-03")), Bound::Unbounded)), ..PLAIN };
        let resources = Resources { memory: 1 << 13, threads: 2 };
        same(&Asking { settings, resources, ..asking }.values(text), &whole[59..]);
        for (place, name) in ALL.iter().enumerate() {
            same(
                &Asking { statistics: &["avg"], ..asking }.values(&format!("{name}(zone, {text})")),
                &column(&whole, place),
            );
        }
        // The error of a zone's mean is no mean, and that of anything made of it is not known.
        same(&column(&asking.values(&format!("avg(zone, {text})")), 1), &column(&whole, 1));
    }
    assert!(asking.refusal("avg(zone, x) + 1").contains("has no stderr"));
}

#[test]
fn the_variogram_that_is_explained_gives_the_same_means() {
    let inputs = [network("x", 2, |value| value + 280.0).described("K", "")];
    let asking = Asking::of(&inputs);
    let places_on = |source, grid: &Grid, asked: Option<&[Statistic]>| asking.places(source, grid, asked);
    let text = explain(&asking.question().plan_for(&places_on, "x", Form::Arrays(9), ROOMY).unwrap(), "here").unwrap();
    assert!(
        text.contains("40 stations") && text.contains("estimates value by kriging, with the fitted variogram"),
        "{text}"
    );
    let choice = format!(r#"{{"variogram": "{}"}}"#, text.split('\'').nth(1).unwrap());
    same(&column(&Asking { choice: Some(&choice), ..asking }.values("x"), 0), &column(&asking.values("x"), 0));
    assert_eq!(asking.ask("x").unwrap().units, [["K", "K", "1"].map(|unit| Some(unit.to_owned()))]);
}

#[test]
fn what_was_never_negative_is_not_estimated_so_and_a_share_stays_below_one() {
    let inputs = [network("x", 3, |value| (value - 0.5).max(0.0))];
    let (points, choice) = (random_places(&mut Rng::with_seed(1), 50), r#"{"variogram": "matern sill=1 range=50"}"#);
    let asking = Asking { points: Some(&points), choice: Some(choice), statistics: &[], ..Asking::of(&inputs) };
    let ends = |text| [f64::min, f64::max].map(|pick| asking.values(text).concat().into_iter().reduce(pick).unwrap());
    assert!(ends("x")[0] == 0.0 && ends("x - 1")[0] < -1.01 && ends("x > 0") == [0.0, 1.0]);
}

#[test]
fn the_simple_methods_and_directions_are_right() {
    let stations = planar(&[[20.0, 30.0], [50.0, 30.0], [90.0, 90.0]]);
    let values = vec![vec![350.0, 20.0, 100.0], vec![f64::NAN, 20.0, 100.0]];
    let inputs = [record("x", &stations, values)];
    let by = |choice, statistics| Asking { choice: Some(choice), statistics, ..Asking::of(&inputs) };
    let nan = f64::NAN;
    let mean = [vec![185.0, 350.0, 2.0, nan, nan, 0.0], vec![20.0, 20.0, 1.0, nan, nan, 0.0]];
    same(&by("mean", &["avg", "max", "count"]).values("x"), &mean);
    same(&by("mean", &["avg", "max", "count"]).values("x + 0"), &mean);
    let nearest = by("nearest", &["avg", "count"]).values("x");
    assert!((nearest[0][0] - 185.0).abs() < 6.0 && nearest[0][1..] == [2.0, 100.0, 1.0]);
    assert_eq!(nearest[1], [20.0, 1.0, 100.0, 1.0]);

    let notes = r#"{"attributes": {"units": "degree", "standard_name": "wind_from_direction"}}"#;
    let inputs = [inputs[0].clone().noted(notes)];
    let asking = Asking { choice: Some("nearest"), statistics: &["avg"], ..Asking::of(&inputs) };
    assert!((asking.values("x")[0][0] - 5.0).abs() < 1.0);
    assert!(Asking::of(&inputs).refusal("x").contains("a direction has an avg, but no stderr"));
}

#[test]
fn steps_with_too_few_stations_and_far_points_are_empty_and_warned_of() {
    let mut inputs = [network("x", 4, |value| value)];
    inputs[0].values[5][2..].fill(f64::NAN);
    inputs[0].values[6].fill(f64::NAN);
    let outcome = Asking { points: Some(&[[50.0, 50.0], [900.0, 0.0]]), ..Asking::of(&inputs) }.ask("x").unwrap();
    same(&outcome.values(0)[5..7], &vec![[f64::NAN, f64::NAN, 0.0].repeat(2); 2]);
    assert!(outcome.values(0)[7][2] > 30.0 && outcome.values(0)[7][3].is_nan());
    assert!(matches!(outcome.warnings[..], [Warning::FarFromStations { count: 1, .. }, Warning::TooFewStations(1)]));
}

#[test]
fn a_step_that_the_sample_misses_gets_a_variogram_of_its_own() {
    let mut inputs = [network("x", 5, |value| value)];
    inputs[0]
        .values
        .iter_mut()
        .enumerate()
        .filter(|(step, _)| *step != 3)
        .for_each(|(_, values)| values.fill(f64::NAN));
    assert!(Asking::of(&inputs).values("x")[3].iter().all(|figure| figure.is_finite()));
}

#[test]
fn gaps_are_filled_in_place_and_periods_are_then_whole() {
    let inputs = [network("x", 6, f64::exp)];
    let asking = Asking::of(&inputs);
    let filled = asking.of_stations("fill_gaps(x)");
    let is_kept = |(filled, own): (&f64, &f64)| *filled >= 0.0 && (own.is_nan() || filled == own);
    assert!(filled.concat().iter().zip(&inputs[0].values.concat()).all(is_kept));
    same(
        &Asking { resources: Resources { memory: 1 << 11, threads: 1 }, ..asking }.of_stations("fill_gaps(x)"),
        &filled,
    );
    let january = |station: usize| filled[..31].iter().map(|day| day[station]).fold(0.0, f64::max);
    assert_eq!(asking.of_stations("max(month, fill_gaps(x))")[0], Vec::from_iter((0..40).map(january)));
}

#[test]
fn a_station_is_not_filled_before_it_opens_or_after_it_closes() {
    let mut inputs = [network("x", 11, |value| value)];
    // The third is only out at both ends.
    for (station, open) in [40..90, 0..50, 20..70].into_iter().enumerate() {
        for (step, day) in inputs[0].values.iter_mut().enumerate() {
            day[station] = if open.contains(&step) && step != 45 { step as f64 } else { f64::NAN };
        }
    }
    let asking = Asking::of(&inputs);
    let filled = asking.of_stations("fill_gaps(x)");
    for (station, open) in [40..90, 0..50, 0..90].into_iter().enumerate() {
        assert!((0..90).all(|step| filled[step][station].is_finite() == open.contains(&step)), "{station}");
    }
    let settings = Settings { during: Some((Bound::Included(at("2021-02-15")), Bound::Unbounded)), ..PLAIN };
    same(&Asking { settings, ..asking }.of_stations("fill_gaps(x)"), &filled[45..]);
}

#[test]
fn filled_values_make_no_estimate_surer() {
    let mut inputs = [network("x", 10, |value| value)];
    // For most of March, only five stations report, and on its first day only one.
    inputs[0].values[59..85].iter_mut().for_each(|day| day[5..].fill(f64::NAN));
    inputs[0].values[59][..5].copy_from_slice(&[1.0, f64::NAN, f64::NAN, f64::NAN, f64::NAN]);
    let choice = Some(r#"{"variogram": "exponential sill=1 range=40 nugget=0.1"}"#);
    let asking = Asking { choice, ..Asking::of(&inputs) };
    for place in [1, 2] {
        same(&column(&asking.values("fill_gaps(x)"), place), &column(&asking.values("x"), place));
    }
    let lenient = Asking { settings: Settings { missing: 0.5, ..PLAIN }, ..asking };
    let monthly = column(&asking.values("avg(month, fill_gaps(x))"), 1);
    same(&monthly, &column(&lenient.values("avg(month, x)"), 1));
    assert!(monthly[2][0] > 2.0 * monthly[0][0]);

    let lonely = &Asking::of(&inputs).values("fill_gaps(x)")[59];
    assert!(lonely[0].is_finite() && lonely[1].is_nan());
}

#[test]
fn latitude_and_longitude_are_those_of_each_station() {
    let stations = Arc::new(Stations::new(vec![[13.0, 52.5], [-3.0, 40.0]], true, 4326).unwrap());
    let inputs = [record("x", &stations, vec![vec![0.0, 0.0]])];
    assert_eq!(Asking::of(&inputs).of_stations("x + 100 * longitude() + latitude()"), [[1352.5, -260.0]]);
    assert!(Asking::of(&inputs).refusal("x * cell_area()").contains("a station has no area"));
}

#[test]
fn stations_meet_grids_and_other_stations_only_at_zones() {
    let grid: Grid = "width=40 height=1 dx=2.5 dy=100".parse().unwrap();
    let on_grid = Input { grid: Some(grid), stations: None, ..network("y", 8, |_| 2.0) };
    for (other, cause) in [(network("y", 8, |_| 2.0), "of different stations"), (on_grid, "y is on a grid")] {
        let inputs = [network("x", 7, f64::exp), other];
        let asking = Asking { statistics: &["avg"], ..Asking::of(&inputs) };
        for text in ["x - y", "regrid(x, y)", "avg(zone, x, y)"] {
            assert!(asking.refusal(text).contains(cause), "{}", asking.refusal(text));
        }
        let (ours, theirs) = (asking.values("stderr(zone, x) * avg(zone, y)"), asking.values("2 * stderr(zone, x)"));
        same(
            &ours.iter().map(|row| row[..1].to_vec()).collect::<Vec<_>>(),
            &Vec::from_iter(theirs.iter().map(|row| row[..1].to_vec())),
        );
    }
}

#[test]
fn what_cannot_be_estimated_is_refused_with_a_way_that_works() {
    let inputs = [network("x", 9, f64::exp)];
    let asking = Asking::of(&inputs);
    for (asking, text, cause) in [
        (Asking { statistics: &["max"], ..asking }, "x", "the method mean gives"),
        (Asking { statistics: &["sum"], ..asking }, "x", "only for zones with weights"),
        (Asking { statistics: &["avg"], ..asking }, "median(zone, x)", "the method mean gives"),
        (asking, "avg(zone, x, x)", "takes no weight"),
        (Asking { choice: Some("idw"), ..asking }, "x", "only the method kriging has a stderr"),
        (Asking { choice: Some("spline"), ..asking }, "x", "spline"),
        (Asking { choice: Some(r#"{"method": "idw", "variogram": ""}"#), ..asking }, "x", "takes a variogram"),
        (Asking { choice: Some("mean"), statistics: &[], points: Some(&[]), ..asking }, "x", "is for zones"),
    ] {
        assert!(asking.refusal(text).contains(cause), "{}", asking.refusal(text));
    }
    let inputs = [Input { stations: None, ..inputs[0].clone() }];
    assert!(Asking::of(&inputs).refusal("x").contains("use stddev_pop"));
    assert!(
        Asking { statistics: &["avg"], ..Asking::of(&inputs) }.refusal("fill_gaps(x)").contains("values of stations")
    );
}
