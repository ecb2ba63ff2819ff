//! Finds the directory of a TIFF file's full image, and reads its tags.

use std::io::{self, BufReader, Read, Seek, SeekFrom};

use tiff::tags::Tag;
use tiff::{TiffError, TiffResult, TiffUnsupportedError};

use crate::io::{Source, SourceReader};
use crate::support::{Error, ErrorKind, Result, big_endian, fail, invalid, limits, little_endian};

pub(super) type Decoder<'a> = tiff::decoder::Decoder<Redirected<'a>>;

/// The file with another header, which names the directory that is wanted as the first.
pub(super) struct Redirected<'a> {
    header: Vec<u8>,
    file: BufReader<SourceReader<'a>>,
    position: u64,
}

impl Read for Redirected<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.file.read(buffer)?;
        let header = self.header.iter().skip(self.position.try_into().unwrap_or(usize::MAX));
        buffer[..len].iter_mut().zip(header).for_each(|(byte, new)| *byte = *new);
        self.position += len as u64;
        Ok(len)
    }
}

impl Seek for Redirected<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.position = self.file.seek(to)?;
        Ok(self.position)
    }
}

pub(super) fn checked<T>(result: TiffResult<T>) -> Result<T> {
    result.map_err(|error| match error {
        TiffError::IoError(error) => error.into(),
        TiffError::UnsupportedError(what) => Error::new(
            ErrorKind::Unsupported,
            format!("it is a kind of TIFF that is not read: {what}"),
        ),
        other => invalid(format!("it is not a sound TIFF image: {other}")),
    })
}

/// A tag's first number, or the one that the specification has for its absence.
pub(super) fn number(decoder: &mut Decoder<'_>, tag: Tag, usual: u16) -> Result<u16> {
    let numbers = checked(decoder.find_tag_unsigned_vec(tag))?;
    Ok(numbers.and_then(|it| it.first().copied()).unwrap_or(usual))
}

/// What a photometric interpretation that is not read stands for.
pub(super) fn kind_of_pixels(interpretation: u16) -> &'static str {
    match interpretation {
        3 => "indices into a palette",
        4 => "a mask",
        5 => "CMYK",
        6 => "YCbCr",
        8..=10 => "L*a*b*",
        32_803 | 34_892 => "a camera's raw data",
        32_844 | 32_845 => "LogLuv",
        _ => "of another kind",
    }
}

/// The layout of directories, which is wider in BigTIFF.
struct Directories<'a> {
    source: &'a Source<'a>,
    is_big_endian: bool,
    /// Bytes in an offset, and in a directory's count of entries.
    sizes: (u64, u64),
}

impl<'a> Directories<'a> {
    fn number(&self, at: u64, len: u64) -> Result<u64> {
        let bytes = self.source.bytes(at, len as usize, "a directory")?;
        Ok(if self.is_big_endian { big_endian(&bytes) } else { little_endian(&bytes) })
    }

    /// Where a directory's entries lie. The offset of the next directory follows the last.
    fn entries(&self, directory: u64) -> Result<impl Iterator<Item = u64> + use<>> {
        let count = limits::ATTRIBUTES.check(self.number(directory, self.sizes.1)?)? as u64;
        let (first, size) = (directory + self.sizes.1, 4 + 2 * self.sizes.0);
        Ok((0..=count).map(move |index| first + index * size))
    }

    fn open(&self, directory: u64) -> Result<Decoder<'a>> {
        let (size, mut header) = (self.sizes.0 as usize, self.source.start(self.sizes.0)?);
        header.extend(if self.is_big_endian {
            directory.to_be_bytes()[8 - size..].to_vec()
        } else {
            directory.to_le_bytes()[..size].to_vec()
        });
        let opened = Decoder::new(Redirected { header, file: self.source.reader(0), position: 0 });
        if let Err(TiffError::UnsupportedError(TiffUnsupportedError::UnknownInterpretation)) =
            opened
        {
            let is_it = |&at: &u64| {
                self.number(at, 2)
                    .is_ok_and(|it| it == u64::from(Tag::PhotometricInterpretation.to_u16()))
            };
            let value = self
                .entries(directory)?
                .find(is_it)
                .map_or(Ok(u64::MAX), |at| self.number(at + 4 + self.sizes.0, 2))?;
            fail!(
                Unsupported,
                "its pixels are {}; grey and RGB are read, with or without alpha",
                kind_of_pixels(value as u16)
            );
        }
        checked(opened)
    }
}

/// The first image that is not marked as a reduced copy of another, and whether there is such.
pub(super) fn full_image<'a>(source: &'a Source<'a>) -> Result<(Decoder<'a>, bool)> {
    /// A file has a few previews at most, and its directories may form a circle.
    const MOST: usize = 32;
    const SUB_IMAGES: u16 = 330;
    let start = source.bytes(0, 4, "its header")?;
    let sizes = if start.contains(&b'+') { (8, 8) } else { (4, 2) };
    let all = Directories { source, is_big_endian: start.starts_with(b"MM"), sizes };
    let first = all.number(sizes.0, sizes.0)?;
    let mut waiting = vec![first];
    for _ in 0..MOST {
        let Some(directory) = waiting.pop() else { break };
        let mut decoder = all.open(directory)?;
        if decoder.get_tag_u32(Tag::NewSubfileType).map_or(true, |it| it & 1 == 0) {
            return Ok((decoder, true));
        }
        let next = all.entries(directory)?.last().map(|at| all.number(at, sizes.0)).transpose()?;
        let within =
            decoder.get_tag_u64_vec(Tag::from_u16_exhaustive(SUB_IMAGES)).unwrap_or_default();
        waiting.extend(next.into_iter().chain(within.into_iter().rev()).filter(|&it| it != 0));
    }
    Ok((all.open(first)?, false))
}
