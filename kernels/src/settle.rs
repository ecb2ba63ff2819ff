//! Applies the rules for overflows, infinities and NaNs to rounded values, and counts them.

use crate::encode::Rounded;
use crate::lanes::{Lanes, V};
use crate::spec::Fields;
use crate::{Plan, Tally};

/// Counts kept in lanes for the length of one tile, which is short enough for them not to wrap.
pub(crate) struct Meter<L> {
    peak: V<L>,
    trough: V<L>,
    beyond: V<L>,
    underflowed: V<L>,
    nans: V<L>,
    infinities: V<L>,
}

impl<L: Lanes> Meter<L> {
    #[inline(always)]
    pub fn new(zero: V<L>) -> Self {
        Self {
            peak: zero,
            trough: zero.splat(1),
            beyond: zero,
            underflowed: zero,
            nans: zero,
            infinities: zero,
        }
    }

    /// Notes the greatest magnitude, which is all that a quick pass knows of special values.
    #[inline(always)]
    pub fn watch(&mut self, magnitude: V<L>) {
        self.peak = self.peak.max(magnitude);
    }

    /// Whether a magnitude that was watched is `code` or more.
    #[inline(always)]
    pub fn reached(&self, code: u32) -> bool {
        self.peak.gt(code - 1).any()
    }

    /// Notes the least magnitude. With no zero among the results, nothing has underflowed.
    #[inline(always)]
    pub fn watch_for_zeros(&mut self, magnitude: V<L>) {
        self.trough = self.trough.min(magnitude);
    }

    #[inline(always)]
    pub fn met_zero(&self) -> bool {
        self.trough.eq(0).any()
    }

    #[inline(always)]
    pub fn count_underflows(&mut self, values: Rounded<L>) {
        // One is left just where the source was not zero and the result is.
        self.underflowed =
            self.underflowed + values.class.nonzero().saturating_sub(values.magnitude);
    }

    /// The final magnitudes and signs, for a target whose codes are the bits of the plan's from
    /// `skip` up.
    #[inline(always)]
    pub fn settle(
        &mut self,
        values: Rounded<L>,
        target: Fields,
        plan: &Plan,
        skip: u32,
        may_overflow: bool,
    ) -> (V<L>, V<L>) {
        let code = |bits: u64| (bits >> skip) as u32;

        let infinite = values.class.eq(values.infinite_class);
        let nan = values.class.gt(values.infinite_class);

        self.infinities = self.infinities.increment(infinite);
        self.nans = self.nans.increment(nan);

        let keep = code(plan.nan_keep);

        let payload = (values.payload & (keep & target.fraction)) | code(plan.nan_set);
        let mut magnitude = values.magnitude;
        if may_overflow {
            let beyond = magnitude.gt(target.infinity - 1);
            let overflow = values.sign.eq(0).select(code(plan.overflow[0]), code(plan.overflow[1]));
            self.beyond = self.beyond.increment(beyond);
            magnitude = beyond.select(overflow, magnitude);
        }
        let magnitude = infinite.select(code(plan.infinity), magnitude);
        let magnitude = nan.select(payload.max(code(plan.nan_least)), magnitude);
        (magnitude, nan.select(values.sign & keep, values.sign))
    }

    #[inline(always)]
    pub fn tally(&self) -> Tally {
        let (nans, infinities) = (self.nans.sum(), self.infinities.sum());
        Tally {
            // `beyond` has counted these too, or nothing at all.
            overflowed: self.beyond.sum().saturating_sub(nans + infinities),
            underflowed: self.underflowed.sum(),
            nans,
            infinities,
            negatives: 0,
        }
    }
}
