//! The command's parsers, as entries for a fuzzer. No input may make one panic or hang.

/// Reads `bytes` as a number for `halfcast value`.
pub fn number(bytes: &[u8]) {
    let _ = crate::value::parse(&String::from_utf8_lossy(bytes));
}
