//! The enums of the header, and what their values mean.

use std::mem::MaybeUninit;

use halfcast::{Endian, Format, IntegerFormat, Nan, Overflow, Rounding, Texel};

use crate::meaning::{Enum, meaning};
use crate::status::Outcome;
use crate::status::halfcast_status::HALFCAST_ERROR_UNKNOWN_ENUM;

/// # Safety
/// As for [`meaning`].
pub(crate) unsafe fn decode<E: Enum>(value: MaybeUninit<E>) -> Outcome<E::Meaning> {
    // SAFETY: the caller's promise.
    unsafe { meaning(value) }.ok_or(HALFCAST_ERROR_UNKNOWN_ENUM)
}

/// A floating-point format.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_format {
    HALFCAST_FORMAT_F64 = 1,
    HALFCAST_FORMAT_F32 = 2,
    HALFCAST_FORMAT_F16 = 3,
    HALFCAST_FORMAT_BF16 = 4,
    HALFCAST_FORMAT_F8E5M2 = 5,
    HALFCAST_FORMAT_F8E4M3FN = 6,
    HALFCAST_FORMAT_F8E4M3FNUZ = 7,
    HALFCAST_FORMAT_F8E5M2FNUZ = 8,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_format {
    type Meaning = Format;
    const MEANINGS: &[(Self, Format)] = &[
        (Self::HALFCAST_FORMAT_F64, Format::F64),
        (Self::HALFCAST_FORMAT_F32, Format::F32),
        (Self::HALFCAST_FORMAT_F16, Format::F16),
        (Self::HALFCAST_FORMAT_BF16, Format::Bf16),
        (Self::HALFCAST_FORMAT_F8E5M2, Format::F8E5M2),
        (Self::HALFCAST_FORMAT_F8E4M3FN, Format::F8E4M3Fn),
        (Self::HALFCAST_FORMAT_F8E4M3FNUZ, Format::F8E4M3Fnuz),
        (Self::HALFCAST_FORMAT_F8E5M2FNUZ, Format::F8E5M2Fnuz),
    ];
}

/// Integers that stand for values from 0 to 1.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_integer_format {
    /// A byte n stands for n/255.
    HALFCAST_INTEGER_UNORM8 = 1,
    /// A 16-bit n stands for n/65535.
    HALFCAST_INTEGER_UNORM16 = 2,
    /// A byte n stands for the value of the sRGB curve at n/255.
    HALFCAST_INTEGER_SRGB8 = 3,
    /// As SRGB8, but every fourth byte is an alpha of UNORM8.
    HALFCAST_INTEGER_SRGBA8 = 4,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_integer_format {
    type Meaning = IntegerFormat;
    const MEANINGS: &[(Self, IntegerFormat)] = &[
        (Self::HALFCAST_INTEGER_UNORM8, IntegerFormat::Unorm8),
        (Self::HALFCAST_INTEGER_UNORM16, IntegerFormat::Unorm16),
        (Self::HALFCAST_INTEGER_SRGB8, IntegerFormat::Srgb8),
        (Self::HALFCAST_INTEGER_SRGBA8, IntegerFormat::Srgba8),
    ];
}

/// Where a value goes that lies between two of the target's.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_rounding {
    HALFCAST_ROUNDING_NEAREST_EVEN = 0,
    HALFCAST_ROUNDING_TOWARD_ZERO = 1,
    HALFCAST_ROUNDING_UP = 2,
    HALFCAST_ROUNDING_DOWN = 3,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_rounding {
    type Meaning = Rounding;
    const MEANINGS: &[(Self, Rounding)] = &[
        (Self::HALFCAST_ROUNDING_NEAREST_EVEN, Rounding::NearestEven),
        (Self::HALFCAST_ROUNDING_TOWARD_ZERO, Rounding::TowardZero),
        (Self::HALFCAST_ROUNDING_UP, Rounding::Up),
        (Self::HALFCAST_ROUNDING_DOWN, Rounding::Down),
    ];
}

