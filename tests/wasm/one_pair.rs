//! The least module that uses halfcast, to measure what that adds.

#![allow(unsafe_code, reason = "this is the border to JavaScript")]

/// Converts f32 to f16.
///
/// # Safety
/// Both buffers must hold `len` values, and not overlap.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn narrow(src: *const f32, dst: *mut halfcast::f16, len: usize) -> bool {
    // SAFETY: the caller's promise.
    let (src, dst) =
        unsafe { (std::slice::from_raw_parts(src, len), std::slice::from_raw_parts_mut(dst, len)) };
    halfcast::convert(src, dst).is_ok()
}
