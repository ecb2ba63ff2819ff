//! Converts one value in the caller's own code, since a call would cost more than the conversion.

use super::backend::Backend;
use crate::conversion::{Conversion, Direction};
use crate::formats::context::Effort;
use crate::formats::families::{Bf16, Double, Fp8, Half, Single};
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::Isa;
use crate::isa::portable::Portable;
use crate::loops::steps::Step;
use crate::loops::tile::{self, Directed, Exact, Nearest, Rounding, Watch};
use crate::output::{Byte, Output};
use crate::spec::Spec;

/// A family of formats, as a type that the library can name.
#[expect(private_bounds, reason = "how a family is converted is this crate's own business")]
pub trait FamilyType: Family + Target {}

impl FamilyType for Double {}
impl FamilyType for Single {}
impl FamilyType for Half {}
impl FamilyType for Bf16 {}
impl FamilyType for Fp8 {}

/// Converts one value, whose formats are of the families `S` and `D`. With `is_default`, the conversion
/// is by IEEE 754's default rules. The backend is looked up only for a pair that it makes faster.
#[inline(always)]
pub fn convert_one<S: FamilyType, D: FamilyType>(
    backend: Option<Backend>,
    conversion: &Conversion,
    is_default: bool,
    src: &[u8],
    dst: Output<'_>,
) {
    let has_f16 = (conversion.source == Spec::F16) != (conversion.target == Spec::F16);
    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    if has_f16 && backend.unwrap_or_else(Backend::best) != Backend::PORTABLE {
        // SAFETY: on x86 every backend but the portable one has F16C.
        let isa = unsafe { Portable::<true>::with_f16c() };
        return convert_by::<_, S, D>(isa, conversion, is_default, src, dst.0);
    }
    _ = (backend, has_f16);
    convert_by::<_, S, D>(Portable::ANYWHERE, conversion, is_default, src, dst.0);
}

#[inline(always)]
fn convert_by<I: Isa, S: Family, D: Target>(
    isa: I,
    conversion: &Conversion,
    is_default: bool,
    src: &[u8],
    dst: &mut [Byte],
) {
    let Conversion { source, target, direction, .. } = *conversion;
    // These have no branch, so that the compiler can vectorise the caller's loop.
    match (source, target) {
        _ if !is_default => {}
        (Spec::F32, Spec::BF16) => return <(Single, Bf16)>::apply(isa, src, dst),
        (Spec::BF16, Spec::F32) => return <(Bf16, Single)>::apply(isa, src, dst),
        (Spec::F32, Spec::F16) if I::CONVERTS_F16 => return <(Single, Half)>::apply(isa, src, dst),
        (Spec::BF16, Spec::F16) if I::CONVERTS_F16 => return <(Bf16, Half)>::apply(isa, src, dst),
        (Spec::F16, Spec::F32) if I::CONVERTS_F16 => return <(Half, Single)>::apply(isa, src, dst),
        _ => {}
    }
    if target.holds_all_of(source) {
        convert_rounding::<I, S, D, Exact>(isa, conversion, src, dst);
    } else if direction == Direction::Nearest {
        convert_rounding::<I, S, D, Nearest>(isa, conversion, src, dst);
    } else {
        convert_rounding::<I, S, D, Directed>(isa, conversion, src, dst);
    }
}

#[inline(always)]
fn convert_rounding<I: Isa, S: Family, D: Target, R: Rounding>(
    isa: I,
    conversion: &Conversion,
    src: &[u8],
    dst: &mut [Byte],
) {
    let cx = R::context(isa, conversion.source, conversion.direction, Effort::Counting);
    let mut watch = Watch::<I, S, D, R>::new(cx, conversion.target);
    watch.convert(src, dst, 0);
    if watch.needs_rules() {
        // Copies go to the call, so that on the usual path the values need no place in memory.
        let mut value = [0; 8];
        value[..S::SIZE].copy_from_slice(src);
        dst.write_copy_of_slice(&by_rules::<S, D, R>(*conversion, value)[..D::WIDTH]);
    }
}

#[cold]
#[inline(never)]
fn by_rules<S: Family, D: Target, R: Rounding>(conversion: Conversion, value: [u8; 8]) -> [u8; 8] {
    let mut result = [0; 8];
    let dst = Output::new(&mut result[..D::WIDTH]).0;
    tile::apply_rules::<_, S, D, R>(Portable::ANYWHERE, &conversion, &value[..S::SIZE], dst);
    result
}
