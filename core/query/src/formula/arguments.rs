//! Checks the arguments of a call against the function's signature, and says what to write if they do not fit.

use mrcube_base::error::{excerpt, nearest};
use mrcube_base::{Error, Mistake, Result, limits};
use mrcube_engine::zonal::Statistic;
use mrcube_time::{DAY, Period, Shift, Time};

use super::builder::{Builder, Item};
use super::terms::{Operation, TermId};
use crate::functions::aggregate::Reduction;
use crate::functions::normals::{Baseline, Cycle, WHOLE_RECORD};
use crate::functions::operators::{WHERE, WHERE_OR_ZERO};
use crate::functions::steps::Day;
use crate::functions::{self, Call, Function, Given, Kernel, MakeReduction, UnitRule};
use crate::indices::indices;
use crate::meaning::Unit;
use crate::syntax::Identifier;

const SEASONS: [&str; 9] = ["djf", "mam", "jja", "son", "winter", "spring", "summer", "autumn", "fall"];

fn period_names() -> impl Iterator<Item = &'static str> + Clone {
    Period::NAMED.into_iter().map(|(name, _)| name).chain(["all"])
}

pub(super) fn is_period(word: &str) -> bool {
    period_names().any(|name| name.eq_ignore_ascii_case(word))
}

/// What a call of the function `name` stands for.
pub(super) fn call(
    builder: &mut Builder,
    name: &str,
    offset: usize,
    items: Vec<Item>,
    filter: Option<Item>,
) -> Result<Item> {
    if let Some(Item::Word(word) | Item::Input(word)) =
        items.first().cloned().map(|item| builder.as_word(item)).transpose()?
        && word.to_string().eq_ignore_ascii_case("zone")
        && items.len() > 1
        && let Some(function) = functions::named(name)
            .find(|function| matches!(function.kernel, Kernel::Reduce(_) | Kernel::Bins(_) | Kernel::Zonal))
    {
        return Arguments::new(builder, function, offset, items).of_zones(filter).map(Item::Term);
    }
    let function = function_for(builder, name, offset, &items)?;
    let is_reduction = matches!(function.kernel, Kernel::Reduce(_) | Kernel::Bins(_));
    if filter.is_some() && !is_reduction {
        let cause = "FILTER is only for the functions that give one value a period; elsewhere use CASE";
        return Err(builder.formula.misuse(offset, cause));
    }
    let mut call = Arguments::new(builder, function, offset, items);
    let (operation, operands) = match function.kernel {
        Kernel::Constant(number) => return call.builder.constant(number, offset).map(Item::Term),
        Kernel::Map(_) | Kernel::Chain(_) => return call.of_single_values().map(Item::Term),
        Kernel::Reduce(make) => {
            let (has_filter, over, operands) = (filter.is_some(), call.over()?, call.operands(filter)?);
            (over.of(Call { has_filter, ..call.reduction(make, operands[0])? }), operands)
        }
        Kernel::Bins(make) => {
            let (has_filter, over, operands) = (filter.is_some(), call.over()?, call.operands(filter)?);
            let edges = [&[f64::NEG_INFINITY], &call.numbers[..], &[f64::INFINITY]].concat();
            let units = [&[None], &call.units[..], &[None]].concat();
            let bin = |(ends, units): (&[f64], &[Option<Unit>])| {
                (call.numbers, call.units) = (ends.into(), units.into());
                let operation = over.of(Call { has_filter, ..call.reduction(make, operands[0])? });
                call.builder.push(operation, operands.clone(), offset)
            };
            return edges.windows(2).zip(units.windows(2)).map(bin).collect::<Result<_>>().map(Item::Bins);
        }
        Kernel::Normal(make) => {
            let (cycle, operands) = (call.cycle()?, call.operands(None)?);
            (Operation::Normal(call.reduction(make, operands[0])?, call.baseline(cycle)), operands)
        }
        Kernel::Beyond(side) => {
            let (cycle, operands) = (call.cycle()?, call.operands(None)?);
            (Operation::Beyond(call.with(side), call.baseline(cycle)), operands)
        }
        Kernel::Score(make) => {
            let (cycle, operands) = (call.cycle()?, call.operands(None)?);
            let scoring = make(&call.words).map_err(|cause| call.misuse(cause))?;
            (Operation::Score(call.with(scoring), call.baseline(cycle)), operands)
        }
        Kernel::OfMaxima(make) => {
            let operands = call.operands(None)?;
            (Operation::OfMaxima(call.reduction(make, operands[0])?), operands)
        }
        Kernel::Daily(reduction) => {
            let operands = vec![call.term()?];
            let longest = if call.items.len() > 0 { call.period()?.map_or(Time::MAX, Period::length) } else { DAY };
            (Operation::Daily(functions::reduction_of(reduction, "day"), longest), operands)
        }
        Kernel::RunningSum => (Operation::RunningSum(call.period()?), call.operands(None)?),
        Kernel::Carry => (Operation::Carry(call.period()?), call.operands(None)?),
        Kernel::Place(place) => (Operation::Place(place), Vec::new()),
        Kernel::Regrid(method) => (Operation::Regrid(method), call.operands(None)?),
        Kernel::FillGaps => (Operation::FillGaps, call.operands(None)?),
        Kernel::Zonal => return Err(call.misuse(format!("{name} is a statistic of zones: write {}", function.usage))),
        Kernel::Noon => (Operation::Noon, call.operands(None)?),
        Kernel::StepDays => (Operation::StepDays, Vec::new()),
        Kernel::DayIn => {
            let period = call.period()?;
            let day = if call.items.len() > 0 { Day::parse(&call.text(|_| false)?) } else { Some(Day::Own) };
            let cause = "a date is in single quotes, as '1 jul', '07-01', or the period's 'start' or 'end'";
            (Operation::DayIn(period, day.ok_or_else(|| call.misuse(cause))?), Vec::new())
        }
        Kernel::Rolling(kernel) => {
            let operands = call.operands(None)?;
            (Operation::Rolling(call.with(kernel), call.numbers[0] as usize), operands)
        }
        Kernel::Clock(kernel) => (Operation::Clock(call.with(kernel)), Vec::new()),
        Kernel::Convert | Kernel::Magnitude | Kernel::WithUnit => {
            let (operands, unit) = (vec![call.term()?], call.unit()?);
            match function.kernel {
                Kernel::Convert => (Operation::Convert(unit), operands),
                Kernel::WithUnit => (Operation::Label(Some(unit)), operands),
                _ => (Operation::Label(None), vec![call.builder.push(Operation::Convert(unit), operands, offset)?]),
            }
        }
        Kernel::Lag | Kernel::Lead => {
            let operands = call.operands(None)?;
            let operation = if let Kernel::Lag = function.kernel { Operation::Lag } else { Operation::Lead };
            (operation(call.numbers[0] as usize), operands)
        }
        Kernel::Shift => {
            let operand = call.term()?;
            let cause = "a shift is a whole number and a unit in quotes, such as '-1 hour' or '3 months'";
            (Operation::Shift(Shift::parse(&call.text(|_| false)?).ok_or_else(|| call.misuse(cause))?), vec![operand])
        }
        Kernel::Deaccumulate => {
            let period = call.period()?.filter(|period| !matches!(period, Period::Part { .. }));
            let cause = "a total restarts with a period such as day; for one that never does, write x - lag(x)";
            (Operation::Deaccumulate(period.ok_or_else(|| call.misuse(cause))?, call.words.clone()), vec![call.term()?])
        }
    };
    call.builder.push(operation, operands, offset).map(Item::Term)
}

