//! The command's parsers, as entries for a fuzzer. No input may make one panic or hang.

pub use crate::bench::fuzz as report;
pub use crate::value::fuzz as number;
