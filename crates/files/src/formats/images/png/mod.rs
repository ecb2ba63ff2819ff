//! PNG, by way of the `png` crate.

#[cfg(feature = "png")]
mod read;
#[cfg(feature = "png")]
mod write;

use crate::formats::file_type::{FileType, Holds};
use crate::request::Compression;

pub(crate) static TYPE: FileType = FileType {
    extension: "png",
    aliases: &[],
    sniff: |start| start.starts_with(b"\x89PNG"),
    #[cfg(feature = "png")]
    holds: Holds::Texture { open: Some(read::open), create: Some(write::create), methods: METHODS },
    #[cfg(not(feature = "png"))]
    holds: Holds::Texture {
        open: Some(|_| absent()),
        create: Some(|_, _| absent()),
        methods: METHODS,
    },
};

const METHODS: &[Compression] = &[Compression::Zlib];

#[cfg(not(feature = "png"))]
fn absent<T>() -> crate::support::Result<T> {
    crate::support::fail!(
        Unsupported,
        "PNG needs the feature \"png\" of halfcast-files, which this build lacks"
    )
}