/// The function of a name that takes some arguments.
fn function_for(builder: &Builder, name: &str, offset: usize, items: &[Item]) -> Result<&'static Function> {
    let formula = &builder.formula;
    let unknown = |cause: String| Err(formula.mistake(Mistake::UnknownFunction, offset, cause));
    let Some(first) = functions::named(name).next() else {
        let known: Vec<&str> = functions::names().chain(indices().map(|index| index.name)).collect();
        let near = functions::other_name(name).or_else(|| nearest(name, known.iter().copied()));
        let remedy = near.map(|near| format!("; did you mean {near}?"));
        return unknown(format!("there is no function {}{}", excerpt(name), remedy.unwrap_or_default()));
    };
    let has_period = items.len() > 1 && !matches!(items[0], Item::Term(_));
    match (functions::named(name).find(|function| function.takes(items.len())), first.kernel) {
        (_, Kernel::Reduce(_) | Kernel::Bins(_)) if !has_period => {
            Err(formula.misuse(offset, format!("{name} needs a period: {}", how_to_reduce(first))))
        }
        (Some(function), _) => Ok(function),
        (None, Kernel::Constant(_) | Kernel::Map(_) | Kernel::Chain(_)) => {
            unknown(format!("{name} does not take {} argument{}", items.len(), if items.len() == 1 { "" } else { "s" }))
        }
        (None, _) => {
            Err(formula.misuse(offset, format!("{name} has the wrong number of arguments: write {}", first.usage)))
        }
    }
}

