//! The files of an ONNX model's external data, which are read and written with the model.

use std::path::{Path, PathBuf};

use super::job::size_of;
use crate::formats::onnx;
use crate::graphs::data::files_of;
use crate::io::{Sink, is_same_file};
use crate::request::{Existing, Request};
use crate::support::{At, Result, fail};

/// Those of an input. There are none unless it is such a model, and can be read.
pub(super) fn data_files(input: &Path) -> Vec<PathBuf> {
    onnx::is_model(input).then(|| files_of(input)).flatten().unwrap_or_default()
}

pub(super) fn data_size(input: &Path) -> u64 {
    data_files(input).iter().map(|path| size_of(path)).sum()
}

/// Gives new data its name, just before its model gets its own. An old model of that name goes first, so
/// that no stop leaves one beside data that is not its own. Returns the size.
pub(super) fn commit_data(
    data: Sink,
    input: &Path,
    output: &Path,
    request: &Request<'_>,
) -> Result<u64> {
    if is_same_file(input, output) {
        fail!(
            Usage,
            "a model with external data is not converted in place, since a stop between its files would lose it; name another output"
        );
    }
    if request.existing == Existing::Force && output.symlink_metadata().is_ok() {
        std::fs::remove_file(output).at(output)?;
    }
    // Where outputs are skipped, data without its model is what a run left that was stopped.
    let existing =
        if request.existing == Existing::Skip { Existing::Force } else { request.existing };
    data.commit(existing, request.sync)
}
