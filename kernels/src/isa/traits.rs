//! What an instruction set supplies besides integer arithmetic: loads, stores and changes of width.

use super::lanes::{Lanes, V};
use crate::conversion::Direction;
use crate::output::{Byte, Output};
use crate::spec::F32;

/// Bytes in a cache line, the unit of a streaming store.
pub(crate) const LINE: usize = 64;

/// Scratch bytes that start on a cache line.
#[repr(align(64))]
pub(crate) struct Aligned<T>(pub T);

pub(crate) type U16<I> = V<<I as Isa>::U16>;
pub(crate) type U32<I> = V<<I as Isa>::U32>;

/// An operation of IEEE 754.
#[derive(Clone, Copy)]
pub(crate) enum Float {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// The eight 16-bit values that a digit can look up.
pub(crate) type Digits = [u16; 8];

/// A loop that is written once and compiled for each instruction set.
pub(crate) trait Pass {
    type Context;
    type Report;
    fn run<I: Isa>(isa: I, context: &Self::Context, src: &[u8], dst: &mut [Byte]) -> Self::Report;
}

/// A [`Pass`] compiled for one instruction set, which the CPU must have.
pub(crate) type Entry<C, R> = unsafe fn(&C, &[u8], &mut [Byte]) -> R;

/// An instruction set. A value proves that the CPU has it: only [`Isa::enter`] makes one.
///
/// Loads and stores move the first [`Isa::LANES`] values of a slice, and panic if it is shorter.
pub(crate) trait Isa: Copy {
    /// The name by which its backend is chosen.
    const NAME: &str;
    /// Values handled at once, whatever their width.
    const LANES: usize;
    /// Whether [`Isa::widen_f16`] and [`Isa::narrow_f16`], to nearest, are there.
    const CONVERTS_F16: bool = false;
    /// Whether [`Isa::stream`] goes around the caches.
    const STREAMS: bool = false;
    /// Whether [`Isa::read_short`] and [`Isa::write_short`] are masked instructions.
    const MASKS: bool = false;
    type U16: Lanes;
    type U32: Lanes;

    /// Whether the CPU and the OS support it.
    fn runs_here() -> bool {
        true
    }

    /// Runs `P` with this instruction set's target features.
    ///
    /// # Safety
    /// The CPU and the OS must support them.
    unsafe fn enter<P: Pass>(context: &P::Context, src: &[u8], dst: &mut [Byte]) -> P::Report;

    fn zero16(self) -> U16<Self>;
    fn load8(self, src: &[u8]) -> U16<Self>;
    fn load16(self, src: &[u8]) -> U16<Self>;
    fn load32(self, src: &[u8]) -> U32<Self>;
    /// Returns the high words and the low words.
    fn load64(self, src: &[u8]) -> (U32<Self>, U32<Self>);
    /// Each lane must be below 256.
    fn store8(self, lanes: U16<Self>, dst: &mut [Byte]);
    fn store16(self, lanes: U16<Self>, dst: &mut [Byte]);
    fn store32(self, lanes: U32<Self>, dst: &mut [Byte]);
    fn store64(self, high: U32<Self>, low: U32<Self>, dst: &mut [Byte]);

    /// The high halves and the low halves.
    fn split(self, lanes: U32<Self>) -> (U16<Self>, U16<Self>);
    fn join(self, high: U16<Self>, low: U16<Self>) -> U32<Self>;

    /// Integers below 2²⁴ as f32. That is exact, so no floating-point mode affects it.
    fn integer_to_f32(self, lanes: U32<Self>) -> U32<Self>;

    /// `(lanes << up) >> down`, where `up` is below 8 and loses no bit, and `down` is below 128. A
    /// lane whose `down` exceeds `up` may give zero instead.
    fn shift_up_and_down(self, lanes: U16<Self>, up: u32, down: U16<Self>) -> U16<Self>;

    #[inline(always)]
    fn zero32(self) -> U32<Self> {
        self.join(self.zero16(), self.zero16())
    }

