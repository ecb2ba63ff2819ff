//! The backend for any CPU: one lane, with no branch, in loops that the compiler vectorises with what
//! the build's target is sure to have.

use super::lanes::{Lanes, V};
use super::register::Register;
use super::traits::{Digits, Float, Isa, Pass, U16, U32};
use crate::output::Byte;

macro_rules! scalar_lanes {
    ($($lane:ty),*) => {$(
        impl Lanes for $lane {
            const BITS: u32 = <$lane>::BITS;
            type Mask = bool;

            #[inline(always)] fn splat(self, value: u32) -> Self { value as Self }
            #[inline(always)] fn and(self, other: Self) -> Self { self & other }
            #[inline(always)] fn or(self, other: Self) -> Self { self | other }
            #[inline(always)] fn xor(self, other: Self) -> Self { self ^ other }
            #[inline(always)] fn add(self, other: Self) -> Self { self.wrapping_add(other) }
            #[inline(always)] fn sub(self, other: Self) -> Self { self.wrapping_sub(other) }
            #[inline(always)] fn min(self, other: Self) -> Self { Ord::min(self, other) }
            #[inline(always)] fn max(self, other: Self) -> Self { Ord::max(self, other) }
            #[inline(always)] fn shl(self, count: u32) -> Self { self.wrapping_shl(count) }
            #[inline(always)] fn shr(self, count: u32) -> Self { self.wrapping_shr(count) }
            #[inline(always)] fn eq(self, other: Self) -> bool { self == other }
            #[inline(always)] fn gt(self, other: Self) -> bool { self > other }
            #[inline(always)] fn any(self, mask: bool) -> bool { mask }
            #[inline(always)] fn either(self, a: bool, b: bool) -> bool { a | b }
            #[inline(always)] fn sum(self) -> u32 { self.into() }

            #[inline(always)]
            fn shift_out(self, count: Self) -> (Self, Self) {
                let count = u32::from(count);
                (self.wrapping_shr(count), self.wrapping_shl(<$lane>::BITS.wrapping_sub(count)))
            }

            #[inline(always)]
            fn select(self, mask: bool, other: Self) -> Self {
                core::hint::select_unpredictable(mask, self, other)
            }
        }
    )*};
}
scalar_lanes!(u16, u32);

/// With `F16C` it converts f16 by those instructions. That is no backend, and serves single values.
#[derive(Clone, Copy)]
pub(crate) struct Portable<const F16C: bool = false>(());

impl Portable {
    pub const ANYWHERE: Self = Self(());
}

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
impl Portable<true> {
    /// # Safety
    /// The CPU and the OS must support F16C.
    #[inline(always)]
    pub unsafe fn with_f16c() -> Self {
        Self(())
    }
}

impl<const F16C: bool> Isa for Portable<F16C> {
    const NAME: &str = "portable";
    const LANES: usize = 1;
    const CONVERTS_F16: bool = F16C;
    type U16 = u16;
    type U32 = u32;

    #[inline(never)]
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report {
        P::run(Self(()), context, src, dst)
    }

    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    #[inline(always)]
    fn widen_f16(self, lanes: U16<Self>) -> Option<U32<Self>> {
        // SAFETY: with `F16C`, `self` proves that the CPU has it.
        if F16C { Some(V(unsafe { super::x86::widen_one(lanes.0) })) } else { None }
    }
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    #[inline(always)]
    fn narrow_f16(self, lanes: U32<Self>, direction: crate::Direction) -> Option<U16<Self>> {
        // SAFETY: as above.
        if F16C { Some(V(unsafe { super::x86::narrow_one(lanes.0, direction) })) } else { None }
    }

    #[inline(always)]
    fn zero16(self) -> U16<Self> {
        V(0)
    }
    #[inline(always)]
    fn load8(self, src: &[u8]) -> U16<Self> {
        V(u8::read(src).into())
    }
    #[inline(always)]
    fn load16(self, src: &[u8]) -> U16<Self> {
        V(u16::read(src))
    }
    #[inline(always)]
    fn load32(self, src: &[u8]) -> U32<Self> {
        V(u32::read(src))
    }
    #[inline(always)]
    fn load64(self, src: &[u8]) -> (U32<Self>, U32<Self>) {
        let bits = u64::read(src);
        (V((bits >> 32) as u32), V(bits as u32))
    }
    #[inline(always)]
    fn store8(self, lanes: U16<Self>, dst: &mut [Byte]) {
        (lanes.0 as u8).write(dst);
    }
    #[inline(always)]
    fn store16(self, lanes: U16<Self>, dst: &mut [Byte]) {
        lanes.0.write(dst);
    }
    #[inline(always)]
    fn store32(self, lanes: U32<Self>, dst: &mut [Byte]) {
        lanes.0.write(dst);
    }
    #[inline(always)]
    fn store64(self, high: U32<Self>, low: U32<Self>, dst: &mut [Byte]) {
        (u64::from(high.0) << 32 | u64::from(low.0)).write(dst);
    }
    #[inline(always)]
    fn split(self, lanes: U32<Self>) -> (U16<Self>, U16<Self>) {
        (V((lanes.0 >> 16) as u16), V(lanes.0 as u16))
    }
    #[inline(always)]
    fn join(self, high: U16<Self>, low: U16<Self>) -> U32<Self> {
        V(u32::from(high.0) << 16 | u32::from(low.0))
    }
    #[inline(always)]
    fn shift_up_and_down(self, lanes: U16<Self>, up: u32, down: U16<Self>) -> U16<Self> {
        (lanes << up) >> down.min(u16::BITS - 1).0.into()
    }
    #[inline(always)]
    fn float(self, a: U32<Self>, operation: Float, b: U32<Self>) -> U32<Self> {
        let (a, b) = (f32::from_bits(a.0), f32::from_bits(b.0));
        V(f32::to_bits(match operation {
            Float::Add => a + b,
            Float::Subtract => a - b,
            Float::Multiply => a * b,
            Float::Divide => a / b,
        }))
    }
    #[inline(always)]
    fn look_up<'a>(self, digit: U16<Self>, table: impl Fn(usize) -> &'a Digits) -> U16<Self> {
        V(table(0)[usize::from(digit.0 % 8)])
    }
    #[inline(always)]
    fn look_up_bytes(self, V(bytes): U16<Self>, table: &[u8; 16]) -> U16<Self> {
        V(u16::from_ne_bytes(bytes.to_ne_bytes().map(|byte| table[usize::from(byte % 16)])))
    }
    #[inline(always)]
    fn mul_add(self, a: U32<Self>, b: U32<Self>, c: U32<Self>) -> U32<Self> {
        V((f32::from_bits(a.0) * f32::from_bits(b.0) + f32::from_bits(c.0)).to_bits())
    }
    #[inline(always)]
    fn pack(self, lanes: U32<Self>) -> U16<Self> {
        V((lanes.0 as i32).clamp(i16::MIN.into(), i16::MAX.into()) as u16)
    }
    #[inline(always)]
    fn pack_bytes(self, first: U16<Self>, second: U16<Self>) -> U16<Self> {
        let byte = |lane: u16| (lane as i16).clamp(i8::MIN.into(), i8::MAX.into()) as u8;
        V(u16::from_ne_bytes([byte(first.0), byte(second.0)]))
    }
    #[inline(always)]
    fn integer_to_f32(self, lanes: U32<Self>) -> U32<Self> {
        // Signed, because more CPUs have that as a vector instruction.
        V((lanes.0 as i32 as f32).to_bits())
    }
}
