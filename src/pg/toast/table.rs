//! Reads rows of a TOAST table by their place.

use std::ops::Range;

use pgrx::itemptr::item_pointer_get_both;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use super::index::Index;
use super::{CHUNK_BYTES, LOCK, ROW_HEADER_BYTES};

// pgrx would guard each of these by itself. They are called for every chunk, so they share one guard.
unsafe extern "C-unwind" {
    fn LockBuffer(buffer: pg_sys::Buffer, mode: i32);
    fn HeapTupleSatisfiesVisibility(row: pg_sys::HeapTuple, snapshot: pg_sys::Snapshot, buffer: pg_sys::Buffer)
    -> bool;
}

// From access/toast_internals.h, which pgrx does not bind.
unsafe extern "C-unwind" {
    #[cfg(not(feature = "pg18"))]
    fn init_toast_snapshot(snapshot: pg_sys::Snapshot);
    #[cfg(feature = "pg18")]
    fn get_toast_snapshot() -> pg_sys::Snapshot;
}

/// How many pages stay pinned. PostgreSQL keeps track of eight pins cheaply, and the query has some too.
const PINS: usize = 5;

#[derive(Clone, Copy)]
struct Pin {
    page: pg_sys::BlockNumber,
    buffer: pg_sys::Buffer,
    bytes: pg_sys::Page,
}

pub(super) struct Table {
    /// Opened when it is first needed, and closed first.
    index: Option<Index>,
    relation: pg_sys::Relation,
    snapshot: Box<pg_sys::SnapshotData>,
    /// The pages that were wanted last, and which of them is to go next.
    pins: [Option<Pin>; PINS],
    oldest: usize,
    /// The bytes of the row that was fetched last, for as long as its page is pinned.
    bytes: &'static [u8],
    /// What [`pages_read`] was when it was opened.
    pages_read_before: i64,
}

impl Table {
    /// `None` unless it is a heap, as all but those of other access methods are.
    pub fn open(table: Oid) -> Option<Self> {
        // SAFETY: the OID is from a TOAST pointer. `Drop` closes the table; after an error, abort does.
        unsafe {
            #[cfg(feature = "pg18")]
            let snapshot = Box::new(*pg_guard_ffi_boundary(|| get_toast_snapshot()));
            #[cfg(not(feature = "pg18"))]
            let snapshot = {
                let mut snapshot = Box::<pg_sys::SnapshotData>::default();
                pg_guard_ffi_boundary(|| init_toast_snapshot(&raw mut *snapshot));
                snapshot
            };
            let relation = pg_sys::table_open(table, LOCK);
            let table = Self {
                index: None,
                relation,
                snapshot,
                pins: [None; PINS],
                oldest: 0,
                bytes: &[],
                pages_read_before: pages_read(),
            };
            ((*relation).rd_tableam == pg_sys::GetHeapamTableAmRoutine()).then_some(table)
        }
    }

    fn index(&mut self) -> &mut Index {
        // SAFETY: `Drop` closes the index before the table, and the snapshot is boxed.
        self.index.get_or_insert_with(|| unsafe { Index::open(self.relation, &raw mut *self.snapshot) })
    }

    /// Fetches a chunk by way of the index, and returns its place. See [`Index::seek`] for `reach`.
    pub fn look_up(&mut self, value: Oid, chunk: usize, reach: usize) -> Option<pg_sys::ItemPointerData> {
        self.bytes = &[];
        self.index().seek(value, chunk, reach);
        while let Some(place) = self.index().next() {
            if self.fetch(place, value, chunk) {
                return Some(place);
            }
        }
        None
    }

    /// Whether the page of `place` exists. Only for a page past the size that was seen last is the system asked.
    #[inline]
    pub fn has_page_of(&self, place: pg_sys::ItemPointerData) -> bool {
        let (page, _) = item_pointer_get_both(place);
        // SAFETY: the table is open. A truncation needs a lock that excludes ours, and makes every backend forget
        // the size that it has seen. So that size is never too large.
        unsafe {
            let fork = pg_sys::ForkNumber::MAIN_FORKNUM;
            let seen = (*self.relation).rd_smgr.as_ref().map(|storage| storage.smgr_cached_nblocks[fork as usize]);
            seen.is_some_and(|pages| pages != pg_sys::InvalidBlockNumber && page < pages)
                || page < pg_sys::RelationGetNumberOfBlocksInFork(self.relation, fork)
        }
    }

