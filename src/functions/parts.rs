//! Hands the parts of a query out to parallel workers, or to the servers that have its shards.
//!
//! PostgreSQL and Citus divide a query by the rows of a table. So an ordinary query calls `mrcube_calc_part` for the
//! rows that the parts are tied to. Wherever that runs, it reads what it needs, and only its figures travel.

use std::ops::Range;

use mrcube_core::query::Part;
use mrcube_core::storage::Shelf;

use super::bindings::{Binding, Briefing};
use super::shelves::has_digest;
use super::sources::{AnySource, TableQuery};
use crate::pg::Call;
use crate::pg::query::{Batch, Parameter, quoted};

/// The answers for those parts that are tied to rows. `None` if there are no parts. `settings` is the
/// place of the call's argument `during`.
pub(super) fn hand_out<'s>(call: &Call, settings: usize, query: &TableQuery<'s>, parts: &[Part]) -> Option<Batch<'s>> {
    // There are parts only if each input has one source, and all are on the grid of the first.
    let sources: Vec<_> = query.sources().iter().map(AnySource::of_grid).collect::<Option<_>>()?;
    let places = sources[0].places.as_ref()?;
    let shelves: Vec<_> = sources.iter().map(|source| source.rows(0)).collect::<Option<_>>()?;
    let (field, rows) = (&shelves.first().filter(|_| !parts.is_empty())?.field, shelves[0].catalog().rows());
    let for_its_row = |step: fn(&Range<usize>) -> usize| {
        let case = |part: &Part| Some(format!("WHEN {} THEN {}", has_digest(&[&rows[part.row?]]), step(&part.steps)));
        format!("CASE {} END", parts.iter().filter_map(case).collect::<Vec<_>>().join(" "))
    };
    let (first, end) = (for_its_row(|steps| steps.start), for_its_row(|steps| steps.end));

    let is_distributed = field.relation.is_distributed;
    let inputs = sources.iter().map(|source| Binding { placing: 0, ..source.input.binding.clone() }).collect();
    let briefing = Briefing { inputs, notes: is_distributed.then(|| field.relation.notes().into()) };
    let briefing = serde_json::to_string(&briefing).ok()?;
    let mut times = vec![Vec::new(); if is_distributed { shelves.len() } else { 0 }];
    shelves.iter().zip(&mut times).for_each(|(shelf, bytes)| shelf.catalog().times().write(bytes));

    let mut parameters = [0, settings, settings + 1, settings + 2].map(|index| call.arg(index).as_parameter()).to_vec();
    parameters.extend(places.parameters().into_iter().chain([Parameter::Text(&briefing)]));
    parameters.extend(times.iter().map(|bytes| Parameter::Bytes(bytes)));
    let times = (8..=parameters.len()).map(|number| format!("${number}")).collect::<Vec<_>>().join(", ");
    let (schema, shard) = (call.schema(), if is_distributed { "tableoid" } else { "NULL" });
    // In a CASE, the keys are of no use to an index, whose pages would be too few to share out.
    let sql = format!(
        "SELECT {}.mrcube_calc_part($1, {}, {first}, {end}, {shard}::pg_catalog.regclass, $7, \
         ARRAY[{times}]::pg_catalog.bytea[], $2, $3, $4) FROM {} WHERE CASE WHEN {} THEN {first} END IS NOT NULL",
        quoted(&schema),
        places.to_sql(&schema, 5),
        field.relation.sql,
        field.condition()
    );
    Some(field.session.run_in_parallel(&sql, &parameters))
}
