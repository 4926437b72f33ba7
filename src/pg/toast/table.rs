//! Reads rows of a TOAST table by their place.

use std::ops::Range;

use pgrx::itemptr::item_pointer_get_both;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use super::LOCK;
use super::buffers::RecentBuffers;
use super::index::Index;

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
    /// The lock to give up on closing, if any.
    released_lock: pg_sys::LOCKMODE,
    snapshot: Box<pg_sys::SnapshotData>,
    /// The pages that were wanted last, and which of them is to go next.
    pins: [Option<Pin>; PINS],
    oldest: usize,
    /// The bytes of the row that was fetched last, for as long as its page is pinned.
    bytes: &'static [u8],
    pub recent: Option<RecentBuffers>,
}

impl Table {
    /// `None` unless it is a heap, as all but those of other access methods are. If it `stays_locked`, no rewrite
    /// moves the chunks whose places a later call of this statement may remember.
    pub fn open(table: Oid, stays_locked: bool) -> Option<Self> {
        let released_lock = if stays_locked { pg_sys::NoLock as pg_sys::LOCKMODE } else { LOCK };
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
                released_lock,
                snapshot,
                pins: [None; PINS],
                oldest: 0,
                bytes: &[],
                recent: None,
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
            let buffer = match &self.recent {
                Some(recent) => recent.pin(self.relation, page),
                None => pg_sys::ReadBuffer(self.relation, page),
            };
            *self.pins[self.oldest].insert(Pin { page, buffer, bytes: pg_sys::BufferGetPage(buffer) })
        }
    }

    /// Starts to bring some bytes of the chunk at `place` into the CPU's cache, with the headers on the way
    /// to them. They are where this expects if the page holds nothing but chunks of `chunk_size`.
    #[inline]
    pub fn prefetch(&mut self, place: pg_sys::ItemPointerData, chunk_size: usize, bytes: Range<usize>) {
        const ROW_HEADER: usize = 36;
        let (page, item) = item_pointer_get_both(place);
        let page = self.pin(page).bytes.cast::<u8>();
        let row =
            page.wrapping_add(pg_sys::BLCKSZ as usize).wrapping_sub(usize::from(item) * (ROW_HEADER + chunk_size));
        let lines = (bytes.start..bytes.end + 63).step_by(64).map(|offset| row.wrapping_add(ROW_HEADER + offset));
        [page, row, row.wrapping_add(ROW_HEADER)].into_iter().chain(lines).for_each(prefetch_line);
    }

    /// Fetches the row at `place`, whose page must exist. Returns whether it is that `chunk` of that `value`.
    #[inline]
    pub fn fetch(&mut self, place: pg_sys::ItemPointerData, value: Oid, chunk: usize) -> bool {
        let (page, item) = item_pointer_get_both(place);
        let (pin, snapshot) = (self.pin(page), &raw mut *self.snapshot);
        // SAFETY: these are the steps of heap_fetch. A TOAST row is (value, chunk, bytea), none of them NULL.
        // A row does not move while its page is pinned. Nothing here needs dropping if an error jumps out.
        let found = unsafe {
            pg_guard_ffi_boundary(|| {
                LockBuffer(pin.buffer, pg_sys::BUFFER_LOCK_SHARE as i32);
                let is_on_page = (1..=pg_sys::PageGetMaxOffsetNumber(pin.bytes)).contains(&item);
                let id = is_on_page.then(|| *pg_sys::PageGetItemId(pin.bytes, item));
                let found = id.filter(|id| id.lp_flags() == pg_sys::LP_NORMAL).and_then(|id| {
                    let (header, table) = (pin.bytes.add(id.lp_off() as usize).cast(), (*self.relation).rd_id);
                    let mut row =
                        pg_sys::HeapTupleData { t_len: id.lp_len(), t_self: place, t_tableOid: table, t_data: header };
                    let columns = row.t_data.cast::<u8>().add((*row.t_data).t_hoff.into()).cast::<[u32; 2]>();
                    let is_wanted = columns.read() == [value.to_u32(), chunk as u32];
                    (is_wanted && HeapTupleSatisfiesVisibility(&mut row, snapshot, pin.buffer))
                        .then_some(columns.add(1))
                });
                LockBuffer(pin.buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32);
                found.map(|bytea| pgrx::varlena_to_byte_slice(bytea.cast()))
            })
        };
        self.bytes = found.unwrap_or_default();
        found.is_some()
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
                pg_sys::table_close(self.relation, self.released_lock);
            }
        }
    }
}
