//! What a result is a figure of, as far as a formula shows without its inputs. Pictures take their words and colours
//! from that.

use std::collections::BTreeSet;

use mrcube_engine::zonal::Statistic;
use serde_json::{Value, json};

use super::terms::{Formula, Operation, Term, TermId};
use crate::functions::UnitRule;
use crate::functions::operators::function_of;
use crate::syntax::Operator;

/// These give a value in the unit of their operand, and these one that is only of the same thing.
const KEEPING: [&str; 8] = ["avg", "min", "max", "median", "first", "last", "normal", "normal_stddev"];
const SCALING: [&str; 3] = ["sum", "total", "trend"];

const COMPARISONS: [(Operator, &str); 4] =
    [(Operator::Less, "<"), (Operator::LessOrEqual, "<="), (Operator::Greater, ">"), (Operator::GreaterOrEqual, ">=")];

impl Formula {
    /// That of one result, as JSON. Where a formula is not plain, it says nothing, and so never a wrong thing.
    pub fn gist(&self, result: usize) -> String {
        let top = self.results[result].1;
        let parts = self.parts_of(top);
        let index = shared(parts.iter().map(|&(part, _)| self.index_at(part).map(|index| index.name)));
        let only = shared(parts.iter().map(|&(part, _)| Some(part)));
        let operation = only.filter(|_| index.is_none()).map(|part| &self.terms[part].operation);
        let has_unit = index.is_some() && parts.iter().all(|&(_, has_unit)| has_unit);
        let beneath = self.terms_under(&[top], true);
        let operations = || beneath.iter().map(|&term| &self.terms[term].operation);
        let own = self.terms_under(&[top], false).into_iter().filter(|&term| self.index_at(term).is_none());
        let weighted = own.filter_map(|term| match self.terms[term].operation {
            Operation::Zonal(statistic) => name_of(statistic).filter(|name| !["min", "max"].contains(name)),
            _ => None,
        });
        json!({
            "index": index,
            "index_unit": parts.first().filter(|_| has_unit).and_then(|&(part, _)| self.index_at(part)?.field("unit")),
            "threshold": only.and_then(|part| self.thresholds.get(&part)),
            "input": if let Some(&Operation::Input(input)) = operation { Some(input) } else { None },
            "is_of_condition": matches!(operation, Some(Operation::Map(call))
                if matches!(call.function.unit, UnitRule::Compared(_) | UnitRule::Truth)),
            "is_of_time_alone": !operations().any(|operation| matches!(operation, Operation::Input(_) | Operation::Place(_))),
            "weighted_statistics": Vec::from_iter(weighted),
            "chain": self.chain_to(top),
        })
        .to_string()
    }

    /// If a term is only statistics of statistics of one input: the number of that, and each statistic from the
    /// innermost on. That has its function, what it is taken over, and the threshold that its values are tested by.
    fn chain_to(&self, mut term: TermId) -> Option<(usize, Vec<Value>)> {
        let mut statistics = Vec::new();
        loop {
            let Term { operation, operands, .. } = &self.terms[term];
            let (function, over) = match (operation, &operands[..]) {
                _ if self.index_at(term).is_some() => return None,
                (&Operation::Input(input), _) => return Some((input, statistics.into_iter().rev().collect())),
                (Operation::Convert(_), &[operand]) => {
                    term = operand;
                    continue;
                }
                (Operation::Reduce(call) | Operation::Across(call, ..), [_]) => {
                    (call.function.name().to_owned(), call.words.as_str())
                }
                (&Operation::Zonal(statistic), [_]) => {
                    (name_of(statistic).map_or_else(|| statistic.to_string(), String::from), "zone")
                }
                _ => return None,
            };
            let (tested, test) = self.test_at(operands[0]).unzip();
            statistics.push(json!([function, over, test]));
            term = tested.unwrap_or(operands[0]);
        }
    }

    /// If a term compares another with a number: that other, and the comparison with the number and its unit.
    fn test_at(&self, term: TermId) -> Option<(TermId, Value)> {
        let Term { operation: Operation::Map(call), operands, .. } = &self.terms[term] else { return None };
        let (_, sign) = COMPARISONS.iter().find(|&&(operator, _)| call.function == function_of(operator))?;
        let (number, unit) = match &self.terms[operands[1]].operation {
            Operation::Constant(number) => (number, String::new()),
            Operation::Measure(number, unit) => (number, unit.to_string()),
            _ => return None,
        };
        (number.is_finite() && self.index_at(term).is_none()).then(|| (operands[0], json!([sign, number, unit])))
    }

    /// The innermost terms that one is a sum, a multiple or a statistic of, and whether it has the unit of each.
    fn parts_of(&self, top: TermId) -> Vec<(TermId, bool)> {
        let (mut parts, mut seen, mut waiting) = (Vec::new(), BTreeSet::new(), vec![(top, true)]);
        while let Some(part @ (term, has_unit)) = waiting.pop() {
            match self.made_of(term) {
                _ if !seen.insert(part) => {}
                Some((operands, keeps_unit)) => waiting.extend(operands.iter().map(|&of| (of, has_unit && keeps_unit))),
                None => parts.push(part),
            }
        }
        parts
    }

    /// The operands that a term is a figure of, and whether it keeps their unit.
    fn made_of(&self, term: TermId) -> Option<(Vec<TermId>, bool)> {
        let operands = &self.terms[term].operands;
        let is_number = |&operand: &TermId| {
            matches!(self.terms[operand].operation, Operation::Constant(_) | Operation::Measure(..))
        };
        let varying = || operands.iter().copied().filter(|operand| !is_number(operand)).collect();
        let by_name = |name: &str| {
            (KEEPING.contains(&name) || SCALING.contains(&name)).then(|| (vec![operands[0]], KEEPING.contains(&name)))
        };
        match &self.terms[term].operation {
            _ if self.index_at(term).is_some() => None,
            Operation::Reduce(call) | Operation::Across(call, ..) | Operation::Normal(call, _) => {
                by_name(call.function.name())
            }
            &Operation::Zonal(statistic) => by_name(name_of(statistic)?),
            Operation::Convert(_) => Some((vec![operands[0]], true)),
            Operation::Map(call) => match call.function.unit {
                UnitRule::Kept | UnitRule::Rounded => Some((vec![operands[0]], true)),
                UnitRule::Subtracted | UnitRule::Divided if is_number(&operands[0]) => None,
                UnitRule::Added | UnitRule::Subtracted => Some((varying(), true)),
                UnitRule::Multiplied | UnitRule::Divided => Some((varying(), false)),
                _ => None,
            },
            _ => None,
        }
    }
}

fn name_of(statistic: Statistic) -> Option<&'static str> {
    Some(match statistic {
        Statistic::Avg => "avg",
        Statistic::Sum => "sum",
        Statistic::Min => "min",
        Statistic::Max => "max",
        Statistic::Quantile(0.5) => "median",
        _ => return None,
    })
}

/// The one value that all have.
fn shared<T: PartialEq>(mut values: impl Iterator<Item = Option<T>>) -> Option<T> {
    let first = values.next()?;
    if values.all(|other| other == first) { first } else { None }
}
