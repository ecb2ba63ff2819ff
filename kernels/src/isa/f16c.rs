//! The AVX2, FMA and F16C backend (Haswell and Excavator on), 16 values at a time.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::lanes::{Lanes, Pair, V, intrinsics};
use super::register::Register;
use super::traits::{BF16_DIGITS, Digits, Float, Isa, LINE, Pass, U16, U32, reversal};
use super::x86::{has_features, loads_and_stores, opaque_one, with_direction};
use crate::conversion::Direction;
use crate::output::Byte;

/// Swaps the middle quarters, which makes up for packing and unpacking within 128-bit halves.
const MIDDLE_SWAP: i32 = 0b11_01_10_00;

/// Hides from the optimiser where a value came from.
#[inline(always)]
fn opaque(mut value: __m128i) -> __m128i {
    // SAFETY: there is no instruction, and the register keeps its value.
    unsafe {
        core::arch::asm!("/* {} */", inout(xmm_reg) value, options(pure, nomem, nostack, preserves_flags))
    };
    value
}

#[derive(Clone, Copy)]
pub(crate) struct U16x16(__m256i);

impl U16x16 {
    intrinsics! {
        fn look_up(self, table: __m128i) -> Self {
            Self(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), self.0))
        }
    }
}

impl Lanes for U16x16 {
    const BITS: u32 = 16;
    type Mask = __m256i;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(_mm256_set1_epi16(value as i16)) }
        fn and(self, other: Self) -> Self { Self(_mm256_and_si256(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm256_or_si256(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi16(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi16(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm256_min_epu16(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_epu16(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(_mm256_sll_epi16(self.0, _mm_cvtsi32_si128(count as i32))) }
        fn shr(self, count: u32) -> Self { Self(_mm256_srl_epi16(self.0, _mm_cvtsi32_si128(count as i32))) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            // AVX2 has no such shift for 16-bit lanes, but the two halves of a product with
            // 2^rest are the same. Byte `rest` of the table is that power's low byte, and byte
            // `rest ^ 8` its high one.
            let table = _mm_setr_epi8(1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0, 0);
            let rest = self.splat(16).sub(counts);
            let power = rest.or(rest.shl(8)).xor(self.splat(8 << 8)).look_up(table);
            (Self(_mm256_mulhi_epu16(self.0, power.0)), Self(_mm256_mullo_epi16(self.0, power.0)))
        }
        fn eq(self, other: Self) -> __m256i { _mm256_cmpeq_epi16(self.0, other.0) }
        fn gt(self, other: Self) -> __m256i {
            let top = self.splat(1 << 15);
            _mm256_cmpgt_epi16(self.xor(top).0, other.xor(top).0)
        }
        fn select(self, mask: __m256i, other: Self) -> Self { Self(_mm256_blendv_epi8(other.0, self.0, mask)) }
        fn any(self, mask: __m256i) -> bool { _mm256_movemask_epi8(mask) != 0 }
        fn either(self, a: __m256i, b: __m256i) -> __m256i { _mm256_or_si256(a, b) }
        fn nonzero(self) -> Self { self.min(self.splat(opaque_one())) }
        fn increment(self, mask: __m256i) -> Self { self.sub(Self(mask)) }
        fn sum(self) -> u32 {
            // No carry leaves a half, since the whole sum fits in one.
            let halves = U32x8(self.0).sum();
            (halves >> 16) + (halves & 0xFFFF)
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct U32x8(__m256i);

impl U32x8 {
    intrinsics! {
        fn float(self, operation: Float, other: Self) -> Self {
            let (a, b) = (self.floats(), other.floats());
            Self(_mm256_castps_si256(match operation {
                Float::Add => _mm256_add_ps(a, b),
                Float::Subtract => _mm256_sub_ps(a, b),
                Float::Multiply => _mm256_mul_ps(a, b),
                Float::Divide => _mm256_div_ps(a, b),
            }))
        }
        fn floats(self) -> __m256 { _mm256_castsi256_ps(self.0) }
    }
}

impl Lanes for U32x8 {
    const BITS: u32 = 32;
    type Mask = __m256i;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(_mm256_set1_epi32(value as i32)) }
        fn and(self, other: Self) -> Self { Self(_mm256_and_si256(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm256_or_si256(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm256_xor_si256(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm256_add_epi32(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm256_sub_epi32(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm256_min_epu32(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm256_max_epu32(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(_mm256_sllv_epi32(self.0, self.splat(count).0)) }
        fn shr(self, count: u32) -> Self { Self(_mm256_srlv_epi32(self.0, self.splat(count).0)) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            let rest = self.splat(32).sub(counts);
            (Self(_mm256_srlv_epi32(self.0, counts.0)), Self(_mm256_sllv_epi32(self.0, rest.0)))
        }
        fn eq(self, other: Self) -> __m256i { _mm256_cmpeq_epi32(self.0, other.0) }
        fn gt(self, other: Self) -> __m256i {
            let top = self.splat(1 << 31);
            _mm256_cmpgt_epi32(self.xor(top).0, other.xor(top).0)
        }
        fn select(self, mask: __m256i, other: Self) -> Self { Self(_mm256_blendv_epi8(other.0, self.0, mask)) }
        fn any(self, mask: __m256i) -> bool { _mm256_movemask_epi8(mask) != 0 }
        fn either(self, a: __m256i, b: __m256i) -> __m256i { _mm256_or_si256(a, b) }
        fn nonzero(self) -> Self { self.min(self.splat(opaque_one())) }
        fn increment(self, mask: __m256i) -> Self { self.sub(Self(mask)) }
        fn sum(self) -> u32 {
            let four = _mm_add_epi32(_mm256_castsi256_si128(self.0), _mm256_extracti128_si256::<1>(self.0));
            let two = _mm_add_epi32(four, _mm_unpackhi_epi64(four, four));
            _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_srli_epi64::<32>(two))) as u32
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct F16c(());

impl F16c {
    intrinsics! {
        fn swap_middle(self, register: __m256i) -> __m256i { _mm256_permute4x64_epi64::<MIDDLE_SWAP>(register) }
        fn shuffle_digits(self, digits: U16x16, tables: [Digits; 2]) -> U16x16 {
            // Digit d needs bytes 2d and 2d + 1 of its table.
            let bytes = U16x16(_mm256_mullo_epi16(digits.0, digits.splat(0x0202).0)).or(digits.splat(0x0100));
            U16x16(_mm256_shuffle_epi8(transmute::<[Digits; 2], __m256i>(tables), bytes.0))
        }
        fn widen_bytes(self, bytes: __m128i) -> __m256i { _mm256_cvtepu8_epi16(bytes) }
        fn narrow_words(self, words: __m256i) -> __m128i {
            let [a, b] = self.halves(words);
            _mm_packus_epi16(a, b)
        }
        fn fronts_and_backs(self, a: __m256i, b: __m256i) -> (__m256i, __m256i) {
            (_mm256_permute2x128_si256::<0x20>(a, b), _mm256_permute2x128_si256::<0x31>(a, b))
        }
        fn odd_and_even(self, a: __m256i, b: __m256i) -> (U32x8, U32x8) {
            let (a, b) = self.fronts_and_backs(a, b);
            let (a, b) = (_mm256_castsi256_ps(a), _mm256_castsi256_ps(b));
            (
                U32x8(_mm256_castps_si256(_mm256_shuffle_ps::<0b11_01_11_01>(a, b))),
                U32x8(_mm256_castps_si256(_mm256_shuffle_ps::<0b10_00_10_00>(a, b))),
            )
        }
        fn narrow_doubles(self, a: __m256i, b: __m256i) -> U32x8 {
            let (a, b) = (_mm256_cvtpd_ps(_mm256_castsi256_pd(a)), _mm256_cvtpd_ps(_mm256_castsi256_pd(b)));
            U32x8(_mm256_castps_si256(_mm256_set_m128(b, a)))
        }
        fn stick(self, doubles: __m256i) -> __m256i {
            // A low word that is not zero becomes the last bit that an f32 keeps.
            let one = _mm256_set1_epi64x(-1 << 32 | i64::from(opaque_one()));
            _mm256_sllv_epi32(_mm256_min_epu32(doubles, one), _mm256_set1_epi64x(52 - 23))
        }
        fn spread_high(self, words: __m128i) -> U32x8 {
            // The load itself fills both halves, so no shuffle crosses them.
            const Z: i8 = -1;
            let front = _mm_setr_epi8(Z, Z, 0, 1, Z, Z, 2, 3, Z, Z, 4, 5, Z, Z, 6, 7);
            let back = _mm_setr_epi8(Z, Z, 8, 9, Z, Z, 10, 11, Z, Z, 12, 13, Z, Z, 14, 15);
            let order = _mm256_set_m128i(opaque(back), opaque(front));
            U32x8(_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(words), order))
        }
        fn halves(self, register: __m256i) -> [__m128i; 2] {
            [_mm256_castsi256_si128(register), _mm256_extracti128_si256::<1>(register)]
        }
        fn widen_singles(self, singles: U32x8) -> [__m256i; 2] {
            let [a, b] = self.halves(singles.0);
            let (a, b) = (_mm_castsi128_ps(a), _mm_castsi128_ps(b));
            [_mm256_castpd_si256(_mm256_cvtps_pd(a)), _mm256_castpd_si256(_mm256_cvtps_pd(b))]
        }
        fn interleave(self, odd: U32x8, even: U32x8) -> [__m256i; 2] {
            let (odd, even) = (self.swap_middle(odd.0), self.swap_middle(even.0));
            [_mm256_unpacklo_epi32(even, odd), _mm256_unpackhi_epi32(even, odd)]
        }
    }
}

impl Isa for F16c {
    const NAME: &str = "f16c";
    const LANES: usize = 16;
    const CONVERTS_F16: bool = true;
    const STREAMS: bool = true;
    type U16 = U16x16;
    type U32 = Pair<U32x8>;

    /// The test for `f16c` passes even where the OS has not enabled AVX; that for `avx2` does not.
    fn runs_here() -> bool {
        has_features!("avx2", "f16c", "fma")
    }

    #[inline(never)]
    #[target_feature(enable = "avx2,f16c,fma")]
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report {
        P::run(Self(()), context, src, dst)
    }

    loads_and_stores!(U16x16, U32x8);

    #[inline(always)]
    fn look_up<'a>(self, digits: U16<Self>, table: impl Fn(usize) -> &'a Digits) -> U16<Self> {
        V(self.shuffle_digits(digits.0, [*table(0), *table(1)]))
    }

    /// Zen 3 takes twice as long if the optimiser has `vcvtps2ph` store its result itself.
    #[inline(always)]
    fn store_f16(self, V(lanes): U16<Self>, dst: &mut [Byte]) {
        let [a, b] = self.halves(lanes.0);
        [opaque(a), opaque(b)].write(dst);
    }

    intrinsics! {
        fn zero16(self) -> U16<Self> { V(U16x16(_mm256_setzero_si256())) }
        fn split(self, V(Pair(a, b)): U32<Self>) -> (U16<Self>, U16<Self>) {
            // In each 128 bits, the four low halves and then the four high ones. If the optimiser
            // saw this order, it would make the shuffles twice as many.
            let order = _mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15);
            let order = _mm256_broadcastsi128_si256(opaque(order));
            let (first, second) = self.fronts_and_backs(a.0, b.0);
            let (first, second) = (_mm256_shuffle_epi8(first, order), _mm256_shuffle_epi8(second, order));
            (V(U16x16(_mm256_unpackhi_epi64(first, second))), V(U16x16(_mm256_unpacklo_epi64(first, second))))
        }
        fn join(self, V(high): U16<Self>, V(low): U16<Self>) -> U32<Self> {
            let (high, low) = (self.swap_middle(high.0), self.swap_middle(low.0));
            V(Pair(U32x8(_mm256_unpacklo_epi16(low, high)), U32x8(_mm256_unpackhi_epi16(low, high))))
        }
        fn shift_up_and_down(self, V(lanes): U16<Self>, up: u32, down: U16<Self>) -> U16<Self> {
            // Byte i is 2^(i − 1). A lane's high byte is zero, and so finds a zero.
            let table = _mm_setr_epi8(0, 1, 2, 4, 8, 16, 32, 64, -128, 0, 0, 0, 0, 0, 0, 0);
            let power = down.splat(up + 1).saturating_sub(down).0.look_up(table);
            V(U16x16(_mm256_mullo_epi16(lanes.0, power.0)))
        }
        fn look_up_bytes(self, V(bytes): U16<Self>, table: &[u8; 16]) -> U16<Self> { V(bytes.look_up(Register::read(table))) }
        fn reverse_bytes(self, V(lanes): U16<Self>, size: usize) -> U16<Self> {
            V(U16x16(_mm256_shuffle_epi8(lanes.0, _mm256_broadcastsi128_si256(Register::read(reversal(size))))))
        }
        fn any_nan(self, V(Pair(a, b)): U32<Self>) -> bool {
            _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_UNORD_Q>(_mm256_castsi256_ps(a.0), _mm256_castsi256_ps(b.0))) != 0
        }
        fn float(self, V(a): U32<Self>, operation: Float, V(b): U32<Self>) -> U32<Self> {
            V(Pair(a.0.float(operation, b.0), a.1.float(operation, b.1)))
        }
        fn zero32(self) -> U32<Self> { V(Pair(U32x8(_mm256_setzero_si256()), U32x8(_mm256_setzero_si256()))) }
        fn mul_add(self, V(a): U32<Self>, V(b): U32<Self>, V(c): U32<Self>) -> U32<Self> {
            let (first, second) = (_mm256_fmadd_ps(a.0.floats(), b.0.floats(), c.0.floats()), _mm256_fmadd_ps(a.1.floats(), b.1.floats(), c.1.floats()));
            V(Pair(U32x8(_mm256_castps_si256(first)), U32x8(_mm256_castps_si256(second))))
        }
        fn pack(self, V(Pair(a, b)): U32<Self>) -> U16<Self> { V(U16x16(_mm256_packs_epi32(a.0, b.0))) }
        fn pack_sum(self, V(Pair(a, b)): U32<Self>, shift: u32) -> U16<Self> {
            let weights = a.splat(1 << 16 | 1 << shift).0;
            V(U16x16(_mm256_packs_epi32(_mm256_madd_epi16(a.0, weights), _mm256_madd_epi16(b.0, weights)))) >> shift
        }
        fn pack_bytes(self, V(a): U16<Self>, V(b): U16<Self>) -> U16<Self> { V(U16x16(_mm256_packs_epi16(a.0, b.0))) }
        fn unshuffle_once(self, V(bytes): U16<Self>) -> U16<Self> { V(U16x16(self.swap_middle(bytes.0))) }
        fn unshuffle_twice(self, V(bytes): U16<Self>) -> U16<Self> {
            V(U16x16(_mm256_permutevar8x32_epi32(bytes.0, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7))))
        }
        fn integer_to_f32(self, V(Pair(a, b)): U32<Self>) -> U32<Self> {
            V(Pair(
                U32x8(_mm256_castps_si256(_mm256_cvtepi32_ps(a.0))),
                U32x8(_mm256_castps_si256(_mm256_cvtepi32_ps(b.0))),
            ))
        }
        fn digit_to_bf16(self, V(lanes): U16<Self>, scale: u32) -> U16<Self> {
            // Digit d needs bytes 2d and 2d + 1 of the table.
            let bytes = U16x16(_mm256_mullo_epi16(lanes.0, lanes.splat(0x0202).0)).or(lanes.splat(0x0100));
            V(bytes.look_up(_mm_subs_epu16(transmute::<[u16; 8], __m128i>(BF16_DIGITS), _mm_set1_epi16(scale as i16))))
        }
        fn widen_f16(self, V(lanes): U16<Self>) -> Option<U32<Self>> {
            let [a, b] = self.halves(lanes.0);
            Some(V(Pair(
                U32x8(_mm256_castps_si256(_mm256_cvtph_ps(a))),
                U32x8(_mm256_castps_si256(_mm256_cvtph_ps(b))),
            )))
        }
        fn widen_f16_times(self, lanes: U16<Self>, power: f32) -> Option<U32<Self>> {
            let (V(Pair(a, b)), power) = (self.widen_f16(lanes)?, _mm256_set1_ps(power));
            Some(V(Pair(
                U32x8(_mm256_castps_si256(_mm256_mul_ps(_mm256_castsi256_ps(a.0), power))),
                U32x8(_mm256_castps_si256(_mm256_mul_ps(_mm256_castsi256_ps(b.0), power))),
            )))
        }
        fn narrow_f16(self, V(Pair(a, b)): U32<Self>, direction: Direction) -> Option<U16<Self>> {
            let a = with_direction!(_mm256_cvtps_ph, _mm256_castsi256_ps(a.0), direction);
            let b = with_direction!(_mm256_cvtps_ph, _mm256_castsi256_ps(b.0), direction);
            Some(V(U16x16(_mm256_set_m128i(b, a))))
        }
    }

    #[inline(always)]
    unsafe fn stream(self, line: &[u8; LINE], dst: &mut [Byte; LINE]) {
        let ([first, second], dst) = (Register::read(line), dst.as_mut_ptr().cast::<__m256i>());
        // SAFETY: `self` proves AVX, a line holds two registers, and the caller sees to the
        // alignment and the fence.
        unsafe {
            _mm256_stream_si256(dst, first);
            _mm256_stream_si256(dst.add(1), second);
        }
    }

    #[inline(always)]
    fn fence() {
        // SAFETY: this module is compiled only with SSE2.
        unsafe { _mm_sfence() }
    }
}
