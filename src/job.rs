//! One conversion of a contiguous buffer: its way from checked arguments to a kernel.

use halfcast_kernels::{Backend, Caches, Output, Stores, Tally, shuffle};

use crate::rules::Rules;
use crate::threads::{self, SMALL};
use crate::{Counts, Format};

/// Bytes of scratch space for a step before or after the kernel; it stays in the first-level cache.
pub(crate) const SCRATCH: usize = 8192;

#[derive(Clone, Copy)]
pub(crate) struct Job {
    pub backend: Backend,
    pub from: Format,
    pub to: Format,
    pub rules: Rules,
    pub count: bool,
    pub parallel: bool,
    pub swap_source: bool,
    pub swap_target: bool,
    pub may_stream: bool,
}

impl Job {
    /// Converts buffers that hold equally many values. Without `count`, the result means nothing.
    #[inline(always)]
    pub fn run(self, src: &[u8], dst: Output<'_>) -> Counts {
        if src.len() < SMALL / 8 {
            self.serial(src, dst, Stores::Cached)
        } else {
            self.large(src, dst)
        }
    }

    #[inline(never)]
    fn large(self, src: &[u8], dst: Output<'_>) -> Counts {
        let (from, to) = (self.from.size(), self.to.size());
        let len = src.len() / from;
        let bytes = len.saturating_mul(from + to);
        let stores = self.stores(bytes);
        match threads::piece_size(self.parallel, bytes) {
            None => self.serial(src, dst, stores),
            Some(size) => {
                let values = (size / (from + to)).next_power_of_two();
                let pieces = src.chunks(values * from).zip(dst.pieces(values * to));
                threads::spread(pieces, |(src, dst)| self.serial(src, dst, stores))
            }
        }
    }

    /// Once the buffers together outgrow the last-level cache, the output could not stay in it.
    pub fn stores(self, bytes: usize) -> Stores {
        let stream = self.may_stream && bytes >= SMALL && bytes > Caches::get().last;
        if stream { Stores::Streaming } else { Stores::Cached }
    }

    /// Converts on this thread.
    #[inline(always)]
    pub fn serial(self, src: &[u8], mut dst: Output<'_>, stores: Stores) -> Counts {
        let pair = (self.from.spec(), self.to.spec());
        let plain =
            self.rules == Rules::IEEE && !(self.count || self.swap_source || self.swap_target);
        if plain && self.backend.convert_directly(pair, src, &mut dst, stores) {
            return Counts::default();
        }
        self.general(src, dst, stores)
    }

    #[inline(never)]
    fn general(self, src: &[u8], dst: Output<'_>, stores: Stores) -> Counts {
        let (from, to) = (self.from.size(), self.to.size());
        let conversion = self.rules.conversion(self.from.spec(), self.to.spec());
        let kernel = |src: &[u8], dst: Output<'_>, stores: Stores| {
            self.backend.convert(&conversion, src, dst, self.count, stores)
        };
        let tally = if self.swap_source || self.swap_target {
            self.swapping(src, dst, |src, dst| kernel(src, dst, Stores::Cached), (from, to))
        } else {
            kernel(src, dst, stores)
        };
        Counts::new(src.len() >> from.ilog2(), tally)
    }

    /// Brings foreign byte orders to the kernel and back, through scratch space.
    #[inline(never)]
    fn swapping(
        self,
        src: &[u8],
        dst: Output<'_>,
        kernel: impl Fn(&[u8], Output<'_>) -> Tally,
        (from, to): (usize, usize),
    ) -> Tally {
        let (mut input, mut output, mut tally) = ([0; SCRATCH], [0; SCRATCH], Tally::default());
        let values = SCRATCH / from.max(to);
        for (mut src, dst) in src.chunks(values * from).zip(dst.pieces(values * to)) {
            if self.swap_source {
                shuffle::swap_bytes(from, src, Output::new(&mut input));
                src = &input[..src.len()];
            }
            if self.swap_target {
                let output = &mut output[..src.len() / from * to];
                tally += kernel(src, Output::new(output));
                shuffle::swap_bytes(to, output, dst);
            } else {
                tally += kernel(src, dst);
            }
        }
        tally
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use std::vec;

    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::Converter;

    /// The public calls stream only beyond the last-level cache, too far to try every case there.
    /// `tests/` holds the cached stores to the reference.
    #[test]
    fn streaming_stores_write_what_cached_ones_do() {
        let mut noise = vec![0; 8 * 41_000];
        StdRng::seed_from_u64(1).fill_bytes(&mut noise);
        let pairs = Format::ALL.iter().flat_map(|a| Format::ALL.iter().map(move |b| (*a, *b)));
        for (backend, (from, to)) in
            crate::Backend::available().flat_map(|b| pairs.clone().map(move |pair| (b, pair)))
        {
            for (offset, count) in (0..64).map(|offset| (offset, offset % 3 == 2)) {
                // Long ones are worked through in several streams.
                let len = if offset % 16 == 8 { 40_000 } else { 2100 } + 3 * offset;
                let job = Converter::new().backend(backend).job(from, to, count);
                let [cached, streamed] = [Stores::Cached, Stores::Streaming].map(|stores| {
                    let mut buffer = vec![0xA5; len * to.size() + 128];
                    let dst = Output::new(&mut buffer[offset..][..len * to.size()]);
                    let counts = job.serial(&noise[..len * from.size()], dst, stores);
                    (buffer, count.then_some(counts))
                });
                assert!(cached == streamed, "{from} to {to} on {backend} at offset {offset}");
            }
        }
    }
}
