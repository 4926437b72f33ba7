//! Named cases: the ends of periods, changes of the clock, calendars, and inputs that do not line up.

use std::ops::Bound::{Excluded, Included};

use mrcube_base::Warning;
use mrcube_query::{NO_TIME, Settings};
use mrcube_space::grid::{Cell, Grid};
use mrcube_time::{Calendar, DAY, Date, HOUR, Time};

use super::feeding::{Form, Input, PLAIN, Question, ROOMY, at, every, of_one_cell, shown, track};
use crate::fixtures::{dense, erased};

fn counting(name: &'static str, times: impl IntoIterator<Item = Time>) -> Input {
    track(name, times, |step| step as f64)
}

fn in_zone(timezone: &str) -> Settings<'_> {
    Settings { timezone, ..PLAIN }
}

fn between(from: &str, to: &str) -> Settings<'static> {
    Settings { during: Some((Included(at(from)), Excluded(at(to)))), ..PLAIN }
}

fn monthly(year: i64, day: impl Fn(i64) -> i64, count: i64) -> impl Iterator<Item = Time> {
    (0..count).map(move |n| Calendar::Standard.midnight(Date { year: year + n / 12, month: n % 12 + 1, day: day(n) }))
}

fn warnings(text: &str, inputs: &[Input]) -> Vec<Warning> {
    of_one_cell(text, inputs, PLAIN).unwrap().warnings
}

#[test]
fn days_of_23_and_25_hours_are_complete() {
    let spring = [track("a", every(HOUR, "2019-03-31", 23), |_| 1.0)];
    assert_eq!(shown("sum(day, a)", &spring, in_zone("Europe/London")), ["2019-03-31 23"]);
    let autumn = [track("a", every(HOUR, "2019-10-26T23", 25), |_| 1.0)];
    assert_eq!(shown("sum(day, a)", &autumn, in_zone("Europe/London")), ["2019-10-26T23:00 25"]);
    assert_eq!(shown("sum(hour, a)", &autumn, in_zone("Europe/London")).len(), 25);
    assert_eq!(
        shown("sum('6 hours', a)", &autumn, in_zone("Europe/London"))[..2],
        ["2019-10-26T23:00 7", "2019-10-27T06:00 6"]
    );
}

#[test]
fn a_day_whose_midnight_is_skipped_starts_when_the_clock_changes() {
    let hours = [track("a", every(HOUR, "2018-11-03T03", 47), |_| 1.0)];
    assert_eq!(
        shown("sum(day, a)", &hours, in_zone("America/Sao_Paulo")),
        ["2018-11-03T03:00 24", "2018-11-04T03:00 23"]
    );
}

#[test]
fn hours_follow_a_clock_that_is_half_an_hour_off() {
    let halves = [counting("a", every(HOUR / 2, "2020-01-01T00:30", 2))];
    for zone in ["Asia/Kolkata", "+05:30"] {
        assert_eq!(shown("sum(hour, a + hour())", &halves, in_zone(zone)), ["2020-01-01T00:30 13"]);
    }
}

#[test]
fn daily_data_keeps_its_dates() {
    let days = [counting("a", every(DAY, "2020-01-01", 31))];
    assert_eq!(shown("max(month, a)", &days, in_zone("America/New_York")), ["2020-01-01T05:00 30"]);
    let at_local_midnight = [counting("a", every(DAY, "2019-12-31T23", 31))];
    assert_eq!(shown("max(month, a)", &at_local_midnight, in_zone("Europe/Berlin")), ["2019-12-31T23:00 30"]);
}

#[test]
fn a_daily_mean_at_noon_holds_for_its_whole_date() {
    let inputs = [
        counting("hourly", every(12 * HOUR, "2020", 4)),
        track("daily", every(DAY, "2020-01-01T12", 2), |day| 10.0 + day as f64),
    ];
    assert_eq!(shown("sum(day, daily - hourly)", &inputs, PLAIN), ["2020-01-01 19", "2020-01-02 17"]);
    assert_eq!(shown("daily - max(day, hourly)", &inputs, PLAIN), ["2020-01-01 9", "2020-01-02 8"]);
    assert_eq!(shown("daily", &inputs, PLAIN), ["2020-01-01T12:00 10", "2020-01-02T12:00 11"]);
}

#[test]
fn months_are_counted_as_months_wherever_they_are_stamped() {
    let lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let days: [&dyn Fn(i64) -> i64; 3] = [&|_| 1, &|n| lengths[n as usize % 12] / 2 + 1, &|n| lengths[n as usize % 12]];
    for day in days {
        let times: Vec<Time> =
            monthly(2001, day, 24).enumerate().filter(|&(n, _)| n != 15).map(|(_, time)| time).collect();
        let months = [track("a", times.clone(), |_| 1.0)];
        assert_eq!(shown("sum(year, a)", &months, PLAIN), ["2001-01-01 12", "2002-01-01 NaN"]);
        assert_eq!(of_one_cell("a", &months, PLAIN).unwrap().stamps, Some(times));
    }
}

