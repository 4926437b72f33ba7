//! Columns of up to 256 numbers, each of which can be read without decoding the others.
//!
//! All three kinds store a base, the least value, and offsets from it in as few bytes as the
//! largest needs. Floats become integers first, by whichever lossless mapping is narrowest.

use crate::Result;
use crate::codec::{Cursor, put_signed, put_varint};
use crate::exact::{Exact, common_scale, power_of_two};
use crate::tile::Mask;

/// A sum of squares spans at most 2^-2148 to 2^2101.
const MAX_SCALE: i64 = 2200;
const MAX_WIDE_BYTES: u32 = 550;

/// Unsigned offsets of one width. Where it saves bytes, a bitmap says which are not zero, and the
/// zeros are left out.
#[derive(Clone, Copy, Default)]
struct Offsets<'a> {
    width: usize,
    stored: Option<Mask>,
    /// The offsets, and whatever follows them, so that a read may load eight bytes at once.
    bytes: &'a [u8],
}

impl<'a> Offsets<'a> {
    /// `put` appends the `width` bytes of one offset.
    fn write(out: &mut Vec<u8>, len: usize, width: usize, nonzero: Mask, mut put: impl FnMut(&mut Vec<u8>, usize)) {
        let sparse = len.div_ceil(8) + nonzero.len() * width < len * width;
        put_varint(out, (width * 2 + usize::from(sparse)) as u64);
        if sparse {
            out.extend_from_slice(&nonzero.to_bitmap()[..len.div_ceil(8)]);
            nonzero.slots().for_each(|index| put(out, index.into()));
        } else if width > 0 {
            (0..len).for_each(|index| put(out, index));
        }
    }

    #[inline]
    fn read(cursor: &mut Cursor<'a>, len: usize, max_width: u32) -> Result<Self> {
        let form = cursor.bounded(2 * max_width + 1)? as usize;
        let stored = if form % 2 == 1 { Some(Mask::from_bitmap(cursor.take(len.div_ceil(8))?)) } else { None };
        let offsets = Self { width: form / 2, stored, bytes: cursor.rest() };
        cursor.take(offsets.width * stored.map_or(len, Mask::len))?;
        Ok(offsets)
    }

    /// The places in `bytes` of those of `indexes` that are stored.
    #[inline]
    fn places(&self, indexes: Mask) -> Mask {
        if self.width == 0 { Mask::NONE } else { self.stored.map_or(indexes, |stored| stored.ranks(indexes)) }
    }

    #[inline]
    fn place(&self, index: u8) -> Option<u8> {
        self.stored.as_ref().map_or(Some(index), |stored| stored.contains(index).then(|| stored.rank(index) as u8))
    }

    #[inline]
    fn wide(&self, place: u8) -> &'a [u8] {
        &self.bytes[usize::from(place) * self.width..][..self.width]
    }

    #[inline]
    fn narrow(&self, place: u8) -> u64 {
        match self.bytes[usize::from(place) * self.width..].first_chunk() {
            Some(&word) => u64::from_le_bytes(word) & ((1u128 << (8 * self.width)) - 1) as u64,
            None => self.wide(place).iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Integers<'a> {
    base: i64,
    offsets: Offsets<'a>,
}

/// The least of `values`, and the bytes that the largest offset from it takes.
fn base_and_width(values: impl Iterator<Item = i64>) -> (i64, usize) {
    let (least, most) = values.fold((i64::MAX, i64::MIN), |(least, most), n| (least.min(n), most.max(n)));
    (least, (64 - most.abs_diff(least).leading_zeros() as usize).div_ceil(8))
}

impl<'a> Integers<'a> {
    pub fn write(out: &mut Vec<u8>, values: &[i64]) {
        let (base, width) = base_and_width(values.iter().copied());
        put_signed(out, base);
        out.reserve(values.len() * width + 48);
        let nonzero = Mask::matching(values, |&value| value != base);
        Offsets::write(out, values.len(), width, nonzero, |out, index| {
            out.extend_from_slice(&values[index].abs_diff(base).to_le_bytes());
            out.truncate(out.len() - 8 + width);
        });
    }

    #[inline]
    pub fn read(cursor: &mut Cursor<'a>, len: usize) -> Result<Self> {
        Ok(Self { base: cursor.signed()?, offsets: Offsets::read(cursor, len, 8)? })
    }

    #[inline]
    pub fn is_constant(&self) -> bool {
        self.offsets.width == 0
    }

    #[inline]
    fn at_place(&self, place: u8) -> i64 {
        self.base.wrapping_add_unsigned(self.offsets.narrow(place))
    }

    #[inline]
    pub fn get(&self, index: u8) -> i64 {
        self.offsets.place(index).map_or(self.base, |place| self.at_place(place))
    }

    #[inline]
    pub fn sum(&self, indexes: Mask) -> i128 {
        let offsets: i128 =
            self.offsets.places(indexes).slots().map(|place| i128::from(self.offsets.narrow(place))).sum();
        offsets + i128::from(self.base) * indexes.len() as i128
    }
}

/// How floats map to integers.
#[derive(Clone, Copy, Default)]
enum Mapping {
    /// `n × 2^e`
    Binary(i32),
    /// `n / 10^d`
    Decimal(u8),
    /// `n / 10^d`, rounded to a `float4`
    Decimal32(u8),
    /// The bits of a `float4`.
    Bits32,
    /// The bits of a `float8`.
    #[default]
    Bits64,
}

const POWERS_OF_TEN: [f64; 7] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6];

