//! What a decoder or an encoder needs besides the values.

use super::fp8::Fp8Fields;
use crate::conversion::Direction;
use crate::spec::Spec;

/// The three ways through a group of values. Each is slower than the one before, and right for more
/// values. A pass on the first two stops at a group that it cannot do, and says which path can.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Path {
    /// For values within the target's range. It can stop at a result of zero, but not count those
    /// that underflowed, and it may leave zero where a subnormal should round away from it.
    Fast,
    /// For values within the target's range.
    Counting,
    /// For every value and rule.
    General,
}

/// Most of it is constant once a pass is inlined.
#[derive(Clone, Copy)]
pub(crate) struct Context<I> {
    pub isa: I,
    pub direction: Direction,
    pub path: Path,
    pub fp8: Fp8Fields,
}

impl<I> Context<I> {
    #[inline(always)]
    pub fn new(isa: I, source: Spec, direction: Direction, path: Path) -> Self {
        Self { isa, direction, path, fp8: Fp8Fields::new(source) }
    }

    #[inline(always)]
    pub fn general(&self) -> bool {
        self.path == Path::General
    }
}
