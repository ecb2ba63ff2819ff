//! A module for each container. It knows its layout, and nothing of options, rounding or reports.

pub(crate) mod checkpoint;
pub(crate) mod colour;
pub(crate) mod dds;
mod descr;
pub(crate) mod exr;
pub(crate) mod file_type;
pub(crate) mod foreign;
pub(crate) mod gguf;
mod hdr;
pub(crate) mod image;
pub(crate) mod ktx;
pub(crate) mod list;
mod literal;
pub(crate) mod members;
pub(crate) mod npy;
pub(crate) mod npz;
mod pfm;
mod pickle;
pub(crate) mod place;
pub(crate) mod png;
pub(crate) mod pytorch;
pub(crate) mod raw;
pub(crate) mod safetensors;
pub(crate) mod tiff;
pub(crate) mod tile;
pub(crate) mod view;
