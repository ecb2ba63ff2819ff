//! The loops over a scaled matrix, which take each tile through a few passes.

mod choose;
pub(crate) mod dequantize;
pub(crate) mod passes;
pub(crate) mod quantize;
mod tiles;
