//! Holds an image that is needed in another order than it is read in.

use std::fs::File;
use std::io::{self, Write};

use crate::support::{Error, Result, fail};

/// Bytes that are held in memory: a 4K panorama of RGBA f32.
const MEMORY: u64 = 128 << 20;

pub(super) enum Store {
    Memory(Vec<u8>),
    File(File),
}

fn in_file(error: io::Error) -> Error {
    Error::from(error).within("a temporary file for its texels")
}

impl Store {
    /// For `len` bytes in all.
    pub fn new(len: u64) -> Result<Self> {
        let mut bytes = Vec::new();
        if len > MEMORY {
            return tempfile::tempfile().map(Self::File).map_err(in_file);
        } else if bytes.try_reserve_exact(len as usize).is_err() {
            fail!(Io, "there is not enough memory for its texels");
        }
        Ok(Self::Memory(bytes))
    }

    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        match self {
            Self::Memory(all) => all.write_all(bytes),
            Self::File(file) => file.write_all(bytes),
        }
        .map_err(in_file)
    }

    /// Fills `buffer` from what has been pushed. Any thread may.
    pub fn read(&self, mut offset: u64, mut buffer: &mut [u8]) -> Result<()> {
        let file = match self {
            Self::Memory(all) => {
                buffer.copy_from_slice(&all[offset as usize..][..buffer.len()]);
                return Ok(());
            }
            Self::File(file) => file,
        };
        while !buffer.is_empty() {
            #[cfg(unix)]
            let read = std::os::unix::fs::FileExt::read_at(file, buffer, offset);
            #[cfg(windows)]
            let read = std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
            match read.map_err(in_file)? {
                0 => return Err(in_file(io::ErrorKind::UnexpectedEof.into())),
                len => (offset, buffer) = (offset + len as u64, &mut buffer[len..]),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_image_waits_in_a_file_and_reads_the_same() {
        for (len, is_file) in [(6, false), (MEMORY + 1, true)] {
            let (mut store, mut found) = (Store::new(len).unwrap(), [0; 3]);
            store.push(b"abcd").and_then(|()| store.push(b"ef")).unwrap();
            store.read(2, &mut found).unwrap();
            assert_eq!((&found, matches!(store, Store::File(_))), (b"cde", is_file));
        }
    }
}
