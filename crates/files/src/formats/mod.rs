//! A module for each container. It knows its layout, and nothing of options, rounding or reports.

pub(crate) mod checkpoint;
mod dds;
pub(crate) mod exr;
pub(crate) mod file_type;
mod hdr;
pub(crate) mod image;
mod ktx;
pub(crate) mod list;
mod literal;
pub(crate) mod members;
pub(crate) mod npy;
mod npz;
mod pfm;
mod pickle;
pub(crate) mod place;
pub(crate) mod raw;
pub(crate) mod safetensors;
