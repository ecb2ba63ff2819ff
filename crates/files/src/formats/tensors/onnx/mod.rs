//! ONNX: a graph in protobuf, whose tensors lie within it or in files beside it.
//!
//! Only what a change of types touches is parsed. All else is carried as bytes, or as ranges of the file.

mod graph;
mod read;
mod wire;
mod write;

pub(crate) use graph::*;
pub(crate) use read::{decode_values, open};
pub(crate) use wire::Piece;
pub(crate) use write::{Written, encode};

use std::path::{Path, PathBuf};

pub(crate) const EXTENSION: &str = "onnx";

/// The format has no signature, so a model is told by its name.
pub(crate) fn is_model(path: &Path) -> bool {
    let is_attributes = path.file_name().is_some_and(|it| it.as_encoded_bytes().starts_with(b"._"));
    path.extension().is_some_and(|it| it.eq_ignore_ascii_case(EXTENSION)) && !is_attributes
}

/// Where the external data of the model at this path is written.
pub(crate) fn data_path(model: &Path) -> PathBuf {
    model.with_added_extension("data")
}
