//! Integer texels, on the flat arrays of bytes that `_integers.py` makes.

use halfcast::{Counts, IntegerFormat};
use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::names::{converter, parse, read_dtype};

/// Decodes `src` into `dst`, or encodes it, and returns the counts in the order of their class.
#[pyfunction]
fn convert_integers(
    src: PyReadonlyArray1<'_, u8>,
    mut dst: PyReadwriteArray1<'_, u8>,
    formats: (String, Bound<'_, PyAny>),
    encode: bool,
    means: (String, Option<String>, bool),
) -> PyResult<[u64; 6]> {
    let (integers, floats) = (parse::<IntegerFormat>(&formats.0)?, read_dtype(&formats.1)?);
    let converter = converter([&means.0, "standard", "quiet"], means.1.as_deref(), means.2)?;
    let (input, output, native) = (src.as_slice()?, dst.as_slice_mut()?, halfcast::Endian::NATIVE);
    let counts = formats.1.py().detach(|| {
        if encode {
            let converter = converter.source_endian(floats.endian).target_endian(native);
            converter.encode_integers(floats.format, input, integers, output)
        } else {
            let converter = converter.source_endian(native).target_endian(floats.endian);
            converter.decode_integers(integers, input, floats.format, output)
        }
    });
    let Counts { values, overflowed, underflowed, nans, infinities, negatives, .. } =
        counts.map_err(|error| PyValueError::new_err(error.to_string()))?;
    Ok([values, overflowed, underflowed, nans, infinities, negatives])
}

/// The name and the size in bytes of an integer format.
#[pyfunction]
fn integer_format(name: &str) -> PyResult<(&'static str, usize)> {
    parse(name).map(|format: IntegerFormat| (format.name(), format.size()))
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(convert_integers, module)?)?;
    module.add_function(wrap_pyfunction!(integer_format, module)?)
}
