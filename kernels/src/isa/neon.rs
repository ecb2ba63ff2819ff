//! The NEON backend, for every 64-bit Arm CPU, 16 values at a time. It needs no FEAT_FP16.

use core::arch::aarch64::*;
use core::arch::asm;
use core::mem::transmute;

use super::lanes::{Lanes, Pair, V, intrinsics};
use super::register::{Register, registers};
use super::traits::{BF16_DIGITS, Digits, Float, Isa, Pass, U16, U32};
use crate::conversion::Direction;
use crate::output::Byte;

registers!(uint8x16_t, uint16x8_t, uint32x4_t, float64x2_t);

impl Lanes for uint16x8_t {
    const BITS: u32 = 16;
    type Mask = Self;

    intrinsics! {
        fn splat(self, value: u32) -> Self { vdupq_n_u16(value as u16) }
        fn and(self, other: Self) -> Self { vandq_u16(self, other) }
        fn or(self, other: Self) -> Self { vorrq_u16(self, other) }
        fn xor(self, other: Self) -> Self { veorq_u16(self, other) }
        fn add(self, other: Self) -> Self { vaddq_u16(self, other) }
        fn sub(self, other: Self) -> Self { vsubq_u16(self, other) }
        fn min(self, other: Self) -> Self { vminq_u16(self, other) }
        fn max(self, other: Self) -> Self { vmaxq_u16(self, other) }
        fn shl(self, count: u32) -> Self { vshlq_u16(self, vdupq_n_s16(count as i16)) }
        fn shr(self, count: u32) -> Self { vshlq_u16(self, vdupq_n_s16(-(count as i16))) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            let right = vnegq_s16(vreinterpretq_s16_u16(counts));
            (vshlq_u16(self, right), vshlq_u16(self, vaddq_s16(right, vdupq_n_s16(16))))
        }
        fn eq(self, other: Self) -> Self { vceqq_u16(self, other) }
        fn gt(self, other: Self) -> Self { vcgtq_u16(self, other) }
        fn select(self, mask: Self, other: Self) -> Self { vbslq_u16(mask, self, other) }
        fn any(self, mask: Self) -> bool { vget_lane_u64::<0>(vreinterpret_u64_u8(vmovn_u16(mask))) != 0 }
        fn either(self, a: Self, b: Self) -> Self { a.or(b) }
        fn sum(self) -> u32 { vaddvq_u16(self).into() }
    }
}

impl Lanes for uint32x4_t {
    const BITS: u32 = 32;
    type Mask = Self;

    intrinsics! {
        fn splat(self, value: u32) -> Self { vdupq_n_u32(value) }
        fn and(self, other: Self) -> Self { vandq_u32(self, other) }
        fn or(self, other: Self) -> Self { vorrq_u32(self, other) }
        fn xor(self, other: Self) -> Self { veorq_u32(self, other) }
        fn add(self, other: Self) -> Self { vaddq_u32(self, other) }
        fn sub(self, other: Self) -> Self { vsubq_u32(self, other) }
        fn min(self, other: Self) -> Self { vminq_u32(self, other) }
        fn max(self, other: Self) -> Self { vmaxq_u32(self, other) }
        fn shl(self, count: u32) -> Self { vshlq_u32(self, vdupq_n_s32(count as i32)) }
        fn shr(self, count: u32) -> Self { vshlq_u32(self, vdupq_n_s32(-(count as i32))) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            let right = vnegq_s32(vreinterpretq_s32_u32(counts));
            (vshlq_u32(self, right), vshlq_u32(self, vaddq_s32(right, vdupq_n_s32(32))))
        }
        fn eq(self, other: Self) -> Self { vceqq_u32(self, other) }
        fn gt(self, other: Self) -> Self { vcgtq_u32(self, other) }
        fn select(self, mask: Self, other: Self) -> Self { vbslq_u32(mask, self, other) }
        fn any(self, mask: Self) -> bool { vget_lane_u64::<0>(vreinterpret_u64_u16(vmovn_u32(mask))) != 0 }
        fn either(self, a: Self, b: Self) -> Self { a.or(b) }
        fn sum(self) -> u32 { vaddvq_u32(self) }
    }
}

/// Eight 32-bit lanes: as many as one register has of 16 bits.
type Eight = Pair<uint32x4_t>;

#[derive(Clone, Copy)]
pub(crate) struct Neon(());

