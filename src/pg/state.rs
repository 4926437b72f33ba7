//! The `internal` state of an aggregate, in a memory context under the aggregate's.
//!
//! The state is never dropped: all of it goes when PostgreSQL resets the context's parent. The
//! closures here run in [`arena::within`], so they must not store into anything but the state.

use mrcube_core::{Error, Result, limits};
use pgrx::pg_sys::{self, Datum};

use super::{Call, Outcome, arena, memory};

pub(crate) struct State<T> {
    context: pg_sys::MemoryContext,
    bytes: usize,
    value: T,
}

static CONTEXT_NAME: &std::ffi::CStr = c"mrcube state";

/// The child of `parent` that holds states. All groups share it, because hash aggregation walks
/// the children each time it adds a group.
///
/// # Safety
/// `parent` must be a live context.
unsafe fn context_under(parent: pg_sys::MemoryContext) -> pg_sys::MemoryContext {
    // SAFETY: the children of a live context are live.
    unsafe {
        let mut child = (*parent).firstchild;
        while !child.is_null() && (*child).name != CONTEXT_NAME.as_ptr() {
            child = (*child).nextchild;
        }
        // With blocks this small, a tile gets an allocation of its own size, and is not rounded
        // up to a power of two.
        if child.is_null() {
            pg_sys::AllocSetContextCreateInternal(parent, CONTEXT_NAME.as_ptr(), 0, 1024, 8192)
        } else {
            child
        }
    }
}

/// Raises an error if the state being changed has grown too large. One row of a rollup can add
/// gigabytes, so long loops call this instead of waiting for the row to end.
#[inline]
pub(crate) fn enforce_state_limit() {
    if let Some(Err(error)) = arena::held().map(|bytes| limits::STATE_BYTES.check(bytes as u64)) {
        super::error::raise(error);
    }
}

impl Call {
    fn aggregate_context(&self) -> Result<pg_sys::MemoryContext> {
        let mut context = std::ptr::null_mut();
        // SAFETY: `info` is valid for the whole call.
        let is_aggregate = unsafe { pg_sys::AggCheckCallContext(self.info, &mut context) } != 0;
        is_aggregate
            .then_some(context)
            .ok_or_else(|| Error::InvalidArgument("this function is only for aggregates".into()))
    }
}

impl<T> State<T> {
    fn pointer(call: &Call, index: usize) -> Option<*mut Self> {
        call.arg(index).datum().map(Datum::cast_mut_ptr)
    }

    /// The state that a final or serial function is given.
    pub fn get(call: &Call) -> Option<&T> {
        // SAFETY: an aggregate passes back only what its own functions returned.
        let state = unsafe { &*Self::pointer(call, 0)? };
        memory::charge(state.bytes);
        Some(&state.value)
    }

    fn create(parent: pg_sys::MemoryContext, make: impl FnOnce() -> Result<T>) -> Result<*mut Self> {
        // SAFETY: `parent` is a live context, and an error from `make` is reported before it is reset.
        unsafe {
            let (context, mut bytes) = (context_under(parent), 0);
            let state = arena::within(context, &mut bytes, || {
                Ok(Box::into_raw(Box::new(Self { context, bytes: 0, value: make()? })))
            })?;
            (*state).bytes = bytes;
            // Each use of the state counts it afresh.
            memory::count(-(bytes as isize));
            Ok(state)
        }
    }

    #[inline]
    fn change(state: *mut Self, change: impl FnOnce(&mut T) -> Result<()>) -> Outcome {
        // SAFETY: the state came from `create`, and nothing else refers to it during the call.
        let Self { context, bytes, value } = unsafe { &mut *state };
        memory::count(*bytes as isize);
        // SAFETY: `change` stores only into the state.
        unsafe { arena::within(*context, bytes, || change(value)) }?;
        limits::STATE_BYTES.check(*bytes as u64)?;
        memory::enforce_limit();
        Ok(Some(state.into()))
    }

    /// A transition: `start` makes the state from the first row, and `add` adds each later one.
    #[inline]
    pub fn advance(call: &Call, start: impl FnOnce() -> Result<T>, add: impl FnOnce(&mut T) -> Result<()>) -> Outcome {
        match Self::pointer(call, 0) {
            Some(state) => Self::change(state, add),
            None => Self::change(Self::create(call.aggregate_context()?, start)?, |_| Ok(())),
        }
    }

    /// A transition that leaves the state as it is.
    pub fn keep(call: &Call) -> Outcome {
        Ok(call.arg(0).datum())
    }

    /// A deserial function. The state lasts until the next row.
    pub fn restore(make: impl FnOnce() -> Result<T>) -> Outcome {
        // SAFETY: this only reads a variable.
        Ok(Some(Self::create(unsafe { pg_sys::CurrentMemoryContext }, make)?.into()))
    }

    /// A combine function. Only a group's first partial state is copied; the rest are merged into that.
    pub fn combine(call: &Call, merge: impl FnOnce(&mut T, &T) -> Result<()>) -> Outcome
    where
        T: Clone,
    {
        // SAFETY: the second state came from `restore`, and so is not the first.
        let Some(other) = Self::pointer(call, 1).map(|other| unsafe { &(*other).value }) else {
            return Self::keep(call);
        };
        Self::advance(call, || Ok(other.clone()), |value| merge(value, other))
    }
}
