//! The sizes of the CPU's caches, from which the thresholds for threads and streaming follow.

use core::sync::atomic::{AtomicUsize, Ordering};

/// Bytes in the data caches that one core can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caches {
    /// The second level.
    pub l2: usize,
    /// The last level.
    pub last: usize,
}

impl Caches {
    /// For a CPU that does not tell: the sizes of a common server core.
    const TYPICAL: Self = Self { l2: 1 << 20, last: 32 << 20 };

    /// The sizes, which are found once: asking traps to the hypervisor in a virtual machine.
    pub fn get() -> Self {
        static L2: AtomicUsize = AtomicUsize::new(0);
        static LAST: AtomicUsize = AtomicUsize::new(0);
        let known = Self { l2: L2.load(Ordering::Relaxed), last: LAST.load(Ordering::Relaxed) };
        if known.l2 != 0 && known.last != 0 {
            return known;
        }
        let found = match Self::levels() {
            [_, 0, _] => Self::TYPICAL,
            [_, l2, l3] => Self { l2, last: l2.max(l3) },
        };
        L2.store(found.l2, Ordering::Relaxed);
        LAST.store(found.last, Ordering::Relaxed);
        found
    }

    /// Bytes in levels 1 to 3, as the CPU reports them, or zero.
    pub fn levels() -> [usize; 3] {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        return crate::isa::cpuid::cache_levels();
        #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
        return [0; 3];
    }
}
