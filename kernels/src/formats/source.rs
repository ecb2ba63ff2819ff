//! What a decoder gives, and how that is rounded to each family of targets.
//!
//! Pairs meet in f32, or in bf16 where the target has 8 bits, since 16-bit lanes do twice the work.
//! A source that is wider than the meeting point comes in by rounding to odd.

use super::context::{Context, Path};
use super::encode::{Parts, Rounded, carry_to_nearest, round, to_odd};
use super::fp8::{self, FP8_SIGN};
use crate::conversion::Direction;
use crate::isa::{Isa, U16, U32};
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields};

/// Formats that share their code.
pub(crate) trait Family {
    /// Bytes in a value.
    const SIZE: usize;
    /// Whether every value is a bf16.
    const WITHIN_BF16: bool = false;

    /// The values as f32, with the bits of NaNs kept as they are.
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I>;

    /// Lanes that are [`Self::first_special`] or more just for an infinity or a NaN.
    #[inline(always)]
    fn ranks<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        Self::to_bf16(cx, src) & BF16.magnitude
    }

    #[inline(always)]
    fn first_special<I: Isa>(_: Context<I>) -> u32 {
        BF16.infinity
    }

    /// The values as bf16, rounded to odd.
    #[inline(always)]
    fn to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        to_odd(cx.isa.split(Self::to_f32(cx, src)))
    }

    /// The high and low words of the values as f64.
    #[inline(always)]
    fn to_f64<I: Isa>(cx: Context<I>, src: &[u8]) -> (U32<I>, U32<I>) {
        let bits = Self::to_f32(cx, src);
        let magnitude = bits & F32.magnitude;
        let subnormal = bits.splat(F32.implicit).gt(magnitude);
        // A subnormal is its mantissa, as an integer, times the smallest subnormal.
        let normal = subnormal.select(cx.isa.integer_to_f32(bits & F32.fraction), magnitude);
        let rebias = F64_HIGH.bias - F32.bias;
        let scaled = rebias - (F32.bias + F32.mantissa - 1);
        let offset = subnormal.select(scaled << F64_HIGH.mantissa, rebias << F64_HIGH.mantissa);
        let excess = F32.mantissa - F64_HIGH.mantissa;
        let special = F64_HIGH.infinity - (F32.infinity >> excess);
        let high = (normal >> excess) + magnitude.gt(F32.infinity - 1).select(special, offset);
        (magnitude.eq(0).select(0, high) | (bits & F32.sign), normal << (32 - excess))
    }

    #[inline(always)]
    fn round_to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U32> {
        Rounded::exact(Self::to_f32(cx, src), F32)
    }

    #[inline(always)]
    fn round_to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        if Self::WITHIN_BF16 {
            return Rounded::exact(Self::to_bf16(cx, src), BF16);
        }
        let (high, low) = cx.isa.split(Self::to_f32(cx, src));
        let top = Rounded::exact(high, BF16);
        let carry = match cx.direction {
            Direction::Nearest => carry_to_nearest((high, low)),
            _ => round((high, low), high.gt(BF16.magnitude), cx.direction) - high,
        };
        Rounded {
            magnitude: top.magnitude + carry,
            code: high + carry,
            class: to_odd((top.magnitude, low)),
            ..top
        }
    }

    #[inline(always)]
    fn round_to_f16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        let (isa, bits, brief) = (cx.isa, Self::to_f32(cx, src), Self::to_bf16(cx, src));
        let class = brief & BF16.magnitude;
        let (sign, magnitude) = match isa.narrow_f16(bits, cx.direction) {
            Some(half) if cx.direction == Direction::Nearest || cx.path == Path::Fast => {
                (half & F16.sign, half & F16.magnitude)
            }
            Some(half) => {
                // The instruction rounds some overflows to the largest value, which hides them,
                // and under denormals-are-zero it does not round a subnormal away from zero.
                let beyond = class.gt(((BF16.bias + F16.bias + 1) << BF16.mantissa) - 1);
                let [if_positive, if_negative] = cx.direction.grows();
                let least = half.gt(F16.magnitude).select(if_negative as u32, if_positive as u32);
                let magnitude = (half & F16.magnitude).max(least.min(class));
                (half & F16.sign, beyond.select(F16.infinity, magnitude))
            }
            None => {
                let parts = Parts::new(bits & F32.magnitude, F32, cx.direction);
                let code = parts.encode(F16, bits.gt(F32.magnitude), cx.direction);
                (isa.split(bits).0 & F16.sign, isa.split(code.min(F16.infinity)).1)
            }
        };
        let payload = isa.split(bits >> (F32.mantissa - F16.mantissa)).1;
        let code = magnitude | sign;
        Rounded { sign, magnitude, code, class, infinite_class: BF16.infinity, payload }
    }

    /// Rounds to the 8-bit format `target`.
    #[inline(always)]
    fn round_to_fp8<I: Isa>(cx: Context<I>, src: &[u8], target: Fields) -> Rounded<I::U16> {
        let bits = Self::to_bf16(cx, src);
        let class = bits & BF16.magnitude;
        let magnitude = if cx.direction == Direction::Nearest && !cx.general() {
            fp8::nearest(cx.isa, class, target)
        } else {
            let parts = Parts::new(class, BF16, cx.direction);
            parts.encode(target, bits.gt(BF16.magnitude), cx.direction)
        };
        let sign = (bits >> 8) & FP8_SIGN;
        Rounded {
            sign,
            magnitude,
            code: fp8::with_sign(magnitude, sign, target),
            class,
            infinite_class: BF16.infinity,
            payload: bits >> (BF16.mantissa - target.mantissa),
        }
    }
}
