//! What values become.

use std::fmt;
use std::str::FromStr;

use halfcast::Format;

use crate::error::{Error, Result, fail};

/// What values become.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Target {
    /// Each value by itself.
    Format(Format),
    /// [`halfcast::Texel::R11G11B10F`], for textures.
    R11G11B10F,
    /// [`halfcast::Texel::Rgb9E5`], for textures.
    Rgb9E5,
}

impl Target {
    /// Its name.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Format(format) => format.name(),
            Self::R11G11B10F => "r11g11b10f",
            Self::Rgb9E5 => "rgb9e5",
        }
    }

    /// The smallest positive value and the largest, in its red channel if it is packed.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Format(format) => (format.smallest(), format.largest()),
            Self::R11G11B10F => (Format::F16.smallest() * 16.0, 65024.0),
            Self::Rgb9E5 => (Format::F16.smallest(), 65408.0),
        }
    }

    pub(crate) fn has_infinity(self) -> bool {
        match self {
            Self::Format(format) => format.has_infinity(),
            packed => packed == Self::R11G11B10F,
        }
    }
}

impl From<Format> for Target {
    fn from(format: Format) -> Self {
        Self::Format(format)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let packed = [Self::R11G11B10F, Self::Rgb9E5];
        match (packed.into_iter().find(|to| to.name().eq_ignore_ascii_case(text)), text.parse()) {
            (Some(packed), _) => Ok(packed),
            (_, Ok(format)) => Ok(Self::Format(format)),
            (_, Err(error @ halfcast::Error::UnknownName { kind, .. })) if kind != "format" => {
                fail!(Usage, "{error}")
            }
            (_, Err(error)) => fail!(Usage, "{error}, {}, {}", packed[0], packed[1]),
        }
    }
}
