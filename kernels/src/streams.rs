//! The order in which a buffer beyond the caches is worked through.

/// Stretches that go side by side. The CPU's prefetcher follows each, so more reads are under way.
const STREAMS: usize = 4;
/// Values by which a stretch falls short of its share. Lengths are often powers of two, and
/// stretches that far apart would contend for the same sets of the caches.
const SKEW: usize = 8192 + 256;

/// A buffer's pieces, taken from each stretch in turn. The rest follow in their own order.
#[derive(Clone, Copy)]
pub(crate) struct Streams {
    stretch: usize,
}

impl Streams {
    /// For `pieces` of so many `values`.
    #[inline(always)]
    pub fn new(pieces: usize, values: usize) -> Self {
        Self { stretch: (pieces / STREAMS).saturating_sub(SKEW / values) }
    }

    /// The piece for a turn. The turns `0..pieces` give each of the pieces `0..pieces` once.
    #[inline(always)]
    pub fn piece(self, turn: usize) -> usize {
        let (round, stream) = (turn / STREAMS, turn % STREAMS);
        if round < self.stretch { stream * self.stretch + round } else { turn }
    }
}
