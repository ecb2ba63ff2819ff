//! Raw values with no header, in files and in streams.

use std::io::{self, Read, Write};
use std::path::Path;

use halfcast::Format;

use crate::formats::checkpoint::{Checkpoint, Placed, ReadBlocks, Tensor, WriteBlocks};
use crate::formats::file_type::{FileType, Holds};
use crate::request::Tracker;
use crate::support::{At, Result, counted, fail};

pub(crate) static TYPE: FileType = FileType {
    extension: "raw",
    aliases: &[],
    sniff: |_| false,
    holds: Holds::Tensors {
        open: |source, _| Ok(of_length(source.len)),
        create: |checkpoint, to| Placed::after(&[], vec![0], checkpoint.tensors[0].bytes, to.sink),
    },
};

/// The length of a stream until it has ended. It is whole values of any format.
pub(crate) const ENDLESS: u64 = 1 << 60;

pub(crate) fn of_length(bytes: u64) -> Checkpoint {
    Checkpoint {
        tensors: vec![Tensor { name: "data".to_owned(), bytes, ..Tensor::default() }],
        ..Checkpoint::default()
    }
}

/// How many values there are in `bytes`, of which none may be left over.
pub(crate) fn values(from: Format, bytes: u64) -> Result<u64> {
    match bytes % from.size() as u64 {
        0 => Ok(bytes / from.size() as u64),
        left => fail!(
            Invalid,
            "{} left over at the end, since an {from} value has {}",
            counted(left, "byte"),
            from.size()
        ),
    }
}

/// Gives the whole values of a stream as they come.
pub(crate) struct StreamReader<'a> {
    reader: &'a mut dyn Read,
    tracker: &'a Tracker<'a>,
    /// The part of a value that the last read ended with.
    held: Vec<u8>,
    /// The first bytes, which may be the signature of a container.
    pub start: Vec<u8>,
    pub total: u64,
}

impl<'a> StreamReader<'a> {
    pub fn new(reader: &'a mut dyn Read, tracker: &'a Tracker<'a>) -> Self {
        Self { reader, tracker, held: Vec::new(), start: Vec::new(), total: 0 }
    }
}

impl ReadBlocks for StreamReader<'_> {
    fn read(&mut self, tensor: &Tensor, _: u64, block: &mut [u8]) -> Result<usize> {
        const SIGNATURE: usize = 64;
        let (size, mut filled) = (tensor.dtype.format().map_or(1, Format::size), self.held.len());
        block[..filled].copy_from_slice(&self.held);
        while filled < size {
            let len = match self.reader.read(&mut block[filled..]) {
                // Ctrl-C also ends whatever feeds the pipe, and that end is not the data's.
                Ok(0) => return self.tracker.advance(0).map(|()| 0),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => 0,
                read => read?,
            };
            self.start.extend(block[filled..][..len].iter().take(SIGNATURE - self.start.len()));
            (filled, self.total) = (filled + len, self.total + len as u64);
            self.tracker.advance(len as u64)?;
        }
        self.held = block[filled - filled % size..filled].to_vec();
        Ok(filled - self.held.len())
    }
}

/// Passes each block on at once.
pub(crate) struct StreamWriter<'a>(pub &'a mut dyn Write, pub &'a Path);

impl WriteBlocks for StreamWriter<'_> {
    fn write(&mut self, _: usize, _: u64, block: &[u8]) -> Result<()> {
        self.0.write_all(block).and_then(|()| self.0.flush()).at(self.1)
    }
}
