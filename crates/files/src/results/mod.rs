//! What callers get back: a report or an inspection, made from the outcome of each file.

mod inspection;
mod outcome;
mod report;

pub use inspection::*;
pub(crate) use outcome::*;
pub use report::*;
