//! What a texel is made of, and how stored texels are handed on.

use halfcast::{Format, IntegerFormat, Texel};

use super::{Emit, Shape};
use crate::request::Target;
use crate::support::{BLOCK, Result, little_endian, resize};

/// What a texel is made of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Pixel {
    pub channels: usize,
    pub format: Target,
}

impl Pixel {
    pub const R11G11B10F: Self = Self { channels: 3, format: Target::R11G11B10F };
    pub const RGB9E5: Self = Self { channels: 3, format: Target::Rgb9E5 };

    pub const BC6H: Self = Self { channels: 3, format: Target::Bc6h };

    pub const fn unorm8(channels: usize) -> Self {
        Self { channels, format: Target::Unorm8 }
    }

    pub const fn unorm16(channels: usize) -> Self {
        Self { channels, format: Target::Unorm16 }
    }

    pub const fn srgb8(channels: usize) -> Self {
        Self { channels, format: Target::Srgb8 }
    }

    pub const fn plain(channels: usize, format: Format) -> Self {
        Self { channels, format: Target::Format(format) }
    }

    /// Its layout, if it is packed.
    pub fn packed(self) -> Option<Texel> {
        match self.format {
            Target::R11G11B10F => Some(Texel::R11G11B10F),
            Target::Rgb9E5 => Some(Texel::Rgb9E5),
            _ => None,
        }
    }

    /// The format of a channel, once unpacked or decoded.
    pub fn unpacked(self) -> Format {
        match self.format {
            Target::Format(format) => format,
            Target::Bc6h => Format::F16,
            Target::R11G11B10F | Target::Rgb9E5 => Format::F32,
            _ => Format::F64,
        }
    }

    /// Bytes in a texel, or in a block of BC6H.
    pub fn size(self) -> usize {
        let channel = integers(self.format).map_or(self.unpacked().size(), IntegerFormat::size);
        match self.format {
            Target::Bc6h => BLOCK_BYTES,
            _ => self.packed().map_or(self.channels * channel, Texel::size),
        }
    }

    /// Bytes in one surface of a level.
    pub fn bytes(self, shape: Shape, level: u32) -> u64 {
        let side = if self == Self::BC6H { BLOCK_SIDE as u64 } else { 1 };
        let [width, height, depth] = shape.sides(level);
        width.div_ceil(side) * height.div_ceil(side) * depth * self.size() as u64
    }
}

/// The engine's name for a target of integers.
pub(crate) fn integers(format: Target) -> Option<IntegerFormat> {
    match format {
        Target::Unorm8 => Some(IntegerFormat::Unorm8),
        Target::Unorm16 => Some(IntegerFormat::Unorm16),
        Target::Srgb8 => Some(IntegerFormat::Srgb8),
        _ => None,
    }
}

/// Texels on the side of a block of BC6H, and its bytes.
pub(crate) const BLOCK_SIDE: usize = 4;
pub(crate) const BLOCK_BYTES: usize = 16;

/// How a container stores texels that are not simply in the order R, G, B, A.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Rgb,
    Bgr,
    /// With a fourth byte that means nothing.
    Bgrx,
    /// As fields of a word of so many bytes, with a mask for each channel. They become the nearest codes.
    Masked(usize, [u32; 4]),
}

impl Order {
    /// Bytes in a texel as it is stored.
    pub fn size(self, pixel: Pixel) -> usize {
        if let Self::Masked(size, _) = self {
            size
        } else {
            pixel.size() + usize::from(self == Self::Bgrx)
        }
    }

    /// As [`emit_from`], with red first.
    pub fn emit_from(
        self,
        reader: &mut dyn std::io::Read,
        len: u64,
        pixel: Pixel,
        emit: Emit<'_>,
    ) -> Result<()> {
        let (size, mut turned) = (self.size(pixel), Vec::new());
        if self == Self::Rgb {
            return emit_from(reader, len, size, emit);
        }
        emit_from(reader, len, size, &mut |stored| {
            let turned = resize(&mut turned, stored.len() / size * pixel.size())?;
            for (new, old) in turned.chunks_exact_mut(pixel.size()).zip(stored.chunks_exact(size)) {
                if let Self::Masked(_, masks) = self {
                    unmask(old, masks, new.chunks_exact_mut(pixel.size() / pixel.channels));
                } else {
                    new.copy_from_slice(&old[..pixel.size()]);
                    new.swap(0, 2);
                }
            }
            emit(turned)
        })
    }
}

fn unmask<'a>(stored: &[u8], masks: [u32; 4], channels: impl Iterator<Item = &'a mut [u8]>) {
    let word = little_endian(stored);
    for (channel, mask) in channels.zip(masks.map(u64::from)) {
        let largest = (1 << (8 * channel.len())) - 1;
        let code = ((word & mask) * largest + mask / 2).checked_div(mask).unwrap_or(0);
        channel.copy_from_slice(&code.to_le_bytes()[..channel.len()]);
    }
}

/// Hands `len` bytes of texels on from a reader, a block at a time.
pub(crate) fn emit_from(
    reader: &mut dyn std::io::Read,
    len: u64,
    texel: usize,
    emit: Emit<'_>,
) -> Result<()> {
    let step = (BLOCK / texel * texel) as u64;
    let mut block = vec![0; len.min(step) as usize];
    for start in (0..len).step_by(step as usize) {
        let block = &mut block[..(len - start).min(step) as usize];
        reader.read_exact(block)?;
        emit(block)?;
    }
    Ok(())
}