impl Mapping {
    #[inline]
    fn encode(self, value: f64) -> i64 {
        match self {
            Self::Binary(scale) => (value * power_of_two(-scale)) as i64,
            Self::Decimal(digits) | Self::Decimal32(digits) => {
                (value * POWERS_OF_TEN[usize::from(digits)] + 0.5f64.copysign(value)) as i64
            }
            Self::Bits32 => (value as f32).to_bits().into(),
            Self::Bits64 => value.to_bits() as i64,
        }
    }

    #[inline]
    fn decode(self, n: i64) -> f64 {
        match self {
            Self::Binary(scale) => n as f64 * power_of_two(scale),
            Self::Decimal(digits) => n as f64 / POWERS_OF_TEN[usize::from(digits)],
            Self::Decimal32(digits) => f64::from((n as f64 / POWERS_OF_TEN[usize::from(digits)]) as f32),
            Self::Bits32 => f32::from_bits(n as u32).into(),
            Self::Bits64 => f64::from_bits(n as u64),
        }
    }

    /// The first of the lossless mappings that put the least and greatest value fewest bytes apart.
    fn choose(values: &[f64]) -> Self {
        let widen = |[min, max]: [f64; 2], &value: &f64| {
            [if value < min { value } else { min }, if value > max { value } else { max }]
        };
        let ends = values.iter().fold([values[0]; 2], widen);
        let values = if ends[0] == ends[1] { &values[..1] } else { values };
        let width = |mapping: Self| base_and_width(ends.into_iter().map(|end| mapping.encode(end))).1;
        let digits = 1..POWERS_OF_TEN.len() as u8;
        let others =
            digits.clone().map(Self::Decimal).chain(digits.map(Self::Decimal32)).chain([Self::Bits32, Self::Bits64]);
        let mut best = common_scale(values).map(Self::Binary);
        for mapping in others {
            if best.is_none_or(|best| width(mapping) < width(best))
                && values.iter().all(|&value| mapping.decode(mapping.encode(value)) == value)
            {
                best = Some(mapping);
            }
        }
        best.unwrap_or_default()
    }

    fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Binary(scale) => {
                out.push(0);
                put_signed(out, scale.into());
            }
            Self::Decimal(digits) => out.extend([1, digits]),
            Self::Decimal32(digits) => out.extend([2, digits]),
            Self::Bits32 => out.push(3),
            Self::Bits64 => out.push(4),
        }
    }

    #[inline]
    fn read(cursor: &mut Cursor) -> Result<Self> {
        let most_digits = POWERS_OF_TEN.len() as u32 - 1;
        Ok(match cursor.byte()? {
            0 => Self::Binary(read_scale(cursor, 1022)?),
            1 => Self::Decimal(cursor.bounded(most_digits)? as u8),
            2 => Self::Decimal32(cursor.bounded(most_digits)? as u8),
            3 => Self::Bits32,
            4 => Self::Bits64,
            _ => return Err(cursor.damaged("a tile has an unknown encoding")),
        })
    }
}

#[inline]
fn read_scale(cursor: &mut Cursor, most: i64) -> Result<i32> {
    let scale = cursor.signed()?;
    if (-most..=most).contains(&scale) { Ok(scale as i32) } else { Err(cursor.damaged("a scale is out of range")) }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Floats<'a> {
    mapping: Mapping,
    integers: Integers<'a>,
}

impl<'a> Floats<'a> {
    pub fn write(out: &mut Vec<u8>, values: &[f64]) {
        let mapping = Mapping::choose(values);
        mapping.write(out);
        Integers::write(out, &values.iter().map(|&value| mapping.encode(value)).collect::<Vec<_>>());
    }

