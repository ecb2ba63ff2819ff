//! The order in which a buffer beyond the caches is worked through, and what is asked for ahead.

use crate::isa::LINE;

/// Values by which a stretch falls short of its share. Lengths are often powers of two, and
/// stretches that far apart would contend for the same sets of the caches.
const SKEW: usize = 8192 + 256;

/// How an instruction set's CPUs are best kept busy reading. `docs/performance.md` has the trials.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    /// So many stretches go side by side, a power of two. The CPU's prefetcher follows each.
    pub streams: usize,
    /// Bytes ahead of a load to prefetch, or zero to leave that to the CPU.
    pub ahead: usize,
}

impl Reading {
    /// Asks for the bytes that lie [`Self::ahead`] of `piece`.
    #[inline(always)]
    pub fn prefetch(self, piece: &[u8]) {
        if self.ahead > 0 {
            for line in 0..piece.len().div_ceil(LINE) {
                let _address = piece.as_ptr().wrapping_add(self.ahead + line * LINE);
                #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
                crate::x86::prefetch(_address);
            }
        }
    }
}

/// A buffer's pieces, taken from each stretch in turn. The rest follow in their own order.
#[derive(Clone, Copy)]
pub(crate) struct Streams {
    log2: u32,
    stretch: usize,
}

impl Streams {
    /// For `pieces` of so many `values`.
    #[inline(always)]
    pub fn new(reading: Reading, pieces: usize, values: usize) -> Self {
        let log2 = reading.streams.ilog2();
        Self { log2, stretch: (pieces >> log2).saturating_sub(SKEW / values) }
    }

    /// The piece for a turn. The turns `0..pieces` give each of the pieces `0..pieces` once.
    #[inline(always)]
    pub fn piece(self, turn: usize) -> usize {
        let (round, stream) = (turn >> self.log2, turn & ((1 << self.log2) - 1));
        if round < self.stretch { stream * self.stretch + round } else { turn }
    }
}
