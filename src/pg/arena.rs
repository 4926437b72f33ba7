//! Lets ordinary Rust collections live in a PostgreSQL memory context.
//!
//! An aggregate's state must be there, or hash aggregation cannot see its size and never spills.
//! Stable Rust gives collections no allocator parameter, so the global allocator does the routing:
//! inside [`within`] it takes from a context, and otherwise from the system. The word before each
//! block says which it was, so a block may be freed anywhere while its context lives.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

use pgrx::pg_sys;

use super::memory;

static CONTEXT: AtomicPtr<pg_sys::MemoryContextData> = AtomicPtr::new(null_mut());
static HELD: AtomicUsize = AtomicUsize::new(0);

/// Inside [`within`], the bytes that its owner holds now.
#[inline]
pub(super) fn held() -> Option<usize> {
    (!CONTEXT.load(Relaxed).is_null()).then(|| HELD.load(Relaxed))
}

/// Sends allocations to the system again.
pub(super) fn leave() {
    CONTEXT.store(null_mut(), Relaxed);
}

/// Runs `work` with new allocations going to `context`, and keeps the count of bytes in `held`.
///
/// # Safety
/// Nothing that `work` allocates may be used or dropped once `context` is reset. So it must not
/// store into anything that outlives the context, such as a cache. Calls must not nest.
#[inline]
pub(super) unsafe fn within<R>(context: pg_sys::MemoryContext, held: &mut usize, work: impl FnOnce() -> R) -> R {
    struct Leave<'a>(&'a mut usize);
    impl Drop for Leave<'_> {
        fn drop(&mut self) {
            leave();
            *self.0 = HELD.load(Relaxed);
        }
    }
    HELD.store(*held, Relaxed);
    CONTEXT.store(context, Relaxed);
    let _leave = Leave(held);
    work()
}

// An allocator must not unwind, so these bypass pgrx's guards. As called here, neither raises an error.
unsafe extern "C" {
    fn MemoryContextAllocExtended(context: pg_sys::MemoryContext, size: usize, flags: i32) -> *mut c_void;
    pub(super) fn pfree(pointer: *mut c_void);
}

struct Router;

// The test binary runs outside a server, where PostgreSQL's symbols do not exist.
#[cfg_attr(not(test), global_allocator)]
#[cfg_attr(test, expect(dead_code))]
static ROUTER: Router = Router;

/// The bytes before a block. They keep it aligned, and end with its tag.
fn padding(layout: Layout) -> usize {
    layout.align().max(size_of::<*mut u8>())
}

/// The system block that holds `size` bytes after the padding.
fn padded(layout: Layout, size: usize) -> Option<Layout> {
    Layout::from_size_align(size.checked_add(padding(layout))?, padding(layout)).ok()
}

/// The start of the context's chunk that holds `block`, or null if it came from the system.
fn tag(block: *mut u8) -> *mut *mut u8 {
    block.cast::<*mut u8>().wrapping_sub(1)
}

// SAFETY: every block is aligned, has its size, and is released to where its tag says it came from.
unsafe impl GlobalAlloc for Router {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (Some(outer), context) = (padded(layout, layout.size()), CONTEXT.load(Relaxed)) else { return null_mut() };
        if !memory::allows(layout.size()) {
            return memory::refuse(layout.size());
        }
        // The panic machinery fills caches that last for the whole process.
        let in_context = !context.is_null() && !std::thread::panicking();
        // SAFETY: `within` vouches for the context. A chunk is aligned to a word, so the next
        // aligned address after its first word is at most `padding` bytes in.
        unsafe {
            let flags = (pg_sys::MCXT_ALLOC_HUGE | pg_sys::MCXT_ALLOC_NO_OOM) as i32;
            let start = if in_context {
                MemoryContextAllocExtended(context, outer.size(), flags).cast()
            } else {
                System.alloc(outer)
            };
            if start.is_null() {
                return memory::refuse(layout.size());
            }
            if in_context {
                HELD.store(HELD.load(Relaxed).saturating_add(layout.size()), Relaxed);
            }
            memory::count(layout.size() as isize);
            let block = start.add(padding(layout) - start.addr() % padding(layout));
            tag(block).write(if in_context { start } else { null_mut() });
            block
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        memory::count(-(layout.size() as isize));
        // SAFETY: `alloc` made the block with this layout, and wrote its tag.
        unsafe {
            match tag(block).read() {
                chunk if !chunk.is_null() => {
                    HELD.store(HELD.load(Relaxed).saturating_sub(layout.size()), Relaxed);
                    pfree(chunk.cast());
                }
                _ => System.dealloc(block.sub(padding(layout)), padded(layout, layout.size()).unwrap_unchecked()),
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let growth = size.saturating_sub(layout.size());
        let Some(outer) = padded(layout, size).filter(|_| memory::allows(growth)) else { return memory::refuse(size) };
        // SAFETY: `alloc` made the block with this layout, and wrote its tag.
        unsafe {
            // The system can grow a large block without copying it, which halves the peak memory.
            if tag(block).read().is_null() {
                let old = padded(layout, layout.size()).unwrap_unchecked();
                let start = System.realloc(block.sub(padding(layout)), old, outer.size());
                if start.is_null() {
                    return memory::refuse(size);
                }
                memory::count(size as isize - layout.size() as isize);
                return start.add(padding(layout));
            }
            let new = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !new.is_null() {
                new.copy_from_nonoverlapping(block, layout.size().min(size));
                self.dealloc(block, layout);
            }
            new
        }
    }
}
