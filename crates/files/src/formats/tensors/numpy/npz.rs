//! NumPy's `.npz`: a ZIP archive of `.npy` members. A member's name is only ever a name.

use std::io::{self, BufWriter, Read, Seek, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use super::npy;
use crate::formats::checkpoint::{Checkpoint, Dtype, Tensor, WriteBlocks};
use crate::formats::file_type::{Destination, FileType, Holds};
use crate::formats::tensors::members::{self, Archive, zip_error};
use crate::io::{SinkWriter, Source};
use crate::support::Result;

pub(crate) static TYPE: FileType = FileType {
    extension: "npz",
    aliases: &[],
    sniff: |start| start.starts_with(b"PK\x03\x04") || start.starts_with(b"PK\x05\x06"),
    holds: Holds::Tensors { open, create },
};

/// Floats barely compress, so a higher level costs much time and saves almost nothing.
const DEFLATE_LEVEL: i64 = 2;

fn open(source: &Source<'_>, _: &str) -> Result<Checkpoint> {
    let tensors = members::each(source, |member, mut file| {
        let bytes = file.size();
        // As for NumPy, its content says whether it is an array.
        let mut start = Vec::new();
        file.by_ref().take(npy::MAGIC.len() as u64).read_to_end(&mut start)?;
        let tensor = if start == npy::MAGIC {
            let name = member.name.strip_suffix(".npy").unwrap_or(&member.name);
            npy::read_header(&mut start.chain(file), name, bytes)?
        } else {
            let (name, dtype) = (member.name.clone(), Dtype::Foreign("file".to_owned(), None));
            Tensor { name, dtype, shape: vec![bytes], bytes, ..Tensor::default() }
        };
        Ok(Tensor { member: Some(Box::new(member)), ..tensor })
    })?;
    Ok(Checkpoint { tensors, ..Checkpoint::default() })
}

struct Writer<'a> {
    tensors: Vec<Tensor>,
    original: Option<Archive<'a>>,
    /// None once it is finished.
    archive: Option<ZipWriter<Quiet<BufWriter<SinkWriter<'a>>>>>,
}

fn create(checkpoint: Checkpoint, to: Destination<'_>) -> Result<Box<dyn WriteBlocks + '_>> {
    let original =
        to.original.map(|source| Archive::new(source.reader(0))).transpose().map_err(zip_error)?;
    let mut archive =
        ZipWriter::new(Quiet { inner: BufWriter::new(to.sink.writer(0)), failed: false });
    original
        .iter()
        .try_for_each(|original| archive.set_raw_comment(original.comment().into()))
        .map_err(zip_error)?;
    Ok(Box::new(Writer { tensors: checkpoint.tensors, original, archive: Some(archive) }))
}

impl WriteBlocks for Writer<'_> {
    fn write(&mut self, index: usize, at: u64, block: &[u8]) -> Result<()> {
        let (tensor, Some(archive)) = (&self.tensors[index], &mut self.archive) else {
            return Ok(());
        };
        let is_copied = self.original.is_some() && !tensor.converted;
        if at == 0 {
            let mut options = SimpleFileOptions::default()
                .compression_method(CompressionMethod::Stored)
                .large_file(tensor.bytes >= 1 << 31);
            if let Some(old) = self
                .original
                .as_mut()
                .map(|it| it.by_index_raw(index))
                .transpose()
                .map_err(zip_error)?
            {
                if is_copied {
                    return archive.raw_copy_file(old).map_err(zip_error);
                }
                options = options
                    .compression_method(old.compression())
                    .compression_level(
                        (old.compression() == CompressionMethod::Deflated).then_some(DEFLATE_LEVEL),
                    )
                    .last_modified_time(old.last_modified().unwrap_or_default());
            }
            let own = tensor.member.as_ref().filter(|_| self.original.is_some());
            archive
                .start_file(
                    own.map_or_else(|| format!("{}.npy", tensor.name), |it| it.name.clone()),
                    options,
                )
                .map_err(zip_error)?;
            archive.write_all(&npy::header(tensor)?)?;
        }
        if is_copied { Ok(()) } else { Ok(archive.write_all(block)?) }
    }

    fn finish(&mut self) -> Result<()> {
        self.archive
            .take()
            .map_or(Ok(()), |archive| Ok(archive.finish().map_err(zip_error)?.inner.flush()?))
    }
}

/// Reports its first failure and then discards, since a `ZipWriter` that is dropped writes on, and
/// prints if that fails.
struct Quiet<W> {
    inner: W,
    failed: bool,
}

impl<W> Quiet<W> {
    fn attempt<T>(
        &mut self,
        instead: T,
        action: impl FnOnce(&mut W) -> io::Result<T>,
    ) -> io::Result<T> {
        if self.failed {
            return Ok(instead);
        }
        action(&mut self.inner)
            .inspect_err(|error| self.failed = error.kind() != io::ErrorKind::Interrupted)
    }
}

impl<W: Write> Write for Quiet<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(bytes.len(), |inner| inner.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt((), W::flush)
    }
}

impl<W: Seek> Seek for Quiet<W> {
    fn seek(&mut self, to: io::SeekFrom) -> io::Result<u64> {
        self.attempt(u64::from(u32::MAX), |inner| inner.seek(to))
    }
}
