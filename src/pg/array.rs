//! Arrays: those that are arguments, those that are made for an inner query, and results.

use std::borrow::Cow;
use std::ops::Range;

use mrcube_core::interrupt;
use mrcube_core::space::Cell;
use pgrx::pg_sys::{self, Datum, Oid};

use super::call::Scalar;
use super::query::{Parameter, Passed};
use super::scratch::Scratch;
use super::{Call, Varlena, bytes_datum};

/// An array of any shape, read in storage order.
#[derive(Clone, Copy)]
pub(crate) struct Array<'a> {
    /// Detoasted, and so aligned.
    whole: Varlena<'a>,
}

impl<'a> Varlena<'a> {
    /// The value of an argument that is declared as an array.
    pub fn array(self) -> Array<'a> {
        Array { whole: self.fetched() }
    }
}

impl<'a> Array<'a> {
    fn header(self) -> *mut pg_sys::ArrayType {
        self.whole.datum().cast_mut_ptr()
    }

    pub fn dimensions(self) -> &'a [i32] {
        // SAFETY: the header of an array is followed by one length for each dimension.
        unsafe { std::slice::from_raw_parts(self.header().add(1).cast(), (*self.header()).ndim as usize) }
    }

    pub fn count(self) -> u64 {
        self.dimensions().iter().map(|&len| len as u64).reduce(|a, b| a * b).unwrap_or(0)
    }

    fn datums(self) -> impl Iterator<Item = Option<Datum>> {
        // SAFETY: the array is valid, and the iterator is allocated in a context that outlives the call.
        let iterator = self
            .whole
            .scratch
            .hold(|| unsafe { pg_sys::array_create_iterator(self.header(), 0, std::ptr::null_mut()) });
        std::iter::from_fn(move || {
            interrupt::check();
            let (mut datum, mut is_null) = (Datum::null(), false);
            // SAFETY: as above.
            unsafe { pg_sys::array_iterate(iterator, &mut datum, &mut is_null) }.then_some((!is_null).then_some(datum))
        })
    }

    fn element_type(self) -> Oid {
        // SAFETY: the array is valid.
        unsafe { (*self.header()).elemtype }
    }

    /// For a query.
    pub fn as_parameter(self) -> Parameter<'a> {
        // SAFETY: this only reads the catalog.
        Parameter::Passed(Passed::new(unsafe { pg_sys::get_array_type(self.element_type()) }, Some(self.whole.datum())))
    }

    /// An array of the elements at some places.
    pub fn part(self, places: Range<usize>) -> Varlena<'a> {
        // SAFETY: the elements are of that type.
        unsafe { array_of(self.whole.scratch, self.element_type(), self.datums().take(places.end).skip(places.start)) }
    }

    pub fn scalars<T: Scalar>(self) -> impl Iterator<Item = Option<T>> {
        self.datums().map(|datum| datum.map(|datum| T::from_word(datum.value())))
    }

    pub fn varlenas(self) -> impl Iterator<Item = Option<Varlena<'a>>> {
        // SAFETY: the elements are declared with a variable-length type, and lie within the array.
        self.datums().map(move |datum| datum.map(|datum| unsafe { Varlena::new(datum, self.whole.scratch) }))
    }

    pub fn points(self) -> impl Iterator<Item = Option<[f64; 2]>> {
        // SAFETY: the elements are declared as points, which are two floats.
        self.datums().map(|datum| datum.map(|datum| unsafe { datum.cast_mut_ptr::<[f64; 2]>().read_unaligned() }))
    }

    /// The elements of a `float8` array, with NaN for NULL.
    pub fn floats(self) -> Cow<'a, [f64]> {
        // SAFETY: with no null bitmap, the elements follow the lengths and lower bounds, aligned.
        unsafe {
            if (*self.header()).dataoffset != 0 {
                return self.scalars().map(|value| value.unwrap_or(f64::NAN)).collect();
            }
            let first = self.header().add(1).cast::<[i32; 2]>().add(self.dimensions().len());
            Cow::Borrowed(std::slice::from_raw_parts(first.cast(), self.count() as usize))
        }
    }

    /// The fields of each `mrcube_cell`. A NULL element has three NULL fields.
    pub fn triples(self) -> impl Iterator<Item = [Option<i32>; 3]> {
        self.varlenas().map(|element| {
            let row = element.map(|element| element.fetched().datum().cast_mut_ptr());
            [1, 2, 3].map(|field| {
                let mut is_null = false;
                // SAFETY: a detoasted composite is a tuple header, and the lookup checks the field's number.
                let datum = unsafe { pg_sys::GetAttributeByNum(row?, field, &mut is_null) };
                (!is_null).then(|| i32::from_word(datum.value()))
            })
        })
    }
}

