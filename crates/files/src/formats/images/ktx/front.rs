//! What a KTX2 file says before its levels, and the formats that it names.

use halfcast::Format::{F16, F32};
use ktx2::dfd::{Basic, Block, BlockHeader};
use ktx2::{Format, Header, LevelIndex};

use crate::formats::image::{Order, Pixel, Shape};
use crate::io::Source;
use crate::support::{Result, invalid, limits};

/// The swizzles that show one channel as grey, and two as grey with alpha.
pub(super) const GREY: [&str; 2] = ["rrr1", "rrrg"];

const FORMATS: &[(Format, Pixel)] = &[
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
    (Format::R8_UNORM, Pixel::unorm8(1)),
    (Format::R8G8_UNORM, Pixel::unorm8(2)),
    (Format::R8G8B8_UNORM, Pixel::unorm8(3)),
    (Format::R8G8B8A8_UNORM, Pixel::unorm8(4)),
    (Format::R8_SRGB, Pixel::srgb8(1)),
    (Format::R8G8_SRGB, Pixel::srgb8(2)),
    (Format::R8G8B8_SRGB, Pixel::srgb8(3)),
    (Format::R8G8B8A8_SRGB, Pixel::srgb8(4)),
    (Format::R16_UNORM, Pixel::unorm16(1)),
    (Format::R16G16_UNORM, Pixel::unorm16(2)),
    (Format::R16G16B16_UNORM, Pixel::unorm16(3)),
    (Format::R16G16B16A16_UNORM, Pixel::unorm16(4)),
    (Format::BC6H_UFLOAT_BLOCK, Pixel::BC6H),
];

/// Read, but never written.
const MORE: &[(Format, Pixel, Order)] = &[
    (Format::D32_SFLOAT, Pixel::plain(1, F32), Order::Rgb),
    (Format::BC6H_SFLOAT_BLOCK, Pixel::BC6H, Order::Rgb),
    (Format::B8G8R8_UNORM, Pixel::unorm8(3), Order::Bgr),
    (Format::B8G8R8A8_UNORM, Pixel::unorm8(4), Order::Bgr),
    (Format::B8G8R8_SRGB, Pixel::srgb8(3), Order::Bgr),
    (Format::B8G8R8A8_SRGB, Pixel::srgb8(4), Order::Bgr),
];

pub(super) fn pixel_of(format: Option<Format>) -> Option<(Pixel, Order)> {
    let plain = FORMATS.iter().map(|&(format, pixel)| (format, pixel, Order::Rgb));
    plain.chain(MORE.iter().copied()).find(|it| Some(it.0) == format).map(|it| (it.1, it.2))
}

pub(super) fn format_of(pixel: Pixel) -> Option<Format> {
    FORMATS.iter().find(|it| it.1 == pixel).map(|it| it.0)
}

/// Where the descriptor keeps its colour primaries, transfer function and flags.
pub(super) const COLOUR: std::ops::Range<usize> =
    4 + BlockHeader::LENGTH + 1..4 + BlockHeader::LENGTH + 4;
pub(super) const PREMULTIPLIED: u8 = 1;

/// All of a file but its levels.
pub(super) struct Front {
    pub header: Header,
    pub shape: Shape,
    pub levels: Vec<LevelIndex>,
    pub descriptor: Vec<u8>,
    pub key_values: Vec<u8>,
}

/// The descriptor that a format has by itself, with `more` blocks, and the format's size of a type.
pub(super) fn descriptor_of(format: Option<Format>, more: &[u8]) -> Option<(Vec<u8>, u32)> {
    let (basic, type_size) = Basic::from_format(format?).ok()?;
    let blocks = [&Block::Basic(basic).to_vec()[..], more].concat();
    Some(([&(4 + blocks.len() as u32).to_le_bytes()[..], &blocks].concat(), type_size))
}

/// The descriptor's blocks after the basic one.
pub(super) fn more_blocks(descriptor: &[u8]) -> Result<&[u8]> {
    let basic_end = descriptor
        .get(10..COLOUR.end)
        .map(|size| 4 + usize::from(u16::from_le_bytes([size[0], size[1]])));
    let rest = basic_end.filter(|&end| end >= COLOUR.end).and_then(|end| descriptor.get(end..));
    rest.ok_or_else(|| invalid("its format descriptor is malformed"))
}

pub(super) fn read_front(source: &Source<'_>) -> Result<Front> {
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
    let descriptor = match index.dfd_byte_length {
        0 => descriptor_of(header.format, &[]).unwrap_or_default().0,
        len => part(index.dfd_byte_offset, len, "the format descriptor")?,
    };
    let key_values = part(index.kvd_byte_offset, index.kvd_byte_length, "the key/value data")?;
    source.require(index.sgd_byte_offset, index.sgd_byte_length, "the supercompression data")?;
    Ok(Front { header, shape, levels, descriptor, key_values })
}
