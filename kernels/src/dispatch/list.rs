//! The one list of kernels, and the table that it becomes for each instruction set.

use crate::conversion::{Conversion, Direction, Stores, Tally};
use crate::formats::families::{Bf16, Double, Fp8, Half, Single};
use crate::formats::packed::{PackFloats, PackShared, Unpack, Widen};
use crate::formats::scaled::codes::{E2M1, E4M3};
use crate::formats::scaled::decode::{self, LookUp, LookUpE4M3, Multiply};
use crate::formats::scaled::encode::{Encode, Load};
use crate::formats::scaled::scales::{ChooseMx, ChooseNvfp4, Peak, Peaks, Unzip};
use crate::formats::source::Family;
use crate::formats::target::{Bf16AsSingle, Target};
use crate::isa::mode::Mode;
use crate::isa::{Entry, Isa};
use crate::loops::direct::{Direct, StreamLines};
use crate::loops::driver::{Passes, Streaming};
use crate::loops::scaled::passes::{Entries, Scheme};
use crate::loops::steps::{Move, Step};
use crate::loops::tile::{Careful, Directed, Exact, Nearest, Quick, QuickByAddition};
use crate::spec::Spec;

const FAMILIES: usize = 5;

/// The row or column of a format in [`Table::pairs`].
#[inline(always)]
fn family(format: Spec) -> usize {
    match format.mantissa {
        52 => 0,
        23 => 1,
        10 => 2,
        7 => 3,
        _ => 4,
    }
}

/// A direct loop for each kind of store.
pub(crate) struct Loops {
    cached: Entry<(), ()>,
    streaming: Entry<(), ()>,
}

