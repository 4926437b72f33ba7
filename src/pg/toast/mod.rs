//! Reads slices of a value in a TOAST table.
//!
//! `pg_detoast_datum_slice` opens the table and descends its index for every slice. But the chunks of
//! a value nearly always lie one after the other, four to a page. So this guesses where a chunk is from
//! where another was, and asks the index only if the row there is not the one wanted.

mod buffers;
mod index;
mod table;
mod whole;

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use mrcube_core::format::Source;
use mrcube_core::{Error, Result};
use pgrx::itemptr::{item_pointer_get_both, item_pointer_set_all};
use pgrx::pg_sys::{self, Oid};

use self::buffers::RecentBuffers;
use self::table::Table;
pub(super) use self::whole::fetch_whole;

/// Up to this size, one sequential fetch of everything is cheaper than seeking.
const FETCH_WHOLE_BYTES: usize = 24 * 1024;

/// PostgreSQL sizes the chunks so that this many fill a page.
const CHUNKS_IN_PAGE: i64 = 4;

/// Guessing stops when the wrong guesses outnumber the right ones by this many.
const PATIENCE: i64 = 4;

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
    fn size(self) -> usize {
        self.raw_size as usize - pg_sys::VARHDRSZ
    }

    pub fn is_compressed(self) -> bool {
        ((self.stored & 0x3fff_ffff) as usize) < self.size()
    }

    pub fn is_quick_to_fetch(self) -> bool {
        !self.is_compressed() && self.size() <= FETCH_WHOLE_BYTES
    }

    pub fn to_bytes(self) -> [u8; 16] {
        let words = [self.raw_size, self.stored, self.value.to_u32(), self.table.to_u32()];
        words.into_iter().fold(0u128, |all, word| all << 32 | u128::from(word)).to_ne_bytes()
    }
}

/// What one reader of a value leaves for the next, within a statement.
#[derive(Default)]
pub(crate) struct Findings {
    whereabouts: Cell<Whereabouts>,
    /// Made for the third reader. A cube that is asked once has two, and no page to come back to.
    buffers: OnceCell<RecentBuffers>,
    readers: Cell<u8>,
}

impl Findings {
    /// The most that they take for a value of `size` bytes.
    pub fn heap_bytes(size: usize) -> usize {
        RecentBuffers::places(size) * size_of::<pg_sys::Buffer>()
    }

    fn buffers_for_next_reader(&self, size: usize) -> Option<RecentBuffers> {
        let earlier = self.readers.replace(self.readers.get().saturating_add(1));
        (earlier >= 2).then(|| self.buffers.get_or_init(|| RecentBuffers::new(size)).clone())
    }
}

/// What has been learnt of where the chunks of one value lie.
#[derive(Clone, Copy, Default)]
struct Whereabouts {
    /// The size of every chunk but the last; 0 until one has been read.
    chunk_size: usize,
    /// How many rows of the table would come before chunk 0, if all its pages were full of chunks.
    origin: i64,
    /// Only the pages up to one that holds a chunk are sure to exist.
    last_page: u32,
    right_less_wrong: i64,
}

impl Whereabouts {
    #[inline]
    fn guess(&self, chunk: usize) -> Option<pg_sys::ItemPointerData> {
        let (row, mut place) = (self.origin + chunk as i64, pg_sys::ItemPointerData::default());
        item_pointer_set_all(&mut place, (row / CHUNKS_IN_PAGE) as u32, (row % CHUNKS_IN_PAGE) as u16 + 1);
        (self.is_guessing() && row >= 0 && row / CHUNKS_IN_PAGE <= self.last_page.into()).then_some(place)
    }

    fn is_guessing(&self) -> bool {
        self.right_less_wrong > -PATIENCE
    }

    fn learn(&mut self, chunk: usize, place: pg_sys::ItemPointerData) {
        let (page, item) = item_pointer_get_both(place);
        self.origin = i64::from(page) * CHUNKS_IN_PAGE + i64::from(item) - 1 - chunk as i64;
        self.last_page = self.last_page.max(page);
    }
}

pub(super) struct ToastReader {
    table: Table,
    value: Oid,
    size: usize,
    whereabouts: Whereabouts,
    /// Where they are left for the next reader of this value.
    findings: Option<Rc<Findings>>,
    /// The chunk whose bytes the table has.
    current: Option<usize>,
    /// Holds the last read that spanned several chunks, and where that started.
    joined: Vec<u8>,
    joined_offset: usize,
}

