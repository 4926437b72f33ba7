//! Functions of one's own, the library of indices, and `carry`.

use mrcube_base::Error;
use mrcube_query::{Formula, indices};
use mrcube_time::DAY;

use super::feeding::{Input, PLAIN, every, of_one_cell, shown, track};

fn counting(units: &str, kind: &str) -> [Input; 1] {
    [track("a", every(DAY, "2021", 40), |step| step as f64).described(units, kind)]
}

fn first(text: &str) -> String {
    shown(text, &counting("mm", ""), PLAIN).swap_remove(0)
}

fn refusal(text: &str) -> String {
    of_one_cell(text, &counting("mm", ""), PLAIN).err().expect(text).to_string()
}

#[test]
fn a_function_sees_the_names_of_its_own_place() {
    assert_eq!(first("k := 2; f(x) := x * k; k := 3; x := 100; max(month, f(a) + k)"), "2021-01-01 63");
    assert_eq!(first("f(x) := x + 1; f(x) := 2 * f(x); f := 5; max(month, f(a) + f)"), "2021-01-01 67");
    assert_eq!(first("y := 1; max(month, (y := 10; a + y) + y)"), "2021-01-01 41");
    assert_eq!(first("abs(x) := 7 + 0 * x; max(month, abs(a))"), "2021-01-01 7");
}

#[test]
fn a_parameter_may_be_a_period_or_follow_from_another() {
    let f = "day := 1; f(x, period = month, n = 2, m = n + 1) := max(period, rolling_sum(m, x));";
    assert_eq!(first(&format!("{f} f(a)")), "2021-01-01 87");
    assert_eq!(first(&format!("{f} f(a, dekad, n => 1)")), "2021-01-01 17");
    assert_eq!(first(&format!("{f} f(a, day, m => 1)")), "2021-01-01 0");
}

#[test]
fn new_words_are_still_free_as_names() {
    assert_eq!(
        first("zone := 'jan'; previous := 1; across := 2; carry := 3; max(zone, a + previous + across + carry)"),
        "2021-01-01 36"
    );
}

#[test]
fn a_call_that_does_not_fit_says_how_to_write_it() {
    for (text, cause) in [
        ("f(x, n) := x; f(a)", "f lacks an argument for n; it is f(x, n)"),
        ("f(x) := x; f(a, 1)", "too many arguments"),
        ("f(x, n = 1) := x; f(a, m => 1)", "f has no m"),
        ("f(x, n = 1) := x; f(a, n = 2)", "n => 5"),
        ("f(x) := x; f(a, x => a)", "given its x twice"),
        ("f(x) := f(x); f(a)", "there is no function f"),
        ("frost_day(year, a)", "did you mean frost_days?"),
        ("frost_days(a)", "it is frost_days(period, tasmin, thresh = 0 degC)"),
        ("lag(a, n => 2)", "takes its arguments in order"),
        ("carry(year, 0, lag(previous) + a)", "previous is one value"),
        ("a + avg(across member, a) + abs(across member, a)", "does not take 2"),
        ("total(zone, a)", "sum(zone, x)"),
        ("median(zone, a, a)", "take a weight"),
        ("return_level(a, 20)", "the maxima of 10 years"),
        ("standardize(month, a, 'beta', 2021, 2021)", "'gamma', 'loglogistic' or 'normal'"),
        ("a + latitude()", "not in degrees"),
    ] {
        assert!(refusal(text).contains(cause), "{text}: {}", refusal(text));
    }
}

#[test]
fn a_mistake_within_an_index_is_shown_at_its_call() {
    let error = of_one_cell("1 + frost_days(year, a)", &counting("mm", ""), PLAIN).err().unwrap();
    assert!(
        matches!(&error, Error::Undescribed { error, .. } if matches!(**error, Error::Formula { position: 5, .. })),
        "{error}"
    );
}

