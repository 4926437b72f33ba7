//! Formulas as trees, which can be written out as text, and which the slow evaluator works out.

use mrcube_time::{HOUR, Time};

/// The inputs have steps of this length, from midnight in UTC.
pub const STEP: Time = 6 * HOUR;

/// Each is coarser than those before it.
pub const PERIODS: [&str; 11] = [
    "",
    "'12 hours'",
    "day",
    "'day from 09:00'",
    "week",
    "dekad",
    "month",
    "season",
    "'15 nov to 10 mar'",
    "'year from oct'",
    "year",
];

/// Those of `bins`. The number of its reduction says which bin is meant.
pub const EDGES: [f64; 3] = [0.0, 1.0, 2.5];

#[derive(Clone, Debug)]
pub enum Expression {
    Input(usize),
    WithNumber(&'static str, Box<Self>, f64),
    /// The first is no coarser than the second.
    Pair(&'static str, Box<Self>, Box<Self>),
    /// `AND` or `OR`, with operands as for a pair.
    Logic(&'static str, Box<Self>, Box<Self>),
    IsNull(Box<Self>),
    /// A test, the value if it holds, and the other. Only the first and the last have the same steps for sure.
    Case(Box<[Self; 3]>),
    /// The same, but defined with `:=` and then used by its name.
    Named(Box<Self>),
    PlusClock(&'static str, Box<Self>),
    /// By a number of its own steps, which are those of the inputs, days or months.
    Shift(Box<Self>, usize, i64),
    /// Of totals at the steps of the inputs, which restart after this many.
    Deaccumulate(Box<Self>, usize),
    Reduce {
        name: &'static str,
        period: usize,
        of: Box<Self>,
        number: f64,
        filter: Option<Box<Self>>,
    },
    Rolling(&'static str, usize, Box<Self>),
    Lag(Box<Self>, usize),
    Lead(Box<Self>, usize),
    /// Twice the value, by a function with a default and a local name.
    Doubled(Box<Self>),
    /// Within a place in [`PERIODS`]: `running_sum`, or else a bucket that leaks, by `carry`.
    Recur(&'static str, usize, Box<Self>),
    /// Against the years 2019 and 2020, or for a rank, all. A mapping is to the other input.
    Score {
        name: &'static str,
        cycle: &'static str,
        of: Box<Self>,
        observed: Box<Self>,
    },
    Normal {
        name: &'static str,
        cycle: &'static str,
        of: Box<Self>,
        years: [i16; 2],
        window: usize,
    },
}

fn infix(operator: &str, left: String, right: String) -> String {
    if operator.len() > 2 { format!("{operator}({left}, {right})") } else { format!("({left} {operator} {right})") }
}

impl Expression {
    /// The formula, and the place of this expression's value among its results.
    pub fn formula(&self) -> (String, usize) {
        let mut parts = Vec::new();
        let last = self.text(&mut parts);
        parts.push(last);
        let result = if let Self::Reduce { name: "bins", number, .. } = self { *number as usize } else { 0 };
        (parts.join("; "), result)
    }

    fn text(&self, definitions: &mut Vec<String>) -> String {
        let mut text = |of: &Self| of.text(definitions);
        match self {
            Self::Input(input) => ["a", "b"][*input].into(),
            Self::WithNumber(operator, left, number) => infix(operator, text(left), format!("{number:?}")),
            Self::Pair(operator, left, right) => infix(operator, text(left), text(right)),
            Self::Logic(operator, left, right) => format!("({} {operator} {})", text(left), text(right)),
            Self::IsNull(of) => format!("({} IS NULL)", text(of)),
            Self::Case(parts) => {
                let [test, chosen, other] = parts.each_ref().map(text);
                format!("CASE WHEN {test} THEN {chosen} ELSE {other} END")
            }
            Self::Named(of) => {
                let meaning = text(of);
                let name = format!("name_{}", definitions.len());
                definitions.push(format!("{name} := {meaning}"));
                name
            }
            Self::PlusClock(part, of) => format!("({part} + {})", text(of)),
            Self::Shift(of, period, steps) => match PERIODS[*period] {
                "" => format!("shift({}, '{} hours')", text(of), steps * STEP / HOUR),
                unit => format!("shift({}, '{steps} {unit}s')", text(of)),
            },
            Self::Deaccumulate(of, steps) => {
                format!("deaccumulate('{} hours', {})", *steps as Time * STEP / HOUR, text(of))
            }
            Self::Reduce { name, period, of, number, filter } => {
                let number = match *name {
                    "quantile" | "run_count" | "run_steps" => format!(", {number}"),
                    "at_max" | "at_min" => format!(", abs({})", text(of)),
                    "bins" => EDGES.map(|edge| format!(", {edge}")).concat(),
                    _ => String::new(),
                };
                let filter = filter.as_ref().map_or(String::new(), |test| format!(" FILTER (WHERE {})", text(test)));
                format!("{name}({}, {} + 0{number}){filter}", PERIODS[*period], text(of))
            }
            Self::Rolling(name, steps, of) => format!("rolling_{name}({steps}, {})", text(of)),
            Self::Lag(of, steps) => format!("lag({}, {steps})", text(of)),
            Self::Lead(of, steps) => format!("lead({}, {steps})", text(of)),
            Self::Doubled(of) => {
                let (argument, name) = (text(of), format!("doubled_{}", definitions.len()));
                definitions.push(format!("{name}(x, times = 2, n = 0) := (y := x * times; lag(y, n))"));
                format!("{name}(n => 0, x => {argument})")
            }
            Self::Recur("carry", period, of) => {
                format!("carry({}, 1, greatest(previous * 0.5 + {}, 0))", PERIODS[*period], text(of))
            }
            Self::Recur(name, period, of) => format!("{name}({}, {})", PERIODS[*period], text(of)),
            Self::Score { name, cycle, of, observed } => {
                let rest = match *name {
                    "standardize" => ", 'normal', 2019, 2020".into(),
                    "quantile_map" => format!(", {}, 2019, 2020", text(observed)),
                    "above_normal" | "below_normal" => ", 0.8, 2019, 2020".into(),
                    _ => String::new(),
                };
                format!("{name}({cycle}, {}{rest})", text(of))
            }
            Self::Normal { name, cycle, of, years: [first, last], window } => {
                let fraction = if *name == "normal_quantile" { "0.8, " } else { "" };
                format!("{name}({cycle}, {}, {fraction}{first}, {last}, {window})", text(of))
            }
        }
    }

    /// Whether it has `IS NULL` in it, with the names written out.
    pub fn asks_for_null(&self) -> bool {
        let mut definitions = Vec::new();
        let text = self.text(&mut definitions);
        (text + &definitions.concat()).contains("IS NULL")
    }
}
