//! Finds the backends that this CPU can run, and enters their kernels.

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

use crate::list::Table;
use crate::{Output, Spec, Stores, portable};

/// A backend that was compiled in, and the test of whether it can run.
pub(crate) type Candidate = (&'static Table, fn() -> bool);

/// Best first.
static CANDIDATES: &[Candidate] = &[
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    crate::x86::avx512::BACKEND,
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    crate::x86::f16c::BACKEND,
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
    crate::aarch64::BACKEND,
    (&portable::TABLE, || true),
];

static BEST: AtomicPtr<Table> = AtomicPtr::new(ptr::null_mut());

/// A set of kernels. A value proves that the CPU and the OS support it.
#[derive(Clone, Copy)]
pub struct Backend(&'static Table);

impl Backend {
    /// The names of all backends, on any CPU.
    pub const NAMES: [&str; 4] = ["avx512", "f16c", "neon", "portable"];

    /// Those that run here, best first.
    pub fn available() -> impl Iterator<Item = Self> {
        CANDIDATES.iter().filter(|(_, runs_here)| runs_here()).map(|&(table, _)| Self(table))
    }

    /// The first of [`Self::available`], which is found once.
    #[inline(always)]
    pub fn best() -> Self {
        // SAFETY: the pointer is null or came from a reference to an immutable static.
        unsafe { BEST.load(Ordering::Relaxed).as_ref() }.map_or_else(Self::detect, Self)
    }

    #[cold]
    fn detect() -> Self {
        let best = Self::available().next().unwrap_or(Self(&portable::TABLE));
        BEST.store(ptr::from_ref(best.0).cast_mut(), Ordering::Relaxed);
        best
    }

    /// One of [`Self::NAMES`].
    pub fn name(self) -> &'static str {
        self.0.name
    }

    /// The kernels to use. NEON's f16 instructions obey the floating-point mode, so a thread that
    /// has changed it gets the portable kernels, which work in integers.
    #[inline(always)]
    pub(crate) fn table_for_this_thread(self) -> &'static Table {
        #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
        if !crate::aarch64::mode_is_default() {
            return &portable::TABLE;
        }
        self.0
    }

    /// Converts by IEEE 754's default rules without counting, if an instruction does that for this
    /// pair. Otherwise it writes nothing and returns false.
    #[inline(always)]
    pub fn convert_directly(
        self,
        (source, target): (Spec, Spec),
        src: &[u8],
        dst: &mut Output<'_>,
        stores: Stores,
    ) -> bool {
        let Some(loops) = &self.table_for_this_thread().pair(source, target).direct else {
            return false;
        };
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { loops[stores as usize](&(), src, dst.0) };
        true
    }

    /// Does the loads and stores of a conversion between values of `sizes` bytes, and no more.
    /// Benchmarks take its speed as the machine's limit.
    pub fn move_only(self, sizes: (usize, usize), src: &[u8], dst: Output<'_>, stores: Stores) {
        let ratio = (3 + sizes.1.ilog2() - sizes.0.ilog2()) as usize;
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { self.0.limits[ratio][stores as usize](&(), src, dst.0) }
    }
}
