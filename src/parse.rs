//! Reads names.

use core::str::FromStr;

use crate::{Endian, Error, Format, Nan, Overflow, Rounding};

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
from_str!(Format, Endian, Rounding, Overflow, Nan);
