//! The `Lanes` and `Isa` traits, and a file for each instruction set.

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(crate) mod avx512;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(crate) mod cpuid;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(crate) mod f16c;
pub(crate) mod lanes;
pub(crate) mod mode;
#[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
pub(crate) mod neon;
pub(crate) mod portable;
pub(crate) mod register;
#[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
pub(crate) mod simd128;
mod traits;
#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
pub(crate) mod x86;

pub(crate) use traits::{Aligned, Digits, Entry, Float, Isa, LINE, Pass, U16, U32};
