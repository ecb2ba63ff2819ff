//! The instruction sets that were compiled in, and which of them this CPU can run.

use core::sync::atomic::{AtomicU8, Ordering};

use crate::isa::{self, Entry, Isa};
use crate::output::Output;

/// One value for each instruction set that was compiled in, best first. The last is the portable one.
pub(crate) struct PerIsa<T>(pub [T; COUNT]);

const HAS_X86: bool = cfg!(all(target_arch = "x86_64", target_feature = "sse2"));
const HAS_NEON: bool =
    cfg!(all(target_arch = "aarch64", target_feature = "neon", target_endian = "little"));
const HAS_SIMD128: bool = cfg!(all(target_arch = "wasm32", target_feature = "simd128"));
const COUNT: usize = 2 * HAS_X86 as usize + HAS_NEON as usize + HAS_SIMD128 as usize + 1;

/// Makes a [`PerIsa`] from an expression, in which `$isa` names each instruction set in turn.
macro_rules! per_isa {
    ($isa:ident => $value:expr) => {
        $crate::dispatch::backend::PerIsa([
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            {
                type $isa = $crate::isa::avx512::Avx512;
                $value
            },
            #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
            {
                type $isa = $crate::isa::f16c::F16c;
                $value
            },
            #[cfg(all(
                target_arch = "aarch64",
                target_feature = "neon",
                target_endian = "little"
            ))]
            {
                type $isa = $crate::isa::neon::Neon;
                $value
            },
            #[cfg(all(target_arch = "wasm32", target_feature = "simd128"))]
            {
                type $isa = $crate::isa::simd128::Simd128;
                $value
            },
            {
                type $isa = $crate::isa::portable::Portable;
                $value
            },
        ])
    };
}
pub(super) use per_isa;

type RunsHere = fn() -> bool;

static SETS: PerIsa<(&str, RunsHere)> = per_isa!(I => (I::NAME, I::runs_here));

/// An instruction set, by its place in every [`PerIsa`]. A value proves that the CPU and the OS support
/// it. It refers to no kernel, so that a program links only those that it calls.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Backend(u8);

impl Backend {
    /// The names of all backends, on any CPU.
    pub const NAMES: [&str; 5] = ["avx512", "f16c", "neon", "simd128", "portable"];
    pub(super) const PORTABLE: Self = Self(COUNT as u8 - 1);

    /// Those that run here, best first.
    pub fn available() -> impl Iterator<Item = Self> {
        (0..COUNT).filter(|&at| SETS.0[at].1()).map(|at| Self(at as u8))
    }

    /// The first of [`Self::available`], which is found once.
    #[inline(always)]
    pub fn best() -> Self {
        static BEST: AtomicU8 = AtomicU8::new(u8::MAX);
        #[cold]
        fn detect() -> Backend {
            let best = Backend::available().next().unwrap_or(Backend::PORTABLE);
            BEST.store(best.0, Ordering::Relaxed);
            best
        }
        match BEST.load(Ordering::Relaxed) {
            known if usize::from(known) < COUNT => Self(known),
            _ => detect(),
        }
    }

    /// One of [`Self::NAMES`].
    pub fn name(self) -> &'static str {
        SETS.0[usize::from(self.0)].0
    }

    /// Its value among `all`. NEON's f16 instructions obey the floating-point mode, so a thread that has
    /// changed it gets the portable kernels, which work in integers.
    #[inline(always)]
    pub(super) fn pick<T>(self, all: &PerIsa<T>) -> &T {
        let is_unfit = HAS_NEON && isa::mode::Mode::get() != isa::mode::Mode::DEFAULT;
        // SAFETY: every value of this type is below `COUNT`.
        unsafe {
            all.0.get_unchecked(usize::from(if is_unfit { Self::PORTABLE.0 } else { self.0 }))
        }
    }

    /// Runs its own copy of a pass.
    #[inline(always)]
    pub(super) fn run<C, R>(
        self,
        pass: &PerIsa<Entry<C, R>>,
        context: &C,
        src: &[u8],
        dst: Output<'_>,
    ) -> R {
        // SAFETY: `self` proves that the CPU can run the entry at its place.
        unsafe { self.pick(pass)(context, src, dst.0) }
    }
}
