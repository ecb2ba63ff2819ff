//! What a code can be: of a format, or one of the two parts of a scaled format that are no formats.

use std::fmt;
use std::str::FromStr;

use halfcast::{Error, Format};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Plain(Format),
    /// The codes of MXFP4 and NVFP4, with neither infinity nor NaN.
    E2M1,
    /// The scales of the MX formats: powers of two, with no sign and no zero.
    E8M0,
}

impl Kind {
    pub const F64: Self = Self::Plain(Format::F64);

    pub fn all() -> impl Iterator<Item = Self> {
        Format::ALL.iter().map(|&format| Self::Plain(format)).chain([Self::E2M1, Self::E8M0])
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain(format) => format.name(),
            Self::E2M1 => "e2m1",
            Self::E8M0 => "e8m0",
        }
    }

    /// The bits of its sign, its exponent and its mantissa.
    pub fn fields(self) -> (u32, u32, u32) {
        match self {
            Self::Plain(format) => (1, format.exponent_bits(), format.mantissa_bits()),
            Self::E2M1 => (1, 2, 1),
            Self::E8M0 => (0, 8, 0),
        }
    }

    pub fn width(self) -> u32 {
        let (sign, exponent, mantissa) = self.fields();
        sign + exponent + mantissa
    }

    /// The exponent field of 1.0.
    pub fn bias(self) -> i64 {
        // The smallest subnormal is 2^(1 − bias − mantissa bits).
        i64::from(self != Self::E8M0)
            - i64::from(self.fields().2)
            - self.range().0.log2().round() as i64
    }

    /// Its least and its greatest finite value above zero.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Plain(format) => (format.smallest(), format.largest()),
            Self::E2M1 => (0.5, 6.0),
            Self::E8M0 => (0.5_f64.powi(127), 2_f64.powi(127)),
        }
    }

    pub fn has_infinity(self) -> bool {
        matches!(self, Self::Plain(format) if format.has_infinity())
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let bare = name.to_ascii_lowercase().replace('_', "");
        match bare.trim_start_matches("torch.") {
            "e2m1" | "fp4" | "f4" | "f4e2m1" | "f4e2m1fn" | "float4e2m1fn" => Ok(Self::E2M1),
            "e8m0" | "ue8m0" | "f8e8m0" | "f8e8m0fnu" | "float8e8m0fnu" => Ok(Self::E8M0),
            _ => name.parse().map(Self::Plain),
        }
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