#[test]
fn a_range_takes_the_steps_of_an_input_by_their_stamps() {
    for stamp in ["01-01", "06-01", "07-01", "07-02T12", "12-31"] {
        let years = [track("a", (2000..2020).map(|year| at(&format!("{year}-{stamp}"))), |year| year as f64)];
        assert_eq!(shown("sum(all, a)", &years, between("2010", "2015")), ["2010-01-01 60"], "{stamp}");
        assert_eq!(shown("a", &years, between("2010", "2011")).len(), 1, "{stamp}");
    }
}

#[test]
fn periods_of_several_years_start_with_multiples_of_their_length() {
    let years = [track("a", (1980..2015).map(|year| at(&format!("{year}-07-02"))), |_| 1.0)];
    assert_eq!(
        shown("count(decade, a)", &years, PLAIN),
        ["1980-01-01 10", "1990-01-01 10", "2000-01-01 10", "2010-01-01 5"]
    );
    assert_eq!(shown("sum('30 years', a)", &years, PLAIN), ["1980-01-01 30", "2010-01-01 NaN"]);
}

#[test]
fn half_a_winter_is_no_winter() {
    let days = [track("a", every(DAY, "2021", 151), |_| 1.0)];
    assert_eq!(shown("sum(season, a)", &days, PLAIN), ["2020-12-01 NaN", "2021-03-01 92"]);
    assert_eq!(shown("sum(season, a)", &days, Settings { missing: 31.0 / 90.0, ..PLAIN })[0], "2020-12-01 59");
    assert_eq!(shown("sum(season, a)", &days, Settings { missing: 0.344, ..PLAIN })[0], "2020-12-01 NaN");
    assert_eq!(shown("count(season, a)", &days, PLAIN)[0], "2020-12-01 59");
    let [emptied] = &warnings("sum(season, a) AS rain", &days)[..] else { panic!() };
    assert!(
        emptied
            .to_string()
            .starts_with("rain is empty for the season from 2020-12-01, because a lacks the step 2020-12-01"),
        "{emptied}"
    );
    assert_eq!(warnings("sum(month, a)", &days), []);
    // Only a cell that had no values would be short of some days here.
    assert_eq!(warnings("sum(month, CASE WHEN day() > 10 THEN a ELSE 0 END)", &days), []);
}

#[test]
fn a_cell_with_no_values_has_no_sum_but_a_filter_may_leave_none() {
    let sea = [track("a", every(DAY, "2021", 31), |_| f64::NAN)];
    assert_eq!(shown("sum(month, a)", &sea, Settings { missing: 1.0, ..PLAIN }), ["2021-01-01 NaN"]);
    assert_eq!(warnings("sum(month, a)", &sea), []);
    let land = [counting("a", every(DAY, "2021", 31))];
    assert_eq!(shown("sum(month, a) FILTER (WHERE a < 0)", &land, PLAIN), ["2021-01-01 0"]);
    assert_eq!(shown("avg(month, a) FILTER (WHERE a < 0)", &land, PLAIN), ["2021-01-01 NaN"]);
}

#[test]
fn a_window_crosses_the_start_of_the_range_and_is_excused_at_that_of_the_record() {
    let days = [counting("a", every(DAY, "2021", 59))];
    assert_eq!(shown("min(month, rolling_sum(3, a))", &days, PLAIN), ["2021-01-01 3", "2021-02-01 90"]);
    let outcome = of_one_cell("min(month, rolling_sum(3, a))", &days, between("2021-02-10", "2021-02-11")).unwrap();
    assert_eq!((outcome.values(0), outcome.reads), (vec![vec![90.0]], vec![30]));
}

#[test]
fn the_range_sets_the_extent_of_all() {
    let days = [counting("a", every(DAY, "2021", 10))];
    assert_eq!(shown("sum(all, a)", &days, PLAIN), ["2021-01-01 45"]);
    assert_eq!(shown("sum(all, a)", &days, between("2021-01-03", "2021-01-05")), ["2021-01-03 5"]);
    assert_eq!(shown("sum(all, a)", &days, between("2021-01-03", "2021-02")), ["2021-01-03 NaN"]);
    assert_eq!(
        shown("a - avg(all, a)", &days, between("2021-01-03", "2021-01-05")),
        ["2021-01-03 -0.5", "2021-01-04 0.5"]
    );
    assert_eq!(shown("sum(all, a)", &days, Settings { during: None, ..PLAIN }), [""; 0]);
}

