//! One tensor or channel on its way through: converts its blocks, and keeps what they lost.

use std::sync::Mutex;

use halfcast::{Converter, Counts, Endian, Format};

use crate::Target;
use crate::error::Result;
use crate::limits::resize;
use crate::measure::{self, Statistics};
use crate::run::Run;
use crate::text::{counted, short};
use crate::workers::lock;

#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    pub counts: Counts,
    /// The largest finite magnitude in the blocks that overflowed.
    pub peak: f64,
    pub statistics: Statistics,
}

pub(crate) struct Gauge {
    pub name: String,
    pub shape: Vec<u64>,
    /// The source's type: a format's name, or the container's own word for anything else.
    pub type_name: String,
    /// The source's format, if it holds floats.
    pub from: Option<Format>,
    /// None for what is kept as it is.
    pub to: Option<Target>,
    pub source_endian: Endian,
    pub target_endian: Endian,
    /// Bytes of data before and after, uncompressed.
    pub bytes: (u64, u64),
    reading: Mutex<Reading>,
}

impl Gauge {
    /// For what is not floats, and is copied.
    pub fn other(name: &str, shape: &[u64], type_name: &str, bytes: u64) -> Self {
        Self {
            name: name.to_owned(),
            shape: shape.to_owned(),
            type_name: type_name.to_owned(),
            from: None,
            to: None,
            source_endian: Endian::Little,
            target_endian: Endian::Little,
            bytes: (bytes, bytes),
            reading: Mutex::default(),
        }
    }

    /// For floats, whose `shape` is known to have a product that fits.
    pub fn floats(name: &str, shape: &[u64], from: Format, to: Option<Format>) -> Self {
        let values = shape.iter().fold(1, |values: u64, &side| values.saturating_mul(side));
        let size = |format: Format| values.saturating_mul(format.size() as u64);
        let bytes = (size(from), size(to.unwrap_or(from)));
        Self {
            from: Some(from),
            to: to.map(Target::Format),
            bytes,
            ..Self::other(name, shape, from.name(), 0)
        }
    }

    /// The format that values are written in, if they are converted one by one.
    pub fn new_format(&self) -> Option<Format> {
        match self.to {
            Some(Target::Format(format)) => Some(format),
            _ => None,
        }
    }

    /// Bytes in a value before and after; one for what is not floats.
    pub fn sizes(&self) -> (usize, usize) {
        let from = self.from.map_or(1, Format::size);
        (from, self.new_format().map_or(from, Format::size))
    }

    /// The most bytes of input for which neither side of a block exceeds `bytes`.
    pub fn block(&self, bytes: usize) -> usize {
        let (from, to) = self.sizes();
        bytes / from.max(to) * from
    }

    /// Converts a block of whole values, in `scratch` unless it is kept.
    pub fn pass<'a>(
        &self,
        run: &Run<'_>,
        src: &'a [u8],
        scratch: &'a mut Vec<u8>,
    ) -> Result<&'a [u8]> {
        let Some(from) = self.from else { return Ok(src) };
        let Some(to) = self.new_format() else {
            // Channels that are to be packed are recorded then.
            if self.to.is_none() {
                self.record(run, Counts::default(), (from, src), None)?;
            }
            return Ok(src);
        };
        let len = src.len() / from.size() * to.size();
        if scratch.len() < len {
            resize(scratch, len)?;
        }
        let dst = &mut scratch[..len];
        let converter =
            run.converter.source_endian(self.source_endian).target_endian(self.target_endian);
        let counts = converter.convert_bytes(from, src, to, dst)?;
        self.record(run, counts, (from, src), Some((to, dst)))?;
        Ok(dst)
    }

    /// Adds a block's counts. It looks at the values only after an overflow, or for an inspection.
    pub fn record(
        &self,
        run: &Run<'_>,
        counts: Counts,
        before: (Format, &[u8]),
        after: Option<(Format, &[u8])>,
    ) -> Result<()> {
        let mut statistics = Statistics::default();
        if counts.overflowed > 0 || run.histogram.is_some() {
            let decoder = |order| Converter::new().parallel(false).source_endian(order);
            let before = (decoder(self.source_endian), before.0, before.1);
            let after = after.filter(|_| run.histogram.is_some());
            let after = after.map(|(format, bytes)| (decoder(self.target_endian), format, bytes));
            statistics = measure::block(before, after, run.histogram)?;
        }
        let mut reading = lock(&self.reading);
        reading.counts += counts;
        reading.peak = reading.peak.max(statistics.peak());
        reading.statistics.merge(&statistics);
        Ok(())
    }

    pub fn reading(&self) -> Reading {
        *lock(&self.reading)
    }

    /// What did not fit the target so far, in words, if anything.
    pub fn overflow(&self) -> Option<String> {
        let (to, Reading { counts, peak, .. }) = (self.to?, self.reading());
        let mut causes = Vec::new();
        if counts.overflowed > 0 {
            let (count, largest) = (counted(counts.overflowed, "value"), short(to.range().1));
            causes.push(format!(
                "{count} overflowed {to}, which ends at {largest}; the largest magnitude is {}",
                short(peak)
            ));
        }
        if counts.infinities > 0 && !to.has_infinity() {
            causes.push(format!(
                "{}, which {to} cannot hold",
                counted(counts.infinities, "infinite value")
            ));
        }
        (!causes.is_empty()).then(|| format!("{:?}: {}", self.name, causes.join("; ")))
    }
}
