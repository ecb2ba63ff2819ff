//! How each family of formats is rounded to and stored.

use super::context::Context;
use super::encode::{Rounded, to_odd};
use super::families::{Bf16, Double, Fp8, Half, Single};
use super::fp8;
use super::source::Family;
use crate::conversion::Conversion;
use crate::isa::lanes::{Lanes, V};
use crate::isa::{Isa, U16, U32};
use crate::output::Byte;
use crate::spec::{BF16, F16, F32, F64_HIGH, Fields, Spec};

/// The magnitudes and the signs of a block.
type Codes<L> = (V<L>, V<L>);

/// How a family of formats is written.
pub(crate) trait Target {
    /// Bytes in a value.
    const WIDTH: usize;
    type Lanes<I: Isa>: Lanes;
    /// Low bits that a lane has no room for.
    const SKIP: u32 = 0;

    /// Loads lanes of its own width as they are.
    fn load_lanes<I: Isa>(isa: I, src: &[u8]) -> V<Self::Lanes<I>>;

    #[inline(always)]
    fn zero<I: Isa>(isa: I) -> V<Self::Lanes<I>> {
        Self::load_lanes(isa, &[0; 128])
    }

    fn fields(target: Spec) -> Fields;
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], to: Fields) -> Rounded<Self::Lanes<I>>;
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        target: (&Conversion, Fields),
        magnitude_and_sign: Codes<Self::Lanes<I>>,
        src: &[u8],
        dst: &mut [Byte],
    );

    /// Stores values within the target's range, with no rule applied. `code` is [`Rounded::code`].
    fn store_code<I: Isa, S: Family>(
        cx: Context<I>,
        code: V<Self::Lanes<I>>,
        src: &[u8],
        dst: &mut [Byte],
    );
}

macro_rules! simple_target {
    ($family:ty, $fields:expr, $lanes:ident, $load:ident, $round:ident, $store:ident) => {
        impl Target for $family {
            const WIDTH: usize = Self::SIZE;
            type Lanes<I: Isa> = I::$lanes;

            #[inline(always)]
            fn load_lanes<I: Isa>(isa: I, src: &[u8]) -> V<I::$lanes> {
                isa.$load(src)
            }
            #[inline(always)]
            fn fields(_: Spec) -> Fields {
                $fields
            }
            #[inline(always)]
            fn round<I: Isa, S: Family>(
                cx: Context<I>,
                src: &[u8],
                _: Fields,
            ) -> Rounded<I::$lanes> {
                S::$round(cx, src)
            }
            #[inline(always)]
            fn store<I: Isa, S: Family>(
                cx: Context<I>,
                _: (&Conversion, Fields),
                (magnitude, sign): Codes<I::$lanes>,
                _: &[u8],
                dst: &mut [Byte],
            ) {
                cx.isa.$store(magnitude | sign, dst);
            }
            #[inline(always)]
            fn store_code<I: Isa, S: Family>(
                cx: Context<I>,
                code: V<I::$lanes>,
                _: &[u8],
                dst: &mut [Byte],
            ) {
                cx.isa.$store(code, dst);
            }
        }
    };
}
simple_target!(Single, F32, U32, load32, round_to_f32, store32);
simple_target!(Half, F16, U16, load16, round_to_f16, store16);
simple_target!(Bf16, BF16, U16, load16, round_to_bf16, store16);

impl Target for Fp8 {
    const WIDTH: usize = Self::SIZE;
    type Lanes<I: Isa> = I::U16;

    #[inline(always)]
    fn load_lanes<I: Isa>(isa: I, src: &[u8]) -> V<I::U16> {
        isa.load16(src)
    }
    #[inline(always)]
    fn fields(target: Spec) -> Fields {
        target.fields()
    }
    #[inline(always)]
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], to: Fields) -> Rounded<I::U16> {
        S::round_to_fp8(cx, src, to)
    }
    #[inline(always)]
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        (_, to): (&Conversion, Fields),
        (magnitude, sign): Codes<I::U16>,
        _: &[u8],
        dst: &mut [Byte],
    ) {
        cx.isa.store8(fp8::with_sign(magnitude, sign, to), dst);
    }
    #[inline(always)]
    fn store_code<I: Isa, S: Family>(cx: Context<I>, code: U16<I>, _: &[u8], dst: &mut [Byte]) {
        cx.isa.store8(code, dst);
    }
}

/// f32 from a source within bf16. The lanes hold the high halves, which halves the general work.
pub(crate) struct Bf16AsSingle;

impl Target for Bf16AsSingle {
    const WIDTH: usize = Single::SIZE;
    type Lanes<I: Isa> = I::U16;
    const SKIP: u32 = 16;

    #[inline(always)]
    fn load_lanes<I: Isa>(isa: I, src: &[u8]) -> V<I::U16> {
        isa.load16(src)
    }
    #[inline(always)]
    fn fields(_: Spec) -> Fields {
        BF16
    }
    #[inline(always)]
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], _: Fields) -> Rounded<I::U16> {
        const { assert!(S::WITHIN_BF16) };
        S::round_to_bf16(cx, src)
    }
    #[inline(always)]
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        (conversion, _): (&Conversion, Fields),
        (magnitude, sign): Codes<I::U16>,
        src: &[u8],
        dst: &mut [Byte],
    ) {
        let infinite = S::round_to_bf16(cx, src).class.eq(BF16.infinity);
        let low = infinite.select(conversion.infinity as u32, 0);
        cx.isa.store32(cx.isa.join(magnitude | sign, low), dst);
    }
    #[inline(always)]
    fn store_code<I: Isa, S: Family>(cx: Context<I>, code: U16<I>, _: &[u8], dst: &mut [Byte]) {
        cx.isa.store32(cx.isa.join(code, cx.isa.zero16()), dst);
    }
}

/// The lanes hold the high words; the low ones join them at the store.
impl Target for Double {
    const WIDTH: usize = Self::SIZE;
    type Lanes<I: Isa> = I::U32;
    const SKIP: u32 = 32;

    #[inline(always)]
    fn load_lanes<I: Isa>(isa: I, src: &[u8]) -> V<I::U32> {
        isa.load32(src)
    }
    #[inline(always)]
    fn fields(_: Spec) -> Fields {
        F64_HIGH
    }
    #[inline(always)]
    fn round<I: Isa, S: Family>(cx: Context<I>, src: &[u8], _: Fields) -> Rounded<I::U32> {
        let (high, low) = S::to_f64(cx, src);
        let exact = Rounded::exact(high, F64_HIGH);
        Rounded { class: to_odd((exact.magnitude, low)), ..exact }
    }
    #[inline(always)]
    fn store<I: Isa, S: Family>(
        cx: Context<I>,
        (conversion, _): (&Conversion, Fields),
        (magnitude, sign): Codes<I::U32>,
        src: &[u8],
        dst: &mut [Byte],
    ) {
        let (high, low) = S::to_f64(cx, src);
        let class = to_odd((high & F64_HIGH.magnitude, low));
        let low = class.gt(F64_HIGH.infinity).select(low & conversion.nan_keep as u32, low);
        let low = class.eq(F64_HIGH.infinity).select(conversion.infinity as u32, low);
        cx.isa.store64(magnitude | sign, low, dst);
    }
    #[inline(always)]
    fn store_code<I: Isa, S: Family>(cx: Context<I>, _: U32<I>, src: &[u8], dst: &mut [Byte]) {
        if S::SIZE == Self::SIZE || !cx.isa.store_as_f64(S::to_f32(cx, src), dst) {
            let (high, low) = S::to_f64(cx, src);
            cx.isa.store64(high, low, dst);
        }
    }
}
