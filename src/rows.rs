//! Buffers whose rows have a pitch.

use halfcast_kernels::strided::Axis;

use crate::strided::Items;
use crate::{Converter, Counts, Error, Format};

/// The shape of a rectangle in two buffers. The last row needs no padding, and padding is never
/// read or written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rows {
    width: usize,
    height: usize,
    source_pitch: Option<usize>,
    target_pitch: Option<usize>,
}

impl Rows {
    /// `height` rows of `width` values, or texels, with no padding.
    pub const fn new(width: usize, height: usize) -> Self {
        Self { width, height, source_pitch: None, target_pitch: None }
    }

    /// Sets the bytes from the start of one source row to the next.
    #[must_use]
    pub const fn source_pitch(mut self, bytes: usize) -> Self {
        self.source_pitch = Some(bytes);
        self
    }

    /// Sets the bytes from the start of one target row to the next.
    #[must_use]
    pub const fn target_pitch(mut self, bytes: usize) -> Self {
        self.target_pitch = Some(bytes);
        self
    }

    /// Its values or texels, once it is known to fit a buffer.
    pub(crate) fn area(self) -> usize {
        self.width * self.height
    }

    /// Checks the shape against the buffers, whose values or texels have `sizes` bytes. Returns the bytes
    /// of a row in each, and the axis along the rows, which is none if they are all one run.
    #[inline(always)]
    pub(crate) fn fit(
        self,
        sizes: [usize; 2],
        src: &[u8],
        dst: &[u8],
    ) -> Result<([usize; 2], Option<Axis>), Error> {
        let (source_row, source) = self.side(sizes[0], self.source_pitch, src.len())?;
        let (target_row, target) = self.side(sizes[1], self.target_pitch, dst.len())?;
        let rows = [source_row, target_row];
        Ok(if self.height <= 1 || self.width == 0 || rows == [source, target] {
            (rows.map(|row| row * self.height), None)
        } else {
            // With a second row in the buffer, a pitch is no longer than a slice can be.
            (
                rows,
                Some(Axis { len: self.height, source: source as isize, target: target as isize }),
            )
        })
    }

    /// The bytes of a row in one buffer, and its pitch.
    #[inline(always)]
    fn side(
        self,
        size: usize,
        pitch: Option<usize>,
        bytes: usize,
    ) -> Result<(usize, usize), Error> {
        let row = self.width.checked_mul(size).ok_or(Error::SizeOverflow)?;
        let pitch = pitch.unwrap_or(row);
        if pitch < row {
            return Err(Error::PitchTooSmall { pitch, row });
        }
        let span = match self.height.checked_sub(1).filter(|_| row > 0) {
            Some(above) => above.checked_mul(pitch).and_then(|start| start.checked_add(row)),
            None => Some(0),
        };
        match span.ok_or(Error::SizeOverflow)? {
            needed if needed > bytes => Err(Error::BufferTooSmall { needed, bytes }),
            _ => Ok((row, pitch)),
        }
    }
}

impl Converter {
    /// Converts a rectangle of values between buffers of bytes, and counts what was lost. The rows may be
    /// as narrow as one attribute of a vertex.
    ///
    /// # Errors
    /// If a pitch is shorter than its row, or a buffer ends before its last row.
    ///
    /// ```
    /// use halfcast::{Converter, Format, Rows};
    ///
    /// let image = [1.0_f32, 2.0, 3.0, 4.0].map(f32::to_le_bytes);
    /// let mut staging = [0; 256 + 4];
    /// let rows = Rows::new(2, 2).target_pitch(256);
    /// Converter::new().convert_rows(Format::F32, image.as_flattened(), Format::F16, &mut staging, rows)?;
    /// assert_eq!(staging[256..], [0x00, 0x42, 0x00, 0x44]);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn convert_rows(
        &self,
        from: Format,
        src: &[u8],
        to: Format,
        dst: &mut [u8],
        rows: Rows,
    ) -> Result<Counts, Error> {
        let (sizes, mut axis) = rows.fit([from.size(), to.size()], src, dst)?;
        let items = Items { sizes, axes: axis.as_mut_slice(), firsts: [0; 2] };
        Ok(items.convert_values(self.job(from, to, true), src, dst))
    }
}