    /// Loads 16-bit values as the high halves of lanes, whose low halves are zero.
    #[inline(always)]
    fn load16_high(self, src: &[u8]) -> U32<Self> {
        self.join(self.load16(src), self.zero16())
    }

    /// Reverses each `size` bytes of the lanes, as they lie in memory. That is 1, 2, 4 or 8, and only an
    /// instruction set with several lanes is asked.
    #[inline(always)]
    fn reverse_bytes(self, lanes: U16<Self>, size: usize) -> U16<Self> {
        let (mut old, mut new) = (Aligned([0; LINE]), Aligned([0; LINE]));
        self.store16(lanes, Output::new(&mut old.0).0);
        (0..2 * Self::LANES).for_each(|at| new.0[at] = old.0[at ^ (size - 1)]);
        self.load16(&new.0)
    }

    /// Whether any lane is a NaN, as an f32.
    #[inline(always)]
    fn any_nan(self, lanes: U32<Self>) -> bool {
        (lanes & F32.magnitude).gt(F32.infinity).any()
    }

    /// Integers below 8 as bf16, with `scale` taken from the bits of all but zero. Other lanes may
    /// give anything.
    #[inline(always)]
    fn digit_to_bf16(self, lanes: U16<Self>, scale: u32) -> U16<Self> {
        self.split(self.integer_to_f32(self.join(self.zero16(), lanes))).0.saturating_sub(scale)
    }

    /// Loads f64 as f32 by an instruction, which obeys the floating-point mode.
    #[inline(always)]
    fn narrow_f64(self, _src: &[u8]) -> Option<U32<Self>> {
        None
    }

    /// Loads f64 as f32, rounded to odd at 23 bits or fewer, by instructions. A value beyond f32's
    /// normal range becomes something at that end of it or beyond, whatever the floating-point mode.
    #[inline(always)]
    fn narrow_f64_to_odd(self, _src: &[u8]) -> Option<U32<Self>> {
        None
    }

    /// Stores the results of [`Isa::narrow_f16`], where nothing else is done with them.
    #[inline(always)]
    fn store_f16(self, lanes: U16<Self>, dst: &mut [Byte]) {
        self.store16(lanes, dst);
    }

    /// Stores f32 as f64, if an instruction does that. It obeys the floating-point mode.
    #[inline(always)]
    fn store_as_f64(self, _lanes: U32<Self>, _dst: &mut [Byte]) -> bool {
        false
    }

    /// f16 to f32 by an instruction, which makes NaNs quiet.
    #[inline(always)]
    fn widen_f16(self, _lanes: U16<Self>) -> Option<U32<Self>> {
        None
    }

    /// The same times a power of two. The products must be zero or normal, so that they are exact
    /// in any floating-point mode.
    #[inline(always)]
    fn widen_f16_times(self, _lanes: U16<Self>, _power: f32) -> Option<U32<Self>> {
        None
    }

    /// f32 to f16 by an instruction, as IEEE 754 says, but subnormal inputs may count as zero.
    #[inline(always)]
    fn narrow_f16(self, _lanes: U32<Self>, _direction: Direction) -> Option<U16<Self>> {
        None
    }

    /// The operation on the lanes as f32, which obeys the floating-point mode.
    fn float(self, a: U32<Self>, operation: Float, b: U32<Self>) -> U32<Self>;

    /// One value in the first 16 lanes, and another in any further ones.
    #[inline(always)]
    fn splat_sixteens(self, first: u32, _second: u32) -> U32<Self> {
        self.zero32().splat(first)
    }

    /// Looks up digits below 8. Each eight lanes have a table of their own, from `table(0)` on.
    fn look_up<'a>(self, digits: U16<Self>, table: impl Fn(usize) -> &'a Digits) -> U16<Self>;

    /// Looks up each byte, which must be below 16.
    fn look_up_bytes(self, bytes: U16<Self>, table: &[u8; 16]) -> U16<Self>;

    /// `a × b + c` as f32, which obeys the floating-point mode. The product must be exact, since only
    /// some instruction sets fuse the two.
    fn mul_add(self, a: U32<Self>, b: U32<Self>, c: U32<Self>) -> U32<Self>;