fn how_to_reduce(function: &Function) -> String {
    let example = function.usage.replace("period", "day").replace("[, ...]", ", ...");
    match function.name() {
        "max" => format!("write {example}, or for the greater of two numbers, greatest(x, y)"),
        "min" => format!("write {example}, or for the lesser of two numbers, least(x, y)"),
        _ => format!("write {example}, or with month, year or all, or with single quotes, as in '6 hours'"),
    }
}

/// What a reduction goes over.
enum Over {
    Period(Option<Period>),
    Key(Identifier),
}

impl Over {
    fn of(&self, call: Call<Reduction>) -> Operation {
        match self {
            &Self::Period(period) => Operation::Reduce(Call { period, ..call }),
            Self::Key(key) => Operation::Across(call, key.clone(), 0),
        }
    }
}

/// One call, whose arguments are taken in order.
struct Arguments<'a> {
    builder: &'a mut Builder,
    function: &'static Function,
    offset: usize,
    items: std::vec::IntoIter<Item>,
    /// The constants that have been taken, and the period or the cycle.
    numbers: Vec<f64>,
    units: Vec<Option<Unit>>,
    words: String,
}

impl<'a> Arguments<'a> {
    fn new(builder: &'a mut Builder, function: &'static Function, offset: usize, items: Vec<Item>) -> Self {
        let items = items.into_iter();
        Self { builder, function, offset, items, numbers: Vec::new(), units: Vec::new(), words: String::new() }
    }

    /// A call whose first argument is `zone`.
    fn of_zones(mut self, filter: Option<Item>) -> Result<TermId> {
        let name = self.function.name();
        let mut operands = vec![self.next().and_then(|_| self.term())?];
        let statistic = match name {
            "quantile" => {
                Statistic::Quantile(self.number("q must be a number from 0 to 1", |q| (0.0..=1.0).contains(&q))?)
            }
            "stddev" => Statistic::StddevPop,
            "total" => return Err(self.misuse("total is over time; for zones write sum(zone, x)")),
            _ => {
                name.parse().map_err(|_| self.misuse(format!("{name} is no statistic of zones; it needs a period")))?
            }
        };
        if statistic == Statistic::Count && self.builder.is_condition(operands[0]) {
            return Err(self.misuse("count also counts the cells in which a condition is false; use sum"));
        }
        let takes_weight = matches!(name, "avg" | "sum" | "count" | "min" | "max");
        if self.items.len() > usize::from(takes_weight) {
            return Err(self.misuse(format!(
                "{name} has too many arguments; of zones, avg, sum, count, min and max take a weight"
            )));
        }
        operands.extend((self.items.len() > 0).then(|| self.term()).transpose()?);
        if let Some(filter) = filter {
            let (test, otherwise) =
                (self.builder.term_of(filter)?, matches!(statistic, Statistic::Sum | Statistic::Integral));
            let keeping = if otherwise { &WHERE_OR_ZERO } else { &WHERE };
            operands[0] = self.builder.map(keeping, vec![operands[0], test])?;
        }
        self.builder.push(Operation::Zonal(statistic), operands, self.offset)
    }

    fn over(&mut self) -> Result<Over> {
        let Some(Item::Across { key, .. }) =
            self.items.as_slice().first().cloned().map(|item| self.builder.as_word(item)).transpose()?
        else {
            return self.period().map(Over::Period);
        };
        (self.words, _) = (format!("across {key}"), self.items.next());
        match self.function.unit {
            UnitRule::Total | UnitRule::Slope => {
                Err(self.misuse(format!("{} is over time, so it needs a period", self.function.name())))
            }
            _ => Ok(Over::Key(key)),
        }
    }

