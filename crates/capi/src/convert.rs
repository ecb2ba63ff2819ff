//! The conversions: of buffers, of rows and of pixels.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use halfcast::{Converter, Counts, Format, Rows};

use crate::buffers::{self, apart, writable};
use crate::enums::{decode, halfcast_format, halfcast_texel};
use crate::options::{converter, halfcast_options};
use crate::status::{Outcome, guarded, halfcast_status};

/// What a conversion met and lost.
#[repr(C)]
pub struct halfcast_counts {
    /// Values converted.
    pub values: u64,
    /// Finite values beyond the target's largest, under every rule, saturated or not.
    pub overflowed: u64,
    /// Values that were not zero and became zero.
    pub underflowed: u64,
    /// NaNs in the input.
    pub nans: u64,
    /// Infinities in the input.
    pub infinities: u64,
    /// Values below zero that became zero in a packed texel, which has no sign.
    pub negatives: u64,
    /// Room for the counts of later releases; set to zero.
    pub reserved: [u64; 2],
}

/// The shape of a rectangle in two buffers. The last row needs no padding, and padding is never
/// read or written.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct halfcast_rows {
    /// Values, or texels, in a row.
    pub width: usize,
    /// The number of rows.
    pub height: usize,
    /// Bytes from the start of one source row to the next, or 0 for no padding.
    pub source_pitch: usize,
    /// Bytes from the start of one target row to the next, or 0 for no padding.
    pub target_pitch: usize,
}

impl From<halfcast_rows> for Rows {
    fn from(shape: halfcast_rows) -> Self {
        let mut rows = Self::new(shape.width, shape.height);
        if shape.source_pitch != 0 {
            rows = rows.source_pitch(shape.source_pitch);
        }
        if shape.target_pitch != 0 {
            rows = rows.target_pitch(shape.target_pitch);
        }
        rows
    }
}

/// Converts `values` values from `src` into `dst`.
///
/// If `dst` equals `src`, they are converted in place, and fill the buffer's front; `to` must then
/// be no wider than `from`. Any other overlap is an error.
///
/// `options` may be NULL for the defaults. `counts` may be NULL, which is a little faster.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_convert(
    from: MaybeUninit<halfcast_format>,
    src: *const c_void,
    to: MaybeUninit<halfcast_format>,
    dst: *mut c_void,
    values: usize,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    let bytes = |of: Format| buffers::bytes(values, of.size());
    let body = |converter: Converter| {
        // SAFETY: C passes integers.
        let (from, to) = unsafe { (decode(from)?, decode(to)?) };
        if src == dst && values > 0 {
            // SAFETY: the caller has that many source values there, and lets them be overwritten.
            let buffer = unsafe { writable(dst, bytes(from)?) }?;
            return Ok(converter.convert_bytes_in_place(from, to, buffer)?);
        }
        // SAFETY: the caller has that many values in each buffer.
        let (src, dst) = unsafe { apart((src, bytes(from)?), (dst, bytes(to)?)) }?;
        if counts.is_null() {
            converter.convert_bytes_uncounted(from, src, to, dst)?;
            return Ok(Counts::default());
        }
        Ok(converter.convert_bytes(from, src, to, dst)?)
    };
    // SAFETY: the caller passes null or a valid struct for each.
    unsafe { run(options, counts, body) }
}

/// Converts a rectangle of values between buffers of `src_bytes` and `dst_bytes` bytes, which must
/// not overlap. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_convert_rows(
    from: MaybeUninit<halfcast_format>,
    src: *const c_void,
    src_bytes: usize,
    to: MaybeUninit<halfcast_format>,
    dst: *mut c_void,
    dst_bytes: usize,
    rows: halfcast_rows,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: C passes integers for the enums, buffers of the sizes it states, and null or a valid
    // struct for `options` and `counts`.
    unsafe {
        run(options, counts, |converter| {
            let (src, dst) = apart((src, src_bytes), (dst, dst_bytes))?;
            Ok(converter.convert_rows(decode(from)?, src, decode(to)?, dst, rows.into())?)
        })
    }
}

/// Converts a rectangle of texels between buffers of `src_bytes` and `dst_bytes` bytes, which must
/// not overlap. The target is written once and never read, so it may be mapped GPU memory.
///
/// If only the target has alpha, that is `alpha`; if only the source has, it is dropped. Neither is
/// counted. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_convert_pixels(
    from: halfcast_texel,
    src: *const c_void,
    src_bytes: usize,
    to: halfcast_texel,
    dst: *mut c_void,
    dst_bytes: usize,
    rows: halfcast_rows,
    alpha: f64,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: as in `halfcast_convert_rows`.
    unsafe {
        run(options, counts, |converter| {
            let (from, to) = (from.decode()?, to.decode()?);
            let (src, dst) = apart((src, src_bytes), (dst, dst_bytes))?;
            Ok(converter.convert_pixels(from, src, to, dst, rows.into(), alpha)?)
        })
    }
}

/// What every conversion does: reads the options, stops a panic, and hands over the counts.
///
/// # Safety
/// `options` must be as [`converter`] asks, and `counts` null or writable.
pub(crate) unsafe fn run(
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
    body: impl FnOnce(Converter) -> Outcome<Counts>,
) -> halfcast_status {
    guarded(|| {
        // SAFETY: the caller vouches for `options`.
        let Counts { values, overflowed, underflowed, nans, infinities, negatives, .. } =
            body(unsafe { converter(options) }?)?;
        if !counts.is_null() {
            let reserved = [0; 2];
            let found = halfcast_counts {
                values,
                overflowed,
                underflowed,
                nans,
                infinities,
                negatives,
                reserved,
            };
            // SAFETY: `counts` is not null, and so is writable.
            unsafe { counts.write_unaligned(found) };
        }
        Ok(())
    })
}
