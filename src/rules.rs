//! The conversion rules, and the constants that they become for a kernel.

use halfcast_kernels::{Conversion, Direction, Spec, Specials};

use crate::names::names;

/// Where a value goes that lies between two of the target's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Rounding {
    /// To the nearer, and in a tie to the one whose last bit is zero.
    #[default]
    NearestEven,
    /// To the smaller in magnitude.
    TowardZero,
    /// Toward +∞.
    Up,
    /// Toward −∞.
    Down,
}

names! {
    Rounding, "rounding",
    NearestEven => "nearest-even",
    TowardZero => "toward-zero",
    Up => "up",
    Down => "down",
}

/// What becomes of infinities, and of finite values that overflow: those that exceed the target's
/// largest when rounded as if its exponent had no limit.
///
/// For a target that has no infinity, read NaN for "infinity".
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Overflow {
    /// As IEEE 754: an overflow becomes infinity, or the largest value where the rounding points
    /// toward zero.
    #[default]
    Standard,
    /// As ONNX: overflows and infinities become the largest value.
    Saturate,
    /// An overflow becomes the largest value. An infinity stays one if the target has any, and
    /// otherwise becomes the largest too.
    SaturateKeepInf,
    /// An overflow becomes infinity, whatever the rounding.
    Infinity,
}

names! {
    Overflow, "overflow rule",
    Standard => "standard",
    Saturate => "saturate",
    SaturateKeepInf => "saturate-keep-inf",
    Infinity => "infinity",
}

/// What becomes of a NaN in the input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Nan {
    /// As x86 and Arm: the sign and the top payload bits are kept, and the quiet bit is set. From a
    /// format to itself the bits are copied.
    #[default]
    Quiet,
    /// As NumPy's f16: the sign and the top payload bits are kept. If those are all zero, the lowest
    /// bit is set.
    Preserve,
    /// It becomes +0.
    Zero,
}

names! {
    Nan, "NaN rule",
    Quiet => "quiet",
    Preserve => "preserve",
    Zero => "zero",
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Rules {
    pub rounding: Rounding,
    pub overflow: Overflow,
    pub nan: Nan,
}

impl Rules {
    /// What the CPUs' own instructions do.
    pub const IEEE: Self =
        Self { rounding: Rounding::NearestEven, overflow: Overflow::Standard, nan: Nan::Quiet };

    #[inline(always)]
    pub fn direction(self) -> Direction {
        match self.rounding {
            Rounding::NearestEven => Direction::Nearest,
            Rounding::TowardZero => Direction::TowardZero,
            Rounding::Up => Direction::Up,
            Rounding::Down => Direction::Down,
        }
    }

    #[inline]
    pub fn conversion(self, source: Spec, target: Spec) -> Conversion {
        let direction = self.direction();
        let (largest, beyond) = (target.largest(), target.infinity());
        let ieee = target.specials == Specials::Ieee;
        let overflow = match (self.overflow, self.rounding) {
            (Overflow::Infinity, _) | (Overflow::Standard, Rounding::NearestEven) => [beyond; 2],
            (Overflow::Standard, Rounding::Up) => [beyond, largest],
            (Overflow::Standard, Rounding::Down) => [largest, beyond],
            _ => [largest; 2],
        };
        let infinity = match self.overflow {
            Overflow::Saturate => largest,
            Overflow::SaturateKeepInf if !ieee => largest,
            _ => beyond,
        };

        let whole = target.sign() | target.fraction();
        let (nan_keep, nan_set, nan_least) = match self.nan {
            Nan::Zero => (0, 0, 0),
            _ if !ieee => (target.sign(), beyond, 0),
            Nan::Quiet if source != target => (whole, beyond | target.quiet(), 0),
            _ => (whole, beyond, beyond + 1),
        };
        Conversion { source, target, direction, overflow, infinity, nan_keep, nan_set, nan_least }
    }
}
