//! The one list of kernels, and the table that it becomes for each instruction set.

use crate::direct::{Direct, Instruction, Move, Step, StreamLines};
use crate::isa::{Entry, Isa};
use crate::packed::{PackFloats, PackShared, Unpack, Widen};
use crate::quarter::Quarter;
use crate::source::{Brain, Double, Family, Half, Single};
use crate::target::{PaddedBrain, Target};
use crate::tile::{ANY_WAY, EXACT, NEAREST, Tile, Verdict};
use crate::{Plan, Spec, Tally};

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

/// A direct loop with cached stores, and with streaming ones.
pub(crate) type Loops = [Entry<(), ()>; 2];

pub(crate) type Efforts = [Entry<Plan, Verdict>; 3];

/// The kernels for one pair of families.
pub(crate) struct Kernels {
    /// For rounding to nearest, and for the other directions: one for each effort.
    pub tiles: [Efforts; 2],
    /// For the default rules, where one instruction does it all.
    pub direct: Option<Loops>,
}

const fn loops<I: Isa, T: Step>() -> Loops {
    let cached = I::enter::<Direct<T, false>>;
    [cached, if I::STREAMS { I::enter::<Direct<T, true>> } else { cached }]
}

impl Kernels {
    /// The target holds every value of the source, so rounding and underflow play no part.
    const fn exact<I: Isa, S: Family, D: Target>() -> Self {
        let quick = I::enter::<Tile<S, D, EXACT, 0>>;
        Self { tiles: [[quick, quick, I::enter::<Tile<S, D, EXACT, 2>>]; 2], direct: None }
    }

    const fn rounding<I: Isa, S: Family, D: Target>() -> Self {
        let (counting, careful) =
            (I::enter::<Tile<S, D, ANY_WAY, 1>>, I::enter::<Tile<S, D, ANY_WAY, 2>>);
        let nearest: Efforts =
            [I::enter::<Tile<S, D, NEAREST, 0>>, I::enter::<Tile<S, D, NEAREST, 1>>, careful];
        Self { tiles: [nearest, [counting, counting, careful]], direct: None }
    }

    /// As [`Self::exact`] to f32, for a source within bf16.
    const fn padded<I: Isa, S: Family, D: Target>() -> Self {
        let mut kernels = Self::exact::<I, S, D>();
        kernels.tiles[0][2] = I::enter::<Tile<S, PaddedBrain, EXACT, 2>>;
        kernels.tiles[1] = kernels.tiles[0];
        kernels
    }

    /// Adds what pays where one instruction converts the pair.
    const fn direct<I: Isa, S: Family, D: Target>(mut self) -> Self {
        if I::CONVERTS_F16 {
            self.direct = Some(loops::<I, Instruction<S, D>>());
            if D::WIDTH == Half::SIZE {
                self.tiles[1][0] = I::enter::<Tile<S, D, ANY_WAY, 0>>;
            }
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
    pairs: [[Kernels; FAMILIES]; FAMILIES],
    widen: [Entry<Spec, ()>; FAMILIES],
    pub pack_floats: Entry<[Plan; 2], Tally>,
    pub pack_shared: Entry<(), Tally>,
    pub unpack_floats: Entry<(), ()>,
    pub unpack_shared: Entry<(), ()>,
    /// Bare moves, from eight bytes read for one written, by halves, to one for eight.
    pub limits: [Loops; 7],
    /// The copy with streaming stores, and the fence that must follow it.
    #[allow(clippy::type_complexity)]
    pub streaming: Option<(Entry<(), ()>, fn())>,
}

impl Table {
    pub const fn of<I: Isa>(name: &'static str) -> Self {
        Self {
            name,
            pairs: pairs! {
                Double => [exact Double, rounding Single, rounding Half, rounding Brain, rounding Quarter],
                Single => [exact Double, exact Single, rounding + direct Half, rounding Brain, rounding Quarter],
                Half => [exact Double, exact + direct Single, exact Half, rounding Brain, rounding Quarter],
                Brain => [exact Double, padded Single, rounding + direct Half, exact Brain, rounding Quarter],
                Quarter => [exact Double, padded Single, exact Half, exact Brain, rounding Quarter],
            },
            widen: [
                I::enter::<Widen<Double>>,
                I::enter::<Widen<Single>>,
                I::enter::<Widen<Half>>,
                I::enter::<Widen<Brain>>,
                I::enter::<Widen<Quarter>>,
            ],
            pack_floats: I::enter::<PackFloats>,
            pack_shared: I::enter::<PackShared>,
            unpack_floats: I::enter::<Unpack<false>>,
            unpack_shared: I::enter::<Unpack<true>>,
            limits: [
                loops::<I, Move<8, 1>>(),
                loops::<I, Move<4, 1>>(),
                loops::<I, Move<2, 1>>(),
                loops::<I, Move<1, 1>>(),
                loops::<I, Move<1, 2>>(),
                loops::<I, Move<1, 4>>(),
                loops::<I, Move<1, 8>>(),
            ],
            streaming: if I::STREAMS { Some((I::enter::<StreamLines>, I::fence)) } else { None },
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
