//! What an entry in the table of functions consists of.

use std::fmt;

use mrcube_engine::derive::Resampling;
use mrcube_time::{Clock, Period, Time};

use super::aggregate::Reduction;
use super::columns::MapKernel;
use super::scoring::Scoring;
use crate::meaning::Unit;
use crate::row::Row;

pub struct Function {
    /// How it is called. What stands in square brackets may be left out.
    ///
    /// For a function over time, the names `period`, `cycle`, `n`, `q`, `edge`, `first_year`, `last_year`, `window`,
    /// `years` and `distribution` say what an argument must be. Any other name is an operand.
    pub usage: &'static str,
    /// What it gives, as Markdown. Neighbours with the same help share a row of the manual's reference.
    pub help: &'static str,
    pub unit: UnitRule,
    pub kernel: Kernel,
}

/// How the unit and the kind of a result follow from those of the operands. `plan/arithmetic.rs` applies the rules for
/// single values, and `plan/periods.rs` those over time.
#[derive(Clone, Copy, PartialEq)]
pub enum UnitRule {
    /// A value of the first operand.
    Kept,
    /// A number near it, in its unit.
    Rounded,
    Negated,
    Added,
    Subtracted,
    Multiplied,
    Divided,
    Root,
    /// One of the operands, which are brought into one unit. A bare number among them is a threshold.
    Bounded,
    /// The same for the first that has a value.
    Filled,
    /// The same for the results of a `CASE`.
    Chosen {
        has_subject: bool,
    },
    /// The operands are brought into one unit, and it is a difference in that; or its unit is not known.
    Excess,
    Alike,
    /// The same, but it is a direction in degrees.
    Direction,
    /// The first operand is compared with each other. Without sides, they are tested for equality.
    Compared(&'static [Side]),
    /// A value of the first operand, unless that equals the second.
    Masked,
    Truth,
    NullTest,
    /// Over time: the greatest value if true, and otherwise the least.
    Extreme(bool),
    Mean,
    /// A difference of values, and such a difference per year.
    Spread,
    Slope,
    /// Plain addition, and how much accrued.
    Summed,
    Total,
    /// A number of steps, or a part of a date.
    Count,
    Unknown,
}

impl UnitRule {
    /// Whether the function may have a value where its operands have none, so that an absent step gets one too.
    pub fn fills_gaps(self, is_last_operand_null: bool) -> bool {
        matches!(self, Self::Filled | Self::NullTest | Self::Chosen { .. }) && !is_last_operand_null
    }
}

/// Where a threshold must lie, so that a comparison takes the values that stand for it as equal: `x > 25` needs it
/// above those, and `x >= 25` below.
#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Below,
    Above,
}

impl Side {
    pub fn opposite(self) -> Self {
        if self == Self::Below { Self::Above } else { Self::Below }
    }

    pub fn past(self, number: f64, distance: f64) -> f64 {
        if self == Self::Below { number - distance } else { number + distance }
    }
}

/// Appends a row for each window of some steps among some rows.
pub(crate) type RollingKernel = fn(usize, &[Row], &mut Vec<Row>);

/// The number for a step that is stamped at a moment.
pub(crate) type ClockKernel = fn(&Clock, Time) -> f64;

/// What is known of a cell from its grid.
#[derive(Clone, Copy, PartialEq)]
pub enum Place {
    Latitude,
    Longitude,
    Area,
}

/// What a reduction is told of its call.
pub struct Given<'a> {
    /// The arguments that are constants, in order.
    pub numbers: &'a [f64],
    /// Whether the operand is only ever true, false or NULL.
    pub is_condition: bool,
    /// The last argument that is a word or text.
    pub word: &'a str,
}

/// Makes a reduction, or says why there can be none.
pub(crate) type MakeReduction = fn(Given) -> Result<Reduction, &'static str>;

