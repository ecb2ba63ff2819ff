//! DirectDraw Surface: a header, perhaps a DX10 header, and then each surface with its mip levels.

use halfcast::Format::{F16, F32};

use super::file_type::{Destination, FileType, Holds};
use super::image::{Image, Layout, Levels, Pixel, Shape, Texture, WriteLevels, emit_from};
use crate::error::{Result, fail, invalid};
use crate::io::sink::Sink;
use crate::io::source::{Source, word};
use crate::options::Compression;
use crate::text::counted;

pub(super) static TYPE: FileType = FileType {
    extension: "dds",
    sniff: |start| start.starts_with(b"DDS \x7C\0\0\0"),
    holds: Holds::Texture { open: Some(open), create: Some(create), methods: &[Compression::None] },
};

/// Each float format's DXGI number, and its number in a legacy header's FourCC, or zero.
const FORMATS: [(u32, u32, Pixel); 9] = [
    (54, 111, Pixel::plain(1, F16)),
    (34, 112, Pixel::plain(2, F16)),
    (10, 113, Pixel::plain(4, F16)),
    (41, 114, Pixel::plain(1, F32)),
    (16, 115, Pixel::plain(2, F32)),
    (6, 0, Pixel::plain(3, F32)),
    (2, 116, Pixel::plain(4, F32)),
    (26, 0, Pixel::R11G11B10F),
    (67, 0, Pixel::RGB9E5),
];

/// The header as 32-bit words, from the magic number on.
mod field {
    pub const FLAGS: usize = 2;
    pub const HEIGHT: usize = 3;
    pub const WIDTH: usize = 4;
    pub const PITCH: usize = 5;
    pub const DEPTH: usize = 6;
    pub const LEVELS: usize = 7;
    pub const RESERVED: std::ops::Range<usize> = 8..19;
    pub const FORMAT_SIZE: usize = 19;
    pub const FORMAT_FLAGS: usize = 20;
    pub const FOUR_CC: usize = 21;
    pub const CAPS: usize = 27;
    pub const CAPS2: usize = 28;
    pub const LEGACY_END: usize = 32;
    pub const DXGI: usize = 32;
    pub const DIMENSION: usize = 33;
    pub const MISC: usize = 34;
    pub const LAYERS: usize = 35;
    pub const ALPHA_MODE: usize = 36;
    pub const END: usize = 37;
}
use field::*;

const MAGIC: [u32; 2] = [u32::from_le_bytes(*b"DDS "), 124];
const DX10: u32 = u32::from_le_bytes(*b"DX10");
/// Caps, height, width, pitch, pixel format and mip count are set.
const USUAL_FLAGS: u32 = 0x2_100F;
const HAS_DEPTH: u32 = 0x80_0000;
const HAS_FOUR_CC: u32 = 0x4;
const CAPS_COMPLEX: u32 = 0x8;
const CAPS_TEXTURE: u32 = 0x1000;
const CAPS_MIPMAP: u32 = 0x40_0000;
const CAPS2_CUBE: u32 = 0x200;
const CAPS2_ALL_FACES: u32 = 0xFC00;
const CAPS2_VOLUME: u32 = 0x20_0000;
const MISC_CUBE: u32 = 0x4;
const ALPHA_MODE_BITS: u32 = 0x7;
const PREMULTIPLIED: u32 = 2;
const TEXTURE_1D: u32 = 2;
const TEXTURE_2D: u32 = 3;
const TEXTURE_3D: u32 = 4;

/// Where a level of a surface starts, counted in texels.
fn start(shape: Shape, surface: u64, level: u32) -> u64 {
    let before = |level: u32| (0..level).map(|level| shape.texels(level)).sum::<u64>();
    surface * before(shape.levels) + before(level)
}

/// The header, and its FourCC or zero.
fn read_header(source: &Source<'_>) -> Result<(Vec<u8>, u32)> {
    let mut bytes = source.bytes(0, 4 * LEGACY_END, "the header")?;
    if [word(&bytes, 0), word(&bytes, 4)] != MAGIC {
        fail!(Invalid, "it does not start as a DDS file does");
    }
    let four_cc = if word(&bytes, 4 * FORMAT_FLAGS) & HAS_FOUR_CC == 0 {
        0
    } else {
        word(&bytes, 4 * FOUR_CC)
    };
    if four_cc == DX10 {
        bytes = source.bytes(0, 4 * END, "the DX10 header")?;
    }
    Ok((bytes, four_cc))
}

fn words_of(header: &[u8]) -> [u32; END] {
    std::array::from_fn(|index| if 4 * index < header.len() { word(header, 4 * index) } else { 0 })
}

