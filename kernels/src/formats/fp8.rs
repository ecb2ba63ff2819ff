//! The 8-bit formats, which share their code and bring their constants at run time.

use crate::isa::lanes::{Lanes, V};
use crate::isa::{Isa, U16, U32};
use crate::spec::{BF16, F32, Fields, Spec, Specials};

pub(crate) const FP8_SIGN: u32 = 0x80;

/// The constants for decoding an 8-bit source, worked out before the loop.
#[derive(Clone, Copy)]
pub(crate) struct Fp8Fields {
    pub fields: Fields,
    /// A code is not finite if `(code ^ flip) & keep` is `first_special` or more.
    pub flip: u32,
    pub keep: u32,
    pub first_special: u32,
    /// The payload bits that such a code keeps as a bf16, and the bits that it gains.
    pub payload: u32,
    pub special: u32,
}

impl Fp8Fields {
    #[inline(always)]
    pub fn new(source: Spec) -> Self {
        let fields = source.fields();
        let (flip, keep, first_special) = match source.specials {
            // Flipping the magnitude turns the one NaN, `80`, into `FF`.
            Specials::FiniteUnsignedZero => (FP8_SIGN - 1, 0xFF, 0xFF),
            _ => (0, FP8_SIGN - 1, fields.infinity),
        };
        let (payload, special) = match source.specials {
            Specials::Ieee => (BF16.fraction, BF16.infinity),
            _ => (0, BF16.infinity | BF16.quiet),
        };
        Self { fields, flip, keep, first_special, payload, special }
    }
}

/// The nearest codes to bf16 magnitudes, or [`FP8_SIGN`] for all beyond it. It is shorter than the
/// general encoder, since a lane has room for a code and for every dropped bit that matters.
#[inline(always)]
pub(crate) fn nearest<I: Isa>(isa: I, magnitude: U16<I>, target: Fields) -> U16<I> {
    const POINT: u32 = 8;
    let (least_normal, excess) = (BF16.bias + 1 - target.bias, BF16.mantissa - target.mantissa);
    // Rebiased, a value is at least its significand in the normal range, and less below it.
    let rebiased = magnitude.saturating_sub((least_normal - 1) << BF16.mantissa);
    let significand = (magnitude & BF16.fraction) | BF16.implicit;
    let code = rebiased.max(significand).min(FP8_SIGN << excess);
    let below = magnitude.splat(least_normal).saturating_sub(magnitude >> BF16.mantissa);
    // Bits fall out only for values under half the smallest subnormal, which become zero anyway.
    let fixed = isa.shift_up_and_down(code, POINT - excess, below);
    // An odd result's last bit tips an exact half over, and nothing else.
    ((fixed | ((fixed >> POINT) & 1)) + ((1 << (POINT - 1)) - 1)) >> POINT
}

/// The nearest codes to f32 magnitudes below [`least_doubtful`], packed. The thread's floating-point
/// mode must round to nearest; it may flush subnormals, which become zero anyway.
///
/// Each magnitude is added to a float whose last place is that of its code. The addition then does
/// the rounding, and leaves the code's significand in the sum's low half and its exponent in the high.
#[inline(always)]
pub(crate) fn nearest_by_addition<I: Isa>(isa: I, magnitude: U32<I>, target: Fields) -> U16<I> {
    let (least_normal, excess) = (F32.bias + 1 - target.bias, F32.mantissa - target.mantissa);
    let power = (magnitude & F32.infinity).max(least_normal << F32.mantissa);
    // The low half starts below zero by what the least exponent will add. That is even, as ties need.
    let start = 0x1_0000 - ((least_normal + excess) << target.mantissa);
    let sum =
        isa.mul_add(power, power.splat((F32.bias + excess) << F32.mantissa | start), magnitude);
    isa.pack_sum(sum, BF16.mantissa - target.mantissa)
}

/// The f32 half a step above the largest value. Every magnitude below it rounds into the range.
#[inline(always)]
pub(crate) fn least_doubtful(target: Fields) -> u32 {
    let rebiased = target.infinity + ((F32.bias - target.bias) << target.mantissa);
    (2 * rebiased - 1) << (F32.mantissa - target.mantissa - 1)
}

/// What a magnitude must gain to have the bit of a sign that it may keep. Where −0 would be NaN, zero
/// does not get there.
#[inline(always)]
pub(crate) fn sign_lift(target: Fields) -> u32 {
    FP8_SIGN - u32::from(target.infinity == FP8_SIGN)
}

/// The codes for magnitudes and their signs.
#[inline(always)]
pub(crate) fn with_sign<L: Lanes>(magnitude: V<L>, sign: V<L>, target: Fields) -> V<L> {
    magnitude | (sign & (magnitude + sign_lift(target)))
}
