//! One bit pattern of a format: its fields, its value, its class and its neighbours.

use std::fmt;

use halfcast::{Converter, Counts, Format, Rounding};

use super::kind::Kind;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Code {
    pub format: Kind,
    pub bits: u64,
}

/// Where there is no sign, this is beyond every code.
fn sign_bit(format: Kind) -> u64 {
    1 << (format.fields().1 + format.fields().2)
}

impl Code {
    pub fn of_f64(value: f64) -> Self {
        Self { format: Kind::F64, bits: value.to_bits() }
    }

    pub fn from_fields(format: Kind, negative: bool, exponent: u64, mantissa: u64) -> Self {
        let sign = if negative { sign_bit(format) } else { 0 };
        Self { format, bits: sign | exponent << format.fields().2 | mantissa }
    }

    /// In little-endian order.
    pub fn bytes(self) -> Vec<u8> {
        self.bits.to_le_bytes()[..self.format.width().div_ceil(8) as usize].to_vec()
    }

    /// Rounds it by `rounding` and the other rules of `converter`.
    pub fn convert(self, (converter, rounding): (Converter, Rounding), to: Kind) -> (Self, Counts) {
        match (self.format, to) {
            (Kind::Plain(from), Kind::Plain(plain)) => {
                let mut bytes = [0; 8];
                let counts = converter.rounding(rounding).convert_bytes(
                    from,
                    &self.bytes(),
                    plain,
                    &mut bytes[..plain.size()],
                );
                (
                    Self { format: to, bits: u64::from_le_bytes(bytes) },
                    counts.expect("each buffer holds one value"),
                )
            }
            (_, Kind::Plain(_)) => Self::of_f64(self.value()).convert((converter, rounding), to),
            _ => Self::among_all(self.value(), (converter, rounding), to),
        }
    }

    /// E2M1 and E8M0 have so few values that the two around `value` are looked for.
    fn among_all(
        value: f64,
        (converter, rounding): (Converter, Rounding),
        format: Kind,
    ) -> (Self, Counts) {
        let (negative, magnitude, is_scale) =
            (value.is_sign_negative(), value.abs(), format == Kind::E8M0);
        let (top, mut counts) = (sign_bit(format) - 1 - u64::from(is_scale), Counts::default());
        (counts.nans, counts.infinities) = (value.is_nan().into(), value.is_infinite().into());
        if value.is_nan() || (is_scale && value <= 0.0) {
            return (Self { format, bits: if is_scale { top + 1 } else { 0 } }, counts);
        }
        // One more step stands for all that is beyond the largest.
        let step = |bits: u64| {
            if bits > top {
                2_f64.powi(format.range().1.log2() as i32 + 1)
            } else {
                Self { format, bits }.value()
            }
        };
        let below = (0..=top + 1).rev().find(|&bits| step(bits) <= magnitude).unwrap_or(0);
        let (low, high) = (step(below), step(below + 1));
        let goes_up = magnitude > low
            && match (rounding, negative) {
                // Of two powers of two, the greater is an even multiple of the gap.
                (Rounding::NearestEven, _) => {
                    magnitude > low.midpoint(high)
                        || (magnitude == low.midpoint(high) && (is_scale || below % 2 == 1))
                }
                (Rounding::Up, false) | (Rounding::Down, true) => true,
                _ => false,
            };
        let mut bits = below + u64::from(goes_up);
        if bits > top {
            counts.overflowed = value.is_finite().into();
            // The rules choose between NaN and the largest value as they do for E4M3.
            let beyond = Self::of_f64(magnitude.max(f64::MAX))
                .convert((converter, rounding), Kind::Plain(Format::F8E4M3Fn))
                .0;
            bits = top + u64::from(is_scale && beyond.value().is_nan());
        }
        counts.underflowed = u64::from(magnitude > 0.0 && step(bits) == 0.0);
        (Self::from_fields(format, negative, 0, bits), counts)
    }

    /// Exact, since f64 holds every value of every format.
    pub fn value(self) -> f64 {
        let sign = if self.is_negative() { -1.0 } else { 1.0 };
        match self.format {
            Kind::Plain(_) => f64::from_bits(
                self.convert((Converter::new(), Rounding::NearestEven), Kind::F64).0.bits,
            ),
            Kind::E2M1 => {
                sign * [0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0][self.magnitude() as usize]
            }
            Kind::E8M0 if self.bits == 0xFF => f64::NAN,
            Kind::E8M0 => 2_f64.powi(self.bits as i32 - self.format.bias() as i32),
        }
    }

    pub fn is_negative(self) -> bool {
        self.bits & sign_bit(self.format) != 0
    }

    fn magnitude(self) -> u64 {
        self.bits & (sign_bit(self.format) - 1)
    }

    pub fn exponent(self) -> u64 {
        self.magnitude() >> self.format.fields().2
    }

    pub fn mantissa(self) -> u64 {
        self.bits & ((1 << self.format.fields().2) - 1)
    }

    pub fn class(self) -> &'static str {
        let quiet = (2 * self.mantissa()) >> self.format.fields().2 == 1;
        match self.value() {
            value if value.is_nan() && !self.format.has_infinity() => "NaN",
            value if value.is_nan() && quiet => "quiet NaN",
            value if value.is_nan() => "signalling NaN",
            value if value.is_infinite() => "infinity",
            0.0 => "zero",
            _ if self.exponent() == 0 && self.format != Kind::E8M0 => "subnormal",
            _ => "normal",
        }
    }

    /// The next value toward +∞ or toward −∞, if there is one.
    pub fn neighbour(self, upward: bool) -> Option<Self> {
        let code = |negative, magnitude| {
            let code = Self::from_fields(self.format, negative, 0, magnitude);
            (magnitude < sign_bit(self.format) && !code.value().is_nan()).then_some(code)
        };
        let negative = self.is_negative();
        match self.magnitude() {
            _ if self.value().is_nan() => None,
            0 if self.format == Kind::E8M0 && !upward => None,
            0 => code(!upward, 1),
            magnitude if negative != upward => code(negative, magnitude + 1),
            // Toward zero this fails only where −0 would be, in a format that has just +0.
            magnitude => code(negative, magnitude - 1).or_else(|| code(false, 0)),
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:01$X}", self.bits, self.format.width() as usize / 4)
    }
}
