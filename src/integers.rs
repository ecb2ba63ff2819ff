//! Integer texels, which stand for values from 0 to 1, to and from the float formats.

use halfcast_kernels::integers::{Coding, Decoder, TILE, Wide, encode_doubles, encode_singles};
use halfcast_kernels::{Output, Scratch, Stores, shuffle};

use crate::converter::{same_length, values};
use crate::job::Job;
use crate::names::names;
use crate::rules::Rules;
use crate::{Converter, Counts, Error, Format, threads};

/// Integers that stand for values from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IntegerFormat {
    /// A byte n stands for n/255.
    Unorm8,
    /// A 16-bit n stands for n/65535.
    Unorm16,
    /// A byte n stands for the value of the sRGB curve at n/255.
    Srgb8,
    /// Texels of four bytes: three of `Srgb8`, and an alpha of `Unorm8`.
    Srgba8,
}

names! {
    IntegerFormat, "integer format",
    Unorm8 => "unorm8",
    Unorm16 => "unorm16",
    Srgb8 => "srgb8",
    Srgba8 => "srgba8",
}

impl core::str::FromStr for IntegerFormat {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Self::by_name(text).ok_or(Error::UnknownName { kind: Self::NAMES.0, names: Self::NAMES.1 })
    }
}

impl IntegerFormat {
    /// Bytes in a value.
    pub const fn size(self) -> usize {
        if matches!(self, Self::Unorm16) { 2 } else { 1 }
    }

    fn coding(self) -> Coding {
        match self {
            Self::Unorm8 => Coding::Unorm8,
            Self::Unorm16 => Coding::Unorm16,
            Self::Srgb8 => Coding::Srgb8,
            Self::Srgba8 => Coding::Srgba8,
        }
    }

    fn values(self, buffer: &[u8]) -> Result<usize, Error> {
        match (self, buffer.len()) {
            (Self::Unorm16, bytes) if bytes % 2 == 1 => {
                Err(Error::BufferTooSmall { needed: bytes + 1, bytes })
            }
            (Self::Unorm16, bytes) => Ok(bytes / 2),
            (_, bytes) => Ok(bytes),
        }
    }
}

/// A tile of floats, and one of codes in a foreign byte order.
type Tiles = (Scratch<{ TILE * size_of::<f64>() }>, Scratch<{ TILE * size_of::<u16>() }>);

impl Converter {
    /// Converts integers to the values that they stand for. The exact value is rounded once, by the
    /// converter's rounding.
    ///
    /// # Errors
    /// If a buffer ends within a value, or they hold different numbers of values.
    ///
    /// ```
    /// use halfcast::{Converter, Format, IntegerFormat};
    ///
    /// let mut rgba = [0; 8];
    /// Converter::new().decode_integers(IntegerFormat::Srgba8, &[0, 188, 255, 188], Format::F16, &mut rgba)?;
    /// assert_eq!(rgba, [0x0000_u16, 0x3806, 0x3C00, 0x39E6].map(u16::to_le_bytes).as_flattened());
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn decode_integers(
        &self,
        from: IntegerFormat,
        src: &[u8],
        to: Format,
        dst: &mut [u8],
    ) -> Result<Counts, Error> {
        same_length(from.values(src)?, values(to, dst)?)?;
        let direction = self.rules.direction();
        let (wide, format) = match to {
            Format::F64 => (Wide::Double(direction), to),
            Format::F32 => (Wide::Single(direction), to),
            _ => (Wide::Odd, Format::F32),
        };
        // Only the 8-bit formats can lose a value.
        let job = self.job(format, to, to.size() == 1);
        let (swap, job) = (job.swap_source, Job { swap_source: false, ..job });
        let is_direct = format == to && !job.swap_target;
        let decoder = Decoder::new(from.coding(), wide);
        // What needs no scratch space gains nothing from short tiles.
        let tile = if is_direct && !swap { 64 * TILE } else { TILE };
        let counts = self.tiles(tile, src, from.size(), dst, to.size(), |src, dst, scratch| {
            let (floats, swapped) = scratch;
            let src = if swap {
                let swapped = swapped.take(src.len());
                shuffle::swap_bytes(from.size(), src, Output::new(swapped));
                swapped
            } else {
                src
            };
            if is_direct {
                decoder.decode(src, dst);
                return Counts::default();
            }
            let floats = floats.take((src.len() >> from.size().ilog2()) * format.size());
            decoder.decode(src, Output::new(floats));
            job.serial(floats, dst, Stores::Cached)
        });
        let underflowed = if job.count { counts.underflowed } else { 0 };
        Ok(Counts {
            values: (src.len() >> from.size().ilog2()) as u64,
            underflowed,
            ..Counts::default()
        })
    }

