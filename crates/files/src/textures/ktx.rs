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

use super::image::{Content, Image, Pixel, Shape, emit_from};
use super::recode::Recoder;
use crate::Compression;
use crate::error::{Error, Result, fail, invalid};
use crate::limits::{self, DEFLATE_RATIO};
use crate::sink::Sink;
use crate::source::Source;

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

/// What is carried from one KTX2 file to the next.
pub(super) struct Extras {
    colour: Vec<u8>,
    /// Descriptor blocks after the basic one.
    more_blocks: Vec<u8>,
    key_values: Vec<u8>,
    /// The level count is zero, which asks the loader to make the mip levels.
    wants_mips: bool,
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
fn open<'a>(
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
        let mut reader = open(source, level, compression)?;
        consume(&mut reader)?;
        if reader.read(&mut [0])? > 0 {
            fail!(Invalid, "it holds more than its index says");
        }
        Ok(())
    };
    whole().map_err(|error: Error| error.within(format_args!("level {number}")))
}

pub(super) fn read<'a>(source: &'a Source<'a>) -> Result<Content<'a>> {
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
        return Ok(Content::Other { type_name, shape: shape.list(), compression });
    };

    let basic_end = descriptor
        .get(10..COLOUR.end)
        .map(|size| 4 + usize::from(u16::from_le_bytes([size[0], size[1]])));
    let Some(more_blocks) =
        basic_end.filter(|&end| end >= COLOUR.end).and_then(|end| descriptor.get(end..))
    else {
        fail!(Invalid, "its format descriptor is malformed");
    };
    let mut image = Image::new(
        shape,
        pixel,
        Box::new(move |number, emit| {
            let level = levels[number as usize];
            with_level(source, (number, level), compression, |reader| {
                emit_from(reader, level.uncompressed_byte_length, pixel.size(), emit)
            })
        }),
    )?;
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
    image.extras.ktx = Some(Extras {
        colour: descriptor[COLOUR].to_vec(),
        more_blocks: more_blocks.to_vec(),
        key_values,
        wants_mips: header.level_count == 0,
    });
    Ok(Content::Floats(image))
}

/// The key/value data to write, in the order of its keys. That about the last writer is replaced.
fn key_values(shape: Shape, extras: Option<&Extras>) -> Vec<u8> {
    const WRITER: &str = concat!("halfcast ", env!("CARGO_PKG_VERSION"), "\0");
    let sides = 1 + usize::from(shape.height > 0) + usize::from(shape.depth > 0);
    let orientation = [&b"rdi"[..sides], b"\0"].concat();
    let mut entries: Vec<(&str, &[u8])> = match extras {
        Some(extras) => KeyValueDataIterator::new(&extras.key_values).collect(),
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

pub(super) fn write(recoder: &Recoder<'_>, compression: Compression, sink: &Sink) -> Result<()> {
    let (shape, pixel, extras) =
        (recoder.image.shape, recoder.pixel, recoder.image.extras.ktx.as_ref());
    let format = FORMATS.iter().find(|(_, known)| *known == pixel).map(|&(format, _)| format);
    let Some((basic, type_size)) = format.and_then(|format| Basic::from_format(format).ok()) else {
        fail!(Unsupported, "KTX2 has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let blocks =
        [&Block::Basic(basic).to_vec()[..], extras.map_or(&[], |extras| &extras.more_blocks)]
            .concat();
    let mut descriptor = [&(4 + blocks.len() as u32).to_le_bytes()[..], &blocks].concat();
    extras.iter().for_each(|extras| descriptor[COLOUR].copy_from_slice(&extras.colour));
    let key_values = key_values(shape, extras);

    let descriptor_offset = (Header::LENGTH + shape.levels as usize * LevelIndex::LENGTH) as u32;
    let key_values_offset = descriptor_offset + descriptor.len() as u32;
    let mut writer = sink.writer(u64::from(key_values_offset) + key_values.len() as u64);
    // An uncompressed level starts at a multiple of the texel's size and of four.
    let alignment = if compression == Compression::None {
        pixel.size() << 2_u32.saturating_sub(pixel.size().trailing_zeros())
    } else {
        1
    };
    let mut levels = Vec::new();
    for level in (0..shape.levels).rev() {
        let (start, len) = (
            writer.position.next_multiple_of(alignment as u64),
            shape.texels(level) * shape.surfaces() * pixel.size() as u64,
        );
        writer.position = start;
        let fill = |out: &mut (dyn Write + Send)| {
            recoder.level(level, &mut |texels| Ok(out.write_all(texels)?))
        };
        match compression {
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(&mut writer, zstd::DEFAULT_COMPRESSION_LEVEL)?;
                encoder.set_pledged_src_size(Some(len))?;
                fill(&mut encoder)?;
                encoder.finish()?;
            }
            Compression::Zlib => {
                let mut encoder = ZlibEncoder::new(&mut writer, flate2::Compression::default());
                fill(&mut encoder)?;
                encoder.finish()?;
            }
            _ => fill(&mut writer)?,
        }
        levels.push(
            LevelIndex {
                byte_offset: start,
                byte_length: writer.position - start,
                uncompressed_byte_length: len,
            }
            .as_bytes(),
        );
    }
    levels.reverse();

    let header = Header {
        format,
        type_size,
        pixel_width: shape.width,
        pixel_height: shape.height,
        pixel_depth: shape.depth,
        layer_count: shape.layers,
        face_count: shape.faces,
        level_count: if extras.is_some_and(|extras| extras.wants_mips) { 0 } else { shape.levels },
        supercompression_scheme: match compression {
            Compression::Zstd => Some(Scheme::Zstandard),
            Compression::Zlib => Some(Scheme::ZLIB),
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
    sink.write_at(
        0,
        &[&header.as_bytes(), levels.as_flattened(), &descriptor, &key_values].concat(),
    )
}