impl Neon {
    intrinsics! {
        fn widen_bytes(self, bytes: uint8x16_t) -> Pair<uint16x8_t> {
            Pair(vmovl_u8(vget_low_u8(bytes)), vmovl_high_u8(bytes))
        }
        fn narrow_words(self, Pair(a, b): Pair<uint16x8_t>) -> uint8x16_t {
            vuzp1q_u8(vreinterpretq_u8_u16(a), vreinterpretq_u8_u16(b))
        }
        fn odd_and_even(self, [a, b, c, d]: [uint32x4_t; 4]) -> (Eight, Eight) {
            (Pair(vuzp2q_u32(a, b), vuzp2q_u32(c, d)), Pair(vuzp1q_u32(a, b), vuzp1q_u32(c, d)))
        }
        fn interleave(self, Pair(a, b): Eight, Pair(c, d): Eight) -> [uint32x4_t; 4] {
            [vzip1q_u32(c, a), vzip2q_u32(c, a), vzip1q_u32(d, b), vzip2q_u32(d, b)]
        }
        fn split_eight(self, Pair(a, b): Eight) -> (uint16x8_t, uint16x8_t) {
            let (a, b) = (vreinterpretq_u16_u32(a), vreinterpretq_u16_u32(b));
            (vuzp2q_u16(a, b), vuzp1q_u16(a, b))
        }
        fn join_eight(self, high: uint16x8_t, low: uint16x8_t) -> Eight {
            Pair(vreinterpretq_u32_u16(vzip1q_u16(low, high)), vreinterpretq_u32_u16(vzip2q_u16(low, high)))
        }
        fn narrow_doubles(self, a: uint32x4_t, b: uint32x4_t) -> uint32x4_t {
            vreinterpretq_u32_f32(vcvt_high_f32_f64(vcvt_f32_f64(vreinterpretq_f64_u32(a)), vreinterpretq_f64_u32(b)))
        }
        fn narrow_to_odd(self, [a, b, c, d]: [float64x2_t; 4]) -> Eight {
            let (first, second) = (vcvtx_high_f32_f64(vcvtx_f32_f64(a), b), vcvtx_high_f32_f64(vcvtx_f32_f64(c), d));
            Pair(vreinterpretq_u32_f32(first), vreinterpretq_u32_f32(second))
        }
        fn widen_singles(self, singles: uint32x4_t) -> [uint32x4_t; 2] {
            let singles = vreinterpretq_f32_u32(singles);
            let (a, b) = (vcvt_f64_f32(vget_low_f32(singles)), vcvt_high_f64_f32(singles));
            [vreinterpretq_u32_f64(a), vreinterpretq_u32_f64(b)]
        }
        fn eight_to_f32(self, Pair(a, b): Eight) -> Eight {
            Pair(vreinterpretq_u32_f32(vcvtq_f32_u32(a)), vreinterpretq_u32_f32(vcvtq_f32_u32(b)))
        }
        fn multiply_eight(self, Pair(a, b): Eight, factor: f32) -> Eight {
            let (a, b) = (vreinterpretq_f32_u32(a), vreinterpretq_f32_u32(b));
            Pair(vreinterpretq_u32_f32(vmulq_n_f32(a, factor)), vreinterpretq_u32_f32(vmulq_n_f32(b, factor)))
        }
        fn float_four(self, a: uint32x4_t, operation: Float, b: uint32x4_t) -> uint32x4_t {
            let (a, b) = (vreinterpretq_f32_u32(a), vreinterpretq_f32_u32(b));
            vreinterpretq_u32_f32(match operation {
                Float::Add => vaddq_f32(a, b),
                Float::Subtract => vsubq_f32(a, b),
                Float::Multiply => vmulq_f32(a, b),
                Float::Divide => vdivq_f32(a, b),
            })
        }
        fn float_eight(self, a: Eight, operation: Float, b: Eight) -> Eight {
            Pair(self.float_four(a.0, operation, b.0), self.float_four(a.1, operation, b.1))
        }
        fn mul_add_four(self, a: uint32x4_t, b: uint32x4_t, c: uint32x4_t) -> uint32x4_t {
            vreinterpretq_u32_f32(vfmaq_f32(vreinterpretq_f32_u32(c), vreinterpretq_f32_u32(a), vreinterpretq_f32_u32(b)))
        }
        fn mul_add_eight(self, a: Eight, b: Eight, c: Eight) -> Eight {
            Pair(self.mul_add_four(a.0, b.0, c.0), self.mul_add_four(a.1, b.1, c.1))
        }
        fn greater_floats(self, a: uint32x4_t, b: uint32x4_t) -> uint32x4_t {
            vreinterpretq_u32_f32(vmaxq_f32(vreinterpretq_f32_u32(a), vreinterpretq_f32_u32(b)))
        }
        fn pack_eight(self, Pair(a, b): Eight) -> uint16x8_t {
            vreinterpretq_u16_s16(vqmovn_high_s32(vqmovn_s32(vreinterpretq_s32_u32(a)), vreinterpretq_s32_u32(b)))
        }
        fn pack_sixteen(self, Pair(a, b): Pair<uint16x8_t>) -> uint16x8_t {
            vreinterpretq_u16_s8(vqmovn_high_s16(vqmovn_s16(vreinterpretq_s16_u16(a)), vreinterpretq_s16_u16(b)))
        }
        fn look_up_sixteen(self, bytes: uint16x8_t, table: [u8; 16]) -> uint16x8_t {
            vreinterpretq_u16_u8(vqtbl1q_u8(transmute::<[u8; 16], uint8x16_t>(table), vreinterpretq_u8_u16(bytes)))
        }
        fn look_up_digits(self, digits: uint16x8_t, table: Digits, less: u32) -> uint16x8_t {
            // Digit d needs bytes 2d and 2d + 1 of the table.
            let bytes = vreinterpretq_u8_u16(vmlaq_n_u16(vdupq_n_u16(0x0100), digits, 0x0202));
            let table = vqsubq_u16(transmute::<[u16; 8], uint16x8_t>(table), digits.splat(less));
            vreinterpretq_u16_u8(vqtbl1q_u8(vreinterpretq_u8_u16(table), bytes))
        }
    }

