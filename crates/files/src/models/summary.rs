//! A digest of a shard's header. A model's JSON files are written only if each shard on the disk has
//! the one that they were decided on.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::formats::checkpoint::{Checkpoint, Tensor};
use crate::formats::safetensors;
use crate::io::source::Source;
use crate::progress::Tracker;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    bytes: u64,
    checksum: u32,
}

impl Summary {
    pub fn of(tensors: &[Tensor]) -> Self {
        let mut crc = flate2::Crc::new();
        tensors.iter().for_each(|it| {
            crc.update(format!("{:?} {} {:?}", it.name, it.dtype.name(), it.shape).as_bytes())
        });
        Self { bytes: tensors.iter().map(|tensor| tensor.bytes).sum(), checksum: crc.sum() }
    }
}

/// The header of a shard that is not being converted, if it can be read.
pub(crate) fn read(path: &Path) -> Option<Checkpoint> {
    safetensors::open(&Source::open(path, Tracker::unwatched()).ok()?).ok()
}
