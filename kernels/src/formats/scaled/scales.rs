//! Finds the scales of small blocks.
//!
//! Scales are found for as many blocks at once as there are lanes. To search, a tile is first transposed,
//! so that each lane sums the errors of its own block, from the first value to the last.

use core::marker::PhantomData;

use super::codes::{Code, E2M1, E4M3, Factors, RUN, TILE};
use crate::formats::families::Half;
use crate::isa::{Aligned, Float, Isa, Pass, U32};
use crate::output::{Byte, Output, pieces};
use crate::spec::F32;

const WORD: usize = size_of::<f32>();

/// Writes the magnitudes of the even values of `SIZE` bytes, and then of the odd ones. Done once for each bit
/// of a block's length, that gives the first values of all blocks, then the second, and so on.
pub(crate) struct Unzip<const SIZE: usize>;

impl<const SIZE: usize> Pass for Unzip<SIZE> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        let (evens, odds) = dst[..src.len()].split_at_mut(src.len() / 2);
        let (highs, lows) = if cfg!(target_endian = "big") { (evens, odds) } else { (odds, evens) };
        for ((src, highs), lows) in pieces(src, highs, (2 * SIZE, SIZE), I::LANES)
            .zip(lows.chunks_exact_mut(I::LANES * SIZE))
        {
            if SIZE == WORD {
                let (high, low) = isa.load64(src);
                isa.store32(high & F32.magnitude, highs);
                isa.store32(low & F32.magnitude, lows);
            } else {
                let (high, low) = isa.split(isa.load32(src) & 0x7FFF_7FFF);
                isa.store16(high, highs);
                isa.store16(low, lows);
            }
        }
    }
}

/// What a tile's scales are chosen from, besides its transposed values if they are searched for.
pub(crate) struct Blocks {
    pub count: usize,
    /// The largest magnitude of each, as an f32.
    pub peaks: [u8; size_of::<Factors>()],
    pub tensor_scale: f32,
}

/// An f32 or a code for each block of a tile.
type Words = Aligned<[u8; size_of::<Factors>()]>;

impl Blocks {
    /// Calls `step` with a lanes' worth of each array, and stores what it returns. Every loop here runs
    /// across the blocks, so that the compiler can vectorise it for the portable backend.
    #[inline(always)]
    fn update<I: Isa, const N: usize>(
        &self,
        isa: I,
        mut arrays: [&mut Words; N],
        step: impl Fn(usize, [U32<I>; N]) -> [U32<I>; N],
    ) {
        for at in (0..self.count.min(TILE / RUN) / I::LANES).map(|it| it * I::LANES * WORD) {
            let mut lanes = [isa.zero32(); N];
            for (lanes, array) in lanes.iter_mut().zip(&arrays) {
                *lanes = isa.load32(&array.0[at..]);
            }
            for (array, lanes) in arrays.iter_mut().zip(step(at, lanes)) {
                isa.store32(lanes, Output::new(&mut array.0[at..]).0);
            }
        }
    }

    /// For each block, the sum of the squares of what rounding moves its quotients by.
    #[inline(always)]
    fn squared_errors<I: Isa, C: Code>(
        &self,
        isa: I,
        transposed: &[u8],
        operation: Float,
        factors: &Words,
    ) -> Words {
        let (mut sums, step) = (Aligned([0; _]), I::LANES * WORD);
        // Four rows at a time, which spares loads and stores of the sums.
        for rows in transposed.chunks_exact(4 * self.count * WORD) {
            let (front, back) = rows.split_at(rows.len() / 2);
            let ((a, b), (c, d)) = (front.split_at(front.len() / 2), back.split_at(back.len() / 2));
            let [a, b, c, d, factors] = [a, b, c, d, &factors.0].map(|it| it.chunks_exact(step));
            let each = a.zip(b).zip(c.zip(d)).zip(factors).zip(sums.0.chunks_exact_mut(step));
            for ((((a, b), (c, d)), factor), place) in each {
                let (factor, mut sum) = (isa.load32(factor), isa.load32(place));
                for values in [a, b, c, d] {
                    let quotient = isa.float(isa.load32(values), operation, factor);
                    let error = isa.float(C::nearest(isa, quotient), Float::Subtract, quotient);
                    sum = isa.float(sum, Float::Add, isa.float(error, Float::Multiply, error));
                }
                isa.store32(sum, Output::new(place).0);
            }
        }
        sums
    }
}

/// What the passes that choose write: all the factors, and then all the scales.
#[inline(always)]
fn write_choice(factors: &Words, scales: &Words, dst: &mut [Byte]) {
    let (first, second) = dst.split_at_mut(size_of::<Factors>());
    first.write_copy_of_slice(&factors.0);
    second.write_copy_of_slice(&scales.0);
}

/// E8M0 scales. The factors are their reciprocals.
pub(crate) struct ChooseMx<C>(PhantomData<C>);

