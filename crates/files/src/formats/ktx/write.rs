//! Writes a KTX2 file.

use std::io::Write;

use flate2::write::ZlibEncoder;
use ktx2::dfd::{Basic, Block};
use ktx2::{Header, Index, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme};

use super::front::{COLOUR, FORMATS, Front, GREY, PREMULTIPLIED, more_blocks, read_front};
use crate::error::{Result, fail};
use crate::formats::colour::Colour;
use crate::formats::file_type::Destination;
use crate::formats::image::{Layout, WriteLevels};
use crate::io::sink::{self, Sink};
use crate::options::Compression;

/// Whether an entry is the swizzle that made a file's channels grey, and so has been read as that.
fn is_own_grey(front: &Front, &(key, value): &(&str, &[u8])) -> bool {
    let pixel = FORMATS.iter().find(|(format, _)| Some(*format) == front.header.format);
    let grey = pixel.and_then(|(_, pixel)| GREY.get(pixel.channels - 1));
    key == "KTXswizzle" && grey.is_some_and(|grey| value.starts_with(grey.as_bytes()))
}

/// The key/value data to write, in the order of its keys. That about the last writer is replaced.
fn key_values(layout: &Layout, original: Option<&Front>) -> Vec<u8> {
    const WRITER: &str = concat!("halfcast ", env!("CARGO_PKG_VERSION"), "\0");
    let sides = 1 + usize::from(layout.shape.height > 0) + usize::from(layout.shape.depth > 0);
    let orientation = [&b"rdi"[..sides], b"\0"].concat();
    let mut entries: Vec<(&str, &[u8])> = match original {
        Some(original) => KeyValueDataIterator::new(&original.key_values).collect(),
        None => vec![("KTXorientation", &orientation)],
    };
    entries.retain(|(key, _)| !matches!(*key, "KTXwriter" | "KTXwriterScParams"));
    let swizzles = GREY.map(|swizzle| format!("{swizzle}\0"));
    if layout.is_grey()
        || original.is_some_and(|it| entries.iter().any(|entry| is_own_grey(it, entry)))
    {
        entries.retain(|(key, _)| *key != "KTXswizzle");
        entries.extend(
            layout
                .is_grey()
                .then(|| ("KTXswizzle", swizzles[layout.channels.len() - 1].as_bytes())),
        );
    }
    entries.push(("KTXwriter", WRITER.as_bytes()));
    entries.sort_by_key(|&(key, _)| key);
    let mut bytes = Vec::new();
    for (key, value) in entries {
        let len = (key.len() + 1 + value.len()) as u32;
        bytes.extend([&len.to_le_bytes(), key.as_bytes(), b"\0", value].concat());
        bytes.resize(bytes.len().next_multiple_of(4), 0);
    }
    bytes
}

