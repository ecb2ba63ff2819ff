//! Reads the names of formats, rules and backends, and the dtypes that stand for formats.

use std::fmt::Display;
use std::str::FromStr;

use halfcast::{Backend, Converter, Endian, Format};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::{ndarray, tensor};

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

    /// Reads a format's name, or a dtype of NumPy or PyTorch.
    pub fn read(object: &Bound<'_, PyAny>) -> PyResult<Self> {
        if let Ok(name) = object.cast::<PyString>() {
            return parse(name.to_str()?).map(Self::native);
        }
        match tensor::read_dtype(object)? {
            Some(format) => Ok(Self::native(format)),
            None => ndarray::read_dtype(object),
        }
    }
}

pub fn parse<T: FromStr<Err: Display>>(name: &str) -> PyResult<T> {
    name.parse().map_err(|error| refused(name, error))
}

pub fn backend_named(name: &str) -> PyResult<Backend> {
    Backend::by_name(name).map_err(|error| refused(name, error))
}

fn refused(name: &str, error: impl Display) -> PyErr {
    PyValueError::new_err(format!("{name:?}: {error}"))
}

/// The converter with these rules and this backend.
pub fn converter(
    [rounding, overflow, nan]: [&str; 3],
    backend: Option<&str>,
    parallel: bool,
) -> PyResult<Converter> {
    let converter = Converter::new()
        .rounding(parse(rounding)?)
        .overflow(parse(overflow)?)
        .nan(parse(nan)?)
        .parallel(parallel);
    let Some(name) = backend else { return Ok(converter) };
    Ok(converter.backend(backend_named(name)?))
}
