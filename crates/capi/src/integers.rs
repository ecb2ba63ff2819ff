//! Integer texels, to and from the float formats.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use crate::buffers::{apart, bytes};
use crate::convert::{halfcast_counts, run};
use crate::enums::{decode, halfcast_format, halfcast_integer_format};
use crate::options::halfcast_options;
use crate::status::halfcast_status;

/// Converts `values` integers to the values that they stand for, each rounded once. The buffers
/// must not overlap. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_decode_integers(
    from: MaybeUninit<halfcast_integer_format>,
    src: *const c_void,
    to: MaybeUninit<halfcast_format>,
    dst: *mut c_void,
    values: usize,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: C passes integers for the enums, that many values in each buffer, and null or a valid
    // struct for `options` and `counts`.
    unsafe {
        run(options, counts, |converter| {
            let (from, to) = (decode(from)?, decode(to)?);
            let (src, dst) =
                apart((src, bytes(values, from.size())?), (dst, bytes(values, to.size())?))?;
            Ok(converter.decode_integers(from, src, to, dst)?)
        })
    }
}

/// Converts `values` values to the nearest integers, whatever the rules. Finite values above 1 are
/// counted as `overflowed`, and values below 0 as `negatives`; a NaN becomes 0. The buffers must
/// not overlap. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_encode_integers(
    from: MaybeUninit<halfcast_format>,
    src: *const c_void,
    to: MaybeUninit<halfcast_integer_format>,
    dst: *mut c_void,
    values: usize,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: as in `halfcast_decode_integers`.
    unsafe {
        run(options, counts, |converter| {
            let (from, to) = (decode(from)?, decode(to)?);
            let (src, dst) =
                apart((src, bytes(values, from.size())?), (dst, bytes(values, to.size())?))?;
            Ok(converter.encode_integers(from, src, to, dst)?)
        })
    }
}
