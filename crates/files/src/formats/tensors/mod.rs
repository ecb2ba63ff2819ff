//! The containers of tensors.

pub(crate) mod gguf;
pub(crate) mod members;
pub(crate) mod numpy;
pub(crate) mod onnx;
pub(crate) mod pytorch;
pub(crate) mod raw;
pub(crate) mod safetensors;
