//! A column of up to 256 integers, stored as the first and then the difference of each from the last.
//!
//! The differences come in groups, each in as few bits as its largest needs. Differences add up as
//! the values do, so the sum of many columns can be had without restoring any of them.

use crate::Result;
use crate::base::codec::{Cursor, put_signed};
use crate::exact::kernels::{self, GROUP, GROUP_SLACK};

#[derive(Clone, Copy, Default)]
pub(super) struct Differences<'a> {
    pub first: i64,
    /// The width of the widest group, in bits.
    pub bits: u32,
    len: usize,
    /// The groups, and whatever follows them.
    bytes: &'a [u8],
}

impl<'a> Differences<'a> {
    /// `values` must not be empty.
    pub fn write(out: &mut Vec<u8>, values: &[i64]) {
        let differences = &mut [0; 256][..values.len() - 1];
        kernels::differences(values, differences);
        put_signed(out, values[0]);
        differences.chunks(GROUP).for_each(|group| kernels::pack_group(group, out));
    }

    /// The bytes must go on for [`GROUP_SLACK`] after the column.
    #[inline(always)]
    pub fn read(cursor: &mut Cursor<'a>, len: usize) -> Result<Self> {
        let (first, bytes, mut bits) = (cursor.signed()?, cursor.rest(), 0);
        for start in (0..len - 1).step_by(GROUP) {
            let width = cursor.byte()?;
            cursor.take((GROUP.min(len - 1 - start) * usize::from(width)).div_ceil(8))?;
            bits = bits.max(width.into());
        }
        if bits > 64 || cursor.rest().len() < GROUP_SLACK {
            return Err(cursor.damaged("a track is too wide, or cut off"));
        }
        Ok(Self { first, bits, len, bytes })
    }

    /// Adds each difference to its place in `sums`. What happens to the places after those means nothing.
    #[inline]
    pub fn add_to(&self, sums: &mut [i64; 256]) {
        if self.bits > 0 {
            kernels::add_groups(self.bytes, self.len - 1, sums);
        }
    }

    /// Restores the integers, into the start of `out`.
    #[inline]
    pub fn restore<'b>(&self, out: &'b mut [i64; 256]) -> &'b [i64] {
        out.fill(0);
        self.add_to(out);
        let mut value = self.first;
        for place in &mut out[..self.len] {
            value = value.wrapping_add(std::mem::replace(place, value));
        }
        &out[..self.len]
    }
}
