//! Queries from within a function.
//!
//! A query on a user's table runs under the caller's `search_path`, which its views and triggers may need. So it must
//! name every table, function, type and operator with its schema, and give each argument of the extension's functions
//! its exact type. [`Session::ask_catalog`] sets a safe path instead.
//!
//! Those that only read do so under the snapshot of the calling query. pgrx's own client takes a new one once its
//! transaction has written, which a `STABLE` function must not do.

use std::cell::RefCell;
use std::ffi::c_char;
use std::marker::PhantomData;
use std::num::NonZeroUsize;
use std::ptr::{null, null_mut};
use std::rc::Rc;

use lru::LruCache;
use pgrx::pg_sys::{self, Datum, Oid};

use super::call::Scalar;
use super::guard::{SAFE_PATH, security_context, with_settings};
use super::scratch::Scratch;
pub(crate) use super::spelling::{equals, literal, parsed_type, quoted};
use super::spelling::{from_server, to_server};
use super::varlena::to_utf8;
use super::{Call, Varlena, bytes_datum, memory, text_datum};

/// Planning a small query takes longer than running it, so each backend keeps this many plans.
const KEPT_PLANS: NonZeroUsize = NonZeroUsize::new(64).unwrap();

/// A query, the types of its parameters, and the flags of the security context. PostgreSQL makes a plan again for
/// another role, but not when those flags lift the policies.
type PlanName = (String, Vec<Oid>, i32);

thread_local! {
    static PLANS: RefCell<LruCache<PlanName, Rc<Plan>>> = RefCell::new(LruCache::new(KEPT_PLANS));
}

/// An argument of the function that is being called, or a value that lives as long.
#[derive(Clone, Copy)]
pub(crate) struct Passed<'a>(Oid, Option<Datum>, PhantomData<&'a Call>);

