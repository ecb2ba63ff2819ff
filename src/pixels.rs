//! Texels: adding and dropping alpha, and the packed formats, fused with the conversion.

use halfcast_kernels::{Output, PLANE, Planes, Spec, Stores, shuffle};

use crate::job::{Job, SCRATCH};
use crate::{Converter, Counts, Error, Format, Rows};

/// The layout of a pixel.
///
/// The packed formats have no sign: a value below zero, −∞ too, becomes zero and is counted in
/// [`Counts::negatives`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Texel {
    /// Red, green and blue values.
    Rgb(Format),
    /// Red, green, blue and alpha values.
    Rgba(Format),
    /// Unsigned floats of 11, 11 and 10 bits in a 32-bit word, red lowest: up to 65024, and 64512
    /// for blue. The converter's rules apply as to any IEEE format.
    R11G11B10F,
    /// Three 9-bit mantissas, red lowest, and a shared 5-bit exponent in a 32-bit word: up to 65408.
    /// Its specification fixes the encoding, whatever the converter's rules: halves round up, a NaN
    /// becomes zero, and overflows and +∞ become the largest value.
    Rgb9E5,
}

impl Texel {
    /// Bytes in a texel.
    pub const fn size(self) -> usize {
        match self {
            Self::Rgb(format) => 3 * format.size(),
            Self::Rgba(format) => 4 * format.size(),
            Self::R11G11B10F | Self::Rgb9E5 => size_of::<u32>(),
        }
    }

    /// The format in which the channels enter or leave a conversion.
    const fn format(self) -> Format {
        match self {
            Self::Rgb(format) | Self::Rgba(format) => format,
            Self::R11G11B10F | Self::Rgb9E5 => Format::F32,
        }
    }
}

impl Converter {
    /// Converts a rectangle of texels, and counts what was lost. The target is written once and
    /// never read, so it may be mapped GPU memory.
    ///
    /// If only the target has alpha, that is `alpha`; if only the source has, it is dropped. Neither
    /// is counted.
    ///
    /// # Errors
    /// If a pitch is shorter than its row, or a buffer ends before its last row.
    ///
    /// ```
    /// use halfcast::{Converter, Format, Rows, Texel};
    ///
    /// let rgb = [1.0_f32, 0.5, 0.0].map(f32::to_le_bytes);
    /// let (from, to) = (Texel::Rgb(Format::F32), Texel::Rgba(Format::F16));
    /// let mut rgba = [0; 8];
    /// Converter::new().convert_pixels(from, rgb.as_flattened(), to, &mut rgba, Rows::new(1, 1), 1.0)?;
    /// assert_eq!(rgba, [0x00, 0x3C, 0x00, 0x38, 0x00, 0x00, 0x00, 0x3C]);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn convert_pixels(
        &self,
        from: Texel,
        src: &[u8],
        to: Texel,
        dst: &mut [u8],
        rows: Rows,
        alpha: f64,
    ) -> Result<Counts, Error> {
        let grid = rows.fit((from.size(), to.size()), src, dst)?;
        let job = self.job(from.format(), to.format(), true);
        if let (Texel::Rgb(_), Texel::Rgb(_)) | (Texel::Rgba(_), Texel::Rgba(_)) = (from, to) {
            let worker = move |src: &[u8], dst: Output<'_>| job.serial(src, dst, Stores::Cached);
            return Ok(grid.walk(self.parallel, (src, dst), || worker));
        }

        let mut filler = [0; size_of::<f64>()];
        let filler = &mut filler[..job.to.size()];
        Job { from: Format::F64, swap_source: false, ..job }
            .run(&alpha.to_ne_bytes(), Output::new(filler));
        let route = Route { job, from, to, alpha: filler };
        // Between plain channels a turn can be longer than a plane.
        let widest = 3 * job.from.size().max(job.to.size());
        let plain =
            matches!((from, to), (Texel::Rgb(_), Texel::Rgba(_)) | (Texel::Rgba(_), Texel::Rgb(_)));
        let texels = if plain { SCRATCH / widest / PLANE * PLANE } else { PLANE };
        Ok(grid.walk(self.parallel, (src, dst), || {
            let mut scratch = [[0; SCRATCH]; 2];
            move |src: &[u8], dst: Output<'_>| {
                let turns = src.chunks(texels * from.size()).zip(dst.pieces(texels * to.size()));
                turns.map(|(src, dst)| route.convert(src, dst, &mut scratch)).sum()
            }
        }))
    }
}

