//! A slow, obvious evaluator of formulas, for one cell. It holds every step of four years, and finds its periods by
//! asking jiff about each hour.

use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use mrcube_exact::Exact;
use mrcube_time::{DAY, HOUR, Time};

use super::expression::{EDGES, Expression, PERIODS, STEP};
use super::feeding::at;

const NULL: f64 = f64::NAN;

/// A value at each step of one of the [`PERIODS`]: `None` if the step is absent.
pub struct Track {
    pub period: usize,
    pub values: Vec<Option<f64>>,
    /// Whether a step is NULL for want of earlier ones.
    is_early: Vec<bool>,
    /// Only for what holds at all times, as a normal does: the steps of the record behind it.
    listed: Option<Vec<bool>>,
}

impl Track {
    fn new(period: usize, values: Vec<Option<f64>>) -> Self {
        Self { period, is_early: vec![false; values.len()], values, listed: None }
    }

    fn present(&self) -> Vec<bool> {
        self.values.iter().map(Option::is_some).collect()
    }

    /// With NULL for each absent step within the record.
    fn filled(mut self) -> Self {
        let record = hull(&self.present());
        self.values[record].iter_mut().for_each(|value| *value = value.or(Some(NULL)));
        self
    }
}

/// From the first that is true to the last.
fn hull(flags: &[bool]) -> Range<usize> {
    flags.iter().position(|&flag| flag).unwrap_or(0)..flags.iter().rposition(|&flag| flag).map_or(0, |last| last + 1)
}

#[derive(Clone, Copy)]
pub struct Given<'a> {
    /// The value of an input at a time, unless that is absent.
    pub inputs: &'a dyn Fn(usize, Time) -> Option<f64>,
    /// The first time of any input of the formula.
    pub start: Time,
    pub missing: f64,
    /// Whether it lies within something that fills absent steps, with no reduction between.
    pub is_filling: bool,
}

pub struct World {
    zone: TimeZone,
    /// For each of the [`PERIODS`], all its steps.
    pub spans: Vec<Vec<Range<Time>>>,
}

fn finite(value: f64) -> f64 {
    if value.is_finite() { value } else { NULL }
}

fn operate(operator: &str, a: f64, b: f64) -> f64 {
    match operator {
        "coalesce" if a.is_nan() => b,
        "coalesce" => a,
        _ if a.is_nan() || b.is_nan() => NULL,
        "+" => finite(a + b),
        "-" => finite(a - b),
        "*" => finite(a * b),
        "/" => finite(a / b),
        ">" => f64::from(a > b),
        "<=" => f64::from(a <= b),
        "greatest" => a.max(b),
        _ => unreachable!(),
    }
}

/// With `is_as_in_sql`, one operand may settle it although the other is NULL.
fn logic(operator: &str, a: f64, b: f64, is_as_in_sql: bool) -> f64 {
    let [a, b] = [a, b].map(|value| (!value.is_nan()).then_some(value != 0.0));
    match (operator, a, b) {
        ("AND", Some(a), Some(b)) => f64::from(a && b),
        ("OR", Some(a), Some(b)) => f64::from(a || b),
        ("AND", Some(false), _) | ("AND", _, Some(false)) if is_as_in_sql => 0.0,
        ("OR", Some(true), _) | ("OR", _, Some(true)) if is_as_in_sql => 1.0,
        _ => NULL,
    }
}

fn exact_sum(values: &[f64]) -> Exact {
    let mut sum = Exact::ZERO;
    values.iter().for_each(|&value| sum += &value.into());
    sum
}

/// The value at a rank from 0, which may lie between two.
fn at_rank(values: &[f64], rank: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = rank.clamp(0.0, (sorted.len() - 1) as f64);
    let [below, above] = [rank.floor(), rank.ceil()].map(|own| sorted[own as usize]);
    if rank.fract() == 0.0 { below } else { below + rank.fract() * (above - below) }
}

