//! Results of several columns: one record, or a set of rows.

use mrcube_core::{Error, Result, interrupt};
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Datum};
use pgrx::{PgMemoryContexts, PgTupleDesc};

use super::{Call, Outcome};

/// The columns of a result, in the order and of the types that `sql/` declares.
macro_rules! row {
    ($($column:expr),* $(,)?) => {
        [$(pgrx::IntoDatum::into_datum($column)),*]
    };
}
pub(crate) use row;

/// # Safety
/// `description` must be valid.
unsafe fn split<const N: usize>(description: pg_sys::TupleDesc, row: [Option<Datum>; N]) -> ([Datum; N], [bool; N]) {
    // SAFETY: the caller promises it.
    assert_eq!(unsafe { (*description).natts } as usize, N, "the SQL declaration does not match the library");
    (row.map(|column| column.unwrap_or(Datum::null())), row.map(|column| column.is_none()))
}

/// This many rows are worked out, and then stored under one guard.
const ROWS_IN_BATCH: usize = 32;

// pgrx would guard each call of this by itself, which takes as long as the call.
unsafe extern "C-unwind" {
    fn tuplestore_puttuple(store: *mut pg_sys::Tuplestorestate, tuple: pg_sys::HeapTuple);
}

pub(crate) struct Rows {
    store: *mut pg_sys::Tuplestorestate,
    description: pg_sys::TupleDesc,
    /// Holds the columns of one row at a time.
    scratch: PgMemoryContexts,
    /// The first plain row with no NULL, and where each column lies in it and how wide it is.
    template: Option<(pg_sys::HeapTuple, Vec<(usize, usize)>)>,
}

impl Rows {
    /// Adds rows whose columns are all passed by value, in 4 or 8 bytes. Without NULLs such rows differ only
    /// in those bytes, and writing them into the last row is much quicker than forming a new one.
    #[inline]
    pub fn extend_plain<const N: usize>(&mut self, rows: impl Iterator<Item = [Option<Datum>; N]>) {
        let mut batch = [[Datum::null(); N]; ROWS_IN_BATCH];
        let mut waiting = 0;
        for row in rows {
            let fits_template = self.template.is_some() && row.iter().all(Option::is_some);
            if !fits_template || waiting == ROWS_IN_BATCH {
                self.extend_by_template(&batch[..std::mem::take(&mut waiting)]);
            }
            if fits_template {
                batch[waiting] = row.map(|column| column.unwrap_or(Datum::null()));
                waiting += 1;
            } else {
                self.form_plain(row);
            }
        }
        self.extend_by_template(&batch[..waiting]);
    }

    /// Adds one row in the usual way. The first that has no NULL becomes the template.
    fn form_plain<const N: usize>(&mut self, row: [Option<Datum>; N]) {
        // SAFETY: the description is valid, and the store copies the row.
        unsafe {
            let (mut values, mut nulls) = split(self.description, row);
            if self.template.is_none() && !nulls.contains(&true) {
                let tuple = pg_sys::heap_form_tuple(self.description, values.as_mut_ptr(), nulls.as_mut_ptr());
                self.keep_template(tuple);
            }
            pg_sys::tuplestore_putvalues(self.store, self.description, values.as_mut_ptr(), nulls.as_mut_ptr());
        }
    }

    /// There must be a template, unless there are no rows.
    #[inline]
    fn extend_by_template<const N: usize>(&mut self, rows: &[[Datum; N]]) {
        interrupt::check();
        let Some((tuple, columns)) = self.template.as_ref().filter(|_| !rows.is_empty()) else { return };
        let columns: [_; N] = std::array::from_fn(|index| columns[index]);
        // SAFETY: the template has this description and no NULLs, so each column is where it was found to
        // be. The loop cannot panic, and owns nothing that would need dropping if an error jumped out of it.
        unsafe {
            pg_guard_ffi_boundary(|| {
                for row in rows {
                    for (datum, (offset, width)) in row.iter().zip(columns) {
                        let column = (**tuple).t_data.byte_add(offset);
                        if width == 8 {
                            column.cast::<usize>().write(datum.value());
                        } else {
                            column.cast::<u32>().write(datum.value() as u32);
                        }
                    }
                    tuplestore_puttuple(self.store, *tuple);
                }
            })
        }
    }