/// What becomes of infinities, and of finite values that overflow. For a target that has no
/// infinity, read NaN for "infinity".
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_overflow {
    /// As IEEE 754: infinity, or the largest value where the rounding points toward zero.
    HALFCAST_OVERFLOW_STANDARD = 0,
    /// Overflows and infinities become the largest value.
    HALFCAST_OVERFLOW_SATURATE = 1,
    /// An overflow becomes the largest value, and so does an infinity if the target has none.
    HALFCAST_OVERFLOW_SATURATE_KEEP_INF = 2,
    /// An overflow becomes infinity, whatever the rounding.
    HALFCAST_OVERFLOW_INFINITY = 3,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_overflow {
    type Meaning = Overflow;
    const MEANINGS: &[(Self, Overflow)] = &[
        (Self::HALFCAST_OVERFLOW_STANDARD, Overflow::Standard),
        (Self::HALFCAST_OVERFLOW_SATURATE, Overflow::Saturate),
        (Self::HALFCAST_OVERFLOW_SATURATE_KEEP_INF, Overflow::SaturateKeepInf),
        (Self::HALFCAST_OVERFLOW_INFINITY, Overflow::Infinity),
    ];
}

/// What becomes of a NaN in the input.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_nan {
    /// The sign and the top payload bits are kept, and the quiet bit is set.
    HALFCAST_NAN_QUIET = 0,
    /// The sign and the top payload bits are kept. If those are all zero, the lowest bit is set.
    HALFCAST_NAN_PRESERVE = 1,
    /// It becomes +0.
    HALFCAST_NAN_ZERO = 2,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_nan {
    type Meaning = Nan;
    const MEANINGS: &[(Self, Nan)] = &[
        (Self::HALFCAST_NAN_QUIET, Nan::Quiet),
        (Self::HALFCAST_NAN_PRESERVE, Nan::Preserve),
        (Self::HALFCAST_NAN_ZERO, Nan::Zero),
    ];
}

/// The order of the bytes of a value.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_endian {
    HALFCAST_ENDIAN_LITTLE = 0,
    HALFCAST_ENDIAN_BIG = 1,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_endian {
    type Meaning = Endian;
    const MEANINGS: &[(Self, Endian)] =
        &[(Self::HALFCAST_ENDIAN_LITTLE, Endian::Little), (Self::HALFCAST_ENDIAN_BIG, Endian::Big)];
}

/// The channels of a texel.
#[derive(Clone, Copy)]
#[repr(u32)]
pub enum halfcast_layout {
    HALFCAST_LAYOUT_RGB = 1,
    HALFCAST_LAYOUT_RGBA = 2,
    /// Unsigned floats of 11, 11 and 10 bits in a 32-bit word, red lowest.
    HALFCAST_LAYOUT_R11G11B10F = 3,
    /// Three 9-bit mantissas, red lowest, and a shared exponent in a 32-bit word. Its
    /// specification fixes the encoding, whatever the rules.
    HALFCAST_LAYOUT_RGB9E5 = 4,
}

// SAFETY: the enum is `repr(u32)`.
unsafe impl Enum for halfcast_layout {
    type Meaning = fn(Outcome<Format>) -> Outcome<Texel>;
    const MEANINGS: &[(Self, Self::Meaning)] = &[
        (Self::HALFCAST_LAYOUT_RGB, |format| format.map(Texel::Rgb)),
        (Self::HALFCAST_LAYOUT_RGBA, |format| format.map(Texel::Rgba)),
        (Self::HALFCAST_LAYOUT_R11G11B10F, |_| Ok(Texel::R11G11B10F)),
        (Self::HALFCAST_LAYOUT_RGB9E5, |_| Ok(Texel::Rgb9E5)),
    ];
}

/// What a pixel holds.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct halfcast_texel {
    pub layout: MaybeUninit<halfcast_layout>,
    /// The format of each channel. The packed layouts ignore its value.
    pub format: MaybeUninit<halfcast_format>,
}

impl halfcast_texel {
    /// # Safety
    /// Both fields must hold integers.
    pub(crate) unsafe fn decode(self) -> Outcome<Texel> {
        // SAFETY: the caller vouches for both.
        unsafe { decode(self.layout)?(decode(self.format)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn meanings<E: Enum>() -> Vec<E::Meaning> {
        E::MEANINGS.iter().map(|entry| entry.1).collect()
    }

    #[test]
    fn c_can_name_all_that_rust_can() {
        assert_eq!(meanings::<halfcast_format>(), Format::ALL);
        assert_eq!(meanings::<halfcast_integer_format>(), IntegerFormat::ALL);
        assert_eq!(meanings::<halfcast_rounding>(), Rounding::ALL);
        assert_eq!(meanings::<halfcast_overflow>(), Overflow::ALL);
        assert_eq!(meanings::<halfcast_nan>(), Nan::ALL);
        assert_eq!(meanings::<halfcast_endian>(), Endian::ALL);
    }
}
