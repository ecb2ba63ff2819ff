//! Converts one block of a tensor or a channel, and keeps count of what it lost.

use std::sync::Mutex;

use halfcast::{Backend, Converter, Counts, Endian, Format, IntegerFormat};

use super::measure::{Drift, Histogram, Statistics, Stored, measure_block};
use crate::support::{Result, lock, resize, room};

/// How values are stored.
pub(crate) type Encoding = (Format, Endian);

/// What the blocks of one tensor or channel have met and lost.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub counts: Counts,
    /// Of the blocks that overflowed, or in an inspection of all.
    pub statistics: Statistics,
    /// Results that are not zero. A block in which nothing underflowed counts whole, or not at all.
    pub survivors: u64,
    /// Of 8-bit floats: whether one has the largest magnitude of their format.
    pub reaches_largest: bool,
    /// Of a channel: whether a value was met that is no whole number, and one that was but is no more.
    pub has_fractions: bool,
    pub lost_integers: bool,
    /// Of a channel: the NaNs and infinities that its mip levels were built around.
    pub unaveraged: u64,
    /// Of an image's first channel: what a lossy encoding did to them all.
    pub drift: Drift,
}

impl Tally {
    /// Adds that of a tensor's block.
    pub fn merge(&mut self, other: &Self) {
        self.counts += other.counts;
        self.survivors += other.survivors;
        self.reaches_largest |= other.reaches_largest;
        self.statistics.merge(&other.statistics);
    }
}

/// A [`Tally`] that threads add to.
pub(crate) type Counter = Mutex<Tally>;

/// The rules and the means of the step Move.
#[derive(Clone, Copy)]
pub(crate) struct Caster<'a> {
    /// Serial, since the threads are the loop's.
    pub converter: Converter,
    pub backend: Backend,
    pub threads: usize,
    /// Set for an inspection, which measures every value.
    pub histogram: Option<&'a Mutex<Histogram>>,
}

impl Caster<'_> {
    /// Converts a block of whole values in `scratch`. With no `to` it is only measured.
    pub fn cast<'a>(
        &self,
        from: Encoding,
        to: Option<Encoding>,
        counter: &Counter,
        src: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let Some(to) = to else {
            return self.record(counter, Counts::default(), (from, src), None).map(|()| src);
        };
        let dst = room(scratch, src.len() / from.0.size() * to.0.size())?;
        let converter = self.converter.source_endian(from.1).target_endian(to.1);
        let counts = converter.convert_bytes(from.0, src, to.0, dst)?;
        self.record(counter, counts, (from, src), Some((to, dst)))?;
        if from.0.size() == 1 && !lock(counter).reaches_largest && has_largest(from.0, src)? {
            lock(counter).reaches_largest = true;
        }
        Ok(dst)
    }

    /// As [`Self::cast`], to the nearest integers.
    pub fn encode<'a>(
        &self,
        from: Encoding,
        to: IntegerFormat,
        counter: &Counter,
        src: &[u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let (values, mut back) = (src.len() / from.0.size(), Vec::new());
        let dst = room(scratch, values * to.size())?;
        let counts = self.converter.source_endian(from.1).encode_integers(from.0, src, to, dst)?;
        if self.histogram.is_some() {
            let back = resize(&mut back, values * Format::F64.size())?;
            Converter::new().parallel(false).decode_integers(to, dst, Format::F64, back)?;
        }
        let after = self.histogram.map(|_| ((Format::F64, Endian::Little), &back[..]));
        self.record(counter, counts, (from, src), after)?;
        if after.is_none() {
            let alive = match to.size() {
                1 => dst.iter().filter(|&&code| code != 0).count(),
                _ => dst.as_chunks().0.iter().filter(|&&code| code != [0; 2]).count(),
            };
            lock(counter).survivors += alive as u64;
        }
        Ok(dst)
    }

    /// Adds a block's counts. It looks at the values only after an overflow, or for an inspection.
    pub fn record(
        &self,
        counter: &Counter,
        counts: Counts,
        before: Stored<'_>,
        after: Option<Stored<'_>>,
    ) -> Result<()> {
        let (mut statistics, survivors) =
            (Statistics::default(), after.map_or(0, |it| survivors(it, counts)));
        if counts.overflowed > 0 || self.histogram.is_some() {
            statistics =
                measure_block(before, after.filter(|_| self.histogram.is_some()), self.histogram)?;
        }
        lock(counter).merge(&Tally { counts, survivors, statistics, ..Tally::default() });
        Ok(())
    }
}

/// Whether any of these 8-bit floats has the largest magnitude of their format.
fn has_largest(format: Format, bytes: &[u8]) -> Result<bool> {
    let mut largest = [0];
    Converter::new().convert_bytes(
        Format::F64,
        &format.largest().to_le_bytes(),
        format,
        &mut largest,
    )?;
    // A loop that does not stop early is vectorised.
    Ok(bytes.iter().fold(false, |any, code| any | (code & 0x7F == largest[0])))
}

fn survivors(((format, order), bytes): Stored<'_>, counts: Counts) -> u64 {
    fn count<const N: usize>(bytes: &[u8], mut mask: [u8; N], order: Endian, all: bool) -> u64 {
        mask[if order == Endian::Big { 0 } else { N - 1 }] = 0x7F;
        let mut alive = bytes
            .as_chunks::<N>()
            .0
            .iter()
            .map(|value| (0..N).fold(0, |any, at| any | value[at] & mask[at]) != 0);
        if all {
            alive.map(u32::from).sum::<u32>().into()
        } else {
            u64::from(alive.any(|it| it)) * (bytes.len() / N) as u64
        }
    }
    // The exact number matters only if many have underflowed.
    let all = counts.underflowed > counts.values / 1024;
    match format.size() {
        1 => count(bytes, [0xFF; 1], order, all),
        2 => count(bytes, [0xFF; 2], order, all),
        4 => count(bytes, [0xFF; 4], order, all),
        _ => counts.values,
    }
}
