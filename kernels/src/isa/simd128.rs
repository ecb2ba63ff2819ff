//! The WebAssembly backend, for builds that enable `simd128`, 16 values at a time.
//!
//! WebAssembly has one floating-point mode, but leaves the bits of a NaN that arithmetic gives to the
//! engine. So no result here comes from arithmetic on a NaN.

use core::arch::wasm32::*;

use super::lanes::{Lanes, Pair, V, intrinsics};
use super::register::{Register, registers};
use super::traits::{Digits, Float, Isa, Pass, U16, U32};
use crate::conversion::Direction;
use crate::output::Byte;
use crate::spec::{BF16, F16, F32};

registers!(v128);

#[derive(Clone, Copy)]
pub(crate) struct U16x8(v128);

impl Lanes for U16x8 {
    const BITS: u32 = 16;
    type Mask = v128;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(u16x8_splat(value as u16)) }
        fn and(self, other: Self) -> Self { Self(v128_and(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(v128_or(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(v128_xor(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(u16x8_add(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(u16x8_sub(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(u16x8_min(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(u16x8_max(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(u16x8_shl(self.0, count)) }
        fn shr(self, count: u32) -> Self { Self(u16x8_shr(self.0, count)) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            // No shift has a count for each lane, but the halves of a product with 2^rest are the
            // same. Byte `rest` of the table is that power's low byte, and byte `rest ^ 8` its high one.
            let table = u8x16(1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0);
            let rest = self.splat(16).sub(counts);
            let power = u8x16_swizzle(table, rest.or(rest.shl(8)).xor(self.splat(8 << 8)).0);
            let (a, b) = (u32x4_extmul_low_u16x8(self.0, power), u32x4_extmul_high_u16x8(self.0, power));
            (Self(u16x8_narrow_i32x4(u32x4_shr(a, 16), u32x4_shr(b, 16))), Self(u16x8_mul(self.0, power)))
        }
        fn eq(self, other: Self) -> v128 { u16x8_eq(self.0, other.0) }
        fn gt(self, other: Self) -> v128 { u16x8_gt(self.0, other.0) }
        fn select(self, mask: v128, other: Self) -> Self { Self(v128_bitselect(self.0, other.0, mask)) }
        fn any(self, mask: v128) -> bool { v128_any_true(mask) }
        fn either(self, a: v128, b: v128) -> v128 { v128_or(a, b) }
        fn increment(self, mask: v128) -> Self { self.sub(Self(mask)) }
        fn sum(self) -> u32 { U32x4(u32x4_extadd_pairwise_u16x8(self.0)).sum() }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct U32x4(v128);

impl Lanes for U32x4 {
    const BITS: u32 = 32;
    type Mask = v128;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(u32x4_splat(value)) }
        fn and(self, other: Self) -> Self { Self(v128_and(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(v128_or(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(v128_xor(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(u32x4_add(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(u32x4_sub(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(u32x4_min(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(u32x4_max(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(u32x4_shl(self.0, count)) }
        fn shr(self, count: u32) -> Self { Self(u32x4_shr(self.0, count)) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            // As for 16 bits, with four tables' worth of the power picked by each byte's place.
            let table = u8x16(1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0, 0);
            let rest = u32x4_mul(self.splat(32).sub(counts).0, u32x4_splat(0x0101_0101));
            let power = u8x16_swizzle(table, v128_xor(rest, u32x4_splat(0x1810_0800)));
            let (a, b) = (u64x2_extmul_low_u32x4(self.0, power), u64x2_extmul_high_u32x4(self.0, power));
            (Self(u32x4_shuffle::<1, 3, 5, 7>(a, b)), Self(u32x4_shuffle::<0, 2, 4, 6>(a, b)))
        }
        fn eq(self, other: Self) -> v128 { u32x4_eq(self.0, other.0) }
        fn gt(self, other: Self) -> v128 { u32x4_gt(self.0, other.0) }
        fn select(self, mask: v128, other: Self) -> Self { Self(v128_bitselect(self.0, other.0, mask)) }
        fn any(self, mask: v128) -> bool { v128_any_true(mask) }
        fn either(self, a: v128, b: v128) -> v128 { v128_or(a, b) }
        fn increment(self, mask: v128) -> Self { self.sub(Self(mask)) }
        fn sum(self) -> u32 {
            let two = u32x4_add(self.0, u32x4_shuffle::<2, 3, 0, 1>(self.0, self.0));
            u32x4_extract_lane::<0>(two).wrapping_add(u32x4_extract_lane::<1>(two))
        }
    }
}

/// Eight 32-bit lanes: as many as one register has of 16 bits.
type Eight = Pair<U32x4>;

#[derive(Clone, Copy)]
pub(crate) struct Simd128(());

impl Simd128 {
    intrinsics! {
        fn odd_and_even(self, [a, b, c, d]: [v128; 4]) -> (Eight, Eight) {
            (
                Pair(U32x4(u32x4_shuffle::<1, 3, 5, 7>(a, b)), U32x4(u32x4_shuffle::<1, 3, 5, 7>(c, d))),
                Pair(U32x4(u32x4_shuffle::<0, 2, 4, 6>(a, b)), U32x4(u32x4_shuffle::<0, 2, 4, 6>(c, d))),
            )
        }
        fn interleave(self, odd: U32x4, even: U32x4) -> [v128; 2] {
            [u32x4_shuffle::<0, 4, 1, 5>(even.0, odd.0), u32x4_shuffle::<2, 6, 3, 7>(even.0, odd.0)]
        }
        fn split_eight(self, Pair(a, b): Eight) -> (U16x8, U16x8) {
            (
                U16x8(u16x8_shuffle::<1, 3, 5, 7, 9, 11, 13, 15>(a.0, b.0)),
                U16x8(u16x8_shuffle::<0, 2, 4, 6, 8, 10, 12, 14>(a.0, b.0)),
            )
        }
        fn join_eight(self, high: U16x8, low: U16x8) -> Eight {
            Pair(
                U32x4(u16x8_shuffle::<0, 8, 1, 9, 2, 10, 3, 11>(low.0, high.0)),
                U32x4(u16x8_shuffle::<4, 12, 5, 13, 6, 14, 7, 15>(low.0, high.0)),
            )
        }
        fn narrow_doubles(self, a: v128, b: v128) -> v128 {
            u64x2_shuffle::<0, 2>(f32x4_demote_f64x2_zero(a), f32x4_demote_f64x2_zero(b))
        }
    }

    #[inline(always)]
    fn quarters(self, V(Pair(Pair(a, b), Pair(c, d))): U32<Self>) -> [v128; 4] {
        [a.0, b.0, c.0, d.0]
    }

    #[inline(always)]
    fn whole(self, [a, b, c, d]: [v128; 4]) -> U32<Self> {
        V(Pair(Pair(U32x4(a), U32x4(b)), Pair(U32x4(c), U32x4(d))))
    }

    /// Applies an instruction to each register of two blocks.
    #[inline(always)]
    fn each(self, a: U32<Self>, b: U32<Self>, apply: impl Fn(v128, v128) -> v128) -> U32<Self> {
        let (a, b) = (self.quarters(a), self.quarters(b));
        self.whole([apply(a[0], b[0]), apply(a[1], b[1]), apply(a[2], b[2]), apply(a[3], b[3])])
    }

    /// The sum of each lane's signed halves, times the halves of `weights`.
    #[inline(always)]
    fn weigh(self, lanes: U32<Self>, weights: u32) -> U32<Self> {
        self.each(lanes, lanes.splat(weights), |a, b| i32x4_dot_i16x8(a, b))
    }
}

impl Isa for Simd128 {
    const NAME: &str = "simd128";
    const LANES: usize = 16;
    const CONVERTS_F16: bool = true;
    type U16 = Pair<U16x8>;
    type U32 = Pair<Eight>;

    #[inline(never)]
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report {
        P::run(Self(()), context, src, dst)
    }

    intrinsics! {
        fn zero16(self) -> U16<Self> { V(Pair(U16x8(u16x8_splat(0)), U16x8(u16x8_splat(0)))) }
        fn split(self, V(Pair(a, b)): U32<Self>) -> (U16<Self>, U16<Self>) {
            let (a, b) = (self.split_eight(a), self.split_eight(b));
            (V(Pair(a.0, b.0)), V(Pair(a.1, b.1)))
        }
        fn join(self, V(high): U16<Self>, V(low): U16<Self>) -> U32<Self> {
            V(Pair(self.join_eight(high.0, low.0), self.join_eight(high.1, low.1)))
        }
        fn integer_to_f32(self, lanes: U32<Self>) -> U32<Self> { self.each(lanes, lanes, |a, _| f32x4_convert_i32x4(a)) }
        fn shift_up_and_down(self, V(Pair(a, b)): U16<Self>, up: u32, down: U16<Self>) -> U16<Self> {
            // Byte i is 2^(i − 1). A lane's high byte is zero, and so finds a zero.
            let table = u8x16(0, 1, 2, 4, 8, 16, 32, 64, 128, 0, 0, 0, 0, 0, 0, 0);
            let V(Pair(c, d)) = down.splat(up + 1).saturating_sub(down);
            V(Pair(U16x8(u16x8_mul(a.0, u8x16_swizzle(table, c.0))), U16x8(u16x8_mul(b.0, u8x16_swizzle(table, d.0)))))
        }
        fn any_nan(self, lanes: U32<Self>) -> bool {
            let [a, b, c, d] = self.quarters(lanes & F32.magnitude);
            v128_any_true(i32x4_gt(i32x4_max(i32x4_max(a, b), i32x4_max(c, d)), u32x4_splat(F32.infinity)))
        }
        fn float(self, a: U32<Self>, operation: Float, b: U32<Self>) -> U32<Self> {
            self.each(a, b, |a, b| match operation {
                Float::Add => f32x4_add(a, b),
                Float::Subtract => f32x4_sub(a, b),
                Float::Multiply => f32x4_mul(a, b),
                Float::Divide => f32x4_div(a, b),
            })
        }
        fn mul_add(self, a: U32<Self>, b: U32<Self>, c: U32<Self>) -> U32<Self> {
            self.each(self.each(a, b, |a, b| f32x4_mul(a, b)), c, |a, b| f32x4_add(a, b))
        }
        fn pack(self, lanes: U32<Self>) -> U16<Self> {
            let [a, b, c, d] = self.quarters(lanes);
            V(Pair(U16x8(i16x8_narrow_i32x4(a, b)), U16x8(i16x8_narrow_i32x4(c, d))))
        }
        fn pack_sum(self, lanes: U32<Self>, shift: u32) -> U16<Self> { self.pack(self.weigh(lanes, 1 << 16 | 1 << shift)) >> shift }
        fn pack_bytes(self, V(Pair(a, b)): U16<Self>, V(Pair(c, d)): U16<Self>) -> U16<Self> {
            V(Pair(U16x8(i8x16_narrow_i16x8(a.0, b.0)), U16x8(i8x16_narrow_i16x8(c.0, d.0))))
        }
    }

    #[inline(always)]
    fn look_up_bytes(self, V(Pair(a, b)): U16<Self>, table: &[u8; 16]) -> U16<Self> {
        let table: v128 = Register::read(table);
        V(Pair(U16x8(u8x16_swizzle(table, a.0)), U16x8(u8x16_swizzle(table, b.0))))
    }

    #[inline(always)]
    fn look_up<'a>(
        self,
        V(Pair(a, b)): U16<Self>,
        table: impl Fn(usize) -> &'a Digits,
    ) -> U16<Self> {
        let one = |digits: U16x8, &[a, b, c, d, e, f, g, h]: &Digits| {
            // Digit d needs bytes 2d and 2d + 1 of its table.
            let bytes = v128_or(u16x8_mul(digits.0, u16x8_splat(0x0202)), u16x8_splat(0x0100));
            U16x8(u8x16_swizzle(u16x8(a, b, c, d, e, f, g, h), bytes))
        };
        V(Pair(one(a, table(0)), one(b, table(1))))
    }
    #[inline(always)]
    fn load8(self, src: &[u8]) -> U16<Self> {
        let bytes = Register::read(src);
        V(Pair(U16x8(u16x8_extend_low_u8x16(bytes)), U16x8(u16x8_extend_high_u8x16(bytes))))
    }
    #[inline(always)]
    fn load16(self, src: &[u8]) -> U16<Self> {
        let [a, b] = Register::read(src);
        V(Pair(U16x8(a), U16x8(b)))
    }
    #[inline(always)]
    fn load32(self, src: &[u8]) -> U32<Self> {
        self.whole(Register::read(src))
    }
    #[inline(always)]
    fn load64(self, src: &[u8]) -> (U32<Self>, U32<Self>) {
        let [first, second] = Register::read(src);
        let (first, second) = (self.odd_and_even(first), self.odd_and_even(second));
        (V(Pair(first.0, second.0)), V(Pair(first.1, second.1)))
    }
    #[inline(always)]
    fn narrow_f64(self, src: &[u8]) -> Option<U32<Self>> {
        let doubles: [[v128; 2]; 4] = Register::read(src);
        Some(self.whole(doubles.map(|[a, b]| self.narrow_doubles(a, b))))
    }
    #[inline(always)]
    fn store_as_f64(self, lanes: U32<Self>, dst: &mut [Byte]) -> bool {
        let widen = |singles| f64x2_promote_low_f32x4(singles);
        self.quarters(lanes).map(|a| [widen(a), widen(u64x2_shuffle::<1, 1>(a, a))]).write(dst);
        true
    }
    #[inline(always)]
    fn store8(self, V(Pair(a, b)): U16<Self>, dst: &mut [Byte]) {
        u8x16_narrow_i16x8(a.0, b.0).write(dst);
    }
    #[inline(always)]
    fn store16(self, V(Pair(a, b)): U16<Self>, dst: &mut [Byte]) {
        [a.0, b.0].write(dst);
    }
    #[inline(always)]
    fn store32(self, lanes: U32<Self>, dst: &mut [Byte]) {
        self.quarters(lanes).write(dst);
    }
    #[inline(always)]
    fn store64(self, V(Pair(a, b)): U32<Self>, V(Pair(c, d)): U32<Self>, dst: &mut [Byte]) {
        let pairs = [(a.0, c.0), (a.1, c.1), (b.0, d.0), (b.1, d.1)];
        pairs.map(|(high, low)| self.interleave(high, low)).write(dst);
    }

    /// A subnormal is taken as the least normal plus itself, and a subtraction takes that off again.
    #[inline(always)]
    fn widen_f16(self, lanes: U16<Self>) -> Option<U32<Self>> {
        const REBIAS: u32 = (BF16.bias - F16.bias) << BF16.mantissa;
        const EXCESS: u32 = F16.mantissa - BF16.mantissa;
        let (magnitude, zero) = (lanes & F16.magnitude, self.zero16());
        let subnormal = lanes.splat(F16.implicit).gt(magnitude);
        let high = (magnitude >> EXCESS) + REBIAS + subnormal.select(BF16.implicit, 0);
        let surplus = self.join(subnormal.select(REBIAS + BF16.implicit, 0), zero);
        let finite =
            self.each(self.join(high, lanes << (16 - EXCESS)), surplus, |a, b| f32x4_sub(a, b));
        let special = magnitude.gt(F16.infinity - 1).select(BF16.infinity, 0)
            | magnitude.gt(F16.infinity).select(BF16.quiet, 0);
        Some(finite | self.join(special | (lanes & F16.sign), zero))
    }

    /// Adding a float whose last place is that of the f16 does the rounding, and leaves the
    /// significand in the sum's low half and the exponent in its high one.
    #[inline(always)]
    fn narrow_f16(self, lanes: U32<Self>, direction: Direction) -> Option<U16<Self>> {
        const LEAST_NORMAL: u32 = F32.bias + 1 - F16.bias;
        const EXCESS: u32 = F32.mantissa - F16.mantissa;
        const BEYOND: u32 = (F32.bias + F16.bias + 1) << F32.mantissa;
        if direction != Direction::Nearest {
            return None;
        }
        let magnitude = lanes & F32.magnitude;
        let clamped = magnitude.min(BEYOND);
        let power = (clamped & F32.infinity).max(LEAST_NORMAL << F32.mantissa);
        let sum = self.each(clamped, power + (EXCESS << F32.mantissa), |a, b| f32x4_add(a, b));
        let weighed = self.weigh(sum, 1 << (16 + F16.mantissa - BF16.mantissa) | 1);
        let mut code = self.pack(weighed - ((LEAST_NORMAL + EXCESS) << F16.mantissa));
        if self.any_nan(lanes) {
            let payload = ((lanes >> EXCESS) & F16.fraction) | F16.quiet;
            code = code | self.pack(magnitude.gt(F32.infinity).select(payload, 0));
        }
        Some(code | (self.pack(lanes) & F16.sign))
    }
}
