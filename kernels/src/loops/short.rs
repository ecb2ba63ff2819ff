//! The pass for a short buffer, where cutting it into tiles would cost more than converting it.

use core::marker::PhantomData;

use super::tile::{Rounding, Watch};
use crate::conversion::Settings;
use crate::formats::context::Path;
use crate::formats::rules::underflows;
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::lanes::{Lanes, V};
use crate::isa::mode::Mode;
use crate::isa::{Aligned, Isa, Pass};
use crate::output::{Byte, Output, pieces};

/// The most values that are worth trying with [`Short`].
pub const SHORT: usize = 512;
/// What [`Short`] reports if a value needs the rules. No count is that high.
pub(crate) const REFUSED: u32 = u32::MAX;

/// Bytes in the widest block: 32 lanes of f64.
const BLOCK: usize = 256;

/// Converts values of any number, and reports how many underflowed, or [`REFUSED`]. Only with `SWAPS`
/// does it heed the byte orders.
pub(crate) struct Short<S, D, R, const SWAPS: bool>(PhantomData<(S, D, R)>);

impl<S: Family, D: Target, R: Rounding, const SWAPS: bool> Pass for Short<S, D, R, SWAPS> {
    type Context = Settings;
    type Report = u32;

    #[inline(always)]
    fn run<I: Isa>(isa: I, &settings: &Settings, src: &[u8], dst: &mut [Byte]) -> u32 {
        // The instructions from and to f64 obey the mode. It makes no difference to an f16 or to 8 bits.
        let obeys_mode = matches!((S::SIZE, D::WIDTH), (8, 4) | (4, 8))
            || (S::WITHIN_BF16 && (S::SIZE, D::WIDTH) == (2, 8));
        if obeys_mode && I::LANES > 1 && Mode::get() != Mode::DEFAULT {
            return REFUSED;
        }
        let len = (src.len() / S::SIZE).min(dst.len() / D::WIDTH);
        let (src, dst) = (&src[..len * S::SIZE], &mut dst[..len * D::WIDTH]);
        let cx = R::context(isa, settings.source, settings.direction, Path::Counting);
        let (mut watch, mut underflowed) =
            (Watch::<I, S, D, R>::new(cx, settings.target), D::zero(isa));

        if I::LANES == 1 {
            for (src, dst) in pieces(src, dst, (S::SIZE, D::WIDTH), 1) {
                underflowed = underflowed + Self::block(&mut watch, settings, src, dst);
            }
        } else if len < I::LANES {
            // The padding is zeros, which add to no count.
            let (mut input, mut output) = (Aligned([0; BLOCK]), Aligned([0; BLOCK]));
            let (input, output) =
                (&mut input.0[..I::LANES * S::SIZE], &mut output.0[..I::LANES * D::WIDTH]);
            isa.read_short(src, input);
            underflowed = Self::block(&mut watch, settings, input, Output::new(output).0);
            isa.write_short(output, dst);
        } else {
            let mut done = 0;
            while done < len {
                // The last block ends with the buffer, and so may repeat values, which must not count twice.
                let at = done.min(len - I::LANES);
                // SAFETY: both slices hold `len` values, and the block ends within them.
                let (src, dst) = unsafe {
                    (
                        src.get_unchecked(at * S::SIZE..(at + I::LANES) * S::SIZE),
                        dst.get_unchecked_mut(at * D::WIDTH..(at + I::LANES) * D::WIDTH),
                    )
                };
                let lost = Self::block(&mut watch, settings, src, dst);
                underflowed = underflowed + (lost & lanes_from::<I, D>(isa, done - at));
                done += I::LANES;
            }
        }
        match () {
            () if watch.needs_rules() => REFUSED,
            () if R::ROUNDS && underflowed.gt(0).any() => underflowed.sum() as u32,
            () => 0,
        }
    }
}

impl<S: Family, D: Target, R: Rounding, const SWAPS: bool> Short<S, D, R, SWAPS> {
    /// Converts one block. Returns one in each lane that underflowed.
    #[inline(always)]
    fn block<I: Isa>(
        watch: &mut Watch<I, S, D, R>,
        settings: Settings,
        src: &[u8],
        dst: &mut [Byte],
    ) -> V<D::Lanes<I>> {
        let values = if SWAPS {
            // The compiler keeps these in registers.
            let (mut input, mut output) = (Aligned([0; BLOCK]), Aligned([0; BLOCK]));
            copy_block(
                watch.isa(),
                S::SIZE,
                settings.swap_source,
                src,
                Output::new(&mut input.0).0,
            );
            let values = watch.convert(&input.0, Output::new(&mut output.0).0, 0);
            copy_block(watch.isa(), D::WIDTH, settings.swap_target, &output.0, dst);
            values
        } else {
            watch.convert(src, dst, 0)
        };
        underflows(values.class, values.magnitude)
    }
}

/// Copies a block of values of `size` bytes, and with `swap` reverses the bytes of each.
#[inline(always)]
fn copy_block<I: Isa>(isa: I, size: usize, swap: bool, src: &[u8], dst: &mut [Byte]) {
    let (src, dst) = (&src[..I::LANES * size], &mut dst[..I::LANES * size]);
    if size == 1 {
        isa.store8(isa.load8(src), dst);
    } else if I::LANES == 1 {
        (0..size).for_each(|at| _ = dst[at].write(src[if swap { size - 1 - at } else { at }]));
    } else {
        for (src, dst) in pieces(src, dst, (2, 2), I::LANES) {
            isa.store16(isa.reverse_bytes(isa.load16(src), if swap { size } else { 1 }), dst);
        }
    }
}

/// All ones in the lanes from `first` on, which is below [`Isa::LANES`], and zero in those before.
#[inline(always)]
fn lanes_from<I: Isa, D: Target>(isa: I, first: usize) -> V<D::Lanes<I>> {
    static STEP: [[u8; BLOCK / 2]; 2] = [[0; _], [0xFF; _]];
    let size = <D::Lanes<I> as Lanes>::BITS as usize / 8;
    D::load_lanes(isa, &STEP.as_flattened()[BLOCK / 2 - first % I::LANES * size..])
}