/// Compresses one level on its way to the file.
enum Encoder<'a> {
    None(sink::Writer<'a>),
    Zstd(zstd::Encoder<'static, sink::Writer<'a>>),
    Zlib(ZlibEncoder<sink::Writer<'a>>),
}

struct Writer<'a> {
    sink: &'a Sink,
    front: Front,
    texel: u64,
    /// The level under way.
    open: Option<(u32, Encoder<'a>)>,
    /// Of what has been written.
    end: u64,
}

pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let (shape, pixel, original) =
        (layout.shape, layout.pixel, to.original.map(read_front).transpose()?);
    let format = FORMATS.iter().find(|(_, known)| *known == pixel).map(|&(format, _)| format);
    let Some((basic, type_size)) = format.and_then(|format| Basic::from_format(format).ok()) else {
        fail!(Unsupported, "KTX2 has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let more = original.as_ref().map_or(Ok(&[][..]), |it| more_blocks(&it.descriptor))?;
    let blocks = [&Block::Basic(basic).to_vec()[..], more].concat();
    let mut descriptor = [&(4 + blocks.len() as u32).to_le_bytes()[..], &blocks].concat();
    let Colour { primaries, curve, premultiplied } = layout.colour;
    let primaries = original
        .as_ref()
        .map_or(primaries.khronos().unwrap_or(0), |it| it.descriptor[COLOUR.start]);
    descriptor[COLOUR].copy_from_slice(&[
        primaries,
        curve.khronos(),
        u8::from(premultiplied) * PREMULTIPLIED,
    ]);
    let key_values = key_values(layout, original.as_ref());

    let descriptor_offset = (Header::LENGTH + shape.levels as usize * LevelIndex::LENGTH) as u32;
    let key_values_offset = descriptor_offset + descriptor.len() as u32;
    let header = Header {
        format,
        type_size,
        pixel_width: shape.width,
        pixel_height: shape.height,
        pixel_depth: shape.depth,
        layer_count: shape.layers,
        face_count: shape.faces,
        // A count of zero asks the loader to make the mip levels.
        level_count: original.map_or(shape.levels, |it| it.header.level_count),
        supercompression_scheme: match layout.compression {
            Some(Compression::Zstd) => Some(Scheme::Zstandard),
            Some(Compression::Zlib) => Some(Scheme::ZLIB),
            _ => None,
        },
        index: Index {
            dfd_byte_offset: descriptor_offset,
            dfd_byte_length: descriptor.len() as u32,
            kvd_byte_offset: key_values_offset,
            kvd_byte_length: key_values.len() as u32,
            sgd_byte_offset: 0,
            sgd_byte_length: 0,
        },
    };
    let (texel, end) =
        (pixel.size() as u64, u64::from(key_values_offset) + key_values.len() as u64);
    let level = |level| LevelIndex {
        byte_offset: 0,
        byte_length: 0,
        uncompressed_byte_length: shape.texels(level) * shape.surfaces() * texel,
    };
    let front = Front {
        header,
        shape,
        levels: (0..shape.levels).map(level).collect(),
        descriptor,
        key_values,
    };
    Ok(Box::new(Writer { sink: to.sink, front, texel, open: None, end }))
}

impl<'a> Writer<'a> {
    fn start_level(&mut self, number: u32) -> Result<Encoder<'a>> {
        let (level, scheme) =
            (&mut self.front.levels[number as usize], self.front.header.supercompression_scheme);
        // An uncompressed level starts at a multiple of the texel's size and of four.
        let alignment = self.texel << 2_u32.saturating_sub(self.texel.trailing_zeros());
        level.byte_offset = self.end.next_multiple_of(if scheme.is_none() { alignment } else { 1 });
        let writer = self.sink.writer(level.byte_offset);
        Ok(match scheme {
            Some(Scheme::Zstandard) => {
                let mut encoder = zstd::Encoder::new(writer, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.set_pledged_src_size(Some(level.uncompressed_byte_length))?;
                Encoder::Zstd(encoder)
            }
            Some(_) => Encoder::Zlib(ZlibEncoder::new(writer, flate2::Compression::default())),
            None => Encoder::None(writer),
        })
    }

    fn end_level(&mut self) -> Result<()> {
        let Some((number, encoder)) = self.open.take() else { return Ok(()) };
        self.end = match encoder {
            Encoder::None(writer) => writer.position,
            Encoder::Zstd(encoder) => encoder.finish()?.position,
            Encoder::Zlib(encoder) => encoder.finish()?.position,
        };
        let level = &mut self.front.levels[number as usize];
        level.byte_length = self.end - level.byte_offset;
        Ok(())
    }
}

impl WriteLevels for Writer<'_> {
    fn write(&mut self, level: u32, texels: &[u8]) -> Result<()> {
        match &mut self.open {
            Some((open, Encoder::None(writer))) if *open == level => Ok(writer.write_all(texels)?),
            Some((open, Encoder::Zstd(encoder))) if *open == level => {
                Ok(encoder.write_all(texels)?)
            }
            Some((open, Encoder::Zlib(encoder))) if *open == level => {
                Ok(encoder.write_all(texels)?)
            }
            _ => {
                self.end_level()?;
                self.open = Some((level, self.start_level(level)?));
                self.write(level, texels)
            }
        }
    }

    fn finish(mut self: Box<Self>) -> Result<()> {
        self.end_level()?;
        let Front { header, levels, descriptor, key_values, .. } = self.front;
        let levels: Vec<u8> = levels.iter().flat_map(LevelIndex::as_bytes).collect();
        self.sink.write_at(0, &[&header.as_bytes()[..], &levels, &descriptor, &key_values].concat())
    }

    fn smallest_first(&self) -> bool {
        true
    }
}
