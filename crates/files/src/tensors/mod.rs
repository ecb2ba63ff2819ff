//! The tensor containers. Each knows its layout, and nothing of rounding.

mod literal;
pub(crate) mod npy;
pub(crate) mod npz;
mod pickle;
pub(crate) mod raw;
pub(crate) mod safetensors;
mod spans;
