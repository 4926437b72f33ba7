//! Adds terms to a formula. Constants are worked out at once.

use std::collections::HashMap;
use std::rc::Rc;

use mrcube_base::error::excerpt;
use mrcube_base::{Result, limits};

use super::scope::{Definition, Scope};
use super::terms::{Formula, Operation, Term, TermId};
use crate::functions::columns::Operand;
use crate::functions::operators::function_of;
use crate::functions::{Call, Function};
use crate::meaning::Unit;
use crate::row::{NULL, finite, is_true};
use crate::syntax::{Identifier, Name, Operator};

/// Small whole powers are products, which take a hundredth of the time.
const MOST_FACTORS: f64 = 8.0;

/// What an argument or a definition may be.
#[derive(Clone)]
pub(super) enum Item {
    Term(TermId),
    /// What this means depends on where it stands: it may be a period, a defined name, or an input.
    Word(Name),
    Input(Name),
    Text {
        text: String,
        offset: usize,
    },
    Bins(Vec<TermId>),
    Across {
        key: Identifier,
        offset: usize,
    },
}

#[derive(Default)]
pub(super) struct Builder {
    pub formula: Formula,
    pub scope: Scope<Item>,
    /// The indices that have been read so far.
    pub library: HashMap<String, Rc<Definition<Item>>>,
    /// How many calls are being written out, one within the other; and how many tokens have been gone through.
    pub depth: u64,
    pub tokens: u64,
    /// `mrcube_calc` rounds a power once, as SQL does.
    pub keeps_powers: bool,
    /// The copies of terms that the tests of a `CASE` use.
    three_valued: HashMap<TermId, TermId>,
}

impl Builder {
    pub fn new(text: &str) -> Self {
        Self { formula: Formula { text: text.into(), ..Formula::default() }, ..Self::default() }
    }

    /// The item, with a word replaced by what it is defined as, or else taken for an input.
    pub fn looked_up(&self, item: Item) -> Result<Item> {
        let Item::Word(name) = item else { return Ok(item) };
        match self.scope.value(&name.identifier.folded()).filter(|_| name.schema.is_none()) {
            None => Ok(Item::Input(name)),
            Some(Item::Input(input)) => {
                let picks = [&input.picks[..], &name.picks].concat();
                Ok(Item::Input(Name { picks, offset: name.offset, ..input.clone() }))
            }
            Some(item) if name.picks.is_empty() => Ok(item.clone()),
            Some(_) => Err(self.formula.misuse(name.offset, "only an input has keys to pick from")),
        }
    }

    /// The same for an argument that may be a word of the language. A name that is defined as a value stays a word.
    pub fn as_word(&self, item: Item) -> Result<Item> {
        Ok(match self.looked_up(item.clone())? {
            Item::Term(_) | Item::Bins(_) => item,
            meaning => meaning,
        })
    }

    /// Whether a term is only ever true, false or NULL.
    pub fn is_condition(&self, term: TermId) -> bool {
        matches!(&self.formula.terms[term].operation, Operation::Map(call) if call.is_condition())
    }

    pub fn terms_of(&mut self, items: Vec<Item>) -> Result<Vec<TermId>> {
        items.into_iter().map(|item| self.term_of(item)).collect()
    }

    pub fn term_of(&mut self, item: Item) -> Result<TermId> {
        match self.looked_up(item)? {
            Item::Term(term) => Ok(term),
            Item::Word(name) | Item::Input(name) => {
                let offset = name.offset;
                self.formula.inputs.push(name);
                self.push(Operation::Input(self.formula.inputs.len() - 1), Vec::new(), offset)
            }
            Item::Text { offset, .. } => {
                let cause =
                    "text in single quotes is only for periods, shifts and units; a name may stand in double quotes";
                Err(self.formula.misuse(offset, cause))
            }
            Item::Across { offset, .. } => {
                Err(self.formula.misuse(offset, "across is only for the first argument of a function such as avg"))
            }
            Item::Bins(bins) => {
                let cause = "bins gives several results, so nothing more can be done with it";
                Err(self.formula.misuse(self.formula.terms[bins[0]].offset, cause))
            }
        }
    }

    pub fn push(&mut self, operation: Operation, operands: Vec<TermId>, offset: usize) -> Result<TermId> {
        let recurs = |operand: &TermId| self.formula.terms[*operand].is_recurrent;
        let is_recurrent = match operation {
            Operation::Previous => true,
            Operation::Map(_) | Operation::Convert(_) | Operation::Label(_) => operands.iter().any(recurs),
            Operation::Carry(_) if !recurs(&operands[0]) => false,
            _ if operands.iter().any(recurs) => {
                let cause = "previous is one value, so only operators and functions of single values can take it";
                return Err(self.formula.misuse(offset, cause));
            }
            _ => false,
        };
        self.formula.terms.push(Term { operation, operands, offset, is_recurrent });
        limits::FORMULA_OPERATIONS.check(self.formula.terms.len() as u64)?;
        Ok(self.formula.terms.len() - 1)
    }

    pub fn constant(&mut self, number: f64, offset: usize) -> Result<TermId> {
        self.push(Operation::Constant(finite(number)), Vec::new(), offset)
    }

    /// Without quotes, a word that is no unit is more likely a slip.
    pub fn measure(&mut self, number: f64, spelling: &str, is_quoted: bool, offset: usize) -> Result<TermId> {
        let unit = Unit::new(spelling);
        if !unit.is_known() && !is_quoted {
            let cause = format!(
                "{} is no unit; write a product with *, a unit of your own in single quotes, and a division after a unit with spaces",
                excerpt(spelling)
            );
            return Err(self.formula.misuse(offset, cause));
        }
        self.push(Operation::Measure(finite(number), unit), Vec::new(), offset)
    }

