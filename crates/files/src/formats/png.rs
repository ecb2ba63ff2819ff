//! PNG.

use super::file_type::{FileType, Holds};
use crate::error::fail;

pub(crate) static TYPE: FileType = FileType {
    extension: "png",
    aliases: &[],
    sniff: |start| start.starts_with(b"\x89PNG"),
    holds: Holds::Texture {
        open: Some(|_| fail!(Unsupported, "it is a PNG image, which is not read")),
        create: None,
        methods: &[],
    },
};
