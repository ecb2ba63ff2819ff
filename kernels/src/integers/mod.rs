//! Integers that stand for values from 0 to 1, in plain loops that the compiler vectorises. They run
//! in the default floating-point mode, whatever the thread's.

mod decode;
mod encode;
mod srgb;

pub use decode::{Decoder, Wide};
pub use encode::{TILE, encode_doubles, encode_singles};

/// How codes stand for values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coding {
    /// n/255.
    Unorm8,
    /// n/65535.
    Unorm16,
    /// On the sRGB curve.
    Srgb8,
    /// The same, but every fourth is n/255.
    Srgba8,
}

/// The bits that an f64 has beyond an f32's, and what its exponent's bias adds to those of an f32.
const EXTRA_BITS: u32 = f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS;
const REBIAS: u64 = (1_f64.to_bits() >> EXTRA_BITS) - 1_f32.to_bits() as u64;
