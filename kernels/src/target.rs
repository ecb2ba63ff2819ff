//! How each family of formats is rounded to and stored.

use crate::encode::{Rounded, to_odd};
use crate::isa::Isa;
use crate::lanes::{Lanes, V};
use crate::output::Byte;
use crate::source::{Brain, Context, Double, Family, Half, Quarter, Single};
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields};
use crate::{Plan, Spec, Specials};

/// The magnitudes and the signs of a block.
type Codes<L> = (V<L>, V<L>);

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
        magnitude_and_sign: Codes<Self::Lanes<I>>,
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
                (magnitude, sign): Codes<I::$lanes>,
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
        (magnitude, sign): Codes<I::U16>,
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
        (magnitude, sign): Codes<I::U32>,
        src: &[u8],
        dst: &mut [Byte],
    ) {
        let (high, mut low) = S::to_f64(cx, src);
        if cx.careful() {
            let class = to_odd((high & F64_HIGH.magnitude, low));
            low = class.gt(F64_HIGH.infinity).select(low & plan.nan_keep as u32, low);
            low = class.eq(F64_HIGH.infinity).select(plan.infinity as u32, low);
        }
        cx.isa.store64(magnitude | sign, low, dst);
    }
}
