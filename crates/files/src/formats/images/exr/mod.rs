//! OpenEXR. The `exr` crate supplies the codecs and the sizes of levels. Headers are carried as raw
//! attributes, so that none is lost or reordered, and ZIP goes through libdeflate, for speed.

pub(crate) mod blocks;
pub(crate) mod codec;
pub(crate) mod header;
pub(crate) mod method;
mod piz;
mod write;
mod zstandard;

use crate::formats::file_type::{FileType, Holds};
use crate::request::Compression::{self, Piz, Rle, Zip, Zips, Zstd};

pub(crate) static TYPE: FileType = FileType {
    extension: "exr",
    aliases: &[],
    sniff: |start| start.starts_with(header::MAGIC),
    holds: Holds::Texture {
        open: None,
        create: Some(write::create),
        methods: &[Compression::None, Rle, Zips, Zip, Piz, Zstd],
    },
};
