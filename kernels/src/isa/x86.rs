//! What the x86-64 backends share: feature tests, loads and stores.

use core::arch::asm;
use core::arch::x86_64::*;
use core::mem::transmute;

use crate::conversion::Direction;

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
        fn load16_high(self, src: &[u8]) -> U32<Self> {
            let [a, b] = Register::read(src);
            V(Pair(self.spread_high(a), self.spread_high(b)))
        }
        #[inline(always)]
        fn narrow_f64_to_odd(self, src: &[u8]) -> Option<U32<Self>> {
            let [a, b, c, d] = Register::read(src);
            let (a, b, c, d) = (self.stick(a), self.stick(b), self.stick(c), self.stick(d));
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
    unsafe { asm!("/* {:e} */", inout(reg) one, options(pure, nomem, nostack, preserves_flags)) };
    one
}

/// One f32 as f16. With assembly the instruction can stand in code that is compiled for any x86-64.
///
/// # Safety
/// The CPU and the OS must support F16C.
#[inline(always)]
pub(super) unsafe fn narrow_one(bits: u32, direction: Direction) -> u16 {
    #[inline(always)]
    unsafe fn narrow<const ROUNDING: i32>(mut bits: u32) -> u16 {
        // SAFETY: the caller's promise. It works on one register.
        unsafe {
            asm!("vcvtps2ph {0}, {0}, {1}", inout(xmm_reg) bits, const ROUNDING, options(nomem, nostack, preserves_flags));
        }
        bits as u16
    }
    // SAFETY: the caller's promise.
    unsafe { with_direction!(narrow, bits, direction) }
}

/// One f16 as f32, likewise.
///
/// # Safety
/// The CPU and the OS must support F16C.
#[inline(always)]
pub(super) unsafe fn widen_one(half: u16) -> u32 {
    let mut bits = u32::from(half);
    // SAFETY: the caller's promise. It works on one register.
    unsafe {
        asm!("vcvtph2ps {0}, {0}", inout(xmm_reg) bits, options(nomem, nostack, preserves_flags))
    };
    bits
}

/// Transposes a square of values of `SIZE` bytes, whose `SIDE` rows fill 16 bytes each.
#[inline(always)]
pub(crate) fn transpose<const SIZE: usize, const SIDE: usize>(
    rows: [[u8; 16]; SIDE],
) -> [[u8; 16]; SIDE] {
    // SAFETY: this module is compiled only with SSE2, and any 16 bytes are a register and back.
    unsafe {
        let mut rows = rows.map(|row| transmute::<[u8; 16], __m128i>(row));
        // Each round interleaves the first half of the rows with the second. That moves one bit of
        // each value's row number into its column number, and one the other way.
        for _ in 0..SIDE.ilog2() {
            rows = core::array::from_fn(|at| {
                let (a, b) = (rows[at / 2], rows[at / 2 + SIDE / 2]);
                match (SIZE, at % 2) {
                    (1, 0) => _mm_unpacklo_epi8(a, b),
                    (1, _) => _mm_unpackhi_epi8(a, b),
                    (2, 0) => _mm_unpacklo_epi16(a, b),
                    (2, _) => _mm_unpackhi_epi16(a, b),
                    (4, 0) => _mm_unpacklo_epi32(a, b),
                    (4, _) => _mm_unpackhi_epi32(a, b),
                    (_, 0) => _mm_unpacklo_epi64(a, b),
                    (_, _) => _mm_unpackhi_epi64(a, b),
                }
            });
        }
        rows.map(|row| transmute::<__m128i, [u8; 16]>(row))
    }
}

/// Asks for the line at any address to be brought into the caches.
#[inline(always)]
pub(crate) fn prefetch(address: *const u8) {
    // SAFETY: this module is compiled only with SSE2. A prefetch is a hint: it gives the program no
    // byte and never faults, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

super::register::registers!(__m128i, __m256i, __m512i);
