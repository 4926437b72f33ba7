//! Equality, order and hashes. Each type is stored as its canonical bytes, so these compare bytes.

use std::cmp::Ordering;

use pgrx::IntoDatum;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::or_null;
use crate::pg::{Call, Outcome, sql_functions};

sql_functions! {
    eq = |call: &Call| Ok(are_equal(call).into_datum()),
    ne = |call: &Call| Ok(are_equal(call).map(|equal| !equal).into_datum()),
    cmp = |call: &Call| Ok(order(call).map(|order| order as i32).into_datum()),
    lt = |call: &Call| Ok(order(call).map(Ordering::is_lt).into_datum()),
    le = |call: &Call| Ok(order(call).map(Ordering::is_le).into_datum()),
    ge = |call: &Call| Ok(order(call).map(Ordering::is_ge).into_datum()),
    gt = |call: &Call| Ok(order(call).map(Ordering::is_gt).into_datum()),
    hash = |call: &Call| Ok(seeded_hash(call, 0).map(|hash| hash as i32).into_datum()),
    hash_extended = |call: &Call| Ok(seeded_hash(call, or_null!(call.arg(1).scalar())).into_datum()),
    geography_ne,
}

/// Enough to tell most values apart: a cube's checksum is among them.
const LEADING_BYTES: i32 = 256;

fn are_equal(call: &Call) -> Option<bool> {
    Some(call.arg(0).varlena()?.size() == call.arg(1).varlena()?.size() && order(call)?.is_eq())
}

/// B-tree indexes depend on this, so it never changes.
fn order(call: &Call) -> Option<Ordering> {
    let (a, b) = (call.arg(0).varlena()?, call.arg(1).varlena()?);
    Some(a.start(LEADING_BYTES).cmp(b.start(LEADING_BYTES)).then_with(|| a.bytes().cmp(b.bytes())))
}

/// Hash indexes and partitions depend on this, so it never changes.
fn seeded_hash(call: &Call, seed: i64) -> Option<i64> {
    Some(xxh3_64_with_seed(call.arg(0).varlena()?.start(LEADING_BYTES), seed as u64) as i64)
}

/// What PostGIS's `geography <> geography` means without mrcube: a comparison of their casts to `bytea`.
fn geography_ne(call: &Call) -> Outcome {
    Ok((call.arg(0).cast_to_bytea()? != call.arg(1).cast_to_bytea()?).into_datum())
}