    #[inline]
    pub fn read(cursor: &mut Cursor<'a>, len: usize) -> Result<Self> {
        Ok(Self { mapping: Mapping::read(cursor)?, integers: Integers::read(cursor, len)? })
    }

    #[inline]
    pub fn get(&self, index: u8) -> f64 {
        self.mapping.decode(self.integers.get(index))
    }

    /// Decodes some entries into the start of `buffer`.
    #[inline]
    pub fn gather<'b>(&self, indexes: Mask, buffer: &'b mut [f64; 256]) -> &'b [f64] {
        #[inline(always)]
        fn fill(buffer: &mut [f64; 256], indexes: Mask, value: impl Fn(u8) -> f64) -> usize {
            indexes.slots().fold(0, |len, index| {
                buffer[len % 256] = value(index);
                len + 1
            })
        }
        // The arms differ only in what the compiler knows, and so can hoist out of the loop.
        let len = match (self.mapping, &self.integers.offsets.stored) {
            (mapping @ Mapping::Decimal(_), None) => {
                fill(buffer, indexes, |i| mapping.decode(self.integers.at_place(i)))
            }
            (mapping @ Mapping::Bits64, None) => fill(buffer, indexes, |i| mapping.decode(self.integers.at_place(i))),
            _ => fill(buffer, indexes, |index| self.get(index)),
        };
        &buffer[..len]
    }

    /// The value of every entry, if they are all the same.
    #[inline]
    pub fn constant(&self) -> Option<f64> {
        self.integers.is_constant().then(|| self.mapping.decode(self.integers.base))
    }

    /// The sum of some entries, if it can be had without leaving the integers.
    #[inline]
    pub fn integer_sum(&self, indexes: Mask) -> Option<Exact> {
        let Mapping::Binary(scale) = self.mapping else { return None };
        Some(Exact::scaled(self.integers.sum(indexes), scale))
    }
}

#[derive(Clone, Default)]
pub(super) struct Exacts<'a> {
    scale: i32,
    base: Exact,
    offsets: Offsets<'a>,
}

impl<'a> Exacts<'a> {
    pub fn write(out: &mut Vec<u8>, values: &[&Exact]) {
        let scale = values.iter().filter_map(|value| value.lowest_bit()).min().unwrap_or(0);
        let base = values.iter().copied().min().unwrap_or(&Exact::ZERO);
        let mut bytes = Vec::new();
        base.put_magnitude(scale, &mut bytes);
        put_signed(out, scale.into());
        put_varint(out, (bytes.len() * 2 + usize::from(base.is_negative())) as u64);
        out.append(&mut bytes);

        let mut starts = vec![0];
        for &value in values {
            (value - base).put_magnitude(scale, &mut bytes);
            starts.push(bytes.len());
        }
        let offset = |index: usize| &bytes[starts[index]..starts[index + 1]];
        let width = (0..values.len()).map(|index| offset(index).len()).max().unwrap_or(0);
        let nonzero = (0..values.len()).filter(|&index| !offset(index).is_empty()).map(|index| index as u8).collect();
        Offsets::write(out, values.len(), width, nonzero, |out, index| {
            let end = out.len() + width;
            out.extend_from_slice(offset(index));
            out.resize(end, 0);
        });
    }

    #[inline]
    pub fn read(cursor: &mut Cursor<'a>, len: usize) -> Result<Self> {
        let scale = read_scale(cursor, MAX_SCALE)?;
        let form = cursor.bounded(2 * MAX_WIDE_BYTES + 1)? as usize;
        let magnitude = Exact::from_magnitude(cursor.take(form / 2)?, scale);
        let base = if form % 2 == 1 { -&magnitude } else { magnitude };
        Ok(Self { scale, base, offsets: Offsets::read(cursor, len, MAX_WIDE_BYTES)? })
    }

    pub fn is_constant(&self) -> bool {
        self.offsets.width == 0
    }

    pub fn get(&self, index: u8) -> Exact {
        let bytes = self.offsets.place(index).map_or(&[][..], |place| self.offsets.wide(place));
        let mut value = Exact::from_magnitude(bytes, self.scale);
        value += &self.base;
        value
    }

    #[inline]
    pub fn add_to(&self, indexes: Mask, sum: &mut Exact) {
        *sum += &(&self.base * &Exact::from(indexes.len() as u64));
        let places = self.offsets.places(indexes).slots();
        if self.offsets.width <= 8 {
            *sum += &Exact::scaled(places.map(|place| i128::from(self.offsets.narrow(place))).sum(), self.scale);
        } else {
            places.for_each(|place| *sum += &Exact::from_magnitude(self.offsets.wide(place), self.scale));
        }
    }
}
