//! KTX 2.0: a header, an index of levels, a format descriptor, key/value data, and the levels,
//! smallest first.

use std::io::{BufReader, Read, Write};

use flate2::bufread::ZlibDecoder;
use flate2::write::ZlibEncoder;
use halfcast::Format::{F16, F32};
use ktx2::dfd::{Basic, Block, BlockHeader};
use ktx2::{
    Format, Header, Index, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme,
};

use super::file_type::{Destination, FileType, Holds};
use super::image::{Image, Layout, Levels, Pixel, Shape, Texture, WriteLevels, emit_from};
use crate::error::{Error, Result, fail, invalid};
use crate::io::sink::{self, Sink};
use crate::io::source::Source;
use crate::limits::{self, DEFLATE_RATIO};
use crate::options::Compression;

pub(super) static TYPE: FileType = FileType {
    extension: "ktx2",
    sniff: |start| start.starts_with(&ktx2::MAGIC),
    holds: Holds::Texture {
        open: Some(open),
        create: Some(create),
        methods: &[Compression::None, Compression::Zstd, Compression::Zlib],
    },
};

const FORMATS: [(Format, Pixel); 10] = [
    (Format::R16_SFLOAT, Pixel::plain(1, F16)),
    (Format::R16G16_SFLOAT, Pixel::plain(2, F16)),
    (Format::R16G16B16_SFLOAT, Pixel::plain(3, F16)),
    (Format::R16G16B16A16_SFLOAT, Pixel::plain(4, F16)),
    (Format::R32_SFLOAT, Pixel::plain(1, F32)),
    (Format::R32G32_SFLOAT, Pixel::plain(2, F32)),
    (Format::R32G32B32_SFLOAT, Pixel::plain(3, F32)),
    (Format::R32G32B32A32_SFLOAT, Pixel::plain(4, F32)),
    (Format::B10G11R11_UFLOAT_PACK32, Pixel::R11G11B10F),
    (Format::E5B9G9R9_UFLOAT_PACK32, Pixel::RGB9E5),
];

/// Zstandard cannot expand a byte to more than this many.
const ZSTD_RATIO: u64 = 1 << 15;
/// Where the descriptor keeps its colour primaries, transfer function and flags.
const COLOUR: std::ops::Range<usize> = 4 + BlockHeader::LENGTH + 1..4 + BlockHeader::LENGTH + 4;
const PREMULTIPLIED: u8 = 1;

/// All of a file but its levels.
struct Front {
    header: Header,
    shape: Shape,
    levels: Vec<LevelIndex>,
    descriptor: Vec<u8>,
    key_values: Vec<u8>,
}

/// The descriptor's blocks after the basic one.
fn more_blocks(descriptor: &[u8]) -> Result<&[u8]> {
    let basic_end = descriptor
        .get(10..COLOUR.end)
        .map(|size| 4 + usize::from(u16::from_le_bytes([size[0], size[1]])));
    let rest = basic_end.filter(|&end| end >= COLOUR.end).and_then(|end| descriptor.get(end..));
    rest.ok_or_else(|| invalid("its format descriptor is malformed"))
}

/// The bytes that a level needs by the descriptor's size of a texel block, or zero if it gives none.
fn least_size(descriptor: &[u8], shape: Shape, level: u32) -> u64 {
    let Some(&[width, height, depth, _, bytes, ..]) = descriptor.get(COLOUR.end..) else {
        return 0;
    };
    // The descriptor holds each of a block's sides less one.
    let sides = shape.sides(level).into_iter().zip([width, height, depth]);
    let blocks: u64 = sides.map(|(side, block)| side.div_ceil(u64::from(block) + 1)).product();
    blocks * shape.surfaces() * u64::from(bytes)
}

/// The bytes of a level, decompressed.
fn decompressed<'a>(
    source: &'a Source<'_>,
    level: LevelIndex,
    compression: Compression,
) -> Result<Box<dyn Read + 'a>> {
    let stored = BufReader::new(source.reader(level.byte_offset).take(level.byte_length));
    Ok(match compression {
        Compression::Zstd => Box::new(zstd::Decoder::with_buffer(stored)?),
        Compression::Zlib => Box::new(ZlibDecoder::new(stored)),
        _ => Box::new(stored),
    })
}

/// Passes a level to `consume`, which reads all that it should hold, and checks that it ends there.
fn with_level(
    source: &Source<'_>,
    (number, level): (u32, LevelIndex),
    compression: Compression,
    consume: impl FnOnce(&mut dyn Read) -> Result<()>,
) -> Result<()> {
    let whole = || {
        let mut reader = decompressed(source, level, compression)?;
        consume(&mut reader)?;
        if reader.read(&mut [0])? > 0 {
            fail!(Invalid, "it holds more than its index says");
        }
        Ok(())
    };
    whole().map_err(|error: Error| error.within(format_args!("level {number}")))
}

fn read_front(source: &Source<'_>) -> Result<Front> {
    let bytes = source.bytes(0, Header::LENGTH, "the header")?;
    let header = Header::from_bytes(&bytes.as_chunks().0[0])
        .map_err(|error| invalid(format!("it is not KTX2: {error}")))?;
    let Header {
        pixel_width: width,
        pixel_height: height,
        pixel_depth: depth,
        layer_count: layers,
        face_count: faces,
        index,
        ..
    } = header;
    let shape = Shape { width, height, depth, layers, faces, levels: header.level_count.max(1) }
        .checked()?;
    let levels = source.bytes(
        Header::LENGTH as u64,
        shape.levels as usize * LevelIndex::LENGTH,
        "the index of levels",
    )?;
    let levels: Vec<LevelIndex> = levels.as_chunks().0.iter().map(LevelIndex::from_bytes).collect();
    let part = |offset: u32, len: u32, what: &str| {
        source.bytes(offset.into(), limits::HEADER.check(len.into())?, what)
    };
    let descriptor = part(index.dfd_byte_offset, index.dfd_byte_length, "the format descriptor")?;
    let key_values = part(index.kvd_byte_offset, index.kvd_byte_length, "the key/value data")?;
    source.require(index.sgd_byte_offset, index.sgd_byte_length, "the supercompression data")?;
    Ok(Front { header, shape, levels, descriptor, key_values })
}

fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let Front { header, shape, levels, descriptor, key_values } = read_front(source)?;
    let pixel =
        FORMATS.iter().find(|(format, _)| Some(*format) == header.format).map(|&(_, pixel)| pixel);
    let (compression, ratio) = match header.supercompression_scheme {
        None => (Compression::None, 1),
        Some(Scheme::Zstandard) => (Compression::Zstd, ZSTD_RATIO),
        Some(Scheme::ZLIB) => (Compression::Zlib, DEFLATE_RATIO),
        Some(_) if pixel.is_none() => (Compression::None, u64::MAX),
        Some(scheme) => {
            fail!(Unsupported, "its supercompression, {scheme:?}, is not read; zstd and zlib are")
        }
    };
    for (number, level) in (0..).zip(&levels) {
        source.require(level.byte_offset, level.byte_length, format_args!("level {number}"))?;
        let len = limits::IMAGE.check(level.uncompressed_byte_length)? as u64;
        let needed = pixel
            .map_or(len, |pixel| shape.texels(number) * shape.surfaces() * pixel.size() as u64);
        let too_small = header.format.is_some() && len < least_size(&descriptor, shape, number);
        if len != needed || too_small || len / ratio > level.byte_length {
            fail!(Invalid, "level {number} does not have the size that its format and sides need");
        }
    }

    let Some(pixel) = pixel else {
        if header.format.is_some_and(|format| {
            [
                Format::R64_SFLOAT,
                Format::R64G64_SFLOAT,
                Format::R64G64B64_SFLOAT,
                Format::R64G64B64A64_SFLOAT,
            ]
            .contains(&format)
        }) {
            fail!(Unsupported, "its texels are 64-bit floats; those of 16 and 32 bits are read");
        }
        for (number, &level) in (0..).zip(&levels).filter(|_| compression != Compression::None) {
            let len = level.uncompressed_byte_length;
            with_level(source, (number, level), compression, |reader| {
                emit_from(reader, len, 1, &mut |_| Ok(()))
            })?;
        }
        let type_name = header
            .format
            .map_or("undefined".to_owned(), |format| format!("{format:?}").to_lowercase());
        return Ok(Texture::Other { type_name, shape: shape.list(), compression });
    };

    more_blocks(&descriptor)?;
    let mut image = Image::new(shape, pixel)?;
    let levels: Levels<'_> = Box::new(move |number, emit| {
        let level = levels[number as usize];
        with_level(source, (number, level), compression, |reader| {
            emit_from(reader, level.uncompressed_byte_length, pixel.size(), emit)
        })
    });
    for (key, value) in KeyValueDataIterator::new(&key_values) {
        let value = String::from_utf8_lossy(value.strip_suffix(b"\0").unwrap_or(value));
        if matches!((key, &*value), ("KTXorientation", way) if way.contains(['l', 'u']))
            || (key == "KTXswizzle" && value != "rgba")
        {
            image.lost_elsewhere.push(format!("its {key} {value:?} is not carried over or applied: the texels keep their stored order"));
        }
    }
    let [primaries, transfer, flags] = [0, 1, 2].map(|index| descriptor[COLOUR.start + index]);
    // Zero is unspecified, and one is what other containers assume: BT.709, and linear.
    if primaries > 1 || transfer > 1 {
        image.lose("its colour space is");
    }
    if flags & PREMULTIPLIED != 0 {
        image.lose("its mark of premultiplied alpha is");
    }
    image.compression = compression;
    Ok(Texture::Floats(image, levels))
}

/// The key/value data to write, in the order of its keys. That about the last writer is replaced.
fn key_values(shape: Shape, original: Option<&Front>) -> Vec<u8> {
    const WRITER: &str = concat!("halfcast ", env!("CARGO_PKG_VERSION"), "\0");
    let sides = 1 + usize::from(shape.height > 0) + usize::from(shape.depth > 0);
    let orientation = [&b"rdi"[..sides], b"\0"].concat();
    let mut entries: Vec<(&str, &[u8])> = match original {
        Some(original) => KeyValueDataIterator::new(&original.key_values).collect(),
        None => vec![("KTXorientation", &orientation)],
    };
    entries.retain(|(key, _)| !matches!(*key, "KTXwriter" | "KTXwriterScParams"));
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

fn create<'a>(layout: &Layout, to: Destination<'a>) -> Result<Box<dyn WriteLevels + 'a>> {
    let (shape, pixel, original) =
        (layout.shape, layout.pixel, to.original.map(read_front).transpose()?);
    let format = FORMATS.iter().find(|(_, known)| *known == pixel).map(|&(format, _)| format);
    let Some((basic, type_size)) = format.and_then(|format| Basic::from_format(format).ok()) else {
        fail!(Unsupported, "KTX2 has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let more = original.as_ref().map_or(Ok(&[][..]), |it| more_blocks(&it.descriptor))?;
    let blocks = [&Block::Basic(basic).to_vec()[..], more].concat();
    let mut descriptor = [&(4 + blocks.len() as u32).to_le_bytes()[..], &blocks].concat();
    original.iter().for_each(|it| descriptor[COLOUR].copy_from_slice(&it.descriptor[COLOUR]));
    let key_values = key_values(shape, original.as_ref());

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
