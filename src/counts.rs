//! What a conversion met and lost.

use core::iter::Sum;
use core::ops::{Add, AddAssign};

use halfcast_kernels::Tally;

/// What a conversion met and lost. Counts add up with `+`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Counts {
    /// Values converted.
    pub values: u64,
    /// Finite values beyond the target's largest, under every rule, saturated or not.
    pub overflowed: u64,
    /// Values that were not zero and became zero.
    pub underflowed: u64,
    /// NaNs in the input.
    pub nans: u64,
    /// Infinities in the input.
    pub infinities: u64,
    /// Values below zero that became zero in a packed [`Texel`](crate::Texel), which has no sign.
    pub negatives: u64,
}

impl Counts {
    #[inline]
    pub(crate) fn new(values: usize, tally: Tally) -> Self {
        let Tally { overflowed, underflowed, nans, infinities, negatives } = tally;
        Self { values: values as u64, overflowed, underflowed, nans, infinities, negatives }
    }
}

impl Add for Counts {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            values: self.values.saturating_add(other.values),
            overflowed: self.overflowed.saturating_add(other.overflowed),
            underflowed: self.underflowed.saturating_add(other.underflowed),
            nans: self.nans.saturating_add(other.nans),
            infinities: self.infinities.saturating_add(other.infinities),
            negatives: self.negatives.saturating_add(other.negatives),
        }
    }
}

impl AddAssign for Counts {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Counts {
    fn sum<I: Iterator<Item = Self>>(counts: I) -> Self {
        counts.fold(Self::default(), Add::add)
    }
}
