//! Text for the user. Everything is printed through here, since `println!` panics on a closed pipe.

use std::fmt::Display;
use std::io::{self, Write};

pub use halfcast_files::internal::printable;
use serde::Serialize;

use crate::Failure;

/// Writes to standard output, adding no newline.
pub fn print(text: impl Display) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    let written = stdout.write_all(text.to_string().as_bytes());
    written.and_then(|()| stdout.flush()).map_err(Failure::of_stdout)
}

/// Writes one JSON value and a newline to standard output.
pub fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(value).map_err(Failure::failed)? + "\n")
}

/// Writes to standard error, adding no newline. If that fails, there is nobody left to tell.
pub fn note(text: impl Display) {
    let _ = io::stderr().write_all(text.to_string().as_bytes());
}

/// A count of values or bytes with the largest binary prefix that divides it, such as `64 Ki`.
pub fn with_prefix(count: u64) -> String {
    let prefixes = [(30, "Gi"), (20, "Mi"), (10, "Ki")];
    match prefixes.iter().find(|(shift, _)| count != 0 && count.trailing_zeros() >= *shift) {
        Some((shift, prefix)) => format!("{} {prefix}", count >> shift),
        None => count.to_string(),
    }
}
