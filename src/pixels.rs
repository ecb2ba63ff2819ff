//! Texels: adding and dropping alpha, and the packed formats, fused with the conversion.

use halfcast_kernels::strided::Axis;
use halfcast_kernels::{Output, Scratch, Spec, Stores, TEXEL_GROUP, shuffle};

use crate::job::{Job, SCRATCH};
use crate::strided::{Items, Worker};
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

    /// How many texels there are in so many bytes. Only constants are divided by, which is quick.
    #[inline(always)]
    fn count(self, bytes: usize) -> usize {
        match self {
            Self::Rgb(format) => (bytes >> format.size_log2()) / 3,
            Self::Rgba(format) => (bytes >> format.size_log2()) / 4,
            Self::R11G11B10F | Self::Rgb9E5 => bytes / size_of::<u32>(),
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
        let texel_sizes = [from.size(), to.size()];
        let (mut sizes, mut axis) = rows.fit(texel_sizes, src, dst)?;
        let job = self.job(from.format(), to.format(), true);
        if let (Texel::Rgb(_), Texel::Rgb(_)) | (Texel::Rgba(_), Texel::Rgba(_)) = (from, to) {
            let items = Items { sizes, axes: axis.as_mut_slice(), firsts: [0; 2] };
            return Ok(items.convert_values(job, src, dst));
        }

        let mut filler = [0; size_of::<f64>()];
        if let Texel::Rgba(format) = to {
            let job = Job { swap_source: false, ..job.between(Format::F64, format) };
            job.serial(
                &alpha.to_ne_bytes(),
                Output::new(&mut filler[..format.size()]),
                Stores::Cached,
            );
        }
        let mut axis = axis.unwrap_or_else(|| {
            // With no padding each texel is an item, so that threads can share a single row.
            let [source, target] = texel_sizes.map(|size| size as isize);
            sizes = texel_sizes;
            Axis { len: rows.area(), source, target }
        });
        let items = Items { sizes, axes: core::slice::from_mut(&mut axis), firsts: [0; 2] };
        Ok(items.convert(self.parallel, src, dst, || Route {
            job,
            from,
            to,
            alpha: filler,
            first: Scratch::default(),
            second: Scratch::default(),
        }))
    }
}

/// The way from one layout to another, by way of RGB.
struct Route {
    job: Job,
    from: Texel,
    to: Texel,
    /// One value, as it is to be stored.
    alpha: [u8; size_of::<f64>()],
    first: Scratch<SCRATCH>,
    second: Scratch<SCRATCH>,
}

const WORD: usize = size_of::<u32>();

impl Worker for Route {
    const WIDE: usize = 2048;

    fn convert(&mut self, mut src: &[u8], mut dst: Output<'_>) -> Counts {
        // As many texels at a time as fit in the scratch space with four channels.
        let widest = self.job.from.size_log2().max(self.job.to.size_log2());
        let (most, mut counts, mut written) = (SCRATCH >> (2 + widest), Counts::default(), 0);
        while !src.is_empty() {
            let texels = self.from.count(src.len()).min(most);
            let (read, end) = (texels * self.from.size(), written + texels * self.to.size());
            counts += self.convert_texels(texels, &src[..read], dst.part(written..end));
            (src, written) = (&src[read..], end);
        }
        counts
    }
}

impl Route {
    #[inline(always)]
    fn convert_texels(&mut self, texels: usize, src: &[u8], dst: Output<'_>) -> Counts {
        let Self { mut job, from, to, alpha, ref mut first, ref mut second } = *self;
        let (values, is_packed) = (3 * texels, matches!(to, Texel::R11G11B10F | Texel::Rgb9E5));
        let (size, padded) = (job.from.size(), texels.next_multiple_of(TEXEL_GROUP));
        if is_packed && let Texel::Rgb(format) | Texel::Rgba(format) = from {
            let has_alpha = matches!(from, Texel::Rgba(_));
            let mut singles = src;
            if format != Format::F32 || job.swap_source {
                let all = (3 + usize::from(has_alpha)) * padded;
                let (src, wide) = (
                    native_and_padded(src, size, job.swap_source, all, first),
                    second.take(all * WORD),
                );
                job.backend.widen(format.spec(), src, Output::new(wide));
                singles = wide;
            }
            let planes = first.take(3 * padded * WORD);
            let to_planes =
                if has_alpha { shuffle::to_planes::<4> } else { shuffle::to_planes::<3> };
            to_planes(singles, planes);
            return pack(job, from, to, planes, dst, second);
        }

        let rgb = match from {
            Texel::Rgb(_) => src,
            Texel::Rgba(_) => {
                let rgb = first.take(values * size);
                shuffle::drop_alpha(size, src, Output::new(rgb));
                rgb
            }
            Texel::R11G11B10F | Texel::Rgb9E5 => {
                let words = native_and_padded(src, WORD, job.swap_source, padded, first);
                let planes = second.take(3 * padded * WORD);
                match from {
                    Texel::Rgb9E5 => job.backend.unpack_shared(words, Output::new(planes)),
                    _ => job.backend.unpack_floats(words, Output::new(planes)),
                }
                if is_packed {
                    return pack(job, from, to, planes, dst, first);
                }
                let rgb = first.take(values * WORD);
                shuffle::from_planes(planes, Output::new(rgb));
                job.swap_source = false;
                rgb
            }
        };
        if let Texel::Rgba(format) = to {
            let converted = second.take(values * format.size());
            let counts = job.serial(rgb, Output::new(converted), Stores::Cached);
            shuffle::add_alpha(&alpha[..format.size()], converted, dst);
            return counts;
        }
        job.serial(rgb, dst, Stores::Cached)
    }
}

/// The values of `src` in the CPU's byte order, and zeros after them up to so many `values`. Zeros add
/// to no count.
#[inline(always)]
fn native_and_padded<'a>(
    src: &'a [u8],
    size: usize,
    swap: bool,
    values: usize,
    scratch: &'a mut Scratch<SCRATCH>,
) -> &'a [u8] {
    if !swap && src.len() == values * size {
        return src;
    }
    let copy = scratch.take(values * size);
    copy_values(src, Output::new(copy), size, swap);
    copy[src.len()..].fill(0);
    copy
}

/// Packs planes of f32, whose padding `dst` has no room for.
fn pack(
    job: Job,
    from: Texel,
    to: Texel,
    planes: &[u8],
    dst: Output<'_>,
    scratch: &mut Scratch<SCRATCH>,
) -> Counts {
    let kernel = |words: Output<'_>| {
        if to == Texel::Rgb9E5 {
            return job.backend.pack_shared(planes, words);
        }
        // From a format to itself, the rule `Quiet` copies a NaN's bits.
        let source = |target: Spec| if from == to { target } else { job.from.spec() };
        let conversion = |target| job.rules.conversion(source(target), target);
        job.backend.pack_floats(&[conversion(Spec::F11), conversion(Spec::F10)], planes, words)
    };
    let bytes = dst.bytes();
    let tally = if 3 * bytes == planes.len() && !job.swap_target {
        kernel(dst)
    } else {
        let words = scratch.take(planes.len() / 3);
        let tally = kernel(Output::new(words));
        copy_values(&words[..bytes], dst, WORD, job.swap_target);
        tally
    };
    Counts::new(3 * bytes / WORD, tally)
}

fn copy_values(src: &[u8], dst: Output<'_>, size: usize, swap: bool) {
    if swap { shuffle::swap_bytes(size, src, dst) } else { dst.write(src) }
}
