//! What a model's JSON files need to know of a shard.

use std::collections::BTreeSet;
use std::path::Path;

use halfcast::Format;
use serde::{Deserialize, Serialize};

use crate::formats::checkpoint::Checkpoint;
use crate::formats::safetensors;
use crate::io::source::Source;
use crate::progress::Tracker;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(super) bytes: u64,
    /// The names of its float formats.
    pub(super) formats: BTreeSet<String>,
}

impl Summary {
    pub fn of(shard: &Checkpoint) -> Self {
        let formats =
            shard.tensors.iter().filter_map(|tensor| tensor.dtype.format()).map(Format::name);
        Self {
            bytes: shard.tensors.iter().map(|tensor| tensor.bytes).sum(),
            formats: formats.map(str::to_owned).collect(),
        }
    }

    /// Of a shard that has been written.
    pub fn read(path: &Path) -> Option<Self> {
        Some(Self::of(&safetensors::open(&Source::open(path, Tracker::unwatched()).ok()?).ok()?))
    }
}
