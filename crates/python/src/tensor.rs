//! PyTorch's tensors and dtypes, which are read without ever importing it.

use halfcast::Format;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};

use crate::array::{Array, Memory};
use crate::dlpack::{Described, Exchange};
use crate::dtype::{DTYPES, Dtype, check_source, check_width, not_a_format};

/// The parts of PyTorch that every call needs.
struct Torch {
    module: Py<PyAny>,
    tensor: Py<PyAny>,
    strided: Py<PyAny>,
    exchange: Option<Exchange>,
    /// Whether it takes a tuple of tensors, and the function.
    increment_version: (bool, Py<PyAny>),
    dtypes: Vec<(Format, Py<PyAny>)>,
}

impl Torch {
    /// PyTorch, if the program has imported it.
    fn loaded(py: Python<'_>) -> PyResult<Option<&'static Self>> {
        static TORCH: PyOnceLock<Torch> = PyOnceLock::new();
        static MODULES: PyOnceLock<Py<PyDict>> = PyOnceLock::new();
        if let Some(torch) = TORCH.get(py) {
            return Ok(Some(torch));
        }
        let module = MODULES.import(py, "sys", "modules")?.get_item(intern!(py, "torch"))?;
        // Parts are missing while another thread is still importing it.
        Ok(module.and_then(|module| TORCH.get_or_try_init(py, || Self::new(&module)).ok()))
    }

    fn new(module: &Bound<'_, PyAny>) -> PyResult<Self> {
        let find = |(format, _, name)| Some((format, module.getattr::<&str>(name).ok()?.unbind()));
        let exchange = Exchange::of(&module.getattr("Tensor")?);
        let public = module.getattr("autograd")?.getattr("graph")?.getattr("increment_version")?;
        // That is a wrapper in Python. Every release that has the exchange gives this one a tuple.
        let direct =
            exchange.and_then(|_| module.getattr("_C").ok()?.getattr("_increment_version").ok());
        Ok(Self {
            module: module.clone().unbind(),
            tensor: module.getattr("Tensor")?.unbind(),
            strided: module.getattr("strided")?.unbind(),
            exchange,
            increment_version: (direct.is_some(), direct.unwrap_or(public).unbind()),
            dtypes: DTYPES.into_iter().filter_map(find).collect(),
        })
    }

    /// The quick way, which not every tensor and release allows.
    fn describe(&self, object: &Bound<'_, PyAny>, bytes: Option<Format>) -> Option<Described> {
        // A subclass may override what Python sees of it.
        let is_plain = object.is_exact_instance(self.tensor.bind(object.py()));
        // SAFETY: the object is of the very class that the function came from.
        unsafe { self.exchange.filter(|_| is_plain)?.describe(object, bytes) }
    }

    fn format(&self, dtype: &Bound<'_, PyAny>) -> Option<Format> {
        self.dtypes.iter().find(|(_, known)| dtype.is(known)).map(|&(format, _)| format)
    }

    fn dtype(&self, Dtype { format, endian }: Dtype) -> PyResult<&Py<PyAny>> {
        let known =
            self.dtypes.iter().find(|(known, _)| Dtype::native(*known) == Dtype { format, endian });
        let missing = || format!("PyTorch has no dtype for {endian}-endian {format}");
        known.map(|(_, dtype)| dtype).ok_or_else(|| PyTypeError::new_err(missing()))
    }
}

/// The format that `object` stands for, if it is PyTorch's dtype for one.
pub fn read_dtype(object: &Bound<'_, PyAny>) -> PyResult<Option<Format>> {
    Ok(Torch::loaded(object.py())?.and_then(|torch| torch.format(object)))
}

fn is_negated(tensor: &Bound<'_, PyAny>) -> PyResult<bool> {
    tensor.call_method0(intern!(tensor.py(), "is_neg"))?.is_truthy()
}

/// Reads a tuple directly, which is faster than as any sequence.
fn integers<'py, T: FromPyObjectOwned<'py>>(tuple: &Bound<'py, PyAny>) -> PyResult<Vec<T>> {
    tuple.cast::<PyTuple>()?.iter().map(|item| item.extract().map_err(Into::into)).collect()
}

pub struct Tensor<'py> {
    torch: &'static Torch,
    object: Bound<'py, PyAny>,
    values: Described,
}

impl<'py> Tensor<'py> {
    /// Wraps `object` if it is a tensor. Unless it holds floats, its bytes are those of `source`
    /// values.
    pub fn from_any(object: &Bound<'py, PyAny>, source: Option<Dtype>) -> PyResult<Option<Self>> {
        let py = object.py();
        let Some(torch) = Self::torch_of(object)? else { return Ok(None) };
        // A negated view holds the values' opposites until it is resolved.
        let mut object =
            if is_negated(object)? { object.call_method0("resolve_neg")? } else { object.clone() };
        if let Some(source) = source {
            let is = |kind: &str| object.call_method0(kind)?.is_truthy();
            if !is("is_floating_point")? && !is("is_complex")? {
                check_width(
                    &object.getattr("dtype")?,
                    object.call_method0("element_size")?.extract()?,
                    source,
                )?;
                let view = object.call_method1("view", (torch.dtype(source)?,));
                object =
                    view.map_err(|error| PyValueError::new_err(error.value(py).to_string()))?;
            }
        }
        let tensor = Self::new(torch, object)?;
        check_source(Dtype::native(tensor.values.format), source).map(|()| Some(tensor))
    }

