//! Moves matrices whose values are codes with scales, before or after.

mod area;
pub(crate) mod codes;
pub(super) mod files;
mod integers;
pub(crate) mod matrix;
mod reader;
pub(super) mod survey;
mod table;
pub(crate) mod transform;