    /// Narrows signed lanes, with saturation. The packing methods may shuffle the lanes, in the same
    /// way each time, and [`Isa::unshuffle_twice`] undoes that.
    fn pack(self, lanes: U32<Self>) -> U16<Self>;

    /// Packs `low + (high >> shift)` of each lane's signed halves. The shift must drop only zeros,
    /// and the sum must lie in `0..2^(15 − shift)`.
    #[inline(always)]
    fn pack_sum(self, lanes: U32<Self>, shift: u32) -> U16<Self> {
        let (high, low) = self.split(lanes);
        low + (high >> shift)
    }

    /// Packs two blocks into one, of two bytes a lane.
    fn pack_bytes(self, first: U16<Self>, second: U16<Self>) -> U16<Self>;

    /// Puts in order the bytes that [`Isa::pack_bytes`] made of blocks that were in order.
    #[inline(always)]
    fn unshuffle_once(self, bytes: U16<Self>) -> U16<Self> {
        bytes
    }

    /// The same for blocks that were packed themselves.
    #[inline(always)]
    fn unshuffle_twice(self, bytes: U16<Self>) -> U16<Self> {
        bytes
    }

    /// Copies `src`, which is no longer than `block`, to the front of `block`.
    #[inline(always)]
    fn read_short(self, src: &[u8], block: &mut [u8]) {
        copy_few(src, Output::new(&mut block[..src.len()]).0);
    }

    /// Fills `dst`, which is no longer than `block`, from the front of `block`.
    #[inline(always)]
    fn write_short(self, block: &[u8], dst: &mut [Byte]) {
        copy_few(&block[..dst.len()], dst);
    }

    /// Writes a cache line, around the caches if possible.
    ///
    /// # Safety
    /// `dst` must be aligned to [`LINE`], and this thread must call [`Isa::fence`] before anything
    /// else touches it.
    #[inline(always)]
    unsafe fn stream(self, line: &[u8; LINE], dst: &mut [Byte; LINE]) {
        dst.write_copy_of_slice(line);
    }

    /// Orders this thread's streaming stores before what follows.
    #[inline(always)]
    fn fence() {}
}

/// Copies under 128 bytes between slices of one length. It is one small function for all kernels, and
/// quicker than `memcpy`, which must first rule out every other length.
#[inline(never)]
fn copy_few(src: &[u8], dst: &mut [Byte]) {
    #[inline(always)]
    fn ends<const N: usize>(src: &[u8], dst: &mut [Byte]) {
        let last = src.len() - N;
        dst[..N].write_copy_of_slice(&src[..N]);
        dst[last..][..N].write_copy_of_slice(&src[last..]);
    }
    match src.len() {
        0 => {}
        1 => ends::<1>(src, dst),
        2..4 => ends::<2>(src, dst),
        4..8 => ends::<4>(src, dst),
        8..16 => ends::<8>(src, dst),
        16..32 => ends::<16>(src, dst),
        32..64 => ends::<32>(src, dst),
        _ => ends::<64>(src, dst),
    }
}

/// The byte shuffle that reverses each `size` of sixteen bytes.
#[allow(dead_code, reason = "a CPU with only the portable backend has no use for it")]
#[inline(always)]
pub(crate) fn reversal(size: usize) -> &'static [u8; 16] {
    static ORDERS: [[u8; 16]; 4] = {
        let (mut orders, mut at) = ([[0; 16]; 4], 0);
        while at < 64 {
            orders[at / 16][at % 16] = (at % 16) as u8 ^ ((1 << (at / 16)) - 1);
            at += 1;
        }
        orders
    };
    &ORDERS[size.trailing_zeros() as usize % 4]
}

/// 0 to 7 as bf16, for a byte shuffle to look up.
#[allow(dead_code, reason = "a CPU with only the portable backend has no use for it")]
pub(crate) const BF16_DIGITS: [u16; 8] = {
    let mut table = [0; 8];
    let mut digit = 0;
    while digit < table.len() {
        table[digit] = ((digit as f32).to_bits() >> 16) as u16;
        digit += 1;
    }
    table
};
