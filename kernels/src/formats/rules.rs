//! Applies the rules for overflows, infinities and NaNs to rounded values, and counts them.

use super::encode::Rounded;
use crate::conversion::{Conversion, Tally};
use crate::isa::lanes::{Lanes, V};
use crate::spec::Fields;

/// One just where the source was not zero and the result is.
#[inline(always)]
pub(crate) fn underflows<L: Lanes>(source: V<L>, result: V<L>) -> V<L> {
    source.nonzero().saturating_sub(result)
}

/// Counts kept in lanes for the length of one tile, which is short enough for them not to wrap.
pub(crate) struct Counters<L> {
    beyond: V<L>,
    underflowed: V<L>,
    nans: V<L>,
    infinities: V<L>,
}

impl<L: Lanes> Counters<L> {
    #[inline(always)]
    pub fn new(zero: V<L>) -> Self {
        Self { beyond: zero, underflowed: zero, nans: zero, infinities: zero }
    }

    #[inline(always)]
    pub fn count_underflows(&mut self, values: Rounded<L>) {
        self.underflowed = self.underflowed + underflows(values.class, values.magnitude);
    }

    /// The final magnitudes and signs, for a target whose codes are the bits of the conversion's from
    /// `skip` up.
    #[inline(always)]
    pub fn apply_rules(
        &mut self,
        values: Rounded<L>,
        target: Fields,
        conversion: &Conversion,
        skip: u32,
        may_overflow: bool,
    ) -> (V<L>, V<L>) {
        let code = |bits: u64| (bits >> skip) as u32;

        let infinite = values.class.eq(values.infinite_class);
        let nan = values.class.gt(values.infinite_class);

        self.infinities = self.infinities.increment(infinite);
        self.nans = self.nans.increment(nan);

        let keep = code(conversion.nan_keep);

        let payload = (values.payload & (keep & target.fraction)) | code(conversion.nan_set);
        let mut magnitude = values.magnitude;
        if may_overflow {
            let beyond = magnitude.gt(target.infinity - 1);
            let overflow = values
                .sign
                .eq(0)
                .select(code(conversion.overflow[0]), code(conversion.overflow[1]));
            self.beyond = self.beyond.increment(beyond);
            magnitude = beyond.select(overflow, magnitude);
        }
        let magnitude = infinite.select(code(conversion.infinity), magnitude);
        let magnitude = nan.select(payload.max(code(conversion.nan_least)), magnitude);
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
