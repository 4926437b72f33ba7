//! What a mistake in a formula is told.

use mrcube_query::{NO_TIME, Settings};
use mrcube_time::{Calendar, DAY, HOUR, SECOND};

use super::feeding::{PLAIN, every, of_one_cell, track};

fn refusal(text: &str, settings: Settings) -> String {
    let mut inputs = [
        track("t2m", every(HOUR, "2020", 48), |_| 1.0),
        track("tas", every(DAY, "2020", 400), |_| 1.0),
        track("late", every(HOUR, "2020-01-01T00:30", 48), |_| 1.0),
        track("height", [NO_TIME], |_| 1.0),
        track("twice", [0, 0], |_| 1.0),
        track("sparse", [0, SECOND, 2 * SECOND, 300 * DAY], |_| 1.0),
        track("seconds", [0, SECOND, 2 * SECOND, 30 * DAY], |_| 1.0),
        track("model", [0, DAY], |_| 1.0),
    ];
    inputs[7].notes.calendar = Calendar::NoLeap;
    of_one_cell(text, &inputs, settings).err().expect(text).to_string()
}

#[test]
fn a_mistake_is_named_and_pointed_at() {
    let cases = [
        (
            "1 + max(t2m)",
            "max needs a period: write max(day, x), or for the greater of two numbers, greatest(x, y) (at character 5 of the formula, near \"max(t2m)\")",
        ),
        ("max(t2m, 0)", "max needs a period first, but got \"t2m\": write max(day, x), or for the greater"),
        ("max(hour, tas)", "the data is daily, so this period is shorter than its steps"),
        ("sum(day, sum(month, t2m))", "the data is monthly, so this period"),
        ("sum(yearly, tas)", "did you mean year?"),
        ("sum(monht, tas)", "did you mean month?"),
        ("sum('5 hours', t2m)", "any that divide a day"),
        ("sum('31 apr to may', tas)", "but got \"31 apr to may\""),
        ("sum(\"jan to feb\", tas)", "but got \"jan to feb\": write a period in single quotes"),
        ("sum(JJA, tas)", "as in 'jun to aug'"),
        ("avg(6 hours, t2m)", "with single quotes, as in '6 hours'"),
        ("sum(nov to mar, tas)", "the single quotes around a period"),
        ("x = max(day, t2m); sum(year, x) AS n", "a name is defined with :="),
        ("t2m > 1 & t2m < 3", "write AND, OR and NOT"),
        ("t2m ** 2", "x^2"),
        ("t2m == 2", "x = y"),
        ("1 < t2m < 3", "BETWEEN"),
        ("max(day, t2m), min(day, t2m)", "semicolons"),
        ("where(t2m > 1, 1, 0)", "did you mean CASE WHEN"),
        ("sum(day, t2n)", "there is no variable t2n; did you mean t2m? (at character 10"),
        ("sum(day, rain)", "there is no variable rain; choose from t2m, tas"),
        ("hot := t2m > 1; sum(day, hto)", "did you mean hot?"),
        ("sum(day, hot); hot := t2m > 1", "define a name before it is used"),
        ("f(x) := previous + x; carry(year, 0, f(t2m))", "pass it to a function as an argument"),
        ("avg('2031 to 2050', t2m)", "normal(all, x, 2031, 2050)"),
        ("sea_ice_area(month, t2m)", "this argument cannot be a period"),
        ("sum(day, t2m > 15%)", "15 '%'"),
        ("mean(day, t2m)", "there is no function mean; did you mean avg?"),
        ("roling_sum(3, t2m)", "did you mean rolling_sum?"),
        ("sqrt(t2m, 2)", "sqrt does not take 2 arguments"),
        ("count(day, t2m > 1)", "use sum"),
        ("quantile(day, t2m, 90)", "in quantile(period, x, q), q must be a number from 0 to 1"),
        ("quantile(day, t2m)", "write quantile(period, x, q)"),
        ("rolling_sum(t2m, 3)", "in rolling_sum(n, x), n must be a whole number"),
        ("lag(t2m, -1)", "n must be a whole number from 0"),
        ("bins(day, t2m, 2, 1)", "each edge must be a number above the one before"),
        ("bins(day, t2m, 1) / 24", "bins gives several results"),
        ("lag(t2m) FILTER (WHERE true)", "FILTER is only for"),
        ("sum(year, tas) FILTER (WHERE t2m > 0)", "the data is daily, but its FILTER is hourly"),
        ("shift(tas, '1 month')", "the data is daily, and cannot be shifted in that unit"),
        ("shift(tas, 1)", "a shift is a whole number and a unit"),
        (
            "normal(day, tas, 1991, 2020)",
            "needs 24 of those years, but the record, which runs from 2020 to 2021, has 1",
        ),
        ("normal(day, tas, 2020, 2020, 4)", "window must be odd"),
        ("normal(week, tas, 2020, 2020)", "the cycle is month, day or all"),
        ("normal(day, avg(month, tas), 2020, 2020)", "the data is monthly, so it has no normal for each day"),
        ("t2m - late", "both sides are hourly, but at different times"),
        ("sum(day, height)", "the data is without times"),
        ("height * month()", "no input has times"),
        ("sum(day, t2m); max(day, t2m)", "two results are called value"),
        ("sum(day, t2m) AS a; max(month, t2m) AS b", "the first is daily, and this one is monthly"),
        ("x := t2m", "only defines names"),
        ("1 + 1", "names no input"),
        ("t2m + 'a'", "text in single quotes"),
        ("sum(day, t2m", "syntax error in the expression at character 13, where it ends; a closing bracket is missing"),
        ("twice", "twice has several snapshots for 2000-01-01T00:00:00"),
        ("tas - model", "model is daily in the noleap calendar, and meets the standard one"),
        ("rolling_sum(1e9, t2m)", "too many steps in a window"),
        ("sum(year, sparse)", "too many steps that one part of a formula goes through"),
        ("median(year, seconds)", "too many values of one cell that a formula holds at once"),
    ];
    let wrong = cases.map(|(text, expected)| (text, refusal(text, PLAIN), expected));
    let wrong: Vec<_> = wrong.iter().filter(|(_, found, expected)| !found.contains(expected)).collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}

#[test]
fn settings_are_checked() {
    assert!(refusal("t2m", Settings { timezone: "london", ..PLAIN }).ends_with("did you mean Europe/London?"));
    assert!(refusal("t2m", Settings { timezone: "UTC+3", ..PLAIN }).contains("+03:00, which is east of Greenwich"));
    assert!(refusal("t2m", Settings { timezone: "BST", ..PLAIN }).contains("a name such as Europe/London"));
    assert!(refusal("t2m", Settings { missing: 10.0, ..PLAIN }).contains("a share from 0 to 1"));
}

#[test]
fn long_and_deep_formulas_work_or_are_refused() {
    let hours = [track("a", every(HOUR, "2020", 48), |_| 1.0)];
    assert!(of_one_cell(&format!("sum(day, {}a)", "hour()+a+".repeat(1100)), &hours, PLAIN).is_ok());
    assert!(refusal(&"t2m+".repeat(2600), PLAIN).contains("too many characters"));
    assert!(refusal(&format!("{}t2m{}", "lag(".repeat(40), ")".repeat(40)), PLAIN).contains("levels of nesting"));
}
