//! `Converter`: the settings, and the calls on whole slices.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use halfcast_kernels::{Output, Pair, Settings, convert_one};

use crate::job::{self, Job};
use crate::rules::Rules;
use crate::{Backend, Counts, Element, Endian, Error, Format, Nan, Overflow, Rounding};

/// The rules and the means of a conversion. It is cheap to make and to copy.
///
/// ```
/// use halfcast::{Converter, Nan, Overflow, Rounding, f16};
///
/// let converter =
///     Converter::new().rounding(Rounding::TowardZero).overflow(Overflow::Saturate).nan(Nan::Zero);
/// let mut halves = [f16::ZERO; 3];
/// let counts = converter.convert_counting(&[1.0009_f32, 1e9, f32::NAN], &mut halves)?;
/// assert_eq!(halves, [f16::ONE, f16::MAX, f16::ZERO]);
/// assert_eq!((counts.values, counts.overflowed, counts.nans), (3, 1, 1));
/// # Ok::<(), halfcast::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Converter {
    pub(crate) rules: Rules,
    pub(crate) source_endian: Endian,
    pub(crate) target_endian: Endian,
    pub(crate) parallel: bool,
    pub(crate) backend: Option<Backend>,
}

impl Default for Converter {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl Converter {
    pub(crate) const DEFAULT: Self = Self {
        rules: Rules::IEEE,
        source_endian: Endian::Little,
        target_endian: Endian::Little,
        parallel: true,
        backend: None,
    };

    /// IEEE 754's default rules, on the best backend, with threads where they are faster.
    #[inline]
    pub const fn new() -> Self {
        Self::DEFAULT
    }

    /// Sets the rounding.
    #[must_use]
    pub const fn rounding(mut self, rounding: Rounding) -> Self {
        self.rules.rounding = rounding;
        self
    }

    /// Sets the rule for overflows and infinities.
    #[must_use]
    pub const fn overflow(mut self, overflow: Overflow) -> Self {
        self.rules.overflow = overflow;
        self
    }

    /// Sets the rule for NaNs.
    #[must_use]
    pub const fn nan(mut self, nan: Nan) -> Self {
        self.rules.nan = nan;
        self
    }

    /// Forces a backend.
    #[must_use]
    pub const fn backend(mut self, backend: Backend) -> Self {
        self.backend = Some(backend);
        self
    }

    /// Whether a buffer large enough to gain from it is spread over the current rayon pool. Without
    /// the `rayon` feature this has no effect.
    #[must_use]
    pub const fn parallel(mut self, parallel: bool) -> Self {
        self.parallel = parallel;
        self
    }

    /// Sets the byte order of a source given as bytes. Typed slices are always in the CPU's order.
    #[must_use]
    pub const fn source_endian(mut self, endian: Endian) -> Self {
        self.source_endian = endian;
        self
    }

    /// Sets the byte order of a target given as bytes. Typed slices are always in the CPU's order.
    #[must_use]
    pub const fn target_endian(mut self, endian: Endian) -> Self {
        self.target_endian = endian;
        self
    }

    /// Converts `src` into `dst`.
    ///
    /// # Errors
    /// If the lengths differ.
    #[inline]
    pub fn convert<S: Element, D: Element>(&self, src: &[S], dst: &mut [D]) -> Result<(), Error> {
        same_length(src.len(), dst.len())?;
        self.typed_job::<S, D>(false).run(cast_slice(src), Output::new(cast_slice_mut(dst)));
        Ok(())
    }

    /// Converts `src` into `dst`, and counts what was lost in the same pass.
    ///
    /// # Errors
    /// If the lengths differ.
    #[inline]
    pub fn convert_counting<S: Element, D: Element>(
        &self,
        src: &[S],
        dst: &mut [D],
    ) -> Result<Counts, Error> {
        same_length(src.len(), dst.len())?;
        Ok(self.typed_job::<S, D>(true).run(cast_slice(src), Output::new(cast_slice_mut(dst))))
    }

