//! The keyword arguments of the file functions, as `halfcast_files::Options`.

use halfcast_files::{Existing, Options, Target};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString};

use crate::dtype::Dtype;
use crate::names::{backend_named, parse, read_dtype};

/// Reads the options by name.
pub fn read(arguments: &Bound<'_, PyDict>) -> PyResult<Options> {
    let mut options = Options::default();
    for (key, value) in arguments.iter() {
        let key = key.extract::<String>()?;
        set(&mut options, &key, &value).inspect_err(|error| {
            // The error is worth raising even if the note cannot be added.
            _ = error.add_note(value.py(), format!("in the argument {key}"));
        })?;
    }
    Ok(options)
}

fn set(options: &mut Options, key: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
    let name = || value.extract::<&str>();
    let given = (!value.is_none()).then_some(value);
    match key {
        "to" => options.to = given.map(target).transpose()?,
        "source" => options.from = given.map(format).transpose()?,
        "source_endian" => options.from_endian = parse(name()?)?,
        "target_endian" => options.to_endian = parse(name()?)?,
        "rounding" => options.rounding = parse(name()?)?,
        "overflow" => options.overflow = parse(name()?)?,
        "nan" => options.nan = parse(name()?)?,
        "keep" => options.keep = globs(value)?,
        "only" => {
            options.only = globs(value)?;
            if options.only.is_empty() && given.is_some() {
                return Err(PyValueError::new_err(
                    "only is empty, so nothing would be converted; None means everything",
                ));
            }
        }
        "backend" => options.backend = given.map(|_| backend_named(name()?)).transpose()?,
        "threads" => options.threads = value.extract()?,
        "force" => existing(options, Existing::Force, value.extract()?)?,
        "skip_existing" => existing(options, Existing::Skip, value.extract()?)?,
        "update" => options.update = value.extract()?,
        "sync" => options.sync = value.extract()?,
        "channels" => options.channels = given.map(|_| parse(name()?)).transpose()?,
        "compression" => options.compression = given.map(|_| parse(name()?)).transpose()?,
        "container" => options.container = given.map(|_| parse(name()?)).transpose()?,
        "transfer" => options.transfer = given.map(|_| parse(name()?)).transpose()?,
        "all_images" => options.all_images = value.extract()?,
        "mips" => options.mips = value.extract()?,
        "cube" => options.cube = value.extract()?,
        "prefilter" => options.prefilter = given.map(|_| parse(name()?)).transpose()?,
        "flip_y" => options.flip_y = value.extract()?,
        "alpha_weighted" => options.alpha_weighted = value.extract()?,
        "face_size" => options.face_size = value.extract()?,
        "quality" => options.quality = given.map(|_| parse(name()?)).transpose()?,
        "scales" => options.scales = given.map(|_| parse(name()?)).transpose()?,
        "layout" => options.layout = given.map(|_| parse(name()?)).transpose()?,
        "activations" => options.activations = given.map(|_| parse(name()?)).transpose()?,
        "scope" => options.scope = given.map(|_| parse(name()?)).transpose()?,
        "keep_op" => options.keep_op = globs(value)?,
        "dequantize" => options.dequantize = value.extract()?,
        "keep_overflowing" => options.keep_overflowing = value.extract()?,
        "layer" => options.layer = value.extract()?,
        _ => return Err(PyTypeError::new_err(format!("unexpected keyword argument {key:?}"))),
    }
    Ok(())
}

fn target(value: &Bound<'_, PyAny>) -> PyResult<Target> {
    match value.cast::<PyString>() {
        Ok(name) => parse(name.to_str()?),
        Err(_) => format(value).map(Target::from),
    }
}

fn format(value: &Bound<'_, PyAny>) -> PyResult<halfcast::Format> {
    let dtype = read_dtype(value)?;
    if dtype != Dtype::native(dtype.format) {
        let cause = "for files, give the byte order in source_endian or target_endian";
        return Err(PyValueError::new_err(cause));
    }
    Ok(dtype.format)
}

fn globs(value: &Bound<'_, PyAny>) -> PyResult<Vec<String>> {
    match value.extract::<String>() {
        Ok(one) => Ok(vec![one]),
        Err(_) => Ok(value.extract::<Option<Vec<String>>>()?.unwrap_or_default()),
    }
}

fn existing(options: &mut Options, rule: Existing, asked: bool) -> PyResult<()> {
    if asked && std::mem::replace(&mut options.existing, rule) != Existing::default() {
        return Err(PyValueError::new_err("force and skip_existing exclude each other"));
    }
    Ok(())
}
