//! Converts one value in the caller's own code, since a call would cost more than the conversion.

use super::backend::Backend;
use crate::conversion::{Conversion, Direction, Settings};
use crate::formats::context::Path;
use crate::formats::families::{Bf16, Double, Fp8, Half, Single};
use crate::formats::source::Family;
use crate::formats::target::Target;
use crate::isa::Isa;
use crate::isa::portable::Portable;
use crate::loops::steps::Step;
use crate::loops::tile::{self, Directed, Exact, Nearest, Rounding, Watch};
use crate::output::{Byte, Output};
use crate::spec::{F16, Spec};

/// A family of formats, as a type that the library can name.
#[expect(private_bounds, reason = "how a family is converted is this crate's own business")]
pub trait FamilyType: Family + Target {}

impl FamilyType for Double {}
impl FamilyType for Single {}
impl FamilyType for Half {}
impl FamilyType for Bf16 {}
impl FamilyType for Fp8 {}

/// Converts one value, whose formats are of the families `S` and `D`. With `is_default`, that is by IEEE
/// 754's default rules. Only a value that needs the rules asks for `conversion`, and only a pair that a
/// backend makes faster looks that up.
#[inline(always)]
pub fn convert_one<S: FamilyType, D: FamilyType>(
    backend: Option<Backend>,
    settings: Settings,
    is_default: bool,
    conversion: impl FnOnce() -> Conversion,
    src: &[u8],
    dst: Output<'_>,
) {
    let has_f16 = (settings.source == Spec::F16) != (settings.target == Spec::F16);
    let is_done = 'quickly: {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        if has_f16 && backend.unwrap_or_else(Backend::best) != Backend::PORTABLE {
            // SAFETY: on x86 every backend but the portable one has F16C.
            let isa = unsafe { Portable::<true>::with_f16c() };
            break 'quickly convert_by::<_, S, D>(isa, settings, is_default, src, dst.0);
        }
        _ = (backend, has_f16);
        break 'quickly convert_by::<_, S, D>(Portable::ANYWHERE, settings, is_default, src, dst.0);
    };
    if !is_done {
        // Copies go to the call, so that on the usual path the values need no place in memory.
        let mut value = [0; 8];
        value[..S::SIZE].copy_from_slice(src);
        dst.write(&by_rules::<S, D>(conversion, value)[..D::WIDTH]);
    }
}

/// Returns false if the value needs the rules.
#[inline(always)]
fn convert_by<I: Isa, S: Family, D: Target>(
    isa: I,
    settings: Settings,
    is_default: bool,
    src: &[u8],
    dst: &mut [Byte],
) -> bool {
    let Settings { source, target, direction, .. } = settings;
    match (source, target, is_default) {
        // These have no branch, so that the compiler can vectorise the caller's loop.
        (Spec::F32, Spec::BF16, true) => <(Single, Bf16)>::apply(isa, src, dst),
        (Spec::BF16, Spec::F32, true) => <(Bf16, Single)>::apply(isa, src, dst),
        (Spec::F32, Spec::F16, true) if I::CONVERTS_F16 => <(Single, Half)>::apply(isa, src, dst),
        (Spec::BF16, Spec::F16, true) if I::CONVERTS_F16 => <(Bf16, Half)>::apply(isa, src, dst),
        (Spec::F16, Spec::F32, true) if I::CONVERTS_F16 => <(Half, Single)>::apply(isa, src, dst),
        _ if target.holds_all_of(source) => {
            return quickly::<I, S, D, Exact>(isa, settings, src, dst);
        }
        (Spec::F32 | Spec::BF16, Spec::F16, _) if I::CONVERTS_F16 => {
            return by_instruction::<I, S>(isa, settings, src, dst);
        }
        _ if direction == Direction::Nearest => {
            return quickly::<I, S, D, Nearest>(isa, settings, src, dst);
        }
        _ => return quickly::<I, S, D, Directed>(isa, settings, src, dst),
    }
    true
}

#[inline(always)]
fn quickly<I: Isa, S: Family, D: Target, R: Rounding>(
    isa: I,
    settings: Settings,
    src: &[u8],
    dst: &mut [Byte],
) -> bool {
    let cx = R::context(isa, settings.source, settings.direction, Path::Counting);
    let mut watch = Watch::<I, S, D, R>::new(cx, settings.target);
    watch.convert(src, dst, 0);
    !watch.needs_rules()
}

/// To f16. The largest result may hide an overflow, and a zero a subnormal that the mode flushed.
#[inline(always)]
fn by_instruction<I: Isa, S: Family>(
    isa: I,
    settings: Settings,
    src: &[u8],
    dst: &mut [Byte],
) -> bool {
    let values = S::round_to_f16(
        Directed::context(isa, settings.source, settings.direction, Path::Fast),
        src,
    );
    isa.store16(values.code, dst);
    let is_extreme = (values.magnitude - 1).gt(F16.infinity - 3).any();
    !is_extreme || values.class.eq(0).any()
}

#[cold]
#[inline(never)]
fn by_rules<S: Family, D: Target>(
    conversion: impl FnOnce() -> Conversion,
    value: [u8; 8],
) -> [u8; 8] {
    let (conversion, mut result) = (conversion(), [0; 8]);
    let (isa, src, dst) =
        (Portable::ANYWHERE, &value[..S::SIZE], Output::new(&mut result[..D::WIDTH]).0);
    match conversion.target.holds_all_of(conversion.source) {
        true => tile::apply_rules::<_, S, D, Exact>(isa, &conversion, src, dst),
        false => tile::apply_rules::<_, S, D, Directed>(isa, &conversion, src, dst),
    };
    result
}
