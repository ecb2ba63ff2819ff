//! The scaled formats, and the ways to choose their scales.

use crate::names::names;

/// A format of narrow codes and the scales that multiply them. Blocks run along a matrix's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// E4M3 codes, with one f32 for all.
    Fp8Tensor,
    /// E4M3 codes, with an f32 for each row.
    Fp8Row,
    /// E4M3 codes, with an f32 for each 128 × 128. Blocks at the edges may be smaller.
    Fp8Block,
    /// E4M3 codes, with an E8M0 power of two for each 32.
    Mxfp8,
    /// E2M1 codes, two in a byte with the first in the low bits, and an E8M0 for each 32.
    Mxfp4,
    /// E2M1 codes packed so, an E4M3 for each 16, and one f32 for the tensor.
    Nvfp4,
}

names! {
    Scheme, "scheme",
    Fp8Tensor => "fp8-tensor" | "fp8_tensor",
    Fp8Row => "fp8-row" | "fp8_row" | "fp8-channel",
    Fp8Block => "fp8-block" | "fp8_block",
    Mxfp8 => "mxfp8",
    Mxfp4 => "mxfp4",
    Nvfp4 => "nvfp4",
}

/// How scales are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Scales {
    /// For the least squared error among a few; for FP8, so that bf16 holds them.
    #[default]
    Best,
    /// By the usual rule of the scheme, as other programs do.
    Standard,
}

names! {
    Scales, "choice of scales",
    Best => "best",
    Standard => "standard",
}
