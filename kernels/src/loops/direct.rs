//! The loop for steps that need no second look.

use core::marker::PhantomData;

use super::steps::Step;
use super::streams::Streams;
use crate::isa::{Aligned, Isa, LINE, Pass};
use crate::output::{Byte, Output};

/// Blocks of [`Isa::LANES`] values in one turn of the main loop.
const UNROLL: usize = 4;
/// Bytes of the widest block: 32 lanes of 16 bytes, for the limit of an 8 : 1 pair.
const BLOCK: usize = 512;
/// Shorter buffers gain less from aligned stores than the extra block costs.
const ALIGN_FROM: usize = 256;

/// Applies `T` to a whole buffer. The head and the tail overlap their neighbours, which is sound
/// because a slice never overlaps a mutable one.
pub(crate) struct Direct<T, const STREAM: bool>(PhantomData<T>);

impl<T: Step, const STREAM: bool> Pass for Direct<T, STREAM> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        let (from, to) = T::SIZES;
        let len = (src.len() / from).min(dst.len() / to);
        // The other lengths have functions of their own, so that this one needs no stack frame.
        // SAFETY: `isa` proves the CPU's support. The blocks end within `len`, the last one at it.
        unsafe {
            if len < I::LANES {
                return I::enter::<UnderABlock<T>>(&(), &src[..len * from], &mut dst[..len * to]);
            } else if len >= ALIGN_FROM {
                return I::enter::<Long<T, STREAM>>(&(), src, dst);
            }
            finish::<I, T>(isa, src, dst, 0, len);
        }
    }
}

/// Applies `T` to the values from `at` to `len`, a block at a time.
///
/// # Safety
/// Both slices must hold `len` values, which must be a block or more.
#[inline(always)]
unsafe fn finish<I: Isa, T: Step>(isa: I, src: &[u8], dst: &mut [Byte], mut at: usize, len: usize) {
    // SAFETY: the blocks end within `len`, and the last one at it.
    unsafe {
        while at + I::LANES < len {
            blocks::<I, T>(isa, src, dst, at, 1);
            at += I::LANES;
        }
        blocks::<I, T>(isa, src, dst, len - I::LANES, 1);
    }
}

/// [`Direct`] for less than a block.
struct UnderABlock<T>(PhantomData<T>);

impl<T: Step> Pass for UnderABlock<T> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        match (src.len() / T::SIZES.0).min(dst.len() / T::SIZES.1) {
            1 if !I::MASKS => ends::<I, T, 1>(isa, src, dst),
            2..4 if !I::MASKS => ends::<I, T, 2>(isa, src, dst),
            4..8 if !I::MASKS => ends::<I, T, 4>(isa, src, dst),
            8..16 if !I::MASKS => ends::<I, T, 8>(isa, src, dst),
            _ => padded::<I, T>(isa, src, dst),
        }
    }
}

/// [`Direct`] for [`ALIGN_FROM`] values or more.
struct Long<T, const STREAM: bool>(PhantomData<T>);

impl<T: Step, const STREAM: bool> Pass for Long<T, STREAM> {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        let (from, to) = T::SIZES;
        let len = (src.len() / from).min(dst.len() / to);
        assert!(len >= ALIGN_FROM);
        let (turn, mut at) = (UNROLL * I::LANES, dst.as_ptr().addr().wrapping_neg() % LINE / to);
        // SAFETY: the head is under a line, and a block more is still within `ALIGN_FROM`.
        unsafe { blocks::<I, T>(isa, src, dst, 0, at.div_ceil(I::LANES)) };
        if STREAM && I::STREAMS && dst[at * to..].as_ptr().addr().is_multiple_of(LINE) {
            // The head's last block ran on into the first line, so that one is not streamed.
            // SAFETY: as above.
            unsafe { blocks::<I, T>(isa, src, dst, at, UNROLL) };
            at += turn;
            at += stream::<I, T>(isa, &src[at * from..len * from], &mut dst[at * to..len * to]);
        }
        while at + turn <= len {
            // SAFETY: the loop's condition.
            unsafe { blocks::<I, T>(isa, src, dst, at, UNROLL) };
            at += turn;
        }
        // SAFETY: both slices hold `len` values, which are more than a block.
        unsafe { finish::<I, T>(isa, src, dst, at, len) };
    }
}

