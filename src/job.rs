//! One conversion of a contiguous buffer: its way from checked arguments to a kernel.

use halfcast_kernels::{
    Backend, Caches, Output, Pair, SHORT, Scratch, Settings, Spec, Stores, shuffle,
};

use crate::rules::Rules;
use crate::threads::{self, SMALL};
use crate::{Counts, Format};

/// Bytes of scratch space for a step before or after the kernel; it stays in the first-level cache.
pub(crate) const SCRATCH: usize = 8192;

/// The kernels for formats that are chosen at run time.
#[inline(always)]
pub(crate) fn pair(from: Format, to: Format) -> &'static Pair {
    const COUNT: usize = Format::ALL.len();
    static PAIRS: [&Pair; COUNT * COUNT] = {
        let (mut pairs, mut at) = ([Pair::between(Spec::F32, Spec::F32); _], 0);
        while at < pairs.len() {
            pairs[at] =
                Pair::between(Format::ALL[at / COUNT].spec(), Format::ALL[at % COUNT].spec());
            at += 1;
        }
        pairs
    };
    PAIRS[from as usize * COUNT + to as usize]
}

#[derive(Clone, Copy)]
pub(crate) struct Job {
    /// The kernels for `from` and `to`.
    pub pair: &'static Pair,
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
    /// The same between other formats.
    #[inline(always)]
    pub fn between(self, from: Format, to: Format) -> Self {
        Self { pair: pair(from, to), from, to, ..self }
    }

    /// Converts buffers that hold equally many values. Without `count`, the result means nothing.
    #[inline(always)]
    pub fn run(self, src: &[u8], mut dst: Output<'_>) -> Counts {
        if src.len() < SMALL / 8
            && let Some(counts) = self.at_once(src, &mut dst, Stores::Cached)
        {
            return counts;
        }
        self.in_pieces(src, dst)
    }

    #[inline(never)]
    fn in_pieces(self, src: &[u8], dst: Output<'_>) -> Counts {
        let (from, to) = (self.from.size(), self.to.size());
        let len = src.len() >> self.from.size_log2();
        let bytes = len.saturating_mul(from + to);
        let stores = self.stores(bytes);
        match threads::piece_size(self.parallel, bytes) {
            None if src.len() < SMALL / 8 => self.in_tiles(src, dst, stores),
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
        self.at_once(src, &mut dst, stores).unwrap_or_else(|| self.in_tiles(src, dst, stores))
    }

    /// Converts by one call of a kernel, if there is a direct loop or the buffer is short and ordinary.
    #[inline(always)]
    fn at_once(self, src: &[u8], dst: &mut Output<'_>, stores: Stores) -> Option<Counts> {
        let Self { swap_source, swap_target, .. } = self;
        let is_plain = self.rules == Rules::IEEE && !(self.count || swap_source || swap_target);
        if is_plain && self.pair.convert_directly(self.backend, src, dst, stores) {
            return Some(Counts::default());
        }
        let values = src.len() >> self.from.size_log2();
        // Every vector backend has a direct loop for these. With no second call to follow it, the
        // caller's code can jump to that loop.
        let is_usual =
            matches!((self.from, self.to), (Format::F32, Format::F16) | (Format::F16, Format::F32));
        if values > SHORT || (is_plain && is_usual) {
            return None;
        }
        let (source, target, direction) =
            (self.from.spec(), self.to.spec(), self.rules.direction());
        let settings = Settings { source, target, direction, swap_source, swap_target };
        let underflowed = self.pair.convert_short(self.backend, settings, src, dst)?.into();
        Some(Counts { values: values as u64, underflowed, ..Counts::default() })
    }

    #[inline(never)]
    fn in_tiles(self, src: &[u8], dst: Output<'_>, stores: Stores) -> Counts {
        if self.swap_source || self.swap_target {
            return self.swapping(src, dst);
        }
        let conversion = self.rules.conversion(self.from.spec(), self.to.spec());
        let tally = self.pair.convert(self.backend, &conversion, src, dst, self.count, stores);
        Counts::new(src.len() >> self.from.size_log2(), tally)
    }

    /// Brings foreign byte orders to the kernel and back, through scratch space.
    #[inline(never)]
    fn swapping(self, src: &[u8], dst: Output<'_>) -> Counts {
        const TILE: usize = 2 * SCRATCH;
        let (from, to) = (self.from.size(), self.to.size());
        let (mut input, mut output) = (Scratch::<TILE>::default(), Scratch::<TILE>::default());
        let (native, mut counts) =
            (Self { swap_source: false, swap_target: false, ..self }, Counts::default());
        let values = TILE >> from.max(to).ilog2();
        for (mut src, dst) in src.chunks(values * from).zip(dst.pieces(values * to)) {
            if self.swap_source {
                let input = input.take(src.len());
                shuffle::swap_bytes(from, src, Output::new(input));
                src = input;
            }
            if self.swap_target {
                let output = output.take(dst.bytes());
                counts += native.serial(src, Output::new(output), Stores::Cached);
                shuffle::swap_bytes(to, output, dst);
            } else {
                counts += native.serial(src, dst, Stores::Cached);
            }
        }
        counts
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
