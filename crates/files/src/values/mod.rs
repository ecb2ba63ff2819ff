//! Converts a block of values with the library, and measures what that lost.

mod cast;
mod measure;

pub(crate) use cast::*;
pub(crate) use measure::*;
