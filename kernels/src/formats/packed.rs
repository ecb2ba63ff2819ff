//! The packed texel formats R11G11B10F and RGB9E5, to and from planes of f32.

use core::marker::PhantomData;

use super::context::{Context, Path};
use super::encode::{Parts, Rounded};
use super::families::Half;
use super::rules::{Counters, underflows};
use super::source::Family;
use crate::conversion::{Conversion, Direction, Tally};
use crate::isa::lanes::{Lanes, V};
use crate::isa::{Isa, Pass, U32};
use crate::output::{Byte, pieces};
use crate::spec::{F32, Fields, Spec};

/// The passes take whole groups of this many texels.
pub const TEXEL_GROUP: usize = 32;
const WORD: usize = size_of::<u32>();

/// The channels of R11G11B10F: each one's format and lowest bit.
const FLOATS: [(Fields, u32); 3] =
    [(Spec::F11.fields(), 0), (Spec::F11.fields(), 11), (Spec::F10.fields(), 22)];

/// RGB9E5 has three mantissas of this many bits, with no implicit one, and then the exponent.
const SHARED_BITS: u32 = 9;
const SHARED_BIAS: u32 = 15;
/// The f32 exponent field of the values that fill a mantissa under the shared exponent 0.
const SHARED_LEAST: u32 = F32.bias - SHARED_BIAS - 1;
/// 511 × 2⁷.
const SHARED_LARGEST: u32 = 65408_f32.to_bits();
/// 511.5 × 2⁷, the least value that rounds beyond the largest.
const SHARED_OVERFLOW: u32 = 65472_f32.to_bits();

pub(crate) struct Widen<S>(PhantomData<S>);

impl<S: Family> Pass for Widen<S> {
    type Context = Spec;
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, &source: &Spec, src: &[u8], dst: &mut [Byte]) {
        let cx = Context::new(isa, source, Direction::Nearest, Path::General);
        for (src, dst) in pieces(src, dst, (S::SIZE, WORD), I::LANES) {
            isa.store32(S::to_f32(cx, src), dst);
        }
    }
}