#[test]
fn a_part_of_the_year_reads_only_its_own_steps() {
    let days = [counting("a", every(DAY, "2021", 730))];
    assert_eq!(of_one_cell("max('jul', a)", &days, PLAIN).unwrap().reads, [62]);
    assert_eq!(shown("max('jul', a) - max('jan', a)", &days, PLAIN), ["2021-07-01 181", "2022-07-01 181"]);
    assert_eq!(shown("count(year, a) - count('apr to sep', a)", &days, PLAIN)[0], "2021-04-01 182");
    assert_eq!(shown("count('29 feb to 1 mar', a)", &days, PLAIN)[0], "2021-03-01 1");
}

#[test]
fn a_shift_moves_the_value_of_one_oclock_to_midnight() {
    let hours = [counting("a", every(HOUR, "2020-01-01T01", 24))];
    assert_eq!(shown("shift(a, '-1 hour')", &hours, PLAIN)[0], "2020-01-01 0");
    assert_eq!(shown("sum(day, shift(a, '-1 hour'))", &hours, PLAIN), ["2020-01-01 276"]);
    assert_eq!(shown("sum(day, shift(a, '-30 minutes'))", &hours, PLAIN), ["2020-01-01 276"]);
    let days = [counting("a", every(DAY, "2020-01-02", 31))];
    assert_eq!(shown("max(month, shift(a, '-1 hour'))", &days, PLAIN), ["2020-01-01 30"]);
    let months = [counting("a", monthly(2001, |_| 16, 13))];
    assert_eq!(shown("a - shift(a, '1 year')", &months, PLAIN)[12], "2002-01-01 12");
}

#[test]
fn the_total_at_midnight_is_the_whole_of_the_day_before() {
    let totals = [track("a", every(6 * HOUR, "2020", 9), |step| [9.0, 1.0, 3.0, 3.0, 7.0, 2.0, 2.0, 2.0, 4.0][step])];
    assert_eq!(shown("sum(day, deaccumulate(day, a))", &totals, PLAIN), ["2020-01-01 7", "2020-01-02 4"]);
    let in_new_york = shown("deaccumulate(day, a)", &totals, in_zone("America/New_York"));
    assert_eq!(in_new_york[2..5], ["2020-01-01T12:00 0", "2020-01-01T18:00 4", "2020-01-02 2"]);
    let from_the_first_hour = [counting("a", every(6 * HOUR, "2020-01-01T06", 4))];
    assert_eq!(shown("sum(day, deaccumulate(day, a))", &from_the_first_hour, PLAIN), ["2020-01-01 3"]);
}

