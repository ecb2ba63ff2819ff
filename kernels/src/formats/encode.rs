//! The encoder: rounds magnitudes to a target's precision, in integers, as if its exponent had no
//! upper limit.

use crate::conversion::Direction;
use crate::isa::lanes::{Lanes, Mask, V};
use crate::spec::Fields;

/// Values rounded to a target, before the rules for overflows, infinities and NaNs.
#[derive(Clone, Copy)]
pub(crate) struct Rounded<L> {
    /// The target's sign bit.
    pub sign: V<L>,
    /// The target's code. It is beyond the largest for an overflow, an infinity or a NaN.
    pub magnitude: V<L>,
    /// Both together, for a value within the target's range.
    pub code: V<L>,
    /// The source's magnitude, or its top bits rounded to odd: enough to tell its class.
    pub class: V<L>,
    /// The `class` of an infinity. Those of NaNs are greater.
    pub infinite_class: u32,
    /// A NaN's top payload bits, in the target's mantissa field. Other bits may be anything.
    pub payload: V<L>,
}

impl<L: Lanes> Rounded<L> {
    /// Values that are already in the target format.
    #[inline(always)]
    pub fn exact(bits: V<L>, format: Fields) -> Self {
        let magnitude = bits & format.magnitude;
        let (sign, infinite_class) = (bits & format.sign, format.infinity);
        Self { sign, magnitude, code: bits, class: magnitude, infinite_class, payload: bits }
    }
}

/// The top half of a value, with its lowest bit set if any bit of the other half was.
///
/// This is rounding to odd: a second rounding that drops at least two more bits gives what one
/// rounding of the whole value would. It also keeps a tiny value from zero and a NaN from infinity.
#[inline(always)]
pub(crate) fn to_odd<L: Lanes>((high, low): (V<L>, V<L>)) -> V<L> {
    high | low.nonzero()
}

/// Rounds the magnitude `kept`, given the bits that were `dropped`, at the top of their lane.
#[inline(always)]
pub(crate) fn round<L: Lanes>(
    (kept, dropped): (V<L>, V<L>),
    negative: Mask<L>,
    direction: Direction,
) -> V<L> {
    let nearest = direction == Direction::Nearest;
    let threshold = |grows: bool| match (nearest, grows) {
        (true, _) => 1 << (L::BITS - 1),
        (false, true) => 0,
        (false, false) => u32::MAX,
    };
    let [if_positive, if_negative] = direction.grows();
    let threshold = negative.select(threshold(if_negative), threshold(if_positive));
    // An odd result's last bit tips an exact half over the threshold, and nothing else.
    kept.increment((dropped | (kept & u32::from(nearest))).gt(threshold))
}

/// One where the halves `high` and `low` of a value round up to nearest, and otherwise zero.
#[inline(always)]
pub(crate) fn carry_to_nearest<L: Lanes>((high, low): (V<L>, V<L>)) -> V<L> {
    // Under an even `high`, an exact half loses its top bit, and nothing else does.
    low.saturating_sub((high ^ u32::MAX) & 1) >> (L::BITS - 1)
}

/// Magnitudes taken apart, for a target whose range is much smaller than the source's.
///
/// The source's subnormals must lie far below the target's, for their exact value is not used.
pub(crate) struct Parts<L> {
    /// The source's exponent field.
    pub exponent: V<L>,
    pub bias: u32,
    /// The mantissa with its implicit bit. The lane's top two bits must be clear.
    pub significand: V<L>,
    /// Bits of `significand` below the implicit one.
    pub precision: u32,
}

impl<L: Lanes> Parts<L> {
    #[inline(always)]
    pub fn new(magnitude: V<L>, source: Fields, direction: Direction) -> Self {
        let mut significand = (magnitude & source.fraction) | source.implicit;
        if direction != Direction::Nearest {
            // Takes the implicit bit from a zero, which must not round away. To nearest, a zero
            // that keeps the bit is merely a tiny value.
            significand = significand.min(magnitude);
        }
        let exponent = magnitude >> source.mantissa;
        Self { exponent, bias: source.bias, significand, precision: source.mantissa }
    }

    /// The target's code. The caller sees to it that the code of a huge value fits in the lane.
    #[inline(always)]
    pub fn encode(self, target: Fields, negative: Mask<L>, direction: Direction) -> V<L> {
        let least_normal = self.bias + 1 - target.bias;
        // A subnormal result loses one more bit for each step that it lies below the normal range.
        let last_shift = least_normal + self.precision - target.mantissa;
        let shift =
            (self.exponent.splat(last_shift) - self.exponent.min(least_normal)).min(L::BITS - 1);
        // The implicit bit, and any carry out of the mantissa, each add one to the exponent field.
        round(self.significand.shift_out(shift), negative, direction)
            + (self.exponent.saturating_sub(least_normal) << target.mantissa)
    }
}
