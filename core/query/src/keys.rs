//! Dimensions other than time and space, such as levels or members. A formula is worked out for each of their values.
//!
//! Inputs meet by the keys that they share, and an input that lacks a key is repeated along it.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use mrcube_base::{Error, Result, interrupt, limits};
use mrcube_time::{ALL_TIME, Time, moment_in};

use super::formula::{Formula, Operation};
use super::source::{Description, Key, Record, Source};
use super::syntax::{Identifier, Name};

/// Keys that change from one time of a forecast to the next, without making it another quantity.
const FORECAST_KEYS: [&str; 2] = ["step", "window"];

/// The key of forecasts whose values each have their own times.
pub(super) const RUN: &str = "run";

/// The records of an input for plain statistics, which show every key.
pub(super) fn all_records(source: &mut impl Source, keys: &[String], within: Range<Time>) -> Result<Vec<Record>> {
    let records = source.records(keys, within.clone())?;
    if records.is_empty() { source.records(&[], within) } else { Ok(records) }
}

/// One record of one source. Its key starts with that of the source.
pub(super) struct Member {
    pub source: usize,
    pub number: usize,
    pub record: Record,
    /// The value of [`RUN`], even if that is picked or does not vary, and so is not in its key.
    pub run: Option<String>,
}

/// The records of each input of a formula, whose sources are those at some `places`. They have the keys that vary in
/// any of the inputs, and those that the formula goes across.
pub(super) fn members(
    formula: &Formula,
    places: &[Range<usize>],
    sources: &mut [impl Source],
    descriptions: &[Description],
) -> Result<Vec<Vec<Member>>> {
    let of_sources = sources.iter_mut().zip(descriptions).map(|(source, description)| records_of(source, description));
    let (mut all, first_runs): (Vec<Vec<Record>>, Vec<Option<String>>) = of_sources.collect::<Result<_>>()?;
    // The forecasts of one step come once a run, and would be taken for values of that whole time.
    for (name, places) in formula.inputs().iter().zip(places) {
        let is_refused = |key: &str| FORECAST_KEYS.contains(&key);
        all[places.clone()]
            .iter()
            .find_map(|records| unpicked(name, &records[0].key, is_refused))
            .map_or(Ok(()), Err)?;
    }
    let varying: BTreeSet<String> =
        all.iter().flat_map(|records| &records[0].key).map(|(name, _)| name.clone()).collect();
    let is_crossed = |key: &str| {
        formula.terms.iter().any(|term| matches!(&term.operation, Operation::Across(_, name, _) if name.names(key)))
    };
    for ((source, Description { keys, picked, .. }), records) in sources.iter_mut().zip(descriptions).zip(&mut all) {
        // An input that has only one value of such a key must not pass for one that holds for all.
        let is_shared = |key: &&String| (varying.contains(*key) || is_crossed(key)) && !picked.contains(key);
        let shared: Vec<String> = keys.iter().filter(is_shared).cloned().collect();
        if shared.len() > records[0].key.len() {
            *records = all_records(source, &shared, ALL_TIME)?;
        }
    }
    let mut of_input = |places: Range<usize>| {
        let mut members = Vec::new();
        for source in places {
            for (number, mut record) in std::mem::take(&mut all[source]).into_iter().enumerate() {
                record.key.splice(..0, descriptions[source].key.iter().cloned());
                let run = value_of(&record.key, RUN).or(first_runs[source].as_ref()).cloned();
                members.push(Member { source, number, record, run });
            }
        }
        // One model may have members, and another none.
        let mut names: Vec<String> = Vec::new();
        for (name, _) in members.iter().flat_map(|member| &member.record.key) {
            names.extend((!names.contains(name)).then(|| name.clone()));
        }
        for Member { record: Record { key, .. }, .. } in &mut members {
            *key = names.iter().map(|name| (name.clone(), value_of(key, name).cloned())).collect();
        }
        members
    };
    Ok(places.iter().cloned().map(&mut of_input).collect())
}

pub(super) fn value_of<'a>(key: &'a Key, name: &str) -> Option<&'a String> {
    key.iter().find(|(other, _)| other == name)?.1.as_ref()
}

