//! What a TIFF image's stored numbers are, and the texels that they become.

use halfcast::{Format, f16};
use tiff::tags::Tag;

use super::directory::{Decoder, checked, kind_of_pixels, number};
use crate::formats::image::Pixel;
use crate::request::Target;
use crate::support::{Result, counted, fail, little_endian};

const UNSIGNED: u16 = 1;
const SIGNED: u16 = 2;
const FLOAT: u16 = 3;
const PALETTE: u16 = 3;

enum Meaning {
    /// Floats, and fractions of 8 or 16 bits.
    Plain,
    /// Values such as heights, which become floats that hold them exactly.
    Whole { is_signed: bool },
    /// The bytes of each index's texel.
    Palette(Vec<Vec<u8>>),
}

pub(super) struct Samples {
    pub bits: u16,
    /// The channels that are read, each in whole bytes.
    pub stored: Pixel,
    pub pixel: Pixel,
    meaning: Meaning,
}

/// A palette has 16 bits a colour, of which most use only 8.
fn palette(decoder: &mut Decoder<'_>, bits: u16) -> Result<(Pixel, Meaning)> {
    let (mut colours, len) = (checked(decoder.get_tag_u16_vec(Tag::ColorMap))?, 1_usize << bits);
    if colours.len() != 3 * len {
        fail!(Invalid, "its palette does not have {len} colours");
    }
    // Some writers store 8 bits as they are. libtiff tells that in the same way.
    if colours.iter().all(|&it| it < 256) {
        colours.iter_mut().for_each(|it| *it *= 257);
    }
    let is_narrow =
        colours.iter().all(|it| it % 257 == 0) || colours.iter().all(|it| it % 256 == 0);
    let texel = |index: usize| {
        (0..3)
            .flat_map(|it| {
                colours[it * len + index].to_le_bytes().into_iter().skip(is_narrow.into())
            })
            .collect()
    };
    Ok((
        if is_narrow { Pixel::unorm8(3) } else { Pixel::unorm16(3) },
        Meaning::Palette((0..len).map(texel).collect()),
    ))
}

impl Samples {
    /// The channel after the colours is alpha, whatever it is marked as. Three or four grey ones are colours,
    /// as GDAL writes those, unless the second is marked as alpha.
    pub fn new(decoder: &mut Decoder<'_>, count: usize) -> Result<Self> {
        let (bits, kind) = (
            number(decoder, Tag::BitsPerSample, 1)?,
            number(decoder, Tag::SampleFormat, UNSIGNED)?,
        );
        let interpretation = number(decoder, Tag::PhotometricInterpretation, 1)?;
        let channels = match (interpretation, count) {
            (0 | 1, 2..) if number(decoder, Tag::ExtraSamples, 0)? != 0 => 2,
            (0 | 1, ..=4) | (2, 3..) | (PALETTE, 1) => count.min(4),
            _ => fail!(
                Unsupported,
                "its pixels are {}, with {}; grey and RGB are read, with or without alpha",
                kind_of_pixels(interpretation),
                counted(count as u64, "channel")
            ),
        };
        let floats = |format| Pixel::plain(channels, format);
        let stored = match (kind, bits) {
            (UNSIGNED, 1 | 2 | 4 | 8) | (SIGNED, 8) => Pixel::unorm8(channels),
            (UNSIGNED | SIGNED, 16) => Pixel::unorm16(channels),
            (FLOAT, 16) => floats(Format::F16),
            (UNSIGNED | SIGNED | FLOAT, 32) => floats(Format::F32),
            (FLOAT, 64) => floats(Format::F64),
            _ => {
                let kinds = [
                    "of no stated type",
                    "integers",
                    "signed integers",
                    "floats",
                    "of no stated type",
                ];
                let kind = kinds.get(usize::from(kind)).unwrap_or(&"complex numbers");
                fail!(
                    Unsupported,
                    "its values are {kind} of {bits} bits; integers of 1, 2, 4, 8, 16 and 32 are read, and floats of 16, 32 and 64"
                )
            }
        };
        let (pixel, meaning) = match (kind, bits) {
            (UNSIGNED, ..=16) if interpretation == PALETTE => palette(decoder, bits)?,
            _ if interpretation == PALETTE => fail!(
                Unsupported,
                "its indices into a palette are not unsigned integers of up to 16 bits"
            ),
            (SIGNED, ..=16) => (floats(Format::F32), Meaning::Whole { is_signed: true }),
            (SIGNED | UNSIGNED, 32) => {
                (floats(Format::F64), Meaning::Whole { is_signed: kind == SIGNED })
            }
            _ => (stored, Meaning::Plain),
        };
        Ok(Self { bits, stored, pixel, meaning })
    }

    pub fn has_palette(&self) -> bool {
        matches!(self.meaning, Meaning::Palette(_))
    }

    pub fn type_name(&self) -> String {
        match self.meaning {
            Meaning::Whole { is_signed } => {
                format!("{}int{}", if is_signed { "" } else { "u" }, self.bits)
            }
            _ => self.pixel.format.name().to_owned(),
        }
    }

    /// What a number of fewer than 8 bits is multiplied by, so that a fraction stays the same.
    pub fn step(&self) -> u8 {
        if self.bits < 8 && !self.has_palette() { 255 / ((1 << self.bits) - 1) } else { 1 }
    }

    /// The stored bytes of one value, and then zeros. None if none can be that.
    pub fn store(&self, value: f64) -> Option<[u8; 8]> {
        let bits = match (&self.meaning, self.stored.format) {
            (Meaning::Plain, Target::Format(Format::F16)) => f16::from_f64(value).to_bits().into(),
            (Meaning::Plain, Target::Format(Format::F32)) => (value as f32).to_bits().into(),
            (Meaning::Plain, Target::Format(Format::F64)) => value.to_bits(),
            (meaning, _) => {
                let count = (1_u64 << self.bits) as f64;
                let least = if matches!(meaning, Meaning::Whole { is_signed: true }) {
                    -count / 2.0
                } else {
                    0.0
                };
                let fits = value.fract() == 0.0 && (least..least + count).contains(&value);
                fits.then(|| value.rem_euclid(count) as u64 * u64::from(self.step()))?
            }
        };
        Some(bits.to_le_bytes())
    }

    /// The texels of whole stored values.
    pub fn texels<'a>(&self, stored: &'a [u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
        let size = self.stored.size() / self.stored.channels;
        let numbers = stored.chunks_exact(size).map(|it| little_endian(it) as i64);
        buffer.clear();
        match self.meaning {
            Meaning::Plain => return stored,
            Meaning::Palette(ref texels) => {
                numbers.for_each(|index| buffer.extend(&texels[index as usize]))
            }
            Meaning::Whole { is_signed } => {
                let unused = if is_signed { 64 - 8 * size } else { 0 };
                for number in numbers.map(|it| it << unused >> unused) {
                    match size {
                        4 => buffer.extend((number as f64).to_le_bytes()),
                        _ => buffer.extend((number as f32).to_le_bytes()),
                    }
                }
            }
        }
        buffer
    }
}