#[derive(Clone, Copy)]
pub enum Kernel {
    Constant(f64),
    /// Works on the values of one cell at one step.
    Map(MapKernel),
    /// The same on the last two arguments, and then on each earlier one and the result.
    Chain(MapKernel),
    /// One value for each period.
    Reduce(MakeReduction),
    /// A reduction for each bin, which is given its two edges.
    Bins(MakeReduction),
    /// A reduction of the baseline's steps at each point of a cycle.
    Normal(MakeReduction),
    /// A reduction of the yearly maxima.
    OfMaxima(MakeReduction),
    /// The reduction of this name, for each day.
    Daily(&'static str),
    /// Sets each value against a distribution that is fitted at its point of a cycle.
    Score(fn(&str) -> Result<Scoring, &'static str>),
    /// Whether a value lies on this side of a quantile of the baseline.
    Beyond(Side),
    Rolling(RollingKernel),
    Clock(ClockKernel),
    Place(Place),
    /// A statistic that only zones have.
    Zonal,
    Regrid(Resampling),
    FillGaps,
    /// These have no arithmetic of their own, so the planner carries them out.
    Convert,
    Magnitude,
    WithUnit,
    DayIn,
    StepDays,
    Noon,
    RunningSum,
    Carry,
    Lead,
    Lag,
    Shift,
    Deaccumulate,
}

impl Function {
    pub fn name(&self) -> &'static str {
        self.usage.split('(').next().unwrap_or(self.usage)
    }

    /// The names of its arguments, with those that may be left out.
    pub fn parameters(&self) -> impl Iterator<Item = &'static str> + use<> {
        let list = self.usage.split_once('(').map_or("", |(_, list)| list);
        let names = list.split(',').map(|name| name.trim_matches([' ', '[', ']', ')']));
        names.filter(|name| !matches!(*name, "" | "..."))
    }

    pub fn takes(&self, arguments: usize) -> bool {
        let (_, optional) = self.usage.split_once('[').unwrap_or_default();
        let named = self.parameters().count();
        if optional.contains("...") {
            return arguments >= named;
        }
        (named - optional.matches(',').count()..=named).contains(&arguments)
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        self.usage == other.usage
    }
}

/// A function with its constant arguments, and the kernel for those.
#[derive(Clone)]
pub struct Call<K> {
    pub function: &'static Function,
    pub numbers: Vec<f64>,
    /// For the edges of a bin.
    pub units: Vec<Option<Unit>>,
    /// The period or the cycle, as it was written.
    pub words: String,
    /// That of a reduction, unless it is `all`.
    pub period: Option<Period>,
    pub has_filter: bool,
    pub kernel: K,
}

impl<K> Call<K> {
    pub fn new(function: &'static Function, kernel: K) -> Self {
        Self {
            function,
            numbers: Vec::new(),
            units: Vec::new(),
            words: String::new(),
            period: None,
            has_filter: false,
            kernel,
        }
    }
}

impl Call<Reduction> {
    /// The same bin with other edges.
    pub fn with_numbers(&self, numbers: Vec<f64>) -> Self {
        let Kernel::Bins(make) = self.function.kernel else { panic!("{} has no edges", self.function.usage) };
        let kernel = make(Given { numbers: &numbers, is_condition: false, word: "" }).expect("any edges make a bin");
        Self { numbers, kernel, ..self.clone() }
    }
}

impl Call<MapKernel> {
    /// The function must be one that works on single values.
    pub fn map(function: &'static Function) -> Self {
        let (Kernel::Map(kernel) | Kernel::Chain(kernel)) = function.kernel else {
            panic!("{} does not work on single values", function.usage)
        };
        Self::new(function, kernel)
    }

    /// Whether its results are only true, false and NULL.
    pub fn is_condition(&self) -> bool {
        matches!(self.function.unit, UnitRule::Compared(_) | UnitRule::Truth | UnitRule::NullTest)
    }
}

impl Call<ClockKernel> {
    /// The function must be one of the clock.
    pub fn clock(function: &'static Function) -> Self {
        let Kernel::Clock(kernel) = function.kernel else { panic!("{} does not tell the time", function.usage) };
        Self::new(function, kernel)
    }
}

impl<K> PartialEq for Call<K> {
    fn eq(&self, other: &Self) -> bool {
        self.function == other.function
            && self
                .numbers
                .iter()
                .map(|number| number.to_bits())
                .eq(other.numbers.iter().map(|number| number.to_bits()))
            && self.words == other.words
    }
}

/// A threshold that was moved by a rounding error is shown as it was meant.
pub(crate) fn shown(number: f64) -> String {
    const MOST_LETTERS: usize = 12;
    let text = number.to_string();
    if text.len() <= MOST_LETTERS { text } else { format!("{number:.6e}").parse().unwrap_or(number).to_string() }
}

impl<K> fmt::Display for Call<K> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let words = Some(self.words.clone()).filter(|words| !words.is_empty());
        let constants: Vec<String> =
            words.into_iter().chain(self.numbers.iter().map(|&number| shown(number))).collect();
        if constants.is_empty() {
            return out.write_str(&self.function.usage.replace("[, ...]", ", ..."));
        }
        write!(out, "{}({})", self.function.name(), constants.join(", "))
    }
}
