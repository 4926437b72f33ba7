//! Queries from within a function. They only read, as the caller, and under the snapshot of the calling query.
//!
//! pgrx's own client takes a new snapshot once its transaction has written, which a `STABLE` function must not do.

use std::ffi::{CStr, CString};
use std::marker::PhantomData;
use std::ptr::{null, null_mut};

use pgrx::pg_sys;

use super::call::Scalar;
use super::scratch::Scratch;
use super::varlena::to_utf8;
use super::{Call, Varlena, memory};

/// A name as SQL spells it.
pub(crate) fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

/// A constant of whatever type its place asks for.
pub(crate) fn literal(text: &str) -> String {
    format!("E'{}'", text.replace('\\', "\\\\").replace('\'', "''"))
}

/// While this lives, PostgreSQL allocates in a context that goes with it.
pub(crate) struct Session(());

impl Session {
    pub fn open() -> Self {
        // SAFETY: this either connects or raises an error.
        unsafe { pg_sys::SPI_connect() };
        Self(())
    }

    /// `times` are the parameters $1, $2..., of the type `timestamptz`.
    pub fn cursor(&self, query: &str, times: &[i64]) -> Cursor<'_> {
        let query = CString::new(query).expect("the parts of a query come from text, which has no zero byte");
        let mut types = vec![pg_sys::TIMESTAMPTZOID; times.len()];
        let mut values: Vec<pg_sys::Datum> = times.iter().map(|&time| time.into()).collect();
        // SAFETY: there is a type and a value for each parameter, and the portal copies them and the query.
        let portal = memory::keeping_count(|| unsafe {
            pg_sys::SPI_cursor_open_with_args(
                null(),
                pg_sys::pg_any_to_server(query.as_ptr(), query.count_bytes() as i32, pg_sys::pg_enc::PG_UTF8 as i32),
                times.len() as i32,
                types.as_mut_ptr(),
                values.as_mut_ptr(),
                null(),
                true,
                pg_sys::CURSOR_OPT_NO_SCROLL as i32,
            )
        });
        Cursor { portal, session: PhantomData }
    }

    /// All the rows of a query whose columns are text.
    pub fn texts(&self, query: &str) -> Vec<Vec<Option<String>>> {
        let Some(batch) = self.cursor(query, &[]).fetch(i32::MAX) else { return Vec::new() };
        (0..batch.len()).map(|row| (0..batch.width()).map(|column| batch.text(row, column)).collect()).collect()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // After an error, PostgreSQL cleans up after this, its cursors and its batches.
        if !std::thread::panicking() {
            // SAFETY: all that belongs to the connection borrows from `self`.
            unsafe { pg_sys::SPI_finish() };
        }
    }
}

pub(crate) struct Cursor<'a> {
    portal: pg_sys::Portal,
    session: PhantomData<&'a Session>,
}

impl<'a> Cursor<'a> {
    /// Up to `most` more rows, unless there are none.
    pub fn fetch(&mut self, most: i32) -> Option<Batch<'a>> {
        // SAFETY: the portal is open, and a fetch leaves its rows in a table that is ours to free.
        let table = memory::keeping_count(|| unsafe {
            pg_sys::SPI_cursor_fetch(self.portal, true, most.into());
            std::ptr::replace(&raw mut pg_sys::SPI_tuptable, null_mut())
        });
        Some(Batch { table, scratch: Scratch::new(), session: PhantomData }).filter(|batch| batch.len() > 0)
    }
}

impl Drop for Cursor<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: the portal is open.
            unsafe { pg_sys::SPI_cursor_close(self.portal) };
        }
    }
}

/// Some rows. Each accessor gives `None` for NULL.
pub(crate) struct Batch<'a> {
    table: *mut pg_sys::SPITupleTable,
    scratch: Scratch,
    session: PhantomData<&'a Session>,
}

impl Batch<'_> {
    pub fn len(&self) -> usize {
        // SAFETY: the table lives as long as `self`.
        unsafe { (*self.table).numvals as usize }
    }

    fn width(&self) -> usize {
        // SAFETY: as above.
        unsafe { (*(*self.table).tupdesc).natts as usize }
    }

    /// A column's value, and its type.
    fn datum(&self, row: usize, column: usize) -> Option<(pg_sys::Datum, pg_sys::Oid)> {
        assert!(row < self.len() && column < self.width());
        let mut is_null = false;
        // SAFETY: the row and the column exist.
        unsafe {
            let description = (*self.table).tupdesc;
            let datum =
                pg_sys::SPI_getbinval(*(*self.table).vals.add(row), description, column as i32 + 1, &mut is_null);
            (!is_null).then(|| (datum, pg_sys::SPI_gettypeid(description, column as i32 + 1)))
        }
    }

    pub fn scalar<T: Scalar>(&self, row: usize, column: usize) -> Option<T> {
        self.datum(row, column).map(|(datum, _)| T::from_word(datum.value()))
    }

    pub fn varlena(&self, row: usize, column: usize) -> Option<Varlena<'_>> {
        let (datum, type_id) = self.datum(row, column)?;
        // SAFETY: a type of this length is a varlena, and the row lives as long as `self`.
        unsafe {
            assert_eq!(pg_sys::get_typlen(type_id), -1, "a table has changed while it was read");
            Some(Varlena::new(datum, &self.scratch))
        }
    }

    pub fn text(&self, row: usize, column: usize) -> Option<String> {
        self.varlena(row, column).map(|text| to_utf8(text.bytes(), &self.scratch).into_owned())
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: the table belongs to the session, which outlives this.
            unsafe { pg_sys::SPI_freetuptable(self.table) };
        }
    }
}

impl Call {
    /// The name of the schema that the extension is in.
    pub fn schema(&self) -> String {
        let scratch = Scratch::new();
        // SAFETY: the function that is being called exists, and so does its schema.
        let name = scratch.hold(|| unsafe {
            CStr::from_ptr(pg_sys::get_namespace_name(pg_sys::get_func_namespace((*(*self.info).flinfo).fn_oid)))
        });
        to_utf8(name.to_bytes(), &scratch).into_owned()
    }
}
