//! `convert` and `convert_counting`: from checked arrays to the library's call on bytes.

use std::slice;

use halfcast::internal::{Axis, Strided, convert_strided};
use halfcast::{Converter, Counts};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyTuple, PyType};

use crate::array::{Array, Memory};
use crate::dtype::Dtype;
use crate::flat::Any;
use crate::names::{converter, read_dtype};

/// Fewer values than this are converted in about the time that it takes to pass the GIL on.
const TINY: usize = 4096;

/// Converts an array, a CPU tensor or a buffer to the format `to`, a name or a dtype.
///
/// The shape is kept. The result is `out` if that is given; otherwise it is a new tensor for a
/// tensor, and a new NumPy array for the rest. `source` names the format whose bits raw bytes or
/// integers hold. `rounding`, `overflow` and `nan` take the names that the command does.
#[pyfunction]
#[pyo3(signature = (
    array, to, *, source=None, out=None, rounding="nearest-even", overflow="standard", nan="quiet",
    backend=None, parallel=true
))]
#[expect(clippy::too_many_arguments, reason = "Python's keyword arguments")]
pub fn convert<'py>(
    array: &Bound<'py, PyAny>,
    to: &Bound<'py, PyAny>,
    source: Option<&Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
    rounding: &str,
    overflow: &str,
    nan: &str,
    backend: Option<&str>,
    parallel: bool,
) -> PyResult<Bound<'py, PyAny>> {
    let converter = converter([rounding, overflow, nan], backend, parallel)?;
    let call = Call { converter, to: read_dtype(to)?, count: false };
    Ok(call.on_object(array, source, out)?.0)
}

/// As `convert`, but returns the result and the `Counts` of what was lost.
#[pyfunction]
#[pyo3(signature = (
    array, to, *, source=None, out=None, rounding="nearest-even", overflow="standard", nan="quiet",
    backend=None, parallel=true
))]
#[expect(clippy::too_many_arguments, reason = "Python's keyword arguments")]
pub fn convert_counting<'py>(
    array: &Bound<'py, PyAny>,
    to: &Bound<'py, PyAny>,
    source: Option<&Bound<'py, PyAny>>,
    out: Option<&Bound<'py, PyAny>>,
    rounding: &str,
    overflow: &str,
    nan: &str,
    backend: Option<&str>,
    parallel: bool,
) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyAny>)> {
    static COUNTS: PyOnceLock<Py<PyType>> = PyOnceLock::new();

    let converter = converter([rounding, overflow, nan], backend, parallel)?;
    let call = Call { converter, to: read_dtype(to)?, count: true };
    let (result, Counts { values, overflowed, underflowed, nans, infinities, .. }) =
        call.on_object(array, source, out)?;
    let class = COUNTS.import(array.py(), "halfcast", "Counts")?;
    Ok((result, class.call1((values, overflowed, underflowed, nans, infinities))?))
}

#[derive(Clone, Copy)]
struct Call {
    converter: Converter,
    to: Dtype,
    count: bool,
}

impl Call {
    fn on_object<'py>(
        self,
        object: &Bound<'py, PyAny>,
        source: Option<&Bound<'py, PyAny>>,
        out: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyAny>, Counts)> {
        match Any::new(object, source.map(read_dtype).transpose()?)? {
            Any::Array(array) => self.on_array(array, out),
            Any::Tensor(tensor) => self.on_array(tensor, out),
        }
    }

    fn on_array<'py, A: Array<'py>>(
        self,
        src: A,
        out: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyAny>, Counts)> {
        let out = out.map(|out| self.checked_out(&src, out)).transpose()?;
        let (result, counts) = match out {
            // Views that interleave, as two columns of one array do, go through a new array.
            Some(out) if !out.memory().spans_overlap(src.memory()) => {
                let counts = self.run(&src, &out)?;
                (out, counts)
            }
            _ => {
                let new = src.empty_like(out.as_ref().map_or(self.to, |out| out.memory().dtype))?;
                let counts = self.run(&src, &new)?;
                match out {
                    Some(out) => out.assign(&new).map(|()| (out, counts))?,
                    None => (new, counts),
                }
            }
        };
        Ok((result.object().clone(), counts))
    }

    fn checked_out<'py, A: Array<'py>>(self, src: &A, object: &Bound<'py, PyAny>) -> PyResult<A> {
        let out = A::from_out(object)?;
        let (read, written) = (src.memory(), out.memory());
        if written.dtype.format != self.to.format {
            let cause = format!("out holds {}, not {}", written.dtype.format, self.to.format);
            return Err(PyTypeError::new_err(cause));
        }
        let cause = if written.shape != read.shape {
            let shape = |memory: Memory<'_>| PyTuple::new(object.py(), memory.shape);
            format!("out has the shape {}, but the input has {}", shape(written)?, shape(read)?)
        } else if written.spans_overlap(read) && out.shares_memory(src)? {
            "out overlaps the input".into()
        } else if written.repeats_values() {
            "out is broadcast, so its values overlap each other".into()
        } else {
            return out.prepare_to_write().map(|()| out);
        };
        Err(PyValueError::new_err(cause))
    }

    /// `dst` is new, or has passed `checked_out`.
    fn run<'py, A: Array<'py>>(self, src: &A, dst: &A) -> PyResult<Counts> {
        let (read, written) = (src.memory(), dst.memory());
        // A subclass can override the calls that made these arrays.
        if written.shape != read.shape || written.spans_overlap(read) {
            return Err(PyTypeError::new_err("this kind of array has no plain layout in memory"));
        }
        if read.values() == 0 {
            return Ok(Counts::default());
        }
        let (from, to) = (read.span(), written.span());
        // SAFETY: each span lies within its array's allocation, which is alive. They are apart, and the
        // target is writable. Only the values' own bytes are touched, and not the gaps. As with any
        // NumPy function that releases the GIL, the program must keep its other threads off the values.
        let (input, output) = unsafe {
            (
                slice::from_raw_parts(read.first.with_addr(from.start), from.len()),
                slice::from_raw_parts_mut(written.first.with_addr(to.start), to.len()),
            )
        };
        let input = Strided {
            format: read.dtype.format,
            bytes: input,
            first: read.first.addr() - from.start,
        };
        let first = written.first.addr() - to.start;
        let output = Strided { format: written.dtype.format, bytes: output, first };
        let mut axes: Vec<Axis> = (read.shape.iter().zip(read.strides).zip(written.strides))
            .map(|((&len, &source), &target)| Axis { len, source, target })
            .collect();
        let converter =
            self.converter.source_endian(read.dtype.endian).target_endian(written.dtype.endian);
        let work = move || convert_strided(&converter, input, output, &mut axes, self.count);
        Ok(if read.values() < TINY { work() } else { src.object().py().detach(work) })
    }
}
