//! Decides what becomes of a texture, from its description alone.

pub(super) mod image;
mod layer;
pub(super) mod parts;
pub(super) mod pick;
mod protect;
pub(super) mod target;