impl<C: Code> Pass for ChooseMx<C> {
    type Context = Blocks;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, blocks: &Blocks, transposed: &[u8], dst: &mut [Byte]) {
        let [mut factors, mut halved, mut scales] = [const { Aligned([0; _]) }; 3];
        blocks.update(
            isa,
            [&mut factors, &mut halved, &mut scales],
            #[inline(always)]
            |at, _| {
                let exponent = isa.load32(&blocks.peaks[at..]) >> F32.mantissa;
                let scale = exponent.saturating_sub((C::LARGEST >> F32.mantissa) - F32.bias);
                let factor = (scale.splat(2 * F32.bias) - scale) << F32.mantissa;
                [factor, factor - F32.implicit, scale]
            },
        );
        if !transposed.is_empty() {
            let own = blocks.squared_errors::<I, C>(isa, transposed, Float::Multiply, &factors);
            let next = blocks.squared_errors::<I, C>(isa, transposed, Float::Multiply, &halved);
            blocks.update(
                isa,
                [&mut factors, &mut scales],
                #[inline(always)]
                |at, [factor, scale]| {
                    let (own, next) = (isa.load32(&own.0[at..]), isa.load32(&next.0[at..]));
                    let next = isa.float(next, Float::Multiply, next.splat(4_f32.to_bits()));
                    // The next scale is no choice where its largest code would decode beyond f32.
                    let (peak, halved) = (isa.load32(&blocks.peaks[at..]), factor - F32.implicit);
                    // A tie there goes up to the even code, so the last place tips it.
                    let largest = C::nearest(isa, isa.float(peak, Float::Multiply, halved) | 1);
                    let is_beyond = isa.float(largest, Float::Divide, halved).eq(F32.infinity);
                    let is_better = own.gt(is_beyond.select(own, next));
                    [is_better.select(halved, factor), scale.increment(is_better)]
                },
            );
        }
        write_choice(&factors, &scales, dst);
    }
}

/// E4M3 scales for E2M1 codes.
pub(crate) struct ChooseNvfp4;

impl ChooseNvfp4 {
    /// The codes that are tried, below the standard one and in all.
    const BELOW: u32 = 2;
    const TRIED: u32 = 9;

    /// The code nearest to a peak over the divisor, but not zero.
    #[inline(always)]
    fn standard<I: Isa>(isa: I, peak: U32<I>, divisor: f32) -> U32<I> {
        const EXCESS: u32 = F32.mantissa - E4M3::FIELDS.mantissa;
        // The addend's last place is that of the code, and the sum's last bits count the steps.
        let wanted =
            isa.float(peak, Float::Divide, peak.splat(divisor.to_bits())).min(E4M3::LARGEST);
        let least_normal = (F32.bias + 1 - E4M3::FIELDS.bias) << F32.mantissa;
        let power = (wanted & F32.infinity).max(least_normal);
        let addend = power + (EXCESS << F32.mantissa);
        (isa.float(wanted, Float::Add, addend) - addend + ((power - least_normal) >> EXCESS)).max(1)
    }

    /// The code that is tried in this step.
    #[inline(always)]
    fn tried<I: Isa>(standard: U32<I>, step: u32) -> U32<I> {
        (standard + step).saturating_sub(Self::BELOW).max(1).min(E4M3::FIELDS.infinity - 1)
    }

    #[inline(always)]
    fn factor<I: Isa>(isa: I, code: U32<I>, blocks: &Blocks) -> U32<I> {
        let tensor_scale = code.splat(blocks.tensor_scale.to_bits());
        isa.float(Half::decode(isa, code, E4M3::FIELDS), Float::Multiply, tensor_scale)
    }
}

impl Pass for ChooseNvfp4 {
    type Context = Blocks;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, blocks: &Blocks, transposed: &[u8], dst: &mut [Byte]) {
        let [mut factors, mut standards, mut scales, mut least] = [const { Aligned([0xFF; _]) }; 4];
        let divisor = f32::from_bits(E2M1::LARGEST) * blocks.tensor_scale;
        blocks.update(
            isa,
            [&mut standards, &mut scales],
            #[inline(always)]
            |at, _| [Self::standard(isa, isa.load32(&blocks.peaks[at..]), divisor); 2],
        );
        for step in 0..if transposed.is_empty() { 0 } else { Self::TRIED } {
            blocks.update(
                isa,
                [&mut factors],
                #[inline(always)]
                |at, _| {
                    [Self::factor(
                        isa,
                        Self::tried::<I>(isa.load32(&standards.0[at..]), step),
                        blocks,
                    )]
                },
            );
            let sums = blocks.squared_errors::<I, E2M1>(isa, transposed, Float::Divide, &factors);
            blocks.update(
                isa,
                [&mut scales, &mut least],
                #[inline(always)]
                |at, [scale, least]| {
                    let code = Self::tried::<I>(isa.load32(&standards.0[at..]), step);
                    let value = Half::decode(isa, code, E4M3::FIELDS);
                    let square = isa.float(value, Float::Multiply, value);
                    let error = isa.float(isa.load32(&sums.0[at..]), Float::Multiply, square);
                    [least.gt(error).select(code, scale), least.min(error)]
                },
            );
        }
        blocks.update(
            isa,
            [&mut factors],
            #[inline(always)]
            |at, _| [Self::factor(isa, isa.load32(&scales.0[at..]), blocks)],
        );
        write_choice(&factors, &scales, dst);
    }
}
