//! The decoders of the five families of formats.

use super::context::{Context, Path};
use super::encode::{Parts, Rounded, to_odd};
use super::fp8::{FP8_SIGN, Fp8Fields};
use super::source::Family;
use crate::conversion::Direction;
use crate::isa::lanes::{Lanes, V};
use crate::isa::{Isa, U16, U32};
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields, Spec};

/// f64.
pub struct Double;

impl Double {
    /// Rounds straight to a format with f32's range, which f32 itself has no bits to spare for.
    #[inline(always)]
    fn round<L: Lanes>(high: V<L>, low: V<L>, target: Fields, direction: Direction) -> V<L> {
        const EXTRA: u32 = 8;
        let top = Parts::new(high & F64_HIGH.magnitude, F64_HIGH, direction);
        let parts = Parts {
            exponent: top.exponent.min(F64_HIGH.bias + target.bias + 1),
            significand: to_odd(((top.significand << EXTRA) | (low >> (32 - EXTRA)), low << EXTRA)),
            precision: top.precision + EXTRA,
            bias: top.bias,
        };
        parts.encode(target, high.gt(F64_HIGH.magnitude), direction)
    }
}

impl Family for Double {
    const SIZE: usize = 8;

    /// Rounded to odd, and only for targets whose range is far inside f32's: a value beyond that
    /// range becomes some f32 near its end.
    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        if let (Some(single), Path::Fast) = (cx.isa.narrow_f64_to_odd(src), cx.path) {
            return single;
        }
        let (high, low) = cx.isa.load64(src);
        let magnitude = to_odd((high & F64_HIGH.magnitude, low));
        let excess = F32.mantissa - F64_HIGH.mantissa;
        let rebias = (F64_HIGH.bias - F32.bias) << F64_HIGH.mantissa;
        let clamped = magnitude.saturating_sub(rebias).min((F32.infinity - 1) >> excess);
        let mut single = clamped << excess;
        if cx.path != Path::Fast {
            single = single.max(magnitude.nonzero());
        }
        if cx.general() {
            let special = magnitude.gt(F64_HIGH.infinity - 1);
            single = special.select((magnitude << excess) & F32.magnitude, single);
        }
        single | (high & F32.sign)
    }

    #[inline(always)]
    fn to_f64<I: Isa>(cx: Context<I>, src: &[u8]) -> (U32<I>, U32<I>) {
        cx.isa.load64(src)
    }

    #[inline(always)]
    fn round_to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U32> {
        let (high, low) = cx.isa.load64(src);
        let excess = F32.mantissa - F64_HIGH.mantissa;
        let by_instruction = cx.direction == Direction::Nearest && !cx.general();
        let (sign, magnitude) = match cx.isa.narrow_f64(src) {
            Some(single) if by_instruction => (single & F32.sign, single & F32.magnitude),
            _ => (high & F32.sign, Self::round(high, low, F32, cx.direction)),
        };
        Rounded {
            sign,
            magnitude,
            code: magnitude | sign,
            payload: (high << excess) | (low >> (32 - excess)),
            ..Rounded::exact(to_odd((high, low)), F64_HIGH)
        }
    }

    #[inline(always)]
    fn round_to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        let (isa, (high, low)) = (cx.isa, cx.isa.load64(src));
        // The top 16 bits of an f64: its sign, its exponent and four bits of its mantissa.
        const TOP: Fields = Spec::ieee(11, 4).fields();
        let top = Rounded::exact(to_odd(isa.split(to_odd((high, low)))), TOP);
        let magnitude = isa.split(Self::round(high, low, BF16, cx.direction)).1;
        Rounded {
            magnitude,
            code: magnitude | top.sign,
            payload: isa.split(high >> (F64_HIGH.mantissa - BF16.mantissa)).1,
            ..top
        }
    }
}

/// f32.
pub struct Single;

impl Family for Single {
    const SIZE: usize = 4;

    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        cx.isa.load32(src)
    }
}

/// f16.
pub struct Half;

