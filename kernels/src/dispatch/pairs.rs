//! The one list of kernels for pairs of formats, and the calls that enter them.

use super::backend::{Backend, PerIsa, per_isa};
use crate::conversion::{Conversion, Direction, Settings, Stores, Tally};
use crate::formats::families::{Bf16, Double, Fp8, Half, Single};
use crate::formats::source::Family;
use crate::formats::target::{Bf16AsSingle, Target};
use crate::isa::mode::Mode;
use crate::isa::{Entry, Isa};
use crate::loops::direct::{Direct, StreamLines};
use crate::loops::driver::{Driver, Passes, Streaming};
use crate::loops::short::{REFUSED, Short};
use crate::loops::steps::Step;
use crate::loops::tile::{Directed, Exact, Fast, FastByAddition, General, Nearest};
use crate::output::Output;
use crate::spec::Spec;

/// A direct loop for each kind of store.
pub(super) struct Loops {
    cached: Entry<(), ()>,
    streaming: Entry<(), ()>,
}

impl Loops {
    pub const fn of<I: Isa, T: Step>() -> Self {
        let cached = I::enter::<Direct<T, false>>;
        Self { cached, streaming: if I::STREAMS { I::enter::<Direct<T, true>> } else { cached } }
    }

    #[inline(always)]
    pub fn with(&self, stores: Stores) -> Entry<(), ()> {
        match stores {
            Stores::Cached => self.cached,
            Stores::Streaming => self.streaming,
        }
    }
}

/// What the quick passes of a pair need of the floating-point mode.
#[derive(Clone, Copy)]
enum Needs {
    Nothing,
    RoundingToNearest,
    TheDefault,
}

/// A WebAssembly module is downloaded, so there rare calls take the general pass and bring no code of their own.
const IS_SMALL: bool = cfg!(all(target_arch = "wasm32", target_feature = "simd128"));
const NO_SHORT: Entry<Settings, u32> = |_, _, _| REFUSED;

/// The kernels for one pair of families.
struct Kernels {
    nearest: Passes,
    directed: Passes,
    needs: Needs,
    /// For the default rules, where one step is right for every value.
    direct: Option<Loops>,
    /// For short buffers: to nearest in the CPU's byte order, and for all other settings.
    short: [Entry<Settings, u32>; 2],
}

impl Kernels {
    /// The passes that are right on this thread.
    #[inline(always)]
    fn passes(&self, direction: Direction) -> Passes {
        let passes = if direction == Direction::Nearest { self.nearest } else { self.directed };
        match self.needs {
            Needs::RoundingToNearest if !Mode::get().rounds_to_nearest => self.directed,
            Needs::TheDefault if Mode::get() != Mode::DEFAULT => {
                Passes { fast: passes.general, counting: passes.general, ..passes }
            }
            _ => passes,
        }
    }

    #[inline(always)]
    fn short_for(&self, settings: Settings) -> Entry<Settings, u32> {
        let is_usual = settings.direction == Direction::Nearest
            && !(settings.swap_source | settings.swap_target);
        self.short[usize::from(!is_usual)]
    }

    /// The target holds every value of the source, so rounding and underflow play no part.
    const fn exact<I: Isa, S: Family, D: Target>() -> Self {
        let (fast, general) =
            (I::enter::<Fast<S, D, Exact, false>>, I::enter::<General<S, D, Exact>>);
        let passes = Passes { fast, counting: fast, general };
        // The instruction that widens to f64 obeys the mode.
        let needs = if S::SIZE < 8 && D::WIDTH == 8 { Needs::TheDefault } else { Needs::Nothing };
        let short = [I::enter::<Short<S, D, Exact, false>>, I::enter::<Short<S, D, Exact, true>>];
        Self { nearest: passes, directed: passes, needs, direct: None, short }
    }

    /// As [`Self::exact`] to f32, for a source within bf16.
    const fn padded<I: Isa, S: Family, D: Target>() -> Self {
        let mut kernels = Self::exact::<I, S, D>();
        kernels.nearest.general = I::enter::<General<S, Bf16AsSingle, Exact>>;
        kernels.directed = kernels.nearest;
        kernels
    }

    const fn rounding<I: Isa, S: Family, D: Target>() -> Self {
        let (counting, general) =
            (I::enter::<Fast<S, D, Directed, true>>, I::enter::<General<S, D, Directed>>);
        // Beside `simd128` the portable kernels run only if they are asked for by name.
        if IS_SMALL && I::LANES == 1 {
            let passes = Passes { fast: general, counting: general, general };
            return Self {
                nearest: passes,
                directed: passes,
                needs: Needs::Nothing,
                direct: None,
                short: [NO_SHORT; 2],
            };
        }
        let directed = Passes { fast: counting, counting, general };
        let mut nearest = Passes {
            fast: I::enter::<Fast<S, D, Nearest, false>>,
            counting: I::enter::<Fast<S, D, Nearest, true>>,
            general,
        };
        // So does the one that narrows from f64.
        let mut needs = if D::WIDTH == 4 { Needs::TheDefault } else { Needs::Nothing };
        if D::WIDTH == 1 && !S::WITHIN_BF16 && I::LANES > 1 {
            nearest.fast = I::enter::<FastByAddition<S, false>>;
            nearest.counting = I::enter::<FastByAddition<S, true>>;
            needs = Needs::RoundingToNearest;
        }
        let unusual = if IS_SMALL { NO_SHORT } else { I::enter::<Short<S, D, Directed, true>> };
        let short = [I::enter::<Short<S, D, Nearest, false>>, unusual];
        Self { nearest, directed, needs, direct: None, short }
    }

