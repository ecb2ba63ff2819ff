//! Decodes integer-quantised weights to f32, in plain loops that the compiler vectorises. Codes are first
//! unpacked to floats, and then scaled where they lie. Unlike elsewhere, the input is little-endian.

pub mod ggml;
mod scale;
mod unpack;

pub use scale::{Groups, scale, scale_indexed};
pub use unpack::{Nibbles, unpack_across, unpack_bytes, unpack_stream};
