//! Units in formulas: what is converted, what is refused, and how decimals compare.

use mrcube_base::{Error, Mistake};
use mrcube_time::{DAY, HOUR};

use super::feeding::{Input, PLAIN, every, of_one_cell, track};

/// January of 2021. On day n, counted from 0, it is n degrees Celsius, and n millimetres fall.
fn january() -> Vec<Input> {
    let daily = |name, units, value: fn(f64) -> f64| {
        track(name, every(DAY, "2021", 31), |day| value(day as f64)).described(units, "")
    };
    vec![
        daily("tas", "K", |n| n + 273.15),
        daily("tg", "degrees C", |n| n),
        daily("tf", "degF", |n| n * 1.8 + 32.0),
        daily("warming", "delta_K", |_| 2.0),
        daily("pr", "kg m**-2 s**-1", |n| n / 86_400.0),
        daily("tp", "m", |n| n / 1000.0),
        daily("pet", "mm", |_| 4.0),
        daily("rsds", "W m-2", |_| 100.0),
        daily("e", "hPa", |_| 5.0),
        daily("psl", "Pa", |n| 99_000.0 + 100.0 * n),
        daily("swh", "m", |n| n / 10.0),
        daily("wind", "m s-1", |n| n),
        daily("capacity", "mm", |_| 80.0),
        daily("siconc", "%", |n| 3.0 * n),
        daily("tcc", "1", |n| n / 30.0),
        track("hourly", every(HOUR, "2021", 31 * 24), |_| 2.0).described("degC", ""),
        track("plain", every(DAY, "2021", 31), |day| day as f64),
    ]
}

fn figure(text: &str, inputs: &[Input]) -> f64 {
    of_one_cell(text, inputs, PLAIN).unwrap_or_else(|error| panic!("{text}: {error}")).values(0)[0][0]
}

/// The message, which must be one about meaning.
pub fn refusal(text: &str, inputs: &[Input]) -> String {
    let error = of_one_cell(text, inputs, PLAIN).err().expect(text);
    let cause = if let Error::Undescribed { error, .. } = &error { error } else { &error };
    assert!(matches!(cause, Error::Formula { mistake: Mistake::Meaning, .. }), "{text}: {error}");
    error.to_string()
}

#[test]
fn operands_are_brought_into_one_unit() {
    let inputs = january();
    for (text, expected) in [
        ("sum(month, tas > 25 degC)", 5.0),
        ("sum(month, tf >= 298.15 K)", 6.0),
        ("sum(month, tg BETWEEN 50 degF AND 20 degC)", 11.0),
        ("sum(month, greatest(tas - 10 degC, 0))", 210.0),
        ("sum(month, greatest(tas - 273.15 - 10, 0))", 210.0),
        ("sum(month, tas - 273.15 > 77 degF)", 5.0),
        ("max(month, abs(tas - tg)) + max(month, abs(tg - tf))", 0.0),
        ("max(month, convert(tas, 'degF'))", 86.0),
        ("convert(max(month, tas) - min(month, tas), 'degF')", 54.0),
        ("max(month, convert(tf + warming, 'degC'))", 32.0),
        ("max(month, convert((tas + tas) / 2, 'degC'))", 30.0),
        ("max(month, tg + 2 K)", 32.0),
        ("sum(month, pr >= 1 mm)", 30.0),
        ("sum(month, pr >= 10 mm/day)", 21.0),
        ("sum(month, pr >= 0.0001 'kg m-2 s-1')", 22.0),
        ("longest_run(month, tp < 3 mm)", 3.0),
        ("max(month, rolling_sum(5, pr)) > 139 mm", 1.0),
        ("max(month, rolling_sum(5, pr)) > 140 mm", 0.0),
        ("sum(month, tp > pet)", 26.0),
        ("sum(month, pr > pet)", 26.0),
        ("sum(month, pet - tp)", 124.0 - 465.0),
        ("total(month, pr)", 465.0),
        ("convert(total(month, tp), 'mm')", 465.0),
        ("86400 * sum(month, pr)", 465.0),
        ("sum(month, pr) / sum(month, pr + pr)", 0.5),
        ("convert(sum(month, greatest(max(day, hourly) - 0 degC, 0)), 'K day')", 62.0),
        ("last(month, (tas - 273.15) / (tas - 29.65))", 30.0 / 273.5),
        ("100 * e / (e + e)", 50.0),
        ("total(month, 0.5 * pr)", 232.5),
        ("last(month, capacity / 2 + convert(pr, 'mm'))", 70.0),
        ("last(month, greatest(convert(pr, 'mm') - CASE WHEN day() < 9 THEN 1 ELSE 2 END * pet, 0 mm))", 22.0),
        ("total(month, 86400 * pr * exp(tg - tg))", 465.0),
        ("total(month, convert(pr, 'mm') - exp(tg - tg))", 434.0),
        ("total(month, 0.0864 * rsds)", 8.64 * 31.0),
        ("convert(avg(month, pr), 'mm/month')", 465.0),
        ("convert(avg(month, pr) FILTER (WHERE pr >= 1 mm), 'mm/day')", 15.5),
        ("total(month, pr) - normal(month, total(month, pr), 2021, 2021)", 0.0),
        ("sum(month, wind > 36 km/h)", 20.0),
        ("bins(month, tas, 5 degC, 68 degF)", 5.0),
    ] {
        assert!((figure(text, &inputs) - expected).abs() < 1e-9, "{text} gives {}", figure(text, &inputs));
    }
}

