//! How the values of an array are stored, in any library.

use halfcast::{Endian, Format};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

/// Each format, the module that has its NumPy type, and its name there and in PyTorch.
pub const DTYPES: [(Format, &str, &str); 8] = [
    (Format::F32, "numpy", "float32"),
    (Format::F16, "numpy", "float16"),
    (Format::Bf16, "ml_dtypes", "bfloat16"),
    (Format::F64, "numpy", "float64"),
    (Format::F8E4M3Fn, "ml_dtypes", "float8_e4m3fn"),
    (Format::F8E5M2, "ml_dtypes", "float8_e5m2"),
    (Format::F8E4M3Fnuz, "ml_dtypes", "float8_e4m3fnuz"),
    (Format::F8E5M2Fnuz, "ml_dtypes", "float8_e5m2fnuz"),
];

/// How values are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Dtype {
    pub format: Format,
    pub endian: Endian,
}

impl Dtype {
    pub fn native(format: Format) -> Self {
        Self { format, endian: Endian::NATIVE }
    }
}

/// The error for a dtype, of any library, that is none of the formats.
pub fn not_a_format(dtype: &Bound<'_, PyAny>) -> PyErr {
    PyTypeError::new_err(format!(
        "{dtype} is not one of halfcast's floating-point formats; \
         to read bytes or integers as the bits of one, name it in source="
    ))
}

/// Refuses to read integers as values of another width. Bytes can be any.
pub fn check_width(held: &Bound<'_, PyAny>, size: usize, source: Dtype) -> PyResult<()> {
    let format = source.format;
    if size == 1 || size == format.size() {
        return Ok(());
    }
    let cause = format!(
        "{held} has {size} bytes and {format} has {}; view the array as uint8 if its bytes are meant",
        format.size()
    );
    Err(PyTypeError::new_err(cause))
}

/// Refuses a `source` that would read one floating-point format as another.
pub fn check_source(found: Dtype, source: Option<Dtype>) -> PyResult<()> {
    match source {
        Some(Dtype { format, .. }) if format != found.format => Err(PyTypeError::new_err(format!(
            "source is {format}, but the array holds {}",
            found.format
        ))),
        _ => Ok(()),
    }
}
