//! Finds the largest magnitudes, and from them the scales of small blocks.
//!
//! Scales are found for as many blocks at once as there are lanes. To search, a tile is first turned,
//! so that each lane sums the errors of its own block, from the first value to the last.

use core::marker::PhantomData;

use super::codes::{Code, E2M1, E4M3, Factors};
use crate::formats::families::Half;
use crate::isa::register::Register;
use crate::isa::{Float, Isa, Pass, U32};
use crate::output::{Byte, pieces};
use crate::spec::{F32, Spec};

const WORD: usize = size_of::<f32>();

/// Reports the code of the largest finite magnitude among values of a format of 16 or 32 bits. The
/// compiler vectorises a maximum of integers by itself.
pub(crate) struct Peak;

impl Pass for Peak {
    type Context = Spec;
    type Report = u32;

    #[inline(always)]
    fn run<I: Isa>(_: I, format: &Spec, src: &[u8], _: &mut [Byte]) -> u32 {
        // This lifts what is not finite to the sign bit, which makes it the least.
        let lift = 1_u32 << format.mantissa;
        if format.size() == WORD {
            let lifted = src
                .as_chunks()
                .0
                .iter()
                .map(|&it| (i32::from_ne_bytes(it) & i32::MAX).wrapping_add(lift as i32));
            lifted.fold(lift as i32, i32::max) as u32 - lift
        } else {
            let lifted = src
                .as_chunks()
                .0
                .iter()
                .map(|&it| (i16::from_ne_bytes(it) & i16::MAX).wrapping_add(lift as i16));
            lifted.fold(lift as i16, i16::max) as u32 - lift
        }
    }
}

/// Writes the largest magnitude of each `BLOCK` of finite f32 values.
pub(crate) struct Peaks<const BLOCK: usize>;

impl<const BLOCK: usize> Pass for Peaks<BLOCK> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(_: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        for (block, dst) in pieces(src, dst, (BLOCK * WORD, WORD), 1) {
            let magnitudes =
                block.as_chunks().0.iter().map(|&bytes| u32::from_ne_bytes(bytes) & F32.magnitude);
            magnitudes.fold(0, u32::max).write(dst);
        }
    }
}

/// Writes the even f32 values, and then the odd ones. Done once for each bit of a block's length, that
/// gives the first values of all blocks, then the second, and so on.
pub(crate) struct Unzip;

impl Pass for Unzip {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        let (evens, odds) = dst[..src.len()].split_at_mut(src.len() / 2);
        for ((src, evens), odds) in pieces(src, evens, (2 * WORD, WORD), I::LANES)
            .zip(odds.chunks_exact_mut(I::LANES * WORD))
        {
            let (high, low) = isa.load64(src);
            let (even, odd) = if cfg!(target_endian = "big") { (high, low) } else { (low, high) };
            isa.store32(even, evens);
            isa.store32(odd, odds);
        }
    }
}

/// What a tile's scales are chosen from, besides its turned values if they are searched for.
pub(crate) struct Blocks {
    pub count: usize,
    /// As [`Peaks`] writes them.
    pub peaks: [u8; size_of::<Factors>()],
    pub tensor_scale: f32,
}

/// The sum of the squares of what rounding moves each quotient by, for the blocks from `first` on.
#[inline(always)]
fn squared_error<I: Isa, C: Code>(
    isa: I,
    (turned, count, first): (&[u8], usize, usize),
    operation: Float,
    factor: U32<I>,
) -> U32<I> {
    let mut sum = isa.zero32();
    for row in turned.chunks_exact(count * WORD) {
        let quotient =
            isa.float(isa.load32(&row[first * WORD..]) & F32.magnitude, operation, factor);
        let error = isa.float(C::nearest(isa, quotient), Float::Subtract, quotient);
        sum = isa.float(sum, Float::Add, isa.float(error, Float::Multiply, error));
    }
    sum
}