    pub fn number_in(&self, term: TermId) -> Option<f64> {
        if let Operation::Constant(number) = self.formula.terms[term].operation { Some(number) } else { None }
    }

    fn is_call_of(&self, term: TermId, operator: Operator) -> bool {
        matches!(&self.formula.terms[term].operation, Operation::Map(call) if call.function == function_of(operator))
    }

    /// The name of the input x, if the item is `x = ...`.
    pub fn equated_in(&self, item: &Item) -> Option<String> {
        let (&Item::Term(term), terms) = (item, &self.formula.terms) else { return None };
        match terms[*terms[term].operands.first().filter(|_| self.is_call_of(term, Operator::Equal))?].operation {
            Operation::Input(input) => Some(self.formula.inputs[input].identifier.folded()),
            _ => None,
        }
    }

    /// A function of single values.
    pub fn map(&mut self, function: &'static Function, operands: Vec<TermId>) -> Result<TermId> {
        let offset = self.formula.terms[operands[operands.len() - 1]].offset;
        if (function == function_of(Operator::Power) || matches!(function.name(), "power" | "pow"))
            && let Some(exponent @ 2.0..=MOST_FACTORS) = self.number_in(operands[1])
            && exponent.fract() == 0.0
            && !self.keeps_powers
        {
            let multiply = |product, _| self.map(function_of(Operator::Multiply), vec![product, operands[0]]);
            return (1..exponent as u32).try_fold(operands[0], multiply);
        }
        if function == function_of(Operator::Negate)
            && let Operation::Measure(number, unit) = &self.formula.terms[operands[0]].operation
        {
            return self.push(Operation::Measure(-number, unit.clone()), Vec::new(), offset);
        }
        let call = Call::map(function);
        let Some(numbers) = operands.iter().map(|&operand| self.number_in(operand)).collect::<Option<Vec<_>>>() else {
            return self.push(Operation::Map(call), operands, offset);
        };
        let mut result = [numbers[0]];
        (call.kernel)(&mut result, &numbers[1..].iter().copied().map(Operand::All).collect::<Vec<_>>());
        self.constant(result[0], offset)
    }

    /// The grammar makes `AND` and `OR` three-valued beside an `IS NULL`, and in the tests of a `CASE`. This does the
    /// same through defined names, so that a name means what its text would.
    pub fn operator(&mut self, mut operator: Operator, mut operands: Vec<TermId>) -> Result<TermId> {
        if operator != operator.three_valued()
            && self
                .formula
                .terms_under(&operands, false)
                .into_iter()
                .any(|term| self.is_call_of(term, Operator::IsNull))
        {
            operator = operator.three_valued();
        }
        // A test of a parameter is settled here, so that the other branches are never worked out.
        while let Operator::Case { has_subject: false, pairs: pairs @ 1.. } = operator
            && self.depth > 0
            && let Some(test) = self.number_in(operands[0])
        {
            if is_true(test) || pairs == 1 {
                return Ok(operands[if is_true(test) { 1 } else { 2 }]);
            }
            operands.drain(..2);
            operator = Operator::Case { has_subject: false, pairs: pairs - 1 };
        }
        if let Operator::Case { has_subject, pairs } = operator {
            for test in operands.iter_mut().skip(has_subject.into()).step_by(2).take(pairs) {
                *test = self.as_test(*test)?;
            }
        }
        self.map(function_of(operator), operands)
    }

    /// The term, or a copy in which every `AND` and `OR` is three-valued.
    fn as_test(&mut self, top: TermId) -> Result<TermId> {
        const TWO_VALUED: [Operator; 2] =
            [Operator::And { is_three_valued: false }, Operator::Or { is_three_valued: false }];
        for id in self.formula.terms_under(&[top], false) {
            if self.formula.index_at(id).is_some() {
                self.three_valued.insert(id, id);
            }
            if self.three_valued.contains_key(&id) {
                continue;
            }
            let Term { operation, operands, offset, .. } = self.formula.terms[id].clone();
            let copies: Vec<TermId> = operands.iter().map(|operand| self.three_valued[operand]).collect();
            let copy = match TWO_VALUED.into_iter().find(|&logic| self.is_call_of(id, logic)) {
                Some(logic) => self.map(function_of(logic.three_valued()), copies)?,
                None if copies != operands => self.push(operation, copies, offset)?,
                None => id,
            };
            self.three_valued.insert(id, copy);
        }
        Ok(self.three_valued[&top])
    }

    /// Blanks the terms that no result needs, and lists each input of the others once.
    pub fn finish(self) -> Result<Formula> {
        let needed =
            self.formula.terms_under(&self.formula.results.iter().map(|&(_, term)| term).collect::<Vec<_>>(), true);
        let mut formula = self.formula;
        let mentions = std::mem::take(&mut formula.inputs);
        for (id, term) in formula.terms.iter_mut().enumerate() {
            if !needed.contains(&id) {
                *term =
                    Term { operation: Operation::Constant(NULL), operands: Vec::new(), offset: 0, is_recurrent: false };
            }
            let Operation::Input(number) = &mut term.operation else { continue };
            let name = &mentions[*number];
            let is_same = |other: &Name| {
                (&other.schema, &other.identifier, &other.column, &other.picks)
                    == (&name.schema, &name.identifier, &name.column, &name.picks)
            };
            *number = formula.inputs.iter().position(is_same).unwrap_or(formula.inputs.len());
            if *number == formula.inputs.len() {
                formula.inputs.push(name.clone());
                limits::FORMULA_INPUTS.check(formula.inputs.len() as u64)?;
            }
        }
        Ok(formula)
    }
}
