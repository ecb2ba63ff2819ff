//! Finds the largest and the least magnitudes.

use crate::isa::register::Register;
use crate::isa::{Aligned, Isa, LINE, Pass, U16};
use crate::output::{Byte, Output, pieces};
use crate::spec::{F32, Spec};

const WORD: usize = size_of::<f32>();

/// Runs of values.
pub(crate) struct Runs {
    /// Of their format. Copying a whole [`Spec`] stalls the load that follows, which shows in a short row.
    size: usize,
    mantissa: u32,
    len: usize,
    pitch: usize,
}

/// Reports the code of the largest finite magnitude among runs of a format of 16 or 32 bits. The
/// compiler vectorises a maximum of integers by itself.
pub(crate) struct Peak;

impl Pass for Peak {
    type Context = Runs;
    type Report = u32;

    #[inline(always)]
    fn run<I: Isa>(_: I, runs: &Runs, src: &[u8], _: &mut [Byte]) -> u32 {
        // This lifts what is not finite to the sign bit, which makes it the least.
        let lift = 1_u32 << runs.mantissa;
        let lifted = match runs.size {
            WORD => runs.greatest(src, |it: u32| (it & F32.magnitude).wrapping_add(lift) as i32),
            _ => {
                runs.greatest(src, |it: u16| (it & 0x7FFF).wrapping_add(lift as u16) as i16).into()
            }
        };
        (lifted as u32).saturating_sub(lift)
    }
}

/// Likewise for the least magnitude above zero, or zero if there is none.
pub(crate) struct Least;

impl Pass for Least {
    type Context = Runs;
    type Report = u32;

    #[inline(always)]
    fn run<I: Isa>(_: I, runs: &Runs, src: &[u8], _: &mut [Byte]) -> u32 {
        match runs.size {
            WORD => {
                runs.greatest(src, |it: u32| (it & F32.magnitude).wrapping_neg()).wrapping_neg()
            }
            _ => runs.greatest(src, |it: u16| (it & 0x7FFF).wrapping_neg()).wrapping_neg().into(),
        }
    }
}

impl Runs {
    /// Each has `len` bytes, and starts `pitch` bytes after the one before.
    #[inline(always)]
    pub fn new(format: Spec, len: usize, pitch: usize) -> Self {
        Self { size: format.size(), mantissa: format.mantissa.into(), len, pitch }
    }

    /// The greatest rank among the values, or zero.
    #[inline(always)]
    fn greatest<T: Register, R: Copy + Default + Ord>(
        &self,
        src: &[u8],
        rank: impl Fn(T) -> R,
    ) -> R {
        // The lanes of a vector are joined only once, since runs may be short.
        let (mut lanes, mut most) = ([R::default(); 32], R::default());
        for run in src.chunks(self.pitch.max(1)) {
            let groups = run[..self.len.min(run.len())].chunks_exact(lanes.len() * size_of::<T>());
            for value in groups.remainder().chunks_exact(size_of::<T>()) {
                most = rank(T::read(value)).max(most);
            }
            for group in groups {
                for (lane, value) in lanes.iter_mut().zip(group.chunks_exact(size_of::<T>())) {
                    *lane = rank(T::read(value)).max(*lane);
                }
                // The compiler then vectorises within each group. Across groups it would gather.
                core::hint::black_box(());
            }
        }
        lanes.into_iter().fold(most, R::max)
    }
}

/// Writes the largest magnitude, finite or not, of each block of `WIDTH` values of `SIZE` bytes.
pub(crate) struct BlockPeaks<const SIZE: usize, const WIDTH: usize>;

impl<const SIZE: usize, const WIDTH: usize> Pass for BlockPeaks<SIZE, WIDTH> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        const UNROLL: usize = 4;
        // With so many lanes, joining those of each block is slower than halving all blocks together.
        if I::LANES == 32 && SIZE == 2 {
            for (src, dst) in pieces(src, dst, (WIDTH * SIZE, SIZE), I::LANES) {
                let mut registers = [isa.zero16(); WIDTH];
                for (register, src) in registers.iter_mut().zip(src.chunks_exact(I::LANES * SIZE)) {
                    *register = isa.load16(src) & 0x7FFF;
                }
                for level in 1..=WIDTH.ilog2() {
                    for at in 0..WIDTH >> level {
                        registers[at] = halve(isa, [registers[2 * at], registers[2 * at + 1]]);
                    }
                }
                isa.store16(registers[0], dst);
            }
            return;
        }
        for (src, dst) in pieces(src, dst, (WIDTH * SIZE, SIZE), UNROLL) {
            for (block, dst) in pieces(src, dst, (WIDTH * SIZE, SIZE), 1) {
                let values = block.chunks_exact(SIZE);
                if SIZE == WORD {
                    let magnitudes = values.map(|it| (u32::read(it) & F32.magnitude) as i32);
                    (magnitudes.fold(0, i32::max) as u32).write(dst);
                } else {
                    // x86 has an instruction for the least of 16-bit lanes, and none for the greatest.
                    let inverted = values.map(|it| !(u16::read(it) & 0x7FFF));
                    (!inverted.fold(u16::MAX, u16::min)).write(dst);
                }
                // As in `Runs::greatest`.
                core::hint::black_box(());
            }
        }
    }
}

/// The larger of each two neighbouring lanes.
#[inline(always)]
fn halve<I: Isa>(isa: I, registers: [U16<I>; 2]) -> U16<I> {
    // The compiler keeps this in registers.
    let mut both = Aligned([0; 2 * LINE]);
    isa.store16(registers[0], Output::new(&mut both.0).0);
    isa.store16(registers[1], Output::new(&mut both.0[2 * I::LANES..]).0);
    let (high, low) = isa.split(isa.load32(&both.0));
    high.max(low)
}

/// Writes the larger magnitude of each two f32, finite or not. Done once for each bit of a block's length,
/// that gives the peaks of the blocks. For blocks of 16 that is quicker than joining the lanes of each.
pub(crate) struct Halve;

impl Pass for Halve {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        for (src, dst) in pieces(src, dst, (2 * WORD, WORD), I::LANES) {
            let (one, other) = isa.load64(src);
            isa.store32((one & F32.magnitude).max(other & F32.magnitude), dst);
        }
    }
}
