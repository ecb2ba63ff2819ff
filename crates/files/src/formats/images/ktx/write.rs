//! Makes what a KTX2 file says before its levels.

use ktx2::{Header, Index, KeyValueDataIterator, LevelIndex, SupercompressionScheme as Scheme};

use super::front::{
    COLOUR, Front, GREY, PREMULTIPLIED, descriptor_of, format_of, more_blocks, pixel_of, read_front,
};
use super::levels;
use crate::formats::file_type::Destination;
use crate::formats::image::colour::{Colour, Curve};
use crate::formats::image::{Layout, Pixel, WriteLevels};
use crate::request::{Compression, Target};
use crate::support::{Result, fail, sort_by_key};

/// Whether an entry is the swizzle that made a file's channels grey, and so has been read as that.
fn is_own_grey(front: &Front, &(key, value): &(&str, &[u8])) -> bool {
    let grey = pixel_of(front.header.format).and_then(|(pixel, _)| GREY.get(pixel.channels - 1));
    key == "KTXswizzle" && grey.is_some_and(|grey| value.starts_with(grey.as_bytes()))
}

/// The key/value data to write, in the order of its keys. That about the last writer is replaced.
fn key_values(layout: &Layout, original: Option<&Front>) -> Vec<u8> {
    const WRITER: &str = concat!("halfcast ", env!("CARGO_PKG_VERSION"), "\0");
    /// These speak of the last writer, or of the format that it wrote.
    const OUTDATED: [&str; 7] = [
        "KTXorientation",
        "KTXwriter",
        "KTXwriterScParams",
        "KTXglFormat",
        "KTXdxgiFormat__",
        "KTXmetalPixelFormat",
        "KTXastcDecodeMode",
    ];
    let mut entries =
        Vec::from_iter(original.iter().flat_map(|it| KeyValueDataIterator::new(&it.key_values)));
    // It has a letter for each dimension, and a line of BC6H has two. KTX 1 spelled it `S=r,T=d`.
    let (old, mut orientation) =
        (entries.iter().find(|it| it.0 == OUTDATED[0]).map(|it| it.1), b"rdi".to_vec());
    orientation
        .iter_mut()
        .zip(old.unwrap_or_default().iter().filter(|it| it.is_ascii_lowercase()).zip(b"luo"))
        .filter(|(_, (old, other))| old == other)
        .for_each(|(new, (old, _))| *new = *old);
    if layout.is_bottom_up {
        orientation[1] = b'u';
    }
    orientation.truncate(1 + usize::from(height(layout) > 0) + usize::from(layout.shape.depth > 0));
    orientation.push(0);
    entries.retain(|(key, _)| !OUTDATED.contains(key));
    if original.is_none() || old.is_some() || layout.is_bottom_up {
        entries.push((OUTDATED[0], &orientation));
    }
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
    sort_by_key(&mut entries, |&(key, _)| key);
    let mut bytes = Vec::new();
    for (key, value) in entries {
        let len = (key.len() + 1 + value.len()) as u32;
        bytes.extend([&len.to_le_bytes(), key.as_bytes(), b"\0", value].concat());
        bytes.resize(bytes.len().next_multiple_of(4), 0);
    }
    bytes
}

/// Blocks need two dimensions, and a volume three.
fn height(layout: &Layout) -> u32 {
    layout.shape.height.max((layout.pixel == Pixel::BC6H || layout.shape.depth > 0).into())
}

/// Fills in a basic descriptor, by the rules of Khronos's validator.
fn state_colour(descriptor: &mut [u8], layout: &Layout, primaries: u8) {
    /// Where the samples start, and their size. The fourth byte of each has its channel and its qualifiers.
    const SAMPLES: (usize, usize) = (28, 16);
    const ALPHA: u8 = 15;
    const IS_LINEAR: u8 = 0x10;
    let Colour { curve, premultiplied, .. } = layout.colour;
    // A format that has an sRGB twin may not be marked as sRGB itself.
    let curve = if (layout.pixel.format, curve) == (Target::Unorm8, Curve::Srgb) {
        Curve::Other(0)
    } else {
        curve
    };
    let flags = u8::from(premultiplied && layout.pixel.channels.is_multiple_of(2)) * PREMULTIPLIED;
    descriptor[COLOUR].copy_from_slice(&[primaries, curve.khronos(), flags]);
    for sample in descriptor[SAMPLES.0..].chunks_exact_mut(SAMPLES.1) {
        if sample[3] & 15 == ALPHA && curve.is_bent() {
            sample[3] |= IS_LINEAR;
        }
    }
}

pub(super) fn create<'a>(
    layout: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let (shape, pixel, original) =
        (layout.shape, layout.pixel, to.original.map(read_front).transpose()?);
    let format = format_of(pixel);
    let more = original.as_ref().map_or(Ok(&[][..]), |it| more_blocks(&it.descriptor))?;
    let Some((mut descriptor, type_size)) = descriptor_of(format, more) else {
        fail!(Unsupported, "KTX2 has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let mut entries = original.iter().flat_map(|it| KeyValueDataIterator::new(&it.key_values));
    if pixel.format == Target::Srgb8 && entries.any(|it| it.0 == "KTXmapRange") {
        fail!(Unsupported, "its KTXmapRange scales its values, which KTX2 does not allow for sRGB");
    }
    let primaries = layout.colour.primaries.khronos().unwrap_or(0);
    let primaries = original.as_ref().map_or(primaries, |it| it.descriptor[COLOUR.start]);
    let basic_end = descriptor.len() - more.len();
    state_colour(&mut descriptor[..basic_end], layout, primaries);
    let key_values = key_values(layout, original.as_ref());

    let descriptor_offset = (Header::LENGTH + shape.levels as usize * LevelIndex::LENGTH) as u32;
    let key_values_offset = descriptor_offset + descriptor.len() as u32;
    let header = Header {
        format,
        type_size,
        pixel_width: shape.width,
        pixel_height: height(layout),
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
