//! From values and their factors to codes.

use core::marker::PhantomData;

use super::codes::{Code, Factors, MX, RUN, factors_at};
use crate::conversion::Direction;
use crate::formats::context::{Context, Path};
use crate::formats::fp8::{self, FP8_SIGN};
use crate::formats::rules::underflows;
use crate::formats::source::Family;
use crate::isa::{Float, Isa, Pass, U16};
use crate::output::{Byte, pieces};
use crate::spec::{BF16, F32, Spec};

const WORD: usize = size_of::<f32>();

/// Widens values to f32. Reports whether any is not finite.
pub(crate) struct Load<S>(PhantomData<S>);

impl<S: Family> Pass for Load<S> {
    type Context = Spec;
    type Report = bool;

    #[inline(always)]
    fn run<I: Isa>(isa: I, &source: &Spec, src: &[u8], dst: &mut [Byte]) -> bool {
        let cx = Context::new(isa, source, Direction::Nearest, Path::Fast);
        let (mut narrow_peak, mut peak) = (isa.zero16(), isa.zero32());
        for (src, dst) in pieces(src, dst, (S::SIZE, WORD), I::LANES) {
            let values = S::to_f32(cx, src);
            match S::SIZE {
                WORD => peak = peak.max(values & F32.magnitude),
                _ => narrow_peak = narrow_peak.max(S::ranks(cx, src)),
            }
            isa.store32(values, dst);
        }
        peak.gt(F32.infinity - 1).any() || narrow_peak.gt(S::first_special(cx) - 1).any()
    }
}

/// Gives the codes of values, which are divided by their factors if it `DIVIDES`, and otherwise multiplied.
/// Reports how many underflowed.
///
/// If it `CLIPS`, the values must be finite. If not, it reports none where one is beyond the codes.
pub(crate) struct Encode<S, C, const DIVIDES: bool, const CLIPS: bool>(PhantomData<(S, C)>);

impl<S: Family, C: Code, const DIVIDES: bool, const CLIPS: bool> Pass
    for Encode<S, C, DIVIDES, CLIPS>
{
    type Context = Factors;
    type Report = Option<u64>;

    #[inline(always)]
    fn run<I: Isa>(isa: I, factors: &Factors, src: &[u8], dst: &mut [Byte]) -> Option<u64> {
        // Only the 8-bit formats need to be told apart within their family.
        let (cx, mut peak) =
            (Context::new(isa, Spec::F32, Direction::Nearest, Path::Fast), isa.zero32());
        // Two values at a time, since their codes may share a byte.
        let (sizes, pairs) =
            ((2 * S::SIZE, if C::IS_PACKED { 1 } else { 2 }), I::LANES.max(RUN / 2));
        let (operation, mut underflowed) =
            (if DIVIDES { Float::Divide } else { Float::Multiply }, isa.zero16());
        for ((src, dst), factors) in
            pieces(src, dst, sizes, pairs).zip(factors.chunks_exact(2 * pairs / RUN))
        {
            for (step, (src, dst)) in pieces(src, dst, sizes, I::LANES).enumerate() {
                let (mut codes, mut signs) = ([isa.zero16(); 2], [isa.zero16(); 2]);
                for block in 0..2 {
                    let bits = S::to_f32(cx, &src[block * I::LANES * S::SIZE..]);
                    let magnitude = bits & F32.magnitude;
                    let quotient = isa.float(
                        magnitude,
                        operation,
                        factors_at(isa, factors, (2 * step + block) * I::LANES),
                    );
                    let quotient = if CLIPS { quotient.min(C::LARGEST) } else { quotient };
                    peak = peak.max(quotient);
                    codes[block] = fp8::nearest_by_addition(isa, quotient, C::FIELDS);
                    signs[block] = isa.pack(bits);
                    underflowed = underflowed + underflows(isa.pack(magnitude), codes[block]);
                }
                let codes = isa.pack_bytes(codes[0], codes[1]);
                let signs = isa.pack_bytes(signs[0], signs[1]);
                store_codes::<I, C>(
                    isa,
                    isa.unshuffle_twice(with_signs::<I, C>(codes, signs)),
                    dst,
                );
            }
        }
        (CLIPS || !peak.gt(fp8::least_doubtful(C::FIELDS) - 1).any()).then(|| underflowed.sum())
    }
}

/// Gives the codes of bf16 blocks whose factors are powers of two, in 16-bit lanes, which do twice the work.
/// The values must be finite, and a block's peak zero or at least [`LEAST_PEAK`].
pub(crate) struct EncodeMx<C>(PhantomData<C>);

