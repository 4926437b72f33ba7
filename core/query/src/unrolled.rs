//! Writes a formula out for one value of each key that its results have.
//!
//! Beneath `across`, each term comes once for each value of that key, and each record is an input of its own. So the
//! members of an ensemble go through one plan side by side.

use std::collections::HashMap;
use std::rc::Rc;

use indexmap::IndexMap;
use mrcube_base::{Result, interrupt, limits};

use super::formula::{Formula, Operation, Term, TermId};
use super::input::Input;
use super::keys::{Member, join, names_in, values_at};
use super::source::Key;

/// Those of some keys, in the order of their names.
type Values = Vec<Option<String>>;

pub(crate) struct Unrolled {
    pub terms: Vec<Term>,
    pub results: Vec<TermId>,
    /// In the order of the formula's inputs, and then of their records.
    pub inputs: Vec<Input>,
}

impl Unrolled {
    /// For a formula that has one input, and goes across nothing.
    pub fn of_one(formula: &Formula, input: Input) -> Self {
        let results = formula.results.iter().map(|&(_, term)| term).collect();
        Self { terms: formula.terms.clone(), results, inputs: vec![input] }
    }
}

/// The keys that a term has a value for.
struct Table {
    names: Vec<String>,
    rows: Vec<Key>,
    /// An input that has them, for messages.
    input: usize,
}

pub(crate) struct Unroller<'a> {
    formula: &'a Formula,
    /// For each term.
    tables: Vec<Rc<Table>>,
    /// For each term that goes across a key: the keys of its operands that each of its own is made of.
    groups: HashMap<TermId, IndexMap<Values, Vec<Key>>>,
    /// For each input, the place of each key among its members.
    members: Vec<HashMap<Values, usize>>,
    /// Those of the results.
    pub keys: Vec<Key>,
}

impl<'a> Unroller<'a> {
    pub fn new(formula: &'a Formula, members: &[Vec<Member>]) -> Result<Self> {
        let table = |rows: Vec<Key>, input| Rc::new(Table { names: names_in(&rows[0]), rows, input });
        let keys_of = |members: &Vec<Member>| members.iter().map(|member| member.record.key.clone()).collect();
        let of_inputs: Vec<_> = members.iter().map(keys_of).zip(0..).map(|(rows, input)| table(rows, input)).collect();
        let joined = |all: &[TermId], tables: &[Rc<Table>]| {
            let mut keyed = all.iter().map(|&term| &tables[term]).filter(|table| !table.names.is_empty());
            let first = keyed.next().cloned().unwrap_or_else(|| table(vec![Key::new()], 0));
            keyed.try_fold(first, |earlier, next| match Rc::ptr_eq(&earlier, next) {
                true => Ok(earlier),
                false => join(&earlier.rows, &formula.inputs()[next.input], &next.rows)
                    .map(|rows| table(rows, earlier.input)),
            })
        };

        let (mut tables, mut groups) = (Vec::<Rc<Table>>::new(), HashMap::new());
        for (id, Term { operation, operands, offset, .. }) in formula.terms.iter().enumerate() {
            interrupt::check();
            let all = joined(operands, &tables)?;
            tables.push(match operation {
                &Operation::Input(input) => of_inputs[input].clone(),
                Operation::Across(_, key, _) => {
                    let kept: Vec<String> = all.names.iter().filter(|name| !key.names(name)).cloned().collect();
                    if kept.len() == all.names.len() {
                        let known = if kept.is_empty() { "none but time and space".into() } else { kept.join(", ") };
                        return Err(formula
                            .misuse(*offset, format!("there is no dimension {key} to go across; this has {known}")));
                    }
                    let mut grouped: IndexMap<Values, Vec<Key>> = IndexMap::new();
                    all.rows.iter().for_each(|row| grouped.entry(values_at(row, &kept)).or_default().push(row.clone()));
                    let row =
                        |group: &Vec<Key>| group[0].iter().filter(|(name, _)| kept.contains(name)).cloned().collect();
                    let own = table(grouped.values().map(row).collect(), all.input);
                    groups.insert(id, grouped);
                    own
                }
                _ => all,
            });
        }
        let keys = joined(&Vec::from_iter(formula.results.iter().map(|&(_, term)| term)), &tables)?.rows.clone();
        let places = |table: &Rc<Table>| table.rows.iter().map(|row| values_at(row, &table.names)).zip(0..).collect();
        Ok(Self { formula, tables, groups, members: of_inputs.iter().map(places).collect(), keys })
    }

    /// The keys for which the operands of a term are needed, if that is for `key`.
    fn keys_beneath<'k>(&'k self, term: TermId, key: &'k Key) -> &'k [Key] {
        match self.groups.get(&term) {
            Some(groups) => &groups[&values_at(key, &self.tables[term].names)],
            None => std::slice::from_ref(key),
        }
    }

    /// `input_for` is given the number of an input of the formula, and that of one of its members.
    pub fn unrolled(&self, key: &Key, input_for: impl Fn(usize, usize) -> Input) -> Result<Unrolled> {
        let (terms, values) = (&self.formula.terms, |term: TermId, key: &Key| values_at(key, &self.tables[term].names));
        let mut wanted: Vec<IndexMap<Values, &Key>> = vec![IndexMap::new(); terms.len()];
        self.formula.results.iter().for_each(|&(_, term)| _ = wanted[term].insert(values(term, key), key));
        let (mut used, mut count) = (Vec::new(), 0);
        for (id, term) in terms.iter().enumerate().rev() {
            let (earlier, own) = wanted.split_at_mut(id);
            for (its_values, &key) in &own[0] {
                interrupt::check();
                count += self.keys_beneath(id, key).len() as u64;
                limits::PLAN_NODES.check(count)?;
                for (&operand, key) in
                    self.keys_beneath(id, key).iter().flat_map(|key| term.operands.iter().zip(std::iter::repeat(key)))
                {
                    earlier[operand].insert(values(operand, key), key);
                }
                if let Operation::Input(input) = term.operation {
                    used.push((input, self.members[input][its_values]));
                }
            }
        }
        let used = interrupt::distinct(used);

        let (mut firsts, mut unrolled) = (Vec::new(), Vec::new());
        let copy_of = |firsts: &[usize], term: TermId, key: &Key| {
            firsts[term] + wanted[term].get_index_of(&values(term, key)).expect("it was wanted")
        };
        for (id, term) in terms.iter().enumerate() {
            firsts.push(unrolled.len());
            for (its_values, &key) in &wanted[id] {
                interrupt::check();
                let (keys, mut operation) = (self.keys_beneath(id, key), term.operation.clone());
                match &mut operation {
                    Operation::Input(input) => {
                        *input = used.partition_point(|&other| other < (*input, self.members[*input][its_values]))
                    }
                    Operation::Across(.., members) => *members = keys.len(),
                    _ => {}
                }
                let operands =
                    keys.iter().flat_map(|key| term.operands.iter().map(|&operand| copy_of(&firsts, operand, key)));
                unrolled.push(Term { operation, operands: operands.collect(), ..*term });
            }
        }
        Ok(Unrolled {
            terms: unrolled,
            results: self.formula.results.iter().map(|&(_, term)| copy_of(&firsts, term, key)).collect(),
            inputs: used.into_iter().map(|(input, member)| input_for(input, member)).collect(),
        })
    }
}
