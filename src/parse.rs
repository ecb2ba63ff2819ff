//! Reads names.

use core::str::FromStr;

use crate::error::UNCLEAR;
use crate::{Endian, Error, Format, Nan, Overflow, Rounding, Scales, Scheme};

macro_rules! from_str {
    ($($type:ty),*) => {$(
        /// Reads a name or one of its usual other spellings, in any letter case.
        impl FromStr for $type {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self, Error> {
                let (kind, names) = Self::NAMES;
                Self::by_name(text).ok_or(Error::UnknownName { kind, names })
            }
        }
    )*};
}
from_str!(Endian, Rounding, Overflow, Nan, Scheme, Scales);

/// Reads a name or one of its usual other spellings, in any letter case. It may follow the name of a
/// Python module, as in `torch.bfloat16`.
impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        const MODULES: [&str; 9] =
            ["torch", "np", "numpy", "ml_dtypes", "jnp", "jax.numpy", "tf", "mx", "mlx.core"];
        let text = text
            .rsplit_once('.')
            .filter(|(module, _)| MODULES.contains(module))
            .map_or(text, |it| it.1);
        let is_among = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(text));
        let (kind, all) = Self::NAMES;
        Self::by_name(text).ok_or_else(|| match text {
            _ if is_among(&["fp8", "f8", "float8"]) => {
                Error::UnknownName { kind: UNCLEAR, names: &all[4..] }
            }
            _ if is_among(&["e4m3", "fp8_e4m3", "float8_e4m3", "f8e4m3", "fp8e4m3"]) => {
                Error::UnknownName { kind: UNCLEAR, names: &["f8e4m3fn", "f8e4m3fnuz"] }
            }
            _ => Error::UnknownName { kind, names: all },
        })
    }
}