    /// Converts one value.
    #[inline(always)]
    pub fn cast<S: Element, D: Element>(&self, value: S) -> D {
        let mut result = [Zeroable::zeroed()];
        let dst = Output::new(cast_slice_mut(&mut result));
        let (rules, source, target) = (self.rules, S::FORMAT.spec(), D::FORMAT.spec());
        let settings = Settings {
            source,
            target,
            direction: rules.direction(),
            swap_source: false,
            swap_target: false,
        };
        convert_one::<S::Family, D::Family>(
            self.backend.map(|it| it.0),
            settings,
            rules == Rules::IEEE,
            move || rules.conversion(S::FORMAT.spec(), D::FORMAT.spec()),
            cast_slice(&[value]),
            dst,
        );
        result[0]
    }

    /// Converts bytes at any alignment, in formats chosen at run time, and counts what was lost.
    ///
    /// # Errors
    /// If a buffer ends within a value, or they hold different numbers of values.
    ///
    /// ```
    /// use halfcast::{Converter, Endian, Format};
    ///
    /// let mut out = [0; 2];
    /// let converter = Converter::new().source_endian(Endian::Big);
    /// converter.convert_bytes(Format::F32, &[0x3F, 0x80, 0, 0], Format::F16, &mut out)?;
    /// assert_eq!(out, [0x00, 0x3C]);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    #[inline]
    pub fn convert_bytes(
        &self,
        from: Format,
        src: &[u8],
        to: Format,
        dst: &mut [u8],
    ) -> Result<Counts, Error> {
        same_length(values(from, src)?, values(to, dst)?)?;
        Ok(self.job(from, to, true).run(src, Output::new(dst)))
    }

    /// [`Self::convert_bytes`] without the counts, which is a little faster.
    ///
    /// # Errors
    /// As [`Self::convert_bytes`].
    #[inline]
    pub fn convert_bytes_uncounted(
        &self,
        from: Format,
        src: &[u8],
        to: Format,
        dst: &mut [u8],
    ) -> Result<(), Error> {
        same_length(values(from, src)?, values(to, dst)?)?;
        self.job(from, to, false).run(src, Output::new(dst));
        Ok(())
    }

    /// The job for buffers of bytes.
    #[inline(always)]
    pub(crate) fn job(&self, from: Format, to: Format, count: bool) -> Job {
        self.job_with(job::pair(from, to), from, to, count)
    }

    #[inline(always)]
    fn job_with(&self, pair: &'static Pair, from: Format, to: Format, count: bool) -> Job {
        Job {
            pair,
            from,
            to,
            count,
            rules: self.rules,
            parallel: self.parallel,
            backend: self.backend.unwrap_or_else(Backend::best).0,
            swap_source: self.source_endian != Endian::NATIVE,
            swap_target: self.target_endian != Endian::NATIVE,
            may_stream: true,
        }
    }

    /// The job for typed slices. It refers to their own kernels alone, so the linker drops the others.
    #[inline(always)]
    pub(crate) fn typed_job<S: Element, D: Element>(&self, count: bool) -> Job {
        let pair = const { Pair::between(S::FORMAT.spec(), D::FORMAT.spec()) };
        Job {
            swap_source: false,
            swap_target: false,
            ..self.job_with(pair, S::FORMAT, D::FORMAT, count)
        }
    }
}

#[inline]
pub(crate) fn same_length(source: usize, target: usize) -> Result<(), Error> {
    if source == target { Ok(()) } else { Err(Error::LengthMismatch { source, target }) }
}

#[inline]
pub(crate) fn values(format: Format, buffer: &[u8]) -> Result<usize, Error> {
    let (bytes, shift) = (buffer.len(), format.size_log2());
    let whole = bytes >> shift;
    if whole << shift == bytes { Ok(whole) } else { Err(Error::PartialValue { format, bytes }) }
}