/// Calls `choose` for each lanes' worth of blocks, and writes all their factors and then their scales.
macro_rules! for_blocks {
    ($isa:ident, $blocks:ident, $dst:ident, |$first:ident, $peak:ident| $choose:block) => {
        let (factors, scales) = $dst.split_at_mut(size_of::<Factors>());
        for $first in (0..$blocks.count / I::LANES).map(|step| step * I::LANES) {
            let $peak = $isa.load32(&$blocks.peaks[$first * WORD..]);
            let (factor, scale) = $choose;
            $isa.store32(factor, &mut factors[$first * WORD..]);
            $isa.store32(scale, &mut scales[$first * WORD..]);
        }
    };
}

/// E8M0 scales. The factors are their reciprocals.
pub(crate) struct ChooseMx<C>(PhantomData<C>);

impl<C: Code> Pass for ChooseMx<C> {
    type Context = Blocks;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, blocks: &Blocks, turned: &[u8], dst: &mut [Byte]) {
        for_blocks!(isa, blocks, dst, |first, peak| {
            let mut scale =
                (peak >> F32.mantissa).saturating_sub((C::LARGEST >> F32.mantissa) - F32.bias);
            let mut factor = (scale.splat(2 * F32.bias) - scale) << F32.mantissa;
            if !turned.is_empty() {
                let (values, halved) = ((turned, blocks.count, first), factor - F32.implicit);
                let own = squared_error::<I, C>(isa, values, Float::Multiply, factor);
                let next = squared_error::<I, C>(isa, values, Float::Multiply, halved);
                let next = isa.float(next, Float::Multiply, next.splat(4_f32.to_bits()));
                // The next scale is no choice where its largest code would decode beyond f32.
                let largest = C::nearest(isa, isa.float(peak, Float::Multiply, halved));
                let is_beyond = isa.float(largest, Float::Divide, halved).eq(F32.infinity);
                let is_better = own.gt(is_beyond.select(own, next));
                (scale, factor) = (scale.increment(is_better), is_better.select(halved, factor));
            }
            (factor, scale)
        });
    }
}

/// E4M3 scales for E2M1 codes.
pub(crate) struct ChooseNvfp4;

impl Pass for ChooseNvfp4 {
    type Context = Blocks;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, blocks: &Blocks, turned: &[u8], dst: &mut [Byte]) {
        /// The codes that are tried, below the standard one and in all.
        const BELOW: u32 = 2;
        const TRIED: u32 = 9;
        const EXCESS: u32 = F32.mantissa - E4M3::FIELDS.mantissa;
        let tensor_scale = isa.zero32().splat(blocks.tensor_scale.to_bits());
        let divisor =
            tensor_scale.splat((f32::from_bits(E2M1::LARGEST) * blocks.tensor_scale).to_bits());
        for_blocks!(isa, blocks, dst, |first, peak| {
            // As in `Code::nearest`, and the sum's last bits count the steps.
            let wanted = isa.float(peak, Float::Divide, divisor).min(E4M3::LARGEST);
            let least_normal = (F32.bias + 1 - E4M3::FIELDS.bias) << F32.mantissa;
            let power = (wanted & F32.infinity).max(least_normal);
            let addend = power + (EXCESS << F32.mantissa);
            let standard = (isa.float(wanted, Float::Add, addend) - addend
                + ((power - least_normal) >> EXCESS))
                .max(1);

            let (mut scale, mut least) = (standard, standard.splat(u32::MAX));
            for step in 0..if turned.is_empty() { 0 } else { TRIED } {
                let code =
                    (standard + step).saturating_sub(BELOW).max(1).min(E4M3::FIELDS.infinity - 1);
                let value = Half::decode(isa, code, E4M3::FIELDS);
                let factor = isa.float(value, Float::Multiply, tensor_scale);
                let sum = squared_error::<I, E2M1>(
                    isa,
                    (turned, blocks.count, first),
                    Float::Divide,
                    factor,
                );
                let error =
                    isa.float(sum, Float::Multiply, isa.float(value, Float::Multiply, value));
                (scale, least) = (least.gt(error).select(code, scale), least.min(error));
            }
            (
                isa.float(Half::decode(isa, scale, E4M3::FIELDS), Float::Multiply, tensor_scale),
                scale,
            )
        });
    }
}
