//! A digest of a shard's header. A model's JSON files are written only if each shard on the disk has
//! the one that they were decided on.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::formats::{Checkpoint, Holds, Tensor, list};
use crate::io::Source;
use crate::request::Tracker;
use crate::support::{At, Result, fail};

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

/// A JSON file in the output that would be untrue beside a new shard, unless it is already the new one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outdated {
    pub path: PathBuf,
    new: Option<u32>,
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

impl Outdated {
    pub fn new(path: PathBuf, new: Option<&[u8]>) -> Self {
        Self { path, new: new.map(checksum) }
    }

    pub fn is_there(&self) -> bool {
        self.path.is_file()
            && std::fs::read(&self.path).is_ok_and(|old| Some(checksum(&old)) != self.new)
    }

    /// Another task may do the same at the same time.
    pub fn remove(&self) -> Result<()> {
        match self.is_there().then(|| std::fs::remove_file(&self.path)) {
            Some(Err(error)) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(error).at(&self.path)
            }
            _ => Ok(()),
        }
    }
}

/// The header of a shard that is not being converted.
pub(crate) fn open(path: &Path) -> Result<Checkpoint> {
    let source = Source::open(path, Tracker::unwatched())?;
    match list::of_input(path, &source.start(list::START)?, false)?.holds {
        Holds::Tensors { open, .. } => open(&source, ""),
        Holds::Texture { .. } => fail!(Unsupported, "it is a texture"),
    }
}

/// The same, if it can be read.
pub(crate) fn read(path: &Path) -> Option<Checkpoint> {
    open(path).ok()
}
