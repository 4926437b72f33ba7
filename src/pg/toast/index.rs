//! Finds the chunks of a value through the TOAST table's index, with one scan that stays open.

use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, Oid, ScanDirection::ForwardScanDirection};

use super::LOCK;

/// How many chunks one descent of the index reaches. The index tests every entry in that range up
/// front, which at this many costs about as much as the descent.
pub(super) const REACH: usize = 64;

// From access/toast_internals.h, which pgrx does not bind.
unsafe extern "C-unwind" {
    fn toast_open_indexes(
        table: pg_sys::Relation,
        lock: pg_sys::LOCKMODE,
        indexes: *mut *mut pg_sys::Relation,
        count: *mut i32,
    ) -> i32;
    fn toast_close_indexes(indexes: *mut pg_sys::Relation, count: i32, lock: pg_sys::LOCKMODE);
}

pub(super) struct Index {
    indexes: (*mut pg_sys::Relation, i32),
    scan: pg_sys::IndexScanDesc,
    /// The chunks that the scan has yet to come to.
    ahead: std::ops::Range<usize>,
}

impl Index {
    /// # Safety
    /// `table` must be an open TOAST table. It and `snapshot` must outlive the result.
    pub unsafe fn open(table: pg_sys::Relation, snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: these are the steps of heap_fetch_toast_slice. `Drop` undoes them.
        unsafe {
            let (mut indexes, mut count) = (null_mut(), 0);
            let valid = pg_guard_ffi_boundary(|| toast_open_indexes(table, LOCK, &mut indexes, &mut count));
            #[cfg(not(feature = "pg18"))]
            let scan = pg_sys::index_beginscan(table, *indexes.add(valid as usize), snapshot, 3, 0);
            #[cfg(feature = "pg18")]
            let scan = pg_sys::index_beginscan(table, *indexes.add(valid as usize), snapshot, null_mut(), 3, 0);
            Self { indexes: (indexes, count), scan, ahead: 0..0 }
        }
    }

    /// Moves the scan to just before `chunk`, or to somewhere before that. If it must descend the index,
    /// it goes for `reach` chunks.
    pub fn seek(&mut self, value: Oid, chunk: usize, reach: usize) {
        if self.ahead.contains(&chunk) {
            // Each chunk has an entry, so this cannot go too far; dead entries make it fall short.
            _ = (self.ahead.start..chunk).all(|_| self.next().is_some());
            self.ahead.start = chunk + 1;
            return;
        }
        self.ahead = chunk + 1..chunk + reach;
        let conditions = [
            (1, pg_sys::BTEqualStrategyNumber, pg_sys::F_OIDEQ, value.into()),
            (2, pg_sys::BTGreaterEqualStrategyNumber, pg_sys::F_INT4GE, Datum::from(chunk)),
            (2, pg_sys::BTLessStrategyNumber, pg_sys::F_INT4LT, Datum::from(self.ahead.end)),
        ];
        let mut keys = [pg_sys::ScanKeyData::default(); 3];
        // SAFETY: the scan is open and was begun with three keys, which `index_rescan` copies.
        unsafe {
            for (key, (column, strategy, function, argument)) in keys.iter_mut().zip(conditions) {
                pg_sys::ScanKeyInit(key, column, strategy as u16, function.into(), argument);
            }
            pg_sys::index_rescan(self.scan, keys.as_mut_ptr(), 3, null_mut(), 0);
        }
    }

    /// Where the next entry points. This touches no page of the table.
    pub fn next(&mut self) -> Option<pg_sys::ItemPointerData> {
        // SAFETY: the scan is open, and returns null or a pointer into itself.
        let found = unsafe { pg_sys::index_getnext_tid(self.scan, ForwardScanDirection).as_ref() }.copied();
        if found.is_none() {
            self.ahead = 0..0;
        }
        found
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        // While an error unwinds, these structures may be half-changed, and abort releases them.
        if !std::thread::panicking() {
            // SAFETY: each of these was opened in `open`, and is closed once.
            unsafe {
                pg_sys::index_endscan(self.scan);
                pg_guard_ffi_boundary(|| toast_close_indexes(self.indexes.0, self.indexes.1, LOCK));
            }
        }
    }
}