impl Passed<'_> {
    pub(super) fn new(type_id: Oid, datum: Option<Datum>) -> Self {
        Self(type_id, datum, PhantomData)
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Parameter<'a> {
    Time(i64),
    Integer(i32),
    Float(f64),
    Id(Oid),
    Text(&'a str),
    NullText,
    Bytes(&'a [u8]),
    /// With the id of a type of the extension, which is stored as its bytes.
    Stored(Oid, &'a [u8]),
    Passed(Passed<'a>),
}

/// The parameters of a query, as PostgreSQL takes them.
struct Bound {
    types: Vec<Oid>,
    values: Vec<Datum>,
    nulls: Vec<c_char>,
    scratch: Scratch,
}

impl Bound {
    fn new(parameters: &[Parameter]) -> Self {
        let scratch = Scratch::new();
        let typed = |parameter: &Parameter| match *parameter {
            Parameter::Time(time) => (pg_sys::TIMESTAMPTZOID, Some(time.into())),
            Parameter::Integer(number) => (pg_sys::INT4OID, Some(number.into())),
            Parameter::Float(number) => (pg_sys::FLOAT8OID, Some(number.to_bits().into())),
            Parameter::NullText => (pg_sys::TEXTOID, None),
            Parameter::Id(id) => (pg_sys::OIDOID, Some(id.into())),
            Parameter::Text(text) => (pg_sys::TEXTOID, Some(text_datum(text))),
            Parameter::Bytes(bytes) => (pg_sys::BYTEAOID, Some(bytes_datum(bytes))),
            Parameter::Stored(type_id, bytes) => (type_id, Some(bytes_datum(bytes))),
            Parameter::Passed(Passed(type_id, datum, _)) => (type_id, datum),
        };
        let (types, datums): (Vec<Oid>, Vec<Option<Datum>>) =
            memory::keeping_count(|| scratch.hold(|| parameters.iter().map(typed).unzip()));
        let nulls = datums.iter().map(|datum| if datum.is_some() { b' ' } else { b'n' } as c_char).collect();
        Self { types, values: datums.into_iter().map(|datum| datum.unwrap_or(Datum::null())).collect(), nulls, scratch }
    }

    /// The text of a query in the server's encoding. It lives as long as `self`.
    fn text(&self, query: &str) -> *const c_char {
        self.scratch.hold(|| to_server(query))
    }
}

/// PostgreSQL makes it again whenever what it depends on has changed.
struct Plan(pg_sys::SPIPlanPtr);

impl Plan {
    fn of(query: &str, bound: &mut Bound) -> Rc<Self> {
        let key = (query.to_owned(), bound.types.clone(), security_context().1);
        if let Some(plan) = PLANS.with_borrow_mut(|plans| plans.get(&key).cloned()) {
            return plan;
        }
        // SAFETY: only a session calls this, and there is a type for each parameter.
        let plan = Rc::new(Self(unsafe {
            let (text, options) = (bound.text(query), pg_sys::CURSOR_OPT_GENERIC_PLAN as i32);
            let plan = pg_sys::SPI_prepare_cursor(text, bound.types.len() as i32, bound.types.as_mut_ptr(), options);
            pg_sys::SPI_keepplan(plan);
            plan
        }));
        if let Some((_, oldest)) = PLANS.with_borrow_mut(|plans| plans.push(key, plan.clone())) {
            // One that an outer call is still running is left to the end of the backend.
            if let Some(Self(oldest)) = Rc::into_inner(oldest) {
                // SAFETY: nothing else refers to it.
                unsafe { pg_sys::SPI_freeplan(oldest) };
            }
        }
        plan
    }
}

/// While this lives, PostgreSQL allocates in a context that goes with it.
pub(crate) struct Session {
    only_reads: bool,
}

impl Session {
    pub fn for_reading() -> Self {
        Self::open(true)
    }

    /// Each query takes a new snapshot, if the isolation level allows.
    pub fn for_writing() -> Self {
        Self::open(false)
    }

    fn open(only_reads: bool) -> Self {
        // SAFETY: this either connects or raises an error.
        unsafe { pg_sys::SPI_connect() };
        Self { only_reads }
    }

    pub fn cursor(&self, query: &str, parameters: &[Parameter]) -> Cursor<'_> {
        let mut bound = Bound::new(parameters);
        // SAFETY: there is a type and a value for each parameter, and the portal copies them and the query.
        let portal = memory::keeping_count(|| unsafe {
            pg_sys::SPI_cursor_open_with_args(
                null(),
                bound.text(query),
                parameters.len() as i32,
                bound.types.as_mut_ptr(),
                bound.values.as_mut_ptr(),
                bound.nulls.as_ptr(),
                self.only_reads,
                pg_sys::CURSOR_OPT_NO_SCROLL as i32,
            )
        });
        Cursor { portal, session: PhantomData }
    }

    /// Runs a statement to its end, and keeps its plan for the next time, whatever the parameters are then.
    pub fn run(&self, query: &str, parameters: &[Parameter]) -> Batch<'_> {
        self.run_under(null_mut, self.only_reads, query, parameters)
    }

    /// Whether all the queries of the transaction see one snapshot.
    pub fn has_fixed_snapshot(&self) -> bool {
        // SAFETY: this only reads a variable.
        unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
    }

    /// As [`Self::run`], but it sees all that has been committed, as the check of a foreign key does.
    pub fn run_on_latest(&self, query: &str, parameters: &[Parameter]) -> Batch<'_> {
        // SAFETY: the snapshot is copied before another is taken.
        self.run_under(|| unsafe { pg_sys::GetLatestSnapshot() }, self.only_reads, query, parameters)
    }

    /// Asks the system catalogs as PostgreSQL itself does: as they are now, whatever the transaction's snapshot.
    pub fn ask_catalog(&self, query: &str, parameters: &[Parameter]) -> Batch<'_> {
        // SAFETY: the snapshot is copied before another is taken.
        let snapshot = || unsafe { pg_sys::GetCatalogSnapshot(pg_sys::InvalidOid) };
        with_settings(&[SAFE_PATH], || self.run_under(snapshot, true, query, parameters))
    }

    fn run_under(
        &self,
        snapshot: fn() -> pg_sys::Snapshot,
        only_reads: bool,
        query: &str,
        parameters: &[Parameter],
    ) -> Batch<'_> {
        let mut bound = Bound::new(parameters);
        Batch::of(|| {
            let plan = Plan::of(query, &mut bound);
            let (values, nulls) = (bound.values.as_mut_ptr(), bound.nulls.as_ptr());
            // SAFETY: the plan was made for the types of these values.
            unsafe { pg_sys::SPI_execute_snapshot(plan.0, values, nulls, snapshot(), null_mut(), only_reads, true, 0) };
        })
    }

    /// Runs a statement to its end, with parallel workers if the planner chooses them.
    pub fn run_once(&self, query: &str, parameters: &[Parameter]) -> Batch<'_> {
        let mut bound = Bound::new(parameters);
        let (types, values) = (bound.types.as_mut_ptr(), bound.values.as_mut_ptr());
        let (text, count) = (bound.text(query), parameters.len() as i32);
        // SAFETY: there is a type and a value for each parameter.
        Batch::of(|| unsafe {
            pg_sys::SPI_execute_with_args(text, count, types, values, bound.nulls.as_ptr(), self.only_reads, 0);
        })
    }

    /// The same for a query that is known to be worth workers, and not worth compiling.
    pub fn run_in_parallel(&self, query: &str, parameters: &[Parameter]) -> Batch<'_> {
        let settings = [(c"jit", c"off"), (c"parallel_setup_cost", c"0"), (c"parallel_tuple_cost", c"0")];
        with_settings(&settings, || self.run_once(query, parameters))
    }

    /// `parallel_setup_cost`, unless a query may have no workers.
    pub fn cost_of_workers(&self) -> Option<f64> {
        // SAFETY: these only read variables.
        unsafe {
            (pg_sys::max_parallel_workers_per_gather > 0 && !pg_sys::IsInParallelMode())
                .then_some(pg_sys::parallel_setup_cost)
        }
    }

    /// All the rows of a query, as text.
    pub fn texts(&self, query: &str, parameters: &[Parameter]) -> Vec<Vec<Option<String>>> {
        let batch = self.run_once(query, parameters);
        (0..batch.len()).map(|row| batch.printed_from(row, 0)).collect()
    }

    /// Each combination of values that some quoted columns have in the rows of a FROM, in order. No columns have one.
    pub fn distinct(&self, columns: &[String], from: &str) -> Vec<Vec<Option<String>>> {
        match columns.join(", ").as_str() {
            "" => vec![Vec::new()],
            list => self.texts(&format!("SELECT DISTINCT {list} {from} ORDER BY {list}"), &[]),
        }
    }

    /// The first text that a query gives.
    pub fn text(&self, query: &str, parameters: &[Parameter]) -> Option<String> {
        self.texts(query, parameters).into_iter().flatten().next().flatten()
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
        // SAFETY: the portal is open.
        Some(Batch::of(|| unsafe { pg_sys::SPI_cursor_fetch(self.portal, true, most.into()) }))
            .filter(|batch| batch.len() > 0)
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
    /// Null after a statement that gives no rows.
    table: *mut pg_sys::SPITupleTable,
    scratch: Scratch,
    session: PhantomData<&'a Session>,
}