/// In a block with a smaller peak, a subnormal may get a code that is not zero.
pub(crate) const LEAST_PEAK: u32 = 32 << F32.mantissa;

impl<C: Code> Pass for EncodeMx<C> {
    type Context = Factors;
    type Report = Option<u64>;

    #[inline(always)]
    fn run<I: Isa>(isa: I, factors: &Factors, src: &[u8], dst: &mut [Byte]) -> Option<u64> {
        let (sizes, pairs) = ((4, if C::IS_PACKED { 1 } else { 2 }), I::LANES.max(MX / 2));
        let mut underflowed = isa.zero16();
        for ((src, dst), factors) in
            pieces(src, dst, sizes, pairs).zip(factors.chunks_exact(2 * pairs / RUN))
        {
            for (step, (src, dst)) in pieces(src, dst, sizes, I::LANES).enumerate() {
                let (mut origins, mut signs) = ([isa.zero16(); 2], [isa.zero16(); 2]);
                for half in 0..2 {
                    let factor = factors[(2 * step + half) * I::LANES / MX * (MX / RUN)];
                    // As a bf16, the value that becomes half the smallest code above zero.
                    let exponent = 2 * BF16.bias - C::FIELDS.bias - C::FIELDS.mantissa;
                    let origin = isa.zero16().splat(exponent << BF16.mantissa);
                    origins[half] = origin.saturating_sub(factor >> 16);
                    signs[half] = isa.load16(&src[half * I::LANES * 2..]);
                }
                let magnitudes = [signs[0] & BF16.magnitude, signs[1] & BF16.magnitude];
                let mut codes = magnitudes;
                if !C::IS_PACKED && I::LANES > 1 && are_normal::<I, C>(magnitudes, origins) {
                    for half in 0..2 {
                        codes[half] = normal_codes::<I, C>(magnitudes[half], origins[half]);
                    }
                } else {
                    for half in 0..2 {
                        let above = magnitudes[half].saturating_sub(origins[half]);
                        codes[half] = C::from_bf16(isa, above);
                        underflowed = underflowed + underflows(magnitudes[half], above);
                    }
                }
                let (codes, signs) =
                    (isa.pack_bytes(codes[0], codes[1]), isa.pack_bytes(signs[0], signs[1]));
                store_codes::<I, C>(isa, isa.unshuffle_once(with_signs::<I, C>(codes, signs)), dst);
            }
        }
        Some(underflowed.sum())
    }
}

/// Whether each bf16 magnitude is zero or gets a normal code, as nearly all do with 8 bits.
#[inline(always)]
fn are_normal<I: Isa, C: Code>(magnitudes: [U16<I>; 2], origins: [U16<I>; 2]) -> bool {
    // Less one, so that a zero wraps to the top.
    let first = (magnitudes[0] - 1).saturating_sub(origins[0]);
    let least = first.min((magnitudes[1] - 1).saturating_sub(origins[1]));
    !least.splat(((C::FIELDS.mantissa + 1) << BF16.mantissa) - 1).gt(least).any()
}

/// The codes of such magnitudes, which need only a new bias and fewer digits.
#[inline(always)]
fn normal_codes<I: Isa, C: Code>(magnitude: U16<I>, origin: U16<I>) -> U16<I> {
    let excess = BF16.mantissa - C::FIELDS.mantissa;
    let under_half = (1 << (excess - 1)) - 1;
    // An odd result's last bit tips an exact half over, and nothing else.
    let tipped = magnitude | ((magnitude >> excess) & 1);
    let code = tipped.saturating_sub(origin + ((C::FIELDS.mantissa << BF16.mantissa) - under_half));
    (code >> excess).min(C::FIELDS.infinity - 1)
}

/// Both are two bytes a lane. A sign is the top bit of its byte.
#[inline(always)]
pub(super) fn with_signs<I: Isa, C: Code>(codes: U16<I>, signs: U16<I>) -> U16<I> {
    codes | ((signs & (FP8_SIGN * 0x0101)) >> if C::IS_PACKED { 4 } else { 0 })
}

/// Stores codes that come a byte each.
#[inline(always)]
fn store_codes<I: Isa, C: Code>(isa: I, two: U16<I>, dst: &mut [Byte]) {
    if !C::IS_PACKED {
        return isa.store16(two, dst);
    }
    let byte = if cfg!(target_endian = "big") { (two >> 8) | (two << 4) } else { two | (two >> 4) };
    isa.store8(byte & 0xFF, dst);
}
