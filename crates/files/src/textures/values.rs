//! Gives the values that stored texels stand for, as floats.

use bytemuck::cast_slice_mut;
use halfcast::{Converter, Counts, Endian, Format, IntegerFormat, Nan, Rows, Texel};

use crate::formats::colour::Curve;
use crate::formats::{Pixel, integers};
use crate::support::{Result, room};

/// Changes no value that its target holds.
pub(super) const EXACT: Converter = Converter::new().nan(Nan::Preserve).parallel(false);

/// What texels of one kind stand for.
pub(super) struct Values {
    pub pixel: Pixel,
    /// For integers, the value of each code as a little-endian f64: that of colour, and that of alpha.
    tables: [Vec<[u8; 8]>; 2],
    alpha: Option<usize>,
}

/// An f64 is so near to the exact value that both round alike to any narrower format.
fn table(format: IntegerFormat, curve: Curve) -> Result<Vec<[u8; 8]>> {
    let (size, is_byte) = (format.size(), format.size() == 1);
    let codes = (0..1_u32 << (8 * size)).flat_map(|code| code.to_le_bytes().into_iter().take(size));
    let (format, curve) = match (is_byte, curve) {
        (true, Curve::Srgb) => (IntegerFormat::Srgb8, Curve::Linear),
        (true, _) => (IntegerFormat::Unorm8, curve),
        _ => (format, curve),
    };
    let mut table = vec![[0; 8]; 1 << (8 * size)];
    EXACT.decode_integers(
        format,
        &codes.collect::<Vec<u8>>(),
        Format::F64,
        table.as_flattened_mut(),
    )?;
    table.iter_mut().for_each(|it| *it = curve.apply(f64::from_le_bytes(*it)).to_le_bytes());
    Ok(table)
}

impl Values {
    /// Integers lie on `curve`, but for the channel `alpha`.
    pub fn new(pixel: Pixel, curve: Curve, alpha: Option<usize>) -> Result<Self> {
        let tables = match integers(pixel.format) {
            Some(format) => [table(format, curve)?, table(format, Curve::Linear)?],
            None => Default::default(),
        };
        Ok(Self { pixel, tables, alpha })
    }

    pub fn floats(channels: usize, format: Format) -> Self {
        Self { pixel: Pixel::plain(channels, format), tables: Default::default(), alpha: None }
    }

    /// The texels with each channel as [`Pixel::unpacked`] has it.
    pub fn unpack<'a>(&self, texels: &'a [u8], scratch: &'a mut Vec<u8>) -> Result<&'a [u8]> {
        let (count, plain) = (
            texels.len() / self.pixel.size(),
            Pixel::plain(self.pixel.channels, self.pixel.unpacked()),
        );
        if plain == self.pixel {
            return Ok(texels);
        }
        let values = room(scratch, count * plain.size())?;
        if let Some(packed) = self.pixel.packed() {
            EXACT.convert_pixels(
                packed,
                texels,
                Texel::Rgb(Format::F32),
                values,
                Rows::new(count, 1),
                1.0,
            )?;
        } else if self.pixel.size() == self.pixel.channels {
            self.look_up(texels, usize::from, values.as_chunks_mut().0);
        } else {
            self.look_up(
                texels.as_chunks().0,
                |it| u16::from_le_bytes(it).into(),
                values.as_chunks_mut().0,
            );
        }
        Ok(values)
    }

    fn look_up<C: Copy>(&self, codes: &[C], index: impl Fn(C) -> usize, values: &mut [[u8; 8]]) {
        let ([colour, alpha], channels) = (&self.tables, self.pixel.channels);
        values.iter_mut().zip(codes).for_each(|(value, &code)| *value = colour[index(code)]);
        if let Some(at) = self.alpha {
            for (values, codes) in
                values.chunks_exact_mut(channels).zip(codes.chunks_exact(channels))
            {
                values[at] = alpha[index(codes[at])];
            }
        }
    }

    /// Makes `values` those of the texels, as numbers that can be worked with.
    pub fn read<T: halfcast::Element>(
        &self,
        texels: &[u8],
        values: &mut Vec<T>,
        scratch: &mut Vec<u8>,
    ) -> Result<Counts> {
        let (unpacked, from) = (self.unpack(texels, scratch)?, self.pixel.unpacked());
        values.resize(unpacked.len() / from.size(), T::zeroed());
        Ok(EXACT.target_endian(Endian::NATIVE).convert_bytes(
            from,
            unpacked,
            T::FORMAT,
            cast_slice_mut(values),
        )?)
    }
}

/// Turns numbers into texels of f64, in place.
pub(super) fn as_texels(values: &mut [f64]) -> &[u8] {
    let words: &mut [u64] = cast_slice_mut(values);
    words.iter_mut().for_each(|word| *word = word.to_le());
    cast_slice_mut(words)
}

/// In a mean, an infinity counts as the largest half, so that it does not spread.
pub(super) fn bounded(value: f64) -> f64 {
    if value.is_infinite() { halfcast::f16::MAX.to_f64().copysign(value) } else { value }
}
