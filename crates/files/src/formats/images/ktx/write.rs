//! Makes what a KTX2 file says before its levels.

use ktx2::dfd::{Basic, Block};
use ktx2::{Header, Index, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme};

use super::front::{
    COLOUR, Front, GREY, PREMULTIPLIED, format_of, more_blocks, pixel_of, read_front,
};
use super::levels;
use crate::formats::file_type::Destination;
use crate::formats::image::colour::Colour;
use crate::formats::image::{Layout, Pixel, WriteLevels};
use crate::request::Compression;
use crate::support::{Result, fail};

/// Whether an entry is the swizzle that made a file's channels grey, and so has been read as that.
fn is_own_grey(front: &Front, &(key, value): &(&str, &[u8])) -> bool {
    let grey = pixel_of(front.header.format).and_then(|(pixel, _)| GREY.get(pixel.channels - 1));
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

pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let (shape, pixel, original) =
        (layout.shape, layout.pixel, to.original.map(read_front).transpose()?);
    let format = format_of(pixel);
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
        // Blocks need two dimensions.
        pixel_height: shape.height.max((pixel == Pixel::BC6H).into()),
        pixel_depth: shape.depth,
        layer_count: shape.layers,
        face_count: shape.faces,
        // A count of zero asks the loader to make the mip levels, which it cannot of blocks.
        level_count: match original {
            Some(it) if shape.levels == 1 && pixel != Pixel::BC6H => it.header.level_count.min(1),
            _ => shape.levels,
        },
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
    let level = |level| LevelIndex {
        byte_offset: 0,
        byte_length: 0,
        uncompressed_byte_length: pixel.bytes(shape, level) * shape.surfaces(),
    };
    let front = Front {
        header,
        shape,
        levels: (0..shape.levels).map(level).collect(),
        descriptor,
        key_values,
    };
    Ok(Box::new(levels::Writer::new(to.sink, front, pixel.size() as u64)?))
}
