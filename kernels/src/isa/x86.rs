//! What the x86-64 backends share: feature tests, loads and stores.

use core::arch::x86_64::{__m128i, __m256i, __m512i};

/// Whether the CPU and the OS support every feature named. Without `std`, whether the build does.
macro_rules! has_features {
    ($($feature:tt),*) => {{
        #[cfg(feature = "std")]
        let found = $(std::is_x86_feature_detected!($feature))&&*;
        #[cfg(not(feature = "std"))]
        let found = cfg!(all($(target_feature = $feature),*));
        found
    }};
}

/// Calls a `vcvtps2ph` intrinsic with the immediate for a direction, which overrides MXCSR's.
macro_rules! with_direction {
    ($intrinsic:ident, $register:expr, $direction:expr) => {
        match $direction {
            Direction::Nearest => $intrinsic::<_MM_FROUND_TO_NEAREST_INT>($register),
            Direction::TowardZero => $intrinsic::<_MM_FROUND_TO_ZERO>($register),
            Direction::Up => $intrinsic::<_MM_FROUND_TO_POS_INF>($register),
            Direction::Down => $intrinsic::<_MM_FROUND_TO_NEG_INF>($register),
        }
    };
}

/// The loads and stores of an [`Isa`](super::Isa) whose 16-bit lanes fill one register, and
/// whose 32-bit lanes a pair.
macro_rules! loads_and_stores {
    ($words:ident, $double_words:ident) => {
        #[inline(always)]
        fn load8(self, src: &[u8]) -> U16<Self> {
            V($words(self.widen_bytes(Register::read(src))))
        }
        #[inline(always)]
        fn load16(self, src: &[u8]) -> U16<Self> {
            V($words(Register::read(src)))
        }
        #[inline(always)]
        fn load32(self, src: &[u8]) -> U32<Self> {
            let [a, b] = Register::read(src);
            V(Pair($double_words(a), $double_words(b)))
        }
        #[inline(always)]
        fn load64(self, src: &[u8]) -> (U32<Self>, U32<Self>) {
            let [a, b, c, d] = Register::read(src);
            let (first, second) = (self.odd_and_even(a, b), self.odd_and_even(c, d));
            (V(Pair(first.0, second.0)), V(Pair(first.1, second.1)))
        }
        #[inline(always)]
        fn narrow_f64(self, src: &[u8]) -> Option<U32<Self>> {
            let [a, b, c, d] = Register::read(src);
            Some(V(Pair(self.narrow_doubles(a, b), self.narrow_doubles(c, d))))
        }
        #[inline(always)]
        fn store_as_f64(self, V(Pair(a, b)): U32<Self>, dst: &mut [Byte]) -> bool {
            [self.widen_singles(a), self.widen_singles(b)].write(dst);
            true
        }
        #[inline(always)]
        fn store8(self, V(lanes): U16<Self>, dst: &mut [Byte]) {
            self.narrow_words(lanes.0).write(dst);
        }
        #[inline(always)]
        fn store16(self, V(lanes): U16<Self>, dst: &mut [Byte]) {
            lanes.0.write(dst);
        }
        #[inline(always)]
        fn store_packed(self, V(bytes): U16<Self>, dst: &mut [Byte]) {
            self.unshuffle_bytes(bytes).0.write(dst);
        }
        #[inline(always)]
        fn store32(self, V(Pair(a, b)): U32<Self>, dst: &mut [Byte]) {
            [a.0, b.0].write(dst);
        }
        #[inline(always)]
        fn store64(self, V(high): U32<Self>, V(low): U32<Self>, dst: &mut [Byte]) {
            [self.interleave(high.0, low.0), self.interleave(high.1, low.1)].write(dst);
        }
    };
}

pub(super) use {has_features, loads_and_stores, with_direction};

/// One, hidden from the optimiser. Given the constant, it turns a minimum or a masked addition into
/// a comparison and two more instructions.
#[inline(always)]
pub(super) fn opaque_one() -> u32 {
    let mut one = 1;
    // SAFETY: there is no instruction, and the register keeps its value.
    unsafe {
        core::arch::asm!("/* {:e} */", inout(reg) one, options(pure, nomem, nostack, preserves_flags))
    };
    one
}

/// Asks for the line at any address to be brought into the caches.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: this module is compiled only with SSE2. A prefetch is a hint: it gives the program no
    // byte and never faults, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

super::register::registers!(__m128i, __m256i, __m512i);