/// Each block of three planes of f32, which lie one after the other, with the place of its texels.
#[inline(always)]
fn blocks<'a, I: Isa>(
    planes: &'a [u8],
    texels: &'a mut [Byte],
) -> impl Iterator<Item = ([&'a [u8]; 3], &'a mut [Byte])> {
    let (len, step) = (planes.len() / 3, I::LANES * WORD);
    let [red, green, blue] = [0, 1, 2].map(|at| planes[at * len..][..len].chunks_exact(step));
    let channels = red.zip(green).zip(blue).map(|((red, green), blue)| [red, green, blue]);
    channels.zip(texels.chunks_exact_mut(step))
}

/// Whether a block can skip the rules, since each of its values lies from +0 to `largest`. With one lane
/// a branch would cost more than it saves.
#[inline(always)]
fn is_in_range<I: Isa>([red, green, blue]: [U32<I>; 3], largest: u32) -> bool {
    I::LANES > 1 && !red.max(green).max(blue).gt(largest).any()
}

/// Turns values below zero into zero, for formats that have no sign, and counts them.
struct Unsigned<L> {
    negatives: V<L>,
    infinities: V<L>,
}

impl<L: Lanes> Unsigned<L> {
    /// The magnitudes of `bits`, with zero for those below zero. A NaN is not one of those.
    #[inline(always)]
    fn clamp(&mut self, bits: V<L>) -> V<L> {
        // The codes after −0, up to −∞, wrap to the bottom of the range.
        let negative = bits.splat(F32.infinity).gt(bits - (F32.sign + 1));
        self.negatives = self.negatives.increment(negative);
        self.infinities = self.infinities.increment(bits.eq(F32.sign | F32.infinity));
        negative.select(0, bits & F32.magnitude)
    }

    #[inline(always)]
    fn add_to(self, mut tally: Tally) -> Tally {
        tally.negatives += self.negatives.sum();
        tally.infinities += self.infinities.sum();
        tally
    }
}

pub(crate) struct PackFloats;

impl PackFloats {
    /// The largest value of the blue channel, which ends before the others.
    const LARGEST: u32 = 64512_f32.to_bits();

    /// One channel of a block, in its place among the bits. Without a conversion no rule is applied.
    #[inline(always)]
    fn channel<L: Lanes>(
        class: V<L>,
        index: usize,
        direction: Direction,
        rules: Option<&Conversion>,
        counters: &mut Counters<L>,
    ) -> V<L> {
        let ((target, position), sign) = (FLOATS[index], class.splat(0));
        let magnitude = Parts::new(class, F32, direction).encode(target, sign.gt(0), direction);
        let values = Rounded {
            sign,
            magnitude,
            code: magnitude,
            class,
            infinite_class: F32.infinity,
            payload: class >> (F32.mantissa - target.mantissa),
        };
        counters.count_underflows(values);
        match rules {
            Some(rules) => counters.apply_rules(values, target, rules, 0, true).0 << position,
            None => magnitude << position,
        }
    }
}

impl Pass for PackFloats {
    type Context = [Conversion; 2];
    type Report = Tally;

    #[inline(always)]
    fn run<I: Isa>(isa: I, [eleven, ten]: &[Conversion; 2], src: &[u8], dst: &mut [Byte]) -> Tally {
        let (zero, direction) = (isa.zero32(), eleven.direction);
        let mut unsigned = Unsigned { negatives: zero, infinities: zero };
        let counters = &mut Counters::new(zero);
        for ([red, green, blue], dst) in blocks::<I>(src, dst) {
            let [red, green, blue] = [isa.load32(red), isa.load32(green), isa.load32(blue)];
            let texels = if direction == Direction::Nearest
                && is_in_range::<I>([red, green, blue], Self::LARGEST)
            {
                Self::channel(red, 0, Direction::Nearest, None, counters)
                    | Self::channel(green, 1, Direction::Nearest, None, counters)
                    | Self::channel(blue, 2, Direction::Nearest, None, counters)
            } else {
                Self::channel(unsigned.clamp(red), 0, direction, Some(eleven), counters)
                    | Self::channel(unsigned.clamp(green), 1, direction, Some(eleven), counters)
                    | Self::channel(unsigned.clamp(blue), 2, direction, Some(ten), counters)
            };
            isa.store32(texels, dst);
        }
        unsigned.add_to(counters.tally())
    }
}

/// The encoding of the Khronos Data Format Specification, in integers.
pub(crate) struct PackShared;

impl Pass for PackShared {
    type Context = ();
    type Report = Tally;

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) -> Tally {
        let zero = isa.zero32();
        let mut unsigned = Unsigned { negatives: zero, infinities: zero };
        let [mut beyond, mut nans, mut infinities, mut underflowed] = [zero; 4];
        let dropped = F32.mantissa + 1 - SHARED_BITS;
        for ([red, green, blue], dst) in blocks::<I>(src, dst) {
            let mut channels = [isa.load32(red), isa.load32(green), isa.load32(blue)];
            if !is_in_range::<I>(channels, SHARED_LARGEST) {
                for channel in &mut channels {
                    *channel = unsigned.clamp(*channel);
                    let nan = channel.gt(F32.infinity);
                    nans = nans.increment(nan);
                    infinities = infinities.increment(channel.eq(F32.infinity));
                    beyond = beyond.increment(channel.gt(SHARED_OVERFLOW - 1));
                    *channel = nan.select(0, channel.min(SHARED_LARGEST));
                }
            }
            // Adding half a step carries into the exponent just when the mantissa would round to 512.
            let greatest = channels[0].max(channels[1]).max(channels[2]) + (1 << (dropped - 1));
            let shared = (greatest >> F32.mantissa).max(SHARED_LEAST);
            let mut texels = shared - SHARED_LEAST;
            for channel in [channels[2], channels[1], channels[0]] {
                let parts = Parts::new(channel, F32, Direction::Nearest);
                let shift = (shared - parts.exponent + (dropped - 1)).min(31);
                // One bit more than is kept, so that adding one rounds halves up.
                let mantissa = (parts.significand.shift_out(shift).0 + 1) >> 1;
                underflowed = underflowed + underflows(channel, mantissa);
                texels = (texels << SHARED_BITS) | mantissa;
            }
            isa.store32(texels, dst);
        }
        let (nans, infinities, underflowed) = (nans.sum(), infinities.sum(), underflowed.sum());
        let overflowed = beyond.sum() - nans - infinities;
        unsigned.add_to(Tally { overflowed, underflowed, nans, infinities, negatives: 0 })
    }
}

/// Unpacks R11G11B10F, or with `SHARED` RGB9E5.
pub(crate) struct Unpack<const SHARED: bool>;

impl<const SHARED: bool> Unpack<SHARED> {
    #[inline(always)]
    fn channel<I: Isa>(isa: I, texels: U32<I>, index: usize) -> U32<I> {
        if SHARED {
            let mantissa = (texels >> (index as u32 * SHARED_BITS)) & ((1 << SHARED_BITS) - 1);
            let exponent = (texels >> (3 * SHARED_BITS)) << F32.mantissa;
            let scale = (SHARED_BIAS + SHARED_BITS) << F32.mantissa;
            mantissa.eq(0).select(0, isa.integer_to_f32(mantissa) + exponent - scale)
        } else {
            let (format, position) = FLOATS[index];
            Half::decode(isa, (texels >> position) & format.magnitude, format)
        }
    }
}

impl<const SHARED: bool> Pass for Unpack<SHARED> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        let (red, rest) = dst.split_at_mut(src.len());
        let (green, blue) = rest.split_at_mut(src.len());
        let others =
            green.chunks_exact_mut(I::LANES * WORD).zip(blue.chunks_exact_mut(I::LANES * WORD));
        for ((src, red), (green, blue)) in pieces(src, red, (WORD, WORD), I::LANES).zip(others) {
            let texels = isa.load32(src);
            isa.store32(Self::channel(isa, texels, 0), red);
            isa.store32(Self::channel(isa, texels, 1), green);
            isa.store32(Self::channel(isa, texels, 2), blue);
        }
    }
}