fn open<'a>(source: &'a Source<'a>) -> Result<Texture<'a>> {
    let (bytes, four_cc) = read_header(source)?;
    let (words, data, legacy) = (words_of(&bytes), bytes.len() as u64, four_cc != DX10);

    let volume =
        if legacy { words[CAPS2] & CAPS2_VOLUME != 0 } else { words[DIMENSION] == TEXTURE_3D };
    let cube = if legacy { words[CAPS2] & CAPS2_CUBE != 0 } else { words[MISC] & MISC_CUBE != 0 };
    let shape = Shape {
        width: words[WIDTH],
        height: if words[DIMENSION] == TEXTURE_1D { 0 } else { words[HEIGHT] },
        depth: if volume { words[DEPTH].max(1) } else { 0 },
        layers: if words[LAYERS] > 1 { words[LAYERS] } else { 0 },
        faces: if cube { 6 } else { 1 },
        levels: words[LEVELS].max(1),
    };
    let shape = shape.checked()?;

    let is_ours = |&&(dxgi, code, _): &&(u32, u32, Pixel)| {
        if legacy { code != 0 && code == four_cc } else { dxgi == words[DXGI] }
    };
    let Some(&(.., pixel)) = FORMATS.iter().find(is_ours) else {
        let header = dds::header::Header::read(
            &mut &bytes[..],
            &dds::header::ParseOptions::new_permissive(None),
        );
        let header =
            header.map_err(|error| invalid(format!("its header is malformed: {error}")))?;
        let layout = dds::DataLayout::from_header(&header)
            .map_err(|error| invalid(format!("its size cannot be told: {error}")))?;
        source.require(data, dds::DataRegion::data_len(&layout), "the last surface")?;
        let type_name = dds::Format::from_header(&header)
            .map_or("unknown".to_owned(), |format| format!("{format:?}").to_lowercase());
        return Ok(Texture::Other {
            type_name,
            shape: shape.list(),
            compression: Compression::None,
        });
    };
    if legacy && cube && words[CAPS2] & CAPS2_ALL_FACES != CAPS2_ALL_FACES {
        fail!(Unsupported, "it is a cube map that lacks some faces; only whole cubes are read");
    }

    let size = pixel.size() as u64;
    let len = start(shape, shape.surfaces(), 0) * size;
    source.require(data, len, "the last surface")?;
    let mut image = Image::new(shape, pixel)?;
    let levels: Levels<'_> = Box::new(move |level, emit| {
        (0..shape.surfaces()).try_for_each(|surface| {
            let mut reader = source.reader(data + start(shape, surface, level) * size).into_inner();
            emit_from(&mut reader, shape.texels(level) * size, pixel.size(), emit)
        })
    });
    if source.len > data + len {
        image.notices.push(format!(
            "{} after its last surface are no part of the texture",
            counted(source.len - data - len, "byte")
        ));
    }
    if words[ALPHA_MODE] & ALPHA_MODE_BITS == PREMULTIPLIED {
        image.lose("its mark of premultiplied alpha is");
    }
    Ok(Texture::Floats(image, levels))
}

fn header(shape: Shape, pixel: Pixel, original: Option<(Vec<u8>, u32)>) -> Result<Vec<u8>> {
    let Some(&(dxgi, code, _)) = FORMATS.iter().find(|(.., known)| *known == pixel) else {
        fail!(Unsupported, "DDS has no format of {} channels of {}", pixel.channels, pixel.format);
    };
    let (volume, cube, mips) = (shape.depth > 0, shape.faces > 1, shape.levels > 1);
    if volume && shape.layers > 1 {
        fail!(Unsupported, "DDS cannot hold an array of volumes; .ktx2 can");
    }
    let legacy = code != 0 && original.as_ref().is_some_and(|&(_, four_cc)| four_cc != DX10);
    let flag = |set: bool, bits: u32| if set { bits } else { 0 };

    let mut words = [0; END];
    if let Some(old) = original.map(|(bytes, _)| words_of(&bytes)) {
        words[RESERVED].copy_from_slice(&old[RESERVED]);
        words[ALPHA_MODE] = old[ALPHA_MODE];
    }
    words[..MAGIC.len()].copy_from_slice(&MAGIC);
    words[FLAGS] = USUAL_FLAGS | flag(volume, HAS_DEPTH);
    (words[WIDTH], words[HEIGHT], words[DEPTH]) =
        (shape.width, shape.height.max(1), shape.depth.max(1));
    (words[PITCH], words[LEVELS]) = (shape.width * pixel.size() as u32, shape.levels);
    (words[FORMAT_SIZE], words[FORMAT_FLAGS], words[FOUR_CC]) =
        (32, HAS_FOUR_CC, if legacy { code } else { DX10 });
    words[CAPS] =
        CAPS_TEXTURE | flag(volume || cube || mips, CAPS_COMPLEX) | flag(mips, CAPS_MIPMAP);
    words[CAPS2] = flag(cube, CAPS2_CUBE | CAPS2_ALL_FACES) | flag(volume, CAPS2_VOLUME);
    (words[DXGI], words[MISC], words[LAYERS]) = (dxgi, flag(cube, MISC_CUBE), shape.layers.max(1));
    words[DIMENSION] = if volume {
        TEXTURE_3D
    } else if shape.height == 0 {
        TEXTURE_1D
    } else {
        TEXTURE_2D
    };
    Ok(words[..if legacy { LEGACY_END } else { END }]
        .iter()
        .flat_map(|word| word.to_le_bytes())
        .collect())
}

struct Writer<'a> {
    sink: &'a Sink,
    shape: Shape,
    /// Bytes in the header, and in a texel.
    sizes: (u64, u64),
    /// Bytes of each level.
    done: Vec<u64>,
}

fn create<'a>(
    &Layout { shape, pixel, .. }: &Layout,
    to: Destination<'a>,
) -> Result<Box<dyn WriteLevels + 'a>> {
    let header = header(shape, pixel, to.original.map(read_header).transpose()?)?;
    to.sink.write_at(0, &header)?;
    let sizes = (header.len() as u64, pixel.size() as u64);
    Ok(Box::new(Writer { sink: to.sink, shape, sizes, done: vec![0; shape.levels as usize] }))
}

impl WriteLevels for Writer<'_> {
    /// A level comes with its surfaces in a row, and here they lie apart.
    fn write(&mut self, level: u32, mut texels: &[u8]) -> Result<()> {
        let ((data, size), done) = (self.sizes, &mut self.done[level as usize]);
        let surface_len = self.shape.texels(level) * size;
        while !texels.is_empty() {
            let (surface, within) = (*done / surface_len, *done % surface_len);
            let (part, rest) =
                texels.split_at((surface_len - within).min(texels.len() as u64) as usize);
            self.sink.write_at(data + start(self.shape, surface, level) * size + within, part)?;
            (texels, *done) = (rest, *done + part.len() as u64);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
