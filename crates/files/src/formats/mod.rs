//! A module for each container, in `tensors/` and `images/`. It knows its layout, and nothing of options,
//! rounding or reports. It opens as, and is written from, the description in `checkpoint/` or `image/`.

pub(crate) mod checkpoint;
mod file_type;
pub(crate) mod foreign;
pub(crate) mod image;
pub(crate) mod images;
pub(crate) mod list;
pub(crate) mod tensors;

pub(crate) use checkpoint::*;
pub(crate) use file_type::*;
pub(crate) use image::{place::Place, *};
pub(crate) use images::{dds, exr, ktx, png, tiff};
pub(crate) use tensors::numpy::{npy, npz};
pub(crate) use tensors::{gguf, onnx, pytorch, raw, safetensors};
