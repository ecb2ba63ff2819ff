//! Writes the levels of a KTX2 file. They lie smallest first, and may come in any order: where they are
//! compressed, and so have no known place, all but the smallest wait in temporary files.

use std::fs::File;
use std::io::{self, BufReader, Seek, Write};

use flate2::write::ZlibEncoder;
use ktx2::{LevelIndex, SupercompressionScheme as Scheme};

use super::front::Front;
use crate::formats::image::WriteLevels;
use crate::io::{Sink, SinkWriter};
use crate::support::{BLOCK, Error, Result};

/// Where a level's bytes go.
enum Place<'a> {
    Output(SinkWriter<'a>),
    Spool(File),
}

impl Write for Place<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Output(writer) => writer.write(bytes),
            Self::Spool(file) => file.write(bytes).map_err(|it| io::Error::other(in_spool(it))),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn in_spool(error: io::Error) -> Error {
    Error::from(error).within("a temporary file for its levels")
}

enum Encoder<'a> {
    None(Place<'a>),
    Zstd(zstd::Encoder<'static, Place<'a>>),
    Zlib(ZlibEncoder<Place<'a>>),
}

pub(super) struct Writer<'a> {
    sink: &'a Sink,
    front: Front,
    /// For each level, the smallest first.
    encoders: Vec<Encoder<'a>>,
}

impl<'a> Writer<'a> {
    /// `texel` is the bytes in a texel or a block.
    pub fn new(sink: &'a Sink, mut front: Front, texel: u64) -> Result<Self> {
        let (index, scheme) = (front.header.index, front.header.supercompression_scheme);
        let mut end = u64::from(index.kvd_byte_offset) + u64::from(index.kvd_byte_length);
        // An uncompressed level starts at a multiple of the texel's size and of four.
        let alignment = texel << 2_u32.saturating_sub(texel.trailing_zeros());
        let mut encoders = Vec::new();
        for level in front.levels.iter_mut().rev() {
            level.byte_offset = end.next_multiple_of(if scheme.is_none() { alignment } else { 1 });
            end = level.byte_offset + level.uncompressed_byte_length;
            let place = if scheme.is_none() || encoders.is_empty() {
                Place::Output(sink.writer(level.byte_offset))
            } else {
                Place::Spool(tempfile::tempfile().map_err(in_spool)?)
            };
            encoders.push(match scheme {
                Some(Scheme::Zstandard) => {
                    let mut encoder = zstd::Encoder::new(place, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                    encoder.set_pledged_src_size(Some(level.uncompressed_byte_length))?;
                    Encoder::Zstd(encoder)
                }
                Some(_) => Encoder::Zlib(ZlibEncoder::new(place, flate2::Compression::default())),
                None => Encoder::None(place),
            });
        }
        Ok(Self { sink, front, encoders })
    }
}

impl WriteLevels for Writer<'_> {
    fn write(&mut self, level: u32, texels: &[u8]) -> Result<()> {
        Ok(match &mut self.encoders[(self.front.shape.levels - 1 - level) as usize] {
            Encoder::None(place) => place.write_all(texels),
            Encoder::Zstd(encoder) => encoder.write_all(texels),
            Encoder::Zlib(encoder) => encoder.write_all(texels),
        }?)
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let (Front { header, mut levels, descriptor, key_values, .. }, mut end) = (self.front, 0);
        for (level, encoder) in levels.iter_mut().rev().zip(self.encoders) {
            let place = match encoder {
                Encoder::None(place) => place,
                Encoder::Zstd(encoder) => encoder.finish()?,
                Encoder::Zlib(encoder) => encoder.finish()?,
            };
            end = match place {
                Place::Output(writer) => writer.position,
                Place::Spool(mut file) => {
                    file.rewind().map_err(in_spool)?;
                    level.byte_offset = end;
                    end + io::copy(
                        &mut BufReader::with_capacity(BLOCK, file),
                        &mut self.sink.writer(end),
                    )?
                }
            };
            level.byte_length = end - level.byte_offset;
        }
        let levels: Vec<u8> = levels.iter().flat_map(LevelIndex::as_bytes).collect();
        self.sink.write_at(0, &[&header.as_bytes()[..], &levels, &descriptor, &key_values].concat())
    }
}