    fn torch_of(object: &Bound<'py, PyAny>) -> PyResult<Option<&'static Torch>> {
        let Some(torch) = Torch::loaded(object.py())? else { return Ok(None) };
        Ok(object.is_instance(torch.tensor.bind(object.py()))?.then_some(torch))
    }

    /// A tensor of `uint8` as one of `format`, without the cost of a view. Only its memory may be used.
    pub fn of_bytes(object: &Bound<'py, PyAny>, format: Format) -> PyResult<Option<Self>> {
        let Some(torch) = Self::torch_of(object)? else { return Ok(None) };
        match torch.describe(object, Some(format)) {
            Some(values) if values.format == format && !is_negated(object)? => {
                Self::with(torch, object.clone(), values).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn new(torch: &'static Torch, object: Bound<'py, PyAny>) -> PyResult<Self> {
        let quickly = torch.describe(&object, None);
        let values = quickly.map_or_else(|| Self::describe(torch, &object), Ok)?;
        Self::with(torch, object, values)
    }

    fn with(torch: &'static Torch, object: Bound<'py, PyAny>, values: Described) -> PyResult<Self> {
        let py = object.py();
        // Without a storage, the address is only the offset into one.
        let offset: usize = object.call_method0(intern!(py, "storage_offset"))?.extract()?;
        if values.first.addr() <= offset.saturating_mul(values.format.size())
            && !values.shape.contains(&0)
        {
            return Err(PyTypeError::new_err("the tensor has no memory of its own"));
        }
        Ok(Self { torch, object, values })
    }

    /// The slow way, through Python, which also finds what is wrong with a tensor.
    fn describe(torch: &Torch, object: &Bound<'py, PyAny>) -> PyResult<Described> {
        let py = object.py();
        if !object.getattr(intern!(py, "is_cpu"))?.is_truthy()? {
            let device = object.getattr("device")?;
            let cause = format!("the tensor is on the device {device}; move it to the CPU first");
            return Err(PyValueError::new_err(cause));
        }
        if !object.getattr(intern!(py, "layout"))?.is(&torch.strided)
            || object.getattr(intern!(py, "is_nested"))?.is_truthy()?
        {
            return Err(PyTypeError::new_err(
                "the tensor is sparse or nested; make it dense first",
            ));
        }
        let dtype = object.getattr(intern!(py, "dtype"))?;
        let format = torch.format(&dtype).ok_or_else(|| not_a_format(&dtype))?;

        let shape: Vec<usize> = integers(&object.getattr(intern!(py, "shape"))?)?;
        let mut strides: Vec<isize> = integers(&object.call_method0(intern!(py, "stride"))?)?;
        for stride in &mut strides {
            *stride = stride.saturating_mul(format.size().cast_signed());
        }
        let address = object.call_method0(intern!(py, "data_ptr"))?.extract()?;
        Ok(Described {
            format,
            first: std::ptr::with_exposed_provenance_mut(address),
            shape,
            strides,
        })
    }
}

// SAFETY: a strided CPU tensor keeps its storage alive, and PyTorch has no read-only tensors.
unsafe impl<'py> Array<'py> for Tensor<'py> {
    fn from_out(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        let Some(torch) = Self::torch_of(object)? else {
            let kind = object.get_type().name()?;
            return Err(PyTypeError::new_err(format!("out must be a tensor, not {kind}")));
        };
        Self::new(torch, object.clone())
    }

    fn object(&self) -> &Bound<'py, PyAny> {
        &self.object
    }

    fn memory(&self) -> Memory<'_> {
        let Described { format, first, shape, strides } = &self.values;
        Memory { dtype: Dtype::native(*format), first: *first, shape, strides }
    }

    fn prepare_to_write(&self) -> PyResult<()> {
        let py = self.object.py();
        if self.object.getattr(intern!(py, "requires_grad"))?.is_truthy()?
            && self.torch.module.call_method0(py, "is_grad_enabled")?.is_truthy(py)?
        {
            return Err(PyValueError::new_err("out requires grad; write it under torch.no_grad()"));
        }
        if is_negated(&self.object)? {
            return Err(PyValueError::new_err("out is a negated view"));
        }
        // Autograd must learn of the write, or it would use a saved tensor that has changed.
        match &self.torch.increment_version {
            (true, function) => function.call1(py, ((&self.object,),)).map(drop),
            (false, function) => function.call1(py, (&self.object,)).map(drop),
        }
    }

    fn empty_like(&self, dtype: Dtype) -> PyResult<Self> {
        let py = self.object.py();
        let cpu = intern!(py, "cpu").as_any();
        let options = [
            (intern!(py, "dtype"), self.torch.dtype(dtype)?.bind(py)),
            (intern!(py, "device"), cpu),
        ];
        let (torch, options) = (self.torch.module.bind(py), options.into_py_dict(py)?);
        if !self.memory().is_dense() {
            options.set_item("memory_format", torch.getattr("contiguous_format")?)?;
        }
        let empty_like = torch.getattr(intern!(py, "empty_like"))?;
        Self::new(self.torch, empty_like.call((&self.object,), Some(&options))?)
    }

    fn assign(&self, values: &Self) -> PyResult<()> {
        self.object.call_method1("copy_", (&values.object,)).map(drop)
    }

    /// PyTorch has no exact test.
    fn shares_memory(&self, _other: &Self) -> PyResult<bool> {
        Ok(true)
    }
}