/// `all` has NULL for each step that does not count. `years` has the time of each.
fn reduce(name: &str, all: &[f64], years: &[f64], number: f64) -> f64 {
    let values: Vec<f64> = all.iter().copied().filter(|value| !value.is_nan()).collect();
    let count = values.len() as f64;
    let runs = all.split(|value| value.is_nan() || *value == 0.0).map(|run| run.len() as f64);
    let mean = |values: &[f64]| exact_sum(values).ratio(&count.into());
    let deviations = |values: &[f64]| values.iter().map(|value| value - mean(values)).collect::<Vec<_>>();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    finite(match name {
        "count" => count,
        "sum" => exact_sum(&values).to_f64(),
        "bins" => {
            let bin_of = |value: f64| EDGES.iter().filter(|&&edge| edge <= value).count();
            values.iter().filter(|&&value| bin_of(value) == number as usize).count() as f64
        }
        "longest_run" => runs.fold(0.0, f64::max),
        "run_count" => runs.filter(|&run| run >= number).count() as f64,
        "run_steps" => runs.filter(|&run| run >= number).sum(),
        _ if values.is_empty() => NULL,
        "avg" | "normal" => mean(&values),
        "min" => values.iter().copied().fold(f64::INFINITY, f64::min),
        "max" => values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        "first" => values[0],
        "last" => values[values.len() - 1],
        "at_max" => {
            values.iter().copied().reduce(|best, value| if value.abs() > best.abs() { value } else { best }).unwrap()
        }
        "at_min" => {
            values.iter().copied().reduce(|best, value| if value.abs() < best.abs() { value } else { best }).unwrap()
        }
        "median" => at_rank(&values, 0.5 * (count - 1.0)),
        "quantile" => at_rank(&values, number * (count - 1.0)),
        "normal_quantile" => at_rank(&values, (count + 1.0 / 3.0) * 0.8 - 2.0 / 3.0),
        "stddev" | "normal_stddev" => (dot(&deviations(&values), &deviations(&values)) / (count - 1.0)).sqrt(),
        "stddev_pop" => (dot(&deviations(&values), &deviations(&values)) / count).sqrt(),
        "trend" => {
            let years: Vec<f64> =
                years.iter().zip(all).filter(|(_, own)| !own.is_nan()).map(|(&year, _)| year).collect();
            dot(&deviations(&years), &deviations(&values)) / dot(&deviations(&years), &deviations(&years))
        }
        _ => unreachable!(),
    })
}

/// The year and the value of each step of a baseline at one point of a cycle. It is empty if too few years have one.
type Pool = Rc<Vec<(i16, f64)>>;

fn values_in(pool: &[(i16, f64)]) -> Vec<f64> {
    pool.iter().map(|&(_, value)| value).filter(|value| !value.is_nan()).collect()
}

/// A value of some year, against its own pool, and that of what it may be mapped to.
fn score(name: &str, value: f64, year: i16, pool: &[(i16, f64)], observed: &[(i16, f64)]) -> f64 {
    let (sample, observed) = (values_in(pool), values_in(observed));
    let rank = 1.0 + sample.iter().filter(|&&other| other > value).count() as f64;
    let is_beyond = |sample: &[f64]| {
        let quantile = reduce("normal_quantile", sample, &[], 0.0);
        if name == "above_normal" { operate(">", value, quantile) } else { operate(">", quantile, value) }
    };
    let of_year = |is_own: bool| pool.iter().filter(|step| (step.0 == year) == is_own).copied().collect::<Vec<_>>();
    finite(match name {
        _ if value.is_nan() || sample.is_empty() => NULL,
        "rank" => rank,
        "return_period" => (sample.len() + 1) as f64 / rank,
        "standardize" => (value - reduce("avg", &sample, &[], 0.0)) / reduce("stddev", &sample, &[], 0.0),
        "quantile_map" if observed.is_empty() => NULL,
        "quantile_map" => {
            let nodes = |values: &[f64]| {
                (0..50).map(|node| reduce("quantile", values, &[], (f64::from(node) + 0.5) / 50.0)).collect()
            };
            let [from, to]: [Vec<f64>; 2] = [nodes(&sample), nodes(&observed)];
            match from.iter().position(|&quantile| quantile >= value) {
                Some(0) => value + (to[0] - from[0]),
                Some(n) => to[n - 1] + (value - from[n - 1]) / (from[n] - from[n - 1]) * (to[n] - to[n - 1]),
                None => value + (to[49] - from[49]),
            }
        }
        // A baseline of two years has one bootstrap sample for each: the other year, twice.
        _ if of_year(true).is_empty() => is_beyond(&sample),
        _ => is_beyond(&values_in(&of_year(false)).repeat(2)),
    })
}

