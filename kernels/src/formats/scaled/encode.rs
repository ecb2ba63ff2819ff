//! From values and their factors to codes.

use core::marker::PhantomData;

use super::codes::{Code, Factors, RUN, factors_at};
use crate::conversion::Direction;
use crate::formats::context::{Context, Effort};
use crate::formats::fp8::{self, FP8_SIGN};
use crate::formats::rules::underflows;
use crate::formats::source::Family;
use crate::isa::{Aligned, Float, Isa, Pass};
use crate::output::{Byte, Output, pieces};
use crate::spec::{F32, Spec};

const WORD: usize = size_of::<f32>();

/// Widens values to f32. Reports whether any is not finite.
pub(crate) struct Load<S>(PhantomData<S>);

impl<S: Family> Pass for Load<S> {
    type Context = Spec;
    type Report = bool;

    #[inline(always)]
    fn run<I: Isa>(isa: I, &source: &Spec, src: &[u8], dst: &mut [Byte]) -> bool {
        let cx = Context::new(isa, source, Direction::Nearest, Effort::Plain);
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
            (Context::new(isa, Spec::F32, Direction::Nearest, Effort::Plain), isa.zero32());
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
                let signs = isa.pack_bytes(signs[0], signs[1]) & (FP8_SIGN * 0x0101);
                if C::IS_PACKED {
                    // The compiler keeps this in a register.
                    let mut bytes = Aligned([0; 64]);
                    isa.store_packed(codes | (signs >> 4), Output::new(&mut bytes.0).0);
                    let two = isa.load16(&bytes.0);
                    let byte = if cfg!(target_endian = "big") {
                        (two >> 8) | (two << 4)
                    } else {
                        two | (two >> 4)
                    };
                    isa.store8(byte & 0xFF, dst);
                } else {
                    isa.store_packed(codes | signs, dst);
                }
            }
        }
        (CLIPS || !peak.gt(fp8::least_doubtful(C::FIELDS) - 1).any()).then(|| underflowed.sum())
    }
}
