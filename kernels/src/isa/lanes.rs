//! The integer operations that an instruction set supplies, and operators over them.

use core::ops::{Add, BitAnd, BitOr, BitXor, Shl, Shr, Sub};

/// A register of unsigned lanes. Arithmetic wraps.
///
/// A value can only be made through an [`Isa`](crate::isa::Isa) or from another value, so having
/// one proves that the CPU has the instructions behind these safe methods.
pub(crate) trait Lanes: Copy {
    /// Bits in a lane.
    const BITS: u32;
    /// A truth value for each lane.
    type Mask: Copy;

    /// The low bits of `value` in every lane.
    fn splat(self, value: u32) -> Self;
    fn and(self, other: Self) -> Self;
    fn or(self, other: Self) -> Self;
    fn xor(self, other: Self) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn shl(self, count: u32) -> Self;
    fn shr(self, count: u32) -> Self;
    /// Shifts each lane right by its own count, in `1..BITS`. Returns the bits that stay, and
    /// those that fell out, at the top of the lane.
    fn shift_out(self, counts: Self) -> (Self, Self);
    fn eq(self, other: Self) -> Self::Mask;
    fn gt(self, other: Self) -> Self::Mask;
    /// `self` where the mask is true, and `other` elsewhere.
    fn select(self, mask: Self::Mask, other: Self) -> Self;
    /// Whether the mask is true in any lane.
    fn any(self, mask: Self::Mask) -> bool;
    /// The mask that is true where either is.
    fn either(self, a: Self::Mask, b: Self::Mask) -> Self::Mask;
    /// The sum of the lanes, which must fit in one.
    fn sum(self) -> u32;

    /// Adds one where the mask is true.
    #[inline(always)]
    fn increment(self, mask: Self::Mask) -> Self {
        self.add(self.splat(1).select(mask, self.splat(0)))
    }

    /// One where the lane is not zero.
    #[inline(always)]
    fn nonzero(self) -> Self {
        self.min(self.splat(1))
    }
}

/// Lanes with operators, whose right side may be a constant.
#[derive(Clone, Copy)]
pub(crate) struct V<L>(pub L);

/// The right side of an operation on `V<L>`.
pub(crate) trait Operand<L>: Copy {
    fn lanes(self, proof: L) -> L;
}

impl<L: Lanes> Operand<L> for V<L> {
    #[inline(always)]
    fn lanes(self, _: L) -> L {
        self.0
    }
}

impl<L: Lanes> Operand<L> for u32 {
    #[inline(always)]
    fn lanes(self, proof: L) -> L {
        proof.splat(self)
    }
}

macro_rules! operators {
    ($($operator:ident $function:ident $method:ident,)*) => {$(
        impl<L: Lanes, R: Operand<L>> $operator<R> for V<L> {
            type Output = Self;
            #[inline(always)]
            fn $function(self, other: R) -> Self {
                V(self.0.$method(other.lanes(self.0)))
            }
        }
    )*};
}
operators!(BitAnd bitand and, BitOr bitor or, BitXor bitxor xor, Add add add, Sub sub sub,);

impl<L: Lanes> Shl<u32> for V<L> {
    type Output = Self;
    #[inline(always)]
    fn shl(self, count: u32) -> Self {
        V(self.0.shl(count))
    }
}

impl<L: Lanes> Shr<u32> for V<L> {
    type Output = Self;
    #[inline(always)]
    fn shr(self, count: u32) -> Self {
        V(self.0.shr(count))
    }
}

impl<L: Lanes> V<L> {
    #[inline(always)]
    pub fn splat(self, value: u32) -> Self {
        V(self.0.splat(value))
    }

    #[inline(always)]
    pub fn min(self, other: impl Operand<L>) -> Self {
        V(self.0.min(other.lanes(self.0)))
    }

    #[inline(always)]
    pub fn max(self, other: impl Operand<L>) -> Self {
        V(self.0.max(other.lanes(self.0)))
    }

    /// The difference, or zero where it would be negative.
    #[inline(always)]
    pub fn saturating_sub(self, other: impl Operand<L>) -> Self {
        self.max(other) - other
    }

    #[inline(always)]
    pub fn shift_out(self, counts: Self) -> (Self, Self) {
        let (kept, dropped) = self.0.shift_out(counts.0);
        (V(kept), V(dropped))
    }

    #[inline(always)]
    pub fn eq(self, other: impl Operand<L>) -> Mask<L> {
        Mask(self.0.eq(other.lanes(self.0)), self.0)
    }

