//! One bit pattern of a format: its fields, its value, its class and its neighbours.

use std::fmt;

use halfcast::{Converter, Counts, Format};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Code {
    pub format: Format,
    pub bits: u64,
}

/// The exponent field of 1.0, from the smallest subnormal, which is 2^(1 − bias − mantissa bits).
pub fn bias(format: Format) -> i64 {
    1 - i64::from(format.mantissa_bits()) - format.smallest().log2().round() as i64
}

fn sign_bit(format: Format) -> u64 {
    1 << (format.exponent_bits() + format.mantissa_bits())
}

impl Code {
    pub fn of_f64(value: f64) -> Self {
        Self { format: Format::F64, bits: value.to_bits() }
    }

    pub fn from_fields(format: Format, negative: bool, exponent: u64, mantissa: u64) -> Self {
        let sign = if negative { sign_bit(format) } else { 0 };
        Self { format, bits: sign | exponent << format.mantissa_bits() | mantissa }
    }

    /// In little-endian order.
    pub fn bytes(self) -> Vec<u8> {
        self.bits.to_le_bytes()[..self.format.size()].to_vec()
    }

    pub fn convert(self, converter: Converter, to: Format) -> (Self, Counts) {
        let mut bytes = [0; 8];
        let counts = converter
            .convert_bytes(self.format, &self.bytes(), to, &mut bytes[..to.size()])
            .expect("each buffer holds one value");
        (Self { format: to, bits: u64::from_le_bytes(bytes) }, counts)
    }

    /// Exact, since f64 holds every value of every format.
    pub fn value(self) -> f64 {
        f64::from_bits(self.convert(Converter::new(), Format::F64).0.bits)
    }

    pub fn is_negative(self) -> bool {
        self.bits & sign_bit(self.format) != 0
    }

    fn magnitude(self) -> u64 {
        self.bits & (sign_bit(self.format) - 1)
    }

    pub fn exponent(self) -> u64 {
        self.magnitude() >> self.format.mantissa_bits()
    }

    pub fn mantissa(self) -> u64 {
        self.bits & ((1 << self.format.mantissa_bits()) - 1)
    }

    pub fn class(self) -> &'static str {
        let quiet = self.mantissa() >> (self.format.mantissa_bits() - 1) == 1;
        match self.value() {
            value if value.is_nan() && !self.format.has_infinity() => "NaN",
            value if value.is_nan() && quiet => "quiet NaN",
            value if value.is_nan() => "signalling NaN",
            value if value.is_infinite() => "infinity",
            0.0 => "zero",
            _ if self.exponent() == 0 => "subnormal",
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
            0 => code(!upward, 1),
            magnitude if negative != upward => code(negative, magnitude + 1),
            // Toward zero this fails only where −0 would be, in a format that has just +0.
            magnitude => code(negative, magnitude - 1).or_else(|| code(false, 0)),
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "0x{:01$X}", self.bits, 2 * self.format.size())
    }
}
