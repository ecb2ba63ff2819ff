//! Spreads the pieces of a large buffer over rayon's threads. Nothing else here knows of threads.

use core::ops::AddAssign;

#[cfg(not(has_threads))]
pub(crate) use one_by_one as spread;
#[cfg(has_threads)]
pub(crate) use with_rayon::{piece_size, spread};

/// Below this many bytes, read and written, no CPU gains from threads or from streaming stores,
/// so a short call does not even look up the cache sizes.
pub(crate) const SMALL: usize = 1 << 20;

#[cfg(has_threads)]
mod with_rayon {
    use core::ops::AddAssign;
    use core::sync::atomic::{AtomicU32, Ordering};
    use std::sync::{Mutex, PoisonError};

    use halfcast_kernels::Caches;

    use super::SMALL;

    /// Threads start where the buffers outgrow the last-level cache, or at this many times the
    /// second level if that is less. Below, one core is done in about the time that a sleeping
    /// one can take to wake in a virtual machine.
    const CACHE_MULTIPLE: usize = 32;
    /// Pieces for each thread, so that one that starts late or is slowed holds nobody up.
    const PIECES_PER_THREAD: usize = 16;
    /// The least and the most bytes that a piece reads and writes.
    const PIECE: (usize, usize) = (SMALL / 2, 16 * SMALL);

    /// The bytes for one piece of work that reads and writes `bytes`, or `None` to stay serial.
    #[inline]
    pub(crate) fn piece_size(parallel: bool, bytes: usize) -> Option<usize> {
        if parallel && bytes >= SMALL { piece_of_many(bytes) } else { None }
    }

    fn piece_of_many(bytes: usize) -> Option<usize> {
        // The size comes first, since even asking rayon for its thread count starts its pool.
        let threshold = |caches: Caches| caches.last.min(caches.l2.saturating_mul(CACHE_MULTIPLE));
        let worthwhile = bytes >= threshold(Caches::get());
        let threads = if worthwhile && pool_is_ours() { rayon::current_num_threads() } else { 1 };
        (threads > 1).then(|| (bytes / threads / PIECES_PER_THREAD).clamp(PIECE.0, PIECE.1))
    }

    /// A forked child inherits rayon's pool without its threads, and would wait for them for ever.
    fn pool_is_ours() -> bool {
        // Nothing else forks, and in WebAssembly even asking for the process's id panics.
        if !cfg!(unix) {
            return true;
        }
        static OWNER: AtomicU32 = AtomicU32::new(0);
        let this = std::process::id();
        let owner = OWNER.compare_exchange(0, this, Ordering::Relaxed, Ordering::Relaxed);
        owner.is_ok() || owner == Err(this)
    }

    /// Does `work` on every piece, and adds up the results. The caller starts at once, and others join as they wake.
    pub(crate) fn spread<P, R: Default + AddAssign + Send>(
        pieces: impl Iterator<Item = P> + Send,
        work: impl Fn(P) -> R + Sync,
    ) -> R {
        // One piece must not start the pool.
        let others = pieces.size_hint().0.saturating_sub(1);
        if others == 0 {
            return super::one_by_one(pieces, work);
        }
        let helpers = (rayon::current_num_threads() - 1).min(others);
        let shared = Mutex::new((pieces, R::default()));
        let take_turns = || {
            let mut done = R::default();
            loop {
                let mut shared = shared.lock().unwrap_or_else(PoisonError::into_inner);
                shared.1 += done;
                let Some(piece) = shared.0.next() else { return };
                drop(shared);
                done = work(piece);
            }
        };
        rayon::in_place_scope(|scope| {
            (0..helpers).for_each(|_| scope.spawn(|_| take_turns()));
            take_turns();
        });
        shared.into_inner().unwrap_or_else(PoisonError::into_inner).1
    }
}

#[cfg(not(has_threads))]
pub(crate) fn piece_size(_parallel: bool, _bytes: usize) -> Option<usize> {
    None
}

/// Does `work` on every piece on this thread, and adds up the results.
#[inline(always)]
pub(crate) fn one_by_one<P, R: Default + AddAssign>(
    pieces: impl Iterator<Item = P>,
    work: impl Fn(P) -> R,
) -> R {
    let mut sum = R::default();
    pieces.for_each(|piece| sum += work(piece));
    sum
}