    /// Converts values to the nearest integers, whatever the converter's rules, and counts what was
    /// clamped: finite values above 1 as `overflowed`, and values below 0 as `negatives`. A NaN becomes 0.
    ///
    /// # Errors
    /// If a buffer ends within a value, or they hold different numbers of values.
    ///
    /// ```
    /// use halfcast::{Converter, Format, IntegerFormat};
    ///
    /// let (light, mut codes) = ([-1.0_f32, 0.5, 7.0].map(f32::to_le_bytes), [0; 3]);
    /// let counts =
    ///     Converter::new().encode_integers(Format::F32, light.as_flattened(), IntegerFormat::Srgb8, &mut codes)?;
    /// assert_eq!((codes, counts.negatives, counts.overflowed), ([0, 188, 255], 1, 1));
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn encode_integers(
        &self,
        from: Format,
        src: &[u8],
        to: IntegerFormat,
        dst: &mut [u8],
    ) -> Result<Counts, Error> {
        same_length(values(from, src)?, to.values(dst)?)?;
        let format = if from == Format::F64 { from } else { Format::F32 };
        let encode = if from == Format::F64 { encode_doubles } else { encode_singles };
        let job = self.job(from, format, false);
        let (swap, job) = (job.swap_target, Job { swap_target: false, rules: Rules::IEEE, ..job });
        Ok(self.tiles(TILE, src, from.size(), dst, to.size(), |src, dst, (floats, codes)| {
            let len = src.len() >> from.size_log2();
            let src = if from != format || job.swap_source {
                let floats = floats.take(len * format.size());
                job.serial(src, Output::new(floats), Stores::Cached);
                floats
            } else {
                src
            };
            if !swap {
                return Counts::new(len, encode(to.coding(), src, dst));
            }
            let codes = codes.take(len * to.size());
            let tally = encode(to.coding(), src, Output::new(codes));
            shuffle::swap_bytes(to.size(), codes, dst);
            Counts::new(len, tally)
        }))
    }

    /// Does `work` on each `tile` of values of two buffers, whose values have the sizes given with them.
    fn tiles(
        &self,
        tile: usize,
        src: &[u8],
        from: usize,
        dst: &mut [u8],
        to: usize,
        work: impl Fn(&[u8], Output<'_>, &mut Tiles) -> Counts + Sync,
    ) -> Counts {
        let piece = |(src, dst): (&[u8], Output<'_>)| {
            let mut scratch = Tiles::default();
            if src.len() <= tile * from {
                return work(src, dst, &mut scratch);
            }
            let tiles = src.chunks(tile * from).zip(dst.pieces(tile * to));
            tiles.map(|(src, dst)| work(src, dst, &mut scratch)).sum()
        };
        match threads::piece_size(self.parallel, src.len().saturating_add(dst.len())) {
            None => piece((src, Output::new(dst))),
            Some(size) => {
                let len = (size / (from + to)).next_multiple_of(TILE);
                threads::spread(
                    src.chunks(len * from).zip(Output::new(dst).pieces(len * to)),
                    piece,
                )
            }
        }
    }
}
