//! What NumPy's arrays and PyTorch's tensors have in common: values in strided memory.

use std::ops::Range;

use pyo3::prelude::*;

use crate::dtype::Dtype;

/// An array of one of the eight formats in the CPU's memory.
///
/// # Safety
/// `memory` must describe memory that stays allocated while the value lives, and that may be written
/// if `prepare_to_write` passes or the value came from `empty_like`.
pub unsafe trait Array<'py>: Sized {
    /// Wraps an object given as `out`, which must be of this kind.
    fn from_out(object: &Bound<'py, PyAny>) -> PyResult<Self>;
    fn object(&self) -> &Bound<'py, PyAny>;
    fn memory(&self) -> Memory<'_>;
    /// Fails unless the array may be written, which it is about to be.
    fn prepare_to_write(&self) -> PyResult<()>;
    /// A new array with no gaps, of this shape and, if this is dense, this order in memory.
    fn empty_like(&self, dtype: Dtype) -> PyResult<Self>;
    /// Copies the values of an array of the same shape and dtype.
    fn assign(&self, values: &Self) -> PyResult<()>;
    /// Whether two arrays whose spans overlap can have a byte in common.
    fn shares_memory(&self, other: &Self) -> PyResult<bool>;
}

/// Where an array's values lie.
#[derive(Clone, Copy)]
pub struct Memory<'a> {
    pub dtype: Dtype,
    pub first: *mut u8,
    pub shape: &'a [usize],
    /// In bytes.
    pub strides: &'a [isize],
}

impl Memory<'_> {
    pub fn values(self) -> usize {
        self.shape.iter().product()
    }

    pub fn bytes(self) -> usize {
        self.values() * self.dtype.format.size()
    }

    /// The length and the stride of each axis along which there is a step to take.
    fn axes(self) -> impl Iterator<Item = (usize, isize)> {
        let any = self.values() > 0;
        let axes = self.shape.iter().copied().zip(self.strides.iter().copied());
        axes.filter(move |&(length, _)| any && length > 1)
    }

    /// Whether the values fill `bytes` bytes from `first` on: in C's order, Fortran's or any other.
    pub fn is_dense(self) -> bool {
        // Each axis, from the innermost, must step over exactly what those within it fill.
        let filled = self.axes().try_fold(self.dtype.format.size(), |filled, _| {
            let next = self.axes().find(|&(_, stride)| usize::try_from(stride) == Ok(filled));
            next.and_then(|(length, _)| filled.checked_mul(length))
        });
        filled.is_some()
    }

    /// Whether they do so in C's order.
    pub fn is_in_order(self) -> bool {
        self.is_dense() && self.axes().is_sorted_by(|outer, inner| outer.1 > inner.1)
    }

    /// Whether an axis is broadcast, so that many indices name one value.
    pub fn repeats_values(self) -> bool {
        self.axes().any(|(_, stride)| stride == 0)
    }

    /// Whether the stretches from each one's lowest byte to its highest overlap.
    pub fn spans_overlap(self, other: Memory<'_>) -> bool {
        let (ours, theirs) = (self.span(), other.span());
        self.values() > 0 && ours.start < theirs.end && theirs.start < ours.end
    }

    /// The addresses from its lowest byte to the end of its highest.
    pub fn span(self) -> Range<usize> {
        let first = self.first.addr();
        self.axes().fold(first..first + self.dtype.format.size(), |span, (length, stride)| {
            let reach = stride.saturating_mul((length - 1).cast_signed());
            span.start.saturating_add_signed(reach.min(0))
                ..span.end.saturating_add_signed(reach.max(0))
        })
    }
}
