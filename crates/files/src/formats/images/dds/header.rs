//! The words of a DDS header, and the formats that they name.

use field::*;
use halfcast::Format::{F16, F32};

use crate::formats::image::{Order, Pixel};
use crate::io::{Source, word};
use crate::support::{Result, fail};

/// Each format's DXGI number, and its number in a legacy header's FourCC, or zero.
pub(super) const FORMATS: &[(u32, u32, Pixel)] = &[
    (54, 111, Pixel::plain(1, F16)),
    (34, 112, Pixel::plain(2, F16)),
    (10, 113, Pixel::plain(4, F16)),
    (41, 114, Pixel::plain(1, F32)),
    (16, 115, Pixel::plain(2, F32)),
    (6, 0, Pixel::plain(3, F32)),
    (2, 116, Pixel::plain(4, F32)),
    (26, 0, Pixel::R11G11B10F),
    (67, 0, Pixel::RGB9E5),
    (61, 0, Pixel::unorm8(1)),
    (49, 0, Pixel::unorm8(2)),
    (28, 0, Pixel::unorm8(4)),
    (29, 0, Pixel::srgb8(4)),
    (56, 0, Pixel::unorm16(1)),
    (35, 0, Pixel::unorm16(2)),
    (11, 36, Pixel::unorm16(4)),
    (95, 0, Pixel::BC6H),
];

pub(super) const SIGNED_BC6H: u32 = 96;

/// DXGI formats that are read, but never written.
const MORE: &[(u32, Pixel, Order)] = &[
    (87, Pixel::unorm8(4), Order::Bgr),
    (88, Pixel::unorm8(3), Order::Bgrx),
    (91, Pixel::srgb8(4), Order::Bgr),
    (93, Pixel::srgb8(3), Order::Bgrx),
    (SIGNED_BC6H, Pixel::BC6H, Order::Rgb),
    (24, Pixel::unorm16(4), Order::Masked(4, RED_FIRST)),
    (85, Pixel::unorm8(3), Order::Masked(2, [0xF800, 0x7E0, 0x1F, 0])),
    (86, Pixel::unorm8(4), Order::Masked(2, [0x7C00, 0x3E0, 0x1F, 0x8000])),
    (115, Pixel::unorm8(4), Order::Masked(2, [0xF00, 0xF0, 0xF, 0xF000])),
];

/// Each typeless format, and the one that it is read as: floats at 16 and 32 bits, and otherwise unorm.
#[rustfmt::skip]
const TYPELESS: [(u32, u32); 14] = [
    (1, 2), (5, 6), (9, 10), (15, 16), (23, 24), (27, 28), (33, 34), (39, 41), (48, 49), (53, 54), (60, 61), (90, 87), (92, 88), (94, 95),
];

/// What a legacy header gives as bits in a texel, and masks of red, green, blue and alpha.
const MASKED: &[(u32, [u32; 4], Pixel, Order)] = &[
    (32, [u32::MAX, 0, 0, 0], Pixel::plain(1, F32), Order::Rgb),
    (32, [0xFF, 0xFF00, 0xFF_0000, 0xFF00_0000], Pixel::unorm8(4), Order::Rgb),
    (32, [0xFF_0000, 0xFF00, 0xFF, 0xFF00_0000], Pixel::unorm8(4), Order::Bgr),
    (32, [0xFF_0000, 0xFF00, 0xFF, 0], Pixel::unorm8(3), Order::Bgrx),
    (32, [0xFFFF, 0xFFFF_0000, 0, 0], Pixel::unorm16(2), Order::Rgb),
    (24, [0xFF, 0xFF00, 0xFF_0000, 0], Pixel::unorm8(3), Order::Rgb),
    (24, [0xFF_0000, 0xFF00, 0xFF, 0], Pixel::unorm8(3), Order::Bgr),
    (16, [0xFFFF, 0, 0, 0], Pixel::unorm16(1), Order::Rgb),
    (16, [0xFF, 0xFF00, 0, 0], Pixel::unorm8(2), Order::Rgb),
    (16, [0xFF, 0, 0, 0xFF00], Pixel::unorm8(2), Order::Rgb),
    // Some writers count only the bits of the luminance.
    (8, [0xFF, 0, 0, 0xFF00], Pixel::unorm8(2), Order::Rgb),
    (8, [0xFF, 0, 0, 0], Pixel::unorm8(1), Order::Rgb),
    // D3DX wrote these with red and blue the wrong way round, and DirectXTex takes all for its.
    (32, BLUE_FIRST, Pixel::unorm16(4), Order::Masked(4, RED_FIRST)),
    (32, RED_FIRST, Pixel::unorm16(4), Order::Masked(4, BLUE_FIRST)),
];
/// The masks of 10 bits for each colour and 2 for alpha, by the colour in the lowest bits.
const RED_FIRST: [u32; 4] = [0x3FF, 0xF_FC00, 0x3FF0_0000, 0xC000_0000];
const BLUE_FIRST: [u32; 4] = [0x3FF0_0000, 0xF_FC00, 0x3FF, 0xC000_0000];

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

