//! The two kinds of code that are written, and the factors that go with a tile of them.

use crate::formats::fp8;
use crate::isa::{Isa, U16, U32};
use crate::spec::{BF16, F32, Fields, Spec};

/// Values in a tile, whose few scratch copies stay in the first-level cache.
pub(crate) const TILE: usize = 2048;
/// Values that share a factor, at the least.
pub(crate) const RUN: usize = 16;
/// Values in a block with an E8M0 scale.
pub(crate) const MX: usize = 32;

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

    /// The nearest codes to bf16 magnitudes, each given as its bits less those of half the smallest code
    /// above zero, or as zero if it is below that. They saturate, up to the end of the largest's binade.
    fn from_bf16<I: Isa>(isa: I, above: U16<I>) -> U16<I>;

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

    #[inline(always)]
    fn from_bf16<I: Isa>(isa: I, above: U16<I>) -> U16<I> {
        // In these terms E4M3 is a format whose least normal value has the exponent 4.
        let moved = Fields { bias: BF16.bias - Self::FIELDS.mantissa, ..Self::FIELDS };
        fp8::nearest(isa, above, moved).min(Self::FIELDS.infinity - 1)
    }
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

    #[inline(always)]
    fn from_bf16<I: Isa>(isa: I, above: U16<I>) -> U16<I> {
        if I::LANES > 1 {
            // The codes begin at 1, 192, 289, 352, 417, 480 and 545, so each 64 values hold at most one
            // border. Their offset, less 128, moves it to 64 times its code.
            const OFFSETS: [u8; 16] = [191, 128, 64, 64, 31, 32, 31, 32, 31, 0, 0, 0, 0, 0, 0, 0];
            // An index's high byte is zero, and so finds the first offset.
            let excess = 128 + (u32::from(OFFSETS[0]) << 8);
            return (above + isa.look_up_bytes(above >> 6, &OFFSETS) - excess) >> 6;
        }
        // 0.5 and 1 lie 128 and 256 above 0.25, and from there on a code follows every 64. So this is
        // 128 times the code, except below 0.5, where all but zero round to the first.
        let steps = above + above.saturating_sub(256);
        // An odd result's last bit tips an exact half over, and nothing else.
        let code = ((steps | ((steps >> 7) & 1)) + 63) >> 7;
        code.max(above.nonzero()).min(7)
    }
}
