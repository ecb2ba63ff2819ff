//! From floats to the nearest codes.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use super::srgb::CURVE;
use super::{Coding, EXTRA_BITS, REBIAS};
use crate::conversion::Tally;
use crate::isa::mode::in_default_mode;
use crate::isa::register::Register;
use crate::output::Output;

/// The most values for one call. Reading and writing take turns, so the turns must be short.
pub const TILE: usize = 512;

/// The bits of an f32 below its bucket's number. So narrow a bucket has at most one border of the
/// sRGB curve in it.
const WITHIN: u32 = 16;
/// The bits of 2⁻¹³, which is below the first border.
const LOWEST: u32 = (127 - 13) << 23;
const BUCKETS: usize = ((1_f32.to_bits() - LOWEST) >> WITHIN) as usize + 1;

/// For each bucket, its first code above [`WITHIN`] bits, and in those what carries into the code from
/// its border on.
static STEPS: [u32; BUCKETS.next_power_of_two()] = {
    let (mut steps, mut bucket, mut code) = ([0; _], 0, 0);
    while bucket < BUCKETS {
        let end = LOWEST + ((bucket as u32 + 1) << WITHIN);
        steps[bucket] = (code as u32) << WITHIN;
        if code < 255 {
            let border = ((CURVE[2 * code + 1] >> (EXTRA_BITS + 2)) - REBIAS) as u32 + 1;
            if border <= end {
                steps[bucket] += end - border;
                code += 1;
            }
        }
        bucket += 1;
    }
    steps
};

/// Takes the bits of an f32 from 0 to 1.
#[inline(always)]
fn srgb_of_single(bits: u32) -> u32 {
    let above = bits.max(LOWEST) - LOWEST;
    (STEPS[(above >> WITHIN) as usize % STEPS.len()] + above % (1 << WITHIN)) >> WITHIN
}

/// Takes the bits of an f64 from 0 to 1. Cut to an f32, it has the right code or the one before.
#[inline(always)]
fn srgb_of_double(bits: u64) -> u32 {
    let code = srgb_of_single((bits >> EXTRA_BITS).saturating_sub(REBIAS) as u32);
    code + u32::from(CURVE.get(2 * code as usize + 1).is_some_and(|&border| bits << 2 > border))
}

/// The bits of a float.
trait Bits: Register + Ord + Default {
    const ONE: Self;
    const INFINITY: Self;
    const SIGN: Self;

    fn magnitude(self) -> Self;

    /// Into 0 to 1. A NaN goes to the end on its side.
    fn clamped(self) -> Self;

    /// The whole number nearest to a clamped value times `CODES` − 1, for a power of two. The CPU
    /// `fuses` if it has an instruction that multiplies and adds with one rounding.
    fn unorm<const CODES: u32>(self, fuses: bool) -> u32;

    /// The code of a clamped value.
    fn srgb(self) -> u32;
}

macro_rules! bits {
    ($bits:ty, $float:ty, $srgb:ident) => {
        impl Bits for $bits {
            const ONE: Self = (1.0 as $float).to_bits();
            const INFINITY: Self = <$float>::INFINITY.to_bits();
            const SIGN: Self = 1 << (Self::BITS - 1);

            #[inline(always)]
            fn magnitude(self) -> Self {
                self & !Self::SIGN
            }

            #[inline(always)]
            fn clamped(self) -> Self {
                self.cast_signed().clamp(0, Self::ONE.cast_signed()).cast_unsigned()
            }

            #[inline(always)]
            #[cfg_attr(
                not(feature = "std"),
                expect(unused_variables, reason = "core has no mul_add")
            )]
            fn unorm<const CODES: u32>(self, fuses: bool) -> u32 {
                // Its last place is one, so adding it rounds to a whole number.
                const ADDEND: $float = (1_u64 << (<$float>::MANTISSA_DIGITS - 1)) as $float;
                let value = <$float>::from_bits(self);
                #[cfg(feature = "std")]
                if fuses {
                    // The one tie is at a half, and its even neighbour is the upper one.
                    let sum = value.mul_add((CODES - 1) as $float, ADDEND);
                    return (sum.to_bits() - ADDEND.to_bits()) as u32;
                }
                let scaled = value * CODES as $float;
                let sum = scaled + ADDEND;
                // The product is `whole + part − value`. Adding a half to the part is exact, unless the
                // whole is zero, and then the sum exceeds the value however it rounds.
                let part = scaled - (sum - ADDEND);
                (sum.to_bits() - ADDEND.to_bits()) as u32 - u32::from(value > part + 0.5)
            }

            #[inline(always)]
            fn srgb(self) -> u32 {
                $srgb(self)
            }
        }
    };
}
bits!(u32, f32, srgb_of_single);
bits!(u64, f64, srgb_of_double);

