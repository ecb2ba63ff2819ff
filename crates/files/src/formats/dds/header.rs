//! The words of a DDS header, and the formats that they name.

use halfcast::Format::{F16, F32};

use crate::error::{Result, fail};
use crate::formats::image::Pixel;
use crate::io::source::{Source, word};

/// Each float format's DXGI number, and its number in a legacy header's FourCC, or zero.
pub(super) const FORMATS: [(u32, u32, Pixel); 9] = [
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
pub(super) mod field {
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
    pub const BITS: usize = 22;
    pub const MASKS: std::ops::Range<usize> = 23..27;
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

pub(super) const MAGIC: [u32; 2] = [u32::from_le_bytes(*b"DDS "), 124];
pub(super) const FORMAT_BYTES: u32 = 32;
pub(super) const DX10: u32 = u32::from_le_bytes(*b"DX10");
/// Caps, height, width, pitch, pixel format and mip count are set.
pub(super) const USUAL_FLAGS: u32 = 0x2_100F;
pub(super) const HAS_PITCH: u32 = 0x8;
pub(super) const HAS_DEPTH: u32 = 0x80_0000;
pub(super) const HAS_FOUR_CC: u32 = 0x4;
pub(super) const CAPS_COMPLEX: u32 = 0x8;
pub(super) const CAPS_TEXTURE: u32 = 0x1000;
pub(super) const CAPS_MIPMAP: u32 = 0x40_0000;
pub(super) const CAPS2_CUBE: u32 = 0x200;
pub(super) const CAPS2_ALL_FACES: u32 = 0xFC00;
pub(super) const CAPS2_VOLUME: u32 = 0x20_0000;
pub(super) const MISC_CUBE: u32 = 0x4;
pub(super) const ALPHA_MODE_BITS: u32 = 0x7;
pub(super) const PREMULTIPLIED: u32 = 2;
pub(super) const TEXTURE_1D: u32 = 2;
pub(super) const TEXTURE_2D: u32 = 3;
pub(super) const TEXTURE_3D: u32 = 4;

pub(super) struct Header {
    pub words: [u32; END],
    /// It has no DX10 part, whose words are then zero.
    pub legacy: bool,
}

impl Header {
    pub fn read(source: &Source<'_>) -> Result<Self> {
        let mut bytes = source.bytes(0, 4 * LEGACY_END, "the header")?;
        if !starts(&bytes) {
            fail!(Invalid, "it does not start as a DDS file does");
        }
        // Some writers forget the flag for a FourCC, and give no masks either.
        let has_four_cc =
            word(&bytes, 4 * FORMAT_FLAGS) & HAS_FOUR_CC != 0 || word(&bytes, 4 * BITS) == 0;
        let legacy = !has_four_cc || word(&bytes, 4 * FOUR_CC) != DX10;
        if !legacy {
            bytes = source.bytes(0, 4 * END, "the DX10 header")?;
        }
        let mut words =
            std::array::from_fn(|at| if 4 * at < bytes.len() { word(&bytes, 4 * at) } else { 0 });
        match has_four_cc {
            true => words[FORMAT_FLAGS] |= HAS_FOUR_CC,
            false => words[FOUR_CC] = 0,
        }
        (words[1], words[FORMAT_SIZE]) = (MAGIC[1], FORMAT_BYTES);
        Ok(Self { words, legacy })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.words[..if self.legacy { LEGACY_END } else { END }]
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect()
    }

    /// The same format as one flat surface, which no parser takes exception to.
    pub fn plainest(&self) -> Self {
        let mut words = self.words;
        (words[DIMENSION], words[LAYERS], words[ALPHA_MODE]) = (TEXTURE_2D, 1, 0);
        Self { words, ..*self }
    }

    /// Whether it is 32-bit depth.
    pub fn is_depth(&self) -> bool {
        if self.legacy { self.words[FOUR_CC] == 82 } else { self.words[DXGI] == 40 }
    }

    pub fn pixel(&self) -> Option<Pixel> {
        let words = &self.words;
        let is_masked = self.legacy
            && words[FOUR_CC] == 0
            && words[BITS] == 32
            && words[MASKS] == [u32::MAX, 0, 0, 0];
        if is_masked || self.is_depth() {
            return Some(Pixel::plain(1, F32));
        }
        let is_ours = |&&(dxgi, code, _): &&(u32, u32, Pixel)| {
            if self.legacy { code != 0 && code == words[FOUR_CC] } else { dxgi == words[DXGI] }
        };
        FORMATS.iter().find(is_ours).map(|format| format.2)
    }

    /// The faces that a legacy cube has, if that is not all.
    pub fn some_faces(&self) -> Option<u32> {
        let faces = self.words[CAPS2] & CAPS2_ALL_FACES;
        (self.legacy && faces != 0 && faces != CAPS2_ALL_FACES).then_some(faces)
    }
}

/// Some writers give the header's size wrongly, so the magic number and a small size must do.
pub(super) fn starts(bytes: &[u8]) -> bool {
    matches!(bytes, [b'D', b'D', b'S', b' ', _, 0, 0, 0, ..])
}