#[test]
fn a_plain_sum_of_an_accumulation_in_a_table_of_an_earlier_release_is_warned_of() {
    let totals = [counting("a", every(HOUR, "2020", 48)).noted(r#"{"accumulated": true}"#)];
    let warns = |text| warnings(text, &totals).contains(&Warning::Accumulated("a".into()));
    assert!(warns("sum(day, 1000 * a)") && warns("rolling_sum(3, a)"));
    assert!(
        !warns("sum(day, deaccumulate(day, a))") && !warns("sum(day, shift(a, '-1 hour'))") && !warns("max(day, a)")
    );
}

#[test]
fn the_29th_of_february_takes_the_normal_of_the_28th() {
    let days = [counting("a", every(DAY, "2019", 731))];
    let normals = shown("normal(day, a, 2019, 2020)", &days, between("2020-02-28", "2020-03-02"));
    assert_eq!(normals, ["2020-02-28 240.5", "2020-02-29 240.5", "2020-03-01 242"]);
}

#[test]
fn other_calendars_keep_their_own_dates() {
    for (calendar, february, year) in [
        (Calendar::NoLeap, 28, 365),
        (Calendar::AllLeap, 29, 366),
        (Calendar::Days360, 30, 360),
        (Calendar::Julian, 29, 366),
    ] {
        let first = calendar.midnight(Date { year: 2100, month: 1, day: 1 });
        let mut days = [counting("a", (0..year).map(|day| first + day * DAY + 12 * HOUR))];
        days[0].notes.calendar = calendar;
        assert_eq!(shown("max(month, day() + 0 * a)", &days, PLAIN)[1], format!("2100-02-01 {february}"));
        assert_eq!(shown("sum(year, a >= 0)", &days, PLAIN), [format!("2100-01-01 {year}")]);
        let slope = if calendar == Calendar::Julian { 365.25 } else { year as f64 };
        assert_eq!(shown("round(trend(all, a), 6)", &days, PLAIN), [format!("2100-01-01T12:00 {slope}")]);
    }
}

#[test]
fn dates_agree_with_jiff() {
    for day in (-800_000..800_000).step_by(97) {
        let theirs = jiff::civil::date(2000, 1, 1) + jiff::Span::new().days(day);
        let date = Date { year: theirs.year().into(), month: theirs.month().into(), day: theirs.day().into() };
        assert_eq!((Calendar::Standard.date_of(day * DAY + 1), Calendar::Standard.midnight(date)), (date, day * DAY));
        assert_eq!(Calendar::Standard.parse_time(&Calendar::Standard.text_of(day * DAY + 1)), Ok(day * DAY + 1));
    }
}

#[test]
fn uneven_times_have_no_absent_steps() {
    let readings =
        [counting("a", [0, 2, 4, 7, 30].map(|hour| hour * HOUR)), counting("b", [2, 4, 6].map(|hour| hour * HOUR))];
    assert_eq!(shown("coalesce(a + b, -1)", &readings, PLAIN)[2..4], ["2000-01-01T04:00 3", "2000-01-01T06:00 -1"]);
    assert_eq!(shown("sum(day, a)", &readings, Settings { missing: 0.5, ..PLAIN }), ["2000-01-01 6", "2000-01-02 4"]);
    assert_eq!(shown("sum(day, a)", &readings, PLAIN)[0], "2000-01-01 NaN", "most of the day is far from any reading");
}

#[test]
fn a_map_holds_at_every_time_and_one_time_does_not() {
    let inputs = [
        counting("a", every(DAY, "2021", 365)),
        track("sown", [NO_TIME], |_| 100.0),
        track("z", [at("2021")], |_| 100.0),
    ];
    let season = "sum(year, a > -1) FILTER (WHERE day_of_year() BETWEEN sown AND sown + 9)";
    assert_eq!(shown(season, &inputs, PLAIN), ["2021-01-01 10"]);
    assert_eq!(of_one_cell("sown * 2", &inputs, PLAIN).unwrap().stamps, None);
    assert_eq!(warnings("a + z", &inputs), [Warning::OneTime("z".into())]);
    assert_eq!(warnings("a + max(all, z)", &inputs), []);
    assert_eq!(shown("max(year, a + max(all, z))", &inputs, PLAIN), ["2021-01-01 464"]);
}

#[test]
fn a_name_means_what_its_text_would_where_a_value_is_empty() {
    let empty = [track("a", every(DAY, "2021", 1), |_| f64::NAN)];
    for (text, expected) in [
        ("m := a IS NULL; m OR a < 0", "1"),
        ("known := a IS NOT NULL; again := known; again AND a < 0", "0"),
        ("either := a < 0 OR 1; CASE WHEN either THEN 5 ELSE 6 END", "5"),
        ("either := a < 0 OR 1; CASE WHEN either THEN either END", "NaN"),
        ("either := a < 0 OR 1; either", "NaN"),
    ] {
        assert_eq!(shown(text, &empty, PLAIN), [format!("2021-01-01 {expected}")], "{text}");
    }
}

#[test]
fn bins_are_numbered_as_width_bucket_does() {
    let outcome =
        of_one_cell("bins(month, a, 3, 10) AS days", &[counting("a", every(DAY, "2021", 31))], PLAIN).unwrap();
    assert_eq!([0, 1, 2].map(|bin| outcome.values(bin)[0][0]), [3.0, 7.0, 21.0]);
}

#[test]
fn sine_degree_days_are_the_area_under_the_sine() {
    for base in [-5.0, 2.0, 7.5, 19.0, 25.0] {
        let temperature = |part: i32| 11.0 + 9.0 * (f64::from(part) / 1e5 * std::f64::consts::TAU).sin();
        let area = (0..100_000).map(|part| (temperature(part) - base).max(0.0)).sum::<f64>() / 1e5;
        let outcome = of_one_cell(&format!("sine_degree_days(a + 2, a + 20, {base})"), &[counting("a", [0])], PLAIN);
        assert!((outcome.unwrap().values(0)[0][0] - area).abs() < 1e-6);
    }
}

#[test]
fn a_lost_cell_is_recovered_or_missing() {
    let grid = Grid::unit(4, 4).unwrap();
    let whole = dense(&grid, |x, y| f64::from(x + 4 * y));
    let mut input = Input::new("a", vec![0, 12 * HOUR], Vec::new());
    let mut maxima = |lost: &[Cell]| {
        input.cubes = vec![whole.clone(), erased(&whole, lost, false)];
        let question = Question { grid: &grid, inputs: std::slice::from_ref(&input), settings: PLAIN, places: None };
        format!("{:?}", &question.ask("max(day, a)", Form::Cubes, ROOMY).unwrap().values(0)[0][..3])
    };
    assert_eq!(maxima(&[Cell::new(0, 1, 0)]), "[0.0, 1.0, 2.0]");
    assert_eq!(maxima(&[Cell::new(0, 1, 0), Cell::new(0, 0, 0)]), "[NaN, NaN, 2.0]");
}
