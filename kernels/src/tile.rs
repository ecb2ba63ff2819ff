//! The loop over one tile of any pair, at each level of effort.

use core::marker::PhantomData;

use crate::isa::{Isa, Pass};
use crate::output::Byte;
use crate::settle::Meter;
use crate::source::{Context, Family};

use crate::target::Target;
use crate::{Direction, Plan, Tally};

/// A tile is a whole number of groups of this many values, on every backend.
pub(crate) const GROUP: usize = 64;

/// How much a pass does. Each level is slower than the one before, and right for more tiles.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Effort {
    /// For values within the target's range. It tells of zero results, but cannot count those that
    /// underflowed, and may leave zero where a subnormal should round away from it.
    Plain,
    /// For values within the target's range.
    Counting,
    /// For every value and rule.
    Careful,
}

impl Effort {
    pub const ALL: [Self; 3] = [Self::Plain, Self::Counting, Self::Careful];
}

/// What a tile held.
pub(crate) struct Verdict {
    /// The least effort that gives its bits and counts. A pass of less must be done again.
    pub needs: Effort,
    pub tally: Tally,
}

/// How a pass rounds: not at all, since the target holds every value of the source;
pub(crate) const EXACT: u8 = 0;
/// to nearest;
pub(crate) const NEAREST: u8 = 1;
/// or in the direction that the plan gives.
pub(crate) const ANY_WAY: u8 = 2;

/// Converts whole groups from `S` to `D`. `EFFORT` is an [`Effort`].
pub(crate) struct Tile<S, D, const ROUNDS: u8, const EFFORT: usize>(PhantomData<(S, D)>);

impl<S: Family, D: Target, const ROUNDS: u8, const EFFORT: usize> Pass
    for Tile<S, D, ROUNDS, EFFORT>
{
    type Context = Plan;
    type Report = Verdict;

    #[inline(always)]
    fn run<I: Isa>(isa: I, &plan: &Plan, src: &[u8], dst: &mut [Byte]) -> Verdict {
        let effort = const { Effort::ALL[EFFORT] };
        let direction = if ROUNDS == ANY_WAY { plan.direction } else { Direction::Nearest };
        let (cx, target) =
            (Context::new(isa, plan.source, direction, effort), D::fields(plan.target));
        let (mut meter, mut source_meter) = (Meter::new(D::zero(isa)), Meter::new(isa.zero16()));
        // A narrow source shows its special values more cheaply than the results, and one of 8 bits
        // does not pass them on.
        let watches_source = S::SIZE == 1 || (S::SIZE < D::WIDTH && ROUNDS == EXACT);
        // Underflow is everyday in 8 bits, so looking for a tile with no zero would not pay.
        let expects_zeros = ROUNDS != EXACT && D::WIDTH == 1;

        // The compiler sees that these are whole groups, and adds no loop for a remainder.
        let len = (src.len() / S::SIZE).min(dst.len() / D::WIDTH) / GROUP * GROUP;
        let (src_step, dst_step) = (I::LANES * S::SIZE, I::LANES * D::WIDTH);
        for block in 0..len / I::LANES {
            // SAFETY: the block ends within `len` values, which both slices hold.
            let (src, dst) = unsafe {
                (
                    src.get_unchecked(block * src_step..).get_unchecked(..src_step),
                    dst.get_unchecked_mut(block * dst_step..).get_unchecked_mut(..dst_step),
                )
            };
            let values = D::round::<I, S>(cx, src, plan.target);
            if ROUNDS != EXACT && !expects_zeros {
                meter.watch_for_zeros(values.magnitude);
            }
            if ROUNDS != EXACT && effort != Effort::Plain {
                meter.count_underflows(values);
            }
            let mut codes = (values.magnitude, values.sign);
            if effort == Effort::Careful {
                codes = meter.settle(values, target, &plan, D::SKIP, ROUNDS != EXACT);
            } else {
                if watches_source {
                    source_meter.watch(S::ranks(cx, src));
                }
                if !watches_source || ROUNDS != EXACT {
                    meter.watch(values.magnitude);
                }
            }
            if ROUNDS == EXACT && effort != Effort::Careful {
                D::convert::<I, S>(cx, &plan, src, dst);
            } else {
                D::store::<I, S>(cx, &plan, codes, src, dst);
            }
        }

        // An instruction that rounds toward zero gives the largest value for an overflow.
        let suspect = target.infinity - u32::from(ROUNDS == ANY_WAY && effort == Effort::Plain);
        let tally = meter.tally();
        let specials = tally.overflowed + tally.nans + tally.infinities;
        let needs =
            if specials > 0 || meter.reached(suspect) || source_meter.reached(S::first_special(cx))
            {
                Effort::Careful
            } else if expects_zeros || meter.met_zero() {
                Effort::Counting
            } else {
                Effort::Plain
            };
        Verdict { needs, tally }
    }
}