impl Batch<'_> {
    /// The rows that `run` leaves behind.
    fn of(run: impl FnOnce()) -> Self {
        memory::keeping_count(run);
        // SAFETY: the table is ours to free.
        let table = unsafe { std::ptr::replace(&raw mut pg_sys::SPI_tuptable, null_mut()) };
        Self { table, scratch: Scratch::new(), session: PhantomData }
    }

    pub fn len(&self) -> usize {
        // SAFETY: the table lives as long as `self`.
        unsafe { self.table.as_ref() }.map_or(0, |table| table.numvals as usize)
    }

    pub fn width(&self) -> usize {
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
        self.varlena_in(&self.scratch, row, column)
    }

    /// The same, but what is fetched of the value is freed after `read`.
    pub fn with_varlena<T>(&self, row: usize, column: usize, read: impl FnOnce(Option<Varlena>) -> T) -> T {
        read(self.varlena_in(&Scratch::new(), row, column))
    }

    fn varlena_in<'s>(&'s self, scratch: &'s Scratch, row: usize, column: usize) -> Option<Varlena<'s>> {
        let (datum, type_id) = self.datum(row, column)?;
        // SAFETY: a type of this length is a varlena, and the row lives as long as `self`.
        unsafe {
            assert_eq!(pg_sys::get_typlen(type_id), -1, "a table has changed while it was read");
            Some(Varlena::new(datum, scratch))
        }
    }

    pub fn text(&self, row: usize, column: usize) -> Option<String> {
        self.varlena(row, column).map(|text| to_utf8(text.bytes(), &self.scratch).into_owned())
    }

    /// The values of a row from the column `first` on, as [text](Self::printed).
    pub fn printed_from(&self, row: usize, first: usize) -> Vec<Option<String>> {
        (first..self.width()).map(|column| self.printed(row, column)).collect()
    }

    /// A value of any type, as its output function writes it. A cast to text could be a user's function.
    pub fn printed(&self, row: usize, column: usize) -> Option<String> {
        // SAFETY: `datum` checks that the row and the column exist, and that the value is not NULL.
        self.datum(row, column).map(|_| unsafe {
            from_server(|| pg_sys::SPI_getvalue(*(*self.table).vals.add(row), (*self.table).tupdesc, column as i32 + 1))
        })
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
        // SAFETY: the function that is being called exists, and so does its schema.
        unsafe { from_server(|| pg_sys::get_namespace_name(pg_sys::get_func_namespace((*(*self.info).flinfo).fn_oid))) }
    }
}
