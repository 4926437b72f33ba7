//! Memory that lasts for one call.
//!
//! Sorts, hash indexes and `ANALYZE` call a function many times without resetting their context. So
//! whatever PostgreSQL allocates for us on the way to a result, such as a fetched argument, goes here.

use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys;

pub(crate) struct Scratch {
    parent: pg_sys::MemoryContext,
    /// Null until it is needed, which for most calls is never.
    context: Cell<pg_sys::MemoryContext>,
}

impl Scratch {
    #[inline]
    pub fn new() -> Self {
        // SAFETY: this only reads a variable.
        Self { parent: unsafe { pg_sys::CurrentMemoryContext }, context: Cell::new(null_mut()) }
    }

    /// Runs `work` with PostgreSQL's allocations going to this memory.
    pub(super) fn hold<R>(&self, work: impl FnOnce() -> R) -> R {
        // SAFETY: the caller's context outlives the call. If `work` unwinds, error recovery sets the
        // current context. With these sizes, PostgreSQL keeps deleted contexts for reuse.
        unsafe {
            if self.context.get().is_null() {
                let (first, most) =
                    (pg_sys::ALLOCSET_DEFAULT_INITSIZE as usize, pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize);
                self.context.set(pg_sys::AllocSetContextCreateInternal(
                    self.parent,
                    c"mrcube call".as_ptr(),
                    0,
                    first,
                    most,
                ));
            }
            let previous = pg_sys::MemoryContextSwitchTo(self.context.get());
            let result = work();
            pg_sys::MemoryContextSwitchTo(previous);
            result
        }
    }
}

impl Drop for Scratch {
    #[inline]
    fn drop(&mut self) {
        // While an error unwinds, this may still be the current context. It goes with its parent.
        if !self.context.get().is_null() && !std::thread::panicking() {
            // SAFETY: all that borrows from the context also borrows from `self`.
            unsafe { pg_sys::MemoryContextDelete(self.context.get()) };
        }
    }
}
