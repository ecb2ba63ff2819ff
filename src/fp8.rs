//! Lets the 8-bit types compare and print as the numbers that they hold.

use core::cmp::Ordering;
use core::fmt;

use crate::{Converter, F8E4M3Fn, F8E4M3Fnuz, F8E5M2, F8E5M2Fnuz};

macro_rules! as_numbers {
    ($($name:ident),*) => {$(
        impl From<$name> for f32 {
            #[inline]
            fn from(value: $name) -> f32 {
                Converter::DEFAULT.cast(value)
            }
        }

        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                f32::from(*self) == f32::from(*other)
            }
        }

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                f32::from(*self).partial_cmp(&f32::from(*other))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Debug::fmt(&f32::from(*self), f)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(&f32::from(*self), f)
            }
        }
    )*};
}
as_numbers!(F8E5M2, F8E4M3Fn, F8E4M3Fnuz, F8E5M2Fnuz);
