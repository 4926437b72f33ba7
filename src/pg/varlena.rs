//! Variable-length values, in whatever form they arrive: inline, short, compressed or out of line.

use std::borrow::Cow;
use std::cell::Cell;
use std::rc::Rc;

use mrcube_core::storage::{ByteSource, Cube, Writer};
use mrcube_core::{Result, interrupt};
use pgrx::pg_sys::{self, Datum};

use super::error::raise;
use super::memory;
use super::scratch::Scratch;
use super::toast::{ChunkPlaces, Pointer, ToastReader, fetch_whole};

/// See [`Varlena::toast_name`].
pub(crate) type ToastName = [u8; 32];

#[derive(Clone, Copy)]
pub(crate) struct Varlena<'a> {
    pointer: *mut pg_sys::varlena,
    /// Where copies are made.
    pub(super) scratch: &'a Scratch,
}

impl<'a> Varlena<'a> {
    /// # Safety
    /// `datum` must point to a varlena that stays valid for `'a`.
    pub unsafe fn new(datum: Datum, scratch: &'a Scratch) -> Self {
        Self { pointer: datum.cast_mut_ptr(), scratch }
    }

    pub(super) fn datum(self) -> Datum {
        self.pointer.into()
    }

    /// Whether it lies where another does, and so is the same.
    pub fn is_at(self, other: Self) -> bool {
        self.pointer == other.pointer
    }

    fn is_external(self) -> bool {
        // SAFETY: the pointer is to a varlena.
        unsafe { pgrx::varatt_is_1b_e(self.pointer) }
    }

    /// Whether the contents can be read where they are.
    #[inline]
    fn is_plain(self) -> bool {
        // SAFETY: the pointer is to a varlena.
        !self.is_external() && !unsafe { pgrx::varatt_is_4b_c(self.pointer) }
    }

    /// The whole contents, fetched and decompressed if need be.
    #[inline]
    pub fn bytes(self) -> &'a [u8] {
        // SAFETY: the pointer is to a varlena, which is plain once fetched.
        unsafe { pgrx::varlena_to_byte_slice(if self.is_plain() { self } else { self.fetched() }.pointer) }
    }

    /// The length of the contents, without fetching them.
    pub fn size(self) -> usize {
        // SAFETY: the pointer is to a varlena.
        unsafe { pg_sys::toast_raw_datum_size(self.datum()) - pg_sys::VARHDRSZ }
    }

    /// Up to `len` bytes from the start.
    pub fn start(self, len: i32) -> &'a [u8] {
        if self.is_plain() {
            return self.bytes().get(..len as usize).unwrap_or(self.bytes());
        }
        // SAFETY: the pointer is to a varlena, and a slice of one is plain.
        self.scratch
            .hold(|| unsafe { pgrx::varlena_to_byte_slice(pg_sys::pg_detoast_datum_slice(self.pointer, 0, len)) })
    }

    /// The value as it was passed, header and all, unless that is only a pointer to it.
    pub fn inline_form(self) -> Option<&'a [u8]> {
        // SAFETY: a varlena is as long as its header says.
        (!self.is_external())
            .then(|| unsafe { std::slice::from_raw_parts(self.pointer.cast(), pgrx::varsize_any(self.pointer)) })
    }

    fn toast_pointer(self) -> Option<Pointer> {
        // SAFETY: an on-disk TOAST pointer is a two-byte header and then the unaligned struct.
        unsafe {
            let on_disk = self.is_external()
                && u32::from(pgrx::vartag_external(self.pointer)) == pg_sys::vartag_external::VARTAG_ONDISK;
            on_disk.then(|| self.pointer.cast::<u8>().add(2).cast::<Pointer>().read_unaligned())
        }
    }

    pub fn is_compressed_out_of_line(self) -> bool {
        self.toast_pointer().is_some_and(Pointer::is_compressed)
    }

    /// Whether the value is in a TOAST table, small, and not compressed.
    pub fn is_quick_to_fetch(self) -> bool {
        self.toast_pointer().is_some_and(Pointer::is_quick_to_fetch)
    }

    /// For a value in a TOAST table, where it lies. Another value may lie there once this one is gone.
    pub fn toast_place(self) -> Option<[u8; 16]> {
        self.toast_pointer().map(Pointer::to_bytes)
    }

    /// For a value in a TOAST table, a name that no other value has. A value's place is freed by a
    /// command of this transaction, such as TRUNCATE, or by a vacuum once the transaction's oldest
    /// snapshot has moved on. So the name holds only until either could have happened.
    pub fn toast_name(self) -> Option<ToastName> {
        let place = u128::from_ne_bytes(self.toast_place()?);
        // SAFETY: these only read variables.
        let (statement, command, horizon) = unsafe {
            (pg_sys::GetCurrentStatementStartTimestamp(), pg_sys::GetCurrentCommandId(false), pg_sys::TransactionXmin)
        };
        let moment = u128::from(statement as u64) << 64 | u128::from(command) << 32 | u128::from(horizon.into_inner());
        [place, moment].map(u128::to_ne_bytes).as_flattened().try_into().ok()
    }

    /// The value with its contents in memory, and aligned.
    pub fn fetched(self) -> Self {
        if !self.is_plain() {
            memory::charge(self.size());
        }
        // SAFETY: the pointer is to a varlena, and so is the result.
        Self { pointer: self.scratch.hold(|| unsafe { pg_sys::pg_detoast_datum(self.pointer) }), ..self }
    }

    /// A source that fetches only the parts that are read, if the value is worth that. What it learns of
    /// where they lie is left in `places`.
    pub fn slices(self, places: Option<Rc<Cell<ChunkPlaces>>>) -> Option<Box<dyn ByteSource>> {
        Some(Box::new(ToastReader::open(self.toast_pointer()?, places)?))
    }

    /// The same as [`Self::bytes`], but quicker for the small values of a table that is read in order.
    pub fn whole(self) -> Cow<'a, [u8]> {
        let small = self.toast_pointer().filter(|pointer| pointer.is_quick_to_fetch());
        let fetched = small.and_then(|pointer| fetch_whole(pointer).unwrap_or_else(|error| raise(error)));
        fetched.map_or_else(|| self.bytes().into(), Cow::Owned)
    }

    pub fn source(self) -> Box<dyn ByteSource + 'a> {
        self.slices(None).unwrap_or_else(|| Box::new(self.whole()))
    }

    pub fn cube(self) -> Result<Cube<'a>> {
        Cube::open(self.source())
    }
}

