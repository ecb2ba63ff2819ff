//! What a container's module gives to the list: how to tell it, open it and write it.

use super::checkpoint::{Checkpoint, WriteBlocks};
use super::image::{Layout, Texture, WriteLevels};
use crate::io::{Sink, Source};
use crate::request::Compression;
use crate::support::Result;

pub(crate) struct FileType {
    pub extension: &'static str,
    /// Other extensions that mean the same.
    pub aliases: &'static [&'static str],
    /// Whether a file that starts so is one.
    pub sniff: fn(&[u8]) -> bool,
    pub holds: Holds,
}

pub(crate) enum Holds {
    Tensors {
        /// Takes the name for a lone array that has none.
        open: fn(&Source<'_>, &str) -> Result<Checkpoint>,
        create: for<'a> fn(Checkpoint, Destination<'a>) -> Result<Box<dyn WriteBlocks + 'a>>,
    },
    Texture {
        /// None for EXR, which is an image only once a part and its channels have been chosen.
        open: Option<OpenTexture>,
        create: Option<CreateTexture>,
        methods: &'static [Compression],
    },
}

type OpenTexture = for<'a> fn(&'a Source<'a>) -> Result<Texture<'a>>;
type CreateTexture = for<'a> fn(&Layout, Destination<'a>) -> Result<Box<dyn WriteLevels + 'a>>;

/// Where a writer writes.
#[derive(Clone, Copy)]
pub(crate) struct Destination<'a> {
    pub sink: &'a Sink,
    /// The input, if it is of the same type: the writer takes from it what no description carries.
    pub original: Option<&'a Source<'a>>,
    pub threads: usize,
}

impl FileType {
    pub fn is_texture(&self) -> bool {
        matches!(self.holds, Holds::Texture { .. })
    }
}

impl PartialEq for FileType {
    fn eq(&self, other: &Self) -> bool {
        self.extension == other.extension
    }
}