/// Gives each value its code of `SIZE` bytes, and every fourth that of `fourth` if there is one. The
/// compiler makes poor code of a loop with lanes of two widths, so the codes are narrowed last.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl+fma", "x86_64+avx2+fma"))]
fn tile<B: Bits, const SIZE: usize>(
    src: &[u8],
    dst: Output<'_>,
    code: impl Fn(B, bool) -> u32,
    fourth: Option<impl Fn(B, bool) -> u32>,
) -> Tally {
    let fuses = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let (values, zero) = (|| src.chunks_exact(size_of::<B>()).map(B::read), B::default());
    let is_lost = |value: B, code: u32| u32::from((code == 0) & (value.clamped() != zero));
    let mut codes = [0; TILE];
    let codes = &mut codes[..values().len().min(TILE)];
    let (mut greatest, mut lost) = (zero, 0_u32);
    for (own, value) in codes.iter_mut().zip(values()) {
        *own = code(value.clamped(), fuses);
        (greatest, lost) = (greatest.max(value), lost + is_lost(value, *own));
    }
    if let Some(fourth) = fourth {
        for (codes, texel) in codes.chunks_exact_mut(4).zip(src.chunks_exact(4 * size_of::<B>())) {
            let value = B::read(&texel[3 * size_of::<B>()..]);
            lost -= is_lost(value, codes[3]);
            codes[3] = fourth(value.clamped(), fuses);
            lost += is_lost(value, codes[3]);
        }
    }

    let [mut overflowed, mut nans, mut infinities, mut negatives] = [0_u32; 4];
    if greatest > B::ONE {
        for (own, value) in codes.iter_mut().zip(values()) {
            let is_nan = value.magnitude() > B::INFINITY;
            *own = if is_nan { 0 } else { *own };
            overflowed += u32::from((value > B::ONE) & (value < B::INFINITY));
            nans += u32::from(is_nan);
            infinities += u32::from(value.magnitude() == B::INFINITY);
            negatives += u32::from((value > B::SIGN) & !is_nan);
        }
    }
    for (&code, dst) in codes.iter().zip(dst.0.chunks_exact_mut(SIZE)) {
        // Vector instructions narrow with saturation, so a clamp that changes nothing saves some.
        let code = code.cast_signed().clamp(0, (1 << (8 * SIZE)) - 1);
        if SIZE == 1 { (code as u8).write(dst) } else { (code as u16).write(dst) }
    }
    let [overflowed, underflowed, nans, infinities, negatives] =
        [overflowed, lost, nans, infinities, negatives].map(u64::from);
    Tally { overflowed, underflowed, nans, infinities, negatives }
}

fn encode<B: Bits>(coding: Coding, src: &[u8], dst: Output<'_>) -> Tally {
    let none = None::<fn(B, bool) -> u32>;
    let alpha = (coding == Coding::Srgba8).then_some(B::unorm::<256>);
    in_default_mode(|| match coding {
        Coding::Unorm8 => tile::<B, 1>(src, dst, B::unorm::<256>, none),
        Coding::Unorm16 => tile::<B, 2>(src, dst, B::unorm::<65536>, none),
        _ => tile::<B, 1>(src, dst, |it: B, _| it.srgb(), alpha),
    })
}

/// Encodes up to a [`TILE`] of f32, which starts with a texel.
pub fn encode_singles(coding: Coding, src: &[u8], dst: Output<'_>) -> Tally {
    encode::<u32>(coding, src, dst)
}

/// As [`encode_singles`], for f64.
pub fn encode_doubles(coding: Coding, src: &[u8], dst: Output<'_>) -> Tally {
    encode::<u64>(coding, src, dst)
}
