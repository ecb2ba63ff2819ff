//! DLPack's description of an array, and its table of C functions, by which a library gives that
//! description with no call into Python.

use std::ffi::{c_int, c_void};
use std::mem::MaybeUninit;
use std::slice;

use halfcast::Format;
use pyo3::exceptions::PyValueError;
use pyo3::ffi::PyObject;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyCapsule};

/// The major version whose layouts are written out here.
const VERSION: u32 = 1;
const CPU: i32 = 1;
const UNSIGNED: u8 = 1;
/// Each format's type code.
const CODES: [(u8, Format); 8] = [
    (2, Format::F32),
    (2, Format::F16),
    (4, Format::Bf16),
    (2, Format::F64),
    (10, Format::F8E4M3Fn),
    (11, Format::F8E4M3Fnuz),
    (12, Format::F8E5M2),
    (13, Format::F8E5M2Fnuz),
];

/// `DLTensor`.
#[repr(C)]
struct RawTensor {
    data: *mut u8,
    device: [i32; 2],
    dimensions: i32,
    code: u8,
    bits: u8,
    lanes: u16,
    shape: *const i64,
    /// In values.
    strides: *const i64,
    byte_offset: u64,
}

/// `DLManagedTensorVersioned`.
#[repr(C)]
struct RawVersioned {
    version: [u32; 2],
    /// Its owner's context, and the function that frees it.
    unused: [*const c_void; 2],
    flags: u64,
    tensor: RawTensor,
}

type Describe = unsafe extern "C" fn(*mut PyObject, *mut RawTensor) -> c_int;

/// The front of `DLPackExchangeAPI`.
#[repr(C)]
struct RawExchange {
    version: [u32; 2],
    /// An older table, and the functions that pass ownership.
    unused: [*const c_void; 4],
    describe: Option<Describe>,
}

/// Where the values of an array on the CPU lie.
pub struct Described {
    pub format: Format,
    pub first: *mut u8,
    pub shape: Vec<usize>,
    /// In bytes.
    pub strides: Vec<isize>,
}

impl RawTensor {
    /// None unless it is on the CPU and of one of the formats, or of `u8` that are taken as `bytes`.
    ///
    /// # Safety
    /// Its pointers must be valid, as DLPack requires.
    unsafe fn read(&self, bytes: Option<Format>) -> Option<Described> {
        let is_ours = |&(code, format): &(u8, Format)| {
            (code, 8 * format.size(), 1) == (self.code, self.bits.into(), self.lanes)
        };
        let mut known = CODES.into_iter().chain(bytes.map(|format| (UNSIGNED, format)));
        let (_, format) = known.find(is_ours).filter(|_| self.device[0] == CPU)?;
        let list = |items: *const i64| match usize::try_from(self.dimensions).ok()? {
            0 => Some(&[][..]),
            // SAFETY: the caller's promise.
            len => (!items.is_null()).then(|| unsafe { slice::from_raw_parts(items, len) }),
        };
        let in_bytes =
            |&stride: &i64| (stride as isize).saturating_mul(format.size().cast_signed());
        let shape: Vec<usize> = list(self.shape)?.iter().map(|&side| side as usize).collect();
        // Older versions give no strides for C's order.
        let packed = |axis: usize| in_bytes(&(shape[axis + 1..].iter().product::<usize>() as i64));
        let strides = list(self.strides).map_or_else(
            || (0..shape.len()).map(packed).collect(),
            |it| it.iter().map(in_bytes).collect(),
        );
        Some(Described {
            format,
            first: self.data.wrapping_add(self.byte_offset as usize),
            shape,
            strides,
        })
    }
}

/// The values of an object that offers DLPack, and what keeps them alive. None if it does not, or they
/// are of none of the formats.
pub fn export<'py>(object: &Bound<'py, PyAny>) -> PyResult<Option<(Bound<'py, PyAny>, Described)>> {
    if !object.hasattr("__dlpack_device__")? {
        return Ok(None);
    }
    if object.call_method0("__dlpack_device__")?.get_item(0)?.extract::<i32>()? != CPU {
        return Err(PyValueError::new_err(
            "the array is on another device; move it to the CPU first",
        ));
    }
    // Some arrays, such as read-only ones, are given only in version 1, which older libraries lack.
    let newest = [("max_version", (VERSION, 0))].into_py_dict(object.py())?;
    let asked = object.call_method("__dlpack__", (), Some(&newest));
    // A library may refuse some arrays this way that it gives in another.
    let Ok(capsule) = asked.or_else(|_| object.call_method0("__dlpack__")) else { return Ok(None) };
    let held = capsule.cast::<PyCapsule>()?;
    // SAFETY: a capsule of the first name holds a `DLManagedTensorVersioned`, of which only the version is
    // read unless that is ours. One of the second holds a `DLManagedTensor`, which starts with a
    // `DLTensor`. Since the name stays, the capsule frees either in the end.
    let values = unsafe {
        match held.pointer_checked(Some(c"dltensor_versioned")) {
            Ok(managed) if managed.cast::<u32>().read() != VERSION => None,
            Ok(managed) => managed.cast::<RawVersioned>().as_ref().tensor.read(None),
            Err(_) => {
                held.pointer_checked(Some(c"dltensor"))?.cast::<RawTensor>().as_ref().read(None)
            }
        }
    };
    Ok(values.map(|values| (capsule, values)))
}

/// The function of one class of arrays that describes its instances.
#[derive(Clone, Copy)]
pub struct Exchange(Describe);

impl Exchange {
    /// That of `class`, if it has one.
    pub fn of(class: &Bound<'_, PyAny>) -> Option<Self> {
        let capsule =
            class.getattr("__dlpack_c_exchange_api__").ok()?.cast_into::<PyCapsule>().ok()?;
        let table =
            capsule.pointer_checked(Some(c"dlpack_exchange_api")).ok()?.cast::<RawExchange>();
        // SAFETY: a capsule of that name holds a table that lasts as long as the process. Every
        // version starts with its number, and the rest is read only if that is ours.
        unsafe {
            if table.cast::<u32>().read() != VERSION {
                return None;
            }
            table.as_ref().describe.map(Self)
        }
    }

    /// None where the library refuses, or the array is not one that can be converted.
    ///
    /// # Safety
    /// `array` must be an instance of the class that this came from.
    pub unsafe fn describe(
        self,
        array: &Bound<'_, PyAny>,
        bytes: Option<Format>,
    ) -> Option<Described> {
        let mut raw = MaybeUninit::uninit();
        // SAFETY: the caller's promise, and this thread is attached. On success the description is
        // filled, and its pointers hold until Python runs again.
        unsafe {
            if self.0(array.as_ptr(), raw.as_mut_ptr()) != 0 {
                drop(PyErr::take(array.py()));
                return None;
            }
            raw.assume_init_ref().read(bytes)
        }
    }
}
