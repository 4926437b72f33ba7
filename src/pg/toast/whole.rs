//! Fetches all of a small value in a TOAST table.
//!
//! A scan meets values in the order that they were stored, and so each chunk is mostly in the row after the last
//! one read. Looking there first spares opening the index, which takes as long as all the rest.

use std::cell::Cell;

use mrcube_core::Result;
use pgrx::itemptr::{item_pointer_get_both, item_pointer_set_all};
use pgrx::pg_sys::{ItemPointerData, Oid};

use super::Pointer;
use super::index::REACH;
use super::table::Table;

/// Where the last fetch from a table ended. It is only a hint, so it may be from any transaction.
#[derive(Clone, Copy)]
struct LastFetch {
    table: Oid,
    last: ItemPointerData,
    /// Whether that value began just after the one before. If not, a look at the next page may be a wasted read.
    is_in_order: bool,
}

thread_local! {
    static LAST_FETCH: Cell<Option<LastFetch>> = const { Cell::new(None) };
}

/// The places that the row stored after the one at `place` most likely has.
fn successors(place: ItemPointerData) -> [ItemPointerData; 2] {
    let (page, item) = item_pointer_get_both(place);
    [(page, item + 1), (page + 1, 1)].map(|(page, item)| {
        let mut place = ItemPointerData::default();
        item_pointer_set_all(&mut place, page, item);
        place
    })
}

fn follows(place: ItemPointerData, earlier: ItemPointerData) -> bool {
    successors(earlier).map(item_pointer_get_both).contains(&item_pointer_get_both(place))
}

/// Fetches a chunk, which may be in the row after `previous`, and returns its place.
fn find(
    table: &mut Table,
    pointer: Pointer,
    chunk: usize,
    previous: Option<ItemPointerData>,
) -> Result<ItemPointerData> {
    let mut guesses = previous.into_iter().flat_map(successors);
    let found = guesses.find(|&place| table.has_page_of(place) && table.fetch(place, pointer.value, chunk));
    let place = found.or_else(|| table.look_up(pointer.value, chunk, REACH));
    pointer.check_chunk(chunk, table.bytes())?;
    place.ok_or_else(|| pointer.corrupted(chunk))
}

/// The value must not be compressed. `None` if its table is no heap, which is left to PostgreSQL.
pub(in crate::pg) fn fetch_whole(pointer: Pointer) -> Result<Option<Vec<u8>>> {
    let Some(mut table) = Table::open(pointer.table) else { return Ok(None) };
    let earlier = LAST_FETCH.get().filter(|earlier| earlier.table == pointer.table);
    let first =
        find(&mut table, pointer, 0, earlier.filter(|earlier| earlier.is_in_order).map(|earlier| earlier.last))?;

    let (mut bytes, mut last) = (Vec::with_capacity(pointer.size()), first);
    bytes.extend_from_slice(table.bytes());
    for chunk in 1..pointer.chunks() {
        last = find(&mut table, pointer, chunk, Some(last))?;
        bytes.extend_from_slice(table.bytes());
    }
    let is_in_order = earlier.is_some_and(|earlier| follows(first, earlier.last));
    LAST_FETCH.set(Some(LastFetch { table: pointer.table, last, is_in_order }));
    Ok(Some(bytes))
}
