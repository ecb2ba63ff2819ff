//! Tells which of a folder's images are converted, and which are only copied.

use std::path::Path;

use crate::formats::file_type::FileType;
use crate::formats::{png, tiff};
use crate::request::Request;

pub(crate) fn is_converted_in_folder(request: &Request<'_>, _path: &Path, from: &FileType) -> bool {
    request.options.all_images || (*from != png::TYPE && *from != tiff::TYPE)
}