/// Applies `T` to less than a block.
#[inline(always)]
fn padded<I: Isa, T: Step>(isa: I, src: &[u8], dst: &mut [Byte]) {
    let (from, to) = T::SIZES;
    let (mut input, mut output) = (Aligned([0; BLOCK]), Aligned([0; BLOCK]));
    let (input, output) = (&mut input.0[..I::LANES * from], &mut output.0[..I::LANES * to]);
    isa.read_short(src, input);
    T::apply(isa, input, Output::new(output).0);
    isa.write_short(output, dst);
}

/// The same for `N` to `2 N` values, as the first `N` and the last `N`. With every size a constant,
/// they stay in registers and no `memcpy` is called.
#[inline(always)]
fn ends<I: Isa, T: Step, const N: usize>(isa: I, src: &[u8], dst: &mut [Byte]) {
    let (read, written) = (N * T::SIZES.0, N * T::SIZES.1);
    let (mut input, mut output) = (Aligned([0; BLOCK]), Aligned([0; BLOCK]));
    input.0[..read].copy_from_slice(&src[..read]);
    input.0[read..2 * read].copy_from_slice(&src[src.len() - read..]);
    T::apply(isa, &input.0, Output::new(&mut output.0).0);
    let last = dst.len() - written;
    dst[..written].write_copy_of_slice(&output.0[..written]);
    dst[last..].write_copy_of_slice(&output.0[written..2 * written]);
}

/// Applies `T` to `count` blocks from value `at` on.
///
/// # Safety
/// Both slices must hold those values.
#[inline(always)]
unsafe fn blocks<I: Isa, T: Step>(isa: I, src: &[u8], dst: &mut [Byte], at: usize, count: usize) {
    let (from, to) = T::SIZES;
    for block in 0..count {
        let at = at + block * I::LANES;
        // SAFETY: the caller's promise.
        let (src, dst) = unsafe {
            (
                src.get_unchecked(at * from..).get_unchecked(..I::LANES * from),
                dst.get_unchecked_mut(at * to..).get_unchecked_mut(..I::LANES * to),
            )
        };
        T::apply(isa, src, dst);
    }
}

/// Applies `T` to as many whole lines as fit, with streaming stores. Returns the values done.
#[inline(always)]
fn stream<I: Isa, T: Step>(isa: I, src: &[u8], dst: &mut [Byte]) -> usize {
    let (from, to) = T::SIZES;
    let values = I::LANES.max(LINE / to);
    let pieces = (src.len() / from).min(dst.len() / to) / values;
    let streams = Streams::new(pieces, values);
    assert!(dst.as_ptr().addr().is_multiple_of(LINE));
    for turn in 0..pieces {
        let at = streams.piece(turn) * values;
        // The compiler keeps this in registers.
        let mut output = Aligned([0; BLOCK]);
        let output = &mut output.0[..values * to];
        // SAFETY: the piece is one of `pieces`, which both slices hold, and is whole blocks.
        let dst = unsafe {
            let src = src.get_unchecked(at * from..).get_unchecked(..values * from);
            streams.prefetch(src);
            blocks::<I, T>(isa, src, Output::new(output).0, 0, values / I::LANES);
            dst.get_unchecked_mut(at * to..).get_unchecked_mut(..values * to)
        };
        for (line, dst) in output.as_chunks().0.iter().zip(dst.as_chunks_mut().0) {
            // SAFETY: `dst` started aligned and moves by whole lines, and the fence is below.
            unsafe { isa.stream(line, dst) };
        }
    }
    I::fence();
    pieces * values
}

/// Copies whole lines with streaming stores. The caller must see to [`Isa::fence`].
pub(crate) struct StreamLines;

impl Pass for StreamLines {
    type Context = ();
    type Report = ();

    #[inline(always)]
    fn run<I: Isa>(isa: I, (): &(), src: &[u8], dst: &mut [Byte]) {
        assert!(dst.as_ptr().addr().is_multiple_of(LINE));
        for (line, dst) in src.as_chunks().0.iter().zip(dst.as_chunks_mut().0) {
            // SAFETY: the alignment was checked, and this pass's one caller fences.
            unsafe { isa.stream(line, dst) };
        }
    }
}
