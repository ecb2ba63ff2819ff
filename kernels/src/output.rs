//! A write-only byte slice, so that one kernel fills both initialised and uninitialised memory.

use core::mem::MaybeUninit;
use core::ops::Range;
use core::slice;

/// A byte that is only ever written.
pub(crate) type Byte = MaybeUninit<u8>;

/// Bytes to be filled. Nothing in this crate reads them or writes an uninitialised byte to them.
pub struct Output<'a>(pub(crate) &'a mut [Byte]);

impl<'a> Output<'a> {
    /// Over initialised bytes, which stay initialised.
    #[inline(always)]
    pub fn new(bytes: &'a mut [u8]) -> Self {
        // SAFETY: the layouts are equal, and only initialised bytes are written through `Output`.
        Self(unsafe { slice::from_raw_parts_mut(bytes.as_mut_ptr().cast(), bytes.len()) })
    }

    /// Over the bytes of uninitialised values.
    #[inline(always)]
    pub fn uninit<T>(values: &'a mut [MaybeUninit<T>]) -> Self {
        let len = size_of_val(values);
        // SAFETY: the same memory and lifetime; `MaybeUninit<T>` allows any bytes.
        Self(unsafe { slice::from_raw_parts_mut(values.as_mut_ptr().cast(), len) })
    }

    /// Its length.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.0.len()
    }

    /// The bytes in `range`.
    #[inline]
    pub fn part(&mut self, range: Range<usize>) -> Output<'_> {
        Output(&mut self.0[range])
    }

    /// Consecutive pieces of `size` bytes; the last may be shorter.
    pub fn pieces(self, size: usize) -> impl Iterator<Item = Output<'a>> + Send {
        self.0.chunks_mut(size).map(Output)
    }

    /// Fills the front with `bytes`.
    #[inline]
    pub fn write(self, bytes: &[u8]) {
        self.0[..bytes.len()].write_copy_of_slice(bytes);
    }
}

/// Room on the stack that costs nothing until it is used, and then only to clear the part that is.
#[repr(align(64))]
pub struct Scratch<const N: usize> {
    bytes: [Byte; N],
    cleared: usize,
}

impl<const N: usize> Default for Scratch<N> {
    #[inline(always)]
    fn default() -> Self {
        Self { bytes: [const { MaybeUninit::uninit() }; N], cleared: 0 }
    }
}

impl<const N: usize> Scratch<N> {
    /// Its first `len` bytes, which keep what was written to them before.
    #[inline(always)]
    pub fn take(&mut self, len: usize) -> &mut [u8] {
        if len > self.cleared {
            self.bytes[self.cleared..len].fill(MaybeUninit::new(0));
            self.cleared = len;
        }
        // SAFETY: the first `cleared` bytes are initialised.
        unsafe { self.bytes[..len].assume_init_mut() }
    }
}

/// The whole pieces of so many `values`, of `sizes` bytes, that both slices hold.
#[inline(always)]
pub(crate) fn pieces<'a>(
    src: &'a [u8],
    dst: &'a mut [Byte],
    (from, to): (usize, usize),
    values: usize,
) -> impl ExactSizeIterator<Item = (&'a [u8], &'a mut [Byte])> {
    src.chunks_exact(values * from).zip(dst.chunks_exact_mut(values * to))
}
