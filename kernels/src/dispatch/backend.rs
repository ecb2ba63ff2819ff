//! Finds the backends that this CPU can run, and enters their kernels.

use core::ptr;
use core::sync::atomic::{AtomicPtr, Ordering};

use super::list::Table;
use crate::conversion::{Conversion, Stores, Tally};
use crate::isa;
use crate::loops::driver::Driver;
use crate::output::Output;
use crate::spec::Spec;

static PORTABLE: Table = Table::of::<isa::portable::Portable>();

/// The backends that were compiled in, best first.
static TABLES: &[&Table] = &[
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    &Table::of::<isa::avx512::Avx512>(),
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    &Table::of::<isa::f16c::F16c>(),
    #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
    &Table::of::<isa::neon::Neon>(),
    #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
    &Table::of::<isa::simd128::Simd128>(),
    &PORTABLE,
];

static BEST: AtomicPtr<Table> = AtomicPtr::new(ptr::null_mut());

/// A set of kernels. A value proves that the CPU and the OS support it.
#[derive(Clone, Copy)]
pub struct Backend(&'static Table);

impl Backend {
    /// The names of all backends, on any CPU.
    pub const NAMES: [&str; 5] = ["avx512", "f16c", "neon", "simd128", "portable"];

    /// Those that run here, best first.
    pub fn available() -> impl Iterator<Item = Self> {
        TABLES.iter().filter(|table| (table.runs_here)()).map(|&table| Self(table))
    }

    /// The first of [`Self::available`], which is found once.
    #[inline(always)]
    pub fn best() -> Self {
        // SAFETY: the pointer is null or came from a reference to an immutable static.
        unsafe { BEST.load(Ordering::Relaxed).as_ref() }.map_or_else(Self::detect, Self)
    }

    #[cold]
    fn detect() -> Self {
        let best = Self::available().next().unwrap_or(Self(&PORTABLE));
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
    pub(super) fn table_for_this_thread(self) -> &'static Table {
        #[cfg(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"))]
        if isa::mode::Mode::get() != isa::mode::Mode::DEFAULT {
            return &PORTABLE;
        }
        self.0
    }

    /// Converts as many values as both buffers hold. Without `count`, the tally means nothing.
    pub fn convert(
        self,
        conversion: &Conversion,
        src: &[u8],
        dst: Output<'_>,
        count: bool,
        stores: Stores,
    ) -> Tally {
        let table = self.table_for_this_thread();
        let passes = table.pair(conversion.source, conversion.target).passes(conversion.direction);
        let streaming = table.streaming.filter(|_| stores == Stores::Streaming);
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { Driver::new(conversion, passes, count).convert(src, dst.0, streaming) }
    }

    /// Converts by IEEE 754's default rules without counting, if there is a direct loop for this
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
        unsafe { loops.with(stores)(&(), src, dst.0) };
        true
    }

    /// Does the loads and stores of a conversion between values of `sizes` bytes, and no more.
    /// Benchmarks take its speed as the machine's limit.
    pub fn move_only(self, sizes: (usize, usize), src: &[u8], dst: Output<'_>, stores: Stores) {
        let ratio = (3 + sizes.1.ilog2() - sizes.0.ilog2()) as usize;
        // SAFETY: `self` proves that the CPU can run its table.
        unsafe { self.0.limits[ratio].with(stores)(&(), src, dst.0) }
    }
}
