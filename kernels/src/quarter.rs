//! The 8-bit formats, which share their code and bring their constants at run time.

use crate::isa::{Isa, U16, U32};
use crate::source::{Context, Family};
use crate::spec::{BF16, F16, F32, Fields};
use crate::{Spec, Specials};

pub(crate) const BYTE_SIGN: u32 = 0x80;

/// The constants for decoding an 8-bit source, worked out before the loop.
#[derive(Clone, Copy)]
pub(crate) struct ByteFormat {
    fields: Fields,
    /// A code is not finite if `(code ^ flip) & keep` is `first_special` or more.
    flip: u32,
    keep: u32,
    first_special: u32,
    /// The payload bits that such a code keeps as a bf16, and the bits that it gains.
    payload: u32,
    special: u32,
}

impl ByteFormat {
    #[inline(always)]
    pub fn new(source: Spec) -> Self {
        let fields = source.fields();
        let (flip, keep, first_special) = match source.specials {
            // Flipping the magnitude turns the one NaN, `80`, into `FF`.
            Specials::FiniteUnsignedZero => (BYTE_SIGN - 1, 0xFF, 0xFF),
            _ => (0, BYTE_SIGN - 1, fields.infinity),
        };
        let (payload, special) = match source.specials {
            Specials::Ieee => (BF16.fraction, BF16.infinity),
            _ => (0, BF16.infinity | BF16.quiet),
        };
        Self { fields, flip, keep, first_special, payload, special }
    }
}

/// Every 8-bit format with at most three mantissa bits. Only the careful pass decodes an infinity or
/// a NaN; the others learn of one from [`Family::ranks`].
pub(crate) struct Quarter;

impl Family for Quarter {
    const SIZE: usize = 1;
    const WITHIN_BF16: bool = true;

    #[inline(always)]
    fn ranks<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        (cx.isa.load8(src) ^ cx.byte.flip) & cx.byte.keep
    }

    #[inline(always)]
    fn first_special<I: Isa>(cx: Context<I>) -> u32 {
        cx.byte.first_special
    }

    /// With its fields at f16's, a code is an f16, subnormal or not, that is off by a power of two.
    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        let (isa, source, bits) = (cx.isa, cx.byte.fields, cx.isa.load8(src));
        let shift = F16.mantissa - source.mantissa;
        // Under a shorter exponent the sign must move up a place, as adding it to itself does.
        let lagging_sign = if BYTE_SIGN << shift == F16.sign { 0 } else { BYTE_SIGN };
        let factor = (F32.bias + F16.bias - source.bias) << F32.mantissa;
        // f8e5m2fnuz has finite values where f16 has its NaNs.
        let fits = source.infinity << shift <= F16.infinity;
        match isa.widen_f16_times((bits + (bits & lagging_sign)) << shift, f32::from_bits(factor)) {
            Some(single) if fits && !cx.careful() => single,
            _ => isa.join(Self::to_bf16(cx, src), isa.zero16()),
        }
    }

    #[inline(always)]
    fn to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        let ByteFormat { fields: source, first_special, payload, special, .. } = cx.byte;
        let bits = cx.isa.load8(src);
        let magnitude = bits & (BYTE_SIGN - 1);
        let moved = magnitude << (BF16.mantissa - source.mantissa);
        let normal = moved + ((BF16.bias - source.bias) << BF16.mantissa);
        // A subnormal is its mantissa, as an integer, times the smallest subnormal.
        let scale = (source.bias + source.mantissa - 1) << BF16.mantissa;
        let mut decoded =
            magnitude.gt(source.fraction).select(normal, cx.isa.digit_to_bf16(magnitude, scale));
        if cx.careful() {
            let is_special = Self::ranks(cx, src).gt(first_special - 1);
            decoded = is_special.select((moved & payload) | special, decoded);
        }
        decoded | ((bits << 8) & BF16.sign)
    }
}

/// The nearest codes to bf16 magnitudes, or [`BYTE_SIGN`] for all beyond it. It is shorter than the
/// general encoder, since a lane has room for a code and for every dropped bit that matters.
#[inline(always)]
pub(crate) fn nearest<I: Isa>(isa: I, magnitude: U16<I>, target: Fields) -> U16<I> {
    const POINT: u32 = 8;
    let (least_normal, excess) = (BF16.bias + 1 - target.bias, BF16.mantissa - target.mantissa);
    // Rebiased, a value is at least its significand in the normal range, and less below it.
    let rebiased = magnitude.saturating_sub((least_normal - 1) << BF16.mantissa);
    let significand = (magnitude & BF16.fraction) | BF16.implicit;
    let code = rebiased.max(significand).min(BYTE_SIGN << excess);
    let below = magnitude.splat(least_normal).saturating_sub(magnitude >> BF16.mantissa);
    // Bits fall out only for values under half the smallest subnormal, which become zero anyway.
    let fixed = isa.shift_up_and_down(code, POINT - excess, below);
    // An odd result's last bit tips an exact half over, and nothing else.
    ((fixed | ((fixed >> POINT) & 1)) + ((1 << (POINT - 1)) - 1)) >> POINT
}
