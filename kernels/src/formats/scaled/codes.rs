//! The two kinds of code that are written, and the factors that go with a tile of them.

use crate::isa::{Isa, U32};
use crate::spec::{F32, Fields, Spec};

/// Values in a tile, whose few scratch copies stay in the first-level cache.
pub(crate) const TILE: usize = 2048;
/// Values that share a factor, at the least.
pub(crate) const RUN: usize = 16;

/// The bits of an f32 for each [`RUN`] of a tile.
pub(crate) type Factors = [u32; TILE / RUN];

/// The factors of the values from `at` on.
#[inline(always)]
pub(super) fn factors_at<I: Isa>(isa: I, factors: &[u32], at: usize) -> U32<I> {
    isa.splat_sixteens(factors[at / RUN], factors[(at + I::LANES - 1) / RUN])
}

pub(crate) trait Code {
    const FIELDS: Fields;
    /// As an f32.
    const LARGEST: u32;
    /// Whether two fit in a byte.
    const IS_PACKED: bool;

    /// The value of a code nearest to each magnitude. A tie may go either way.
    #[inline(always)]
    fn nearest<I: Isa>(isa: I, magnitude: U32<I>) -> U32<I> {
        let (clipped, least_normal) =
            (magnitude.min(Self::LARGEST), F32.bias + 1 - Self::FIELDS.bias);
        // Times `lift` its last place is that of the code, so adding that rounds.
        let size = clipped.max(least_normal << F32.mantissa);
        let lift = (F32.bias + F32.mantissa - Self::FIELDS.mantissa) << F32.mantissa;
        let sum = isa.mul_add(size, size.splat(lift), clipped);
        isa.mul_add(size, size.splat(lift | F32.sign), sum)
    }
}

pub(crate) struct E4M3;

impl Code for E4M3 {
    const FIELDS: Fields = Spec::E4M3.fields();
    const LARGEST: u32 = 448_f32.to_bits();
    const IS_PACKED: bool = false;
}

pub(crate) struct E2M1;

impl E2M1 {
    /// An 8-bit format in which its exponent and mantissa, moved up two places, have their values.
    pub const AS_BYTE: Spec = Spec { bias: 1, ..Spec::E4M3 };
    pub const SIGN: u32 = 8;
}

impl Code for E2M1 {
    const FIELDS: Fields = Spec { exponent: 2, mantissa: 1, ..Self::AS_BYTE }.fields();
    const LARGEST: u32 = 6_f32.to_bits();
    const IS_PACKED: bool = true;
}
