//! NumPy's arrays and dtypes, read through its C interface, and buffers seen as arrays.

use halfcast::{Endian, Format};
use numpy::npyffi::{self, _PyArray_GET_ITEM_DATA, NPY_ARRAY_WRITEABLE, NPY_ORDER, PY_ARRAY_API};
use numpy::{PyArrayDescr, PyArrayDescrMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyMemoryView;

use crate::array::{Array, Memory};
use crate::dlpack::{self, Described};
use crate::dtype::{DTYPES, Dtype, check_source, check_width, not_a_format};

/// NumPy's dtype for each format. The first call imports NumPy and `ml_dtypes`.
pub fn dtypes(py: Python<'_>) -> PyResult<&'static [(Format, Py<PyArrayDescr>)]> {
    static KNOWN: PyOnceLock<Vec<(Format, Py<PyArrayDescr>)>> = PyOnceLock::new();
    let find = |(format, module, name): (Format, &str, &str)| {
        Ok((format, PyArrayDescr::new(py, py.import(module)?.getattr(name)?)?.unbind()))
    };
    KNOWN.get_or_try_init(py, || DTYPES.into_iter().map(find).collect()).map(Vec::as_slice)
}

fn find_dtype(descr: &Bound<'_, PyArrayDescr>) -> PyResult<Option<Dtype>> {
    let (py, scalar) = (descr.py(), descr.typeobj());
    let known = dtypes(py)?.iter().find(|(_, known)| known.bind(py).typeobj().is(&scalar));
    let endian = match descr.byteorder() {
        b'<' => Endian::Little,
        b'>' => Endian::Big,
        _ => Endian::NATIVE,
    };
    Ok(known.map(|&(format, _)| Dtype { format, endian }))
}

fn known_dtype(descr: &Bound<'_, PyArrayDescr>) -> PyResult<Dtype> {
    find_dtype(descr)?.ok_or_else(|| not_a_format(descr))
}

/// Reads anything that NumPy takes for a dtype, but `None`, which it takes for f64.
pub fn read_dtype(object: &Bound<'_, PyAny>) -> PyResult<Dtype> {
    if object.is_none() {
        return Err(PyTypeError::new_err("a format must be a name or a dtype, not None"));
    }
    dtypes(object.py())?;
    known_dtype(&PyArrayDescr::new(object.py(), object)?)
}

fn descr(py: Python<'_>, dtype: Dtype) -> PyResult<Bound<'_, PyArrayDescr>> {
    let known = dtypes(py)?.iter().find(|(format, _)| *format == dtype.format);
    let missing = || PyTypeError::new_err(format!("NumPy has no dtype for {}", dtype.format));
    let native = known.ok_or_else(missing)?.1.bind(py);
    if dtype.endian == Endian::NATIVE {
        return Ok(native.clone());
    }
    Ok(native.call_method0("newbyteorder")?.cast_into()?)
}

pub struct NdArray<'py> {
    array: Bound<'py, PyUntypedArray>,
    dtype: Dtype,
}

impl<'py> NdArray<'py> {
    fn new(object: Bound<'py, PyAny>) -> PyResult<Self> {
        let array = object.cast_into::<PyUntypedArray>()?;
        Ok(Self { dtype: known_dtype(&array.dtype())?, array })
    }

    /// Wraps an array. Unless it holds floats, its bytes are those of `source` values.
    pub fn from_array(array: &Bound<'py, PyUntypedArray>, source: Option<Dtype>) -> PyResult<Self> {
        let (py, held) = (array.py(), array.dtype());
        match (find_dtype(&held)?, source) {
            (Some(dtype), _) => {
                check_source(dtype, source).map(|()| Self { array: array.clone(), dtype })
            }
            (None, Some(source)) if b"iuSV".contains(&held.kind()) => {
                if b"iu".contains(&held.kind()) {
                    check_width(&held, held.itemsize(), source)?;
                }
                let same_size = held.itemsize() == source.format.size();
                let whole = if same_size { "asarray" } else { "ascontiguousarray" };
                let array = py.import("numpy")?.call_method1(whole, (array,))?;
                // Integers state their byte order, and bytes have none.
                let mut descr = descr(py, source)?.into_any();
                if same_size && held.is_native_byteorder() == Some(false) {
                    descr = descr.call_method1("newbyteorder", (char::from(held.byteorder()),))?;
                }
                let bytes = array.getattr("nbytes")?.extract::<usize>()?;
                if bytes % source.format.size() != 0 {
                    let format = source.format;
                    let cause = format!("{bytes} bytes are not a whole number of {format} values");
                    return Err(PyValueError::new_err(cause));
                }
                Self::new(array.call_method1("view", (descr,))?)
            }
            (None, _) => Err(not_a_format(&held)),
        }
    }

    /// Wraps a NumPy scalar, or any object that has the buffer protocol, DLPack or `__array__`.
    pub fn from_buffer(object: &Bound<'py, PyAny>, source: Option<Dtype>) -> PyResult<Self> {
        let numpy = object.py().import("numpy")?;
        let buffer = if object.is_instance(&numpy.getattr("generic")?)? {
            object.clone()
        } else if let Ok(view) = PyMemoryView::from(object) {
            view.into_any()
        } else if let Some((capsule, values)) = dlpack::export(object)? {
            Self::over(capsule, &values)?
        } else if object.hasattr("__array__")? || object.hasattr("__array_interface__")? {
            object.clone()
        } else if object.hasattr("__dlpack__")? {
            numpy.call_method1("from_dlpack", (object,))?
        } else {
            let kind = object.get_type().name()?;
            let cause = format!(
                "expected a NumPy array, a PyTorch tensor, a buffer or another array, not {kind}"
            );
            return Err(PyTypeError::new_err(cause));
        };
        Self::from_array(numpy.call_method1("asarray", (buffer,))?.cast()?, source)
    }

    /// A read-only array over memory that `owner` keeps alive. NumPy's own import lacks bf16 and 8 bits.
    fn over(owner: Bound<'py, PyAny>, values: &Described) -> PyResult<Bound<'py, PyAny>> {
        let py = owner.py();
        let mut shape: Vec<isize> = values.shape.iter().map(|side| side.cast_signed()).collect();
        let (mut strides, descr) =
            (values.strides.clone(), descr(py, Dtype::native(values.format))?.into_dtype_ptr());
        // SAFETY: the description is of live memory, and the lists have one item for each dimension.
        // The calls take over the references to `descr` and `owner`, and return null or −1 on failure.
        unsafe {
            let class = npyffi::get_type_object(py, npyffi::NpyTypes::PyArray_Type);
            let (rank, first) = (shape.len() as _, values.first.cast());
            let new = PY_ARRAY_API.PyArray_NewFromDescr(
                py,
                class,
                descr,
                rank,
                shape.as_mut_ptr(),
                strides.as_mut_ptr(),
                first,
                0,
                std::ptr::null_mut(),
            );
            let new = Bound::from_owned_ptr_or_err(py, new)?;
            match PY_ARRAY_API.PyArray_SetBaseObject(py, new.as_ptr().cast(), owner.into_ptr()) {
                0 => Ok(new),
                _ => Err(PyErr::fetch(py)),
            }
        }
    }

    fn call_numpy(&self, function: &str, other: &Self) -> PyResult<Bound<'py, PyAny>> {
        self.array.py().import("numpy")?.call_method1(function, (&self.array, &other.array))
    }
}

// SAFETY: an array keeps its memory alive, its flag says if that is writable, and new ones are.
unsafe impl<'py> Array<'py> for NdArray<'py> {
    fn from_out(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        if !object.is_instance_of::<PyUntypedArray>() {
            let kind = object.get_type().name()?;
            return Err(PyTypeError::new_err(format!("out must be a NumPy array, not {kind}")));
        }
        Self::new(object.clone())
    }

    fn object(&self) -> &Bound<'py, PyAny> {
        self.array.as_any()
    }

    fn memory(&self) -> Memory<'_> {
        // SAFETY: the pointer is to a live array, and this thread is attached to the interpreter.
        let first = unsafe { (*_PyArray_GET_ITEM_DATA(self.array.as_array_ptr())).data }.cast();
        Memory {
            dtype: self.dtype,
            first,
            shape: self.array.shape(),
            strides: self.array.strides(),
        }
    }

    fn prepare_to_write(&self) -> PyResult<()> {
        // SAFETY: as in `memory`.
        let flags = unsafe { (*_PyArray_GET_ITEM_DATA(self.array.as_array_ptr())).flags };
        if flags & NPY_ARRAY_WRITEABLE == 0 {
            return Err(PyValueError::new_err("out is read-only"));
        }
        Ok(())
    }

    fn empty_like(&self, dtype: Dtype) -> PyResult<Self> {
        let py = self.array.py();
        let (like, descr) = (self.array.as_array_ptr(), descr(py, dtype)?.into_dtype_ptr());
        // SAFETY: `like` is a live array. The call takes over the reference to `descr`, and returns
        // a new reference, or null with an exception set.
        let new = unsafe {
            let new =
                PY_ARRAY_API.PyArray_NewLikeArray(py, like, NPY_ORDER::NPY_KEEPORDER, descr, 0);
            Bound::from_owned_ptr_or_err(py, new)
        };
        Self::new(new?)
    }

    fn assign(&self, values: &Self) -> PyResult<()> {
        self.call_numpy("copyto", values).map(drop)
    }

    fn shares_memory(&self, other: &Self) -> PyResult<bool> {
        self.call_numpy("shares_memory", other)?.is_truthy()
    }
}
