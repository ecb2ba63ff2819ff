//! An input file, read at any offset from any thread. Reading is what moves the progress on.

use std::fs::{File, Metadata};
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use crate::request::Tracker;
use crate::support::{Result, counted, fail, resize};

pub(crate) struct Source<'a> {
    file: File,
    tracker: &'a Tracker<'a>,
    pub len: u64,
    /// As it was when the file was opened.
    pub metadata: Metadata,
}

impl<'a> Source<'a> {
    pub fn open(path: &Path, tracker: &'a Tracker<'a>) -> Result<Self> {
        // Opening a pipe would wait for its writer.
        if !path.metadata()?.is_file() {
            fail!(Unsupported, "it is not a regular file");
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        Ok(Self { len: metadata.len(), metadata, file, tracker })
    }

    /// Another file, whose reading moves the same progress on.
    pub fn open_other(&self, path: &Path) -> Result<Self> {
        Self::open(path, self.tracker)
    }

    /// Fails if another program has written to the file since it was opened.
    pub fn check_unchanged(&self) -> Result<()> {
        let now = self.file.metadata()?;
        if (now.len(), now.modified().ok()) != (self.len, self.metadata.modified().ok()) {
            fail!(Invalid, "it changed while it was read; another program may be writing it");
        }
        Ok(())
    }

    /// Fails unless the file holds `len` bytes from `offset` on.
    pub fn require(&self, offset: u64, len: u64, what: impl std::fmt::Display) -> Result<()> {
        match offset.saturating_add(len).saturating_sub(self.len) {
            0 => Ok(()),
            missing => fail!(
                Invalid,
                "{what} ends {} past the end of the file; the download may be incomplete",
                counted(missing, "byte")
            ),
        }
    }

    pub fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        Ok(SourceReader { source: self, tracker: self.tracker, position: offset }
            .read_exact(buffer)?)
    }

    /// The same for bytes that are no part of the work, and so do not move the progress on.
    pub fn read_unwatched(&self, offset: u64, buffer: &mut [u8]) -> Result<()> {
        let tracker = Tracker::unwatched();
        Ok(SourceReader { source: self, tracker, position: offset }.read_exact(buffer)?)
    }

    /// Reads a part whose size has been held to a limit.
    pub fn bytes(&self, offset: u64, len: usize, what: &str) -> Result<Vec<u8>> {
        self.require(offset, len as u64, what)?;
        let mut bytes = Vec::new();
        self.read_at(offset, resize(&mut bytes, len)?)?;
        Ok(bytes)
    }

    /// The first `len` bytes, or all that there are.
    pub fn start(&self, len: u64) -> Result<Vec<u8>> {
        self.bytes(0, len.min(self.len) as usize, "the start")
    }

    pub fn reader(&self, position: u64) -> BufReader<SourceReader<'_>> {
        BufReader::with_capacity(
            1 << 16,
            SourceReader { source: self, tracker: self.tracker, position },
        )
    }
}

pub(crate) struct SourceReader<'a> {
    source: &'a Source<'a>,
    tracker: &'a Tracker<'a>,
    position: u64,
}

impl Read for SourceReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.position >= self.source.len {
            return Ok(0);
        }
        #[cfg(unix)]
        let len = std::os::unix::fs::FileExt::read_at(&self.source.file, buffer, self.position)?;
        #[cfg(windows)]
        let len =
            std::os::windows::fs::FileExt::seek_read(&self.source.file, buffer, self.position)?;
        self.position += len as u64;
        self.tracker.advance(len as u64).map_err(io::Error::other)?;
        Ok(len)
    }
}

impl Seek for SourceReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        seek(&mut self.position, self.source.len, to)
    }
}

pub(crate) fn seek(position: &mut u64, len: u64, to: SeekFrom) -> io::Result<u64> {
    let new = match to {
        SeekFrom::Start(offset) => Some(offset),
        SeekFrom::End(offset) => len.checked_add_signed(offset),
        SeekFrom::Current(offset) => position.checked_add_signed(offset),
    };
    *position = new.ok_or(io::ErrorKind::UnexpectedEof)?;
    Ok(*position)
}

/// The little-endian word at `offset` of a header that is known to be long enough.
pub(crate) fn word(bytes: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|index| bytes[offset + index]))
}

/// As [`word`], for 64 bits.
pub(crate) fn long_word(bytes: &[u8], offset: usize) -> u64 {
    u64::from(word(bytes, offset)) | u64::from(word(bytes, offset + 4)) << 32
}