    fn misuse(&self, cause: impl Into<String>) -> Error {
        self.builder.formula.misuse(self.offset, cause)
    }

    fn with<K>(&self, kernel: K) -> Call<K> {
        Call {
            numbers: self.numbers.clone(),
            units: self.units.clone(),
            words: self.words.clone(),
            ..Call::new(self.function, kernel)
        }
    }

    /// From the last constants, which are two years and perhaps a window. Without those, it is the whole record.
    fn baseline(&self, cycle: Cycle) -> Baseline {
        let has_window = self.function.parameters().any(|name| name == "window");
        let (years, window) = self.numbers.split_at(self.numbers.len() - usize::from(has_window));
        let [first, last] = years.last_chunk().copied().unwrap_or([f64::NAN; 2]);
        let reach = window.first().map_or(0, |&window| window as usize / 2);
        Baseline {
            cycle,
            years: [(first, 0), (last, 1)]
                .map(|(year, end)| if year.is_nan() { WHOLE_RECORD[end] } else { year as i64 }),
            reach,
            least_years: 0,
        }
    }

    fn unit(&mut self) -> Result<Unit> {
        match self.next().and_then(|item| self.builder.looked_up(item))? {
            Item::Text { text, .. } => Ok(Unit::new(&text)),
            _ => Err(self.misuse(format!("the unit goes in single quotes, as in {}", self.function.usage))),
        }
    }

    fn reduction(&self, make: MakeReduction, operand: TermId) -> Result<Call<Reduction>> {
        let is_condition = self.builder.is_condition(operand);
        let given = Given { numbers: &self.numbers, is_condition, word: &self.words };
        Ok(self.with(make(given).map_err(|cause| self.misuse(cause))?))
    }

    fn of_single_values(&mut self) -> Result<TermId> {
        let mut operands = self.builder.terms_of(self.items.by_ref().collect())?;
        if let Kernel::Map(_) = self.function.kernel {
            return self.builder.map(self.function, operands);
        }
        let last = operands.remove(operands.len() - 1);
        operands.into_iter().try_rfold(last, |result, earlier| self.builder.map(self.function, vec![earlier, result]))
    }

    /// Takes all the arguments after the period or the cycle. Gives the operands, with the condition of a filter last.
    fn operands(&mut self, filter: Option<Item>) -> Result<Vec<TermId>> {
        let is_year = |year: f64| year.fract() == 0.0 && year.abs() < 30_000.0;
        let mut operands = Vec::new();
        for parameter in self.function.parameters() {
            let before = self.numbers.last().copied().unwrap_or(f64::NEG_INFINITY);
            match parameter {
                "period" | "cycle" => {}
                "n" | "window" if self.items.len() == 0 => self.numbers.push(1.0),
                "distribution" if self.items.len() == 0 => {}
                "distribution" => _ = self.text(|_| false)?,
                "years" => _ = self.number("years must be a number above 1", |years| years > 1.0)?,
                "n" => {
                    let least = if let Kernel::Lag | Kernel::Lead = self.function.kernel { 0.0 } else { 1.0 };
                    let cause = format!("n must be a whole number from {least}");
                    let steps = self.number(&cause, |n| n >= least && n.fract() == 0.0)?;
                    limits::WINDOW.check(steps as u64)?;
                }
                "q" => _ = self.number("q must be a number from 0 to 1", |q| (0.0..=1.0).contains(&q))?,
                "first_year" => {
                    _ = self.number("first_year must be a year", |first| first.is_nan() || is_year(first))?
                }
                "last_year" => {
                    self.number("last_year must be a year from first_year on", |last| {
                        last.is_nan() || (is_year(last) && last >= before.max(f64::MIN))
                    })?;
                }
                "window" => _ = self.number("window must be odd, from 1 to 365", |n| n % 2.0 == 1.0 && n <= 365.0)?,
                "edge" => {
                    while self.items.len() > 0 {
                        self.edge()?;
                    }
                }
                _ => operands.push(self.term()?),
            }
        }
        operands.extend(filter.map(|item| self.builder.term_of(item)).transpose()?);
        Ok(operands)
    }

