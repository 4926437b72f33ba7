//! Reads slices of a value in a TOAST table through one index scan that stays open.
//!
//! `pg_detoast_datum_slice` opens the table and descends its index for every slice. Here a short
//! gap is skipped by stepping over index entries, which touches no table page.

use std::ptr::null_mut;

use mrcube_core::format::Source;
use mrcube_core::{Error, Result};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum, Oid, ScanDirection::ForwardScanDirection};

/// Up to this size, one sequential fetch of everything is cheaper than seeking.
const FETCH_WHOLE_BYTES: usize = 24 * 1024;
/// How many chunks one descent of the index reaches. The index tests every entry in that range up
/// front, which at this many costs about as much as the descent.
const REACH: usize = 64;
const LOCK: pg_sys::LOCKMODE = pg_sys::AccessShareLock as pg_sys::LOCKMODE;

/// `varatt_external`.
#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Pointer {
    /// With the header.
    raw_size: u32,
    /// The stored size, and in the top two bits the compression method.
    stored: u32,
    pub value: Oid,
    pub table: Oid,
}

impl Pointer {
    pub fn to_bytes(self) -> [u8; 16] {
        let words = [self.raw_size, self.stored, self.value.to_u32(), self.table.to_u32()];
        words.into_iter().fold(0u128, |all, word| all << 32 | u128::from(word)).to_ne_bytes()
    }
}

// From access/toast_internals.h, which pgrx does not bind.
unsafe extern "C-unwind" {
    fn toast_open_indexes(
        table: pg_sys::Relation,
        lock: pg_sys::LOCKMODE,
        indexes: *mut *mut pg_sys::Relation,
        count: *mut i32,
    ) -> i32;
    fn toast_close_indexes(indexes: *mut pg_sys::Relation, count: i32, lock: pg_sys::LOCKMODE);
    #[cfg(not(feature = "pg18"))]
    fn init_toast_snapshot(snapshot: pg_sys::Snapshot);
    #[cfg(feature = "pg18")]
    fn get_toast_snapshot() -> pg_sys::Snapshot;
}

/// # Safety
/// `index` must be an open index of the open TOAST table `table`.
unsafe fn begin_scan(table: pg_sys::Relation, index: pg_sys::Relation) -> pg_sys::IndexScanDesc {
    // SAFETY: the snapshot is allocated in the memory context of the scan, and so lasts as long.
    #[cfg(not(feature = "pg18"))]
    unsafe {
        let snapshot = pg_sys::palloc0(size_of::<pg_sys::SnapshotData>()).cast();
        pg_guard_ffi_boundary(|| init_toast_snapshot(snapshot));
        pg_sys::index_beginscan(table, index, snapshot, 3, 0)
    }
    // SAFETY: the snapshot is a static.
    #[cfg(feature = "pg18")]
    unsafe {
        pg_sys::index_beginscan(table, index, pg_guard_ffi_boundary(|| get_toast_snapshot()), null_mut(), 3, 0)
    }
}

pub(super) struct ToastReader {
    value: Oid,
    size: usize,
    table: pg_sys::Relation,
    indexes: (*mut pg_sys::Relation, i32),
    scan: pg_sys::IndexScanDesc,
    slot: *mut pg_sys::TupleTableSlot,
    /// The size of every chunk but the last; known once the first is read.
    chunk_size: usize,
    /// The chunk before `next`, which the scan stands on and keeps pinned.
    current: &'static [u8],
    next: usize,
    /// The first chunk that the scan does not reach.
    end: usize,
    /// Holds a read that spans several chunks.
    joined: Vec<u8>,
}

impl ToastReader {
    /// `None` for a value that is better, or only, read whole.
    pub fn open(pointer: Pointer) -> Option<Self> {
        let size = pointer.raw_size as usize - pg_sys::VARHDRSZ;
        let is_compressed = ((pointer.stored & 0x3fff_ffff) as usize) < size;
        if is_compressed || size <= FETCH_WHOLE_BYTES {
            return None;
        }
        // SAFETY: these are the steps of heap_fetch_toast_slice, on the table that the pointer
        // names. `Drop` undoes them; after an error, the transaction's cleanup does.
        unsafe {
            let table = pg_sys::table_open(pointer.table, LOCK);
            if (*table).rd_tableam != pg_sys::GetHeapamTableAmRoutine() {
                pg_sys::table_close(table, LOCK);
                return None;
            }
            let (mut indexes, mut count) = (null_mut(), 0);
            let valid = pg_guard_ffi_boundary(|| toast_open_indexes(table, LOCK, &mut indexes, &mut count));
            let (scan, slot) =
                (begin_scan(table, *indexes.add(valid as usize)), pg_sys::table_slot_create(table, null_mut()));
            let (value, indexes, joined) = (pointer.value, (indexes, count), Vec::new());
            Some(Self { value, size, table, indexes, scan, slot, chunk_size: 0, current: &[], next: 0, end: 0, joined })
        }
    }