impl Loops {
    const fn of<I: Isa, T: Step>() -> Self {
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

/// The kernels for one pair of families.
pub(crate) struct Kernels {
    nearest: Passes,
    directed: Passes,
    needs: Needs,
    /// For the default rules, where one step is right for every value.
    pub direct: Option<Loops>,
}

impl Kernels {
    /// The passes that are right on this thread.
    #[inline(always)]
    pub fn passes(&self, direction: Direction) -> Passes {
        let passes = if direction == Direction::Nearest { self.nearest } else { self.directed };
        match self.needs {
            Needs::RoundingToNearest if !Mode::get().rounds_to_nearest => self.directed,
            Needs::TheDefault if Mode::get() != Mode::DEFAULT => {
                Passes { plain: passes.careful, counting: passes.careful, ..passes }
            }
            _ => passes,
        }
    }

    /// The target holds every value of the source, so rounding and underflow play no part.
    const fn exact<I: Isa, S: Family, D: Target>() -> Self {
        let (plain, careful) =
            (I::enter::<Quick<S, D, Exact, false>>, I::enter::<Careful<S, D, Exact>>);
        let passes = Passes { plain, counting: plain, careful };
        // The instruction that widens to f64 obeys the mode.
        let needs = if S::SIZE < 8 && D::WIDTH == 8 { Needs::TheDefault } else { Needs::Nothing };
        Self { nearest: passes, directed: passes, needs, direct: None }
    }

    /// As [`Self::exact`] to f32, for a source within bf16.
    const fn padded<I: Isa, S: Family, D: Target>() -> Self {
        let mut kernels = Self::exact::<I, S, D>();
        kernels.nearest.careful = I::enter::<Careful<S, Bf16AsSingle, Exact>>;
        kernels.directed = kernels.nearest;
        kernels
    }

    const fn rounding<I: Isa, S: Family, D: Target>() -> Self {
        let (counting, careful) =
            (I::enter::<Quick<S, D, Directed, true>>, I::enter::<Careful<S, D, Directed>>);
        let directed = Passes { plain: counting, counting, careful };
        let mut nearest = Passes {
            plain: I::enter::<Quick<S, D, Nearest, false>>,
            counting: I::enter::<Quick<S, D, Nearest, true>>,
            careful,
        };
        // So does the one that narrows from f64.
        let mut needs = if D::WIDTH == 4 { Needs::TheDefault } else { Needs::Nothing };
        if D::WIDTH == 1 && !S::WITHIN_BF16 && I::LANES > 1 {
            nearest.plain = I::enter::<QuickByAddition<S, false>>;
            nearest.counting = I::enter::<QuickByAddition<S, true>>;
            needs = Needs::RoundingToNearest;
        }
        Self { nearest, directed, needs, direct: None }
    }

    /// Adds what pays where an instruction converts to or from f16.
    const fn by_instruction<I: Isa, S: Family, D: Target>(mut self) -> Self
    where
        (S, D): Step,
    {
        if I::CONVERTS_F16 {
            self.direct = Some(Loops::of::<I, (S, D)>());
            if D::WIDTH == Half::SIZE {
                self.directed.plain = I::enter::<Quick<S, D, Directed, false>>;
            }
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

macro_rules! pairs {
    ($($source:ty => [$($kind:ident $(+ $direct:ident)? $target:ty),*],)*) => {
        [$([$(Kernels::$kind::<I, $source, $target>()$(.$direct::<I, $source, $target>())?),*],)*]
    };
}

/// Everything that is compiled for one instruction set.
pub(crate) struct Table {
    pub name: &'static str,
    pub runs_here: fn() -> bool,
    pairs: [[Kernels; FAMILIES]; FAMILIES],
    widen: [Entry<Spec, ()>; FAMILIES],
    pub pack_floats: Entry<[Conversion; 2], Tally>,
    pub pack_shared: Entry<(), Tally>,
    pub unpack_floats: Entry<(), ()>,
    pub unpack_shared: Entry<(), ()>,
    pub scaled: Entries,
    /// Bare moves, from eight bytes read for one written, by halves, to one for eight.
    pub limits: [Loops; 7],
    pub streaming: Option<Streaming>,
}

impl Table {
    pub const fn of<I: Isa>() -> Self {
        Self {
            name: I::NAME,
            runs_here: I::runs_here,
            pairs: pairs! {
                Double => [exact Double, rounding Single, rounding Half, rounding Bf16, rounding Fp8],
                Single => [exact Double, exact Single, rounding + by_instruction Half, rounding + by_block Bf16, rounding Fp8],
                Half => [exact Double, exact + by_instruction Single, exact Half, rounding Bf16, rounding Fp8],
                Bf16 => [exact Double, padded Single, rounding + by_instruction Half, exact Bf16, rounding Fp8],
                Fp8 => [exact Double, padded Single, exact Half, exact Bf16, rounding Fp8],
            },
            widen: [
                I::enter::<Widen<Double>>,
                I::enter::<Widen<Single>>,
                I::enter::<Widen<Half>>,
                I::enter::<Widen<Bf16>>,
                I::enter::<Widen<Fp8>>,
            ],
            pack_floats: I::enter::<PackFloats>,
            pack_shared: I::enter::<PackShared>,
            unpack_floats: I::enter::<Unpack<false>>,
            unpack_shared: I::enter::<Unpack<true>>,
            scaled: Entries {
                peak: I::enter::<Peak>,
                load: [I::enter::<Load<Single>>, I::enter::<Load<Half>>, I::enter::<Load<Bf16>>],
                unzip: I::enter::<Unzip>,
                encode: I::enter::<Encode<E4M3, true>>,
                mxfp8: Scheme {
                    peaks: I::enter::<Peaks<32>>,
                    choose: I::enter::<ChooseMx<E4M3>>,
                    encode: I::enter::<Encode<E4M3, false>>,
                },
                mxfp4: Scheme {
                    peaks: I::enter::<Peaks<32>>,
                    choose: I::enter::<ChooseMx<E2M1>>,
                    encode: I::enter::<Encode<E2M1, false>>,
                },
                nvfp4: Scheme {
                    peaks: I::enter::<Peaks<16>>,
                    choose: I::enter::<ChooseNvfp4>,
                    encode: I::enter::<Encode<E2M1, true>>,
                },
                unpack: I::enter::<decode::Unpack>,
                multiply: [
                    I::enter::<Multiply<Single>>,
                    I::enter::<Multiply<Half>>,
                    I::enter::<Multiply<Bf16>>,
                ],
                look_up: [I::enter::<LookUp<16>>, I::enter::<LookUp<32>>],
                look_up_e4m3: if I::LANES >= 16 { Some(I::enter::<LookUpE4M3>) } else { None },
            },
            limits: [
                Loops::of::<I, Move<8, 1>>(),
                Loops::of::<I, Move<4, 1>>(),
                Loops::of::<I, Move<2, 1>>(),
                Loops::of::<I, Move<1, 1>>(),
                Loops::of::<I, Move<1, 2>>(),
                Loops::of::<I, Move<1, 4>>(),
                Loops::of::<I, Move<1, 8>>(),
            ],
            streaming: if I::STREAMS {
                Some(Streaming { copy: I::enter::<StreamLines>, fence: I::fence })
            } else {
                None
            },
        }
    }

    #[inline(always)]
    pub fn pair(&self, source: Spec, target: Spec) -> &Kernels {
        &self.pairs[family(source)][family(target)]
    }

    pub fn widen(&self, source: Spec) -> Entry<Spec, ()> {
        self.widen[family(source)]
    }
}
