//! One call of a SQL function.
//!
//! As in any C function, the accessors trust the declaration in `sql/` for the type of each
//! argument. Only a superuser can declare the same symbol differently.

use std::borrow::Cow;
use std::ffi::CStr;

use mrcube_core::{Error, Result};
use pgrx::pg_sys::{self, Datum};

use super::memory;
use super::query::{Parameter, Passed};
use super::scratch::Scratch;
use super::varlena::{Varlena, to_utf8};

/// What a function returns; `None` is NULL.
pub(crate) type Outcome = Result<Option<Datum>>;

/// Exports each named `fn(&Call) -> Outcome` as the C function `mrcube_<name>`.
macro_rules! sql_functions {
    ($($name:ident $(= $function:expr)?),* $(,)?) => {$(
        #[allow(unsafe_code)]
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_mrcube_", stringify!($name)))]
            extern "C" fn __calling_convention() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = concat!("mrcube_", stringify!($name)))]
            unsafe extern "C-unwind" fn __entry(fcinfo: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
                $(let $name = $function;)?
                // SAFETY: PostgreSQL's function manager is the only caller.
                unsafe { $crate::pg::Call::run(fcinfo, $name) }
            }
        };
    )*};
}
pub(crate) use sql_functions;

pub(crate) struct Call {
    pub(super) info: pg_sys::FunctionCallInfo,
    pub(super) scratch: Scratch,
}

/// A type that is passed by value.
pub(crate) trait Scalar {
    fn from_word(word: usize) -> Self;
}

impl Scalar for bool {
    fn from_word(word: usize) -> Self {
        word != 0
    }
}

impl Scalar for i32 {
    fn from_word(word: usize) -> Self {
        word as i32
    }
}

impl Scalar for i64 {
    fn from_word(word: usize) -> Self {
        word as i64
    }
}

impl Scalar for pg_sys::Oid {
    fn from_word(word: usize) -> Self {
        (word as u32).into()
    }
}

impl Scalar for f64 {
    fn from_word(word: usize) -> Self {
        const { assert!(usize::BITS == 64, "float8 is passed by value only on 64-bit machines") };
        f64::from_bits(word as u64)
    }
}

/// An argument. Each accessor gives `None` for NULL.
#[derive(Clone, Copy)]
pub(crate) struct Argument<'a> {
    datum: Option<Datum>,
    call: &'a Call,
    index: usize,
}

impl Call {
    /// Runs `function`, turning its error, or any unwinding, into a PostgreSQL error.
    ///
    /// # Safety
    /// `info` must be a call from the function manager.
    #[inline]
    pub unsafe fn run(info: pg_sys::FunctionCallInfo, function: fn(&Call) -> Outcome) -> Datum {
        let body = || match memory::watch(|| function(&Call { info, scratch: Scratch::new() })) {
            Ok(Some(datum)) => datum,
            // SAFETY: `info` is valid for the whole call.
            Ok(None) => unsafe { pgrx::pg_return_null(info) },
            Err(error) => super::error::raise(error),
        };
        // SAFETY: this is the outermost Rust frame, and holds nothing that needs dropping.
        unsafe {
            memory::hold_reserve();
            pgrx::pgrx_extern_c_guard(body)
        }
    }

    pub fn argument_count(&self) -> usize {
        // SAFETY: `info` is valid for the whole call.
        unsafe { (*self.info).nargs as usize }
    }

    /// The argument at `index`. One that this overload lacks is NULL.
    #[inline]
    pub fn arg(&self, index: usize) -> Argument<'_> {
        // SAFETY: `args` has `nargs` entries.
        let arguments = unsafe { (*self.info).args.as_slice(self.argument_count()) };
        Argument { datum: arguments.get(index).filter(|arg| !arg.isnull).map(|arg| arg.value), call: self, index }
    }

    /// The declared types of the result and of the argument at `index`.
    fn declared_types(&self, index: usize) -> (pg_sys::Oid, pg_sys::Oid) {
        let (mut arguments, mut count) = (std::ptr::null_mut(), 0);
        // SAFETY: the function manager set `flinfo`, and the lookup fills in `count` types.
        self.scratch.hold(|| unsafe {
            let result = pg_sys::get_func_signature((*(*self.info).flinfo).fn_oid, &mut arguments, &mut count);
            (result, std::slice::from_raw_parts(arguments, count as usize)[index])
        })
    }

    /// What PostgreSQL's `=` says of two arguments that are declared as boxes. It compares their areas.
    pub fn boxes_are_equal(&self) -> Option<bool> {
        let (a, b) = (self.arg(0).datum?, self.arg(1).datum?);
        // SAFETY: `box_eq` takes two boxes, and returns a boolean.
        Some(unsafe { pg_sys::OidFunctionCall2Coll(pg_sys::F_BOX_EQ.into(), pg_sys::InvalidOid, a, b) }.value() != 0)
    }

    /// The value of the function's result type that `text` spells.
    pub fn parse_result(&self, text: Datum) -> Datum {
        let (mut input, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
        // SAFETY: `text` is a cstring, which is what every input function takes.
        unsafe {
            pg_sys::getTypeInputInfo(self.declared_types(0).0, &mut input, &mut parameter);
            pg_sys::OidInputFunctionCall(input, text.cast_mut_ptr(), parameter, -1)
        }
    }
}