    fn next(&mut self) -> Result<Item> {
        self.items.next().ok_or_else(|| self.misuse(format!("an argument is missing: write {}", self.function.usage)))
    }

    fn term(&mut self) -> Result<TermId> {
        let item = self.next()?;
        self.builder.term_of(item)
    }

    /// A constant that `is_fit`. `what` says what it must be.
    fn number(&mut self, what: &str, is_fit: impl Fn(f64) -> bool) -> Result<f64> {
        let term = self.term()?;
        let number = self.builder.number_in(term).filter(|&number| is_fit(number));
        self.numbers.extend(number);
        number.ok_or_else(|| self.misuse(format!("in {}, {what}", self.function.usage)))
    }

    /// Edges in different units are put in order once those are converted.
    fn edge(&mut self) -> Result<()> {
        let term = self.term()?;
        let (number, unit) = match &self.builder.formula.terms[term].operation {
            Operation::Measure(number, unit) => (*number, Some(unit.clone())),
            _ => (self.builder.number_in(term).unwrap_or(f64::NAN), None),
        };
        let before = self.numbers.last().filter(|_| self.units.last() == Some(&unit));
        if number.is_nan() || before.is_some_and(|&before| number <= before) {
            return Err(
                self.misuse(format!("in {}, each edge must be a number above the one before", self.function.usage))
            );
        }
        self.numbers.push(number);
        self.units.push(unit);
        Ok(())
    }

    /// An argument that is text, or a bare word. One that `is_known` is never taken for a defined name.
    fn text(&mut self, is_known: impl Fn(&str) -> bool) -> Result<String> {
        let item = match self.next()? {
            Item::Word(name) if is_known(&name.to_string().to_ascii_lowercase()) => Item::Input(name),
            item => self.builder.looked_up(item)?,
        };
        self.words = match item {
            Item::Word(name) | Item::Input(name) => name.to_string().to_ascii_lowercase(),
            Item::Text { text, .. } => text.trim().to_ascii_lowercase(),
            Item::Term(_) | Item::Bins(_) | Item::Across { .. } => String::new(),
        };
        Ok(self.words.clone())
    }

    fn cycle(&mut self) -> Result<Cycle> {
        match self.text(|word| matches!(word, "month" | "day" | "all"))?.as_str() {
            "month" => Ok(Cycle::Month),
            "day" => Ok(Cycle::Day),
            "all" => Ok(Cycle::All),
            _ => Err(self.misuse(format!(
                "in {}, the cycle is month, day or all; month serves seasons too",
                self.function.usage
            ))),
        }
    }

    /// `None` for `all`.
    fn period(&mut self) -> Result<Option<Period>> {
        let text = self.text(is_period)?;
        if let Some(period) = Period::parse(&text) {
            return Ok(Some(period));
        }
        if text == "all" {
            return Ok(None);
        }
        let stem = text.strip_suffix("ly").unwrap_or(&text);
        let remedy = match nearest(stem, period_names()) {
            _ if text.starts_with('"') => "write a period in single quotes".into(),
            _ if SEASONS.contains(&stem) => "write season for all four, or name the months, as in 'jun to aug'".into(),
            _ if let Some((from, to)) = text.split_once(" to ")
                && [from, to].iter().all(|year| year.len() == 4 && year.parse::<u16>().is_ok()) =>
            {
                format!("for the mean of some years, write normal(all, x, {from}, {to})")
            }
            Some(near) => format!("did you mean {near}?"),
            _ if matches!(stem, "member" | "number" | "model" | "realization") => format!("write across {stem}"),
            None if text.chars().all(char::is_alphanumeric) => how_to_reduce(self.function),
            None => {
                "besides hour, day, week, dekad, month, season, quarter, year, decade and all, there are '6 hours' (any that \
                     divide a day), 'day from 09:00', 'week from sun', 'year from oct', 'jul', 'apr to sep' and '15 nov to 10 mar'"
                    .into()
            }
        };
        let (name, text) = (self.function.name(), excerpt(text.trim_matches('"')));
        Err(self.misuse(format!("{name} needs a period first, but got \"{text}\": {remedy}")))
    }
}
