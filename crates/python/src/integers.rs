//! Integer texels, on the arrays that `_integers.py` lays out.

use halfcast::{Endian, Format, IntegerFormat};
use pyo3::prelude::*;

use crate::dtype::Dtype;
use crate::flat::{BYTES, Flat, in_order, refused};
use crate::names::{DEFAULT_RULES, converter, parse};

/// Their bytes are what matters, so they pass as floats of their width.
fn flat_codes<'py>(
    codes: &Bound<'py, PyAny>,
    format: IntegerFormat,
    is_written: bool,
) -> PyResult<Flat<'py>> {
    let floats = if format.size() == 1 { BYTES } else { Some(Dtype::native(Format::F16)) };
    Flat::new(codes, floats, is_written)
}

#[pyfunction]
fn decode_integers(
    codes: &Bound<'_, PyAny>,
    source: &str,
    out: &Bound<'_, PyAny>,
    rounding: &str,
    backend: Option<&str>,
    parallel: bool,
) -> PyResult<()> {
    let (from, [_, overflow, nan]) = (parse(source)?, DEFAULT_RULES);
    let (read, mut written) = ([flat_codes(codes, from, false)?], [Flat::out(out)?]);
    let (to, converter) =
        (written[0].dtype, converter([rounding, overflow, nan], backend, parallel)?);
    let converter = converter.source_endian(Endian::NATIVE).target_endian(to.endian);
    let ([src], [dst]) = Flat::slices(&read, &mut written)?;
    out.py()
        .detach(|| converter.decode_integers(from, src, to.format, dst))
        .map(drop)
        .map_err(refused)
}

#[pyfunction]
fn encode_integers(
    array: &Bound<'_, PyAny>,
    to: &str,
    out: &Bound<'_, PyAny>,
    backend: Option<&str>,
    parallel: bool,
) -> PyResult<[u64; 6]> {
    let to = parse(to)?;
    let (read, mut written) = ([Flat::new(array, None, false)?], [flat_codes(out, to, true)?]);
    let (from, converter) = (read[0].dtype, converter(DEFAULT_RULES, backend, parallel)?);
    let converter = converter.source_endian(from.endian).target_endian(Endian::NATIVE);
    let ([src], [dst]) = Flat::slices(&read, &mut written)?;
    out.py()
        .detach(|| converter.encode_integers(from.format, src, to, dst))
        .map(in_order)
        .map_err(refused)
}

/// The name and the size in bytes of an integer format.
#[pyfunction]
fn integer_format(name: &str) -> PyResult<(&'static str, usize)> {
    parse(name).map(|format: IntegerFormat| (format.name(), format.size()))
}

pub fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(decode_integers, module)?)?;
    module.add_function(wrap_pyfunction!(encode_integers, module)?)?;
    module.add_function(wrap_pyfunction!(integer_format, module)?)
}