#[test]
fn what_cannot_be_meant_is_refused_with_a_spelling_that_works() {
    let inputs = january();
    for (text, hint) in [
        ("sum(year, max(day, tas) > 25)", "25 degC"),
        ("sum(year, greatest(tas - 10, 0))", "10 degC"),
        ("greatest(18 - rolling_avg(3, tas), 0)", "18 degC"),
        ("tas BETWEEN 32 AND 300", "32 degC"),
        ("bins(month, tas, 32)", "32 degC"),
        ("sine_degree_days(tas, tas, 10)", "10 degC"),
        ("tg > 298.15", "298.15 K"),
        ("longest_run(year, pr < 1)", "1 mm"),
        ("tp < 1", "1 mm"),
        ("min(month, psl) < 1000", "1000 hPa"),
        ("siconc >= 0.15", "15 '%'"),
        ("avg(month, tcc) > 80", "80 '%'"),
        ("psl / 100 < 100000", "100000 Pa"),
        ("max(year, rolling_sum(5, pr)) > 50", "50 mm"),
        ("sum(month, pr)", "total(period, pr)"),
        ("tas + tp", "cannot be converted"),
        ("tas > 1 mm", "cannot be converted"),
        ("tas + tg", "convert("),
        ("tg - 273.15", "Celsius already"),
        ("0.5 * pet > tp", "convert(pet, 'm')"),
        ("capacity / 2 + pr", "convert(pr, 'mm')"),
        ("carry(month, capacity / 2, previous + pr)", "convert(pr, 'mm')"),
        ("carry(month, capacity, previous / 2 + pr)", "convert(pr, 'mm')"),
        ("carry(month, 0 mm, 0.9 * previous + pr)", "convert(pr, 'mm')"),
        ("pr - 1.1 * with_unit(tg, 'mm/day')", "convert(pr, 'mm"),
        ("pr - CASE WHEN day() < 9 THEN 1 ELSE 2 END * pet", "convert(pr, 'mm')"),
        ("pr - plain * pet", "convert(pr, 'mm')"),
        ("pr * exp(-tg) - pet", "convert(pr, 'mm')"),
        ("tp * exp(-tg) - plain * pet", "convert(tp, 'mm')"),
        ("greatest(exp(tg) * pet, 1 mm)", "with_unit(x, 'mm')"),
        ("convert(tas, 'Celsios')", "Celsios is not known"),
        ("total(month, pr * exp(tg - tg))", "convert(x, 'mm')"),
        ("total(month, 0.0353 * rsds)", "write sum"),
        ("pr - 0.1 * sqrt(tg)", "convert(pr, 'mm')"),
        ("0.1 * tg > tp", "convert(tp, 'mm')"),
        ("sum(month, pr) / sum(month, sqrt(tg))", "total(period, pr)"),
        ("total(month, pr - 2)", "2 mm"),
        ("avg(month, pr) > 10 mm", "mm/day"),
        ("total(month, pr) / normal(month, pr, 2021, 2021)", "normal(month, total(month, pr)"),
        ("plain > 25 degC", "names no unit"),
        ("convert(plain, 'mm')", "names no unit"),
    ] {
        assert!(refusal(text, &inputs).contains(hint), "{text}: {}", refusal(text, &inputs));
    }
}

