//! Arrays of any library as slices of bytes, for calls whose Python side has laid them out.

use std::slice;

use halfcast::{Counts, Error, Format};
use numpy::PyUntypedArray;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::Array;
use crate::dtype::Dtype;
use crate::names::read_dtype;
use crate::ndarray::{self, NdArray};
use crate::tensor::Tensor;

/// What integers are read as, where only their bytes matter.
pub const BYTES: Option<Dtype> =
    Some(Dtype { format: Format::F8E4M3Fn, endian: halfcast::Endian::NATIVE });

pub fn refused(error: Error) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// The fields of Python's `Counts`.
pub fn in_order(counts: Counts) -> [u64; 6] {
    let Counts { values, overflowed, underflowed, nans, infinities, negatives, .. } = counts;
    [values, overflowed, underflowed, nans, infinities, negatives]
}

/// An array or a tensor.
pub enum Any<'py> {
    Array(NdArray<'py>),
    Tensor(Tensor<'py>),
}

impl<'py> Any<'py> {
    /// Unless the object holds floats, its bytes are those of `source` values.
    pub fn new(object: &Bound<'py, PyAny>, source: Option<Dtype>) -> PyResult<Self> {
        // If NumPy cannot be imported, this raises, where the first use of its C interface panics.
        ndarray::dtypes(object.py())?;
        if let Ok(array) = object.cast::<PyUntypedArray>() {
            NdArray::from_array(array, source).map(Self::Array)
        } else if let Some(tensor) = Tensor::from_any(object, source)? {
            Ok(Self::Tensor(tensor))
        } else {
            NdArray::from_buffer(object, source).map(Self::Array)
        }
    }
}

/// Any object that `convert` takes, as a NumPy array or a tensor of floats.
#[pyfunction]
pub fn as_floats<'py>(
    object: &Bound<'py, PyAny>,
    source: Option<&Bound<'py, PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    Ok(match Any::new(object, source.map(read_dtype).transpose()?)? {
        Any::Array(array) => array.object().clone(),
        Any::Tensor(tensor) => tensor.object().clone(),
    })
}

type Slices<'a, const R: usize, const W: usize> = ([&'a [u8]; R], [&'a mut [u8]; W]);

/// An array whose values lie in C's order, with no gaps.
pub struct Flat<'py> {
    _owner: Bound<'py, PyAny>,
    pub dtype: Dtype,
    first: *mut u8,
    len: usize,
    is_written: bool,
}

impl<'py> Flat<'py> {
    pub fn new(
        object: &Bound<'py, PyAny>,
        source: Option<Dtype>,
        is_written: bool,
    ) -> PyResult<Self> {
        if let Some(bytes) = source.filter(|it| it.format.size() == 1)
            && let Some(tensor) = Tensor::of_bytes(object, bytes.format)?
        {
            return Self::of(&tensor, is_written);
        }
        match Any::new(object, source)? {
            Any::Array(array) => Self::of(&array, is_written),
            Any::Tensor(tensor) => Self::of(&tensor, is_written),
        }
    }

    /// An array that a user gave to be written.
    pub fn out(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        match object.is_instance_of::<PyUntypedArray>() {
            true => Self::of(&NdArray::from_out(object)?, true),
            false => Self::of(&Tensor::from_out(object)?, true),
        }
    }

    fn of(array: &impl Array<'py>, is_written: bool) -> PyResult<Self> {
        let memory = array.memory();
        if !memory.is_in_order() {
            let what = if is_written { "out" } else { "the array" };
            return Err(PyValueError::new_err(format!("{what} must be contiguous")));
        } else if is_written {
            array.prepare_to_write()?;
        }
        Ok(Self {
            _owner: array.object().clone(),
            dtype: memory.dtype,
            first: memory.first,
            len: memory.bytes(),
            is_written,
        })
    }

    /// The bytes of each array: first those that are read, then those that are written.
    pub fn slices<'a, const R: usize, const W: usize>(
        read: &'a [Self; R],
        written: &'a mut [Self; W],
    ) -> PyResult<Slices<'a, R, W>> {
        for (index, own) in written.iter().enumerate() {
            let overlaps = |other: &Self| {
                own.first.max(other.first)
                    < own.first.wrapping_add(own.len).min(other.first.wrapping_add(other.len))
            };
            if !own.is_written || read.iter().chain(&written[..index]).any(overlaps) {
                return Err(PyValueError::new_err("out overlaps the input"));
            }
        }
        let first = |own: &Self| if own.len == 0 { std::ptr::dangling_mut() } else { own.first };
        // SAFETY: each array is dense and alive, and those that are written are writable and overlap no
        // other. As in `convert`, the program must keep its other threads off them.
        Ok(unsafe {
            (
                read.each_ref().map(|own| slice::from_raw_parts(first(own), own.len)),
                written.each_mut().map(|own| slice::from_raw_parts_mut(first(own), own.len)),
            )
        })
    }
}