/// The way from one layout to another, by way of RGB.
#[derive(Clone, Copy)]
struct Route<'a> {
    job: Job,
    from: Texel,
    to: Texel,
    /// One value, as it is to be stored.
    alpha: &'a [u8],
}

const WORD: usize = size_of::<u32>();

impl Route<'_> {
    /// Converts as many texels as fit in the scratch space.
    fn convert(
        self,
        src: &[u8],
        dst: Output<'_>,
        [first, second]: &mut [[u8; SCRATCH]; 2],
    ) -> Counts {
        let (mut job, values) = (self.job, 3 * (src.len() / self.from.size()));
        let rgb = match self.from {
            Texel::Rgb(_) => src,
            Texel::Rgba(format) => {
                shuffle::drop_alpha(format.size(), src, Output::new(first));
                &first[..values * format.size()]
            }
            Texel::R11G11B10F | Texel::Rgb9E5 => {
                job.swap_source = false;
                first[..size_of::<Planes>()].copy_from_slice(&self.unpack(src));
                &first[..values * WORD]
            }
        };
        match self.to {
            Texel::Rgb(_) => job.serial(rgb, dst, Stores::Cached),
            Texel::Rgba(format) => {
                let converted = &mut second[..values * format.size()];
                let counts = job.serial(rgb, Output::new(converted), Stores::Cached);
                shuffle::add_alpha(self.alpha, converted, dst);
                counts
            }
            Texel::R11G11B10F | Texel::Rgb9E5 => Self { job, ..self }.pack(rgb, dst, second),
        }
    }

    /// Up to a plane of packed texels as RGB f32.
    fn unpack(self, src: &[u8]) -> Planes {
        let mut words = [0; PLANE * WORD];
        copy_values(src, Output::new(&mut words), WORD, self.job.swap_source);
        let (mut planes, mut rgb) = ([0; size_of::<Planes>()], [0; size_of::<Planes>()]);
        match self.from {
            Texel::Rgb9E5 => self.job.backend.unpack_shared(&words, &mut planes),
            _ => self.job.backend.unpack_floats(&words, &mut planes),
        }
        shuffle::from_planes(&planes, &mut rgb);
        rgb
    }

    /// Packs up to a plane of RGB texels. A short one is padded with zeros, which add to no count.
    fn pack(self, rgb: &[u8], dst: Output<'_>, padded: &mut [u8; SCRATCH]) -> Counts {
        let Job { backend, from, rules, swap_source, swap_target, .. } = self.job;
        copy_values(rgb, Output::new(padded), from.size(), swap_source);
        padded[rgb.len()..3 * PLANE * from.size()].fill(0);
        let (mut singles, mut planes) = ([0; size_of::<Planes>()], [0; size_of::<Planes>()]);
        backend.widen(from.spec(), padded, Output::new(&mut singles));
        shuffle::to_planes(&singles, &mut planes);

        let (values, mut words) = (rgb.len() / from.size(), [0; PLANE * WORD]);
        let tally = if self.to == Texel::Rgb9E5 {
            backend.pack_shared(&planes, Output::new(&mut words))
        } else {
            // From a format to itself, the rule `Quiet` copies a NaN's bits.
            let source = |target: Spec| if self.from == self.to { target } else { from.spec() };
            let conversions =
                [Spec::F11, Spec::F10].map(|target| rules.conversion(source(target), target));
            backend.pack_floats(&conversions, &planes, Output::new(&mut words))
        };
        copy_values(&words[..values / 3 * WORD], dst, WORD, swap_target);
        Counts::new(values, tally)
    }
}

fn copy_values(src: &[u8], dst: Output<'_>, size: usize, swap: bool) {
    if swap { shuffle::swap_bytes(size, src, dst) } else { dst.write(src) }
}