pub(super) const MAGIC: [u32; 2] = [u32::from_le_bytes(*b"DDS "), 124];
pub(super) const FORMAT_BYTES: u32 = 32;
pub(super) const DX10: u32 = u32::from_le_bytes(*b"DX10");
/// Caps, height, width, pitch, pixel format and mip count are set.
pub(super) const USUAL_FLAGS: u32 = 0x2_100F;
pub(super) const HAS_PITCH: u32 = 0x8;
pub(super) const HAS_LINEAR_SIZE: u32 = 0x8_0000;
pub(super) const HAS_DEPTH: u32 = 0x80_0000;
pub(super) const HAS_FOUR_CC: u32 = 0x4;
const HAS_ALPHA: u32 = 0x1;
const IS_RGB: u32 = 0x40;
const IS_LUMINANCE: u32 = 0x2_0000;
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

    /// Whether masks describe it as luminance, with or without alpha.
    pub fn is_grey(&self) -> bool {
        let words = &self.words;
        let has_only_alpha = matches!(words[MASKS], [_, 0, 0, alpha] if alpha != 0);
        words[FOUR_CC] == 0 && (words[FORMAT_FLAGS] & IS_LUMINANCE != 0 || has_only_alpha)
    }

    /// If its format is typeless, the one that it is read as.
    pub fn typed(&self) -> Option<u32> {
        TYPELESS.iter().find(|it| it.0 == self.words[DXGI]).map(|it| it.1)
    }

    /// Unsigned fields of up to 16 bits, under any masks.
    fn masked(&self) -> Option<(Pixel, Order)> {
        let (bits, &[red, green, blue, alpha]) =
            (self.words[BITS], self.words[MASKS].first_chunk()?);
        let alpha = if self.words[FORMAT_FLAGS] & HAS_ALPHA == 0 { 0 } else { alpha };
        let (masks, colours) =
            if self.is_grey() { ([red, alpha, 0, 0], 1) } else { ([red, green, blue, alpha], 3) };
        let is_field = |&mask: &u32| {
            mask == 0 || mask.count_ones() + mask.leading_zeros() + mask.trailing_zeros() == 32
        };
        let (widest, channels) =
            (masks.iter().map(|it| it.count_ones()).max()?, colours + usize::from(alpha != 0));
        let pixel = if widest > 8 { Pixel::unorm16(channels) } else { Pixel::unorm8(channels) };
        let is_sound = matches!(bits, 8 | 16 | 24 | 32)
            && (1..=16).contains(&widest)
            && masks.iter().all(|mask| is_field(mask) && u64::from(*mask) >> bits == 0);
        is_sound.then_some((pixel, Order::Masked(bits as usize / 8, masks)))
    }

    pub fn pixel(&self) -> Option<(Pixel, Order)> {
        let words = &self.words;
        if self.is_depth() {
            return Some((Pixel::plain(1, F32), Order::Rgb));
        } else if words[FOUR_CC] == 0 {
            // The same masks serve for signed and YUV texels.
            let is_unsigned = words[FORMAT_FLAGS] & (IS_RGB | IS_LUMINANCE) != 0;
            let found = MASKED.iter().find(|it| it.0 == words[BITS] && it.1 == words[MASKS]);
            let found =
                found.filter(|it| is_unsigned || it.1[0] == u32::MAX).map(|it| (it.2, it.3));
            return found.or(self.masked().filter(|_| is_unsigned));
        }
        let own = self.typed().unwrap_or(words[DXGI]);
        let is_ours = |&&(dxgi, code, _): &&(u32, u32, Pixel)| {
            if self.legacy { code == words[FOUR_CC] } else { dxgi == own }
        };
        let more = MORE.iter().find(|it| it.0 == own).map(|it| (it.1, it.2));
        FORMATS.iter().find(is_ours).map(|format| (format.2, Order::Rgb)).or(more)
    }

    /// How its masks are read, where programs disagree on that.
    pub fn doubt(&self) -> Option<&'static str> {
        let words = &self.words;
        let has_alpha = self.pixel().is_some_and(|it| it.0.channels == 4);
        match words[MASKS].first_chunk().filter(|_| words[FOUR_CC] == 0)? {
            &(RED_FIRST | BLUE_FIRST) => Some(
                "its red and blue are read against its masks, as D3DX wrote such files; from another writer they are now swapped",
            ),
            _ if has_alpha && words[FORMAT_FLAGS] & HAS_ALPHA == 0 => Some(
                "it has a mask for alpha but not the flag, and alpha is kept; if that is only padding, use --channels rgb",
            ),
            _ => None,
        }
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
