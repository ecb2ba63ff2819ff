//! Copies a rectangle of items: the one step of gathering, scattering and transposing.

use core::ptr::copy_nonoverlapping;

use super::axes::{Axis, Rectangle};
use crate::output::Output;

/// Panics unless the items of `size` bytes, from the one at `first` on, all lie within `len` bytes.
#[inline(always)]
fn assert_within(len: usize, first: usize, size: usize, axes: [(usize, isize); 2]) {
    let (mut low, mut high) = (first as i128, first as i128 + size as i128);
    for (count, stride) in axes {
        let reach = (count - 1) as i128 * stride as i128;
        (low, high) = (low + reach.min(0), high.saturating_add(reach.max(0)));
    }
    assert!(low >= 0 && high <= len as i128, "a strided copy leaves its buffer");
}

/// Copies a rectangle of items of `size` bytes.
///
/// # Panics
/// If an item lies outside its buffer.
#[inline]
pub fn copy_rectangle(
    size: usize,
    Rectangle { axes, firsts }: Rectangle,
    src: &[u8],
    dst: &mut Output<'_>,
) {
    if axes.iter().any(|axis| axis.len == 0) {
        return;
    }
    assert_within(src.len(), firsts[0], size, axes.map(|axis| (axis.len, axis.source)));
    assert_within(dst.0.len(), firsts[1], size, axes.map(|axis| (axis.len, axis.target)));
    // SAFETY: every item lies within its slice, and a slice never overlaps a mutable one.
    unsafe {
        let (src, dst) = (src.as_ptr().add(firsts[0]), dst.0.as_mut_ptr().add(firsts[1]).cast());
        match axes {
            [Axis { len: 1, .. }, axis] | [axis, Axis { len: 1, .. }] => line(size, axis, src, dst),
            _ => rectangle(size, axes, src, dst),
        }
    }
}

/// # Safety
/// Every item must be readable from `src` and writable from `dst`, and the two must not overlap. So too
/// for the functions below.
unsafe fn rectangle(size: usize, [outer, inner]: [Axis; 2], src: *const u8, dst: *mut u8) {
    let item = size as isize;
    // SAFETY: the caller's promise.
    unsafe {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        for [down, across] in [[outer, inner], [inner, outer]] {
            match size {
                _ if (across.source, down.target) != (item, item) => {}
                1 => return transposed::<1, 16>(down, across, src, dst),
                2 => return transposed::<2, 8>(down, across, src, dst),
                4 => return transposed::<4, 4>(down, across, src, dst),
                8 => return transposed::<8, 2>(down, across, src, dst),
                _ => {}
            }
        }
        if (inner.source, inner.target) == (item, item) {
            line(size * inner.len, outer, src, dst);
        } else {
            lines(size, [outer, inner], src, dst);
        }
    }
}

/// Goes along the inner axis, unless that is short and the other is not.
unsafe fn lines(size: usize, [outer, inner]: [Axis; 2], src: *const u8, dst: *mut u8) {
    let (outer, inner) =
        if inner.len < outer.len.min(16) { (inner, outer) } else { (outer, inner) };
    for at in 0..outer.len as isize {
        // SAFETY: the caller's promise.
        unsafe { line(size, inner, src.offset(at * outer.source), dst.offset(at * outer.target)) };
    }
}

/// The source is contiguous along `across`, and the target along `down`.
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
unsafe fn transposed<const SIZE: usize, const SIDE: usize>(
    down: Axis,
    across: Axis,
    src: *const u8,
    dst: *mut u8,
) {
    /// Target rows so many bytes apart may evict each other from the cache.
    const FAR: usize = 1024;
    /// Then so many squares, which fill two cache lines of each row, go together.
    const TOGETHER: usize = 8;
    // SAFETY: the caller's promise. Each square lies within the rectangle.
    unsafe {
        if down.len.min(across.len) < SIDE {
            return lines(SIZE, [across, down], src, dst);
        }
        // The last square of each side overlaps the one before it.
        let start = |at: usize, len: usize| (at * SIDE).min(len - SIDE) as isize;
        let square = |row: isize, column: isize| {
            let src = src.offset(row * down.source + column * SIZE as isize);
            let dst = dst.offset(column * across.target + row * SIZE as isize);
            let rows = core::array::from_fn(|at| {
                src.offset(at as isize * down.source).cast::<[u8; 16]>().read()
            });
            for (at, bytes) in (0..).zip(crate::isa::x86::transpose::<SIZE, SIDE>(rows)) {
                dst.offset(at * across.target).cast::<[u8; 16]>().write(bytes);
            }
        };
        let squares = down.len.div_ceil(SIDE);
        let columns = || (0..across.len.div_ceil(SIDE)).map(|at| start(at, across.len));
        if across.target.unsigned_abs() < FAR {
            for row in (0..squares).map(|at| start(at, down.len)) {
                columns().for_each(|column| square(row, column));
            }
            return;
        }
        for first in (0..squares).step_by(TOGETHER) {
            for column in columns() {
                for at in first..squares.min(first + TOGETHER) {
                    square(start(at, down.len), column);
                }
            }
        }
    }
}

unsafe fn line(size: usize, axis: Axis, src: *const u8, dst: *mut u8) {
    // SAFETY: the caller's promise, and in each arm the two moves make up the item.
    unsafe {
        match size {
            0 => {}
            1 => items::<1, 0>(size, axis, src, dst),
            2 => items::<2, 0>(size, axis, src, dst),
            3 => items::<2, 1>(size, axis, src, dst),
            4 => items::<4, 0>(size, axis, src, dst),
            5..8 => items::<4, 4>(size, axis, src, dst),
            8 => items::<8, 0>(size, axis, src, dst),
            9..16 => items::<8, 8>(size, axis, src, dst),
            16 => items::<16, 0>(size, axis, src, dst),
            17..=32 => items::<16, 16>(size, axis, src, dst),
            33..=64 => items::<32, 32>(size, axis, src, dst),
            65..=128 => items::<64, 64>(size, axis, src, dst),
            _ => (0..axis.len as isize).for_each(|at| {
                copy_nonoverlapping(
                    src.offset(at * axis.source),
                    dst.offset(at * axis.target),
                    size,
                );
            }),
        }
    }
}

/// Copies each item as its first `FRONT` bytes and its last `BACK`, which are moves and not calls.
#[inline(always)]
unsafe fn items<const FRONT: usize, const BACK: usize>(
    size: usize,
    axis: Axis,
    mut src: *const u8,
    mut dst: *mut u8,
) {
    const UNROLL: usize = 4;
    let mut step = || {
        // SAFETY: the caller's promise, and this is called once for each item.
        unsafe {
            copy_nonoverlapping(src, dst, FRONT);
            copy_nonoverlapping(src.add(size - BACK), dst.add(size - BACK), BACK);
        }
        (src, dst) = (src.wrapping_offset(axis.source), dst.wrapping_offset(axis.target));
    };
    (0..axis.len / UNROLL).for_each(|_| (0..UNROLL).for_each(|_| step()));
    (0..axis.len % UNROLL).for_each(|_| step());
}
