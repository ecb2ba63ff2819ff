//! The loop over one tile of any pair, at four levels of effort.

use core::marker::PhantomData;

use crate::encode::{Rounded, to_odd};
use crate::isa::{Isa, Pass};
use crate::lanes::{Lanes, V};
use crate::output::Byte;
use crate::settle::Meter;
use crate::source::{Brain, Context, Double, Family, Half, Quarter, Single};
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields};
use crate::{Direction, Plan, Spec, Specials, Tally};

/// A tile is a whole number of groups of this many values, on every backend.
pub(crate) const GROUP: usize = 64;

/// Rounds to nearest. It is right if no value is beyond the target's range.
pub(crate) const PLAIN: u8 = 0;
/// The same, and counts underflows.
pub(crate) const COUNTING: u8 = 1;
/// The same, in any direction.
pub(crate) const DIRECTED: u8 = 2;
/// Right for every value and rule, and counts everything.
pub(crate) const CAREFUL: u8 = 3;

/// How a family of formats is written.
pub(crate) trait Target: Family {
    type Lanes<I: Isa>: Lanes;
    /// Low bits that a lane has no room for.
    const SKIP: u32 = 0;

    fn zero<I: Isa>(isa: I) -> V<Self::Lanes<I>>;
    fn fields(target: Spec) -> Fields;
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], to: Spec) -> Rounded<Self::Lanes<I>>;
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        plan: &Plan,
        magnitude_and_sign: (V<Self::Lanes<I>>, V<Self::Lanes<I>>),
        src: &[u8],
        dst: &mut [Byte],
    );
}

macro_rules! simple_target {
    ($family:ty, $fields:expr, $lanes:ident, $zero:ident, $round:ident, $store:ident) => {
        impl Target for $family {
            type Lanes<I: Isa> = I::$lanes;

            #[inline(always)]
            fn zero<I: Isa>(isa: I) -> V<I::$lanes> {
                isa.$zero()
            }
            #[inline(always)]
            fn fields(_: Spec) -> Fields {
                $fields
            }
            #[inline(always)]
            fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], _: Spec) -> Rounded<I::$lanes> {
                S::$round(cx, src)
            }
            #[inline(always)]
            fn store<I: Isa, S: Family>(
                cx: Context<I>,
                _: &Plan,
                (magnitude, sign): (V<I::$lanes>, V<I::$lanes>),
                _: &[u8],
                dst: &mut [Byte],
            ) {
                cx.isa.$store(magnitude | sign, dst);
            }
        }
    };
}
simple_target!(Single, F32, U32, zero32, round_to_f32, store32);
simple_target!(Half, F16, U16, zero16, round_to_f16, store16);
simple_target!(Brain, BF16, U16, zero16, round_to_bf16, store16);

impl Target for Quarter {
    type Lanes<I: Isa> = I::U16;

    #[inline(always)]
    fn zero<I: Isa>(isa: I) -> V<I::U16> {
        isa.zero16()
    }
    #[inline(always)]
    fn fields(target: Spec) -> Fields {
        target.fields()
    }
    #[inline(always)]
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], to: Spec) -> Rounded<I::U16> {
        S::round_to_byte(cx, src, to.fields())
    }
    #[inline(always)]
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        plan: &Plan,
        (magnitude, sign): (V<I::U16>, V<I::U16>),
        _: &[u8],
        dst: &mut [Byte],
    ) {
        // The magnitude that takes no sign: zero where −0 would be NaN, and otherwise none.
        let unsigned = if plan.target.specials == Specials::FiniteUnsignedZero { 0 } else { !0 };
        cx.isa.store8(magnitude.eq(unsigned).select(magnitude, magnitude | sign), dst);
    }
}

/// The lanes hold the high words; the low ones join them at the store.
impl Target for Double {
    type Lanes<I: Isa> = I::U32;
    const SKIP: u32 = 32;

    #[inline(always)]
    fn zero<I: Isa>(isa: I) -> V<I::U32> {
        isa.zero32()
    }
    #[inline(always)]
    fn fields(_: Spec) -> Fields {
        F64_HIGH
    }
    #[inline(always)]
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], _: Spec) -> Rounded<I::U32> {
        let (high, low) = S::to_f64(cx, src);
        let exact = Rounded::exact(high, F64_HIGH);
        Rounded { class: to_odd((exact.magnitude, low)), ..exact }
    }
    #[inline(always)]
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        plan: &Plan,
        (magnitude, sign): (V<I::U32>, V<I::U32>),
        src: &[u8],
        dst: &mut [Byte],
    ) {
        let (high, mut low) = S::to_f64(cx, src);
        if cx.careful {
            let class = to_odd((high & F64_HIGH.magnitude, low));
            low = class.gt(F64_HIGH.infinity).select(low & plan.nan_keep as u32, low);
            low = class.eq(F64_HIGH.infinity).select(plan.infinity as u32, low);
        }
        cx.isa.store64(magnitude | sign, low, dst);
    }
}

/// What a tile held.
pub(crate) struct Verdict {
    /// No value was beyond the target's range. Otherwise only [`CAREFUL`] gave the right result.
    pub calm: bool,
    pub tally: Tally,
}

/// Converts whole groups from `S` to `D`. `EXACT` says that `D` holds every value of `S`.
pub(crate) struct Tile<S, D, const LEVEL: u8, const EXACT: bool>(PhantomData<(S, D)>);

impl<S: Family, D: Target, const LEVEL: u8, const EXACT: bool> Pass for Tile<S, D, LEVEL, EXACT> {
    type Context = Plan;
    type Report = Verdict;

    #[inline(always)]
    fn run<I: Isa>(isa: I, plan: &Plan, src: &[u8], dst: &mut [Byte]) -> Verdict {
        let direction = if LEVEL < DIRECTED || EXACT { Direction::Nearest } else { plan.direction };
        let cx = Context { isa, source: plan.source, direction, careful: LEVEL == CAREFUL };
        let target = D::fields(plan.target);
        let mut meter = Meter::new(D::zero(isa));

        // The compiler sees that these are whole groups, and adds no loop for a remainder.
        let len = (src.len() / S::SIZE).min(dst.len() / D::SIZE) / GROUP * GROUP;
        let (src_step, dst_step) = (I::LANES * S::SIZE, I::LANES * D::SIZE);
        for block in 0..len / I::LANES {
            // SAFETY: the block ends within `len` values, which both slices hold.
            let (src, dst) = unsafe {
                (
                    src.get_unchecked(block * src_step..).get_unchecked(..src_step),
                    dst.get_unchecked_mut(block * dst_step..).get_unchecked_mut(..dst_step),
                )
            };
            let values = D::round::<I, S>(cx, src, plan.target);
            if LEVEL != PLAIN && !EXACT {
                meter.count_underflows(values);
            }
            let result = if LEVEL == CAREFUL {
                meter.settle(values, target, plan, D::SKIP)
            } else {
                meter.watch(values);
                (values.magnitude, values.sign)
            };
            D::store::<I, S>(cx, plan, result, src, dst);
        }

        let tally = meter.tally();
        let calm =
            meter.all_within(target) && tally.overflowed + tally.nans + tally.infinities == 0;
        Verdict { calm, tally }
    }
}
