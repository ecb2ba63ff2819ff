//! The packed texel formats R11G11B10F and RGB9E5, to and from planes of f32.

use core::marker::PhantomData;

use super::context::{Context, Effort};
use super::encode::{Parts, Rounded};
use super::families::Half;
use super::rules::Counters;
use super::source::Family;
use crate::conversion::{Conversion, Direction, Tally};
use crate::isa::lanes::{Lanes, V};
use crate::isa::{Isa, Pass, U32};
use crate::output::Byte;
use crate::spec::{F32, Fields, Spec};

/// Texels that are packed or unpacked at once.
pub const PLANE: usize = 256;
const PLANE_BYTES: usize = PLANE * size_of::<u32>();

/// The red, green and blue f32 values of [`PLANE`] texels, one channel after the other.
pub type Planes = [u8; 3 * PLANE_BYTES];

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
        let cx = Context::new(isa, source, Direction::Nearest, Effort::Careful);
        let (src, dst) = (&src[..3 * PLANE * S::SIZE], &mut dst[..3 * PLANE_BYTES]);
        for at in (0..3 * PLANE / I::LANES).map(|block| block * I::LANES) {
            isa.store32(S::to_f32(cx, &src[at * S::SIZE..]), &mut dst[at * 4..]);
        }
    }
}

/// The byte offset of each block of a plane.
#[inline(always)]
fn blocks<I: Isa>() -> impl Iterator<Item = usize> {
    (0..PLANE / I::LANES).map(|block| block * I::LANES * size_of::<u32>())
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
    #[inline(always)]
    fn channel<L: Lanes>(
        class: V<L>,
        index: usize,
        conversion: &Conversion,
        counters: &mut Counters<L>,
    ) -> V<L> {
        let ((target, position), sign) = (FLOATS[index], class.splat(0));
        let parts = Parts::new(class, F32, Direction::Up);
        let magnitude = parts.encode(target, sign.gt(0), conversion.direction);
        let values = Rounded {
            sign,
            magnitude,
            code: magnitude,
            class,
            infinite_class: F32.infinity,
            payload: class >> (F32.mantissa - target.mantissa),
        };
        counters.count_underflows(values);
        counters.apply_rules(values, target, conversion, 0, true).0 << position
    }
}

impl Pass for PackFloats {
    type Context = [Conversion; 2];
    type Report = Tally;

    #[inline(always)]
    fn run<I: Isa>(isa: I, [eleven, ten]: &[Conversion; 2], src: &[u8], dst: &mut [Byte]) -> Tally {
        let (src, dst, zero) = (&src[..3 * PLANE_BYTES], &mut dst[..PLANE_BYTES], isa.zero32());
        let mut unsigned = Unsigned { negatives: zero, infinities: zero };
        let mut counters = Counters::new(zero);
        for at in blocks::<I>() {
            let [red, green, blue] = load_planes(isa, &src[at..], &mut unsigned);
            let texels = Self::channel(red, 0, eleven, &mut counters)
                | Self::channel(green, 1, eleven, &mut counters)
                | Self::channel(blue, 2, ten, &mut counters);
            isa.store32(texels, &mut dst[at..]);
        }
        unsigned.add_to(counters.tally())
    }
}

#[inline(always)]
fn load_planes<I: Isa>(isa: I, src: &[u8], unsigned: &mut Unsigned<I::U32>) -> [U32<I>; 3] {
    [
        unsigned.clamp(isa.load32(src)),
        unsigned.clamp(isa.load32(&src[PLANE_BYTES..])),
        unsigned.clamp(isa.load32(&src[2 * PLANE_BYTES..])),
    ]
}

/// The encoding of the Khronos Data Format Specification, in integers.
pub(crate) struct PackShared;

impl Pass for PackShared {
    type Context = ();
    type Report = Tally;

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) -> Tally {
        let (src, dst, zero) = (&src[..3 * PLANE_BYTES], &mut dst[..PLANE_BYTES], isa.zero32());
        let mut unsigned = Unsigned { negatives: zero, infinities: zero };
        let [mut beyond, mut nans, mut infinities, mut underflowed] = [zero; 4];
        let dropped = F32.mantissa + 1 - SHARED_BITS;
        for at in blocks::<I>() {
            let mut channels = load_planes(isa, &src[at..], &mut unsigned);
            for channel in &mut channels {
                let nan = channel.gt(F32.infinity);
                nans = nans.increment(nan);
                infinities = infinities.increment(channel.eq(F32.infinity));
                beyond = beyond.increment(channel.gt(SHARED_OVERFLOW - 1));
                *channel = nan.select(0, channel.min(SHARED_LARGEST));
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
                underflowed = underflowed + mantissa.eq(0).select(channel.nonzero(), 0);
                texels = (texels << SHARED_BITS) | mantissa;
            }
            isa.store32(texels, &mut dst[at..]);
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
        let (src, dst) = (&src[..PLANE_BYTES], &mut dst[..3 * PLANE_BYTES]);
        for at in blocks::<I>() {
            let texels = isa.load32(&src[at..]);
            isa.store32(Self::channel(isa, texels, 0), &mut dst[at..]);
            isa.store32(Self::channel(isa, texels, 1), &mut dst[PLANE_BYTES + at..]);
            isa.store32(Self::channel(isa, texels, 2), &mut dst[2 * PLANE_BYTES + at..]);
        }
    }
}
