//! Reads a number as the user typed it, and rounds it once, from its exact value.

use std::num::IntErrorKind;

use bigdecimal::{BigDecimal, One, Zero};
use halfcast::{Converter, Counts, Format, Rounding};

use super::code::Code;
use super::kind::Kind;

/// The most bytes in a number. An f64 written out in full needs 1,077.
pub const LONGEST: usize = 10_000;

/// With a larger exponent, no digits within [`LONGEST`] bring a number back into f64's range. So it
/// rounds as it would with this exponent, whose power of ten is still quick to compute.
const LARGEST_EXPONENT: i64 = 2 * LONGEST as i64;

pub enum Number {
    /// Bits, an infinity or a NaN.
    Code(Code),
    Decimal(Decimal),
}

pub struct Decimal {
    negative: bool,
    magnitude: BigDecimal,
    /// The f64 that is nearest to the magnitude.
    nearest: f64,
    /// Whether the exponent was cut to [`LARGEST_EXPONENT`].
    clamped: bool,
}

/// The exact value of a finite f64.
pub fn exact(value: f64) -> Option<BigDecimal> {
    BigDecimal::try_from(value).ok()
}

impl Number {
    /// Reads a decimal, `inf`, `nan`, or `0x` and the bits of a value of the format `from`.
    pub fn parse(text: &str, from: Kind) -> Result<Self, String> {
        if text.len() > LONGEST {
            return Err(format!("a number may have at most {LONGEST} characters"));
        }
        // Typeset pages write their minus as U+2212.
        let plain = text.to_ascii_lowercase().replace('\u{2212}', "-");
        let number = match plain.strip_prefix("0x") {
            Some(digits) => parse_bits(digits, from).map(Self::Code),
            None => Self::parse_decimal(&plain).ok_or_else(|| {
                "is not a number; write it like -1.5, 6.1e-5, inf, nan or 0x3C00".into()
            }),
        };
        number.map_err(|cause| format!("\"{text}\" {cause}"))
    }

    fn parse_decimal(text: &str) -> Option<Self> {
        let nearest = text.parse::<f64>().ok()?.abs();
        let negative = text.starts_with('-');
        let unsigned = text.trim_start_matches(['+', '-']);
        if unsigned.starts_with(['i', 'n']) {
            let quiet = if nearest.is_nan() { 1 << (Format::F64.mantissa_bits() - 1) } else { 0 };
            let top = Code::of_f64(f64::INFINITY).exponent();
            return Some(Self::Code(Code::from_fields(Kind::F64, negative, top, quiet)));
        }

        let (digits, exponent) = unsigned.split_once('e').unwrap_or((unsigned, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        // The syntax is known to be right, so only its size can keep the exponent from being read.
        let beyond = if exponent.starts_with('-') { i64::MIN } else { i64::MAX };
        let written = exponent.parse().unwrap_or(beyond);
        let exponent = written.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT);
        let digits = [whole, fraction].concat().parse().ok()?;
        let magnitude = BigDecimal::new(digits, fraction.len() as i64 - exponent).normalized();
        let clamped = exponent != written && !magnitude.is_zero();
        Some(Self::Decimal(Decimal { negative, magnitude, nearest, clamped }))
    }

    /// Its exact value, unless it is not finite or its exponent is too large to compute with.
    pub fn exact(&self) -> Option<BigDecimal> {
        match self {
            Self::Code(code) => exact(code.value()),
            Self::Decimal(Decimal { clamped: true, .. }) => None,
            Self::Decimal(Decimal { negative: true, magnitude, .. }) => Some(-magnitude),
            Self::Decimal(Decimal { magnitude, .. }) => Some(magnitude.clone()),
        }
    }

    /// Rounds it to the format `to`, by `rounding` and the other rules of `converter`.
    pub fn round(&self, converter: Converter, rounding: Rounding, to: Kind) -> (Code, Counts) {
        let rules = (converter, rounding);
        match self {
            Self::Code(code) => code.convert(rules, to),
            Self::Decimal(decimal) if to == Kind::F64 => decimal.to_f64(rules),
            Self::Decimal(decimal) => decimal.to_odd().convert(rules, to),
        }
    }
}

fn parse_bits(digits: &str, format: Kind) -> Result<Code, String> {
    let width = format.width();
    let too_wide =
        || format!("has more than the {width} bits of {format}; name its format with --from");
    let malformed = || "is not a bit pattern; only hexadecimal digits may follow 0x".to_owned();
    match u64::from_str_radix(&digits.replace('_', ""), 16) {
        _ if digits.contains('+') => Err(malformed()),
        Ok(bits) if u64::BITS - bits.leading_zeros() <= width => Ok(Code { format, bits }),
        Ok(_) => Err(too_wide()),
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Err(too_wide()),
        Err(_) => Err(malformed()),
    }
}

impl Decimal {
    fn signed(&self, magnitude: f64) -> f64 {
        if self.negative { -magnitude } else { magnitude }
    }

    /// The f64 at or below the magnitude, and the one at or above it.
    fn bounds(&self) -> (f64, f64) {
        match exact(self.nearest) {
            Some(nearest) if nearest == self.magnitude => (self.nearest, self.nearest),
            Some(nearest) if nearest < self.magnitude => (self.nearest, self.nearest.next_up()),
            _ => (self.nearest.next_down(), self.nearest),
        }
    }

    /// Truncates to f64, and sets the last bit if that lost anything. The bit stands for all that
    /// was lost, so a format at least two bits narrower rounds this as it would the exact value.
    fn to_odd(&self) -> Code {
        let (below, above) = self.bounds();
        Code::of_f64(self.signed(f64::from_bits(below.to_bits() | u64::from(below != above))))
    }

    fn to_f64(&self, rules @ (_, rounding): (Converter, Rounding)) -> (Code, Counts) {
        let (below, above) = self.bounds();
        let magnitude = match (rounding, self.negative) {
            (Rounding::NearestEven, _) => self.nearest,
            (Rounding::Up, false) | (Rounding::Down, true) => above,
            _ => below,
        };
        let next_after_largest = (0..f64::MAX_EXP).fold(BigDecimal::one(), |x, _| x.double());
        if magnitude.is_infinite() || self.magnitude >= next_after_largest {
            // The rules choose between infinity and the largest value alike for f32, so ask there.
            let (narrow, counts) =
                Code::of_f64(self.signed(f64::MAX)).convert(rules, Kind::Plain(Format::F32));
            let magnitude = if narrow.value().is_finite() { f64::MAX } else { f64::INFINITY };
            return (Code::of_f64(self.signed(magnitude)), counts);
        }
        let (code, mut counts) = Code::of_f64(self.signed(magnitude)).convert(rules, Kind::F64);
        counts.underflowed = u64::from(magnitude == 0.0 && above != 0.0);
        (code, counts)
    }
}
