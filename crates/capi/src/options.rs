//! The options struct, which can grow, and the `Converter` that it stands for.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::slice;

use halfcast::{Backend, Converter};

use crate::enums::{decode, halfcast_endian, halfcast_nan, halfcast_overflow, halfcast_rounding};
use crate::status::Outcome;
use crate::status::halfcast_status::HALFCAST_ERROR_OPTIONS_SIZE;

// A field that is added must go at the end, leave no padding, and keep today's behaviour when zero.
// `converter` must then read a shorter struct as if zeros followed it.

/// The rules and the means of a conversion. Start from `HALFCAST_OPTIONS_INIT`.
#[repr(C)]
pub struct halfcast_options {
    /// `sizeof(halfcast_options)`, which lets later releases add fields.
    pub size: usize,
    pub rounding: MaybeUninit<halfcast_rounding>,
    pub overflow: MaybeUninit<halfcast_overflow>,
    pub nan: MaybeUninit<halfcast_nan>,
    pub source_endian: MaybeUninit<halfcast_endian>,
    pub target_endian: MaybeUninit<halfcast_endian>,
    /// Unless 0, a buffer large enough to gain from it is spread over threads.
    pub parallel: u32,
    /// The name of a backend to force, or NULL for the best.
    pub backend: *const c_char,
}

/// No release will have options this large, so such a size is a field that was never set.
const LARGEST_SIZE: usize = 1024;

/// # Safety
/// `options` must be null, or point to as many initialised bytes as its `size` says, with a
/// `backend` that is null or a C string.
pub(crate) unsafe fn converter(options: *const halfcast_options) -> Outcome<Converter> {
    if options.is_null() {
        return Ok(Converter::new());
    }
    // SAFETY: every version of the struct starts with its size.
    let size = unsafe { options.cast::<usize>().read_unaligned() };
    let known = size_of::<halfcast_options>();
    if !(known..=LARGEST_SIZE).contains(&size) {
        return Err(HALFCAST_ERROR_OPTIONS_SIZE);
    }
    // SAFETY: the caller has `size` bytes there, which are no fewer than the struct's.
    let (bytes, options) =
        unsafe { (slice::from_raw_parts(options.cast::<u8>(), size), options.read_unaligned()) };
    // A caller built with a later header is served as long as it uses nothing new.
    if bytes[known..].iter().any(|&byte| byte != 0) {
        return Err(HALFCAST_ERROR_OPTIONS_SIZE);
    }

    // SAFETY: the fields are initialised.
    let converter = unsafe {
        Converter::new()
            .rounding(decode(options.rounding)?)
            .overflow(decode(options.overflow)?)
            .nan(decode(options.nan)?)
            .source_endian(decode(options.source_endian)?)
            .target_endian(decode(options.target_endian)?)
            .parallel(options.parallel != 0)
    };
    if options.backend.is_null() {
        return Ok(converter);
    }
    // SAFETY: a `backend` that is not null is a C string.
    let name = unsafe { CStr::from_ptr(options.backend) };
    Ok(converter.backend(Backend::by_name(&name.to_string_lossy())?))
}
