//! The scaled formats.

use std::ffi::c_void;
use std::mem::MaybeUninit;

use halfcast::{Counts, Scaled, Scales, Scheme};

use crate::buffers::{apart, bytes, readable};
use crate::convert::{halfcast_counts, run};
use crate::enums::{decode, halfcast_format};
use crate::meaning::Enum;
use crate::options::halfcast_options;
use crate::status::halfcast_status::*;
use crate::status::{Outcome, guarded, halfcast_status};

/// A format of narrow codes and the scales that multiply them.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_scheme {
    HALFCAST_SCHEME_FP8_TENSOR = 1,
    HALFCAST_SCHEME_FP8_ROW = 2,
    HALFCAST_SCHEME_FP8_BLOCK = 3,
    HALFCAST_SCHEME_MXFP8 = 4,
    HALFCAST_SCHEME_MXFP4 = 5,
    HALFCAST_SCHEME_NVFP4 = 6,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_scheme {
    type Meaning = Scheme;
    const MEANINGS: &[(Self, Scheme)] = &[
        (Self::HALFCAST_SCHEME_FP8_TENSOR, Scheme::Fp8Tensor),
        (Self::HALFCAST_SCHEME_FP8_ROW, Scheme::Fp8Row),
        (Self::HALFCAST_SCHEME_FP8_BLOCK, Scheme::Fp8Block),
        (Self::HALFCAST_SCHEME_MXFP8, Scheme::Mxfp8),
        (Self::HALFCAST_SCHEME_MXFP4, Scheme::Mxfp4),
        (Self::HALFCAST_SCHEME_NVFP4, Scheme::Nvfp4),
    ];
}

/// How scales are chosen.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_scales {
    HALFCAST_SCALES_BEST = 0,
    HALFCAST_SCALES_STANDARD = 1,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_scales {
    type Meaning = Scales;
    const MEANINGS: &[(Self, Scales)] = &[
        (Self::HALFCAST_SCALES_BEST, Scales::Best),
        (Self::HALFCAST_SCALES_STANDARD, Scales::Standard),
    ];
}

/// A matrix of codes and scales, without its buffers. Start from zeros, and set at least the first
/// three fields. Scales are stored by rows of blocks, and those of f32 are little-endian.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct halfcast_scaled {
    pub rows: usize,
    pub columns: usize,
    pub scheme: MaybeUninit<halfcast_scheme>,
    pub scales: MaybeUninit<halfcast_scales>,
    /// The tensor's scale, which NVFP4 needs to be decoded. To encode, 0 has it found.
    pub tensor_scale: f32,
    /// To decode: what the scales of NVFP4 are divided by, in place of `tensor_scale`.
    pub tensor_divisor: f32,
    /// To decode: the shape of a block, if it is not the scheme's own.
    pub block_rows: usize,
    pub block_columns: usize,
    /// To decode: the `halfcast_format` of 8-bit codes, if it is not F8E4M3FN.
    pub codes: u32,
    /// Room for the fields of later releases; must be zero.
    pub reserved: [u32; 3],
}

/// # Safety
/// `matrix` must be null or point to an initialised struct.
unsafe fn described(matrix: *const halfcast_scaled) -> Outcome<(Scaled, usize)> {
    if matrix.is_null() {
        return Err(HALFCAST_ERROR_NULL_POINTER);
    }
    // SAFETY: the caller's promise.
    let own = unsafe { matrix.read_unaligned() };
    if own.reserved != [0; 3] || (own.tensor_scale != 0.0 && own.tensor_divisor != 0.0) {
        return Err(HALFCAST_ERROR_UNSUPPORTED);
    }
    // SAFETY: the fields are initialised.
    let (scheme, scales) = unsafe { (decode(own.scheme)?, decode(own.scales)?) };
    let mut scaled = match (own.block_rows, own.block_columns) {
        (0, 0) => Scaled::new(scheme, own.rows, own.columns),
        block => Scaled::with_block(scheme, own.rows, own.columns, block),
    }?;
    if own.codes != 0 {
        let known =
            halfcast_format::MEANINGS.iter().find(|(format, _)| *format as u32 == own.codes);
        scaled = scaled.codes(known.ok_or(HALFCAST_ERROR_UNKNOWN_ENUM)?.1)?;
    }
    if own.tensor_scale != 0.0 {
        scaled = scaled.tensor_scale(own.tensor_scale)?;
    } else if own.tensor_divisor != 0.0 {
        scaled = scaled.tensor_divisor(own.tensor_divisor)?;
    }
    Ok((scaled.scales(scales), own.rows * own.columns))
}

