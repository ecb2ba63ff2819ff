//! What a call returns, and the barrier that no panic crosses.

use std::ffi::{CStr, c_char};
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind};

use halfcast::Error;

use crate::meaning::{Enum, meaning};

/// How a call ended. Later releases may add more errors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum halfcast_status {
    HALFCAST_OK = 0,
    HALFCAST_ERROR_NULL_POINTER = 1,
    HALFCAST_ERROR_UNKNOWN_ENUM = 2,
    HALFCAST_ERROR_SIZE_OVERFLOW = 3,
    HALFCAST_ERROR_OVERLAP = 4,
    HALFCAST_ERROR_WIDER_IN_PLACE = 5,
    HALFCAST_ERROR_PITCH_TOO_SMALL = 6,
    HALFCAST_ERROR_BUFFER_TOO_SMALL = 7,
    HALFCAST_ERROR_UNKNOWN_NAME = 8,
    HALFCAST_ERROR_BACKEND_UNAVAILABLE = 9,
    HALFCAST_ERROR_OPTIONS_SIZE = 10,
    HALFCAST_ERROR_INTERNAL = 11,
    HALFCAST_ERROR_RAGGED_BLOCK = 12,
    HALFCAST_ERROR_WRONG_SIZE = 13,
    HALFCAST_ERROR_UNSUPPORTED = 14,
}

use halfcast_status::*;

pub(crate) type Outcome<T> = Result<T, halfcast_status>;

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_status {
    type Meaning = &'static CStr;
    const MEANINGS: &[(Self, &'static CStr)] = &[
        (HALFCAST_OK, c"no error"),
        (HALFCAST_ERROR_NULL_POINTER, c"a buffer that is not empty is a null pointer"),
        (HALFCAST_ERROR_UNKNOWN_ENUM, c"unknown format, layout, rule or byte order"),
        (HALFCAST_ERROR_SIZE_OVERFLOW, c"the values span more bytes than a buffer can have"),
        (HALFCAST_ERROR_OVERLAP, c"the source and the target overlap"),
        (HALFCAST_ERROR_WIDER_IN_PLACE, c"a wider format does not fit in place"),
        (HALFCAST_ERROR_PITCH_TOO_SMALL, c"a pitch is shorter than its row; pitches are in bytes"),
        (HALFCAST_ERROR_BUFFER_TOO_SMALL, c"a buffer ends before its last row does"),
        (HALFCAST_ERROR_UNKNOWN_NAME, c"unknown backend; use a name from halfcast_backend_name"),
        (HALFCAST_ERROR_BACKEND_UNAVAILABLE, c"the backend cannot run on this machine"),
        (
            HALFCAST_ERROR_OPTIONS_SIZE,
            c"the options do not start from HALFCAST_OPTIONS_INIT, or need a newer library",
        ),
        (HALFCAST_ERROR_INTERNAL, c"an internal error in halfcast; the target may be half written"),
        (HALFCAST_ERROR_RAGGED_BLOCK, c"the columns must be a multiple of 32, or for NVFP4 of 16"),
        (HALFCAST_ERROR_WRONG_SIZE, c"codes and scales need the sizes from halfcast_scaled_bytes"),
        (HALFCAST_ERROR_UNSUPPORTED, c"the values must be F32, F16 or BF16, and the matrix's block, codes and tensor scale must suit the call"),
    ];
}

impl From<Error> for halfcast_status {
    fn from(error: Error) -> Self {
        match error {
            Error::SizeOverflow => HALFCAST_ERROR_SIZE_OVERFLOW,
            Error::WiderInPlace => HALFCAST_ERROR_WIDER_IN_PLACE,
            Error::PitchTooSmall { .. } => HALFCAST_ERROR_PITCH_TOO_SMALL,
            Error::BufferTooSmall { .. } => HALFCAST_ERROR_BUFFER_TOO_SMALL,
            Error::UnknownName { .. } => HALFCAST_ERROR_UNKNOWN_NAME,
            Error::BackendUnavailable { .. } => HALFCAST_ERROR_BACKEND_UNAVAILABLE,
            Error::RaggedBlock { .. } => HALFCAST_ERROR_RAGGED_BLOCK,
            Error::WrongSize { .. } => HALFCAST_ERROR_WRONG_SIZE,
            Error::Unsupported { .. } => HALFCAST_ERROR_UNSUPPORTED,
            // The others concern lengths that this crate works out itself.
            _ => HALFCAST_ERROR_INTERNAL,
        }
    }
}

/// Runs the body of an exported function.
pub(crate) fn guarded(body: impl FnOnce() -> Outcome<()>) -> halfcast_status {
    let outcome = catch_unwind(AssertUnwindSafe(body)).unwrap_or(Err(HALFCAST_ERROR_INTERNAL));
    outcome.err().unwrap_or(HALFCAST_OK)
}

/// What a status means, in English. The text is static, and never NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_status_message(
    status: MaybeUninit<halfcast_status>,
) -> *const c_char {
    // SAFETY: C passes an integer.
    unsafe { meaning(status) }.unwrap_or(c"unknown status").as_ptr()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status() {
        assert_eq!(guarded(|| panic!("on purpose")), HALFCAST_ERROR_INTERNAL);
    }
}
