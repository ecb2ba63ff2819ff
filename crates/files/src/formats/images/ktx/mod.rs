//! KTX 2.0: a header, an index of levels, a format descriptor, key/value data, and the levels,
//! smallest first.

mod front;
mod levels;
mod read;
mod write;

use crate::formats::file_type::{FileType, Holds};
use crate::request::Compression;

pub(crate) static TYPE: FileType = FileType {
    extension: "ktx2",
    aliases: &[],
    sniff: |start| start.starts_with(&ktx2::MAGIC),
    holds: Holds::Texture {
        open: Some(read::open),
        create: Some(write::create),
        methods: &[Compression::None, Compression::Zstd, Compression::Zlib],
    },
};
