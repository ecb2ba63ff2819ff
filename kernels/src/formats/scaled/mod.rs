//! The passes over a tile of a scaled matrix. All need the default floating-point mode.

pub(crate) mod borders;
pub(crate) mod codes;
pub(crate) mod decode;
pub(crate) mod encode;
pub(crate) mod peaks;
pub(crate) mod scales;
