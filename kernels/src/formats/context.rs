//! What a decoder or an encoder needs besides the values.

use super::fp8::Fp8Fields;
use crate::conversion::Direction;
use crate::spec::Spec;

/// How much a pass does. Each level is slower than the one before, and right for more values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Effort {
    /// For values within the target's range. It can stop at a result of zero, but not count those
    /// that underflowed, and it may leave zero where a subnormal should round away from it.
    Plain,
    /// For values within the target's range.
    Counting,
    /// For every value and rule.
    Careful,
}

/// Most of it is constant once a pass is inlined.
#[derive(Clone, Copy)]
pub(crate) struct Context<I> {
    pub isa: I,
    pub direction: Direction,
    pub effort: Effort,
    pub fp8: Fp8Fields,
}

impl<I> Context<I> {
    #[inline(always)]
    pub fn new(isa: I, source: Spec, direction: Direction, effort: Effort) -> Self {
        Self { isa, direction, effort, fp8: Fp8Fields::new(source) }
    }

    #[inline(always)]
    pub fn careful(&self) -> bool {
        self.effort == Effort::Careful
    }
}
