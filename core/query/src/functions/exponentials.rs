//! `exp` and `ln` for a row of values at once. Humidity and fire weather spend most of their time in them.
//!
//! They round as `libm` does, by the method and the coefficients of Sun's fdlibm, but have no branches. A row with a
//! value near the ends of the floats goes to `libm`.

use std::f64::consts::LOG2_E;

use super::columns::{Operand, by_rows};
use crate::row::{LANES, NULL, Row, finite};

/// Each step waits for the one before it, so one row would leave most of the CPU idle.
const ROWS_SIDE_BY_SIDE: usize = 4;

/// ln 2 in two parts. The first has so few digits that its product with any exponent is exact.
const LN_2: [f64; 2] = [0.693_147_180_369_123_8, 1.908_214_929_270_587_7e-10];

/// Near 0, r / tanh(r / 2) is 2 plus r² times a polynomial in r² with these coefficients.
const OF_EXP: [f64; 5] = [
    0.166_666_666_666_666_02,
    -0.002_777_777_777_701_559_3,
    6.613_756_321_437_934e-5,
    -1.653_390_220_546_525_2e-6,
    4.138_136_797_057_238_5e-8,
];

/// The same for ln((1 + s) / (1 - s)) / s: the coefficients of s², s⁶ and so on, and those of s⁴, s⁸ and s¹².
const OF_LN: ([f64; 4], [f64; 3]) = (
    [0.666_666_666_666_673_5, 0.285_714_287_436_623_9, 0.181_835_721_616_180_5, 0.147_981_986_051_165_86],
    [0.399_999_999_994_094_2, 0.222_221_984_321_497_84, 0.153_138_376_992_093_73],
);

/// Just above ln 2 / 2, just above 2⁻²⁸, and just below √½.
const LEAST_REDUCED: f64 = f64::from_bits(0x3fd6_2e43 << 32);
const LEAST_CURVED: f64 = f64::from_bits(0x3e30_0001 << 32);
const LEAST_SIGNIFICAND: u64 = 0x3fe6_a09e << 32;

const FRACTION_BITS: u32 = 52;
const BIAS: f64 = 1023.0;
/// The last bits of this number plus a small whole one are that whole one.
const INTEGERS: f64 = (1u64 << FRACTION_BITS) as f64;

#[inline(always)]
fn polynomial<const N: usize>(coefficients: [f64; N], x: f64) -> f64 {
    let mut sum = coefficients[N - 1];
    for place in (0..N - 1).rev() {
        sum = coefficients[place] + x * sum;
    }
    sum
}

/// 2 to the power of a whole number, times exp of what is left of x.
#[inline(always)]
fn usual_exp(x: f64) -> f64 {
    let doublings = if x.abs() < LEAST_REDUCED { 0.0 } else { (LOG2_E * x + 0.5f64.copysign(x)).trunc() };
    let [high, low] = [x - doublings * LN_2[0], doublings * LN_2[1]];
    let rest = high - low;
    let bent = rest - rest * rest * polynomial(OF_EXP, rest * rest);
    let power = f64::from_bits((doublings + (INTEGERS + BIAS)).to_bits() << FRACTION_BITS);
    if x.abs() < LEAST_CURVED { 1.0 + x } else { (1.0 + (rest * bent / (2.0 - bent) - low + high)) * power }
}

/// The exponent of x times ln 2, plus ln of its significand, which lies between √½ and √2.
#[inline(always)]
fn usual_ln(x: f64) -> f64 {
    let shifted = x.to_bits().wrapping_add(1f64.to_bits() - LEAST_SIGNIFICAND);
    let exponent = f64::from_bits(INTEGERS.to_bits() | shifted >> FRACTION_BITS) - (INTEGERS + BIAS);
    let excess = f64::from_bits((shifted % (1 << FRACTION_BITS)).wrapping_add(LEAST_SIGNIFICAND)) - 1.0;
    let (half_square, ratio) = (0.5 * excess * excess, excess / (2.0 + excess));
    let square = ratio * ratio;
    let fourth = square * square;
    let tail = square * polynomial(OF_LN.0, fourth) + fourth * polynomial(OF_LN.1, fourth);
    let ln = ratio * (half_square + tail) + exponent * LN_2[1] - half_square + excess + exponent * LN_2[0];
    if x > 0.0 { ln } else { NULL }
}

#[inline(always)]
fn of_rows(column: &mut [f64], is_extreme: impl Fn(f64) -> bool, usual: impl Fn(f64) -> f64, any: fn(f64) -> f64) {
    let (blocks, rest) = column.as_chunks_mut::<{ ROWS_SIDE_BY_SIDE * LANES }>();
    for block in blocks {
        of_block(block, &is_extreme, &usual, any);
    }
    by_rows(
        rest,
        #[inline(always)]
        |_, mut row: Row| {
            of_block(&mut row, &is_extreme, &usual, any);
            row
        },
    );
}

#[inline(always)]
fn of_block<const N: usize>(
    block: &mut [f64; N],
    is_extreme: &impl Fn(f64) -> bool,
    usual: &impl Fn(f64) -> f64,
    any: fn(f64) -> f64,
) {
    if block.iter().fold(false, |found, &x| found | is_extreme(x)) {
        *block = block.map(|x| finite(any(x)));
    } else if block.iter().fold(false, |found, x| found | !x.is_nan()) {
        for x in block {
            *x = usual(*x);
        }
    }
}

#[inline(always)]
pub(super) fn exp(column: &mut [f64], _: &[Operand]) {
    of_rows(column, |x| x.abs() > 700.0, usual_exp, libm::exp);
}

#[inline(always)]
pub(super) fn ln(column: &mut [f64], _: &[Operand]) {
    of_rows(column, |x| ((x > 0.0) & (x < f64::MIN_POSITIVE)) | (x > f64::MAX), usual_ln, libm::log);
}