impl<'a> Argument<'a> {
    pub(super) fn datum(self) -> Option<Datum> {
        self.datum
    }

    #[inline]
    pub fn scalar<T: Scalar>(self) -> Option<T> {
        self.datum.map(|datum| T::from_word(datum.value()))
    }

    #[inline]
    pub fn varlena(self) -> Option<Varlena<'a>> {
        // SAFETY: the argument is declared with a variable-length type, and outlives the call.
        self.datum.map(|datum| unsafe { Varlena::new(datum, &self.call.scratch) })
    }

    pub fn text(self) -> Option<Cow<'a, str>> {
        self.varlena().map(|text| to_utf8(text.bytes(), &self.call.scratch))
    }

    pub fn cstring(self) -> Option<Cow<'a, str>> {
        // SAFETY: the argument is declared as a cstring.
        self.datum.map(|datum| to_utf8(unsafe { CStr::from_ptr(datum.cast_mut_ptr()) }.to_bytes(), &self.call.scratch))
    }

    /// The argument as it was passed, for a query.
    pub fn as_parameter(self) -> Parameter<'a> {
        Parameter::Passed(Passed::new(self.call.declared_types(self.index).1, self.datum))
    }

    /// The argument as its type's output function writes it.
    pub fn as_text(self) -> Option<Cow<'a, str>> {
        let (datum, declared) = (self.datum?, self.call.declared_types(self.index).1);
        let (mut output, mut is_varlena) = (pg_sys::InvalidOid, false);
        // SAFETY: the datum has the declared type, and an output function returns a cstring.
        let text = self.call.scratch.hold(|| unsafe {
            pg_sys::getTypeOutputInfo(declared, &mut output, &mut is_varlena);
            CStr::from_ptr(pg_sys::OidOutputFunctionCall(output, datum))
        });
        Some(to_utf8(text.to_bytes(), &self.call.scratch))
    }

    /// Takes all that is left of the message that a receive function is given.
    pub fn message(self) -> Option<&'a [u8]> {
        // SAFETY: the argument of a receive function is a StringInfo, whose cursor is within it.
        self.datum.map(|datum| unsafe {
            let message = &mut *datum.cast_mut_ptr::<pg_sys::StringInfoData>();
            let start = std::mem::replace(&mut message.cursor, message.len);
            std::slice::from_raw_parts(message.data.cast::<u8>().add(start as usize), (message.len - start) as usize)
        })
    }

    /// Two opposite corners.
    pub fn corners(self) -> Option<[[f64; 2]; 2]> {
        // SAFETY: the argument is declared as a box.
        let rectangle = unsafe { self.datum?.cast_mut_ptr::<pg_sys::BOX>().read_unaligned() };
        Some([rectangle.low, rectangle.high].map(|corner| [corner.x, corner.y]))
    }

    /// The points of a `polygon`.
    pub fn points(self) -> Option<Vec<[f64; 2]>> {
        let first_point = std::mem::offset_of!(pg_sys::POLYGON, p) - pg_sys::VARHDRSZ;
        let (points, _) = self.varlena()?.bytes()[first_point..].as_chunks().0.as_chunks();
        Some(points.iter().map(|point| point.map(f64::from_ne_bytes)).collect())
    }

    /// The argument cast to `bytea`. The cast is found by type, so no name is ever looked up.
    pub fn cast_to_bytea(self) -> Result<Option<&'a [u8]>> {
        let Some(datum) = self.datum else { return Ok(None) };
        let (source, mut cast) = (self.call.declared_types(self.index).1, pg_sys::InvalidOid);
        // SAFETY: a cast function of one argument takes the source type and returns a bytea.
        unsafe {
            let path = pg_sys::find_coercion_pathway(
                pg_sys::BYTEAOID,
                source,
                pg_sys::CoercionContext::COERCION_EXPLICIT,
                &mut cast,
            );
            if path != pg_sys::CoercionPathType::COERCION_PATH_FUNC || pg_sys::get_func_nargs(cast) != 1 {
                return Err(Error::InvalidArgument("PostGIS's cast of this type to bytea is missing".into()));
            }
            let bytea = self.call.scratch.hold(|| pg_sys::OidFunctionCall1Coll(cast, pg_sys::InvalidOid, datum));
            Ok(Some(Varlena::new(bytea, &self.call.scratch).bytes()))
        }
    }
}