/// What all the hours of one period have in common. `None` outside every period.
fn key(period: &str, local: DateTime) -> Option<(i32, i32, i32)> {
    let (year, month, day) = (i32::from(local.year()), i32::from(local.month()), i32::from(local.day()));
    let of_date = |time: DateTime| (time.year().into(), time.day_of_year().into(), 0);
    Some(match period {
        "'12 hours'" => (year, local.day_of_year().into(), (local.hour() / 12).into()),
        "day" => of_date(local),
        "'day from 09:00'" => of_date(if local.hour() < 9 { local.yesterday().unwrap() } else { local }),
        "week" => (local.date().iso_week_date().year().into(), local.date().iso_week_date().week().into(), 0),
        "dekad" => (year, month, i32::from(day > 10) + i32::from(day > 20)),
        "month" => (year, month, 0),
        "season" => (year + i32::from(month == 12), month % 12 / 3, 0),
        "'15 nov to 10 mar'" if (month, day) >= (11, 15) => (year, 0, 0),
        "'15 nov to 10 mar'" if (month, day) <= (3, 10) => (year - 1, 0, 0),
        "'15 nov to 10 mar'" => return None,
        "'year from oct'" => (year - i32::from(month < 10), 0, 0),
        _ => (year, 0, 0),
    })
}

