//! DirectDraw Surface: a header, perhaps a DX10 header, and then each surface with its mip levels.

mod header;
mod read;
mod surfaces;
mod write;

use crate::formats::file_type::{FileType, Holds};
use crate::request::Compression;

pub(crate) static TYPE: FileType = FileType {
    extension: "dds",
    aliases: &[],
    sniff: header::starts,
    holds: Holds::Texture {
        open: Some(read::open),
        create: Some(write::create),
        methods: &[Compression::None],
    },
};
