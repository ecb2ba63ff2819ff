//! NumPy's `.npz`: a ZIP archive of `.npy` members. A member's name is only ever a name.

use std::io::{self, BufWriter, Read, Seek, Write};

use zip::read::ZipFile;
use zip::result::ZipError;
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::npy::{Array, Header};
use super::raw::pass_all;
use crate::error::{Error, ErrorKind, Result, fail, invalid};
use crate::gauge::Gauge;
use crate::limits::{self, DEFLATE_RATIO};
use crate::run::{Outcome, Run};
use crate::sink::Sink;
use crate::source::Source;

/// Floats barely compress, so a higher level costs much time and saves almost nothing.
const DEFLATE_LEVEL: i64 = 2;

fn from_zip(error: ZipError) -> Error {
    match error {
        ZipError::Io(error) => error.into(),
        ZipError::UnsupportedArchive(what) => Error::new(ErrorKind::Unsupported, what),
        other => invalid(format!("{other}; the download may be incomplete")),
    }
}

pub(crate) fn convert(run: &Run<'_>, source: &Source<'_>, sink: &Sink) -> Result<Outcome> {
    let mut archive = ZipArchive::new(source.reader(0)).map_err(from_zip)?;
    limits::TENSORS.check(archive.len() as u64)?;
    // Members that share their bytes could make a small file take for ever.
    if archive.has_duplicate_names() || archive.has_overlapping_entries().map_err(from_zip)? {
        fail!(Invalid, "two of its members have one name, or share their bytes");
    }
    let mut writer = ZipWriter::new(Quiet { inner: BufWriter::new(sink.writer(0)), failed: false });
    writer.set_raw_comment(archive.comment().into()).map_err(from_zip)?;

    let mut outcome = Outcome::default();
    for index in 0..archive.len() {
        let name = archive
            .name_for_index(index)
            .transpose()
            .map_err(from_zip)?
            .unwrap_or_default()
            .into_owned();
        let mut one = || {
            let member = archive.by_index(index).map_err(from_zip)?;
            if !convert_member(run, (member, &name), source, &mut writer, &mut outcome)?
                && !sink.discards()
            {
                writer
                    .raw_copy_file(archive.by_index_raw(index).map_err(from_zip)?)
                    .map_err(from_zip)?;
            }
            Ok(())
        };
        one().map_err(|error: Error| error.within(format_args!("member {name:?}")))?;
    }
    writer.finish().map_err(from_zip)?.inner.flush()?;
    Ok(outcome)
}

/// Reads a member to its end, which checks its CRC. Returns whether it was written anew.
fn convert_member<R: Read>(
    run: &Run<'_>,
    (mut member, name): (ZipFile<'_, R>, &str),
    source: &Source<'_>,
    writer: &mut ZipWriter<impl Write + Seek>,
    outcome: &mut Outcome,
) -> Result<bool> {
    let (size, method) = (member.size(), member.compression());
    limits::MEMBER.check(size)?;
    if member.compressed_size() > source.len || size / DEFLATE_RATIO > member.compressed_size() {
        fail!(Invalid, "it declares more data than the file can hold");
    }

    let (mut gauge, mut data) = (Gauge::other(name, &[size], "file", size), size);
    if let Some(array_name) = name.strip_suffix(".npy") {
        let header = Header::read(&mut member, size)?;
        data -= header.len;
        let Array { gauge: array, obstacle } = header.array(run, array_name, data)?;
        gauge = array;
        if let Some(obstacle) = obstacle.filter(|_| run.options.to.is_some()) {
            outcome.warnings.push(format!("{array_name:?} is copied as it is: {obstacle}"));
        }
        if let Some(to) = gauge.new_format().filter(|_| run.histogram.is_none()) {
            let options = SimpleFileOptions::default()
                .compression_method(method)
                .compression_level((method == CompressionMethod::Deflated).then_some(DEFLATE_LEVEL))
                .last_modified_time(member.last_modified().unwrap_or_default())
                .large_file(gauge.bytes.1 >= 1 << 31);
            writer.start_file(name, options).map_err(from_zip)?;
            writer.write_all(&header.rewritten(to))?;
        }
    }

    let written = gauge.to.is_some() && run.histogram.is_none();
    let deliver = |block: &[u8]| if written { Ok(writer.write_all(block)?) } else { Ok(()) };
    if pass_all(run, &gauge, member.take(data + 1), deliver, data)? != data {
        fail!(Invalid, "it does not have the size that the archive declares");
    }
    outcome.gauges.push(gauge);
    Ok(written)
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
