//! Conversion of a buffer over itself. Kernels never see buffers that overlap.

use bytemuck::cast_slice_mut;
use halfcast_kernels::{Output, Scratch, Stores};

use crate::converter::values;
use crate::job::{Job, SCRATCH};
use crate::{Converter, Counts, Element, Error, Format, threads};

impl Converter {
    /// Converts `values` over themselves, and returns the results, which fill the buffer's front.
    /// What is left behind them is unspecified.
    ///
    /// # Errors
    /// If `D` is wider than `S`.
    ///
    /// ```
    /// use halfcast::{Converter, f16};
    ///
    /// let mut buffer = [1.0_f32, -1.0];
    /// let halves: &mut [f16] = Converter::new().convert_in_place(&mut buffer)?;
    /// assert_eq!(halves, [f16::ONE, f16::NEG_ONE]);
    /// # Ok::<(), halfcast::Error>(())
    /// ```
    pub fn convert_in_place<'a, S: Element, D: Element>(
        &self,
        values: &'a mut [S],
    ) -> Result<&'a mut [D], Error> {
        let (len, bytes) = (values.len(), cast_slice_mut(values));
        self.typed_job::<S, D>(false).in_place(bytes)?;
        Ok(&mut cast_slice_mut(values)[..len])
    }

    /// [`Self::convert_in_place`] for bytes at any alignment, in formats chosen at run time.
    ///
    /// # Errors
    /// If `to` is wider than `from`, or the buffer ends within a value.
    pub fn convert_bytes_in_place(
        &self,
        from: Format,
        to: Format,
        bytes: &mut [u8],
    ) -> Result<Counts, Error> {
        values(from, bytes)?;
        self.job(from, to, true).in_place(bytes)
    }
}

impl Job {
    /// Converts `bytes` over their own front.
    fn in_place(self, bytes: &mut [u8]) -> Result<Counts, Error> {
        let (from, to) = (self.from.size(), self.to.size());
        if to > from {
            return Err(Error::WiderInPlace);
        } else if to == from {
            return Ok(match threads::piece_size(self.parallel, bytes.len()) {
                None => self.through_scratch(bytes),
                Some(size) => {
                    let pieces = bytes.chunks_mut(size.next_power_of_two());
                    threads::spread(pieces, |piece| self.through_scratch(piece))
                }
            });
        }

        let len = bytes.len() >> from.ilog2();
        let mut done = len.min(SCRATCH >> to.ilog2());
        let mut counts = self.through_scratch(&mut bytes[..done * from]);
        // The space that the values done have freed takes the next ones, in ever longer waves.
        while done < len {
            let (front, unread) = bytes.split_at_mut(done * from);
            let room = &mut front[done * to..];
            let wave = (room.len() / to).min(len - done);
            counts += self.run(&unread[..wave * from], Output::new(&mut room[..wave * to]));
            done += wave;
        }
        Ok(counts)
    }

    fn through_scratch(self, bytes: &mut [u8]) -> Counts {
        let (from, to) = (self.from.size(), self.to.size());
        let (len, step) = (bytes.len() >> from.ilog2(), SCRATCH >> to.ilog2());
        let (mut scratch, mut counts) = (Scratch::<SCRATCH>::default(), Counts::default());
        let mut start = 0;
        while start < len {
            let end = len.min(start + step);
            let output = scratch.take((end - start) * to);
            counts +=
                self.serial(&bytes[start * from..end * from], Output::new(output), Stores::Cached);
            bytes[start * to..end * to].copy_from_slice(output);
            start = end;
        }
        counts
    }
}
