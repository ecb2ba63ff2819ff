//! Moves matrices whose values are codes with scales, before or after.

mod area;
pub(crate) mod matrix;
pub(super) mod reader;
pub(super) mod survey;
pub(crate) mod transform;
