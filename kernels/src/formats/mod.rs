//! The decoders and encoders, written once over the lanes of any instruction set.

pub(crate) mod context;
pub(crate) mod encode;
pub mod families;
pub(crate) mod fp8;
pub(crate) mod packed;
pub(crate) mod rules;
pub(crate) mod scaled;
pub(crate) mod source;
pub(crate) mod target;