impl Half {
    /// Decodes the magnitudes of an IEEE format with a narrower exponent than f32's, in integers.
    #[inline(always)]
    pub(crate) fn decode<I: Isa>(isa: I, magnitude: U32<I>, source: Fields) -> U32<I> {
        let moved = magnitude << (F32.mantissa - source.mantissa);
        let normal = moved + ((F32.bias - source.bias) << F32.mantissa);
        let scale = (source.bias + source.mantissa - 1) << F32.mantissa;
        let subnormal = isa.integer_to_f32(magnitude).saturating_sub(scale);
        let finite = magnitude.gt(source.fraction).select(normal, subnormal);
        magnitude.gt(source.infinity - 1).select(moved | F32.infinity, finite)
    }
}

impl Family for Half {
    const SIZE: usize = 2;

    #[inline(always)]
    fn ranks<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        cx.isa.load16(src) & F16.magnitude
    }

    #[inline(always)]
    fn first_special<I: Isa>(_: Context<I>) -> u32 {
        F16.infinity
    }

    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        let (isa, zero, bits) = (cx.isa, cx.isa.zero16(), cx.isa.load16(src));
        match isa.widen_f16(bits) {
            Some(single) if cx.general() => {
                // Takes back the quiet bit that the instruction gave to a signalling NaN.
                let past_infinity = (bits & F16.magnitude) - (F16.infinity + 1);
                let added = bits.splat(F16.quiet - 1).gt(past_infinity).select(BF16.quiet, 0);
                single ^ isa.join(added, zero)
            }
            Some(single) => single,
            None => {
                let wide = isa.join(zero, bits);
                Self::decode(isa, wide & F16.magnitude, F16) | ((wide & F16.sign) << 16)
            }
        }
    }

    #[inline(always)]
    fn round_to_f16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        Rounded::exact(cx.isa.load16(src), F16)
    }
}

/// bf16.
pub struct Bf16;

impl Family for Bf16 {
    const SIZE: usize = 2;
    const WITHIN_BF16: bool = true;

    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        cx.isa.load16_high(src)
    }

    #[inline(always)]
    fn to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        cx.isa.load16(src)
    }
}

/// Every 8-bit format with at most three mantissa bits. Only the general pass decodes an infinity or
/// a NaN; the others learn of one from [`Family::ranks`].
pub struct Fp8;

impl Family for Fp8 {
    const SIZE: usize = 1;
    const WITHIN_BF16: bool = true;

    #[inline(always)]
    fn ranks<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        (cx.isa.load8(src) ^ cx.fp8.flip) & cx.fp8.keep
    }

    #[inline(always)]
    fn first_special<I: Isa>(cx: Context<I>) -> u32 {
        cx.fp8.first_special
    }

    /// With its fields at f16's, a code is an f16, subnormal or not, that is off by a power of two.
    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        let (isa, source, bits) = (cx.isa, cx.fp8.fields, cx.isa.load8(src));
        let shift = F16.mantissa - source.mantissa;
        // Under a shorter exponent the sign must move up a place, as adding it to itself does.
        let lagging_sign = if FP8_SIGN << shift == F16.sign { 0 } else { FP8_SIGN };
        let factor = (F32.bias + F16.bias - source.bias) << F32.mantissa;
        // f8e5m2fnuz has finite values where f16 has its NaNs.
        let fits = source.infinity << shift <= F16.infinity;
        match isa.widen_f16_times((bits + (bits & lagging_sign)) << shift, f32::from_bits(factor)) {
            Some(single) if fits && !cx.general() => single,
            _ => isa.join(Self::to_bf16(cx, src), isa.zero16()),
        }
    }

    #[inline(always)]
    fn to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        let Fp8Fields { fields: source, first_special, payload, special, .. } = cx.fp8;
        let bits = cx.isa.load8(src);
        let magnitude = bits & (FP8_SIGN - 1);
        let moved = magnitude << (BF16.mantissa - source.mantissa);
        let normal = moved + ((BF16.bias - source.bias) << BF16.mantissa);
        // A subnormal is its mantissa, as an integer, times the smallest subnormal.
        let scale = (source.bias + source.mantissa - 1) << BF16.mantissa;
        let mut decoded =
            magnitude.gt(source.fraction).select(normal, cx.isa.digit_to_bf16(magnitude, scale));
        if cx.general() {
            let is_special = Self::ranks(cx, src).gt(first_special - 1);
            decoded = is_special.select((moved & payload) | special, decoded);
        }
        decoded | ((bits << 8) & BF16.sign)
    }
}
