//! TIFF, which is only read. The `tiff` crate parses and checks its directory.

#[cfg(feature = "tiff")]
mod chunks;
#[cfg(feature = "tiff")]
mod codec;
#[cfg(feature = "tiff")]
mod directory;
#[cfg(feature = "tiff")]
mod read;
#[cfg(feature = "tiff")]
mod samples;

use crate::formats::file_type::{FileType, Holds};

pub(crate) static TYPE: FileType = FileType {
    extension: "tiff",
    aliases: &["tif"],
    sniff: |start| {
        [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| start.starts_with(*magic))
    },
    holds: Holds::Texture {
        #[cfg(feature = "tiff")]
        open: Some(read::open),
        #[cfg(not(feature = "tiff"))]
        open: Some(|_| {
            crate::support::fail!(
                Unsupported,
                "TIFF needs the feature \"tiff\" of halfcast-files, which this build lacks"
            )
        }),
        create: None,
        methods: &[],
    },
};
