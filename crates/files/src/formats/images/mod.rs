//! The containers of images.

pub(crate) mod dds;
pub(crate) mod exr;
pub(crate) mod hdr;
pub(crate) mod ktx;
pub(crate) mod pfm;
pub(crate) mod png;
pub(crate) mod tiff;
