//! Steps that are right for every value under the default rules.

use crate::conversion::Direction;
use crate::formats::context::{Context, Path};
use crate::formats::families::{Bf16, Double, Half, Single};
use crate::formats::source::Family;
use crate::isa::Isa;
use crate::output::Byte;
use crate::spec::{BF16, F32, Spec};

/// Turns one block of values into another.
pub(crate) trait Step {
    /// Bytes read and written for each value.
    const SIZES: (usize, usize);
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]);
}

#[inline(always)]
fn by_default<I>(isa: I, source: Spec) -> Context<I> {
    Context::new(isa, source, Direction::Nearest, Path::Fast)
}

/// The step from one family to another. Those of f16 need [`Isa::CONVERTS_F16`].
impl Step for (Single, Half) {
    const SIZES: (usize, usize) = (Single::SIZE, Half::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        isa.store_f16(Single::round_to_f16(by_default(isa, Spec::F32), src).code, dst);
    }
}

/// It needs [`Isa::narrow_f64_to_odd`] too.
impl Step for (Double, Half) {
    const SIZES: (usize, usize) = (Double::SIZE, Half::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        isa.store_f16(Double::round_to_f16(by_default(isa, Spec::F64), src).code, dst);
    }
}

impl Step for (Bf16, Half) {
    const SIZES: (usize, usize) = (Bf16::SIZE, Half::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        isa.store_f16(Bf16::round_to_f16(by_default(isa, Spec::BF16), src).code, dst);
    }
}

impl Step for (Half, Single) {
    const SIZES: (usize, usize) = (Half::SIZE, Single::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        isa.store32(Half::to_f32(by_default(isa, Spec::F16), src), dst);
    }
}

/// An overflow carries into infinity by itself, so only a NaN needs more than rounding.
impl Step for (Single, Bf16) {
    const SIZES: (usize, usize) = (Single::SIZE, Bf16::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        if I::LANES == 1 {
            // One lane has room for the whole sum, and a branch would keep a loop from being vectorised.
            let bits = isa.load32(src);
            let rounded = bits + ((bits >> 16) & 1) + 0x7FFF;
            let is_nan = (bits & F32.magnitude).gt(F32.infinity);
            return isa.store16(isa.split(is_nan.select(bits | F32.quiet, rounded)).0, dst);
        }
        let values = Single::round_to_bf16(by_default(isa, Spec::F32), src);
        let mut code = values.code;
        if isa.any_nan(isa.load32(src)) {
            rarely();
            code = values.class.gt(BF16.infinity).select(values.payload | BF16.quiet, code);
        }
        isa.store16(code, dst);
    }
}

impl Step for (Bf16, Single) {
    const SIZES: (usize, usize) = (Bf16::SIZE, Single::SIZE);

    #[inline(always)]
    fn apply<I: Isa>(isa: I, src: &[u8], dst: &mut [Byte]) {
        let mut singles = isa.load16_high(src);
        if I::LANES == 1 || isa.any_nan(singles) {
            if I::LANES > 1 {
                rarely();
            }
            let bits = isa.load16(src);
            let is_nan = (bits & BF16.magnitude).gt(BF16.infinity);
            singles = isa.join(is_nan.select(bits | BF16.quiet, bits), isa.zero16());
        }
        isa.store32(singles, dst);
    }
}

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline(always)]
fn rarely() {}
