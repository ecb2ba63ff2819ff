//! What values become.

use std::fmt;
use std::str::FromStr;

use halfcast::{Format, Scheme};

use crate::support::{Error, Result, fail};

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
    /// Integers of 8 bits that stand for n/255, for textures.
    Unorm8,
    /// Integers of 16 bits that stand for n/65535, for textures.
    Unorm16,
    /// Integers of 8 bits on the sRGB curve, with linear alpha, for textures.
    Srgb8,
    /// Unsigned BC6H blocks, for textures. This is the one lossy compression.
    Bc6h,
    /// Codes and scales, for a checkpoint's linear layers.
    Scheme(Scheme),
}

impl Target {
    /// Those that only textures can have.
    pub(crate) const TEXELS: [Self; 6] =
        [Self::R11G11B10F, Self::Rgb9E5, Self::Unorm8, Self::Unorm16, Self::Srgb8, Self::Bc6h];

    /// Every value. Later releases may add more.
    pub fn all() -> impl Iterator<Item = Self> {
        Format::ALL
            .iter()
            .copied()
            .map(Self::Format)
            .chain(Scheme::ALL.iter().copied().map(Self::Scheme))
            .chain(Self::TEXELS)
    }

    /// Its name.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Format(format) => format.name(),
            Self::R11G11B10F => "r11g11b10f",
            Self::Rgb9E5 => "rgb9e5",
            Self::Unorm8 => "unorm8",
            Self::Unorm16 => "unorm16",
            Self::Srgb8 => "srgb8",
            Self::Bc6h => "bc6h",
            Self::Scheme(scheme) => scheme.name(),
        }
    }

    /// The smallest positive value and the largest, in its red channel if it is packed. With scales,
    /// they are those of f32.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Format(format) => (format.smallest(), format.largest()),
            Self::R11G11B10F => (Format::F16.smallest() * 16.0, 65024.0),
            Self::Rgb9E5 => (Format::F16.smallest(), 65408.0),
            Self::Scheme(_) => (Format::F32.smallest(), Format::F32.largest()),
            Self::Unorm8 => (1.0 / 255.0, 1.0),
            Self::Unorm16 => (1.0 / 65535.0, 1.0),
            Self::Srgb8 => (1.0 / 255.0 / 12.92, 1.0),
            Self::Bc6h => (Format::F16.smallest(), Format::F16.largest()),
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

impl From<Scheme> for Target {
    fn from(scheme: Scheme) -> Self {
        Self::Scheme(scheme)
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
        let known = Self::all().find(|to| to.name().eq_ignore_ascii_case(text));
        match (known.or(text.parse().ok().map(Self::Scheme)), text.parse()) {
            (Some(known), _) => Ok(known),
            (_, Ok(format)) => Ok(Self::Format(format)),
            (_, Err(error @ halfcast::Error::UnknownName { kind, .. })) if kind != "format" => {
                fail!(Usage, "{error}; or, with scales, a scheme such as fp8-row")
            }
            _ => fail!(
                Usage,
                "unknown format; use one of {}",
                Self::all().map(Self::name).collect::<Vec<_>>().join(", ")
            ),
        }
    }
}
