//! The order in which a buffer beyond the caches is worked through, and what is asked for ahead.
//! The best way depends on the CPU's own prefetcher; `docs/performance.md` says how.

use crate::isa::LINE;

/// Values by which a stretch falls short of its share. Lengths are often powers of two, and
/// stretches that far apart would contend for the same sets of the caches.
const SKEW: usize = 8192 + 256;

/// A buffer's pieces, taken from each stretch in turn. The rest follow in their own order.
#[derive(Clone, Copy)]
pub(crate) struct Streams {
    /// Of the number of stretches that go side by side. The CPU's prefetcher follows each.
    log2: u32,
    stretch: usize,
    /// Bytes ahead of a load to prefetch, or zero to leave that to the CPU.
    ahead: usize,
}

impl Streams {
    /// For `pieces` of so many `values`.
    #[inline(always)]
    pub fn new(pieces: usize, values: usize) -> Self {
        let (streams, ahead) = if wants_one_stream() { (1_usize, 8192) } else { (4, 0) };
        let log2 = streams.ilog2();
        Self { log2, stretch: (pieces >> log2).saturating_sub(SKEW / values), ahead }
    }

    /// The piece for a turn. The turns `0..pieces` give each of the pieces `0..pieces` once.
    #[inline(always)]
    pub fn piece(self, turn: usize) -> usize {
        let (round, stream) = (turn >> self.log2, turn & ((1 << self.log2) - 1));
        if round < self.stretch { stream * self.stretch + round } else { turn }
    }

    /// Asks for the bytes that lie [`Self::ahead`] of `piece`.
    #[inline(always)]
    pub fn prefetch(self, piece: &[u8]) {
        if self.ahead > 0 {
            for line in 0..piece.len().div_ceil(LINE) {
                let _address = piece.as_ptr().wrapping_add(self.ahead + line * LINE);
                #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
                crate::isa::x86::prefetch(_address);
            }
        }
    }
}

fn wants_one_stream() -> bool {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    return crate::isa::cpuid::is_zen_5_or_later();
    #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
    return false;
}
