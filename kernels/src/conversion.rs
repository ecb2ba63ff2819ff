//! What a caller tells a kernel, and what the kernel reports back.

use core::ops::AddAssign;

use crate::spec::Spec;

/// Which neighbour an inexact value goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The nearer, and in a tie the even one.
    Nearest,
    /// The smaller in magnitude.
    TowardZero,
    /// The greater.
    Up,
    /// The lesser.
    Down,
}

impl Direction {
    /// Whether an inexact positive value, and a negative one, always grow in magnitude.
    #[inline(always)]
    pub(crate) fn grows(self) -> [bool; 2] {
        [self == Self::Up, self == Self::Down]
    }
}

/// A pair of formats and its rules, reduced to constants. Codes are the target's, without a sign.
#[derive(Clone, Copy, Debug)]
pub struct Conversion {
    /// The format read.
    pub source: Spec,
    /// The format written.
    pub target: Spec,
    /// The rounding.
    pub direction: Direction,
    /// The code for a positive value that overflows, and for a negative one.
    pub overflow: [u64; 2],
    /// The code for an infinity.
    pub infinity: u64,
    /// The bits that a NaN keeps, of its sign and its payload.
    pub nan_keep: u64,
    /// The bits that a NaN gains.
    pub nan_set: u64,
    /// The least code for a NaN, so that one whose payload was all dropped is not infinity.
    pub nan_least: u64,
}

/// All that matters for values that are finite and within the target's range.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// The format read.
    pub source: Spec,
    /// The format written.
    pub target: Spec,
    /// The rounding.
    pub direction: Direction,
    /// Whether the source's bytes are in the other order than the CPU's.
    pub swap_source: bool,
    /// The same for the target.
    pub swap_target: bool,
}

impl From<&Conversion> for Settings {
    #[inline(always)]
    fn from(&Conversion { source, target, direction, .. }: &Conversion) -> Self {
        Self { source, target, direction, swap_source: false, swap_target: false }
    }
}

/// How results reach memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stores {
    /// Through the caches.
    Cached,
    /// Around the caches, where the CPU can: this saves reading each line before it is written.
    Streaming,
}

/// What a kernel met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Finite values beyond the target's largest.
    pub overflowed: u64,
    /// Values that were not zero and became zero.
    pub underflowed: u64,
    /// NaNs read.
    pub nans: u64,
    /// Infinities read.
    pub infinities: u64,
    /// Values below zero, for a target that has no sign.
    pub negatives: u64,
}

impl AddAssign for Tally {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        self.overflowed += other.overflowed;
        self.underflowed += other.underflowed;
        self.nans += other.nans;
        self.infinities += other.infinities;
        self.negatives += other.negatives;
    }
}