#[test]
fn bare_numbers_that_make_sense_pass() {
    let inputs = january();
    for text in [
        "tas > 298.15",
        "tas - 273.15 > 25",
        "tas - avg(month, tas) > 2",
        "stddev(month, tas) > 1",
        "warming > 1",
        "sum(month, tas > 300) > 3",
        "611.21 * exp(17.502 * (tas - 273.16) / (tas - 32.19))",
        "pr > 0",
        "pr - pr * exp(-tg)",
        "sum(month, pr) / count(month, pr)",
        "avg(day, pr) >= 1 mm",
        "pr * 86400 >= 1",
        "pr > 1 / 86400",
        "1000 * tp < 1",
        "swh > 2",
        "siconc > 15 OR siconc > 0.01 OR siconc / 100 > 0.15 OR siconc > 0.5 '%'",
        "sum(month, tcc) > 10 AND stddev(month, siconc) > 0.5",
        "psl < 100000",
        "psl / 100 < 1000",
        "max(month, psl) - min(month, psl) > 1000",
        "stddev(month, psl) > 500",
        "abs(psl - 101325) > 500",
        "plain > 25",
        "mm := 3; first := pet; first > mm",
    ] {
        assert!(!figure(text, &inputs).is_nan(), "{text}");
    }
}

#[test]
fn a_comparison_goes_by_the_decimals() {
    let of = |name, value: f64, notes: &str| track(name, every(HOUR, "2021", 24), move |_| value).noted(notes);
    let packed =
        |units| format!(r#"{{"meaning": {{"units": "{units}", "rounding": {{"relative": 2e-7, "absolute": 1e-7}}}}}}"#);
    let inputs = [
        of("freezing", 273.15_f32.into(), r#"{"type": "float32", "attributes": {"units": "K"}}"#),
        of("below", 273.15_f32.next_down().into(), r#"{"type": "float32", "attributes": {"units": "K"}}"#),
        of("short", 250.0 * f64::from(0.1_f32), &packed("degC")),
        of("dry", 3e-9, &packed("mm")),
    ];
    for (text, expected) in [
        ("freezing < 0 degC", 0.0),
        ("freezing - 273.15 < 0", 0.0),
        ("min(day, convert(freezing, 'degF')) >= 32", 1.0),
        ("freezing = 273.15", 1.0),
        ("below < 0 degC", 1.0),
        ("short > 25", 0.0),
        ("max(day, short) > 298.15 K", 0.0),
        ("short > 24.99", 1.0),
        ("dry > 0", 0.0),
    ] {
        assert_eq!(figure(text, &inputs), expected, "{text}");
    }
}

#[test]
fn directions_are_averaged_as_angles() {
    let notes = r#"{"attributes": {"units": "degree", "standard_name": "wind_from_direction"}}"#;
    let hours = [track("a", every(HOUR, "2021", 24), |hour| [340.0, 40.0][hour % 2]).noted(notes)];
    for text in ["avg(day, a)", "last(day, rolling_avg(2, a))"] {
        assert!((figure(text, &hours) - 10.0).abs() < 1e-9, "{text}");
    }
}
