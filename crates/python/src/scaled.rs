//! The scaled formats, on the arrays that `_scaled.py` lays out.

use halfcast::{Endian, Format, Scaled, Scheme};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::dtype::Dtype;
use crate::flat::{BYTES, Flat, in_order, refused};
use crate::names::{DEFAULT_RULES, converter, parse, read_dtype};

/// The shape of a scaled matrix, and the calls on its buffers.
#[pyclass(frozen)]
pub struct Matrix {
    scheme: Scheme,
    scaled: Scaled,
}

impl Matrix {
    /// Scales of f32 are little-endian, and those of a byte may come as integers.
    fn flat_scales<'py>(
        &self,
        scales: &Bound<'py, PyAny>,
        is_written: bool,
    ) -> PyResult<Flat<'py>> {
        let is_f32 = matches!(self.scheme, Scheme::Fp8Tensor | Scheme::Fp8Row | Scheme::Fp8Block);
        let scales = Flat::new(scales, if is_f32 { None } else { BYTES }, is_written)?;
        if is_f32 && scales.dtype != (Dtype { format: Format::F32, endian: Endian::Little }) {
            return Err(PyValueError::new_err("the scales must be little-endian f32"));
        }
        Ok(scales)
    }
}

#[pymethods]
impl Matrix {
    #[new]
    fn new(
        scheme: &str,
        shape: (usize, usize),
        block: Option<(usize, usize)>,
        scales: &str,
        tensor_scale: Option<f32>,
        tensor_divisor: Option<f32>,
    ) -> PyResult<Self> {
        let (scheme, scales) = (parse(scheme)?, parse(scales)?);
        let scaled = block.map_or_else(
            || Scaled::new(scheme, shape.0, shape.1),
            |block| Scaled::with_block(scheme, shape.0, shape.1, block),
        );
        let scaled =
            scaled.and_then(|own| tensor_scale.map_or(Ok(own), |scale| own.tensor_scale(scale)));
        let scaled = scaled
            .and_then(|own| tensor_divisor.map_or(Ok(own), |divisor| own.tensor_divisor(divisor)));
        Ok(Self { scheme, scaled: scaled.map_err(refused)?.scales(scales) })
    }

    /// The usual spelling of a scheme's name.
    #[staticmethod]
    fn scheme_name(name: &str) -> PyResult<&'static str> {
        parse(name).map(Scheme::name)
    }

    fn scale_shape(&self) -> (usize, usize) {
        self.scaled.scale_shape()
    }

    fn tensor_scale_for(&self, peak: f32) -> Option<f32> {
        self.scaled.tensor_scale_for(peak)
    }

    fn quantize(
        &self,
        array: &Bound<'_, PyAny>,
        codes: &Bound<'_, PyAny>,
        scales: &Bound<'_, PyAny>,
        backend: Option<&str>,
        parallel: bool,
    ) -> PyResult<(Option<f32>, [u64; 6])> {
        let (read, mut written) = (
            [Flat::new(array, None, false)?],
            [Flat::new(codes, BYTES, true)?, self.flat_scales(scales, true)?],
        );
        let (from, converter) = (read[0].dtype, converter(DEFAULT_RULES, backend, parallel)?);
        let ([src], [codes, scales]) = Flat::slices(&read, &mut written)?;
        let found = array.py().detach(|| {
            converter.source_endian(from.endian).quantize(
                from.format,
                src,
                self.scaled,
                codes,
                scales,
            )
        });
        found.map(|found| (found.tensor_scale, in_order(found.counts))).map_err(refused)
    }

    fn dequantize(
        &self,
        parts: [Bound<'_, PyAny>; 2],
        to: &Bound<'_, PyAny>,
        out: &Bound<'_, PyAny>,
        rules: [String; 3],
        backend: Option<&str>,
        parallel: bool,
    ) -> PyResult<[u64; 6]> {
        let is_packed = matches!(self.scheme, Scheme::Mxfp4 | Scheme::Nvfp4);
        let read = [
            Flat::new(&parts[0], BYTES.filter(|_| is_packed), false)?,
            self.flat_scales(&parts[1], false)?,
        ];
        let scaled = if is_packed {
            self.scaled
        } else {
            self.scaled.codes(read[0].dtype.format).map_err(refused)?
        };
        let (mut written, wanted) = ([Flat::out(out)?], read_dtype(to)?.format);
        let (to, converter) =
            (written[0].dtype, converter(rules.each_ref().map(String::as_str), backend, parallel)?);
        if to.format != wanted {
            return Err(pyo3::exceptions::PyTypeError::new_err(format!(
                "out holds {}, not {wanted}",
                to.format
            )));
        }
        let ([codes, scales], [dst]) = Flat::slices(&read, &mut written)?;
        let counts = out.py().detach(|| {
            converter.target_endian(to.endian).dequantize(scaled, codes, scales, to.format, dst)
        });
        counts.map(in_order).map_err(refused)
    }
}

/// The largest finite magnitude in a contiguous array.
#[pyfunction]
pub fn peak(array: &Bound<'_, PyAny>, backend: Option<&str>, parallel: bool) -> PyResult<f32> {
    let (read, mut none) = ([Flat::new(array, None, false)?], []);
    let (from, converter, ([src], [])) = (
        read[0].dtype,
        converter(DEFAULT_RULES, backend, parallel)?,
        Flat::slices(&read, &mut none)?,
    );
    array
        .py()
        .detach(|| converter.source_endian(from.endian).peak(from.format, src))
        .map_err(refused)
}
