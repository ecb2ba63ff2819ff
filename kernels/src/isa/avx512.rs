//! The AVX-512 backend (F, BW and VL: Skylake and Zen 4 on), 32 values at a time.

use core::arch::x86_64::*;
use core::mem::transmute;

use super::lanes::{Lanes, Pair, V, intrinsics};
use super::register::Register;
use super::traits::{BF16_DIGITS, Digits, Float, Isa, LINE, Pass, U16, U32, reversal};
use super::x86::{has_features, loads_and_stores, opaque_one, with_direction};
use crate::conversion::Direction;
use crate::output::Byte;

/// A constant register, from a formula for lane `$lane`.
macro_rules! constant {
    ($type:ty; $count:literal, |$lane:ident| $value:expr) => {
        const {
            let mut lanes = [0 as $type; $count];
            let mut $lane = 0;
            while $lane < $count {
                lanes[$lane] = $value as $type;
                $lane += 1;
            }
            transmute::<[$type; $count], __m512i>(lanes)
        }
    };
}

#[derive(Clone, Copy)]
pub(crate) struct U16x32(__m512i);

impl Lanes for U16x32 {
    const BITS: u32 = 16;
    type Mask = __mmask32;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(_mm512_set1_epi16(value as i16)) }
        fn and(self, other: Self) -> Self { Self(_mm512_and_si512(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm512_or_si512(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm512_xor_si512(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm512_add_epi16(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm512_sub_epi16(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm512_min_epu16(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_epu16(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(_mm512_sllv_epi16(self.0, self.splat(count).0)) }
        fn shr(self, count: u32) -> Self { Self(_mm512_srlv_epi16(self.0, self.splat(count).0)) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            // The halves of a product with 2^(16 − count), which leaves the busy shifters free.
            let power = _mm512_permutexvar_epi16(counts.0, constant!(u16; 32, |i| 0x1_0000_u32 >> i));
            (Self(_mm512_mulhi_epu16(self.0, power)), Self(_mm512_mullo_epi16(self.0, power)))
        }
        fn eq(self, other: Self) -> __mmask32 { _mm512_cmpeq_epu16_mask(self.0, other.0) }
        fn gt(self, other: Self) -> __mmask32 { _mm512_cmpgt_epu16_mask(self.0, other.0) }
        fn select(self, mask: __mmask32, other: Self) -> Self {
            Self(_mm512_mask_blend_epi16(mask, other.0, self.0))
        }
        fn any(self, mask: __mmask32) -> bool { mask != 0 }
        fn either(self, a: __mmask32, b: __mmask32) -> __mmask32 { a | b }
        fn nonzero(self) -> Self { self.min(self.splat(opaque_one())) }
        fn increment(self, mask: __mmask32) -> Self {
            Self(_mm512_mask_add_epi16(self.0, mask, self.0, self.splat(opaque_one()).0))
        }
        fn sum(self) -> u32 {
            // No carry leaves a half, since the whole sum fits in one.
            let halves = U32x16(self.0).sum();
            (halves >> 16) + (halves & 0xFFFF)
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct U32x16(__m512i);

impl U32x16 {
    intrinsics! {
        fn float(self, operation: Float, other: Self) -> Self {
            let (a, b) = (self.floats(), other.floats());
            Self(_mm512_castps_si512(match operation {
                Float::Add => _mm512_add_ps(a, b),
                Float::Subtract => _mm512_sub_ps(a, b),
                Float::Multiply => _mm512_mul_ps(a, b),
                Float::Divide => _mm512_div_ps(a, b),
            }))
        }
        fn floats(self) -> __m512 { _mm512_castsi512_ps(self.0) }
    }
}

impl Lanes for U32x16 {
    const BITS: u32 = 32;
    type Mask = __mmask16;

    intrinsics! {
        fn splat(self, value: u32) -> Self { Self(_mm512_set1_epi32(value as i32)) }
        fn and(self, other: Self) -> Self { Self(_mm512_and_si512(self.0, other.0)) }
        fn or(self, other: Self) -> Self { Self(_mm512_or_si512(self.0, other.0)) }
        fn xor(self, other: Self) -> Self { Self(_mm512_xor_si512(self.0, other.0)) }
        fn add(self, other: Self) -> Self { Self(_mm512_add_epi32(self.0, other.0)) }
        fn sub(self, other: Self) -> Self { Self(_mm512_sub_epi32(self.0, other.0)) }
        fn min(self, other: Self) -> Self { Self(_mm512_min_epu32(self.0, other.0)) }
        fn max(self, other: Self) -> Self { Self(_mm512_max_epu32(self.0, other.0)) }
        fn shl(self, count: u32) -> Self { Self(_mm512_sllv_epi32(self.0, self.splat(count).0)) }
        fn shr(self, count: u32) -> Self { Self(_mm512_srlv_epi32(self.0, self.splat(count).0)) }
        fn shift_out(self, counts: Self) -> (Self, Self) {
            let rest = self.splat(32).sub(counts);
            (Self(_mm512_srlv_epi32(self.0, counts.0)), Self(_mm512_sllv_epi32(self.0, rest.0)))
        }
        fn eq(self, other: Self) -> __mmask16 { _mm512_cmpeq_epu32_mask(self.0, other.0) }
        fn gt(self, other: Self) -> __mmask16 { _mm512_cmpgt_epu32_mask(self.0, other.0) }
        fn select(self, mask: __mmask16, other: Self) -> Self {
            Self(_mm512_mask_blend_epi32(mask, other.0, self.0))
        }
        fn any(self, mask: __mmask16) -> bool { mask != 0 }
        fn either(self, a: __mmask16, b: __mmask16) -> __mmask16 { a | b }
        fn nonzero(self) -> Self { self.min(self.splat(opaque_one())) }
        fn increment(self, mask: __mmask16) -> Self {
            Self(_mm512_mask_add_epi32(self.0, mask, self.0, self.splat(opaque_one()).0))
        }
        fn sum(self) -> u32 { _mm512_reduce_add_epi32(self.0) as u32 }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Avx512(());

impl Avx512 {
    intrinsics! {
        fn shuffle_digits(self, digits: U16x32, tables: [Digits; 4]) -> U16x32 {
            // Digit d needs bytes 2d and 2d + 1 of its table.
            let bytes = U16x32(_mm512_mullo_epi16(digits.0, digits.splat(0x0202).0)).or(digits.splat(0x0100));
            U16x32(_mm512_shuffle_epi8(transmute::<[Digits; 4], __m512i>(tables), bytes.0))
        }
        fn widen_bytes(self, bytes: __m256i) -> __m512i { _mm512_cvtepu8_epi16(bytes) }
        fn narrow_words(self, words: __m512i) -> __m256i { _mm512_cvtepi16_epi8(words) }
        fn odd_and_even(self, a: __m512i, b: __m512i) -> (U32x16, U32x16) {
            (
                U32x16(_mm512_permutex2var_epi32(a, constant!(u32; 16, |i| 2 * i + 1), b)),
                U32x16(_mm512_permutex2var_epi32(a, constant!(u32; 16, |i| 2 * i), b)),
            )
        }
        fn interleave(self, odd: U32x16, even: U32x16) -> [__m512i; 2] {
            [
                _mm512_permutex2var_epi32(even.0, constant!(u32; 16, |i| i / 2 + i % 2 * 16), odd.0),
                _mm512_permutex2var_epi32(even.0, constant!(u32; 16, |i| 8 + i / 2 + i % 2 * 16), odd.0),
            ]
        }
        fn narrow_doubles(self, a: __m512i, b: __m512i) -> U32x16 {
            let a = _mm256_castps_si256(_mm512_cvtpd_ps(_mm512_castsi512_pd(a)));
            let b = _mm256_castps_si256(_mm512_cvtpd_ps(_mm512_castsi512_pd(b)));
            U32x16(_mm512_inserti64x4::<1>(_mm512_castsi256_si512(a), b))
        }
        fn widen_singles(self, singles: U32x16) -> [__m512i; 2] {
            let a = _mm256_castsi256_ps(_mm512_castsi512_si256(singles.0));
            let b = _mm256_castsi256_ps(_mm512_extracti64x4_epi64::<1>(singles.0));
            [_mm512_castpd_si512(_mm512_cvtps_pd(a)), _mm512_castpd_si512(_mm512_cvtps_pd(b))]
        }
        fn stick(self, doubles: __m512i) -> __m512i {
            // A low word that is not zero becomes the last bit that an f32 keeps.
            let one = _mm512_set1_epi64(-1 << 32 | i64::from(opaque_one()));
            _mm512_sllv_epi32(_mm512_min_epu32(doubles, one), _mm512_set1_epi64(52 - 23))
        }
        fn spread_high(self, words: __m256i) -> U32x16 { U32x16(_mm512_slli_epi32::<16>(_mm512_cvtepu16_epi32(words))) }
        fn first_bytes(self, count: usize) -> __mmask64 { _bzhi_u64(!0, count.min(LINE) as u32) }
    }
}

impl Isa for Avx512 {
    const NAME: &str = "avx512";
    const LANES: usize = 32;
    const CONVERTS_F16: bool = true;
    const STREAMS: bool = true;
    const MASKS: bool = true;
    type U16 = U16x32;
    type U32 = Pair<U32x16>;

    fn runs_here() -> bool {
        has_features!("avx512f", "avx512bw", "avx512vl", "avx2", "fma", "f16c", "bmi2")
    }

    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512bw,avx512vl,bmi2")]
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report {
        P::run(Self(()), context, src, dst)
    }

    loads_and_stores!(U16x32, U32x16);

    #[inline(always)]
    fn look_up<'a>(self, digits: U16<Self>, table: impl Fn(usize) -> &'a Digits) -> U16<Self> {
        V(self.shuffle_digits(digits.0, [*table(0), *table(1), *table(2), *table(3)]))
    }

    intrinsics! {
        fn zero16(self) -> U16<Self> { V(U16x32(_mm512_setzero_si512())) }
        fn split(self, V(Pair(a, b)): U32<Self>) -> (U16<Self>, U16<Self>) {
            (
                V(U16x32(_mm512_permutex2var_epi16(a.0, constant!(u16; 32, |i| 2 * i + 1), b.0))),
                V(U16x32(_mm512_permutex2var_epi16(a.0, constant!(u16; 32, |i| 2 * i), b.0))),
            )
        }
        fn join(self, V(high): U16<Self>, V(low): U16<Self>) -> U32<Self> {
            let first = constant!(u16; 32, |i| i / 2 + i % 2 * 32);
            let second = constant!(u16; 32, |i| 16 + i / 2 + i % 2 * 32);
            V(Pair(
                U32x16(_mm512_permutex2var_epi16(low.0, first, high.0)),
                U32x16(_mm512_permutex2var_epi16(low.0, second, high.0)),
            ))
        }
        fn shift_up_and_down(self, V(lanes): U16<Self>, up: u32, V(down): U16<Self>) -> U16<Self> {
            V(U16x32(_mm512_srlv_epi16(lanes.shl(up).0, down.0)))
        }
        fn look_up_bytes(self, V(bytes): U16<Self>, table: &[u8; 16]) -> U16<Self> {
            V(U16x32(_mm512_shuffle_epi8(_mm512_broadcast_i32x4(Register::read(table)), bytes.0)))
        }
        fn reverse_bytes(self, V(lanes): U16<Self>, size: usize) -> U16<Self> {
            V(U16x32(_mm512_shuffle_epi8(lanes.0, _mm512_broadcast_i32x4(Register::read(reversal(size))))))
        }
        fn any_nan(self, V(Pair(a, b)): U32<Self>) -> bool {
            _mm512_cmp_ps_mask::<_CMP_UNORD_Q>(_mm512_castsi512_ps(a.0), _mm512_castsi512_ps(b.0)) != 0
        }
        fn float(self, V(a): U32<Self>, operation: Float, V(b): U32<Self>) -> U32<Self> {
            V(Pair(a.0.float(operation, b.0), a.1.float(operation, b.1)))
        }
        fn splat_sixteens(self, first: u32, second: u32) -> U32<Self> {
            V(Pair(U32x16(_mm512_set1_epi32(first as i32)), U32x16(_mm512_set1_epi32(second as i32))))
        }
        fn mul_add(self, V(a): U32<Self>, V(b): U32<Self>, V(c): U32<Self>) -> U32<Self> {
            let (first, second) = (_mm512_fmadd_ps(a.0.floats(), b.0.floats(), c.0.floats()), _mm512_fmadd_ps(a.1.floats(), b.1.floats(), c.1.floats()));
            V(Pair(U32x16(_mm512_castps_si512(first)), U32x16(_mm512_castps_si512(second))))
        }
        fn pack(self, V(Pair(a, b)): U32<Self>) -> U16<Self> { V(U16x32(_mm512_packs_epi32(a.0, b.0))) }
        fn pack_sum(self, V(Pair(a, b)): U32<Self>, shift: u32) -> U16<Self> {
            let weights = a.splat(1 << 16 | 1 << shift).0;
            V(U16x32(_mm512_packs_epi32(_mm512_madd_epi16(a.0, weights), _mm512_madd_epi16(b.0, weights)))) >> shift
        }
        fn pack_bytes(self, V(a): U16<Self>, V(b): U16<Self>) -> U16<Self> { V(U16x32(_mm512_packs_epi16(a.0, b.0))) }
        fn unshuffle_once(self, V(bytes): U16<Self>) -> U16<Self> { V(U16x32(_mm512_permutexvar_epi64(constant!(u64; 8, |i| i % 4 * 2 + i / 4), bytes.0))) }
        fn unshuffle_twice(self, V(bytes): U16<Self>) -> U16<Self> {
            // Each 128 bits hold four bytes of each of the four registers that were packed.
            V(U16x32(_mm512_permutexvar_epi32(constant!(u32; 16, |i| i % 4 * 4 + i / 4), bytes.0)))
        }
        fn integer_to_f32(self, V(Pair(a, b)): U32<Self>) -> U32<Self> {
            V(Pair(
                U32x16(_mm512_castps_si512(_mm512_cvtepi32_ps(a.0))),
                U32x16(_mm512_castps_si512(_mm512_cvtepi32_ps(b.0))),
            ))
        }
        fn digit_to_bf16(self, V(lanes): U16<Self>, scale: u32) -> U16<Self> {
            let table = _mm512_broadcast_i32x4(transmute::<[u16; 8], __m128i>(BF16_DIGITS));
            V(U16x32(_mm512_permutexvar_epi16(lanes.0, _mm512_subs_epu16(table, lanes.splat(scale).0))))
        }
        fn widen_f16(self, V(lanes): U16<Self>) -> Option<U32<Self>> {
            let (a, b) = (_mm512_castsi512_si256(lanes.0), _mm512_extracti64x4_epi64::<1>(lanes.0));
            Some(V(Pair(
                U32x16(_mm512_castps_si512(_mm512_cvtph_ps(a))),
                U32x16(_mm512_castps_si512(_mm512_cvtph_ps(b))),
            )))
        }
        fn widen_f16_times(self, lanes: U16<Self>, power: f32) -> Option<U32<Self>> {
            let (V(Pair(a, b)), power) = (self.widen_f16(lanes)?, _mm512_set1_ps(power));
            Some(V(Pair(
                U32x16(_mm512_castps_si512(_mm512_mul_ps(_mm512_castsi512_ps(a.0), power))),
                U32x16(_mm512_castps_si512(_mm512_mul_ps(_mm512_castsi512_ps(b.0), power))),
            )))
        }
        fn narrow_f16(self, V(Pair(a, b)): U32<Self>, direction: Direction) -> Option<U16<Self>> {
            let a = with_direction!(_mm512_cvtps_ph, _mm512_castsi512_ps(a.0), direction);
            let b = with_direction!(_mm512_cvtps_ph, _mm512_castsi512_ps(b.0), direction);
            Some(V(U16x32(_mm512_inserti64x4::<1>(_mm512_castsi256_si512(a), b))))
        }
    }

    #[inline(always)]
    fn read_short(self, src: &[u8], block: &mut [u8]) {
        if block.len() == LINE / 2 {
            let mask = self.first_bytes(src.len()) as u32;
            // SAFETY: as below, for a block of single bytes, which is half a register.
            return unsafe {
                let bytes = _mm256_maskz_loadu_epi8(mask, src.as_ptr().cast());
                _mm256_storeu_si256(block.as_mut_ptr().cast(), bytes);
            };
        }
        for (index, line) in block.as_chunks_mut::<LINE>().0.iter_mut().enumerate() {
            let mask = self.first_bytes(src.len().saturating_sub(index * LINE));
            let address = src.as_ptr().wrapping_add(index * LINE);
            // SAFETY: `self` proves AVX-512BW. The mask covers only bytes of `src`, and the rest
            // are neither read nor able to fault. `line` has room for a register.
            unsafe {
                let bytes = _mm512_maskz_loadu_epi8(mask, address.cast());
                _mm512_storeu_si512(line.as_mut_ptr().cast(), bytes);
            }
        }
    }

    #[inline(always)]
    fn write_short(self, block: &[u8], dst: &mut [Byte]) {
        if block.len() == LINE / 2 {
            let mask = self.first_bytes(dst.len()) as u32;
            // SAFETY: as below, for a block of single bytes, which is half a register.
            return unsafe {
                let bytes = _mm256_loadu_si256(block.as_ptr().cast());
                _mm256_mask_storeu_epi8(dst.as_mut_ptr().cast(), mask, bytes);
            };
        }
        for (index, line) in block.as_chunks::<LINE>().0.iter().enumerate() {
            let mask = self.first_bytes(dst.len().saturating_sub(index * LINE));
            let address = dst.as_mut_ptr().wrapping_add(index * LINE);
            // SAFETY: `self` proves AVX-512BW, and the mask covers only bytes of `dst`.
            unsafe { _mm512_mask_storeu_epi8(address.cast(), mask, Register::read(line)) };
        }
    }

    #[inline(always)]
    unsafe fn stream(self, line: &[u8; LINE], dst: &mut [Byte; LINE]) {
        // SAFETY: `self` proves AVX-512F; the caller sees to the alignment and the fence.
        unsafe { _mm512_stream_si512(dst.as_mut_ptr().cast(), Register::read(line)) }
    }

    #[inline(always)]
    fn fence() {
        // SAFETY: this module is compiled only with SSE2.
        unsafe { _mm_sfence() }
    }
}