/// # Safety
/// The elements must be of the type `element`.
unsafe fn array_of(scratch: &Scratch, element: Oid, elements: impl Iterator<Item = Option<Datum>>) -> Varlena<'_> {
    // SAFETY: the caller promises it. Each element is copied, and the array lies in the scratch memory.
    scratch.hold(|| unsafe {
        let (context, array) =
            (pg_sys::CurrentMemoryContext, pg_sys::initArrayResult(element, pg_sys::CurrentMemoryContext, true));
        for datum in elements {
            interrupt::check();
            pg_sys::accumArrayResult(array, datum.unwrap_or(Datum::null()), datum.is_none(), element, context);
        }
        Varlena::new(pg_sys::makeArrayResult(array, context), scratch)
    })
}

/// A `float8[][]` with rows of `width` values, and NULL for NaN.
pub(crate) fn matrix_datum(values: Vec<f64>, width: usize) -> Datum {
    let mut nulls: Vec<bool> = values.iter().map(|value| value.is_nan()).collect();
    let mut dimensions = [(values.len() / width) as i32, width as i32];
    let mut datums: Vec<Datum> = values.into_iter().map(|value| value.to_bits().into()).collect();
    super::memory::charge(size_of_val(&datums[..]));
    let (datums, nulls, dimensions) = (datums.as_mut_ptr(), nulls.as_mut_ptr(), dimensions.as_mut_ptr());
    let alignment = pg_sys::TYPALIGN_DOUBLE as std::ffi::c_char;
    // SAFETY: there are as many datums and flags as the dimensions say, and a float8 is passed by value.
    unsafe {
        pg_sys::construct_md_array(
            datums,
            nulls,
            2,
            dimensions,
            [1, 1].as_mut_ptr(),
            pg_sys::FLOAT8OID,
            8,
            true,
            alignment,
        )
        .into()
    }
}

impl Call {
    /// An array that lasts for the call, of a type of the extension, which is stored as its bytes.
    pub fn stored_array(&self, element: Oid, values: impl Iterator<Item = Option<Vec<u8>>>) -> Varlena<'_> {
        // SAFETY: the type is checked to have a variable length, and the extension's types trust no bytes.
        unsafe {
            assert_eq!(pg_sys::get_typlen(element), -1, "the SQL declaration does not match the library");
            array_of(&self.scratch, element, values.map(|bytes| bytes.as_deref().map(bytes_datum)))
        }
    }

    /// The same of points.
    pub fn point_array(&self, points: &[Option<[f64; 2]>]) -> Varlena<'_> {
        let datums = points.iter().map(|point| point.as_ref().map(|point| point.as_ptr().into()));
        // SAFETY: a point is two floats, which are passed by their address.
        unsafe { array_of(&self.scratch, pg_sys::POINTOID, datums) }
    }

    /// The result of a function that is declared to return `mrcube_cell[]`.
    pub fn cell_array(&self, cells: impl Iterator<Item = Cell>) -> Datum {
        // SAFETY: the element type is a composite of three integers, which are passed by value.
        unsafe {
            let element = pg_sys::get_element_type(pg_sys::get_func_rettype((*(*self.info).flinfo).fn_oid));
            let description = pg_sys::lookup_rowtype_tupdesc_copy(element, -1);
            assert_eq!((*description).natts, 3, "mrcube_cell has been altered");
            let array = pg_sys::initArrayResult(element, pg_sys::CurrentMemoryContext, true);
            for Cell { level, x, y } in cells {
                interrupt::check();
                let mut fields = [level.into(), x, y].map(Datum::from);
                let tuple = pg_sys::heap_form_tuple(description, fields.as_mut_ptr(), [false; 3].as_mut_ptr());
                pg_sys::accumArrayResult(array, (*tuple).t_data.into(), false, element, pg_sys::CurrentMemoryContext);
                pg_sys::heap_freetuple(tuple);
            }
            pg_sys::makeArrayResult(array, pg_sys::CurrentMemoryContext)
        }
    }
}