    // The intrinsics for these are plain casts to the compiler, which may then choose the bits of a
    // NaN, or fold a widening into a narrowing. Assembly pins the instructions.

    #[inline(always)]
    fn widen_eight(self, halves: uint16x8_t) -> Eight {
        let (a, b);
        // SAFETY: NEON instructions on registers. They set only FPSR, which is not promised kept.
        unsafe {
            asm!("fcvtl {a:v}.4s, {h:v}.4h", "fcvtl2 {b:v}.4s, {h:v}.8h",
                h = in(vreg) halves, a = out(vreg) a, b = lateout(vreg) b,
                options(pure, nomem, nostack));
        }
        Pair(a, b)
    }

    #[inline(always)]
    fn narrow_eight(self, Pair(a, b): Eight) -> uint16x8_t {
        let halves;
        // SAFETY: as above.
        unsafe {
            asm!("fcvtn {h:v}.4h, {a:v}.4s", "fcvtn2 {h:v}.8h, {b:v}.4s",
                a = in(vreg) a, b = in(vreg) b, h = out(vreg) halves,
                options(pure, nomem, nostack));
        }
        halves
    }
}

impl Isa for Neon {
    const NAME: &str = "neon";
    const LANES: usize = 16;
    const CONVERTS_F16: bool = true;
    type U16 = Pair<uint16x8_t>;
    type U32 = Pair<Eight>;

    #[inline(never)]
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report {
        P::run(Self(()), context, src, dst)
    }

    intrinsics! {
        fn zero16(self) -> U16<Self> { V(Pair(vdupq_n_u16(0), vdupq_n_u16(0))) }
        fn any_nan(self, V(Pair(Pair(a, b), Pair(c, d))): U32<Self>) -> bool {
            // The greater of a NaN and anything is a NaN.
            let greatest = vreinterpretq_f32_u32(self.greater_floats(self.greater_floats(a, b), self.greater_floats(c, d)));
            vmaxvq_f32(greatest).is_nan()
        }
        fn float(self, V(a): U32<Self>, operation: Float, V(b): U32<Self>) -> U32<Self> {
            V(Pair(self.float_eight(a.0, operation, b.0), self.float_eight(a.1, operation, b.1)))
        }
        fn mul_add(self, V(a): U32<Self>, V(b): U32<Self>, V(c): U32<Self>) -> U32<Self> {
            V(Pair(self.mul_add_eight(a.0, b.0, c.0), self.mul_add_eight(a.1, b.1, c.1)))
        }
        fn pack(self, V(Pair(a, b)): U32<Self>) -> U16<Self> { V(Pair(self.pack_eight(a), self.pack_eight(b))) }
        fn pack_bytes(self, V(a): U16<Self>, V(b): U16<Self>) -> U16<Self> { V(Pair(self.pack_sixteen(a), self.pack_sixteen(b))) }
        fn shift_up_and_down(self, V(Pair(a, b)): U16<Self>, up: u32, down: U16<Self>) -> U16<Self> {
            // A negative count shifts right.
            let V(Pair(c, d)) = down.splat(up) - down;
            V(Pair(vshlq_u16(a, vreinterpretq_s16_u16(c)), vshlq_u16(b, vreinterpretq_s16_u16(d))))
        }
    }

