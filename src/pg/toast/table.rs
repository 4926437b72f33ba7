//! Reads rows of a TOAST table by their place.

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid};

use super::LOCK;
use super::index::Index;

// From access/toast_internals.h, which pgrx does not bind.
unsafe extern "C-unwind" {
    #[cfg(not(feature = "pg18"))]
    fn init_toast_snapshot(snapshot: pg_sys::Snapshot);
    #[cfg(feature = "pg18")]
    fn get_toast_snapshot() -> pg_sys::Snapshot;
}

const NO_PAGE: pg_sys::Buffer = pg_sys::InvalidBuffer as pg_sys::Buffer;

pub(super) struct Table {
    /// Opened when it is first needed, and closed first.
    index: Option<Index>,
    relation: pg_sys::Relation,
    snapshot: Box<pg_sys::SnapshotData>,
    /// The page of the row that was fetched last, which stays pinned.
    page: pg_sys::Buffer,
    /// That row's bytes.
    bytes: &'static [u8],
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
            let table = Self { index: None, relation, snapshot, page: NO_PAGE, bytes: &[] };
            ((*relation).rd_tableam == pg_sys::GetHeapamTableAmRoutine()).then_some(table)
        }
    }

    pub fn index(&mut self) -> &mut Index {
        // SAFETY: `Drop` closes the index before the table, and the snapshot is boxed.
        self.index.get_or_insert_with(|| unsafe { Index::open(self.relation, &raw mut *self.snapshot) })
    }

    /// The bytes of the chunk that [`Self::fetch`] last found.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.bytes
    }

    /// Fetches the row at `place`, whose page must exist. Returns whether it is that `chunk` of that `value`.
    #[inline]
    pub fn fetch(&mut self, place: pg_sys::ItemPointerData, value: Oid, chunk: usize) -> bool {
        let (mut row, previous) = (pg_sys::HeapTupleData { t_self: place, ..Default::default() }, self.page);
        self.bytes = &[];
        // SAFETY: `heap_fetch` checks the item's number, and pins the page if it finds a row. A TOAST row
        // is (value, chunk, bytea), none of them NULL. `bytes` is replaced before that page is let go.
        unsafe {
            #[cfg(feature = "pg14")]
            let is_found = pg_sys::heap_fetch(self.relation, &raw mut *self.snapshot, &mut row, &mut self.page);
            #[cfg(not(feature = "pg14"))]
            let is_found = pg_sys::heap_fetch(self.relation, &raw mut *self.snapshot, &mut row, &mut self.page, false);
            if previous != NO_PAGE {
                pg_sys::ReleaseBuffer(previous);
            }
            if !is_found {
                return false;
            }
            let columns = row.t_data.cast::<u8>().add((*row.t_data).t_hoff.into()).cast::<[u32; 2]>();
            self.bytes = pgrx::varlena_to_byte_slice(columns.add(1).cast());
            columns.read() == [value.to_u32(), chunk as u32]
        }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.index = None;
        // While an error unwinds, these structures may be half-changed, and abort releases them.
        if !std::thread::panicking() {
            // SAFETY: each of these is held once. The lock is kept, so that no rewrite moves the chunks
            // whose places a later call of this statement may remember.
            unsafe {
                if self.page != NO_PAGE {
                    pg_sys::ReleaseBuffer(self.page);
                }
                pg_sys::table_close(self.relation, pg_sys::NoLock as pg_sys::LOCKMODE);
            }
        }
    }
}