    /// Moves the scan to just before `chunk`, or to somewhere before that.
    fn seek(&mut self, chunk: usize) {
        // SAFETY: the scan is open and was begun with three keys, which `index_rescan` copies.
        unsafe {
            if (self.next..self.end).contains(&chunk) {
                // Each chunk has an entry, so this cannot go too far; dead entries make it fall short.
                _ = (self.next..chunk).all(|_| !pg_sys::index_getnext_tid(self.scan, ForwardScanDirection).is_null());
                return;
            }
            self.end = chunk + REACH;
            let conditions = [
                (1, pg_sys::BTEqualStrategyNumber, pg_sys::F_OIDEQ, self.value.into()),
                (2, pg_sys::BTGreaterEqualStrategyNumber, pg_sys::F_INT4GE, Datum::from(chunk)),
                (2, pg_sys::BTLessStrategyNumber, pg_sys::F_INT4LT, Datum::from(self.end)),
            ];
            let mut keys = [pg_sys::ScanKeyData::default(); 3];
            for (key, (column, strategy, function, argument)) in keys.iter_mut().zip(conditions) {
                pg_sys::ScanKeyInit(key, column, strategy as u16, function.into(), argument);
            }
            pg_sys::index_rescan(self.scan, keys.as_mut_ptr(), 3, null_mut(), 0);
        }
    }

    /// Makes `chunk` the current one.
    fn fetch(&mut self, chunk: usize) -> Result<()> {
        if chunk + 1 == self.next {
            return Ok(());
        }
        self.current = &[];
        self.seek(chunk);
        // SAFETY: the scan and the slot are open. A TOAST row is (value, number, bytea), none of
        // them NULL. The bytea stays pinned until the scan moves on, and `current` is replaced.
        let bytes = unsafe {
            let mut found = None;
            while found.is_none() && pg_sys::index_getnext_slot(self.scan, ForwardScanDirection, self.slot) {
                pg_sys::slot_getsomeattrs_int(self.slot, 3);
                let columns = std::slice::from_raw_parts((*self.slot).tts_values, 3);
                found = Some((columns[1].value() as u32 as usize, columns[2])).filter(|row| row.0 >= chunk);
            }
            found.filter(|row| row.0 == chunk).map_or(&[][..], |row| pgrx::varlena_to_byte_slice(row.1.cast_mut_ptr()))
        };
        if chunk == 0 {
            self.chunk_size = bytes.len();
        }
        if bytes.is_empty() || bytes.len() != self.chunk_size.min(self.size - chunk * self.chunk_size) {
            (self.next, self.end) = (0, 0);
            let cause =
                format!("chunk {chunk} of TOAST value {} is missing or has the wrong size", self.value.to_u32());
            return Err(Error::Damaged { what: "cube", cause });
        }
        (self.current, self.next) = (bytes, chunk + 1);
        Ok(())
    }
}

impl Source for ToastReader {
    fn size(&self) -> usize {
        self.size
    }

    fn read(&mut self, offset: usize, len: usize) -> Result<&[u8]> {
        if self.chunk_size == 0 {
            self.fetch(0)?;
        }
        self.joined.clear();
        while self.joined.len() < len {
            let (position, missing) = (offset + self.joined.len(), len - self.joined.len());
            self.fetch(position / self.chunk_size)?;
            let rest = &self.current[position % self.chunk_size..];
            if rest.len() >= len && missing == len {
                return Ok(&rest[..len]);
            }
            self.joined.extend_from_slice(&rest[..missing.min(rest.len())]);
        }
        Ok(&self.joined)
    }
}

impl Drop for ToastReader {
    fn drop(&mut self) {
        // While an error unwinds, these structures may be half-changed, and abort releases them.
        if std::thread::panicking() {
            return;
        }
        // SAFETY: each of these was opened in `open`, and is closed once.
        unsafe {
            pg_sys::ExecDropSingleTupleTableSlot(self.slot);
            pg_sys::index_endscan(self.scan);
            pg_guard_ffi_boundary(|| toast_close_indexes(self.indexes.0, self.indexes.1, LOCK));
            pg_sys::table_close(self.table, LOCK);
        }
    }
}