    #[inline(always)]
    fn load8(self, src: &[u8]) -> U16<Self> {
        V(self.widen_bytes(Register::read(src)))
    }
    #[inline(always)]
    fn load16(self, src: &[u8]) -> U16<Self> {
        let [a, b] = Register::read(src);
        V(Pair(a, b))
    }
    #[inline(always)]
    fn load32(self, src: &[u8]) -> U32<Self> {
        let [a, b, c, d] = Register::read(src);
        V(Pair(Pair(a, b), Pair(c, d)))
    }
    #[inline(always)]
    fn load64(self, src: &[u8]) -> (U32<Self>, U32<Self>) {
        let [first, second] = Register::read(src);
        let (first, second) = (self.odd_and_even(first), self.odd_and_even(second));
        (V(Pair(first.0, second.0)), V(Pair(first.1, second.1)))
    }
    #[inline(always)]
    fn narrow_f64(self, src: &[u8]) -> Option<U32<Self>> {
        let [a, b, c, d, e, f, g, h] = Register::read(src);
        let first = Pair(self.narrow_doubles(a, b), self.narrow_doubles(c, d));
        Some(V(Pair(first, Pair(self.narrow_doubles(e, f), self.narrow_doubles(g, h)))))
    }
    #[inline(always)]
    fn narrow_f64_to_odd(self, src: &[u8]) -> Option<U32<Self>> {
        let [first, second] = Register::read(src);
        Some(V(Pair(self.narrow_to_odd(first), self.narrow_to_odd(second))))
    }
    #[inline(always)]
    fn store_as_f64(self, V(Pair(Pair(a, b), Pair(c, d))): U32<Self>, dst: &mut [Byte]) -> bool {
        [
            self.widen_singles(a),
            self.widen_singles(b),
            self.widen_singles(c),
            self.widen_singles(d),
        ]
        .write(dst);
        true
    }
    #[inline(always)]
    fn store8(self, V(lanes): U16<Self>, dst: &mut [Byte]) {
        self.narrow_words(lanes).write(dst);
    }
    #[inline(always)]
    fn store16(self, V(Pair(a, b)): U16<Self>, dst: &mut [Byte]) {
        [a, b].write(dst);
    }
    #[inline(always)]
    fn store32(self, V(Pair(Pair(a, b), Pair(c, d))): U32<Self>, dst: &mut [Byte]) {
        [a, b, c, d].write(dst);
    }
    #[inline(always)]
    fn store64(self, V(high): U32<Self>, V(low): U32<Self>, dst: &mut [Byte]) {
        [self.interleave(high.0, low.0), self.interleave(high.1, low.1)].write(dst);
    }
    #[inline(always)]
    fn split(self, V(Pair(a, b)): U32<Self>) -> (U16<Self>, U16<Self>) {
        let (a, b) = (self.split_eight(a), self.split_eight(b));
        (V(Pair(a.0, b.0)), V(Pair(a.1, b.1)))
    }
    #[inline(always)]
    fn join(self, V(high): U16<Self>, V(low): U16<Self>) -> U32<Self> {
        V(Pair(self.join_eight(high.0, low.0), self.join_eight(high.1, low.1)))
    }
    #[inline(always)]
    fn integer_to_f32(self, V(Pair(a, b)): U32<Self>) -> U32<Self> {
        V(Pair(self.eight_to_f32(a), self.eight_to_f32(b)))
    }
    #[inline(always)]
    fn digit_to_bf16(self, V(Pair(a, b)): U16<Self>, scale: u32) -> U16<Self> {
        V(Pair(
            self.look_up_digits(a, BF16_DIGITS, scale),
            self.look_up_digits(b, BF16_DIGITS, scale),
        ))
    }
    #[inline(always)]
    fn look_up<'a>(
        self,
        V(Pair(a, b)): U16<Self>,
        table: impl Fn(usize) -> &'a Digits,
    ) -> U16<Self> {
        V(Pair(self.look_up_digits(a, *table(0), 0), self.look_up_digits(b, *table(1), 0)))
    }
    #[inline(always)]
    fn look_up_bytes(self, V(Pair(a, b)): U16<Self>, table: &[u8; 16]) -> U16<Self> {
        V(Pair(self.look_up_sixteen(a, *table), self.look_up_sixteen(b, *table)))
    }
    #[inline(always)]
    fn widen_f16(self, V(Pair(a, b)): U16<Self>) -> Option<U32<Self>> {
        Some(V(Pair(self.widen_eight(a), self.widen_eight(b))))
    }

    #[inline(always)]
    fn widen_f16_times(self, lanes: U16<Self>, power: f32) -> Option<U32<Self>> {
        let V(Pair(a, b)) = self.widen_f16(lanes)?;
        Some(V(Pair(self.multiply_eight(a, power), self.multiply_eight(b, power))))
    }

    /// The instruction takes its direction from FPCR, so the others are left to the encoder.
    #[inline(always)]
    fn narrow_f16(self, V(Pair(a, b)): U32<Self>, direction: Direction) -> Option<U16<Self>> {
        if direction == Direction::Nearest {
            Some(V(Pair(self.narrow_eight(a), self.narrow_eight(b))))
        } else {
            None
        }
    }
}
