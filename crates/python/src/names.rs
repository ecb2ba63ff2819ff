//! Reads the names of formats, rules and backends, and the dtypes that stand for formats.

use std::fmt::Display;
use std::str::FromStr;

use halfcast::{Backend, Converter};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;

use crate::dtype::Dtype;
use crate::{ndarray, tensor};

/// Reads a format's name, or a dtype of NumPy or PyTorch.
pub fn read_dtype(object: &Bound<'_, PyAny>) -> PyResult<Dtype> {
    if let Ok(name) = object.cast::<PyString>() {
        return parse(name.to_str()?).map(Dtype::native);
    }
    match tensor::read_dtype(object)? {
        Some(format) => Ok(Dtype::native(format)),
        None => ndarray::read_dtype(object),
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

/// The names of the default rules, as [`converter`] takes them.
pub const DEFAULT_RULES: [&str; 3] = ["nearest-even", "standard", "quiet"];