    /// The bytes of the chunk that [`Self::fetch`] last found. Empty if they have been let go.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.bytes
    }

    /// The page must exist.
    #[inline]
    fn pin(&mut self, page: pg_sys::BlockNumber) -> Pin {
        if let Some(pin) = self.pins.iter().flatten().find(|pin| pin.page == page) {
            return *pin;
        }
        self.oldest = (self.oldest + 1) % PINS;
        // SAFETY: each pin is released once, and `bytes` never outlives that of its page.
        unsafe {
            if let Some(old) = self.pins[self.oldest].take() {
                if self.bytes.as_ptr().addr().wrapping_sub(old.bytes.addr()) < pg_sys::BLCKSZ as usize {
                    self.bytes = &[];
                }
                pg_sys::ReleaseBuffer(old.buffer);
            }
            let buffer = pg_sys::ReadBuffer(self.relation, page);
            *self.pins[self.oldest].insert(Pin { page, buffer, bytes: pg_sys::BufferGetPage(buffer) })
        }
    }

    /// Whether a page has had to come from outside PostgreSQL's buffers since the table was opened.
    pub fn has_missed(&self) -> bool {
        pages_read() != self.pages_read_before
    }

    /// Asks the system to start reading a page, which must exist.
    pub fn prefetch_page(&mut self, page: pg_sys::BlockNumber) {
        // SAFETY: the table is open.
        unsafe { pg_sys::PrefetchBuffer(self.relation, pg_sys::ForkNumber::MAIN_FORKNUM, page) };
    }

    /// Starts to bring some bytes of the chunk at `place` into the CPU's cache, with the headers on the way
    /// to them. They are where this expects if the page holds nothing but full chunks.
    #[inline]
    pub fn prefetch_lines(&mut self, place: pg_sys::ItemPointerData, bytes: Range<usize>) {
        let (page, item) = item_pointer_get_both(place);
        let page = self.pin(page).bytes.cast::<u8>();
        let from_end = usize::from(item) * (ROW_HEADER_BYTES + CHUNK_BYTES);
        let row = page.wrapping_add(pg_sys::BLCKSZ as usize).wrapping_sub(from_end);
        let chunk = row.wrapping_add(ROW_HEADER_BYTES);
        let lines = (bytes.start..bytes.end + 63).step_by(64).map(|offset| chunk.wrapping_add(offset));
        [page, row, chunk].into_iter().chain(lines).for_each(prefetch_line);
    }

    /// Fetches the row at `place`, whose page must exist. Returns whether it is that `chunk` of that `value`.
    #[inline]
    pub fn fetch(&mut self, place: pg_sys::ItemPointerData, value: Oid, chunk: usize) -> bool {
        let (page, item) = item_pointer_get_both(place);
        let (pin, snapshot) = (self.pin(page), &raw mut *self.snapshot);
        // SAFETY: these are the steps of heap_fetch. A row does not move while its page is pinned. Nothing here
        // can panic, or needs dropping if an error jumps out.
        let found = unsafe {
            pg_guard_ffi_boundary(|| {
                LockBuffer(pin.buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
                let found = row_on(pin.bytes, item).and_then(|row| {
                    let mut tuple = pg_sys::HeapTupleData {
                        t_len: row.len() as u32,
                        t_self: place,
                        t_tableOid: (*self.relation).rd_id,
                        t_data: row.cast(),
                    };
                    let columns = usize::from((*tuple.t_data).t_hoff);
                    let len = row.len().checked_sub(columns)?;
                    let columns = std::slice::from_raw_parts(row.cast::<u8>().add(columns), len);
                    let bytes = chunk_in(columns, value, chunk)?;
                    HeapTupleSatisfiesVisibility(&mut tuple, snapshot, pin.buffer).then_some(bytes)
                });
                LockBuffer(pin.buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32);
                found
            })
        };
        self.bytes = found.unwrap_or_default();
        found.is_some()
    }
}

/// How many pages this backend has read into buffers.
fn pages_read() -> i64 {
    // SAFETY: this only reads a variable.
    unsafe { pg_sys::pgBufferUsage.shared_blks_read + pg_sys::pgBufferUsage.local_blks_read }
}

/// A row, if there is one and it lies within the page.
///
/// # Safety
/// The page must be pinned and locked.
#[inline]
unsafe fn row_on(page: pg_sys::Page, item: pg_sys::OffsetNumber) -> Option<*mut [u8]> {
    // SAFETY: PostgreSQL checks the header of a page as it reads it, so the items that it counts are on the page.
    let id = unsafe {
        (1..=pg_sys::PageGetMaxOffsetNumber(page)).contains(&item).then(|| *pg_sys::PageGetItemId(page, item))?
    };
    let (start, len) = (id.lp_off() as usize, id.lp_len() as usize);
    let is_whole = len >= size_of::<pg_sys::HeapTupleHeaderData>() && start + len <= pg_sys::BLCKSZ as usize;
    (id.lp_flags() == pg_sys::LP_NORMAL && is_whole && start.is_multiple_of(8))
        .then(|| std::ptr::slice_from_raw_parts_mut(page.cast::<u8>().wrapping_add(start), len))
}

/// The bytes in the columns (value, chunk, bytea) of a row, if it is the one wanted and they are plain and whole.
#[inline]
fn chunk_in(columns: &[u8], value: Oid, chunk: usize) -> Option<&[u8]> {
    let (numbers, bytea) = columns.split_first_chunk::<8>()?;
    if numbers != [value.to_u32(), chunk as u32].map(u32::to_ne_bytes).as_flattened() {
        return None;
    }
    let header = bytea.as_ptr().cast::<pg_sys::varlena>();
    // SAFETY: the first byte tells what kind of header it is, and each kind is read only if it is all there.
    unsafe {
        if bytea.len() >= pg_sys::VARHDRSZ && header.cast::<u32>().is_aligned() && pgrx::varatt_is_4b_u(header) {
            bytea.get(pg_sys::VARHDRSZ..pgrx::varsize_4b(header))
        } else if !bytea.is_empty() && pgrx::varatt_is_1b(header) && !pgrx::varatt_is_1b_e(header) {
            bytea.get(1..pgrx::varsize_1b(header))
        } else {
            None
        }
    }
}

#[inline]
fn prefetch_line(address: *mut u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch of any address is harmless.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

impl Drop for Table {
    fn drop(&mut self) {
        self.index = None;
        // While an error unwinds, these structures may be half-changed, and abort releases them.
        if !std::thread::panicking() {
            // SAFETY: each of these is held once.
            unsafe {
                self.pins.iter().flatten().for_each(|pin| pg_sys::ReleaseBuffer(pin.buffer));
                pg_sys::table_close(self.relation, LOCK);
            }
        }
    }
}
