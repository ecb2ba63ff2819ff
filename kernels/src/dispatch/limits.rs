//! Bare loads and stores, whose speed benchmarks take as the machine's limit.

use super::backend::{Backend, PerIsa, per_isa};
use super::pairs::Loops;
use crate::conversion::Stores;
use crate::isa::Isa;
use crate::loops::steps::Step;
use crate::output::{Byte, Output};

/// Reads `READS` registers and writes `WRITES`, with no conversion.
struct Move<const READS: usize, const WRITES: usize>;

impl<const READS: usize, const WRITES: usize> Step for Move<READS, WRITES> {
    const SIZES: (usize, usize) = (2 * READS, 2 * WRITES);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        let mut all = isa.zero16();
        for register in 0..READS {
            all = all | isa.load16(&src[register * 2 * I::LANES..]);
        }
        for register in 0..WRITES {
            isa.store16(all, &mut dst[register * 2 * I::LANES..]);
        }
    }
}

/// From eight bytes read for one written, by halves, to one for eight.
static MOVES: PerIsa<[Loops; 7]> = per_isa!(I => [
    Loops::of::<I, Move<8, 1>>(),
    Loops::of::<I, Move<4, 1>>(),
    Loops::of::<I, Move<2, 1>>(),
    Loops::of::<I, Move<1, 1>>(),
    Loops::of::<I, Move<1, 2>>(),
    Loops::of::<I, Move<1, 4>>(),
    Loops::of::<I, Move<1, 8>>(),
]);

impl Backend {
    /// Does the loads and stores of a conversion between values of `sizes` bytes, and no more.
    pub fn move_only(self, sizes: (usize, usize), src: &[u8], dst: Output<'_>, stores: Stores) {
        let ratio = (3 + sizes.1.ilog2() - sizes.0.ilog2()) as usize;
        // SAFETY: `self` proves that the CPU can run its kernels.
        unsafe { self.pick(&MOVES)[ratio].with(stores)(&(), src, dst.0) }
    }
}