    /// # Safety
    /// `tuple` must have the rows' description and no NULLs, and last as long as they do.
    #[cold]
    unsafe fn keep_template(&mut self, tuple: pg_sys::HeapTuple) {
        // SAFETY: the caller promises it.
        let (description, mut end) =
            unsafe { (PgTupleDesc::from_pg_unchecked(self.description), usize::from((*(*tuple).t_data).t_hoff)) };
        let place = |column: &pg_sys::FormData_pg_attribute| {
            let width = column.attlen as usize;
            assert!(column.attbyval && width >= 4, "the SQL declaration does not match the library");
            end = end.next_multiple_of(width) + width;
            (end - width, width)
        };
        self.template = Some((tuple, description.iter().map(place).collect()));
    }

    pub fn push<const N: usize>(&mut self, row: impl FnOnce() -> Result<[Option<Datum>; N]>) -> Result<()> {
        interrupt::check();
        // SAFETY: the store copies the row before the scratch context is reset. If `row` unwinds,
        // error recovery sets the current context.
        unsafe {
            let previous = pg_sys::MemoryContextSwitchTo(self.scratch.value());
            let row = row();
            pg_sys::MemoryContextSwitchTo(previous);
            let (mut values, mut nulls) = split(self.description, row?);
            pg_sys::tuplestore_putvalues(self.store, self.description, values.as_mut_ptr(), nulls.as_mut_ptr());
            if !(*self.scratch.value()).isReset {
                self.scratch.reset();
            }
        }
        Ok(())
    }
}

impl Call {
    /// The result of a set-returning function. The rows spill to disk past `work_mem`.
    pub fn rows(&self, fill: impl FnOnce(&mut Rows) -> Result<()>) -> Outcome {
        // SAFETY: `resultinfo` is checked to be a ReturnSetInfo that accepts a tuplestore. The store
        // and the description go in the query's context, where the executor expects to free them.
        let (store, description) = unsafe {
            use pg_sys::SetFunctionReturnMode::{SFRM_Materialize, SFRM_Materialize_Random};
            let result = (*self.info).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            let allows = move |mode| (*result).allowedModes & mode as i32 != 0;
            if !pgrx::is_a(result.cast(), pg_sys::NodeTag::T_ReturnSetInfo) || !allows(SFRM_Materialize) {
                return Err(Error::InvalidArgument("this function returns a set, which cannot be used here".into()));
            }
            let description = self.result_description();
            let previous = pg_sys::MemoryContextSwitchTo((*(*result).econtext).ecxt_per_query_memory);
            (*result).returnMode = SFRM_Materialize;
            (*result).setResult =
                pg_sys::tuplestore_begin_heap(allows(SFRM_Materialize_Random), false, pg_sys::work_mem);
            (*result).setDesc = pg_sys::CreateTupleDescCopy(description);
            pg_sys::MemoryContextSwitchTo(previous);
            ((*result).setResult, description)
        };
        fill(&mut Rows { store, description, scratch: PgMemoryContexts::new("mrcube row"), template: None })?;
        Ok(Some(Datum::null()))
    }

    /// The result of a function with OUT parameters.
    pub fn record<const N: usize>(&self, row: [Option<Datum>; N]) -> Outcome {
        let description = self.result_description();
        // SAFETY: the description is valid, and has been blessed.
        unsafe {
            let (mut values, mut nulls) = split(description, row);
            let tuple = pg_sys::heap_form_tuple(description, values.as_mut_ptr(), nulls.as_mut_ptr());
            Ok(Some(pg_sys::HeapTupleHeaderGetDatum((*tuple).t_data)))
        }
    }

    /// The declared columns, looked up once for each place that calls the function.
    fn result_description(&self) -> pg_sys::TupleDesc {
        // SAFETY: `fn_extra` is used for nothing else, and points into the context that owns it.
        unsafe {
            let function = (*self.info).flinfo;
            if (*function).fn_extra.is_null() {
                let (previous, mut description) =
                    (pg_sys::MemoryContextSwitchTo((*function).fn_mcxt), std::ptr::null_mut());
                let class = pg_sys::get_func_result_type((*function).fn_oid, std::ptr::null_mut(), &mut description);
                assert_eq!(
                    class,
                    pg_sys::TypeFuncClass::TYPEFUNC_COMPOSITE,
                    "the SQL declaration does not match the library"
                );
                (*function).fn_extra = pg_sys::BlessTupleDesc(description).cast();
                pg_sys::MemoryContextSwitchTo(previous);
            }
            (*function).fn_extra.cast()
        }
    }
}
