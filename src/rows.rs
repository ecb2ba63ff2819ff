//! Buffers whose rows have a pitch.

use halfcast_kernels::Output;

use crate::{Converter, Counts, Error, Format, threads};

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

    /// Checks the shape against the buffers, whose items have `sizes` bytes.
    pub(crate) fn fit(self, sizes: (usize, usize), src: &[u8], dst: &[u8]) -> Result<Grid, Error> {
        let source = self.side(sizes.0, self.source_pitch, src.len())?;
        Ok(Grid { source, target: self.side(sizes.1, self.target_pitch, dst.len())? })
    }

    fn side(self, size: usize, pitch: Option<usize>, bytes: usize) -> Result<Side, Error> {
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
            span => Ok(Side { size, row, pitch, span }),
        }
    }
}

/// Lengths in bytes within one buffer.
#[derive(Clone, Copy)]
struct Side {
    size: usize,
    row: usize,
    pitch: usize,
    span: usize,
}

/// A shape that is known to fit its buffers.
#[derive(Clone, Copy)]
pub(crate) struct Grid {
    source: Side,
    target: Side,
}

impl Grid {
    /// Bytes read and written, at most.
    pub fn bytes(self) -> usize {
        self.source.span.saturating_add(self.target.span)
    }

    /// Cuts the buffers into bands, and gives each run of items in a band to a worker of its own.
    pub fn walk<W: FnMut(&[u8], Output<'_>) -> Counts>(
        self,
        parallel: bool,
        (src, dst): (&[u8], &mut [u8]),
        new_worker: impl Fn() -> W + Sync,
    ) -> Counts {
        let Self { mut source, mut target } = self;
        if source.span == 0 {
            return Counts::default();
        }
        let piece = threads::piece_size(parallel, self.bytes());
        if source.pitch == source.row && target.pitch == target.row {
            // With no padding the rows need not be kept, and longer runs are faster.
            let all = source.span / source.size;
            let items = piece.map_or(all, |size| size / (source.size + target.size));
            for side in [&mut source, &mut target] {
                (side.row, side.pitch) = (items * side.size, items * side.size);
            }
        }

        let (src, dst) = (&src[..source.span], &mut dst[..target.span]);
        let band = |(src, dst): (&[u8], &mut [u8])| {
            let mut worker = new_worker();
            let rows = src.chunks(source.pitch).zip(dst.chunks_mut(target.pitch));
            rows.map(|(src, dst)| {
                let (read, written) = (source.row.min(src.len()), target.row.min(dst.len()));
                worker(&src[..read], Output::new(&mut dst[..written]))
            })
            .sum()
        };
        let Some(size) = piece else { return band((src, dst)) };
        let rows = (size / (source.row + target.row)).max(1);
        let (read, written) =
            (source.pitch.saturating_mul(rows), target.pitch.saturating_mul(rows));
        threads::spread(src.chunks(read).zip(dst.chunks_mut(written)), band)
    }
}

impl Converter {
    /// Converts a rectangle of values between buffers of bytes, and counts what was lost.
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
        let grid = rows.fit((from.size(), to.size()), src, dst)?;
        let job = self.job(from, to, true);
        let stores = job.stores(grid.bytes());
        let worker = move |src: &[u8], dst: Output<'_>| job.serial(src, dst, stores);
        Ok(grid.walk(self.parallel, (src, dst), || worker))
    }
}