    /// Adds what pays where an instruction converts to or from f16.
    const fn by_instruction<I: Isa, S: Family, D: Target>(mut self) -> Self
    where
        (S, D): Step,
    {
        if I::CONVERTS_F16 {
            self.direct = Some(Loops::of::<I, (S, D)>());
            if D::WIDTH == Half::SIZE {
                self.directed.fast = I::enter::<Fast<S, D, Directed, false>>;
            }
        }
        self
    }

    /// Adds a direct loop that only the instructions of x86 make right for every value and mode.
    const fn on_x86<I: Isa, S: Family, D: Target>(mut self) -> Self
    where
        (S, D): Step,
    {
        if I::CONVERTS_F16 && cfg!(target_arch = "x86_64") {
            self.direct = Some(Loops::of::<I, (S, D)>());
        }
        self
    }

    /// Adds a direct loop that branches for each block, which one lane would do for each value.
    const fn by_block<I: Isa, S: Family, D: Target>(mut self) -> Self
    where
        (S, D): Step,
    {
        if I::LANES > 1 {
            self.direct = Some(Loops::of::<I, (S, D)>());
        }
        self
    }
}

/// The kernels of one pair of families, for every instruction set.
pub struct Pair(PerIsa<Kernels>);

/// Each pair is a static of its own, which the linker drops unless something refers to it.
macro_rules! pairs {
    ($($source:ty => [$($kind:ident $(+ $direct:ident)? $target:ty),*],)*) => {
        [$([$({
            static PAIR: Pair = Pair(per_isa!(I => {
                Kernels::$kind::<I, $source, $target>()$(.$direct::<I, $source, $target>())?
            }));
            &PAIR
        }),*],)*]
    };
}

/// By [`Spec::family`].
const PAIRS: [[&Pair; 5]; 5] = pairs! {
    Double => [exact Double, rounding Single, rounding + on_x86 Half, rounding Bf16, rounding Fp8],
    Single => [exact Double, exact Single, rounding + by_instruction Half, rounding + by_block Bf16, rounding Fp8],
    Half => [exact Double, exact + by_instruction Single, exact Half, rounding Bf16, rounding Fp8],
    Bf16 => [exact Double, padded + by_block Single, rounding + by_instruction Half, exact Bf16, rounding Fp8],
    Fp8 => [exact Double, padded Single, exact Half, exact Bf16, rounding Fp8],
};

static STREAMING: PerIsa<Option<Streaming>> = per_isa!(I => match I::STREAMS {
    true => Some(Streaming { copy: I::enter::<StreamLines>, fence: I::fence }),
    false => None,
});

impl Pair {
    /// Called at run time, this links the kernels of all pairs. In a constant it links only its own.
    #[inline(always)]
    pub const fn between(source: Spec, target: Spec) -> &'static Self {
        PAIRS[source.family()][target.family()]
    }

    /// Converts as many values as both buffers hold, by a conversion between formats of this pair.
    /// Without `count`, the tally means nothing.
    pub fn convert(
        &self,
        backend: Backend,
        conversion: &Conversion,
        src: &[u8],
        dst: Output<'_>,
        count: bool,
        stores: Stores,
    ) -> Tally {
        let kernels = backend.pick(&self.0);
        let (passes, short) =
            (kernels.passes(conversion.direction), kernels.short_for(conversion.into()));
        let streaming = backend.pick(&STREAMING).filter(|_| stores == Stores::Streaming);
        // SAFETY: `backend` proves that the CPU can run its kernels.
        unsafe { Driver::new(conversion, passes, short, count).convert(src, dst.0, streaming) }
    }

    /// Converts by IEEE 754's default rules without counting, if there is a direct loop for this
    /// pair. Otherwise it writes nothing and returns false.
    #[inline(always)]
    pub fn convert_directly(
        &self,
        backend: Backend,
        src: &[u8],
        dst: &mut Output<'_>,
        stores: Stores,
    ) -> bool {
        let Some(loops) = &backend.pick(&self.0).direct else { return false };
        // SAFETY: as above.
        unsafe { loops.with(stores)(&(), src, dst.0) };
        true
    }

    /// Converts up to [`SHORT`](crate::SHORT) values with little to set up, and returns how many
    /// underflowed. None if a value needs the rules, and then what was written means nothing.
    #[inline(always)]
    pub fn convert_short(
        &self,
        backend: Backend,
        settings: Settings,
        src: &[u8],
        dst: &mut Output<'_>,
    ) -> Option<u32> {
        let short = backend.pick(&self.0).short_for(settings);
        // SAFETY: as above.
        Some(unsafe { short(&settings, src, dst.0) }).filter(|&underflowed| underflowed != REFUSED)
    }
}
