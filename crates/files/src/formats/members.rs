//! Lists the members of a ZIP archive, and reads each from start to end, with its checksum.

use std::io::{self, BufReader, Read};

use flate2::CrcReader;
use flate2::bufread::DeflateDecoder;
use zip::read::ZipFile;
use zip::result::ZipError;
use zip::{CompressionMethod, ZipArchive};

use super::checkpoint::{Member, ReadBlocks, Tensor};
use crate::error::{Error, ErrorKind, Result, fail, invalid};
use crate::io::source::{Reader, Source};
use crate::limits::{self, DEFLATE_RATIO};

pub(super) type Archive<'a> = ZipArchive<BufReader<Reader<'a>>>;

impl From<ZipError> for Error {
    fn from(error: ZipError) -> Self {
        match error {
            ZipError::Io(error) => error.into(),
            ZipError::UnsupportedArchive(what) => Self::new(ErrorKind::Unsupported, what),
            other => invalid(format!("{other}; the download may be incomplete")),
        }
    }
}

/// Calls `visit` with each member, and a reader of it.
pub(super) fn each<T>(
    source: &Source<'_>,
    mut visit: impl FnMut(Member, ZipFile<'_, BufReader<Reader<'_>>>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut archive = Archive::new(source.reader(0))?;
    limits::TENSORS.check(archive.len() as u64)?;
    // Members that share their bytes could make a small file take for ever.
    if archive.has_duplicate_names() || archive.has_overlapping_entries()? {
        fail!(Invalid, "two of its members have one name, or share their bytes");
    }
    let indices = 0..archive.len();
    let one = |index| {
        let name = archive.name_for_index(index).transpose()?.unwrap_or_default().into_owned();
        let mut open = || {
            let file = archive.by_index(index)?;
            let (stored, start) = (file.compressed_size(), file.data_start().unwrap_or(0));
            limits::MEMBER.check(file.size())?;
            if stored > source.len || file.size() / DEFLATE_RATIO > stored {
                fail!(Invalid, "it declares more data than the file can hold");
            }
            let deflated = file.compression() == CompressionMethod::Deflated;
            visit(Member { name: name.clone(), start, stored, deflated, crc: file.crc32() }, file)
        };
        open().map_err(|error: Error| error.within(format_args!("member {name:?}")))
    };
    indices.map(one).collect()
}

/// Reads tensors that each fill the rest of a member.
pub(crate) struct Members<'a> {
    source: &'a Source<'a>,
    current: CrcReader<Box<dyn Read + 'a>>,
}

impl<'a> Members<'a> {
    pub fn new(source: &'a Source<'a>) -> Self {
        Self { source, current: CrcReader::new(Box::new(io::empty())) }
    }
}

impl ReadBlocks for Members<'_> {
    fn read(&mut self, tensor: &Tensor, at: u64, block: &mut [u8]) -> Result<usize> {
        let Some(member) = &tensor.member else { return self.source.read(tensor, at, block) };
        if at == 0 {
            let stored = self.source.reader(member.start).into_inner().take(member.stored);
            self.current = CrcReader::new(match member.deflated {
                true => Box::new(DeflateDecoder::new(BufReader::with_capacity(1 << 16, stored))),
                false => Box::new(stored),
            });
            io::copy(&mut self.current.by_ref().take(tensor.offset), &mut io::sink())?;
        }
        let is_last = at + block.len() as u64 == tensor.bytes;
        match self.current.read_exact(block) {
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error.into()),
            read if read.is_err() || (is_last && self.current.read(&mut [0])? > 0) => {
                fail!(Invalid, "it does not have the size that the archive declares")
            }
            _ if is_last && self.current.crc().sum() != member.crc => {
                fail!(Invalid, "Invalid checksum")
            }
            _ => Ok(block.len()),
        }
    }
}
