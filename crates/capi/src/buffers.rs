//! Turns the caller's pointers into slices, once it is known that they can be.

use std::ffi::c_void;
use std::ops::Range;
use std::slice;

use crate::status::Outcome;
use crate::status::halfcast_status::*;

/// The size of so many values.
pub(crate) fn bytes(values: usize, size: usize) -> Outcome<usize> {
    values.checked_mul(size).ok_or(HALFCAST_ERROR_SIZE_OVERFLOW)
}

/// The addresses of a buffer, if there can be such a buffer.
fn addresses(start: *const c_void, bytes: usize) -> Outcome<Range<usize>> {
    if start.is_null() && bytes > 0 {
        return Err(HALFCAST_ERROR_NULL_POINTER);
    }
    let end = start.addr().checked_add(bytes).filter(|_| isize::try_from(bytes).is_ok());
    Ok(start.addr()..end.ok_or(HALFCAST_ERROR_SIZE_OVERFLOW)?)
}

/// # Safety
/// Unless it is null, `start` must point to `bytes` bytes that nothing else uses during `'a`.
pub(crate) unsafe fn writable<'a>(start: *mut c_void, bytes: usize) -> Outcome<&'a mut [u8]> {
    if addresses(start, bytes)?.is_empty() {
        return Ok(&mut []);
    }
    // SAFETY: the pointer is not null, the length fits, and the caller vouches for the memory.
    Ok(unsafe { slice::from_raw_parts_mut(start.cast(), bytes) })
}

/// # Safety
/// Unless it is null, `start` must point to `bytes` bytes that nothing writes to during `'a`.
pub(crate) unsafe fn readable<'a>(start: *const c_void, bytes: usize) -> Outcome<&'a [u8]> {
    if addresses(start, bytes)?.is_empty() {
        return Ok(&[]);
    }
    // SAFETY: as in `writable`.
    Ok(unsafe { slice::from_raw_parts(start.cast(), bytes) })
}

/// A source and a target that have no byte in common.
///
/// # Safety
/// Each pointer must be null or point to that many bytes. During `'a` nothing else may write to the
/// source or use the target.
pub(crate) unsafe fn apart<'a>(
    (src, src_bytes): (*const c_void, usize),
    (dst, dst_bytes): (*mut c_void, usize),
) -> Outcome<(&'a [u8], &'a mut [u8])> {
    let (read, written) = (addresses(src, src_bytes)?, addresses(dst, dst_bytes)?);
    if read.start.max(written.start) < read.end.min(written.end) {
        return Err(HALFCAST_ERROR_OVERLAP);
    }
    // SAFETY: the two do not overlap, and the caller vouches for the memory of both.
    unsafe { Ok((readable(src, src_bytes)?, writable(dst, dst_bytes)?)) }
}
