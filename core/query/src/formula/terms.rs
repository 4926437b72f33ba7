//! A formula as a list of terms, each after its operands.

use std::collections::{BTreeSet, HashMap};

use mrcube_base::error::{excerpt, nearest};
use mrcube_base::{Error, Mistake};
use mrcube_engine::derive::Resampling;
use mrcube_engine::zonal::Statistic;
use mrcube_time::{Period, Shift, Time};

use crate::functions::aggregate::Reduction;
use crate::functions::columns::MapKernel;
use crate::functions::normals::Baseline;
use crate::functions::scoring::Scoring;
use crate::functions::steps::Day;
use crate::functions::{Call, ClockKernel, Place, RollingKernel, Side};
use crate::indices::Index;
use crate::meaning::Unit;
use crate::syntax::{Identifier, Name, position};

/// A place in [`Formula::terms`].
pub(crate) type TermId = usize;

#[derive(Clone)]
pub(crate) struct Term {
    pub operation: Operation,
    pub operands: Vec<TermId>,
    /// Where it stands in the text.
    pub offset: usize,
    /// Whether it depends on the `previous` of a `carry` that it stands in.
    pub is_recurrent: bool,
}

#[derive(Clone)]
pub(crate) enum Operation {
    Input(usize),
    Constant(f64),
    /// A number with a unit.
    Measure(f64, Unit),
    Convert(Unit),
    /// The same numbers, said to be in a unit or in none.
    Label(Option<Unit>),
    Clock(Call<ClockKernel>),
    /// Here and below, the period `all` is `None`.
    DayIn(Option<Period>, Day),
    StepDays,
    Noon,
    Map(Call<MapKernel>),
    /// If it has a filter, the last operand is the condition of that.
    Reduce(Call<Reduction>),
    /// With the name of the key, and how many values that has once the formula is unrolled. The operands are then those
    /// of a reduction for each value in turn.
    Across(Call<Reduction>, Identifier, usize),
    /// The operands are the values, and perhaps their weight.
    Zonal(Statistic),
    Regrid(Resampling),
    FillGaps,
    Place(Place),
    /// With the longest step that passes as it is.
    Daily(Call<Reduction>, Time),
    OfMaxima(Call<Reduction>),
    Score(Call<Scoring>, Baseline),
    Beyond(Call<Side>, Baseline),
    RunningSum(Option<Period>),
    /// The operands are the start and the expression.
    Carry(Option<Period>),
    Previous,
    Lead(usize),
    Rolling(Call<RollingKernel>, usize),
    Normal(Call<Reduction>, Baseline),
    Lag(usize),
    Shift(Shift),
    /// With the spelling of the period.
    Deaccumulate(Period, String),
}

/// ```
/// # use mrcube_query::Formula;
/// let formula: Formula = "tx := max(day, t2m); sum(year, tx > 298.15) AS hot; bins(year, tx, 290) AS days".parse()?;
/// assert_eq!(formula.inputs()[0].identifier.text, "t2m");
/// assert_eq!(formula.result_names().collect::<Vec<_>>(), ["hot", "days_0", "days_1"]);
/// # Ok::<(), mrcube_base::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Formula {
    pub(super) text: String,
    pub(crate) terms: Vec<Term>,
    pub(super) inputs: Vec<Name>,
    pub(crate) results: Vec<(String, TermId)>,
    /// The terms that are calls of indices, with those.
    pub(super) indices: HashMap<TermId, Index>,
    /// For some of those, the number that they got as `thresh`, and its unit.
    pub(super) thresholds: HashMap<TermId, (f64, String)>,
    /// The names that it defines.
    pub(super) defined: Vec<String>,
}

impl Formula {
    /// Those that the results need, each once.
    pub fn inputs(&self) -> &[Name] {
        &self.inputs
    }

    pub fn result_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.results.iter().map(|(name, _)| name.as_str())
    }

    /// The index that a term is a call of.
    pub(crate) fn index_at(&self, term: TermId) -> Option<&Index> {
        self.indices.get(&term)
    }

    /// Some terms and all that they are made of, in order. An index means the same wherever it stands, so what it is made
    /// of counts only `within_indices`.
    pub(super) fn terms_under(&self, tops: &[TermId], within_indices: bool) -> BTreeSet<TermId> {
        let (mut found, mut waiting) = (BTreeSet::new(), tops.to_vec());
        while let Some(id) = waiting.pop() {
            if found.insert(id) && (within_indices || self.index_at(id).is_none()) {
                waiting.extend(&self.terms[id].operands);
            }
        }
        found
    }

    /// Whether its one result is an input as it stands, which asks for plain statistics.
    pub fn is_bare(&self) -> bool {
        matches!(self.results[..], [(_, term)] if matches!(self.terms[term].operation, Operation::Input(_)))
    }

    /// Whether an input is moved to other stamps as soon as it is read.
    pub(crate) fn is_shifted(&self, input: usize) -> bool {
        let is_it = |term: TermId| matches!(self.terms[term].operation, Operation::Input(number) if number == input);
        self.terms.iter().any(|term| matches!(term.operation, Operation::Shift(_)) && is_it(term.operands[0]))
    }

    /// The error for an input that is none of the `known` ones. `what` is what the host looked for, such as "table".
    pub fn unknown_input(&self, input: usize, what: &str, known: &[String]) -> Error {
        const MOST_LISTED: usize = 12;
        let Name { identifier, offset, .. } = &self.inputs[input];
        let candidates = known.iter().chain(&self.defined).map(String::as_str);
        let in_other_schema = candidates.clone().find(|name| name.ends_with(&format!(".{}", identifier.folded())));
        let remedy = match in_other_schema.or_else(|| nearest(&identifier.text, candidates)) {
            _ if identifier.folded() == "previous" => {
                "; it is known only within carry, so pass it to a function as an argument".into()
            }
            _ if Period::parse(&identifier.folded()).is_some() => "; this argument cannot be a period".into(),
            Some(near) if near == identifier.text && self.defined.iter().any(|name| name == near) => {
                "; define a name before it is used, or for its own value at the step before, see carry".into()
            }
            Some(near) => format!("; did you mean {near}?"),
            None if (1..=MOST_LISTED).contains(&known.len()) => format!("; choose from {}", known.join(", ")),
            None => String::new(),
        };
        let cause = format!("there is no {what} {}{remedy}", excerpt(&self.inputs[input].without_picks()));
        self.mistake(Mistake::UnknownInput, *offset, cause)
    }

    /// The error for an input that cannot be used.
    pub fn misused_input(&self, input: usize, cause: String) -> Error {
        self.misuse(self.inputs[input].offset, cause)
    }

    pub(crate) fn misuse(&self, offset: usize, cause: impl Into<String>) -> Error {
        self.mistake(Mistake::Misuse, offset, cause.into())
    }

    pub(crate) fn mistake(&self, mistake: Mistake, offset: usize, cause: String) -> Error {
        let line = self.text[offset..].lines().next().unwrap_or_default();
        Error::Formula { mistake, cause, position: position(&self.text, offset), near: excerpt(line) }
    }
}