/// The records of one input, with only the keys that vary in it; and the run of the first.
///
/// The step of a forecast, and the columns of a table that a user has made, may be mere labels of the times. So they
/// count only if some time comes twice without them.
fn records_of(
    source: &mut impl Source,
    Description { keys, picked, notes, .. }: &Description,
) -> Result<(Vec<Record>, Option<String>)> {
    // One step of all the runs is one record.
    let is_label = |key: &str| FORECAST_KEYS.contains(&key) || (key == RUN && picked.iter().any(|key| key == "step"));
    let is_dimension = |key: &&String| notes.is_loaded && !is_label(key);
    let dimensions: Vec<String> = keys.iter().filter(is_dimension).cloned().collect();
    let mut records = all_records(source, &dimensions, ALL_TIME)?;
    if dimensions.len() < keys.len() && records.iter().any(|record| record.times.repeated().is_some()) {
        let has_several_times =
            records.iter().any(|record| record.times.ends().is_some_and(|[first, last]| first < last));
        let divided = source.records(keys, ALL_TIME)?;
        // A column that numbers the rows would part every snapshot from the others. The repeated time is then refused.
        if !has_several_times || divided.iter().any(|record| record.times.len() > 1) {
            records = divided;
        }
    }
    let first = records[0].key.clone();
    let varies: Vec<bool> =
        (0..first.len()).map(|at| records.iter().any(|record| record.key[at] != first[at])).collect();
    for record in &mut records {
        let mut varies = varies.iter();
        record.key.retain(|_| varies.next() == Some(&true));
    }
    Ok((records, value_of(&first, RUN).cloned()))
}

/// The error for an input that has a key which cannot be kept.
pub(super) fn unpicked(input: &Name, key: &Key, is_refused: impl Fn(&str) -> bool) -> Option<Error> {
    let (key, value) = key.iter().find(|(name, _)| is_refused(name))?;
    let is_plain = key.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
    let value = value.as_deref().unwrap_or_default();
    Some(Error::UnpickedKey {
        input: input.to_string(),
        key: Identifier { text: key.clone(), is_quoted: !is_plain }.to_string(),
        example: if value.parse::<f64>().is_ok() { value.into() } else { format!("'{}'", value.replace('\'', "''")) },
    })
}

/// The values that a key has for some names. A file spells a whole float as 500.0, and a table as 500; and they spell
/// the offset of a time differently.
pub(super) fn values_at(key: &Key, names: &[String]) -> Vec<Option<String>> {
    let spelt = |text: &String| match moment_in(text) {
        Some(moment) => format!("@{moment}"),
        None => text.strip_suffix(".0").unwrap_or(text).into(),
    };
    names.iter().map(|name| value_of(key, name).map(spelt)).collect()
}

pub(super) fn names_in(key: &Key) -> Vec<String> {
    key.iter().map(|(name, _)| name.clone()).collect()
}

/// Each combination of some keys with those of an `input` that agree with them. Neither list is empty.
pub(super) fn join(earlier: &[Key], input: &Name, keys: &[Key]) -> Result<Vec<Key>> {
    let mut shared = names_in(&keys[0]);
    shared.retain(|name| earlier[0].iter().any(|(known, _)| known == name));
    let unmatched = |key: &Key, [it, another]: [&str; 2]| {
        let pair = |name: &String| format!("{name} = {}", value_of(key, name).map_or("NULL", String::as_str));
        let pairs = shared.iter().map(pair).collect::<Vec<_>>().join(", ");
        Error::InvalidArgument(format!(
            "{input} {it} {pairs}, which another input {another}; pick the values to use, as in t[level = 500]"
        ))
    };
    let mut by_values: HashMap<_, Vec<usize>> = HashMap::new();
    for (number, key) in keys.iter().enumerate() {
        by_values.entry(values_at(key, &shared)).or_default().push(number);
    }
    let (mut joined, mut unused) = (Vec::new(), (0..keys.len()).collect::<BTreeSet<_>>());
    for key in earlier {
        for &number in by_values.get(&values_at(key, &shared)).ok_or_else(|| unmatched(key, ["lacks", "has"]))? {
            interrupt::check();
            unused.remove(&number);
            let new = keys[number].iter().filter(|(name, _)| !shared.contains(name));
            joined.push(key.iter().chain(new).cloned().collect());
            limits::FORMULA_KEYS.check(joined.len() as u64)?;
        }
    }
    unused.first().map_or(Ok(joined), |&number| Err(unmatched(&keys[number], ["has", "lacks"])))
}