impl ToastReader {
    /// `None` for a value that is better, or only, read whole.
    pub fn open(pointer: Pointer, findings: Option<Rc<Findings>>) -> Option<Self> {
        if pointer.is_compressed() || pointer.is_quick_to_fetch() {
            return None;
        }
        let mut table = Table::open(pointer.table, true)?;
        table.recent = findings.as_ref().and_then(|findings| findings.buffers_for_next_reader(pointer.size()));
        let whereabouts = findings.as_ref().map(|findings| findings.whereabouts.get()).unwrap_or_default();
        let (value, size, joined) = (pointer.value, pointer.size(), Vec::new());
        Some(Self { table, value, size, whereabouts, findings, current: None, joined, joined_offset: 0 })
    }

    #[cold]
    fn missing(&self, chunk: usize) -> Error {
        let cause = format!("chunk {chunk} of TOAST value {} is missing or has the wrong size", self.value.to_u32());
        Error::Damaged { what: "value", cause }
    }

    fn look_up(&mut self, chunk: usize) -> Result<()> {
        let reach = if self.whereabouts.is_guessing() { 1 } else { index::REACH };
        let place = self.table.look_up(self.value, chunk, reach).ok_or_else(|| self.missing(chunk))?;
        self.whereabouts.learn(chunk, place);
        Ok(())
    }

    /// Learns the size of the chunks, and a page near the end. The last chunk is short, and may lie anywhere.
    #[cold]
    fn survey(&mut self) -> Result<()> {
        self.look_up(0)?;
        let chunk_size = self.table.bytes().len().max(1);
        self.look_up((self.size / chunk_size).saturating_sub(1))?;
        self.whereabouts.chunk_size = chunk_size;
        Ok(())
    }

    /// The bytes from `offset` to the end of their chunk. There is at least one.
    #[inline]
    fn rest_of_chunk(&mut self, offset: usize) -> Result<&[u8]> {
        if self.whereabouts.chunk_size == 0 {
            self.survey()?;
        }
        let size = self.whereabouts.chunk_size;
        let (chunk, within) = ((offset as u32 / size as u32) as usize, (offset as u32 % size as u32) as usize);
        if self.current.take() != Some(chunk) || self.table.bytes().is_empty() {
            let is_right = self.whereabouts.guess(chunk).map(|place| self.table.fetch(place, self.value, chunk));
            self.whereabouts.right_less_wrong += is_right.map_or(0, |is_right| if is_right { 1 } else { -1 });
            if is_right != Some(true) {
                self.look_up(chunk)?;
            }
            if self.table.bytes().len() != size.min(self.size - chunk * size) {
                return Err(self.missing(chunk));
            }
        }
        self.current = Some(chunk);
        Ok(&self.table.bytes()[within..])
    }
}

impl Source for ToastReader {
    fn size(&self) -> usize {
        self.size
    }

    fn read(&mut self, offset: usize, len: usize) -> Result<&[u8]> {
        if len == 0 || (offset == self.joined_offset && len <= self.joined.len()) {
            return Ok(&self.joined[..len]);
        }
        let available = self.rest_of_chunk(offset)?.len();
        if available >= len {
            let bytes = self.table.bytes();
            return Ok(&bytes[bytes.len() - available..][..len]);
        }
        let mut joined = std::mem::take(&mut self.joined);
        joined.clear();
        self.append(offset, len, &mut joined)?;
        (self.joined, self.joined_offset) = (joined, offset);
        Ok(&self.joined)
    }

    fn expect(&mut self, offset: usize, len: usize) {
        let size = self.whereabouts.chunk_size.max(1);
        let (chunk, start) = ((offset as u32 / size as u32) as usize, (offset as u32 % size as u32) as usize);
        // The CPU finds the rest of a long stretch by itself.
        let end = start + len.min(size);
        for (chunk, bytes) in [(chunk, start..end.min(size)), (chunk + 1, 0..end.saturating_sub(size))] {
            if let Some(place) = self.whereabouts.guess(chunk).filter(|_| !bytes.is_empty() && size > 1) {
                self.table.prefetch(place, size, bytes);
            }
        }
    }

    fn append(&mut self, mut offset: usize, len: usize, out: &mut Vec<u8>) -> Result<()> {
        let end = offset + len;
        while offset < end {
            let rest = self.rest_of_chunk(offset)?;
            out.extend_from_slice(&rest[..rest.len().min(end - offset)]);
            offset += rest.len();
        }
        Ok(())
    }
}

impl Drop for ToastReader {
    fn drop(&mut self) {
        self.findings.iter().for_each(|findings| findings.whereabouts.set(self.whereabouts));
    }
}