    #[inline(always)]
    pub fn gt(self, other: impl Operand<L>) -> Mask<L> {
        Mask(self.0.gt(other.lanes(self.0)), self.0)
    }

    /// Adds one where the mask is true.
    #[inline(always)]
    pub fn increment(self, mask: Mask<L>) -> Self {
        V(self.0.increment(mask.0))
    }

    /// One where the lane is not zero.
    #[inline(always)]
    pub fn nonzero(self) -> Self {
        V(self.0.nonzero())
    }

    #[inline(always)]
    pub fn sum(self) -> u64 {
        self.0.sum().into()
    }
}

/// The result of a comparison, with lanes to make constants from.
#[derive(Clone, Copy)]
pub(crate) struct Mask<L: Lanes>(L::Mask, L);

impl<L: Lanes> Mask<L> {
    #[inline(always)]
    pub fn select(self, yes: impl Operand<L>, no: impl Operand<L>) -> V<L> {
        V(yes.lanes(self.1).select(self.0, no.lanes(self.1)))
    }

    /// Whether it is true in any lane.
    #[inline(always)]
    pub fn any(self) -> bool {
        self.1.any(self.0)
    }
}

/// Two registers as one, so that 32-bit lanes can be as many as 16-bit ones.
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "a CPU with only the portable backend has no use for it")]
pub(crate) struct Pair<L>(pub L, pub L);

macro_rules! each_half {
    ($($method:ident)*) => {$(
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            Pair(self.0.$method(other.0), self.1.$method(other.1))
        }
    )*};
}

impl<L: Lanes> Lanes for Pair<L> {
    const BITS: u32 = L::BITS;
    type Mask = (L::Mask, L::Mask);

    each_half!(and or xor add sub min max);

    #[inline(always)]
    fn splat(self, value: u32) -> Self {
        Pair(self.0.splat(value), self.1.splat(value))
    }
    #[inline(always)]
    fn shl(self, count: u32) -> Self {
        Pair(self.0.shl(count), self.1.shl(count))
    }
    #[inline(always)]
    fn shr(self, count: u32) -> Self {
        Pair(self.0.shr(count), self.1.shr(count))
    }
    #[inline(always)]
    fn shift_out(self, counts: Self) -> (Self, Self) {
        let (first, second) = (self.0.shift_out(counts.0), self.1.shift_out(counts.1));
        (Pair(first.0, second.0), Pair(first.1, second.1))
    }
    #[inline(always)]
    fn eq(self, other: Self) -> Self::Mask {
        (self.0.eq(other.0), self.1.eq(other.1))
    }
    #[inline(always)]
    fn gt(self, other: Self) -> Self::Mask {
        (self.0.gt(other.0), self.1.gt(other.1))
    }
    #[inline(always)]
    fn select(self, mask: Self::Mask, other: Self) -> Self {
        Pair(self.0.select(mask.0, other.0), self.1.select(mask.1, other.1))
    }
    #[inline(always)]
    fn any(self, mask: Self::Mask) -> bool {
        self.0.any(self.0.either(mask.0, mask.1))
    }
    #[inline(always)]
    fn either(self, a: Self::Mask, b: Self::Mask) -> Self::Mask {
        (self.0.either(a.0, b.0), self.1.either(a.1, b.1))
    }
    #[inline(always)]
    fn sum(self) -> u32 {
        self.0.add(self.1).sum()
    }
    #[inline(always)]
    fn increment(self, mask: Self::Mask) -> Self {
        Pair(self.0.increment(mask.0), self.1.increment(mask.1))
    }
    #[inline(always)]
    fn nonzero(self) -> Self {
        Pair(self.0.nonzero(), self.1.nonzero())
    }
}

/// Defines always-inlined methods whose bodies are intrinsics that touch no memory.
#[allow(unused_macros, reason = "a CPU with only the portable backend has no use for it")]
macro_rules! intrinsics {
    ($(fn $name:ident($($parameters:tt)*) -> $result:ty $body:block)*) => {$(
        #[inline(always)]
        #[allow(unused_unsafe)]
        fn $name($($parameters)*) -> $result {
            // SAFETY: `self` exists only on a CPU that has these instructions (see `Lanes` and
            // `Isa`), and they work on registers alone.
            unsafe { $body }
        }
    )*};
}
#[allow(unused_imports)]
pub(crate) use intrinsics;