pub(super) fn to_utf8<'a>(bytes: &'a [u8], scratch: &'a Scratch) -> Cow<'a, str> {
    // The text of a cube can be hundreds of megabytes.
    if interrupt::chunks(bytes).all(<[u8]>::is_ascii) {
        // SAFETY: ASCII is valid UTF-8.
        return unsafe { str::from_utf8_unchecked(bytes) }.into();
    }
    // SAFETY: the conversion returns its input, or a new string that ends with a zero byte.
    String::from_utf8_lossy(scratch.hold(|| unsafe {
        let converted =
            pg_sys::pg_server_to_any(bytes.as_ptr().cast(), bytes.len() as i32, pg_sys::pg_enc::PG_UTF8 as i32);
        if converted.cast_const().cast() == bytes.as_ptr() {
            bytes
        } else {
            std::ffi::CStr::from_ptr(converted).to_bytes()
        }
    }))
}

/// `len` zero bytes in the current memory context, cleared in steps that can be cancelled.
fn allocate<'a>(len: usize) -> &'a mut [u8] {
    const STEP: usize = 1 << 20;
    memory::charge(len);
    // SAFETY: palloc returns `len` bytes or raises an error, and all are written before the slice is made.
    unsafe {
        let start = pg_sys::palloc(len).cast::<u8>();
        for offset in (0..len).step_by(STEP) {
            interrupt::check();
            start.add(offset).write_bytes(0, STEP.min(len - offset));
        }
        std::slice::from_raw_parts_mut(start, len)
    }
}

/// Copies to the start of `to`, in steps that can be cancelled.
fn copy(from: &[u8], to: &mut [u8]) {
    interrupt::chunks(from).fold(0, |offset, chunk| {
        to[offset..][..chunk.len()].copy_from_slice(chunk);
        offset + chunk.len()
    });
}

/// A new varlena, whose contents are still to be written.
struct NewVarlena<'a>(&'a mut [u8]);

impl NewVarlena<'_> {
    fn new(len: usize) -> Self {
        let whole = allocate(pg_sys::VARHDRSZ + len);
        // SAFETY: palloc aligns for the header, and refuses any size that the header cannot hold.
        unsafe { pgrx::set_varsize_4b(whole.as_mut_ptr().cast(), whole.len() as i32) };
        Self(whole)
    }

    fn into_datum(self) -> Datum {
        self.0.as_mut_ptr().into()
    }
}

impl AsMut<[u8]> for NewVarlena<'_> {
    fn as_mut(&mut self) -> &mut [u8] {
        &mut self.0[pg_sys::VARHDRSZ..]
    }
}

/// A value of any variable-length type with these contents.
pub(crate) fn bytes_datum(bytes: &[u8]) -> Datum {
    let mut varlena = NewVarlena::new(bytes.len());
    copy(bytes, varlena.as_mut());
    varlena.into_datum()
}

/// A `text` in the server's encoding.
pub(crate) fn text_datum(text: &str) -> Datum {
    // SAFETY: the conversion returns its input, or a new string that ends with a zero byte.
    bytes_datum(unsafe {
        let converted =
            pg_sys::pg_any_to_server(text.as_ptr().cast(), text.len() as i32, pg_sys::pg_enc::PG_UTF8 as i32);
        if converted.cast_const().cast() == text.as_ptr() {
            text.as_bytes()
        } else {
            std::ffi::CStr::from_ptr(converted).to_bytes()
        }
    })
}

/// As [`bytes_datum`], for a value too large to hold twice. It is moved from its end, and `bytes` shrinks as the
/// new pages are first touched.
pub(crate) fn moved_datum(mut bytes: Vec<u8>) -> Datum {
    const STEP: usize = 8 << 20;
    let len = pg_sys::VARHDRSZ + bytes.len();
    // SAFETY: palloc returns `len` bytes, aligned for the header, and the loop writes all the others.
    unsafe {
        let whole = pg_sys::palloc(len).cast::<u8>();
        pgrx::set_varsize_4b(whole.cast(), len as i32);
        while !bytes.is_empty() {
            interrupt::check();
            let start = bytes.len().saturating_sub(STEP);
            whole.add(pg_sys::VARHDRSZ + start).copy_from_nonoverlapping(bytes[start..].as_ptr(), bytes.len() - start);
            bytes.truncate(start);
            bytes.shrink_to_fit();
        }
        memory::charge(len);
        whole.into()
    }
}

pub(crate) fn cube_datum(cube: Writer) -> Result<Datum> {
    cube.warnings.iter().for_each(super::warn);
    cube.finish_in(NewVarlena::new).map(NewVarlena::into_datum)
}

/// `text` must be ASCII, which every server encoding spells alike.
pub(crate) fn cstring_datum(text: &str) -> Datum {
    let bytes = allocate(text.len() + 1);
    copy(text.as_bytes(), bytes);
    bytes.as_mut_ptr().into()
}