#[test]
fn functions_that_multiply_or_nest_past_the_limits_are_refused() {
    let chain = |body: &dyn Fn(usize) -> String, count: usize| {
        let definitions: String = (1..=count).map(|n| format!("f{n}(x) := {}; ", body(n - 1))).collect();
        format!("f0(x) := x; {definitions}f{count}(a)").parse::<Formula>().map(drop).map_err(|error| error.to_string())
    };
    assert_eq!(chain(&|n| format!("f{n}(x) + 1"), 31), Ok(()));
    assert!(chain(&|n| format!("f{n}(x) + 1"), 32).unwrap_err().contains("functions that call each other"));
    assert!(chain(&|n| format!("f{n}(f{n}(x))"), 30).unwrap_err().contains("written out"));
    assert!(chain(&|n| format!("f{n}(x) + f{n}(x)"), 30).unwrap_err().contains("operations in a formula"));
}

#[test]
fn a_bucket_takes_the_unit_of_its_start() {
    let rates = [track("pr", every(DAY, "2021", 5), |step| [0.004, 0.0, 0.009, 0.0, 0.0][step]).described("m/day", "")];
    let outcome =
        of_one_cell("carry(month, 1 mm, least(greatest(previous + pr - 3 mm, 0 mm), 5 mm))", &rates, PLAIN).unwrap();
    assert_eq!((outcome.values(0).concat(), &outcome.units[0][0]), (vec![2.0, 0.0, 5.0, 2.0, 0.0], &Some("mm".into())));
}

#[test]
fn a_recurrence_passes_over_what_a_lag_leaves_empty_at_the_start() {
    let found = |text| of_one_cell(text, &counting("", ""), PLAIN).unwrap().values(0)[..3].concat();
    assert_eq!(found("carry(all, 0, previous + coalesce(lag(a), 5))"), [5.0, 5.0, 6.0]);
    assert_eq!(found("carry(all, 7, previous + lag(a))")[1..], [7.0, 8.0]);
}

#[test]
fn a_monthly_rate_against_daily_amounts_is_the_amount_of_a_day() {
    let rain = [track("pr", every(DAY, "2021", 31), |step| step as f64).described("mm", "")];
    assert_eq!(shown("pr - convert(total(month, pr), 'mm/day')", &rain, PLAIN)[0], "2021-01-01 -15");
}

#[test]
fn an_index_means_the_same_in_the_test_of_a_case() {
    let days =
        [track("a", every(DAY, "2021", 31), |step| if step == 3 { f64::NAN } else { 9.0 }).described("degC", "")];
    let index = "tx_tn_days_above(month, a, coalesce(a, 0 degC))";
    assert_eq!(shown(index, &days, PLAIN), ["2021-01-01 NaN"]);
    assert_eq!(shown(&format!("CASE WHEN {index} >= 0 THEN 1 END"), &days, PLAIN), ["2021-01-01 NaN"]);
}

#[test]
fn daily_means_do_not_pass_for_maxima() {
    let is_refused = |text, kind| of_one_cell(text, &counting("degC", kind), PLAIN).is_err();
    assert!(
        is_refused("daily_max(a)", "mean")
            && is_refused("daily_max(a)", "minimum")
            && is_refused("daily_max(max(day, a))", "mean")
    );
    assert!(
        !is_refused("daily_max(a)", "maximum")
            && !is_refused("daily_max(a)", "")
            && !is_refused("daily_mean(a)", "maximum")
    );
}

#[test]
fn each_index_has_its_help_its_unit_and_its_source_and_names_no_input() {
    let mut names: Vec<&str> = indices().map(|index| index.name).collect();
    for index in indices() {
        assert!(
            !index.help().is_empty() && index.field("unit").is_some() && index.field("source").is_some(),
            "{}",
            index.name
        );
        let usage = index.usage();
        let parameters = usage.split_once('(').unwrap().1.strip_suffix(')').unwrap().split(", ");
        let argument = |name: &str| match name {
            "period" => "month",
            "first_year" | "last_year" => "2000",
            "months" | "window" => "3",
            _ => "a",
        };
        let arguments: Vec<&str> = parameters.take_while(|name| !name.contains('=')).map(argument).collect();
        let formula: Formula = format!("{}({})", index.name, arguments.join(", ")).parse().expect(index.name);
        assert_eq!((formula.inputs().len(), formula.result_names().next()), (1, Some(index.name)));
    }
    names.sort_unstable();
    assert!(names.len() >= 190 && names.windows(2).all(|pair| pair[0] != pair[1]), "{}", names.len());
}
