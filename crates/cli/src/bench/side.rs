//! One side of a pair: a format, or a scheme with its choice of scales.

use std::fmt;
use std::str::FromStr;

use halfcast::{Format, Scaled, Scales, Scheme};

/// Values in a row of a scaled matrix.
pub const COLUMNS: usize = 1024;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Plain(Format),
    Scaled(Scheme, Scales),
}

pub type Pair = (Side, Side);

impl Side {
    /// The matrix of so many values, which are whole rows.
    pub fn matrix(self, values: usize) -> Option<Scaled> {
        let Self::Scaled(scheme, scales) = self else { return None };
        Scaled::new(scheme, values / COLUMNS, COLUMNS).ok().map(|matrix| matrix.scales(scales))
    }

    /// Bytes in so many values, without their scales.
    pub fn bytes(self, values: usize) -> usize {
        match self {
            Self::Plain(format) => values * format.size(),
            Self::Scaled(Scheme::Mxfp4 | Scheme::Nvfp4, _) => values / 2,
            Self::Scaled(..) => values,
        }
    }
}

/// Bytes that a pair reads and writes for each value, scales included.
pub fn bytes_per_value((from, to): Pair) -> f64 {
    const VALUES: usize = COLUMNS * COLUMNS;
    let bytes = |side: Side| {
        side.bytes(VALUES) + side.matrix(VALUES).map_or(0, |matrix| matrix.scale_bytes())
    };
    (bytes(from) + bytes(to)) as f64 / VALUES as f64
}

pub fn pair(text: &str) -> Result<Pair, String> {
    let (from, to) = text.split_once(':').ok_or("write a pair as FROM:TO, such as f32:f16")?;
    let is_usual = |side| matches!(side, Side::Plain(Format::F32 | Format::F16 | Format::Bf16));
    match (from.parse()?, to.parse()?) {
        pair @ (Side::Plain(_), Side::Plain(_)) => Ok(pair),
        (from, to) if is_usual(from) || is_usual(to) => Ok((from, to)),
        _ => Err("a scheme pairs with f32, f16 or bf16".into()),
    }
}

impl FromStr for Side {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, scales) =
            text.trim().split_once('/').unwrap_or((text.trim(), Scales::Best.name()));
        let side = match name.parse() {
            Ok(scheme) => scales.parse().map(|scales| Self::Scaled(scheme, scales)),
            Err(_) => text.trim().parse().map(Self::Plain),
        };
        side.map_err(|error| error.to_string())
    }
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(format) => format.fmt(f),
            Self::Scaled(scheme, Scales::Best) => scheme.fmt(f),
            Self::Scaled(scheme, scales) => write!(f, "{scheme}/{scales}"),
        }
    }
}
