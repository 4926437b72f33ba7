//! Remembers which shared buffers hold the pages of one value.
//!
//! A join that asks zone after zone about many cubes comes back to each page several times, and would spend a
//! fifth of its time finding them in PostgreSQL's table of buffers.

use std::cell::Cell;
use std::rc::Rc;

use pgrx::pg_sys::{self, BlockNumber, Buffer};

/// Pages that are this many apart share a place.
const MOST_PLACES: usize = 4096;

/// Each is only a hint, which PostgreSQL checks. They must not outlast a statement: a page that is pinned by
/// way of one does not count as used, and so would soon be evicted.
#[derive(Clone)]
pub(super) struct RecentBuffers(Rc<[Cell<Buffer>]>);

impl RecentBuffers {
    /// How many are kept for a value of `size` bytes.
    pub fn places(size: usize) -> usize {
        (size / pg_sys::BLCKSZ as usize + 2).next_power_of_two().min(MOST_PLACES)
    }

    pub fn new(size: usize) -> Self {
        Self(std::iter::repeat_n(Cell::new(0), Self::places(size)).collect())
    }

    /// As `ReadBuffer`.
    ///
    /// # Safety
    /// The table must be open, and have the page.
    #[inline]
    pub unsafe fn pin(&self, table: pg_sys::Relation, page: BlockNumber) -> Buffer {
        let recent = &self.0[page as usize & (self.0.len() - 1)];
        // SAFETY: the caller promises it. A positive number is that of a shared buffer, and those never go away.
        unsafe {
            #[cfg(any(feature = "pg14", feature = "pg15"))]
            let file = (*table).rd_node;
            #[cfg(not(any(feature = "pg14", feature = "pg15")))]
            let file = (*table).rd_locator;
            if recent.get() <= 0
                || !pg_sys::ReadRecentBuffer(file, pg_sys::ForkNumber::MAIN_FORKNUM, page, recent.get())
            {
                recent.set(pg_sys::ReadBuffer(table, page));
            }
        }
        recent.get()
    }
}