/// # Safety
/// `place` must be null or writable.
unsafe fn give<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: the caller's promise.
        unsafe { place.write_unaligned(value) };
    }
}

/// Gives the bytes in a matrix's codes and in its scales. Either pointer may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_scaled_bytes(
    matrix: *const halfcast_scaled,
    code_bytes: *mut usize,
    scale_bytes: *mut usize,
) -> halfcast_status {
    // SAFETY: each pointer is null or valid.
    guarded(|| unsafe {
        let (matrix, _) = described(matrix)?;
        give(code_bytes, matrix.code_bytes());
        give(scale_bytes, matrix.scale_bytes());
        Ok(())
    })
}

/// Encodes a matrix of F32, F16 or BF16, and writes its codes and its scales, whose sizes must be
/// those that `halfcast_scaled_bytes` gives. No two buffers may overlap.
///
/// `tensor_scale` gets the tensor's scale, or 0 if the scheme has none. NVFP4 cannot be decoded
/// without it, so there it must not be NULL unless `matrix` has it. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_quantize(
    from: MaybeUninit<halfcast_format>,
    src: *const c_void,
    matrix: *const halfcast_scaled,
    codes: *mut c_void,
    code_bytes: usize,
    scales: *mut c_void,
    scale_bytes: usize,
    tensor_scale: *mut f32,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: C passes an integer for the enum, the matrix's values, buffers of the sizes it states,
    // and null or valid pointers for the rest. The slices that only test for overlap end at once.
    unsafe {
        run(options, counts, |converter| {
            let (from, (scaled, values), own) =
                (decode(from)?, described(matrix)?, matrix.read_unaligned());
            if tensor_scale.is_null()
                && own.tensor_scale == 0.0
                && decode(own.scheme)? == Scheme::Nvfp4
            {
                return Err(HALFCAST_ERROR_NULL_POINTER);
            }
            let src = (src, bytes(values, from.size())?);
            apart((codes, code_bytes), (scales, scale_bytes))?;
            let (_, scales) = apart(src, (scales, scale_bytes))?;
            let (src, codes) = apart(src, (codes, code_bytes))?;
            let found = converter.quantize(from, src, scaled, codes, scales)?;
            give(tensor_scale, found.tensor_scale.unwrap_or(0.0));
            Ok(found.counts)
        })
    }
}

/// Decodes a matrix to F32, F16 or BF16, by the rules in `options`. `dst` must overlap neither the
/// codes nor the scales. `options` and `counts` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_dequantize(
    matrix: *const halfcast_scaled,
    codes: *const c_void,
    code_bytes: usize,
    scales: *const c_void,
    scale_bytes: usize,
    to: MaybeUninit<halfcast_format>,
    dst: *mut c_void,
    options: *const halfcast_options,
    counts: *mut halfcast_counts,
) -> halfcast_status {
    // SAFETY: as in `halfcast_quantize`.
    unsafe {
        run(options, counts, |converter| {
            let (to, (matrix, values)) = (decode(to)?, described(matrix)?);
            let dst = (dst, bytes(values, to.size())?);
            let (scales, _) = apart((scales, scale_bytes), dst)?;
            let (codes, dst) = apart((codes, code_bytes), dst)?;
            Ok(converter.dequantize(matrix, codes, scales, to, dst)?)
        })
    }
}

/// Gives the largest finite magnitude among values of F32, F16 or BF16. `options` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_peak(
    from: MaybeUninit<halfcast_format>,
    src: *const c_void,
    values: usize,
    options: *const halfcast_options,
    peak: *mut f32,
) -> halfcast_status {
    // SAFETY: as in `halfcast_quantize`.
    unsafe {
        run(options, std::ptr::null_mut(), |converter| {
            let from = decode(from)?;
            give(peak, converter.peak(from, readable(src, bytes(values, from.size())?)?)?);
            Ok(Counts::default())
        })
    }
}

/// Gives the scale of a tensor whose largest magnitude is `peak`, or 0 if the scheme has none. To
/// encode a tensor in bands of rows, set it as the `tensor_scale` of each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn halfcast_tensor_scale_for(
    matrix: *const halfcast_scaled,
    peak: f32,
    tensor_scale: *mut f32,
) -> halfcast_status {
    // SAFETY: each pointer is null or valid.
    guarded(|| unsafe {
        give(tensor_scale, described(matrix)?.0.tensor_scale_for(peak).unwrap_or(0.0));
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn c_can_name_every_scheme() {
        assert!(halfcast_scheme::MEANINGS.iter().map(|it| &it.1).eq(Scheme::ALL));
        assert!(halfcast_scales::MEANINGS.iter().map(|it| &it.1).eq(Scales::ALL));
    }
}
