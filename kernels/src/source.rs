//! The decoders: how each family of formats is read, and rounded to each family of targets.
//!
//! Pairs meet in f32, or in bf16 where the target has 8 bits, since 16-bit lanes do twice the work.
//! A source that is wider than the meeting point comes in by rounding to odd.

use crate::encode::{Parts, Rounded, round, to_odd};
use crate::isa::{Isa, U16, U32};
use crate::lanes::{Lanes, V};
use crate::quarter::{self, BYTE_SIGN, ByteFormat};
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields};
use crate::tile::Effort;
use crate::{Direction, Spec};

/// What a decoder needs besides the bytes. Most of it is constant once a pass is inlined.
#[derive(Clone, Copy)]
pub(crate) struct Context<I> {
    pub isa: I,
    pub direction: Direction,
    pub effort: Effort,
    pub byte: ByteFormat,
}

impl<I> Context<I> {
    #[inline(always)]
    pub fn new(isa: I, source: Spec, direction: Direction, effort: Effort) -> Self {
        Self { isa, direction, effort, byte: ByteFormat::new(source) }
    }

    #[inline(always)]
    pub fn careful(&self) -> bool {
        self.effort == Effort::Careful
    }
}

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
        let magnitude = high & BF16.magnitude;
        Rounded {
            magnitude: round((magnitude, low), high.gt(BF16.magnitude), cx.direction),
            class: to_odd((magnitude, low)),
            ..Rounded::exact(high, BF16)
        }
    }

    #[inline(always)]
    fn round_to_f16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        let (isa, bits, brief) = (cx.isa, Self::to_f32(cx, src), Self::to_bf16(cx, src));
        let class = brief & BF16.magnitude;
        let (sign, magnitude) = match isa.narrow_f16(bits, cx.direction) {
            Some(half) if cx.direction == Direction::Nearest || cx.effort == Effort::Plain => {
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
        Rounded { sign, magnitude, class, infinite_class: BF16.infinity, payload }
    }

    /// Rounds to the 8-bit format `target`.
    #[inline(always)]
    fn round_to_byte<I: Isa>(cx: Context<I>, src: &[u8], target: Fields) -> Rounded<I::U16> {
        let bits = Self::to_bf16(cx, src);
        let class = bits & BF16.magnitude;
        let magnitude = if cx.direction == Direction::Nearest && !cx.careful() {
            quarter::nearest(cx.isa, class, target)
        } else {
            let parts = Parts::new(class, BF16, cx.direction);
            parts.encode(target, bits.gt(BF16.magnitude), cx.direction)
        };
        Rounded {
            sign: (bits >> 8) & BYTE_SIGN,
            magnitude,
            class,
            infinite_class: BF16.infinity,
            payload: bits >> (BF16.mantissa - target.mantissa),
        }
    }
}

/// f64.
pub(crate) struct Double;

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
        if let (Some(single), Effort::Plain) = (cx.isa.narrow_f64_to_odd(src), cx.effort) {
            return single;
        }
        let (high, low) = cx.isa.load64(src);
        let magnitude = to_odd((high & F64_HIGH.magnitude, low));
        let excess = F32.mantissa - F64_HIGH.mantissa;
        let rebias = (F64_HIGH.bias - F32.bias) << F64_HIGH.mantissa;
        let clamped = magnitude.saturating_sub(rebias).min((F32.infinity - 1) >> excess);
        let mut single = clamped << excess;
        if cx.effort != Effort::Plain {
            single = single.max(magnitude.nonzero());
        }
        if cx.careful() {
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
        let by_instruction = cx.direction == Direction::Nearest && !cx.careful();
        let (sign, magnitude) = match cx.isa.narrow_f64(src) {
            Some(single) if by_instruction => (single & F32.sign, single & F32.magnitude),
            _ => (high & F32.sign, Self::round(high, low, F32, cx.direction)),
        };
        Rounded {
            sign,
            magnitude,
            payload: (high << excess) | (low >> (32 - excess)),
            ..Rounded::exact(to_odd((high, low)), F64_HIGH)
        }
    }

    #[inline(always)]
    fn round_to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> Rounded<I::U16> {
        let (isa, (high, low)) = (cx.isa, cx.isa.load64(src));
        // The top 16 bits of an f64: its sign, its exponent and four bits of its mantissa.
        const TOP: Fields = Spec::ieee(11, 4).fields();
        Rounded {
            magnitude: isa.split(Self::round(high, low, BF16, cx.direction)).1,
            payload: isa.split(high >> (F64_HIGH.mantissa - BF16.mantissa)).1,
            ..Rounded::exact(to_odd(isa.split(to_odd((high, low)))), TOP)
        }
    }
}

/// f32.
pub(crate) struct Single;

impl Family for Single {
    const SIZE: usize = 4;

    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        cx.isa.load32(src)
    }
}

/// f16.
pub(crate) struct Half;

impl Half {
    /// Decodes the magnitudes of an IEEE format with a narrower exponent than f32's, in integers.
    #[inline(always)]
    pub fn decode<I: Isa>(isa: I, magnitude: U32<I>, source: Fields) -> U32<I> {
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
            Some(single) if cx.careful() => {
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
pub(crate) struct Brain;

impl Family for Brain {
    const SIZE: usize = 2;
    const WITHIN_BF16: bool = true;

    #[inline(always)]
    fn to_f32<I: Isa>(cx: Context<I>, src: &[u8]) -> U32<I> {
        cx.isa.join(cx.isa.load16(src), cx.isa.zero16())
    }

    #[inline(always)]
    fn to_bf16<I: Isa>(cx: Context<I>, src: &[u8]) -> U16<I> {
        cx.isa.load16(src)
    }
}
