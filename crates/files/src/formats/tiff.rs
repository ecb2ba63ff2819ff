//! TIFF.

use super::file_type::{FileType, Holds};
use crate::error::fail;

pub(crate) static TYPE: FileType = FileType {
    extension: "tiff",
    aliases: &["tif"],
    sniff: |start| {
        [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| start.starts_with(*magic))
    },
    holds: Holds::Texture {
        open: Some(|_| fail!(Unsupported, "it is a TIFF image, which is not read")),
        create: None,
        methods: &[],
    },
};