impl World {
    pub fn new(zone: &str) -> Self {
        let mut world = Self { zone: TimeZone::get(zone).unwrap(), spans: Vec::new() };
        let whole = at("2017-09")..at("2022-04");
        world.spans.push(whole.clone().step_by(STEP as usize).map(|start| start..start + STEP).collect());
        let half_hours: Vec<(Time, DateTime)> =
            whole.step_by(HOUR as usize / 2).map(|time| (time, world.local(time))).collect();
        for period in &PERIODS[1..] {
            let keys: Vec<_> = half_hours.iter().map(|&(time, local)| (time, key(period, local))).collect();
            let runs = keys.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1.is_some());
            world.spans.push(runs.map(|run| run[0].0..run[run.len() - 1].0 + HOUR / 2).collect());
        }
        world
    }

    fn local(&self, time: Time) -> DateTime {
        self.zone.to_datetime(Timestamp::from_microsecond(time + 10_957 * DAY).unwrap())
    }

    pub fn evaluate(&self, expression: &Expression, given: Given) -> Track {
        let mut track = self.track(expression, given, false);
        for (value, is_listed) in track.values.iter_mut().zip(track.listed.iter().flatten()) {
            *value = value.filter(|_| *is_listed);
        }
        track
    }

    /// `is_test` says whether it lies within the test of a `CASE`.
    fn track(&self, expression: &Expression, given: Given, is_test: bool) -> Track {
        let is_filling = match expression {
            Expression::IsNull(_) | Expression::Case(_) => true,
            Expression::WithNumber("coalesce", ..) | Expression::Pair("coalesce", ..) => true,
            Expression::Reduce { .. }
            | Expression::Recur(..)
            | Expression::Normal { .. }
            | Expression::Score { .. } => false,
            _ => given.is_filling,
        };
        let given = Given { is_filling, ..given };
        let evaluate = |expression: &Expression| self.track(expression, given, is_test);
        let moved =
            |expression: &Expression| if is_filling { evaluate(expression).filled() } else { evaluate(expression) };
        match expression {
            Expression::Named(of) => evaluate(of),
            Expression::Logic(operator, left, right) => {
                let is_as_in_sql = is_test || expression.asks_for_null();
                self.pair(&evaluate(left), &evaluate(right), |a, b| logic(operator, a, b, is_as_in_sql))
            }
            Expression::IsNull(of) => {
                let of = evaluate(of).filled();
                self.pair(&of, &of, |value, _| f64::from(value.is_nan()))
            }
            Expression::Case(parts) => {
                let [test, chosen, other] = &**parts;
                let (test, chosen, other) = (self.track(test, given, true), evaluate(chosen), evaluate(other));
                let steps = self.pair(&self.pair(&test, &chosen, |_, _| NULL), &other, |_, _| NULL).filled();
                let chosen = self.pair(&steps, &chosen, |_, value| value);
                let choose = |step: usize| match test.values[step] {
                    Some(test) if test != 0.0 && !test.is_nan() => chosen.values[step],
                    _ => chosen.values[step].map(|_| other.values[step].unwrap_or(NULL)),
                };
                Track { values: (0..chosen.values.len()).map(choose).collect(), ..chosen }
            }
            Expression::Shift(of, _, steps) => {
                // The world reaches well beyond the inputs, so only absent steps wrap around.
                let mut of = evaluate(of);
                let later = steps.rem_euclid(of.values.len() as i64) as usize;
                of.values.rotate_right(later);
                of.is_early.rotate_right(later);
                of.listed.iter_mut().for_each(|listed| listed.rotate_right(later));
                of
            }
            Expression::Deaccumulate(of, steps) => self.amounts(&evaluate(of), *steps),
            Expression::Input(input) => {
                Track::new(0, self.spans[0].iter().map(|span| (given.inputs)(*input, span.start)).collect())
            }
            Expression::WithNumber(operator, left, number) => {
                let left = if *operator == "coalesce" { evaluate(left).filled() } else { evaluate(left) };
                Track {
                    values: left.values.iter().map(|own| own.map(|a| operate(operator, a, *number))).collect(),
                    ..left
                }
            }
            Expression::Pair(operator, left, right) => {
                let (mut left, right) = (evaluate(left), evaluate(right));
                if *operator == "coalesce" {
                    left = self.pair(&left, &right, |value, _| value).filled();
                }
                self.pair(&left, &right, |a, b| operate(operator, a, b))
            }
            Expression::PlusClock(part, of) => {
                let of = evaluate(of);
                let plus_clock = |(value, span): (&Option<f64>, &Range<Time>)| {
                    let local = self.local(span.start);
                    let parts = [
                        ("year()", local.year()),
                        ("month()", local.month().into()),
                        ("day()", local.day().into()),
                        ("day_in(month)", local.day().into()),
                        ("day_in(month, 'end')", local.days_in_month().into()),
                        ("day_of_year()", local.day_of_year()),
                        ("hour()", local.hour().into()),
                    ];
                    value.map(|value| f64::from(parts.iter().find(|own| own.0 == *part).unwrap().1) + value)
                };
                Track { values: of.values.iter().zip(&self.spans[of.period]).map(plus_clock).collect(), ..of }
            }
            Expression::Reduce { name, period, of, number, filter } => {
                let of = evaluate(of);
                let filter = filter.as_deref().map(evaluate);
                let [kept, judged] =
                    [false, true].map(|keeps_all| match &filter {
                        Some(filter) => self.pair(&of, filter, |value, test| {
                            if test.is_nan() || (test == 0.0 && !keeps_all) { NULL } else { value }
                        }),
                        None => self.pair(&of, &of, |value, _| value),
                    });
                self.reduce(name, *period, [&kept, &judged], *number, given)
            }
            Expression::Rolling(name, steps, of) => Self::windows(evaluate(of), steps - 1, |window| {
                if window.iter().any(|value| value.is_nan()) { NULL } else { reduce(name, window, &[], 0.0) }
            }),
            Expression::Lag(of, steps) => Self::windows(moved(of), *steps, |window| window[0]),
            Expression::Lead(of, steps) => {
                let mut of = moved(of);
                of.values.reverse();
                let (values, end) = (
                    Self::windows(Track::new(0, of.values.clone()), *steps, |window| window[0]).values,
                    hull(&of.present()).start,
                );
                let last = of.values.len() - end;
                let is_early = |step: usize| {
                    (last.saturating_sub(*steps)..last).contains(&step) || of.is_early.get(step + steps) == Some(&true)
                };
                Track {
                    values: values.into_iter().rev().collect(),
                    is_early: (0..of.values.len()).map(is_early).collect(),
                    ..of
                }
            }
            Expression::Doubled(of) => evaluate(&Expression::WithNumber("*", of.clone(), 2.0)),
            Expression::Recur(name, period, of) => self.recur(name, *period, evaluate(of).filled(), given.missing),
            Expression::Normal { name, cycle, of, years, window } => {
                let of = evaluate(of);
                let pools = self.pools(cycle, &of, *years, window / 2, given.missing);
                let mut figures = HashMap::new();
                let figure = |pool: &Pool| {
                    *figures.entry(Rc::as_ptr(pool)).or_insert_with(|| reduce(name, &values_in(pool), &[], 0.0))
                };
                let values = pools.iter().map(figure).map(Some).collect();
                Track { listed: of.listed.clone().or(Some(of.present())), ..Track::new(of.period, values) }
            }
            Expression::Score { name, cycle, of, observed } => {
                let (of, is_rank) = (evaluate(of), matches!(*name, "rank" | "return_period"));
                let (years, missing) = if is_rank { ([2017, 2022], 1.0) } else { ([2019, 2020], given.missing) };
                let [own, theirs] = [&of, &evaluate(observed)].map(|track| self.pools(cycle, track, years, 0, missing));
                let year_of = |step: usize| self.local(self.spans[of.period][step].start).year();
                let scored = |step: usize| {
                    of.values[step].map(|value| score(name, value, year_of(step), &own[step], &theirs[step]))
                };
                Track { values: (0..of.values.len()).map(scored).collect(), ..of }
            }
        }
    }

    fn pair(&self, left: &Track, right: &Track, combine: impl Fn(f64, f64) -> f64) -> Track {
        let (others, is_alike) = (&self.spans[right.period], left.period == right.period);
        let record = &others[hull(&right.present())];
        let reach = record.first().zip(record.last()).map_or(0..0, |(first, last)| first.start..last.end);
        let step = |(own, span): (usize, &Range<Time>)| {
            let other = Some(others.partition_point(|other| other.end <= span.start));
            let other = other.filter(|&other| others.get(other).is_some_and(|other| other.contains(&span.start)));
            let [a, b] = [left.values[own], other.and_then(|other| right.values[other])];
            let is_present = match (&left.listed, &right.listed) {
                (Some(_), None) if is_alike => b.is_some(),
                (Some(_), None) => reach.contains(&span.start),
                (None, Some(_)) => a.is_some(),
                _ => a.is_some() || (b.is_some() && is_alike),
            };
            let is_other_early = other.is_some_and(|other| right.is_early[other] && (b.is_some() || is_alike));
            (is_present.then(|| combine(a.unwrap_or(NULL), b.unwrap_or(NULL))), left.is_early[own] || is_other_early)
        };
        let (values, is_early) = self.spans[left.period].iter().enumerate().map(step).unzip();
        let listed = left
            .listed
            .as_ref()
            .zip(right.listed.as_ref())
            .map(|(ours, theirs)| (0..ours.len()).map(|step| ours[step] || (is_alike && theirs[step])).collect());
        Track { period: left.period, values, is_early, listed }
    }

    fn reduce(&self, name: &str, period: usize, [kept, judged]: [&Track; 2], number: f64, given: Given) -> Track {
        let spans = &self.spans[kept.period];
        let overlaps = |steps: &Range<usize>, span: &Range<Time>| {
            !steps.is_empty() && span.end > spans[steps.start].start && span.start <= spans[steps.end - 1].start
        };
        let (record, missing) = (hull(&kept.present()), given.missing);
        let step = |span: &Range<Time>| {
            if !overlaps(&record, span) || (span.end <= given.start && span.start < spans[record.start].start) {
                return (None, false);
            }
            let [first, end] = [span.start, span.end].map(|time| spans.partition_point(|own| own.start < time));
            let values: Vec<f64> = kept.values[first..end].iter().map(|value| value.unwrap_or(NULL)).collect();
            let years: Vec<f64> = spans[first..end].iter().map(|own| own.start as f64 / DAY as f64 / 365.25).collect();
            let has_value = |step: &usize| judged.values[*step].is_some_and(|value| !value.is_nan());
            let present = (first..end).filter(|&step| judged.values[step].is_some());
            let is_excused = |step: usize| judged.is_early[step] && judged.values[step].is_some();
            let lacking = (first..end).filter(|step| !has_value(step) && !is_excused(*step));
            let is_enough =
                (first..end).any(|step| has_value(&step)) && lacking.count() as f64 / (end - first) as f64 <= missing;
            // What is missing after the first value cannot change it.
            let is_kept = |step: &usize| kept.values[*step].is_some_and(|value| !value.is_nan());
            let is_settled = match name {
                "first" => (first..end).take_while(has_value).any(|step| is_kept(&step)),
                "last" => (first..end).rev().take_while(has_value).any(|step| is_kept(&step)),
                _ => name == "count",
            };
            let is_early = present.clone().count() > 0 && present.clone().all(|step| judged.is_early[step]);
            (Some(if is_enough || is_settled { reduce(name, &values, &years, number) } else { NULL }), is_early)
        };
        let (values, is_early) = self.spans[period].iter().map(step).unzip();
        let listed = kept.listed.as_deref().map(hull);
        let listed = listed.map(|steps| self.spans[period].iter().map(|span| overlaps(&steps, span)).collect());
        Track { period, values, is_early, listed }
    }

    /// What is added to some totals in each step. They restart after each `steps`, counted from midnight in UTC.
    fn amounts(&self, totals: &Track, steps: usize) -> Track {
        let first = totals.values.iter().position(Option::is_some).unwrap_or(0);
        let amount = |step: usize| {
            let next = (*totals.values.get(step + 1)?)?;
            if self.spans[0][step].start % (steps as Time * STEP) == 0 {
                return Some(next);
            }
            (step >= first).then(|| operate("-", next, totals.values[step].unwrap_or(NULL)))
        };
        let listed = totals.listed.as_ref().map(|listed| [&listed[1..], &[false]].concat());
        Track { listed, ..Track::new(0, (0..totals.values.len()).map(amount).collect()) }
    }

    /// `of` gets each step with the `before` steps before it.
    fn windows(track: Track, before: usize, of: impl Fn(&[f64]) -> f64) -> Track {
        let padded: Vec<f64> =
            std::iter::repeat_n(NULL, before).chain(track.values.iter().map(|own| own.unwrap_or(NULL))).collect();
        let first = track.values.iter().position(Option::is_some).unwrap_or(0);
        let is_early = |step: usize| {
            (first..first + before).contains(&step)
                || track.is_early[step.saturating_sub(before)..=step].contains(&true)
        };
        let values = track.values.iter().zip(padded.windows(before + 1)).map(|(own, window)| own.map(|_| of(window)));
        Track { values: values.collect(), is_early: (0..track.values.len()).map(is_early).collect(), ..track }
    }

    /// Goes through each period from its start.
    fn recur(&self, name: &str, period: usize, track: Track, missing: f64) -> Track {
        let (spans, record) = (&self.spans[track.period], hull(&track.present()));
        let start = record.clone().find(|&step| !track.is_early[step]).unwrap_or(record.end);
        let mut values: Vec<Option<f64>> = track.values.iter().map(|value| value.map(|_| NULL)).collect();
        for span in &self.spans[period] {
            let [first, end] = [span.start, span.end].map(|time| spans.partition_point(|own| own.start < time));
            let is_allowed = |lacking: usize| {
                (record.start.saturating_sub(first) + lacking) as f64 <= missing * (end - first) as f64
            };
            let (mut taken, mut bucket) = (Vec::new(), if is_allowed(0) { 1.0 } else { NULL });
            for (step, value) in values.iter_mut().enumerate().take(end.min(record.end)).skip(first.max(start)) {
                taken.extend(track.values[step]);
                bucket = operate("greatest", operate("+", bucket * 0.5, taken[taken.len() - 1]), 0.0);
                let is_enough = || is_allowed(taken.iter().filter(|value| value.is_nan()).count());
                *value = Some(if name == "carry" {
                    bucket
                } else if is_enough() {
                    reduce("sum", &taken, &[], 0.0)
                } else {
                    NULL
                });
            }
        }
        let is_early = (0..values.len()).map(|step| track.is_early[step] && record.contains(&step)).collect();
        Track { values, is_early, ..track }
    }

    /// That of each step.
    fn pools(&self, cycle: &str, track: &Track, [first, last]: [i16; 2], reach: usize, missing: f64) -> Vec<Pool> {
        let dates: Vec<DateTime> = self.spans[track.period].iter().map(|span| self.local(span.start)).collect();
        let is_leap_day = |step: usize| cycle == "day" && (dates[step].month(), dates[step].day()) == (2, 29);
        let point = |step: usize| match cycle {
            "all" => (0, 0),
            "month" => (dates[step].month(), 0),
            _ => (dates[step].month(), dates[step].day() - i8::from(is_leap_day(step))),
        };
        let present = (0..dates.len())
            .filter(|&step| (first..=last).contains(&dates[step].year()) && track.values[step].is_some());
        let hull = present.clone().min().unwrap_or(1)..=present.max().unwrap_or(0);
        let baseline: Vec<usize> = hull.filter(|&step| !is_leap_day(step)).collect();
        let points: Vec<_> = baseline.iter().map(|&step| point(step)).collect();
        let figure = |wanted| {
            let is_near = |place: &usize| {
                points[place.saturating_sub(reach)..points.len().min(place + reach + 1)].contains(&wanted)
            };
            let value = |place: usize| track.values[baseline[place]].unwrap_or(NULL);
            let has_value_in = |year: &i16| {
                let own = (0..baseline.len())
                    .filter(|&place| points[place] == wanted && dates[baseline[place]].year() == *year);
                own.flat_map(|place| place.saturating_sub(reach)..points.len().min(place + reach + 1))
                    .any(|place| !value(place).is_nan())
            };
            let share = (first..=last).filter(has_value_in).count() as f64 / f64::from(last - first + 1);
            let pooled = (0..baseline.len()).filter(is_near).map(|place| (dates[baseline[place]].year(), value(place)));
            Rc::new(pooled.filter(|_| share >= 1.0 - missing.max(0.2)).collect())
        };
        let mut pools = HashMap::new();
        (0..dates.len())
            .map(|step| Rc::clone(pools.entry(point(step)).or_insert_with(|| figure(point(step)))))
            .collect()
    }
}
