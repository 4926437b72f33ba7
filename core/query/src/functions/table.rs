//! All the functions by topic, and how one is found by its name.

use mrcube_time::Period;

use super::aggregate::Reduction;
use super::function::{Call, Function, Given, Kernel};
use super::{normals, places, reductions, scalars, scores, steps, windows};

const TOPICS: [(&str, &[Function]); 7] = [
    ("One value for each period", reductions::FUNCTIONS),
    ("Windows and recurrences", windows::FUNCTIONS),
    ("Normals", normals::FUNCTIONS),
    ("Ranks and distributions", scores::FUNCTIONS),
    ("Places", places::FUNCTIONS),
    ("Time steps", steps::FUNCTIONS),
    ("Single values", scalars::FUNCTIONS),
];

/// What other tools call some of them.
const OTHER_NAMES: [(&str, &str); 17] = [
    ("to", "convert"),
    ("mean", "avg"),
    ("average", "avg"),
    ("std", "stddev"),
    ("stddev_samp", "stddev"),
    ("percentile", "quantile"),
    ("maximum", "greatest"),
    ("minimum", "least"),
    ("argmax", "at_max"),
    ("argmin", "at_min"),
    ("cumsum", "running_sum"),
    ("clip", "greatest"),
    ("rolling_mean", "rolling_avg"),
    ("climatology", "normal"),
    ("dayofyear", "day_of_year"),
    ("where", "CASE WHEN condition THEN x ELSE y END"),
    ("if", "CASE WHEN condition THEN x ELSE y END"),
];

fn all() -> impl Iterator<Item = &'static Function> + Clone {
    TOPICS.into_iter().flat_map(|(_, functions)| functions)
}

/// The functions of a name in lower case. If there are several, they take different numbers of arguments.
pub(crate) fn named(name: &str) -> impl Iterator<Item = &'static Function> + Clone {
    all().filter(move |function| function.name() == name)
}

/// One that the planner needs itself.
pub(crate) fn function_named(name: &str) -> &'static Function {
    named(name).next().expect("it is in the table")
}

/// The same for a reduction that takes no constants, with its period.
pub(crate) fn reduction_of(name: &str, period: &str) -> Call<Reduction> {
    let function = function_named(name);
    let Kernel::Reduce(make) = function.kernel else { panic!("{name} is no reduction") };
    let kernel = make(Given { numbers: &[], is_condition: false, word: period }).expect("it takes any operand");
    Call { words: period.into(), period: Period::parse(period), ..Call::new(function, kernel) }
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> + Clone {
    all().map(Function::name)
}

/// Our name for what another tool calls so.
pub(crate) fn other_name(name: &str) -> Option<&'static str> {
    OTHER_NAMES.into_iter().find(|(other, _)| *other == name).map(|(_, ours)| ours)
}

/// The manual's reference of the functions, as Markdown.
pub fn reference() -> String {
    let row = |alike: &[Function]| {
        let usages: Vec<String> = alike.iter().map(|function| format!("`{}`", function.usage)).collect();
        format!("| {} | {} |\n", usages.join(", "), alike[0].help)
    };
    let section = |(topic, functions): (&str, &[Function])| {
        let rows: String = functions.chunk_by(|a, b| a.help == b.help).map(row).collect();
        format!("### {topic}\n\n| function | gives |\n| --- | --- |\n{rows}")
    };
    TOPICS.map(section).join("\n")
}
