//! What a caller can ask: sizes, backends and the version.

use std::ffi::{CString, c_char};
use std::mem::MaybeUninit;
use std::ptr;
use std::sync::LazyLock;

use halfcast::{Backend, Format, Texel};

use crate::enums::{decode, halfcast_format, halfcast_texel};

/// Bytes in a value, or 0 for an unknown format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_format_size(format: MaybeUninit<halfcast_format>) -> usize {
    // SAFETY: C passes an integer.
    unsafe { decode(format) }.map_or(0, Format::size)
}

/// Bytes in a texel, or 0 for an unknown one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_texel_size(texel: halfcast_texel) -> usize {
    // SAFETY: C passes integers.
    unsafe { texel.decode() }.map_or(0, Texel::size)
}

/// The name of one of the backends that run here, or NULL past the last. Index 0 is the best, which
/// is used unless the options name another. The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn halfcast_backend_name(index: usize) -> *const c_char {
    static NAMES: LazyLock<Vec<CString>> = LazyLock::new(|| {
        Backend::available().filter_map(|backend| CString::new(backend.name()).ok()).collect()
    });
    NAMES.get(index).map_or(ptr::null(), |name| name.as_ptr())
}

/// The library's version, as "major.minor.patch". The text is static.
#[unsafe(no_mangle)]
pub extern "C" fn halfcast_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}
