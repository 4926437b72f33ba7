//! What a result is a figure of, as far as a formula shows without its inputs. Pictures take their words and colours
//! from that.

use std::collections::BTreeSet;

use mrcube_engine::zonal::Statistic;
use serde_json::json;

use super::terms::{Formula, Operation, TermId};
use crate::functions::UnitRule;

/// These give a value in the unit of their operand, and these one that is only of the same thing.
const KEEPING: [&str; 8] = ["avg", "min", "max", "median", "first", "last", "normal", "normal_stddev"];
const SCALING: [&str; 3] = ["sum", "total", "trend"];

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
        })
        .to_string()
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
