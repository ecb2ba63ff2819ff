//! Tells which of a folder's images are converted, and which are only copied.

use std::path::Path;

use super::decide::source;
use crate::formats::{FileType, Holds, Texture, dds, ktx, png, tiff};
use crate::io::Source;
use crate::request::{Request, Tracker};

/// A KTX2 or DDS file that the pipeline would copy anyway is left to it, since it checks that the file is
/// whole. So is one that cannot be opened, which then gets its error.
pub(crate) fn is_converted_in_folder(request: &Request<'_>, path: &Path, from: &FileType) -> bool {
    let takes_all = source::takes_all_images(request);
    if *from == png::TYPE || *from == tiff::TYPE {
        return takes_all;
    }
    let must_look =
        (*from == ktx::TYPE || *from == dds::TYPE) && source::converts_singly(request, from);
    let (true, Holds::Texture { open: Some(open), .. }) = (must_look, &from.holds) else {
        return true;
    };
    Source::open(path, Tracker::unwatched()).ok().is_none_or(|file| match open(&file) {
        Ok(Texture::Read(image, _)) => takes_all || image.own_type.is_none(),
        Ok(Texture::Other { .. }) => !source::changes_container(request, from),
        Err(_) => true,
    })
}
